"""One store, by default under a base-stock (one-for-one) policy: METRIC's single echelon.

By Palm's theorem the number X of a part's units in resupply is Poisson with mean demand rate x
mean lead time, whatever the lead time's distribution. For a variance-to-mean ratio above 1 it is
negative binomial (demand in batches of logarithmic size), and below 1 binomial. At base stock s,

    backorders    EBO(s) = E[(X - s)+], summed over parts
    fill_rate     P(X < s), or with batches the share of units filled, weighted by demand
    protection    a row's P(X <= s)
    delay         backorders / total demand rate, by Little's law
    availability  the product of (1 - EBO / (N z))^z, for N systems with z of the part in each

A rate estimated from failures makes X negative binomial too, and a pooled forecast gives it whole.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, offsets_of, ranges
from optim.core.goal import SPENT, Goal, Term
from optim.core.model import Accuracy, Assessment
from optim.core.pins import refuse_bounds
from optim.core.run_context import RunContext
from optim.core.schema import History, Sheet
from optim.core.separable import Separable
from optim.core.slots import Slots
from optim.core.tables import Form, Request, Tables, check_size
from optim.demand.replay import Achieved
from optim.errors import Diagnostics, counted
from optim.kinds.pipeline.inputs import PARTS, PipelineInputs, PipelineSettings, read_inputs
from optim.kinds.pipeline.ordering.inputs import with_policy
from optim.kinds.pipeline.ordering.reorder_points import ReorderPoints
from optim.kinds.pipeline.replay import replayed
from optim.kinds.pipeline.replenishment import BaseStock, Replenishment
from optim.kinds.pipeline.search.pricing import QuantityPricing
from optim.simulation.simulator import Simulator
from optim.stocking.demand import Shortfalls
from optim.stocking.service import OF_ONE_ROW, SERVICE

_ASSUMPTIONS = (
    "Demand has no season, and does not fall while systems wait for parts.",
    "Repairs and orders do not queue, and parts are independent.",
)


class Pipeline(Separable):
    """Each part is a stock point. What its policies give is up to the `replenishment`."""

    SETTINGS = PipelineSettings
    TABLES = {"parts": PARTS}
    ITEM_MEASURE = "fill_rate"
    FURTHER_MEASURES = SPENT
    measures = SERVICE
    row_measures = OF_ONE_ROW
    forms = {
        "protection_level": Form.COMPLEMENT,
        "backorders": Form.SUM,
        "fill_rate": Form.COMPLEMENT,
        "delay": Form.SUM,
        "availability": Form.PRODUCT,
        **dict.fromkeys(SPENT, Form.SUM),
    }
    inputs: PipelineInputs

    def __init__(
        self, settings: PipelineSettings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
    ) -> None:
        self._settings = settings
        slots = Slots.per_part(sheets["parts"], diagnostics)
        inputs = read_inputs(settings, slots, diagnostics)
        own = slots.parts.numeric
        self.row_measures = {k: v for k, v in self.row_measures.items() if k not in own}
        if settings.spends:
            self._use_policy(inputs, slots, diagnostics)
        else:
            self._use(BaseStock(inputs, slots))

    def spending(self, diagnostics: Diagnostics) -> Self:
        if self.inputs.policy is not None:
            return self
        other = self.limited(())
        slots = replace(self.slots, parts=self.slots.parts.with_aside(diagnostics))
        other._use_policy(self.inputs, slots, diagnostics)  # noqa: SLF001
        return other

    def _use_policy(self, inputs: PipelineInputs, slots: Slots, diagnostics: Diagnostics) -> None:
        inputs = with_policy(inputs, self._settings, slots, diagnostics)
        self.measures = {**SERVICE, **SPENT}
        self._use(ReorderPoints(inputs, slots, self._settings))

    def _use(self, replenishment: Replenishment) -> None:
        self.replenishment = replenishment
        self.inputs = replenishment.inputs
        self.slots = replenishment.slots
        self.steps = replenishment.steps
        self.unlisted = replenishment.unlisted
        self.unavailable = self._unavailable()
        demand = self.inputs.demand
        self.ASSUMPTIONS = (replenishment.assumption, *_ASSUMPTIONS, *demand.assumptions)

    def _unavailable(self) -> dict[str, str]:
        inputs = self.inputs
        found = {} if inputs.policy is None else inputs.policy.unavailable
        if unknown := self.slots.part[np.isnan(inputs.demand.rate)].tolist():
            who = counted(unknown, "part has no demand rate", "parts have no demand rate")
            by_rate = self.measures.keys() & {"fill_rate", "delay", "orders", "running_cost"}
            found |= dict.fromkeys(by_rate, f"{who}; add demand_rate")
        if inputs.systems is None:
            found["availability"] = "add systems, the size of the fleet, to the model"
        return found

    @property
    def counts(self) -> Shortfalls:
        return self.replenishment.counts

    def contributions(self, name: str, part: Ints, stock: Ints, run: RunContext) -> Floats:
        return self.under(name, part, stock[None], run)

    def under(self, name: str, part: Ints, policies: Ints, run: RunContext) -> Floats:
        return self.replenishment.under(name, part, policies, run)[None]

    def mean_over(self, name: str) -> Floats | None:
        return self.inputs.demand.rate if name in ("fill_rate", "delay") else None

    def weights(self, name: str, chosen: Bools) -> Floats:
        if (demand := self.mean_over(name)) is None:
            return chosen.astype(float)
        demand = np.where(chosen, demand, 0)
        return (demand if name == "fill_rate" else chosen) / (demand.sum() or 1.0)

    def ends(self, depth: Ints) -> Ints:
        return self.replenishment.ends(depth)

    def beyond(self, name: str, end: Ints, last: Floats) -> tuple[Floats, Floats]:
        return self.replenishment.beyond(name, end, last)

    def filled(self, part: Ints, policies: Ints) -> Ints:
        return self.replenishment.filled(part, policies)

    def admits(self, part: Ints, policies: Ints) -> Bools:
        return self.replenishment.admits(part, policies)

    def permits(self, plan: Ints) -> Bools:
        admitted = self.admits(np.arange(len(self.slots)), self.slots.policies(plan))
        return admitted & super().permits(plan)

    def check_bounds(self, pins: Sheet | None, diagnostics: Diagnostics) -> None:
        reason = "{value} is less than one order"
        in_pins = f"{reason}; raise the pin, or pin it at 0"
        in_parts = "max_stock", f"{reason}; raise it, or remove min_stock"
        refuse_bounds(self.slots, pins, self.replenishment.cramped, in_pins, in_parts, diagnostics)

    def least_from(self, part: Ints, low: Ints) -> Ints:
        low = super().least_from(part, low)
        kept_apart = (low == self.slots.low[part]) & ~self.replenishment.cramped[part]
        return np.where(kept_apart, low, np.maximum(low, self.replenishment.first_stock(part)))

    def listed(self, part: Ints, low: Ints, end: Ints, every: bool = False) -> tuple[Ints, Ints]:
        """A part's least stock may stand apart from the others, if it is less than a lot."""
        if self.slots.lot is None:
            return super().listed(part, low, end, every)
        first = np.maximum(low, self.replenishment.first_stock(part))
        apart = self.least_from(part, low) < first
        count = np.maximum(end - first + 1, 0) + apart
        check_size(float(count.sum(dtype=float)))
        offsets = offsets_of(count)
        stock = ranges(first - apart, count)
        stock[offsets[:-1][apart]] = low[apart]
        return offsets, stock

    @property
    def pricing(self) -> QuantityPricing | None:
        replenishment = self.replenishment
        if isinstance(replenishment, ReorderPoints) and replenishment.policy.chosen.any():
            return QuantityPricing(self, replenishment)
        return None

    def tables(self, request: Request) -> Tables:
        pricing = self.pricing
        return pricing.first_tables(request) if pricing else super().tables(request)

    def without_one(self, goal: Goal, stock: Ints, run: RunContext) -> Mapping[Term, Floats]:
        fewer = self.completed(stock)
        fewer[: len(self.slots)] -= fewer[: len(self.slots)] > 0
        found = {}
        for term in self.own_terms(goal):
            now, then = (self.shares(term, plan) for plan in (stock, fewer))
            found[term] = np.tile(now.each_alone(then), (2, 1))
        return found

    def assess(self, stock: Ints, run: RunContext) -> Assessment:
        part = np.arange(len(self.slots))
        policies = self.slots.policies(stock)
        demand = self.inputs.demand
        names = [name for name in self.measures if name not in self.unavailable]

        def each(name: str) -> Floats:
            return self.replenishment.under(name, part, policies, run)

        rows = {"backorders": each("backorders")}
        if "fill_rate" in names:
            rows["fill_rate"] = 1 - each("fill_rate")
            rows["delay"] = rows["backorders"] / np.where(demand.rate > 0, demand.rate, 1)
        if "availability" in names:
            rows["availability"] = np.exp(-each("availability"))
        rows |= {name: 1 - each(name) for name in self.row_measures if name not in self.unavailable}
        if self.slots.parts.estimate:
            rows["demand_rate"] = demand.rate
        rows |= self.replenishment.rows(policies, run)
        rows |= {name: each(name) for name in names if name in SPENT}
        measures = {name: self.measure(name, stock, part >= 0) for name in names}
        accuracy: Accuracy = "exact" if demand.exact else "approximate"
        warnings = self.replenishment.warnings(policies)
        return Assessment(measures, rows, demand.evaluator, accuracy, demand.details, warnings)

    def item_by_item(self, target: float, goal: Goal | None = None) -> Ints:
        return self.replenishment.item_by_item(target, goal)

    def simulator(self, plan: Ints) -> Simulator:
        return self.replenishment.simulator(self.slots.policies(plan))

    def replay(self, history: History, start: int, plan: Ints) -> Achieved:
        policies = self.slots.policies(plan)
        return replayed(self.replenishment.under_plan(policies), policies[0], history, start)

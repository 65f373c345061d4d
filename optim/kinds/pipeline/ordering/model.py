"""One store under (r, nQ) or (s, S) policies, with the money that it ties up and spends.

`stock` is the highest inventory position S, and the reorder point is S - Q. It is -1 or more, and
a stock of 0 means that the part is not stocked: each demand is ordered by itself.

    on hand        the mean position - the mean pipeline + backorders
    running_cost   holding x on hand + order cost x orders + shortage cost x backorders
                   + emergency cost x emergencies

With emergency supply the share not filled is Erlang's loss formula, and each such demand waits for
the emergency time.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, offsets_of, ranges
from optim.core.goal import SPENT, Goal, Term
from optim.core.model import Assessment, Model, Pricing
from optim.core.pins import refuse_bounds
from optim.core.run_context import RunContext
from optim.core.schema import Sheet
from optim.core.slots import QUANTITY, Decision
from optim.core.tables import Form, Request, Tables, check_size
from optim.errors import Diagnostics, counted
from optim.kinds.pipeline.inputs import ORDERED, PipelineSettings
from optim.kinds.pipeline.model import Pipeline
from optim.kinds.pipeline.ordering.inputs import COSTS, read_ordering
from optim.kinds.pipeline.ordering.positions import DEPTH, FREQUENCY, Positions
from optim.kinds.pipeline.ordering.search.pricing import QuantityPricing
from optim.kinds.pipeline.ordering.search.quantities import rule_quantities
from optim.probability.counts import Counts, least_stock

# A position that runs short with a chance below exp(-SURPLUS_TAIL), one in 1,000, has a surplus.
SURPLUS_TAIL = 7.0
_POLICIES = {
    None: "Every demand starts one repair or order",
    "fixed": "At or below the reorder point, whole lots are ordered to lift the position above it",
    "min-max": "At or below the reorder point, an order lifts the position to the stock",
}


class Store(Pipeline):
    """In a plan, a quantity of 0 stands for the part's own."""

    TABLES = {"parts": ORDERED}
    PRICED = True
    measures = {
        **Pipeline.measures,
        **SPENT,
    }
    forms = {**Pipeline.forms, **dict.fromkeys(SPENT, Form.SUM)}

    def __init__(
        self, settings: PipelineSettings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
    ) -> None:
        super().__init__(settings, sheets, diagnostics)
        parts = self.slots.parts
        self.ordering = ordering = read_ordering(settings, self.slots, self.inputs, diagnostics)
        if self.inputs.predictive is not None:
            from optim.kinds.pipeline.forecast import check_periods

            time = self.inputs.lead_time + ordering.review
            check_periods(parts, time * self.inputs.frequency, "review_period", diagnostics)
        diagnostics.raise_faults()
        self.inputs = replace(self.inputs, ordering=ordering)
        self.unlisted = ordering.chosen
        self.positions = Positions(self.inputs, self.counts)
        self.counts = self.positions.longest
        self.steps = None
        if settings.in_lots:
            # Less than a lot cannot be kept up, so owning it must not rule out not stocking.
            free = (self.slots.owned < ordering.quantity - 1) & ~(parts.number("min_stock") > 0)
            self.slots = replace(
                self.slots,
                low=np.where(free, 0, self.slots.low),
                decisions=(Decision(QUANTITY, 0 * ordering.quantity),),
                lot=ordering.quantity,
                min_is=settings.min_is,
            )

        unavailable = dict(self.unavailable)
        if settings.holding_rate is None and not any(name in parts for name in COSTS):
            unavailable["running_cost"] = f"add holding_rate, or any of {', '.join(COSTS)}"
        elif not ordering.holding_cost.any():
            diagnostics.warn("running_cost counts no holding; add holding_rate or holding_cost")
        if "fill_rate" in unavailable:
            unavailable |= dict.fromkeys(("orders", "running_cost"), unavailable["fill_rate"])
        if ordering.emergency:
            unavailable["protection_level"] = "no demand waits for stock; limit fill_rate"
        self.unavailable = unavailable
        policy = _POLICIES[settings.ordering if settings.in_lots else None]
        when = "at the next review" if ordering.review.any() else "at once"
        short = "is bought in specially" if ordering.emergency else "waits"
        self.ASSUMPTIONS = (f"{policy}, {when}. Unmet demand {short}.", *self.ASSUMPTIONS[1:])

    def quantities(self, part: Ints, policies: Ints) -> Ints:
        quantity = self.ordering.quantity[part]
        if len(policies) > 1:
            given = (policies[1] > 0) & (self.inputs.demand_rate[part] != 0)
            quantity[given] = policies[1, given]
        quantity[policies[0] == 0] = 1
        return quantity

    def filled(self, part: Ints, policies: Ints) -> Ints:
        if self.slots.lot is None:
            return policies
        return np.vstack((policies[0], self.quantities(part, policies)))

    def as_bought(self, plan: Ints) -> Model:
        quantity = self.quantities(np.arange(len(self.slots)), self.slots.policies(plan))
        other = copy.copy(self)
        other.inputs = replace(self.inputs, ordering=replace(self.ordering, quantity=quantity))
        return other

    def permits(self, plan: Ints) -> Bools:
        admitted = self.admits(np.arange(len(self.slots)), self.slots.policies(plan))
        return admitted & super().permits(plan)

    def admits(self, part: Ints, policies: Ints) -> Bools:
        """The least stock is always admitted, even if it is less than a lot."""
        stock = policies[0]
        quantity = self.quantities(part, policies)
        least = self.ordering.quantity[part]
        chosen = self.ordering.chosen[part]
        larger = chosen & (quantity > least) & (quantity % self.ordering.multiple[part] == 0)
        own = (quantity == least) & (stock == self.slots.low[part]) & ~self.cramped[part]
        return (stock == 0) | own | ((larger | (quantity == least)) & (stock >= quantity - 1))

    def contributions(self, name: str, part: Ints, stock: Ints, run: RunContext) -> Floats:
        return self.under(name, part, stock[None], run)

    def under(self, name: str, part: Ints, policies: Ints, run: RunContext) -> Floats:
        stock = policies[0]
        quantity = self.quantities(part, policies)
        run.report("tables")

        @cache
        def mean(curve: str) -> Floats:
            return self.positions.average(curve, part, stock, quantity)

        def lot(function: int) -> Floats:
            self.positions.lots.reach(part, quantity - 1)
            return self.positions.lots.at(part, quantity - 1, function)

        return self.evaluate(name, part, stock, mean, lot)[None] if len(part) else np.zeros((1, 0))

    def evaluate(
        self,
        name: str,
        part: Ints,
        stock: Ints,
        mean: Callable[[str], Floats],
        lot: Callable[[int], Floats],
    ) -> Floats:
        """A contribution, from the policies' `mean` of any curve and their functions of `lots`."""
        ordering = self.ordering
        rate = self.inputs.demand_rate[part]

        def short(curve: str) -> Floats:
            if ordering.emergency and curve == "backorders":
                return mean("unfilled") * rate * ordering.emergency_time[part]
            return mean(curve)

        def on_hand() -> Floats:
            pipeline = self.positions.mean[part]
            if ordering.emergency:
                return np.maximum(stock - pipeline * (1 - mean("unfilled")), 0)
            return np.maximum(stock - pipeline - lot(DEPTH) + mean("backorders"), 0) * (stock > 0)

        def orders() -> Floats:
            return rate * (1 - mean("unfilled")) if ordering.emergency else lot(FREQUENCY)

        match name:
            case "on_hand":
                return on_hand()
            case "on_hand_value":
                return self.slots.price[part] * on_hand()
            case "orders":
                return orders()
            case "running_cost":
                lost = rate * mean("unfilled") if ordering.emergency else 0.0
                return ordering.running_cost(part, on_hand(), orders(), short("backorders"), lost)
        return self.formula(name, part, short)

    def beyond(self, name: str, end: Ints, last: Floats) -> tuple[Floats, Floats]:
        if name not in SPENT:
            return super().beyond(name, end, last)
        part = np.arange(len(end))
        ordering = self.ordering
        held, orders = (
            self.contributions(n, part, end, RunContext()) for n in ("on_hand", "orders")
        )
        more = self.inputs.demand_rate - orders if ordering.emergency else 0 * orders
        if name == "orders":
            return last, last + more
        if name == "on_hand_value":
            return last, np.where(self.slots.price > 0, np.inf, last)
        least = ordering.running_cost(part, held, orders, 0.0, 0.0)
        return least, np.where(ordering.holding_cost > 0, np.inf, last + ordering.order_cost * more)

    def ends(self, depth: Ints) -> Ints:
        if isinstance(self.counts, Counts) and (self.counts.ratio < 1).any():
            return self.ordering.quantity - 1 + super().ends(depth)
        # A mean over many positions needs less of the tail.
        tail = np.maximum(self.cheapness() + 5, 3) * 1.5 ** np.minimum(depth, 30)
        # A slow mover's end may not move with the tail, and a deeper table must be longer.
        return self.ordering.quantity - 1 + self.counts.end(tail) + depth

    @cached_property
    def cramped(self) -> Bools:
        """The parts that must be bought, and whose cap leaves no room for one order."""
        slots = self.slots
        bought = slots.parts.number("min_stock", 0) > slots.owned
        return bought & (slots.high < self.ordering.quantity - 1)

    def check_bounds(self, pins: Sheet | None, diagnostics: Diagnostics) -> None:
        reason = "{value} is less than one order"
        in_pins = f"{reason}; raise the pin, or pin it at 0"
        in_parts = f"{reason}; raise it, or remove min_stock"
        refuse_bounds(self.slots, pins, self.cramped, in_pins, ("max_stock", in_parts), diagnostics)

    def least_from(self, part: Ints, low: Ints) -> Ints:
        low = super().least_from(part, low)
        kept_apart = (low == self.slots.low[part]) & ~self.cramped[part]
        return np.where(kept_apart, low, np.maximum(low, self.ordering.quantity[part] - 1))

    def listed(self, part: Ints, low: Ints, end: Ints, every: bool = False) -> tuple[Ints, Ints]:
        first = np.maximum(low, self.ordering.quantity[part] - 1)
        apart = self.least_from(part, low) < first
        count = np.maximum(end - first + 1, 0) + apart
        check_size(float(count.sum(dtype=float)))
        offsets = offsets_of(count)
        stock = ranges(first - apart, count)
        stock[offsets[:-1][apart]] = low[apart]
        return offsets, stock

    @property
    def pricing(self) -> Pricing | None:
        return QuantityPricing(self) if self.ordering.chosen.any() else None

    def tables(self, request: Request) -> Tables:
        if self.ordering.chosen.any():
            return QuantityPricing(self).first_tables(request)
        return super().tables(request)

    def without_one(self, goal: Goal, stock: Ints, run: RunContext) -> Mapping[Term, Floats]:
        fewer = self.completed(stock)
        found = {}
        fewer[: len(self.slots)] -= fewer[: len(self.slots)] > 0
        for term in self.own_terms(goal):
            now, then = (self.shares(term, plan).values for plan in (stock, fewer))
            found[term] = np.tile(self.forms[term.measure].measure(now.sum() + then - now), (2, 1))
        return found

    def _held_up(self, policies: Ints) -> Bools:
        """The parts whose reorder point is higher than service could ask, for what they own."""
        if self.slots.lot is None:
            return np.zeros(len(self.slots), dtype=bool)
        at_owned = (policies[0] == self.slots.owned) & (policies[0] > 0)
        if not at_owned.any():
            return at_owned
        lowest = policies[0] - self.quantities(np.arange(len(self.slots)), policies) + 1
        return at_owned & (lowest > self.counts.end(SURPLUS_TAIL))

    def assess(self, stock: Ints, run: RunContext) -> Assessment:
        seen = super().assess(stock, run)
        part = np.arange(len(self.slots))
        policies = self.slots.policies(stock)
        names = ["on_hand", *(name for name in SPENT if name in seen.measures)]
        rows = {**seen.rows, **{name: self.under(name, part, policies, run)[0] for name in names}}
        quantity = self.quantities(part, policies)
        ordering = self.ordering
        held = policies[0] > 0
        least = np.where(ordering.chosen, ordering.quantity, 1)
        held_up = self._held_up(policies)
        remarks = (
            (
                policies[0] < quantity - 1,
                "the reorder point is below -1, so demand waits for a lot",
            ),
            (~held & (self.slots.owned > 0), "the stock owned is used up, and not replaced"),
            (
                held_up,
                "owned holds the settings up, so that the surplus is reordered as it is used; for "
                "long-run settings leave owned out",
            ),
            (held & (quantity < least), "the order quantity is below min_order"),
            (held & (quantity % ordering.multiple > 0), "the order quantity is no order_multiple"),
        )
        warnings = tuple(
            f"for {counted(self.slots.part[where].tolist(), 'part', 'parts')} {what}"
            for where, what in remarks
            if where.any()
        )
        rough = ((self.inputs.variance_to_mean < 1) & (ordering.review > 0)).any()
        accuracy = "approximate" if rough else seen.accuracy
        return replace(seen, rows=rows, accuracy=accuracy, warnings=warnings)

    def item_by_item(self, target: float, goal: Goal | None = None) -> Ints:
        quantity = rule_quantities(self, goal)
        low = self.slots.low
        high = self.slots.high

        def stock(part: Ints, rank: Ints) -> Ints:
            return (np.maximum(quantity[part] - 2, 0) + rank) * (rank > 0)

        def unfilled(part: Ints, rank: Ints) -> Floats:
            policies = np.vstack((stock(part, rank), quantity[part]))
            return self.under("fill_rate", part, policies, RunContext())[0]

        part = np.arange(len(low))
        held = np.clip(stock(part, least_stock(unfilled, self.counts.end, 1 - target)), low, high)
        held = np.where(held < quantity - 1, low, held)
        # A part with no stock keeps the rule's quantity, in case a floor gives it some.
        quantity = np.where((held > 0) & (held < quantity - 1), self.ordering.quantity, quantity)
        return np.append(held, quantity)[: len(low) * (1 + len(self.slots.decisions))]

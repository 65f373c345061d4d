"""One site under a base-stock (one-for-one) policy: the single-echelon model of METRIC.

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

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.goal import Goal, Measure
from optim.core.model import Assessment
from optim.core.run_context import RunContext
from optim.core.schema import Sheet
from optim.core.separable import Separable
from optim.core.slots import Slots
from optim.core.tables import Form, log_loss
from optim.errors import Diagnostics, counted
from optim.kinds.pipeline.inputs import CURVES, PARTS, PipelineInputs, PipelineSettings, read_inputs
from optim.probability.counts import NEGLIGIBLE, Counts, least_stock
from optim.stocking.columns import warn_of_no

if TYPE_CHECKING:
    from optim.demand.predictive import LeadTimeDemand


def availability_loss(backorders: Floats, systems: Floats | float, per_system: Floats) -> Floats:
    """A part's contribution to -log(availability): the factor is (1 - EBO / (N z))^z, or 0."""
    short = backorders / (systems * per_system)
    return np.where(short < 1, per_system, 1) * log_loss(1 - short, short)


class Pipeline(Separable):
    """Each part has a Poisson, negative binomial or binomial number of units in resupply."""

    SETTINGS = PipelineSettings
    ITEM_MEASURE = "fill_rate"
    PLANS_FOR_UNCERTAIN_RATES = True
    TABLES = {"parts": PARTS}
    ASSUMPTIONS: tuple[str, ...] = (
        "Every demand starts one repair or order at once, and unmet demand waits.",
        "Demand has no season, and does not fall while systems wait for parts.",
        "Repairs and orders do not queue, and parts are independent.",
    )
    measures = {
        "backorders": Measure("lower"),
        "fill_rate": Measure("higher", fraction=True),
        "delay": Measure("lower"),
        "availability": Measure("higher", fraction=True),
    }
    row_measures = {"protection_level": Measure("higher", fraction=True)}
    forms = {
        "protection_level": Form.COMPLEMENT,
        "backorders": Form.SUM,
        "fill_rate": Form.COMPLEMENT,
        "delay": Form.SUM,
        "availability": Form.PRODUCT,
    }
    inputs: PipelineInputs
    counts: "Counts | LeadTimeDemand"
    _tuned: Mapping[str, float | None] = {}

    def __init__(
        self, settings: PipelineSettings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
    ) -> None:
        self.slots = Slots.per_part(sheets["parts"], diagnostics)
        parts = self.slots.parts
        self.inputs = inputs = read_inputs(settings, parts, diagnostics)
        if parts.estimate and parts.estimate.forecast == "pooled":
            from optim.kinds.pipeline.forecast import POOLED, pool

            self.inputs, pooled = pool(self.slots, inputs, diagnostics)
            self.counts = pooled.in_resupply
            self.steps = pooled.in_resupply.stocks
            self._tuned = pooled.tuned
            self.ASSUMPTIONS = (*self.ASSUMPTIONS, POOLED)
        else:
            diagnostics.raise_faults()
            warn_of_no("demand", inputs.demand_rate == 0, parts, diagnostics)
            # An uncertain rate adds to the variance. Beside batches it is counted as more of them.
            mixed = np.isfinite(inputs.shape) & (inputs.variance_to_mean == 1)
            ratio = inputs.variance_to_mean + inputs.pipeline / inputs.shape
            self.counts = Counts(inputs.pipeline, ratio, mixed)
        unavailable = {}
        if unknown := self.slots.part[np.isnan(self.inputs.demand_rate)].tolist():
            who = counted(unknown, "part has no demand rate", "parts have no demand rate")
            unavailable = dict.fromkeys(("fill_rate", "delay"), f"{who}; add demand_rate")
        if inputs.systems is None:
            unavailable["availability"] = "add systems, the size of the fleet, to the model"
        self.unavailable = unavailable
        self.row_measures = {k: v for k, v in self.row_measures.items() if k not in parts.numeric}

    def contributions(self, name: str, part: Ints, stock: Ints, run: RunContext) -> Floats:
        def short(curve: str) -> Floats:
            return getattr(self.counts, curve)(part, stock, run)

        return self.formula(name, part, short)[None]

    def formula(self, name: str, part: Ints, short: Callable[[str], Floats]) -> Floats:
        """A contribution, from what a policy leaves `short` by any of the curves of `Counts`."""
        values = short(CURVES.get(name, "backorders"))
        if name != "availability":
            return values
        assert self.inputs.systems is not None
        systems = self.inputs.systems[part]
        per_system = self.inputs.per_system[part]
        return availability_loss(values, np.maximum(systems, 1), per_system)

    def mean_over(self, name: str) -> Floats | None:
        return self.inputs.demand_rate if name in ("fill_rate", "delay") else None

    def weights(self, name: str, chosen: Bools) -> Floats:
        if (demand := self.mean_over(name)) is None:
            return chosen.astype(float)
        demand = np.where(chosen, demand, 0)
        return (demand if name == "fill_rate" else chosen) / (demand.sum() or 1.0)

    def cheapness(self) -> Floats:
        """The logarithm of the median price over each part's.

        The cheapest parts are stocked deepest, and soak up what is left of a budget. Starting
        their tables long spares the search a second pass.
        """
        price = np.maximum(self.slots.price, 1e-300)
        return np.round(np.log(np.median(price)) - np.log(price), 1)

    def ends(self, depth: Ints) -> Ints:
        cheap = self.cheapness()
        if not isinstance(self.counts, Counts):  # a forecast's tails are long, and fall slowly
            return self.counts.end(np.maximum(cheap + 6, 3) * 1.5 ** np.minimum(depth, 30))
        first = np.clip(12 * cheap - 8, 10, NEGLIGIBLE)
        ends = self.counts.end(first * 2.0 ** np.minimum(depth, 10))
        # A binomial count has a last value. If that is near, listing it lets a goal ask for no
        # shortage at all.
        if (self.counts.ratio < 1).any():
            last = self.counts.end(np.inf)
            ends = np.where((self.counts.ratio < 1) & (last <= 2 * ends + 200), last, ends)
        return ends

    def assess(self, stock: Ints, run: RunContext) -> Assessment:
        part = np.arange(len(self.slots))
        policies = self.slots.policies(stock)
        names = [name for name in self.measures if name not in self.unavailable]
        every = part >= 0

        def each(name: str) -> Floats:
            return self.under(name, part, policies, run)[0]

        rows = {"backorders": each("backorders")}
        if "fill_rate" in names:
            demand = self.inputs.demand_rate
            rows["fill_rate"] = 1 - each("fill_rate")
            rows["delay"] = rows["backorders"] / np.where(demand > 0, demand, 1)
        if "availability" in names:
            rows["availability"] = np.exp(-each("availability"))
        rows |= {name: 1 - each(name) for name in self.row_measures if name not in self.unavailable}
        measures = {name: self.measure(name, stock, every) for name in names}
        if estimate := self.slots.parts.estimate:
            rows["demand_rate"] = self.inputs.demand_rate
        if not isinstance(self.counts, Counts):
            return Assessment(measures, rows, "pooled forecast", "approximate", self._tuned)
        rough = (self.counts.ratio < 1).any() or (estimate and estimate.shape is not None)
        return Assessment(measures, rows, "pipeline", "approximate" if rough else "exact")

    def item_by_item(self, target: float, goal: Goal | None = None) -> Ints:
        stock = least_stock(self.counts.unfilled, self.counts.end, 1 - target)
        return np.clip(stock, self.slots.low, self.slots.high)

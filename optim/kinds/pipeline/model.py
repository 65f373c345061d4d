"""One site under a base-stock (one-for-one) policy: the single-echelon model of METRIC.

By Palm's theorem the number X of a part's units in resupply is Poisson with mean demand rate x
mean lead time, whatever the lead time's distribution. For a variance-to-mean ratio above 1 it is
negative binomial (demand in batches of logarithmic size), and below 1 binomial. At base stock s,

    backorders    EBO(s) = E[(X - s)+], summed over parts
    fill_rate     P(X < s), or with batches the share of units filled, weighted by demand
    delay         backorders / total demand rate, by Little's law
    availability  the product of (1 - EBO / (N z))^z, for N systems with z of the part in each
"""

from collections.abc import Mapping

import numpy as np

from optim.arrays import Bools, Floats, Ints
from optim.errors import Diagnostics, counted
from optim.goal import Measure
from optim.kinds.pipeline.inputs import PARTS, PipelineInputs, PipelineSettings, read_inputs
from optim.kinds.separable import Separable
from optim.model import Assessment
from optim.probability.counts import NEGLIGIBLE, Counts
from optim.run_context import RunContext
from optim.schema import Sheet
from optim.slots import Slots
from optim.tables import Form, log_loss


def availability_loss(backorders: Floats, systems: Floats | float, per_system: Floats) -> Floats:
    """A part's contribution to -log(availability): the factor is (1 - EBO / (N z))^z, or 0."""
    short = backorders / (systems * per_system)
    return np.where(short < 1, per_system, 1) * log_loss(1 - short, short)


class Pipeline(Separable):
    """Each part has a Poisson, negative binomial or binomial number of units in resupply."""

    SETTINGS = PipelineSettings
    TABLES = {"parts": PARTS}
    ASSUMPTIONS = (
        "Every demand starts one repair or order at once, and unmet demand waits.",
        "Demand is steady, and does not fall while systems wait for parts.",
        "Repairs and orders do not queue, and parts are independent.",
    )
    measures = {
        "backorders": Measure("lower"),
        "fill_rate": Measure("higher", fraction=True),
        "delay": Measure("lower"),
        "availability": Measure("higher", fraction=True),
    }
    forms = {
        "backorders": Form.SUM,
        "fill_rate": Form.COMPLEMENT,
        "delay": Form.SUM,
        "availability": Form.PRODUCT,
    }
    inputs: PipelineInputs

    def __init__(
        self, settings: PipelineSettings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
    ) -> None:
        self.slots = Slots.per_part(sheets["parts"], diagnostics)
        self.inputs = read_inputs(settings, sheets["parts"], diagnostics)
        diagnostics.raise_faults()
        self.counts = Counts(self.inputs.pipeline, self.inputs.variance_to_mean)
        unavailable = {}
        if unknown := self.slots.part[np.isnan(self.inputs.demand_rate)].tolist():
            who = counted(unknown, "part has no demand rate", "parts have no demand rate")
            unavailable = dict.fromkeys(("fill_rate", "delay"), f"{who}; add demand_rate")
        if settings.systems is None:
            unavailable["availability"] = "add systems, the size of the fleet, to the model"
        self.unavailable = unavailable

    def contributions(self, name: str, part: Ints, stock: Ints, run: RunContext) -> Floats:
        if name == "fill_rate":
            return self.counts.unfilled(part, stock, run)[None]
        backorders = self.counts.backorders(part, stock, run)
        if name == "availability":
            assert self.inputs.systems is not None
            per_system = self.inputs.per_system[part]
            return availability_loss(backorders, self.inputs.systems, per_system)[None]
        return backorders[None]

    def weights(self, name: str, chosen: Bools) -> Floats:
        if name not in ("fill_rate", "delay"):
            return chosen.astype(float)
        demand = np.where(chosen, self.inputs.demand_rate, 0)
        return (demand if name == "fill_rate" else chosen) / (demand.sum() or 1.0)

    def ends(self, depth: Ints) -> Ints:
        # The cheapest parts are stocked deepest, and soak up what is left of a budget. Starting
        # their tables long spares the search a second pass.
        price = np.maximum(self.slots.price, 1e-300)
        cheap = np.round(np.log(np.median(price)) - np.log(price), 1)
        first = np.clip(12 * cheap - 8, 10, NEGLIGIBLE)
        ends = self.counts.end(first * 2.0 ** np.minimum(depth, 10))
        # A binomial count has a last value. If that is near, listing it lets a goal ask for no
        # shortage at all.
        if (self.counts.ratio < 1).any():
            last = self.counts.end(np.inf)
            ends = np.where((self.counts.ratio < 1) & (last <= 2 * ends + 200), last, ends)
        return ends

    def assess(self, stock: Ints, run: RunContext) -> Assessment:
        every, part = np.ones(len(stock), dtype=bool), np.arange(len(stock))
        names = [name for name in self.measures if name not in self.unavailable]
        rows = {"backorders": self.counts.backorders(part, stock, run)}
        if "fill_rate" in names:
            demand = self.inputs.demand_rate
            rows["fill_rate"] = 1 - self.counts.unfilled(part, stock, run)
            rows["delay"] = rows["backorders"] / np.where(demand > 0, demand, 1)
        if "availability" in names:
            rows["availability"] = np.exp(-self.contributions("availability", part, stock, run)[0])
        measures = {name: self.measure(name, stock, every) for name in names}
        fitted = (self.counts.ratio < 1).any()
        return Assessment(measures, rows, "pipeline", "approximate" if fitted else "exact")

    def item_by_item(self, target: float) -> Ints:
        stock = self.counts.least_stock(self.counts.unfilled, 1 - target)
        return np.clip(stock, self.slots.low, self.slots.high)

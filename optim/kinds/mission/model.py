"""A spares kit for one mission with no repair or resupply: a single-period Poisson model.

A part's demand D is Poisson, with mean the sum of failure rate x quantity x operating time over
the equipments that use it. Batches, or a rate estimated from failures, make it negative binomial.
With stocks s,

    mission_fill_rate = product of P(D <= s)        utilization = sum of E[min(D, s)] / sum of s
"""

from collections.abc import Mapping

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.goal import Goal, Measure, Term
from optim.core.model import Assessment, GreedyPath
from optim.core.run_context import RunContext
from optim.core.schema import Settings, Sheet
from optim.core.separable import Separable
from optim.core.slots import Slots
from optim.core.tables import Form
from optim.errors import Diagnostics
from optim.kinds.mission import FILL_RATE, UTILIZATION
from optim.kinds.mission.inputs import TABLES, MissionInputs
from optim.kinds.mission.search import marginal_analysis
from optim.probability.counts import MAX_MEAN, NEGLIGIBLE, Counts, least_stock
from optim.simulation.mission import MissionSimulator
from optim.stocking.columns import MAX_RATIO, rate_shape, read_ratio, warn_of_no

# The published greedy looks at every part at every step, so its time grows with the square.
MAX_GREEDY_PARTS = 10_000
# Tables end where -log P(shortage) reaches this. It doubles with each depth, so many times at most.
FIRST_TAIL = 12.0
MAX_DOUBLINGS = 10
# The published greedy may buy this far into a tail, past what a double can see beside 1.
GREEDY_TAIL = NEGLIGIBLE + 10
# A part may miss its own target by this share, which is rounding.
LOSS_ROUNDING = 1e-12


class Mission(Separable):
    """Each part's demand over the mission is pooled over the equipments that use it."""

    ITEM_MEASURE = "fill_rate"
    SIMULATOR = MissionSimulator
    TABLES = TABLES
    ASSUMPTIONS = (
        "Nothing is repaired or resupplied during the mission.",
        "Parts fail at constant rates, independently, and are replaced at once.",
        "All equipments draw on one common stock.",
    )
    measures = {
        FILL_RATE: Measure("higher", fraction=True),
        UTILIZATION: Measure("higher", fraction=True, buyable=False),
    }
    forms = {FILL_RATE: Form.PRODUCT, UTILIZATION: Form.RATIO}
    inputs: MissionInputs

    def __init__(
        self, settings: Settings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
    ) -> None:
        parts = sheets["parts"]
        self.slots = Slots.per_part(parts, diagnostics, default_price=1)
        self.inputs = inputs = _read(sheets, diagnostics)
        with np.errstate(over="ignore", invalid="ignore"):
            demand = np.bincount(inputs.part, inputs.rate * inputs.time, minlength=len(parts))
            estimated_demand = np.where(inputs.estimated, inputs.rate * inputs.time, 0)
            rate_variance = (
                np.bincount(inputs.part, estimated_demand, minlength=len(parts)) ** 2 / inputs.shape
            )
        message = f"'{{value}}' has a demand above the limit of {MAX_MEAN:,.0f}; check the units"
        parts.refuse(diagnostics, demand > MAX_MEAN, "part", message)
        message = "{value} is far too short beside the mission to tell a rate; check the units"
        too_uncertain = (demand <= MAX_MEAN) & (rate_variance > MAX_RATIO * demand)
        parts.refuse(diagnostics, too_uncertain, "exposure", message)
        diagnostics.raise_faults()
        warn_of_no("demand", demand == 0, parts, diagnostics)
        ratio = inputs.variance_to_mean + rate_variance / np.where(demand > 0, demand, 1)
        self.counts = Counts(demand.astype(float), ratio)

    def contributions(self, name: str, part: Ints, stock: Ints, run: RunContext) -> Floats:
        if name == FILL_RATE:
            return self.counts.shortage_loss(part, stock, run)[None]
        used = self.counts.mean[part] - self.counts.backorders(part, stock, run)
        return np.vstack((np.clip(used, 0, stock), stock))

    def beyond(self, name: str, end: Ints, last: Floats) -> tuple[Floats, Floats]:
        if name == FILL_RATE:
            return super().beyond(name, end, last)
        least = np.vstack((last[0], end + 1))
        return least, np.vstack((self.counts.mean, np.full(len(end), np.inf)))

    def ends(self, depth: Ints) -> Ints:
        return self.counts.end(FIRST_TAIL * 2.0 ** np.minimum(depth, MAX_DOUBLINGS))

    def assess(self, stock: Ints, run: RunContext) -> Assessment:
        part = np.arange(len(stock))
        contributions = {name: self.contributions(name, part, stock, run) for name in self.measures}
        rows = {name: self.forms[name].measure(each) for name, each in contributions.items()}
        measures = {name: self.measure(name, stock, part >= 0) for name in self.measures}
        approximate = (self.counts.ratio < 1).any() or self.inputs.estimated.any()
        rows = {"demand": self.counts.mean, **rows}
        return Assessment(measures, rows, "mission", "approximate" if approximate else "exact")

    def item_by_item(self, target: float, goal: Goal | None = None) -> Ints:
        loss = Form.PRODUCT.sum_at(target) * (1 + LOSS_ROUNDING)
        stock = least_stock(self.counts.shortage_loss, self.counts.end, loss)
        return np.clip(stock, self.slots.low, self.slots.high)

    def greedy_path(self, goal: Goal, run: RunContext) -> GreedyPath | None:
        """The published greedy, for the highest utilization under a floor on the fill rate."""
        floors = [e for e in goal.limits if (e.term, e.sense) == (Term(FILL_RATE), "at_least")]
        if goal.objective != Term(UTILIZATION) or not goal.maximize or not floors:
            return None
        if len(self.slots) > MAX_GREEDY_PARTS:
            return None
        allowed = Form.PRODUCT.sum_at(floors[0].value - self.slack(floors[0]))
        start = self.item_by_item(floors[0].value)
        end = np.clip(self.counts.end(GREEDY_TAIL), start, self.slots.high)
        return marginal_analysis(self, start, end, allowed, run)


def _read(sheets: Mapping[str, Sheet], diagnostics: Diagnostics) -> MissionInputs:
    """The streams of failures. A demand given directly is one stream over a time of 1."""
    parts = sheets["parts"]
    direct = np.flatnonzero(~np.isnan(parts.number("demand")))
    ratio = read_ratio(parts, parts.number("demand"), diagnostics)
    shape = rate_shape(parts)
    if "variance_to_mean" in parts:
        diagnostics.warn(
            f"{parts.source}: demand varies as '{parts.headers['variance_to_mean']}' says"
        )
    streams = direct, parts.number("demand")[direct], np.ones(len(direct)), direct < 0
    given = MissionInputs(*streams, shape, np.where(np.isnan(ratio), 1, ratio))
    own_rate = parts.rate(diagnostics, "failure_rate", "mtbf")
    if "installed" not in sheets or "equipment" not in sheets:
        if "installed" in sheets:
            diagnostics.fault("'equipment' is missing; list each one with its operating_time")
        else:
            remedy = "give demand, or the tables equipment and installed"
            parts.require(diagnostics, np.isnan(parts.number("demand")), ("demand",), remedy)
        return given

    installed = sheets["installed"]
    equipment = sheets["equipment"]
    part = installed.lookup(diagnostics, "part", parts.text("part"), "parts")
    host = installed.lookup(diagnostics, "equipment", equipment.text("equipment"), "equipment")
    known = (part >= 0) & (host >= 0)
    twice = known & np.isin(part, direct)
    message = "'{value}' has its demand given in parts; remove that, or this row"
    installed.refuse(diagnostics, twice, "part", message)
    rate = installed.rate(diagnostics, "failure_rate", "mtbf")
    estimated = np.isnan(rate) & np.isfinite(shape[part])
    rate = np.where(np.isnan(rate), own_rate[part], rate)
    lacking = np.isin(np.arange(len(parts)), part[known & ~twice & np.isnan(rate)])
    remedy = "give failure_rate or mtbf, here or in installed"
    parts.require(diagnostics, lacking, ("failure_rate", "mtbf"), remedy)
    rate = rate * installed.number("quantity", 1)
    return MissionInputs(
        np.concatenate((given.part, part[known])),
        np.concatenate((given.rate, rate[known])),
        np.concatenate((given.time, equipment.number("operating_time")[host[known]])),
        np.concatenate((given.estimated, estimated[known])),
        shape,
        given.variance_to_mean,
    )

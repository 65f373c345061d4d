"""The reserve kind: the chance of no stock-out, multiplied over independent parts.

`stages` gives each part's chance, and its contribution is -log of that. The chance is not
log-concave in the stock, so contributions need not be convex.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.goal import Measure
from optim.core.model import Assessment
from optim.core.run_context import RunContext
from optim.core.schema import MAX_LISTED, Sheet
from optim.core.separable import Separable
from optim.core.slots import Slots
from optim.core.tables import Form, Request, Tables, log_loss
from optim.errors import Diagnostics
from optim.kinds.reserve import stages
from optim.kinds.reserve.inputs import PARTS, ReserveInputs, ReserveSettings, read_inputs
from optim.probability import markov
from optim.simulation.reserve import ReserveSimulator

MAX_SPARES = 20_000
# With repair, in state-steps: the most for one chain, for one part's first table, and for any.
MAX_WORK = 1e10
FIRST_TABLE_WORK = 3e8
MAX_TABLE_WORK = 3e10
# A table ends where a stock-out is rarer than the first, times the second at each further depth.
FIRST_RARE = 1e-6
RARER_PER_DEPTH = 1e-4
# The work allowed grows by this factor with each depth. Depths past the last are alike.
WORK_PER_DEPTH = 4.0
MAX_DEPTH = 40
# An end is looked for in strides of this many units, plus the stock over this.
LEAST_STRIDE = 3
STRIDE_DIVISOR = 4
# Added to tables' lengths before they are classed by half-octaves, so that short ones go together.
LENGTH_OFFSET = 8
# A table's last chain is taken to be this many times as much work as its average one.
LAST_OVER_MEAN_WORK = 3


class Reserve(Separable):
    """The chance of no stock-out rises with stock and tends to 1, with or without repair."""

    SETTINGS = ReserveSettings
    SIMULATOR = ReserveSimulator
    TABLES = {"parts": PARTS}
    ASSUMPTIONS = (
        "Spares are not used before duty starts, and none are bought later.",
        "Failures in store and on duty come at constant rates.",
        "A failed unit is replaced at once; with no good spare, the mission has failed.",
        "A part that is repaired has one repairer, and parts are independent.",
    )
    measures = {"mission_fill_rate": Measure("higher", fraction=True)}
    forms = {"mission_fill_rate": Form.PRODUCT}
    inputs: ReserveInputs

    def __init__(
        self, settings: ReserveSettings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
    ) -> None:
        self.slots = Slots.per_part(sheets["parts"], diagnostics)
        inputs = self.inputs = read_inputs(settings, sheets["parts"], diagnostics)
        diagnostics.raise_faults()
        self._repaired = inputs.repair_rate > 0
        self._check_size(np.arange(len(self.slots)), self.slots.low)
        # Unless no unit fails on duty, a stock-out is possible at any stock.
        self._least_loss = markov.TINY * (inputs.failure_rate * inputs.duty > 0)
        # Each part's contributions by stock, NaN where they have not been worked out.
        self._known = [np.empty(0)] * len(self.slots)

    def _work(self, part: Ints, stock: Ints) -> Floats:
        return np.where(self._repaired[part], np.minimum(*stages.work(self.inputs, part, stock)), 0)

    def _check_size(self, part: Ints, stock: Ints) -> None:
        diagnostics = Diagnostics()
        parts = self.slots.parts
        for i in np.flatnonzero((stock > MAX_SPARES) | (self._work(part, stock) > MAX_WORK)):
            reason = f"is above the limit of {MAX_SPARES:,}; lower it"
            if stock[i] <= MAX_SPARES:
                steps = stages.steps(self.inputs, part[i], stock[i])
                reason = (
                    f"takes {steps:.3g} steps with repair, which is past the limit; "
                    "lower it, or check the units of the rates"
                )
            message = f"for '{parts.text('part')[part[i]]}', a stock of {stock[i]:,} {reason}"
            diagnostics.fault(message, parts.source, int(parts.rows[part[i]]))
            if len(diagnostics.faults) == MAX_LISTED:
                break
        diagnostics.raise_faults()

    def contributions(self, name: str, part: Ints, stock: Ints, run: RunContext) -> Floats:
        self._check_size(part, stock)
        loss = self._look_up(part, stock)
        if np.isnan(loss).any():
            missing = np.unique((part * (MAX_SPARES + 1) + stock)[np.isnan(loss)])
            self._solve(*np.divmod(missing, MAX_SPARES + 1), run)
            loss = self._look_up(part, stock)
        return np.maximum(loss, self._least_loss[part])[None]

    def _look_up(self, part: Ints, stock: Ints) -> Floats:
        length = np.array([len(known) for known in self._known])
        place = np.where(stock < length[part], (np.cumsum(length) - length)[part] + stock, -1)
        return np.concatenate((*self._known, [np.nan]))[place]

    def _solve(self, part: Ints, stock: Ints, run: RunContext) -> None:
        """Work out and keep these contributions. Those that are known already never change."""
        most = np.full(len(self.slots), -1)
        np.maximum.at(most, part, stock)
        for p in np.flatnonzero(most >= [len(known) for known in self._known]):
            extra = np.full(most[p] + 1 - len(self._known[p]), np.nan)
            self._known[p] = np.concatenate((self._known[p], extra))
        # Without repair every smaller stock comes for nothing, so like lengths go together.
        plain = np.flatnonzero((most >= 0) & ~self._repaired)
        jobs = []
        size = np.ceil(2 * np.log2(most[plain] + LENGTH_OFFSET))
        for each in np.unique(size):
            like = plain[size == each]
            pieces = min(1 + int(most[like].sum()) // stages.BATCH_STATES, len(like))
            jobs += [(piece, most[piece]) for piece in np.array_split(like, pieces)]
        part, stock = part[self._repaired[part]], stock[self._repaired[part]]
        jobs += [(part[each], stock[each]) for each in stages.batches(self.inputs, part, stock)]
        clock = RunContext(run.remaining) if run.executor is None else None
        answers = run.map(partial(_losses, self.inputs, clock), jobs, "tables")
        for (parts, stocks), losses in zip(jobs, answers, strict=True):
            for p, s, loss in zip(parts.tolist(), stocks.tolist(), losses, strict=True):
                known = self._known[p]
                if loss.ndim:
                    np.copyto(known[: s + 1], loss[: s + 1], where=np.isnan(known[: s + 1]))
                else:
                    known[s] = loss

    def ends(self, depth: Ints, run: RunContext | None = None) -> Ints:
        """Where a stock-out is rare enough for the depth, as far as the work allows."""
        low, high = self.slots.low, np.minimum(self.slots.high, MAX_SPARES)
        depth = np.minimum(depth, MAX_DEPTH)
        rare = FIRST_RARE * RARER_PER_DEPTH**depth
        allowed = np.minimum(FIRST_TABLE_WORK * WORK_PER_DEPTH**depth, MAX_TABLE_WORK)
        # Each depth takes at least one more stride, so that its table is longer.
        end = low.copy()
        strides = depth.copy()
        part = np.flatnonzero(low < high)
        while len(part):
            further = np.minimum(end[part] + LEAST_STRIDE + end[part] // STRIDE_DIVISOR, high[part])
            work = self._work(part, further)
            table_work = work * (further - low[part]) / LAST_OVER_MEAN_WORK
            fits = (work <= MAX_WORK) & (table_work <= allowed[part])
            part = part[fits]
            end[part] = further[fits]
            loss = self.contributions("mission_fill_rate", part, end[part], run or RunContext())[0]
            strides[part[loss <= FIRST_RARE]] -= 1
            part = part[((loss > rare[part]) | (strides[part] >= 0)) & (end[part] < high[part])]
        return end

    def tabulate(self, request: Request) -> Tables:
        return self.tables_to(self.ends(request.depth, request.run), request)

    def assess(self, stock: Ints, run: RunContext) -> Assessment:
        name = "mission_fill_rate"
        every = np.ones(len(stock), dtype=bool)
        loss = self.contributions(name, np.arange(len(stock)), stock, run)[0]
        rows = {name: np.exp(-loss), "readiness": self.inputs.readiness}
        return Assessment({name: self.measure(name, stock, every)}, rows, "chain", "exact")


def _losses(inputs: ReserveInputs, clock: RunContext | None, job: tuple[Ints, Ints]) -> Floats:
    """With repair, a contribution for each part and stock. Without, a row up to that stock."""
    part, stock = job
    run = clock or RunContext()
    if inputs.repair_rate[part[0]] > 0:
        return log_loss(*stages.with_repair(inputs, part, stock, run))
    return log_loss(*stages.without_repair(inputs, part, int(stock.max()), run))

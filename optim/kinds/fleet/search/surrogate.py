"""A mean-field surrogate: each part at any stock, with the rest of the fleet held at one plan.

Given the mean number of systems running, the parts separate. Without cannibalisation the systems
down are the sum of the parts' backorders. With it they are the sum over d of 1 - exp(-Z(d)), where
Z(d) adds up the parts' hazards, -log P(the part stops at most d). That is concave in Z, so its
tangent at the plan is additive over parts and never too low.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.run_context import RunContext
from optim.kinds.fleet.decomposition import running_beside
from optim.kinds.fleet.inputs import FleetInputs
from optim.kinds.fleet.marginals import Marginals
from optim.kinds.fleet.service import Service
from optim.probability.counts import tail_end

# Chains are solved in blocks of about this many states, which fit the processor's cache.
BLOCK_CELLS = 60_000
# States rarer than exp(-WINDOW) are left out, but for the first few with backorders.
WINDOW = 14.0
FIRST_BACKORDERS = 4
# The relative tolerance of each chain's mean.
FIT = 1e-7
# The fewest systems taken to run, which keeps demand above 0.
LEAST_RUNNING = 1e-9
# A chain's last state must lie above its mean by this share, for the mean to be fitted.
MEAN_MARGIN = 1e-6
# A stock this many standard deviations below the mean in repair is nearly always used up.
USED_UP_DEVIATIONS = 3
# The finite difference in the systems running, as a share of them.
DIFFERENCE_STEP = 0.01
# Backorders up to this are too small for a ratio of them to calibrate by.
LEAST_CALIBRATED = 1e-9


class MeanField:
    """The fleet around each part under the plan `stock`, whose service is `service`."""

    def __init__(self, inputs: FleetInputs, stock: Ints, service: Service) -> None:
        self.inputs = inputs
        self.stock = stock
        self.service = service
        self.running = max(inputs.systems - service.down, LEAST_RUNNING)
        self.hazard = np.zeros((len(stock), 1))
        live = inputs.live(stock)
        if inputs.cannibalize and len(live):
            chains = Marginals(inputs, live, stock[live])
            chains.shape(inputs.systems - chains.stopped)
            chains.fit(self.running, FIT)
            own = chains.hazard()
            beside = running_beside(np.exp(own - own.sum(axis=0)), inputs.systems)
            chains.shape(beside[chains.owner, chains.stopped])
            chains.fit(self.running, FIT)
            self.hazard = np.zeros((len(stock), chains.levels))
            self.hazard[live] = chains.hazard()

    def contributions(
        self, part: Ints, stock: Ints, running: float, run: RunContext, singly: bool = False
    ) -> tuple[Floats, Floats]:
        """The contribution to the systems down, and the backorders, of `part[i]` at `stock[i]`.

        With `singly`, a difference of two of them is the effect of changing that part alone,
        where otherwise it is the tangent.
        """
        inputs = self.inputs
        down = np.zeros(len(part))
        backorders = np.zeros(len(part))
        mean = inputs.load[part] * running
        # Below some stock a part cannot keep this many systems running, even with all of its
        # units in repair. Each unit less is then counted as one more backorder.
        in_repair = np.ceil(mean * (1 + MEAN_MARGIN)).astype(int)
        enough = np.maximum(stock, in_repair - inputs.most_short[part])
        if not inputs.cannibalize:  # the same holds of a stock that is nearly always used up
            enough = np.maximum(enough, (mean - USED_UP_DEVIATIONS * np.sqrt(mean)).astype(int))
        todo = np.flatnonzero((enough == stock) & (stock < inputs.ample[part]))
        lacking = np.flatnonzero(enough > stock)
        for block, chains in self._blocks(part[todo], stock[todo], mean[todo], run):
            at = todo[block]
            down[at], backorders[at] = self._solve(chains, part[at], running, singly)
        if len(lacking):
            which, first, place = np.unique(part[lacking], return_index=True, return_inverse=True)
            base = self.contributions(which, enough[lacking[first]], running, run, singly)
            for values, least in zip((down, backorders), base, strict=True):
                values[lacking] = least[place] + (enough - stock)[lacking]
        return down, backorders

    def _blocks(
        self, part: Ints, stock: Ints, mean: Floats, run: RunContext
    ) -> Iterator[tuple[slice, Marginals]]:
        """The chains, a few at a time so that they fit the processor's cache."""
        first = np.maximum(mean - np.sqrt(2 * WINDOW * mean), 0).astype(np.int64)
        last = np.maximum(tail_end(mean, np.ones_like(mean), WINDOW), stock + FIRST_BACKORDERS)
        size = np.minimum(last, self.inputs.most_in_repair(part, stock)) - first + 1
        if self.inputs.cannibalize:
            size += min(self.inputs.systems, int((last - stock).max(initial=0)))
        block = np.cumsum(np.maximum(size, 2)) // BLOCK_CELLS
        starts = np.flatnonzero(np.diff(block, prepend=-1)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(part)], strict=False):
            run.report("tables", start, len(part))
            at = slice(start, stop)
            yield at, Marginals(self.inputs, part[at], stock[at], (first[at], last[at]))

    def _solve(
        self, chains: Marginals, part: Ints, running: float, singly: bool
    ) -> tuple[Floats, Floats]:
        systems = self.inputs.systems
        if not self.inputs.cannibalize:
            chains.shape(systems - chains.stopped)
            chains.fit(running, FIT)
            backorders = chains.expect(chains.short)
            return backorders, backorders
        more = max(chains.levels - self.hazard.shape[1], 0)
        total = np.pad(self.hazard.sum(axis=0), (0, more))
        which, place = np.unique(part, return_inverse=True)
        others = np.exp(np.pad(self.hazard[which], ((0, 0), (0, more))) - total)
        chains.shape(running_beside(others, systems)[place[chains.owner], chains.stopped])
        chains.fit(running, FIT)
        hazard = chains.hazard()
        if singly:
            down = (others[place, : chains.levels] * -np.expm1(-hazard)).sum(axis=1)
        else:
            down = hazard @ np.exp(-total[: chains.levels])
        return down, chains.expect(chains.short)

    def removal_effects(self, chosen: Bools, run: RunContext) -> tuple[Floats, Floats, Floats]:
        """To first order, what one unit fewer of each part does: the rise in the systems down,
        the rise in the chosen parts' backorders, and their fall since fewer systems run."""
        every = np.arange(len(self.stock))
        step = DIFFERENCE_STEP * self.running
        effects = partial(self.contributions, every, run=run, singly=True)
        now = np.array(effects(self.stock, self.running))
        fewer = np.array(effects(np.maximum(self.stock - 1, 0), self.running))
        slower = np.array(effects(self.stock, self.running - step))
        rise = np.maximum(fewer - now, 0)
        slope = np.maximum(now - slower, 0) / step
        down = rise[0] / (1 + slope[0].sum())
        return down, rise[1] * chosen, slope[1, chosen].sum() * down

    def calibrated(
        self, part: Ints, stock: Ints, running: float, run: RunContext
    ) -> tuple[Floats, Floats, float]:
        """`contributions`, adjusted to add up to the plan's own service at its own level.

        The last figure is a constant that has been added to every contribution to the systems down.
        """
        every = np.arange(len(self.stock))
        real = self.service
        own_down, own_backorders = self.contributions(every, self.stock, self.running, run)
        down, backorders = self.contributions(part, stock, running, run)
        clear = np.minimum(own_backorders, real.backorders) > LEAST_CALIBRATED
        factor = np.divide(real.backorders, own_backorders, out=np.ones(len(every)), where=clear)
        backorders = backorders * factor[part]
        if not self.inputs.cannibalize:
            return backorders, backorders, 0.0
        rest = real.down - float(own_down.sum())
        if rest < 0:
            return down * (real.down / own_down.sum()), backorders, 0.0
        return down + rest / len(every), backorders, rest / len(every)


def availability_alone(inputs: FleetInputs, part: Ints, stock: Ints) -> Floats:
    """The exact availability if only this part were ever short, which no plan can better."""
    availability = np.ones(len(part))
    live = np.flatnonzero(stock < inputs.ample[part])
    if len(live):
        chains = Marginals(inputs, part[live], stock[live])
        chains.shape(inputs.systems - chains.stopped)
        chains.scale(inputs.systems * chains.load)
        availability[live] = 1 - chains.expect(chains.stopped) / inputs.systems
    return availability

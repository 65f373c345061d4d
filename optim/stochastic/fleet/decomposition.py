"""The decomposition: one birth-death chain for each part, tied by the systems that run.

Part l fails at a rate in proportion to the mean number of systems running, given its own count
in repair. With parts taken as independent that is K - b for b backorders; with cannibalisation
it is E[K - max(the systems it stops, those the others stop)]. Each further pass corrects these
rates for the correlation between parts. The number of passes is fixed, so that the answer is a
smooth function of the inputs and never depends on what was evaluated before.
"""

import numpy as np

from optim.arrays import Floats, Ints
from optim.stochastic.counts import tail_sums
from optim.stochastic.fleet.correlation import Correlation
from optim.stochastic.fleet.inputs import FleetInputs
from optim.stochastic.fleet.marginals import Marginals
from optim.stochastic.fleet.service import Service
from optim.watch import Watch

PASSES = 3
# A first-order correction of a rate's logarithm is not trusted beyond this.
LARGEST_CORRECTION = 1.0


def decompose(
    inputs: FleetInputs, stock: Ints, watch: Watch, passes: int = PASSES, correlated: bool = True
) -> Service:
    """A plan's approximate service. It is exact if only one part can run out."""
    live = inputs.live(stock)
    backorders, shortage = np.zeros(len(stock)), np.zeros(len(stock))
    if not len(live):
        return Service(0.0, backorders, shortage)
    parts = _Parts(inputs, live, stock[live])
    for _ in range(passes if len(live) > 1 else 0):
        watch.report("decomposition")
        parts.improve(correlated)
    backorders[live] = parts.chains.expect(parts.chains.short)
    shortage[live] = parts.chains.expect(parts.chains.short > 0)
    return Service(parts.down, backorders, shortage)


def running_beside(others: Floats, systems: int) -> Floats:
    """`[l, d]`: the mean systems running while part l stops d, with cannibalisation.

    `others[l, d]` is the chance that the other parts stop at most d, and is 1 from the last d on.
    """
    return tail_sums(others) - others[:, -1:] + (systems - others.shape[1] + 1)


class _Parts:
    """The parts' laws, and the mean number of systems down that goes with them."""

    def __init__(self, inputs: FleetInputs, part: Ints, stock: Ints) -> None:
        self.systems, self.cannibalize = inputs.systems, inputs.cannibalize
        self.repair = inputs.repair_rate[part]
        self.chains = Marginals(inputs, part, stock)
        # The correlation's change in log P(at most d systems are down), for each d.
        self.joint = np.zeros(self.chains.levels)
        self.running = float(self.systems)
        self._settle(self.systems - self.chains.stopped)

    def improve(self, correlated: bool) -> None:
        rates = self._rates_with_pooling if self.cannibalize else self._rates_without_pooling
        self._settle(rates(correlated))

    def _rates_without_pooling(self, correlated: bool) -> Floats:
        chains = self.chains
        rate = (self.systems - chains.short).astype(float)
        if not correlated:
            return rate
        modes = Correlation(chains, chains.short.astype(float), self.repair, self.running)
        # The plain rate already falls by this much for each of the part's own backorders.
        plain = self.running / chains.expect(rate)
        change = modes.combine(modes.slow + plain * modes.slope, modes.fast + plain)
        return _corrected(rate, change / self.running)

    def _rates_with_pooling(self, correlated: bool) -> Floats:
        chains = self.chains
        hazard, cell = chains.hazard(), (chains.owner, chains.stopped)
        of_others = hazard.sum(axis=0) - hazard
        rate = running_beside(np.exp(-of_others), self.systems)[cell]
        if not correlated:
            return rate
        modes = Correlation(chains, -rate, self.repair, self.running)
        self.joint, without, per_linear, per_rest = modes.within(hazard)
        others = np.exp(np.minimum(without - of_others, 0))
        rate = running_beside(others, self.systems)[cell]
        change = modes.linear * tail_sums(others * per_linear)[cell]
        change += modes.rest * tail_sums(others * per_rest)[cell]
        return _corrected(rate, change / np.maximum(rate, 1e-100))

    def _systems_down(self) -> float:
        if not self.cannibalize:
            return float(self.chains.expect(self.chains.short).sum())
        hazard = self.chains.hazard()
        total = np.maximum(hazard.sum(axis=0) - self.joint, hazard.max(axis=0))
        return float(-np.expm1(-total).sum())

    def _settle(self, rate: Floats | Ints) -> None:
        """With rates of this shape, find the number running that leaves the rest down.

        The secant method, kept within a bracket. More running means more down, so there is one.
        """
        chains = self.chains
        chains.shape(rate)
        # No more can run than would put all of some part's units in repair.
        low, high = 0.0, float(min(self.systems, (chains.last / chains.load).min()))
        running = min(self.running, high if high == self.systems else 0.9 * high)
        before = None
        for _ in range(200):
            chains.fit(running)
            self.running, self.down = running, self._systems_down()
            spare = self.systems - self.down - running
            low, high = (running, high) if spare > 0 else (low, running)
            if abs(spare) <= 1e-11 * self.systems or high - low <= 1e-13 * high:
                return
            slope = -1.0 if before is None else (spare - before[1]) / (running - before[0])
            before = running, spare
            running -= spare / min(slope, -1.0)
            if not low < running < high:
                running = (low + high) / 2


def _corrected(rate: Floats, change: Floats) -> Floats:
    return rate * np.exp(np.clip(change, -LARGEST_CORRECTION, LARGEST_CORRECTION))

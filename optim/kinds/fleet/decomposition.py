"""Birth-death decomposition: one chain for each part, coupled by a fixed-point iteration.

Part l fails at a rate in proportion to the mean number of systems running, given its own count
in repair. With parts taken as independent that is K - b for b backorders; with cannibalisation
it is E[K - max(the systems it stops, those the others stop)]. Each further pass corrects these
rates for the correlation between parts. Every plan starts afresh, so that its answer never
depends on what was evaluated before.
"""

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.run_context import RunContext
from optim.kinds.fleet.correlation import Correlation
from optim.kinds.fleet.inputs import FleetInputs
from optim.kinds.fleet.marginals import Marginals
from optim.kinds.fleet.service import Service
from optim.probability.counts import tail_sums

# The passes that correct the rates for the correlation between parts.
PASSES = 4
# Each pass goes this share of the way to its new rates. Going all the way overshoots.
DAMPING = 0.8
# Past this load a part's distribution is so sensitive to its rates that its steps are shorter in
# proportion, and there are up to `SLOWEST` times as many passes.
SENSITIVE = 6.0
SLOWEST = 8.0
# A corrected rate is at least this share of the plain one.
LEAST_SHARE = 0.25
# How closely the share of systems running is found between passes, and at the end.
ROUGH = 1e-5
FINE = 1e-11
# Each part's own mean is fitted this many times as closely.
FIT_DIVISOR = 100
# Where a part limits the number running, the search starts at most at this share of that limit.
START_SHARE = 0.9
# It ends after this many steps, or once its bracket is this share of its size, which is rounding.
MAX_SECANT_STEPS = 200
BRACKET_ROUNDING = 1e-13


def decompose(
    inputs: FleetInputs, stock: Ints, run: RunContext, passes: int = PASSES, correlated: bool = True
) -> Service:
    """A plan's approximate service. It is exact if only one part can run out."""
    live = inputs.live(stock)
    backorders = np.zeros(len(stock))
    shortage = np.zeros(len(stock))
    if not len(live):
        return Service(0.0, backorders, shortage)
    parts = _FixedPoint(inputs, live, stock[live])
    passes = round(passes * min(float(parts.slowdown.max()), SLOWEST))
    if len(live) > 1:
        for _ in range(passes):
            run.report("decomposition")
            parts.improve(correlated)
    parts.solve_running(FINE)
    backorders[live] = parts.chains.expect(parts.chains.short)
    shortage[live] = parts.chains.expect(parts.chains.short > 0)
    return Service(parts.down, backorders, shortage)


def running_beside(others: Floats, systems: int) -> Floats:
    """`[l, d]`: the mean systems running while part l stops d, with cannibalisation.

    `others[l, d]` is the chance that the other parts stop at most d, and is 1 from the last d on.
    """
    return tail_sums(others) - others[:, -1:] + (systems - others.shape[1] + 1)


class _FixedPoint:
    """The parts' distributions, and the mean number of systems down that goes with them."""

    def __init__(self, inputs: FleetInputs, part: Ints, stock: Ints) -> None:
        self.systems = inputs.systems
        self.cannibalize = inputs.cannibalize
        self.repair = inputs.repair_rate[part]
        self.chains = Marginals(inputs, part, stock)
        self.slowdown = np.maximum(self.chains.load / SENSITIVE, 1)
        # The correlation's change in log P(at most d systems are down), for each d.
        self.joint = np.zeros(self.chains.levels)
        # The secant's last point and slope, from which the next search starts.
        self.running = float(self.systems)
        self.slope = -1.0
        self.rate = (self.systems - self.chains.stopped).astype(float)
        self.chains.shape(self.rate)
        self.solve_running(ROUGH)

    def improve(self, correlated: bool) -> None:
        chains = self.chains
        share = np.full(len(self.repair), DAMPING)
        plain, corrected, modes = (
            self._cannibalized() if self.cannibalize else self._uncannibalized()
        )
        if correlated:
            # The correction may neither leave no system running, nor more than can.
            rate = np.clip(corrected, LEAST_SHARE * plain, self.systems - chains.stopped)
            # Below the stock the corrected rate may rise with the count. That widens the
            # distribution, which in turn flattens the rise, by this much for each unit of it.
            feedback = chains.load * (modes.slow - modes.fast * modes.slope)
            share = 1 / np.maximum(1 + 2 * feedback, self.slowdown / DAMPING)
        else:
            rate = plain
            self.joint = np.zeros(chains.levels)
        self.rate = rate ** chains.spread(share) * self.rate ** chains.spread(1 - share)
        self.chains.shape(self.rate)
        self.solve_running(ROUGH)

    def _uncannibalized(self) -> tuple[Floats, Floats, Correlation]:
        """The mean systems running in each state, without and with the correlation."""
        chains = self.chains
        modes = Correlation(chains, chains.short.astype(float), self.repair, self.running)
        most = self.systems - chains.short
        plain = most * chains.spread(self.running / chains.expect(most))
        return plain, self.running + modes.combine(modes.slow, modes.fast), modes

    def _cannibalized(self) -> tuple[Floats, Floats, Correlation]:
        """The same with cannibalisation. This also sets `joint`."""
        chains = self.chains
        hazard = chains.hazard()
        cell = (chains.owner, chains.stopped)
        of_others = hazard.sum(axis=0) - hazard
        plain = running_beside(np.exp(-of_others), self.systems)[cell]
        modes = Correlation(chains, -plain, self.repair, self.running)
        self.joint, without, per_linear, per_rest = modes.within(hazard)
        others = np.exp(np.minimum(without - of_others, 0))
        corrected = running_beside(others, self.systems)[cell]
        corrected += modes.linear * tail_sums(others * per_linear)[cell]
        corrected += modes.rest * tail_sums(others * per_rest)[cell]
        return plain, corrected, modes

    def _systems_down(self) -> float:
        if not self.cannibalize:
            return float(self.chains.expect(self.chains.short).sum())
        hazard = self.chains.hazard()
        total = np.maximum(hazard.sum(axis=0) - self.joint, hazard.max(axis=0))
        return float(-np.expm1(-total).sum())

    def solve_running(self, tolerance: float) -> None:
        """With the rates' present shape, find the number running that leaves the rest down.

        The secant method, kept within a bracket. More running means more down, so there is one.
        """
        chains = self.chains
        # No more can run than would put all of some part's units in repair.
        low, high = 0.0, float(min(self.systems, (chains.last / chains.load).min()))
        running = min(self.running, high if high == self.systems else START_SHARE * high)
        before = None
        for _ in range(MAX_SECANT_STEPS):
            chains.fit(running, tolerance / FIT_DIVISOR)
            self.running, self.down = running, self._systems_down()
            spare = self.systems - self.down - running
            if spare > 0:
                low = running
            else:
                high = running
            if abs(spare) <= tolerance * self.systems or high - low <= BRACKET_ROUNDING * high:
                return
            if before is not None:
                self.slope = min((spare - before[1]) / (running - before[0]), -1.0)
            before = running, spare
            running -= spare / self.slope
            if not low < running < high:
                running = (low + high) / 2

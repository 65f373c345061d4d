"""Many birth-death chains at once, each the number in repair of one part at one stock.

With relative failure rate r(x) at x units in repair, and unlimited repair, P(x) is in proportion
to exp(tilt x) r(0) ... r(x - 1) / x!. Newton's method finds the tilt that gives a wanted mean.
"""

import numpy as np
from scipy.linalg.lapack import dgtsv
from scipy.special import gammaln

from optim.core.arrays import Floats, Ints, offsets_of, ranges, run_of
from optim.core.tables import log_loss
from optim.kinds.fleet.inputs import FleetInputs
from optim.probability.counts import sums_above

# Keeps a divisor above 0.
TINY = 1e-300
# Rates, and ratios and sizes of weights, are held to these, so that no logarithm or exponential is
# infinite or 0.
LEAST_RATE = 1e-30
MAX_LOG_RATIO = 100
LEAST_LOG_WEIGHT = -300
# A mean is fitted no nearer than this share to a chain's ends, which no finite tilt reaches.
END_MARGIN = 1e-7
# Newton's method: its most steps, and the largest change of tilt in one.
MAX_NEWTON_STEPS = 200
MAX_TILT_STEP = 8
# The least distance of a mean from the last state, and the least slope, that it divides by.
LEAST_BELOW_LAST = 1e-12
LEAST_SLOPE = 1e-9


class Marginals:
    """The states of all chains lie end to end: `x` units in repair, in chain `owner`.

    A chain's failure rate in each state is given only up to a factor. Little's law fixes that:
    the mean in repair is the part's load times the mean number of systems running.
    """

    def __init__(
        self, inputs: FleetInputs, part: Ints, stock: Ints, window: tuple[Ints, Ints] | None = None
    ) -> None:
        """`window` keeps only the states from a first count to a last."""
        self.first, self.last = np.zeros_like(stock), inputs.most_in_repair(part, stock)
        if window is not None:
            self.last = np.minimum(self.last, window[1])
            self.first = np.minimum(window[0], self.last - 1)
        self.lengths = self.last - self.first + 1
        self.offsets = offsets_of(self.lengths)
        self.owner = run_of(self.offsets)
        count = ranges(self.first, self.lengths)
        self.x = count.astype(float)
        self.short = np.maximum(count - stock[self.owner], 0)
        self.stopped = inputs.stopped(part[self.owner], self.short)
        self.levels = int(self.stopped.max()) + 1
        self.load = inputs.load[part]
        self._log_factorial = gammaln(np.arange(self.last.max() + 1) + 1.0)[count]
        self._tilt = np.full(len(part), np.nan)

    def spread(self, per_chain: Floats) -> Floats:
        """A value for each chain as one for each state."""
        return np.repeat(per_chain, self.lengths)

    def expect(self, values: Floats | Ints) -> Floats:
        """Each chain's mean of a value of the state."""
        return np.add.reduceat(self.pmf * values, self.offsets[:-1])

    def by_level(self, values: Floats | float = 1.0) -> Floats:
        """`[chain, d]`: the mean of values x (the part stops d systems)."""
        cell = self.owner * self.levels + self.stopped
        size = len(self.load) * self.levels
        sums = np.asarray(np.bincount(cell, self.pmf * values, size), dtype=float)
        return sums.reshape(-1, self.levels)

    def hazard(self) -> Floats:
        """`[chain, d]`: -log P(the part stops at most d systems)."""
        chance = self.by_level()
        return log_loss(np.cumsum(chance, axis=1), sums_above(chance))

    def remembered(self, values: Floats) -> Floats:
        """In each state, the expected value one exponential repair time earlier.

        The chains' clocks are set so that the count itself fades at the repair rate.
        """
        down = self.x * self.spread(self.variance / np.maximum(self.mean, TINY))
        down[self.offsets[:-1]] = 0
        up = down[1:] * np.exp(np.minimum(np.diff(self._log_weight), MAX_LOG_RATIO))
        return dgtsv(-down[1:], 1 + down + np.append(up, 0), -up, values)[3]

    def shape(self, rate: Floats | Ints) -> None:
        """Set the failure rates, which are taken relative to each chain's first."""
        step = np.log(np.maximum(rate, LEAST_RATE))
        step -= self.spread(step[self.offsets[:-1]])
        # A chain's last step leads nowhere. Using it to cancel the others keeps one running sum
        # over all chains small, and so keeps its digits.
        ends = self.offsets[1:] - 1
        step[ends] = 0
        step[ends] = -np.add.reduceat(step, self.offsets[:-1])
        self._height = np.cumsum(step) - step - self._log_factorial
        self._fitted = False

    def fit(self, running: float, tolerance: float) -> None:
        """Scale the rates to this mean number of systems running, as far as the stocks allow."""
        reachable = self.first * (1 + END_MARGIN), self.last * (1 - END_MARGIN)
        target = np.clip(self.load * running, *reachable)
        self._tilt = np.where(np.isnan(self._tilt), np.log(target), self._tilt)
        if not self._fitted:
            self._weigh()
        low, high = np.full(len(target), -np.inf), np.full(len(target), np.inf)
        for _ in range(MAX_NEWTON_STEPS):
            miss = target - self.mean
            unmet = np.abs(miss) > tolerance * target * (1 + self.last)
            if not unmet.any():
                break
            low, high = np.where(miss > 0, self._tilt, low), np.where(miss < 0, self._tilt, high)
            # Newton's method on the log-odds of the mean, which are nearly linear in the tilt.
            under = np.maximum(self.mean - self.first, TINY)
            over = np.maximum(self.last - self.mean, LEAST_BELOW_LAST)
            distance = np.log((target - self.first) / under) - np.log((self.last - target) / over)
            slope = np.maximum(self.variance * (1 / under + 1 / over), LEAST_SLOPE)
            tilt = self._tilt + np.clip(distance / slope, -MAX_TILT_STEP, MAX_TILT_STEP)
            outside = ((tilt < low) | (tilt > high)) & np.isfinite(high - low)
            tilt[outside] = (low[outside] + high[outside]) / 2
            self._tilt = np.where(unmet, tilt, self._tilt)
            self._weigh()

    def scale(self, first_rate: Floats) -> None:
        """Scale the rates so that each chain's first is this many times its repair rate."""
        self._tilt = np.log(first_rate)
        self._weigh()

    def _weigh(self) -> None:
        starts = self.offsets[:-1]
        height = self._height + self.spread(self._tilt) * self.x
        height -= self.spread(np.maximum.reduceat(height, starts))
        self._log_weight = height
        self.pmf = np.exp(np.maximum(height, LEAST_LOG_WEIGHT))
        self.pmf /= self.spread(np.add.reduceat(self.pmf, starts))
        self.mean = self.expect(self.x)
        self.deviation = self.x - self.spread(self.mean)
        self.variance = self.expect(self.deviation**2)
        self._fitted = True

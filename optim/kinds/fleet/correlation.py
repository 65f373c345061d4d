"""A first-order (linear response) correction for the correlation between parts.

While one part is short fewer systems run, so fewer of every other part fail. The counts in repair
are therefore correlated, negatively on the whole, and more so the longer the pipelines. Write the
joint distribution as the product of the parts' own distributions times

    1 + sum over l != m of  w_lm(x_l) u_m(x_m),

where u_m is the change in part m's distribution as its mean is scaled, and w_lm is the relative
change in the systems running, given x_l, over the time that part m's repairs remember. The change
given x_l is expanded in two modes: u_l, which fades at the part's repair rate, and v_l, the rest of
the part's effect on the systems down, which fades faster. A mode that fades at rate r is remembered
by part m in the proportion mu_m / (mu_m + r). Asking that the joint distribution give back the same
change in the systems running leaves one linear equation for each mode's coefficient.
"""

import numpy as np

from optim.core.arrays import Floats
from optim.kinds.fleet.marginals import Marginals
from optim.probability.counts import sums_above

# The second mode fades at most this many times as fast as the first.
FASTEST = 1e3
# The trapezoid rule's step in log t, which gives 1 / (a + b) to four digits.
STEP = 0.6
# The rule starts at this share of the shortest time of fading, and ends at this log t.
FIRST_TIME = 1e-4
LAST_LOG_TIME = 2.5
# Conjugate gradients end after this many steps, or when the squared residual is this share of the
# first.
MAX_ITERATIONS = 200
SQUARED_TOLERANCE = 1e-26
# These keep divisors above 0.
TINY = 1e-300
LEAST_CHANCE = 1e-290


class Correlation:
    """The modes and their coefficients, for parts with the distributions in `chains`.

    `effect` is, for each state, the mean number of systems down given that state if the parts
    were independent, up to a constant for each part. In a state of part l, the number running
    differs from its mean by `slow[l] * linear + fast[l] * rest`.
    """

    def __init__(self, chains: Marginals, effect: Floats, repair: Floats, running: float) -> None:
        self.chains = chains
        self.running = running
        variance = np.maximum(chains.variance, TINY)
        self.linear = chains.deviation * chains.spread(chains.mean / variance)
        moved = chains.expect(self.linear * effect)
        self.slope = moved / np.maximum(chains.mean**2 / variance, TINY)
        self.rest = effect - chains.spread(chains.expect(effect))
        self.rest -= chains.spread(self.slope) * self.linear
        rest_variance = chains.expect(self.rest**2)
        # The rate at which one exponential would be remembered as long as the rest is.
        kept = chains.expect(self.rest * chains.remembered(self.rest))
        speed = rest_variance / np.maximum(kept, rest_variance / FASTEST + TINY) - 1

        # 1 / (a + b) is the integral of exp(-a t) exp(-b t), so that a sum over all other parts
        # takes time in proportion to their number, not to its square.
        self.repair = repair = repair / repair.min()
        quick = repair * np.maximum(speed, 1)
        first_log_time = np.log(FIRST_TIME / (FASTEST * repair.max()))
        time = np.exp(np.arange(first_log_time, LAST_LOG_TIME, STEP))
        self._slow = np.sqrt(STEP * time) * np.exp(-np.outer(repair, time))
        self._fast = np.sqrt(STEP * time) * np.exp(-np.outer(quick, time))

        gain = np.maximum(moved, 0) / running
        self.fast = -1 / (1 + _others(self._fast, self._slow, gain * repair))
        damping = 1 + _others(self._slow, self._slow, gain * repair)
        noise = _others(self._slow, self._fast, self.fast * rest_variance / running)
        self.slow = self._solve(gain, damping / repair, -self.slope / repair - noise)

    def _solve(self, gain: Floats, diagonal: Floats, right: Floats) -> Floats:
        """p from diagonal_l p_l + sum over m != l of gain_m p_m / (mu_l + mu_m) = right_l.

        Conjugate gradients apply, in the inner product weighted by the gains.
        """
        answer = np.zeros_like(right)
        residual = right
        direction = residual / diagonal
        size = first = float(gain @ (residual * direction))
        for _ in range(MAX_ITERATIONS):
            if size <= SQUARED_TOLERANCE * first:
                break
            image = diagonal * direction + _others(self._slow, self._slow, gain * direction)
            length = size / float(gain @ (direction * image))
            answer = answer + length * direction
            residual = residual - length * image
            size, before = float(gain @ (residual**2 / diagonal)), size
            direction = residual / diagonal + size / before * direction
        # Parts of no weight in that product still have their own equation to meet.
        return answer + residual / diagonal

    def combine(self, linear: Floats, rest: Floats) -> Floats:
        """The two modes in each state, with these coefficients for each part."""
        return self.chains.spread(linear) * self.linear + self.chains.spread(rest) * self.rest

    def within(self, hazard: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """How the correlation changes the chance that no part stops more than d systems.

        Returns the relative change for each d. Then three arrays `[l, d]` for the parts other
        than l: their change, and what each unit of l's first and second mode adds to it.
        """
        below = np.maximum(np.exp(-hazard), LEAST_CHANCE)
        linear = -_above(self.chains, self.linear, hazard) / below
        rest = -_above(self.chains, self.rest, hazard) / below
        slow = self.slow[:, None] / self.running
        fast = self.fast[:, None] / self.running
        pull = self.repair[:, None] * linear
        per_linear = slow * _others(self._slow, self._slow, pull)
        per_rest = fast * _others(self._fast, self._slow, pull)
        joint = (per_linear * linear + per_rest * rest).sum(axis=0)
        felt = _others(self._slow, self._slow, slow * linear)
        felt += _others(self._slow, self._fast, fast * rest)
        per_linear += self.repair[:, None] * felt
        return joint, joint - per_linear * linear - per_rest * rest, per_linear, per_rest


def _above(chains: Marginals, mode: Floats, hazard: Floats) -> Floats:
    """`[l, d]`: the mean of mode x (the part stops more than d systems). A mode has mean 0."""
    each = chains.by_level(mode)
    return np.where(hazard < 1, sums_above(each), -np.cumsum(each, axis=1))


def _others(own: Floats, theirs: Floats, values: Floats) -> Floats:
    """For each l, the sum over m != l of values[m] / (l's rate in `own` + m's in `theirs`)."""
    itself = np.einsum("lt,lt->l", own, theirs)
    return own @ (theirs.T @ values) - (values.T * itself).T

"""Reorder-point policies, as one-for-one measures averaged over the inventory position.

With stock S and order quantity Q, the position just after ordering is S - j for j below Q, with a
chance in proportion to m(j). Under fixed lots m is 1. Under min-max it is the renewal density

    m(0) = 1,    m(j) = sum over d of P(an occasion's demand is d) m(j - d).

An *occasion* is a demand, or with periodic review, a review period with any. A review period R
makes the lead time uniform from L to L + R.
"""

from functools import cache, partial
from typing import Any, get_args

import numpy as np

from optim.core.arrays import Floats, Ints, offsets_of, ranges
from optim.errors import InputError
from optim.kinds.pipeline.ordering.growing import GrowingCurves
from optim.probability.counts import UNDERFLOW, Counts, sums_above
from optim.stocking.demand import Curve, Demand
from optim.stocking.policy import Policy
from optim.stocking.resupply import Resupply

WEIGHT, SHARE, DEPTH, FREQUENCY = range(4)
CELLS_AT_ONCE = 100_000
# An average over more cells than this is worth a call of its own.
LONG = 400
# Past this many positions and stocks, running sums are quicker than a convolution.
WIDE = 64
MAX_PRODUCTS = 1e12
# The functions of a quantity never level off.
NO_END = 2**40


class Positions:
    """The one-for-one `curves` of each part, and `lots`, which have for each Q - 1:

    m(Q - 1); 1 / the sum of m up to there; the mean of j; and the orders in a unit of time.
    """

    def __init__(self, demand: Demand, resupply: Resupply, policy: Policy) -> None:
        self.demand = demand.reordered(policy.review)
        self.resupply = resupply
        self.policy = policy
        self.review = Resupply(policy.review, np.nan_to_num(demand.rate) * policy.review)
        self.longest = self.demand.during(self._into_review(1.0))
        far = self.longest.end(UNDERFLOW)
        self.curves = {
            name: GrowingCurves(partial(self._curve, name), far) for name in get_args(Curve)
        }
        self.lots = GrowingCurves(self._lots, np.full(len(far), NO_END), 4)
        self._batched = demand.batched | (self.review.pipeline > 0)
        self.uniform = ~(self._batched & policy.min_max)
        self.mean = resupply.pipeline + self.review.pipeline / 2

    def _into_review(self, share: float) -> Resupply:
        """The lead time and a share of the review period."""
        time = self.resupply.time + share * self.review.time
        return Resupply(time, self.resupply.pipeline + share * self.review.pipeline)

    def _plain(self, name: Curve, part: Ints, n: int, share: float) -> Floats:
        return self.demand.curve(name, self._into_review(share), part, n)

    def _curve(self, name: Curve, part: Ints, n: int) -> Floats:
        if self.policy.emergency:
            index, stock = np.divmod(np.arange(len(part) * n), n)
            return Counts(self.resupply.pipeline[part]).lost(index, stock).reshape(1, -1, n)
        values = np.zeros((len(part), n))
        periodic = self.review.pipeline[part] > 0
        if not periodic.all():
            values[~periodic] = self._plain(name, part[~periodic], n, 0.0)
        if name == "unfilled" and len(some := part[periodic]):
            first, last = (self._plain("backorders", some, n, end) for end in (0.0, 1.0))
            values[periodic] = np.clip((last - first) / self.review.pipeline[some, None], 0, 1)
            return values[None]
        points = self.demand.points_in_review(self.resupply, self.review, part) * periodic
        for count in np.unique(points[periodic]).tolist():
            at = points == count
            for moment, weight in _gauss_legendre(count):
                values[at] += weight * self._plain(name, part[at], n, moment)
        return values[None]

    def _lots(self, part: Ints, n: int) -> Floats:
        above = np.zeros((len(part), n))
        batched = self._batched[part]
        above[:, 0] = 1
        weight = np.ones((len(part), n))
        size = np.ones(len(part))
        if len(some := part[batched]):
            tail = self.demand.of_requests("exceeds", self.review, some, n)
            mean = self.demand.of_requests("backorders", self.review, some, 1)
            above[batched] = tail / tail[:, :1]
            size[batched] = mean[:, 0] / tail[:, 0]
        if (uneven := ~self.uniform[part]).any():
            weight[uneven] = _renewals(np.maximum(-np.diff(above[uneven], prepend=1), 0))
        total = weight.cumsum(axis=1)
        # An occasion of size D brings on a fixed order with chance min(D, Q) / Q.
        ordering = np.where(uneven[:, None], 1, above.cumsum(axis=1)) / total
        orders = ordering * (self.demand.rate[part] / size)[:, None]
        return np.array([weight, 1 / total, (weight * np.arange(n)).cumsum(axis=1) / total, orders])

    def at(self, name: Curve, part: Any, position: Ints) -> Floats:
        if position.min(initial=0) >= 0:
            return self.curves[name].at(part, position)
        values = self.curves[name].at(part, np.maximum(position, 0))
        return np.where(position < 0, values - position if name == "backorders" else 1, values)

    def average(self, name: Curve, part: Ints, stock: Ints, quantity: Ints) -> Floats:
        """A curve's mean under each policy. It is quickest if one quantity's stocks are in turn."""
        follows = (np.diff(part) == 0) & (np.diff(stock) == 1) & (np.diff(quantity) == 0)
        ends = np.append(np.flatnonzero(~follows) + 1, len(part))
        length = np.diff(ends, prepend=0)
        wide = quantity[ends - 1]
        self.curves[name].reach(part[ends - 1], stock[ends - 1])
        self.lots.reach(part[ends - 1], wide - 1)
        if (length * wide.astype(float)) @ ~self.uniform[part[ends - 1]] > MAX_PRODUCTS:
            raise InputError('min-max is too slow for so many units; use larger ones, or "fixed"')
        means = np.empty(len(part))
        long = length * wide > LONG
        for end, count in zip(ends[long].tolist(), length[long].tolist(), strict=True):
            own = int(part[end - 1])
            top = int(stock[end - 1])
            size = int(quantity[end - 1])
            means[end - count : end] = self._along(name, own, top, count, size)
        rest = np.flatnonzero(np.repeat(~long, length))
        for some in np.array_split(rest, 1 + quantity[rest].sum() // CELLS_AT_ONCE):
            lot = quantity[some]
            below = ranges(0 * lot, lot)
            owner = part[some].repeat(lot)
            values = self.at(name, owner, stock[some].repeat(lot) - below)
            values *= self.lots.at(owner, below, WEIGHT) if self.policy.min_max else 1
            sums = np.add.reduceat(values, offsets_of(lot)[:-1])
            means[some] = sums * self.lots.at(part[some], lot - 1, SHARE)
        return means

    def _along(self, name: Curve, part: int, top: int, count: int, quantity: int) -> Floats:
        """The means at the `count` stocks up to `top`."""
        curve = self.curves[name]
        first = top + 2 - count - quantity
        if first >= 0 and top <= curve.far[part]:
            values = curve.values[0, curve.start[part] :][first : top + 1]
        else:
            values = self.at(name, part, np.arange(first, top + 1))
        if self.uniform[part] and min(quantity, count) > WIDE:
            above = sums_above(np.append(0, values).astype(np.longdouble))
            return ((above[:count] - above[quantity:]) / quantity).astype(float)
        lots = self.lots.values[:, self.lots.start[part] :]
        return np.convolve(values, lots[WEIGHT, :quantity], "valid") * lots[SHARE, quantity - 1]


@cache
def _gauss_legendre(count: int) -> list[tuple[float, float]]:
    """Points from 0 to 1, with their weights."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return list(zip(((points + 1) / 2).tolist(), (weights / 2).tolist(), strict=True))


def _renewals(sizes: Floats) -> Floats:
    """m from `sizes[part, d]`, doubling its length by Newton's method for 1 / (1 - series)."""
    density = np.ones((len(sizes), 1))
    while (n := density.shape[1]) < sizes.shape[1]:
        known = np.fft.rfft(density, 2 * n)
        crossing = np.fft.irfft(np.fft.rfft(sizes[:, : 2 * n]) * known)[:, n:]
        further = np.fft.irfft(np.fft.rfft(crossing, 2 * n) * known)[:, :n]
        density = np.hstack((density, np.maximum(further, 0)))
    return density

"""Reorder-point policies, as one-for-one measures averaged over the inventory position.

With stock S and order quantity Q, the position just after ordering is S - j for j below Q, with a
chance in proportion to m(j). Under fixed lots m is 1. Under min-max it is the renewal density

    m(0) = 1,    m(j) = sum over d of P(an occasion's demand is d) m(j - d).

An *occasion* is a demand, or with periodic review, a review period with any. A review period R
makes the lead time uniform from L to L + R.
"""

from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from optim.core.arrays import Floats, Ints, offsets_of, ranges
from optim.errors import InputError
from optim.kinds.pipeline.inputs import PipelineInputs
from optim.kinds.pipeline.ordering.curves import Curves
from optim.probability.counts import UNDERFLOW, Counts, sums_above

if TYPE_CHECKING:
    from optim.demand.predictive import LeadTimeDemand

WEIGHT, SHARE, DEPTH, FREQUENCY = range(4)
CELLS_AT_ONCE = 100_000
# An average over more cells than this is worth a call of its own.
LONG = 400
MAX_PRODUCTS = 1e12
# So little demand, or so short a time, that there is one occasion at most.
TINY = 1e-14


class Positions:
    """The one-for-one `curves` of each part, and `lots`, which have for each Q - 1:

    m(Q - 1); 1 / the sum of m up to there; the mean of j; and the orders in a unit of time.
    """

    def __init__(self, inputs: PipelineInputs, counts: "Counts | LeadTimeDemand") -> None:
        assert inputs.ordering is not None
        self.inputs = inputs
        self.ordering = inputs.ordering
        self._per_review = np.nan_to_num(inputs.demand_rate) * self.ordering.review
        self._forecasts = {} if isinstance(counts, Counts) else {(1, 0.0): counts.unstepped()}
        self._compounds: Any = None
        self.longest = self._over(np.arange(len(inputs.pipeline)), 1, 1.0)[0]
        far = self.longest.end(UNDERFLOW)
        names = "backorders", "unfilled", "exceeds"
        self.curves = {name: Curves(partial(self._curve, name), far) for name in names}
        self.lots = Curves(self._lots, np.full(len(far), 2**40), 4)
        self._batched = (inputs.variance_to_mean > 1) | (self._per_review > 0)
        self._batched |= bool(self._forecasts)
        self.uniform = ~(self._batched & self.ordering.min_max)
        self.mean = inputs.pipeline + self._per_review / 2

    def _over(self, part: Ints, leads: int, reviews: float) -> tuple[Any, Ints]:
        """The demand over so many lead times and review periods, and the parts' places in it."""
        inputs = self.inputs
        review = self.ordering.review
        if inputs.predictive is None:
            mean = (leads * inputs.pipeline + reviews * self._per_review)[part]
            mean = mean if leads else np.where(mean > 0, mean, TINY)
            ratio = inputs.variance_to_mean[part]
            shape = inputs.shape[part]
            ratio = np.where(review[part] > 0, np.maximum(ratio, 1), ratio)
            mixed = np.isfinite(shape) & (ratio == 1)
            return Counts(mean, ratio + mean / shape, mixed), np.arange(len(part))
        key = leads, reviews if review.any() else 0.0
        if key not in self._forecasts:
            from optim.demand.predictive import Compounds, LeadTimeDemand

            time = np.round((leads * inputs.lead_time + reviews * review) * inputs.frequency, 9)
            if self._compounds is None:  # the longest time is asked for first
                self._compounds = Compounds(inputs.predictive.sizes, float(time.max()))
            time = time if leads else np.where(time > 0, time, TINY)
            demand = LeadTimeDemand(inputs.predictive, time, self._compounds)
            self._forecasts[key] = demand.unstepped()
        return self._forecasts[key], part

    def _plain(self, name: str, part: Ints, n: int, leads: int, reviews: float) -> Floats:
        counts, index = self._over(part, leads, reviews)
        if not isinstance(counts, Counts):
            return getattr(counts, name)(index[:, None], np.arange(n))
        stock = np.tile(np.arange(n), len(index))
        return getattr(counts, name)(index.repeat(n), stock).reshape(-1, n)

    def _curve(self, name: str, part: Ints, n: int) -> Floats:
        if self.ordering.emergency:
            return self._plain("lost", part, n, 1, 0.0)[None]
        values = np.zeros((len(part), n))
        periodic = self._per_review[part] > 0
        if not periodic.all():
            values[~periodic] = self._plain(name, part[~periodic], n, 1, 0.0)
        if name == "unfilled" and len(some := part[periodic]):
            first, last = (self._plain("backorders", some, n, 1, end) for end in (0.0, 1.0))
            values[periodic] = np.clip((last - first) / self._per_review[some, None], 0, 1)
            return values[None]
        points = self._points(part) * periodic
        for count in np.unique(points[periodic]).tolist():
            at = points == count
            for moment, weight in _gauss_legendre(count):
                values[at] += weight * self._plain(name, part[at], n, 1, moment)
        return values[None]

    def _points(self, part: Ints) -> Ints:
        """More, as a review period's demand spans more deviations of the lead time's."""
        if self._forecasts:
            return np.full(len(part), 6)
        demand = self._per_review[part]
        ratio = np.maximum(self.inputs.variance_to_mean[part], 1)
        spans = demand / np.sqrt(ratio * (demand + self.inputs.pipeline[part]) + TINY)
        return 2 ** np.ceil(np.log2(np.minimum(6 + 4 * spans, 128))).astype(np.int64)

    def _lots(self, part: Ints, n: int) -> Floats:
        above = np.zeros((len(part), n))
        batched = self._batched[part]
        above[:, 0] = 1
        weight = np.ones((len(part), n))
        size = np.ones(len(part))
        if len(some := part[batched]):
            tail = self._plain("exceeds", some, n, 0, 1.0)
            above[batched] = tail / tail[:, :1]
            size[batched] = self._plain("backorders", some, 1, 0, 1.0)[:, 0] / tail[:, 0]
        if (uneven := ~self.uniform[part]).any():
            weight[uneven] = _renewals(np.maximum(-np.diff(above[uneven], prepend=1), 0))
        total = weight.cumsum(axis=1)
        # An occasion of size D brings on a fixed order with chance min(D, Q) / Q.
        ordering = np.where(uneven[:, None], 1, above.cumsum(axis=1)) / total
        orders = ordering * (self.inputs.demand_rate[part] / size)[:, None]
        return np.array([weight, 1 / total, (weight * np.arange(n)).cumsum(axis=1) / total, orders])

    def at(self, name: str, part: Any, position: Ints) -> Floats:
        if position.min(initial=0) >= 0:
            return self.curves[name].at(part, position)
        values = self.curves[name].at(part, np.maximum(position, 0))
        return np.where(position < 0, values - position if name == "backorders" else 1, values)

    def average(self, name: str, part: Ints, stock: Ints, quantity: Ints) -> Floats:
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
            values *= self.lots.at(owner, below, WEIGHT) if self.ordering.min_max else 1
            sums = np.add.reduceat(values, offsets_of(lot)[:-1])
            means[some] = sums * self.lots.at(part[some], lot - 1, SHARE)
        return means

    def _along(self, name: str, part: int, top: int, count: int, quantity: int) -> Floats:
        """The means at the `count` stocks up to `top`."""
        curve = self.curves[name]
        first = top + 2 - count - quantity
        if first >= 0 and top <= curve.far[part]:
            values = curve.values[0, curve.start[part] :][first : top + 1]
        else:
            values = self.at(name, part, np.arange(first, top + 1))
        if self.uniform[part] and min(quantity, count) > 64:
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

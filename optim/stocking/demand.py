"""Demand at stock points, however it is known; and demand at a rate.

At a rate, demand is Poisson, or comes in batches of logarithmic size. A rate that is estimated from
failures has a gamma distribution. Either makes the count in any time negative binomial.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, Self

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.run_context import RunContext
from optim.probability.counts import NEGLIGIBLE, Counts
from optim.stocking.columns import MAX_RATIO
from optim.stocking.points import Points
from optim.stocking.resupply import Resupply

if TYPE_CHECKING:
    from optim.stocking.forecast import ForecastDemand

# What a stock s leaves short of a count X: E[(X - s)+], the share of units not filled, P(X > s).
Curve = Literal["backorders", "unfilled", "exceeds"]
# So little demand, or so short a time, that there is one request at most.
INSTANT = 1e-14
# A table first ends at a tail of exp(-LEAST_TAIL), or for a part that is e^c times cheaper than
# the median, exp(TAIL_OF_MEDIAN - TAIL_OF_CHEAPNESS x c). Each depth doubles that.
LEAST_TAIL = 10
TAIL_OF_CHEAPNESS = 12
TAIL_OF_MEDIAN = 8
MOST_DOUBLINGS = 10
# A binomial's last value is listed if it is within twice a table's end and this many units.
NEAR_THE_END = 200
# Gauss's rule over a review period takes so many points, and more for each deviation that the
# period's demand spans.
LEAST_POINTS = 6
POINTS_PER_DEVIATION = 4
MOST_POINTS = 128


class Shortfalls(Protocol):
    """What stocks leave short of the demand in some time: each `Curve` of `index[i]`."""

    def end(self, depth: Floats | float) -> Ints:
        """Stocks that run out with a chance of exp(-depth) at most."""

    def backorders(self, index: Ints, stock: Ints, run: RunContext | None = None) -> Floats: ...

    def unfilled(self, index: Ints, stock: Ints, run: RunContext | None = None) -> Floats: ...

    def exceeds(self, index: Ints, stock: Ints, run: RunContext | None = None) -> Floats: ...


def short_by(
    curve: Curve, counts: Shortfalls, index: Ints, stock: Ints, run: RunContext | None = None
) -> Floats:
    curves = {
        "backorders": counts.backorders,
        "unfilled": counts.unfilled,
        "exceeds": counts.exceeds,
    }
    return curves[curve](index, stock, run)


@dataclass(frozen=True)
class Demand(ABC):
    """For each point: the mean `rate`, NaN where it is not known; the `ratio` of variance to mean
    that batches give; and the `shape` of the rate's gamma distribution, infinite if it is known.
    """

    rate: Floats
    ratio: Floats
    shape: Floats

    @abstractmethod
    def during(self, resupply: Resupply) -> Shortfalls:
        """Every point's demand in resupply."""

    @abstractmethod
    def curve(self, name: Curve, resupply: Resupply, rows: Ints, stocks: int) -> Floats:
        """`[row, stock]`, for some points at the first few stocks."""

    @abstractmethod
    def of_requests(self, name: Curve, review: Resupply, rows: Ints, stocks: int) -> Floats:
        """The same for the demand in a `review` period, or where that is 0, in an instant."""

    @abstractmethod
    def orders(self, rows: Ints, share: Floats, quantity: Ints) -> Floats:
        """How often a point orders lots of `quantity`, if it is asked for each unit of a row's
        demand with the chance `share`. A request for D units does with chance min(D, Q) / Q."""

    @abstractmethod
    def reordered(self, review: Floats) -> Self:
        """The same demand, for averages over inventory positions and over these review periods."""

    @abstractmethod
    def ends(self, counts: Shortfalls, cheapness: Floats, depth: Ints) -> Ints:
        """Where one-for-one tables of these `counts` end. Cheap parts are stocked deepest."""

    def check_time(self, points: Points, time: Floats, column: str) -> None:  # noqa: B027
        """Refuse the points whose demand cannot be had over so long a time."""

    def points_in_review(self, resupply: Resupply, review: Resupply, rows: Ints) -> Ints:
        """How many moments of a review period its mean shortage must be taken over."""
        return np.full(len(rows), LEAST_POINTS)

    @property
    def batched(self) -> Bools:
        """Where a request may be for several units."""
        return self.ratio > 1

    @property
    def poisson(self) -> Bools:
        """Where demands come singly, at a rate that is known."""
        return ~self.batched & (self.ratio == 1) & np.isinf(self.shape)

    @property
    def binomial(self) -> bool:
        """Whether any count is fitted to a variance below its mean."""
        return bool(((self.ratio < 1) & (self.rate != 0)).any())

    @property
    def forecast(self) -> "ForecastDemand | None":
        """For a simulation, which draws periods from a forecast, and else batches at a rate."""
        return None

    def steps(self, counts: Shortfalls) -> Ints | None:
        """The only stocks at which one-for-one service changes, if it does not at every one."""
        return None

    # What a result says of it.
    evaluator = "pipeline"
    assumptions: ClassVar[tuple[str, ...]] = ()

    @property
    def exact(self) -> bool:
        """Whether its counts are the true ones, and not a fit or a forecast."""
        return False

    @property
    def details(self) -> Mapping[str, Any]:
        return {}


@dataclass(frozen=True)
class RateDemand(Demand):
    @property
    def exact(self) -> bool:
        return not self.binomial and bool(np.isinf(self.shape).all())

    def during(self, resupply: Resupply) -> Counts:
        return self._counts(resupply.pipeline, slice(None))

    def _counts(self, mean: Floats, rows: Ints | slice) -> Counts:
        """An uncertain rate adds to the variance. Beside batches it is counted as more of them."""
        ratio = self.ratio[rows]
        shape = self.shape[rows]
        mixed = np.isfinite(shape) & (ratio == 1)
        return Counts(mean, ratio + mean / shape, mixed)

    def curve(self, name: Curve, resupply: Resupply, rows: Ints, stocks: int) -> Floats:
        counts = self._counts(resupply.pipeline[rows], rows)
        index, stock = np.divmod(np.arange(len(rows) * stocks), stocks)
        return short_by(name, counts, index, stock).reshape(-1, stocks)

    def of_requests(self, name: Curve, review: Resupply, rows: Ints, stocks: int) -> Floats:
        mean = np.where(review.pipeline > 0, review.pipeline, INSTANT)
        return self.curve(name, Resupply(review.time, mean), rows, stocks)

    def orders(self, rows: Ints, share: Floats, quantity: Ints) -> Floats:
        """A share of a logarithmic batch is such a batch again."""
        ratio = 1 + (self.ratio[rows] - 1) * share
        within_lot = np.ones(len(rows))
        lumpy = ratio > 1
        within_lot[lumpy] = np.log(ratio[lumpy]) / (ratio[lumpy] - 1)  # 1 / the mean size
        if len(in_lots := np.flatnonzero(lumpy & (quantity > 1))):
            request = Counts(np.full(len(in_lots), INSTANT), ratio[in_lots])
            beyond = request.backorders(np.arange(len(in_lots)), quantity[in_lots])
            within_lot[in_lots] = 1 - beyond / INSTANT
        return self.rate[rows] * share * within_lot / quantity

    def reordered(self, review: Floats) -> Self:
        """A binomial has no demand over a further time, so under review it is Poisson."""
        return replace(self, ratio=np.where(review > 0, np.maximum(self.ratio, 1), self.ratio))

    def ends(self, counts: Shortfalls, cheapness: Floats, depth: Ints) -> Ints:
        assert isinstance(counts, Counts)
        tail = np.clip(TAIL_OF_CHEAPNESS * cheapness - TAIL_OF_MEDIAN, LEAST_TAIL, NEGLIGIBLE)
        ends = counts.end(tail * 2.0 ** np.minimum(depth, MOST_DOUBLINGS))
        # Listing a binomial's last value lets a goal ask for no shortage at all.
        if (binomial := counts.ratio < 1).any():
            last = counts.end(np.inf)
            ends = np.where(binomial & (last <= 2 * ends + NEAR_THE_END), last, ends)
        return ends

    def points_in_review(self, resupply: Resupply, review: Resupply, rows: Ints) -> Ints:
        demand = review.pipeline[rows]
        variance = np.maximum(self.ratio[rows], 1) * (demand + resupply.pipeline[rows])
        wanted = LEAST_POINTS + POINTS_PER_DEVIATION * demand / np.sqrt(variance + INSTANT)
        return 2 ** np.ceil(np.log2(np.minimum(wanted, MOST_POINTS))).astype(np.int64)


def read_demand(points: Points, rate: Floats, ratio: Floats, shape: Floats) -> RateDemand:
    """From what a kind has made of its own columns. `ratio` is NaN where none is given."""
    out = points.diagnostics
    ratio = np.where(np.isnan(ratio), 1, ratio)
    if points.pooled:
        ratio = np.ones_like(ratio)
        if points.header("variance_to_mean"):
            remedy = 'for it, set forecast = "mean"'
            out.warn(f"variance_to_mean is not used by a pooled forecast; {remedy}")
    message = f"the variance is over {MAX_RATIO:,.0f} times the mean; count in larger units"
    points.refuse(ratio > MAX_RATIO, ("variance_to_mean", "demand_sd"), message)
    if not points.conventions.fits_binomial and (steady := ratio < 1).any():
        who = points.some(steady)
        out.warn(f"at {who} the variance of demand is below its mean, and is raised to it")
        ratio = np.maximum(ratio, 1)
    return RateDemand(rate, ratio, shape)

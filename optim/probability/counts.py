"""Poisson, negative binomial and binomial counts, with tails accurate relative to their size.

With mean m and variance-to-mean ratio v, all three obey Panjer's (a, b, 0) recursion

    P(x + 1) / P(x) = (m + x (v - 1)) / (v (x + 1)).

Probabilities are multiplied outward from the mode and summed from the far tail inward, so
nothing overflows and no tail is found by subtraction. A Chernoff bound says where a tail may end.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, bisected, like_widths, offsets_of, ranges
from optim.core.run_context import RunContext
from optim.core.tables import check_size, log_loss

# Tail depths, as -log(probability): what a double cannot see beside 1, and where it underflows.
NEGLIGIBLE = 42.0
UNDERFLOW = 750.0
MAX_MEAN = 1e7
# About this many probabilities are worked out at once.
BLOCK_CELLS = 100_000
# A binomial's trials may pass a whole number by this share, and not be rounded up.
TRIALS_ROUNDING = 1e-14
# The ratio, the ratio less 1 in a Chernoff bound, and the mean are divisors, so stay above 0.
LEAST_RATIO = 1e-100
LEAST_DISPERSION = 1e-12
LEAST_MEAN = 1e-250
# Keeps any other divisor, or argument of a logarithm, above 0.
TINY = 1e-300
# Below this P(X <= s) is about to underflow, and Erlang's formula is taken in logarithms.
NEAR_UNDERFLOW = 1e-280
# The steps towards a tail's end. Each gives a valid end, so few are needed.
NEWTON_STEPS = 4
# A tail ends here at the latest, so that its end fits an integer.
MAX_END = 1e15
# A search for a least stock starts this much deeper in the tail than what is allowed.
GUESS_DEPTH = 2


def fitted_ratio(mean: Floats, ratio: Floats) -> Floats:
    """The ratio in use: below 1, that of the binomial with its trials rounded up."""
    below = (ratio < 1) & (mean > 0)
    trials = np.ceil(
        np.where(below, mean, 1) / np.where(below, 1 - ratio, 1) * (1 - TRIALS_ROUNDING)
    )
    return np.where(below, np.maximum(1 - mean / trials, LEAST_RATIO), np.maximum(ratio, 1))


def _chernoff(mean: Floats, ratio: Floats, x: Floats) -> tuple[Floats, Floats]:
    """I(x) and its slope, where P(X >= x) <= exp(-I(x)) for x above the mean."""
    extra = np.maximum(ratio - 1, LEAST_DISPERSION)  # a binomial's tail is below the Poisson's
    growth = np.log1p(extra * (x / mean - 1) / (1 + extra))
    slope = np.log(x / mean) - growth
    return x * slope - mean / extra * growth, slope


def tail_end(mean: Floats, ratio: Floats, depth: Floats | float) -> Ints:
    """A count that is reached with probability at most exp(-depth)."""
    safe = np.maximum(mean, LEAST_MEAN)
    spread = np.maximum(ratio, 1)
    x = safe + np.sqrt(2 * depth * safe * spread) + depth * spread
    for _ in range(NEWTON_STEPS):  # I is convex, so Newton's steps end on the safe side
        rate, slope = _chernoff(safe, ratio, x)
        x = np.maximum(x - (rate - depth) / slope, safe + 1)
    trials = np.rint(mean / np.where(ratio < 1, 1 - ratio, 1))
    x = np.where(ratio < 1, np.minimum(x, trials + 1), x)
    return np.where(mean > 0, np.ceil(np.minimum(x, MAX_END)), 0).astype(np.int64)


def stock_end(mean: Floats, ratio: Floats | float, tail: Floats | float) -> Ints:
    """Stocks that leave a demand unfilled with probability at most exp(-`tail`).

    Even an empty pipeline needs one unit for that, as a bare shelf fills nothing.
    """
    return np.maximum(tail_end(mean, ratio * np.ones_like(mean), tail), 1)


def probabilities(mean: Floats, ratio: Floats, width: int) -> Floats:
    """`[i, x]`: P(X = x) for x below `width`, which must cover the mass. `ratio` is fitted."""
    x = np.arange(width - 1.0)
    m = mean[:, None]
    v = ratio[:, None]
    top = m + x * (v - 1)
    if (ratio < 1).any():  # written through the trials, so that it is exactly 0 at the last
        chance = np.where(v < 1, 1 - v, 1)
        top = np.where(v < 1, np.maximum(np.rint(m / chance) - x, 0) * chance, top)
    step = top / (v * (x + 1))
    weight = np.ones((len(mean), width))
    np.cumprod(np.minimum(step, 1), axis=1, out=weight[:, 1:])
    rising = int(min(width - 1, mean.max() + 2))
    if rising:
        below = 1 / np.maximum(step[:, rising - 1 :: -1], 1)
        weight[:, :rising] *= np.cumprod(below, axis=1)[:, ::-1]
    weight /= weight.sum(axis=1, keepdims=True)
    return weight


def tail_sums(values: Floats) -> Floats:
    """Along the last axis, the sum from each position to the end."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def with_lots(probability: Floats, lot: Ints) -> Floats:
    """P(X = x) in rows, changed in place to that of X plus a uniform count below each `lot`."""
    if (ours := lot > 1).any():
        beyond = np.pad(tail_sums(probability[ours]), ((0, 0), (0, 1)))
        size = lot[ours, None]
        first = np.maximum(np.arange(probability.shape[1]) - size + 1, 0)
        probability[ours] = (np.take_along_axis(beyond, first, axis=1) - beyond[:, 1:]) / size
    return probability


def sums_above(values: Floats) -> Floats:
    """The same, but from the next position on: P(X > x) from P(X = x)."""
    above = np.zeros_like(values)
    above[..., :-1] = tail_sums(values[..., 1:])
    return above


def excess(probability: Floats) -> Floats:
    """E[(X - s)+] for each s, from P(X = x) along the last axis."""
    result = np.zeros_like(probability)
    result[..., :-1] = tail_sums(tail_sums(probability[..., 1:]))
    return result


def _unfilled(mean: Floats, ratio: Floats, probability: Floats) -> Floats:
    """The share of demanded units not met from stock s, for each s.

    For single demands that is P(X >= s). With batches D it is
    (E[(X + D - s)+] - E[(X - s)+]) / E[D], which is the derivative of the backorders with respect
    to the mean at a fixed ratio. So it is `excess` of dP(x)/dm, and needs no convolution.
    """
    unfilled = np.minimum(tail_sums(probability), 1)
    unfilled[:, 0] = 1
    batch = (ratio > 1) & (mean > 0)
    if batch.any():
        p = probability[batch]
        m = mean[batch, None]
        x = np.arange(p.shape[1])
        score = np.zeros_like(p)
        np.cumsum(1 / (m + x[:-1] * (ratio[batch, None] - 1)), axis=1, out=score[:, 1:])
        change = p * (score - (p * score).sum(axis=1, keepdims=True))
        # Below the mean the sum from above cancels, and the one from below does not.
        from_below = 1 + excess(change[:, ::-1])[:, ::-1]
        unfilled[batch] = np.clip(np.where(x <= m, from_below, excess(change)), 0, 1)
    unfilled[mean == 0] = 0
    return unfilled


def _unfilled_singly(mean: Floats, ratio: Floats, probability: Floats) -> Floats:
    """The same for single demands at an uncertain rate, whose high values weigh more.

    A demand then finds x others in resupply with chance (x + 1) P(x + 1) / mean.
    """
    weighted = sums_above(probability * np.arange(probability.shape[1]))
    return weighted / np.where(weighted[:, :1] > 0, weighted[:, :1], 1)


def _backorders(mean: Floats, ratio: Floats, probability: Floats) -> Floats:
    backorders = excess(probability)
    # Far below the mean, mean - s + E[(s - X)+] is exact where the long sum above is noisy, and
    # noise would make a straight stretch look bumpy to the optimisers.
    s = np.arange(int(mean.max()) + 1)
    below = (mean[:, None] - s) + excess(probability[:, s[::-1]])[:, ::-1]
    np.copyto(backorders[:, : len(s)], below, where=s <= mean[:, None])
    return backorders


def _shortage_loss(mean: Floats, ratio: Floats, probability: Floats) -> Floats:
    return log_loss(np.cumsum(probability, axis=1), sums_above(probability))


def _lost(mean: Floats, ratio: Floats, probability: Floats) -> Floats:
    """Erlang's loss formula, P(X = s) / P(X <= s). Where both underflow, logarithms serve."""
    below = np.cumsum(probability, axis=1)
    lost = probability / np.maximum(below, TINY)
    if (tiny := below < NEAR_UNDERFLOW).any():
        s = np.arange(1, tiny.sum(axis=1).max())
        logs = np.log(np.maximum(mean[:, None], TINY) / s).cumsum(axis=1)
        logs = np.pad(logs, ((0, 0), (1, 0)))
        far = np.exp(logs - np.logaddexp.accumulate(logs, axis=1))
        np.copyto(lost[:, : len(s) + 1], far, where=tiny[:, : len(s) + 1])
    return lost * (mean > 0)[:, None]


_Curves = Callable[[Floats, Floats, Floats], Floats]


@dataclass
class _Ragged:
    offsets: Ints
    values: Floats


class Counts:
    """Many independent counts X, and what a stock s of each leaves short. Results are kept.

    A ratio above 1 comes from batches, or where `mixed` from a rate with a gamma distribution.
    """

    def __init__(
        self, mean: Floats, ratio: Floats | None = None, mixed: Bools | None = None
    ) -> None:
        self.mean = mean
        self._mixed = mixed
        self.ratio = np.ones_like(mean) if ratio is None else fitted_ratio(mean, ratio)
        self._vanishes = tail_end(mean, self.ratio, UNDERFLOW)
        self._tables: dict[_Curves, _Ragged] = {}

    def end(self, depth: Floats | float) -> Ints:
        """Stocks that run out with probability at most exp(-depth)."""
        return tail_end(self.mean, self.ratio, np.minimum(depth, UNDERFLOW))

    def backorders(self, index: Ints, stock: Ints, run: RunContext | None = None) -> Floats:
        """E[(X - s)+] for count `index[i]` at `stock[i]`."""
        return self._look_up(_backorders, index, stock, run or RunContext())

    def unfilled(self, index: Ints, stock: Ints, run: RunContext | None = None) -> Floats:
        """1 - fill rate. Without batches it is P(X >= s), but 0 for a mean of 0."""
        unfilled = self._look_up(_unfilled, index, stock, run or RunContext())
        if self._mixed is not None and (at := self._mixed[index]).any():
            unfilled[at] = self._look_up(
                _unfilled_singly, index[at], stock[at], run or RunContext()
            )
        return unfilled

    def exceeds(self, index: Ints, stock: Ints, run: RunContext | None = None) -> Floats:
        """P(X > s)."""
        return -np.expm1(-self.shortage_loss(index, stock, run))

    def lost(self, index: Ints, stock: Ints, run: RunContext | None = None) -> Floats:
        """For a Poisson count: the share of demands turned away, if none waits."""
        return self._look_up(_lost, index, stock, run or RunContext())

    def shortage_loss(self, index: Ints, stock: Ints, run: RunContext | None = None) -> Floats:
        """-log P(X <= s)."""
        return self._look_up(_shortage_loss, index, stock, run or RunContext())

    def _look_up(self, curves: _Curves, index: Ints, stock: Ints, run: RunContext) -> Floats:
        wanted = np.zeros(len(self.mean), dtype=np.int64)
        np.maximum.at(wanted, index, stock)
        if (wanted > self._vanishes).any():
            wanted = np.minimum(wanted, self._vanishes)
            stock = np.minimum(stock, self._vanishes[index])
        table = self._tables.get(curves)
        if table is None or (wanted >= np.diff(table.offsets)).any():
            table = self._tables[curves] = self._extend(curves, table, wanted + 1, run)
        return table.values[table.offsets[index] + stock]

    def _extend(
        self, curves: _Curves, old: _Ragged | None, length: Ints, run: RunContext
    ) -> _Ragged:
        """A table at least this long. Values that are there already never change."""
        have = np.zeros_like(length) if old is None else np.diff(old.offsets)
        todo = np.flatnonzero(length > have)
        length = np.maximum(length, have)
        mean = self.mean[todo]
        ratio = self.ratio[todo]
        safe = np.maximum(mean, LEAST_MEAN)
        reached, _ = _chernoff(safe, ratio, np.maximum(length[todo], safe))
        width = tail_end(mean, ratio, np.minimum(reached, UNDERFLOW) + NEGLIGIBLE) + 2
        width = np.maximum(width, length[todo] + 1)
        check_size(max(float(length.sum(dtype=float)), float(width.max())))

        offsets = offsets_of(length)
        values = np.empty(offsets[-1])
        done = 0
        for block in like_widths(width, BLOCK_CELLS):
            run.report("tables", done, len(todo))
            done += len(block)
            p = probabilities(mean[block], ratio[block], int(width[block[-1]]))
            rows = curves(mean[block], ratio[block], p)
            kept = length[todo[block]]
            values[ranges(offsets[todo[block]], kept)] = rows[np.arange(p.shape[1]) < kept[:, None]]
        if old is not None:
            values[ranges(offsets[:-1], have)] = old.values
        return _Ragged(offsets, values)


def least_stock(
    shortfall: Callable[[Ints, Ints], Floats], end: Callable[[float], Ints], allowed: float
) -> Ints:
    """The least stocks at which a falling curve, such as `Counts.unfilled`, is `allowed`."""
    high = end(GUESS_DEPTH - np.log(np.clip(allowed, TINY, 1)))
    index = np.arange(len(high))
    low = np.zeros_like(high)
    while (short := shortfall(index, high) > allowed).any():
        high = np.where(short, 2 * high + 1, high)
    return bisected(lambda stock: shortfall(index, stock) <= allowed, low, high)

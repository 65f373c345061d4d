"""Whole distributions, by binomial thinning and convolution.

First come, first served, each of B backorders is a given customer's with probability f. With Q(z)
the generating function of the rest of that customer's pipeline, and X and s those of the source,

    G(z) = Q(z) [P(X <= s) + sum over x > s of P(X = x) (1 - f + f z)^(x - s)].

Horner's rule works down from the largest x, and passes through the sum for every s on its way. It
only adds and multiplies positive numbers, so far tails keep their digits.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from optim.core.arrays import Floats, Ints, offsets_of, ranges
from optim.kinds.network.evaluators.pipelines import Pipelines
from optim.probability.counts import probabilities, stock_end, tail_sums, with_lots

# Horner's rule goes over a block many times, so it is kept within the processor's cache.
_BLOCK_CELLS = 16_000
_MAX_CORRELATION = 0.97
_EQUALS, _AT_LEAST, _EXCESS = range(3)


class _Store:
    """Distributions, end to end: P(X = x), P(X >= x) and E[(X - x)+], to a last x where all are 0.

    No tail reaches past that of a Poisson count whose mean is its `ceiling`.
    """

    def __init__(self) -> None:
        self.values = np.empty((3, 1024))
        self.used = 0
        self.start = self.end = np.zeros(0, dtype=np.int64)
        self.ceiling = np.zeros(0)

    def at(self, what: int, which: Ints, x: Ints) -> Floats:
        return self.values[what].take(self.start[which] + np.minimum(x, self.end[which]))

    def add(self, blocks: Iterator[tuple[Ints, Floats]], ceiling: Floats, tail: float) -> Ints:
        """Keep blocks of rows and their P(X = x), less their tails. Gives the rows' numbers."""
        start, end = np.empty((2, len(ceiling)), dtype=np.int64)
        for rows, probability in blocks:
            table = np.zeros((3, len(rows), probability.shape[1] + 1))
            table[_EQUALS, :, :-1] = probability
            table[_AT_LEAST] = tail_sums(table[_EQUALS])
            table[_AT_LEAST, :, 0] = 1
            inside = table[_AT_LEAST] > np.exp(-tail)
            table[:_EXCESS] *= inside
            table[_EXCESS, :, :-1] = tail_sums(table[_AT_LEAST, :, 1:])
            last = end[rows] = inside.sum(axis=1)
            kept = np.flatnonzero(np.arange(table.shape[2]) <= last[:, None])
            start[rows] = self.used + offsets_of(last + 1)[:-1]
            self._append(table.reshape(3, -1).take(kept, axis=1))
        first = len(self.start)
        self.start, self.end = np.append(self.start, start), np.append(self.end, end)
        self.ceiling = np.append(self.ceiling, ceiling)
        return np.arange(first, len(self.start))

    def _append(self, values: Floats) -> None:
        used = self.used + values.shape[1]
        if used > self.values.shape[1]:
            old = self.values
            self.values = np.empty((3, 2 * used))
            self.values[:, : self.used] = old[:, : self.used]
        self.values[:, self.used : used] = values
        self.used = used


@dataclass(frozen=True)
class Distributions(Pipelines):
    """A pair (i, s) is (X - s)+ for distribution i of `store`. Equal pairs are worked out once."""

    store: _Store

    @classmethod
    def poisson(cls, mean: Floats, lot: Ints, tail: float) -> Self:
        """Poisson counts, each with the units that wait for its `lot` to fill."""
        keys, which = np.unique(mean + 1j * lot, return_inverse=True)
        means = keys.real
        lots = keys.imag.astype(np.int64)
        store = _Store()
        width = stock_end(means, 1, tail) + lots + 1

        def block(rows: Ints) -> tuple[Ints, Floats]:
            chances = probabilities(means[rows], np.ones(len(rows)), int(width[rows].max()))
            return rows, with_lots(chances, lots[rows])

        numbers = store.add(map(block, _blocks(width, width)), means + lots - 1, tail)
        means = means + (lots - 1) / 2
        # The mean is known without a sum's rounding. The rest is scaled to it, and stays convex.
        excess = store.values[_EXCESS, : store.used]
        stored = np.argsort(store.start)
        scale = means / np.maximum(excess[store.start], 1e-300)
        excess *= np.repeat(scale[stored], store.end[stored] + 1)
        excess[store.start] = means
        return cls(_pairs(numbers[which].reshape(mean.shape)), tail, store)

    def detached(self, tail: float) -> Self:
        which = self.pairs[..., 0].ravel()
        store = _Store()
        x = np.arange(self.store.end[which].max())
        block = np.arange(len(which)), self.store.at(_EQUALS, which[:, None], x)
        numbers = store.add(iter([block]), self.store.ceiling[which], tail)
        pairs = _pairs(numbers.reshape(self.pairs.shape[:-1]), self.pairs[..., 1])
        return type(self)(pairs, tail, store)

    @property
    def mean(self) -> Floats:
        return self.store.at(_EXCESS, self.pairs[..., 0], self.pairs[..., 1])

    @property
    def end(self) -> Ints:
        return self.store.end[self.pairs[..., 0]]

    def short(self, stock: Ints) -> tuple[Self, Floats]:
        """A stock of -1 gives X + 1, which can only be passed on."""
        which = self.pairs[..., 0]
        stock = np.minimum(stock, self.end)
        unfilled = self.store.at(_AT_LEAST, which, np.maximum(stock, 0))
        return replace(self, pairs=_pairs(which, stock)), unfilled

    def short_at_each(self, stocks: Ints, passed_on: bool) -> tuple[Self, Floats]:
        return self[:, :, None].short(stocks)

    def plus(self, share: Floats | float, backorders: Self) -> Self:
        source, stock = np.moveaxis(backorders.pairs, -1, 0)
        arrays = np.broadcast_arrays(self.pairs[..., 0], share, source, stock)
        result = arrays[0].copy()
        # Where nothing can be waiting, the pipeline stays as it is.
        waits = (arrays[1] > 0) & (arrays[3] + 1 < self.store.end[arrays[2]])
        if waits.any():
            own, share, source, stock = (each[waits] for each in arrays)
            result[waits] = _add_shares(self.store, own, share, source, stock, self.tail)
        return replace(self, pairs=_pairs(result))


def _add_shares(
    store: _Store, own: Ints, share: Floats, source: Ints, stock: Ints, tail: float
) -> Ints:
    """Store each `own` + `share` of (`source` - `stock`)+ once, and give their numbers."""
    order = np.lexsort((stock, share, own * len(store.end) + source))
    own = own[order]
    share = share[order]
    source = source[order]
    stock = stock[order]
    first = np.append(True, (np.diff(own) != 0) | (np.diff(source) != 0) | (np.diff(share) != 0))
    new = first | np.append(True, np.diff(stock) != 0)
    owner = np.cumsum(first)[new] - 1
    passes = _Passes(
        store, own[first], share[first], source[first], stock[first], owner, stock[new]
    )
    found = np.empty_like(order)
    found[order] = passes.run(tail)[np.cumsum(new) - 1]
    return found


@dataclass(frozen=True)
class _Passes:
    """Passes of Horner's rule, each down to the `least` stock that is asked of it.

    Answer i is that of pass `owner[i]` at `stock[i]`. Both rise.
    """

    store: _Store
    own: Ints
    share: Floats
    source: Ints
    least: Ints
    owner: Ints
    stock: Ints

    def run(self, tail: float) -> Ints:
        store = self.store
        ceiling = store.ceiling[self.own] + self.share * store.ceiling[self.source]
        steps = store.end[self.source] - 1 - self.least
        width = np.minimum(stock_end(ceiling, 1, tail) + 2, store.end[self.own] + steps)
        blocks = (
            self._block(rows, int(width[rows].max()), int(steps[rows].max()))
            for rows in _blocks(width, steps)
        )
        return store.add(blocks, ceiling[self.owner], tail)

    def _block(self, rows: Ints, width: int, steps: int) -> tuple[Ints, Floats]:
        """The answers of some passes, and their P(X = x)."""
        first, last = (np.searchsorted(self.owner, rows, side) for side in ("left", "right"))
        answers = ranges(first, last - first)
        column = np.repeat(np.arange(len(rows)), last - first)
        above = self.stock[answers] - self.least[rows][column]
        order = np.argsort(above, kind="stable")
        answers = answers[order]
        column = column[order]
        due = np.searchsorted(above[order], np.arange(steps + 1)).tolist()

        own = self.store.at(_EQUALS, self.own[rows], np.arange(width)[:, None])
        x = self.least[rows] + np.arange(1, steps + 1)[:, None]
        chance = self.store.at(_EQUALS, self.source[rows], x)
        found = np.empty((len(answers), width))
        terms = (own * each for each in chance[::-1])
        for step, total in zip(
            range(steps)[::-1], _horner(terms, self.share[rows], width), strict=True
        ):
            if due[step] < due[step + 1]:
                here = slice(due[step], due[step + 1])
                found[here] = total.T[column[here]]
        beyond = self.store.at(_AT_LEAST, self.source[rows][column], self.stock[answers] + 1)
        return answers, found + np.maximum(1 - beyond, 0)[:, None] * own.T[column]


def correlated_sum(
    counts: Pipelines, share: Floats, backorders: Pipelines, covariance: Floats
) -> Pipelines:
    """Each count V plus a share of backorders (X - s)+, given Cov(X, V). All are flat arrays.

    X and V keep their own distributions, and are joined by a normal copula. So Q(z) above becomes
    the distribution of V given each x.
    """
    assert isinstance(counts, Distributions)
    store = counts.store
    keys = np.vstack((counts.pairs[:, 0], backorders.pairs.T, share, covariance))
    keys, which = np.unique(keys, axis=1, return_inverse=True)
    own, source, stock = keys[:3].astype(np.int64)
    share, covariance = keys[3:]
    steps = store.end[source] - 1 - stock
    passed_on = stock_end(share * store.ceiling[source], 1, counts.tail)
    width = store.end[own] + np.minimum(steps, passed_on)

    def block(rows: Ints) -> tuple[Ints, Floats]:
        joint = _normal_copula(store, source[rows], own[rows], covariance[rows])
        x = np.arange(len(joint))[:, None]
        column = np.arange(len(rows))
        later = np.minimum(stock[rows] + np.arange(steps[rows].max(), 0, -1)[:, None], len(x) - 1)
        terms = (joint[each, :, column].T for each in later)
        *_, total = _horner(terms, share[rows], width[rows].max())
        total[: joint.shape[1]] += np.einsum("xvi,xi->vi", joint, x <= stock[rows])
        return rows, total.T

    blocks = map(block, _blocks(width, store.end[source]))
    return replace(counts, pairs=_pairs(store.add(blocks, 1.0 * width, counts.tail)[which.ravel()]))


def _normal_copula(store: _Store, first: Ints, second: Ints, covariance: Floats) -> Floats:
    """`[x, v, i]`: P(X = x, V = v) for pairs of stored distributions. The last x has no mass."""
    from scipy.special import ndtr, ndtri

    def beyond(which: Ints) -> Floats:
        return store.at(_AT_LEAST, which, np.arange(1, store.end[which].max() + 1)[:, None])

    def score(chance: Floats) -> Floats:
        return -ndtri(np.clip(chance, 1e-300, 1 - 1e-16))

    def scale(above: Floats) -> Floats:
        """A count's covariance with its normal score, by Stein's identity."""
        inside = (above > 0) & (above < 1 - 1e-16)
        return (np.exp(-(score(above) ** 2) / 2) * inside).sum(axis=0) / np.sqrt(2 * np.pi)

    x_above = beyond(first)
    v_above = beyond(second)
    chance = store.at(_EQUALS, first, np.arange(len(x_above) + 1)[:, None])
    scales = np.maximum(scale(x_above) * scale(v_above), 1e-300)
    rho = np.minimum(covariance, _MAX_CORRELATION * scales) / scales
    slope = 1 / np.sqrt(1 - rho**2)
    middle = score(x_above + chance[:-1] / 2)
    # P(V > v | X = x), scaled so that V has its own distribution although x is discrete.
    above = ndtr((rho * slope * middle)[:, None] - slope * score(v_above))
    above *= v_above / np.maximum(np.einsum("xvi,xi->vi", above, chance[:-1]), 1e-300)
    joint = np.zeros((len(chance), *v_above.shape))
    last = np.ones_like(x_above)
    for v in range(len(v_above)):
        now = np.minimum(above[:, v], last)
        joint[:-1, v] = (last - now) * chance[:-1]
        last = now
    return joint


def _horner(terms: Iterator[Floats], share: Floats, width: int) -> Iterator[Floats]:
    """Add each term and multiply by 1 - f + f z, in turn. Arrays are `[power of z, i]`."""
    ours = np.tile(share, (width, 1))
    others = 1 - ours
    total = np.zeros_like(ours)
    moved = np.empty_like(ours)
    for term in terms:
        total[: len(term)] += term
        np.multiply(total, ours, out=moved)
        total *= others
        total[1:] += moved[:-1]
        yield total


def _pairs(which: Ints, stock: Ints | int = 0) -> Ints:
    return np.stack(np.broadcast_arrays(which, stock), axis=-1)


def _blocks(width: Ints, steps: Ints) -> Iterator[Ints]:
    """Rows of like width, and then of like length, in blocks that fit the cache."""
    order = np.lexsort((steps, np.ceil(3 * np.log(width))))
    start = 0
    while start < len(order):
        widest = np.maximum.accumulate(width[order[start : start + _BLOCK_CELLS]])
        count = max(int((widest * np.arange(1, len(widest) + 1) <= _BLOCK_CELLS).sum()), 1)
        yield order[start : start + count]
        start += count

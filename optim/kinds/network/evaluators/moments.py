"""Pipelines known by their moments: Sherbrooke's METRIC, and VARI-METRIC.

VARI-METRIC keeps a pipeline's mean and its *spread*, the variance less the mean, and takes it to be
negative binomial. A share f of backorders B has mean f E[B] and spread f^2 spread(B), and both add
over independent sources. METRIC keeps the mean alone, and takes it to be Poisson.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.kinds.network.evaluators.pipelines import Pipelines
from optim.probability.counts import (
    BLOCK_CELLS,
    NEGLIGIBLE,
    UNDERFLOW,
    probabilities,
    stock_end,
    tail_end,
    tail_sums,
)

# Widths are rounded up to these, so that a result does not depend on what is computed beside it.
_WIDTHS = np.unique(np.ceil(4 * 1.2 ** np.arange(110)).astype(np.int64))
# Starting a block takes as long as working out this many probabilities.
_BLOCK_START = 2500
# Pipelines share one width while that makes no more probabilities than this.
_SHARED_CELLS = 12 * _BLOCK_START
# A stock this far past its tail's end is first cut back to where shortages underflow.
_FAR = 20


@dataclass(frozen=True)
class Moments(Pipelines):
    """A pair is a mean and a spread. Under METRIC, `keeps_spread` is false and the spread 0."""

    keeps_spread: bool

    # Whether all stocks can be tried for little more work than a few.
    TABULATES: ClassVar[bool] = True

    @property
    def mean(self) -> Floats:
        return self.pairs[..., 0]

    @property
    def spread(self) -> Floats:
        return self.pairs[..., 1]

    @cached_property
    def slot(self) -> Ints:
        """For the subclasses whose pairs go on to say which slot each is of."""
        return self.pairs[..., 2].astype(np.int64)

    @property
    def ratio(self) -> Floats:
        return ratio_of(self.mean, self.spread)

    @cached_property
    def end(self) -> Ints:
        return self.end_at(self.tail)

    def end_at(self, tail: Floats | float) -> Ints:
        return stock_end(self.mean, self.ratio, tail)

    def plus(self, share: Floats | float, backorders: Self) -> Self:
        added = np.stack((share, share**2), axis=-1) * backorders.pairs[..., :2]
        return self.holding(np.moveaxis(self.pairs[..., :2] + added, -1, 0))

    def holding(self, short: Floats) -> Self:
        """The counts with the mean `short[0]` and the spread `short[1]`, at the same slots."""
        pairs = np.empty((*short.shape[1:], self.pairs.shape[-1]))
        pairs[..., 0] = short[0]
        pairs[..., 1] = short[1] * self.keeps_spread
        pairs[..., 2:] = self.pairs[..., 2:]
        return replace(self, pairs=pairs)

    def short(self, stock: Ints) -> tuple[Self, Floats]:
        found = self.reshape(-1).shortfalls_at(stock.ravel()).reshape(-1, *stock.shape)
        return self.holding(found), found[2]

    def short_at_each(self, stocks: Ints, passed_on: bool) -> tuple[Self, Floats]:
        flat = np.tile(stocks, (len(self.pairs), 1))
        short = self.reshape(-1).shortfalls_at_each(flat, self.end.ravel() + 2, passed_on)
        short = short.reshape(len(short), *self.mean.shape, -1)
        return self[:, :, None].holding(short), short[2]

    # The rest are for a flat array of pipelines.

    def shortfalls_at(self, stock: Ints) -> Floats:
        """`[k, i]`: each one's `shortfalls` at its stock."""
        look_up = fitted_at if self.tail >= NEGLIGIBLE else roughly_at
        found = look_up(self.mean, self.ratio, stock, self.tail)
        found[:2, stock == 0] = self.pairs[stock == 0].T
        return found

    def shortfalls_at_each(self, stocks: Ints, width: Ints, passed_on: bool) -> Floats:
        """`[k, i, j]`: the same at `stocks[i, j]`, and 0 past the `width` of their tables."""
        short = np.empty((3, *stocks.shape))
        for rows, table in self.tables(width, passed_on):
            table[2, :, -1] = 0
            held = np.minimum(stocks[rows], table.shape[2] - 1)
            short[:, rows] = table[:, np.arange(len(rows))[:, None], held]
        return short

    def tables(self, width: Ints, passed_on: bool) -> Iterator[tuple[Ints, Floats]]:
        """Blocks of rows and their `shortfalls` at every stock, at least `width` of them."""
        for rows, probability in fitted_together(self.mean, self.ratio, width):
            yield rows, shortfalls(probability, passed_on)


def ratio_of(mean: Floats, spread: Floats) -> Floats:
    """The variance-to-mean ratio."""
    return 1 + spread / np.maximum(mean, 1e-300)


def shortfalls(probability: Floats, spread: bool = True) -> Floats:
    """`[k, i, s]`: the backorders (X - s)+ in mean (k = 0) and spread (1), and P(X >= s) (2)."""
    result = np.zeros((3, *probability.shape))
    result[2] = tail_sums(probability)
    result[2, :, 0] = 1
    result[0, :, :-1] = tail_sums(result[2, :, 1:])
    if spread:  # E[B (B - 1)] is twice the sum of the backorders at all higher stocks
        result[1, :, :-1] = 2 * tail_sums(result[0, :, 1:])
        np.maximum(result[1] - result[0] ** 2, 0, out=result[1])
    return result


def fitted(mean: Floats, ratio: Floats, width: Ints) -> Iterator[tuple[Ints, Floats]]:
    """Poisson or negative binomial probabilities, in blocks of rows at least `width` wide."""
    size = np.searchsorted(_WIDTHS, width).astype(np.int8)
    order = np.argsort(size, kind="stable")
    start = 0
    for number, count in enumerate(np.bincount(size).tolist()):
        wide = int(_WIDTHS[number])
        step = 1 + BLOCK_CELLS // (2 * wide)
        for first in range(start, start + count, step):
            rows = order[first : min(first + step, start + count)]
            yield rows, probabilities(mean[rows], ratio[rows], wide)
        start += count


def fitted_together(mean: Floats, ratio: Floats, width: Ints) -> Iterator[tuple[Ints, Floats]]:
    """Like `fitted` in fewer blocks, so a row's last digits depend on the rows beside it."""
    widest = int(width.max(initial=0))
    if widest * len(width) - width.sum() <= 2 * _BLOCK_START and widest * len(width) < BLOCK_CELLS:
        yield np.arange(len(width)), probabilities(mean, ratio, max(widest, 2))
        return
    size = np.searchsorted(_WIDTHS, width)
    count = np.bincount(size)
    wide = _WIDTHS.copy()
    waste = 0
    above = len(count) - 1
    for number in np.flatnonzero(count)[::-1].tolist():
        waste += int(count[number] * (_WIDTHS[above] - _WIDTHS[number]))
        if waste > _BLOCK_START:
            above = number
            waste = 0
        wide[number] = _WIDTHS[above]
    yield from fitted(mean, ratio, wide[size])


def roughly_at(mean: Floats, ratio: Floats, stock: Ints, tail: float) -> Floats:
    """Like `fitted_at`, and several times quicker for a few pipelines, which share one width."""
    if len(mean) <= _BLOCK_START // 4:
        most = float(mean.max(initial=0))
        extra = float(ratio.max(initial=1))
        width = max(most, stock.max(initial=0)) + (2 * tail * most * extra) ** 0.5 + tail * extra
        if width * len(mean) <= _SHARED_CELLS:
            probability = probabilities(mean, ratio, int(width) + 2)
            past = np.arange(int(width) + 2.0) - stock[:, None]
            probability *= past >= 0
            waiting = probability * past
            backorders = waiting.sum(axis=1)
            spread = np.einsum("ij,ij->i", waiting, past - 1) - backorders**2
            return np.array((backorders, np.maximum(spread, 0), probability.sum(axis=1)))
    return fitted_at(mean, ratio, stock, tail)


def fitted_at(mean: Floats, ratio: Floats, stock: Ints, tail: float) -> Floats:
    """`[k, i]`: each fitted pipeline's `shortfalls` at its stock, to a relative exp(-tail)."""
    # The options of a table share most of their pipelines, so each is worked out once.
    order = np.argsort(mean * ratio)
    fresh = np.ones(len(order), dtype=bool)
    fresh[1:] = (np.diff(mean[order]) != 0) | (np.diff(ratio[order]) != 0)
    pmf = np.cumsum(fresh) - 1
    stock = stock[order]
    means = mean[order[fresh]]
    ratios = ratio[order[fresh]]
    end = tail_end(means, ratios, tail)
    centre = means.astype(np.int64)
    far = np.flatnonzero(stock > end[pmf] + _FAR)
    if len(far):
        stock[far] = np.minimum(stock[far], stock_end(means[pmf[far]], ratios[pmf[far]], UNDERFLOW))
    # The further a stock lies above the mean, the further out its tail must be followed.
    step = (end - centre) // 3 + 1
    band = np.maximum(stock - centre[pmf], 0) // step[pmf]
    bands = int(band.max(initial=0)) + 1
    keys, group = np.unique(pmf * bands + band, return_inverse=True)
    pmf, band = np.divmod(keys, bands)
    width = end[pmf] + (band + 1) * step[pmf] + 2

    result = np.empty((3, len(order)))
    by_group = np.argsort(group, kind="stable")
    count = np.bincount(group)
    starts = np.cumsum(count) - count
    for rows, probability in fitted(means[pmf], ratios[pmf], width):
        row = np.repeat(np.arange(len(rows)), count[rows])
        shift = starts[rows] - np.cumsum(count[rows]) + count[rows]
        entry = by_group[np.arange(len(row)) + shift[row]]
        result[:, order[entry]] = shortfalls(probability)[:, row, stock[entry]]
    return result

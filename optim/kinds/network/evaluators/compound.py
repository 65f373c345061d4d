"""Pipelines of demand that comes in batches, and of sites that order in lots.

What a site has in repair or transit is negative binomial, as at one store. Delays upstream add a
second count, which is fitted by two moments. A lot Q adds the uniform count, below Q, of the units
that are not yet ordered.

A pair of units that wait at a supplier are both one customer's with chance f^2 if they came apart,
but with chance f if they came in one batch. The batch that empties a shelf is a large one. Its
weight among the backorders is read from their spread.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.kinds.network.evaluators.moments import Moments, fitted, ratio_of, shortfalls
from optim.kinds.network.inputs.flows import Flows, upward
from optim.probability.counts import UNDERFLOW, probabilities, stock_end, tail_sums, with_lots

# A convolution by Fourier transform leaves noise of about this size.
_NOISE = 2e-16
# Fitted to simulations of other networks than those by which the error is measured: how much larger
# the batch that empties a shelf is, how much sooner its wait ends, and what two moments miss.
_LARGER = 0.85
_SOONER = 2.2
_IN_THE_TAIL = 1.12
# The tilt towards large batches stays inside (0, 1), where its formula has a value.
_TILTS = 1e-3, 1 - 1e-9


@dataclass(frozen=True)
class Batches:
    """By slot, each `ratio` of variance to mean: of all requests, of the `own` units that are
    `moving`, of those `sent` to the supplier, and of what a `large` batch has left over.

    `beside` is what the units still in repair add, for each of their batch that waits upstream.
    """

    sites: int
    lot: Ints
    moving: Floats
    ratio: Floats
    own: Floats
    sent: Floats
    large: Floats
    beside: Floats

    @classmethod
    def of(cls, flows: Flows) -> "Batches":
        """Units of one batch go different ways, and are away together only for the shorter time."""
        inputs = flows.inputs
        top = flows.inputs.sites.supplier < 0
        mended = inputs.repair_share
        repair = inputs.repair_time
        ship = inputs.ship_time
        apart = (
            mended * (1 - mended) * np.abs(repair - ship) / np.maximum(inputs.resupply_time, 1e-300)
        )
        own = 1 + (flows.ratio - 1) * np.where(top, 1, 1 - apart)
        sent = 1 + (flows.ratio - 1) * (1 - mended)
        squares = upward(inputs, inputs.demand_rate * (inputs.variance_to_mean - 1) ** 2, 3)[0]
        large = 1 + 2 * squares / np.maximum(flows.rate * (flows.ratio - 1), 1e-300)
        upstream = np.maximum(flows.cycle[:, inputs.sites.supplier], 1e-300)
        beside = 2 * mended * (flows.ratio - 1) * np.clip((repair - ship) / upstream, 0, 1)
        by_slot = map(np.ravel, (flows.pipeline, flows.ratio, own, sent, large, beside))
        return cls(len(top), inputs.lot.ravel(), *by_slot)


@dataclass(frozen=True)
class Compound(Moments):
    """A pair has its slot as a third number, and its spread is that of the delayed count. Unless
    its two counts are kept `apart`, one negative binomial is fitted to their sum, as in
    VARI-METRIC."""

    batches: Batches
    apart: bool

    @cached_property
    def _delayed(self) -> tuple[Floats, Floats]:
        """That count's mean, and its ratio."""
        moving = self.batches.moving[self.slot]
        delayed = np.maximum(self.mean - moving, 0)
        return delayed, 1 + self.spread / np.maximum(delayed, 1e-9 * (1 + moving))

    @property
    def ratio(self) -> Floats:
        own = (self.batches.own[self.slot] - 1) * self.batches.moving[self.slot]
        return ratio_of(self.mean, own + self.spread)

    def plus(self, share: Floats | float, backorders: Self) -> Self:
        batches = self.batches
        slot = self.slot
        source = backorders.slot
        usual = batches.ratio[source]
        large = batches.large[source]
        ratio = ratio_of(backorders.mean, backorders.spread)
        mean = share * backorders.mean
        # The faster the source's tail falls beside a batch's, the larger are the batches that wait.
        tilt = np.clip((large + 1) / (ratio + 1 + backorders.mean), *_TILTS)
        most = 2 / tilt + 2 / np.log1p(-tilt) - 1
        weight = np.clip((ratio - usual) / np.maximum(large - usual, 1e-300), 0, most)
        apart = np.maximum(ratio - usual - weight * (large - usual), 0)
        supplied = source // batches.sites == slot // batches.sites
        together = np.where(supplied, batches.sent[slot], batches.ratio[slot]) - 1
        together = together * (1 + _LARGER * weight)
        together += supplied * batches.beside[slot] * (1 + _SOONER * weight)
        # A site's own count of those delayed by sub-parts is added as it is.
        more = np.where(source == slot, ratio - 1, together + _IN_THE_TAIL * share * apart)
        return self.holding(np.stack((self.mean + mean, self.spread + mean * more)))

    def end_at(self, tail: Floats | float) -> Ints:
        batch = (self.batches.large[self.slot] + 1) / 2
        delayed, ratio = self._delayed
        end = stock_end(self.mean + batch - 1, np.maximum(self.ratio, batch), tail)
        if self.apart:
            end = np.maximum(end, stock_end(delayed, ratio, tail) + self.mean.astype(np.int64))
        return end + self.batches.lot[self.slot] - 1

    def shortfalls_at(self, stock: Ints) -> Floats:
        pairs, which = np.unique(self.pairs, axis=0, return_inverse=True)
        distinct = replace(self, pairs=pairs)
        which = which.ravel()
        stock = np.minimum(stock, distinct.end_at(min(UNDERFLOW, 4 * self.tail))[which])
        most = np.zeros(len(pairs), dtype=np.int64)
        np.maximum.at(most, which, stock)
        width = distinct.end + np.maximum(most - distinct.mean.astype(np.int64), 0) + 2
        found = np.empty((3, len(stock)))
        place = np.full(len(pairs), -1)
        for rows, table in distinct.tables(width, True):
            place[:] = -1
            place[rows] = np.arange(len(rows))
            ours = np.flatnonzero(place[which] >= 0)
            found[:, ours] = table[:, place[which[ours]], stock[ours]]
        return found

    def tables(self, width: Ints, passed_on: bool) -> Iterator[tuple[Ints, Floats]]:
        batches = self.batches
        delayed, ratio = self._delayed
        moving = batches.moving[self.slot]
        own = batches.own[self.slot]
        # Batches of many kinds are taken as some of the largest, and single units.
        usual = batches.ratio[self.slot] - 1
        large = (batches.large[self.slot] - 1) / 2
        share = np.where(large > usual * (1 + 1e-9), usual / np.maximum(large, 1e-300), 1)
        single = moving * (1 - share)
        ratio = ratio_of(delayed + single, delayed * (ratio - 1))
        delayed = delayed + single
        own = 1 + (own - 1) / share
        second = (delayed > 0) & self.apart
        mean = np.where(second, moving - single, self.mean)
        for rows, probability in fitted(mean, np.where(second, own, self.ratio), width):
            slot = self.slot[rows]
            wide = probability.shape[1]
            if (two := second[rows]).any():
                other = probabilities(delayed[rows[two]], ratio[rows[two]], wide)
                probability[two] = _convolved(probability[two], other)
            probability = with_lots(probability, batches.lot[slot])
            table = shortfalls(probability, passed_on)
            if (lumpy := batches.ratio[slot] > 1).any():
                ahead = _convolved(probability[lumpy], _earlier(batches.ratio[slot[lumpy]], wide))
                table[2, lumpy, 1:] = np.minimum(tail_sums(ahead)[:, 1:], 1)
            yield rows, table


def _earlier(ratio: Floats, width: int) -> Floats:
    """`[i, x]`: the chance that a unit has x others before it in its logarithmic batch."""
    ratios, which = np.unique(ratio, return_inverse=True)
    size = np.arange(1, width + 1)
    chances = tail_sums(np.exp(size * np.log1p(-1 / ratios[:, None])) / size)
    return (chances / chances.sum(axis=1, keepdims=True))[which]


def _convolved(first: Floats, second: Floats) -> Floats:
    from scipy import fft

    length = fft.next_fast_len(2 * first.shape[1], real=True)
    both = fft.irfft(fft.rfft(first, length) * fft.rfft(second, length), length)
    return np.where(both > _NOISE, both, 0)[:, : first.shape[1]]

"""Pipelines under a pooled forecast: one store's shortages, averaged over the delay upstream.

A pipeline's mean and spread give the mean and variance of that delay. It is taken to be gamma, and
is averaged over by the Gauss-Radau rule of three points, the first of which is no delay at all.

That takes the delay to be independent of the site's own demand. But a batch that is more than all
the stock on its way up waits for the top site, however seldom others do. So backorders are at least
what such batches give.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.kinds.network.evaluators.moments import Moments
from optim.kinds.network.inputs.delay_curves import DELAYS, DelayCurves
from optim.kinds.network.inputs.flows import Flows
from optim.probability.lattice import neighbours


@dataclass(frozen=True)
class Delayed(Moments):
    """A pair has its slot as a third number, and as a fourth its cover: the demand that the
    stocks on its way up can meet. `shortfalls` have the cover with the site's own stock too."""

    flows: Flows
    curves: DelayCurves

    TABULATES: ClassVar[bool] = False

    def end_at(self, tail: Floats | float) -> Ints:
        return self.curves.end(self.slot, tail)

    def plus(self, share: Floats | float, backorders: Self) -> Self:
        both = super().plus(share, backorders)
        sites = self.flows.rate.shape[1]
        supplied = (backorders.slot // sites == self.slot // sites) & (backorders.slot != self.slot)
        sent = np.maximum(1 - self.flows.inputs.repair_share.ravel()[self.slot], 1e-9)
        both.pairs[..., 3] += supplied * backorders.pairs[..., 3] / sent
        return both

    def holding(self, short: Floats) -> Self:
        held = super().holding(short)
        held.pairs[..., 3] = short[3] if len(short) > 3 else held.pairs[..., 3]
        return held

    def shortfalls_at(self, stock: Ints) -> Floats:
        return self.shortfalls_at_each(stock[:, None], stock, True)[..., 0]

    def shortfalls_at_each(self, stocks: Ints, width: Ints, passed_on: bool) -> Floats:
        flows = self.flows
        moving = self.flows.pipeline.ravel()[self.slot]
        mean = np.maximum(self.mean - moving, 1e-300)
        scale = np.minimum(self.spread / mean, 2 * self.curves.span[self._row])
        middle = mean + 2 * scale
        apart = np.sqrt(scale / middle)
        cover = stocks + self.pairs[:, 3:]
        at = self._at(stocks)
        beyond = self._at(cover)
        found = prompt = at(None)
        for side in (-apart, apart):
            weight = mean / middle / 2 * (1 - side) / (1 + side)
            found = found + weight[:, None, None] * (at(middle * (1 + side)) - prompt)
        unstocked = flows.rate.ravel()[self.slot] * flows.cycle.ravel()[self.slot] - moving
        least = (prompt + beyond(unstocked) - beyond(None))[..., 0]
        backorders = np.maximum(np.maximum(found[..., 0], least), self.mean[:, None] - stocks)
        spread = np.maximum(found[..., 1] - found[..., 0] ** 2, 0)
        return np.stack((backorders, spread, np.clip(found[..., 2], 0, 1), cover))

    @cached_property
    def _row(self) -> Ints:
        return self.curves.row[self.slot]

    def _at(self, stocks: Floats | Ints) -> Callable[[Floats | None], Floats]:
        """The curves at some stocks, as `[i, j, k]`, given the mean number that are delayed."""
        curves = self.curves
        row = self._row
        node, onward = neighbours(stocks, curves.nodes)
        values = curves.values.reshape(-1, 3)
        share = onward[..., None].astype(np.float32)

        def listed(delay: Ints | int) -> Floats:
            place = ((row * len(DELAYS) + delay) * len(curves.nodes))[:, None] + node
            return values.take(place, axis=0) * (1 - share) + values.take(place + 1, 0) * share

        def at(delayed: Floats | None) -> Floats:
            if delayed is None:
                return listed(0).astype(float)
            below = neighbours(delayed / curves.span[row], DELAYS)[0]
            way = ((delayed / curves.span[row] - DELAYS[below]) / np.diff(DELAYS)[below])[
                :, None, None
            ]
            return listed(below) * (1 - way) + listed(below + 1) * way

        return at

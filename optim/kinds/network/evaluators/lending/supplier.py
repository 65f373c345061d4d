"""The wait at a supplier whose customers order less when they are kept waiting.

An order waits W = (L - S)+, for a lead time L and the time S in which the supplier gets as many
orders as it has stock. A customer that is out of stock places none, so orders come at a rate c(w)
that falls with the wait. The density of W is that for the steady rate c(0), times exp of the
integral of c(w) - c(0). This is exact for one customer with no shipping time.

Arrays have the rows along their last axis. Whatever depends on the wait is known at a few `nodes`,
and is interpolated between them in its fourth root, which is nearly straight.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optim.core.arrays import Floats, Ints

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_POINTS = (_POINTS[:, None] + 1) / 2
_WEIGHTS = _WEIGHTS[:, None] / 2
_RARE = 1e-5
# As shares of the lead time: the least that the longest wait, and the usual one, are taken to be.
_LEAST_LONGEST = 1 / 16
_LEAST_USUAL = 1 / 512
# The scale on which waits are spaced stays within these multiples of the longest.
_SCALES = 1 / 30, 1e3


@dataclass(frozen=True)
class Supplier:
    """`lead_time[case, row]` is its own. Its customers hold the stock `below` in all, are
    resupplied in about `scale` if they do not wait, and order at no more than `rate`."""

    stock: Ints
    lead_time: Floats
    below: Ints
    scale: Floats
    rate: Floats
    node_count: int

    @cached_property
    def _reach(self) -> tuple[Floats, Floats]:
        """A wait that is seldom passed, and a usual one. Each is one of few shares of the lead
        time, so that plans share their work.

        Orders come no faster than `rate`, and no more can wait than the customers have stock.
        """
        from scipy.special import betaincinv, gammaincinv

        most = np.maximum(self.lead_time.max(axis=0), 1e-100)
        stock = np.maximum(self.stock, 1e-9)
        load = np.maximum(self.rate * most, 1e-100)
        below = self.below + 1
        rare = np.minimum(1 - gammaincinv(stock, _RARE) / load, betaincinv(below, stock, 1 - _RARE))
        usual = np.minimum(1 - stock / load, below / (below + stock))
        rare = np.log2(np.maximum(rare, _LEAST_LONGEST))
        usual = np.log2(np.maximum(usual, _LEAST_USUAL))
        return most * 2 ** (np.ceil(2 * rare) / 2), most * 2 ** np.floor(usual)

    @property
    def longest(self) -> Floats:
        return self._reach[0]

    @cached_property
    def _base(self) -> Floats:
        return np.clip(self.scale + self._reach[1], *(self.longest * each for each in _SCALES))

    @cached_property
    def nodes(self) -> Floats:
        """`[node, row]`: waits from 0, evenly spaced in the logarithm of a customer's lead time."""
        steps = np.linspace(0, 1, self.node_count)[:, None]
        return self._base * np.expm1(steps * np.log1p(self.longest / self._base))

    @cached_property
    def waits(self) -> Floats:
        """`[case, point, row]`: where the wait's density is looked at."""
        reach = np.minimum(self.lead_time, self.longest)[:, None]
        return reach * np.where(self.stock > 0, _POINTS, 1)

    def between(self, values: Floats) -> Floats:
        """`[case, row, point, i]` from `values[node, i, row]`, by Lagrange's polynomial."""
        roots = self._basis @ np.sqrt(np.sqrt(values)).transpose(2, 0, 1)
        roots *= roots
        return roots * roots

    @cached_property
    def _basis(self) -> Floats:
        way = np.log1p(self.waits / self._base) / np.log1p(self.longest / self._base)
        at = way.transpose(0, 2, 1) * (self.node_count - 1)
        every = range(self.node_count)
        return np.stack(
            [np.prod([(at - j) / (i - j) for j in every if j != i], axis=0) for i in every], axis=-1
        )

    def chances(self, orders: Floats, direct: Floats) -> tuple[Floats, Floats]:
        """`[case, row]` that it has stock, and `[case, point, row]` of each of `waits`.

        `orders[node, row]` are the customers', and `direct` is all demand while there is stock.
        """
        from scipy.special import gammaincc, gammaln

        rate = np.maximum(direct, 1e-100)
        waits = self.waits
        shape = np.maximum(self.stock, 1)
        kept = self.between(orders[:, None])[..., 0].transpose(0, 2, 1)
        earlier = np.concatenate((np.broadcast_to(orders[0], kept[:, :1].shape), kept[:, :-1]), 1)
        steps = np.diff(waits, axis=1, prepend=0) * ((kept + earlier) / 2 - rate)
        left = np.maximum(self.lead_time[:, None] - waits, 1e-100) * rate
        logs = (shape - 1) * np.log(left) - left + steps.cumsum(axis=1) + np.log(_WEIGHTS)
        logs += np.log(np.maximum(waits[:, -1:] / _POINTS[-1] * rate, 1e-300)) - gammaln(shape)
        load = np.maximum(self.lead_time * rate, 1e-300)
        # The second form is a lower bound that is close where the first underflows.
        far = (shape - 1) * np.log(load) - load - gammaln(shape)
        stocked = gammaincc(shape, load)
        stocked = np.where(stocked > 1e-290, np.log(stocked + 1e-300), far)
        logs = np.concatenate((stocked[:, None], logs), axis=1)
        chance = np.exp(logs - logs.max(axis=1, keepdims=True))
        chance = np.where(self.stock > 0, chance, np.vstack((0, _WEIGHTS)))
        chance /= chance.sum(axis=1, keepdims=True)
        return chance[:, 0], chance[:, 1:]

"""Owned units that may be moved between sites, and what a plan then costs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.costs.costs import Costs


class Relocations(NamedTuple):
    part: Ints
    source: Ints
    target: Ints
    units: Ints


@dataclass(frozen=True)
class Transfers(Costs):
    """`price` and the `fee` for a move are by part, and `owned` and stocks are `[part, site]`.

    A part that is not worth moving has its price as its fee. No owned unit is ever given up, so in
    a plan that is `whole` each unit that one site lacks of its own has moved to another. The cost
    is then a sum over slots, with a credit for each such unit of its price less the fee.
    """

    movable = True
    price: Floats
    fee: Floats
    owned: Ints

    def of(self, slot: Ints, policies: Ints) -> Floats:
        part = slot // self.owned.shape[1]
        more = policies[0] - self.owned.ravel()[slot]
        return self.price[part] * more + self.fee[part] * np.maximum(-more, 0)

    def per_unit(self) -> tuple[Floats, Ints]:
        return np.repeat(self.price, self.owned.shape[1]), self.owned.ravel()

    def made_of(self) -> Floats:
        return np.append(self.price, self.fee)

    def by_row(self, policies: Ints) -> Floats:
        """Each site pays for what it buys, and for what is moved to it."""
        bought = self.bought(policies).reshape(self.owned.shape)
        received = self.received(policies[0].reshape(self.owned.shape))
        return (self.price[:, None] * bought + self.fee[:, None] * received).ravel()

    def bought(self, policies: Ints) -> Ints:
        received = self.received(policies[0].reshape(self.owned.shape))
        return super().bought(policies) - received.ravel()

    def staying(self, stock: Ints) -> Ints:
        return np.minimum(self.owned, self.restored(stock.reshape(self.owned.shape))).ravel()

    def unused(self, stock: Ints, parts: Ints | slice = slice(None)) -> Ints:
        """By part, the owned units that have no place. Plans may lie along further first axes."""
        return np.maximum((self.owned[parts] - stock).sum(axis=-1), 0)

    def whole(self, stock: Ints, parts: Ints | slice = slice(None)) -> Bools:
        return self.unused(stock, parts) == 0

    def restored(self, stock: Ints, parts: Ints | slice = slice(None)) -> Ints:
        """The same stocks, with the units that have no place left where they are owned."""
        lacking = np.maximum(self.owned[parts] - stock, 0)
        return stock + _first_units(lacking, self.unused(stock, parts))

    def received(self, stock: Ints) -> Ints:
        """The units that are moved to each site."""
        given = np.maximum(self.owned - stock, 0).sum(axis=1) * (self.fee < self.price)
        return _first_units(np.maximum(stock - self.owned, 0), given)

    def moves(self, stock: Ints) -> Relocations:
        """Any pairing costs the same, so givers and receivers are matched in the sites' order."""
        received = self.received(stock)
        given = _first_units(np.maximum(self.owned - stock, 0), received.sum(axis=1))
        ends = given.cumsum(), received.cumsum()
        cuts = np.setdiff1d(np.concatenate(ends), 0)
        source, target = (np.searchsorted(each, cuts) for each in ends)
        sites = stock.shape[1]
        units = np.diff(cuts, prepend=0)
        return Relocations(source // sites, source % sites, target % sites, units)


def _first_units(units: Ints, most: Ints) -> Ints:
    """Along the last axis, the first of the units, up to `most` in all."""
    return np.diff(np.minimum(units.cumsum(axis=-1), most[..., None]), prepend=0, axis=-1)

"""From whom each part can be bought, in what quantities and at what price."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, Objects, offsets_of, ranges, run_argmin

# Above any stock, and small enough to be packed with an offer's number.
ENDLESS = 2**32 - 1


@dataclass(frozen=True)
class Offers:
    """*Tiers*, in order of slot, supplier and stock. Together they hold every policy there is.

    Tier t lets `slot[t]` hold from `first[t]` to `last[t]` units, and those beyond the `owned` are
    bought from `supplier[t]` at `price[t]` each. Supplier 0 is nobody: the part's own row. The
    other arrays have an entry for each supplier.
    """

    slot: Ints
    supplier: Ints
    first: Ints
    last: Ints
    price: Floats
    owned: Ints
    names: Objects
    fixed_cost: Floats
    min_spend: Floats
    max_spend: Floats

    @cached_property
    def _offers(self) -> tuple[Ints, Ints]:
        """The distinct pairs of slot and supplier, and each tier's key by pair and stock."""
        pairs, number = np.unique(self.slot * len(self.names) + self.supplier, return_inverse=True)
        return pairs, number * (ENDLESS + 1) + self.first

    def locate(self, slot: Ints, policies: Ints) -> tuple[Ints, Bools]:
        """Each policy's tier, and whether that holds it. If not, it is the nearest that could.

        That is one of the supplier named, or else the cheapest of any.
        """
        slot, stock, supplier = (each.ravel() for each in np.broadcast_arrays(slot, *policies[:2]))
        pairs, keys = self._offers
        wanted = slot * len(self.names) + supplier
        pair = np.minimum(np.searchsorted(pairs, wanted), len(pairs) - 1) * (ENDLESS + 1)
        tier = np.searchsorted(keys, pair + np.minimum(stock, ENDLESS), side="right") - 1
        tier = np.maximum(tier, np.searchsorted(keys, pair))
        named = (self.slot[tier] == slot) & (self.supplier[tier] == supplier)
        holds = named & (self.first[tier] <= stock) & (stock <= self.last[tier])
        if len(
            lost := np.flatnonzero(~holds & ~(named & (supplier > 0) & (stock > self.owned[slot])))
        ):
            tier[lost] = self._cheapest(slot[lost], stock[lost])
        return tier.reshape(policies.shape[1:]), holds.reshape(policies.shape[1:])

    def _cheapest(self, slot: Ints, stock: Ints) -> Ints:
        start = np.searchsorted(self.slot, slot)
        count = np.searchsorted(self.slot, slot, side="right") - start
        tier = ranges(start, count)
        stock = np.repeat(stock, count)
        # Buying nothing never stands in for buying too few.
        distance = np.maximum(self.first[tier] - stock, 0) + ENDLESS * (stock > self.last[tier])
        merit = distance + self.price[tier] / (2 * self.price.max() or 1)
        return tier[run_argmin(merit, offsets_of(count))]

    def cost(self, slot: Ints, policies: Ints) -> Floats:
        """What each policy's units cost, without any fixed cost."""
        return self.price[self.locate(slot, policies)[0]] * np.maximum(
            policies[0] - self.owned[slot], 0
        )

    def accounts(self, policies: Ints) -> tuple[Bools, Floats]:
        """For a whole plan: whether each supplier is used, and the spend with it."""
        tier = self.locate(np.arange(policies.shape[1]), policies)[0]
        cost = self.price[tier] * np.maximum(policies[0] - self.owned, 0)
        used = np.bincount(self.supplier[tier], minlength=len(self.names)) > 0
        return used, np.bincount(self.supplier[tier], cost, len(self.names)).astype(float)

    def breaches(self, used: Bools, spend: Floats) -> tuple[Bools, Bools]:
        """The suppliers with whom too little is spent, and too much, by more than rounding."""
        return used & (spend < self.min_spend * (1 - 1e-13)), spend > self.max_spend * (1 + 1e-13)

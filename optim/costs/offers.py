"""From whom each part can be bought, in what quantities and at what price."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, Objects, offsets_of, ranges, run_argmin
from optim.costs.costs import Costs

# Above any stock, and small enough to be packed with an offer's number.
ENDLESS = 2**32 - 1
# How far a sum of many prices may be off, relative to its size.
ROUNDING = 1e-13


@dataclass(frozen=True)
class Offers(Costs):
    """*Tiers*, in order of slot, supplier and stock. Together they hold every policy there is.

    Tier t lets `slot[t]` hold from `first[t]` to `last[t]` units, and those beyond the `owned` are
    bought from `supplier[t]` at `price[t]` each. Supplier 0 is nobody: the part's own row. `owned`
    and the `lowest` price are by slot, and the other arrays have an entry for each supplier.
    """

    tiered = True
    slot: Ints
    supplier: Ints
    first: Ints
    last: Ints
    price: Floats
    owned: Ints
    lowest: Floats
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
        buys_as_named = named & (supplier > 0) & (stock > self.owned[slot])
        if len(lost := np.flatnonzero(~holds & ~buys_as_named)):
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

    def tier(self, slot: Ints, policies: Ints) -> Ints:
        return self.locate(slot, policies)[0]

    def most_in_tier(self, slot: Ints, policies: Ints) -> Ints:
        return self.last[self.tier(slot, policies)]

    def of(self, slot: Ints, policies: Ints) -> Floats:
        bought = np.maximum(policies[0] - self.owned[slot], 0)
        return self.price[self.tier(slot, policies)] * bought

    def per_unit(self) -> tuple[Floats, Ints]:
        return self.lowest, self.owned

    def made_of(self) -> Floats:
        return np.append(self.price, self.fixed_cost)

    def fixed(self, policies: Ints) -> float:
        used, _ = self.accounts(policies)
        return float(self.fixed_cost @ used)

    def falling_due(self, start: Ints, steps: Ints) -> Floats:
        """A fixed cost falls due with its supplier's first step."""
        paid, _ = self.accounts(start)
        supplier, step = np.unique(steps[1], return_index=True)
        due = self.fixed_cost[supplier] * ~paid[supplier]
        return np.bincount(step, due, steps.shape[1]).astype(float)

    def suppliers(self, policies: Ints) -> tuple[str, ...]:
        used, _ = self.accounts(policies)
        return tuple(self.names[1:][used[1:]].tolist())

    def accounts(self, policies: Ints) -> tuple[Bools, Floats]:
        """For a whole plan: whether each supplier is used, and the spend with it."""
        tier = self.tier(np.arange(policies.shape[1]), policies)
        cost = self.price[tier] * self.bought(policies)
        used = np.bincount(self.supplier[tier], minlength=len(self.names)) > 0
        return used, np.bincount(self.supplier[tier], cost, len(self.names)).astype(float)

    def breaches(self, used: Bools, spend: Floats) -> tuple[Bools, Bools]:
        """The suppliers with whom too little is spent, and too much, by more than rounding."""
        too_little = used & (spend < self.min_spend * (1 - ROUNDING))
        return too_little, spend > self.max_spend * (1 + ROUNDING)

"""A lower bound on the least charge of any plan with emergency supply.

No site fills more from its shelf than if it lent nothing and never waited for its supplier. No
split of a total needs less emergency supply than that total would if it were all pooled. That
rules out most totals, and as far as time allows, every split of the others can then be tried.
"""

import math
from collections.abc import Iterator

import numpy as np

from optim.core.arrays import Floats, Ints, like_widths
from optim.core.run_context import RunContext
from optim.kinds.network.bounds.dual_bound import DualBound
from optim.kinds.network.evaluators.quantities import (
    EMERGENCY,
    LENT,
    LOSS,
    RUNNING,
    UNFILLED,
    backorder_charge,
)
from optim.kinds.network.search.charges import Charges
from optim.kinds.network.search.enumeration import every_split
from optim.kinds.network.search.local_search import LocalSearch
from optim.kinds.network.search.neighbourhood import NeighbourhoodSearch
from optim.kinds.network.search.scope import Scope
from optim.probability.counts import Counts, tail_sums

# Splits are tried only if this many will do for this share of the gap.
MAX_TRIED = 200_000
_WORTH_TRYING = 0.7
# On the way to the totals wanted, so many splits may be listed.
_MAX_LISTED = 10 * MAX_TRIED
# Stocks are followed until they run out with a chance of exp(-_TAIL).
_TAIL = 16.0
_BLOCK_CELLS = 200_000
# Below a supplier, each share is interpolated by itself, so they need not quite add up.
_INTERPOLATED = 0.99


class Pooling(DualBound):
    def __init__(self, scope: Scope, plan: Ints) -> None:
        flows = scope.flows
        demand = scope.flows.inputs.demand_rate
        self.scope = scope
        self.total = demand.sum(axis=1)
        self.alone = Counts(flows.own_load.ravel())
        self.pooled = Counts(flows.pooled_load)
        self.width = self.alone.end(_TAIL).reshape(demand.shape).max(axis=1) + 2
        self.totals = self.width * demand.shape[1] + self.pooled.end(_TAIL)

    def least(self, charges: Charges, run: RunContext) -> float:
        return sum(float(each.min(axis=1).sum()) for _, each in self._totals(charges, run))

    def closely(self, charges: Charges, local: LocalSearch, run: RunContext) -> float:
        """Parts are enumerated in the order of what they could add for the work."""
        scope = self.scope
        assert isinstance(local, NeighbourhoodSearch)
        known = local.least(charges)
        least = np.zeros(len(known))
        hopeful = {}
        for parts, charged in self._totals(charges, run):
            least[parts] = charged.min(axis=1)
            for part, below in zip(parts.tolist(), charged < known[parts, None], strict=True):
                units = np.flatnonzero(below) - scope.low[part].sum()
                free = np.count_nonzero(scope.high[part] > scope.low[part])
                if free and (units >= 0).any() and not below[-1]:
                    count = sum(math.comb(n + free - 1, n) for n in units[units >= 0].tolist())
                    hopeful[part] = units, min(count, MAX_TRIED + 1)
        room = MAX_TRIED // scope.evaluator.slowness
        chosen: list[int] = []
        for part in sorted(hopeful, key=lambda p: (least[p] - known[p]) / hopeful[p][1]):
            if hopeful[part][1] <= room:
                room = room - hopeful[part][1]
                chosen = [*chosen, part]
        if (known - least)[chosen].sum() > _WORTH_TRYING * (known - least).sum():
            splits = {part: self._splits(part, hopeful[part][0]) for part in chosen}
            found = {part: each for part, each in splits.items() if each is not None}
            counts = [len(each) for each in found.values()]
            local.add(np.repeat([*found], counts), np.vstack([scope.low[:0], *found.values()]))
            least[[*found]] = local.least(charges)[[*found]]
        return float(least.sum())

    def _splits(self, part: int, units: Ints) -> Ints | None:
        low = self.scope.low[part]
        high = self.scope.high[part]
        every = every_split(np.ones(len(low)), high - low, units.max(), _MAX_LISTED)
        return None if every is None else low + every[0][np.isin(every[0].sum(axis=1), units)]

    def _totals(self, charges: Charges, run: RunContext) -> Iterator[tuple[Ints, Floats]]:
        """Blocks of parts and their least charge at each total. The last is for all larger."""
        scope = self.scope
        flows = self.scope.flows
        shipments = self.scope.flows.inputs.shipments
        policy = flows.inputs.policy
        assert shipments is not None and policy is not None
        weights = charges.weights
        demand = flows.inputs.demand_rate
        sites = len(scope.low[0])
        # What a site is charged if all its demand is met in each way, and then for each demand.
        down = weights[LOSS] / np.maximum(flows.inputs.sites.systems, 1)
        waiting = (backorder_charge(flows, weights) + down) * demand
        paying = weights[RUNNING] * demand
        bought = weights[UNFILLED] + weights[EMERGENCY] + waiting * policy.emergency_time
        bought += paying * policy.costs.emergency
        lent = waiting[..., None] * shipments.time + paying[..., None] * shipments.cost
        lent = lent.min(axis=2, initial=np.inf, where=shipments.neighbour >= 0)
        unfilled = np.minimum(weights[UNFILLED] + weights[LENT] + lent, bought)
        holding = charges.holding

        def each_demand(charge: Floats) -> Floats:
            least = (charge / np.maximum(demand, 1e-300)).min(
                axis=1, initial=1e300, where=demand > 0
            )
            return least * self.total

        any_way = each_demand(unfilled)
        further = each_demand(bought - unfilled)
        share = _INTERPOLATED if flows.inputs.sites.level.any() else 1
        fewest = scope.cheapest.sum(axis=1)
        for parts in like_widths(self.totals, _BLOCK_CELLS):
            run.report("bound")
            stock = np.arange(self.width[parts].max())
            held = np.arange(self.totals[parts].max())
            slot, each = np.broadcast_arrays(
                (parts[:, None] * sites + np.arange(sites))[..., None], stock
            )
            lost = self.alone.lost(slot.ravel(), each.ravel()).reshape(slot.shape)
            gains = (unfilled[parts, :, None] * -np.diff(lost)).reshape(len(parts), -1)
            own = tail_sums(-np.sort(-gains, axis=1))[:, : len(held)]
            own = np.pad(own, ((0, 0), (0, len(held) - own.shape[1])))
            part, each = np.broadcast_arrays(parts[:, None], held)
            pooled = self.pooled.lost(part.ravel(), each.ravel()).reshape(part.shape)
            short = np.maximum(own, any_way[parts, None] * pooled) + further[parts, None] * pooled
            short[:, -1] = 0
            units = np.maximum(held, fewest[parts, None])
            on_hand = np.maximum(units - flows.most_away[parts, None], 0)
            charged = share * (short + holding[parts].min(axis=1, keepdims=True) * on_hand)
            charged += charges.price[parts].min(axis=1, keepdims=True) * units
            yield parts, charged

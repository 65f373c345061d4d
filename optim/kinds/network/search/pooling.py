"""A lower bound on the least charge of any plan with emergency supply.

No site fills more from its shelf than if it lent nothing and never waited for its supplier. No
split of a total needs less emergency supply than that total would if it were all pooled.
"""

import numpy as np

from optim.arrays import Floats, Ints, like_widths
from optim.kinds.network.criteria import (
    BACKORDERS,
    EMERGENCY,
    LENT,
    LOSS,
    ON_HAND,
    RUNNING,
    UNFILLED,
)
from optim.kinds.network.search.charges import Charges
from optim.kinds.network.search.scope import Scope
from optim.probability.counts import Counts, tail_sums
from optim.run_context import RunContext

_TAIL, _BLOCK_CELLS = 16.0, 200_000
# Below a supplier, each share is interpolated by itself, so they need not quite add up.
_INTERPOLATED = 0.99


class Pooling:
    affordable = True

    def __init__(self, scope: Scope, plan: Ints) -> None:
        flows, demand = scope.flows, scope.flows.inputs.demand_rate
        self.scope, self.total = scope, demand.sum(axis=1)
        self.alone, self.pooled = Counts(flows.own_load.ravel()), Counts(flows.pooled_load)
        self.width = self.alone.end(_TAIL).reshape(demand.shape).max(axis=1) + 2
        self.totals = self.width * demand.shape[1] + self.pooled.end(_TAIL)

    def least(self, weights: Floats, charges: Charges, run: RunContext) -> float:
        scope, flows, shipments = self.scope, self.scope.flows, self.scope.flows.inputs.shipments
        assert shipments is not None
        demand, sites = flows.inputs.demand_rate, len(scope.low[0])
        # What a site is charged if all its demand is met in each way, and then for each demand.
        waiting = weights[BACKORDERS] + weights[LOSS] / np.maximum(flows.inputs.sites.systems, 1)
        waiting = (waiting + weights[RUNNING] * shipments.shortage_cost) * demand
        paying = weights[RUNNING] * demand
        bought = weights[UNFILLED] + weights[EMERGENCY] + waiting * shipments.emergency_time
        bought += paying * shipments.emergency_cost
        lent = waiting[..., None] * shipments.time + paying[..., None] * shipments.cost
        lent = lent.min(axis=2, initial=np.inf, where=shipments.neighbour >= 0)
        unfilled = np.minimum(weights[UNFILLED] + weights[LENT] + lent, bought)
        holding = weights[ON_HAND] * shipments.price + weights[RUNNING] * shipments.holding_cost

        def each_demand(charge: Floats) -> Floats:
            least = (charge / np.maximum(demand, 1e-300)).min(
                axis=1, initial=1e300, where=demand > 0
            )
            return least * self.total

        any_way, further, total = each_demand(unfilled), each_demand(bought - unfilled), 0.0
        share = _INTERPOLATED if flows.inputs.sites.level.any() else 1
        fewest = scope.cheapest.sum(axis=1)
        for parts in like_widths(self.totals, _BLOCK_CELLS):
            run.report("bound")
            stock, held = np.arange(self.width[parts].max()), np.arange(self.totals[parts].max())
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
            short[:, -1], units = 0, np.maximum(held, fewest[parts, None])
            on_hand = np.maximum(units - flows.most_away[parts, None], 0)
            charged = share * (short + holding[parts].min(axis=1, keepdims=True) * on_hand)
            charged += charges.price[parts].min(axis=1, keepdims=True) * units
            total += float(charged.min(axis=1).sum())
        return total

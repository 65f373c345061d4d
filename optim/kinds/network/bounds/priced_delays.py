"""A lower bound on the least charge of any plan, in which the delays of sub-parts are priced.

A pipeline is a mixture of Poisson counts, so by Jensen's inequality its backorders are at least
METRIC's, which depend on its mean alone. The mean number d of an assembly that wait for sub-parts
at a site is then set free: the assembly is paid a price for each, which the sub-parts pay for their
backorders. That changes no plan's charge, and lets every part be solved by itself. With V(j, x) the
least charge at site j and below, when x units of its pipeline wait for its supplier,

    V(j, x) = min over d of U(j, x + d) - price x d,
    U(j, e) = min over s of  own(j, s, e) + sum over customers c of V(c, share x backorders).

Both rise, so on a grid each cell takes the value at its lower end. Any prices give a bound. Those
used are the steepest at which more delay than a good plan has would not pay.

Holding is charged at a part's lowest rate, on its stock less its pipelines plus its backorders. An
assembly that waits is not held, so that rate is the least price, and sub-parts pay only the rest.
"""

import numpy as np

from optim.core.arrays import Floats, Ints, like_widths
from optim.core.run_context import RunContext
from optim.kinds.network.bounds.dual_bound import DualBound
from optim.kinds.network.evaluators.fitted import Metric
from optim.kinds.network.evaluators.quantities import LOSS, UNFILLED, backorder_charge, order_charge
from optim.kinds.network.evaluators.recursion import ROUGH_TAIL
from optim.kinds.network.search.charges import Charges
from optim.kinds.network.search.scope import Scope
from optim.probability.counts import excess, probabilities, stock_end, tail_sums

# The grid is geometric, from this share of the longest delay, and as fine as this work allows.
_SHORTEST = 1e-3
_WORK = 6e6
_FEWEST = 16
_MOST = 240
# Stocks are followed until they run out with a chance of exp(-_TAIL).
_TAIL = 7.0
# A price is set by delays that exceed the good plan's by this share of the most there can be.
_FAR = 1 / 4
_BLOCK_CELLS = 400_000
MAX_WORK = 3e8


class PricedDelays(DualBound):
    """`plan` is a good one, near which the prices are set."""

    def __init__(self, scope: Scope, plan: Ints) -> None:
        self.scope = scope
        self.flows = scope.flows
        flows = scope.flows
        self.width = stock_end(flows.unstocked, 1, _TAIL) + 2
        self.cells = int(np.clip(_WORK / self.width.sum(), _FEWEST, _MOST))
        self.grid = np.append(0, np.geomspace(_SHORTEST, 1, self.cells - 1))
        self.longest = flows.unstocked - flows.pipeline
        self.most = np.zeros(plan.shape)
        structure = flows.inputs.structure
        np.add.at(self.most, structure.parent, flows.link_share * flows.unstocked[structure.child])
        self.usual = Metric(flows, tail=ROUGH_TAIL).state(plan).pipeline.mean - flows.pipeline

    @property
    def affordable(self) -> bool:
        return bool(self.width.sum() * self.cells <= MAX_WORK)

    def least(self, charges: Charges, run: RunContext) -> float:
        flows = self.flows
        structure = self.flows.inputs.structure
        weights = charges.weights
        systems = np.maximum(flows.inputs.sites.systems, 1)
        worth = (backorder_charge(flows, weights) + weights[LOSS] / systems) * flows.counted
        holding = np.broadcast_to(charges.holding.min(axis=1, keepdims=True), worth.shape)
        worth += np.maximum(flows.less_customers_shares(holding), 0)
        # Only a whole distribution is sure to fill no more than if nothing were ever delayed.
        unfilled = weights[UNFILLED] * ~flows.instant * self.scope.recursion.WHOLE
        away = holding * (flows.pipeline + flows.unordered)
        total = float((order_charge(flows, weights) - away).sum())
        price = np.zeros(worth.shape)
        for level, parts in enumerate(flows.indentures):
            width = self.width[parts].max(axis=1) + self.cells * self.most[parts].any(axis=1)
            for block in like_widths(width, _BLOCK_CELLS // self.cells):
                run.report("bound")
                each = _OneLevel(self, parts[block], worth, unfilled, holding, charges, price)
                total += sum(float(each.below(top)[:, 0].sum()) for top in flows.customers[-1])
            link = np.flatnonzero(structure.level[structure.parent] == level)
            paid = flows.link_share[link] * np.maximum(price - holding, 0)[structure.parent[link]]
            np.add.at(worth, structure.child[link], paid)
        return total


class _OneLevel:
    """Some parts of one level. Their prices are written to `price` as they are found."""

    def __init__(
        self,
        of: PricedDelays,
        parts: Ints,
        worth: Floats,
        unfilled: Floats,
        holding: Floats,
        charges: Charges,
        price: Floats,
    ) -> None:
        self.of = of
        self.parts = parts
        self.charges = charges
        self.price = price
        self.worth = worth[parts]
        self.unfilled = unfilled[parts]
        self.holding = holding[parts]
        self.unit = charges.price[parts] + self.holding

    def below(self, site: int) -> Floats:
        """V, as `[part, cell]`."""
        of = self.of
        parts = self.parts
        waiting = of.longest[parts, site, None] * of.grid
        most = of.most[parts, site, None]
        least = self._with_best_stock(site, waiting if waiting.any() else waiting[:, :1])
        if not most.any():
            return np.broadcast_to(least, waiting.shape)
        upper = np.hstack((waiting[:, 1:], waiting[:, -1:]))
        now = np.maximum((waiting <= of.usual[parts, site, None]).sum(axis=1, keepdims=True) - 1, 0)
        more = upper - np.take_along_axis(waiting, now, axis=1)
        rise = least - np.take_along_axis(least, now, axis=1)
        far = (more > _FAR * most) & (more - (upper - waiting) <= most)
        slope = np.where(far, rise / np.maximum(np.minimum(more, most), 1e-30), np.inf).min(axis=1)
        price = np.maximum(np.where(np.isfinite(slope), slope, 0), self.holding[:, site])
        self.price[parts, site] = price
        # [part, cell of x, cell of x + d]
        delay = np.minimum(upper[:, None] - waiting[..., None], most[..., None])
        reached = (delay >= 0) & (waiting[:, None] <= (upper + most)[..., None])
        reached &= np.tri(of.cells, dtype=bool).T
        return np.where(reached, least[:, None] - price[:, None, None] * delay, np.inf).min(axis=2)

    def _with_best_stock(self, site: int, waiting: Floats) -> Floats:
        """U. The last stock stands for all larger ones, as if it were never short."""
        of = self.of
        parts = self.parts
        scope = self.of.scope
        flows = scope.flows
        stock = np.arange(of.width[parts, site].max())
        mean = flows.pipeline[parts, site, None] + waiting
        chances = probabilities(mean.ravel(), np.ones(mean.size), len(stock))
        chances = chances.reshape(*mean.shape, -1)
        backorders = excess(chances)
        low = scope.low[parts, site, None]
        own = self.unit[:, site, None] * np.maximum(stock, low)
        own += self.unfilled[:, site, None] * tail_sums(chances[:, 0]) * (stock < stock[-1])
        if scope.transfers is not None:
            moved = np.maximum(scope.transfers.owned[parts, site, None] - stock, 0)
            fee = self.charges.money[parts] * scope.transfers.fee[parts]
            own += fee[:, None] * moved * (stock < stock[-1])
        own[(stock < np.minimum(low, stock[-1])) | (stock > scope.high[parts, site, None])] = np.inf
        charged = own[:, None] + self.worth[:, site, None, None] * backorders
        row = np.arange(len(parts))[:, None, None]
        logs = None
        for customer in flows.customers[site].tolist():
            logs = np.log(backorders + 1e-300) if logs is None else logs
            share = flows.supplier_share[parts, customer] / (of.longest[parts, customer] + 1e-300)
            cell = (logs + np.log(share / _SHORTEST + 1e-300)[:, None, None]) / np.log(
                of.grid[2] / _SHORTEST
            )
            charged += self.below(customer)[
                row, np.clip(cell + 1, 0, of.cells - 1).astype(np.int64)
            ]
        return charged.min(axis=2)

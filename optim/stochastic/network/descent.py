"""A good plan at given prices for shortage, for networks that cannot be solved outright.

Each sweep lets every part choose its stocks again, the others held fixed: its suppliers' stocks
near their last values, and those of the sites at the ends freely. A sub-part pays for a backorder
what it adds, to first order, to the shortage of the assemblies above it.
"""

from dataclasses import dataclass

import numpy as np

from optim.arrays import Floats, Ints
from optim.stochastic.counts import tail_end
from optim.stochastic.network.criteria import BACKORDERS, LOSS, UNFILLED
from optim.stochastic.network.evaluator import Evaluator, Shortages
from optim.stochastic.network.flows import Flows
from optim.stochastic.network.laws import fitted, fitted_at, ratio_of, shortfalls
from optim.watch import Watch

_CHUNK_SLOTS = 20_000
_TAIL = 12.0
# The share of systems short past which the loss of availability is continued as a straight line.
_SOFT = 0.9


def supplied(flows: Flows, short: Shortages) -> tuple[Floats, Floats]:
    """Each pipeline's mean and spread with its sub-parts' backorders, but not its supplier's."""
    structure, mean, spread = flows.inputs.structure, flows.pipeline.copy(), 0 * flows.pipeline
    np.add.at(mean, structure.parent, flows.link_share * short.backorders[structure.child])
    np.add.at(
        spread, structure.parent, flows.link_share**2 * short.backorder_spread[structure.child]
    )
    return mean, spread


class Descent:
    """Moves a plan, `stock[part, site]`, towards the least of price x stock + weighted shortage."""

    def __init__(self, evaluator: Evaluator, low: Ints, high: Ints, watch: Watch) -> None:
        self.flows, self.low, self.high, self.watch = evaluator.flows, low, high, watch
        # The two-moment fit is close enough to steer by, and far cheaper than the exact law.
        self.evaluator = Evaluator(
            self.flows, evaluator.name.replace("exact", "vari-metric"), _TAIL
        )
        self.sweeps = 0
        self.move_to(np.clip(np.rint(self.flows.pipeline).astype(np.int64), low, high))

    def move_to(self, stock: Ints) -> None:
        self.stock, self.short = stock, self.evaluator.plan(stock)

    def sweep(self, weights: Floats, price: Floats, bias: float = 1.0) -> Ints:
        """One pass over all parts. `bias` overstates the worth of sub-parts, to leave a rut."""
        flows = self.flows
        # The cost of a unit of: backorders, their spread, unfilled demand, loss of availability.
        own = weights[BACKORDERS] * flows.counted, 0 * price, weights[UNFILLED], weights[LOSS]
        costs = np.stack(own) * (flows.unstocked > 0)
        if len(flows.link_share):
            costs[:2] += bias * self._worth_of_sub_parts(costs)
        self.sweeps += 1
        for parts in flows.indentures[::-1]:
            stock, (mean, spread) = self.stock.copy(), supplied(flows, self.short)
            pieces = 1 + len(parts) * stock.shape[1] // _CHUNK_SLOTS
            for chunk in np.array_split(parts, min(pieces, len(parts))):
                self.watch.report("searching for splits", self.sweeps)
                reply = _Reply(
                    self, chunk, mean[chunk], spread[chunk], costs[:, chunk], price[chunk]
                )
                stock[chunk] = reply.best()
            self.move_to(stock)
        return self.stock

    def _worth_of_sub_parts(self, costs: Floats) -> Floats:
        """`[k, part, site]`: the cost to assemblies of a sub-part's backorders and their spread."""
        flows, short, structure = self.flows, self.short, self.flows.inputs.structure
        parents = np.unique(structure.parent)
        mean, spread = short.mean[parents].ravel() + 1e-12, short.spread[parents].ravel()
        step, stock = 1e-3 * np.minimum(mean, 1), self.stock[parents].ravel()
        means = np.concatenate((mean, mean + step, mean))
        ratios = ratio_of(means, np.concatenate((spread, spread, spread + step)))
        at = fitted_at(means, ratios, np.tile(stock, 3), 2 * _TAIL).reshape(3, 3, -1)
        # slopes[what changes, the pipeline's mean or spread, part, site]
        slopes = np.zeros((3, 2, *self.stock.shape))
        slopes[:, :, parents] = ((at[:, 1:] - at[:, :1]) / step).reshape(3, 2, len(parents), -1)
        if not self.evaluator.keeps_spread:
            slopes[1] = slopes[:, 1] = 0

        places = np.maximum(flows.inputs.sites.systems, 1) * flows.inputs.per_system
        down = np.minimum(short.backorders * flows.counted / places, _SOFT)
        total, worth = costs[:3].copy(), np.zeros_like(costs[:2])
        total[0] += costs[3] * flows.counted * flows.inputs.per_system / (places * (1 - down))
        of_pipeline, supplier = np.zeros_like(worth), flows.inputs.sites.supplier
        for level, parts in enumerate(flows.indentures[:-1]):
            total[:2, parts] += worth[:, parts]
            for tier in flows.tiers[::-1]:
                here = np.ix_(parts, tier)
                for k in (0, 1):
                    cost = sum(total[j][here] * slopes[j, k][here] for j in range(3))
                    of_pipeline[k][here] = cost
                    passed = flows.supplier_share[here] ** (k + 1) * cost
                    np.add.at(total[k], np.ix_(parts, supplier[tier]), passed)
            link = np.flatnonzero(structure.level[structure.parent] == level)
            for k in (0, 1):
                passed = flows.link_share[link] ** (k + 1) * of_pipeline[k, structure.parent[link]]
                np.add.at(worth[k], structure.child[link], passed)
        return np.maximum(worth, 0)


@dataclass
class _Reply:
    """The best stocks of some parts of one level. Arrays are `[part, site]`, or `[part, state]`."""

    descent: Descent
    parts: Ints
    mean: Floats
    spread: Floats
    costs: Floats
    price: Floats

    def best(self) -> Ints:
        worth = self.costs.sum(axis=0).max(axis=1, keepdims=True)
        # Free stock is bought until it saves next to nothing.
        self.price = np.maximum(self.price, 1e-100 + (self.price == 0) * 1e-10 * worth)
        self.tail = np.minimum(5 + np.log1p(worth / self.price.min(axis=1, keepdims=True)), 700)
        self.choices: dict[int, tuple[Ints, Ints | None]] = {}
        flows, nothing = self.descent.flows, np.zeros((len(self.parts), 1))
        for site in flows.customers[-1].tolist():
            self._visit(site, nothing, nothing)
        stock = np.zeros(self.mean.shape, dtype=np.int64)
        state, row = np.zeros((len(flows.customers), len(stock)), np.int64), np.arange(len(stock))
        for site in np.concatenate(flows.tiers).tolist():
            above, (held, next_state) = state[flows.inputs.sites.supplier[site]], self.choices[site]
            stock[:, site] = held[row, above]
            if next_state is not None:
                state[site] = next_state[row, above]
        return stock

    def _visit(self, site: int, backorders: Floats, spread: Floats) -> Floats:
        """The least cost of a site and all below it, in each state of its supplier."""
        flows = self.descent.flows
        share = flows.supplier_share[self.parts, site, None]
        mean = self.mean[:, site, None] + share * backorders
        spread = (
            self.spread[:, site, None] + share**2 * spread
        ) * self.descent.evaluator.keeps_spread
        ratio, (count, states) = ratio_of(mean, spread), mean.shape
        end = tail_end(mean.max(axis=1), ratio.max(axis=1), self.tail[:, 0])
        blocks = fitted(mean.ravel(), ratio.ravel(), np.repeat(end + 1, states))
        low, high = self.descent.low[self.parts, site], self.descent.high[self.parts, site]
        spread_matters = bool(self.costs[1, :, site].any())

        if not len(flows.customers[site]):
            least, held = np.empty(mean.size), np.empty(mean.size, dtype=np.int64)
            for rows, probability in blocks:
                part, stock = rows // states, np.arange(probability.shape[1])
                cost = self._cost(site, part, shortfalls(probability, spread_matters))
                cost += self.price[part, site, None] * np.maximum(stock, low[part, None])
                cost[
                    (stock < np.minimum(low[part, None], stock[-1])) | (stock > high[part, None])
                ] = np.inf
                held[rows], least[rows] = (
                    np.maximum(cost.argmin(axis=1), low[part]),
                    cost.min(axis=1),
                )
            self.choices[site] = held.reshape(count, states), None
            return least.reshape(count, states)

        tried = np.clip(self._near(site), low[:, None], high[:, None])
        short = np.empty((3, mean.size, tried.shape[1]))
        for rows, probability in blocks:
            stock = np.minimum(tried[rows // states], probability.shape[1] - 1)
            short[:, rows] = shortfalls(probability)[:, np.arange(len(rows))[:, None], stock]
        part = np.repeat(np.arange(count), states)
        cost = self._cost(site, part, short) + (self.price[:, site, None] * tried)[part]
        for customer in flows.customers[site].tolist():
            below = self._visit(customer, short[0].reshape(count, -1), short[1].reshape(count, -1))
            cost += below.reshape(cost.shape)
        best = cost.argmin(axis=1).reshape(count, states)
        next_state = np.arange(states) * tried.shape[1] + best
        self.choices[site] = np.take_along_axis(tried, best, axis=1), next_state
        return cost.min(axis=1).reshape(count, states)

    def _near(self, site: int) -> Ints:
        """The stocks to try at a supplier.

        The choices multiply down the tree, so only two tiers move in a sweep, and they take turns.
        """
        descent = self.descent
        now, level = descent.stock[self.parts, site, None], descent.flows.inputs.sites.level[site]
        turn = (level - descent.sweeps) % (len(descent.flows.tiers) - 1)
        if turn:
            return np.hstack((now, now - 1, now + 1)) if turn == 1 else now
        stride = (
            np.sqrt(descent.short.mean[self.parts, site, None]) * (0, 1, 0.3)[descent.sweeps % 3]
        )
        far = 2 + stride.astype(np.int64)
        return np.hstack((now, now - 1, now + 1, now - far, now + far))

    def _cost(self, site: int, part: Ints, short: Floats) -> Floats:
        costs, inputs = self.costs[:, part, site, None], self.descent.flows.inputs
        cost = costs[0] * short[0]
        for k in (1, 2):
            if costs[k].any():
                cost += costs[k] * short[k]
        if costs[3].any():
            per_system = inputs.per_system[self.parts[part], site, None]
            counted = self.descent.flows.counted[self.parts[part], site, None]
            down = short[0] * (counted / (per_system * inputs.sites.systems[site]))
            past = np.maximum(down - _SOFT, 0)
            cost += costs[3] * per_system * (past / (1 - _SOFT) - np.log1p(past - down))
        return cost

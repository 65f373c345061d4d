"""Some parts' best stocks at every site, with all other parts held fixed: one step of descent."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.kinds.network.evaluators.moments import Moments
from optim.kinds.network.evaluators.pipelines import State
from optim.kinds.network.search.charges import NEXT_TO_NOTHING
from optim.kinds.network.search.scope import MANY_SLOTS, Scope

# The share of systems short past which the loss of availability is continued as a straight line.
SOFT = 0.9
# Where stocks are looked up one by one, a site tries these multiples of its last, these steps, and
# in turn a batch's size divided by each of these.
_MULTIPLES = np.array([0, 0.5, 0.75, 0.9, 1, 1.12, 1.35, 2])
_STEPS = np.array([-1, 1, 2, 4])
_PARTS_OF_A_BATCH = (2, 1, 4)
# A supplier also tries a long step, in turn of each of these numbers of deviations. With many
# slots it takes only the longest, once the first sweeps are done.
_DEVIATIONS = (0, 1, 0.3)
_FIRST_SWEEPS = 6
# Tails are followed this much further than where a unit just pays, and never to underflow.
_MARGIN = 5
_MAX_TAIL = 700


class Turn(NamedTuple):
    """Where a descent stands: its plan, that plan's counts, and the sweeps begun."""

    scope: Scope
    stock: Ints
    state: State
    sweeps: int


@dataclass
class Reply:
    """The best stocks of some parts of one level.

    Arrays are `[part, site]`, and then by `state`: the stocks tried at the suppliers above. The
    sites of an echelon are worked out together.
    """

    turn: Turn
    parts: Ints
    own: Moments
    costs: Floats
    price: Floats
    fee: Floats

    def best(self) -> Ints:
        worth = self.costs.sum(axis=0).max(axis=1, keepdims=True)
        self.price = np.maximum(self.price, 1e-100 + (self.price == 0) * NEXT_TO_NOTHING * worth)
        pays = np.log1p(worth / self.price.min(axis=1, keepdims=True))
        self.tail = np.minimum(_MARGIN + pays, _MAX_TAIL)
        self.choices: list[tuple[Ints, Ints, Ints | None]] = []
        flows = self.turn.scope.flows
        self._visit(0, None)
        stock = np.zeros(self.price.shape, dtype=np.int64)
        # One column more, for the state above the top sites.
        state = np.zeros((len(stock), len(flows.customers)), dtype=np.int64)
        for sites, held, next_state in reversed(self.choices):
            above = state[:, flows.inputs.sites.supplier[sites]]
            at = np.arange(len(stock))[:, None], np.arange(len(sites)), above
            stock[:, sites] = held[at]
            if next_state is not None:
                state[:, sites] = next_state[at]
        return stock

    def _visit(self, level: int, above: Moments | None) -> Floats:
        """The least cost of each site of an echelon and all below it, in each state.

        `above` has the backorders at each site's supplier.
        """
        flows = self.turn.scope.flows
        echelon = flows.echelons[level]
        pipeline = self.own[:, echelon, None]
        if above is not None:
            pipeline = pipeline.plus(flows.supplier_share[self.parts][:, echelon, None], above)
        supplies = np.array([len(flows.customers[site]) > 0 for site in echelon.tolist()])
        least = np.empty(pipeline.mean.shape)
        for ours in filter(np.any, (~supplies, supplies)):
            some = pipeline[:, ours]
            choose = self._near_last if ours is supplies or not some.TABULATES else self._at_ends
            least[:, ours] = choose(echelon[ours], some)
        return least

    def _width(self, sites: Ints, pipeline: Moments) -> Ints:
        """How far to follow each pipeline: as far as the longest of its states."""
        longest = replace(pipeline, pairs=pipeline.pairs.max(axis=2)).end_at(self.tail)
        if (transfers := self.turn.scope.transfers) is not None:
            longest = np.maximum(longest, transfers.owned[self.parts][:, sites])
        return np.repeat(longest + 2, pipeline.mean.shape[2])

    def _at_ends(self, sites: Ints, pipeline: Moments) -> Floats:
        """Sites that supply no others try every stock."""
        shape = pipeline.mean.shape
        least = np.empty(shape)
        held = np.empty(shape, dtype=np.int64)
        exceeds_matter = bool(self.costs[4][:, sites].any())
        spread_matters = bool(self.costs[1][:, sites].any())
        for rows, table in pipeline.reshape(-1).tables(
            self._width(sites, pipeline), spread_matters
        ):
            part, column = np.divmod(rows // shape[2], len(sites))
            site = sites[column]
            stock = np.arange(table.shape[2])
            low = self.turn.scope.low[self.parts[part], site, None]
            high = self.turn.scope.high[self.parts[part], site, None]
            exceeds = (
                table[2, :, np.minimum(stock + 1, stock[-1])].T if exceeds_matter else table[2]
            )
            cost = self._cost(part, site, table, exceeds, np.maximum(stock, low))
            if low.any() or high.min() < stock[-1]:
                cost[(stock < np.minimum(low, stock[-1])) | (stock > high)] = np.inf
            best = cost.argmin(axis=1)
            held.ravel()[rows] = np.maximum(best, low[:, 0])
            least.ravel()[rows] = cost[np.arange(len(rows)), best]
        self.choices.append((sites, held, None))
        return least

    def _near_last(self, sites: Ints, pipeline: Moments) -> Floats:
        """Sites that try a few stocks, each with the best reply of any sites below."""
        flows = self.turn.scope.flows
        shape = pipeline.mean.shape
        supplies = bool(len(flows.customers[sites[0]]))
        states = shape[2]
        tried = self._near(sites, supplies)
        by_row = np.repeat(tried.reshape(-1, tried.shape[2]), states, axis=0)
        width = self._width(sites, pipeline) if pipeline.TABULATES else by_row[:, 0]
        short = pipeline.reshape(-1).shortfalls_at_each(by_row, width, True)
        part, column = np.divmod(np.arange(len(by_row)) // states, len(sites))
        cost = self._cost(part, sites[column], short, short[2], by_row).reshape(*shape[:2], -1)
        if supplies:
            level = int(flows.inputs.sites.level[sites[0]]) + 1
            supplier = np.searchsorted(sites, flows.inputs.sites.supplier[flows.echelons[level]])
            waiting = pipeline[:, :, :1].holding(short.reshape(-1, *cost.shape))
            below = self._visit(level, waiting[:, supplier])
            for customer, column_above in enumerate(supplier.tolist()):
                cost[:, column_above] += below[:, customer]
        cost = cost.reshape(*shape, -1)
        best = cost.argmin(axis=3)
        next_state = np.arange(states) * tried.shape[2] + best
        self.choices.append((sites, np.take_along_axis(tried, best, axis=2), next_state))
        return cost.min(axis=3)

    def _near(self, sites: Ints, supplies: bool) -> Ints:
        """`[part, site, i]`: the stocks to try at some sites of one echelon.

        Suppliers' choices multiply down the tree, so their echelons take turns, two to a sweep.
        """
        turn = self.turn
        here = (self.parts[:, None], sites, None)
        flows = turn.scope.flows
        now = turn.stock[here]
        variance = turn.state.pipeline.mean[here] * flows.ratio[here] + flows.inputs.lot[here] - 1
        if supplies:
            rank = (flows.inputs.sites.level[sites[0]] - turn.sweeps) % (len(flows.echelons) - 1)
            tried = [now] if rank > 1 else [now, now - 1, now + 1]
            far = 2 + (np.sqrt(variance) * _DEVIATIONS[turn.sweeps % 3]).astype(np.int64)
            sparing = (
                turn.scope.low.size > MANY_SLOTS
                and turn.sweeps > _FIRST_SWEEPS
                and turn.sweeps % 3 != 1
            )
            tried += [] if rank or sparing else [now - far, now + far]
        else:
            batch = np.rint(flows.ratio[here] / _PARTS_OF_A_BATCH[turn.sweeps % 3])
            tried = [np.rint(now * _MULTIPLES), now + _STEPS, now + batch]
        stocks = np.concatenate(tried, axis=2).astype(np.int64)
        return np.clip(stocks, turn.scope.low[here], turn.scope.high[here])

    def _cost(self, part: Ints, site: Ints, short: Floats, exceeds: Floats, stock: Ints) -> Floats:
        """`[row, i]`, for rows that each have a part and a site.

        Where few stocks are tried, the unfilled share stands in for the chance that it `exceeds`.
        """
        costs = self.costs[:, part, site, None]
        inputs = self.turn.scope.flows.inputs
        cost = costs[0] * short[0] + self.price[part, site, None] * stock
        if (transfers := self.turn.scope.transfers) is not None:
            cost += self.fee[part] * np.maximum(
                transfers.owned[self.parts[part], site, None] - stock, 0
            )
        for k in (1, 2):
            if costs[k].any():
                cost += costs[k] * short[k]
        if costs[4].any():
            cost += costs[4] * exceeds
        if costs[3].any():
            per_system = inputs.per_system[self.parts[part], site, None]
            counted = self.turn.scope.flows.counted[self.parts[part], site, None]
            systems = np.maximum(inputs.sites.systems[site, None], 1)
            down = short[0] * (counted / (per_system * systems))
            past = np.maximum(down - SOFT, 0)
            cost += costs[3] * per_system * (past / (1 - SOFT) - np.log1p(past - down))
        return cost

"""Block coordinate descent on price x stock + weighted shortage, one part at a time.

Each sweep lets every part choose its stocks again, the others held fixed: its suppliers' stocks
near their last values, and those of the sites at the ends freely. A sub-part pays for a backorder
what it adds, to first order, to the shortage of the assemblies above it. Pipelines are known by
two moments here, whatever the evaluator.
"""

from dataclasses import dataclass, replace

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.goal import Term
from optim.core.run_context import RunContext
from optim.kinds.network.criteria import BACKORDERS, LOSS, UNFILLED, of_plan
from optim.kinds.network.evaluator import ROUGH_TAIL
from optim.kinds.network.moments import Moments
from optim.kinds.network.pipelines import Pipelines
from optim.kinds.network.search.charges import NEXT_TO_NOTHING, Charges
from optim.kinds.network.search.scope import MANY_SLOTS, Scope

_CHUNK_SLOTS = 20_000
# The share of systems short past which the loss of availability is continued as a straight line.
_SOFT = 0.9

# Where stocks are looked up one by one, a site tries these multiples of its last, and these steps.
_MULTIPLES = np.array([0, 0.5, 0.75, 0.9, 1, 1.12, 1.35, 2])
_STEPS = np.array([-1, 1, 2, 4])
_HALVINGS = 5


class Descent:
    """A `Walker` for networks in which demand waits."""

    def __init__(self, scope: Scope, run: RunContext) -> None:
        self.scope = scope
        self.flows = scope.flows
        self.run = run
        self.low = scope.low
        self.high = scope.high
        self.sweeps = 0
        self.judge = scope.evaluator.rough
        self.evaluator = scope.evaluator.rough.by_moments
        self._errors: dict[Term, Floats] = {}
        start = np.rint(self.flows.pipeline + self.flows.inputs.lot - 1).astype(np.int64)
        self.move_to(scope.kept(np.clip(start, self.low, self.high), np.arange(len(start))))

    def move_to(self, stock: Ints) -> None:
        self.stock, self.state, self._judged = stock, self.evaluator.state(stock), False

    def quantities(self) -> Floats:
        """Those of the plan, by the moments that steer it."""
        return of_plan(self.flows, self.state.shortages)

    def by_site(self, term: Term, closely: bool) -> Floats:
        """Moments cannot say whether a limit is met, so their last known error is allowed for."""
        flows = self.flows
        judge = self.judge
        criteria = self.scope.criteria
        if closely and judge is not self.evaluator and not self._judged:
            short = judge.state(self.stock).shortages
            sums = (short.backorders * flows.can_wait).sum(axis=0)[flows.can_wait.any(axis=0)]
            if (sums < np.exp(5 - judge.tail)).any():  # lost in the short tails
                short = judge.plan(self.stock, self.run)
            pair = (of_plan(flows, short), self.quantities())
            self._judged = True
            for each, criterion in criteria.items():
                true, fitted = (criterion.by_site(values) + 1e-300 for values in pair)
                self._errors[each] = np.stack((true, fitted))
        fitted = criteria[term].by_site(self.quantities())
        if term not in self._errors:
            return fitted
        true, then = self._errors[term]
        return true if self._judged else fitted * np.minimum(true / then, 1e3)

    def sweep(self, charges: Charges, bias: float = 1.0) -> Ints:
        """One pass over all parts. `bias` overstates the worth of sub-parts, to leave a rut."""
        flows = self.flows
        weights = charges.weights
        price = charges.price
        # The cost of a unit of: backorders, their spread, unfilled demand, loss of availability.
        own = weights[BACKORDERS] * flows.counted, 0 * price, weights[UNFILLED], weights[LOSS]
        costs = np.stack(own) * (flows.unstocked > 0)
        if len(flows.link_share):
            costs[:2] += bias * self._worth_of_sub_parts(costs)
        self.sweeps += 1
        stock = self.stock.copy()

        def choose(parts: Ints, own: Pipelines) -> Ints:
            assert isinstance(own, Moments)
            pieces = 1 + len(parts) * stock.shape[1] // _CHUNK_SLOTS
            for chunk in np.array_split(parts, min(pieces, len(parts))):
                self.run.report("searching for splits", self.sweeps)
                stock[chunk] = self._best(chunk, own, costs, charges)
            return stock[parts]

        self.stock, self.state, self._judged = stock, self.evaluator.state(choose), False
        return stock

    def _best(self, parts: Ints, own: Moments, costs: Floats, charges: Charges) -> Ints:
        """A part that owns more than it would buy pays less for a unit, until it uses them all."""
        transfers = self.scope.transfers

        def reply(parts: Ints, rebate: Floats) -> Ints:
            money = charges.money[parts, None]
            fee = 0 * money if transfers is None else money * transfers.fee[parts, None]
            price = charges.price[parts] - money * rebate[:, None]
            return _Reply(self, parts, own[parts], costs[:, parts], price, fee).best()

        stock = reply(parts, np.zeros(len(parts)))
        if transfers is None or not len(rows := np.flatnonzero(~transfers.whole(stock, parts))):
            return stock
        rich = parts[rows]
        credit = transfers.price[rich] - transfers.fee[rich]
        low, high = np.full(len(rich), -9.0), np.zeros(len(rich))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            tried = reply(rich, credit * -np.expm1(middle))
            fits = tried.sum(axis=1) <= transfers.owned[rich].sum(axis=1)
            stock[rows[fits]] = tried[fits]
            low, high = np.where(fits, low, middle), np.where(fits, middle, high)
        return transfers.restored(stock, parts)

    def _worth_of_sub_parts(self, costs: Floats) -> Floats:
        """`[k, part, site]`: the cost to assemblies of a sub-part's backorders and their spread."""
        flows = self.flows
        structure = self.flows.inputs.structure
        parents = np.unique(structure.parent)
        pipeline = self.state.pipeline[parents].reshape(-1)
        assert isinstance(pipeline, Moments)
        step = 1e-3 * np.clip(pipeline.mean, 1e-9, 1)
        stock = self.stock[parents].ravel()
        pairs = np.repeat(pipeline.pairs[None], 3, axis=0)
        pairs[1:, :, 0] += step
        pairs[2, :, 1] += step
        moved = replace(pipeline, pairs=pairs, tail=2 * ROUGH_TAIL).reshape(-1)
        at = moved.shortfalls_at(np.tile(stock, 3))[:3].reshape(3, 3, -1)
        # slopes[what changes, the pipeline's mean or spread, part, site]
        slopes = np.zeros((3, 2, *self.stock.shape))
        slopes[:, :, parents] = (np.diff(at, axis=1) / step).reshape(3, 2, len(parents), -1)
        if not pipeline.keeps_spread:
            slopes[1] = slopes[:, 1] = 0

        places = np.maximum(flows.inputs.sites.systems, 1) * flows.inputs.per_system
        down = np.minimum(self.state.waiting.mean * flows.counted / places, _SOFT)
        total = costs[:3].copy()
        worth = np.zeros_like(costs[:2])
        total[0] += costs[3] * flows.counted * flows.inputs.per_system / (places * (1 - down))
        of_pipeline = np.zeros_like(worth)
        supplier = flows.inputs.sites.supplier
        for level, parts in enumerate(flows.indentures[:-1]):
            total[:2, parts] += worth[:, parts]
            for echelon in flows.echelons[::-1]:
                here = np.ix_(parts, echelon)
                for k in (0, 1):
                    cost = sum(total[j][here] * slopes[j, k][here] for j in range(3))
                    of_pipeline[k][here] = cost
                    passed = flows.supplier_share[here] ** (k + 1) * cost
                    np.add.at(total[k], np.ix_(parts, supplier[echelon]), passed)
            link = np.flatnonzero(structure.level[structure.parent] == level)
            for k in (0, 1):
                passed = flows.link_share[link] ** (k + 1) * of_pipeline[k, structure.parent[link]]
                np.add.at(worth[k], structure.child[link], passed)
        return np.maximum(worth, 0)


@dataclass
class _Reply:
    """The best stocks of some parts of one level.

    Arrays are `[part, site]`, and then by `state`: the stocks tried at the suppliers above. The
    sites of an echelon are worked out together.
    """

    descent: Descent
    parts: Ints
    own: Moments
    costs: Floats
    price: Floats
    fee: Floats

    def best(self) -> Ints:
        worth = self.costs.sum(axis=0).max(axis=1, keepdims=True)
        self.price = np.maximum(self.price, 1e-100 + (self.price == 0) * NEXT_TO_NOTHING * worth)
        self.tail = np.minimum(5 + np.log1p(worth / self.price.min(axis=1, keepdims=True)), 700)
        self.choices: list[tuple[Ints, Ints, Ints | None]] = []
        flows = self.descent.flows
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
        flows = self.descent.flows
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
        if (transfers := self.descent.scope.transfers) is not None:
            longest = np.maximum(longest, transfers.owned[self.parts][:, sites])
        return np.repeat(longest + 2, pipeline.mean.shape[2])

    def _at_ends(self, sites: Ints, pipeline: Moments) -> Floats:
        """Sites that supply no others try every stock."""
        shape = pipeline.mean.shape
        least = np.empty(shape)
        held = np.empty(shape, dtype=np.int64)
        spread_matters = bool(self.costs[1][:, sites].any())
        for rows, table in pipeline.reshape(-1).tables(
            self._width(sites, pipeline), spread_matters
        ):
            part, column = np.divmod(rows // shape[2], len(sites))
            site = sites[column]
            stock = np.arange(table.shape[2])
            low = self.descent.low[self.parts[part], site, None]
            high = self.descent.high[self.parts[part], site, None]
            cost = self._cost(part, site, table, np.maximum(stock, low))
            if low.any() or high.min() < stock[-1]:
                cost[(stock < np.minimum(low, stock[-1])) | (stock > high)] = np.inf
            best = cost.argmin(axis=1)
            held.ravel()[rows] = np.maximum(best, low[:, 0])
            least.ravel()[rows] = cost[np.arange(len(rows)), best]
        self.choices.append((sites, held, None))
        return least

    def _near_last(self, sites: Ints, pipeline: Moments) -> Floats:
        """Sites that try a few stocks, each with the best reply of any sites below."""
        flows = self.descent.flows
        shape = pipeline.mean.shape
        supplies = bool(len(flows.customers[sites[0]]))
        states = shape[2]
        tried = self._near(sites, supplies)
        by_row = np.repeat(tried.reshape(-1, tried.shape[2]), states, axis=0)
        width = self._width(sites, pipeline) if pipeline.TABULATES else by_row[:, 0]
        short = pipeline.reshape(-1).shortfalls_at_each(by_row, width, True)
        part, column = np.divmod(np.arange(len(by_row)) // states, len(sites))
        cost = self._cost(part, sites[column], short, by_row).reshape(*shape[:2], -1)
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
        descent = self.descent
        here = (self.parts[:, None], sites, None)
        flows = descent.flows
        now = descent.stock[here]
        variance = (
            descent.state.pipeline.mean[here] * flows.ratio[here] + flows.inputs.lot[here] - 1
        )
        if supplies:
            turn = (flows.inputs.sites.level[sites[0]] - descent.sweeps) % (len(flows.echelons) - 1)
            tried = [now] if turn > 1 else [now, now - 1, now + 1]
            far = 2 + (np.sqrt(variance) * (0, 1, 0.3)[descent.sweeps % 3]).astype(np.int64)
            sparing = (
                descent.low.size > MANY_SLOTS and descent.sweeps > 6 and descent.sweeps % 3 != 1
            )
            tried += [] if turn or sparing else [now - far, now + far]
        else:
            batch = np.rint(flows.ratio[here] / (2, 1, 4)[descent.sweeps % 3])
            tried = [np.rint(now * _MULTIPLES), now + _STEPS, now + batch]
        stocks = np.concatenate(tried, axis=2).astype(np.int64)
        return np.clip(stocks, descent.low[here], descent.high[here])

    def _cost(self, part: Ints, site: Ints, short: Floats, stock: Ints) -> Floats:
        """`[row, i]`, for rows that each have a part and a site."""
        costs = self.costs[:, part, site, None]
        inputs = self.descent.flows.inputs
        cost = costs[0] * short[0] + self.price[part, site, None] * stock
        if (transfers := self.descent.scope.transfers) is not None:
            cost += self.fee[part] * np.maximum(
                transfers.owned[self.parts[part], site, None] - stock, 0
            )
        for k in (1, 2):
            if costs[k].any():
                cost += costs[k] * short[k]
        if costs[3].any():
            per_system = inputs.per_system[self.parts[part], site, None]
            counted = self.descent.flows.counted[self.parts[part], site, None]
            systems = np.maximum(inputs.sites.systems[site, None], 1)
            down = short[0] * (counted / (per_system * systems))
            past = np.maximum(down - _SOFT, 0)
            cost += costs[3] * per_system * (past / (1 - _SOFT) - np.log1p(past - down))
        return cost

"""Block coordinate descent on price x stock + weighted shortage, one part at a time.

Each sweep lets every part choose its stocks again, the others held fixed: its suppliers' stocks
near their last values, and those of the sites at the ends freely. A sub-part pays for a backorder
what it adds, to first order, to the shortage of the assemblies above it. Pipelines are known by
two moments here, whatever the evaluator.
"""

from dataclasses import replace

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.goal import Term
from optim.core.run_context import RunContext
from optim.kinds.network.evaluators.moments import Moments
from optim.kinds.network.evaluators.pipelines import Pipelines, State
from optim.kinds.network.evaluators.quantities import (
    LOSS,
    UNFILLED,
    backorder_charge,
    exceeding_charge,
)
from optim.kinds.network.evaluators.recursion import ROUGH_TAIL
from optim.kinds.network.search.charges import Charges
from optim.kinds.network.search.local_search import (
    MAX_SWEEPS,
    ROUGHLY_SETTLED,
    SETTLED,
    SMALL_STEP,
    LocalSearch,
    Multipliers,
    half_time_gone,
)
from optim.kinds.network.search.replies import SOFT, Reply, Turn
from optim.kinds.network.search.scope import MANY_SLOTS, Scope

_CHUNK_SLOTS = 20_000
# With many slots and sub-parts, the multipliers are first settled only this far, and after the
# restarts begin with a larger step.
_BARELY_SETTLED = 0.3
_LARGER_STEP = 0.1
# A restart understates or overstates the worth of sub-parts by one of these for a sweep.
_BIASES = (0.2, 5.0)
# Suppliers take steps of three lengths in turn, so a plan is at rest after that many sweeps.
_AT_REST = 3
# Sums within exp(_MARGIN) of a short tail are lost in it.
_MARGIN = 5
# The last known error of the moments is allowed for up to this factor.
_MOST_ERROR = 1e3
# The rebate on owned units is found by so many halvings of the logarithm of what is left to pay.
_HALVINGS = 5
_LEAST_LOG_PAID = -9.0
# The step of a finite difference, as a share of a pipeline's mean, and at most of one unit.
_DIFFERENCE = 1e-3


class Descent(LocalSearch):
    """For networks in which demand waits. It steers by moments, and `checks` by the evaluator."""

    def __init__(self, scope: Scope, run: RunContext) -> None:
        self.scope = scope
        self.flows = scope.flows
        self.run = run
        self.sweeps = 0
        self.checks = scope.recursion.rough
        self.steers = self.checks.steering
        self._errors: dict[Term, Floats] = {}
        start = np.rint(self.flows.pipeline + self.flows.inputs.lot - 1).astype(np.int64)
        self.move_to(scope.kept(np.clip(start, scope.low, scope.high), np.arange(len(start))))

    def move_to(self, stock: Ints) -> None:
        self._arrive(stock, self.steers.state(stock))

    def _arrive(self, stock: Ints, state: State) -> None:
        self.stock = stock
        self.state = state
        self._checked = False
        self._quantities: Floats | None = None

    def quantities(self) -> Floats:
        """Those of the plan, by the moments that steer it."""
        if self._quantities is None:
            self._quantities = self.steers.of_plan(self.steers.shortages(self.state))
        return self._quantities

    def by_site(self, term: Term, closely: bool) -> Floats:
        """Moments cannot say whether a limit is met, so their last known error is allowed for."""
        if closely and self.checks is not self.steers and not self._checked:
            self._check()
        fitted = self.scope.criteria[term].by_site(self.quantities())
        if term not in self._errors:
            return fitted
        true, then = self._errors[term]
        return true if self._checked else fitted * np.minimum(true / then, _MOST_ERROR)

    def _check(self) -> None:
        checks = self.checks
        can_wait = self.flows.can_wait
        short = checks.shortages(checks.state(self.stock))
        sums = (short.backorders * can_wait).sum(axis=0)[can_wait.any(axis=0)]
        if (sums < np.exp(_MARGIN - checks.tail)).any():
            short = checks.plan(self.stock, self.run)
        pair = checks.of_plan(short), self.quantities()
        self._checked = True
        for term, criterion in self.scope.criteria.items():
            self._errors[term] = np.stack([criterion.by_site(values) + 1e-300 for values in pair])

    def solve(self, multipliers: Multipliers) -> list[Ints]:
        many = self.stock.size > MANY_SLOTS
        joined = bool(len(self.flows.link_share))
        plans = multipliers.settle(1.0, _BARELY_SETTLED if joined and many else SETTLED)
        if self.scope.spends:  # there may be no limit to keep the sweeps going
            self._come_to_rest(multipliers.charges)
            plans = multipliers.settle(SMALL_STEP) + plans
        if joined and not half_time_gone(self.run):
            plans = self._restarts(multipliers.charges) + plans
            steps = (_LARGER_STEP, ROUGHLY_SETTLED) if many else (SMALL_STEP, SETTLED)
            plans = multipliers.settle(*steps) + plans
        return plans

    def _come_to_rest(self, charges: Charges) -> None:
        unchanged = 0
        for _ in range(MAX_SWEEPS):
            before = self.stock
            unchanged = unchanged + 1 if np.array_equal(self.sweep(charges), before) else 0
            if unchanged == _AT_REST or half_time_gone(self.run):
                break

    def _restarts(self, charges: Charges) -> list[Ints]:
        """Try far more and far fewer sub-parts, and keep what turns out best for each family."""
        family = self.flows.inputs.structure.family

        def totals() -> Floats:
            by_part = (charges.weights * self.quantities()).sum(axis=(0, 2))
            by_part += charges.of_stock(np.arange(len(family)), self.stock)
            return np.bincount(family, by_part).astype(float)

        best = self.stock
        least = totals()
        plans = []
        for bias in _BIASES:
            if half_time_gone(self.run):
                break
            for each in (bias, 1.0, 1.0):
                plans.append(self.sweep(charges, each))
                now = totals()
                best = np.where((now < least)[family, None], self.stock, best)
                least = np.minimum(now, least)
            self.move_to(best)
        return plans

    def sweep(self, charges: Charges, bias: float = 1.0) -> Ints:
        """One pass over all parts. `bias` overstates the worth of sub-parts, to leave a rut."""
        costs = self._costs(charges, bias)
        self.sweeps += 1
        stock = self.stock.copy()

        def choose(parts: Ints, own: Pipelines) -> Ints:
            assert isinstance(own, Moments)
            pieces = 1 + len(parts) * stock.shape[1] // _CHUNK_SLOTS
            for chunk in np.array_split(parts, min(pieces, len(parts))):
                self.run.report("searching for splits", self.sweeps)
                stock[chunk] = self._best(chunk, own, costs, charges)
            return stock[parts]

        self._arrive(stock, self.steers.state(choose))
        return stock

    def _costs(self, charges: Charges, bias: float) -> Floats:
        """The cost of a unit of: backorders, their spread, unfilled demand, lost availability, and
        the chance that the pipeline exceeds the stock."""
        flows = self.flows
        weights = charges.weights
        backorders = backorder_charge(flows, weights) * flows.counted
        if charges.holding.any():
            backorders = backorders + flows.held_by_backorders(charges.holding)
        unfilled = weights[UNFILLED] * ~flows.instant
        exceeding = exceeding_charge(weights)
        costs = np.stack((backorders, 0 * backorders, unfilled, weights[LOSS], exceeding))
        costs *= flows.unstocked > 0
        if len(flows.link_share):
            costs[:2] += bias * self._worth_of_sub_parts(costs)
        return np.maximum(costs, 0)

    def _best(self, parts: Ints, own: Moments, costs: Floats, charges: Charges) -> Ints:
        """A part that owns more than it would buy pays less for a unit, until it uses them all."""
        transfers = self.scope.transfers
        turn = Turn(self.scope, self.stock, self.state, self.sweeps)

        def reply(parts: Ints, rebate: Floats) -> Ints:
            money = charges.money[parts, None]
            fee = 0 * money if transfers is None else money * transfers.fee[parts, None]
            price = charges.price[parts] + charges.holding[parts] - money * rebate[:, None]
            return Reply(turn, parts, own[parts], costs[:, parts], price, fee).best()

        stock = reply(parts, np.zeros(len(parts)))
        if transfers is None or not len(rows := np.flatnonzero(~transfers.whole(stock, parts))):
            return stock
        rich = parts[rows]
        credit = transfers.price[rich] - transfers.fee[rich]
        low = np.full(len(rich), _LEAST_LOG_PAID)
        high = np.zeros(len(rich))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            tried = reply(rich, credit * -np.expm1(middle))
            fits = tried.sum(axis=1) <= transfers.owned[rich].sum(axis=1)
            stock[rows[fits]] = tried[fits]
            low = np.where(fits, low, middle)
            high = np.where(fits, middle, high)
        return transfers.restored(stock, parts)

    def _worth_of_sub_parts(self, costs: Floats) -> Floats:
        """`[k, part, site]`: the cost to assemblies of a sub-part's backorders and their spread."""
        flows = self.flows
        structure = self.flows.inputs.structure
        parents = np.unique(structure.parent)
        pipeline = self.state.pipeline[parents].reshape(-1)
        assert isinstance(pipeline, Moments)
        step = _DIFFERENCE * np.clip(pipeline.mean, 1e-9, 1)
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
        down = np.minimum(self.state.waiting.mean * flows.counted / places, SOFT)
        total = costs[:3].copy()
        total[2] += costs[4]  # the two chances move much alike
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

"""What a goal asks of each part and site, whatever the values of its limits."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.goal import COST, Goal, Term
from optim.core.slots import Slots
from optim.core.tables import Request
from optim.costs.transfers import Transfers
from optim.kinds.network.criteria import Criterion
from optim.kinds.network.evaluators.evaluator import Evaluator
from optim.kinds.network.evaluators.pipelines import Pipelines
from optim.kinds.network.evaluators.quantities import holding_charge
from optim.kinds.network.evaluators.recursion import Recursion
from optim.kinds.network.search.splits import ROUNDING, Task

# With more slots than each of these, the search for a selection is less thorough.
FEW_SLOTS = 1000
MANY_SLOTS = 50_000
# A table first runs until a site with plenty upstream runs out with chance exp(-FIRST_TAIL), and
# each depth doubles that exponent.
FIRST_TAIL = 5.0
MOST_DOUBLINGS = 20
# Best splits keep their digits down to shortages of exp(-KEPT_TAIL), which grows with the depth.
KEPT_TAIL = 16
KEPT_GROWTH = 1.5
MAX_TAIL = 730.0


class Scope:
    """Arrays are `[part, site]`.

    `criteria` are the model's own terms, and `amounts` what one unit adds to cost, weight or the
    like. There is `dominance` if an option with more cost and less service can be called worse,
    as it cannot if the goal rewards either, or has an amount that options carry. Only the `active`
    slots can affect the goal; `high` holds the rest at their least. `cheapest` is the plan of the
    least stocks that has a place for every unit owned.
    """

    def __init__(self, evaluator: Evaluator, slots: Slots, request: Request) -> None:
        flows = evaluator.flows
        goal = request.goal
        self.whole = request.whole
        self.flows = flows
        self.slots = slots
        shape = flows.rate.shape
        self.price = slots.price.reshape(shape)
        self.low = slots.low.reshape(shape)
        self.criteria = {
            term: Criterion.of(flows, term.measure, slots.matching(term.where))
            for term in request.terms
        }
        self.evaluator = evaluator.following(each.quantity for each in self.criteria.values())
        others = [t for t in ((COST,) if request.whole else goal.terms) if t not in self.criteria]
        self.amounts = {
            term: np.nan_to_num(slots.per_unit(term)[0]).reshape(shape)
            for term in others
            if not slots.carries(term)
        }
        self.dominance = len(self.amounts) == len(others) and self._wants_less(goal)
        if request.whole:
            self.dominance = shape[1] > 1
        weighed = (flows.counted > 0) & request.whole
        for criterion in self._varying:
            if not (request.whole and criterion.spent):
                weighed |= criterion.weight > 0
        self.active: Bools = evaluator.reach(weighed) | (not self.dominance)
        self.transfers = slots.costs if isinstance(slots.costs, Transfers) else None
        high = slots.high.reshape(shape)
        self.cheapest = self.low
        if self.transfers is not None:  # a site where a part is of no use may still give it away
            self.cheapest = self.transfers.restored(self.low)
            used = self.active.any(axis=1, keepdims=True)
            self.low = np.where(used, self.low, self.cheapest)
            high = np.where(self.active, high, np.maximum(self.low, self.transfers.owned * used))
            self.active = self.active | (high > self.low)
        self.high = np.where(self.active, high, self.low)
        self.mixed = any(criterion.mixed for criterion in self.criteria.values())

    def _wants_less(self, goal: Goal) -> bool:
        """Whether the goal wants every sum low: of money, of weight and of shortage."""

        def falls(term: Term) -> bool:
            return term in self.criteria and self.criteria[term].form.falls

        wishes = [(limit.term, limit.sense == "at_least") for limit in goal.limits]
        wishes += [(goal.objective, goal.maximize)] if goal.objective else []
        return all(raised == falls(term) for term, raised in wishes)

    @property
    def _varying(self) -> list[Criterion]:
        fixed = self.evaluator.FIXED
        return [each for each in self.criteria.values() if each.quantity not in fixed]

    @property
    def spends(self) -> bool:
        """Whether any criterion grows with the stock."""
        return any(each.spent for each in self._varying)

    @property
    def splits_by_total(self) -> bool:
        """Whether sites below a supplier do not affect one another, as `best_splits` needs."""
        return isinstance(self.evaluator, Recursion)

    @property
    def recursion(self) -> Recursion:
        """The evaluator, where that is so."""
        assert isinstance(self.evaluator, Recursion)
        return self.evaluator

    @cached_property
    def loose(self) -> Ints:
        """The owned units above each slot's least stock, which may be moved."""
        return np.maximum(self.slots.owned.reshape(self.low.shape) - self.low, 0)

    def kept(self, stock: Ints, parts: Ints) -> Ints:
        """Options as `[option, part, site]`, with a place for every unit owned."""
        return stock if self.transfers is None else self.transfers.restored(stock, parts)

    def cost(self, stock: Ints, parts: Ints) -> Floats:
        """What each such option costs more than the least stocks would, if all moves were free."""
        units = (stock - self.low[parts]).reshape(len(stock), -1)
        cost = units @ self.price[parts].ravel()
        if self.transfers is not None:
            moved = np.maximum(self.transfers.owned[parts] - stock, 0).sum(axis=2)
            cost += moved @ self.transfers.fee[parts]
        return cost

    @cached_property
    def even(self) -> Bools:
        """The parts for which a unit counts the same against the goal at whichever site."""
        even = np.ones(len(self.low), dtype=bool)
        free = self.high > self.low
        for amount in self.amounts.values():
            most = np.where(free, amount, 0).max(axis=1)
            even &= most <= np.where(free, amount, np.inf).min(axis=1)
        return even

    @cached_property
    def one_sum(self) -> tuple[Bools, Floats]:
        """The parts whose criteria are all multiples of one sum, and that sum's weights."""
        weights = self.evaluator.no_weights()
        alike = np.ones(len(self.low), dtype=bool)
        for criterion in self._varying:
            own = self.weights_of(criterion)
            own /= np.maximum(own.max(axis=(0, 2), keepdims=True), 1e-300)
            has = own.any(axis=(0, 2))
            had = weights.any(axis=(0, 2))
            alike &= ~(has & had) | (np.abs(own - weights) <= 1e-15 * own).all(axis=(0, 2))
            weights[:, has] = own[:, has]
        return alike, weights

    def weights_of(self, criterion: Criterion, slope: Floats | float = 1.0) -> Floats:
        """`[quantity, part, site]`."""
        return criterion.spread_over(self.evaluator.no_weights(), slope)

    def holding(self, criterion: Criterion) -> Floats:
        """What a unit on hand adds to a criterion."""
        return holding_charge(self.flows, self.weights_of(criterion))

    @cached_property
    def floor(self) -> Floats:
        """`[quantity, part, site]`: what no plan within the bounds gets below."""
        return self.evaluator.floor(self.high, self.active)

    @cached_property
    def ceiling(self) -> Floats:
        return self.evaluator.ceiling()

    @cached_property
    def at_least_stocks(self) -> Floats:
        """The quantities of the least stocks, which a family with no active slot keeps."""
        return self.evaluator.of_plan(self.evaluator.plan(self.low))

    def depth(self, request: Request) -> Ints:
        """By part."""
        return request.depth.reshape(self.low.shape).max(axis=1)

    def spare_budget(self, request: Request) -> float:
        """What the goal leaves to spend above the least stocks."""
        limits = [] if request.whole else request.goal.limits
        budgets = [each.value for each in limits if each.term == COST and each.sense == "at_most"]
        return max(min(budgets, default=np.inf) - self.slots.total(COST, self.slots.low), 0.0)

    def units(self, parts: Ints, depth: Ints) -> Ints:
        """How many units above the least stocks each part's table runs to."""
        deeper = np.minimum(depth, MOST_DOUBLINGS)
        ends = self.flows.ends(parts, FIRST_TAIL * 2.0 ** deeper[:, None], stocked=True)
        room = np.minimum(ends, self.high[parts]) - self.low[parts]
        # Stock that a cap keeps out of one site may be wanted at another.
        wanted = np.maximum(ends - self.low[parts], 0).sum(axis=1)
        units = np.where(deeper > 0, wanted, np.maximum(room, 0).sum(axis=1))
        units = np.maximum(units, self.loose[parts].sum(axis=1))
        return units + 2**deeper * (1 + self.active[parts].sum(axis=1) // 2)

    def tasks(
        self, parts: Ints, weights: Floats, depth: Ints, own: Pipelines | None = None
    ) -> list[Task]:
        """The search for the parts' best splits, to full precision. `depth` is by part.

        `own` has the pipelines with their sub-parts' backorders, if those count.
        """
        scale = -2 * np.log(np.clip(self.flows.unstocked[parts].max(axis=1), 1e-100, 1))
        kept = KEPT_TAIL * KEPT_GROWTH ** depth[parts]
        tail = np.minimum(ROUNDING + scale + kept, MAX_TAIL).tolist()
        units = self.units(parts, depth[parts]).tolist()
        owns = [None if own is None else own[p].detached(own.tail) for p in parts.tolist()]
        return [
            self.task(p, owns[i], weights[:, p], units[i], tail[i])
            for i, p in enumerate(parts.tolist())
        ]

    def task(
        self, part: int, own: Pipelines | None, weights: Floats, units: int, tail: float
    ) -> Task:
        task = Task(part, own, weights, self.low[part], self.high[part], units, tail)
        if self.transfers is None or not self.loose[part].any():
            return task
        fee = float(self.transfers.fee[part] / self.transfers.price[part])
        return replace(task, owned=self.transfers.owned[part], fee=fee)

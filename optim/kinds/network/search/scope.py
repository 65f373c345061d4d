"""What a goal asks of each part and site, whatever the values of its limits."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.goal import COST, Goal, Term
from optim.core.slots import NO_CAP, Slots
from optim.core.tables import Request
from optim.costs.transfers import Transfers
from optim.kinds.network.criteria import (
    ON_HAND,
    Criterion,
    no_weights,
    of_plan,
    reach,
)
from optim.kinds.network.evaluator import Evaluator
from optim.kinds.network.pipelines import Losses, Pipelines, Shortages
from optim.kinds.network.search.splits import ROUNDING, Task

if TYPE_CHECKING:
    from optim.kinds.network.lending.evaluator import LossEvaluator

MAX_TAIL = 730.0
# With more slots than each of these, the search for a selection is less thorough.
FEW_SLOTS = 1000
MANY_SLOTS = 50_000


class Scope:
    """Arrays are `[part, site]`.

    `criteria` are the service terms, and `amounts` what one unit adds to each other term. The
    goal is `perverse` if it rewards more cost or less service anywhere, so that no option can be
    called worse than another. Only the `active` slots can affect it; `high` holds the rest at
    their least. `cheapest` is the plan of the least stocks that has a place for every unit owned.
    """

    def __init__(self, judge: "Evaluator | LossEvaluator", slots: Slots, request: Request) -> None:
        flows = judge.flows
        goal = request.goal
        self.whole = request.whole
        self.judge = judge
        self.flows = flows
        self.slots = slots
        shape = flows.rate.shape
        self.price = slots.price.reshape(shape)
        self.low = slots.low.reshape(shape)
        self.criteria = {
            term: Criterion.of(flows, term.measure, slots.matching(term.where))
            for term in request.terms
        }
        self.amounts = {
            term: np.nan_to_num(slots.per_unit(term)[0]).reshape(shape)
            for term in ((COST,) if request.whole else goal.terms)
            if term not in self.criteria
        }
        self.perverse = shape[1] == 1 if request.whole else _perverse(goal)
        weighed = (flows.counted > 0) & request.whole
        for criterion in self.criteria.values():
            weighed |= criterion.weight > 0
        self.active: Bools = reach(flows, weighed) | self.perverse
        self.transfers = slots.costs if isinstance(slots.costs, Transfers) else None
        self.lends = flows.inputs.shipments is not None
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

    @property
    def evaluator(self) -> Evaluator:
        """The `judge`, where demand waits."""
        assert isinstance(self.judge, Evaluator)
        return self.judge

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
    def sole(self) -> tuple[Bools, Floats]:
        """The parts whose service terms are all multiples of one sum, and that sum's weights."""
        weights = no_weights(self.flows)
        sole = np.ones(len(self.low), dtype=bool)
        for criterion in self.criteria.values():
            own = criterion.spread_over(self.flows)
            own /= np.maximum(own.max(axis=(0, 2), keepdims=True), 1e-300)
            has = own.any(axis=(0, 2))
            had = weights.any(axis=(0, 2))
            sole &= ~(has & had) | (np.abs(own - weights) <= 1e-15 * own).all(axis=(0, 2))
            weights[:, has] = own[:, has]
        return sole, weights

    @cached_property
    def floor(self) -> Floats:
        """`[quantity, part, site]`: what no plan within the bounds gets below.

        The two-moment fit need not be monotone in every stock, but its backorders are at least
        METRIC's, since it is more spread about a mean that is no lower. Its unfilled share has no
        such floor, except where it is Poisson itself. Nor has lumpy demand, or lending.
        """
        if self.lends or self.flows.lumpy or (self.most[self.active] == NO_CAP).all():
            return no_weights(self.flows)
        short = self.monotone.plan(self.most)
        known = (self.high == 0) | (self.flows.unstocked == self.flows.pipeline)
        known |= self.evaluator.name != "vari-metric"
        return of_plan(self.flows, short._replace(unfilled=short.unfilled * known))

    @cached_property
    def most(self) -> Ints:
        """Stocks that no plan betters, under the `monotone` evaluator.

        The allowance for correlation is not known to be monotone. It falls away, and what is left
        is, when sub-parts are never short.
        """
        correlated = self.evaluator.whole and len(self.flows.echelons) > 1
        sub_part = self.flows.inputs.structure.level[:, None] > 0
        return np.where(correlated & sub_part, NO_CAP, self.high)

    @cached_property
    def ceiling(self) -> Floats:
        """`[quantity, part, site]`: what no plan gets above."""
        mean = self.flows.unstocked
        if (shipments := self.flows.inputs.shipments) is None:
            return of_plan(self.flows, Shortages(mean, mean, (mean > 0).astype(float)))
        wait = np.maximum(shipments.emergency_time, shipments.time.max(axis=1, initial=0))
        waiting = self.flows.inputs.demand_rate * wait
        every = np.ones_like(mean)
        most = of_plan(self.flows, Losses(mean, waiting, 2 * every, every, every, every))
        most[ON_HAND:] = np.where(most[ON_HAND:] > 0, np.inf, 0)
        return most

    @cached_property
    def monotone(self) -> Evaluator:
        return Evaluator(self.flows, self.evaluator.name.replace("vari-", ""))

    def holding(self, criterion: Criterion) -> Floats:
        """What a unit on hand adds to a sum of money."""
        shipments = self.flows.inputs.shipments
        assert shipments is not None
        rate = shipments.price if criterion.quantity == ON_HAND else shipments.holding_cost
        return rate * criterion.weight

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
        deeper = np.minimum(depth, 20)
        ends = self.flows.ends(parts, 5.0 * 2.0 ** deeper[:, None], stocked=True)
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
        tail = np.minimum(ROUNDING + scale + 16 * 1.5 ** depth[parts], MAX_TAIL).tolist()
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


def _perverse(goal: Goal) -> bool:
    def helps_to_raise(term: Term) -> bool:
        return term.measure in ("fill_rate", "availability")

    wishes = [(limit.term, limit.sense == "at_least") for limit in goal.limits]
    wishes += [(goal.objective, goal.maximize)] if goal.objective else []
    return any(raised != helps_to_raise(term) for term, raised in wishes)

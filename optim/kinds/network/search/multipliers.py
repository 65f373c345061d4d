"""The goal's Lagrangian dual, solved by sign-driven steps in the logarithms of its multipliers.

At multipliers m, a plan minimises the objective + the sum of m x each limited measure. The
multiplier of a limit that this plan misses goes up, and the others go down. The plans met on the
way become the options of the surrogate tables.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.goal import COST, Goal, Term
from optim.core.run_context import RunContext
from optim.kinds.network.evaluators.quantities import LOSS
from optim.kinds.network.search.charges import Charges
from optim.kinds.network.search.local_search import (
    MAX_SWEEPS,
    ROUGHLY_SETTLED,
    SETTLED,
    LocalSearch,
    half_time_gone,
)
from optim.kinds.network.search.scope import FEW_SLOTS, MANY_SLOTS, Scope

# Multipliers are kept as logarithms, between these. At 0 a backorder is worth so many units.
_LOWEST = -30.0
_HIGHEST = 45.0
_UNITS_FOR_A_BACKORDER = 10
# A step grows by the first factor until it has turned once, then by the second, and halves at each
# turn. The second is small enough for a bracket to close.
_FIRST_GROWTH = 1.5
_LATER_GROWTH = 1.15
_LONGEST_STEP = 3
# A search ends no sooner than so many sweeps, or when so many in a row have met no new plan.
_LEAST_SWEEPS = 4
_MAX_REPEATS = 6
# The true evaluator checks the limits at every so many sweeps: for few, some and many slots.
_CHECKS = 1, 4, 7
# Past this -log(availability), a plan is too poor to take the sites' slopes from.
_POOR_AVAILABILITY = 2
# Further plans are sought with service worth exp(shift) times as much: at these shifts either way,
# at one more above, and below on ever longer rungs. A sparing search takes fewer and longer ones.
_NEAR = (0.02, 0.06, 0.15, 0.4, 0.9)
_FAR_ABOVE = 1.8
_RUNG = 0.9
_RUNGS = _RUNG * 1.2 ** np.arange(12)
_SPARING_RUNGS = _RUNG * 2.2 ** np.arange(1, 4)
# The first so many plans of a search are its best. Among many slots, few others are kept.
_BEST_PLANS = 3
_KEPT_OF_MANY = 5
# Along a curve, another limit's multiplier moves by this times the logarithm of its excess.
_FOLLOWING = 1.2
_MOST_FOLLOWING = 0.7
# A curve takes shorter rungs once this share of the pipelines' worth has been spent.
_SHORT_RUNG = _RUNG / 3
_LITTLE_BOUGHT = 0.02
# A curve or a block starts so far below the worth at which the cheapest unit is bought. A block
# ends so far above that of the dearest, and further with each of a few depths.
_CURVE_BELOW = 4
_BLOCK_BELOW = 3
_BLOCK_ABOVE = 6
_BLOCK_DEEPER = 4
_BLOCK_DEPTHS = 6


@dataclass(frozen=True)
class DualPoint:
    """`plans` come nearest first: `plans[0]` is the best guess at the answer at these `charges`."""

    charges: Charges
    plans: list[Ints]
    local: LocalSearch


def caps_of(scope: Scope, goal: Goal) -> dict[Term, float]:
    """The most that each limited sum may be. The objective's own limits need no multiplier, and
    an amount that options carry has none."""
    caps: dict[Term, float] = {}
    for limit in goal.limits:
        criterion = scope.criteria.get(limit.term)
        falls = criterion is not None and criterion.form.falls
        priced = limit.term != goal.objective and (criterion or limit.term in scope.amounts)
        if priced and falls == (limit.sense == "at_least"):
            cap = limit.value if criterion is None else criterion.form.sum_at(limit.value)
            caps[limit.term] = min(cap, caps.get(limit.term, np.inf))
    return caps


class _DualSearch:
    """For the least `objective` within `caps`."""

    def __init__(
        self,
        scope: Scope,
        local: LocalSearch,
        objective: Term,
        caps: dict[Term, float],
        run: RunContext,
    ) -> None:
        self.scope = scope
        self.local = local
        self.objective = objective
        self.caps = caps
        self.run = run
        self.slopes: dict[Term, Floats | float] = {
            t: 1.0 if c.fleet is None else c.fleet for t, c in scope.criteria.items()
        }
        self.scale = {term: 1 / _typical(amount) for term, amount in scope.amounts.items()}
        for term, criterion in scope.criteria.items():
            fleets = scope.flows.inputs.sites.systems
            systems = _typical(fleets) if criterion.quantity == LOSS else 1
            weight = _typical(criterion.weight * self.slopes[term])
            self.scale[term] = _UNITS_FOR_A_BACKORDER * systems / weight
            if criterion.spent:  # a unit held is worth about as much as a unit bought
                self.scale[term] = 1 / _typical(scope.holding(criterion))
        self.level = dict.fromkeys(self.scale, 0.0)

    @property
    def charges(self) -> Charges:
        multipliers = {t: float(self.scale[t] * np.exp(level)) for t, level in self.level.items()}
        return Charges(self.scope, multipliers, dict(self.slopes))

    def dual(self, plans: list[Ints]) -> DualPoint:
        return DualPoint(self.charges, plans, self.local)

    def sums(self, terms: Iterable[Term], closely: bool) -> Floats:
        """The terms' sums at the current plan. Mixed ones are also linearised there, part way."""
        scope = self.scope
        sums = []
        for term in terms:
            criterion = scope.criteria.get(term)
            if criterion is None:
                sums.append(scope.slots.total(term, self.local.stock.ravel()))
                continue
            by_site = self.local.by_site(term, closely)
            sums.append(float(criterion.total(by_site)))
            if criterion.mixed and sums[-1] < _POOR_AVAILABILITY:
                self.slopes[term] = (self.slopes[term] + criterion.tangent(by_site)[0]) / 2
        return np.array(sums)

    def settle(self, first_step: float, settled: float = SETTLED) -> list[Ints]:
        """Raise the multiplier of each limit that is missed and lower the others, by steps that
        halve whenever they turn. Gives the plans, latest first, after the best that met them all.
        """
        caps = self.caps
        cap = np.array(list(caps.values()))
        plans: list[Ints] = []
        level = np.array([self.level[term] for term in caps])
        step = np.full(len(cap), first_step)
        way = np.zeros(len(cap))
        turned = np.zeros(len(cap), dtype=bool)
        repeats = 0
        best: list[Ints] = []
        least = np.inf
        limited = any(term in self.scope.criteria for term in caps)
        every = _CHECKS[np.searchsorted((FEW_SLOTS, MANY_SLOTS), self.scope.low.size)]
        for sweep in range(MAX_SWEEPS):
            plans.append(self.local.sweep(self.charges))
            sums = self.sums((self.objective, *caps), limited and sweep % every == 0)
            last = way
            way = np.where(sums[1:] > cap, 1.0, -1.0)
            if (way < 0).all() and sums[0] < least:
                least = sums[0]
                best = plans[-1:]
            if best and half_time_gone(self.run):
                break
            turns = way == -last
            turned |= turns
            growth = np.where(turned, _LATER_GROWTH, _FIRST_GROWTH)
            step = np.where(turns, step / 2, np.minimum(step * growth, _LONGEST_STEP))
            stuck = np.where(way > 0, level >= _HIGHEST, level <= _LOWEST)
            # With few parts the plans jump, and soon only repeat themselves.
            known = any(np.array_equal(plans[-1], plan) for plan in plans[:-1])
            repeats = repeats + 1 if known else 0
            cycling = turned & (repeats >= _MAX_REPEATS)
            if (stuck | cycling | (step < settled)).all() and len(plans) >= _LEAST_SWEEPS:
                break
            level = np.clip(level + way * step, _LOWEST, _HIGHEST)
            self.level.update(zip(caps, level.tolist(), strict=True))
        return best + plans[::-1]

    def climb(self, shifts: Iterable[float]) -> list[Ints]:
        """The plans with service worth exp(shift) times as much, until nothing is bought."""
        start = self.local.stock
        charges = self.charges
        plans = []
        for shift in shifts:
            if half_time_gone(self.run):
                break
            plans.append(self.local.sweep(charges.scaled(np.exp(shift))))
            bought = (plans[-1] - self.scope.cheapest) * (charges.price + charges.holding)
            if shift < 0 and not bought.sum() > 0:
                break
        self.local.move_to(start)
        return plans


def _typical(values: Floats) -> float:
    return float(np.exp(np.log(values[values > 0]).mean())) if (values > 0).any() else 1.0


def solve_dual(scope: Scope, local: LocalSearch, goal: Goal, run: RunContext) -> DualPoint:
    """Plans around the goal's answer, and from there down to the least stocks."""
    assert goal.objective is not None
    search = _DualSearch(scope, local, goal.objective, caps_of(scope, goal), run)
    plans = local.solve(search)
    best = plans[:_BEST_PLANS]
    # Among many families, a few close plans fill any budget. The rest are for the shopping list.
    many = scope.low.size > MANY_SLOTS
    sparing = scope.low.size > local.SPARING_FROM
    near = _NEAR[::2] if sparing else _NEAR
    rungs = _SPARING_RUNGS if sparing else _RUNGS
    above = search.climb(near[:2] if many else (*near, _FAR_ABOVE))
    below = search.climb(-np.append(near, near[-1] + rungs.cumsum()))
    local.bridge(search.charges, [*best, *above[:1], *below[:1]])
    pairs = [plan for pair in zip(above, below, strict=False) for plan in pair]
    others = plans[_BEST_PLANS : _KEPT_OF_MANY if many else None]
    return search.dual([*best, *pairs, *above[len(below) :], *below[len(above) :], *others])


def along_curve(
    scope: Scope, local: LocalSearch, goal: Goal, money: Term, run: RunContext
) -> Iterator[tuple[DualPoint, float, float]]:
    """Plans for ever better service, each with its money and the sum of the goal's objective.

    The objective's multiplier rises step by step, and those of the other limits follow.
    """
    assert goal.objective is not None
    service = goal.objective
    caps = {term: cap for term, cap in caps_of(scope, goal).items() if term != money}
    search = _DualSearch(scope, local, money, caps, run)
    cap = np.array(list(caps.values()))
    worth = float((scope.flows.pipeline * scope.price).sum())
    search.level[service] = _LOWEST
    plans = search.settle(1.0, ROUGHLY_SETTLED) if caps else []
    search.level[service] = float(np.log(_relative(scope.price).min(initial=1))) - _CURVE_BELOW
    costs = []
    while search.level[service] < _HIGHEST:
        for turn in range(2 if caps else 1):
            plans.insert(0, local.sweep(search.charges))
            spent, short, *sums = search.sums((money, service, *caps), not turn)
            excess = np.log((np.array(sums) + 1e-300) / (cap + 1e-300))
            changes = np.clip(_FOLLOWING * excess, -_MOST_FOLLOWING, _MOST_FOLLOWING)
            for term, change in zip(caps, changes.tolist(), strict=True):
                search.level[term] = float(np.clip(search.level[term] + change, _LOWEST, _HIGHEST))
        yield search.dual(plans), spent, short
        costs.append(scope.slots.total(COST, plans[0].ravel()))
        little = costs[-1] - costs[0] < _LITTLE_BOUGHT * worth
        search.level[service] += _RUNG if little else _SHORT_RUNG
        plans = []


def _relative(price: Floats) -> Floats:
    return price[price > 0] / _typical(price)


def sweep_multiplier(
    scope: Scope, local: LocalSearch, term: Term, depth: int, run: RunContext
) -> DualPoint:
    """With no goal: plans for one term, from next to no stock to next to no shortage."""
    search = _DualSearch(scope, local, term, {}, run)
    search.level = {each: 0.0 if each in (term, COST) else _LOWEST for each in search.level}
    price = _relative(scope.price)
    charges = search.charges
    low = np.log(price.min(initial=1)) - _BLOCK_BELOW
    high = np.log(price.max(initial=1)) + _BLOCK_ABOVE + _BLOCK_DEEPER * min(depth, _BLOCK_DEPTHS)
    shifts = np.arange(low, high, _RUNG / 2)
    return search.dual([local.sweep(charges.scaled(np.exp(shift))) for shift in shifts])

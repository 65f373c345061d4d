"""The goal's Lagrangian dual, solved by sign-driven steps in the logarithms of its multipliers.

At multipliers m, a plan minimises the objective + the sum of m x each limited measure. The
multiplier of a limit that this plan misses goes up, and the others go down. The plans met on the
way become the options of the surrogate tables.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.goal import COST, Goal, Term
from optim.core.run_context import RunContext
from optim.kinds.network.criteria import LOSS
from optim.kinds.network.search.charges import Charges, Walker, hurried
from optim.kinds.network.search.descent import Descent
from optim.kinds.network.search.moves import Moves
from optim.kinds.network.search.scope import FEW_SLOTS, MANY_SLOTS, Scope

# Multipliers are kept as logarithms, with 0 near a backorder being worth ten typical units.
_LOWEST = -30.0
_HIGHEST = 45.0
_SETTLED = 0.008
_ROUGHLY_SETTLED = 0.03
_MAX_SWEEPS = 70
_MAX_REPEATS = _WIDENINGS = 6
_NEAR: tuple[float, ...] = (0.02, 0.06, 0.15, 0.4, 0.9)
_RUNG = 0.9


@dataclass(frozen=True)
class DualPoint:
    """`plans` come nearest first: `plans[0]` is the best guess at the answer at these `charges`."""

    charges: Charges
    plans: list[Ints]
    walker: Walker


def caps_of(scope: Scope, goal: Goal) -> dict[Term, float]:
    """The most that each limited sum may be. The objective's own limits need no multiplier."""
    caps: dict[Term, float] = {}
    for limit in goal.limits:
        criterion = scope.criteria.get(limit.term)
        falls = criterion is not None and criterion.form.falls
        if limit.term != goal.objective and falls == (limit.sense == "at_least"):
            cap = limit.value if criterion is None else criterion.form.sum_at(limit.value)
            caps[limit.term] = min(cap, caps.get(limit.term, np.inf))
    return caps


class _DualSearch:
    def __init__(self, scope: Scope, run: RunContext, walker: Walker | None = None) -> None:
        self.scope = scope
        self.run = run
        self.walker = walker or (Moves(scope, run) if scope.lends else Descent(scope, run))
        self.slopes: dict[Term, Floats | float] = {
            t: 1.0 if c.fleet is None else c.fleet for t, c in scope.criteria.items()
        }
        self.scale = {term: 1 / _typical(amount) for term, amount in scope.amounts.items()}
        for term, criterion in scope.criteria.items():
            fleets = scope.flows.inputs.sites.systems
            systems = _typical(fleets) if criterion.quantity == LOSS else 1
            self.scale[term] = 10 * systems / _typical(criterion.weight * self.slopes[term])
            if criterion.spent:  # a unit held is worth about as much as a unit bought
                self.scale[term] = 1 / _typical(scope.holding(criterion))
        self.level = dict.fromkeys(self.scale, 0.0)

    @property
    def charges(self) -> Charges:
        multipliers = {t: float(self.scale[t] * np.exp(level)) for t, level in self.level.items()}
        return Charges(self.scope, multipliers, dict(self.slopes))

    def dual(self, plans: list[Ints]) -> DualPoint:
        return DualPoint(self.charges, plans, self.walker)

    def sums(self, terms: Iterable[Term], closely: bool) -> Floats:
        """The terms' sums at the current plan. Mixed ones are also linearised there, part way."""
        scope = self.scope
        sums = []
        for term in terms:
            criterion = scope.criteria.get(term)
            if criterion is None:
                sums.append(scope.slots.total(term, self.walker.stock.ravel()))
                continue
            by_site = self.walker.by_site(term, closely)
            sums.append(float(criterion.total(by_site)))
            if criterion.mixed and sums[-1] < 2:
                self.slopes[term] = (self.slopes[term] + criterion.tangent(by_site)[0]) / 2
        return np.array(sums)

    def settle(
        self, objective: Term, caps: dict[Term, float], first_step: float, settled: float = _SETTLED
    ) -> list[Ints]:
        """Raise the multiplier of each limit that is missed and lower the others, by steps that
        halve whenever they turn. Gives the plans, latest first, after the best that met them all.
        """
        cap = np.array(list(caps.values()))
        plans = []
        level = np.array([self.level[term] for term in caps])
        step, way, growth = (np.full(len(cap), each) for each in (first_step, 0.0, 1.5))
        turns = np.zeros(len(cap))
        repeats = 0
        best: tuple[float, list[Ints]] = np.inf, []
        limited = any(term in self.scope.criteria for term in caps)
        size = self.scope.low.size
        every = 1 if size <= FEW_SLOTS else 4 if size <= MANY_SLOTS else 7
        for sweep in range(_MAX_SWEEPS):
            plans.append(self.walker.sweep(self.charges))
            sums = self.sums((objective, *caps), limited and sweep % every == 0)
            way, last = np.where(sums[1:] > cap, 1, -1), way
            if (way < 0).all() and sums[0] < best[0]:
                best = sums[0], plans[-1:]
            if best[1] and hurried(self.run):
                break
            growth[way == -last] = 1.15
            step = np.where(way == -last, step / 2, np.minimum(step * growth, 3))
            turns += way == -last
            stuck = np.where(way > 0, level >= _HIGHEST, level <= _LOWEST)
            # With few parts the plans jump, and soon only repeat themselves.
            known = any(np.array_equal(plans[-1], plan) for plan in plans[:-1])
            repeats = repeats + 1 if known else 0
            tired = (turns > 0) & (repeats >= _MAX_REPEATS)
            if (stuck | tired | (step < settled)).all() and sweep > 2:
                break
            level = np.clip(level + way * step, _LOWEST, _HIGHEST)
            self.level.update(zip(caps, level.tolist(), strict=True))
        return best[1] + plans[::-1]

    def shake(self) -> list[Ints]:
        """Try far more and far fewer sub-parts, and keep what turns out best for each family."""
        descent = self.walker
        charges = self.charges
        family = self.scope.flows.inputs.structure.family
        assert isinstance(descent, Descent)

        def totals() -> Floats:
            by_part = (charges.weights * descent.quantities()).sum(axis=(0, 2))
            by_part += charges.of_stock(np.arange(len(family)), descent.stock)
            return np.bincount(family, by_part).astype(float)

        best = descent.stock
        least = totals()
        plans = []
        for bias in (0.2, 5.0):
            if hurried(self.run):
                break
            for each in (bias, 1.0, 1.0):
                plans.append(descent.sweep(charges, each))
                now = totals()
                best = np.where((now < least)[family, None], descent.stock, best)
                least = np.minimum(now, least)
            descent.move_to(best)
        return plans

    def climb(self, shifts: Iterable[float]) -> list[Ints]:
        """The plans with service worth exp(shift) times as much, until nothing is bought."""
        start = self.walker.stock
        charges = self.charges
        plans = []
        for shift in shifts:
            if hurried(self.run):
                break
            plans.append(self.walker.sweep(charges.scaled(np.exp(shift))))
            if shift < 0 and not ((plans[-1] - self.scope.cheapest) * charges.price).sum() > 0:
                break
        self.walker.move_to(start)
        return plans


def _typical(values: Floats) -> float:
    return float(np.exp(np.log(values[values > 0]).mean())) if (values > 0).any() else 1.0


def solve_dual(scope: Scope, goal: Goal, run: RunContext) -> DualPoint:
    """Plans around the goal's answer, and from there down to the least stocks."""
    assert goal.objective is not None
    search = _DualSearch(scope, run)
    caps = caps_of(scope, goal)
    many = scope.low.size > MANY_SLOTS
    joined = bool(len(scope.flows.link_share))
    settle = partial(search.settle, goal.objective, caps)
    plans = settle(1.0, 0.3 if joined and many else 0.15 if scope.lends else _SETTLED)
    if isinstance(search.walker, Moves):
        for _ in range(2):  # its sweeps take only a few steps, unless they are told otherwise
            search.walker.sweep(search.charges, _MAX_SWEEPS)
            plans = settle(0.03) + plans
        # With few parts, the best plan often takes an option that no multiplier would.
        for _ in range(_WIDENINGS * (scope.low.size <= FEW_SLOTS and not hurried(run))):
            search.walker.widen(search.charges)
    if joined and not hurried(run):
        plans = search.shake() + plans
        plans = (settle(0.1, _ROUGHLY_SETTLED) if many else settle(0.03)) + plans
    # Among many families, a few close plans fill any budget. The rest are for the shopping list.
    near = _NEAR
    rungs = _RUNG * 1.2 ** np.arange(12)
    if many or (scope.lends and scope.low.size > FEW_SLOTS):
        near = near[::2]
        rungs = _RUNG * 2.2 ** np.arange(1, 4)
    above = search.climb(near[:2] if many else (*near, 1.8))
    below = search.climb(-np.append(near, near[-1] + rungs.cumsum()))
    if isinstance(search.walker, Moves) and scope.low.size <= FEW_SLOTS:
        totals = np.sum([*plans[:3], *above[:1], *below[:1]], axis=2)
        search.walker.bridge(search.charges, totals.max(axis=0), totals.min(axis=0))
    pairs = [plan for pair in zip(above, below, strict=False) for plan in pair]
    rest = [*above[len(below) :], *below[len(above) :], *plans[3 : 5 if many else None]]
    return search.dual([*plans[:3], *pairs, *rest])


def along_curve(
    scope: Scope, goal: Goal, money: Term, run: RunContext
) -> Iterator[tuple[DualPoint, float, float]]:
    """Plans for ever better service, each with its money and the sum of the goal's objective.

    The objective's multiplier rises step by step, and those of the other limits follow.
    """
    assert goal.objective is not None
    search = _DualSearch(scope, run)
    service = goal.objective
    caps = {term: cap for term, cap in caps_of(scope, goal).items() if term != money}
    cap = np.array(list(caps.values()))
    worth = float((scope.flows.pipeline * scope.price).sum())
    search.level[service] = _LOWEST
    plans = search.settle(money, caps, 1.0, _ROUGHLY_SETTLED) if caps else []
    search.level[service] = float(np.log(_relative(scope.price).min(initial=1))) - 4
    costs = []
    while search.level[service] < _HIGHEST:
        for turn in range(2 if caps else 1):
            plans.insert(0, search.walker.sweep(search.charges))
            spent, short, *sums = search.sums((money, service, *caps), not turn)
            excess = np.log((np.array(sums) + 1e-300) / (cap + 1e-300))
            for term, change in zip(caps, np.clip(1.2 * excess, -0.7, 0.7).tolist(), strict=True):
                search.level[term] = float(np.clip(search.level[term] + change, _LOWEST, _HIGHEST))
        yield search.dual(plans), spent, short
        # Steps are long while little is bought.
        costs.append(scope.slots.total(COST, plans[0].ravel()))
        search.level[service] += _RUNG if costs[-1] - costs[0] < 0.02 * worth else _RUNG / 3
        plans = []


def _relative(price: Floats) -> Floats:
    return price[price > 0] / _typical(price)


def sweep_multiplier(
    scope: Scope, term: Term, depth: int, run: RunContext, walker: Walker | None
) -> DualPoint:
    """With no goal: plans for one term, from next to no stock to next to no shortage."""
    search = _DualSearch(scope, run, walker)
    search.level = {each: 0.0 if each in (term, COST) else _LOWEST for each in search.level}
    price = _relative(scope.price)
    charges = search.charges
    low, high = np.log([price.min(initial=1), price.max(initial=1)])
    shifts = np.arange(low - 3, high + 6 + 4 * min(depth, 6), _RUNG / 2)
    return search.dual([search.walker.sweep(charges.scaled(np.exp(shift))) for shift in shifts])

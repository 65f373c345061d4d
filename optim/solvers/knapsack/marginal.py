"""Marginal analysis: a plan, and the multipliers that bound its distance from the optimum.

With one limit, hull steps are taken by falling ratio until it is reached, and the ratio there is
the optimal Lagrange multiplier. With several, the linear relaxation is solved and rounded.
"""

import numpy as np

from optim.core.arrays import Ints
from optim.core.run_context import GRACE, RunContext
from optim.solvers.knapsack.hull import HullSteps
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.knapsack.lagrange import Dual, dual_at, refute_one_row
from optim.solvers.knapsack.local_search import improve, repair
from optim.solvers.knapsack.problem import Knapsack

# The options that a dive may use: first few, and more only if those give no plan.
ROUNDED_OPTIONS = (3_000, 30_000)
# A ratio can overflow. Any multiplier gives a valid bound, so it is capped at this.
LARGEST_MULTIPLIER = 1e280
# An option lies on a hull step's line if its ratio is within this share of the step's.
RATIO_TOLERANCE = 1e-6
# The steps first looked at to use up a budget. Each further stretch is twice as long.
FIRST_STRETCH = 256


def relax(knapsack: Knapsack, run: RunContext, near: Dual | None = None) -> Dual:
    """The best multipliers and their bound, or the proof that no plan meets the limits."""
    refuted = refute_one_row(knapsack)
    if refuted is not None:
        return refuted
    if not knapsack.simple:
        from optim.solvers.knapsack.column_generation import best_dual

        return best_dual(knapsack, run, near)
    # The multiplier is the ratio of the step at which the limit is reached.
    hull = knapsack.hull
    taken = _steps_taken(knapsack)
    multiplier = 0.0
    if knapsack.spends and taken:
        with np.errstate(over="ignore"):
            multiplier = hull.outlay[taken - 1] / hull.gain[taken - 1]
    elif not knapsack.spends and taken < len(hull.to):
        multiplier = float(hull.ratio(taken))
    return dual_at(knapsack, np.ones(1), np.array([min(multiplier, LARGEST_MULTIPLIER)]))


def round_off(knapsack: Knapsack, dual: Dual, run: RunContext) -> Ints | None:
    """The greedy choice, which meets every row; None if none was found."""
    if dual.refutes:
        return None
    if not knapsack.simple:
        return _several_limits(knapsack, dual, run)
    finish = _reach if knapsack.spends else _spend
    choice = finish(knapsack.hull, float(knapsack.caps[0]), _steps_taken(knapsack))
    # Running sums round differently from a whole one.
    repaired = repair(knapsack, dual, choice, run)
    if repaired is None or knapsack.spends:
        return repaired
    return improve(knapsack, dual, repaired, run)


def _steps_taken(knapsack: Knapsack) -> int:
    """How many steps fit the budget, or are needed for the target."""
    hull = knapsack.hull
    cap = knapsack.caps[0]
    if not knapsack.spends:
        return hull.within(cap)[1]
    spare = cap - knapsack.floors.sum()
    return len(hull.to) - int(np.searchsorted(hull.forgone, spare, side="right"))


def _several_limits(knapsack: Knapsack, dual: Dual, run: RunContext) -> Ints | None:
    from optim.solvers.knapsack.rounding import rounded_plans

    best = Incumbent(knapsack)
    best.prove(dual.bound)
    best.offer(dual.choice)
    for count in ROUNDED_OPTIONS:
        run.check(GRACE)
        if not best.closed:
            for choice in rounded_plans(knapsack, dual, count, run):
                best.offer(choice)
                if best.closed or run.remaining <= 0:
                    break
        if best.choice is not None or count > knapsack.offsets[-1]:
            break
    if best.choice is None:
        best.offer(repair(knapsack, dual, dual.choice, run))
    return None if best.choice is None else improve(knapsack, dual, best.choice, run)


def _spend(hull: HullSteps, budget: float, taken: int) -> Ints:
    """Take the steps that fit in order, then go on with those that still do."""
    choice = hull.after(taken)
    if taken == len(hull.to):
        return choice
    # A step may span several options. Those on its line are as good as the step itself.
    left = budget - hull.spend[choice].sum()
    owner = hull.family[taken]
    between = _between(choice[owner], hull.to[taken])
    outlay = hull.spend[between] - hull.spend[choice[owner]]
    gain = hull.loss[choice[owner]] - hull.loss[between]
    good = (
        (outlay <= left) & (gain > 0) & (gain >= hull.ratio(taken) * outlay * (1 - RATIO_TOLERANCE))
    )
    if good.any():
        choice[owner] = between[good][np.argmax(gain[good])]
    return _fill(hull, choice, budget, taken, skip=owner)


def _fill(hull: HullSteps, choice: Ints, budget: float, first: int, skip: int) -> Ints:
    """Take the steps from `first` on that fit, in ever longer stretches as the money runs out."""
    left = budget - hull.spend[choice].sum()
    length = FIRST_STRETCH
    while first < len(hull.to) and left > 0:
        steps = first + np.flatnonzero(hull.outlay[first : first + length] <= left)
        steps = steps[hull.family[steps] != skip]
        first = first + length
        length = 2 * length
        while True:
            needs = hull.spend[hull.to[steps]] - hull.spend[choice[hull.family[steps]]]
            steps = steps[needs <= left]
            if not len(steps):
                break
            spent = np.cumsum(hull.outlay[steps])
            count = max(int(np.searchsorted(spent, left, side="right")), 1)
            choice[hull.family[steps[:count]]] = hull.to[steps[:count]]
            left = left - spent[count - 1]
            steps = steps[count:]
    return choice


def _reach(hull: HullSteps, target: float, taken: int) -> Ints:
    """Take steps until the loss is down to the target, and the last only as far as needed."""
    if taken == 0:
        return hull.start.copy()
    choice = hull.after(taken - 1)
    owner = hull.family[taken - 1]
    between = _between(choice[owner], hull.to[taken - 1])
    choice[owner] = hull.to[taken - 1]
    room = target - hull.loss[choice].sum()
    enough = between[hull.loss[between] - hull.loss[choice[owner]] <= room]
    if len(enough):
        choice[owner] = enough[np.argmin(hull.spend[enough])]
    return choice


def _between(first: int, last: int) -> Ints:
    return np.arange(min(first, last), max(first, last) + 1)

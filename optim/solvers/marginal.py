"""Marginal analysis: a plan, and the multipliers that bound its distance from the optimum."""

import numpy as np

from optim.arrays import Ints
from optim.solvers.hull import Ladder
from optim.solvers.lagrange import Dual, dual_at, refute_one_row
from optim.solvers.moves import improve, repair
from optim.solvers.program import Program, Standing
from optim.watch import GRACE, Watch

ROUNDED_OPTIONS = (3_000, 30_000)
LARGEST_PRICE = 1e280


def relax(program: Program, watch: Watch, near: Dual | None = None) -> Dual:
    """The best multipliers and their bound, or the proof that no plan meets the limits."""
    refuted = refute_one_row(program)
    if refuted is not None:
        return refuted
    if not program.simple:
        from optim.solvers.multipliers import best_dual

        return best_dual(program, watch, near)
    # The price is the ratio of the step at which the limit is reached.
    ladder, taken, price = program.ladder, _steps_taken(program), 0.0
    if program.spends and taken:
        with np.errstate(over="ignore"):
            price = ladder.outlay[taken - 1] / ladder.gain[taken - 1]
    elif not program.spends and taken < len(ladder.to):
        price = float(ladder.ratio(taken))
    return dual_at(program, np.ones(1), np.array([min(price, LARGEST_PRICE)]))


def round_off(program: Program, dual: Dual, watch: Watch) -> Ints | None:
    """The greedy choice, which meets every row; None if none was found."""
    if dual.refutes:
        return None
    if not program.simple:
        return _several_limits(program, dual, watch)
    finish = _reach if program.spends else _spend
    choice = repair(  # running sums round differently from a whole one
        program, dual, finish(program.ladder, float(program.caps[0]), _steps_taken(program)), watch
    )
    return choice if choice is None or program.spends else improve(program, dual, choice, watch)


def _steps_taken(program: Program) -> int:
    """How many steps fit the budget, or are needed for the target."""
    ladder, cap = program.ladder, program.caps[0]
    if not program.spends:
        left = cap - ladder.spend[ladder.start].sum()
        return int(np.searchsorted(ladder.spent, left, side="right"))
    spare = cap - program.floors.sum()
    return len(ladder.to) - int(np.searchsorted(ladder.forgone, spare, side="right"))


def _several_limits(program: Program, dual: Dual, watch: Watch) -> Ints | None:
    from optim.solvers.rounding import rounded_plans

    best = Standing(program)
    best.prove(dual.bound)
    best.offer(dual.choice)
    for count in ROUNDED_OPTIONS:
        watch.check(GRACE)
        for choice in () if best.closed else rounded_plans(program, dual, count, watch):
            best.offer(choice)
            if best.closed or watch.remaining <= 0:
                break
        if best.choice is not None or count > program.offsets[-1]:
            break
    if best.choice is None:
        best.offer(repair(program, dual, dual.choice, watch))
    return None if best.choice is None else improve(program, dual, best.choice, watch)


def _spend(ladder: Ladder, budget: float, taken: int) -> Ints:
    """Take the steps that fit in order, then go on with those that still do."""
    choice = ladder.after(taken)
    if taken == len(ladder.to):
        return choice
    # A step may span several options. Those on its line are as good as the step itself.
    left, owner = budget - ladder.spend[choice].sum(), ladder.family[taken]
    between = _between(choice[owner], ladder.to[taken])
    outlay = ladder.spend[between] - ladder.spend[choice[owner]]
    gain = ladder.loss[choice[owner]] - ladder.loss[between]
    good = (outlay <= left) & (gain > 0) & (gain >= ladder.ratio(taken) * outlay * (1 - 1e-6))
    if good.any():
        choice[owner] = between[good][np.argmax(gain[good])]
    return _fill(ladder, choice, budget, taken, skip=owner)


def _fill(ladder: Ladder, choice: Ints, budget: float, first: int, skip: int) -> Ints:
    """Take the steps from `first` on that fit, in ever longer stretches as the money runs out."""
    left, length = budget - ladder.spend[choice].sum(), 256
    while first < len(ladder.to) and left > 0:
        steps = first + np.flatnonzero(ladder.outlay[first : first + length] <= left)
        steps, first, length = steps[ladder.family[steps] != skip], first + length, 2 * length
        while True:
            needs = ladder.spend[ladder.to[steps]] - ladder.spend[choice[ladder.family[steps]]]
            steps = steps[needs <= left]
            if not len(steps):
                break
            spent = np.cumsum(ladder.outlay[steps])
            count = max(int(np.searchsorted(spent, left, side="right")), 1)
            choice[ladder.family[steps[:count]]] = ladder.to[steps[:count]]
            left, steps = left - spent[count - 1], steps[count:]
    return choice


def _reach(ladder: Ladder, target: float, taken: int) -> Ints:
    """Take steps until the loss is down to the target, and the last only as far as needed."""
    if taken == 0:
        return ladder.start.copy()
    choice, owner = ladder.after(taken - 1), ladder.family[taken - 1]
    between = _between(choice[owner], ladder.to[taken - 1])
    choice[owner] = ladder.to[taken - 1]
    room = target - ladder.loss[choice].sum()
    enough = between[ladder.loss[between] - ladder.loss[choice[owner]] <= room]
    if len(enough):
        choice[owner] = enough[np.argmin(ladder.spend[enough])]
    return choice


def _between(first: int, last: int) -> Ints:
    return np.arange(min(first, last), max(first, last) + 1)

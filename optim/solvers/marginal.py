"""Marginal analysis: a plan, and the multipliers that bound its distance from the optimum."""

import numpy as np

from optim.arrays import Ints
from optim.solvers.hull import Ladder
from optim.solvers.lagrange import Dual, dual_at, refute_one_row
from optim.solvers.moves import improve, repair
from optim.solvers.program import Program
from optim.watch import Watch

LARGEST_PRICE = 1e280


def marginal_analysis(program: Program, watch: Watch) -> tuple[Ints | None, Dual]:
    """A choice that meets every row, or None if none was found, and a dual."""
    refuted = refute_one_row(program)
    if refuted is not None:
        return None, refuted
    if not program.simple:
        from optim.solvers.multipliers import best_dual

        dual = best_dual(program, watch)
        choice = None if dual.refutes else repair(program, dual, dual.choice, watch)
        return (None if choice is None else improve(program, dual, choice, watch)), dual

    ladder, cap = program.ladder, float(program.caps[0])
    choice, price = _reach(ladder, cap) if program.spends else _spend(ladder, cap)
    dual = dual_at(program, np.ones(1), np.array([min(price, LARGEST_PRICE)]))
    if (program.room(choice) < 0).any():  # running sums round differently from a whole one
        choice = repair(program, dual, choice, watch)
    if choice is not None and not program.spends:
        choice = improve(program, dual, choice, watch)
    return choice, dual


def _spend(ladder: Ladder, budget: float) -> tuple[Ints, float]:
    """Take steps until one does not fit, then go on with those that still do."""
    left = budget - ladder.spend[ladder.start].sum()
    taken = int(np.searchsorted(np.cumsum(ladder.outlay), left, side="right"))
    choice = ladder.after(taken)
    if taken == len(ladder.to):
        return choice, 0.0
    price = float(ladder.ratio[taken])

    # A step may span several options. Those on its line are as good as the step itself.
    left = budget - ladder.spend[choice].sum()
    owner = ladder.family[taken]
    between = _between(choice[owner], ladder.to[taken])
    outlay = ladder.spend[between] - ladder.spend[choice[owner]]
    gain = ladder.loss[choice[owner]] - ladder.loss[between]
    good = (outlay <= left) & (gain > 0) & (gain >= price * outlay * (1 - 1e-6))
    if good.any():
        choice[owner] = between[good][np.argmax(gain[good])]
        return _fill(ladder, choice, budget, taken, skip=owner), price
    return _fill(ladder, choice, budget, taken, skip=-1), price


def _fill(ladder: Ladder, choice: Ints, budget: float, first: int, skip: int) -> Ints:
    left = budget - ladder.spend[choice].sum()
    steps = first + np.flatnonzero(ladder.outlay[first:] <= left)
    steps = steps[ladder.family[steps] != skip]
    while True:
        needs = ladder.spend[ladder.to[steps]] - ladder.spend[choice[ladder.family[steps]]]
        steps = steps[needs <= left]
        if not len(steps):
            return choice
        spent = np.cumsum(ladder.outlay[steps])
        count = max(int(np.searchsorted(spent, left, side="right")), 1)
        choice[ladder.family[steps[:count]]] = ladder.to[steps[:count]]
        left, steps = left - spent[count - 1], steps[count:]


def _reach(ladder: Ladder, target: float) -> tuple[Ints, float]:
    """Take steps until the loss is down to the target, and the last only as far as needed."""
    # Summed from the far end, so that a tiny target is not lost in the starting loss.
    floor = ladder.loss[ladder.after(len(ladder.to))].sum()
    spare = int(np.searchsorted(np.cumsum(ladder.gain[::-1]), target - floor, side="right"))
    taken = len(ladder.to) - spare
    if taken == 0:
        return ladder.start.copy(), 0.0
    choice, owner = ladder.after(taken - 1), ladder.family[taken - 1]
    between = _between(choice[owner], ladder.to[taken - 1])
    choice[owner] = ladder.to[taken - 1]
    room = target - ladder.loss[choice].sum()
    enough = between[ladder.loss[between] - ladder.loss[choice[owner]] <= room]
    if len(enough):
        choice[owner] = enough[np.argmin(ladder.spend[enough])]
    with np.errstate(over="ignore"):
        return choice, float(ladder.outlay[taken - 1] / ladder.gain[taken - 1])


def _between(first: int, last: int) -> Ints:
    return np.arange(min(first, last), max(first, last) + 1)

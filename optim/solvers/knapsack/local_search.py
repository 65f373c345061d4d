"""Local search: changes of one family's option at a time, ranked by reduced cost."""

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.goal import COST
from optim.core.run_context import RunContext
from optim.solvers.knapsack.lagrange import Dual, dual_at
from optim.solvers.knapsack.problem import Knapsack

NEAREST = 3_000
MAX_MOVES = 200
MAX_BLOCKED = 20
# No row weighs less than this beside the heaviest, and one that blocks is weighted up by that.
LEAST_WEIGHT = 1e-3
WEIGHTING_UP = 3
# While blocked, the options looked at double, up to this many.
MOST_NEAREST = 8 * NEAREST
# A move taken with others must still give this share of its own relief.
FULL_RELIEF = 0.999


def repair(knapsack: Knapsack, dual: Dual, choice: Ints, run: RunContext) -> Ints | None:
    """Move until every row is met. When no move helps, the broken rows are weighted up."""
    if (knapsack.room(choice) >= 0).all():
        return choice
    choice = choice.copy()
    family = knapsack.family
    size = np.maximum(knapsack.caps - knapsack.floors.sum(axis=1), 1e-300)
    worth = dual.multipliers * size
    weight = np.maximum(worth / max(worth.max(initial=0), 1e-300), LEAST_WEIGHT)
    everything = np.flatnonzero(knapsack.possible)
    options = _nearest(dual.reduced, everything, NEAREST)
    blocked = 0
    for _ in range(MAX_MOVES):
        run.report("marginal analysis")
        room = knapsack.room(choice)
        if (room >= 0).all():
            return choice
        now = choice[family[options]]
        change = knapsack.rows[:, options] - knapsack.rows[:, now]
        after = _excess(room[:, None] - change, size, weight)
        relief = _excess(room[:, None], size, weight) - after
        helps = np.flatnonzero(relief > 0)
        if not len(helps):
            blocked += 1
            if blocked > MAX_BLOCKED:
                return None
            weight[room < 0] *= WEIGHTING_UP
            options = _nearest(dual.reduced, everything, min(2 * len(options), MOST_NEAREST))
            continue
        # A move costs its reduced cost, and the price of whatever room it leaves unused.
        unused = np.maximum(room[:, None] - change[:, helps], 0) - np.maximum(room, 0)[:, None]
        cost = dual.reduced[options[helps]] + dual.multipliers @ np.maximum(unused, 0)
        with np.errstate(over="ignore"):
            moves = _ranked(helps, cost / relief[helps], -relief[helps], family[options[helps]])
        path = _excess(room[:, None] - np.cumsum(change[:, moves], axis=1), size, weight)
        # Far from the limits many moves are taken at once, while each gives its full relief.
        moves = moves[: _while(-np.diff(path) >= FULL_RELIEF * relief[moves[1:]])]
        choice[family[options[moves]]] = options[moves]
    return None


def improve(knapsack: Knapsack, dual: Dual, choice: Ints, run: RunContext) -> Ints:
    """Move while some move lowers the objective and keeps every row."""
    choice = choice.copy()
    family = knapsack.family
    lengths = np.diff(knapsack.offsets)
    options = np.zeros(0, dtype=np.int64)
    moved = True
    for _ in range(MAX_MOVES):
        room = knapsack.room(choice)
        sums = knapsack.objective[:, choice].sum(axis=1)
        if not len(options):
            if not moved or run.remaining <= 0:
                break
            top = knapsack.objective[np.argmax(sums)]
            fits = top < np.repeat(top[choice], lengths)
            for row, spare in zip(knapsack.rows, room, strict=True):
                fits &= row <= np.repeat(row[choice] + spare, lengths)
            options = np.flatnonzero(fits)
            moved = False
        now = choice[family[options]]
        change = knapsack.rows[:, options] - knapsack.rows[:, now]
        rise = knapsack.objective[:, options] - knapsack.objective[:, now]
        gain = -((sums - sums.max())[:, None] + rise).max(axis=0)
        helps = np.flatnonzero((gain > 0) & (change <= room[:, None]).all(axis=0))
        if len(helps):
            with np.errstate(over="ignore", invalid="ignore"):
                cost = (dual.reduced[options[helps]] - dual.reduced[now[helps]]) / gain[helps]
            moves = _ranked(helps, cost, -gain[helps], family[options[helps]])
            fits = np.logical_and.reduce(np.cumsum(change[:, moves], axis=1) <= room[:, None])
            path = (sums[:, None] + np.cumsum(rise[:, moves], axis=1)).max(axis=0)
            moves = moves[: _while(fits[1:] & (np.diff(path) <= 0))]
            trial = choice.copy()
            trial[family[options[moves]]] = options[moves]
            if (knapsack.room(trial) < 0).any():
                helps = np.setdiff1d(helps, moves)
            else:
                choice = trial
                moved = not knapsack.simple
        options = options[helps]
    return choice


def without_waste(knapsack: Knapsack, choice: Ints, run: RunContext) -> Ints:
    """When weight or the like is minimised, drop paid-for units that the goal does not need."""
    if not knapsack.spends or knapsack.goal.objective == COST or _values_stock(knapsack):
        return choice
    return thriftiest(knapsack, knapsack.coefficients.linear(COST).rows.values, choice, run)


def _values_stock(knapsack: Knapsack) -> bool:
    """Whether the objective is money that every unit adds to, so that none can be idle."""
    assert knapsack.goal.objective is not None
    measure = knapsack.coefficients.model.measures.get(knapsack.goal.objective.measure)
    return measure is not None and measure.money and not measure.counts_shortages


def thriftiest(knapsack: Knapsack, cost: Floats, choice: Ints, run: RunContext) -> Ints:
    """Move to cheaper options while the objective gets no worse."""
    thrifty = knapsack.variant(
        objective=cost,
        rows=np.vstack((knapsack.rows, knapsack.objective)),
        caps=np.append(knapsack.caps, [knapsack.value(choice)] * len(knapsack.objective)),
    )
    return improve(thrifty, dual_at(thrifty, np.ones(1), 0 * thrifty.caps), choice, run)


def _nearest(reduced: Floats, options: Ints, count: int) -> Ints:
    """The options of reduced cost 0, and the `count` next."""
    count += int((reduced[options] == 0).sum())
    if count >= len(options):
        return options
    return np.sort(options[np.argpartition(reduced[options], count)[:count]])


def _excess(room: Floats, size: Floats, weight: Floats) -> Floats:
    """By how much each column of `room` breaks the rows, as one number."""
    with np.errstate(over="ignore"):
        return weight @ np.minimum(np.maximum(-room, 0) / size[:, None], 1e200)


def _ranked(moves: Ints, first: Floats, second: Floats, family: Ints) -> Ints:
    """The moves by rising score, with only the best of each family."""
    order = np.lexsort((second, first))
    return moves[order[np.sort(np.unique(family[order], return_index=True)[1])]]


def _while(goes_on: np.ndarray) -> int:
    """One move, and one more for each leading True."""
    return 1 + (len(goes_on) if goes_on.all() else int(np.argmin(goes_on)))

"""A diving heuristic for several limits: the linear relaxation, rounded from its largest steps.

Rounding a large step wastes little as long as smaller ones are still free to make up for it. So
each family is confined, in stages, to the options that only ever smaller steps connect.
"""

from collections.abc import Iterator

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, run_argmin, run_of
from optim.core.run_context import GRACE, RunContext
from optim.solvers.knapsack.lagrange import Dual, step_sizes
from optim.solvers.knapsack.problem import Knapsack
from optim.solvers.mip.highs_run import Termination, linear_solver, termination

# Each stage rules out the steps that are within this factor of the largest fractional one.
SHRINK = 2.5
# The most linear programs in one dive, and the most tightenings in one rounding.
MAX_SOLVES = 600
MAX_MARGINS = 8
# A fraction of an option counts as none up to this.
WHOLE = 1e-7
# A step below this share of the median is not chosen for its small reduced cost alone.
NEGLIGIBLE_STEP = 1e-9
# A scaled row's room and the largest cost are held to these, as HiGHS's tolerances are absolute.
MAX_ROOM = 1e9
MAX_COST = 1e4
# The unit of cost, as a share of the largest.
COST_UNIT = 1e-4
# Each linear program gets at least this long.
LEAST_SECONDS = 0.01
# A broken limit's margin grows by this factor, its excess, and more than HiGHS's tolerance.
MARGIN_GROWTH = 1.5
LEAST_MARGIN = 2e-9
# Keeps a size above 0.
TINY = 1e-300


def rounded_plans(knapsack: Knapsack, dual: Dual, count: int, run: RunContext) -> Iterator[Ints]:
    """Choices that meet every row, from about `count` options. Later ones tend to be better."""
    relaxation = _Dive(knapsack, dual, count, run)
    fractions = relaxation.solve()
    step = np.inf
    while fractions is not None and relaxation.solves < MAX_SOLVES:
        run.report("marginal analysis")
        span = relaxation.spans(fractions)
        if span.max(initial=0) < step:
            choice = relaxation.round_inside(fractions)
            if choice is not None:
                yield choice
            if not span.any():
                return
            step = span.max() / SHRINK
        fractions = relaxation.confine(fractions, step, span)


def _near(knapsack: Knapsack, dual: Dual, count: int) -> Ints:
    """The options of least reduced cost, both in all and for their size, with the dual's own."""
    options = np.flatnonzero(knapsack.possible & np.isfinite(dual.reduced))
    base = dual.choice[knapsack.family[options]]
    options, base = options[options != base], base[options != base]
    if len(options) > count:
        reduced = dual.reduced[options]
        size = step_sizes(knapsack, dual, options, base)
        rate = np.divide(reduced, size, out=np.full(len(size), np.inf), where=size > 0)
        scores = (np.where(size > NEGLIGIBLE_STEP * np.median(size), reduced, np.inf), rate)
        options = options[
            np.concatenate([np.argpartition(s, count // 2)[: count // 2] for s in scores])
        ]
    return np.union1d(options, dual.choice[knapsack.family[options]])


class _Dive:
    """The linear program on some options, counted from the dual's choice.

    It minimises the reduced costs plus the price of unused room, which is the objective less the
    bound, and is far better scaled.
    """

    def __init__(self, knapsack: Knapsack, dual: Dual, count: int, run: RunContext) -> None:
        self.knapsack = knapsack
        self.dual = dual
        self.run = run
        self.solves = 0
        self.options = options = _near(knapsack, dual, count)
        self.families, starts = np.unique(knapsack.family[options], return_index=True)
        self.offsets = np.append(starts, len(options))
        self.owner = run_of(self.offsets)
        base = dual.choice[self.families][self.owner]
        self.is_base = options == base
        self.allowed: Bools = np.ones(len(options), dtype=bool)
        # The step into each option from the one before it in its family.
        self.steps = step_sizes(knapsack, dual, options, np.roll(options, 1)) + TINY
        self.steps[starts] = np.inf

        lines = knapsack.rows
        room = knapsack.room(dual.choice)
        multipliers = dual.multipliers
        change = lines[:, options] - lines[:, base]
        peak = len(knapsack.objective) > 1
        if peak:
            sums = knapsack.objective[:, dual.choice].sum(axis=1)
            rise = knapsack.objective[:, options] - knapsack.objective[:, base]
            change = np.vstack((change, rise))
            room = np.append(room, sums.max() - sums)
            multipliers = np.append(multipliers, dual.weights)
        self.scale = np.maximum(np.abs(change).max(axis=1, initial=0), TINY)
        self.scale[len(lines) :] = self.scale[len(lines) :].max(initial=0)
        with np.errstate(over="ignore"):
            self.room = np.clip(room / self.scale, -MAX_ROOM, MAX_ROOM)
        costs = np.append(dual.reduced[options], multipliers * self.scale)
        costs = np.minimum(costs / (costs.max(initial=0) * COST_UNIT or 1.0), MAX_COST)

        self.highs = highs = linear_solver()
        self.width = len(room)
        size = len(options)
        upper = np.append(~self.is_base, np.full(self.width, np.inf))
        highs.addVars(len(costs), np.zeros(len(costs)), upper)
        highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        if peak:
            highs.addVar(-np.inf, np.inf)
        for row in range(self.width):
            index = np.flatnonzero(change[row])
            extra = {size + row: 1}  # the row's slack
            if row >= len(lines):
                extra[size + self.width] = -1  # the peak
            values = np.append(change[row, index] / self.scale[row], list(extra.values()))
            index = np.append(index, list(extra)).astype(np.int32)
            highs.addRow(self.room[row], self.room[row], len(index), index, values)
        each = np.arange(size, dtype=np.int32)
        zeros = np.zeros(len(starts))
        highs.addRows(
            len(starts), zeros, zeros + 1, size, starts.astype(np.int32), each, np.ones(size)
        )

    def solve(self) -> Floats | None:
        """Each option's fraction of its family, or None if the limits cannot be met."""
        self.solves += 1
        seconds = max(self.run.remaining + GRACE, LEAST_SECONDS)
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + seconds)
        self.highs.run()
        if not len(self.options) or termination(self.highs) is not Termination.OPTIMAL:
            return None
        fractions = np.array(self.highs.getSolution().col_value[: len(self.options)])
        fractions[self.is_base] = 1 - np.add.reduceat(fractions, self.offsets[:-1])
        return fractions

    def spans(self, fractions: Floats) -> Floats:
        """For each family, the largest step between the options that share it."""
        used = np.flatnonzero(fractions > WHOLE)
        span = np.zeros(len(self.families))
        for at in np.flatnonzero(np.diff(self.owner[used]) == 0):
            family = self.owner[used[at]]
            between = slice(used[at] + 1, used[at + 1] + 1)
            span[family] = max(span[family], self.steps[between].max())
        return span

    def confine(self, fractions: Floats, step: float, span: Floats) -> Floats | None:
        """Rule out steps of this size, but in split families. Settle the most split, both ways."""
        cluster = np.cumsum(self.steps >= step)
        largest = run_argmin(-fractions, self.offsets)
        near = cluster == cluster[largest][self.owner]
        allowed = self.allowed & (near | (span >= step)[self.owner])
        own = self.owner == np.argmax(span)
        best = None
        for side in np.unique(cluster[own & (fractions > WHOLE)]):
            trial = allowed & (~own | (cluster == side))
            self._allow(trial)
            solution = self.solve()
            if solution is not None and (best is None or self.highs.getObjectiveValue() < best[0]):
                best = self.highs.getObjectiveValue(), trial, solution
        if best is None:
            return None
        self._allow(best[1])
        return best[2]

    def round_inside(self, fractions: Floats | None) -> Ints | None:
        """Round to the nearest options. While that breaks a limit, tighten it further."""
        margin = np.zeros(self.width)
        found = None
        for _ in range(MAX_MARGINS):
            if fractions is None:
                break
            choice = self.dual.choice.copy()
            choice[self.families] = self.options[run_argmin(-fractions, self.offsets)]
            over = np.maximum(-self.knapsack.room(choice), 0)
            if not over.any():
                found = choice
                break
            rows = np.flatnonzero(over)
            margin[rows] = (
                MARGIN_GROWTH * margin[rows] + over[rows] / self.scale[rows] + LEAST_MARGIN
            )
            self._tighten(margin)
            fractions = self.solve()
        self._tighten(0 * margin)
        return found

    def _tighten(self, margin: Floats) -> None:
        for row, room in enumerate((self.room - margin).tolist()):
            self.highs.changeRowBounds(row, room, room)

    def _allow(self, allowed: Bools) -> None:
        changed = np.flatnonzero(allowed != self.allowed)
        columns = changed[~self.is_base[changed]].astype(np.int32)
        self.highs.changeColsBounds(len(columns), columns, 0.0 * columns, allowed[columns] * 1.0)
        for base in changed[self.is_base[changed]].tolist():
            self.highs.changeRowBounds(self.width + int(self.owner[base]), 1.0 - allowed[base], 1)
        self.allowed = allowed

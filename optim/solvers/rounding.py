"""A plan for several limits: the linear relaxation, rounded from its largest steps down.

Rounding a large step wastes little as long as smaller ones are still free to make up for it. So
each family is confined, in stages, to the options that only ever smaller steps connect.
"""

from collections.abc import Iterator

import highspy
import numpy as np

from optim.arrays import Bools, Floats, Ints, run_argmin, run_of
from optim.solvers.lagrange import Dual, step_sizes
from optim.solvers.program import Program
from optim.watch import GRACE, Watch

SHRINK = 2.5
MAX_SOLVES = 600
MAX_MARGINS = 8
WHOLE = 1e-7


def rounded_plans(program: Program, dual: Dual, count: int, watch: Watch) -> Iterator[Ints]:
    """Choices that meet every row, from about `count` options. Later ones tend to be better."""
    relaxation = _Relaxation(program, dual, count, watch)
    shares = relaxation.solve()
    step = np.inf
    while shares is not None and relaxation.solves < MAX_SOLVES:
        watch.report("marginal analysis")
        split = relaxation.splits(shares)
        if split.max(initial=0) < step:
            choice = relaxation.round_inside(shares)
            if choice is not None:
                yield choice
            if not split.any():
                return
            step = split.max() / SHRINK
        shares = relaxation.confine(shares, step, split)


def _near(program: Program, dual: Dual, count: int) -> Ints:
    """The options of least reduced cost, both in all and for their size, with the dual's own."""
    options = np.flatnonzero(program.possible & np.isfinite(dual.reduced))
    base = dual.choice[program.family[options]]
    options, base = options[options != base], base[options != base]
    if len(options) > count:
        reduced, size = dual.reduced[options], step_sizes(program, dual, options, base)
        rate = np.divide(reduced, size, out=np.full(len(size), np.inf), where=size > 0)
        scores = (np.where(size > 1e-9 * np.median(size), reduced, np.inf), rate)
        options = options[
            np.concatenate([np.argpartition(s, count // 2)[: count // 2] for s in scores])
        ]
    return np.union1d(options, dual.choice[program.family[options]])


class _Relaxation:
    """The linear program on some options, counted from the dual's choice.

    It minimises the reduced costs plus the price of unused room, which is the objective less the
    bound, and is far better scaled.
    """

    def __init__(self, program: Program, dual: Dual, count: int, watch: Watch) -> None:
        self.program, self.dual, self.watch, self.solves = program, dual, watch, 0
        self.options = options = _near(program, dual, count)
        self.families, starts = np.unique(program.family[options], return_index=True)
        self.offsets = np.append(starts, len(options))
        self.owner = run_of(self.offsets)
        base = dual.choice[self.families][self.owner]
        self.is_base = options == base
        self.allowed: Bools = np.ones(len(options), dtype=bool)
        # The step into each option from the one before it in its family.
        self.steps = step_sizes(program, dual, options, np.roll(options, 1)) + 1e-300
        self.steps[starts] = np.inf

        lines, room, prices = program.rows, program.room(dual.choice), dual.prices
        change = lines[:, options] - lines[:, base]
        peak = len(program.objective) > 1
        if peak:
            sums = program.objective[:, dual.choice].sum(axis=1)
            change = np.vstack((change, program.objective[:, options] - program.objective[:, base]))
            room, prices = np.append(room, sums.max() - sums), np.append(prices, dual.weights)
        self.scale = np.maximum(np.abs(change).max(axis=1, initial=0), 1e-300)
        self.scale[len(lines) :] = self.scale[len(lines) :].max(initial=0)
        with np.errstate(over="ignore"):
            self.room = np.clip(room / self.scale, -1e9, 1e9)
        costs = np.append(dual.reduced[options], prices * self.scale)
        costs = np.minimum(costs / (costs.max(initial=0) * 1e-4 or 1.0), 1e4)

        self.highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        self.width, size = len(room), len(options)
        upper = np.append(~self.is_base, np.full(self.width, np.inf))
        highs.addVars(len(costs), np.zeros(len(costs)), upper)
        highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        if peak:
            highs.addVar(-np.inf, np.inf)
        for row in range(self.width):
            index = np.flatnonzero(change[row])
            own = [size + row, size + self.width][: 1 + (row >= len(lines))]
            values = np.append(change[row, index] / self.scale[row], [1, -1][: len(own)])
            index = np.append(index, own).astype(np.int32)
            highs.addRow(self.room[row], self.room[row], len(index), index, values)
        each, zeros = np.arange(size, dtype=np.int32), np.zeros(len(starts))
        highs.addRows(
            len(starts), zeros, zeros + 1, size, starts.astype(np.int32), each, np.ones(size)
        )

    def solve(self) -> Floats | None:
        """Each option's share of its family, or None if the limits cannot be met."""
        self.solves += 1
        seconds = max(self.watch.remaining + GRACE, 0.01)
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + seconds)
        self.highs.run()
        if (
            not len(self.options)
            or self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal
        ):
            return None
        shares = np.array(self.highs.getSolution().col_value[: len(self.options)])
        shares[self.is_base] = 1 - np.add.reduceat(shares, self.offsets[:-1])
        return shares

    def splits(self, shares: Floats) -> Floats:
        """For each family, the largest step between the options that share it."""
        used = np.flatnonzero(shares > WHOLE)
        split = np.zeros(len(self.families))
        for at in np.flatnonzero(np.diff(self.owner[used]) == 0):
            family, between = self.owner[used[at]], slice(used[at] + 1, used[at + 1] + 1)
            split[family] = max(split[family], self.steps[between].max())
        return split

    def confine(self, shares: Floats, step: float, split: Floats) -> Floats | None:
        """Rule out steps of this size, but in split families. Settle the most split, both ways."""
        cluster = np.cumsum(self.steps >= step)
        largest = run_argmin(-shares, self.offsets)
        allowed = self.allowed & (
            (cluster == cluster[largest][self.owner]) | (split >= step)[self.owner]
        )
        own = self.owner == np.argmax(split)
        best = None
        for side in np.unique(cluster[own & (shares > WHOLE)]):
            trial = allowed & (~own | (cluster == side))
            self._allow(trial)
            solution = self.solve()
            if solution is not None and (best is None or self.highs.getObjectiveValue() < best[0]):
                best = self.highs.getObjectiveValue(), trial, solution
        if best is None:
            return None
        self._allow(best[1])
        return best[2]

    def round_inside(self, shares: Floats | None) -> Ints | None:
        """Round to the nearest options. While that breaks a limit, aim further inside it."""
        margin, found = np.zeros(self.width), None
        for _ in range(MAX_MARGINS):
            if shares is None:
                break
            choice = self.dual.choice.copy()
            choice[self.families] = self.options[run_argmin(-shares, self.offsets)]
            over = np.maximum(-self.program.room(choice), 0)
            if not over.any():
                found = choice
                break
            rows = np.flatnonzero(over)
            margin[rows] = 1.5 * margin[rows] + over[rows] / self.scale[rows] + 2e-9
            self._aim(margin)
            shares = self.solve()
        self._aim(0 * margin)
        return found

    def _aim(self, margin: Floats) -> None:
        for row, room in enumerate((self.room - margin).tolist()):
            self.highs.changeRowBounds(row, room, room)

    def _allow(self, allowed: Bools) -> None:
        changed = np.flatnonzero(allowed != self.allowed)
        columns = changed[~self.is_base[changed]].astype(np.int32)
        self.highs.changeColsBounds(len(columns), columns, 0.0 * columns, allowed[columns] * 1.0)
        for base in changed[self.is_base[changed]].tolist():
            self.highs.changeRowBounds(self.width + int(self.owner[base]), 1.0 - allowed[base], 1)
        self.allowed = allowed

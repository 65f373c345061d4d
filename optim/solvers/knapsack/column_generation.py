"""The best multipliers for several limits, by Dantzig-Wolfe column generation.

Families are pooled in groups. A column is one group's cheapest choice at some multipliers, so
the linear program stays small however many parts there are.
"""

import numpy as np

from optim.core.arrays import Floats, Ints, run_argmin, run_min
from optim.core.run_context import RunContext
from optim.solvers.knapsack.lagrange import Dual, dual_at
from optim.solvers.knapsack.problem import Knapsack
from optim.solvers.mip.highs_run import linear_solver

# The families are pooled in this many groups, each a row of the linear program.
GROUPS = 60
MAX_ROUNDS = 400
# Coefficients are cut off here. That can weaken the multipliers but never the bound's validity.
LARGEST = 1e7
# From a cold start, up to this many limits are each priced alone for the first columns.
SEEDED_ROWS = 20
# From a warm start, the first columns are priced at these multiples of the given multipliers.
WARM_START_FACTORS = (1, 0.97, 1.03)
# An excess over the scaled limits counts as none up to this.
FEASIBILITY_TOLERANCE = 1e-9
# A proof that the limits cannot be met is taken once it shows this share of the excess.
REFUTING_SHARE = 0.9
# The relaxation is solved this many times as closely as the gap asks, within these tolerances.
GAP_DIVISOR = 300
TIGHTEST_TOLERANCE = 1e-10
LOOSEST_TOLERANCE = 1e-8
# The objective is scaled again when it leaves this range, as HiGHS's tolerances are absolute.
LEAST_SCALED = 1e-2
MOST_SCALED = 1e4
# A scale below this is near underflow, and is left as it is.
SMALLEST_SCALE = 1e-280
# HiGHS's code for the primal simplex method, whose basis stays feasible as columns are added.
PRIMAL_SIMPLEX = 4
# HiGHS's tolerance on reduced costs, which sets how accurate the multipliers are.
DUAL_TOLERANCE = 1e-10


def best_dual(knapsack: Knapsack, run: RunContext, near: Dual | None = None) -> Dual:
    """The dual of the linear relaxation, or the proof that even it has no solution.

    `near` is the dual of a similar knapsack, to start from.
    """
    count = len(knapsack.objective)
    width = len(knapsack.rows)
    if not np.logical_or.reduceat(knapsack.possible, knapsack.offsets[:-1]).all():
        return _generate(knapsack, run, False, None)
    if count == 1 and width == 0:
        return dual_at(knapsack, np.ones(1), np.zeros(0))
    return _generate(knapsack, run, True, near)


def _generate(knapsack: Knapsack, run: RunContext, sift: bool, near: Dual | None) -> Dual:
    master = _RestrictedMaster(knapsack, sift)
    weights = np.zeros(len(knapsack.objective))
    multipliers = 1 / master.room
    if near is None:
        master.price(weights, multipliers)
        master.price(np.full(len(weights), 1 / len(weights)), 0 * multipliers)
        for row in range(min(len(multipliers), SEEDED_ROWS)):
            master.price(weights, multipliers * (np.arange(len(multipliers)) == row))
    else:
        for factor in WARM_START_FACTORS:
            master.price(near.weights, factor * near.multipliers)

    for _ in range(MAX_ROUNDS):  # first meet the limits
        run.report("bound")
        excess, _, multipliers = master.solve()
        if excess <= FEASIBILITY_TOLERANCE:
            break
        bound, added = master.price(weights, multipliers)
        if bound > FEASIBILITY_TOLERANCE and (bound > REFUTING_SHARE * excess or not added):
            return dual_at(knapsack, weights, multipliers, sift)
        if not added:
            break

    best = (-np.inf, np.full(len(weights), 1 / len(weights)), 0 * multipliers)
    close = min(max(TIGHTEST_TOLERANCE, knapsack.gap / GAP_DIVISOR), LOOSEST_TOLERANCE)
    master.optimise(max(excess, 0.0))
    for _ in range(MAX_ROUNDS):
        run.report("bound")
        value, weights, multipliers = master.solve()
        if not weights.any():
            break
        bound, added = master.price(weights, multipliers)
        if bound > best[0]:
            best = (bound, weights, multipliers)
        if master.rescale(value):
            continue
        if not added or value - best[0] <= close * abs(value) or run.remaining <= 0:
            break
    return dual_at(knapsack, best[1], best[2], sift)


class _RestrictedMaster:
    """The restricted linear program. Contributions are counted from each family's least."""

    def __init__(self, knapsack: Knapsack, sift: bool) -> None:
        options = np.flatnonzero(knapsack.possible) if sift else np.arange(knapsack.offsets[-1])
        family = knapsack.family[options]
        self.offsets: Ints = np.searchsorted(options, knapsack.offsets)
        self.stacked = np.vstack((knapsack.objective, knapsack.rows)).take(options, axis=1)
        self.objective, self.rows = np.split(self.stacked, [len(knapsack.objective)])
        floors = run_min(self.objective, self.offsets)
        self.stacked -= np.vstack((floors, knapsack.floors)).take(family, axis=1)
        # A peak's rows keep their heights relative to the highest.
        self.heights = floors.sum(axis=1) - floors.sum(axis=1).max()
        self.caps = knapsack.caps - knapsack.floors.sum(axis=1)
        self.room = np.where(self.caps > 0, self.caps, 1.0)
        count = len(self.offsets) - 1
        self.groups = np.unique(np.linspace(0, count, GROUPS + 1).astype(np.int64))[:-1]
        self.columns: dict[tuple[int, bytes], Floats] = {}
        self.scale = 0.0
        self.excess = np.inf
        self._start()

    def price(self, weights: Floats, multipliers: Floats) -> tuple[float, bool]:
        """Add each group's cheapest choice. Gives the bound, and whether any was new."""
        with np.errstate(over="ignore"):
            costs = np.append(weights, multipliers) @ self.stacked
        choice = run_argmin(costs, self.offsets)
        sums = np.add.reduceat(self.stacked.take(choice, axis=1), self.groups, axis=1).T
        fresh = {(group, column.tobytes()): column for group, column in enumerate(sums)}
        fresh = {key: column for key, column in fresh.items() if key not in self.columns}
        self.columns |= fresh
        self._add(fresh)
        return costs[choice].sum() + weights @ self.heights - multipliers @ self.caps, bool(fresh)

    def optimise(self, excess: float) -> None:
        """Go on from meeting the limits to the objective."""
        count = len(self.objective)
        self.scale = max(float(each[:count].max()) for each in self.columns.values()) or 1.0
        self.excess = excess
        self._start()

    def rescale(self, value: float) -> bool:
        """Keep the objective near 1, since the solver's tolerances are absolute."""
        well_scaled = LEAST_SCALED * self.scale < value < MOST_SCALED * self.scale
        if well_scaled or self.scale < SMALLEST_SCALE:
            return False
        if value <= 0:
            count = len(self.objective)
            mix = np.array(self.highs.getSolution().col_value)[1 + len(self.rows) :]
            value = (mix @ np.array(list(self.columns.values()))[:, :count] + self.heights).max()
            if value <= 0:
                return False
        self.scale = value
        self._start()
        return True

    def solve(self) -> tuple[float, Floats, Floats]:
        """The value, and the multipliers in the knapsack's own units."""
        self.highs.run()
        count = len(self.objective)
        width = len(self.rows)
        duals = np.maximum(-np.array(self.highs.getSolution().row_dual), 0)
        weights = duals[:count]
        multipliers = duals[count : count + width] / self.room
        value = self.highs.getObjectiveValue()
        if not self.scale:
            return value, 0 * weights, multipliers
        total = weights.sum()
        if not total > 0.5 or not np.isfinite(duals).all():  # the weights should sum to 1
            return value, np.zeros(count), np.zeros(width)
        return value * self.scale, weights / total, multipliers * self.scale / total

    def _start(self) -> None:
        """Columns: the peak, each limit's excess, then the choices."""
        self.highs = linear_solver(
            simplex_strategy=PRIMAL_SIMPLEX, dual_feasibility_tolerance=DUAL_TOLERANCE
        )
        count = len(self.objective)
        width = len(self.rows)
        heights = np.minimum(-self.heights / (self.scale or 1.0), LARGEST)
        ones = np.ones(len(self.groups))
        lower = np.concatenate((np.full(count + width, -np.inf), ones))
        upper = np.concatenate((heights, self.caps / self.room, ones))
        none = np.zeros(0, dtype=np.int32)
        self.highs.addRows(len(lower), lower, upper, 0, none, none, np.zeros(0))
        rows = np.arange(count + width, dtype=np.int32)
        # Until the objective has a scale, only the excess over the limits is minimised.
        peak_cost = 1.0 if self.scale > 0 else 0.0
        excess_cost = 0.0 if self.scale else 1.0
        self.highs.addCol(peak_cost, -np.inf, np.inf, count, rows, -np.ones(count))
        for row in rows[count:]:
            self.highs.addCol(excess_cost, 0, self.excess, 1, row[None], -np.ones(1))
        self._add(self.columns)

    def _add(self, columns: dict[tuple[int, bytes], Floats]) -> None:
        if not columns:
            return
        count = len(self.objective)
        number = len(columns)
        with np.errstate(over="ignore"):
            sizes = np.concatenate((np.full(count, self.scale or np.inf), self.room))
            values = np.minimum(np.array(list(columns.values())) / sizes, LARGEST)
        values = np.column_stack((values, np.ones(number)))
        index = np.tile(np.arange(values.shape[1], dtype=np.int32), (number, 1))
        index[:, -1] += np.array([group for group, _ in columns], dtype=np.int32)
        starts = np.arange(number, dtype=np.int32) * values.shape[1]
        zeros = np.zeros(number)
        tops = np.full(number, np.inf)
        self.highs.addCols(
            number, zeros, zeros, tops, values.size, starts, index.ravel(), values.ravel()
        )

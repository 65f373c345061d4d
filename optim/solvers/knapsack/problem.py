"""The multiple-choice knapsack problem, with several limits and a minimax objective.

Every goal on tables becomes this: take one option of each family f, so as to

    minimise   max over k of  sum over f of  objective[k, option(f)]
    such that  sum over f of  rows[i, option(f)]  <=  caps[i]   for every i.
"""

import copy
import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, run_min
from optim.core.goal import COST, Goal, Limit
from optim.core.tables import Fidelity, Form
from optim.solvers.knapsack.coefficients import DENOMINATOR, NOISE, Coefficients, RowSet
from optim.solvers.knapsack.hull import HullSteps, hull_steps

# A product of exp(-750) is 0 in floating point.
ZERO_PRODUCT = 750.0
# A search stops this far inside the gap, so that rounding cannot put its result outside.
INSIDE_GAP = 0.999


class Knapsack:
    """The problem above. Maximising, `at_least`, products and ratios are all turned into it.

    A ratio objective becomes numerator - `level` x denominator, one step of Dinkelbach's method.
    `targets` replaces the values of some limits, to tighten them.
    """

    # For each option, another that must be taken with it, or -1. The rows must imply as much, and
    # this only strengthens the integer program.
    needs: Ints | None = None

    def __init__(
        self,
        coefficients: Coefficients,
        goal: Goal,
        gap: float,
        level: float = 1.0,
        targets: Mapping[Limit, float] = {},
    ) -> None:
        assert goal.objective is not None
        self.coefficients = coefficients
        self.goal = goal
        self.gap = gap
        self.level = level
        self.tables = coefficients.tables
        self.offsets = coefficients.tables.offsets
        self.family = coefficients.tables.family
        self.complete = True
        self.linear = coefficients.linear(goal.objective)
        self.targets = dict(targets)
        self.form = self.linear.form
        self.sign = -1.0 if goal.maximize != self.form.falls else 1.0
        self.objective_rows = self._objective(coefficients)
        # Whether the objective is what marginal analysis spends, rather than what it buys.
        measure = coefficients.model.all_measures.get(goal.objective.measure)
        self.spends = (measure is None or measure.spent) and not goal.maximize
        # Whether a bound on this knapsack is one on the goal.
        self.bounds_goal = self.tables.fidelity is not Fidelity.SURROGATE and not targets

        found = self._limits(coefficients)
        # A row may be idle, such as a limit at a site that no option affects. A budget that
        # suppliers' fixed costs draw on never is.
        shared = COST if coefficients.model.slots.costs.tiered else None
        self._kept = [
            at
            for at, (limit, lines, cap) in enumerate(found)
            if len(found) == 1 or cap < 0 or not lines.empty or limit.term == shared
        ]
        found = [found[at] for at in self._kept]
        self.limit_of_row = [limit for limit, lines, _ in found for _ in lines.values]
        self.caps = np.array([cap for _, lines, cap in found for _ in lines.values], dtype=float)
        self.limit_rows = _stack([lines for _, lines, _ in found], self.objective_rows)
        self.objective = self.objective_rows.values
        self.rows = self.limit_rows.values

    def rows_on(self, other: Coefficients) -> tuple[RowSet, RowSet]:
        """The same objective and limits, over the options of other tables."""
        objective = self._objective(other)
        found = self._limits(other)
        return objective, _stack([found[at][1] for at in self._kept], objective)

    def _objective(self, coefficients: Coefficients) -> RowSet:
        assert self.goal.objective is not None
        linear = coefficients.linear(self.goal.objective)
        return (linear.excess(self.level) if self.form is Form.RATIO else linear.rows).times(
            self.sign
        )

    def _limits(self, coefficients: Coefficients) -> list[tuple[Limit, RowSet, float]]:
        return [
            (limit, *row) for limit in self.goal.limits for row in self._rows(limit, coefficients)
        ]

    def _rows(self, limit: Limit, coefficients: Coefficients) -> list[tuple[RowSet, float]]:
        linear = coefficients.linear(limit.term)
        target = self.targets.get(limit, limit.value)
        way = 1.0 if limit.sense == "at_most" else -1.0
        value = (target + way * coefficients.model.slack(limit)) / linear.unit
        if linear.form is Form.RATIO:
            rows = [(linear.excess(value).times(way), 0.0)]
            empty = not self.coefficients.linear(limit.term).rows.ideal[1].sum() > 0
            if empty and way * (1 - value) > 0:  # a denominator of 0 counts as a ratio of 1
                denominator = linear.rows.part(DENOMINATOR)
                rows.append((denominator.times(-1), -_least_positive(denominator.values)))
            return rows
        if linear.form.falls and way < 0 and value <= 0:
            return []
        sign = -way if linear.form.falls else way
        total = linear.form.sum_at(value)
        cap = sign * (min(total, ZERO_PRODUCT) if linear.form is Form.PRODUCT else total)
        return [(linear.rows.times(sign), float(np.floor(cap)) if linear.whole else cap)]

    def variant(self, **changes: Floats | Ints) -> "Knapsack":
        """A copy with other arrays, which speaks of the listed options only."""
        if self.form is Form.RATIO:
            _ = self.least_denominator  # so that the copy keeps the whole knapsack's
        other = copy.copy(self)
        for name in ("hull", "floors", "possible"):
            vars(other).pop(name, None)
        vars(other).update(changes, complete=False)
        return other

    def with_row(self, row: Floats, cap: float) -> "Knapsack":
        """The same knapsack under one more limit."""
        return self.variant(rows=np.vstack((self.rows, row)), caps=np.append(self.caps, cap))

    def restricted(self, options: Ints) -> "Knapsack":
        """The same knapsack on some of its options, at least one of each family, numbered anew."""
        return self.variant(
            offsets=np.searchsorted(options, self.offsets),
            family=self.family[options],
            objective=self.objective.take(options, axis=1),
            rows=self.rows.take(options, axis=1),
        )

    @property
    def simple(self) -> bool:
        """Whether there is one objective row and one limit row."""
        return len(self.objective) == len(self.rows) == 1

    @cached_property
    def hull(self) -> HullSteps:
        """The hull steps of a simple knapsack."""
        forms = [self.coefficients.linear(term).form for term in self.goal.terms]
        key = (self.goal.objective, self.sign, *((e.term, e.sense) for e in self.limit_of_row))
        hulls = self.coefficients.hulls if self.complete and Form.RATIO not in forms else {}
        if key not in hulls:
            pair = (self.objective[0], self.rows[0])
            spend, loss = pair if self.spends else pair[::-1]
            hulls[key] = hull_steps(self.offsets, self.family, spend, loss)
        return hulls[key]

    @cached_property
    def floors(self) -> Floats:
        """`[i, f]`: the least that family f can add to row i."""
        return self.limit_rows.floors if self.complete else run_min(self.rows, self.offsets)

    @cached_property
    def possible(self) -> Bools:
        """The options that break no limit by themselves, however long the other tables get."""
        possible = np.ones(self.offsets[-1], dtype=bool)
        floors = self.limit_rows.ideal if self.complete else self.floors
        for row, floor, cap in zip(self.rows, floors, self.caps, strict=True):
            if not np.isfinite(floor).all():
                continue
            room = cap - floor.sum() + NOISE * (abs(cap) + np.abs(floor).sum())
            possible &= row <= np.repeat(floor + room, np.diff(self.offsets))
        return possible

    @cached_property
    def least_denominator(self) -> float:
        """For a ratio objective: a lower bound on the denominator of any plan where it is not 0."""
        lines = self.linear.rows.part(DENOMINATOR)
        listed = run_min(np.where(self.possible, lines.values[0], np.inf), self.offsets)
        each = np.where(self.tables.open, np.minimum(listed, lines.least[0]), listed)
        return max(float(each[np.isfinite(each)].sum()), _least_positive(lines.values))

    def value(self, choice: Ints) -> float:
        return float(self.objective.take(choice, axis=1).sum(axis=1).max())

    def room(self, choice: Ints) -> Floats:
        return self.caps - self.rows.take(choice, axis=1).sum(axis=1)

    def noise(self, value: float) -> float:
        """How far a sum of the objective's contributions may be off."""
        if self.form is Form.RATIO:
            return NOISE * self.level * self.least_denominator
        # Where contributions of both signs cancel to 0, their own size sets the rounding.
        cancelled = -NOISE * float(np.minimum(self.objective_rows.floors, 0).sum())
        return cancelled if abs(value) <= cancelled else NOISE * abs(value)

    def tolerance(self, value: float) -> float:
        """How far below `value` a bound may be, for the measure to be within the gap."""
        gap = INSIDE_GAP * self.gap
        match self.form:
            case Form.PRODUCT:
                allowed = math.log1p(gap)
            case Form.COMPLEMENT:
                allowed = gap * abs(1 - self.sign * value)
            case Form.RATIO:
                allowed = gap * self.level * self.least_denominator
            case _:
                allowed = gap * abs(value)
        return max(allowed, self.noise(value))

    def measure_bound(self, bound: float) -> float:
        """A bound on the knapsack as a bound on the goal's objective, within its range."""
        bound = max(bound, float(self.objective_rows.ideal.sum(axis=1).max()))
        if self.form is Form.RATIO:
            return self.level + self.sign * min(bound, 0) / self.least_denominator
        with np.errstate(over="ignore"):
            return float(self.form.measure(np.array([[self.sign * bound]]))[0]) * self.linear.unit


def _least_positive(values: Floats) -> float:
    positive = values[values > 0]
    return float(positive.min()) if len(positive) else 1.0


def _stack(parts: list[RowSet], like: RowSet) -> RowSet:
    if len(parts) == 1:
        return parts[0]
    parts = parts or [like.part(slice(0))]
    arrays = zip(*((each.values, each.least, each.most) for each in parts), strict=True)
    values, least, most = map(np.vstack, arrays)
    return RowSet(values, least, most, like.offsets)

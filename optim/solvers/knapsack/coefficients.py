"""The tables as rows of coefficients, whatever the values of a goal's limits."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, run_min
from optim.core.goal import Term
from optim.core.model import Model
from optim.core.slots import NO_CAP
from optim.core.tables import Form, Tables
from optim.errors import InputError
from optim.solvers.knapsack.hull import HullSteps
from optim.solvers.knapsack.resources import resource_contributions

NUMERATOR = slice(0, 1)
DENOMINATOR = slice(1, 2)
# Sums that differ by this, relative to their size, differ by rounding.
NOISE = 2e-13
# What a solver's tolerances can add to a bound that counts whole units.
SOLVER_TOLERANCE = 1e-4


def whole_margin(value: float) -> float:
    """How far a bound may pass a whole number through rounding and a solver's tolerances."""
    return SOLVER_TOLERANCE + NOISE * abs(value)


def rounded_up(bound: float) -> float:
    return float(math.ceil(bound - whole_margin(bound))) if math.isfinite(bound) else bound


@dataclass(frozen=True)
class RowSet:
    """Rows over the options, and what encloses each past the end of each family."""

    values: Floats
    least: Floats
    most: Floats
    offsets: Ints

    @cached_property
    def floors(self) -> Floats:
        """`[i, f]`: the least that a listed option of family f adds to row i."""
        return run_min(self.values, self.offsets)

    @cached_property
    def ideal(self) -> Floats:
        """`[i, f]`: the least that any option can add, listed or not."""
        return np.minimum(self.floors, self.least)

    @cached_property
    def last(self) -> Floats:
        """`[i, f]`: what the last listed option adds."""
        return self.values[:, self.offsets[1:] - 1]

    @cached_property
    def negated(self) -> "RowSet":
        return RowSet(-self.values, -self.most, -self.least, self.offsets)

    @cached_property
    def empty(self) -> bool:
        return not (self.values.any() or self.most.any())

    def times(self, factor: float) -> "RowSet":
        if abs(factor) == 1:
            return self if factor > 0 else self.negated
        if factor == 0:
            zeros = np.zeros_like(self.least)
            return RowSet(np.zeros_like(self.values), zeros, zeros, self.offsets)
        least, most = (self.least, self.most) if factor > 0 else (self.most, self.least)
        return RowSet(factor * self.values, factor * least, factor * most, self.offsets)

    def part(self, rows: slice) -> "RowSet":
        return RowSet(self.values[rows], self.least[rows], self.most[rows], self.offsets)

    def minus(self, other: "RowSet") -> "RowSet":
        least, most = self.least - other.most, self.most - other.least
        return RowSet(self.values - other.values, least, most, self.offsets)


@dataclass(frozen=True)
class LinearMeasure:
    """A term's contributions. The measure is `unit` times what `form` makes of their sums."""

    form: Form
    rows: RowSet
    unit: float = 1.0
    whole: bool = False

    def at(self, choice: Ints) -> float:
        return self.form.at(self.rows.values, choice) * self.unit

    def excess(self, level: float) -> RowSet:
        """For a ratio: numerator - level x denominator."""
        return self.rows.part(NUMERATOR).minus(self.rows.part(DENOMINATOR).times(level))


class Coefficients:
    """One set of tables, and what is derived from them. The points of a curve share all of it."""

    def __init__(self, model: Model, tables: Tables) -> None:
        self.model = model
        self.tables = tables
        self._linear: dict[Term, LinearMeasure] = {}
        self.hulls: dict[object, HullSteps] = {}

    @cached_property
    def endless(self) -> Bools:
        """The families whose stock nothing caps."""
        return self.tables.open & ~self.tables.all_slots(self.model.slots.high < NO_CAP)

    def linear(self, term: Term) -> LinearMeasure:
        if term not in self._linear:
            tables = self.tables
            if term.measure in self.model.all_measures:
                given = tables.contributions[term]
                unit = 1.0
                whole = False
            else:
                given, unit, whole = resource_contributions(self.model.slots, tables, term)
            if not np.isfinite(given.values).all():
                raise InputError(f"{term} is too large to calculate; check the inputs' units")
            last = given.values[:, tables.offsets[1:] - 1]
            least = last if given.least is None else np.where(tables.open, given.least, last)
            most = last if given.most is None else np.where(tables.open, given.most, last)
            rows = RowSet(given.values, least, most, tables.offsets)
            self._linear[term] = LinearMeasure(given.form, rows, unit, whole)
        return self._linear[term]

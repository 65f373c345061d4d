"""The core of a knapsack as a Pyomo integer program.

Each family starts at its first option in the core, and takes one of two forms.

choice   One binary x[j] for each other option, with sum of x[j] <= 1. It fits any table.
convex   Where the options are successive stocks and every row is convex in the stock: one integer
         n, the units added, and a continuous x[j] in [0, 1] for each step, with sum of x[j] = n.
         Every row does best by taking the steps in order, so no binaries are needed.

Identical families are merged: with m of them, each 1 above becomes m. That removes the symmetry
that would otherwise stall branching.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import (
    ConcreteModel,
    ConstraintList,
    NonNegativeIntegers,
    NonNegativeReals,
    Objective,
    Var,
    VarList,
)
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from optim.core.arrays import Floats, Ints

if TYPE_CHECKING:
    from optim.solvers.knapsack.problem import Knapsack

# The largest coefficient of the objective, and of a row.
OBJECTIVE_SIZE = 1e5
ROW_SIZE = 16.0
# A second difference may be negative by this share of its row's size, through rounding alone.
CONVEXITY_ROUNDING = 4e-16
# Whole coefficients up to these sizes are left unscaled, so that HiGHS can see that they are whole.
MAX_WHOLE_OBJECTIVE = 100 * OBJECTIVE_SIZE
MAX_WHOLE_ROW = 1e6
SMALLEST_FLOAT = 5e-324


@dataclass
class _IdenticalFamilies:
    """Identical families: `options[i]` are the core options of the i-th."""

    options: list[Ints]
    changes: Floats
    convex: bool
    x: list[Any]
    units: Any = None


def dot(coefficients: Floats | Ints, variables: list[Any]) -> Any:
    """A linear expression, built in the way that Pyomo handles fastest."""
    pairs = zip(coefficients.tolist(), variables, strict=True)
    return LinearExpression([MonomialTermExpression(pair) for pair in pairs if pair[0]])


class Formulation:
    """`model` chooses among `core`, which holds at least one option of every family, in order.

    Without `compact` every family has the choice form to itself, so that plans can be cut off.
    """

    def __init__(self, knapsack: "Knapsack", core: Ints, compact: bool = True) -> None:
        self.knapsack = knapsack
        offsets = np.searchsorted(core, knapsack.offsets)
        self.base = core[offsets[:-1]]
        self.model = model = ConcreteModel()
        model.x = VarList(domain=NonNegativeReals)
        model.choose = ConstraintList()
        model.limit = ConstraintList()
        model.cut = ConstraintList()
        with PauseGC():
            self.groups = self._group(core, offsets, compact and knapsack.needs is None)
            for group in self.groups:
                self._add_variables(group)
            count = len(knapsack.objective)
            empty = np.zeros((count + len(knapsack.rows), 0))
            changes = np.hstack([empty, *(group.changes for group in self.groups)])
            variables = [x for group in self.groups for x in group.x]
            self._add_objective(changes[:count], variables)
            self._add_limits(changes[count:], variables)
            if knapsack.needs is not None:
                self._add_needs(knapsack.needs)

    def _group(self, core: Ints, offsets: Ints, compact: bool) -> list[_IdenticalFamilies]:
        knapsack = self.knapsack
        contributions = np.vstack((knapsack.objective[:, core], knapsack.rows[:, core]))
        groups: dict[object, _IdenticalFamilies] = {}
        for family in np.flatnonzero(np.diff(offsets) > 1).tolist():
            span = slice(offsets[family], offsets[family + 1])
            table = contributions[:, span]
            options = core[span]
            key = table.tobytes() if compact else family
            if key in groups:
                groups[key].options.append(options)
                continue
            steps = np.diff(table)
            rounding = CONVEXITY_ROUNDING * np.abs(table).max(axis=1, keepdims=True)
            convex = compact and len(options) > 2 and bool((np.diff(steps) >= -rounding).all())
            changes = steps if convex else table[:, 1:] - table[:, :1]
            groups[key] = _IdenticalFamilies([options], changes, convex, [])
        return list(groups.values())

    def _add_variables(self, group: _IdenticalFamilies) -> None:
        copies = len(group.options)
        width = group.changes.shape[1]
        group.x = [self.model.x.add() for _ in range(width)]
        for x in group.x:
            x.setub(copies)
            if not group.convex:
                x.domain = NonNegativeIntegers
        if group.convex:
            group.units = self.model.x.add()
            group.units.domain = NonNegativeIntegers
            group.units.setub(copies * width)
            self.model.choose.add(LinearExpression(group.x) == group.units)
        elif width > 1:
            self.model.choose.add(LinearExpression(group.x) <= copies)

    def _add_objective(self, changes: Floats, variables: list[Any]) -> None:
        model = self.model
        sums = self.knapsack.objective[:, self.base].sum(axis=1)
        self.size = float(np.abs(changes).max(initial=0))
        self.constant = float(sums.max())
        if len(changes) == 1:
            # Whole numbers stay whole, so that HiGHS can round its bound.
            whole = self.knapsack.linear.whole and self.size <= MAX_WHOLE_OBJECTIVE
            self.unit = 1.0 if whole else self.size / OBJECTIVE_SIZE or 1.0
            model.objective = Objective(expr=dot(changes[0] / self.unit, variables))
            return
        step = self.size / ROW_SIZE or 1.0
        self.unit = step * ROW_SIZE / OBJECTIVE_SIZE
        model.peak = Var()
        for row, height in zip(changes, (sums - self.constant).tolist(), strict=True):
            model.limit.add(dot(row / step, variables) - model.peak <= -height / step)
        model.objective = Objective(expr=step / self.unit * model.peak)
        self.peak_step = step

    def _add_limits(self, changes: Floats, variables: list[Any]) -> None:
        self.impossible = False
        self.limits = []
        for row, room in zip(changes, self.knapsack.room(self.base).tolist(), strict=True):
            size = float(np.abs(row).max(initial=0))
            if not size:
                self.impossible |= room < 0
                continue
            if size <= MAX_WHOLE_ROW and (row == np.rint(row)).all():
                step = 1.0
            else:  # scaling by a power of 2 is exact
                step = max(2.0 ** float(np.ceil(np.log2(size / ROW_SIZE))), SMALLEST_FLOAT)
            self.limits.append(self.model.limit.add(dot(row / step, variables) <= room / step))

    def _add_needs(self, needs: Ints) -> None:
        """A family takes options that need another no more than that other is taken."""
        taken: dict[int, Any] = {}
        for group in self.groups:
            first, *others = group.options[0].tolist()
            taken |= {
                first: 1 - LinearExpression(group.x),
                **dict(zip(others, group.x, strict=True)),
            }
        for options in (group.options[0] for group in self.groups):
            for needed in taken.keys() & needs[options].tolist():
                needing = options[needs[options] == needed].tolist()
                self.model.choose.add(sum(taken[each] for each in needing) <= taken[needed])

    def value(self, objective: float) -> float:
        """The knapsack's value for a value of the model's objective."""
        return self.constant + objective * self.unit

    def load(self, choice: Ints) -> None:
        """Give the variables the values of a choice within the core."""
        family = self.knapsack.family
        for group in self.groups:
            picks = [np.searchsorted(each, choice[family[each[0]]]) for each in group.options]
            counts = np.bincount(picks, minlength=len(group.x) + 1)
            if group.convex:
                counts = np.cumsum(counts[::-1])[::-1]
                group.units.set_value(int(sum(picks)))
            for x, count in zip(group.x, counts[1:].tolist(), strict=True):
                x.set_value(count, skip_validation=True)
        if len(self.knapsack.objective) > 1:
            height = self.knapsack.value(choice) - self.constant
            self.model.peak.set_value(height / self.peak_step)

    def read(self) -> Ints:
        """The choice that the variables hold."""
        choice = self.base.copy()
        family = self.knapsack.family
        for group in self.groups:
            copies = len(group.options)
            if group.convex:  # spread evenly, which convexity makes best
                picks = (int(group.units.value) + np.arange(copies)[::-1]) // copies
            else:
                counts = [int(x.value or 0) for x in group.x]
                picks = np.repeat(np.arange(len(counts) + 1), [copies - sum(counts), *counts])[::-1]
            for options, pick in zip(group.options, picks, strict=True):
                choice[family[options[0]]] = options[pick]
        return choice

    def exclude(self, choice: Ints) -> None:
        """Cut off one choice: some family must take another option. Not for a compact model."""
        family = self.knapsack.family
        terms = []
        fixed = 0
        for group in self.groups:
            options = group.options[0]
            pick = int(np.searchsorted(options, choice[family[options[0]]]))
            if pick:
                terms.append(-group.x[pick - 1])
                fixed += 1
            else:
                terms += group.x
        self.model.cut.add(sum(terms) >= 1 - fixed)

    def tighten(self, margin: float) -> None:
        """Tighten every limit, by more than the solver's tolerance. Bounds no longer hold."""
        for limit in self.limits:
            limit.set_value(limit.body <= limit.ub - margin)

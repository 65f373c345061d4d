"""The master program of the cross decomposition, in Pyomo.

y[s] is 1 if supplier s is open, and closed[T] is 1 if all the suppliers in the set T are closed.
Each cut is a facility-location function L, which is linear in those two.

    minimise     bound
    subject to
    all_closed   closed[T] + sum over s in T of y[s] >= 1, for each set T in a term of some L;
                 closed[T] is 0 where a part has no other supplier
    benders_cut  L(y) <= bound for an optimality cut, and L(y) <= 0 for a feasibility cut
    no_good      sum of 1 - y[s] over s in S + sum of y[s] over the others >= 1,
                 for each set S that has been solved
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Binary, ConcreteModel, ConstraintList, Objective, UnitInterval, Var, VarList
from pyomo.core.expr import LinearExpression

from optim.core.arrays import Bools
from optim.core.run_context import RunContext
from optim.solvers.mip.formulation import OBJECTIVE_SIZE, dot
from optim.solvers.mip.highs import MipResult, solve_model
from optim.solvers.sourcing.facility_location import FacilityLocation

# Each cut's room is scaled to this, since HiGHS's tolerances are absolute.
ROW_SIZE = 1e3
# A term that exceeds that room by itself still does so when cut down to this.
MAX_COEFFICIENT = 2 * ROW_SIZE

# What L rises by if all of a set of suppliers are closed.
Terms = dict[frozenset[int], float]


class MasterMip:
    """No set is below `floor`, and only those below `cutoff` are wanted.

    The bound is counted down from `top`, so that HiGHS's relative gap is of what may be gained.
    """

    def __init__(
        self,
        cuts: Sequence[FacilityLocation],
        seen: Sequence[Bools],
        solved: Sequence[Bools],
        floor: float,
        cutoff: float,
        relaxed: bool,
    ) -> None:
        terms = [cut.terms(seen) for cut in cuts]
        self.optional = cuts[0].optional
        self.floor = floor
        self.cutoff = cutoff
        self.top = cutoff if cutoff < np.inf else _ceiling(cuts, terms)
        span = self.top - floor if self.top > floor > -np.inf else 1.0
        self.unit = span / OBJECTIVE_SIZE
        self._closed: dict[frozenset[int], Any] = {}

        suppliers = np.flatnonzero(self.optional).tolist()
        self.model = model = ConcreteModel()
        with PauseGC():
            model.opened = Var(suppliers, domain=UnitInterval if relaxed else Binary)
            model.bound = Var(bounds=(-OBJECTIVE_SIZE, 0))
            model.closed = VarList(domain=UnitInterval)
            model.objective = Objective(expr=model.bound)
            self._add_all_closed(terms)
            self._add_benders_cuts(cuts, terms)
            self._add_no_goods(solved)

    def _add_all_closed(self, terms: list[Terms]) -> None:
        """closed[T] + sum over s in T of y[s] >= 1. Cuts with the same set share its variable."""
        model = self.model
        model.all_closed = ConstraintList()
        rises = {members: rise for each in terms for members, rise in each.items()}
        for members, rise in rises.items():
            variables = [model.opened[supplier] for supplier in members]
            if rise != np.inf:
                self._closed[members] = model.closed.add()
                variables.insert(0, self._closed[members])
            model.all_closed.add(LinearExpression(variables) >= 1)

    def _add_benders_cuts(self, cuts: Sequence[FacilityLocation], terms: list[Terms]) -> None:
        """L(y) <= bound, or L(y) <= 0 where the multipliers price the limits alone."""
        model = self.model
        model.benders_cut = ConstraintList()
        for cut, each in zip(cuts, terms, strict=True):
            span = (self.top if cut.bounds_objective else 0) - cut.floor
            step = (span or 1.0) / ROW_SIZE
            rises = {members: rise for members, rise in each.items() if members in self._closed}
            amounts = np.append(cut.opening[self.optional], list(rises.values())) / step
            amounts = np.clip(amounts, -MAX_COEFFICIENT, MAX_COEFFICIENT)
            closed = [self._closed[members] for members in rises]
            total = dot(amounts, [*model.opened.values(), *closed])
            # The cut's floor already counts each supplier whose opening lowers L.
            room = span / step + float(np.minimum(amounts, 0).sum())
            if cut.bounds_objective:
                model.benders_cut.add(total - self.unit / step * model.bound <= room)
            elif amounts.any():
                model.benders_cut.add(total <= room)

    def _add_no_goods(self, solved: Sequence[Bools]) -> None:
        """y differs from each solved set in one supplier or more."""
        model = self.model
        model.no_good = ConstraintList()
        for opened in solved:
            was_open = opened[self.optional]
            changes = dot(np.where(was_open, -1, 1), list(model.opened.values()))
            model.no_good.add(changes >= 1 - int(was_open.sum()))

    def solve(self, gap: float, run: RunContext, expect: Callable[[float], None]) -> MipResult:
        """Solve to a relative gap. `expect` is told the bound on the way."""
        return solve_model(
            self.model, run, relative_gap=gap, listener=lambda so_far: expect(self.bound(so_far))
        )

    def bound(self, result: MipResult) -> float:
        """A bound on every set that is left, in the knapsack's unit."""
        if self.floor > -np.inf or result.bound == np.inf:
            return max(self.floor, min(self.top + result.bound * self.unit, self.cutoff))
        return -np.inf

    def opened(self) -> Bools:
        """The set that the variables hold, with the suppliers that are always open."""
        opened = ~self.optional
        opened[self.optional] = [bool(each.value) for each in self.model.opened.values()]
        return opened


def _ceiling(cuts: Sequence[FacilityLocation], terms: list[Terms]) -> float:
    """Above each optimality cut's L, for any set."""
    ceilings = []
    for cut, each in zip(cuts, terms, strict=True):
        if cut.bounds_objective:
            rises = sum(rise for rise in each.values() if rise < np.inf) + np.abs(cut.opening).sum()
            ceilings.append(cut.floor + 2 * float(rises))
    return max(ceilings, default=0.0)

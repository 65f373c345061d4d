"""The usual method, for tables that list the options: marginal analysis, then branch and bound."""

from collections.abc import Mapping
from dataclasses import dataclass

from optim.core.arrays import Bools, Ints
from optim.core.goal import Limit
from optim.core.tables import Fidelity, Form
from optim.solvers.knapsack.branch_and_bound import close_gap
from optim.solvers.knapsack.coefficients import Coefficients
from optim.solvers.knapsack.core import Effort
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.knapsack.lagrange import Dual
from optim.solvers.knapsack.marginal import relax, round_off
from optim.solvers.knapsack.problem import Knapsack
from optim.solvers.method import LARGE, Attempt, Method
from optim.solvers.truncation import TruncationBound

# With several limits, a search of more families than this costs more than longer tables do.
FEW_FAMILIES = 8


@dataclass(frozen=True)
class _Start:
    """A knapsack after marginal analysis, which the exact search takes up."""

    knapsack: Knapsack
    dual: Dual
    choice: Ints | None


class ListedOptions(Method):
    _start: _Start | None = None

    def release(self) -> None:
        self._start = None

    def attempt(self, attempt: Attempt) -> tuple[Incumbent, Bools]:
        """Close the gap on one set of tables, unless some must be lengthened first."""
        start = self._marginal_analysis(attempt.coefficients, attempt.targets)
        fidelity = attempt.coefficients.tables.fidelity
        effort = attempt.effort
        if effort is not Effort.GREEDY and fidelity is Fidelity.SURROGATE:
            effort = Effort.TRY if attempt.request.curve is None else Effort.SKETCH
        incumbent = self._warm_start(start, effort)
        ends = TruncationBound(incumbent, start.dual)
        short = ends.too_short(proving=effort.proves and _lengthens_first(incumbent))
        stops = effort is Effort.GREEDY or (attempt.can_grow and short.any())
        searches = not (stops or incumbent.closed)
        try:
            if searches:
                with self.recorder.watching(incumbent, ends.past, fidelity is Fidelity.EXACT):
                    close_gap(incumbent, start.dual, self.run, effort)
        finally:
            ends = TruncationBound(incumbent, start.dual) if searches else ends
            self.recorder.plan(incumbent, start.dual, effort)
            self.recorder.bound(incumbent, ends.bound)
        return incumbent, short if stops else ends.too_short(proving=effort.proves)

    def _marginal_analysis(self, tables: Coefficients, targets: Mapping[Limit, float]) -> _Start:
        """The last start serves again, unless its tables, targets or ratio have changed."""
        outcome = self.outcome
        start = self._start
        if start is not None and start.knapsack.form is not Form.RATIO:  # noqa: SIM102
            if start.knapsack.coefficients is tables and start.knapsack.targets == targets:
                return start
        level = 1.0 if outcome.objective is None else outcome.objective
        knapsack = Knapsack(tables, outcome.goal, outcome.gap_allowed, level, targets)
        dual = relax(knapsack, self.run)
        self._start = _Start(knapsack, dual, round_off(knapsack, dual, self.run))
        return self._start

    def _warm_start(self, start: _Start, effort: Effort) -> Incumbent:
        incumbent = Incumbent(start.knapsack)
        incumbent.prove(start.dual.proven)
        incumbent.offer(start.choice)
        if effort is not Effort.GREEDY and self.outcome.plan is not None:
            incumbent.offer(start.knapsack.tables.locate(self.outcome.plan))
        return incumbent


def _lengthens_first(incumbent: Incumbent) -> bool:
    """With many parts or limits, lengthening tables costs less than searching twice."""
    tables = incumbent.knapsack.tables
    several = len(incumbent.knapsack.rows) > 1
    limits = several and len(tables.open) > FEW_FAMILIES and tables.reusable
    return incumbent.choice is not None and (tables.many or limits) and tables.offsets[-1] <= LARGE

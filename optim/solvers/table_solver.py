"""One goal on a model's tables: marginal analysis, then the exact search, on tables long enough.

What is found goes into the outcome as soon as it is known, so the work can be unwound at any time.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from optim.core.arrays import Bools, Ints
from optim.core.goal import Limit
from optim.core.model import GreedyPath
from optim.core.tables import Fidelity, Form, Request
from optim.errors import InputError, some
from optim.solvers.knapsack.branch_and_bound import close_gap
from optim.solvers.knapsack.coefficients import Coefficients
from optim.solvers.knapsack.core import Effort
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.knapsack.lagrange import Dual
from optim.solvers.knapsack.local_search import without_waste
from optim.solvers.knapsack.marginal import relax, round_off
from optim.solvers.knapsack.problem import Knapsack
from optim.solvers.outcome import Outcome
from optim.solvers.shopping import shopping_list
from optim.solvers.table_cache import TableCache
from optim.solvers.truncation import TruncationBound

# With more options than this, one more pass over the tables is the dearest thing to do.
LARGE = 2_000_000


@dataclass(frozen=True)
class _Start:
    """A knapsack after marginal analysis, which the exact search takes up."""

    knapsack: Knapsack
    dual: Dual
    choice: Ints | None


class TableSolver:
    """Unless it `gives_plans`, its tables are for a bound alone. `steps` is the greedy plan's."""

    def __init__(
        self, outcome: Outcome, cache: TableCache, request: Request, gives_plans: bool = True
    ) -> None:
        self.outcome = outcome
        self.cache = cache
        self.request = request
        self.run = request.run
        self.gives_plans = gives_plans
        self.steps: Callable[[], GreedyPath] | None = None
        self._start: _Start | None = None

    @property
    def coefficients(self) -> Coefficients:
        return self.cache.get(self.request)

    @property
    def fidelity(self) -> Fidelity:
        """Asked each time, since exact tables may grow too large and give way to a surrogate."""
        return self.coefficients.tables.fidelity

    def show(self, plan: Ints) -> None:
        """Have the next tables be right at this plan."""
        self.request = replace(self.request, seen=(*self.request.seen, plan))

    def be_thorough(self) -> None:
        """Leave provisional tables for the exact ones, from their shortest."""
        self.request = replace(self.request, thorough=True)
        self.cache = TableCache(self.cache.model)

    def solve(self, effort: Effort, targets: Mapping[Limit, float] = {}) -> Incumbent:
        """Solve on tables that are made longer until their ends cannot matter."""
        outcome = self.outcome
        last = []

        def too_short(coefficients: Coefficients, can_grow: bool) -> Bools:
            tables = coefficients.tables
            incumbent, short = self._attempt(coefficients, targets, effort, can_grow)
            if tables.offsets[-1] > LARGE and outcome.closed:  # only free parts could still gain
                short &= tables.all_slots(outcome.model.slots.price == 0)
            if can_grow and short.any():
                self._start = None  # or both sets of tables would have to fit in memory
            else:
                last.append(incumbent)
            return short

        short = self.cache.lengthen(self.request, too_short, refused=self._refused)
        if short.any() and self.gives_plans and not outcome.closed:
            parts = outcome.model.slots.part[self.coefficients.tables.slots_of(short)]
            outcome.warnings.append(
                f"the tables of {some(np.unique(parts).tolist())} are at their size limit, and "
                "more stock of them might give a better plan; give them a max_stock for a proof"
            )
        return last[0]

    def _refused(self, error: InputError) -> None:
        if self.outcome.plan is None:
            raise error
        self.outcome.warnings.append(f"longer tables were needed for a proof, but {error}")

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

    def _attempt(
        self, tables: Coefficients, targets: Mapping[Limit, float], effort: Effort, can_grow: bool
    ) -> tuple[Incumbent, Bools]:
        """Close the gap on one set of tables, unless some must be lengthened first."""
        start = self._marginal_analysis(tables, targets)
        if effort is not Effort.GREEDY and start.knapsack.tables.fidelity is Fidelity.SURROGATE:
            effort = Effort.TRY if self.cache.curve is None else Effort.SKETCH
        incumbent = self._warm_start(start, effort)
        ends = TruncationBound(incumbent, start.dual)
        short = ends.too_short(proving=effort.proves and _lengthens_first(incumbent))
        stops = effort is Effort.GREEDY or (can_grow and short.any())
        searches = not (stops or incumbent.closed)
        self.outcome.pending = lambda: self._pending(incumbent, ends.past)
        try:
            if searches:
                close_gap(incumbent, start.dual, self.run, effort)
        finally:
            self.outcome.pending = None
            ends = TruncationBound(incumbent, start.dual) if searches else ends
            self._record_plan(incumbent, start.dual, effort)
            self._record_bound(incumbent, ends.bound)
        return incumbent, short if stops else ends.too_short(proving=effort.proves)

    def _warm_start(self, start: _Start, effort: Effort) -> Incumbent:
        incumbent = Incumbent(start.knapsack)
        incumbent.prove(start.dual.proven)
        incumbent.offer(start.choice)
        if effort is not Effort.GREEDY and self.outcome.plan is not None:
            incumbent.offer(start.knapsack.tables.locate(self.outcome.plan))
        return incumbent

    def _record_plan(self, incumbent: Incumbent, dual: Dual, effort: Effort) -> None:
        knapsack = incumbent.knapsack
        if incumbent.choice is not None and self.gives_plans:
            choice = without_waste(knapsack, incumbent.choice, self.run)
            if self.outcome.offer(knapsack.tables.plan(choice)) and effort is Effort.GREEDY:
                self.steps = partial(shopping_list, knapsack, dual, choice)

    def _record_bound(self, incumbent: Incumbent, bound: float) -> None:
        """Carry a bound on the tables over to the goal."""
        knapsack = incumbent.knapsack
        best = incumbent.value
        if knapsack.bounds_goal and bound == np.inf:
            self.outcome.infeasible = self.outcome.plan is None
        elif knapsack.bounds_goal and bound > -np.inf:
            reached = incumbent.choice is not None and bound >= best - knapsack.noise(best)
            self.outcome.prove(knapsack.measure_bound(best if reached else bound))

    def _pending(self, incumbent: Incumbent, past: float) -> tuple[float | None, float | None]:
        """The objective and bound during a solve, as far as its tables speak for the model."""
        knapsack = incumbent.knapsack
        least = min(incumbent.expected, incumbent.value, past)
        exact = self.gives_plans and self.fidelity is Fidelity.EXACT
        return (
            incumbent.measure if exact and incumbent.choice is not None else None,
            knapsack.measure_bound(least) if knapsack.bounds_goal and np.isfinite(least) else None,
        )


def _lengthens_first(incumbent: Incumbent) -> bool:
    """With many parts or limits, lengthening tables costs less than searching twice."""
    tables = incumbent.knapsack.tables
    limits = len(incumbent.knapsack.rows) > 1 and len(tables.open) > 8 and tables.reusable
    return incumbent.choice is not None and (tables.many or limits) and tables.offsets[-1] <= LARGE

"""The best plan and bound of a search so far, on the measure's own scale."""

import copy
import math
from collections.abc import Callable
from functools import cached_property

from optim.core.arrays import Ints
from optim.core.goal import Goal
from optim.core.model import Model
from optim.core.run_context import Best
from optim.result import Status
from optim.solvers.knapsack.coefficients import rounded_up
from optim.solvers.knapsack.resources import common_unit

# A bound this close to the objective, relative to it, differs by rounding alone.
ROUNDING = 2e-12
# A bound that passes the objective by more than this is wrong, and is thrown away.
CONTRADICTION = 1e-7


class Outcome:
    """Updated as the search goes, so that a time limit or Ctrl-C can simply unwind it."""

    def __init__(self, model: Model, goal: Goal, gap: float) -> None:
        assert goal.objective is not None
        self.model = model
        self.goal = goal
        self.term = goal.objective
        self.gap_allowed = gap
        self.sign = -1.0 if goal.maximize else 1.0
        self._best: tuple[Ints, float] | None = None
        self._bound = -math.inf
        self.infeasible = False
        self.message: str | None = None
        # Why there may be no proof.
        self.warnings: list[str] = []
        # During a solve: its objective and bound, which are not yet recorded.
        self.pending: Callable[[], tuple[float | None, float | None]] | None = None

    @property
    def plan(self) -> Ints | None:
        return None if self._best is None else self._best[0]

    @property
    def objective(self) -> float | None:
        return None if self._best is None else self._best[1]

    def offer(self, plan: Ints) -> bool:
        """Keep a plan if the stochastic model finds it within the limits, and no worse."""
        if not self.model.allows(self.goal, plan):
            return False
        value = self.model.value(self.term, plan)
        if self._best is not None and not self.sign * value <= self.sign * self._best[1]:
            return False
        self._best = plan.copy(), value
        return True

    def prove(self, bound: float) -> None:
        """Record that no plan within the limits is better than `bound`."""
        if (unit := self._unit) is not None:
            bound = max(bound, rounded_up(bound / unit) * unit)
        self._bound = self._with(bound)

    @cached_property
    def _unit(self) -> float | None:
        """If the objective is a cost to make least: what every plan's is a whole multiple of."""
        if self.goal.maximize or self.term.measure in self.model.all_measures:
            return None
        amounts = self.model.slots.amount(self.term).made_of()
        return common_unit(amounts) if len(amounts) else None

    def _with(self, bound: float) -> float:
        """The stronger of this bound and the one known, signed so that higher is stronger."""
        measure = self.model.all_measures.get(self.term.measure)
        if measure is not None and measure.fraction:
            bound = min(max(bound, 0.0), 1.0)
        return max(self._bound, self.sign * bound)

    def with_plan_of(self, other: "Outcome") -> "Outcome":
        """The same bound, for another outcome's plan."""
        both = copy.copy(self)
        both._best = other._best  # noqa: SLF001
        return both

    def so_far(self) -> Best:
        """The objective and gap that stopping now would leave."""
        objective, bound = (None, None) if self.pending is None else self.pending()
        values = [self.sign * each for each in (self.objective, objective) if each is not None]
        if not values:
            return None, None
        best = min(values)
        least = self._bound if bound is None else self._with(bound)
        gap = max(best - least, 0) / abs(best) if best and math.isfinite(least) else None
        return self.sign * best, gap

    @property
    def bound(self) -> float | None:
        if not math.isfinite(self._bound):
            return None
        if self.objective is not None:
            short = self.sign * self.objective - self._bound
            size = abs(self.objective)
            if short < -CONTRADICTION * size - 1e-15:
                return None
            if short <= ROUNDING * size + 1e-300:
                return self.objective
        return self.sign * self._bound + 0.0

    @property
    def gap(self) -> float | None:
        objective = self.objective
        bound = self.bound
        if objective is None or bound is None:
            return None
        if objective == bound:
            return 0.0
        return abs(objective - bound) / abs(objective) if objective else None

    def within(self, gap: float) -> bool:
        return self.gap is not None and self.gap <= gap

    @property
    def closed(self) -> bool:
        return self.within(self.gap_allowed)

    @property
    def status(self) -> Status:
        if self.plan is None:
            return "infeasible" if self.infeasible else "no_solution"
        return "optimal" if self.closed else "feasible"

"""The best plan and bound of a search so far, on the measure's own scale."""

import math

from optim.arrays import Ints
from optim.goal import Goal
from optim.model import Model

# A bound this close to the objective, relative to it, differs by rounding alone.
ROUNDING = 2e-12
# A bound that passes the objective by more than this is wrong, and is thrown away.
CONTRADICTION = 1e-7


class Outcome:
    """Updated as the search goes, so that a time limit or Ctrl-C can simply unwind it."""

    def __init__(self, model: Model, goal: Goal) -> None:
        assert goal.objective is not None
        self.model, self.goal, self.term = model, goal, goal.objective
        self.sign = -1.0 if goal.maximize else 1.0
        self._best: tuple[Ints, float] | None = None
        self._bound = -math.inf
        self.infeasible = False
        self.message: str | None = None

    @property
    def stock(self) -> Ints | None:
        return None if self._best is None else self._best[0]

    @property
    def objective(self) -> float | None:
        return None if self._best is None else self._best[1]

    def offer(self, stock: Ints) -> bool:
        """Keep a plan if the stochastic model finds it within the limits, and no worse."""
        if not self.model.allows(self.goal, stock):
            return False
        value = self.model.value(self.term, stock)
        if self._best is not None and not self.sign * value <= self.sign * self._best[1]:
            return False
        self._best = stock.copy(), value
        return True

    def prove(self, bound: float) -> None:
        """Record that no plan within the limits is better than `bound`."""
        self._bound = max(self._bound, self.sign * bound)

    def with_plan(self, stock: Ints) -> "Outcome":
        """The same bound, for another plan."""
        other = Outcome(self.model, self.goal)
        other._bound = self._bound
        other.offer(stock)
        return other

    @property
    def bound(self) -> float | None:
        if not math.isfinite(self._bound):
            return None
        if self.objective is not None:
            short, size = self.sign * self.objective - self._bound, abs(self.objective)
            if short < -CONTRADICTION * size - 1e-15:
                return None
            if short <= ROUNDING * size + 1e-300:
                return self.objective
        return self.sign * self._bound + 0.0

    @property
    def gap(self) -> float | None:
        objective, bound = self.objective, self.bound
        if objective is None or bound is None:
            return None
        if objective == bound:
            return 0.0
        return abs(objective - bound) / abs(objective) if objective else None

    def within(self, gap: float) -> bool:
        return self.gap is not None and self.gap <= gap

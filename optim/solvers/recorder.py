"""How a method on tables reports: its plans and bounds, carried over to the goal's outcome."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from optim.core.model import GreedyPath
from optim.core.run_context import RunContext
from optim.solvers.knapsack.core import Effort
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.knapsack.lagrange import Dual
from optim.solvers.knapsack.local_search import without_waste
from optim.solvers.outcome import Outcome
from optim.solvers.shopping import shopping_list


class Recorder:
    """Unless it `gives_plans`, the tables are for a bound alone. `steps` is the greedy plan's."""

    def __init__(self, outcome: Outcome, run: RunContext, gives_plans: bool = True) -> None:
        self.outcome = outcome
        self.run = run
        self.gives_plans = gives_plans
        self.steps: Callable[[], GreedyPath] | None = None

    def plan(self, incumbent: Incumbent, dual: Dual, effort: Effort) -> None:
        knapsack = incumbent.knapsack
        if incumbent.choice is not None and self.gives_plans:
            choice = without_waste(knapsack, incumbent.choice, self.run)
            if self.outcome.offer(knapsack.tables.plan(choice)) and effort is Effort.GREEDY:
                self.steps = partial(shopping_list, knapsack, dual, choice)

    def bound(self, incumbent: Incumbent, bound: float) -> None:
        knapsack = incumbent.knapsack
        best = incumbent.value
        if knapsack.bounds_goal and bound == np.inf:
            self.outcome.infeasible = self.outcome.plan is None
        elif knapsack.bounds_goal and bound > -np.inf:
            reached = incumbent.choice is not None and bound >= best - knapsack.noise(best)
            self.outcome.prove(knapsack.measure_bound(best if reached else bound))

    @contextmanager
    def watching(self, incumbent: Incumbent, unlisted: float, exact: bool) -> Iterator[None]:
        """Show a search's progress while it runs. No plan with an option that the tables lack
        is below `unlisted`, and only `exact` tables give the model's own objective."""
        knapsack = incumbent.knapsack

        def progress() -> tuple[float | None, float | None]:
            has_plan = exact and self.gives_plans and incumbent.choice is not None
            objective = incumbent.measure if has_plan else None
            least = min(incumbent.expected, incumbent.value, unlisted)
            has_bound = knapsack.bounds_goal and np.isfinite(least)
            return objective, knapsack.measure_bound(least) if has_bound else None

        self.outcome.pending = progress
        try:
            yield
        finally:
            self.outcome.pending = None

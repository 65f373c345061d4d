"""Three ways to repeat a solve, where one knapsack is not the goal itself.

Dinkelbach's method   maximises N(x) / D(x) by maximising N(x) - q D(x), with q the best ratio yet.
                      The ratio is optimal when that finds nothing better.
Refitting             makes inexact tables right at each plan that they give, until one holds true.
Target tightening     asks inexact tables for more than a limit, by as much as their plans miss it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from optim.core.goal import Limit
from optim.core.tables import Fidelity
from optim.solvers.knapsack.core import Effort
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.outcome import Outcome
from optim.solvers.table_solver import TableSolver

MAX_ROUNDS = 40
# Plans from a surrogate that may miss a limit before it is tightened, or in a row be no better.
PATIENCE = 3
# Tables agree with the model at a plan if they are this close, relatively.
AGREEMENT = 1e-10


def dinkelbach(solve: Callable[[], Incumbent], outcome: Outcome) -> None:
    """`solve` takes its q from the outcome's objective."""
    for _ in range(MAX_ROUNDS):
        level = outcome.objective
        if solve().choice is None or outcome.closed or outcome.objective == level:
            return


def refit(solver: TableSolver, effort: Effort) -> Incumbent:
    """Solve, and unless the tables are exact, show the model each plan and solve again."""
    outcome = solver.outcome
    tightening = Tightening()
    idle = 0
    model = outcome.model
    goal = outcome.goal
    close = min(AGREEMENT, outcome.gap_allowed)
    for _ in range(MAX_ROUNDS):
        before = outcome.objective
        incumbent = solver.solve(effort, tightening.targets)
        knapsack = incumbent.knapsack
        choice = incumbent.choice
        if choice is None or outcome.closed or solver.fidelity is Fidelity.EXACT:
            break
        plan = knapsack.tables.plan(choice)
        real = {term: model.value(term, plan) for term in goal.terms}
        listed = {term: knapsack.coefficients.linear(term).at(choice) for term in real}
        missed = [limit for limit in goal.limits if not model.meets(limit, real[limit.term])]
        repeated = any(np.array_equal(plan, earlier) for earlier in solver.request.seen)
        fitted = repeated or all(abs(real[t] - listed[t]) <= close * abs(real[t]) for t in real)
        # Refitting a relaxation leads to a proof, so an exact search does not give up on it.
        converges = knapsack.tables.fidelity is Fidelity.RELAXATION and effort is not Effort.GREEDY
        idle = idle + 1 if before is not None and outcome.objective == before else 0
        if (fitted and not missed) or (idle > PATIENCE and not converges):
            break
        tightening.misses += bool(missed) and not converges
        for limit in missed:
            tightening.after_miss(limit, real[limit.term], listed[limit.term] if repeated else None)
        if not repeated:
            solver.show(plan)
    return incumbent


@dataclass
class Tightening:
    """`targets` replace the values of limits that the tables' plans keep missing."""

    targets: dict[Limit, float] = field(default_factory=dict)
    misses: int = 0

    def after_miss(self, limit: Limit, real: float, stuck_at: float | None) -> None:
        """Move a target in by the shortfall, or as far again as it has moved, if that is more.

        `stuck_at` is the tables' value for a plan that they have given before. Refitting will not
        change them, so the target must rule that plan out.
        """
        if stuck_at is None and self.misses < PATIENCE:
            return
        target = self.targets.get(limit, limit.value)
        shortfall = limit.value - real
        target += max(shortfall, target - limit.value, key=abs)
        if stuck_at is not None:
            target = max(target, stuck_at + shortfall, key=lambda value: value * shortfall)
        self.targets[limit] = target

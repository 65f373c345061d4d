"""One goal on a model's tables, by some method, on tables that are made long enough."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from optim.core.arrays import Bools, Ints
from optim.core.goal import Limit
from optim.core.tables import Fidelity, Request
from optim.errors import InputError, some
from optim.solvers.knapsack.coefficients import Coefficients
from optim.solvers.knapsack.core import Effort
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.method import LARGE, Attempt, Method
from optim.solvers.table_cache import TableCache


class TableSolver:
    def __init__(self, method: Method, cache: TableCache, request: Request) -> None:
        self.method = method
        self.outcome = method.outcome
        self.cache = cache
        self.request = request

    @property
    def coefficients(self) -> Coefficients:
        return self.cache.get(self.request)

    @property
    def fidelity(self) -> Fidelity:
        """Asked each time, since exact tables may grow too large and give way to a surrogate."""
        return self.method.fidelity(self.coefficients.tables)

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
        request = replace(self.request, curve=self.cache.curve)
        last = []

        def too_short(coefficients: Coefficients, can_grow: bool) -> Bools:
            tables = coefficients.tables
            attempt = Attempt(coefficients, request, effort, targets, can_grow)
            incumbent, short = self.method.attempt(attempt)
            if tables.offsets[-1] > LARGE and outcome.closed:  # only free parts could still gain
                short &= tables.all_slots(outcome.model.slots.price == 0)
            if can_grow and short.any():
                self.method.release()
            else:
                last.append(incumbent)
            return short

        short = self.cache.lengthen(self.request, too_short, refused=self._refused)
        if short.any() and self.method.recorder.gives_plans and not outcome.closed:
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

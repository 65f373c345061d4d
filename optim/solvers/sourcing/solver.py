"""One goal on tables with offers. It stands where `TableSolver` does for tables without."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial

import numpy as np

from optim.core.arrays import Bools
from optim.core.goal import COST, Limit
from optim.core.tables import Form
from optim.solvers.knapsack.coefficients import Coefficients
from optim.solvers.knapsack.core import Effort
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.knapsack.local_search import thriftiest
from optim.solvers.knapsack.problem import Knapsack
from optim.solvers.shopping import shopping_list
from optim.solvers.sourcing.search import SupplierSearch, TooShort
from optim.solvers.table_solver import TableSolver


class SourcingSolver(TableSolver):
    _search: SupplierSearch | None = None

    def _attempt(
        self, tables: Coefficients, targets: Mapping[Limit, float], effort: Effort, can_grow: bool
    ) -> tuple[Incumbent, Bools]:
        """The last search goes on, unless its tables or its ratio have changed."""
        outcome = self.outcome
        search = self._search
        self._search = None
        old = search and search.market.knapsack
        fresh = not old or old.coefficients is not tables or old.form is Form.RATIO
        if fresh or search is None:
            level = 1.0 if outcome.objective is None else outcome.objective
            search = SupplierSearch(
                Knapsack(tables, outcome.goal, outcome.gap_allowed, level), self.run
            )
            if outcome.plan is not None:
                search.incumbent.offer(tables.tables.locate(outcome.plan))
        incumbent = search.incumbent
        search.can_grow = can_grow
        search.short[:] = False
        outcome.pending = partial(self._pending, incumbent, np.inf)
        try:
            with suppress(TooShort):
                if fresh:
                    search.greedy(bounded=effort is Effort.GREEDY)
                if effort is not Effort.GREEDY:
                    search.exact(effort)
                self._search = search
        finally:
            outcome.pending = None
            self._record(search, effort)
            self._record_bound(incumbent, incumbent.bound)
        return incumbent, search.short

    def _record(self, search: SupplierSearch, effort: Effort) -> None:
        market = search.market
        choice = search.incumbent.choice
        if choice is None:
            return
        knapsack = market.knapsack
        opened = search.best
        if (
            knapsack.goal.objective != COST
        ):  # then nothing else would prefer the cheaper of two offers
            part, options = market.knapsack_of(opened, [])
            cheaper = thriftiest(
                part, market.spend[None, options], np.searchsorted(options, choice), self.run
            )
            choice = (
                options[cheaper]
                if market.value(options[cheaper]) <= market.value(choice)
                else choice
            )
        if (
            self.outcome.offer(knapsack.tables.plan(choice))
            and effort is Effort.GREEDY
            and search.duals
        ):
            on_way = np.isin(market.supplier, 0) | (
                market.supplier == market.supplier[choice][knapsack.family]
            )
            self.steps = partial(shopping_list, knapsack, search.dual_of(opened)[0], choice, on_way)

"""The method for tables with offers: a search over suppliers, with a knapsack for each set."""

from contextlib import suppress
from functools import partial

import numpy as np

from optim.core.arrays import Bools
from optim.core.goal import COST
from optim.core.tables import Fidelity, Form
from optim.solvers.knapsack.core import Effort
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.knapsack.local_search import thriftiest
from optim.solvers.knapsack.problem import Knapsack
from optim.solvers.method import Attempt, Method
from optim.solvers.shopping import shopping_list
from optim.solvers.sourcing.search import SupplierSearch, TooShort


class SupplierChoice(Method):
    _search: SupplierSearch | None = None

    def attempt(self, attempt: Attempt) -> tuple[Incumbent, Bools]:
        """The last search goes on, unless its tables or its ratio have changed."""
        outcome = self.outcome
        tables = attempt.coefficients
        effort = attempt.effort
        search = self._search
        self._search = None
        old = search and search.market.knapsack
        fresh = not old or old.coefficients is not tables or old.form is Form.RATIO
        if fresh or search is None:
            level = 1.0 if outcome.objective is None else outcome.objective
            knapsack = Knapsack(tables, outcome.goal, outcome.gap_allowed, level)
            search = SupplierSearch(knapsack, self.run)
            if outcome.plan is not None:
                search.incumbent.offer(tables.tables.locate(outcome.plan))
        incumbent = search.incumbent
        search.can_grow = attempt.can_grow
        search.short[:] = False
        exact = tables.tables.fidelity is Fidelity.EXACT
        try:
            with self.recorder.watching(incumbent, np.inf, exact), suppress(TooShort):
                if fresh:
                    search.greedy(bounded=effort is Effort.GREEDY)
                if effort is not Effort.GREEDY:
                    search.exact(effort)
                self._search = search
        finally:
            self._record(search, effort)
            self.recorder.bound(incumbent, incumbent.bound)
        return incumbent, search.short

    def _record(self, search: SupplierSearch, effort: Effort) -> None:
        market = search.market
        choice = search.incumbent.choice
        if choice is None:
            return
        knapsack = market.knapsack
        opened = search.best
        if knapsack.goal.objective != COST:  # nothing else would prefer the cheaper of two offers
            part, options = market.knapsack_of(opened, [])
            start = np.searchsorted(options, choice)
            cheaper = options[thriftiest(part, market.spend[None, options], start, self.run)]
            if market.value(cheaper) <= market.value(choice):
                choice = cheaper
        taken = self.outcome.offer(knapsack.tables.plan(choice))
        if taken and effort is Effort.GREEDY and search.duals:
            chosen = market.supplier[choice][knapsack.family]
            on_way = (market.supplier == 0) | (market.supplier == chosen)
            dual = search.dual_of(opened)[0]
            self.recorder.steps = partial(shopping_list, knapsack, dual, choice, on_way)

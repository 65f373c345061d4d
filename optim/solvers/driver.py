"""From a model and a goal to a plan: which methods run, and in what order."""

import copy
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from optim.core.goal import Goal
from optim.core.model import Coupled, GreedyPath, Model, OwnGreedy, Relaxable
from optim.core.run_context import RunContext, SolverDied
from optim.core.tables import Fidelity, Form, Request
from optim.errors import InputError
from optim.solvers.knapsack.coefficients import Coefficients
from optim.solvers.knapsack.core import Effort
from optim.solvers.knapsack.problem import Knapsack
from optim.solvers.listed import ListedOptions
from optim.solvers.method import Method
from optim.solvers.nonseparable.search import search_coupled
from optim.solvers.outcome import Outcome
from optim.solvers.pricing import PricedOptions
from optim.solvers.recorder import Recorder
from optim.solvers.refinement import dinkelbach, refit
from optim.solvers.sourcing.solver import SupplierChoice
from optim.solvers.surplus import drop_surplus
from optim.solvers.table_cache import NoTables, TableCache
from optim.solvers.table_solver import TableSolver
from optim.solvers.truncation import refuse_endless


class Search:
    """One goal. `greedy()` comes first, `exact()` goes on from it, and `trim()` ends that.

    Each may be unwound by `OutOfTime` or Ctrl-C, and `outcome` then holds the best so far.
    """

    def __init__(
        self, model: Model, goal: Goal, gap: float, run: RunContext, cache: TableCache | None = None
    ) -> None:
        self.model = model
        self.goal = goal
        self.run = run
        self.outcome = Outcome(model, goal, gap)
        # Why the search broke off, if that was neither the time limit nor Ctrl-C.
        self.failure: str | None = None
        request = model.request(goal, run)
        self._recorder = Recorder(self.outcome, run)
        method = _method_for(model, self._recorder, request)
        self._solver = TableSolver(method, cache or TableCache(model), request)
        self._own: tuple[Outcome, Callable[[], GreedyPath]] | None = None

    @property
    def greedy_outcome(self) -> Outcome:
        """The kind's own greedy plan where it has one, even if the tables gave a better."""
        return self.outcome if self._own is None else self.outcome.with_plan_of(self._own[0])

    @property
    def steps(self) -> Callable[[], GreedyPath] | None:
        return self._recorder.steps if self._own is None else self._own[1]

    def greedy(self, quick: bool = False) -> None:
        """`quick` spares a surrogate the search for a bound, which a curve does not show."""
        refuse_unanswerable(self._solver.coefficients, self.goal)
        if (rows := self.model.row_limits) is not None and rows.unmet:
            self.outcome.infeasible = rows.proven
            self.outcome.message = rows.unmet
            return
        if _least_stocks_too_much(self.model, self.goal):
            self.outcome.infeasible = True
            return
        if isinstance(self.model, OwnGreedy):
            path = self.model.greedy_path(self.goal, self.run)
            if path is not None and self.outcome.offer(path.end):
                self._own = copy.copy(self.outcome), lambda: path
                self._solver.show(path.end)
        if self._own is None or not self._surrogate:
            self._optimise(Effort.GREEDY)
        if self._surrogate and not quick:
            self._bound_by_relaxation(Effort.GREEDY)

    def exact(self, effort: Effort = Effort.PROVE) -> None:
        outcome = self.outcome
        if outcome.infeasible or outcome.closed:
            return
        try:
            # Only the last step of Dinkelbach's method needs a proof.
            if self._surrogate or self._ratio:
                self._optimise(Effort.TRY)
            if not self._surrogate and not outcome.closed:
                self._optimise(effort)
            if self._surrogate and effort is not Effort.QUICK and not outcome.closed:
                self._bound_by_relaxation(Effort.TRY)
            if self._solver.coefficients.tables.provisional and not outcome.closed:
                self._solver.be_thorough()
                self.exact(effort)
            if isinstance(self.model, Coupled) and not outcome.infeasible:
                search_coupled(self.model, outcome, self.run)
        except SolverDied as error:
            self.failure = str(error)

    def trim(self, run: RunContext) -> None:
        drop_surplus(self.outcome, self._solver.cache.latest, run)

    @property
    def _surrogate(self) -> bool:
        return self._solver.fidelity is Fidelity.SURROGATE

    @property
    def _ratio(self) -> bool:
        return self._solver.coefficients.linear(self.outcome.term).form is Form.RATIO

    def _optimise(self, effort: Effort) -> None:
        if self._ratio:
            dinkelbach(partial(refit, self._solver, effort), self.outcome)
        else:
            refit(self._solver, effort)

    def _bound_by_relaxation(self, effort: Effort) -> None:
        if isinstance(self.model, Relaxable):
            if self.outcome.objective == 0 and not self.goal.maximize:  # no measure is negative
                self.outcome.prove(0.0)
            cache = TableCache(self.model, self.model.relax)
            request = self._solver.request
            method = ListedOptions(Recorder(self.outcome, self.run, gives_plans=False))
            with suppress(NoTables):
                TableSolver(method, cache, request).solve(effort)
            closely = effort is not Effort.GREEDY
            if not self.outcome.closed and (bound := self.model.dual_bound(request, closely)):
                self.outcome.prove(bound)


def _method_for(model: Model, recorder: Recorder, request: Request) -> Method:
    if model.slots.costs.tiered:
        return SupplierChoice(recorder)
    if model.pricing is not None:
        return PricedOptions(recorder, model.pricing, request)
    return ListedOptions(recorder)


def _least_stocks_too_much(model: Model, goal: Goal) -> bool:
    """Whether the least stocks break a budget, which needs no tables to prove."""
    limits = (each for each in goal.limits if model.is_linear(each.term))
    least = model.slots.plan(model.slots.low)
    budgets = (each for each in limits if each.sense == "at_most")
    return not all(model.meets(each, model.value(each.term, least)) for each in budgets)


def refuse_unanswerable(coefficients: Coefficients, goal: Goal) -> None:
    """Refuse a goal that has no finite answer, or that no integer program here expresses."""
    for term in goal.raised:
        if coefficients.linear(term).form is Form.PEAK:
            raise InputError(f"{term} is a peak; minimise it, or limit it with at_most")
    refuse_endless(Knapsack(coefficients, goal, 0.0))

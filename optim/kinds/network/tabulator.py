"""Choosing how a network is tabulated, and keeping the work between requests.

Exact tables are tried first. If they are too much work, all families get a surrogate: a selection
of the options met while solving the goal's Lagrangian dual.
"""

from collections.abc import Callable
from dataclasses import replace

from optim.core.arrays import Floats, Ints
from optim.core.goal import Term
from optim.core.run_context import RunContext
from optim.core.slots import Slots
from optim.core.tables import Fidelity, Request, Tables
from optim.kinds.network.approaches import Approach
from optim.kinds.network.bounds.relaxation import Relaxation
from optim.kinds.network.evaluators.evaluator import Evaluator
from optim.kinds.network.search.candidates import ON_A_CURVE, around, options_of, selection
from optim.kinds.network.search.exact_tables import ExactTables
from optim.kinds.network.search.local_search import LocalSearch
from optim.kinds.network.search.multipliers import DualPoint, solve_dual, sweep_multiplier
from optim.kinds.network.search.options import FamilyOptions, columns_of, lay_out, united
from optim.kinds.network.search.removals import Removals
from optim.kinds.network.search.scope import FEW_SLOTS, Scope
from optim.kinds.network.search.sweep import Sweep

# A bound on availability over several sites is fitted at the best of so many of the last plans.
_LAST_PLANS = 3


def signature(request: Request) -> object:
    """What a tabulator depends on: a request's curve, or its goal but for the limits' values."""
    goal = request.goal
    limits = tuple((limit.term, limit.sense) for limit in goal.limits)
    return request.curve or (request.terms, request.whole, goal.objective, goal.maximize, limits)


class Tabulator:
    def __init__(
        self, approach: Approach, evaluator: Evaluator, slots: Slots, request: Request
    ) -> None:
        if (curve := request.curve) is not None:
            request = replace(request, goal=curve.goal, terms=curve.terms)
        self.approach = approach
        self.scope = Scope(evaluator, slots, request)
        self.removals = Removals(self.scope)
        self._exact = ExactTables(self.scope)
        self._sweep: Sweep | None = None
        self._local: LocalSearch | None = None
        self._dual: tuple[object, DualPoint] | None = None
        self._polished: tuple[object, list[FamilyOptions]] | None = None
        self._selection: tuple[object, list[FamilyOptions]] | None = None
        self._relaxation: tuple[object, Relaxation] | None = None

    def tables(self, request: Request, quantities: Callable[[Ints], Floats]) -> Tables:
        """`quantities` gives those of a plan, at which a mixed criterion is linearised."""
        scope = self.scope
        hasty = scope.dominance and not (request.thorough or request.curve)
        at_once = hasty and scope.evaluator.SLOW
        if not (request.whole and scope.dominance):
            tables = self._exact.tables(request, at_once)
            if tables is not None:
                return tables
        families = self._polish(request, self._selected(request))
        touching = None
        if scope.mixed:  # with no plan to go by, all sites count alike
            plan = self._around(request)
            touching = scope.evaluator.no_weights() if plan is None else quantities(plan)
        tables = lay_out(scope, families, columns_of(scope, families, touching), Fidelity.SURROGATE)
        return replace(tables, provisional=at_once and not request.whole)

    def _selected(self, request: Request) -> list[FamilyOptions]:
        if request.curve is not None and self.scope.dominance:
            if self._sweep is None:
                self._sweep = Sweep(self.scope, self._start(request.curve.run), request.curve)
            return self._sweep.options(request.goal, request.run)
        key = _occasion(request), request.depth.tobytes() if request.whole else None
        if self._selection is None or self._selection[0] != key:
            duals = self._any_goal(request) if request.whole else [self._multipliers(request)]
            self._selection = key, options_of(self.scope, duals, 1.0 - request.whole, request.run)
        return self._selection[1]

    def _polish(self, request: Request, selected: list[FamilyOptions]) -> list[FamilyOptions]:
        """The pool, with the neighbours of the first plan that the optimisers made of it."""
        scope = self.scope
        if request.whole or not request.seen or scope.low.size > FEW_SLOTS:
            return selected
        key = _occasion(request), request.seen[0].tobytes()
        if self._polished is None or self._polished[0] != key:
            plan = request.seen[0].reshape(scope.low.shape)
            near = around(scope, plan, ON_A_CURVE if request.curve or scope.evaluator.SLOW else 1)
            self._polished = key, united(scope, selected, selection(scope, [near], request.run))
        return self._polished[1]

    def relaxation(
        self, request: Request, reached: Callable[[list[Ints]], float]
    ) -> Relaxation | None:
        """`reached` gives the best objective of those of some plans that meet the limits."""
        scope = self.scope
        goal = request.goal
        if not scope.dominance or request.whole or request.curve or goal.objective is None:
            return None
        dual = self._multipliers(request)
        level = 0.0
        if goal.objective in scope.criteria and scope.criteria[goal.objective].mixed:
            level = reached([*request.seen[-_LAST_PLANS:], dual.plans[0].ravel()])
        if self._relaxation is None or self._relaxation[0] != _occasion(request):
            relaxation = Relaxation(scope, goal, dual, level, self.approach.bound)
            self._relaxation = _occasion(request), relaxation
        return self._relaxation[1]

    def _multipliers(self, request: Request) -> DualPoint:
        if self._dual is None or self._dual[0] != _occasion(request):
            dual = solve_dual(self.scope, self._start(request.run), request.goal, request.run)
            self._dual = _occasion(request), dual
        return self._dual[1]

    def _start(self, run: RunContext) -> LocalSearch:
        return self.approach.local_search(self.scope, run)

    def _any_goal(self, request: Request) -> list[DualPoint]:
        """Along the whole range of each kind of shortage that the terms weigh."""
        kinds: dict[int, Term] = {}
        for term, criterion in self.scope.criteria.items():
            if not criterion.spent and (not term.where or criterion.quantity not in kinds):
                kinds[criterion.quantity] = term
        depth = int(request.depth.max())
        duals = []
        for term in kinds.values():
            if self._local is None or not self._local.KEEPS_OPTIONS:
                self._local = self._start(request.run)
            duals.append(sweep_multiplier(self.scope, self._local, term, depth, request.run))
        return duals

    def _around(self, request: Request) -> Ints | None:
        if request.seen:
            return request.seen[-1]
        if self._sweep is not None:
            return self._sweep.nearest
        return None if request.whole else self._multipliers(request).plans[0]


def _occasion(request: Request) -> object:
    """What a search depends on. One that a time limit cut short must not serve a later solve."""
    return request.goal, request.run.deadline

"""A Lagrangian relaxation, which bounds the optimum where the tables are only a selection.

The service terms are added up at their multipliers into one sum, whose best splits can be found
outright. Every plan within the limits keeps that sum within their sum. If a service term is the
objective, the limits are charged to it instead. Sub-parts are taken to be free and plentiful.

Where that is loose or too much work, the dual function is bounded instead, in ways that need no
tables: by the evaluator's own `DualBound`.
"""

import numpy as np

from optim.core.arrays import Floats
from optim.core.goal import COST, Goal, Term
from optim.core.run_context import RunContext
from optim.core.tables import Fidelity, Form, Request, Tables
from optim.kinds.network.bounds.dual_bound import DualBound
from optim.kinds.network.evaluators.quantities import UNFILLED, exceeding_charge, holding_charge
from optim.kinds.network.search.charges import Charges
from optim.kinds.network.search.multipliers import DualPoint, caps_of
from optim.kinds.network.search.options import (
    FamilyOptions,
    TermColumn,
    by_family,
    held_beyond,
    lay_out,
    spent_by_idle,
)
from optim.kinds.network.search.scope import MANY_SLOTS, Scope
from optim.kinds.network.search.splits import affordable, best_splits, work_of

# More than a plan may pass a limit by through rounding.
_MARGIN = 1e-11
# Free sub-parts give a loose bound, which is worth no more than a few seconds.
_LOOSE_WORK = 3e7
# The worth of service is searched by steps in its logarithm. A step that finds nothing better turns
# and shrinks, and one that finds no bound above 0 yet grows.
_STEP = 0.3
_TURNING = -0.6
_GROWING = 1.5
# So many worths are tried, or among many slots the second; and twice that while there is no bound.
_TRIES = 5
_FEW_TRIES = 2


class Relaxation:
    """For one goal. `reached` is the objective of some plan within the limits, or 0."""

    def __init__(
        self,
        scope: Scope,
        goal: Goal,
        dual: DualPoint,
        reached: float,
        bound: type[DualBound] | None,
    ) -> None:
        self.dual_bound = bound
        self.dual = dual
        multipliers = dual.charges.multipliers
        self.scope = scope
        self.goal = goal
        flows = scope.flows
        self.caps = {t: cap for t, cap in caps_of(scope, goal).items() if t in scope.criteria}
        self.slopes: dict[Term, Floats | float] = {}
        self.weights = scope.evaluator.no_weights()
        self.allowed = 0.0
        self.forms = {term: criterion.form for term, criterion in scope.criteria.items()}
        for term, criterion in scope.criteria.items():
            slope = np.ones(1)
            cap = self.caps.get(term, 0.0)
            if criterion.mixed:
                least = reached if term == goal.objective else float(np.exp(-cap))
                slope = criterion.chords(criterion.by_site(scope.ceiling), least * (1 - _MARGIN))
                self.forms[term] = Form.COMPLEMENT
                cap = 0.0 if term == goal.objective else float(-np.expm1(-cap))
                self.caps |= {term: cap} if term in self.caps else {}
            if cap < np.inf:
                self.slopes[term] = slope if criterion.mixed else 1.0
                self.weights += multipliers[term] * scope.weights_of(criterion, slope)
                self.allowed += multipliers[term] * cap
        self.multipliers = multipliers

        structure = flows.inputs.structure
        self.joined = np.bincount(structure.family)[structure.family] > 1
        self.own = None
        # More sub-parts put more assemblies on the shelf, so they are no relaxation of holding.
        if self.joined.any() and not (flows.lumpy or scope.spends):
            evaluator = scope.recursion  # only a monotone one is sure to gain from them
            self.own = evaluator.at_least.state(evaluator.most_helpful(scope.high)).own
            self.weights[UNFILLED, self.joined] *= evaluator.FILL_HAS_FLOOR
            exceeding_charge(self.weights)[self.joined] *= evaluator.FILL_HAS_FLOOR
        self.parts = np.flatnonzero((self.weights * scope.active).any(axis=(0, 2)))
        self._bound: float | None = None
        self._floor: DualBound | None = None
        self._found: dict[int, tuple[int, FamilyOptions, np.ndarray]] = {}

    def tables(self, request: Request) -> Tables | None:
        """None if the best splits are too much work, or would not cover every plan."""
        scope = self.scope
        objective = self.goal.objective
        depth = scope.depth(request)
        run = request.run
        limited = [term for term, cap in self.caps.items() if 0 < cap < np.inf]
        carrier = objective if objective in scope.criteria else next(iter(limited), None)
        if (
            not scope.splits_by_total
            or (self.joined.any() and self.own is None)
            or carrier is None
            or not scope.even[self.parts].all()
            or not len(self.parts)
        ):
            return None
        stale = [p for p in self.parts.tolist() if self._found.get(p, (-1,))[0] != depth[p]]
        for evaluator, joined in ((scope.recursion, False), (scope.recursion.at_least, True)):
            parts = np.array([p for p in stale if self.joined[p] == joined], dtype=np.int64)
            tasks = scope.tasks(parts, self.weights, depth, self.own if joined else None)
            work = work_of(evaluator, tasks)
            if not affordable(work) or (joined and work.sum() > _LOOSE_WORK):
                if len(self._found) < len(self.parts):
                    return None
                continue  # the shorter tables stay
            for task, splits in zip(tasks, best_splits(evaluator, tasks, run), strict=True):
                options = FamilyOptions.of_splits(scope, task.part, splits)
                self._found[task.part] = int(depth[task.part]), options, splits.value

        families = [self._found[part][1] for part in self.parts.tolist()]
        values = np.concatenate([self._found[part][2] for part in self.parts.tolist()])
        least, most = (
            by_family(families, (self.weights * np.where(self.weights > 0, q, 0)).sum(axis=(0, 2)))
            for q in (scope.floor, scope.ceiling)
        )
        idle = 0.0
        if any(each.spent for each in scope.criteria.values()):
            least = least + held_beyond(scope, holding_charge(scope.flows, self.weights), families)
            idle = spent_by_idle(scope, self.weights, families) if self.own is None else 0.0
        if carrier == objective:
            factor = 1 / self.multipliers[carrier]
            charge = self.allowed * (1 + _MARGIN)
        else:
            factor = self.caps[carrier] / self.allowed * (1 - _MARGIN)
            charge = 0.0
        rows = [row * factor for row in (values, least, most)]
        for row in (rows[0][: len(families[0].stock)], rows[1][:1], rows[2][:1]):
            row -= charge * factor
        none = [np.zeros_like(row) for row in rows]
        columns = {t: TermColumn(form, none[0], none[1], none[2]) for t, form in self.forms.items()}
        columns[carrier] = TermColumn(self.forms[carrier], rows[0], rows[1], rows[2], idle * factor)
        return lay_out(scope, families, columns, Fidelity.RELAXATION)

    def bound(self, run: RunContext, closely: bool) -> float | None:
        """The best that the objective can be, by a short search over the worth of service."""
        scope = self.scope
        objective = self.goal.objective
        assert objective is not None
        tabulated = len(self._found) == len(self.parts) and not self.joined.any()
        if self.dual_bound is None or (tabulated and self._bound is None):
            return None
        if self._floor is None:
            self._floor = self.dual_bound(scope, self.dual.plans[0])
        floor = self._floor
        if self._bound is None and floor.affordable:
            self._search(floor, run)
        if closely and self._bound is not None:
            charges = self._charges(1.0)
            if (least := floor.closely(charges, self.dual.local, run)) is not None:
                self._bound = max(self._bound, self._dual_function(charges, least))
        if self._bound is None or not self._bound > 0:
            return None
        form = self.forms.get(objective, Form.SUM)
        return float(form.measure(np.array([[self._bound * (1 - _MARGIN)]]))[0])

    def _search(self, floor: DualBound, run: RunContext) -> None:
        tries = _FEW_TRIES if self.scope.low.size > MANY_SLOTS else _TRIES
        found: dict[float, float] = {}
        shift = 0.0
        step = -_STEP
        objective = self.scope.criteria.get(self.goal.objective or COST)
        if objective and not objective.spent:  # a relaxed plan takes more to use a budget up
            shift = step = 2 * _STEP
        while len(found) < tries * (1 if self._bound and self._bound > 0 else 2):
            charges = self._charges(float(np.exp(shift)))
            found[shift] = self._dual_function(charges, floor.least(charges, run))
            best = max(found, key=found.__getitem__)
            step *= _TURNING if best != shift else 1 if found[best] > 0 else _GROWING
            shift = best + step
            self._bound = found[best]

    def _charges(self, factor: float) -> Charges:
        """With service worth `factor` times as much."""
        idle = dict.fromkeys(self.scope.criteria.keys() - self.slopes.keys(), 0.0)
        slopes = self.dual.charges.slopes | self.slopes
        return Charges(self.scope, self.multipliers | idle, slopes).scaled(factor)

    def _dual_function(self, charges: Charges, least: float) -> float:
        """From the `least` that a plan is charged, in the unit of the objective's sum."""
        scope = self.scope
        assert self.goal.objective is not None
        multipliers = charges.multipliers
        caps = caps_of(scope, self.goal) | self.caps
        total = least - sum(multipliers[term] * cap for term, cap in caps.items() if cap < np.inf)
        for term, amount in scope.amounts.items():
            total -= multipliers[term] * float(amount.ravel() @ scope.slots.per_unit(term)[1])
        return total / multipliers[self.goal.objective]

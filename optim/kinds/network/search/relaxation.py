"""A Lagrangian relaxation, which bounds the optimum where the tables are only a selection.

The service terms are added up at their multipliers into one sum, whose best splits can be found
outright. Every plan within the limits keeps that sum within their sum. If a service term is the
objective, the limits are charged to it instead. Sub-parts are taken to be free and plentiful.

Where that is loose or too much work, the dual function is bounded instead, in ways that need no
tables: by `PricedDelays`, or with emergency supply by `Pooling`.
"""

import numpy as np

from optim.core.arrays import Floats
from optim.core.goal import Goal, Term
from optim.core.run_context import RunContext
from optim.core.tables import Fidelity, Form, Request, Tables
from optim.kinds.network.criteria import UNFILLED, no_weights
from optim.kinds.network.search.charges import Charges
from optim.kinds.network.search.moves import Moves
from optim.kinds.network.search.multipliers import DualPoint, caps_of
from optim.kinds.network.search.options import FamilyOptions, TermColumn, by_family, lay_out
from optim.kinds.network.search.pooling import Pooling
from optim.kinds.network.search.priced_delays import PricedDelays
from optim.kinds.network.search.scope import MANY_SLOTS, Scope
from optim.kinds.network.search.splits import affordable, best_splits, work_of

# More than a plan may pass a limit by through rounding.
_MARGIN = 1e-11
# Free sub-parts give a loose bound, which is worth no more than a few seconds.
_LOOSE_WORK = 3e7
# Steps in the logarithm of the multipliers.
_STEP = 0.3
_TRIES = 5


class Relaxation:
    """For one goal. `reached` is the objective of some plan within the limits, or 0."""

    def __init__(self, scope: Scope, goal: Goal, dual: DualPoint, reached: float) -> None:
        self.dual = dual
        multipliers = dual.charges.multipliers
        self.scope = scope
        self.goal = goal
        flows = scope.flows
        self.caps = {t: cap for t, cap in caps_of(scope, goal).items() if t in scope.criteria}
        self.slopes: dict[Term, Floats | float] = {}
        self.weights = no_weights(flows)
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
                self.weights += multipliers[term] * criterion.spread_over(flows, slope)
                self.allowed += multipliers[term] * cap
        self.multipliers = multipliers

        structure = flows.inputs.structure
        self.joined = np.bincount(structure.family)[structure.family] > 1
        self.own = None
        if self.joined.any() and not flows.lumpy:
            # Only a monotone evaluator is sure to gain from more sub-parts; see `Scope.floor`.
            self.own = scope.monotone.state(scope.most).own
            self.weights[UNFILLED, self.joined] *= scope.evaluator.name != "vari-metric"
        self.parts = np.flatnonzero((self.weights * scope.active).any(axis=(0, 2)))
        self._bound: float | None = None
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
            scope.lends
            or (self.joined.any() and self.own is None)
            or carrier is None
            or not scope.even[self.parts].all()
            or not len(self.parts)
        ):
            return None
        stale = [p for p in self.parts.tolist() if self._found.get(p, (-1,))[0] != depth[p]]
        for evaluator, joined in ((scope.evaluator, False), (scope.monotone, True)):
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
        edges = (
            by_family(families, (self.weights * q).sum(axis=(0, 2)))
            for q in (scope.floor, scope.ceiling)
        )
        if carrier == objective:
            factor = 1 / self.multipliers[carrier]
            charge = self.allowed * (1 + _MARGIN)
        else:
            factor = self.caps[carrier] / self.allowed * (1 - _MARGIN)
            charge = 0.0
        rows = [row * factor for row in (values, *edges)]
        for row in (rows[0][: len(families[0].stock)], rows[1][:1], rows[2][:1]):
            row -= charge * factor
        columns = {
            t: TermColumn(form, *(0 * row for row in rows)) for t, form in self.forms.items()
        }
        columns[carrier] = TermColumn(self.forms[carrier], *rows)
        return lay_out(scope, families, columns, Fidelity.RELAXATION)

    def bound(self, run: RunContext, closely: bool) -> float | None:
        """The best that the objective can be, by a short search over the worth of service."""
        scope = self.scope
        objective = self.goal.objective
        assert objective is not None
        tabulated = len(self._found) == len(self.parts) and not self.joined.any()
        if self._bound is None and not tabulated and scope.flows.curves is None:
            floor = Pooling(scope) if scope.lends else PricedDelays(scope, self.dual.plans[0])
            tries = (2 if scope.low.size > MANY_SLOTS else _TRIES) * floor.affordable
            found: dict[float, float] = {}
            # A relaxed plan is cheaper, so it takes more of a budget to use it up.
            shift, step = (2 * _STEP, 2 * _STEP) if objective in scope.criteria else (0.0, -_STEP)
            while len(found) < tries * (1 if self._bound and self._bound > 0 else 2):
                found[shift] = self._dual_function(floor, float(np.exp(shift)), run)
                best = max(found, key=found.__getitem__)
                step *= -0.6 if best != shift else 1 if found[best] > 0 else 1.5
                shift = best + step
                self._bound = found[best]
        if closely and scope.lends and self._bound is not None:
            floor = Pooling(scope)
            self._bound = max(self._bound, self._dual_function(floor, 1, run, closely))
        if self._bound is None or not self._bound > 0:
            return None
        form = self.forms.get(objective, Form.SUM)
        return float(form.measure(np.array([[self._bound * (1 - _MARGIN)]]))[0])

    def _dual_function(
        self, floor: Pooling | PricedDelays, factor: float, run: RunContext, closely: bool = False
    ) -> float:
        """With service worth `factor` times as much, in the unit of the objective's sum."""
        scope = self.scope
        objective = self.goal.objective
        walker = self.dual.walker
        assert objective is not None
        idle = dict.fromkeys(scope.criteria.keys() - self.slopes.keys(), 0.0)
        slopes = self.dual.charges.slopes | self.slopes
        charges = Charges(scope, self.multipliers | idle, slopes).scaled(factor)
        multipliers = charges.multipliers
        caps = caps_of(scope, self.goal) | self.caps
        if closely and isinstance(floor, Pooling) and isinstance(walker, Moves):
            total = floor.closely(charges, walker, run)
        else:
            total = floor.least(charges, run)
        total -= sum(multipliers[term] * cap for term, cap in caps.items() if cap < np.inf)
        for term, amount in scope.amounts.items():
            total -= multipliers[term] * float(amount.ravel() @ scope.slots.per_unit(term)[1])
        return total / multipliers[objective]

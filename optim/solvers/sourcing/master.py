"""The master program: the set of suppliers with the least bound, among those not yet ruled out.

minimise    bound
subject to  bound >= L(y), for the facility-location function of each set of multipliers
            L(y) <= 0, for each that speaks of the limits alone
            closed[T] >= 1 - sum over s in T of y[s], for each set T of suppliers in a term
            y differs from each set that has been solved
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Binary, ConcreteModel, ConstraintList, Objective, UnitInterval, Var, VarList
from pyomo.core.expr import LinearExpression

from optim.core.arrays import Bools
from optim.core.run_context import RunContext
from optim.solvers.mip.formulation import OBJECTIVE_SIZE, dot
from optim.solvers.mip.highs import MipResult, solve_model
from optim.solvers.sourcing.facility_location import FacilityLocation

ROW_SIZE = 1e3


@dataclass(frozen=True)
class Proposal:
    """A bound on every set that is left, and one below the cutoff, if any was found."""

    bound: float
    opened: Bools | None
    answer: MipResult | None = None


def propose(
    cuts: Sequence[FacilityLocation],
    seen: Sequence[Bools],
    solved: Sequence[Bools],
    cutoff: float,
    run: RunContext,
    expect: Callable[[float], None] = lambda bound: None,
    relaxed: bool = False,
    best: bool = False,
) -> Proposal:
    """`expect` is told the bound on the way. A `relaxed` program is linear, and gives no set.

    Unless the `best` is asked for, a set will do that has half of what can be gained.
    """
    optional = cuts[0].optional
    model = ConcreteModel()
    floor = max((cut.floor for cut in cuts if cut.bounds_objective), default=-np.inf)
    if floor >= cutoff or any(cut.floor > 0 for cut in cuts if not cut.bounds_objective):
        return Proposal(floor if floor >= cutoff else np.inf, None)
    if not optional.any():
        return Proposal(np.inf, None) if solved else Proposal(floor, ~optional)
    terms = [cut.terms(seen) for cut in cuts]
    top = (
        cutoff
        if cutoff < np.inf
        else max(
            (
                _ceiling(cut, each)
                for cut, each in zip(cuts, terms, strict=True)
                if cut.bounds_objective
            ),
            default=0.0,
        )
    )
    # The bound is counted down from the top, so that HiGHS's relative gap is of what may be gained.
    unit = (top - floor if top > floor > -np.inf else 1.0) / OBJECTIVE_SIZE
    suppliers = np.flatnonzero(optional).tolist()
    with PauseGC():
        model.opened = y = Var(suppliers, domain=UnitInterval if relaxed else Binary)
        model.bound = Var(bounds=(-OBJECTIVE_SIZE, 0))
        model.closed = VarList(domain=UnitInterval)
        model.rows = ConstraintList()
        model.objective = Objective(expr=model.bound)
        closed = {}
        for members, rise in {k: v for each in terms for k, v in each.items()}.items():
            if rise == np.inf:
                model.rows.add(LinearExpression([y[each] for each in members]) >= 1)
            else:
                closed[members] = model.closed.add()
                model.rows.add(
                    LinearExpression([closed[members], *(y[each] for each in members)]) >= 1
                )
        for cut, each in zip(cuts, terms, strict=True):
            span = (top if cut.bounds_objective else 0) - cut.floor
            step = (span or 1.0) / ROW_SIZE
            # Whatever passes the top by itself does so with a modest coefficient too.
            rises = {members: rise for members, rise in each.items() if members in closed}
            amounts = np.clip(
                np.append(cut.opening[optional], list(rises.values())) / step,
                -2 * ROW_SIZE,
                2 * ROW_SIZE,
            )
            total = dot(amounts, [*y.values(), *(closed[members] for members in rises)])
            total -= unit / step * cut.bounds_objective * model.bound
            if amounts.any() or cut.bounds_objective:
                model.rows.add(total <= span / step + float(np.minimum(amounts, 0).sum()))
        for opened in solved:
            model.rows.add(
                dot(np.where(opened[optional], -1, 1), list(y.values()))
                >= 1 - int(opened[optional].sum())
            )

    def bound_of(answer: MipResult) -> float:
        return (
            max(floor, min(top + answer.bound * unit, cutoff))
            if floor > -np.inf or answer.bound == np.inf
            else -np.inf
        )

    answer = solve_model(
        model,
        run,
        0.0,
        1.0 if cutoff < np.inf and not best else 0.01,
        lambda news: expect(bound_of(news)),
    )
    chosen = ~optional
    chosen[optional] = [bool(each.value) for each in y.values()]
    return Proposal(bound_of(answer), chosen if answer.found and not relaxed else None, answer)


def _ceiling(cut: FacilityLocation, terms: dict[frozenset[int], float]) -> float:
    """Above L for any set."""
    rises = sum(rise for rise in terms.values() if rise < np.inf) + np.abs(cut.opening).sum()
    return cut.floor + 2 * float(rises)

"""The search for models whose measures are not sums over parts, and so have no exact tables.

It works on the model itself. Where each measure moves one way with stock, an integer program with
cuts proves the optimum. Where one does not, every plan that could be better is evaluated, if there
are few enough. Otherwise the plan is only improved by small changes, and nothing is proven.
"""

import numpy as np

from optim.core.model import Coupled
from optim.core.run_context import RunContext
from optim.errors import InputError
from optim.solvers.nonseparable.local_search import polish
from optim.solvers.nonseparable.region import Region
from optim.solvers.outcome import Outcome


def search_coupled(model: Coupled, outcome: Outcome, run: RunContext) -> None:
    """Improve on the plan in `outcome`, and record there whatever can be proven."""
    try:
        if not (model.exact() and _prove(Region(model, outcome, run))):
            polish(outcome, model.affordable(), run)
    except InputError as error:  # some plan is too large for the model to evaluate
        if outcome.plan is None:
            raise
        outcome.message = f"the search ended early, because for one plan {error}"


def _prove(region: Region) -> bool:
    if not region.finite:
        return False
    if not region.narrow():
        region.close()
        return True
    if all(constraint.trend for constraint in region.constraints):
        from optim.solvers.nonseparable.cuts import cut

        return cut(region)
    return _enumerate(region)


def _enumerate(region: Region) -> bool:
    plans = region.plans(region.coupled.affordable())
    if plans is None:
        return False
    outcome = region.outcome
    objective = region.objective
    if objective is not None:
        plans = plans[np.argsort(plans @ objective, kind="stable")]
    for done, plan in enumerate(plans):
        region.run.report("evaluating plans", done, len(plans))
        if objective is not None and region.settles(region.model.value(outcome.term, plan)):
            return True
        outcome.offer(plan)
    region.close()
    return True

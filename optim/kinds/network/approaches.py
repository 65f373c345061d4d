"""Each evaluator with its own local search and bound, and the choice among them."""

from typing import NamedTuple

from optim.errors import counted
from optim.kinds.network.bounds.dual_bound import DualBound
from optim.kinds.network.bounds.pooling import Pooling
from optim.kinds.network.bounds.priced_delays import PricedDelays
from optim.kinds.network.evaluators.evaluator import Evaluator
from optim.kinds.network.evaluators.fitted import CompoundDemand, Metric, PooledForecast, VariMetric
from optim.kinds.network.evaluators.lending.evaluator import Lending
from optim.kinds.network.evaluators.whole import MAX_WHOLE_PIPELINE, Convolution, Exact
from optim.kinds.network.inputs.flows import Flows
from optim.kinds.network.inputs.grid import PartsBySites
from optim.kinds.network.search.descent import Descent
from optim.kinds.network.search.local_search import LocalSearch
from optim.kinds.network.search.neighbourhood import NeighbourhoodSearch


class Approach(NamedTuple):
    """The `bound` is for where the best splits are too much work to list."""

    evaluator: type[Evaluator]
    local_search: type[LocalSearch]
    bound: type[DualBound] | None


APPROACHES = {
    approach.evaluator.NAME: approach
    for approach in (
        Approach(Exact, Descent, PricedDelays),
        Approach(Convolution, Descent, PricedDelays),
        Approach(CompoundDemand, Descent, PricedDelays),
        Approach(PooledForecast, Descent, None),
        Approach(Lending, NeighbourhoodSearch, Pooling),
        Approach(VariMetric, Descent, PricedDelays),
        Approach(Metric, Descent, PricedDelays),
    )
}


def choose_approach(name: str, flows: Flows, grid: PartsBySites) -> Approach:
    """The one named, or for `auto` the most accurate that applies. Faults are raised."""
    out = grid.diagnostics
    approach = APPROACHES[_most_accurate(flows, grid).NAME if name == "auto" else name]
    evaluator = approach.evaluator(flows)
    if reason := evaluator.misfit():
        out.fault(f"the evaluator '{name}' {reason}; use 'auto'")
    most = evaluator.MOST_IN_PIPELINE
    remedy = f"check the units, or use the evaluator '{VariMetric.NAME}'"
    message = f"the pipeline is above the limit of {most:,.0f} units; {remedy}"
    grid.refuse(flows.deepest > most, ("repair_time",), message)
    out.raise_faults()
    for caveat in evaluator.caveats(grid.parts.text("part")):
        out.warn(caveat)
    return approach


def _most_accurate(flows: Flows, grid: PartsBySites) -> type[Evaluator]:
    if flows.inputs.shipments is not None:
        return Lending
    if flows.curves is not None:
        return PooledForecast
    if flows.lumpy:
        return CompoundDemand
    if long := grid.parts.text("part")[flows.deepest.max(axis=1) > MAX_WHOLE_PIPELINE].tolist():
        grid.diagnostics.warn(
            f"{counted(long, 'part has', 'parts have')} a pipeline of over "
            f"{MAX_WHOLE_PIPELINE:,.0f} units, so the whole network is evaluated by "
            "vari-metric, which can understate backorders severalfold; check the plan with "
            "simulate, and plan such parts in a model of their own"
        )
        return VariMetric
    return Convolution if len(flows.link_share) else Exact


def second_opinion(evaluator: Evaluator) -> Evaluator | None:
    """For a fit that the user chose over whole distributions: what those give, if they can."""
    flows = evaluator.flows
    if not isinstance(evaluator, Metric | VariMetric) or flows.deepest.max() > MAX_WHOLE_PIPELINE:
        return None
    return (CompoundDemand if flows.lumpy else Convolution)(flows, evaluator.followed)

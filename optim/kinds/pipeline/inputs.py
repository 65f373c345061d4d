"""The keys and columns of one store, and the demand and resupply that they give."""

from dataclasses import dataclass

import numpy as np
from pydantic import PositiveInt

from optim.arrays import Floats
from optim.errors import Diagnostics
from optim.kinds.columns import warn_of_no
from optim.probability.counts import MAX_MEAN
from optim.schema import BOUNDS, PART, PRICE, Column, Layout, Settings, Sheet

MAX_RATIO = 1e5
_COLUMNS = (
    Column("demand_rate", dimension="rate"),
    Column("lead_time", dimension="time"),
    Column("pipeline", most=MAX_MEAN),
    Column("variance_to_mean", most=MAX_RATIO),
    Column("per_system", "count", positive=True),
    Column("usage"),
    Column("mtbf", positive=True, dimension="time"),
    Column("failure_rate", dimension="rate"),
)
PARTS = Layout((PART, PRICE, *BOUNDS, *_COLUMNS), key=("part",))


class PipelineSettings(Settings):
    systems: PositiveInt | None = None
    usage: float = 1.0


@dataclass(frozen=True)
class PipelineInputs:
    """Per part. `demand_rate` and `lead_time` are NaN where only `pipeline` was given."""

    pipeline: Floats
    demand_rate: Floats
    lead_time: Floats
    variance_to_mean: Floats
    per_system: Floats
    systems: int | None


def read_inputs(
    settings: PipelineSettings, parts: Sheet, diagnostics: Diagnostics
) -> PipelineInputs:
    """Each part's demand and pipeline, from whichever columns give them."""
    if settings.usage < 0:
        diagnostics.fault(f"'usage' is {settings.usage:g}; give 0 or more")
    per_system = parts.number("per_system", 1)
    failures = parts.rate(diagnostics, "failure_rate", "mtbf")
    given, lead_time = parts.number("pipeline"), parts.number("lead_time")
    with np.errstate(over="ignore", invalid="ignore"):
        failures = failures * per_system * parts.number("usage", settings.usage)
        demand = parts.number("demand_rate", failures * (settings.systems or np.nan))
        derived = demand * lead_time
    pipeline = np.where(np.isnan(given), derived, given)

    needs_fleet = np.isnan(pipeline) & np.isnan(demand) & ~np.isnan(failures)
    if needs_fleet.any():
        message = "demand from mtbf or failure_rate needs systems; add it to the model file"
        diagnostics.fault(message, parts.source)
    neither = np.isnan(given) & np.isnan(demand) & ~needs_fleet
    remedy = "give demand_rate (or mtbf) and lead_time, or pipeline"
    parts.require(diagnostics, neither, ("demand_rate", "mtbf", "failure_rate", "pipeline"), remedy)
    no_time = np.isnan(given) & np.isnan(lead_time) & (~np.isnan(demand) | needs_fleet)
    parts.require(diagnostics, no_time, ("lead_time", "pipeline"), "give lead_time, or pipeline")
    clash = ~np.isnan(given + derived) & ~np.isclose(given, derived, rtol=1e-3, atol=0)
    message = "{value} is not demand rate x lead_time; correct it, or leave it out"
    parts.refuse(diagnostics, clash, "pipeline", message)
    message = "is 0 though the pipeline is not; give the demand rate, or leave it blank"
    parts.refuse(diagnostics, (demand == 0) & (given > 0) & ~clash, "demand_rate", message)
    message = f"{{value}} makes a pipeline above the limit of {MAX_MEAN:,.0f}; check the units"
    parts.refuse(diagnostics, np.isnan(given) & (derived > MAX_MEAN), "lead_time", message)

    warn_of_no("lead time", lead_time == 0, parts, diagnostics)
    warn_of_no("demand", demand == 0, parts, diagnostics)
    # A pipeline and its lead time give the demand rate.
    timed = np.isnan(demand) & (lead_time > 0)
    demand = np.where(timed, pipeline / np.where(timed, lead_time, 1), demand)
    ratio = parts.number("variance_to_mean", 1)
    return PipelineInputs(pipeline, demand, lead_time, ratio, per_system, settings.systems)

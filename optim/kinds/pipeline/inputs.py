"""The keys and columns of one store, and the demand and resupply that they give."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from pydantic import PositiveInt

from optim.core.arrays import Floats
from optim.core.schema import BOUNDS, PART, PRICE, USAGE, Column, Layout, Sheet
from optim.errors import Diagnostics
from optim.probability.counts import MAX_MEAN
from optim.stocking.columns import (
    DEMAND_SD,
    LOTS,
    MAX_RATIO,
    OBSERVED,
    RUNNING,
    SCRAP,
    OrderingSettings,
    check_usage,
    rate_shape,
    read_ratio,
    warn_of_no,
)

if TYPE_CHECKING:
    from optim.demand.predictive import Predictive
    from optim.kinds.pipeline.ordering.inputs import Ordering

_COLUMNS = (
    Column("demand_rate", dimension="rate"),
    Column("lead_time", dimension="time"),
    Column("pipeline", most=MAX_MEAN),
    Column("variance_to_mean", most=MAX_RATIO),
    Column("per_system", "count", positive=True),
    USAGE,
    Column("mtbf", positive=True, dimension="time"),
    Column("failure_rate", dimension="rate"),
    *OBSERVED,
    DEMAND_SD,
    Column("systems", "count", added=True),
    *SCRAP,
)
# The curve behind each measure of service, where it is not the backorders.
CURVES = {"fill_rate": "unfilled", "protection_level": "exceeds"}
_REVIEW = Column("review_period", dimension="time")
PARTS = Layout(
    (PART, PRICE, *BOUNDS, *_COLUMNS), ("part",), logged=True, bare=True, dormant=(*LOTS, _REVIEW)
)
ORDERED = replace(PARTS, columns=(*PARTS.columns, *PARTS.dormant, *RUNNING), dormant=())


class PipelineSettings(OrderingSettings):
    systems: PositiveInt | None = None
    usage: float | None = None


@dataclass(frozen=True)
class PipelineInputs:
    """Per part. `demand_rate` and `lead_time` are NaN where only `pipeline` was given.

    `shape` is that of the gamma distribution of a rate that is estimated from failures. With a
    `predictive` distribution, demand comes by periods, `frequency` of them to a unit of time.
    """

    pipeline: Floats
    demand_rate: Floats
    lead_time: Floats
    variance_to_mean: Floats
    per_system: Floats
    systems: Floats | None
    shape: Floats
    predictive: "Predictive | None" = None
    frequency: float = 1
    ordering: "Ordering | None" = None


def read_inputs(settings: PipelineSettings, parts: Sheet, out: Diagnostics) -> PipelineInputs:
    """Each part's demand and pipeline, from whichever columns give them."""
    per_system = parts.number("per_system", 1)
    systems = _systems(settings, parts, out)
    failures = parts.rate(out, "failure_rate", "mtbf")
    shape = rate_shape(parts)
    by_failures = ~np.isnan(failures) & np.isnan(parts.number("demand_rate"))
    usage = _usage(settings, parts, bool(by_failures.any()), out)
    given = parts.number("pipeline")
    lead_time = _resupply_time(parts, out)
    alone = np.isnan(systems) & np.isfinite(shape)
    warn_of_no("systems", alone, parts, out, "exposure is taken as one system's time")
    with np.errstate(over="ignore", invalid="ignore"):
        failures = failures * per_system * usage
        demand = parts.number("demand_rate", failures * np.where(alone, 1, systems))
        derived = demand * lead_time
    pipeline = np.where(np.isnan(given), derived, given)

    needs_fleet = np.isnan(pipeline) & np.isnan(demand) & ~np.isnan(failures)
    if "systems" in parts:
        parts.require(out, needs_fleet, ("systems",), "give the number of systems with this part")
    elif needs_fleet.any():
        message = "demand from mtbf or failure_rate needs systems; add that key, or that column"
        out.fault(message, parts.source)
    neither = np.isnan(given) & np.isnan(demand) & ~needs_fleet
    remedy = "give demand_rate (or mtbf, or a history) and lead_time, or pipeline"
    parts.require(out, neither, ("demand_rate", "mtbf", "failure_rate", "pipeline"), remedy)
    no_time = np.isnan(given) & np.isnan(lead_time) & (~neither | ("pipeline" not in parts))
    remedy = 'give lead_time, or pipeline, or a default such as defaults.lead_time = "2 months"'
    parts.require(out, no_time, ("lead_time", "pipeline"), remedy)
    clash = ~np.isnan(given + derived) & ~np.isclose(given, derived, rtol=1e-3, atol=0)
    message = "{value} is not demand rate x lead_time; correct it, or leave it out"
    parts.refuse(out, clash, "pipeline", message)
    message = "is 0 though the pipeline is not; give the demand rate, or leave it blank"
    parts.refuse(out, (demand == 0) & (given > 0) & ~clash, "demand_rate", message)
    message = f"{{value}} makes a pipeline above the limit of {MAX_MEAN:,.0f}; check the units"
    parts.refuse(out, np.isnan(given) & (derived > MAX_MEAN), "lead_time", message)
    message = "{value} is far too short beside the lead time to tell a rate; check the units"
    parts.refuse(out, (pipeline <= MAX_MEAN) & (pipeline / shape > MAX_RATIO), "exposure", message)

    warn_of_no("lead time", lead_time == 0, parts, out)
    pooled = parts.estimate is not None and parts.estimate.forecast == "pooled"
    ratio = read_ratio(parts, parts.number("demand_rate") * (np.nan if pooled else 1), out)
    if parts.history is None and np.isnan(ratio).all() and (parts.number("demand_rate") > 0).any():
        out.warn(
            "a demand rate alone assumes single, steady demands, and service is far lower if they "
            "come in batches; give a history, a log as demand, demand_sd or variance_to_mean"
        )
    # A pipeline and its lead time give the demand rate.
    timed = np.isnan(demand) & (lead_time > 0)
    demand = np.where(timed, pipeline / np.where(timed, lead_time, 1), demand)
    fleet = None if np.isnan(systems).any() else systems
    ratio = np.where(np.isnan(ratio), 1, ratio)
    return PipelineInputs(pipeline, demand, lead_time, ratio, per_system, fleet, shape)


def _systems(settings: PipelineSettings, parts: Sheet, out: Diagnostics) -> Floats:
    if "systems" in parts:
        out.warn(f"{parts.source}: column '{parts.headers['systems']}' gives each part's fleet")
    return parts.number("systems", settings.systems or np.nan)


def _usage(settings: PipelineSettings, parts: Sheet, matters: bool, out: Diagnostics) -> Floats:
    if (settings.usage or 0) < 0:
        out.fault(f"'usage' is {settings.usage:g}; give 0 or more")
    usage = parts.number("usage", 1 if settings.usage is None else settings.usage)
    stated = "usage" in parts or settings.usage is not None
    if matters:
        remedy = 'if not, add usage, as in "2800 hours per year"'
        check_usage(parts, usage if stated else None, remedy, out)
    elif stated:
        out.warn("usage is not used, since no part's demand comes from mtbf or failures")
    return usage


def _or_purchase_time(parts: Sheet, out: Diagnostics) -> Floats:
    """With no share of scrap, only a part that has no other time is bought."""
    repair = parts.number("lead_time")
    purchase = parts.number("purchase_time")
    bought = np.isnan(repair) & np.isnan(parts.number("pipeline")) & ~np.isnan(purchase)
    if bought.any():
        header = parts.headers["purchase_time"]
        out.warn(f"{parts.source}: a part with no lead_time is always bought new, in '{header}'")
    elif "purchase_time" in parts:
        header = parts.headers["purchase_time"]
        why = "purchase_time needs scrap_share beside it"
        out.warn(f"{parts.source}: column '{header}' is not used: {why}")
    return np.where(bought, purchase, repair)


def _resupply_time(parts: Sheet, out: Diagnostics) -> Floats:
    """The mean over the units that are repaired, and those that are scrapped and bought."""
    repair = parts.number("lead_time")
    purchase = parts.number("purchase_time")
    if "scrap_share" not in parts:
        return _or_purchase_time(parts, out)
    scrap = parts.number("scrap_share", np.isnan(repair).astype(float))
    lacking = (scrap > 0) & np.isnan(purchase) & ~np.isnan(repair)
    parts.require(out, lacking, ("purchase_time",), "give the time to replace a scrapped unit")
    names = [
        parts.headers.get(name, name) for name in ("scrap_share", "purchase_time", "lead_time")
    ]
    out.warn(
        f"{parts.source}: the share '{names[0]}' of units is bought new in '{names[1]}', "
        f"and the rest come back in '{names[2]}'"
    )
    # A part with one time only has that time, whichever it is.
    mixed = (1 - scrap) * repair + scrap * purchase
    return np.where(np.isnan(repair), purchase, np.where(np.isnan(purchase), repair, mixed))

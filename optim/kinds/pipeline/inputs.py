"""The keys and columns of one store, and the demand and resupply that they give."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import PositiveInt

from optim.core.arrays import Bools, Floats
from optim.core.schema import BOUNDS, PART, PRICE, USAGE, Column, Layout, Sheet
from optim.core.slots import Slots
from optim.errors import Diagnostics
from optim.probability.counts import MAX_MEAN
from optim.stocking.columns import (
    DEMAND_SD,
    MAX_RATIO,
    OBSERVED,
    SCRAP,
    check_usage,
    rate_shape,
    read_ratio,
    warn_of_no,
)
from optim.stocking.demand import Demand, read_demand
from optim.stocking.points import Conventions, PartRows
from optim.stocking.policy import Policy, PolicySettings
from optim.stocking.resupply import Resupply, read_resupply

CONVENTIONS = Conventions(fits_binomial=True, needs_holding_cost=True)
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
PARTS = Layout(
    (PART, PRICE, *BOUNDS, *_COLUMNS), ("part",), logged=True, bare=True, rows_are="points"
)
# A given pipeline may differ from rate x time by this share, since all three are rounded.
AGREEMENT = 1e-3


class PipelineSettings(PolicySettings):
    systems: PositiveInt | None = None
    usage: float | None = None


@dataclass(frozen=True)
class PipelineInputs:
    """Per part. The demand's rate and the resupply's time are NaN where only `pipeline` was given.

    With no `policy`, orders are one for one.
    """

    demand: Demand
    resupply: Resupply
    per_system: Floats
    systems: Floats | None
    policy: Policy | None = None


def read_inputs(settings: PipelineSettings, slots: Slots, out: Diagnostics) -> PipelineInputs:
    """Every fault so far is raised."""
    points = PartRows(slots.parts, CONVENTIONS, out)
    inputs = _at_rates(settings, points)
    if points.pooled:
        return _with_forecast(inputs, points, slots.price)
    out.raise_faults()
    warn_of_no("demand", inputs.demand.rate == 0, slots.parts, out)
    return inputs


def _with_forecast(inputs: PipelineInputs, points: PartRows, price: Floats) -> PipelineInputs:
    from optim.stocking import forecast  # it needs SciPy, which is slow to import

    parts = points.parts
    history = parts.history
    out = points.diagnostics
    assert history is not None and parts.estimate is not None
    time = inputs.resupply.time
    lead_time = history.periods(time)
    untimed = np.isnan(time) & ~np.isnan(inputs.resupply.pipeline)
    points.require(untimed, ("lead_time",), "a pooled forecast needs lead_time")
    forecast.check_periods(points, lead_time, "lead_time")
    forecast.check_history(parts, history.demand, np.arange(len(parts)), lead_time, out)
    if not (fitted := parts.estimate.fitted):  # offers with other lead times share the first fit
        fitted.append(forecast.forecast_demand(history, history.demand, price, lead_time, out))
    demand = fitted[0]
    return replace(inputs, demand=demand, resupply=Resupply(time, demand.rate * time))


def _at_rates(settings: PipelineSettings, points: PartRows) -> PipelineInputs:
    """Each part's demand and pipeline, from whichever columns give them."""
    parts = points.parts
    out = points.diagnostics
    per_system = parts.number("per_system", 1)
    systems = _systems(settings, parts, out)
    shape = rate_shape(parts)
    failures = parts.rate(out, "failure_rate", "mtbf")
    by_failures = ~np.isnan(failures) & np.isnan(parts.number("demand_rate"))
    usage = _usage(settings, parts, bool(by_failures.any()), out)
    lead_time = _resupply_time(points)
    alone = np.isnan(systems) & np.isfinite(shape)
    warn_of_no("systems", alone, parts, out, "exposure is taken as one system's time")
    with np.errstate(over="ignore", invalid="ignore"):
        of_fleet = failures * per_system * usage * np.where(alone, 1, systems)
        rate = parts.number("demand_rate", of_fleet)
        _check_given(points, rate, lead_time, by_failures)
        given = parts.number("pipeline")
        timed = np.isnan(rate) & (lead_time > 0)  # a pipeline and its lead time give the rate
        rate = np.where(timed, given / np.where(timed, lead_time, 1), rate)
        demand = read_demand(points, rate, _ratios(points), shape)
        pipeline = np.where(np.isnan(given), demand.rate * lead_time, given)

    message = f"{{value}} makes a pipeline above the limit of {MAX_MEAN:,.0f}; check the units"
    parts.refuse(out, np.isnan(given) & (pipeline > MAX_MEAN), "lead_time", message)
    message = "{value} is far too short beside the lead time to tell a rate; check the units"
    parts.refuse(out, (pipeline <= MAX_MEAN) & (pipeline / shape > MAX_RATIO), "exposure", message)
    fleet = None if np.isnan(systems).any() else systems
    return PipelineInputs(demand, Resupply(lead_time, pipeline), per_system, fleet)


def _check_given(points: PartRows, rate: Floats, lead_time: Floats, by_failures: Bools) -> None:
    """Each part needs a rate and a lead time, or a pipeline. If it has all, they must agree."""
    parts = points.parts
    out = points.diagnostics
    given = parts.number("pipeline")
    unknown = np.isnan(given) & np.isnan(rate)
    needs_fleet = unknown & by_failures
    if "systems" in parts:
        parts.require(out, needs_fleet, ("systems",), "give the number of systems with this part")
    elif needs_fleet.any():
        message = "demand from mtbf or failure_rate needs systems; add that key, or that column"
        out.fault(message, parts.source)
    neither = unknown & ~needs_fleet
    remedy = "give demand_rate (or mtbf, or a history) and lead_time, or pipeline"
    parts.require(out, neither, ("demand_rate", "mtbf", "failure_rate", "pipeline"), remedy)
    no_time = np.isnan(given) & np.isnan(lead_time) & (~neither | ("pipeline" not in parts))
    remedy = 'give lead_time, or pipeline, or a default such as defaults.lead_time = "2 months"'
    parts.require(out, no_time, ("lead_time", "pipeline"), remedy)
    derived = rate * lead_time
    clash = ~np.isnan(given + derived) & ~np.isclose(given, derived, rtol=AGREEMENT, atol=0)
    message = "{value} is not demand rate x lead_time; correct it, or leave it out"
    parts.refuse(out, clash, "pipeline", message)
    message = "is 0 though the pipeline is not; give the demand rate, or leave it blank"
    parts.refuse(out, (rate == 0) & (given > 0) & ~clash, "demand_rate", message)
    warn_of_no("lead time", lead_time == 0, parts, out)


def _ratios(points: PartRows) -> Floats:
    """Of variance to mean; NaN where none is given."""
    parts = points.parts
    rate = parts.number("demand_rate")
    ratio = read_ratio(parts, rate * (np.nan if points.pooled else 1), points.diagnostics)
    if parts.history is None and np.isnan(ratio).all() and (rate > 0).any():
        points.diagnostics.warn(
            "a demand rate alone assumes single, steady demands, and service is far lower if they "
            "come in batches; give a history, a log as demand, demand_sd or variance_to_mean"
        )
    return ratio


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


def _resupply_time(points: PartRows) -> Floats:
    """Unless some share is scrapped, a part whose pipeline is given needs no time to buy."""
    repair = points.number("lead_time")
    buys = np.isnan(points.number("pipeline")) | ("scrap_share" in points.parts)
    ways = read_resupply(points, repair, buys)
    ways.check(points, ~np.isnan(repair))
    return ways.mean_time

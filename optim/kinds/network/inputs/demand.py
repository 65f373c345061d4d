"""The demand that arises at each site: from rates, from failures of a fleet, or from records."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optim.core.arrays import Bools, Floats
from optim.core.schema import Estimate, History
from optim.demand.estimates import sample_moments
from optim.errors import counted
from optim.kinds.network.inputs.grid import PartsBySites, first_given
from optim.kinds.network.inputs.trees import Sites
from optim.stocking.columns import check_usage, read_ratio
from optim.stocking.demand import RateDemand, read_demand


class Arising(NamedTuple):
    """Arrays are `[part, site]`. Under a pooled forecast, the rates are only the records' means.

    `history.by_site` is NaN throughout where a rate does not come from records.
    """

    demand: RateDemand
    history: History | None
    estimate: Estimate | None


def read_arising(
    grid: PartsBySites, usage: float | None, sites: Sites, top_level: Bools, per_system: Floats
) -> Arising:
    """Defaults and records of parts apply to top-level parts only."""
    fleet = sites.systems > 0
    operates = fleet if fleet.any() else ~sites.supplies
    rates = grid.layers("demand_rate")
    failures = grid.layers("failure_rate")
    running = grid.pick("usage", np.nan if usage is None else usage)
    remedy = 'if not, add usage, as in "2800 hours per year"'
    for sheet in (grid.parts, grid.flows):
        check_usage(sheet, None if np.isnan(running).all() else running, remedy, grid.diagnostics)
    with np.errstate(over="ignore", invalid="ignore"):
        running = sites.systems * per_system * np.where(np.isnan(running), 1, running)
        in_flows = first_given(rates[0], failures[0] * running)
        in_parts = first_given(np.where(operates, rates[1], np.nan), failures[1] * running)
    history = _records(grid, sites, top_level[:, None] & np.isnan(in_flows), operates)
    seen = np.full(grid.shape, np.nan)
    if history is not None and (log := grid.parts.history) and log.by_site is not None:
        assert history.by_site is not None
        mean, seen = sample_moments(history.by_site.reshape(seen.size, -1))
        in_parts = mean.reshape(grid.shape) * log.frequency
        seen = seen.reshape(grid.shape)
    defaults = [np.where(top_level[:, None], layer, np.nan) for layer in (in_parts, rates[2])]
    rate = grid.pick("demand_rate", 0, [in_flows, *defaults])

    if not np.any(grid.sites.faulty.get("systems", False)):
        message = "demand from mtbf or failure_rate needs systems; add that column to sites"
        by_failures = np.isnan(first_given(*rates[:2])) & (failures[1] > 0)
        if not fleet.any() and by_failures[top_level].any():
            grid.diagnostics.fault(message, grid.parts.source)
        message = "demand from mtbf or failure_rate needs systems; give this site some in sites"
        grid.refuse(np.isnan(rates[0]) & (failures[0] > 0) & ~fleet, ("mtbf",), message)
    estimate = (grid.flows if grid.flows.history else grid.parts).estimate if history else None
    ratio = np.where(rate > 0, _ratios(grid, seen), np.nan)
    known = np.full(grid.shape, np.inf)  # an estimated rate is taken at its mean
    return Arising(read_demand(grid, rate, ratio, known), history, estimate)


def _records(grid: PartsBySites, sites: Sites, open_: Bools, operates: Bools) -> History | None:
    """The one history, by site. That of the parts serves the slots that are `open_`."""
    out = grid.diagnostics
    history = grid.flows.history or grid.parts.history
    if history is None:
        return None
    if grid.flows.history and grid.parts.history:
        out.fault("has a history, and so have the parts; keep one of them", grid.flows.source)
    if grid.flows.history:
        by_site = np.vstack((history.demand, np.full(len(history), np.nan)))[grid.flow_row]
    elif history.by_site is None:
        by_site = np.where((open_ & operates)[..., None], history.demand[:, None], np.nan)
    else:
        issued = history.by_site.any(axis=2)
        if inner := grid.names(issued & ~open_):
            out.warn(
                f"the log's rows for {counted(inner, 'place', 'places')} are left out: a "
                "sub-part's demand comes from repairs, and a demand_rate in flows comes first"
            )
        supplies = sites.supplies & ~operates
        if upstream := grid.sites.text("site")[(issued & open_).any(axis=0) & supplies].tolist():
            out.warn(
                f"the log's rows at {counted(upstream, 'supplier', 'suppliers')} count as demand "
                "that arises there; if they are shipments to other sites, leave them out with keep"
            )
        served = open_ & (operates | (issued & open_).any(axis=0))
        by_site = np.where(served[..., None], history.by_site, np.nan)
        if history.ledger is not None:
            reason = "a sub-part, or a demand_rate in flows"
            history = replace(history, ledger=history.ledger.without(~open_, reason))
    return replace(history, demand=np.nansum(by_site, axis=1), by_site=by_site)


def _ratios(grid: PartsBySites, seen: Floats) -> Floats:
    """NaN where none is given. `seen` has those of a log."""
    out = grid.diagnostics
    given = []
    for sheet in (grid.flows, grid.parts):
        given.append(read_ratio(sheet, sheet.number("demand_rate") * (not grid.pooled), out))
        header = sheet.headers.get("variance_to_mean")
        if not grid.pooled and header in sheet.extra and "variance_to_mean" in sheet:
            out.warn(f"{sheet.source}: '{header}' makes demand lumpy")
    return first_given(grid.from_flows(given[0], np.nan), given[1][:, None], seen)

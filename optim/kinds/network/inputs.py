"""The network's keys and tables, checked and followed through the sites."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat

from optim.core.arrays import Bools
from optim.core.schema import BOUNDS, PART, PRICE, SITE, USAGE, Column, Layout, Sheet
from optim.core.slots import NO_CAP, Slots, read_prices
from optim.costs.costs import UnitPrice
from optim.costs.transfers import Transfers
from optim.errors import Diagnostics, counted
from optim.kinds.network.demand import read_demand
from optim.kinds.network.flows import Flows, NetworkInputs, route
from optim.kinds.network.grid import PartsBySites
from optim.kinds.network.resupply import Resupply, read_lots
from optim.kinds.network.trees import read_sites, read_structure
from optim.stocking.columns import (
    DEMAND_SD,
    LOTS,
    MAX_RATIO,
    OBSERVED,
    SCRAP,
    OrderingSettings,
    warn_of_no,
)

MAX_SLOTS = 500_000
MAX_SITE_LEVELS = 200
MAX_PIPELINE = 1e5
MAX_WHOLE_PIPELINE = 1e4

_ANYWHERE = (
    Column("demand_rate", dimension="rate"),
    USAGE,
    Column("repair_share", most=1),
    Column("repair_time", dimension="time"),
    Column("repair_rate", positive=True, dimension="rate"),
    Column("ship_time", dimension="time"),
    *BOUNDS,
)
_OF_A_PART = (
    Column("mtbf", positive=True, dimension="time"),
    Column("failure_rate", dimension="rate"),
    Column("per_system", "count", positive=True),
    Column("variance_to_mean", most=MAX_RATIO, added=True),
    DEMAND_SD,
    *(replace(column, needs=()) for column in SCRAP),  # they may be in different tables
)
TABLES = {
    "parts": Layout(
        (PART, PRICE, *_ANYWHERE, *_OF_A_PART, *OBSERVED, Column("lead_time", dimension="time")),
        key=("part",),
        logged=True,
        dormant=LOTS,
    ),
    "sites": Layout(
        (SITE, Column("supplier", "text"), Column("systems", "count"), *_ANYWHERE),
        key=("site",),
    ),
    "flows": Layout(
        (PART, SITE, *_ANYWHERE, *_OF_A_PART), ("part", "site"), required=False, dormant=LOTS
    ),
    "structure": Layout(
        (
            Column("parent", "text", required=True),
            PART,
            Column("fault_share", required=True, most=1),
        ),
        key=("parent", "part"),
        required=False,
    ),
}
TABLES_WITH_LOTS = {
    name: replace(layout, columns=(*layout.columns, *layout.dormant), dormant=())
    for name, layout in TABLES.items()
}


class NetworkSettings(OrderingSettings):
    evaluator: Literal["auto", "exact", "vari-metric", "metric"] = "auto"
    usage: NonNegativeFloat | None = None
    transfer_cost: NonNegativeFloat | None = None


# Adds to the inputs, or records faults. Also gives the sites that may be asked for any part.
Extension = Callable[[PartsBySites, NetworkInputs], tuple[NetworkInputs, Bools]]


def read(
    settings: NetworkSettings,
    sheets: Mapping[str, Sheet],
    diagnostics: Diagnostics,
    extend: Extension | None = None,
) -> tuple[Flows, Slots]:
    """Fill in the defaults and follow the demand through the network. Raises all faults found."""
    count = len(sheets["parts"]) * len(sheets["sites"])
    if count > MAX_SLOTS:
        message = f"parts x sites is {count:,} and the limit is {MAX_SLOTS:,}; split the model"
        diagnostics.fault(message, sheets["parts"].source)
        diagnostics.raise_faults()
    sites = read_sites(sheets["sites"], diagnostics)
    structure = read_structure(sheets.get("structure"), sheets["parts"], diagnostics)
    grid = PartsBySites(sheets, diagnostics)
    slots = _slots(grid)
    if sites is None or structure is None or not grid.sound:
        diagnostics.raise_faults()
    assert sites is not None and structure is not None
    if sites.level.max() >= MAX_SITE_LEVELS:
        message = f"the sites have more than {MAX_SITE_LEVELS} levels; check the suppliers"
        diagnostics.fault(message, grid.sites.source, column="supplier")

    top = sites.supplier < 0
    per_system = grid.pick("per_system", 1)
    demand = read_demand(grid, settings.usage, sites, structure.level == 0, per_system)
    resupply = Resupply.read(grid, top)
    times = np.nan_to_num(resupply.repair_time), np.nan_to_num(resupply.ship_time)
    lot = read_lots(grid, settings.in_lots, top)
    inputs = NetworkInputs(
        sites, structure, demand.rate, resupply.mended, *times, per_system, demand.ratio, lot
    )
    inputs, asked = extend(grid, inputs) if extend else (inputs, np.zeros(grid.shape, dtype=bool))
    if demand.pooled and demand.history is not None and demand.history.by_site is not None:
        asked = asked | ~np.isnan(demand.history.by_site).all(axis=2)
    with np.errstate(over="ignore", invalid="ignore"):
        flows = route(inputs)
        reached = route(replace(inputs, demand_rate=demand.rate + asked)) if asked.any() else flows
    resupply.check(grid, reached.rate > 0, top)
    if demand.history is not None:
        parts = replace(slots.parts, history=demand.history, estimate=demand.estimate)
        slots = replace(slots, parts=parts)
    if demand.pooled:
        from optim.kinds.network.forecast import with_forecast

        flows = with_forecast(grid, flows, slots)
    if settings.ordering == "min-max" and flows.lumpy and flows.in_lots:
        diagnostics.fault(
            "under min-max, lumpy demand makes lots of many sizes, which a network does not "
            'follow; set ordering = "fixed"'
        )
    _check_evaluator(grid, flows, settings.evaluator)
    diagnostics.raise_faults()
    _warn_of_idle(grid, flows)
    if settings.in_lots:
        slots = replace(slots, lot=flows.inputs.lot.ravel(), min_is=settings.min_is)
    if settings.transfer_cost is not None:
        slots = _movable(grid, slots, settings.transfer_cost)
    return flows, slots


def _movable(grid: PartsBySites, slots: Slots, fee: float) -> Slots:
    """Owned stock no longer holds a site's stock up, where a move is cheaper than a new unit."""
    price = slots.price.reshape(grid.shape)[:, 0]
    owned = slots.owned.reshape(grid.shape)
    moves = (price > fee) & owned.any(axis=1) & (grid.shape[1] > 1)
    if not moves.any():
        grid.diagnostics.warn("transfer_cost is not used, as no stock owned is worth moving")
    transfers = Transfers(price, np.where(moves, fee, price), owned)
    least = grid.pick("min_stock", 0).astype(np.int64)
    low = np.where(moves[:, None], least, np.maximum(least, owned)).ravel()
    return replace(slots, low=low, costs=transfers)


def _slots(grid: PartsBySites) -> Slots:
    """One slot for each part at each site, part after part."""
    diagnostics = grid.diagnostics
    parts, sites = grid.shape
    for sheet, others in ((grid.parts, sites), (grid.sites, parts)):
        message = "{value} does not say which part is held where; move owned to flows"
        sheet.refuse(diagnostics, (sheet.number("owned") > 0) & (others > 1), "owned", message)
    least, most = grid.pick("min_stock", 0), grid.pick("max_stock", NO_CAP)
    owned = grid.pick("owned", 0)
    message = "min_stock is above max_stock; lower it, or raise max_stock"
    grid.refuse(least > most, ("min_stock",), message)
    if over := grid.names(owned > most):
        who = counted(over, "row owns more than max_stock", "rows own more than max_stock")
        diagnostics.warn(f"{who}; the owned stock is kept")
    low = np.maximum(least, owned)
    low, high, free = (a.ravel().astype(np.int64) for a in (low, np.maximum(most, low), owned))
    part, site = np.divmod(np.arange(parts * sites), sites)
    taken = {*grid.parts.values, *grid.parts.extra}
    labels = {name: cells[site] for name, cells in grid.sites.extra.items() if name not in taken}
    price = read_prices(grid.parts, diagnostics)[part]
    names = grid.sites.text("site")[site]
    return Slots(grid.parts, part, UnitPrice(price, free), low, high, names, labels)


def _check_evaluator(grid: PartsBySites, flows: Flows, evaluator: str) -> None:
    most = MAX_PIPELINE
    remedy = "check the units"
    if evaluator == "exact":
        most = MAX_WHOLE_PIPELINE
        remedy = "check the units, or use the evaluator 'vari-metric'"
        if len(flows.link_share):
            grid.diagnostics.fault("the evaluator 'exact' covers no sub-parts; use 'auto'")
        if flows.lumpy:
            grid.diagnostics.fault("the evaluator 'exact' covers no lumpy demand; use 'auto'")
    elif evaluator != "auto" and flows.inputs.forecast is not None:
        remedy = 'remove the key evaluator, or set forecast = "mean"'
        grid.diagnostics.fault(f"'{evaluator}' cannot follow a pooled forecast; {remedy}")
    message = f"the pipeline is above the limit of {most:,.0f} units; {remedy}"
    grid.refuse(~(flows.deepest <= most), ("repair_time",), message)


def _warn_of_idle(grid: PartsBySites, flows: Flows) -> None:
    inputs = flows.inputs
    warn = grid.diagnostics.warn
    warn_of_no("demand", flows.rate.max(axis=1) == 0, grid.parts, grid.diagnostics)
    if direct := grid.names((inputs.demand_rate > 0) & (flows.counted == 0)):
        who = counted(
            direct, "sub-part has demand of its own", "sub-parts have demand of their own"
        )
        warn(f"{who}; it draws on their stock, but the measures count top-level parts only")
    fleet = inputs.sites.systems > 0
    unrated = grid.sites.text("site")[flows.counted.any(axis=0) & ~fleet].tolist()
    if unrated and fleet.any():
        who = counted(unrated, "site has demand but no systems", "sites have demand but no systems")
        warn(f"{who}; availability leaves that demand out")

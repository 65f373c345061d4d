"""The network's keys and tables, checked and followed through the sites."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat

from optim.arrays import Bools, Floats, Ints
from optim.errors import Diagnostics, counted
from optim.kinds.columns import (
    DEMAND_SD,
    LOTS,
    MAX_RATIO,
    OBSERVED,
    SCRAP,
    OrderingSettings,
    warn_of_no,
)
from optim.kinds.network.demand import read_demand
from optim.kinds.network.flows import Flows, NetworkInputs, route
from optim.kinds.network.grid import PartsBySites, first_given
from optim.kinds.network.trees import read_sites, read_structure
from optim.kinds.pipeline.ordering.inputs import read_quantities
from optim.schema import BOUNDS, PART, PRICE, USAGE, Column, Layout, Sheet
from optim.slots import NO_CAP, Slots, read_prices
from optim.transfers import Transfers

MAX_SLOTS = 500_000
MAX_SITE_LEVELS = 200
MAX_PIPELINE = 1e5
MAX_WHOLE_PIPELINE = 1e4

_SITE = Column("site", "text", required=True)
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
        (_SITE, Column("supplier", "text"), Column("systems", "count"), *_ANYWHERE),
        key=("site",),
    ),
    "flows": Layout(
        (PART, _SITE, *_ANYWHERE, *_OF_A_PART), ("part", "site"), required=False, dormant=LOTS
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

    top, per_system = sites.supplier < 0, grid.pick("per_system", 1)
    demand = read_demand(grid, settings.usage, sites, structure.level == 0, per_system)
    in_flows, in_parts, in_sites = grid.layers("repair_share")
    share = grid.pick("repair_share", np.nan, [in_flows, np.where(top, np.nan, in_parts), in_sites])
    share = first_given(share, top.astype(float))
    in_flows, in_parts, in_sites = grid.layers("repair_time")
    lead_time = np.where(top, grid.parts.number("lead_time")[:, None], np.nan)
    repair_time = grid.pick(
        "repair_time", np.nan, [in_flows, first_given(lead_time, in_parts), in_sites]
    )
    # What the top site scraps is shipped to it from outside.
    scrap, purchase_time = _scrap(grid, top, repair_time)
    mended = np.where(top, 1 - scrap, share)
    ship_time = np.where(top, purchase_time, grid.pick("ship_time", np.nan))
    times = np.nan_to_num(repair_time), np.nan_to_num(ship_time)
    lot = _lots(grid, settings, top)
    inputs = NetworkInputs(
        sites, structure, demand.rate, mended, *times, per_system, demand.ratio, lot
    )
    inputs, asked = extend(grid, inputs) if extend else (inputs, np.zeros(grid.shape, dtype=bool))
    pooled = demand.estimate is not None and demand.estimate.forecast == "pooled"
    if pooled and demand.history is not None and demand.history.by_site is not None:
        asked = asked | ~np.isnan(demand.history.by_site).all(axis=2)
    with np.errstate(over="ignore", invalid="ignore"):
        flows = route(inputs)
        reached = route(replace(inputs, demand_rate=demand.rate + asked)) if asked.any() else flows
    _check_times(grid, reached.rate > 0, top, (share, mended), (repair_time, ship_time))
    if demand.history is not None:
        parts = replace(slots.parts, history=demand.history, estimate=demand.estimate)
        slots = replace(slots, parts=parts)
    if pooled:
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
    return flows, slots if settings.transfer_cost is None else _movable(
        grid, slots, flows, settings
    )


def _check_times(
    grid: PartsBySites,
    busy: Bools,
    top: Bools,
    shares: tuple[Floats, Floats],
    times: tuple[Floats, Floats],
) -> None:
    """Where units arrive, each must have a way back. The shares are before and after scrap."""
    (share, mended), (repair_time, ship_time), out = shares, times, grid.diagnostics
    lost = busy & top & (share < 1)
    message = "{value} leaves demand that no site repairs, as this site has no supplier; give 1"
    by_site = lost & np.isnan(grid.layers("repair_share")[0])
    grid.sites.refuse(out, np.logical_or.reduce(by_site), "repair_share", message)
    grid.refuse(lost & ~by_site, ("repair_share",), message)
    grid.refuse(
        busy & (share * mended > 0) & np.isnan(repair_time),
        ("repair_time", "repair_rate", "lead_time", "repair_share"),
        "units arrive for repair and no repair_time is given; add one to flows, parts or sites",
    )
    shipped = busy & (mended < 1) & np.isnan(ship_time)
    message = "units are scrapped and no purchase_time is given; add the time to replace one"
    grid.refuse(shipped & top, ("purchase_time",), message)
    for sheet in (grid.flows, grid.parts):
        shipped &= not np.any(sheet.faulty.get("ship_time", False))
    remedy = "give the time from the supplier, or 0"
    grid.sites.require(out, np.logical_or.reduce(shipped & ~top), ("ship_time",), remedy)


def _scrap(grid: PartsBySites, top: Bools, repair_time: Floats) -> tuple[Floats, Floats]:
    """The share that is scrapped, and its time. A part with that time alone is always bought."""
    sheets = grid.parts, grid.flows
    given = [next((s for s in sheets if column.name in s), None) for column in SCRAP]
    names = [s.headers.get(c.name, c.name) for s, c in zip(given, SCRAP, strict=True) if s]
    if len(names) < len(SCRAP):
        for name in names:
            grid.diagnostics.warn(
                f"'{name}' is not used: scrap needs scrap_share and purchase_time"
            )
        return np.zeros(grid.shape), np.full(grid.shape, np.nan)
    grid.diagnostics.warn(
        f"of the units that reach the top site, the share '{names[0]}' is bought new in "
        f"'{names[1]}', and the rest are repaired"
    )
    if below := grid.names(~top & (grid.layers("scrap_share")[0] > 0)):
        who = counted(below, "place", "places")
        grid.diagnostics.warn(f"scrap_share is not used for {who}, as only the top site buys")
    purchase_time = grid.pick("purchase_time", np.nan)
    bought = np.isnan(repair_time) & ~np.isnan(purchase_time)
    return np.where(bought, 1, grid.pick("scrap_share", 0)), purchase_time


def _lots(grid: PartsBySites, settings: NetworkSettings, top: Bools) -> Ints:
    out, sheets = grid.diagnostics, (grid.flows, grid.parts)
    in_flows, in_parts = (read_quantities(sheet, settings.in_lots, out)[:2] for sheet in sheets)
    own = np.append(np.where(in_flows[1] & (in_flows[0] == 1), 0, in_flows[0]), 0)[grid.flow_row]
    message = "{value} is for a site with a supplier, and only the top site orders lots; remove it"
    grid.refuse(~top & (own > 1), ("order_quantity",), message)
    blank = grid.parts.text("part")[in_parts[1] & ~own.any(axis=1)].tolist()
    if blank:
        out.warn(
            f"a network does not choose order quantities, so {counted(blank, 'part', 'parts')} "
            "with no order_quantity will be ordered in the least allowed"
        )
    return np.where(top, np.where(own > 0, own, in_parts[0][:, None]), 1)


def _movable(grid: PartsBySites, slots: Slots, flows: Flows, settings: NetworkSettings) -> Slots:
    """Owned stock no longer holds a site's stock up, where a move is cheaper than a new unit."""
    assert settings.transfer_cost is not None
    price, owned = slots.price.reshape(grid.shape)[:, 0], slots.owned.reshape(grid.shape)
    moves = (price > settings.transfer_cost) & owned.any(axis=1) & flows.rate.any(axis=1)
    if not moves.any() or grid.shape[1] == 1:
        grid.diagnostics.warn("transfer_cost is not used, as no stock owned is worth moving")
        return slots
    transfers = Transfers(price, np.where(moves, settings.transfer_cost, price), owned)
    least = grid.pick("min_stock", 0).astype(np.int64)
    low = np.where(moves[:, None], least, np.maximum(least, owned)).ravel()
    return replace(slots, low=low, own_cost=transfers.cost, transfers=transfers)


def _slots(grid: PartsBySites) -> Slots:
    """One slot for each part at each site, part after part."""
    diagnostics, (parts, sites) = grid.diagnostics, grid.shape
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
    bounds: list[Ints] = [a.ravel().astype(np.int64) for a in (low, np.maximum(most, low), owned)]
    part, site = np.divmod(np.arange(parts * sites), sites)
    taken = {*grid.parts.values, *grid.parts.extra}
    labels = {name: cells[site] for name, cells in grid.sites.extra.items() if name not in taken}
    price = read_prices(grid.parts, diagnostics)[part]
    names = grid.sites.text("site")[site]
    return Slots(grid.parts, part, price, bounds[0], bounds[1], bounds[2], names, labels)


def _check_evaluator(grid: PartsBySites, flows: Flows, evaluator: str) -> None:
    most, remedy = MAX_PIPELINE, "check the units"
    if evaluator == "exact":
        most, remedy = MAX_WHOLE_PIPELINE, "check the units, or use the evaluator 'vari-metric'"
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
    inputs, warn = flows.inputs, grid.diagnostics.warn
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

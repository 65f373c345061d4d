"""The network's tables, and the value of each input for every part at every site."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat

from optim.arrays import Bools, Floats, Ints
from optim.errors import Diagnostics, counted, some
from optim.kinds.columns import OBSERVED, check_usage, warn_of_no
from optim.kinds.network.flows import Flows, NetworkInputs, route
from optim.kinds.network.trees import Sites, read_sites, read_structure
from optim.schema import BOUNDS, MAX_LISTED, PART, PRICE, USAGE, Column, Layout, Settings, Sheet
from optim.slots import NO_CAP, Slots, read_prices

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
_FAILURES = (
    Column("mtbf", positive=True, dimension="time"),
    Column("failure_rate", dimension="rate"),
    Column("per_system", "count", positive=True),
)
TABLES = {
    "parts": Layout(
        (PART, PRICE, *_ANYWHERE, *_FAILURES, *OBSERVED, Column("lead_time", dimension="time")),
        key=("part",),
    ),
    "sites": Layout(
        (_SITE, Column("supplier", "text"), Column("systems", "count"), *_ANYWHERE),
        key=("site",),
    ),
    "flows": Layout((PART, _SITE, *_ANYWHERE, *_FAILURES), key=("part", "site"), required=False),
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


class NetworkSettings(Settings):
    evaluator: Literal["auto", "exact", "vari-metric", "metric"] = "auto"
    usage: NonNegativeFloat | None = None


class _PartsBySites:
    """The tables that can give a value for a part at a site: flows, then parts, then sites."""

    def __init__(self, sheets: Mapping[str, Sheet], diagnostics: Diagnostics) -> None:
        self.diagnostics = diagnostics
        self.parts, self.sites = sheets["parts"], sheets["sites"]
        self.flows = sheets.get("flows") or Sheet("flows", np.zeros(0, dtype=np.int64), {})
        self.shape = (len(self.parts), len(self.sites))
        part = self.flows.lookup(diagnostics, "part", self.parts.text("part"), "parts")
        site = self.flows.lookup(diagnostics, "site", self.sites.text("site"), "sites")
        known = (part >= 0) & (site >= 0)
        self.sound = bool(known.all())
        self.flow_row = np.full(self.shape, -1)
        self.flow_row[part[known], site[known]] = np.flatnonzero(known)

    def layers(self, column: str) -> list[Floats]:
        """The column of flows, parts and sites, each as `[part, site]` with NaN for a blank."""
        flows, parts, sites = (self._read(s, column) for s in (self.flows, self.parts, self.sites))
        spread = (np.append(flows, np.nan)[self.flow_row], parts[:, None], sites[None])
        return [np.broadcast_to(layer, self.shape) for layer in spread]

    def _read(self, sheet: Sheet, column: str) -> Floats:
        if column == "failure_rate":
            return sheet.rate(self.diagnostics, column, "mtbf")
        if column == "repair_time":
            return sheet.rate(self.diagnostics, column, "repair_rate")
        return sheet.number(column)

    def pick(self, column: str, default: float, layers: list[Floats] | None = None) -> Floats:
        flows, parts, sites = layers or self.layers(column)
        clash = np.isnan(flows) & (np.abs(parts - sites) > 0)
        if clash.any():
            who = counted(self.names(clash), "place", "places")
            self.diagnostics.warn(
                f"parts and sites give different values of {column} for {who}; "
                "the part's is used, unless you add a row to flows"
            )
        return _first(flows, parts, sites, np.full(self.shape, default))

    def names(self, where: Bools) -> list[str]:
        part, site = np.nonzero(where)
        return (self.parts.text("part")[part] + " at " + self.sites.text("site")[site]).tolist()

    def refuse(self, where: Bools, columns: tuple[str, ...], message: str) -> None:
        """Blame the row of flows where there is one, and else the part's row."""
        for column in columns:  # a faulty cell arrives blank, and has been reported
            flows, parts, sites = (
                sheet.faulty.get(column, np.zeros(len(sheet), dtype=bool))
                for sheet in (self.flows, self.parts, self.sites)
            )
            where = where & ~(np.append(flows, False)[self.flow_row] | parts[:, None] | sites)
        listed = np.zeros(len(self.flows), dtype=bool)
        listed[self.flow_row[where & (self.flow_row >= 0)]] = True
        self.flows.refuse(self.diagnostics, listed, columns[0], message)
        where = where & (self.flow_row < 0)
        blamed = np.flatnonzero(where.any(axis=1))
        source, header = self.parts.source, self.parts.headers.get(columns[0], columns[0])
        for part in blamed[:MAX_LISTED]:
            text = f"at {some(self.sites.text('site')[where[part]].tolist())}, {message}"
            self.diagnostics.fault(text, source, int(self.parts.rows[part]), header)
        if len(blamed) > MAX_LISTED:
            more = f"{len(blamed) - MAX_LISTED:,} more rows have the same fault"
            self.diagnostics.fault(more, source, column=header)


def _first(*layers: Floats) -> Floats:
    value = layers[0]
    for layer in layers[1:]:
        value = np.where(np.isnan(value), layer, value)
    return value


def read(
    settings: NetworkSettings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
) -> tuple[Flows, Slots]:
    """Fill in the defaults and follow the demand through the network. Raises all faults found."""
    count = len(sheets["parts"]) * len(sheets["sites"])
    if count > MAX_SLOTS:
        message = f"parts x sites is {count:,} and the limit is {MAX_SLOTS:,}; split the model"
        diagnostics.fault(message, sheets["parts"].source)
        diagnostics.raise_faults()
    sites = read_sites(sheets["sites"], diagnostics)
    structure = read_structure(sheets.get("structure"), sheets["parts"], diagnostics)
    grid = _PartsBySites(sheets, diagnostics)
    slots = _slots(grid)
    if sites is None or structure is None or not grid.sound:
        diagnostics.raise_faults()
    assert sites is not None and structure is not None
    if sites.level.max() >= MAX_SITE_LEVELS:
        message = f"the sites have more than {MAX_SITE_LEVELS} levels; check the suppliers"
        diagnostics.fault(message, grid.sites.source, column="supplier")

    top = sites.supplier < 0
    per_system = grid.pick("per_system", 1)
    demand = _demand(grid, settings, sites, structure.level == 0, per_system)
    in_flows, in_parts, in_sites = grid.layers("repair_share")
    share = grid.pick("repair_share", np.nan, [in_flows, np.where(top, np.nan, in_parts), in_sites])
    share = _first(share, top.astype(float))
    in_flows, in_parts, in_sites = grid.layers("repair_time")
    lead_time = np.where(top, grid.parts.number("lead_time")[:, None], np.nan)
    repair_time = grid.pick(
        "repair_time", np.nan, [in_flows, _first(lead_time, in_parts), in_sites]
    )
    ship_time = grid.pick("ship_time", np.nan)
    times = np.nan_to_num(repair_time), np.where(top, 0, np.nan_to_num(ship_time))
    with np.errstate(over="ignore", invalid="ignore"):
        flows = route(NetworkInputs(sites, structure, demand, share, *times, per_system))

    busy = flows.rate > 0
    lost = busy & top & (share < 1)
    message = "{value} leaves demand that no site repairs, as this site has no supplier; give 1"
    by_site = lost & np.isnan(grid.layers("repair_share")[0])
    grid.sites.refuse(diagnostics, np.logical_or.reduce(by_site), "repair_share", message)
    grid.refuse(lost & ~by_site, ("repair_share",), message)
    grid.refuse(
        busy & (share > 0) & np.isnan(repair_time),
        ("repair_time", "repair_rate", "lead_time", "repair_share"),
        "units arrive for repair and no repair_time is given; add one to flows, parts or sites",
    )
    shipped = busy & ~top & (share < 1) & np.isnan(ship_time)
    for sheet in (grid.flows, grid.parts):
        shipped &= not np.any(sheet.faulty.get("ship_time", False))
    remedy = "give the time from the supplier, or 0"
    grid.sites.require(diagnostics, np.logical_or.reduce(shipped), ("ship_time",), remedy)
    _check_evaluator(grid, flows, settings.evaluator)
    diagnostics.raise_faults()
    _warn_of_idle(grid, flows)
    return flows, slots


def _demand(
    grid: _PartsBySites,
    settings: NetworkSettings,
    sites: Sites,
    top_level: Bools,
    per_system: Floats,
) -> Floats:
    """The demand that arises at each site. Defaults apply to top-level parts only."""
    fleet = sites.systems > 0
    operates = fleet if fleet.any() else ~np.isin(np.arange(len(fleet)), sites.supplier)
    rates, failures = grid.layers("demand_rate"), grid.layers("failure_rate")
    usage = grid.pick("usage", np.nan if settings.usage is None else settings.usage)
    remedy = 'if not, add usage, as in "2800 hours per year"'
    for sheet in (grid.parts, grid.flows):
        check_usage(sheet, None if np.isnan(usage).all() else usage, remedy, grid.diagnostics)
    with np.errstate(over="ignore", invalid="ignore"):
        running = sites.systems * per_system * np.where(np.isnan(usage), 1, usage)
        in_flows = _first(rates[0], failures[0] * running)
        in_parts = _first(np.where(operates, rates[1], np.nan), failures[1] * running)
    defaults = [np.where(top_level[:, None], layer, np.nan) for layer in (in_parts, rates[2])]
    demand = grid.pick("demand_rate", 0, [in_flows, *defaults])

    if not np.any(grid.sites.faulty.get("systems", False)):
        message = "demand from mtbf or failure_rate needs systems; add that column to sites"
        if not fleet.any() and (np.isnan(_first(*rates[:2])) & (failures[1] > 0))[top_level].any():
            grid.diagnostics.fault(message, grid.parts.source)
        message = "demand from mtbf or failure_rate needs systems; give this site some in sites"
        grid.refuse(np.isnan(rates[0]) & (failures[0] > 0) & ~fleet, ("mtbf",), message)
    return demand


def _slots(grid: _PartsBySites) -> Slots:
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


def _check_evaluator(grid: _PartsBySites, flows: Flows, evaluator: str) -> None:
    most, remedy = MAX_PIPELINE, "check the units"
    if evaluator == "exact":
        most, remedy = MAX_WHOLE_PIPELINE, "check the units, or use the evaluator 'vari-metric'"
        if len(flows.link_share):
            grid.diagnostics.fault("the evaluator 'exact' covers no sub-parts; use 'auto'")
    message = f"the pipeline is above the limit of {most:,.0f} units; {remedy}"
    grid.refuse(~(flows.unstocked <= most), ("repair_time",), message)


def _warn_of_idle(grid: _PartsBySites, flows: Flows) -> None:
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

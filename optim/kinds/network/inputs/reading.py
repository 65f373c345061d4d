"""The network's tables, checked and followed through the sites."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from optim.core.arrays import Bools
from optim.core.schema import Sheet
from optim.core.slots import NO_CAP, Slots, read_prices
from optim.costs.costs import UnitPrice
from optim.costs.transfers import Transfers
from optim.errors import Diagnostics, counted
from optim.kinds.network.inputs.demand import Arising, read_arising
from optim.kinds.network.inputs.flows import Flows, NetworkInputs, route
from optim.kinds.network.inputs.grid import PartsBySites
from optim.kinds.network.inputs.layout import NetworkSettings
from optim.kinds.network.inputs.resupply import Routes, top_site_lots
from optim.kinds.network.inputs.shipments import read_shipments
from optim.kinds.network.inputs.trees import read_sites, read_structure
from optim.stocking.columns import warn_of_no
from optim.stocking.policy import Lots, Policy, read_policy
from optim.stocking.running_costs import NO_HOLDING

MAX_SLOTS = 500_000
MAX_SITE_LEVELS = 200
MAX_PIPELINE = 1e5


def read(
    settings: NetworkSettings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
) -> tuple[Flows, Slots, PartsBySites]:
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
    arising = read_arising(grid, settings.usage, sites, structure.level == 0, per_system)
    routes = Routes.read(grid, top)
    inputs = NetworkInputs(
        sites,
        structure,
        arising.demand.rate,
        routes.mended,
        np.nan_to_num(routes.repair_time),
        np.nan_to_num(routes.ship_time),
        per_system,
        arising.demand.ratio,
        top_site_lots(grid, settings.in_lots, top),
    )
    if settings.shortage == "emergency" or "lending" in sheets:
        inputs = _with_emergency_supply(inputs, settings, sheets.get("lending"), grid)
    with np.errstate(over="ignore", invalid="ignore"):
        flows = route(inputs)
        routes.check(grid, _busy(flows, arising, grid), top)
    if arising.history is not None:
        parts = replace(slots.parts, history=arising.history, estimate=arising.estimate)
        slots = replace(slots, parts=parts)
    if grid.pooled and arising.history is not None:
        from optim.kinds.network.inputs.forecast import with_forecast

        flows = with_forecast(grid, flows, slots)
    if settings.ordering == "min-max" and flows.lumpy and flows.in_lots:
        diagnostics.fault(
            "under min-max, lumpy demand makes lots of many sizes, which a network does not "
            'follow; set ordering = "fixed"'
        )
    message = f"the pipeline is above the limit of {MAX_PIPELINE:,.0f} units; check the units"
    grid.refuse(~(flows.deepest <= MAX_PIPELINE), ("repair_time",), message)
    diagnostics.raise_faults()
    _warn_of_idle(grid, flows)
    if settings.in_lots:
        slots = replace(slots, lot=flows.inputs.lot.ravel(), min_is=settings.min_is)
    if settings.transfer_cost is not None:
        slots = _movable(grid, slots, settings.transfer_cost)
    return flows, slots, grid


def with_running_costs(
    flows: Flows, settings: NetworkSettings, grid: PartsBySites, diagnostics: Diagnostics
) -> Flows:
    """Where demand waits: the same flows, with what each site spends."""
    from optim.kinds.network.inputs.orders import order_rates

    policy = _policy(flows.inputs, settings, grid.with_aside(diagnostics))
    inputs = replace(flows.inputs, policy=policy)
    return replace(flows, inputs=inputs, orders=order_rates(inputs))


def _policy(inputs: NetworkInputs, settings: NetworkSettings, grid: PartsBySites) -> Policy:
    price = np.broadcast_to(grid.parts.number("price")[:, None], grid.shape)
    return read_policy(grid, settings, inputs.at_rates, Lots.given(inputs.lot), price)


def _with_emergency_supply(
    inputs: NetworkInputs, settings: NetworkSettings, lending: Sheet | None, grid: PartsBySites
) -> NetworkInputs:
    shipments = read_shipments(settings, lending, grid, inputs.sites, inputs.structure)
    policy = _policy(inputs, settings.model_copy(update={"shortage": "emergency"}), grid)
    if shipments.cost.any():
        if not policy.costs.given:
            grid.diagnostics.warn(NO_HOLDING)
        if not policy.costs.emergency.any():
            grid.diagnostics.warn(
                "running_cost counts lending, and emergency supply is free; add emergency_cost"
            )
        policy = replace(policy, costs=replace(policy.costs, given=True))
    return replace(inputs, shipments=shipments, policy=policy)


def _busy(flows: Flows, arising: Arising, grid: PartsBySites) -> Bools:
    """Where units can arrive: also at a neighbour that is asked, or by a forecast of no demand."""
    inputs = flows.inputs
    asked = np.zeros(grid.shape, dtype=bool)
    if inputs.shipments is not None:
        asked |= inputs.shipments.asked(inputs.demand_rate)
    if grid.pooled and arising.history is not None and arising.history.by_site is not None:
        asked |= ~np.isnan(arising.history.by_site).all(axis=2)
    if asked.any():
        flows = route(replace(inputs, demand_rate=inputs.demand_rate + asked))
    return flows.rate > 0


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

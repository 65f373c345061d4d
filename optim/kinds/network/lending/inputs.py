"""Who lends to whom, and what holding and each kind of shipment cost."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.schema import SITE, Column, Layout, Sheet
from optim.errors import counted
from optim.kinds.network.flows import NetworkInputs
from optim.kinds.network.grid import PartsBySites, first_given
from optim.kinds.network.inputs import TABLES_WITH_LOTS, NetworkSettings
from optim.stocking.columns import RUNNING

MAX_LENDING_SITES = 200
MAX_NEIGHBOURS = 40
MAX_ECHELONS = 4
TABLES = {
    name: replace(layout, columns=(*layout.columns, *RUNNING)) if name != "structure" else layout
    for name, layout in TABLES_WITH_LOTS.items()
} | {
    "lending": Layout(
        (
            SITE,
            Column("neighbour", "text", required=True, aliases="neighbor, lender"),
            Column("time", dimension="time", aliases="lending time, transfer time, ship time"),
            Column("cost", money=True, aliases="lending cost, transfer cost, shipping cost"),
        ),
        key=("site", "neighbour"),
        required=False,
    )
}


@dataclass(frozen=True)
class Shipments:
    """A site asks each `neighbour[site, place]` in turn, up to the first that is -1.

    `time` and `cost` are of a unit lent. The other arrays are `[part, site]`.
    """

    neighbour: Ints
    time: Floats
    cost: Floats
    price: Floats
    order_cost: Floats
    holding_cost: Floats
    shortage_cost: Floats
    emergency_time: Floats
    emergency_cost: Floats

    @property
    def priced(self) -> bool:
        costs = self.cost, self.order_cost, self.holding_cost, self.shortage_cost
        return any(each.any() for each in (*costs, self.emergency_cost))

    def apart(self, supplier: Ints) -> bool:
        """Whether any site asks a neighbour that has another supplier."""
        asked = (self.neighbour >= 0) & (self.neighbour != supplier[:, None])
        return bool((asked & (supplier[self.neighbour] != supplier[:, None])).any())

    def asked(self, demand: Floats) -> Bools:
        """The slots that a neighbour with some demand may ask."""
        sites = len(self.neighbour)
        return demand @ np.eye(sites + 1, sites)[self.neighbour].sum(axis=1) > 0

    def running_cost(
        self, part: Ints, held: Floats, orders: Floats, waiting: Floats, emergencies: Floats
    ) -> Floats:
        """`[row, site]`, without the cost of lending."""
        regular = self.holding_cost[part] * held + self.order_cost[part] * orders
        short = self.shortage_cost[part] * waiting + self.emergency_cost[part] * emergencies
        return regular + short


def with_shipments(
    settings: NetworkSettings,
    sheets: Mapping[str, Sheet],
    grid: PartsBySites,
    inputs: NetworkInputs,
) -> tuple[NetworkInputs, Bools]:
    """The inputs, and the slots that a neighbour may ask."""
    out = grid.diagnostics
    _check(settings, grid, inputs)
    neighbour, time, cost = _lists(sheets.get("lending"), grid, inputs)
    price = np.broadcast_to(grid.parts.number("price")[:, None], grid.shape)
    holding = first_given(grid.pick("holding_cost", np.nan), (settings.holding_rate or 0) * price)
    order, shortage, special = (
        grid.pick(f"{n}_cost", 0) for n in ("order", "shortage", "emergency")
    )
    wait = grid.pick("emergency_time", np.nan)
    if blank := grid.names(np.isnan(wait) & (inputs.demand_rate > 0)):
        who = counted(blank, "place", "places")
        out.warn(f"with no emergency_time, an emergency supply for {who} comes at once")
    wait = np.nan_to_num(wait)
    shipments = Shipments(neighbour, time, cost, price, order, holding, shortage, wait, special)
    if shipments.apart(inputs.sites.supplier):
        out.warn(
            "some neighbours have different suppliers, so the fill rate can be overstated by up to "
            "0.1 where the top site is far short of stock; check the plan with simulate"
        )
    if shipments.priced and not holding.any():
        out.warn("running_cost counts no holding; add holding_rate or holding_cost")
    if cost.any() and not special.any():
        out.warn("running_cost counts lending, and emergency supply is free; add emergency_cost")
    return replace(inputs, shipments=shipments), shipments.asked(inputs.demand_rate)


def _check(settings: NetworkSettings, grid: PartsBySites, inputs: NetworkInputs) -> None:
    """Elsewhere no formula is known, and an approximation would promise unmeasured service."""
    out = grid.diagnostics
    if settings.shortage == "wait":
        out.fault(
            "lending is calculated only where demand that no neighbour meets is bought in; "
            'set shortage = "emergency", or remove lending'
        )
    elif settings.shortage is None:
        out.warn('with lending, unmet demand is bought in; add shortage = "emergency" to say so')
    why = "emergency supply and lending are calculated as loss systems, which hold only for"
    remedy = 'or set shortage = "wait" and remove lending'
    if len(inputs.structure.parent):
        out.fault(f"{why} repairs that wait for no sub-part; remove structure, {remedy}")
    if lots := grid.names(inputs.lot > 1):
        who = counted(lots, "place", "places")
        out.fault(f"{why} one-for-one orders, unlike those of {who}; remove ordering, {remedy}")
    pooled = any(s.estimate and s.estimate.forecast == "pooled" for s in (grid.parts, grid.flows))
    if pooled or (inputs.variance_to_mean > 1).any():
        out.fault(
            f"{why} single demands at a known rate; set variance_to_mean to 1, with "
            f'forecast = "mean" for records, {remedy}'
        )
    if settings.evaluator != "auto":
        out.fault(f"the evaluator '{settings.evaluator}' covers no emergency supply; use 'auto'")
    if grid.shape[1] > MAX_LENDING_SITES or inputs.sites.level.max() >= MAX_ECHELONS:
        most = f"{MAX_LENDING_SITES} sites in {MAX_ECHELONS} echelons"
        out.fault(f"emergency supply takes at most {most}; split the model", grid.sites.source)


def _lists(
    sheet: Sheet | None, grid: PartsBySites, inputs: NetworkInputs
) -> tuple[Ints, Floats, Floats]:
    out = grid.diagnostics
    names = grid.sites.text("site")
    supplier = inputs.sites.supplier
    sheet = sheet or Sheet("lending", np.zeros(0, dtype=np.int64), {})
    site, other = (sheet.lookup(out, name, names, "sites") for name in ("site", "neighbour"))
    known = (site >= 0) & (other >= 0)
    supplies = inputs.sites.supplies
    message = "'{value}' is the site itself; name another, or remove the row"
    sheet.refuse(out, known & (site == other), "neighbour", message)
    message = (
        "'{value}' supplies other sites, whose orders wait, so it cannot borrow; remove the row"
    )
    sheet.refuse(out, known & supplies[site], "site", message)
    message = "'{value}' supplies other sites, and can lend only to those; remove the row"
    sheet.refuse(out, known & supplies[other] & (other != supplier[site]), "neighbour", message)
    place = np.array([np.count_nonzero(site[:at] == site[at]) for at in range(len(site))], np.int64)
    message = f"'{{value}}' has more than {MAX_NEIGHBOURS} neighbours; keep the nearest"
    sheet.refuse(out, known & (place == MAX_NEIGHBOURS), "site", message)
    for name in filter(sheet.__contains__, ("time", "cost")):
        sheet.require(out, np.isnan(sheet.number(name)), (name,), "give it, or 0")
    if len(sheet) and "time" not in sheet:
        out.warn(f"{sheet.source}: there is no time, so a unit that is lent comes at once")
    shape = len(names), min(int(place[known].max(initial=-1)) + 1, MAX_NEIGHBOURS)
    neighbour = np.full(shape, -1)
    time = np.zeros(shape)
    cost = np.zeros(shape)
    known &= place < MAX_NEIGHBOURS
    at = site[known], place[known]
    neighbour[at] = other[known]
    time[at] = sheet.number("time", 0)[known]
    cost[at] = sheet.number("cost", 0)[known]
    return neighbour, time, cost

"""Who lends to whom, in a network with emergency supply."""

from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.schema import Sheet
from optim.kinds.network.inputs.grid import PartsBySites
from optim.kinds.network.inputs.layout import NetworkSettings
from optim.kinds.network.inputs.trees import Sites, Structure

MAX_LENDING_SITES = 200
MAX_NEIGHBOURS = 40
MAX_ECHELONS = 4


@dataclass(frozen=True)
class Shipments:
    """A site asks each `neighbour[site, place]` in turn, up to the first that is -1.

    `time` and `cost` are of a unit lent.
    """

    neighbour: Ints
    time: Floats
    cost: Floats

    def without_neighbours(self) -> "Shipments":
        return Shipments(self.neighbour[:, :0], self.time[:, :0], self.cost[:, :0])

    def apart(self, supplier: Ints) -> bool:
        """Whether any site asks a neighbour that has another supplier."""
        asked = (self.neighbour >= 0) & (self.neighbour != supplier[:, None])
        return bool((asked & (supplier[self.neighbour] != supplier[:, None])).any())

    def asked(self, demand: Floats) -> Bools:
        """The slots that a neighbour with some demand may ask."""
        sites = len(self.neighbour)
        return demand @ np.eye(sites + 1, sites)[self.neighbour].sum(axis=1) > 0


def read_shipments(
    settings: NetworkSettings,
    sheet: Sheet | None,
    grid: PartsBySites,
    sites: Sites,
    structure: Structure,
) -> Shipments:
    """`sheet` is the table `lending`, if there is one."""
    out = grid.diagnostics
    if settings.shortage == "wait":
        out.fault(
            "lending is calculated only where demand that no neighbour meets is bought in; "
            'set shortage = "emergency", or remove lending'
        )
    elif settings.shortage is None:
        out.warn('with lending, unmet demand is bought in; add shortage = "emergency" to say so')
    if len(structure.parent):
        out.fault(
            "emergency supply and lending are calculated as loss systems, which hold only for "
            'repairs that wait for no sub-part; remove structure, or set shortage = "wait", with '
            "no lending"
        )
    if grid.shape[1] > MAX_LENDING_SITES or sites.level.max() >= MAX_ECHELONS:
        most = f"{MAX_LENDING_SITES} sites in {MAX_ECHELONS} echelons"
        out.fault(f"emergency supply takes at most {most}; split the model", grid.sites.source)
    shipments = _lists(sheet, grid, sites)
    if shipments.apart(sites.supplier):
        out.warn(
            "some neighbours have different suppliers, so the fill rate can be overstated by up to "
            "0.1 where the top site is far short of stock; check the plan with simulate"
        )
    return shipments


def _lists(sheet: Sheet | None, grid: PartsBySites, sites: Sites) -> Shipments:
    out = grid.diagnostics
    names = grid.sites.text("site")
    supplier = sites.supplier
    sheet = sheet or Sheet("lending", np.zeros(0, dtype=np.int64), {})
    site, other = (sheet.lookup(out, name, names, "sites") for name in ("site", "neighbour"))
    known = (site >= 0) & (other >= 0)
    supplies = sites.supplies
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
    return Shipments(neighbour, time, cost)

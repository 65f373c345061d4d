"""How each site makes good what it issues: repair, orders from its supplier, scrap and lots."""

from typing import NamedTuple

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.errors import counted
from optim.kinds.network.inputs.grid import PartsBySites, first_given
from optim.stocking.policy import read_lots
from optim.stocking.resupply import WaysBack, read_resupply


class Routes(NamedTuple):
    """As `[part, site]`, with NaN for a time not given. `mended` is `share` less any scrap."""

    share: Floats
    mended: Floats
    repair_time: Floats
    ship_time: Floats
    ways: WaysBack

    @classmethod
    def read(cls, grid: PartsBySites, top: Bools) -> "Routes":
        in_flows, in_parts, in_sites = grid.layers("repair_share")
        share = grid.pick(
            "repair_share", np.nan, [in_flows, np.where(top, np.nan, in_parts), in_sites]
        )
        share = first_given(share, top.astype(float))
        in_flows, in_parts, in_sites = grid.layers("repair_time")
        lead_time = np.where(top, grid.parts.number("lead_time")[:, None], np.nan)
        repair_time = grid.pick(
            "repair_time", np.nan, [in_flows, first_given(lead_time, in_parts), in_sites]
        )
        # What the top site scraps is shipped to it from outside.
        ways = read_resupply(grid, repair_time, top)
        if (below := ~top & (grid.layers("scrap_share")[0] > 0)).any():
            who = grid.some(below)
            grid.diagnostics.warn(f"scrap_share is not used for {who}, as only the top site buys")
        mended = np.where(top, 1 - ways.scrap_share, share)
        ship_time = np.where(top, ways.purchase_time, grid.pick("ship_time", np.nan))
        return cls(share, mended, ways.repair_time, ship_time, ways)

    def check(self, grid: PartsBySites, busy: Bools, top: Bools) -> None:
        """Where units arrive, each must have a way back."""
        share, mended, repair_time, ship_time, ways = self
        out = grid.diagnostics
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
        ways.check(grid, busy & top)
        for sheet in (grid.flows, grid.parts):
            shipped &= not np.any(sheet.faulty.get("ship_time", False))
        remedy = "give the time from the supplier, or 0"
        grid.sites.require(out, np.logical_or.reduce(shipped & ~top), ("ship_time",), remedy)


def top_site_lots(grid: PartsBySites, in_lots: bool, top: Bools) -> Ints:
    out = grid.diagnostics
    sheets = (grid.flows, grid.parts)
    in_flows, in_parts = (read_lots(sheet, in_lots, out) for sheet in sheets)
    unstated = in_flows.chosen & (in_flows.quantity == 1)
    own = grid.from_flows(np.where(unstated, 0, in_flows.quantity), 0)
    message = "{value} is for a site with a supplier, and only the top site orders lots; remove it"
    grid.refuse(~top & (own > 1), ("order_quantity",), message)
    blank = grid.parts.text("part")[in_parts.chosen & ~own.any(axis=1)].tolist()
    if blank:
        out.warn(
            f"a network does not choose order quantities, so {counted(blank, 'part', 'parts')} "
            "with no order_quantity will be ordered in the least allowed"
        )
    return np.where(top, np.where(own > 0, own, in_parts.quantity[:, None]), 1)

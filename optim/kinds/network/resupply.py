"""How each site makes good what it issues: repair, orders from its supplier, scrap and lots."""

from typing import NamedTuple

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.errors import counted
from optim.kinds.network.grid import PartsBySites, first_given
from optim.kinds.pipeline.ordering.inputs import read_quantities
from optim.stocking.columns import SCRAP


class Resupply(NamedTuple):
    """As `[part, site]`, with NaN for a time not given. `mended` is `share` less any scrap."""

    share: Floats
    mended: Floats
    repair_time: Floats
    ship_time: Floats

    @classmethod
    def read(cls, grid: PartsBySites, top: Bools) -> "Resupply":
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
        scrap, purchase_time = _scrap(grid, top, repair_time)
        mended = np.where(top, 1 - scrap, share)
        ship_time = np.where(top, purchase_time, grid.pick("ship_time", np.nan))
        return cls(share, mended, repair_time, ship_time)

    def check(self, grid: PartsBySites, busy: Bools, top: Bools) -> None:
        """Where units arrive, each must have a way back."""
        share, mended, repair_time, ship_time = self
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
        message = "units are scrapped and no purchase_time is given; add the time to replace one"
        grid.refuse(shipped & top, ("purchase_time",), message)
        for sheet in (grid.flows, grid.parts):
            shipped &= not np.any(sheet.faulty.get("ship_time", False))
        remedy = "give the time from the supplier, or 0"
        grid.sites.require(out, np.logical_or.reduce(shipped & ~top), ("ship_time",), remedy)


def _header(grid: PartsBySites, column: str) -> str | None:
    given = (sheet for sheet in (grid.parts, grid.flows) if column in sheet)
    return next((sheet.headers.get(column, column) for sheet in given), None)


def _scrap(grid: PartsBySites, top: Bools, repair_time: Floats) -> tuple[Floats, Floats]:
    """The share that is scrapped, and its time. A part with that time alone is always bought."""
    share, time = (_header(grid, column.name) for column in SCRAP)
    purchase_time = grid.pick("purchase_time", np.nan)
    bought = np.isnan(repair_time) & ~np.isnan(purchase_time)
    if share is None and (bought & top).any():
        grid.diagnostics.warn(f"a part with no repair time is always bought new, in '{time}'")
    elif share is None or time is None:
        for name in filter(None, (share, time)):
            grid.diagnostics.warn(
                f"'{name}' is not used: scrap needs scrap_share and purchase_time"
            )
        return np.zeros(grid.shape), np.full(grid.shape, np.nan)
    else:
        grid.diagnostics.warn(
            f"of the units that reach the top site, the share '{share}' is bought new in "
            f"'{time}', and the rest are repaired"
        )
    if below := grid.names(~top & (grid.layers("scrap_share")[0] > 0)):
        who = counted(below, "place", "places")
        grid.diagnostics.warn(f"scrap_share is not used for {who}, as only the top site buys")
    return np.where(bought, 1, grid.pick("scrap_share", 0)), purchase_time


def read_lots(grid: PartsBySites, in_lots: bool, top: Bools) -> Ints:
    out = grid.diagnostics
    sheets = (grid.flows, grid.parts)
    in_flows, in_parts = (read_quantities(sheet, in_lots, out)[:2] for sheet in sheets)
    own = grid.from_flows(np.where(in_flows[1] & (in_flows[0] == 1), 0, in_flows[0]), 0)
    message = "{value} is for a site with a supplier, and only the top site orders lots; remove it"
    grid.refuse(~top & (own > 1), ("order_quantity",), message)
    blank = grid.parts.text("part")[in_parts[1] & ~own.any(axis=1)].tolist()
    if blank:
        out.warn(
            f"a network does not choose order quantities, so {counted(blank, 'part', 'parts')} "
            "with no order_quantity will be ordered in the least allowed"
        )
    return np.where(top, np.where(own > 0, own, in_parts[0][:, None]), 1)

"""How a stock point makes good what it issues: by repair, or for scrap by buying new."""

from typing import NamedTuple

import numpy as np

from optim.core.arrays import Bools, Floats
from optim.stocking.points import Points


class Resupply(NamedTuple):
    """The mean `time` until a unit is back, and the `pipeline`: the mean demand over that time.

    Only one of them need be known.
    """

    time: Floats
    pipeline: Floats


class WaysBack(NamedTuple):
    """The `scrap_share` of units is bought new, and the rest repaired. A time not given is NaN."""

    repair_time: Floats
    scrap_share: Floats
    purchase_time: Floats

    @property
    def mean_time(self) -> Floats:
        repair_time, share, purchase_time = self
        mixed = (1 - share) * repair_time + share * purchase_time
        mixed = np.where(share == 1, purchase_time, mixed)
        return np.where(np.isnan(purchase_time), repair_time, mixed)

    def check(self, points: Points, busy: Bools) -> None:
        """`busy` are the points at which any scrap must be replaced."""
        lacking = busy & (self.scrap_share > 0) & np.isnan(self.purchase_time)
        points.require(lacking, ("purchase_time",), "give the time to replace a scrapped unit")


def read_resupply(points: Points, repair_time: Floats, buys: Bools) -> WaysBack:
    """From what a kind has made of its own columns of repair times.

    A point that `buys`, and has a purchase time and no other, always buys new.
    """
    out = points.diagnostics
    share_header = points.header("scrap_share")
    time_header = points.header("purchase_time")
    purchase_time = points.number("purchase_time")
    bought = buys & np.isnan(repair_time) & ~np.isnan(purchase_time)
    if share_header and time_header:
        out.warn(
            f"the share '{share_header}' of units is bought new in '{time_header}', "
            "and the rest are repaired"
        )
    elif bought.any():
        out.warn(f"a part with no other resupply time is always bought new, in '{time_header}'")
    elif header := share_header or time_header:
        out.warn(f"column '{header}' is not used: scrap needs scrap_share and purchase_time")
    share = points.number("scrap_share", 0) * bool(time_header)
    return WaysBack(repair_time, np.where(bought, 1.0, share), purchase_time)

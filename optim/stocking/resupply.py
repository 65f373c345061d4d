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


class Scrap(NamedTuple):
    """The `share` of units that are bought new, in `purchase_time`, which is NaN if not given."""

    share: Floats
    purchase_time: Floats

    def mean_time(self, repair_time: Floats) -> Floats:
        """Over the units that are repaired and those that are bought."""
        mixed = (1 - self.share) * repair_time + self.share * self.purchase_time
        mixed = np.where(self.share == 1, self.purchase_time, mixed)
        return np.where(np.isnan(self.purchase_time), repair_time, mixed)

    def check(self, points: Points, busy: Bools) -> None:
        """`busy` are the points at which any scrap must be replaced."""
        lacking = busy & (self.share > 0) & np.isnan(self.purchase_time)
        points.require(lacking, ("purchase_time",), "give the time to replace a scrapped unit")


def read_scrap(points: Points, repair_time: Floats, buys: Bools) -> Scrap:
    """A point that `buys` and has a purchase time and no other always buys new."""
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
    return Scrap(np.where(bought, 1.0, share), purchase_time)

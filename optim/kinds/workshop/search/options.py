"""Enumeration of a part's pairs of site and shop stock, less the pairs that are dominated."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from optim.core.arrays import Ints
from optim.core.slots import NO_CAP
from optim.core.tables import check_size
from optim.kinds.workshop.part import PartBackorders

Pair = tuple[int, int]
# Past this depth a table of pairs grows no longer.
DEEPEST = 9
# The same for a table with one option for each total.
DEEPEST_SINGLE = 22
# Tables end where -log(backorders) reaches this. It doubles with each depth, so many times at most.
FIRST_TAIL = 10.0
MAX_DOUBLINGS = 6


class Shape(Enum):
    # A unit costs the same in both places, and moving it from the shop to the site never adds a
    # backorder at any time. So the shop need get stock only once the site is full.
    SITE_FIRST = auto()
    # Every split of each total up to some size, for when that argument does not apply.
    TRIANGLE = auto()
    RECTANGLE = auto()


@dataclass(frozen=True)
class StockPairs:
    """Stocks by rising total. Any option left out that could matter has `beyond` units or more.

    A site or shop stock of `edge` stands for any larger one, and is given the backorders of the
    largest. That is a relaxation, so bounds hold, and no option left out can be better.
    """

    site: Ints
    shop: Ints
    beyond: int | None
    edge: Pair = (NO_CAP, NO_CAP)


def list_to_edge(
    part: PartBackorders, low: Pair, high: Pair, depth: int, inside: Ints
) -> StockPairs:
    """Every pair of stocks up to an edge that lies past the pair `inside`.

    This is for a part whose units count differently at the two places. What lies past an open
    table would be taken to have no backorders and no weight at either place, and spoil the bound.
    """
    last = np.clip((part.site_end, part.shop_end), low, high)
    while True:
        options = list_options(part, low, high, depth, Shape.RECTANGLE, open_ended=False)
        end = np.array([options.site[-1], options.shop[-1]])
        site, shop = np.where(end < last, end, NO_CAP).tolist()
        if (inside < (site, shop)).all() or depth >= DEEPEST:
            return StockPairs(options.site, options.shop, None, (site, shop))
        depth += 1


def list_options(
    part: PartBackorders, low: Pair, high: Pair, depth: int, shape: Shape, open_ended: bool
) -> StockPairs:
    """The options between the bounds, which are (site, shop).

    Unless `open_ended`, a table is closed where more stock saves nothing.
    """
    # All of these count units above `low`.
    tail = FIRST_TAIL * 2.0 ** min(depth, MAX_DOUBLINGS)
    enough = np.subtract(part.enough(float(np.exp(-tail))), low)
    last = room = np.subtract(high, low)
    if not open_ended:
        last = np.clip(np.subtract((part.site_end, part.shop_end), low), 0, room)
    paired = shape is not Shape.SITE_FIRST and room.all()
    deepest = DEEPEST if paired else DEEPEST_SINGLE
    end = np.minimum(np.maximum(enough, 0) + 2 ** min(depth, deepest) - 1, last)
    total = int(end.sum() if end[0] == last[0] else end[0])

    if shape is Shape.SITE_FIRST:
        most = last.sum() if last[0] == room[0] else last[0]
        units = np.arange(min(total, most) + 1)
        site = np.minimum(units, room[0])
        shop = np.maximum(units - room[0], 0)
        beyond = total + 1 if total < most else None
    else:
        if shape is Shape.TRIANGLE:
            end = np.minimum(total, last)
            beyond = total + 1 if total < last.sum() else None
        else:
            total = int(end.sum())
            beyond = min((end[end < last] + 1).tolist(), default=None)
        check_size(float(np.prod(end + 1.0)))
        site, shop = np.indices(end + 1).reshape(2, -1)
        order = np.lexsort((shop, site + shop))[: int((site + shop <= total).sum())]
        site = site[order]
        shop = shop[order]
    return StockPairs(low[0] + site, low[1] + shop, None if beyond is None else sum(low) + beyond)

"""Which pairs of site and shop stock a part's table lists."""

from dataclasses import dataclass

import numpy as np

from optim.arrays import Ints
from optim.stochastic.workshop.part import Part

Pair = tuple[int, int]


@dataclass(frozen=True)
class Options:
    """Stocks by rising total. Any option left out that could matter has `beyond` units or more."""

    site: Ints
    shop: Ints
    beyond: int | None


def list_options(
    part: Part, low: Pair, high: Pair, depth: int, every_pair: bool, endless: bool
) -> Options:
    """The options between the bounds, which are (site, shop).

    A unit costs the same in both places, and moving it from the shop to the site never adds a
    backorder at any time. So unless `every_pair` is asked for, the shop gets stock only once the
    site is full. Unless `endless`, a table is closed where more stock saves nothing.
    """
    enough = part.enough(float(np.exp(-10.0 * 2.0 ** min(depth, 6))))
    last = high
    if not endless:
        useful = (max(part.site_end, low[0]), max(part.shop_end, low[1]))
        last = (min(high[0], useful[0]), min(high[1], useful[1]))
    more = 2 ** min(depth, 9 if every_pair and part.ship_time else 22) - 1
    end = [min(max(enough[i], low[i] + more), last[i]) for i in (0, 1)]
    site, shop = np.arange(low[0], end[0] + 1), np.arange(low[1], end[1] + 1)
    if every_pair:
        beyond = [end[i] + 1 + low[1 - i] for i in (0, 1) if end[i] < last[i]]
        site, shop = np.repeat(site, len(shop)), np.tile(shop, len(site))
        order = np.lexsort((shop, site + shop))
        return Options(site[order], shop[order], min(beyond, default=None))
    shop = shop[1:] if end[0] == high[0] else shop[:0]
    unfinished = end[0] < last[0] or (end[0] == high[0] and end[1] < last[1])
    site, shop = np.append(site, np.full(len(shop), end[0])), np.append([low[1]] * len(site), shop)
    return Options(site, shop, int(site[-1] + shop[-1]) + 1 if unfinished else None)

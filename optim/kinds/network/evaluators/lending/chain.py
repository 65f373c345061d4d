"""The whole Markov chain of a small group of lending sites, with exponential resupply times.

A state is the number of units on order at each site that has stock. A set of those sites is written
as bits, so that sums over subsets are products with one matrix.
"""

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.kinds.network.evaluators.lending.group import LendingGroup

MAX_STATES = 100
_BLOCK_CELLS = 400_000


def whole_chain(group: LendingGroup, rate: Floats, time: Floats, stock: Ints) -> Floats:
    """`[site, place, row]`: the chance that a site's list is out of stock up to that place.

    The inputs are `[site, row]`. Rows with the same stocks, at whichever sites, are solved at once.
    """
    largest = np.argsort(-stock, axis=0, kind="stable")[: MAX_STATES.bit_length()]
    held = np.take_along_axis(stock, largest, axis=0)
    kind = MAX_STATES ** np.arange(len(held)) @ held
    order = np.argsort(kind, kind="stable")
    empty = np.ones((*group.order.shape, stock.shape[1]))
    for alike in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1):
        stocks = held[held[:, alike[0]] > 0, alike[0]]
        step = 1 + _BLOCK_CELLS // (int(np.prod(stocks + 1)) ** 2 + group.order.size)
        for start in range(0, len(alike) * bool(len(stocks)), step):
            rows = alike[start : start + step]
            sites = largest[: len(stocks), rows]
            empty[..., rows] = _solve(group, rate[:, rows], time[sites, rows], sites, stocks)
    return empty


def _solve(group: LendingGroup, rate: Floats, time: Floats, sites: Ints, stocks: Ints) -> Floats:
    """`sites[i, row]` holds `stocks[i]`, and is resupplied in `time[i, row]`."""
    count, rows = sites.shape
    row = np.arange(sites.shape[1])
    bit = np.zeros((len(group.sites) + 1, rows), dtype=np.int64)
    bit[sites, row] = 1 << np.arange(count)[:, None]
    asked = bit[group.order]
    upto = asked.cumsum(axis=1)
    sets = np.arange(2**count)
    on_order = np.indices((stocks + 1).tolist()).reshape(count, -1)
    out = (1 << np.arange(count)) @ (on_order == stocks[:, None])
    within = (sets[:, None] & ~out == 0).astype(float)  # [set, state]: all of the set are out

    # The demand that reaches each site, by the set that it asks first.
    which = np.bitwise_count(np.maximum(asked, 1) - 1)
    key = ((row * count + which) << count) + upto - asked
    demand = np.bincount(key.ravel(), (rate[:, None] * (asked > 0)).ravel(), rows * count << count)
    arrivals = (demand.reshape(-1, len(sets)) @ within).reshape(rows, count, -1)

    states = on_order.shape[1]
    total = np.maximum(rate.sum(axis=0), 1e-300)[:, None]
    flow = np.zeros((rows, states, states))  # into a state, from a state
    for i, stride in enumerate((states // np.cumprod(stocks + 1)).tolist()):
        lower = np.flatnonzero(on_order[i] < stocks[i])
        flow[:, lower + stride, lower] = arrivals[:, i, lower] / total
        flow[:, lower, lower + stride] = (on_order[i, lower] + 1) / np.maximum(
            time[i, :, None] * total, 1e-12
        )
    flow[:, np.arange(states), np.arange(states)] = -flow.sum(axis=1)
    flow[:, 0] = 1
    chance = np.linalg.solve(flow, np.eye(states, 1))[..., 0]
    return np.clip(chance @ within.T, 0, 1)[row, upto]

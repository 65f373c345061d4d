"""A history replayed through reorder points and quantities."""

import numpy as np

from optim.core.arrays import Floats
from optim.demand.replay import Replayed
from optim.simulation.reordering import Demands, Policies, reorder

# A replay with reorder points is repeated until it has had about this many demands.
EVENTS = 300_000
MOST_RUNS = 4_000


def replay_orders(demand: Floats, start: int, policies: Policies) -> Replayed:
    """As `replay`, under policies whose times are in periods, and which run from the first period.

    Moments within periods, review dates and first positions are drawn, from a fixed seed.
    """
    count, end = demand.shape
    rng = np.random.default_rng(0)
    part, period = np.nonzero(demand > 0)
    runs = int(np.clip(EVENTS // (len(part) + count), 3, MOST_RUNS))
    history = (part + count * np.arange(runs)[:, None]).ravel()
    time = np.tile(period, runs) + rng.random(len(history))
    ledger = reorder(
        Demands(history, time, np.tile(demand[part, period], runs)), policies.repeated(runs), rng
    )

    # A clock that stands still outside the periods that are replayed and were observed.
    watched = ~np.isnan(demand) & (np.arange(end) >= start)
    own = ledger.history % count
    at = np.minimum(ledger.time.astype(np.int64), end)
    running = np.pad(watched, ((0, 0), (0, 1)))[own, at]
    clock = np.pad(watched.cumsum(axis=1), ((0, 0), (1, 0)))[own, at] + running * (ledger.time - at)
    periods = watched.sum(axis=1)
    lasts = ledger._replace(time=clock).lasts(np.zeros(count * runs), np.tile(periods, runs))
    tallies = [ledger.unfilled * running, ledger.ordered * running]
    tallies += [np.maximum(-ledger.net, 0) * lasts, np.maximum(ledger.net, 0) * lasts]
    unfilled, *totals = (np.bincount(own, each, count) / runs for each in tallies)
    orders, waiting, held = (each / np.maximum(periods, 1) for each in totals)
    demanded = np.where(watched, demand, 0).sum(axis=1)
    return Replayed(demanded, unfilled, waiting, periods, held, orders)

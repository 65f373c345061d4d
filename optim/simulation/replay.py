"""A history replayed through base stocks, or through reorder points and quantities."""

from typing import NamedTuple

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.demand.timing import cases
from optim.simulation.reordering import Demands, Policies, reorder

# A replay with reorder points is repeated until it has had about this many demands.
EVENTS, MOST_RUNS = 300_000, 4_000


class Replayed(NamedTuple):
    """For each part: units demanded and not met at once, mean backorders, and periods observed.

    With reorder points, also the mean units on hand and the orders in a period.
    """

    demanded: Floats
    unfilled: Floats
    backorders: Floats
    periods: Ints
    on_hand: Floats
    orders: Floats

    @property
    def fill_rate(self) -> float:
        return float(1 - self.unfilled.sum() / (self.demanded.sum() or 1))

    @property
    def standard_error(self) -> float:
        return standard_error(self.demanded, self.unfilled)


def standard_error(demanded: Floats, unfilled: Floats) -> float:
    """Of the fill rate, by the jackknife: how much it hangs on a few of the parts."""
    some = demanded > 0
    if (count := int(some.sum())) < 2:
        return np.nan
    without = (unfilled.sum() - unfilled[some]) / np.maximum(
        demanded.sum() - demanded[some], 1e-300
    )
    return float(without.std() * np.sqrt(count - 1))


def replay(demand: Floats, start: int, lead_time: Floats, stock: Ints) -> Replayed:
    """The periods from `start` on. Earlier demand may still be in resupply then.

    `lead_time` is in periods. Moments within periods are averaged over, not drawn.
    """
    observed = ~np.isnan(demand[:, start:])
    total = np.pad(np.nancumsum(demand, axis=1), ((0, 0), (1, 0)))
    now, period = np.where(observed, demand[:, start:], 0), np.arange(start, demand.shape[1])
    unfilled, waiting = np.zeros(len(demand)), np.zeros(len(demand))
    for case in cases(lead_time):
        before = np.take_along_axis(total, np.maximum(period - case.earlier[:, None], 0), axis=1)
        net = stock[:, None] - (total[:, period] - before)
        short = np.clip(now - net, 0, now).sum(axis=1)
        unfilled += case.chance * short * (lead_time > 0)
        waiting += case.chance * (
            (np.maximum(-net, 0) * observed).sum(axis=1) + case.current * short
        )
    periods = observed.sum(axis=1)
    unknown, backorders = np.full(len(demand), np.nan), waiting / np.maximum(periods, 1)
    return Replayed(now.sum(axis=1), unfilled, backorders, periods, unknown, unknown)


def replay_orders(demand: Floats, start: int, policies: Policies) -> Replayed:
    """The same under policies whose times are in periods, and which run from the first period.

    Moments within periods, review dates and first positions are drawn, from a fixed seed.
    """
    (count, end), rng = demand.shape, np.random.default_rng(0)
    part, period = np.nonzero(demand > 0)
    runs = int(np.clip(EVENTS // (len(part) + count), 3, MOST_RUNS))
    history = (part + count * np.arange(runs)[:, None]).ravel()
    time = np.tile(period, runs) + rng.random(len(history))
    ledger = reorder(
        Demands(history, time, np.tile(demand[part, period], runs)), policies.repeated(runs), rng
    )

    # A clock that stands still outside the periods that are replayed and were observed.
    watched = ~np.isnan(demand) & (np.arange(end) >= start)
    own, at = ledger.history % count, np.minimum(ledger.time.astype(np.int64), end)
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

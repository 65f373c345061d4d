"""A history replayed through base stocks. The pooled forecast checks itself by it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.demand.timing import cases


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


class Achieved(NamedTuple):
    """`measure(name, chosen)` is None for what demand does not change. Arrays are units by slot."""

    measure: Callable[[str, Bools], float | None]
    standard_error: float
    forecast: Floats
    demanded: Floats
    unfilled: Floats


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
    now = np.where(observed, demand[:, start:], 0)
    period = np.arange(start, demand.shape[1])
    unfilled = np.zeros(len(demand))
    waiting = np.zeros(len(demand))
    for case in cases(lead_time):
        before = np.take_along_axis(total, np.maximum(period - case.earlier[:, None], 0), axis=1)
        net = stock[:, None] - (total[:, period] - before)
        short = np.clip(now - net, 0, now).sum(axis=1)
        unfilled += case.chance * short * (lead_time > 0)
        waiting += case.chance * (
            (np.maximum(-net, 0) * observed).sum(axis=1) + case.current * short
        )
    periods = observed.sum(axis=1)
    unknown = np.full(len(demand), np.nan)
    backorders = waiting / np.maximum(periods, 1)
    return Replayed(now.sum(axis=1), unfilled, backorders, periods, unknown, unknown)

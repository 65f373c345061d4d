"""A history replayed through base stocks: each demand is reordered at once, and unmet ones wait."""

from typing import NamedTuple

import numpy as np

from optim.arrays import Floats, Ints
from optim.demand.timing import cases


class Replayed(NamedTuple):
    """For each part: units demanded and not met at once, mean backorders, and periods observed."""

    demanded: Floats
    unfilled: Floats
    backorders: Floats
    periods: Ints

    @property
    def fill_rate(self) -> float:
        return float(1 - self.unfilled.sum() / (self.demanded.sum() or 1))

    @property
    def standard_error(self) -> float:
        """Of the fill rate, by the jackknife: how much it hangs on a few of the parts."""
        some = self.demanded > 0
        if (count := int(some.sum())) < 2:
            return np.nan
        rest = np.maximum(self.demanded.sum() - self.demanded[some], 1e-300)
        without = (self.unfilled.sum() - self.unfilled[some]) / rest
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
    return Replayed(now.sum(axis=1), unfilled, waiting / np.maximum(periods, 1), periods)

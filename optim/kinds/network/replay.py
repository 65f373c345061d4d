"""What a network's plan achieves when a history is replayed through it, by the simulation's rules.

Moments within periods, and where each unit is mended, are drawn from a fixed seed.
"""

from collections.abc import Collection

import numpy as np

from optim.core.arrays import Bools
from optim.core.goal import SPENT
from optim.core.schema import History
from optim.demand.replay import Achieved, standard_error
from optim.errors import InputError
from optim.simulation.network import NetworkSimulator
from optim.simulation.order_replay import EVENTS

LEAST_RUNS = 3
MOST_RUNS = 200


def replayed(
    simulator: NetworkSimulator, history: History, start: int, measures: Collection[str]
) -> Achieved:
    """The periods from `start` on. `measures` are the model's own."""
    assert history.by_site is not None
    rng = np.random.default_rng(0)
    rate = simulator.inputs.demand_rate.ravel()
    demand = history.by_site.reshape(len(rate), -1)
    if (np.isnan(demand).all(axis=1) & (rate > 0)).any():
        raise InputError(
            "a backtest needs records of all demand; remove the rates given beside them"
        )
    first = max(int(start - simulator.warm_up * history.frequency), 0)
    slot, period = np.nonzero(demand[:, first:] > 0)
    units = demand[slot, period + first]
    span = np.array([start, len(history)]) - first
    window = (span / history.frequency).tolist()
    runs = int(np.clip(EVENTS // units.sum(), LEAST_RUNS, MOST_RUNS))
    totals = np.zeros((len(simulator.tallies), len(rate)))
    for _ in range(runs):
        time = period + rng.random(len(slot))
        size = (units + rng.random(len(slot))).astype(np.int64)
        totals += simulator.follow(rng, slot, time / history.frequency, size, *window) / runs
    periods = (~np.isnan(demand[:, start:])).sum(axis=1)
    watched = np.where(periods, periods, np.diff(span))
    tallies = simulator.named(totals * history.frequency / watched)
    # Stock is held in the periods that were not observed too.
    throughout = simulator.named(totals * history.frequency / np.diff(span))
    tallies |= {name: throughout[name] for name in tallies.keys() & SPENT}
    shape = tallies["demands"].shape
    demanded, unfilled = totals[:2]
    by_part = (each.reshape(shape).sum(axis=1) for each in (demanded, unfilled))

    def achieved(name: str, chosen: Bools) -> float | None:
        found = simulator.measures(tallies, chosen.reshape(shape))
        return found.get(name) if name in measures else None

    forecast = rate / history.frequency * periods
    return Achieved(achieved, standard_error(*by_part), forecast, demanded, unfilled)

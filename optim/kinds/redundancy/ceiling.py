"""Renewal-reward bounds on a group's unavailability, for every stock above a given one.

Availability need not rise with stock: a standby unit that fails keeps the repairer from a working
one. So neither the last value in a table nor the limit for unlimited stock is a bound by itself.
"""

from dataclasses import replace

import numpy as np

from optim.core.run_context import RunContext
from optim.kinds.redundancy.chain import build
from optim.kinds.redundancy.indices import rough_distribution
from optim.kinds.redundancy.inputs import RedundantGroup
from optim.probability import markov

# Kept off a bound that comes from solving a chain, to cover the error of that.
MARGIN = 1e-12
# Standby levels rarer than this add nothing to a bound.
NEGLIGIBLE = 1e-25
# Kept off the bound from the repairer's load, to cover its rounding.
ROUNDING = 1e-14


def least_unavailability(group: RedundantGroup, stock: int, run: RunContext) -> float:
    """No stock above `stock` is down for a smaller share of the time.

    First, the repairer must keep up: availability x load <= 1. For cold standby that is the limit.

    Second, fix a level G <= `stock`, and cut time into stretches *inside*, with at most G good
    standby units and the repairer at work, and *outside*. Inside, the chain is the same at every
    larger stock. From state x it has mean length T(x) and mean down time D(x). A stretch outside
    has mean length at most L. Over the cycles, the share of down time is thus at least the least
    D(x) / (T(x) + L). When failures outrun repairs, T grows fast with G, and the bound closes on
    the limit for unlimited stock.
    """
    overload = max(1 - 1 / group.load, 0.0) * (1 - ROUNDING)
    if group.standby_life is None:
        return overload
    rough = rough_distribution(group, stock)
    level = max(int(np.flatnonzero(rough > NEGLIGIBLE)[-1]) - 1, 0)
    outside = _longest_outside(group, level)
    if outside == np.inf or rough[0] < NEGLIGIBLE:
        return overload
    chain = build(replace(group, vacation=None, max_vacations=0), level + 1)
    inside = chain.standby <= level
    rates = np.array([inside, chain.down], dtype=float)
    try:
        time, down = markov.rewards_to_absorption(chain.stopped_at(~inside), rates, run)
    except markov.ChainError:
        return overload  # a looser bound costs a longer table, and nothing else
    return max(overload, float((down / (time + outside))[inside].min()) * (1 - MARGIN))


def _longest_outside(group: RedundantGroup, level: int) -> float:
    """A bound on the mean time from `level` + 1 good standby units to `level` and work again.

    Until the count falls, after a mean time t, the group is up. A renewal process with mean gap
    m has t / m events on average, give or take the spread of its phases' remaining times over m.
    So at most t / R + `early` repairs end, and at least k t / L - `late` working units fail. Two
    things then cannot fall below where they end: the count, and the remaining life on the shelf.
    """
    life = group.life
    standby = group.standby_life
    repair = group.repair
    assert standby is not None
    failures = group.needed / life.mean
    late = group.needed * np.ptp(life.remaining) / life.mean
    repairs = 1 / repair.mean
    early = np.ptp(repair.remaining) / repair.mean
    least = standby.remaining.min()
    most = standby.remaining.max()
    units = level + 1
    falls = (  # each a speed, and the distance to go
        (failures + units * standby.exits.min() - repairs, 1 + late + early),
        (
            units + least * failures - standby.mean * repairs,
            units * most - level * least + least * late + standby.mean * early,
        ),
    )
    time = min((distance / speed for speed, distance in falls if speed > 0), default=np.inf)
    return float(time) + _longest_vacation(group)


def most_down_per_up(group: RedundantGroup) -> float:
    """At any stock: a stop needs a failure, and lasts at most a vacation and a repair."""
    stop = _longest_vacation(group) + float(group.repair.remaining.max())
    return group.needed / group.life.mean * stop


def _longest_vacation(group: RedundantGroup) -> float:
    return float(group.vacation.remaining.max()) if group.vacation else 0.0

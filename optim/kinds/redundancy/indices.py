"""A group's reliability indices at one stock, from its Markov chain.

Availability and the failure frequencies come from the stationary distribution. With the down
states made absorbing, reliability R(t) is the chance of no absorption by time t, from all new,
and the mean time to first failure is the mean time to absorption.
"""

from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Floats
from optim.core.run_context import RunContext
from optim.kinds.redundancy.chain import build
from optim.kinds.redundancy.inputs import RedundantGroup
from optim.probability import markov

# A group, and its stock.
Case = tuple[RedundantGroup, int]


@dataclass(frozen=True)
class LongRun:
    """Shares of time, and failures in a unit of time."""

    availability: float
    unavailability: float
    unit_failure_frequency: float
    system_failure_frequency: float
    busy: float
    vacation: float
    idle: float


@dataclass(frozen=True)
class Survival:
    """At each time: the chance of no stop yet, its complement, and the density of the first."""

    reliability: Floats
    unreliability: Floats
    density: Floats


def rough_failures(group: RedundantGroup, stock: int) -> Floats:
    """The rate of failures with 0 to `stock` good standby units, were lives exponential."""
    ageing = 1 / group.standby_life.mean if group.standby_life else 0.0
    return group.needed / group.life.mean + ageing * np.arange(stock + 1)


def rough_distribution(group: RedundantGroup, stock: int) -> Floats:
    """P(-1, 0, ... good standby units), were times exponential with no vacations."""
    return markov.birth_death(np.array(1 / group.repair.mean), rough_failures(group, stock))


def long_run(group: RedundantGroup, stock: int, run: RunContext) -> LongRun:
    chain = build(group, stock)
    guess = (rough_distribution(group, stock) / np.bincount(chain.standby + 1))[chain.standby + 1]
    pmf = markov.stationary(chain.generator, guess, run, markov.TINY)
    failures = pmf * chain.failure_rate
    down = float(pmf[chain.down].sum())
    return LongRun(
        availability=1 - down if down < 0.5 else float(pmf[~chain.down].sum()),
        unavailability=down,
        unit_failure_frequency=float(failures.sum()),
        system_failure_frequency=float(failures[chain.standby == 0].sum()),
        busy=min(float(pmf[chain.busy].sum()), 1.0),
        vacation=float(pmf[~chain.busy & ~chain.idle].sum()),
        idle=float(pmf[chain.idle].sum()),
    )


def time_to_first_failure(group: RedundantGroup, stock: int, run: RunContext) -> float:
    chain = build(group, stock)
    return markov.mean_time_to_absorption(chain.stopped_at(chain.down), chain.new, run)


def survival(group: RedundantGroup, stock: int, run: RunContext, times: Floats) -> Survival:
    chain = build(group, stock)
    observe = np.column_stack((~chain.down, chain.down, chain.failure_rate * (chain.standby == 0)))
    seen = markov.transient(chain.stopped_at(chain.down), chain.new, times, observe, run)
    return Survival(np.minimum(seen[:, 0], 1), np.minimum(seen[:, 1], 1), seen[:, 2])

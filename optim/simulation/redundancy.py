"""Discrete-event simulation of k-out-of-n groups, their standby units and their repairers.

Each life, repair and vacation is drawn whole when it starts. Units age on a clock that stops
while their group is down; the repairer works by the clock on the wall.
"""

from collections.abc import Callable, Iterator, Mapping
from heapq import heapify, heappop, heappush
from itertools import chain, count, repeat
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.errors import InputError
from optim.simulation.simulator import Simulator

if TYPE_CHECKING:
    from optim.kinds.redundancy.inputs import RedundancyInputs, RedundantGroup
    from optim.probability.phase_type import PhaseType

# By default there are as many runs as take this many events, but no fewer than this.
EVENTS = 1.5e6
LEAST_RUNS = 30
MAX_EVENTS = 1e7
# The warm-up lasts this many times what a group takes to forget that it began new.
WARM_UP = 8
# A load is taken to be at least this far from 1, since that distance is divided by.
LEAST_FROM_FULL_LOAD = 1e-9
# Times are drawn in blocks that double in size, so that a short run wastes few.
FIRST_BLOCK = 256
MAX_DOUBLINGS = 5
UNIFORM_BLOCK = 4096
# A run is observed for this many times its warm-up.
SPAN = 5
# What the repairer is doing, in the order of `TALLIES`.
BUSY = 0
VACATION = 1
IDLE = 2
_FREQUENCIES = ("unit_failure_frequency", "system_failure_frequency")
TALLIES = ("busy", "vacation", "idle", "availability", *_FREQUENCIES, "reliability")
Draw = Callable[[], float]


def _draws(time: "PhaseType | None", rng: np.random.Generator) -> Draw:
    """Independent values of a time, each found by walking through its phases."""
    if time is None:
        return repeat(inf).__next__
    rates = np.cumsum(np.column_stack((time.moves, time.exits)), axis=1)

    def blocks() -> Iterator[list[float]]:
        for turn in count():
            size = FIRST_BLOCK << min(turn, MAX_DOUBLINGS)
            lane = np.arange(size)
            total = np.zeros(size)
            phase = rng.choice(len(rates), size, p=time.initial)
            while len(lane):
                leave = rates[phase, -1]
                total[lane] += rng.standard_exponential(len(lane)) / leave
                phase = (rates[phase] <= (rng.random(len(lane)) * leave)[:, None]).sum(axis=1)
                lane = lane[phase < len(rates)]
                phase = phase[phase < len(rates)]
            yield total.tolist()

    return chain.from_iterable(blocks()).__next__


def _longest(time: "PhaseType | None") -> float:
    return float(time.remaining.max()) if time else 0.0


def _warm_up(group: "RedundantGroup", stock: int) -> float:
    """Several times what the slowest part of a group takes to forget that it began new."""
    load = group.load
    gap = group.life.mean / group.needed
    # The queue for repair must have time to wander over its range, which is slowest at a load of 1.
    from_full_load = max(abs(1 - load), LEAST_FROM_FULL_LOAD)
    queue = (stock + 1) * min(stock + 1, 1 / from_full_load) * _longest(group.repair)
    shelf = min(_longest(group.standby_life), (stock + 1) * gap)
    lives = (_longest(group.life) + shelf) * max(load, 1)
    return WARM_UP * (lives + queue + 2 * _longest(group.vacation))


def _events(group: "RedundantGroup", stock: int, time: float) -> float:
    failures = group.needed / group.life.mean
    if group.standby_life:
        failures += stock / group.standby_life.mean
    repairs = min(failures, 1 / group.repair.mean)
    away = min(group.max_vacations * repairs, 1 / group.vacation.mean) if group.vacation else 0
    return group.needed + stock + time * (2 * repairs + away)


class RedundancySimulator(Simulator):
    """A run starts with all new, which gives reliability, and goes on into the long run."""

    def __init__(self, inputs: "RedundancyInputs", stock: Ints) -> None:
        self.horizon = inputs.horizon
        self.cases = list(zip(inputs.groups, stock.tolist(), strict=True))
        events = [
            _events(*case, max((1 + SPAN) * _warm_up(*case), self.horizon or 0))
            for case in self.cases
        ]
        if max(events) > MAX_EVENTS:
            raise InputError(
                f"a group has about {max(events):.3g} events in one run and the limit is "
                f"{MAX_EVENTS:,.0f}; use evaluate, a shorter horizon, or a smaller cv"
            )
        self.default_runs = max(int(EVENTS / sum(events)), LEAST_RUNS)

    def run(self, rng: np.random.Generator, runs: int) -> Mapping[str, Floats]:
        uniform = chain.from_iterable(rng.random(UNIFORM_BLOCK).tolist() for _ in count()).__next__
        means = []
        for group, stock in self.cases:
            times = group.life, group.standby_life, group.repair, group.vacation
            draws = [*(_draws(time, rng) for time in times), uniform]
            start = _warm_up(group, stock)
            total = np.zeros(len(TALLIES))
            for _ in range(runs):
                total += _one_run(group, stock, draws, start, self.horizon or 0)
            means.append(total / runs)
        return dict(zip(TALLIES, np.transpose(means), strict=True))

    def measures(self, tallies: Mapping[str, Floats]) -> Mapping[str, float]:
        names = ("availability", "reliability") if self.horizon else ("availability",)
        return {name: float(np.prod(tallies[name])) for name in names}


def _one_run(
    group: "RedundantGroup", stock: int, draws: list[Draw], start: float, horizon: float
) -> list[float]:
    """The tallies of one group, observed from `start`."""
    life, standby_life, repair, vacation, uniform = draws
    working = [life() for _ in range(group.needed)]  # when each fails, by the units' clock
    standby = [standby_life() for _ in range(stock)]
    heapify(working)
    doing = VACATION if group.vacation else IDLE
    free_at = vacation() if group.vacation else inf
    vacations = 1 if group.vacation else 0
    now = age = up_time = 0.0
    up = True
    first_stop = inf
    end = (1 + SPAN) * start
    broken = failures = stops = 0
    spent = [0.0, 0.0, 0.0]
    while now < end or (now < horizon and first_stop == inf):
        on_shelf = min(standby) if standby else inf
        fails_at = now + min(working[0], on_shelf) - age if up else inf
        then = min(fails_at, free_at)
        if then > start and now < end:
            observed = min(then, end) - max(now, start)
            spent[doing] += observed
            if up:
                up_time += observed
        if up:
            age += then - now
        now = then
        if fails_at < free_at:
            broken += 1
            if on_shelf < working[0]:
                standby.remove(on_shelf)
            else:
                heappop(working)
                if start < now < end:
                    failures += 1
                if standby:
                    standby.pop(int(uniform() * len(standby)))
                    heappush(working, age + life())
                else:
                    up = False
                    first_stop = min(first_stop, now)
                    if start < now < end:
                        stops += 1
            if doing == IDLE:
                doing = BUSY
                free_at = now + repair()
            continue
        if doing == BUSY:
            broken = broken - 1
            vacations = 0
            if up:
                standby.append(age + standby_life())
            else:
                up = True
                heappush(working, age + life())
        if broken:
            doing = BUSY
            free_at = now + repair()
        elif vacations < group.max_vacations:
            doing = VACATION
            free_at = now + vacation()
            vacations = vacations + 1
        else:
            doing = IDLE
            free_at = inf
    rates = [each / (end - start) for each in (*spent, up_time, failures, stops)]
    return [*rates, first_stop > horizon]

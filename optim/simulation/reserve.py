"""Spares in store and on duty, by Gillespie's direct method.

The time to the next event is exponential at the total rate, and the event is a failure or a
repair in proportion to their rates.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.errors import InputError
from optim.simulation.simulator import Simulator

if TYPE_CHECKING:
    from optim.kinds.reserve.inputs import ReserveInputs

# By default there are as many runs as take this many events, within this range.
EVENTS = 3e7
LEAST_RUNS = 300
MOST_RUNS = 300_000
# What each part counts for in a run, in events, besides its failures and repairs.
FIXED_EVENTS = 3
MAX_EVENTS = 1e6
# The most lanes that are followed at once, which bounds memory.
LANES = 200_000


class ReserveSimulator(Simulator):
    """A lane is one part in one run. All lanes take their next event together."""

    def __init__(self, inputs: "ReserveInputs", stock: Ints) -> None:
        self.inputs = inputs
        self.stock = stock
        failures = stock * inputs.shelf_failure_rate * inputs.duty_end
        failures += inputs.units * inputs.failure_rate * inputs.duty
        repairs = np.minimum(failures + inputs.units, inputs.repair_rate * inputs.duty_end)
        events = FIXED_EVENTS + repairs + np.minimum(failures, stock + repairs)
        if events.max() > MAX_EVENTS:
            raise InputError(
                f"a part has about {events.max():.3g} failures and repairs in one run and the "
                f"limit is {MAX_EVENTS:,.0f}; use evaluate, or check the units of the rates"
            )
        self.default_runs = int(np.clip(EVENTS / events.sum(), LEAST_RUNS, MOST_RUNS))

    def run(self, rng: np.random.Generator, runs: int) -> Mapping[str, Floats]:
        inputs = self.inputs
        count = len(self.stock)
        lasted = np.zeros(count)
        for first in range(0, runs * count, LANES):
            part = np.arange(first, min(first + LANES, runs * count)) % count
            good = self.stock[part]
            self._pass_time(rng, part, good, np.zeros(count), inputs.duty_start)
            good -= rng.binomial(inputs.units[part].astype(np.int64), 1 - inputs.readiness[part])
            self._pass_time(rng, part, good, inputs.units * inputs.failure_rate, inputs.duty)
            lasted += np.bincount(part[good >= 0], minlength=count)
        return {"lasted": lasted / runs}

    def _pass_time(
        self, rng: np.random.Generator, part: Ints, good: Ints, demand: Floats, time: float
    ) -> None:
        """Change `good`, the good spares of each lane, which stays negative after a stock-out."""
        lane = np.flatnonzero(good >= 0)
        left = np.full(len(lane), time)
        while len(lane):
            row = part[lane]
            fail = demand[row] + good[lane] * self.inputs.shelf_failure_rate[row]
            total = fail + self.inputs.repair_rate[row] * (good[lane] < self.stock[row])
            wait = rng.standard_exponential(len(lane))
            soon = wait < left * total
            lane = lane[soon]
            fail = fail[soon]
            total = total[soon]
            left = left[soon] - wait[soon] / total
            good[lane] += np.where(rng.random(len(lane)) * total < fail, -1, 1)
            lane, left = lane[good[lane] >= 0], left[good[lane] >= 0]

    def measures(self, tallies: Mapping[str, Floats]) -> Mapping[str, float]:
        return {"mission_fill_rate": float(np.prod(tallies["lasted"]))}

"""Monte Carlo simulation of missions: each stream of failures is a sum of exponential lives.

A mission is covered if no part fails more often than it has spares. A failure may take a batch of
logarithmic size, and an estimated rate is drawn anew for each mission.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.simulation.simulator import Simulator, batches, rate_factors

if TYPE_CHECKING:
    from optim.kinds.mission.inputs import MissionInputs

# By default there are as many runs as take this many events, within the range below.
DEFAULT_EVENTS = 3e7
LEAST_RUNS = 30
MOST_RUNS = 300_000
DRAWS_AT_ONCE = 200_000
# A rate that is drawn as 0 is raised to this, since it is divided by.
LEAST_RATE = 1e-300


class MissionSimulator(Simulator):
    def __init__(self, inputs: "MissionInputs", stock: Ints) -> None:
        active = inputs.rate * inputs.time > 0
        self.part = inputs.part[active]
        self.stock = stock
        self.theta, size = batches(
            inputs.variance_to_mean, np.bincount(self.part, None, len(stock))
        )
        self.rate = inputs.rate[active] / size[self.part]
        self.time = inputs.time[active]
        self.shape = inputs.shape
        self.estimated = inputs.estimated[active]
        events = self.rate @ self.time + len(self.part) + len(stock)
        self.default_runs = int(np.clip(DEFAULT_EVENTS / events, LEAST_RUNS, MOST_RUNS))

    def run(self, rng: np.random.Generator, runs: int) -> Mapping[str, Floats]:
        step = max(DRAWS_AT_ONCE // (len(self.part) + len(self.stock)), 1)
        covered = used = 0.0
        for done in range(0, runs, step):
            failures = self._failures(rng, min(step, runs - done))
            covered += (failures <= self.stock).all(axis=1).sum()
            used += np.minimum(failures, self.stock).sum()
        return {"covered": np.array(covered / runs), "used": np.array(used / runs)}

    def _failures(self, rng: np.random.Generator, runs: int) -> Floats:
        """`[run, part]`: the failures in each mission."""
        factors = np.where(self.estimated, rate_factors(rng, self.shape, runs)[:, self.part], 1)
        rate = np.maximum(self.rate * factors, LEAST_RATE).ravel()
        left = np.tile(self.time, runs)
        count = np.zeros(len(rate))
        going = np.arange(len(rate))
        lives = 1
        while len(going):
            ends = np.cumsum(rng.exponential(size=(len(going), lives)), axis=1) / rate[going, None]
            count[going] += (ends <= left[going, None]).sum(axis=1)
            left[going] -= ends[:, -1]
            going = going[left[going] >= 0]
            lives = min(2 * lives, max(DRAWS_AT_ONCE // max(len(going), 1), 1))
        parts = len(self.stock)
        theta = np.tile(self.theta[self.part], runs)
        batch = np.repeat(np.arange(len(count)), np.where(theta > 0, count, 0).astype(np.int64))
        count += np.bincount(batch, rng.logseries(theta[batch]) - 1, len(count))
        cell = (np.arange(runs)[:, None] * parts + self.part).ravel()
        return np.bincount(cell, count, minlength=runs * parts).reshape(runs, parts).astype(float)

    def measures(self, tallies: Mapping[str, Floats]) -> Mapping[str, float]:
        held = int(self.stock.sum())
        utilization = float(tallies["used"]) / held if held else 1.0
        return {"mission_fill_rate": float(tallies["covered"]), "utilization": utilization}

"""Discrete-event simulation of a fleet, with time averages over independent replications.

Units fail in running systems, spend an exponential time in repair, and come back. Failures are
drawn by thinning the Poisson process of a fleet that always runs.
"""

from collections.abc import Mapping
from heapq import heapify, heappop, heappush
from typing import TYPE_CHECKING

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.errors import InputError
from optim.simulation.simulator import Simulator

if TYPE_CHECKING:
    from optim.kinds.fleet.inputs import FleetInputs

# In mean repair times of the slowest part: the warm-up, and the least that is then observed.
WARM_UP = 8.0
OBSERVED = 8.0
# Failures in one run: the number wanted, and the most.
FAILURES = 60_000
MAX_FAILURES = 5_000_000
# Failures are drawn about this many at a time.
BLOCK = 20_000


class FleetSimulator(Simulator):
    """Each run follows one fleet for a long time, and averages over it after a warm-up.

    Failures are drawn for every installed unit as if its system ran, and those that fall on a
    stopped system are passed over. Systems are alike, so the running ones are numbered first.
    """

    default_runs = 30

    def __init__(self, inputs: "FleetInputs", stock: Ints) -> None:
        busy = (inputs.failure_rate > 0) & np.isfinite(inputs.repair_rate)
        self.systems = inputs.systems
        self.cannibalize = inputs.cannibalize
        self.stock = stock[busy]
        self.per_system = inputs.per_system[busy]
        self.repair_time = 1 / inputs.repair_rate[busy]
        self.failures = self.systems * self.per_system * inputs.failure_rate[busy]
        slowest = self.repair_time.max(initial=0)
        rate = self.failures.sum()
        needed = (WARM_UP + OBSERVED) * slowest * rate
        if needed > MAX_FAILURES:
            raise InputError(
                f"one run would take {needed:,.0f} failures to outlast the slowest repair, and "
                f"the limit is {MAX_FAILURES:,}; check the repair times, or simulate fewer parts"
            )
        self.warm_up = WARM_UP * slowest
        self.observed = max(OBSERVED * slowest, FAILURES / rate) if rate else 0.0

    def run(self, rng: np.random.Generator, runs: int) -> Mapping[str, Floats]:
        if not self.observed:
            return {"down": np.zeros(()), "backorders": np.zeros(())}
        down, backorders = np.mean([self._follow(rng) for _ in range(runs)], axis=0)
        return {"down": np.asarray(down), "backorders": np.asarray(backorders)}

    def measures(self, tallies: Mapping[str, Floats]) -> Mapping[str, float]:
        availability = 1 - float(tallies["down"]) / self.systems
        return {"availability": availability, "backorders": float(tallies["backorders"])}

    def _follow(self, rng: np.random.Generator) -> tuple[float, float]:
        """One run's mean numbers of systems down and of empty positions in them."""
        # Starting with the usual number of spares already in repair shortens the warm-up.
        away = np.minimum(self.stock, np.rint(self.failures * self.repair_time).astype(np.int64))
        part = np.repeat(np.arange(len(away)), away)
        returns = zip(rng.exponential(self.repair_time[part]).tolist(), part.tolist(), strict=True)
        fleet = _Replication(self, self.stock - away, list(returns))
        self._advance(fleet, rng, self.warm_up)
        fleet.down_time = fleet.backorder_time = 0.0
        self._advance(fleet, rng, self.warm_up + self.observed)
        return fleet.down_time / self.observed, fleet.backorder_time / self.observed

    def _advance(self, fleet: "_Replication", rng: np.random.Generator, end: float) -> None:
        rate = self.failures.sum()
        edges = np.linspace(fleet.now, end, 2 + int((end - fleet.now) * rate / BLOCK))
        for start, stop in zip(edges[:-1], edges[1:], strict=True):
            count = rng.poisson((stop - start) * rate)
            time = np.sort(rng.uniform(start, stop, count))
            part = rng.choice(len(self.failures), count, p=self.failures / rate)
            system = rng.integers(self.systems, size=count)
            back = time + rng.exponential(self.repair_time[part])
            fleet.follow(time.tolist(), part.tolist(), system.tolist(), back.tolist(), float(stop))


class _Replication:
    """The state of one run. `shelf` is a part's spares, or minus its empty positions."""

    def __init__(
        self, rules: FleetSimulator, shelf: Ints, repairs: list[tuple[float, int]]
    ) -> None:
        self.systems = rules.systems
        self.cannibalize = rules.cannibalize
        self.per_system: list[int] = rules.per_system.tolist()
        self.shelf: list[int] = shelf.tolist()
        self.repairs = [*repairs, (np.inf, -1)]
        heapify(self.repairs)
        self.running = rules.systems
        self.backorders = 0
        # With cannibalisation: how many parts have good units for just so many whole systems.
        self.equips = [0] * rules.systems + [len(shelf)]
        self.now = self.down_time = self.backorder_time = 0.0

    def follow(
        self, times: list[float], parts: list[int], hit: list[int], backs: list[float], end: float
    ) -> None:
        """Take these failures, and every repair that ends by `end`."""
        shelf = self.shelf
        repairs = self.repairs
        # The last entry is no failure, since no system has its number. It brings the time to `end`.
        events = zip([*times, end], [*parts, 0], [*hit, self.systems], [*backs, 0.0], strict=True)
        for time, part, system, back in events:
            while repairs[0][0] <= time:
                when, repaired = heappop(repairs)
                shelf[repaired] += 1
                if shelf[repaired] <= 0:
                    self._change(when, repaired, 1)
            if system < self.running:
                heappush(repairs, (back, part))
                shelf[part] -= 1
                if shelf[part] < 0:
                    self._change(time, part, -1)
        self._tally(end)

    def _tally(self, time: float) -> None:
        self.down_time += (time - self.now) * (self.systems - self.running)
        self.backorder_time += (time - self.now) * self.backorders
        self.now = time

    def _change(self, time: float, part: int, installed: int) -> None:
        """A position has been filled (+1) or left empty (-1)."""
        self._tally(time)
        self.backorders -= installed
        if not self.cannibalize:
            self.running += installed
            return
        needs = self.per_system[part]
        good = self.systems * needs + self.shelf[part]
        self.equips[(good - installed) // needs] -= 1
        self.equips[good // needs] += 1
        self.running = min(self.running, good // needs)
        while not self.equips[self.running]:
            self.running += 1

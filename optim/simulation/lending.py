"""Simulation of a network with lending and emergency supply, event by event.

A demand takes a unit from its own shelf, or else from the first neighbour that has one, or else is
bought in. Whoever gave the unit has the failed one mended, or orders another. Orders wait their
turn at a supplier. Who is resupplied depends on the shelves, so nothing can be drawn ahead.
"""

import heapq
from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.simulation.network import DEFAULT_RUNS, NetworkSimulator

if TYPE_CHECKING:
    from optim.kinds.network.inputs.flows import NetworkInputs

# With constant times, a shelf that is often empty is slow to forget that it started full.
_WARMER = 4
# A run takes this many times as long as one where demand waits.
_SLOWER = 24


class LendingSimulator(NetworkSimulator):
    def __init__(self, inputs: "NetworkInputs", stock: Ints) -> None:
        super().__init__(inputs, stock)
        self.tallies = (*self.tallies, "lent_share", "emergency_share")
        self.warm_up = _WARMER * self.warm_up
        self.failures = _WARMER * self.failures
        self.default_runs = max(self.default_runs // _SLOWER, DEFAULT_RUNS[0])

    def _follow(
        self, rng: np.random.Generator, slot: Ints, time: Floats, start: float, stop: float
    ) -> Floats:
        shipments = self.inputs.shipments
        parts, sites = self.inputs.demand_rate.shape
        policy = self.inputs.policy
        assert shipments is not None and policy is not None
        order = np.lexsort((time, slot // sites))
        slot = slot[order]
        time = time[order]
        ends = np.searchsorted(slot // sites, np.arange(parts + 1))
        met = np.empty_like(slot)
        held, orders = np.zeros((2, parts, sites))
        for part, ours in enumerate(map(slice, ends, ends[1:])):
            shelves = _Shelves(self, rng, part, start, stop)
            met[ours] = shelves.serve((slot[ours] % sites).tolist(), time[ours].tolist())
            held[part] = shelves.held
            orders[part] = shelves.orders

        inside = (time >= start) & (time < stop)
        site = slot % sites
        lent = met > 0
        emergency = met < 0
        wait, cost = (
            np.pad(a, ((0, 0), (1, 1)))[site, met] for a in (shipments.time, shipments.cost)
        )
        wait = wait + emergency * policy.emergency_time.ravel()[slot]
        demands, unfilled, waiting, loans, bought, fees = (
            np.bincount(slot, each * inside, parts * sites).astype(float).reshape(parts, sites)
            for each in (1, met != 0, wait, lent, emergency, cost)
        )
        value, running, orders = self._spent(held, orders, waiting, bought)
        totals = demands, unfilled, waiting, waiting, value, running + fees, orders, loans, bought
        return np.array(totals).reshape(len(totals), -1)


class _Shelves:
    """One part at all sites. `held` and `orders` are totals from `start` to `stop`."""

    def __init__(
        self, of: LendingSimulator, rng: np.random.Generator, part: int, start: float, stop: float
    ) -> None:
        inputs = of.inputs
        assert inputs.shipments is not None
        stock = of.stock.reshape(inputs.demand_rate.shape)[part]
        self.rng = rng
        self.start = start
        self.stop = stop
        self.on_hand = stock.tolist()
        self.held = (stock * (stop - start)).tolist()
        self.at_once = (of.longest[part] == 0).tolist()
        self.orders = [0] * len(stock)
        self.supplier = inputs.sites.supplier.tolist()
        self.asks = [
            [i, *row[row >= 0].tolist()] for i, row in enumerate(inputs.shipments.neighbour)
        ]
        self.mended, self.repair_time, self.ship_time = (
            each[part].tolist()
            for each in (inputs.repair_share, inputs.repair_time, inputs.ship_time)
        )
        self.queue: list[deque[int]] = [deque() for _ in stock]
        self.due: list[tuple[float, int]] = []

    def serve(self, sites: list[int], times: list[float]) -> list[int]:
        """For each demand, the place in its site's list that met it: 0 for itself, -1 for none."""
        met = []
        on_hand = self.on_hand
        for site, now in zip(sites, times, strict=True):
            self._receive(now)
            for place, lender in enumerate(self.asks[site]):
                if on_hand[lender] or (not place and self.at_once[site]):
                    self._count(lender, now, -1)
                    self._replace(lender, now)
                    break
            else:
                place = -1
            met.append(place)
        self._receive(self.stop)
        return met

    def _count(self, site: int, now: float, change: int) -> None:
        self.on_hand[site] += change
        self.held[site] += change * max(self.stop - max(now, self.start), 0)

    def _replace(self, site: int, now: float) -> None:
        self.orders[site] += self.start <= now < self.stop
        supplier = self.supplier[site]
        mended = self.mended[site]
        if mended == 1 or (mended and self.rng.random() < mended):
            heapq.heappush(self.due, (now + self.repair_time[site], site))
        elif supplier < 0:
            heapq.heappush(self.due, (now + self.ship_time[site], site))
        else:
            self.queue[supplier].append(site)
            self._ship(supplier, now)
            self._replace(supplier, now)

    def _ship(self, supplier: int, now: float) -> None:
        if self.queue[supplier] and self.on_hand[supplier] > 0:
            site = self.queue[supplier].popleft()
            self._count(supplier, now, -1)
            heapq.heappush(self.due, (now + self.ship_time[site], site))

    def _receive(self, until: float) -> None:
        while self.due and self.due[0][0] <= until:
            now, site = heapq.heappop(self.due)
            self._count(site, now, 1)
            self._ship(site, now)

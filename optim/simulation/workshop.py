"""Terminating simulation of a workshop: failures, each shop's queue, shipments, and waits.

Failure times come from inverting the cumulative usage. Each job takes the server that is free
first (the Kiefer-Wolfowitz recursion), and with s in stock the k-th demand gets the (k - s)-th
unit supplied.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.errors import InputError
from optim.simulation.simulator import Simulator

if TYPE_CHECKING:
    from optim.kinds.workshop.inputs import WorkshopInputs

MAX_FAILURES = 2_000_000
# By default there are as many runs as take this many failures, within this range.
DEFAULT_FAILURES = 8_000_000
LEAST_RUNS = 60
MOST_RUNS = 120_000
# Runs are simulated together in blocks of about this many failures, which bounds memory.
BLOCK_FAILURES = 1_000_000
# Backorders are counted at the ends of this many even intervals.
CENSUS_INTERVALS = 1000
# After a change of usage they are also counted at this many times, from the shortest repair time
# over `CLOSE_FACTOR` to that many intervals.
CLOSE_TIMES = 60
CLOSE_FACTOR = 10
# A half with no more than this share of the runs has none.
LEAST_SHARE = 1e-9
# A time's weight falls by this many factors of e for each standard error below the peak.
SHARPNESS = 10
# An exponential underflows a little below this.
LEAST_EXPONENT = -700


class WorkshopSimulator(Simulator):
    """Each run starts with full shelves and empty shops, so there is no warm-up."""

    def __init__(self, inputs: "WorkshopInputs", stock: Ints) -> None:
        self.inputs = inputs
        self.site_stock = stock[inputs.site_slot]
        self.shop_stock = np.where(inputs.shop_slot >= 0, stock[inputs.shop_slot], 0)
        edges = inputs.usage.edges
        level = inputs.usage.level
        self.horizon = float(edges[-1])
        self.used = np.concatenate(([0.0], np.cumsum(level * np.diff(edges))))
        self.failures = float(inputs.demand_rate.sum() * self.used[-1])
        if self.failures > MAX_FAILURES:
            raise InputError(
                f"one run would have {self.failures:,.0f} failures and the limit is "
                f"{MAX_FAILURES:,}; shorten the horizon, or simulate one shop at a time"
            )
        self.default_runs = int(
            np.clip(DEFAULT_FAILURES / (self.failures + 1), LEAST_RUNS, MOST_RUNS)
        )
        self.times = self._census_times()

    def _census_times(self) -> Floats:
        """When backorders are counted: evenly, and closely after each change of usage."""
        inputs = self.inputs
        edges = self.inputs.usage.edges
        spacing = self.horizon / CENSUS_INTERVALS
        soonest = min(inputs.repair_time.min() / CLOSE_FACTOR, spacing)
        soon = np.geomspace(soonest, CLOSE_FACTOR * spacing, CLOSE_TIMES)
        after = (edges[:, None] + np.append(np.unique(inputs.ship_time), soon)).ravel()
        times = np.concatenate((edges, after, np.linspace(0, self.horizon, CENSUS_INTERVALS + 1)))
        return np.unique(times[times <= self.horizon])

    def run(self, rng: np.random.Generator, runs: int) -> Mapping[str, Floats]:
        """The backorders at each census time, in two separate halves of the runs."""
        size = len(self.times) + 1
        changes = np.zeros(2 * size)
        counts = np.zeros(2)
        waited = 0.0
        block = max(int(BLOCK_FAILURES / (self.failures + 1)), 1)
        parity = rng.integers(2)
        for first in range(0, runs, block):
            half = (np.arange(first, min(first + block, runs)) + parity) % 2
            counts += np.bincount(half, minlength=2)
            for shop in np.unique(self.inputs.shop):
                run, begin, end = self._waits(rng, len(half), int(shop))
                waited += float((np.minimum(end, self.horizon) - begin).sum())
                for times, sign in ((begin, 1), (end, -1)):
                    place = half[run] * size + np.searchsorted(self.times, times)
                    changes += sign * np.bincount(place, minlength=2 * size)
        waiting = changes.reshape(2, size).cumsum(axis=1)[:, :-1]
        waiting = waiting / runs
        counts = counts / runs
        waited = waited / runs
        return {"waiting": waiting, "share": counts, "waited": np.array(waited)}

    def measures(self, tallies: Mapping[str, Floats]) -> Mapping[str, float]:
        waiting = tallies["waiting"]
        share = tallies["share"]
        both_halves = share.min() > LEAST_SHARE
        peak = _peak(waiting / share[:, None]) if both_halves else waiting.sum(axis=0).max()
        mean = float(tallies["waited"]) / self.horizon
        return {"peak_backorders": float(peak), "mean_backorders": mean}

    def _waits(self, rng: np.random.Generator, runs: int, shop: int) -> tuple[Ints, Floats, Floats]:
        """For each failure that finds the site's shelf empty: its run, and when it waits."""
        inputs = self.inputs
        members = np.flatnonzero(inputs.shop == shop)
        rates = inputs.demand_rate[members]
        count = rng.poisson(rates.sum() * self.used[-1], runs)
        if not count.any():
            return count[:0], np.zeros(0), np.zeros(0)
        # A row for each run, with its failures in order. Short rows are padded at their end.
        real = np.arange(count.max()) < count[:, None]
        usage = np.sort(np.where(real, rng.random(real.shape), 1), axis=1) * self.used[-1]
        failed = np.interp(usage, self.used, inputs.usage.edges)
        part = rng.choice(members, real.shape, p=rates / rates.sum())
        work = rng.exponential(inputs.repair_time[part])
        queues = shop >= 0 and inputs.servers[shop] < count.max()
        repaired = _queue(failed, work, int(inputs.servers[shop])) if queues else failed + work

        # Within each row, the failures of one part side by side, and its repairs in their order.
        part = np.where(real, part, len(inputs.shop))
        repaired = np.take_along_axis(repaired, np.lexsort((repaired, part)), axis=1)[real]
        order = np.argsort(part, axis=1, kind="stable")
        failed, part = (np.take_along_axis(each, order, axis=1)[real] for each in (failed, part))
        run = np.repeat(np.arange(runs), count)
        index = np.arange(len(part))
        fresh = (np.diff(part, prepend=-1) != 0) | (np.diff(run, prepend=-1) != 0)
        earlier = index - np.maximum.accumulate(np.where(fresh, index, 0))

        def met(shelf: Ints, supplied: Floats) -> Floats:
            """When each demand is met, first from the shelf, then by supplies in their order."""
            own = shelf[part]
            turn = supplied[np.maximum(index - own, 0)]
            return np.where(earlier < own, failed, np.maximum(failed, turn))

        delivered = met(self.shop_stock, repaired) + inputs.ship_time[part]
        fitted = met(self.site_stock, delivered)
        waits = fitted > failed
        return run[waits], failed[waits], fitted[waits]


def _queue(arrived: Floats, work: Floats, servers: int) -> Floats:
    """When each job is done, if jobs in turn take the server that is free first."""
    runs = np.arange(len(arrived))
    free = np.zeros((len(runs), servers))
    done = np.empty_like(arrived)
    for job in range(arrived.shape[1]):
        server = free.argmin(axis=1)
        done[:, job] = np.maximum(free[runs, server], arrived[:, job]) + work[:, job]
        free[runs, server] = done[:, job]
    return done


def _peak(halves: Floats) -> float:
    """The peak of a curve, from two independent estimates of it.

    The largest of many noisy values overstates a flat peak. So each half only says when the peak
    is, and the other half says how high. Near ties share the weight, which keeps the estimate
    smooth enough for its standard error to be measured.
    """
    both = halves.sum(axis=0)
    noise = np.sqrt(np.mean(np.diff(halves, axis=0)[0, both >= both.max() / 2] ** 2) / 2)
    if not noise:
        return float(both.max() / 2)
    below_peak = halves - halves.max(axis=1, keepdims=True)
    weight = np.exp(np.maximum(SHARPNESS * below_peak / noise, LEAST_EXPONENT))
    return float(np.mean((weight * halves[::-1]).sum(axis=1) / weight.sum(axis=1)))

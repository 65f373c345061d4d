"""Simulation of a multi-echelon, multi-indenture base-stock network, failure by failure.

Each request at a site takes a unit from the shelf, first come first served, and hands in a failed
one. That is mended there, once any sub-part that it needs has been issued, or else the site asks
its supplier, and the unit that the supplier issues is shipped down. Repair and shipping times are
constant. Requests travel only upward and units only downward, so all the requests are drawn
first, and then served from the top. A top site's orders wait until they make up its lot.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.errors import InputError
from optim.simulation.periods import PeriodDemands
from optim.simulation.simulator import Simulator, batches

if TYPE_CHECKING:
    from optim.kinds.network.inputs.flows import NetworkInputs

# A run is this many times as long as the longest that any unit can be away.
RUN_LENGTH = 4
EARLIER_LOTS = 6
# Failures drawn at once, in all by default, and in the one run that must fit in memory.
BATCH_FAILURES = 300_000
DEFAULT_FAILURES = 3_000_000
MAX_FAILURES = 10_000_000
DEFAULT_RUNS = 30, 300_000
# Under a forecast each run has its own true demand, and so is a history by itself.
FORECAST_RUNS = 300, 1500
# What is tallied at each slot.
SERVICE = ("demands", "unfilled", "waiting", "backorders")
SPENT = ("on_hand_value", "running_cost", "orders")


@dataclass
class _Requests:
    """Requests for the parts of one level at the sites of one level.

    Request i was caused by request `cause[i]` of `source`, if there is one. `ready` starts as
    the time of the request, and moves on to when the unit that it in turn asked for was issued.
    Its order is `placed` at once, unless it is `in_lot`.
    """

    slot: Ints
    time: Floats
    source: "_Requests | None" = None
    cause: Ints | None = None

    def __post_init__(self) -> None:
        self.ready = self.time.copy()
        self.placed = self.time.copy()
        self.away = np.zeros(len(self.time))
        self.in_lot: Bools = np.zeros(len(self.time), dtype=bool)


class _Shelf(NamedTuple):
    """For each request at a `slot`, a unit comes `back` to its shelf, and one is `issued`."""

    slot: Ints
    back: Floats
    issued: Floats

    def change(self, slots: int, start: float, stop: float) -> Floats:
        """What that adds to each slot's time on hand, from `start` to `stop`."""
        more = np.clip(self.issued, start, stop) - np.clip(self.back, start, stop)
        return np.bincount(self.slot, more, slots).astype(float)


def _orders(stage: list[_Requests], slots: int, start: float, stop: float) -> Ints:
    """By slot. All that is ordered at one moment is one order, but a lot is apart from repairs."""
    what = np.concatenate([2 * each.slot + each.in_lot for each in stage])
    time = np.concatenate([each.placed for each in stage])
    orders = np.unique((what + 1j * time)[(time >= start) & (time < stop)])
    return np.bincount(orders.real.astype(np.int64) // 2, minlength=slots)


_Stages = dict[int, list[_Requests]]


class NetworkSimulator(Simulator):
    def __init__(self, inputs: "NetworkInputs", stock: Ints) -> None:
        self.inputs = inputs
        self.stock = stock
        self.tallies = (*SERVICE, *(SPENT if inputs.policy else ()))
        self.longest = _longest_away(inputs)
        self.slow = ((self.longest > 0) | (inputs.lot.max(axis=1, keepdims=True) > 1)).ravel()
        self.instant = ((self.longest == 0) & (inputs.sites.supplier < 0)).ravel()
        # With constant times the network forgets its start after the longest time away.
        self.warm_up = float(self.longest.max()) or 1 / (float(inputs.demand_rate.sum()) or 1.0)
        # Below a reorder point of -1, demands from long before may be waiting for a lot to fill.
        owing = (stock.reshape(inputs.lot.shape) < inputs.lot - 1) & (
            inputs.demand_rate.sum(1) > 0
        )[:, None]
        self.owing = np.flatnonzero(owing.any(axis=1))
        self.failures = float(inputs.demand_rate.sum()) * self.warm_up * RUN_LENGTH
        self.default_runs = int(np.clip(DEFAULT_FAILURES / max(self.failures, 1e-9), *DEFAULT_RUNS))
        if inputs.forecast is not None:
            self.default_runs = int(np.clip(self.default_runs, *FORECAST_RUNS))
        # A number drawn in [parent, parent + 1) blames the first link whose `upto` is above it.
        structure = inputs.structure
        order = np.argsort(structure.parent, kind="stable")
        self.parent = structure.parent[order]
        self.child = structure.child[order]
        running = np.append(0, np.cumsum(structure.fault_share[order]))
        before = running[np.searchsorted(self.parent, self.parent)]
        self.upto = self.parent + np.minimum(running[1:] - before, 1)

    def run(self, rng: np.random.Generator, runs: int) -> Mapping[str, Floats]:
        _check_size(self.failures)
        tallies = np.zeros((len(self.tallies), self.stock.size))
        step = 1 if self.inputs.forecast else max(int(BATCH_FAILURES / max(self.failures, 1e-9)), 1)
        for done in range(0, runs, step):
            # There is a warm-up, and time for all waits to end.
            stop = self.warm_up * (1 + min(step, runs - done) * RUN_LENGTH)
            tallies += self.follow(rng, *self._draw(rng, stop + self.warm_up), self.warm_up, stop)
        return self.named(tallies / (runs * RUN_LENGTH * self.warm_up))

    def named(self, tallies: Floats) -> dict[str, Floats]:
        shape = self.inputs.demand_rate.shape
        return dict(zip(self.tallies, tallies.reshape(-1, *shape), strict=True))

    def _draw(self, rng: np.random.Generator, length: float) -> tuple[Ints, Floats, Ints]:
        """The slot, time and size of each demand."""
        rate = self.inputs.demand_rate.ravel()
        forecast = self.inputs.forecast
        if forecast is not None:
            periods = np.full(len(forecast.slot), length * forecast.demand.frequency)
            row, time, size = PeriodDemands(forecast.demand.predictive, periods, 1).draw(rng, 1)
            return forecast.slot[row], time * length, size
        parameter, mean = batches(self.inputs.variance_to_mean.ravel(), rate)
        slot = np.repeat(np.arange(len(rate)), rng.poisson(rate / mean * length))
        time = rng.uniform(0, length, len(slot))
        size = np.ones_like(slot)
        size[parameter[slot] > 0] = rng.logseries(parameter[slot][parameter[slot] > 0])
        return slot, time, size

    def follow(
        self,
        rng: np.random.Generator,
        slot: Ints,
        time: Floats,
        size: Ints,
        start: float,
        stop: float,
    ) -> Floats:
        """`[tally, slot]`: the totals from `start` to `stop`, for demands from time 0 on."""
        for part in self.owing.tolist():  # their last few lots' worth come at the start
            rate = self.inputs.demand_rate[part]
            earlier = rng.integers(EARLIER_LOTS * self.inputs.lot[part].max())
            site = rng.choice(len(rate), earlier, p=rate / rate.sum())
            slot = np.append(slot, part * len(rate) + site)
            time = np.append(time, 1e-6 * start * rng.random(earlier))
            size = np.append(size, np.ones_like(site))
        _check_size(size.sum())
        return self._follow(rng, np.repeat(slot, size), np.repeat(time, size), start, stop)

    def _follow(
        self, rng: np.random.Generator, slot: Ints, time: Floats, start: float, stop: float
    ) -> Floats:
        failures = _Requests(slot, time)
        stages: _Stages = {}
        self._file(stages, failures.slot, failures.time, failures, np.arange(len(slot)))
        served = []
        while stages:
            served.append(stages.pop(min(stages)))
            for requests in served[-1]:
                self._route(rng, requests, stages)
        filled = np.zeros(len(slot), dtype=bool)
        held = self.stock.astype(float) * (stop - start)
        orders = np.zeros(len(held))
        for stage in reversed(served):
            stage = self._with_lots(rng, stage, stop + self.warm_up)
            shelf = self._serve(stage, failures, filled)
            if self.inputs.policy:
                held += shelf.change(len(held), start, stop)
                orders += _orders(stage, len(held), start, stop)

        time = failures.time
        issued = failures.ready
        inside = (time >= start) & (time < stop)
        short = ~filled & self.slow[slot]
        overlap = np.maximum(np.minimum(issued, stop) - np.maximum(time, start), 0)
        # A lot may not fill before the history ends, so its waits are counted by Little's law.
        waits = overlap if (self.inputs.lot > 1).any() else inside * (issued - time)
        amounts = (inside, inside & short, waits, overlap)
        service = np.array([np.bincount(slot, each, self.stock.size) for each in amounts], float)
        if self.inputs.policy is None:
            return service
        shape = self.inputs.demand_rate.shape
        waiting = service[-1].reshape(shape) * (self.inputs.structure.level == 0)[:, None]
        spent = self._spent(held.reshape(shape), orders.reshape(shape), waiting, 0.0)
        return np.vstack((service, spent.reshape(len(spent), -1)))

    def _spent(
        self, held: Floats, orders: Floats, waiting: Floats, emergencies: Floats | float
    ) -> Floats:
        """The tallies of `SPENT`, as `[tally, part, site]`."""
        assert self.inputs.policy is not None
        costs = self.inputs.policy.costs
        running = costs.of(slice(None), held, orders, waiting, emergencies)
        return np.array((held * costs.price, running, orders))

    def _file(
        self, stages: _Stages, slot: Ints, time: Floats, source: _Requests, cause: Ints
    ) -> None:
        """Sort requests into stages, so that each causes others in later stages only."""
        sites = self.inputs.sites
        part, site = np.divmod(slot, len(sites.level))
        stage = self.inputs.structure.level[part] * len(sites.level) - sites.level[site]
        for number in np.unique(stage).tolist():
            ours = stage == number
            requests = _Requests(slot[ours], time[ours], source, cause[ours])
            stages.setdefault(number, []).append(requests)

    def _route(self, rng: np.random.Generator, requests: _Requests, stages: _Stages) -> None:
        """Decide where each failed unit is mended, and raise the requests that follow from it."""
        inputs = self.inputs
        slot = requests.slot
        count = len(self.inputs.sites.level)
        part, site = np.divmod(slot, count)
        here = rng.random(len(slot)) < inputs.repair_share[part, site]
        requests.away = np.where(here, inputs.repair_time[part, site], inputs.ship_time[part, site])
        sent = np.flatnonzero(~here & (inputs.sites.supplier[site] >= 0))
        ordered = ~here | (inputs.repair_share[part, site] == 1)
        requests.in_lot = ordered & (inputs.lot[part, site] > 1)
        above = part[sent] * count + inputs.sites.supplier[site[sent]]
        self._file(stages, above, requests.time[sent], requests, sent)
        if len(self.parent):
            link = np.searchsorted(self.upto, part + rng.random(len(slot)), side="right")
            opened = np.flatnonzero(here & (np.append(self.parent, -1)[link] == part))
            inner = self.child[link[opened]] * count + site[opened]
            self._file(stages, inner, requests.time[opened], requests, opened)

    def _with_lots(
        self, rng: np.random.Generator, stage: list[_Requests], never: float
    ) -> list[_Requests]:
        """Hold each order back until its lot is full. Some are waiting already at the start."""
        inputs = self.inputs
        lot = self.inputs.lot.ravel()
        ordering = np.unique(np.concatenate([each.slot[lot[each.slot] > 1] for each in stage]))
        if not len(ordering):
            return stage
        known = np.isin(ordering // inputs.lot.shape[1], self.owing)
        slot = np.repeat(ordering, rng.integers(lot[ordering]) * ~known)
        before = _Requests(slot, np.full(len(slot), -1e-9))
        away = np.where(inputs.repair_share == 1, inputs.repair_time, inputs.ship_time)
        before.away = away.ravel()[slot]
        before.in_lot = slot >= 0
        stage = [*stage, before]
        slot = np.concatenate([each.slot[each.in_lot] for each in stage])
        time = np.concatenate([each.time[each.in_lot] for each in stage])
        order = np.lexsort((time, slot))
        queue = slot[order]
        first, end = (np.searchsorted(queue, queue, side) for side in ("left", "right"))
        last = first + ((np.arange(len(queue)) - first) // lot[queue] + 1) * lot[queue] - 1
        time[order] = np.where(last < end, time[order][np.minimum(last, end - 1)], never)
        counts = np.cumsum([each.in_lot.sum() for each in stage])
        for requests, placed in zip(stage, np.split(time, counts), strict=False):
            requests.placed[requests.in_lot] = placed
            requests.ready[requests.in_lot] = np.maximum(requests.ready[requests.in_lot], placed)
        return stage

    def _serve(self, stage: list[_Requests], failures: _Requests, filled: np.ndarray) -> _Shelf:
        """With s in stock, a slot's k-th request gets the (k - s)-th unit to come back."""
        slot = np.concatenate([requests.slot for requests in stage])
        time = np.concatenate([requests.time for requests in stage])
        back = np.concatenate([requests.ready + requests.away for requests in stage])
        apart = slot * (2 * back.max())  # one key sorts by slot, then by time
        order = np.argsort(apart + time)
        queue = slot[order]
        back = back[np.argsort(apart + back)]
        unit = np.arange(len(slot)) - self.stock[queue]
        arrives = np.empty(len(slot))
        waits = unit >= np.searchsorted(queue, queue)
        arrives[order] = np.where(waits, back[np.maximum(unit, 0)], 0)
        start = 0
        for requests in stage:
            if requests.source is None:  # the orders that were waiting at the start
                break
            ours = arrives[start : start + len(requests.slot)]
            requests.source.ready[requests.cause] = np.maximum(requests.time, ours)
            if requests.source is failures:
                at_once = self.instant[requests.slot] & (ours == requests.time)
                filled[requests.cause] = (ours < requests.time) | at_once
            start += len(ours)
        return _Shelf(queue, back, np.maximum(time, arrives)[order])

    def measures(
        self, tallies: Mapping[str, Floats], rows: Bools | None = None
    ) -> dict[str, float]:
        """Over some `rows[part, site]`, or over all."""
        inputs = self.inputs
        rows = np.ones(inputs.demand_rate.shape, dtype=bool) if rows is None else rows
        counted = rows & (inputs.structure.level == 0)[:, None]
        demands = float(tallies["demands"][counted].sum()) or 1.0
        measures = {
            "backorders": float(tallies["backorders"][counted].sum()),
            "fill_rate": 1 - float(tallies["unfilled"][counted].sum()) / demands,
            "delay": float(tallies["waiting"][counted].sum()) / demands,
        }
        if (systems := inputs.sites.systems * rows.any(axis=0)).any():
            places = np.maximum(systems, 1) * inputs.per_system
            present = np.maximum(1 - tallies["backorders"] * counted / places, 0)
            up = (present**inputs.per_system).prod(axis=0)
            measures["availability"] = float(up @ systems / systems.sum())
        for name in filter(tallies.__contains__, ("lent_share", "emergency_share")):
            measures[name] = float(tallies[name][counted].sum()) / demands
        for name in filter(tallies.__contains__, SPENT):
            measures[name] = float(tallies[name][rows].sum())
        return measures


def _check_size(failures: float) -> None:
    if failures > MAX_FAILURES:
        raise InputError(
            f"one run would have {failures:,.0f} failures and the limit is "
            f"{MAX_FAILURES:,}; simulate fewer parts at a time"
        )


def _longest_away(inputs: "NetworkInputs") -> Floats:
    """`[part, site]`: the longest time until a request is made good, if no stock is held."""
    sites = inputs.sites
    structure = inputs.structure
    share = inputs.repair_share
    longest = np.zeros_like(share)
    used = structure.fault_share > 0
    for level in range(structure.level.max(), -1, -1):
        inner = np.zeros_like(share)
        parts = np.flatnonzero(structure.level == level)
        np.maximum.at(inner, structure.parent[used], longest[structure.child[used]])
        for site in np.argsort(sites.level).tolist():
            repair = inner[parts, site] + inputs.repair_time[parts, site]
            mended = repair * (share[parts, site] > 0)
            above = longest[parts, sites.supplier[site]] * (sites.supplier[site] >= 0)
            shipped = above + inputs.ship_time[parts, site]
            longest[parts, site] = np.maximum(mended, shipped * (share[parts, site] < 1))
    return longest

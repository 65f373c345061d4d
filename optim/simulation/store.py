"""Simulation of one store's reorder-point policies, with a constant lead time.

Each part has its own unit of time, long enough for the position to forget its start. A run is
watched for `WATCHED` units, from a random moment of the second.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.simulation.pipeline import END, WARM_UP, PipelineSimulator
from optim.simulation.reordering import Demands, Policies, reorder
from optim.simulation.simulator import batches

if TYPE_CHECKING:
    from optim.kinds.pipeline.inputs import PipelineInputs

WATCHED = END - WARM_UP - 1
# The unit is this many of min-max's order cycles, or with emergency supply, of lead times.
CYCLES = 8
# A forecast's periods are drawn one by one, so its unit is kept to this many.
MOST_PERIODS = 300


class StoreSimulator(PipelineSimulator):
    TALLIES = (*PipelineSimulator.TALLIES, "on_hand", "orders")

    def __init__(self, inputs: "PipelineInputs", stock: Ints) -> None:
        policy = inputs.policy
        assert policy is not None
        self.policy = policy
        # Where only the pipeline is known, any lead time serves.
        rate = np.where(np.isnan(inputs.demand.rate), inputs.resupply.pipeline, inputs.demand.rate)
        known = np.nan_to_num(inputs.resupply.time)
        self.lead_time = np.divide(inputs.resupply.pipeline, rate, out=known, where=rate > 0)
        size = batches(inputs.demand.ratio, rate)[1]
        cycle = (policy.quantity + size) / np.where(rate > 0, rate, 1)
        settles = CYCLES * (cycle + policy.review) * policy.min_max * (policy.quantity > 1)
        settles += CYCLES * self.lead_time * policy.emergency
        waits = self.lead_time + policy.review
        settles = np.where(waits > 0, settles, np.maximum(settles, cycle))
        if (forecast := inputs.demand.forecast) is not None:
            settles = np.minimum(settles, MOST_PERIODS / forecast.frequency)
            self.caveats = {**self.caveats, **_POOLED} if policy.min_max else self.caveats
        self.unit = waits + settles
        super().__init__(inputs, stock, self.unit, rate * self.unit)

    def _run(self, rng: np.random.Generator, runs: int) -> Floats:
        policy = self.policy
        count = len(self.stock)
        times = self.lead_time / self.unit, policy.review / self.unit
        policies = Policies(self.stock, policy.quantity, *times, policy.min_max, policy.emergency)
        history, time, size = self._draw(rng, runs)
        ledger = reorder(Demands(history, time, size.astype(float)), policies.repeated(runs), rng)
        begin = WARM_UP + rng.random(runs * count)
        lasts = ledger.lasts(begin, begin + WATCHED)
        part = ledger.history % count
        seen = np.abs(ledger.time - begin[ledger.history] - WATCHED / 2) < WATCHED / 2
        short = np.maximum(-ledger.net, 0)
        unfilled = ledger.unfilled * seen
        waiting = short * lasts + unfilled * (policy.emergency_time / self.unit)[part]
        down = self._down(part, short) * lasts
        held = np.maximum(ledger.net, 0) * lasts
        orders = ledger.ordered * seen
        tallies = waiting, down, ledger.demanded * seen, unfilled, held, orders
        sums = np.array([np.bincount(part, values, minlength=count) for values in tallies])
        return sums * (END - WARM_UP) / WATCHED

    def measures(self, tallies: Mapping[str, Floats]) -> Mapping[str, float]:
        policy = self.policy
        part = np.arange(len(self.unit))
        waiting = tallies["backorders"]
        demand, unfilled, orders = (
            tallies[k] / self.unit for k in ("demanded", "unfilled", "orders")
        )
        lost = unfilled * policy.emergency
        running = policy.costs.of(part, tallies["on_hand"], orders, waiting, lost)
        measures = {
            "backorders": waiting.sum(),
            "fill_rate": 1 - unfilled.sum() / (demand.sum() or 1),
            "delay": waiting.sum() / (demand.sum() or 1),
            "availability": np.prod(1 - tallies["down"]),
            "on_hand_value": policy.costs.price @ tallies["on_hand"],
            "orders": orders.sum(),
            "running_cost": running.sum(),
        }
        if policy.emergency:  # the holes that wait for an emergency supply are not followed
            del measures["availability"]
        return {name: float(value) for name, value in measures.items()}


_POOLED = dict.fromkeys(
    ("backorders", "fill_rate", "delay", "on_hand_value", "orders", "running_cost"),
    "under a pooled forecast, min-max is calculated with each part's mean distribution of sizes",
)

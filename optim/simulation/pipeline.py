"""Simulation of a base-stock policy under compound Poisson demand and a constant lead time.

Batches are of logarithmic size, and each is back one lead time later. Each part's time is counted
in its own lead times. After a warm-up of one, what is in resupply no longer depends on the start.
Each run draws anew whatever is only estimated: a rate, or a forecast's types.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.errors import InputError
from optim.simulation.periods import PeriodDemands
from optim.simulation.simulator import Simulator, batches, rate_factors

if TYPE_CHECKING:
    from optim.kinds.pipeline.inputs import PipelineInputs

WARM_UP = 1.0
END = 5.0
DEFAULT_EVENTS = 3e6
EVENTS_AT_ONCE = 5e5
MAX_EVENTS_PER_RUN = 2e7
DEFAULT_RUNS = 10, 300_000


class PipelineSimulator(Simulator):
    caveats = {
        "availability": "the availability formula takes a system's positions as independent, "
        "so it is a little low with several of a part per system, or with very few systems"
    }

    TALLIES: tuple[str, ...] = ("backorders", "down", "demanded", "unfilled")

    def __init__(
        self,
        inputs: "PipelineInputs",
        stock: Ints,
        unit: Floats | None = None,
        demand: Floats | None = None,
    ) -> None:
        """`unit` is each part's unit of time, if not its lead time, and `demand` the mean in it."""
        self.inputs = inputs
        self.stock = stock
        demand = inputs.resupply.pipeline if demand is None else demand
        self.theta, size = batches(inputs.demand.ratio, demand)
        self.batches = demand / size
        self.events = float(self.batches.sum() * END + len(stock))
        if (forecast := inputs.demand.forecast) is not None:
            unit = inputs.resupply.time if unit is None else unit
            self.periods = PeriodDemands(forecast.predictive, unit * forecast.frequency, END)
            self.events = float(self.periods.count.sum())
        if self.events > MAX_EVENTS_PER_RUN:
            raise InputError(
                f"one run would have {self.events:,.0f} events and the limit is "
                f"{MAX_EVENTS_PER_RUN:,.0f}; simulate some of the parts"
            )
        self.default_runs = int(np.clip(DEFAULT_EVENTS / self.events, *DEFAULT_RUNS))

    def run(self, rng: np.random.Generator, runs: int) -> Mapping[str, Floats]:
        step = max(int(EVENTS_AT_ONCE / self.events), 1)
        totals = sum(self._run(rng, min(step, runs - done)) for done in range(0, runs, step))
        means = np.asarray(totals) / (runs * (END - WARM_UP))
        return dict(zip(self.TALLIES, means, strict=True))

    def _draw(self, rng: np.random.Generator, runs: int) -> tuple[Ints, Floats, Ints]:
        """For each demand: run x parts + part, its time, and its size."""
        if self.inputs.demand.forecast is not None:
            return self.periods.draw(rng, runs)
        rates = self.batches * rate_factors(rng, self.inputs.demand.shape, runs)
        parts = len(self.stock)
        history = np.repeat(np.arange(runs * parts), rng.poisson(rates.ravel() * END))
        arrives = rng.uniform(0, END, len(history))
        return history, arrives, rng.logseries(self.theta[history % parts])

    def _run(self, rng: np.random.Generator, runs: int) -> Floats:
        """Per part: backorder time, a system's time down, and units demanded and unfilled."""
        parts = len(self.stock)
        history, arrives, size = self._draw(rng, runs)
        history = np.tile(history, 2)
        time = np.concatenate((arrives, arrives + 1))
        order = np.argsort(history * (END + 2) + time)
        change = np.concatenate((size, -size))[order]
        time = time[order]
        part = history[order] % parts
        # Every history ends with all its units back, so one running sum serves them all.
        short = np.maximum(np.cumsum(change) - self.stock[part], 0)
        lasts = np.diff(np.clip(time, WARM_UP, END), append=END) * (short > 0)
        demanded = np.where((change > 0) & (time >= WARM_UP), change, 0)
        unfilled = np.minimum(short, demanded)
        tallies = (short * lasts, self._down(part, short) * lasts, demanded, unfilled)
        return np.array([np.bincount(part, each, minlength=parts) for each in tallies])

    def _down(self, part: Ints, short: Ints | Floats) -> Floats:
        """The chance that a given system has a hole, when holes fall on positions at random."""
        down = np.zeros(len(part))
        if self.inputs.systems is not None:
            from scipy.special import gammaln

            at = np.flatnonzero(short)
            own = self.inputs.per_system[part[at]]
            places = np.maximum(self.inputs.systems[part[at]], 1) * own
            filled = np.maximum(places - short[at], 0)
            whole = gammaln(filled + 1) - gammaln(np.maximum(filled - own, 0) + 1)
            whole -= gammaln(places + 1) - gammaln(places - own + 1)
            down[at] = np.where(filled >= own, -np.expm1(whole), 1)
        return down

    def measures(self, tallies: Mapping[str, Floats]) -> Mapping[str, float]:
        inputs = self.inputs
        measures = {"backorders": float(tallies["backorders"].sum())}
        if not np.isnan(inputs.demand.rate).any():
            waits = inputs.resupply.pipeline > 0
            per_time = np.zeros(len(waits))
            np.divide(inputs.demand.rate, inputs.resupply.pipeline, out=per_time, where=waits)
            demand = tallies["demanded"] @ per_time + inputs.demand.rate[~waits].sum() or 1.0
            measures["fill_rate"] = float(1 - tallies["unfilled"] @ per_time / demand)
            measures["delay"] = measures["backorders"] / demand
        if inputs.systems is not None:
            measures["availability"] = float(np.prod(1 - tallies["down"]))
        return measures

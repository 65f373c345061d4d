"""Demands drawn from a pooled forecast: at most one in a period, at a random moment of it."""

from typing import TYPE_CHECKING

import numpy as np

from optim.core.arrays import Floats, Ints, ranges

if TYPE_CHECKING:
    from optim.demand.predictive import Predictive


class PeriodDemands:
    """Each part's demands over `span` of its own lead times, which are given in periods."""

    def __init__(self, demand: "Predictive", lead_time: Floats, span: float) -> None:
        self.lead_time = lead_time
        self.span = span
        self.count = np.where(lead_time > 0, np.ceil(lead_time * span) + 1, 0).astype(np.int64)
        self.chance = demand.occurrences.mean
        self.nodes = demand.sizes.nodes
        self.often = _Discrete(demand.often)
        self.large = _Discrete(demand.large)
        self.size = _Discrete(demand.sizes.chances)

    def draw(self, rng: np.random.Generator, runs: int) -> tuple[Ints, Floats, Ints]:
        """For each demand: run x parts + part, its time in lead times, and its size."""
        part = np.tile(np.arange(len(self.count)), runs)
        chance = self.chance[self.often.draw(rng, part)]
        kind = self.large.draw(rng, part)
        history = np.repeat(np.arange(len(part)), self.count[part])
        period = ranges(0 * part, self.count[part])
        some = rng.random(len(history)) < chance[history]
        history = history[some]
        period = period[some]
        moment = period + rng.random(len(period)) - rng.random(len(part))[history]
        time = moment / self.lead_time[part[history]]
        within = (time >= 0) & (time < self.span)
        history = history[within]
        return history, time[within], self.nodes[self.size.draw(rng, kind[history])]


class _Discrete:
    """A discrete distribution in each row, drawn from by inversion."""

    def __init__(self, chances: Floats) -> None:
        below = np.cumsum(chances, axis=1)
        self.width = chances.shape[1]
        self.below = (below / below[:, -1:] + np.arange(len(below))[:, None]).ravel()

    def draw(self, rng: np.random.Generator, row: Ints) -> Ints:
        found = np.searchsorted(self.below, row + rng.random(len(row)), side="right")
        return np.minimum(found - row * self.width, self.width - 1)

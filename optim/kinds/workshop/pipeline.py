"""A part's repair pipeline over time: the number N of its units waiting for repair or in it.

Where nothing waits the shop is an M(t)/M/infinity queue, so by the dynamic form of Palm's theorem
N(t) is Poisson, with a mean m that obeys m' = demand(t) - m / repair time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from optim.core.arrays import Floats
from optim.kinds.workshop.inputs import Usage
from optim.kinds.workshop.panels import Piecewise, merged
from optim.probability.counts import excess, probabilities, tail_end

# A Poisson count's tail is followed down to a probability of exp(-DEPTH).
DEPTH = 70.0
# A mean up to this counts as 0.
LEAST_MEAN = 1e-200
# Panels have edges this many repair times after each change of usage.
RESPONSE_EDGES = np.array([4.0, 12.0, 36.0])


def poisson_width(mean: float) -> int:
    """How many values of a Poisson count are kept."""
    return int(tail_end(np.array([mean]), np.ones(1), DEPTH)[0]) + 2


def poisson(mean: Floats, width: int) -> Floats:
    """`[i, x]`: P(X = x) for each mean."""
    return probabilities(np.where(mean > LEAST_MEAN, mean, 0), np.ones(len(mean)), width)


class RepairPipeline(ABC):
    """`edges` cut time into stretches on which the distribution of N is smooth.

    `envelope[s]` is about the largest E[(N - s)+] at any time. Its last entry is 0.
    """

    edges: Floats
    envelope: Floats

    @abstractmethod
    def excess(self, times: Floats) -> Floats:
        """`[time, s]`: E[(N - s)+], as wide as `envelope`."""


class Tabulated(RepairPipeline):
    """A count whose E[(N - s)+] is known at the nodes of panels."""

    def __init__(self, table: Piecewise) -> None:
        self.table = table
        self.edges = table.edges
        self.envelope = table.values.max(axis=(0, 1))

    def excess(self, times: Floats) -> Floats:
        return self.table(times)


class Poisson(RepairPipeline):
    """A Poisson count, given its mean at any time and a bound on that."""

    def __init__(self, mean: Callable[[Floats], Floats], most: float, edges: Floats) -> None:
        self.mean = mean
        self.edges = edges
        self.envelope = excess(poisson(np.array([most]), poisson_width(most)))[0]

    def excess(self, times: Floats) -> Floats:
        return excess(poisson(self.mean(times).ravel(), len(self.envelope)))


class UnlimitedMean:
    """The mean number in repair when nothing waits: m' = demand - m / repair time, from 0."""

    def __init__(self, usage: Usage, demand_rate: float, repair_time: float) -> None:
        self.usage = usage
        self.repair_time = repair_time
        self.steady = usage.level * demand_rate * repair_time
        self.at_edges = np.zeros(len(usage.edges))
        lengths = np.diff(usage.edges) / repair_time
        kept = np.exp(-lengths)
        gained = -np.expm1(-lengths) * self.steady
        for step in range(len(lengths)):
            self.at_edges[step + 1] = self.at_edges[step] * kept[step] + gained[step]

    def __call__(self, times: Floats) -> Floats:
        step = self.usage.step(times)
        age = (times - self.usage.edges[step]) / self.repair_time
        return self.at_edges[step] * np.exp(-age) - self.steady[step] * np.expm1(-age)


def unlimited(usage: Usage, demand_rate: float, repair_time: float) -> Poisson:
    """A part that never waits for a server. Its count is exactly Poisson (Palm's theorem)."""
    mean = UnlimitedMean(usage, demand_rate, repair_time)
    return Poisson(mean, float(mean.at_edges.max()), graded(usage, repair_time))


def graded(usage: Usage, repair_time: float) -> Floats:
    """The changes of usage, and edges after each that keep a quick response from being missed."""
    after = usage.edges[:-1, None] + repair_time * RESPONSE_EDGES
    return merged(np.append(usage.edges, after[after < usage.edges[1:, None]]), usage.horizon)

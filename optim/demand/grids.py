"""The types that a part may be, for the chance of a demand in a period and for its size.

A type is a *family* and a *level*. Levels are evenly spaced logarithms, of the odds of a demand or
of its mean size, so that drift is a move along them.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy import sparse
from scipy.special import expit, gammainc, ndtr

from optim.core.arrays import Floats, Ints
from optim.probability.lattice import lattice

SIZE_DIGITS = 5
# The families of sizes, each with the weight that fitting starts from. A heavy tail holds much of
# the mean where few demands fall, so it starts light, and the history must call for it.
LOGNORMALS = {0.1: 1, 0.25: 1, 0.5: 1, 0.8: 0.5, 1.15: 0.15, 1.6: 0.03}  # by the deviation of log
GAMMAS = {0.4: 1, 0.7: 1, 1.1: 1, 1.7: 0.3}  # by the coefficient of variation
# A lognormal's deviation, the share of demands that are spikes, and how many times larger they are.
SPIKES = {(0.25, 0.05, 10): 0.003, (0.65, 0.03, 15): 0.003}
# The deviation of the logarithm of a spike's size.
SPIKE_DEVIATION = 0.9
# The levels of the log-odds of a demand: the first, just past the last, and their spacing.
LEAST_LOG_ODDS = -8
END_LOG_ODDS = 6.1
LOG_ODDS_STEP = 0.25
# The first level of the logarithm of mean size, and the levels for each doubling.
LEAST_LOG_SIZE = -1
LEVELS_PER_OCTAVE = 4
# No outcome rules a type out: its chance, and the relative log-likelihood, have these floors.
LEAST_CHANCE = 1e-9
LEAST_LOG_LIKELIHOOD = -200
# A move between levels that is less likely than this is dropped.
NEGLIGIBLE_MOVE = 1e-12
# Keeps a count or a deviation above 0, to be divided by.
TINY = 1e-9
# Centring starts where one level has half of the weight, and is in full at five sixths.
SURE_SLOPE = 3
SURE_OFFSET = 1.5
# It moves no more than this share of a level's weight to the next.
MOST_SHARED = 0.6


class TypeGrid(ABC):
    """`chances[type, node]` for one period, each type's `mean`, and each family's `start`."""

    # How far a level moves, for a given change in the logarithm of the mean.
    STRETCH: ClassVar[float] = 1
    # Whether drift may make a part as good as new: a fresh draw from its group.
    RESTARTS: ClassVar[bool] = False
    # Rounds of EM. A period says less of a chance than a demand does of a size, so needs more.
    ROUNDS: ClassVar[int] = 15
    levels: Floats
    start: Floats
    chances: Floats
    mean: Floats
    nodes: Ints

    @abstractmethod
    def counts(self, demand: Floats, weights: Floats) -> Floats:
        """`[part, node]`: how often each was seen, with a weight for each period."""

    def likelihood(self, demand: Floats, half_life: float = np.inf) -> Floats:
        """`[part, type]`, at most 1. A period counts half as much for each `half_life` of age."""
        logs = self.counts(demand, _by_age(demand, half_life)) @ np.log(
            self.chances.T + LEAST_CHANCE
        )
        return np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), LEAST_LOG_LIKELIHOOD))

    def centred(self, weights: Floats, demand: Floats, half_life: float) -> Floats:
        """Many like demands single out one level. Share it with the next, to keep their mean."""
        counts = self.counts(demand, _by_age(demand, half_life))
        seen = (counts @ self.nodes + TINY) / (counts.sum(axis=1) + TINY)
        steps = np.log(seen / (weights @ self.mean)) / (self.levels[1] - self.levels[0])
        weights = weights.reshape(len(weights), -1, len(self.levels))
        sure = np.clip(weights.sum(axis=1).max(axis=1) * SURE_SLOPE - SURE_OFFSET, 0, 1)
        share = (np.clip(steps, -MOST_SHARED, MOST_SHARED) * sure)[:, None, None]
        flow = np.maximum(share, 0) * weights[..., :-1] + np.minimum(share, 0) * weights[..., 1:]
        return (weights - np.diff(flow, prepend=0, append=0)).reshape(len(weights), -1)

    def move(self, shift: float, deviation: float) -> Floats:
        """`[level, level]`: the chances of a normal step. What passes an end stays there."""
        edges = np.concatenate(([-np.inf], (self.levels[1:] + self.levels[:-1]) / 2, [np.inf]))
        steps = (edges - self.levels[:, None]) / self.STRETCH
        chances = np.diff(ndtr((steps - shift) / max(deviation, TINY)), axis=1)
        return np.where(chances < NEGLIGIBLE_MOVE, 0, chances)

    def moved(self, weights: Floats, move: Floats) -> Floats:
        return (weights.reshape(-1, len(self.levels)) @ move).reshape(weights.shape)


def _by_age(demand: Floats, half_life: float) -> Floats:
    return 0.5 ** (np.arange(demand.shape[1])[::-1] / half_life)


class Occurrences(TypeGrid):
    """Whether a period has any demand."""

    STRETCH = 1.5
    RESTARTS = True
    ROUNDS = 60

    def __init__(self) -> None:
        self.levels = np.arange(LEAST_LOG_ODDS, END_LOG_ODDS, LOG_ODDS_STEP)
        self.start = np.ones(1)
        self.mean = expit(self.levels)
        self.nodes = np.arange(2)
        self.chances = np.column_stack((1 - self.mean, self.mean))

    def counts(self, demand: Floats, weights: Floats) -> Floats:
        return np.column_stack(((demand == 0) @ weights, (demand > 0) @ weights))


class Sizes(TypeGrid):
    """A period's demand if it has any: one of `nodes`, from 1 to about `largest`."""

    def __init__(self, largest: float) -> None:
        self.nodes = lattice(largest, SIZE_DIGITS)
        self.levels = np.arange(LEAST_LOG_SIZE, np.log(largest), np.log(2) / LEVELS_PER_OCTAVE)
        self._edges = np.append(0, (self.nodes[1:-1] + self.nodes[2:]) / 2)
        ratio = self._edges[1:] / np.exp(self.levels)[:, None]

        def lognormal(deviation: float, mean: float = 1) -> Floats:
            return ndtr(np.log(ratio / mean) / deviation + deviation / 2)

        below = [lognormal(deviation) for deviation in LOGNORMALS]
        below += [gammainc(cv**-2, ratio / cv**2) for cv in GAMMAS]
        for deviation, share, times in SPIKES:
            usual = 1 / (1 - share + share * times)
            spike = lognormal(SPIKE_DEVIATION, usual * times)
            below.append((1 - share) * lognormal(deviation, usual) + share * spike)
        below_each = np.pad(np.vstack(below), ((0, 0), (2, 0)))
        self.chances = np.maximum(np.diff(below_each, axis=1, append=1), 0)
        self.start = np.array([*LOGNORMALS.values(), *GAMMAS.values(), *SPIKES.values()])
        self.mean = self.chances @ self.nodes

    def counts(self, demand: Floats, weights: Floats) -> Floats:
        part, period = np.nonzero(demand > 0)
        outcome = np.searchsorted(self._edges, demand[part, period])
        return sparse.csr_array((weights[period], (part, outcome)), (len(demand), len(self.nodes)))

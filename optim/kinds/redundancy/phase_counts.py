"""Lumping: identical phase-type units are counted by phase, in place of a Kronecker product.

So n units with p phases have C(n + p - 1, p - 1) states and not p^n. The states are numbered by
the combinatorial number system.
"""

from typing import NamedTuple

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.probability.phase_type import PhaseType


class Transitions(NamedTuple):
    """Changes of state in one part of a group, each with its rate or probability."""

    source: Ints
    target: Ints
    weight: Floats

    @classmethod
    def of(cls, matrix: Floats) -> "Transitions":
        source, target = np.nonzero(matrix)
        return cls(source, target, matrix[source, target])

    @classmethod
    def stay(cls, size: int) -> "Transitions":
        return cls(np.arange(size), np.arange(size), np.ones(size))

    def where(self, kept: Bools) -> "Transitions":
        return Transitions(self.source[kept], self.target[kept], self.weight[kept])

    def shifted(self, source: int, target: int) -> "Transitions":
        return Transitions(self.source + source, self.target + target, self.weight)


class PhaseCounts:
    """The states of `fewest` to `most` units, in order of their number. Those from `full` on have
    `most`. `counts[state, phase]` is how many units are in a phase."""

    def __init__(self, time: PhaseType, fewest: int, most: int) -> None:
        phases = len(time)
        # ways[q, t]: how many ways there are to put fewer than t units into q phases.
        ways = np.ones((phases + 1, most + 2), dtype=np.int64)
        ways[0, 0] = 0
        for q in range(1, phases + 1):
            ways[q] = np.cumsum(ways[q - 1])
        first, full, end = ways[phases, [fewest, most, most + 1]]
        self.time = time
        self.size = int(end - first)
        self.full = int(full - first)
        # With t_j units in phase j or later, a state's number is the sum of ways[phases - j, t_j].
        left = np.arange(first, end)
        later = np.zeros((self.size, phases + 1), dtype=np.int32)
        for j in range(phases):
            later[:, j] = np.searchsorted(ways[phases - j], left, side="right") - 1
            left -= ways[phases - j, later[:, j]]
        self.counts = later[:, :-1] - later[:, 1:]
        self.units = later[:, 0]
        # For each state that is not full and each phase: the state with one more unit there.
        steps = ways[np.arange(phases - 1, -1, -1), later[: self.full, :-1] + 1]
        self._more = np.arange(self.full)[:, None] + np.cumsum(steps, axis=1)
        self._count = self.counts[: self.full] + 1.0
        self._less = np.broadcast_to(np.arange(self.full)[:, None], self._more.shape)

    def change(self, rates: Floats) -> Transitions:
        """Each unit in phase i passes to phase j at `rates[i, j]`."""
        i, j = np.nonzero(rates)
        weight = self._count[:, i] * rates[i, j]
        return Transitions(self._more[:, i].ravel(), self._more[:, j].ravel(), weight.ravel())

    def fail(self) -> Transitions:
        """A unit ends its time, and leaves."""
        return self._leave(self._count * self.time.exits)

    def pick(self) -> Transitions:
        """A unit that is picked at random leaves."""
        return self._leave(self._count / (self.units[: self.full, None] + 1))

    def add(self) -> Transitions:
        """A new unit joins."""
        new = np.flatnonzero(self.time.initial)
        chance = np.tile(self.time.initial[new], self.full)
        return Transitions(self._less[:, new].ravel(), self._more[:, new].ravel(), chance)

    def all_new(self) -> Floats:
        """The distribution of the full states when every unit is new, which is multinomial."""
        counts = self.counts[self.full :]
        used = self.time.initial > 0
        log_factorial = np.append(0, np.cumsum(np.log(np.arange(1, counts.max() + 1))))
        log = counts[:, used] @ np.log(self.time.initial[used]) - log_factorial[counts].sum(axis=1)
        log[counts[:, ~used].any(axis=1)] = -np.inf
        weight = np.exp(log - log.max())
        return weight / weight.sum()

    def _leave(self, weight: Floats) -> Transitions:
        used = weight > 0
        return Transitions(self._more[used], self._less[used], weight[used])

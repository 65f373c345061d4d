"""The incremental form of a table, which needs no binaries where it is convex.

A *run* is one part's stocks at one price. Its highest is its *anchor*, and each other stock is a
step down from the next, with a variable in [0, 1]. Counting from the top keeps the digits of a
small shortage. Where each step down loses more than the one before, a model that wants good service
takes them in turn by itself. Elsewhere a step is a binary *gate*: the steps above it come first.
"""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.slots import Slots
from optim.solvers.block.choice_set import ChoiceSet

Values = TypeVar("Values", Floats, Ints)
# A change below this share of the resolution, or this share of its own value, is rounding.
UNSEEN = 1e-3
ROUNDING = 2e-14


class Steps:
    """`above[i]` is the choice that i is a step down from, or -1 as in the general form."""

    def __init__(self, choices: ChoiceSet, slots: Slots, compact: bool) -> None:
        count = len(choices.parent)
        one_slot = len(choices.slot) == count and (choices.parent < 0).all()
        by_tier = len(slots.decisions) == slots.costs.tiered  # nothing else is decided
        self.compact = bool(compact and one_slot and by_tier and not slots.carried)
        self.above = np.full(count, -1)
        self.anchor = np.arange(count)
        self._stock = choices.stock
        self._gates = np.zeros(count, dtype=bool)
        if self.compact:
            run = slots.costs.tier(choices.slot, choices.policies)
            self._down = order = np.lexsort((-choices.stock, run))
            step = np.diff(run[order], prepend=-1) == 0
            self.above[order[step]] = order[np.flatnonzero(step) - 1]
            self.anchor[order] = order[~step][np.cumsum(~step) - 1]

    def changes(self, values: Values) -> Values:
        """Along the last axis: each choice's value as the coefficient of its variable."""
        return values - values[..., self.above] * (self.above >= 0) if self.compact else values

    def values(self, taken: Ints) -> Ints:
        """The variables' values for these choices."""
        lowest = np.full(len(self.above), -1)
        lowest[self.anchor[taken]] = self._stock[taken] if self.compact else 0
        reached = lowest[self.anchor]
        return ((reached >= 0) & (self._stock >= reached if self.compact else True)).astype(
            np.int64
        )

    def wide(self) -> Ints:
        """The steps of more than one unit, which cannot be taken in part."""
        return (
            np.flatnonzero((self.above >= 0) & (self.changes(self._stock) < -1))
            if self.compact
            else self.above[:0]
        )

    def kinks(self, loss: Floats, resolution: float) -> Ints:
        """The steps, not yet gates, that lose less than the one above in some row of `loss`."""
        if not self.compact:
            return self.above[:0]
        step = self.above >= 0
        rise = self.changes(loss)
        before = rise[:, self.above] * step[self.above]
        kink = (rise < before - UNSEEN * resolution - ROUNDING * np.abs(loss)).any(axis=0)
        return np.flatnonzero(step & kink & ~self._gates & ~self._gates[self.above])

    def orderings(self, gates: Ints) -> Iterator[tuple[int, int]]:
        """Record more gates, and give the pairs of steps of which the first must come first."""
        if not len(gates):
            return
        self._gates[gates] = True
        fresh = set(gates.tolist())
        between: list[int] = []
        last = -1
        for step, above, gate in np.column_stack(
            (self._down, self.above[self._down], self._gates[self._down])
        ).tolist():
            if above < 0:
                last = -1
                between = []
                continue
            if last >= 0 and (last in fresh or step in fresh):
                yield last, step
            if gate:
                yield from ((each, step) for each in between if step in fresh)
                last = step
                between = []
            else:
                between.append(step)

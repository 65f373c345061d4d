"""Functions of 0, 1, 2... for each part, which are kept, and lengthened on demand."""

from collections.abc import Callable
from typing import Any

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.errors import InputError

MAX_CELLS = 40_000_000
CELLS_AT_ONCE = 200_000
# Lengths are powers of two above this, and the store grows by this factor, so both seldom change.
SHORTEST = 15
GROWTH = 3


class GrowingCurves:
    """`source(parts, n)` gives `[function, part, n]`. Past `far` they stay as they are there.

    A part's `values` begin at its `start`. When it needs more, it moves to the end of those in use.
    """

    def __init__(self, source: Callable[[Ints, int], Floats], far: Ints, count: int = 1) -> None:
        self._source = source
        self.far = far
        self.values = np.zeros((count, 0))
        self._used = 0
        self.start = np.zeros_like(far)
        self._length = np.zeros_like(far)

    def reach(self, part: Ints, last: Ints) -> None:
        """Have each `part[i]` up to `last[i]`. Values that are there already never change."""
        if not (short := np.minimum(last, self.far[part]) >= self._length[part]).any():
            return
        wanted = np.full(len(self.far), -1)
        np.maximum.at(wanted, part[short], last[short])
        bits = np.frexp(np.maximum(np.minimum(wanted, self.far), SHORTEST))[1].astype(np.int64)
        length = 2**bits * (wanted >= 0)
        if np.maximum(length, self._length).sum() > MAX_CELLS:
            raise InputError(
                f"the stocks and order quantities add up to over {MAX_CELLS // 2:,} units, which "
                "is the limit; count the fastest-moving parts in larger units, or split the model"
            )
        if (needed := self._used + int(length.sum())) > self.values.shape[1]:
            values = np.empty((len(self.values), GROWTH * needed))
            values[:, : self._used] = self.values[:, : self._used]
            self.values = values
        for n in np.unique(length[length > 0]).tolist():
            alike = np.flatnonzero(length == n)
            step = 1 + CELLS_AT_ONCE // n
            for first in range(0, len(alike), step):
                self._append(alike[first : first + step], n)

    def _append(self, part: Ints, n: int) -> None:
        block = self._source(part, n)
        start = self._used + n * np.arange(len(part))
        for have in np.unique(self._length[part]).tolist():
            at = self._length[part] == have
            block[:, at, :have] = self.values[:, self.start[part[at], None] + np.arange(have)]
        self.values[:, self._used : self._used + n * len(part)] = block.reshape(len(block), -1)
        self._used += n * len(part)
        self.start[part] = start
        self._length[part] = n

    def at(self, part: Any, index: Any, function: int = 0) -> Floats:
        """Values that have been reached."""
        return self.values[function].take(np.minimum(index, self.far[part]) + self.start[part])

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "values": self.values[:, : self._used]}

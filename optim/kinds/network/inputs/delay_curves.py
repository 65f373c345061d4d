"""Each slot's shortages under a pooled forecast, at a range of delays upstream."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from optim.core.arrays import Floats, Ints

# As shares of a slot's longest delay.
DELAYS = np.array([0, 0.03, 0.09, 0.2, 0.38, 0.64, 1, 1.7])


@dataclass(frozen=True)
class DelayCurves:
    """`values[row[slot], delay, node]` holds the three `shortfalls` at the stock `nodes[node]`.

    The delays add `DELAYS` times `span[row]` to the mean pipeline. Row 0 has no demand.
    """

    row: Ints
    nodes: Ints
    span: Floats
    values: NDArray[np.float32]

    def end(self, slot: Ints, tail: Floats | float, delay: int = -1) -> Ints:
        unfilled = self.values[self.row[slot], delay, :, 2]
        return self.nodes[np.maximum((unfilled > np.exp(-np.asarray(tail))[..., None]).sum(-1), 1)]

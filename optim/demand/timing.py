"""Which periods' demands are still in resupply, when only the period of each is known.

A period's demand comes at once, at a uniformly random moment of it. A share u of the way through a
period, a lead time of L periods reaches back over the last L - u of the earlier ones. So with a
whole L it is an even chance whether the order placed L periods ago has arrived.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from optim.core.arrays import Floats, Ints

# The nodes of the two-point Gauss rule on [0, 1].
GAUSS_POINTS = (0.5 - 12**-0.5, 0.5 + 12**-0.5)


class Case(NamedTuple):
    """For each part: with this `chance`, the last `earlier` periods' demands are in resupply.

    Seen from a random moment, the current period's is too with the further chance `current`.
    """

    chance: Floats
    earlier: Ints
    current: Floats


def cases(lead_time: Floats) -> Iterator[Case]:
    """Averages over u are quadratic on each side of L's fraction, where Gauss's rule is exact."""
    fraction = lead_time % 1
    for start, width in ((0 * fraction, fraction), (fraction, 1 - fraction)):
        if not width.any():
            continue
        for point in GAUSS_POINTS:
            moment = start + point * width
            whole, part = np.divmod(np.maximum(lead_time - moment, 0), 1)
            current = np.minimum(moment, lead_time)
            earlier = whole.astype(np.int64)
            yield Case(width / 2 * (1 - part), earlier, current)
            yield Case(width / 2 * part, earlier + 1, current)

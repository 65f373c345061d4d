"""Pareto merging (Nemhauser and Ullmann's dynamic program), one family at a time.

After each family, a partial plan is kept only if no other has both less spend and less loss.
"""

import numpy as np

from optim.core.arrays import Floats, Ints

# The most partial plans formed at once.
MAX_CELLS = 1_000_000


def undominated(spend: Floats, loss: Floats) -> Ints:
    """The points that no other matches in both, by rising spend."""
    order = np.argsort(spend, kind="stable")
    ordered = loss[order]
    keep = np.ones(len(order), dtype=bool)
    keep[1:] = ordered[1:] < np.minimum.accumulate(ordered)[:-1]
    order = order[keep]
    return order[np.diff(spend[order], append=np.inf) > 0]


class Trail:
    """Which option, on top of which earlier partial plan, made each partial plan."""

    def __init__(self) -> None:
        self.merges: list[tuple[int, Ints, int, np.ndarray]] = []
        self.size = 0

    def add(self, family: int, options: Ints, earlier: int, cells: Ints) -> None:
        """Cell c is `options[c // earlier]` on top of partial plan `c % earlier`."""
        self.merges.append((family, options, earlier, cells.astype(np.int32)))
        self.size += len(cells)

    def choices(self, base: Ints, plans: Ints) -> Ints:
        """`[i, f]`: the option of each family in the last merge's plan `plans[i]`."""
        choices = np.tile(base, (len(plans), 1))
        for family, options, earlier, cells in reversed(self.merges):
            picked, plans = np.divmod(cells[plans], earlier)
            choices[:, family] = options[picked]
        return choices

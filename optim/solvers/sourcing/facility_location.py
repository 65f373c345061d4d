"""Uncapacitated facility location: open some suppliers, and give each part its best open offer.

    L(y) = constant + sum over s of opening[s] y[s] + sum over parts of the least open value

With a part's offers in order of value, it pays each rise if all the suppliers before it are closed.
That is Hammer's pseudo-Boolean form, in which parts with the same suppliers share their terms.
"""

import copy
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, offsets_of, run_min
from optim.solvers.knapsack.coefficients import NOISE

# A part's terms reach this many offers past the worst that it has had to take.
DEPTH = 3
# L is lowered by this share of its terms' size, so that rounding cannot make it too high.
ROUNDING = NOISE / 50
# A function with a larger value than this is not used, as its sums could overflow.
LARGEST_VALUE = 1e200


class FacilityLocation:
    """Only `optional` suppliers can be closed.

    L bounds the objective, or if not `bounds_objective`, shows that a set has no plan where L > 0.
    """

    def __init__(
        self,
        family: Ints,
        supplier: Ints,
        values: Floats,
        opening: Floats,
        constant: float,
        optional: Bools,
        bounds_objective: bool,
    ) -> None:
        self.values = values
        self.optional = optional
        self.bounds_objective = bounds_objective
        order = np.lexsort((values, family))
        self.family = family[order]
        self.supplier = supplier[order]
        self.sorted = values[order]
        self.offsets = offsets_of(np.bincount(family))
        self.opening = opening * optional
        best = self.sorted[self.offsets[:-1]]
        rounding = ROUNDING * (abs(constant) + np.abs(best).sum() + np.abs(opening).sum())
        self.constant = constant + float(opening[~optional & (opening < 0)].sum() - rounding)
        self.floor = self.constant + float(best.sum() + np.minimum(self.opening, 0).sum())
        self.finite = bool(np.isfinite(self.floor) and np.abs(values).max() < LARGEST_VALUE)
        self.usable = self.finite and bounds_objective

    def best(self, opened: Bools) -> Floats:
        """Each part's least open value; infinite if it has none."""
        return run_min(np.where(opened[self.supplier], self.sorted, np.inf), self.offsets)

    def value(self, opened: Bools) -> float:
        return self.constant + float(self.opening[opened].sum() + self.best(opened).sum())

    def _first(self, among: Bools) -> Ints:
        """Each part's first offer among these, or else one past all offers."""
        places = np.where(among, np.arange(len(among)), len(among))
        return np.minimum.reduceat(places, self.offsets[:-1])

    def undominated(self) -> "FacilityLocation":
        """The same least L, with each supplier open that pays even beside all the others."""
        first = self.offsets[:-1]
        values = np.append(self.sorted, np.inf)
        second = np.where(np.diff(self.offsets) > 1, values[first + 1], np.inf)
        worth = np.bincount(self.supplier[first], second - values[first], len(self.optional))
        other = copy.copy(self)
        sure = self.optional & (worth >= self.opening)
        other.optional = self.optional & ~sure
        other.opening = self.opening * ~sure
        other.constant += float(self.opening[sure].sum())
        other.floor += float(np.maximum(self.opening[sure], 0).sum())
        return other

    def terms(self, seen: Sequence[Bools]) -> dict[frozenset[int], float]:
        """What L rises by if a whole set of suppliers is closed; infinite if a part then has none.

        Deep terms that none of the `seen` sets come near are left out, which only lowers L.
        """
        sure = self._first(~self.optional[self.supplier])
        starts = self.offsets[:-1]
        worst_taken = np.max([starts, *(self._first(each[self.supplier]) for each in seen)], axis=0)
        reach = worst_taken + DEPTH
        stops = np.minimum(np.minimum(sure, self.offsets[1:] - 1), reach)
        terms: dict[frozenset[int], float] = defaultdict(float)
        supplier = self.supplier.tolist()
        rises = np.diff(self.sorted).tolist()
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
            for at in range(start, stop):
                if rises[at] > 0:
                    terms[frozenset(supplier[start : at + 1])] += rises[at]
        for part in np.flatnonzero(sure == len(supplier)).tolist():
            terms[frozenset(supplier[self.offsets[part] : self.offsets[part + 1]])] = np.inf
        return terms

"""Tabu search for a facility-location problem: open or close one supplier at a time."""

import itertools

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.run_context import RunContext
from optim.solvers.sourcing.facility_location import FacilityLocation

# A supplier that has changed is tabu for this many steps, and for a random number more.
LEAST_TENURE = 2
# That number is below `TENURE_SPREAD`, plus 1 for every `SUPPLIERS_PER_STEP` suppliers.
TENURE_SPREAD = 2
SUPPLIERS_PER_STEP = 10
# A gain below this share of the penalty for having no offer is rounding.
ROUNDING = 1e-11
# Keeps that penalty above 0 where no supplier has a fixed cost.
LEAST_PENALTY = 1e-300


def tabu_search(location: FacilityLocation, opened: Bools, patience: int, run: RunContext) -> Bools:
    """Make the best change not made lately, until `patience` for each supplier find nothing."""
    savings = _Savings(location, opened)
    optional = location.optional
    rng = np.random.default_rng(0)
    best = opened
    tabu_until = np.where(optional, 0, np.inf)
    count = int(optional.sum())
    value = least = last = 0.0
    for step in itertools.count(1):
        changes = np.where(savings.opened, 1, -1) * (savings.total - location.opening)
        aspiration = optional & (value + changes < least - savings.noise)
        allowed = (tabu_until <= step) | aspiration
        if step > last + patience * count or not allowed.any() or run.remaining <= 0:
            break
        move = int(np.where(allowed, changes, np.inf).argmin())
        savings.flip(move)
        value = value + changes[move]
        tabu_until[move] = (
            step + LEAST_TENURE + rng.integers(count // SUPPLIERS_PER_STEP + TENURE_SPREAD)
        )
        if value < least - savings.noise:
            best = savings.opened.copy()
            least = value
            last = step
    return best if location.value(best) < location.value(opened) else opened


class _Savings:
    """What each supplier saves, or would if it were open. A change touches only its own parts."""

    def __init__(self, location: FacilityLocation, opened: Bools) -> None:
        family = location.family
        offsets = location.offsets
        place = np.arange(len(family)) - offsets[family]
        rises = location.sorted - location.sorted[offsets[family]]
        # Two dummy offers come last, and cost more than all suppliers do.
        penalty = 2 * np.abs(location.opening).sum() + LEAST_PENALTY
        self.supplier = np.zeros((len(offsets) - 1, place.max() + 3), dtype=np.int64)
        self.value = np.full(self.supplier.shape, np.minimum(rises, penalty).max() + penalty)
        self.supplier[family, place] = location.supplier
        self.value[family, place] = np.minimum(rises, penalty)
        self.parts = [family[location.supplier == each] for each in range(len(opened))]
        self.opened = opened.copy()
        self.noise = ROUNDING * penalty
        self.saved = self._savings(np.arange(len(self.value)))
        self.total = np.bincount(self.supplier.ravel(), self.saved.ravel(), len(opened))

    def _savings(self, parts: Ints) -> Floats:
        value = self.value[parts]
        on_offer = np.where(self.opened[self.supplier[parts]], value, np.inf)
        row = np.arange(len(parts))
        first = on_offer.argmin(axis=1)
        least = on_offer[row, first]
        on_offer[row, first] = np.inf
        savings = np.maximum(least[:, None] - value, 0)
        savings[row, first] = on_offer.min(axis=1) - least
        return savings

    def flip(self, supplier: int) -> None:
        self.opened[supplier] = not self.opened[supplier]
        parts = self.parts[supplier]
        savings = self._savings(parts)
        change = savings - self.saved[parts]
        self.saved[parts] = savings
        self.total += np.bincount(self.supplier[parts].ravel(), change.ravel(), len(self.total))

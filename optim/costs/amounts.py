"""What options add up with no stochastic model: cost, weight, or any other amount they carry."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from optim.core.arrays import Floats, Ints


class Amount(ABC):
    """A measure that is the sum over slots of something that each slot's policy alone decides.

    It may be any function of the policy, such as 1 if that differs from today's and else 0.
    """

    # Whether it is exactly `per_unit`, which spares the solvers much work.
    linear: ClassVar[bool] = False

    @abstractmethod
    def of(self, slot: Ints, policies: Ints) -> Floats:
        """What the policy of each `slot[i]` adds. Plans may lie along further middle axes."""

    def per_unit(self) -> tuple[Floats, Ints] | None:
        """For each slot, what a unit usually adds and the units that add nothing, if that has
        a meaning."""
        return None

    def made_of(self) -> Floats:
        """The sums of which any total is a sum of whole multiples; none if they are not known."""
        return np.zeros(0)

    def beyond(self, slot: Ints, stock: Ints) -> tuple[Floats, Floats]:
        """The least and most that each `slot[i]` adds with more than `stock[i]` units.

        The closer these are, the shorter the tables that a proof needs.
        """
        return np.zeros(len(slot)), np.full(len(slot), np.inf)


@dataclass(frozen=True)
class PerUnit(Amount):
    """`each` for every unit but the first `free`, as with a weight."""

    linear = True
    each: Floats
    free: Ints

    def of(self, slot: Ints, policies: Ints) -> Floats:
        return self.each[slot] * np.maximum(policies[0] - self.free[slot], 0)

    def per_unit(self) -> tuple[Floats, Ints]:
        return self.each, self.free

    def made_of(self) -> Floats:
        return np.nan_to_num(self.each)

    def beyond(self, slot: Ints, stock: Ints) -> tuple[Floats, Floats]:
        least = self.of(slot, stock[None] + 1)
        return least, np.where(self.each[slot] > 0, np.inf, least)

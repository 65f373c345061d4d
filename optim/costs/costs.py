"""The one interface to what a plan costs, and its plainest form: a price for each unit."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.costs.amounts import Amount, PerUnit


class Costs(Amount):
    """The measure `cost`. Here `policies` are a whole plan's, unless they come with their slots.

    The defaults are those of parts that are bought one by one, from nobody in particular.
    """

    # Whether a part has *tiers*, each a range of stocks from one supplier at one price. The
    # supplier is then a policy's first decision, and what is paid to one is shared by its parts.
    tiered: ClassVar[bool] = False
    # Whether owned units may leave their site.
    movable: ClassVar[bool] = False

    @abstractmethod
    def per_unit(self) -> tuple[Floats, Ints]:
        """Each slot's usual price, and the units that it owns."""

    def by_row(self, policies: Ints) -> Floats:
        """What each row of a plan pays."""
        return self.of(np.arange(policies.shape[1]), policies)

    def bought(self, policies: Ints) -> Ints:
        return np.maximum(policies[0] - self.per_unit()[1], 0)

    def staying(self, stock: Ints) -> Ints:
        """The owned units that each slot has no way to pass on, given all the stocks."""
        return self.per_unit()[1]

    def fixed(self, policies: Ints) -> float:
        """What a plan pays beyond its rows."""
        return 0.0

    def falling_due(self, start: Ints, steps: Ints) -> Floats:
        """What each step of a shopping list adds to `fixed`, from the plan `start`."""
        return np.zeros(steps.shape[1])

    def suppliers(self, policies: Ints) -> tuple[str, ...] | None:
        """Those that a plan buys from, if there are any to choose from."""
        return None

    def tier(self, slot: Ints, policies: Ints) -> Ints:
        """A number that policies share if they differ only in how many units they buy."""
        return slot

    def most_in_tier(self, slot: Ints, policies: Ints) -> Ints:
        """The most stock that each policy's tier allows."""
        return np.full(len(slot), np.iinfo(np.int64).max)


class UnitPrice(PerUnit, Costs):
    """A price for each unit beyond those owned."""

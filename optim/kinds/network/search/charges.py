"""What a plan is charged in the goal's Lagrangian: each term at its multiplier."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.goal import COST, Term
from optim.kinds.network.evaluators.quantities import holding_charge
from optim.kinds.network.search.scope import Scope

# Free stock is bought until a unit saves this share of a shortage.
NEXT_TO_NOTHING = 1e-10


@dataclass(frozen=True)
class Charges:
    """`slopes` weigh the sites of a mixed criterion, and are 1 for any other."""

    scope: Scope
    multipliers: dict[Term, float]
    slopes: dict[Term, Floats | float]

    def scaled(self, factor: float) -> "Charges":
        """With service worth this many times as much."""
        service = {term for term, each in self.scope.criteria.items() if not each.spent}
        scaled = {
            term: m * factor if term in service else m for term, m in self.multipliers.items()
        }
        return replace(self, multipliers=scaled)

    @cached_property
    def weights(self) -> Floats:
        """`[quantity, part, site]`."""
        weights = self.scope.evaluator.no_weights()
        for term, criterion in self.scope.criteria.items():
            weighed = criterion.weight * self.slopes[term]
            weights[criterion.quantity] += weighed * self.multipliers[term]
        return weights

    @cached_property
    def price(self) -> Floats:
        """`[part, site]`: the charge for a unit."""
        amounts = (each * self.multipliers[term] for term, each in self.scope.amounts.items())
        return sum(amounts, np.zeros(self.scope.low.shape))

    @cached_property
    def holding(self) -> Floats:
        """`[part, site]`: the charge for a unit on hand."""
        return holding_charge(self.scope.flows, self.weights)

    @cached_property
    def token(self) -> Floats:
        """By part: a charge for a unit that is free, so that a search stops adding more."""
        worth = self.weights.sum(axis=0).max(axis=1)
        return np.where((self.price == 0).any(axis=1), NEXT_TO_NOTHING * worth, 0)

    @cached_property
    def money(self) -> Floats:
        """By part: the multiplier of its cost."""
        scope = self.scope
        money = np.zeros(len(self.price))
        for term in (term for term in scope.amounts if term.measure == COST.measure):
            money += self.multipliers[term] * scope.amounts[term].any(axis=1)
        return money

    def of_stock(self, part: Ints, stock: Ints) -> Floats:
        """For each row of `stock[row, site]`, less a constant for each part."""
        charged = (self.price[part] * stock).sum(axis=1)
        if (transfers := self.scope.transfers) is not None:
            moved = np.maximum(transfers.owned[part] - stock, 0).sum(axis=1)
            charged += self.money[part] * transfers.fee[part] * moved
        return charged

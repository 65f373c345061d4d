"""Lagrangian bounds.

For any weights w >= 0 on the objective's rows that sum to 1, and any multipliers p >= 0 on the
limits, every plan within the limits has

    objective >= bound + the sum of its options' reduced costs,

where an option's reduced cost is w . objective + p . rows less the least of that in its family, and
the bound is the sum of those least values less p . caps. That holds however the multipliers were
found, so no solver's tolerance enters the bound.
"""

from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Floats, Ints, run_argmin
from optim.solvers.knapsack.coefficients import NOISE
from optim.solvers.knapsack.problem import Knapsack

# A bound is lowered by this share of its terms' size, so that rounding cannot make it too high.
BOUND_ROUNDING = NOISE / 100


@dataclass(frozen=True)
class Dual:
    """Multipliers and what they prove. `choice` has each family's option of reduced cost 0.

    With all `weights` 0, the multipliers price the limits alone: a bound above 0 then shows
    that no plan meets them. `least[f]` is family f's least priced contribution.
    """

    weights: Floats
    multipliers: Floats
    choice: Ints
    least: Floats
    reduced: Floats
    bound: float

    @property
    def refutes(self) -> bool:
        return not self.weights.any() and self.bound > 0

    @property
    def proven(self) -> float:
        """The bound on the objective."""
        if self.weights.any():
            return self.bound
        return np.inf if self.refutes else -np.inf

    def core(self, cutoff: float) -> tuple[Ints, float]:
        """The options that could be in a plan below `cutoff`, and a bound on any other plan."""
        inside = self.reduced < cutoff - self.bound
        outside = self.bound + float(self.reduced.min(where=~inside, initial=np.inf))
        return np.flatnonzero(inside), max(outside, cutoff)


def priced(objective: Floats, rows: Floats, weights: Floats, multipliers: Floats) -> Floats:
    """weights . objective + multipliers . rows, skipping the rows that have no multiplier."""
    total = np.zeros(objective.shape[1])
    with np.errstate(over="ignore"):
        for factors, lines in ((weights, objective), (multipliers, rows)):
            for index in np.flatnonzero(factors):
                total += factors[index] * lines[index]
    return total


def dual_at(knapsack: Knapsack, weights: Floats, multipliers: Floats, sift: bool = False) -> Dual:
    """The bound at these multipliers. `sift` leaves out options that alone break a limit."""
    reduced = priced(knapsack.objective, knapsack.rows, weights, multipliers)
    if sift:
        reduced[~knapsack.possible] = np.inf
    choice = run_argmin(reduced, knapsack.offsets)
    least = reduced[choice]
    reduced -= np.repeat(least, np.diff(knapsack.offsets))
    objective, rows = (each.take(choice, axis=1) for each in (knapsack.objective, knapsack.rows))
    bound = weights @ objective.sum(axis=1) - multipliers @ (knapsack.caps - rows.sum(axis=1))
    size = weights @ np.abs(objective).sum(axis=1) + multipliers @ np.abs(rows).sum(axis=1)
    return Dual(weights, multipliers, choice, least, reduced, float(bound - BOUND_ROUNDING * size))


def step_sizes(knapsack: Knapsack, dual: Dual, to: Ints, start: Ints) -> Floats:
    """How far apart pairs of options are, in the objective's unit."""
    objective, rows = (np.abs(a[:, to] - a[:, start]) for a in (knapsack.objective, knapsack.rows))
    return priced(objective, rows, dual.weights, dual.multipliers)


def refute_one_row(knapsack: Knapsack) -> Dual | None:
    """The proof that some row cannot be met even by itself, if there is one."""
    excess = knapsack.floors.sum(axis=1) - knapsack.caps
    if not (excess > 0).any():
        return None
    row = int(np.argmax(excess > 0))
    dual = dual_at(knapsack, np.zeros(len(knapsack.objective)), np.eye(len(excess))[row])
    return Dual(dual.weights, dual.multipliers, dual.choice, dual.least, dual.reduced, excess[row])

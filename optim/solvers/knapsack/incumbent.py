"""The incumbent of a knapsack: its best choice and its best bound so far."""

import math
from collections.abc import Callable

import numpy as np

from optim.core.arrays import Ints
from optim.core.tables import Form
from optim.solvers.knapsack.coefficients import rounded_up, whole_margin
from optim.solvers.knapsack.problem import Knapsack


class Incumbent:
    """The best choice of options and the best bound for one knapsack.

    `expected` is the bound of work still under way. It is shown as progress, and proves nothing.
    `listener` is called whenever the choice or that bound improves.
    """

    def __init__(self, knapsack: Knapsack) -> None:
        self.knapsack = knapsack
        self._best: tuple[Ints | None, float] = None, math.inf
        self.bound = self.expected = -math.inf
        self.listener: Callable[[], None] = lambda: None

    @property
    def choice(self) -> Ints | None:
        return self._best[0]

    @property
    def value(self) -> float:
        return self._best[1]

    @property
    def measure(self) -> float:
        """The goal's objective at the choice."""
        if self.choice is not None and self.knapsack.form is Form.RATIO:
            return self.knapsack.linear.at(self.choice)
        return self.knapsack.measure_bound(self.value)

    def value_of(self, choice: Ints) -> float:
        """Infinite if it breaks a row."""
        return math.inf if (self.knapsack.room(choice) < 0).any() else self.knapsack.value(choice)

    def offer(self, choice: Ints | None) -> bool:
        """Keep a choice that meets every row and is better. Says whether it meets them."""
        if choice is None or (value := self.value_of(choice)) == math.inf:
            return False
        if value < self.value:
            self._best = choice, value
            self.listener()
        return True

    def to_beat(self, other: Knapsack) -> "Incumbent":
        """The incumbent of a knapsack that has other options or rows: just the value to beat."""
        incumbent = Incumbent(other)
        incumbent._best = None, self.value
        return incumbent

    def within(self, part: Knapsack, options: Ints | None) -> "Incumbent":
        """The incumbent of a restricted knapsack: the value to beat, and its choice if listed."""
        incumbent = Incumbent(part)
        choice = self.choice
        if choice is not None and options is not None:
            at = np.minimum(np.searchsorted(options, choice), len(options) - 1)
            choice = at if (options[at] == choice).all() else None
        incumbent._best = choice, self.value
        return incumbent

    def rounded(self, bound: float) -> float:
        """A bound raised to the next value that the objective can have."""
        return rounded_up(bound) if self.knapsack.linear.whole else bound

    def prove(self, bound: float) -> None:
        self.bound = max(self.bound, self.rounded(bound))
        self.expect(self.bound)

    def expect(self, bound: float) -> None:
        if bound > self.expected:
            self.expected = bound
            self.listener()

    @property
    def cutoff(self) -> float:
        """What cannot get below this need not be looked at."""
        if self.value == math.inf:
            return math.inf
        cutoff = self.value - self.knapsack.tolerance(self.value)
        if self.knapsack.linear.whole:
            return min(cutoff, math.ceil(cutoff) - 1 + 2 * whole_margin(cutoff))
        return cutoff

    @property
    def closed(self) -> bool:
        """Whether the choice is proven within the gap, or there is proven to be none."""
        return self.bound >= self.cutoff

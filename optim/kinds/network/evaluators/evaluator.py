"""What the model and the searches ask of every way to evaluate a network."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, Objects
from optim.core.run_context import RunContext
from optim.kinds.network.evaluators.quantities import BACKORDERS, LOSS, ORDERS, UNFILLED
from optim.kinds.network.inputs.flows import Flows
from optim.simulation.network import NetworkSimulator
from optim.stocking.service import availability_loss


@dataclass(frozen=True)
class Evaluator(ABC):
    """It works out the first `followed` of the quantities, as `[quantity, row, site]`.

    Row i of a `stock[row, site]` is of `part[i]`, and the rows are whole families, end to end.
    What they leave `short` is a named tuple of such arrays, of the evaluator's own type.
    """

    flows: Flows
    followed: int = LOSS + 1

    # What results call it, and the key `evaluator` too.
    NAME: ClassVar[str]
    SIMULATOR: ClassVar[type[NetworkSimulator]] = NetworkSimulator
    # The quantities that no stock changes.
    FIXED: ClassVar[tuple[int, ...]] = ()
    # Whether it is so slow that a first plan should not wait for exact tables.
    SLOW: ClassVar[bool] = False
    MOST_IN_PIPELINE: ClassVar[float] = np.inf

    def following(self, quantities: Iterable[int]) -> Self:
        """The same, for these quantities and no more than it must."""
        most = max((LOSS, *quantities))
        followed = 1 + (most if most == LOSS else max(most, ORDERS))
        return self if followed == self.followed else replace(self, followed=followed)

    def no_weights(self) -> Floats:
        """Zeros, as `[quantity, part, site]`."""
        return np.zeros((self.followed, *self.flows.rate.shape))

    @abstractmethod
    def rows(self, part: Ints, stock: Ints, run: RunContext) -> Any:
        """What many options leave short."""

    def plan(self, stock: Ints, run: RunContext | None = None) -> Any:
        """What one plan for the whole network leaves short, as `[part, site]`."""
        part = np.concatenate(self.flows.families)
        short = self.rows(part, stock[part], run or RunContext())
        return short._make(each[np.argsort(part)] for each in short)

    @abstractmethod
    def quantities(self, part: Ints, short: Any) -> Floats: ...

    def of_plan(self, short: Any) -> Floats:
        return self.quantities(np.arange(len(self.flows.rate)), short)

    def _of_service(self, part: Ints, backorders: Floats, unfilled: Floats) -> Floats:
        """The quantities, with only the first three filled in."""
        values = np.zeros((self.followed, *backorders.shape))
        values[BACKORDERS] = backorders
        values[UNFILLED] = unfilled
        if (systems := self.flows.inputs.sites.systems).any():
            per_system = self.flows.inputs.per_system[part]
            down = backorders * (systems > 0)
            values[LOSS] = availability_loss(down, np.maximum(systems, 1), per_system)
        return values

    @abstractmethod
    def columns(self, short: Any, values: Floats) -> dict[str, Floats]:
        """A plan's rows, but for what they spend."""

    @property
    @abstractmethod
    def exact(self) -> bool: ...

    def monotone(self, quantity: int) -> bool:
        """Whether more stock is known never to raise a quantity of shortage anywhere."""
        return False

    @property
    def slowness(self) -> int:
        """How many times as long as usual an option takes."""
        return 1

    @abstractmethod
    def reach(self, weighed: Bools) -> Bools:
        """The slots whose stock can change a quantity at one of the `weighed` slots."""

    def floor(self, high: Ints, active: Bools) -> Floats:
        """The quantities that no plan gets below, if its stocks are at most `high`."""
        return self.no_weights()

    @abstractmethod
    def ceiling(self) -> Floats:
        """The quantities that no plan gets above."""

    @property
    @abstractmethod
    def most_away(self) -> Floats:
        """By part: the most of its stock, on average, that is on no shelf."""

    def misfit(self) -> str | None:
        """Why it cannot evaluate these flows, if it cannot."""
        return None

    def caveats(self, parts: Objects) -> list[str]:
        """Warnings of where it is known to be far out. `parts` has their names."""
        return []

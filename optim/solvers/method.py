"""What the table solver asks of a method: one attempt at the goal, on one set of tables."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from optim.core.arrays import Bools
from optim.core.goal import Limit
from optim.core.tables import Fidelity, Request, Tables
from optim.solvers.knapsack.coefficients import Coefficients
from optim.solvers.knapsack.core import Effort
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.recorder import Recorder

# With more options than this, one more pass over the tables is the dearest thing to do.
LARGE = 2_000_000


class Attempt(NamedTuple):
    """`targets` stand in for some limits' values. Tables that `can_grow` may be given back."""

    coefficients: Coefficients
    request: Request
    effort: Effort
    targets: Mapping[Limit, float]
    can_grow: bool


class Method(ABC):
    """What it finds goes to the recorder at once, so that the work can be unwound at any time.

    It may keep its work from one attempt to the next.
    """

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.outcome = recorder.outcome
        self.run = recorder.run

    @abstractmethod
    def attempt(self, attempt: Attempt) -> tuple[Incumbent, Bools]:
        """The best that was found, and the families whose tables are too short."""

    def fidelity(self, tables: Tables) -> Fidelity:
        """What this method's answer on these tables says about the model's."""
        return tables.fidelity

    def release(self) -> None:  # noqa: B027
        """Let go of the last tables, so that they need not fit in memory beside longer ones."""

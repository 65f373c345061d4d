"""What the search for multipliers asks of a local search over plans."""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

from optim.core.arrays import Floats, Ints
from optim.core.goal import Term
from optim.core.run_context import RunContext
from optim.kinds.network.search.charges import Charges
from optim.kinds.network.search.options import FamilyOptions
from optim.kinds.network.search.scope import MANY_SLOTS, Scope

# Multipliers are settled once their logarithms move by less than these: closely, roughly, and
# before more work on the plan, which will move them again.
SETTLED = 0.008
ROUGHLY_SETTLED = 0.03
# The first step in those logarithms after such work, which has moved them little.
SMALL_STEP = 0.03
MAX_SWEEPS = 70


class Multipliers(Protocol):
    @property
    def charges(self) -> Charges: ...

    def settle(self, first_step: float, settled: float = SETTLED) -> list[Ints]:
        """Move them until the plan just keeps the limits. Gives the plans met, best first."""


class LocalSearch(ABC):
    """Moves a plan, `stock[part, site]`, towards the least charge."""

    # Whether it keeps every option that it has evaluated, so that it is worth keeping itself.
    KEEPS_OPTIONS: ClassVar[bool] = False
    # With more slots than this, few plans are sought on either side of the answer.
    SPARING_FROM: ClassVar[int] = MANY_SLOTS

    stock: Ints

    @abstractmethod
    def __init__(self, scope: Scope, run: RunContext) -> None: ...

    @abstractmethod
    def move_to(self, stock: Ints) -> None: ...

    @abstractmethod
    def sweep(self, charges: Charges) -> Ints: ...

    @abstractmethod
    def by_site(self, term: Term, closely: bool) -> Floats:
        """A service term's sums at the plan. Unless `closely`, an estimate may be quicker."""

    @abstractmethod
    def solve(self, multipliers: Multipliers) -> list[Ints]:
        """Settle the multipliers, with whatever else its sweeps need. Gives plans, best first."""

    def bridge(self, charges: Charges, plans: list[Ints]) -> None:  # noqa: B027
        """Find the options between these plans, if it keeps options and its sweeps jump."""

    def options(self) -> list[FamilyOptions]:
        """Those that it keeps."""
        return []


def half_time_gone(run: RunContext) -> bool:
    """Then the plans in hand must do."""
    return run.remaining < run.seconds

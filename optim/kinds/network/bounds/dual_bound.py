"""A bound that needs no tables: on the least that any plan is charged in the goal's Lagrangian."""

from abc import ABC, abstractmethod

from optim.core.arrays import Ints
from optim.core.run_context import RunContext
from optim.kinds.network.search.charges import Charges
from optim.kinds.network.search.local_search import LocalSearch
from optim.kinds.network.search.scope import Scope


class DualBound(ABC):
    @abstractmethod
    def __init__(self, scope: Scope, plan: Ints) -> None:
        """`plan` is a good one, near which the bound is to be close."""

    @property
    def affordable(self) -> bool:
        return True

    @abstractmethod
    def least(self, charges: Charges, run: RunContext) -> float: ...

    def closely(self, charges: Charges, local: LocalSearch, run: RunContext) -> float | None:
        """A closer one that takes longer, and may use what a search has found; None if none."""
        return None

"""What both evaluators give for a plan."""

from dataclasses import dataclass

from optim.core.arrays import Floats


@dataclass(frozen=True)
class Service:
    """The mean number of systems down, and for each part its backorders and chance of any.

    `states` is the size of the chain, if that ran.
    """

    down: float
    backorders: Floats
    shortage: Floats
    states: int | None = None

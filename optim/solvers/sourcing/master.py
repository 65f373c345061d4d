"""The set of suppliers with the least bound, among those not yet ruled out.

Where the cuts alone settle that, nothing is solved. Otherwise `master_mip` finds it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Bools
from optim.core.run_context import RunContext
from optim.solvers.sourcing.facility_location import FacilityLocation

# Relative gaps, of what may be gained: for a set that has half of that, and for the best set.
GOOD_SET_GAP = 1.0
BEST_SET_GAP = 0.01


@dataclass(frozen=True)
class Proposal:
    """A bound on every set that is left, and one below the cutoff, if any was found.

    `stop` is what cut the solve short, to be raised once the bound has been used.
    """

    bound: float
    opened: Bools | None
    stop: BaseException | None = None


def propose(
    cuts: Sequence[FacilityLocation],
    seen: Sequence[Bools],
    solved: Sequence[Bools],
    cutoff: float,
    run: RunContext,
    expect: Callable[[float], None] = lambda bound: None,
    relaxed: bool = False,
    best: bool = False,
) -> Proposal:
    """`expect` is told the bound on the way. A `relaxed` program is linear, and gives no set.

    Unless the `best` is asked for, a set will do that has half of what can be gained.
    """
    floor = max((cut.floor for cut in cuts if cut.bounds_objective), default=-np.inf)
    if (settled := _without_solving(cuts, solved, floor, cutoff)) is not None:
        return settled
    from optim.solvers.sourcing.master_mip import MasterMip

    master = MasterMip(cuts, seen, solved, floor, cutoff, relaxed)
    gap = GOOD_SET_GAP if cutoff < np.inf and not best else BEST_SET_GAP
    result = master.solve(gap, run, expect)
    opened = master.opened() if result.found and not relaxed else None
    return Proposal(master.bound(result), opened, result.stop)


def _without_solving(
    cuts: Sequence[FacilityLocation], solved: Sequence[Bools], floor: float, cutoff: float
) -> Proposal | None:
    """The proposal, if the cuts rule out every set, or there is only one set."""
    if floor >= cutoff:
        return Proposal(floor, None)
    if any(cut.floor > 0 for cut in cuts if not cut.bounds_objective):
        return Proposal(np.inf, None)
    optional = cuts[0].optional
    if optional.any():
        return None
    return Proposal(np.inf, None) if solved else Proposal(floor, ~optional)

"""One core as an integer program for HiGHS, with no-good cuts.

HiGHS accepts a plan that misses a limit by its tolerance. Such a plan is cut off and the solve
repeated, which keeps the bound valid. If too many are, a last solve tightens the limits, for a plan
alone.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from optim.core.arrays import Ints
from optim.core.run_context import RunContext
from optim.solvers.knapsack.coefficients import NOISE
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.knapsack.lagrange import Dual
from optim.solvers.knapsack.local_search import improve, repair
from optim.solvers.mip.formulation import Formulation
from optim.solvers.mip.highs import MipResult, solve_model
from optim.solvers.mip.highs_run import Termination

# The branch-and-bound nodes given to a core that is searched for a plan, not for a proof.
TRIAL_NODES = 300
# After this many no-good cuts the limits are tightened instead, by more than HiGHS's tolerance.
MAX_CUTS = 25
TIGHTENING = 1e-7
# HiGHS is given this share of the gap, so that its bound still closes it after rounding.
GAP_SHARE = 0.999
# What HiGHS can resolve, relative to the objective's largest coefficient.
RESOLUTION = 1e-12
# That comes off its bound only where it is this many times the sums' own rounding.
ABOVE_ROUNDING = 100
# The least rounding of a complement or a product, whose value is near 1 however small its sum.
ROUNDING_NEAR_ONE = NOISE / 10


@dataclass(frozen=True)
class CoreMip:
    """No plan that leaves `core` is below `outside`. A `trial` gets few nodes, and no cuts."""

    incumbent: Incumbent
    dual: Dual
    core: Ints
    outside: float
    trial: bool
    run: RunContext

    def solve(self) -> None:
        incumbent = self.incumbent
        mip = Formulation(incumbent.knapsack, self.core)
        if mip.impossible or not mip.groups:
            met = incumbent.offer(mip.base)
            incumbent.prove(min(self.outside, incumbent.value) if met else self.outside)
            return
        for cuts in range(MAX_CUTS + 1):
            choice = self._solve_once(mip, proving=True)
            if choice is None:
                return
            if not cuts:
                mip = Formulation(incumbent.knapsack, self.core, compact=False)
            mip.exclude(choice)
        mip.tighten(TIGHTENING)
        self._solve_once(mip, proving=False)

    def _solve_once(self, mip: Formulation, proving: bool) -> Ints | None:
        """Keep the plan and bound that HiGHS gives. Gives that plan, if a cut could prove more."""
        incumbent = self.incumbent
        knapsack = self.incumbent.knapsack
        result = self._run_highs(mip, proving)
        choice = mip.read() if result.found else None
        if choice is not None and not incumbent.offer(choice) and result.stop is None:
            incumbent.offer(repair(knapsack, self.dual, choice, self.run))
        bound = mip.value(result.bound)
        error = self._bound_error(mip)
        if proving:
            incumbent.prove(min(bound - error, self.outside, incumbent.value))
        result.raise_stop()
        if incumbent.choice is not None:
            incumbent.offer(improve(knapsack, self.dual, incumbent.choice, self.run))
            if not np.isin(incumbent.choice, self.core).all():
                return None
        exhausted = result.status is Termination.OPTIMAL and not self.trial and not error
        return choice if exhausted and incumbent.rounded(bound) < incumbent.cutoff else None

    def _run_highs(self, mip: Formulation, proving: bool) -> MipResult:
        incumbent = self.incumbent
        gap = 0.0
        options: dict[str, float] = {"mip_max_nodes": TRIAL_NODES} if self.trial else {}
        if incumbent.value < np.inf:
            gap = GAP_SHARE * ((incumbent.value - incumbent.cutoff) / mip.unit)
        if incumbent.choice is not None:
            mip.load(incumbent.choice)
        elif incumbent.value < np.inf:  # the plan to beat is in another branch, and so no start
            options["objective_bound"] = (incumbent.value - mip.constant) / mip.unit
        listener = partial(self._follow, mip) if proving else None
        return solve_model(mip.model, self.run, gap, 0.0, listener, **options)

    def _follow(self, mip: Formulation, result: MipResult) -> None:
        """Take what HiGHS has found so far, so that progress shows it."""
        if result.found:
            self.incumbent.offer(mip.read())
        self.incumbent.expect(min(mip.value(result.bound), self.outside))

    def _bound_error(self, mip: Formulation) -> float:
        """What HiGHS cannot see beside its largest coefficient; 0 if rounding hides that too."""
        knapsack = self.incumbent.knapsack
        error = RESOLUTION * mip.size
        least_rounding = ROUNDING_NEAR_ONE if knapsack.form.falls else 0.0
        rounding = max(knapsack.noise(self.incumbent.value), least_rounding)
        return error if error > ABOVE_ROUNDING * rounding else 0.0

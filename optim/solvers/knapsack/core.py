"""The core method: an exact search of the few options that a Lagrangian bound leaves in doubt.

An option whose reduced cost exceeds the distance from the bound to the best plan is in no better
plan. The rest are the core. It starts with the options of least reduced cost, since a better plan
shrinks it, and is widened only while the gap stays open.
"""

from enum import Enum, auto

import numpy as np

from optim.core.arrays import Ints, run_min
from optim.core.run_context import RunContext
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.knapsack.lagrange import Dual
from optim.solvers.knapsack.pareto_merge import merge_core

# With one limit, a knapsack with more options than this is merged first, which at that size is
# far quicker than branching.
MERGE_ABOVE = 500
# The most partial plans kept in each merge. A narrow beam's plan shrinks the next one's core.
BEAMS = (30, 1_000, 30_000)
# A core of over `FEW_OPTIONS`, with over `COPIES` of each distinct one, goes to HiGHS first.
COPIES = 30
FEW_OPTIONS = 300
# The distinct options in the first core, and the factor by which each further one is wider.
FIRST_CORE = 100
WIDENING = 3
# The whole core is taken at once if it is within this factor of the size that is due.
WHOLE_FOR_PROOF = 5
WHOLE_FOR_TRIAL = 2


class Effort(Enum):
    GREEDY = auto()  # marginal analysis alone
    SKETCH = auto()  # the first core only, for a curve's points on tables that can prove nothing
    TRY = auto()  # the first cores only, for tables that can prove nothing
    QUICK = auto()  # merges even small cores, to spare many solves an integer program's set-up
    PROVE = auto()

    @property
    def proves(self) -> bool:
        return self in (Effort.QUICK, Effort.PROVE)


def search_core(incumbent: Incumbent, dual: Dual, run: RunContext, effort: Effort) -> None:
    """Improve the plan and the bound until they meet."""
    knapsack = incumbent.knapsack
    if incumbent.closed:
        return
    options = _candidates(incumbent, dual)[0]
    distinct = len(np.unique(_sort_keys(incumbent, dual, options)))
    # Many copies of a few options are a small integer program, but a long merge.
    few_copies = len(options) <= max(COPIES * distinct, FEW_OPTIONS)
    large = knapsack.offsets[-1] > MERGE_ABOVE
    merge_first = few_copies and (large or effort is not Effort.PROVE)
    if knapsack.simple and merge_first:
        _merge(incumbent, dual, run, BEAMS if effort.proves else BEAMS[:2])
        if not effort.proves:
            return
    size = FIRST_CORE
    whole_within = WHOLE_FOR_PROOF if effort.proves else WHOLE_FOR_TRIAL
    while not incumbent.closed:
        candidates, outside = _candidates(incumbent, dual)
        before = incumbent.value
        keys = _sort_keys(incumbent, dual, candidates)
        distinct_keys, first = np.unique(keys, return_index=True)
        whole = len(distinct_keys) <= whole_within * size
        if not whole:
            outside = dual.bound + float(dual.reduced[candidates[first[size]]])
            candidates = candidates[keys < distinct_keys[size]]
        trial = not (whole and effort.proves)
        _solve_mip(incumbent, dual, candidates, outside, trial, run)
        enough = effort is Effort.SKETCH or (effort is Effort.TRY and size > FIRST_CORE)
        if enough and incumbent.value < np.inf:
            return
        if whole and not incumbent.value < before:
            break
        if not whole:
            size *= WIDENING
    if knapsack.simple and not merge_first:
        _merge(incumbent, dual, run, BEAMS)


def _merge(incumbent: Incumbent, dual: Dual, run: RunContext, beams: tuple[int, ...]) -> None:
    for beam in beams:
        if not incumbent.closed and incumbent.value < np.inf:
            merge_core(incumbent, dual, beam, run)


def _candidates(incumbent: Incumbent, dual: Dual) -> tuple[Ints, float]:
    """The core without the dual's own choice, and a bound on the plans outside it."""
    knapsack = incumbent.knapsack
    family = incumbent.knapsack.family
    options, outside = dual.core(incumbent.cutoff)
    options = options[knapsack.possible[options] & (dual.choice[family[options]] != options)]
    return _affordable(incumbent, options), outside


def _affordable(incumbent: Incumbent, options: Ints) -> Ints:
    """The options that do not by themselves make a plan worse than the best."""
    knapsack = incumbent.knapsack
    family = incumbent.knapsack.family
    floors = run_min(knapsack.objective, knapsack.offsets)
    for row, floor in zip(knapsack.objective, floors, strict=True):
        alone = floor.sum() + (row[options] - floor[family[options]])
        options = options[alone <= incumbent.value + knapsack.noise(incumbent.value)]
    return options


def _sort_keys(incumbent: Incumbent, dual: Dual, options: Ints) -> np.ndarray:
    """Keys that sort by reduced cost, and are equal for the options of identical families."""
    return dual.reduced[options] + 1j * incumbent.knapsack.objective[0, options]


def _solve_mip(
    incumbent: Incumbent, dual: Dual, options: Ints, outside: float, trial: bool, run: RunContext
) -> None:
    run.check()
    from optim.solvers.knapsack.core_mip import CoreMip

    core = np.union1d(options, dual.choice)
    if incumbent.choice is not None:  # a useless option would only distort the objective's scale
        core = np.union1d(_affordable(incumbent, core), incumbent.choice)
    CoreMip(incumbent, dual, core, outside, trial, run).solve()

"""Best-first branch and bound, to close the gap that marginal analysis leaves.

When the linear relaxation takes a fraction of one very large step, that step alone makes the gap,
and the core is needlessly wide. So the search first branches on such steps, on a ratio's
denominator, and on the number of units. Each branch has its own multipliers, and ends in the search
of a small core.
"""

import heapq
import itertools
from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Ints
from optim.core.run_context import RunContext
from optim.core.tables import Form
from optim.solvers.knapsack.coefficients import DENOMINATOR
from optim.solvers.knapsack.core import Effort, search_core
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.knapsack.lagrange import Dual, step_sizes
from optim.solvers.knapsack.marginal import relax, round_off
from optim.solvers.knapsack.problem import ZERO_PRODUCT, Knapsack

# A core with no more options in doubt than this is searched without branching on a step.
BRANCH_ABOVE = 300
MAX_BRANCHINGS = {Effort.PROVE: 150, Effort.QUICK: 150, Effort.TRY: 10, Effort.SKETCH: 0}
# A branching is kept if it closes this share of the open gap in both branches, or that in one.
IN_BOTH = 0.04
IN_ONE = 0.25
# A bound on the count of units may pass a whole number by this, and not be rounded up.
COUNT_TOLERANCE = 1e-6
# Added to a count of units to make a cutoff, so that plans with just that count are below it.
COUNT_MARGIN = 1e-3
# A reduced cost counts as 0 up to this share of its step's size.
NEAR_ZERO = 1e-4


@dataclass
class _Branch:
    """A knapsack on some of the options. `options` are their numbers in the whole knapsack.

    With `fewest`, its last row holds a ratio's denominator to that or more.
    """

    knapsack: Knapsack
    options: Ints | None
    dual: Dual
    bound: float
    rounded: bool
    fewest: float | None = None

    def whole(self, choice: Ints) -> Ints:
        return choice if self.options is None else self.options[choice]


def close_gap(incumbent: Incumbent, dual: Dual, run: RunContext, effort: Effort) -> None:
    """Improve the plan and the bound until they meet, taking the least bound's branch first."""
    if incumbent.closed:
        return
    serial = itertools.count()
    branchings = 0
    root = _root(incumbent, dual, run)
    incumbent.prove(root.bound)
    heap = [(root.bound, next(serial), root)]
    finished = np.inf  # a bound on every plan that is in no open branch
    while heap and not incumbent.closed:
        run.check()
        run.report("search")
        branch = heapq.heappop(heap)[2]
        others = min(finished, heap[0][0] if heap else np.inf)
        children: list[_Branch] = []
        outside = np.inf
        if branchings < MAX_BRANCHINGS[effort] and branch.bound < incumbent.cutoff:
            children = _branch_on_denominator(branch, run)
            if not _worth_branching(incumbent, branch, children):
                children, outside = _branch_on_units(incumbent, branch, run)
            if not _worth_branching(incumbent, branch, children):
                children, outside = _branch_on_step(incumbent, branch, run)
        if not _worth_branching(incumbent, branch, children):
            _round(incumbent, branch, run)
        if _worth_branching(incumbent, branch, children):
            branchings = branchings + 1
            finished = min(finished, outside)
            for child in children:
                heapq.heappush(heap, (child.bound, next(serial), child))
        else:
            run.report("search")
            finished = min(finished, _search(incumbent, branch, others, run, effort))
            if not effort.proves and incumbent.choice is not None:
                return
        incumbent.prove(min(finished, heap[0][0] if heap else np.inf, incumbent.value))


def _root(incumbent: Incumbent, dual: Dual, run: RunContext) -> _Branch:
    """The whole knapsack; for a ratio under several limits, with a cut on its denominator.

    Where the last units bought are seldom used, the best ratio is nearly the fewest units. The
    relaxation then gains most by buying a fraction of one, and branching on parts cannot stop it.
    """
    knapsack = incumbent.knapsack
    ratio = knapsack.form is Form.RATIO and knapsack.complete
    if ratio and len(knapsack.rows) > 1 and dual.weights.any():
        units = knapsack.linear.rows.values[DENOMINATOR]
        fewest = relax(knapsack.variant(objective=units), run).proven
        if (units == np.rint(units)).all() and 0 < fewest < np.inf:
            return _with_denominator(
                knapsack, float(np.ceil(fewest - COUNT_TOLERANCE)), dual.proven, run
            )
    return _Branch(knapsack, None, dual, dual.proven, True)


def _with_denominator(knapsack: Knapsack, fewest: float, bound: float, run: RunContext) -> _Branch:
    """The plans whose denominator is `fewest` or more."""
    cut = knapsack.with_row(-knapsack.linear.rows.values[DENOMINATOR], -fewest)
    dual = relax(cut, run)
    return _Branch(cut, None, dual, max(dual.proven, bound), False, fewest)


def _branch_on_denominator(branch: _Branch, run: RunContext) -> list[_Branch]:
    """Where the relaxation takes the fewest units: the plans with that many, and those with more.

    Few plans meet the limits with so few units, or none, and a solver that may add a unit is slow
    to tell. The reduced costs of the count of units show which options such a plan can have.
    """
    knapsack = branch.knapsack
    fewest = branch.fewest
    if fewest is None or not branch.dual.multipliers[-1] > 0:
        return []
    uncut = knapsack.variant(rows=knapsack.rows[:-1], caps=knapsack.caps[:-1])
    units = -knapsack.rows[-1:]
    options = relax(uncut.variant(objective=units), run).core(fewest + COUNT_MARGIN)[0]
    exactly = knapsack.with_row(units, fewest).restricted(options)
    dual = relax(exactly, run)
    return [
        _Branch(exactly, options, dual, max(dual.proven, branch.bound), False),
        _with_denominator(uncut, fewest + 1, branch.bound, run),
    ]


def _branch_on_units(
    incumbent: Incumbent, branch: _Branch, run: RunContext
) -> tuple[list[_Branch], float]:
    """Two branches by the number of units in all, and a bound on what both omit.

    At one price, each unit adds nearly the same to the value on hand. The relaxation then gains by
    a fraction of a unit, which no choice among the parts can make up.
    """
    knapsack = branch.knapsack
    model = branch.knapsack.coefficients.model
    held = any(model.all_measures[term.measure].spent for term in model.own_terms(knapsack.goal))
    if not (held and knapsack.complete and branch.dual.weights.any()) or incumbent.choice is None:
        return [], np.inf
    if np.unique(model.slots.price, return_counts=True)[1].max() < len(model.slots) / 2:
        return [], np.inf
    core, outside = branch.dual.core(incumbent.cutoff)
    part = knapsack.restricted(core)
    units = knapsack.tables.stock.astype(float)
    fewer = units[incumbent.choice].sum()
    if knapsack.spends:
        fewer -= 1
    children = []
    for sign, count in ((1, fewer), (-1, fewer + 1)):
        cut = part.with_row(sign * units[None, core], sign * count)
        dual = relax(cut, run)
        if dual.proven - branch.bound < IN_ONE * (incumbent.cutoff - branch.bound):
            return [], np.inf
        children.append(_Branch(cut, core, dual, dual.proven, False))
    for child in children:
        _round(incumbent, child, run)
    return children, outside


def _branch_on_step(
    incumbent: Incumbent, branch: _Branch, run: RunContext
) -> tuple[list[_Branch], float]:
    """Two branches that split the largest fractional step, and a bound on what both omit."""
    knapsack = branch.knapsack
    dual = branch.dual
    core, outside = dual.core(incumbent.cutoff)
    # Where a product is minimised, a factor of 0 dwarfs all else, and a solver's bound is inexact.
    zero_factor = (
        knapsack.form is Form.PRODUCT and (knapsack.objective[:, core] < -ZERO_PRODUCT).any()
    )
    small = len(core) - len(dual.choice) <= BRANCH_ABOVE
    if (small and not zero_factor) or not dual.weights.any():
        return [], np.inf
    base = dual.choice[knapsack.family[core]]
    size = step_sizes(knapsack, dual, core, base)
    middle = (core + base) // 2
    tied = dual.reduced[core] <= NEAR_ZERO * size
    indivisible = (np.abs(core - base) == 1) | (dual.reduced[middle] > NEAR_ZERO * size)
    size = np.where(indivisible & tied, size, 0)
    at = int(np.argmax(size))
    if not size[at] > 0:
        return [], np.inf
    other = knapsack.family[core] != knapsack.family[core[at]]
    children = []
    for side in (core <= middle[at], core > middle[at]):
        run.report("search")
        options = core[other | side]
        part = knapsack.restricted(options)
        relaxed = relax(part, run, dual)
        bound = max(relaxed.proven, branch.bound)
        child = _Branch(part, branch.whole(options), relaxed, bound, False)
        if part.simple:
            _round(incumbent, child, run)
        children.append(child)
    return children, outside


def _worth_branching(incumbent: Incumbent, branch: _Branch, children: list[_Branch]) -> bool:
    if not children:
        return False
    gains = [child.bound - branch.bound for child in children]
    gap = incumbent.cutoff - branch.bound
    return min(gains) >= IN_BOTH * gap or max(gains) >= IN_ONE * gap


def _round(incumbent: Incumbent, branch: _Branch, run: RunContext) -> None:
    if not branch.rounded and branch.bound < incumbent.cutoff:
        branch.rounded = True
        choice = round_off(branch.knapsack, branch.dual, run)
        if choice is not None:
            incumbent.offer(branch.whole(choice))


def _search(
    incumbent: Incumbent, branch: _Branch, others: float, run: RunContext, effort: Effort
) -> float:
    """Search one branch's core, and give its bound. If it is cut short, its finds are kept."""
    part = incumbent.within(branch.knapsack, branch.options)

    def pass_on() -> None:
        if part.value < incumbent.value and part.choice is not None:
            incumbent.offer(branch.whole(part.choice))
        incumbent.expect(min(part.expected, others))

    part.listener = pass_on
    part.prove(branch.bound)
    try:
        search_core(part, branch.dual, run, effort)
    finally:
        del part.listener  # a cycle of references would keep the tables in memory
        incumbent.prove(min(part.bound, others, incumbent.value))
    return part.bound

"""The balance equations pi Q = 0 of an irreducible chain, by GTH elimination or by aggregation.

`eliminate` is the Grassmann-Taksar-Heyman (GTH) algorithm: Gaussian elimination in which each
pivot is a sum of rates, so that nothing is subtracted. `iterate` is multilevel aggregation and
disaggregation, with Gauss-Seidel smoothing and a GMRES correction. `markov` chooses and checks.

Both take `moves`, the rates between different states, and find a rate of leaving as the sum of
its moves. No slow rate is then lost beside a fast one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, gmres, splu

from optim.core.arrays import Floats, Ints, run_of
from optim.core.run_context import RunContext

STAGE = "Markov chain"
# Iteration keeps every probability above this, so that flows can be divided by.
FLOOR = 1e-250
# A chain with no more states than this is solved by elimination.
COARSEST = 120
# An inflow is strong if it is at least this share of the state's largest.
STRONG = 0.3
MAX_ROUNDS = 100
# The Gauss-Seidel sweeps before states are grouped.
SWEEPS = 8
# Errors: the one wanted, and the most accepted when rounding stops further progress.
WANTED = 1e-12
ACCEPTED = 1e-9
# States are grouped afresh while the error is above this, and every so many rounds.
REGROUP_ABOVE = 0.1
REGROUP_EVERY = 10
# A correction aims this many times below the error wanted, by a reduction within this range.
AIM_MARGIN = 30
STRONGEST_REDUCTION = 1e-13
WEAKEST_REDUCTION = 1e-2
# The most steps of GMRES in one correction.
GMRES_STEPS = 40
# A correction lowers no probability by more than this factor, which keeps them all positive.
MOST_FALL = 10
# In elimination, weights are scaled back once one leaves this range, far short of overflow.
RESCALE_BELOW = 1e-20
RESCALE_ABOVE = 1e20
# The states eliminated between reports of progress.
REPORT_EVERY = 2048


def summed(row: Ints, column: Ints, value: Floats, size: int) -> sparse.csr_array:
    """A square matrix in which repeated entries are added up."""
    # Given these arguments itself, SciPy 1.13.0's `csr_array` keeps the repeats apart.
    return sparse.coo_array((value, (row, column)), shape=(size, size)).tocsr()


def bandwidth(moves: sparse.csr_array) -> int:
    """How far apart in number two states with a move between them can be."""
    return int(np.abs(run_of(moves.indptr) - moves.indices).max(initial=1))


def eliminate(moves: sparse.csr_array, run: RunContext) -> Floats:
    """Grassmann, Taksar and Heyman's elimination within the band. It never subtracts."""
    size = moves.shape[0]
    band = bandwidth(moves)
    # A square view in which only the cells within the band have memory of their own.
    stride = min(2 * band, size)
    memory = np.zeros(size * (stride + 1))
    rates = as_strided(memory, (size, size), (stride * memory.itemsize, memory.itemsize))
    rates[run_of(moves.indptr), moves.indices] = moves.data
    leave = np.ones(size)
    for k in range(size - 1, 0, -1):
        if k % REPORT_EVERY == 0:
            run.report(STAGE, size - k, size)
        near = slice(max(k - band, 0), k)
        leave[k] = max(rates[k, near].sum(), FLOOR)
        rates[near, near] += rates[near, k, None] * (rates[k, near] / leave[k])
    # Each probability has a power of two of its own, since they may span more than a double can.
    pmf = np.ones(size)
    power = np.zeros(size, dtype=np.int64)
    for k in range(1, size):
        near = slice(max(k - band, 0), k)
        pmf[k] = pmf[near] @ rates[near, k] / leave[k]
        power[k] = power[k - 1]
        if not RESCALE_BELOW < pmf[k] < RESCALE_ABOVE:
            near = slice(near.start, k + 1)
            shift = np.frexp(pmf[near].max())[1]
            pmf[near] = np.ldexp(pmf[near], -shift)
            power[near] += shift
    pmf = np.ldexp(pmf, power - power.max())
    return pmf / pmf.sum()


def iterate(
    moves: sparse.csr_array, start: Floats, smallest: float, run: RunContext
) -> tuple[Floats, float]:
    """Multilevel aggregation with GMRES: the distribution, and an estimate of its error.

    The error is the largest of any state's, relative to its probability plus `smallest`. Each
    round first passes through ever coarser chains without subtracting, which gets the sizes of
    slow and rare parts right. It then uses those chains to precondition a linear correction.
    """
    sweep = _GaussSeidel(sparse.csr_array(moves.T))
    # In plain doubles the rounding of a fast flow would hide the imbalance of a slow one.
    precise = sweep.inflows.astype(np.longdouble)
    leave = precise.sum(axis=0)
    pmf = _positive(start)
    error = np.inf
    groups: list[Ints] = []
    for done in range(MAX_ROUNDS):
        run.report(STAGE, done)
        if error > REGROUP_ABOVE or done % REGROUP_EVERY == 0:
            groups = []
            # Sweeps are cheap, and are what settles a steep tail.
            for _ in range(SWEEPS):
                pmf = sweep.smooth(pmf)
        before = pmf
        last = error
        pmf, levels = _cycle(sweep, pmf, groups, run)
        error = float((np.abs(pmf - before) / (np.minimum(pmf, before) + smallest)).max())
        if error <= WANTED or last <= error <= ACCEPTED:
            break
        if error < 1:
            excess = (leave * pmf - precise @ pmf).astype(float)
            fall = min(max(WANTED / error / AIM_MARGIN, STRONGEST_REDUCTION), WEAKEST_REDUCTION)
            pmf = _correct(levels, pmf, excess, pmf + smallest, fall, run)
    return pmf, error


def _positive(pmf: Floats) -> Floats:
    return np.maximum(pmf / pmf.sum(), FLOOR)


def _sums(group: Ints, values: Floats) -> Floats:
    return np.asarray(np.bincount(group, values), dtype=float)


class _GaussSeidel:
    """A chain's balance equations, and Gauss-Seidel passes over them in both directions."""

    def __init__(self, inflows: sparse.csr_array) -> None:
        self.inflows = inflows
        self.target = run_of(inflows.indptr)
        self.leave = np.bincount(inflows.indices, inflows.data, inflows.shape[0])
        self.below = inflows.copy()
        self.above = inflows.copy()
        self.below.data[inflows.indices > self.target] = 0
        self.above.data[inflows.indices < self.target] = 0
        self.below.eliminate_zeros()
        self.above.eliminate_zeros()
        diagonal = sparse.diags_array(self.leave, format="csr")
        # A triangular matrix is its own factor, and this is SciPy's fastest way to solve by one.
        self.lower, self.upper = (
            splu((diagonal - half).tocsc(), "NATURAL", 0, relax=1, panel_size=1)
            for half in (self.below, self.above)
        )

    def smooth(self, pmf: Floats) -> Floats:
        forward = _positive(self.lower.solve(self.above @ pmf))
        return _positive(self.upper.solve(self.below @ forward))


@dataclass(frozen=True)
class _Level:
    """A chain, each state's group in the next coarser one, and its share of that group."""

    sweep: _GaussSeidel
    group: Ints
    share: Floats
    coarser: "_Level | _Coarsest"

    def solve(self, excess: Floats) -> Floats:
        """Roughly, the change of distribution whose outflows exceed its inflows by `excess`."""
        change = self.sweep.lower.solve(excess)
        coarse = self.coarser.solve(_sums(self.group, self.sweep.above @ change))
        change += self.share * coarse[self.group]
        return self.sweep.upper.solve(excess + self.sweep.below @ change)


@dataclass(frozen=True)
class _Coarsest:
    sweep: _GaussSeidel
    pmf: Floats

    @cached_property
    def inverse(self) -> Floats:
        outflow = self.sweep.leave * self.pmf
        relative = np.eye(len(outflow)) - self.sweep.inflows.toarray() * self.pmf / outflow[:, None]
        # One equation is redundant. In its place, the change must sum to 0.
        busiest = outflow.argmax()
        relative[busiest] = self.pmf
        outflow[busiest] = np.inf
        return self.pmf[:, None] * np.linalg.pinv(relative) / outflow

    def solve(self, excess: Floats) -> Floats:
        return self.inverse @ excess


_Levels = _Level | _Coarsest


def _cycle(
    sweep: _GaussSeidel, pmf: Floats, groups: list[Ints], run: RunContext, depth: int = 0
) -> tuple[Floats, _Levels]:
    """One V-cycle: a better distribution and the chains that gave it. It extends `groups`."""
    run.report(STAGE)
    inflows = sweep.inflows
    if len(pmf) <= COARSEST:
        pmf = _positive(eliminate(sparse.csr_array(inflows.T), run))
        return pmf, _Coarsest(sweep, pmf)
    pmf = sweep.smooth(pmf)
    if depth == len(groups):
        groups.append(_group(inflows, pmf))
    group = groups[depth]
    mass = _sums(group, pmf)
    share = pmf / mass[group]
    target = group[sweep.target]
    source = group[inflows.indices]
    across = target != source
    rate = np.maximum((inflows.data * share[inflows.indices])[across], FLOOR)
    coarse = summed(target[across], source[across], rate, len(mass))
    mass, coarser = _cycle(_GaussSeidel(coarse), mass, groups, run, depth + 1)
    return sweep.smooth(_positive(share * mass[group])), _Level(sweep, group, share, coarser)


def _group(inflows: sparse.csr_array, pmf: Floats) -> Ints:
    """Groups of two or more states, each state joined to one that sends it a strong inflow."""
    size = len(pmf)
    target = run_of(inflows.indptr)
    source = inflows.indices
    flow = inflows.data * pmf[source]
    largest = np.maximum.reduceat(flow, inflows.indptr[:-1])[target]
    feeder = np.arange(size)
    feeder[target[flow == largest]] = source[flow == largest]
    strong = flow >= STRONG * largest
    target = target[strong]
    source = source[strong]
    rank = np.random.default_rng(0).permutation(size)
    parent = np.full(size, -1)
    while (parent < 0).any():
        root = parent < 0
        root[target[rank[source] > rank[target]]] = False
        joins = root[source] & ~root[target]
        parent[root] = np.flatnonzero(root)
        parent[target[joins]] = source[joins]
        waiting = (parent[target] < 0) & (parent[source] < 0)
        target = target[waiting]
        source = source[waiting]
    parent = np.where(np.bincount(parent, minlength=size) == 1, feeder, parent)
    links = sparse.csr_array((np.ones(size), parent, np.arange(size + 1)), shape=(size, size))
    count, group = connected_components(links, directed=False)
    # One hub may feed every state, and a chain needs two.
    return group.astype(np.int64) if count > 1 else np.arange(size) // 2


def _correct(
    levels: _Levels, pmf: Floats, excess: Floats, scale: Floats, fall: float, run: RunContext
) -> Floats:
    """`pmf` after GMRES has cut its error, in units of `scale`, by about the factor `fall`."""

    def error_of(excess: Floats) -> Floats:
        run.report(STAGE)
        change = levels.solve(excess)
        return (change - pmf * change.sum()) / scale

    def step(relative: Floats) -> Floats:
        change = relative * scale
        return error_of(levels.sweep.leave * change - levels.sweep.inflows @ change)

    operator = LinearOperator((len(pmf),) * 2, step, dtype=float)
    relative, _ = gmres(operator, error_of(excess), rtol=fall, restart=GMRES_STEPS, maxiter=1)
    return _positive(np.maximum(pmf - relative * scale, pmf / MOST_FALL))

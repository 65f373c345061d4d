"""Continuous-time Markov chains: stationary and transient distributions, and absorption times.

A chain is its generator Q, a sparse matrix with the rate from state i to state j in `Q[i, j]`.
Distributions are row vectors. The stationary one solves pi Q = 0 (see `balance`). Transient ones
come from uniformization: with q the fastest rate of leaving a state, and P = I + Q / q,

    p(t) = sum over n of Poisson(n; q t) p(0) P^n.

Every answer is checked, and `ChainError` is raised in place of one that fails the check.
"""

from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from optim.core.arrays import Floats, Ints, run_of
from optim.core.run_context import RunContext
from optim.errors import SparesError
from optim.probability import balance

Chain: TypeAlias = sparse.csr_array

# Elimination costs states x bandwidth^2. It is the first choice while that is this cheap, and
# the last resort up to the larger figure.
QUICK_BAND = 40
QUICK_ELIMINATION = 2e7
SLOW_ELIMINATION = 2e10
# The most that a long-run distribution may leave unbalanced, as a share of all flow between states.
TOLERANCE = 1e-11
# Below this, a probability counts as 0.
TINY = 1e-200
# A transient distribution is found by squaring a dense matrix or by stepping a sparse one.
DENSE_STATES = 1500
MAX_STEPS = 5_000_000
# By default, a long-run probability below this is not held to a relative error.
SMALLEST = 1e-6
# A generator's rows sum to 0 within this share of its fastest rate.
ROW_SUM_TOLERANCE = 1e-12
# Rounding changes the total probability by less than this share in a block of steps.
DRIFT_TOLERANCE = 1e-9
# The method is chosen by its cost in sparse entries. These are each method's fixed cost, and how
# many dense multiplications cost as much as an entry.
STEP_OVERHEAD = 1e4
SQUARING_OVERHEAD = 1e6
DENSE_PER_SPARSE = 10
# The terms of the series for the transition matrix of one expected tick.
TAYLOR_TERMS = 40
# An entry below this is set to 0 before squaring, so that no product underflows.
LEAST_SQUARED = 1e-150
# Poisson weights reach so many standard deviations below and above the mean, and some steps more.
DEVIATIONS_BELOW = 31
DEVIATIONS_ABOVE = 12
EXTRA_STEPS = 40
# Steps are kept in blocks of at most this many, with at most this many probabilities.
BLOCK_STEPS = 256
BLOCK_CELLS = 500_000


class ChainError(SparesError):
    """A chain that has no single answer, or could not be solved to the accuracy promised."""


def generator(source: Ints, target: Ints, rate: Floats, size: int) -> Chain:
    """The chain with these moves. Repeated moves add; loops and rates of 0 are dropped."""
    source, target, rate = (np.ravel(each) for each in np.broadcast_arrays(source, target, rate))
    if not (np.isfinite(rate) & (rate >= 0)).all():
        raise ChainError("a rate of the Markov chain is negative or not finite; check the units")
    real = (rate > 0) & (source != target)
    moves = balance.summed(source[real], target[real], rate[real].astype(float), size)
    return sparse.csr_array(moves - sparse.diags_array(moves.sum(axis=1)))


def imbalance(chain: Chain, pmf: Floats) -> float:
    """The flow that `pmf` leaves unbalanced, as a share of all flow. It is 0 in the long run."""
    flow = -float(pmf @ chain.diagonal())
    return float(np.abs(pmf @ chain).sum()) / flow if flow else 0.0


def birth_death(up: Floats, down: Floats) -> Floats:
    """Long-run distributions of birth-death chains that start at 0, along the last axis.

    `up[..., x]` is the rate from x to x + 1 and `down[..., x]` the rate back, so the result is one
    longer. States past an `up` of 0 get 0, which lets chains of several lengths share an array.
    """
    up, down = np.broadcast_arrays(np.asarray(up, dtype=float), np.asarray(down, dtype=float))
    reached = np.logical_and.accumulate(up > 0, axis=-1)
    if not (np.isfinite(up) & (up >= 0)).all() or not (down[reached] > 0).all():
        raise ChainError("a birth-death chain has a rate that is negative, infinite or one-way")
    step = np.full(up.shape, -np.inf)
    step[reached] = np.log(up[reached] / down[reached])
    height = np.zeros((*up.shape[:-1], up.shape[-1] + 1))
    np.cumsum(step, axis=-1, out=height[..., 1:])
    # Summing again outward from the mode keeps the rounding of a long climb out of the answer.
    above = np.arange(up.shape[-1]) >= height.argmax(axis=-1)[..., None]
    np.cumsum(np.where(above, step, 0), axis=-1, out=height[..., 1:])
    height[..., :-1] -= np.cumsum(np.where(above, 0, step)[..., ::-1], axis=-1)[..., ::-1]
    weight = np.exp(height)
    return weight / weight.sum(axis=-1, keepdims=True)


def stationary(
    chain: Chain,
    start: Floats | None = None,
    run: RunContext | None = None,
    smallest: float = SMALLEST,
) -> Floats:
    """The long-run distribution. `start` is a guess at it, in any scale, which saves iterations.

    Each probability is right to about 1e-11 of itself plus `smallest`. Pass `TINY` where rare
    states matter, which takes longer. States that the chain leaves for good get exactly 0.
    """
    size = chain.shape[0]
    run = run or RunContext()
    moves = sparse.csr_array(chain - sparse.diags_array(chain.diagonal()))
    moves.eliminate_zeros()
    count, label = connected_components(moves, connection="strong")
    source = label[run_of(moves.indptr)]
    target = label[moves.indices]
    closed = np.setdiff1d(np.arange(count), source[source != target])
    if len(closed) > 1:
        raise ChainError("the Markov chain's long run depends on where it starts")
    kept = np.flatnonzero(label == closed[0])
    guess = np.ones(len(kept)) if start is None or not start[kept].sum() > 0 else start[kept]
    pmf = np.zeros(size)
    pmf[kept] = _solve(moves if count == 1 else moves[kept][:, kept], guess, smallest, run)
    if not imbalance(chain, pmf) <= TOLERANCE:
        raise _unsettled(size)
    return pmf


def _solve(moves: Chain, guess: Floats, smallest: float, run: RunContext) -> Floats:
    band = balance.bandwidth(moves)
    work = len(guess) * band**2
    if band > QUICK_BAND and work > QUICK_ELIMINATION:
        pmf, error = balance.iterate(moves, guess, max(smallest, TINY), run)
        if error <= balance.ACCEPTED:
            return pmf
        if work > SLOW_ELIMINATION:
            raise _unsettled(len(guess))
    return balance.eliminate(moves, run)


def _unsettled(size: int) -> ChainError:
    return ChainError(
        f"the Markov chain of {size:,} states did not settle; check that its rates share one unit"
    )


def transient(
    chain: Chain,
    start: Floats,
    times: Floats,
    observe: Floats | None = None,
    run: RunContext | None = None,
) -> Floats:
    """`[time, state]`: the distribution at each of `times`, from `start` at time 0.

    With `observe`, a vector or a matrix with a row per state, each is multiplied by it and not
    kept. Nothing is subtracted, so probabilities above 1e-20 are right relative to their size.
    Past `DENSE_STATES` states the work grows with the fastest rate x the last time.
    """
    times = np.asarray(times, dtype=float)
    start = np.asarray(start, dtype=float)
    if not (np.isfinite(times) & (times >= 0)).all():
        raise ChainError("a time is negative or not finite; give times of 0 or more")
    size = chain.shape[0]
    fastest = float(-chain.diagonal().min()) or 1.0
    if np.abs(chain.sum(axis=1)).max() > ROW_SUM_TOLERANCE * fastest:
        raise ChainError("the Markov chain loses probability; its rows must sum to 0")
    # The chain as seen at the ticks of a Poisson clock, of which `ticks` are expected.
    jump = sparse.csr_array(chain / fastest + sparse.eye_array(size))
    ticks = fastest * times
    most = float(ticks.max(initial=0))
    run = run or RunContext()
    products = size**2 * (size + len(times)) * np.log2(most + 2)
    squaring = SQUARING_OVERHEAD + products / DENSE_PER_SPARSE + TAYLOR_TERMS * size * chain.nnz
    stepping = most * (STEP_OVERHEAD + chain.nnz)
    if size <= DENSE_STATES and (squaring < stepping or most > MAX_STEPS):
        pmfs = _square(jump, start, ticks, run)
        return pmfs if observe is None else pmfs @ observe
    if most > MAX_STEPS:
        raise ChainError(
            f"the Markov chain of {size:,} states would take {most:,.0f} steps and the limit is "
            f"{MAX_STEPS:,}; shorten the time, or slow the fastest rate"
        )
    return _step(jump, start, ticks, observe, run)


def _poisson_window(mean: Floats) -> tuple[Ints, Floats]:
    """`first[i]`, and Poisson probabilities from there on. Under 1e-32 is left out."""
    first = np.maximum(mean - DEVIATIONS_BELOW * np.sqrt(mean), 0).astype(np.int64)
    width = int((mean + DEVIATIONS_ABOVE * np.sqrt(mean) + EXTRA_STEPS - first).max(initial=1))
    return first, birth_death(mean[:, None], first[:, None] + np.arange(1.0, width + 1))


def _step(
    jump: Chain, start: Floats, ticks: Floats, observe: Floats | None, run: RunContext
) -> Floats:
    """Uniformization: the distributions after 0, 1, 2, ... ticks, with Poisson weights."""
    first, weight = _poisson_window(ticks)
    width = weight.shape[1]
    forward = sparse.csr_array(jump.T)
    steps = int(first.max(initial=0)) + width
    block = max(1, min(BLOCK_STEPS, BLOCK_CELLS // len(start)))
    answer = np.zeros((len(ticks), *(start if observe is None else start @ observe).shape))
    pmf = start
    pmfs = np.empty((block, len(start)))
    for done in range(0, steps, block):
        run.report(balance.STAGE, done, steps)
        for row in pmfs:
            row[:] = pmf
            pmf = forward @ pmf
        # Rounding in the chance of staying put would otherwise add up over the steps.
        drift = pmf.sum() / start.sum() if start.any() else 1.0
        if not abs(drift - 1) <= DRIFT_TOLERANCE:
            raise ChainError("the Markov chain loses probability; check its rates")
        pmf = np.where(pmf > TINY, pmf / drift, 0)
        place = done + np.arange(block) - first[:, None]
        inside = (place >= 0) & (place < width)
        if inside.any():
            mix = np.take_along_axis(weight, np.clip(place, 0, width - 1), axis=1) * inside
            answer += mix @ (pmfs if observe is None else pmfs @ observe)
    return answer


def _square(jump: Chain, start: Floats, ticks: Floats, run: RunContext) -> Floats:
    """Scaling and squaring: the transition matrix of one expected tick, raised by binary digits."""
    whole, part = np.divmod(ticks, 1)
    pmfs = _step(jump, start, part, None, run)
    term = power = np.eye(len(start))
    for count in range(1, TAYLOR_TERMS):
        term = jump @ term / count
        power = power + term
    while whole.any():
        run.report(balance.STAGE)
        power = np.where(power > LEAST_SQUARED, power / power.sum(axis=1, keepdims=True), 0)
        whole, digit = np.divmod(whole, 2)
        pmfs[digit > 0] = pmfs[digit > 0] @ power
        power = power @ power
    return pmfs


def mean_time_to_absorption(chain: Chain, start: Floats, run: RunContext | None = None) -> float:
    """The mean time from `start` to a state with no way out; infinite if it may never get there."""
    return float(occupation(chain, start, run).sum())


def occupation(chain: Chain, start: Floats, run: RunContext | None = None) -> Floats:
    """The mean time spent in each state before absorption, from `start`, in any scale.

    Starting again after each absorption, through one more state, makes this a long-run
    distribution. That needs no subtraction, so it holds its digits however rare absorption is. If
    absorption may never come, or takes over 1e200 moves, every reachable state gets infinity.
    """
    absorbing = chain.diagonal() == 0
    extra = chain.shape[0]
    unabsorbed = float(start[~absorbing].sum())
    speed = float(-chain.diagonal().min())
    times = np.zeros(extra)
    if not unabsorbed:
        return times
    entries = chain.tocoo()
    first = np.flatnonzero(start * ~absorbing)
    renewed = generator(
        np.concatenate((entries.row, np.full(len(first), extra))),
        np.concatenate((np.where(absorbing[entries.col], extra, entries.col), first)),
        np.concatenate((np.maximum(entries.data, 0), start[first] / unabsorbed * speed)),
        extra + 1,
    )
    reached = np.sort(breadth_first_order(renewed, extra, return_predecessors=False))
    renewed = renewed[reached][:, reached]
    times[reached[:-1]] = np.inf
    if connected_components(renewed, connection="strong")[0] == 1:
        pmf = stationary(renewed, run=run, smallest=TINY)
        if pmf[-1] > TINY:
            times[reached[:-1]] = pmf[:-1] / pmf[-1] * (unabsorbed / speed)
    return times


def rewards_to_absorption(chain: Chain, rates: Floats, run: RunContext | None = None) -> Floats:
    """`[i, state]`: the mean total from each state to absorption of the reward rate `rates[i]`.

    Rewards are not negative. These are occupation times of the chain run backwards, so they are
    as accurate. Raises `ChainError` where `occupation` would be infinite.
    """
    size = chain.shape[0]
    live = chain.diagonal() < 0
    weight = occupation(chain, live.astype(float), run)
    if not np.isfinite(weight).all():
        raise ChainError("the Markov chain may never be absorbed")
    entries = chain.tocoo()
    each = np.flatnonzero(live)
    inner = live[entries.col] & (entries.data > 0)
    source = entries.row[inner]
    target = entries.col[inner]
    backwards = generator(
        np.concatenate((target, each)),
        np.concatenate((source, np.full(len(each), size))),
        np.concatenate((entries.data[inner] * weight[source] / weight[target], 1 / weight[each])),
        size + 1,
    )
    totals = [occupation(backwards, np.append(weight * rate, 0), run)[:-1] for rate in rates]
    return np.array(totals) / np.where(live, weight, 1)

"""Continuous-time Markov chains: building them, and their long-run and transient laws.

A chain is its generator Q, a sparse matrix with the rate from state i to state j in `Q[i, j]`.
Distributions are row vectors. Every answer is checked, and `ChainError` is raised in place of
one that fails the check.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, gmres, splu

from optim.arrays import Floats, Ints
from optim.errors import SparesError
from optim.watch import Watch

Chain = sparse.csr_array

DENSE_STATES = 400
# The most that a long-run law may leave unbalanced, as a share of all flow between states.
TOLERANCE = 1e-13
MAX_STEPS = 5_000_000


class ChainError(SparesError):
    """A chain that has no single answer, or could not be solved to the accuracy promised."""


def generator(source: Ints, target: Ints, rate: Floats, size: int) -> Chain:
    """The chain with these moves. Repeated moves add; loops and rates of 0 are dropped."""
    source, target, rate = (np.ravel(each) for each in np.broadcast_arrays(source, target, rate))
    if not (np.isfinite(rate) & (rate >= 0)).all():
        raise ChainError("a rate of the Markov chain is negative or not finite; check the units")
    real = (rate > 0) & (source != target)
    source, target, rate = source[real], target[real], rate[real].astype(float)
    moves = sparse.csr_array((rate, (source, target)), shape=(size, size))
    return sparse.csr_array(moves - sparse.diags_array(moves.sum(axis=1)))


def imbalance(chain: Chain, law: Floats) -> float:
    """The flow that `law` leaves unbalanced, as a share of all flow. It is 0 in the long run."""
    flow = -float(law @ chain.diagonal())
    return float(np.abs(law @ chain).sum()) / flow if flow else 0.0


def birth_death(up: Floats, down: Floats) -> Floats:
    """Long-run laws of birth-death chains that start at 0, along the last axis.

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


def stationary(chain: Chain, start: Floats | None = None, watch: Watch | None = None) -> Floats:
    """The long-run law. `start` is a guess at it, in any scale, which saves iterations."""
    size = chain.shape[0]
    count, label = connected_components(chain, connection="strong")
    if count > 1:
        entries = chain.tocoo()
        leaves = label[entries.row][label[entries.row] != label[entries.col]]
        closed = np.setdiff1d(np.arange(count), leaves)
        if len(closed) > 1:
            raise ChainError("the Markov chain's long run depends on where it starts")
        kept = np.flatnonzero(label == closed[0])
        law = np.zeros(size)
        law[kept] = stationary(chain[kept][:, kept], None if start is None else start[kept], watch)
        return law
    if size <= DENSE_STATES:
        law = _eliminate(chain.toarray())
    else:
        law = _iterate(chain, start, watch or Watch())
    if not imbalance(chain, law) <= TOLERANCE:
        raise ChainError(f"the Markov chain of {size:,} states did not settle; check the rates")
    return law


def _eliminate(rates: Floats) -> Floats:
    """Grassmann, Taksar and Heyman's elimination, which never subtracts."""
    size = len(rates)
    for k in range(size - 1, 0, -1):
        rates[:k, k] /= rates[k, :k].sum()
        rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
    law = np.ones(size)
    for k in range(1, size):
        law[k] = law[:k] @ rates[:k, k]
        if law[k] > 1e100:
            law[: k + 1] /= law[k]
    return law / law.sum()


def _iterate(chain: Chain, start: Floats | None, watch: Watch) -> Floats:
    size, balance = chain.shape[0], sparse.csr_array(-chain.T)
    out = balance.diagonal()
    lower, upper = (
        splu(sparse.csc_array(half(balance)), "NATURAL", 0, relax=1, panel_size=1)
        for half in (sparse.tril, sparse.triu)
    )

    def sweep(flow: Floats) -> Floats:
        return upper.solve(out * lower.solve(flow))

    law = np.ones(size) if start is None or not start.sum() > 0 else start
    law = law / law.sum()
    step = LinearOperator((size, size), lambda flow: balance @ sweep(flow), dtype=float)
    for done in range(200):
        if imbalance(chain, law) <= TOLERANCE / 10:
            break
        watch.report("Markov chain", done)
        change, _ = gmres(step, -(balance @ law), rtol=1e-6, restart=30, maxiter=1)
        law = np.abs(law + sweep(change))
        law /= law.sum()
    return law


def transient(
    chain: Chain,
    start: Floats,
    times: Floats,
    observe: Floats | None = None,
    watch: Watch | None = None,
) -> Floats:
    """`[time, state]`: the law at each of `times`, from the law `start` at time 0.

    With `observe`, a vector or a matrix with a row per state, each law is multiplied by it and
    not kept. The method is uniformization: the work follows the fastest rate x the last time.
    """
    times, watch = np.asarray(times, dtype=float), watch or Watch()
    fastest = float(-chain.diagonal().min()) or 1.0
    mean = fastest * times
    steps = int(mean.max() + 12 * np.sqrt(mean.max()) + 40)
    if steps > MAX_STEPS:
        raise ChainError("the Markov chain's rates are too fast for so long a time")
    jump = sparse.csr_array(chain.T / fastest + sparse.eye_array(chain.shape[0]))
    weight = birth_death(mean[:, None], np.arange(1.0, steps))
    law = np.asarray(start, dtype=float)
    answer = np.zeros((len(times), *(law if observe is None else law @ observe).shape))
    for step in range(steps):
        if step % 64 == 63:
            watch.report("Markov chain", step, steps)
        answer += np.multiply.outer(weight[:, step], law if observe is None else law @ observe)
        law = jump @ law
    if not abs(law.sum() - np.sum(start)) <= 1e-9:
        raise ChainError("the Markov chain lost probability; its rows must sum to 0")
    return answer


def mean_time_to_absorption(chain: Chain, start: Floats, watch: Watch | None = None) -> float:
    """The mean time from the law `start` to a state with no way out; infinite if it may never."""
    live = np.flatnonzero(chain.diagonal() < 0)
    alive = float(start[live].sum())
    if not alive:
        return 0.0
    inner = chain[live][:, live].tocoo()
    leave = chain[live] @ (chain.diagonal() == 0).astype(float)
    # Starting again after each absorption, through one more state, makes this a long-run law.
    # That needs no subtraction, so it holds its digits however rare absorption is.
    size, speed = len(live), float(-chain.diagonal().min())
    each, extra = np.arange(size), np.full(size, size)
    moves = np.where(inner.row == inner.col, 0, inner.data)
    renewed = generator(
        np.concatenate((inner.row, each, extra)),
        np.concatenate((inner.col, extra, each)),
        np.concatenate((moves, leave, speed * start[live] / alive)),
        size + 1,
    )
    law = stationary(renewed, watch=watch)
    return alive * float(law[:-1].sum()) / (float(law[-1]) * speed) if law[-1] else np.inf

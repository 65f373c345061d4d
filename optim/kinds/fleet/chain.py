"""The exact continuous-time Markov chain of the numbers x in repair of all parts together.

With stocks s the backorders are b = (x - s)+. The systems down are the sum of b, or with
cannibalisation the largest ceil(b / n), for n units in each system. Part l's count rises at
running x n_l x its failure rate, and falls at x_l x its repair rate. There is no product form,
so the balance equations are solved numerically.

Two things keep it small, at a cost of about 1e-14 in any probability. A part that is never short
affects nothing, and is left out. So are the states that even a fleet which always ran, and whose
counts are therefore independent and Poisson, would visit with a total chance below `LEFT_OUT`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import bicgstab
from scipy.special import gammainccinv, gammaln, pdtrc

from optim.core.arrays import Floats, Ints, offsets_of, ranges, run_of
from optim.core.run_context import RunContext
from optim.errors import InputError
from optim.kinds.fleet.inputs import FleetInputs
from optim.kinds.fleet.service import Service
from optim.probability import markov

MAX_STATES = 1_000_000
LEFT_OUT = 1e-14
# Past this many states, and with repair rates within this factor, plain iteration is quickest.
FEW_STATES = 300
STIFF = 300.0
# The error accepted from it, summed over all states.
ERROR = 1e-12
# The most solves for a correction, and the most iterations in each.
MAX_REFINEMENTS = 8
MAX_ITERATIONS = 500
# Refinement stops at the accepted error over the first of these, and aims at it over the second.
ERROR_MARGIN = 4
AIM_MARGIN = 30
# One solve is asked to cut the unbalanced flow to no less than this share.
LEAST_REDUCTION = 1e-8
# An unbalanced flow below this share of all flow is rounding.
FLOW_ROUNDING = 1e-15
# The first guess has at least this share of the systems running, to keep its logarithm finite.
LEAST_RUNNING = 1e-9


@dataclass(frozen=True)
class Layer:
    """One part's place in the tree of states.

    Each state of the parts before it branches into `counts` states, with 0, 1, ... of this part
    in repair.
    """

    part: int
    counts: Ints


def layers(inputs: FleetInputs, stock: Ints, most: int) -> list[Layer] | None:
    """The tree of a plan's states, or None as soon as it is seen to have more than `most`."""
    live = inputs.live(stock)
    # A count's rarity, -log P(X >= x), is at most exponential, so their sum is at most gamma.
    rarity_left = np.array([gammainccinv(max(len(live), 1), LEFT_OUT)])
    # Each backorder stops one more system; but with cannibalisation the only rule is that the
    # last system is stopped by one part, after which nothing fails.
    room_left = np.array([1 if inputs.cannibalize else inputs.systems])
    tree = []
    # The longest axis goes first, which gives the generator its narrowest band.
    tops = inputs.most_in_repair(live, stock[live])
    for at in np.argsort(-tops, kind="stable"):
        part = int(live[at])
        x = np.arange(tops[at] + 1)
        rarity = -np.log(np.append(1, pdtrc(x[:-1], inputs.systems * inputs.load[part])))
        room = np.maximum(x - stock[part], 0)
        if inputs.cannibalize:
            room = room // inputs.most_short[part]
        counts = np.minimum(
            np.searchsorted(rarity, rarity_left, side="right"),
            np.searchsorted(room, room_left, side="right"),
        )
        if counts.sum() > most:
            return None
        x = ranges(np.zeros_like(counts), counts)
        rarity_left = np.repeat(rarity_left, counts) - rarity[x]
        room_left = np.repeat(room_left, counts) - room[x]
        tree.append(Layer(part, counts))
    return tree


def count_states(inputs: FleetInputs, stock: Ints, most: int = MAX_STATES) -> int | None:
    """The size of a plan's chain, or None if that is above `most`. It grows with the stock."""
    tree = layers(inputs, stock, most)
    if tree is None:
        return None
    return int(tree[-1].counts.sum()) if tree else 1


def solve_chain(inputs: FleetInputs, stock: Ints, run: RunContext) -> Service:
    """A plan's long-run service. A chain above `MAX_STATES` is refused before it is built."""
    tree = layers(inputs, stock, MAX_STATES)
    if tree is None:
        raise InputError(
            f"the chain would have more than {MAX_STATES:,} states, which is the limit; "
            'set evaluator = "auto" or "decomposition"'
        )
    backorders = np.zeros(len(stock))
    shortage = np.zeros(len(stock))
    if not tree:
        return Service(0.0, backorders, shortage, 1)
    down, lower, upper, part, in_repair = _lattice(inputs, stock, tree)
    repair = inputs.repair_rate[part] / inputs.repair_rate[part].max()
    failures = (inputs.systems - down[lower]) * inputs.load[part] * repair
    source = np.append(lower, upper)
    target = np.append(upper, lower)
    chain = markov.generator(source, target, np.append(failures, in_repair * repair), len(down))
    pmf = _guess(inputs, stock, tree)
    converged = False
    if len(tree) > 1 and len(down) > FEW_STATES and repair.min() > 1 / STIFF:
        pmf, converged = _refine(chain, pmf, float(repair.min()), run)
    if not converged:
        pmf = markov.stationary(chain, pmf, run)
    # Every state with units of a part in repair is the upper end of one move of that part.
    short = np.maximum(in_repair - stock[part], 0)
    backorders = np.bincount(part, pmf[upper] * short, len(stock)).astype(float)
    shortage = np.bincount(part, pmf[upper] * (short > 0), len(stock)).astype(float)
    return Service(float(pmf @ down), backorders, shortage, len(down))


def _refine(
    chain: markov.Chain, guess: Floats, slowest: float, run: RunContext
) -> tuple[Floats, bool]:
    """A distribution by BiCGSTAB on the flows out of each state, and whether it is accurate.

    The chain forgets at about the slowest repair rate, so the error is about the unbalanced flow
    over that rate.
    """
    leave = -chain.diagonal()
    balance = sparse.csr_array((sparse.diags_array(1 / leave) @ chain).T)
    flow = guess * leave / guess.sum()
    for _ in range(MAX_REFINEMENTS):
        excess = balance @ flow
        unbalanced = np.abs(excess).sum()
        if unbalanced <= max(ERROR * slowest / ERROR_MARGIN, FLOW_ROUNDING * flow.sum()):
            return flow / leave, bool(unbalanced <= ERROR * slowest)
        change, _ = bicgstab(
            balance,
            -excess / unbalanced,
            rtol=max(LEAST_REDUCTION, ERROR * slowest / unbalanced / AIM_MARGIN),
            maxiter=MAX_ITERATIONS,
            callback=lambda _: run.report("Markov chain"),
        )
        flow = np.maximum(flow + change * unbalanced, 0)
        total = (flow / leave).sum()
        if not 0 < total < np.inf:
            break
        flow /= total
    return guess, False


def _lattice(inputs: FleetInputs, stock: Ints, tree: list[Layer]) -> tuple[Ints, ...]:
    """The systems down in each state; and for each pair of states one failure apart, the lower,
    the upper, the part, and its count in the upper."""
    down = np.zeros(1, dtype=np.int64)
    lower = upper = part = in_repair = np.zeros(0, dtype=np.int64)
    for layer in tree:
        offsets = offsets_of(layer.counts)
        parent = run_of(offsets)
        x = np.arange(offsets[-1]) - offsets[parent]
        stopped = inputs.stopped(layer.part, np.maximum(x - stock[layer.part], 0))
        down = np.maximum(down[parent], stopped) if inputs.cannibalize else down[parent] + stopped
        # An earlier part's pair is repeated for each count of this one that its upper state has.
        copies = layer.counts[upper]
        fresh = np.flatnonzero(x)
        lower = np.concatenate((ranges(offsets[lower], copies), fresh - 1))
        upper = np.concatenate((ranges(offsets[upper], copies), fresh))
        part = np.concatenate((np.repeat(part, copies), np.full(len(fresh), layer.part)))
        in_repair = np.concatenate((np.repeat(in_repair, copies), x[fresh]))
    return down, lower, upper, part, in_repair


def _guess(inputs: FleetInputs, stock: Ints, tree: list[Layer]) -> Floats:
    """A product form: Poisson weights, less for each backorder by the share of systems running."""
    height = np.zeros(1)
    lost = np.zeros(1, dtype=np.int64)
    running = np.log(np.maximum(1 - np.arange(inputs.systems + 1) / inputs.systems, LEAST_RUNNING))
    slowed = np.append(0, np.cumsum(running))
    for layer in tree:
        x = np.arange(layer.counts.max())
        short = np.maximum(x - stock[layer.part], 0)
        own = x * np.log(inputs.systems * inputs.load[layer.part]) - gammaln(x + 1)
        if inputs.cannibalize:
            own[1:] += np.cumsum(running[inputs.stopped(layer.part, short[:-1])])
        x = ranges(np.zeros_like(layer.counts), layer.counts)
        height = np.repeat(height, layer.counts) + own[x]
        lost = np.repeat(lost, layer.counts) + short[x]
    if not inputs.cannibalize:
        height += slowed[lost]
    return np.exp(height - height.max())

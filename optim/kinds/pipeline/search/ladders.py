"""Ladders of reorder points and quantities: over the whole range, and around given policies."""

import numpy as np

from optim.core.arrays import Ints, ranges
from optim.core.tables import Request
from optim.kinds.pipeline.ordering.quantities import allowed, rule_quantities
from optim.kinds.pipeline.ordering.reorder_points import ReorderPoints
from optim.probability.lattice import lattice

# A block lists every reorder point and quantity up to 2^digits, and fewer beyond.
FINE_DIGITS = 4
COARSE_DIGITS = 2
FEW_PARTS = 100
# A block's quantities go up to so many times the rule's, and at least to the second.
TIMES_THE_RULE = 4
LEAST_TOP = 16
# Shortages are this rare, as a power of e, at the end of a block's ladder.
LEVELLED = 28.0
# A search starts from the least quantity, the rule's, and one well to each side of that.
FIRST_FACTORS = np.array([0, 0.4, 1, 2.5])
# The steps from a policy, as shares of its reorder point and quantity. None is below one unit.
STEP_SHARES = (0, 0.01, 0.05, 0.22)


def ladder(store: ReorderPoints, request: Request) -> tuple[Ints, Ints]:
    """Parts and policies over the whole range: coarse to start a search, and finer for a block."""
    slots = store.slots
    part = np.arange(len(slots))
    rule = rule_quantities(store.positions, slots, request.goal)
    if request.whole:
        for plan in request.seen:
            rule = np.maximum(rule, slots.policies(plan)[1])
        digits = FINE_DIGITS if len(slots) <= FEW_PARTS else COARSE_DIGITS
        owner, quantity = _rungs(part, np.maximum(TIMES_THE_RULE * rule, LEAST_TOP), digits)
        ends = store.counts.end(LEVELLED)
    else:
        digits = COARSE_DIGITS
        owner = part.repeat(len(FIRST_FACTORS))
        quantity = np.outer(np.maximum(rule, 2), FIRST_FACTORS).ravel()
        ends = store.ends(request.depth) - store.policy.quantity + 1
    quantity = allowed(store.policy, slots, owner, quantity)
    owner, quantity = np.unique(np.vstack((owner, quantity)), axis=1)
    pair, lowest = _rungs(np.arange(len(owner)), ends[owner], digits)
    part = owner[pair]
    quantity = quantity[pair]
    stock = np.clip(lowest + quantity - 1, slots.low[part], slots.high[part])
    return part, np.vstack((stock, quantity))


def around(store: ReorderPoints, part: Ints, policies: Ints) -> tuple[Ints, Ints]:
    """Each policy, and those a step away in reorder point, quantity, or one for the other."""
    stock, quantity = policies
    lowest = stock - quantity + 1
    found = [policies]
    for share in STEP_SHARES:
        up = np.maximum(np.rint(share * lowest), 1).astype(np.int64)
        more = np.maximum(share * quantity, store.policy.multiple[part])
        for raised, widened in ((1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1)):
            lot = allowed(store.policy, store.slots, part, quantity + widened * more)
            found.append(np.vstack((lowest + raised * up + lot - 1, lot)))
    return np.tile(part, len(found)), np.hstack(found)


def _rungs(owner: Ints, top: Ints, digits: int) -> tuple[Ints, Ints]:
    nodes = lattice(float(top.max()), digits)
    count = np.searchsorted(nodes, top) + 1
    return owner.repeat(count), nodes[ranges(0 * count, count)]

"""Order quantities by the square-root rule, and ladders of policies around them."""

from typing import TYPE_CHECKING

import numpy as np

from optim.core.arrays import Floats, Ints, ranges
from optim.core.goal import ORDERS, Goal
from optim.core.tables import Request
from optim.kinds.pipeline.ordering.positions import FREQUENCY
from optim.probability.lattice import lattice
from optim.stocking.columns import MAX_QUANTITY

if TYPE_CHECKING:
    from optim.kinds.pipeline.ordering.model import Store

# A block lists every reorder point and quantity up to 2^digits, and fewer beyond.
FINE_DIGITS = 4
COARSE_DIGITS = 2
FEW_PARTS = 100
# Shortages are this rare, as a power of e, at the end of a block's ladder.
LEVELLED = 28.0


def allowed(store: "Store", part: Ints, quantity: Floats | Ints) -> Ints:
    """The nearest quantity that each part may have."""
    ordering = store.ordering
    least = ordering.quantity[part]
    multiple = ordering.multiple[part]
    most = np.minimum(store.slots.high[part] + 1, MAX_QUANTITY) // multiple
    packs = np.minimum(np.rint(quantity / multiple), most).astype(np.int64)
    return np.where(ordering.chosen[part], np.maximum(packs * multiple, least), least)


def rule_quantities(store: "Store", goal: Goal | None) -> Ints:
    """Economic order quantities if the goal pays for orders, raised until any cap on them holds."""
    ordering = store.ordering
    part = np.arange(len(store.slots))
    lots = store.positions.lots
    rate = np.nan_to_num(store.inputs.demand_rate)
    holding = np.where(ordering.holding_cost > 0, ordering.holding_cost, np.inf)
    economic = np.sqrt(2 * rate * ordering.order_cost / holding)
    limits, terms = (goal.limits, goal.terms) if goal else ((), ())
    economic *= not terms or any(term.measure == "running_cost" for term in terms)
    caps = [each.value for each in limits if (each.term, each.sense) == (ORDERS, "at_most")]
    if not (caps and caps[0] > 0 and ordering.chosen.any()):
        return allowed(store, part, economic)
    root = np.sqrt(rate / np.where(ordering.chosen, store.slots.price, np.inf))

    def quantities(scale: float) -> Ints:
        return allowed(store, part, np.maximum(economic, scale * root))

    low, high = 0.0, 4 * float(root @ store.slots.price) / caps[0]
    for _ in range(20):
        middle = (low + high) / 2 if low else high / 4
        lots.reach(part, last := quantities(middle) - 1)
        low, high = (
            (low, middle) if lots.at(part, last, FREQUENCY).sum() <= caps[0] else (middle, high)
        )
    return quantities(high)


def ladder(store: "Store", request: Request) -> tuple[Ints, Ints]:
    """Parts and policies over the whole range: coarse to start a search, and finer for a block."""
    count = len(store.slots)
    part = np.arange(count)
    rule = rule_quantities(store, request.goal)
    if request.whole:
        for plan in request.seen:
            rule = np.maximum(rule, store.slots.policies(plan)[1])
        digits = FINE_DIGITS if count <= FEW_PARTS else COARSE_DIGITS
        top = np.maximum(4 * rule, 16)
        owner, quantity = _rungs(part, top, digits)
        ends = store.counts.end(LEVELLED)
    else:
        factors = np.array([0, 0.4, 1, 2.5])
        digits = COARSE_DIGITS
        owner = part.repeat(len(factors))
        quantity = np.outer(np.maximum(rule, 2), factors).ravel()
        ends = store.ends(request.depth) - store.ordering.quantity + 1
    owner, quantity = np.unique(np.vstack((owner, allowed(store, owner, quantity))), axis=1)
    pair, lowest = _rungs(np.arange(len(owner)), ends[owner], digits)
    part = owner[pair]
    quantity = quantity[pair]
    stock = np.clip(lowest + quantity - 1, store.slots.low[part], store.slots.high[part])
    return part, np.vstack((stock, quantity))


def around(store: "Store", part: Ints, policies: Ints) -> tuple[Ints, Ints]:
    """Each policy, and those a step away in reorder point, quantity, or one for the other."""
    stock, quantity = policies
    lowest = stock - quantity + 1
    found = [policies]
    for share in (0, 0.01, 0.05, 0.22):
        up = np.maximum(np.rint(share * lowest), 1).astype(np.int64)
        more = np.maximum(share * quantity, store.ordering.multiple[part])
        for raised, widened in ((1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1)):
            lot = allowed(store, part, quantity + widened * more)
            found.append(np.vstack((lowest + raised * up + lot - 1, lot)))
    return np.tile(part, len(found)), np.hstack(found)


def _rungs(owner: Ints, top: Ints, digits: int) -> tuple[Ints, Ints]:
    nodes = lattice(float(top.max()), digits)
    count = np.searchsorted(nodes, top) + 1
    return owner.repeat(count), nodes[ranges(0 * count, count)]

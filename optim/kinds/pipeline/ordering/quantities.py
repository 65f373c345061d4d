"""Order quantities by the square-root rule."""

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.goal import ORDERS, Goal
from optim.core.slots import Slots
from optim.kinds.pipeline.ordering.positions import FREQUENCY, Positions
from optim.stocking.columns import MAX_QUANTITY
from optim.stocking.policy import Policy

# The scale that just keeps a cap on orders is sought from so many times the rule's own, downward
# by that factor, and then by halving.
BRACKET = 4
BISECTIONS = 20


def allowed(policy: Policy, slots: Slots, part: Ints, quantity: Floats | Ints) -> Ints:
    """The nearest quantity that each part may have."""
    least = policy.quantity[part]
    multiple = policy.multiple[part]
    most = np.minimum(slots.high[part] + 1, MAX_QUANTITY) // multiple
    packs = np.minimum(np.rint(quantity / multiple), most).astype(np.int64)
    return np.where(policy.chosen[part], np.maximum(packs * multiple, least), least)


def rule_quantities(positions: Positions, slots: Slots, goal: Goal | None) -> Ints:
    """Economic order quantities if the goal pays for orders, raised until any cap on them holds."""
    policy = positions.policy
    part = np.arange(len(slots))
    rate = np.nan_to_num(positions.demand.rate)
    holding = np.where(policy.costs.holding > 0, policy.costs.holding, np.inf)
    economic = np.sqrt(2 * rate * policy.costs.order / holding)
    limits, terms = (goal.limits, goal.terms) if goal else ((), ())
    economic *= not terms or any(term.measure == "running_cost" for term in terms)
    caps = [each.value for each in limits if (each.term, each.sense) == (ORDERS, "at_most")]
    if not (caps and caps[0] > 0 and policy.chosen.any()):
        return allowed(policy, slots, part, economic)
    root = np.sqrt(rate / np.where(policy.chosen, slots.price, np.inf))

    def quantities(scale: float) -> Ints:
        return allowed(policy, slots, part, np.maximum(economic, scale * root))

    low = 0.0
    high = BRACKET * float(root @ slots.price) / caps[0]
    for _ in range(BISECTIONS):
        middle = (low + high) / 2 if low else high / BRACKET
        last = quantities(middle) - 1
        positions.lots.reach(part, last)
        if positions.lots.at(part, last, FREQUENCY).sum() <= caps[0]:
            high = middle
        else:
            low = middle
    return quantities(high)

"""What is worked out for each part at each site. A measure is a weighted sum of one of these."""

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.kinds.network.inputs.flows import Flows

# The site's own backorders, the share of its demand that is not filled, and its share of
# -log(availability).
BACKORDERS = 0
UNFILLED = 1
LOSS = 2
# With a policy: the value on hand, the running cost, and the rate of orders.
ON_HAND = 3
RUNNING = 4
ORDERS = 5
# With emergency supply: the two shares of what is not filled.
LENT = 6
EMERGENCY = 7
# Where demand waits: the chance that the pipeline exceeds the stock.
EXCEEDS = 8

SHARES = {"lent_share": LENT, "emergency_share": EMERGENCY}
SPENDING = {"on_hand_value": ON_HAND, "running_cost": RUNNING, "orders": ORDERS}


def holding_charge(flows: Flows, weights: Floats, part: Ints | int | slice = slice(None)) -> Floats:
    """What a unit on hand adds to a sum of quantities at these parts' `weights`."""
    if (policy := flows.inputs.policy) is None or len(weights) <= RUNNING:
        return np.zeros(weights.shape[1:])
    costs = policy.costs
    return weights[ON_HAND] * costs.price[part] + weights[RUNNING] * costs.holding[part]


def backorder_charge(
    flows: Flows, weights: Floats, part: Ints | int | slice = slice(None)
) -> Floats:
    """The same for one of a site's own backorders, apart from any loss of availability."""
    if (policy := flows.inputs.policy) is None or len(weights) <= RUNNING:
        return weights[BACKORDERS]
    return weights[BACKORDERS] + weights[RUNNING] * policy.costs.shortage[part]


def order_charge(flows: Flows, weights: Floats, part: Ints | int | slice = slice(None)) -> Floats:
    """Where demand waits: what each site's orders add to that sum, whatever the stock."""
    policy = flows.inputs.policy
    if policy is None or flows.orders is None or len(weights) <= ORDERS:
        return np.zeros(weights.shape[1:])
    return (weights[ORDERS] + weights[RUNNING] * policy.costs.order[part]) * flows.orders[part]


def exceeding_charge(weights: Floats) -> Floats:
    return weights[EXCEEDS] if len(weights) > EXCEEDS else np.zeros(weights.shape[1:])

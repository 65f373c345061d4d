"""A store's policy, and the parts whose order quantities are left to be chosen."""

from dataclasses import replace

import numpy as np

from optim.core.slots import Slots
from optim.errors import Diagnostics
from optim.kinds.pipeline.inputs import CONVENTIONS, PipelineInputs, PipelineSettings
from optim.stocking.points import PartRows
from optim.stocking.policy import Lots, read_lots, read_policy

MAX_CHOSEN = 200_000


def with_policy(
    inputs: PipelineInputs, settings: PipelineSettings, slots: Slots, out: Diagnostics
) -> PipelineInputs:
    """Every fault so far is raised."""
    points = PartRows(slots.parts, CONVENTIONS, out)
    demand = inputs.demand
    lots = read_lots(slots.parts, settings.in_lots, out)
    idle = demand.rate == 0
    lots = Lots(np.where(idle, 1, lots.quantity), lots.chosen, np.where(idle, 1, lots.multiple))
    policy = read_policy(points, settings, demand, lots, slots.price)
    demand.check_time(points, inputs.resupply.time + policy.review, "review_period")

    chosen = policy.chosen & ~idle
    if (free := chosen & (slots.price == 0)).any():
        out.warn(
            f"at a price of 0 no lot is too large, so {points.some(free)} will be ordered in the "
            "least quantity allowed; give a price or an order_quantity"
        )
    chosen &= ~free
    covered = inputs.resupply.pipeline + np.nan_to_num(demand.rate) * policy.review
    message = (
        f"'{{value}}' has over {MAX_CHOSEN:,} units in resupply, too many to choose a quantity; "
        "give its order_quantity, or use larger units"
    )
    slots.parts.refuse(out, chosen & (covered > MAX_CHOSEN), "part", message)
    out.raise_faults()
    return replace(inputs, policy=replace(policy, chosen=chosen))

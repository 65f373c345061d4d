"""What it costs to hold, to order and to go short."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from optim.core.arrays import Floats
from optim.stocking.points import Points

COLUMNS = ("holding_cost", "order_cost", "shortage_cost", "emergency_cost")
REMEDY = f"add holding_rate, or any of {', '.join(COLUMNS)}"
NO_HOLDING = "running_cost counts no holding; add holding_rate or holding_cost"


@dataclass(frozen=True)
class RunningCosts:
    """By point. `holding` and `shortage` are for a unit and a unit of the model's time.

    `given` says whether the model has any of them. A unit on hand is worth its `price`.
    """

    price: Floats
    holding: Floats
    order: Floats
    shortage: Floats
    emergency: Floats
    given: bool

    def of(self, index: Any, held: Any, orders: Any, waiting: Any, emergencies: Any) -> Floats:
        """At some points, from their mean units held and waiting, and their rates of the others."""
        regular = self.holding[index] * held + self.order[index] * orders
        return regular + self.shortage[index] * waiting + self.emergency[index] * emergencies


def read_running_costs(points: Points, price: Floats, holding_rate: float | None) -> RunningCosts:
    own = points.number("holding_cost")
    blank = np.isnan(own)
    strict = points.conventions.needs_holding_cost and holding_rate is None
    if strict and points.header("holding_cost"):
        points.require(blank, ("holding_cost",), "give it, or a holding_rate for such parts")
    holding = np.where(blank, (holding_rate or 0) * price, own)
    given = holding_rate is not None or any(map(points.header, COLUMNS))
    if given and not holding.any():
        points.diagnostics.warn(NO_HOLDING)
    return RunningCosts(
        price,
        holding,
        points.number("order_cost", 0),
        points.number("shortage_cost", 0),
        points.number("emergency_cost", 0),
        given,
    )

"""How each part is reordered, and what holding, ordering and going short cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.schema import Sheet
from optim.core.slots import Slots
from optim.errors import Diagnostics, counted
from optim.kinds.pipeline.inputs import PipelineInputs, PipelineSettings
from optim.probability.counts import MAX_MEAN
from optim.stocking.columns import MAX_QUANTITY

MAX_CHOSEN = 200_000
COSTS = ("holding_cost", "order_cost", "shortage_cost", "emergency_cost")


@dataclass(frozen=True)
class Ordering:
    """Per part. `quantity` is the one given, or where it is `chosen`, the least allowed.

    `review` is 0 for continuous review. Costs are for each unit of the model's time.
    """

    min_max: bool
    quantity: Ints
    chosen: Bools
    multiple: Ints
    review: Floats
    emergency: bool
    emergency_time: Floats
    holding_cost: Floats
    order_cost: Floats
    shortage_cost: Floats
    emergency_cost: Floats

    def running_cost(
        self, part: Ints, held: Floats, orders: Floats, waiting: Any, emergencies: Any
    ) -> Floats:
        regular = self.holding_cost[part] * held + self.order_cost[part] * orders
        return (
            regular + self.shortage_cost[part] * waiting + self.emergency_cost[part] * emergencies
        )


def read_ordering(
    settings: PipelineSettings, slots: Slots, inputs: PipelineInputs, out: Diagnostics
) -> Ordering:
    parts = slots.parts
    emergency = settings.shortage == "emergency"
    quantity, chosen, multiple = read_quantities(parts, settings.in_lots, out)
    quantity[inputs.demand_rate == 0] = multiple[inputs.demand_rate == 0] = 1
    review = parts.number("review_period", 0)
    unknown = (review > 0) & np.isnan(inputs.demand_rate)
    parts.require(out, unknown, ("demand_rate",), "a review_period needs the demand rate")
    message = f"{{value}} holds a demand above the limit of {MAX_MEAN:,.0f}; check the units"
    parts.refuse(out, inputs.demand_rate * review > MAX_MEAN, "review_period", message)
    lumpy = (inputs.variance_to_mean > 1) | (inputs.predictive is not None)
    min_max = settings.ordering == "min-max"
    if min_max and (uneven := (multiple > 1) & (lumpy | (review > 0))).any():
        out.warn(
            f"min-max orders up to the stock, so for {_some(slots, uneven)} an order may be no "
            'multiple of order_multiple; ordering = "fixed" keeps to it'
        )
    if emergency:
        _check_emergency(slots, inputs, (quantity > 1) | chosen | (review > 0), out)
    else:
        _unused(parts, ("emergency_time", "emergency_cost"), 'shortage = "emergency"', out)

    holding = parts.number("holding_cost", (settings.holding_rate or 0) * slots.price)
    if "holding_cost" in parts and settings.holding_rate is None:
        blank = np.isnan(parts.number("holding_cost"))
        parts.require(out, blank, ("holding_cost",), "give it, or a holding_rate for such parts")
    chosen &= inputs.demand_rate != 0
    if (free := chosen & (slots.price == 0)).any():
        out.warn(
            f"at a price of 0 no lot is too large, so {_some(slots, free)} will be ordered in the "
            "least quantity allowed; give a price or an order_quantity"
        )
    chosen &= ~free
    vast = chosen & (inputs.pipeline + np.nan_to_num(inputs.demand_rate) * review > MAX_CHOSEN)
    message = (
        f"'{{value}}' has over {MAX_CHOSEN:,} units in resupply, too many to choose a quantity"
    )
    parts.refuse(out, vast, "part", f"{message}; give its order_quantity, or use larger units")
    time = parts.number("emergency_time", 0) * emergency
    costs = (parts.number(name, 0) for name in COSTS[1:])
    return Ordering(min_max, quantity, chosen, multiple, review, emergency, time, holding, *costs)


def read_quantities(parts: Sheet, in_lots: bool, out: Diagnostics) -> tuple[Ints, Bools, Ints]:
    """Each row's least quantity, whether it gave none, and its multiple."""
    ones = np.ones(len(parts), dtype=np.int64)
    if not in_lots:
        names = "order_quantity", "min_order", "order_multiple"
        _unused(parts, names, 'ordering = "fixed" or "min-max"', out)
        return ones, ones == 0, ones.copy()
    # Exports write 0 for "none".
    given, least, multiple = (
        parts.number(name, 0).astype(np.int64)
        for name in ("order_quantity", "min_order", "order_multiple")
    )
    multiple = np.maximum(multiple, 1)
    quantity = -(-np.maximum(np.maximum(given, least), 1) // multiple) * multiple
    if (raised := (given > 0) & (quantity > given)).any():
        who = counted(parts.text("part")[raised].tolist(), "part", "parts")
        out.warn(f"for {who} order_quantity is raised to suit the minimum or pack")
    message = f"{{value}} makes an order above the limit of {MAX_QUANTITY:,}; use larger units"
    parts.refuse(out, quantity > MAX_QUANTITY, "order_multiple", message)
    return quantity, given == 0, multiple


def _check_emergency(slots: Slots, inputs: PipelineInputs, lots: Bools, out: Diagnostics) -> None:
    """Elsewhere no formula is known, and an approximation would promise unmeasured service."""
    why = "emergency supply is calculated by Erlang's formula, which holds only for"
    uneven = (inputs.variance_to_mean != 1) | np.isfinite(inputs.shape)
    if lots.any():
        out.fault(
            f"{why} one-for-one orders with no review period, unlike those of "
            f'{_some(slots, lots)}; remove ordering and review_period, or set shortage = "wait"'
        )
    if (uneven := uneven | (inputs.predictive is not None)).any():
        out.fault(
            f"{why} single demands at a known rate, unlike those of {_some(slots, uneven)}; "
            'give demand_rate alone, or set shortage = "wait"'
        )
    remedy = "emergency supply needs the demand rate"
    slots.parts.require(out, np.isnan(inputs.demand_rate), ("demand_rate",), remedy)
    if "emergency_time" not in slots.parts:
        out.warn("with no emergency_time, an emergency supply comes at once, and nothing waits")


def _unused(parts: Sheet, names: tuple[str, ...], setting: str, out: Diagnostics) -> None:
    for name in (name for name in names if name in parts and name in parts.headers):
        out.warn(f"{parts.source}: column '{parts.headers[name]}' is not used without {setting}")


def _some(slots: Slots, where: Bools) -> str:
    return counted(slots.part[where].tolist(), "part", "parts")

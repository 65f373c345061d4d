"""How stock points reorder, and what they do about a demand that they cannot meet."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import NonNegativeFloat

from optim.core.arrays import Bools, Floats, Ints
from optim.core.schema import Settings, Sheet
from optim.errors import Diagnostics, counted
from optim.probability.counts import MAX_MEAN
from optim.stocking.columns import LOTS, MAX_QUANTITY
from optim.stocking.demand import Demand
from optim.stocking.points import Points
from optim.stocking.running_costs import REMEDY, RunningCosts, read_running_costs


class PolicySettings(Settings):
    """`holding_rate` is given for a year, and arrives for a unit of the model's time."""

    ordering: Literal["one-for-one", "fixed", "min-max"] | None = None
    shortage: Literal["wait", "emergency"] | None = None
    holding_rate: NonNegativeFloat | None = None
    min_is: Literal["reorder-point", "one-above"] | None = None

    @property
    def in_lots(self) -> bool:
        return self.ordering in ("fixed", "min-max")

    @property
    def spends(self) -> bool:
        return any(key is not None for key in (self.ordering, self.shortage, self.holding_rate))

    def spending(self) -> Self:
        return self.model_copy(update={"ordering": self.ordering or "one-for-one"})


class Lots(NamedTuple):
    """`quantity` is the one given, or where it is to be `chosen`, the least allowed."""

    quantity: Ints
    chosen: Bools
    multiple: Ints

    @classmethod
    def given(cls, quantity: Ints) -> "Lots":
        return cls(quantity, np.zeros(quantity.shape, dtype=bool), np.ones_like(quantity))


@dataclass(frozen=True)
class Policy:
    """By point, with the fields of `Lots`. `review` is 0 for continuous review."""

    min_max: bool
    quantity: Ints
    chosen: Bools
    multiple: Ints
    review: Floats
    emergency: bool
    emergency_time: Floats
    costs: RunningCosts

    @property
    def unavailable(self) -> dict[str, str]:
        """The measures that it cannot give, each with the remedy."""
        found = {}
        if not self.costs.given:
            found["running_cost"] = REMEDY
        if self.emergency:
            found["protection_level"] = "no demand waits for stock; limit fill_rate"
        return found


def read_lots(sheet: Sheet, in_lots: bool, out: Diagnostics) -> Lots:
    """For each row of one table."""
    if not in_lots:
        names = tuple(column.name for column in LOTS)
        _warn_of_unused(sheet, names, 'ordering = "fixed" or "min-max"', out)
        return Lots.given(np.ones(len(sheet), dtype=np.int64))
    # Exports write 0 for "none".
    given = sheet.number("order_quantity", 0).astype(np.int64)
    least = sheet.number("min_order", 0).astype(np.int64)
    multiple = np.maximum(sheet.number("order_multiple", 0).astype(np.int64), 1)
    quantity = -(-np.maximum(np.maximum(given, least), 1) // multiple) * multiple
    if (raised := (given > 0) & (quantity > given)).any():
        who = counted(sheet.text("part")[raised].tolist(), "part", "parts")
        out.warn(f"for {who} order_quantity is raised to suit the minimum or pack")
    message = f"{{value}} makes an order above the limit of {MAX_QUANTITY:,}; use larger units"
    sheet.refuse(out, quantity > MAX_QUANTITY, "order_multiple", message)
    return Lots(quantity, given == 0, multiple)


def read_policy(
    points: Points, settings: PolicySettings, demand: Demand, lots: Lots, price: Floats
) -> Policy:
    review = points.number("review_period", 0)
    unknown = (review > 0) & np.isnan(demand.rate)
    points.require(unknown, ("demand_rate",), "a review_period needs the demand rate")
    message = f"{{value}} holds a demand above the limit of {MAX_MEAN:,.0f}; check the units"
    points.refuse(demand.rate * review > MAX_MEAN, ("review_period",), message)

    min_max = settings.ordering == "min-max"
    uneven = (lots.multiple > 1) & (demand.batched | (review > 0))
    if min_max and uneven.any():
        points.diagnostics.warn(
            f"min-max orders up to the stock, so for {points.some(uneven)} an order may be no "
            'multiple of order_multiple; ordering = "fixed" keeps to it'
        )

    emergency = settings.shortage == "emergency"
    wait = np.zeros(review.shape)
    if emergency:
        _check_emergency(points, demand, (lots.quantity > 1) | lots.chosen | (review > 0))
        wait = _emergency_time(points, demand)
    else:
        for sheet in points.sheets:
            names = "emergency_time", "emergency_cost"
            _warn_of_unused(sheet, names, 'shortage = "emergency"', points.diagnostics)
    costs = read_running_costs(points, price, settings.holding_rate)
    return Policy(min_max, *lots, review, emergency, wait, costs)


def _check_emergency(points: Points, demand: Demand, in_lots: Bools) -> None:
    """Elsewhere no formula is known, and an approximation would promise unmeasured service."""
    out = points.diagnostics
    why = "emergency supply is calculated by Erlang's formula, which holds only for"
    otherwise = 'or set shortage = "wait", with no lending'
    if in_lots.any():
        out.fault(
            f"{why} one-for-one orders with no review period, unlike those of "
            f"{points.some(in_lots)}; remove ordering and review_period, {otherwise}"
        )
    if (uneven := ~demand.poisson | points.pooled).any():
        out.fault(
            f"{why} single demands at a known rate, unlike those of {points.some(uneven)}; give "
            f'demand_rate alone, or forecast = "mean" with a variance_to_mean of 1, {otherwise}'
        )
    remedy = "emergency supply needs the demand rate"
    points.require(np.isnan(demand.rate), ("demand_rate",), remedy)


def _emergency_time(points: Points, demand: Demand) -> Floats:
    wait = points.number("emergency_time")
    if (blank := np.isnan(wait) & (demand.rate > 0)).any():
        who = points.some(blank)
        points.diagnostics.warn(
            f"with no emergency_time, an emergency supply for {who} comes at once"
        )
    return np.nan_to_num(wait)


def _warn_of_unused(sheet: Sheet, names: tuple[str, ...], setting: str, out: Diagnostics) -> None:
    for name in (name for name in names if name in sheet and name in sheet.headers):
        out.warn(f"{sheet.source}: column '{sheet.headers[name]}' is not used without {setting}")

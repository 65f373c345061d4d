"""Stocks that the user has fixed. A pin stands in for both of its row's stock bounds."""

from dataclasses import replace

import numpy as np

from optim.core.arrays import Bools
from optim.core.schema import PART, SITE, STOCK, Layout, Sheet
from optim.core.slots import Slots
from optim.errors import Diagnostics

OF_PARTS = Layout((PART, STOCK), ("part",), required=False)
AT_SITES = Layout((PART, SITE, STOCK), ("part", "site"), required=False)


def as_bounds(
    parts: Sheet, pins: Sheet, out: Diagnostics, chosen: Bools | bool = True, prefix: str = ""
) -> Sheet:
    """The parts, with the `chosen` pins in the bounds whose names begin with `prefix`."""
    row = pins.lookup(out, "part", parts.text("part"), "parts")
    stock = pins.number("stock")
    used = chosen & (row >= 0) & ~np.isnan(stock)
    values = dict(parts.values)
    for name in (f"{prefix}min_stock", f"{prefix}max_stock"):
        values[name] = parts.number(name)
        values[name][row[used]] = stock[used]
    return replace(parts, values=values)


def check_held(pins: Sheet, slots: Slots, out: Diagnostics) -> None:
    """Bounds give way to the stock owned, but a pin that gave way would be no pin."""
    keys = zip(*(pins.text(name) for name in ("part", "site") if name in pins), strict=True)
    slot = np.array([slots.places.get(key, -1) for key in keys], dtype=np.int64)
    pins.refuse(out, slot < 0, "part", "the model has no stock of '{value}' there; remove the pin")
    below = (slot >= 0) & (pins.number("stock") < slots.owned[slot])
    pins.refuse(out, below, "stock", "{value} is less than the stock owned; raise the pin")


def refuse_bounds(
    slots: Slots,
    pins: Sheet | None,
    where: Bools,
    of_pin: str,
    of_part: tuple[str, str],
    out: Diagnostics,
) -> None:
    """Blame the pin of each of these parts, or else the column and message `of_part`."""
    if pins:
        pins.refuse(out, np.isin(pins.text("part"), slots.part[where]), "stock", of_pin)
        where = where & ~np.isin(slots.part, pins.text("part"))
    slots.parts.refuse(out, where, *of_part)

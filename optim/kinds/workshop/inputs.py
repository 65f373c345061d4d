"""The keys and tables of a workshop model, checked and turned into plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from optim.core.arrays import Bools, Floats, Ints, Objects
from optim.core.pins import as_bounds
from optim.core.schema import BOUNDS, MAX_STOCK, PART, PRICE, Column, Layout, Settings, Sheet
from optim.core.slots import NO_CAP, Slots, read_bounds, read_prices
from optim.costs.costs import UnitPrice
from optim.errors import Diagnostics, counted
from optim.stocking.columns import OBSERVED, check_usage, warn_of_no

MAX_FAILURES = 1e7
# A repair time outside these multiples of the horizon must be in the wrong unit.
SHORTEST_REPAIR = 1e-12
LONGEST_REPAIR = 1e12


class WorkshopSettings(Settings):
    systems: PositiveInt
    horizon: PositiveFloat
    # The shops decide between the two that `auto` reports, so either name means `auto`.
    evaluator: Literal["auto", "closure", "forward-equations", "fitted-phases"] = "auto"


_COLUMNS = (
    *(Column(f"shop_{bound.name}", "count", most=MAX_STOCK) for bound in BOUNDS),
    Column("per_system", "count", positive=True),
    Column("mtbf", positive=True, dimension="time"),
    Column("failure_rate", dimension="rate"),
    *OBSERVED,
    Column("repair_time", positive=True, dimension="time"),
    Column("repair_rate", positive=True, dimension="rate"),
    Column("shop", "text"),
    Column("ship_time", dimension="time"),
)
_SERVERS = Column("servers", "count", required=True, positive=True, most=MAX_STOCK)
_STEPS = (Column("from", required=True, dimension="time"), Column("level", required=True))
TABLES = {
    "parts": Layout((PART, PRICE, *BOUNDS, *_COLUMNS), key=("part",)),
    "shops": Layout((Column("shop", "text", required=True), _SERVERS), ("shop",), required=False),
    "usage": Layout(_STEPS, required=False),
}


@dataclass(frozen=True)
class Usage:
    """A step function: `level[i]` holds from `edges[i]` to `edges[i + 1]`, the last the horizon."""

    edges: Floats
    level: Floats

    @property
    def horizon(self) -> float:
        return float(self.edges[-1])

    def step(self, times: Floats) -> Ints:
        """The step that holds at each time."""
        return np.searchsorted(self.edges[1:-1], times, side="right")

    def until(self, times: Floats) -> Floats:
        """The integral of usage from 0 to each time; 0 before the start."""
        total = np.concatenate(([0.0], np.cumsum(self.level * np.diff(self.edges))))
        return np.interp(times, self.edges, total)


@dataclass(frozen=True)
class WorkshopInputs:
    """Per part, but for `usage` and the shops' `shop_names` and `servers`.

    `demand_rate` is the fleet's at a usage of 1. `shop` is -1 where repair is unlimited.
    `site_slot` and `shop_slot` are rows of the plan; the latter is -1 without a ship time.
    """

    usage: Usage
    demand_rate: Floats
    repair_time: Floats
    ship_time: Floats
    shop: Ints
    shop_names: Objects
    servers: Ints
    site_slot: Ints
    shop_slot: Ints

    def split(self, stock: Ints) -> tuple[Ints, Ints]:
        """Each part's stock at the site and at the shop."""
        return stock[self.site_slot], np.where(self.shop_slot >= 0, stock[self.shop_slot], 0)


def read(
    settings: WorkshopSettings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
) -> tuple[WorkshopInputs, Slots]:
    """Check the inputs together, and raise every fault found."""
    parts = sheets["parts"]
    shops = sheets.get("shops")
    usage = _usage(sheets.get("usage"), settings.horizon, diagnostics)
    failure_rate = parts.rate(diagnostics, "failure_rate", "mtbf")
    if "usage" not in sheets:
        check_usage(parts, None, "if not, add the table usage", diagnostics)
    remedy = "give mtbf or failure_rate"
    parts.require(diagnostics, np.isnan(failure_rate), ("mtbf", "failure_rate"), remedy)
    repair_time = 1 / parts.rate(diagnostics, "repair_rate", "repair_time")
    remedy = "give repair_time or repair_rate"
    parts.require(diagnostics, np.isnan(repair_time), ("repair_time", "repair_rate"), remedy)
    column = "repair_time" if "repair_time" in parts else "repair_rate"
    too_short = repair_time < SHORTEST_REPAIR * settings.horizon
    too_long = repair_time > LONGEST_REPAIR * settings.horizon
    message = "{value} is out of scale with horizon; check the units"
    parts.refuse(diagnostics, too_short | too_long, column, message)

    with np.errstate(over="ignore", invalid="ignore"):
        demand = failure_rate * parts.number("per_system", 1) * settings.systems
        failures = demand * usage.until(usage.edges)[-1]
    message = f"{{value}} means over {MAX_FAILURES:,.0f} failures in the horizon; check the units"
    column = "mtbf" if "mtbf" in parts else "failure_rate"
    parts.refuse(diagnostics, (failures > MAX_FAILURES) | np.isinf(demand), column, message)

    names = np.array([], dtype=object) if shops is None else shops.text("shop")
    shop = parts.lookup(diagnostics, "shop", names, "shops")
    ship_time = parts.number("ship_time", 0)
    slots, site_slot, shop_slot = _slots(parts, ship_time > 0, diagnostics)
    diagnostics.raise_faults()

    servers = (np.zeros(0) if shops is None else shops.number("servers")).astype(np.int64)
    if idle := names[~np.isin(np.arange(len(names)), shop)].tolist():
        who = counted(idle, "shop repairs no part", "shops repair no part")
        diagnostics.warn(f"{who}; name a shop in the column 'shop' of parts")
    warn_of_no("demand", demand == 0, parts, diagnostics)
    inputs = WorkshopInputs(
        usage, demand, repair_time, ship_time, shop, names, servers, site_slot, shop_slot
    )
    return inputs, slots


def _usage(sheet: Sheet | None, horizon: float, diagnostics: Diagnostics) -> Usage:
    steady = Usage(np.array([0.0, horizon]), np.ones(1))
    if sheet is None or not len(sheet):
        return steady
    start = sheet.number("from")
    level = sheet.number("level")
    first = np.arange(len(sheet)) == 0
    message = "the first row starts at {value}; add a row from 0, with level 0 if nothing runs"
    sheet.refuse(diagnostics, first & (start > 0), "from", message)
    backward = np.diff(start, prepend=-np.inf) <= 0
    message = "{value} is not later than the row before; list the rows by rising time"
    sheet.refuse(diagnostics, backward, "from", message)
    if start[0] != 0 or backward.any() or np.isnan(start + level).any():
        return steady
    within = start < horizon
    if not within.all():
        late = [f"{time:g}" for time in start[~within]]
        who = counted(late, "row of usage starts", "rows of usage start")
        diagnostics.warn(f"{who} at or after the horizon, with no effect")
    kept = within & (np.diff(level, prepend=-1) != 0)
    if not level[kept].any():
        diagnostics.warn("usage is 0 throughout, so no stock is needed")
    return Usage(np.append(start[kept], horizon), level[kept])


def with_pins(parts: Sheet, pins: Sheet, diagnostics: Diagnostics) -> Sheet:
    """A pin at the site must not cap the shop too, as `max_stock` does."""
    place = pins.lookup(diagnostics, "site", np.array(["site", "shop"], object), "a workshop")
    most = {"shop_max_stock": parts.number("shop_max_stock", parts.number("max_stock", NO_CAP))}
    parts = as_bounds(
        replace(parts, values={**parts.values, **most}), pins, diagnostics, place == 0
    )
    return as_bounds(parts, pins, diagnostics, place == 1, "shop_")


def _slots(parts: Sheet, shipped: Bools, diagnostics: Diagnostics) -> tuple[Slots, Ints, Ints]:
    """A `site` row for each part, followed by a `shop` row if it has a ship time."""
    price = read_prices(parts, diagnostics)
    at_site = read_bounds(parts, diagnostics)
    least = parts.number("shop_min_stock", 0)
    owned = parts.number("shop_owned", 0)
    most = parts.number("shop_max_stock", parts.number("max_stock", NO_CAP))
    for column, held in (("shop_min_stock", least), ("shop_owned", owned)):
        message = "the part has no ship_time, so no stock at the shop; add one, or leave this blank"
        parts.refuse(diagnostics, ~shipped & (held > 0), column, message)
    message = "{value} is above the most that the shop may hold; lower it, or raise shop_max_stock"
    parts.refuse(diagnostics, least > most, "shop_min_stock", message)
    if over := parts.text("part")[owned > most].tolist():
        who = counted(over, "part owns", "parts own")
        diagnostics.warn(f"{who} more at the shop than it may hold; the owned stock is kept")
    least = np.maximum(least, owned)
    at_shop = (least, np.maximum(most, least), owned)

    row = np.repeat(np.arange(len(parts)), 1 + shipped)
    second = np.diff(row, prepend=-1) == 0
    low, high, free = (
        np.where(second, shop[row], site[row]).astype(np.int64)
        for site, shop in zip(at_site, at_shop, strict=True)
    )
    site = np.where(second, "shop", "site").astype(object)
    site_slot = np.flatnonzero(~second)
    slots = Slots(parts, row, UnitPrice(price[row], free), low, high, site)
    return slots, site_slot, np.where(shipped, site_slot + 1, -1)

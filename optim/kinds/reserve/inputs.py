"""The keys and columns of a reserve model, checked."""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from pydantic import NonNegativeFloat
from scipy import special

from optim.core.arrays import Floats
from optim.core.schema import BOUNDS, PART, PRICE, Column, Layout, Settings, Sheet
from optim.errors import Diagnostics
from optim.stocking.columns import FAILURES, OBSERVED, warn_of_no

# A rate x the time to `duty_end`. Past this the units must be wrong.
MAX_EVENTS = 1e12
# The most units of one part in service.
MAX_UNITS = 10**7
# Stands in for a `duty_end` of 0, which is divided by.
LEAST_TIME = 1e-200
_COLUMNS = (
    Column("units", "count", required=True, positive=True, most=MAX_UNITS),
    *FAILURES,
    *OBSERVED,
    Column("shelf_failure_rate", dimension="rate"),
    Column("repair_rate", dimension="rate"),
    Column("repair_time", positive=True, dimension="time"),
    Column("readiness", most=1),
    Column("ready_share", positive=True, most=1),
    Column("ready_probability", positive=True, most=1),
)
PARTS = Layout((PART, PRICE, *BOUNDS, *_COLUMNS), key=("part",))


class ReserveSettings(Settings):
    duty_start: NonNegativeFloat
    duty_end: NonNegativeFloat


@dataclass(frozen=True)
class ReserveInputs:
    """Per part, but for the two times. A `repair_rate` of 0 means no repair."""

    duty_start: float
    duty_end: float
    units: Floats
    readiness: Floats
    failure_rate: Floats
    shelf_failure_rate: Floats
    repair_rate: Floats

    @property
    def duty(self) -> float:
        return self.duty_end - self.duty_start


def read_inputs(settings: ReserveSettings, parts: Sheet, diagnostics: Diagnostics) -> ReserveInputs:
    start, end = settings.duty_start, settings.duty_end
    if end < start:
        diagnostics.fault(
            f"'duty_end' is {end:g}, before 'duty_start' at {start:g}; "
            "count both from when the spares go into store"
        )
    failure = parts.rate(diagnostics, "failure_rate", "mtbf")
    parts.require(diagnostics, np.isnan(failure), ("failure_rate", "mtbf"), "give it, or mtbf")
    repair = parts.rate(diagnostics, "repair_rate", "repair_time")
    repair = np.where(np.isnan(repair), 0, repair)
    shelf = parts.number("shelf_failure_rate", 0)
    for rate, columns in (
        (failure, ("failure_rate", "mtbf")),
        (shelf, ("shelf_failure_rate",)),
        (repair, ("repair_rate", "repair_time")),
    ):
        for column in columns:
            too_fast = (rate > MAX_EVENTS / max(end, LEAST_TIME)) & ~np.isnan(parts.number(column))
            message = "{value} means over 1e12 events by duty_end; check the units"
            parts.refuse(diagnostics, too_fast, column, message)
    readiness = _readiness(parts, diagnostics)
    if start > 0:
        missing = np.isnan(parts.number("shelf_failure_rate"))
        warn_of_no("shelf_failure_rate", missing, parts, diagnostics, "no spare fails in store")
        meaning = "every unit is good when duty starts"
        warn_of_no("readiness", np.isnan(readiness), parts, diagnostics, meaning)
    readiness = np.where(np.isnan(readiness), 1, readiness)
    return ReserveInputs(start, end, parts.number("units"), readiness, failure, shelf, repair)


def _readiness(parts: Sheet, diagnostics: Diagnostics) -> Floats:
    """Given, or such that floor(units x share) units or more are good with the probability."""
    units = parts.number("units")
    readiness = parts.number("readiness")
    share = parts.number("ready_share")
    chance = parts.number("ready_probability")
    direct, by_share, by_chance = (~np.isnan(each) for each in (readiness, share, chance))
    message = "is given beside ready_share or ready_probability; give one or the other"
    parts.refuse(diagnostics, direct & (by_share | by_chance), "readiness", message)
    remedy = "ready_share and ready_probability go together"
    parts.require(diagnostics, ~direct & by_share & ~by_chance, ("ready_probability",), remedy)
    parts.require(diagnostics, ~direct & by_chance & ~by_share, ("ready_share",), remedy)
    good = np.full(len(parts), np.nan)
    for row in np.flatnonzero(by_share & ~np.isnan(units)):
        good[row] = int(Decimal(f"{share[row]:.15g}") * int(units[row]))  # 0.29 x 100 is 29
    message = "{value} of the units is less than one, which says nothing; raise it"
    parts.refuse(diagnostics, good == 0, "ready_share", f"{message}, or give readiness")
    solved = (good > 0) & by_chance
    readiness[solved] = special.betaincinv(good[solved], (units - good + 1)[solved], chance[solved])
    return readiness

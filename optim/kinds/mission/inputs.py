"""A mission's tables, and the streams of failures that they give."""

from dataclasses import dataclass

from optim.core.arrays import Bools, Floats, Ints
from optim.core.schema import BOUNDS, PART, Column, Layout
from optim.stocking.columns import FAILURES, MAX_RATIO, OBSERVED

_EQUIPMENT = Column("equipment", "text", required=True)
_TIME = Column("operating_time", required=True, dimension="time")
_LUMPS = (
    Column("variance_to_mean", most=MAX_RATIO, added=True),
    Column("demand_sd", added=True, needs=("demand",)),
)
_PARTS = (
    PART,
    Column("price", money=True),
    *BOUNDS,
    *FAILURES,
    *OBSERVED,
    Column("demand"),
    *_LUMPS,
)
_INSTALLED = (PART, _EQUIPMENT, Column("quantity", "count"), *FAILURES)
TABLES = {
    "parts": Layout(_PARTS, key=("part",)),
    "equipment": Layout((_EQUIPMENT, _TIME), key=("equipment",), required=False),
    "installed": Layout(_INSTALLED, key=("part", "equipment"), required=False),
}


@dataclass(frozen=True)
class MissionInputs:
    """Stream i fails at `rate[i]` for `time[i]`, and draws on the stock of `part[i]`.

    If it is `estimated`, its rate has its part's gamma distribution, of that `shape`.
    """

    part: Ints
    rate: Floats
    time: Floats
    estimated: Bools
    shape: Floats
    variance_to_mean: Floats

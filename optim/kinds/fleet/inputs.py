"""The fleet's keys and columns, and their checks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from optim.core.arrays import Floats, Ints
from optim.core.schema import BOUNDS, PART, PRICE, Column, Layout, Settings, Sheet
from optim.errors import Diagnostics
from optim.probability.counts import tail_end
from optim.stocking.columns import FAILURES, OBSERVED, check_usage, warn_of_no

MAX_SYSTEMS = 100_000
MAX_PER_SYSTEM = 100_000
MAX_PIPELINE = 10_000
MAX_PARTS = 50_000
# The most states in the parts' own chains together, and the most parts x counts of systems down.
MAX_CELLS = 10_000_000
# How far apart the repair rates may be.
MAX_SPREAD = 1e8
# Counts in repair that are rarer than exp(-DEPTH), about 2e-15, are left out.
DEPTH = 34.0

_COLUMNS = (
    Column("per_system", "count", positive=True, most=MAX_PER_SYSTEM),
    *FAILURES,
    *OBSERVED,
    Column("repair_rate", positive=True, dimension="rate"),
    Column("repair_time", dimension="time"),
)
PARTS = Layout((PART, PRICE, *BOUNDS, *_COLUMNS), key=("part",))


class FleetSettings(Settings):
    systems: int = Field(gt=0, le=MAX_SYSTEMS)
    cannibalize: bool = False
    evaluator: Literal["auto", "chain", "decomposition"] = "auto"


@dataclass(frozen=True)
class FleetInputs:
    """Per part: the units in each system, one unit's failure rate, and its repair rate.

    The repair rate is infinite for a part that is repaired in no time.
    """

    systems: int
    cannibalize: bool
    per_system: Ints
    failure_rate: Floats
    repair_rate: Floats

    @cached_property
    def load(self) -> Floats:
        """The mean number in repair for each system that runs."""
        return self.per_system * (self.failure_rate / self.repair_rate)

    @cached_property
    def group(self) -> Ints:
        """How many missing units one stopped system can absorb."""
        return self.per_system if self.cannibalize else np.ones_like(self.per_system)

    @cached_property
    def most_short(self) -> Ints:
        """The backorders at which a part has stopped every system."""
        return (self.systems - 1) * self.group + 1

    @cached_property
    def ample(self) -> Ints:
        """The stock that never runs out, but for a chance under exp(-DEPTH).

        Stopped systems only remove failures, so the number in repair is at most that of a fleet
        that always runs, which is Poisson.
        """
        mean = self.systems * self.load
        end = tail_end(mean, np.ones_like(mean), DEPTH)
        return np.where(mean > np.exp(-DEPTH), end - 1, 0)

    def live(self, stock: Ints) -> Ints:
        """The parts that can run out. The others have no effect on anything."""
        return np.flatnonzero(stock < self.ample)

    def most_in_repair(self, part: Ints, stock: Ints) -> Ints:
        return np.minimum(stock + self.most_short[part], self.ample[part])

    def stopped(self, part: Ints | int, short: Ints) -> Ints:
        """The systems that `short` backorders of a part stop."""
        return -(-short // self.group[part])


def read_inputs(settings: FleetSettings, parts: Sheet, diagnostics: Diagnostics) -> FleetInputs:
    """The inputs, once `diagnostics` holds no fault."""
    failure = parts.rate(diagnostics, "failure_rate", "mtbf")
    repair = parts.rate(diagnostics, "repair_rate", "repair_time")
    check_usage(parts, None, "if not, divide it by the share of time that one runs", diagnostics)
    either = ("failure_rate", "mtbf"), ("repair_rate", "repair_time")
    for rate, columns in zip((failure, repair), either, strict=True):
        parts.require(diagnostics, np.isnan(rate), columns, f"give {' or '.join(columns)}")
    per_system = parts.number("per_system", 1)
    with np.errstate(over="ignore", invalid="ignore"):
        pipeline = settings.systems * per_system * (failure / repair)
    message = (
        f"{{value}} puts more than {MAX_PIPELINE:,} units in repair on average, which is the "
        "limit; check the units of the failure and repair rates"
    )
    too_long = (pipeline > MAX_PIPELINE) | np.isinf(failure)
    by_rate = ~np.isnan(parts.number("failure_rate"))
    parts.refuse(diagnostics, too_long & by_rate, "failure_rate", message)
    parts.refuse(diagnostics, too_long & ~by_rate, "mtbf", message)
    busy = repair[pipeline > 0]
    if len(busy) and busy.max() / MAX_SPREAD > busy.min():
        message = f"the repair rates differ by a factor of more than {MAX_SPREAD:,.0f}"
        diagnostics.fault(f"{message}; check their units", parts.source)
    if len(parts) > MAX_PARTS:
        message = f"a fleet has at most {MAX_PARTS:,} parts and this has {len(parts):,}"
        diagnostics.fault(f'{message}; use kind = "pipeline"', parts.source)
    diagnostics.raise_faults()

    units = per_system.astype(np.int64)
    inputs = FleetInputs(settings.systems, settings.cannibalize, units, failure, repair)
    levels = min(settings.systems, int(inputs.ample.max())) if settings.cannibalize else 0
    cells = max(int(inputs.ample.sum()), len(parts) * levels)
    if cells > MAX_CELLS:
        message = f"the parts' own chains have {cells:,} states and the limit is {MAX_CELLS:,}"
        remedy = 'check the units of the rates, or use kind = "pipeline"'
        diagnostics.fault(f"{message}; {remedy}", parts.source)
    diagnostics.raise_faults()
    warn_of_no("failures", failure == 0, parts, diagnostics)
    warn_of_no("repair time", np.isinf(repair), parts, diagnostics)
    return inputs

"""The keys and columns of a redundancy model, checked."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from pydantic import PositiveFloat

from optim.core.arrays import Bools
from optim.core.schema import BOUNDS, PART, PRICE, Column, Layout, Settings, Sheet
from optim.errors import Diagnostics, InputError, counted
from optim.probability import phase_type
from optim.probability.phase_type import PhaseType

TIMES = ("life", "standby_life", "repair", "vacation")
# The most units needed in a group, and the most vacations in a row.
MAX_COUNT = 100_000
_COLUMNS = (
    Column("needed", "count", required=True, positive=True, most=MAX_COUNT),
    Column("max_vacations", "count", most=MAX_COUNT),
    *(Column(name, "nested", name in ("life", "repair"), dimension="time") for name in TIMES),
    *(Column(f"{name}_cv") for name in TIMES),
)
PARTS = Layout((PART, PRICE, *BOUNDS, *_COLUMNS), key=("part",))


class RedundancySettings(Settings):
    horizon: PositiveFloat | None = None


@dataclass(frozen=True)
class RedundantGroup:
    """One row. Cold standby has no `standby_life`, and a repairer who stays has no `vacation`."""

    needed: int
    life: PhaseType
    standby_life: PhaseType | None
    repair: PhaseType
    vacation: PhaseType | None
    max_vacations: int

    @property
    def load(self) -> float:
        """The repair work that the working units make in a unit of up time."""
        return self.needed * self.repair.mean / self.life.mean


@dataclass(frozen=True)
class RedundancyInputs:
    groups: tuple[RedundantGroup, ...]
    horizon: float | None


def read_inputs(parts: Sheet, horizon: float | None, diagnostics: Diagnostics) -> RedundancyInputs:
    """Every row's group. Raises `InputError` with all the faults found so far."""
    times = [_distributions(parts, name, diagnostics) for name in TIMES]
    vacations = parts.number("max_vacations")
    given = _given(parts, "vacation")
    remedy = "give the most vacations in a row, or 0 for a repairer who never leaves"
    parts.require(diagnostics, given & np.isnan(vacations), ("max_vacations",), remedy)
    remedy = "give the length of a vacation, or set max_vacations to 0"
    parts.require(diagnostics, ~given & (vacations > 0), ("vacation",), remedy)
    diagnostics.raise_faults()
    groups = []
    for needed, most, life, standby_life, repair, vacation in zip(
        parts.number("needed"), parts.number("max_vacations", 0), *times, strict=True
    ):
        assert life is not None and repair is not None
        if not most:
            vacation = None
        groups.append(RedundantGroup(int(needed), life, standby_life, repair, vacation, int(most)))
    return RedundancyInputs(tuple(groups), horizon)


def _given(parts: Sheet, name: str) -> Bools:
    cells = parts.values.get(name, [None] * len(parts))
    return np.array([cell is not None for cell in cells], dtype=bool)


def _distributions(parts: Sheet, name: str, diagnostics: Diagnostics) -> list[PhaseType | None]:
    cv = parts.number(f"{name}_cv")
    given = _given(parts, name)
    parts.require(diagnostics, ~given & ~np.isnan(cv), (name,), f"give the mean for {name}_cv")
    found: list[PhaseType | None] = [None] * len(parts)
    faults = defaultdict(list)
    corrected = defaultdict(list)
    for row in np.flatnonzero(given):
        try:
            spread = None if np.isnan(cv[row]) else float(cv[row])
            found[row], notes = phase_type.read(parts.values[name][row], spread)
        except InputError as error:
            faults[". Also, ".join(map(str, error.faults))].append(row)
        else:
            for note in notes:
                corrected[note].append(parts.text("part")[row])
    for message, rows in faults.items():
        parts.refuse(diagnostics, np.isin(np.arange(len(parts)), rows), name, message)
    for note, names in corrected.items():
        who = counted(names, f"part has a rounded {name}", f"parts have a rounded {name}")
        diagnostics.warn(f"{who}: {note}")
    return found

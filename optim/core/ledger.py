"""What became of each row of a log, so that a planner can tie the demand to their own sum."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from optim.core.arrays import Bools, Floats

READ_AS = ("issues", "returns")


class LeftOut(NamedTuple):
    reason: str
    rows: int
    units: float


@dataclass(frozen=True)
class Ledger:
    """`read[issues or returns, k, part, site]` has the rows, the units and the demand.

    Units are the log's quantities without their signs. Demand is what they add to the history,
    once packs are counted out and returns have cancelled issues.
    """

    read: Floats
    left_out: tuple[LeftOut, ...]

    def without(self, places: Bools, reason: str) -> "Ledger":
        """With the rows of some `[part, site]` left out after all."""
        rows, units, _ = self.read[:, :, places].sum(axis=(0, 2))
        left_out = (*self.left_out, LeftOut(reason, int(rows), float(units)))
        return replace(self, read=np.where(places, 0, self.read), left_out=left_out)

    def records(self) -> list[dict[str, Any]]:
        totals = self.read.sum(axis=(2, 3)).tolist()
        read = [_record(name, None, *sums) for name, sums in zip(READ_AS, totals, strict=True)]
        return read + [_record("left out", *each, 0.0) for each in self.left_out if each.rows]


def _record(
    read_as: str, reason: str | None, rows: float, units: float, demand: float
) -> dict[str, Any]:
    amounts = {"rows": int(rows), "units": _plain(units), "demand": _plain(demand)}
    return {"read_as": read_as, "reason": reason, **amounts}


def _plain(amount: float) -> float | int:
    amount = round(amount, 9)
    return int(amount) if amount.is_integer() else amount

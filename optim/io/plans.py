"""Plans given by the user."""

from typing import Any

import numpy as np

from optim.arrays import Ints
from optim.errors import Findings
from optim.slots import Slots


def read_plan(given: Any, slots: Slots, findings: Findings) -> Ints:
    """One stock per slot, from a file, rows, a result, or a mapping of part to stock."""
    sites = [None] * len(slots) if slots.site is None else slots.site.tolist()
    if not isinstance(given, dict):
        rows = getattr(given, "plan", given)
        given = {(row["part"], row.get("site")): row["stock"] for row in rows}
    keys = zip(slots.part.tolist(), sites, strict=True)
    return np.array([given.get(key, given.get(key[0], 0)) for key in keys], dtype=np.int64)

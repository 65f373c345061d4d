"""The columns that a kind does not know, which are carried through as the user wrote them."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from optim.core.arrays import Floats, Objects
from optim.io.cells import STRINGS, Formatted, objects
from optim.io.parsing.numerals import currency, is_amount, read_numbers, shown_mark

# Up to here a float holds every whole number.
MOST_WHOLE = 2.0**53

# Codes that a number would not keep: 007, +44, 12E3, and more digits than a float holds.
_CODE = re.compile(r"\n(?:-?0\d|\+|\d++[eE]\d+\n|\d{16,}\n)")


def read_extra(found: Objects, mark: str | None, point: bool) -> tuple[Objects, Floats | None, Any]:
    """The cells as JSON values, their numbers if there are any, and an ambiguous cell or None.

    Text becomes numbers only if the whole column is numbers that lose nothing by it.
    """
    cells = found.tolist()
    numbers = read_numbers(found, cells)
    mark = mark or shown_mark([numbers])
    values = numbers.under(mark)
    doubtful = numbers.ambiguous & np.isnan(values)
    if point:
        small = doubtful & (np.abs(numbers.point) < np.abs(numbers.comma))
        values[small] = numbers.point[small]
        doubtful = doubtful & ~small
    if numbers.tags is not None:
        tags = {currency(tag) or tag.lower() for tag in set(numbers.tags.tolist()) if tag}
        # A unit in a format leaves the number whole, whatever the unit is.
        units = {c.tag.lower() for c in cells if isinstance(c, Formatted) and not c.code}
        # 5 kg and 500 g are not numbers of one kind, and 5k is not 5.
        if len(tags) > 1 or not all(is_amount(tag) or tag in units for tag in tags):
            values[numbers.tags != ""] = np.nan
    values[np.isinf(values)] = np.nan
    known = ~np.isnan(values)

    if found.dtype == STRINGS:
        clean = numbers.tags is None and bool((known | numbers.blank).all())
        if clean and not _CODE.search("\n".join(["", *cells, ""])):
            kept = _as_numbers(values)
        else:
            kept = objects(cells)
            kept[numbers.blank] = None
    elif found.dtype.kind == "f":
        kept = _as_numbers(values)
    elif found.dtype == object:
        kept = objects([_plain(cell) for cell in cells])
        if any(isinstance(cell, float) for cell in cells):
            floats = np.array([type(cell) is float for cell in kept.tolist()], dtype=bool)
            kept[floats] = _as_numbers(kept[floats].astype(float))
    else:
        kept = objects(cells)
    ambiguous = found[doubtful][0] if doubtful.any() else None
    return kept, values if known.any() else None, ambiguous


def _as_numbers(values: Floats) -> Objects:
    kept = values.astype(object)
    whole = (values == np.round(values)) & (np.abs(values) < MOST_WHOLE)
    kept[whole] = values[whole].astype(np.int64).astype(object)
    kept[np.isnan(values)] = None
    return kept


def _plain(cell: Any) -> Any:
    if cell is None or type(cell) in (str, int, bool):
        return cell
    if isinstance(cell, Formatted) and cell.code and cell.text is not None:
        return cell.text
    if isinstance(cell, float):
        if math.isnan(cell):
            return None
        return float(cell) if math.isfinite(cell) else str(cell)
    if isinstance(cell, Mapping):
        return {str(key): _plain(item) for key, item in cell.items()}
    if isinstance(cell, list):
        return [_plain(item) for item in cell]
    return cell.isoformat() if hasattr(cell, "isoformat") else str(cell)

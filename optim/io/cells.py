"""Tables as they were found, before any cell is given a meaning.

A column is an array: of stripped strings from a text file, of numbers with NaN for a blank, or of
objects with None for a blank.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from optim.core.arrays import Bools, Ints, Objects

STRINGS = np.dtypes.StringDType()
# What is trimmed from both ends of a cell: spaces of every width, including none.
SPACE = " \t\r\n\v\f\u00a0\u2002\u2003\u2007\u2009\u200b\u200e\u200f\u202f\u2060\u3000\ufeff"
# A whole number below this is written out in full, and a larger one with an exponent.
MOST_IN_FULL = 1e21


class Formatted(float):
    """A spreadsheet number whose format matters: it shows as `text`, or with `tag` beside it.

    The number is what the cell holds, so 95% is 0.95 with the tag "%". `code` says that the format
    makes a label of it, such as P-007, and not an amount, such as 7 kg.
    """

    __slots__ = ("_text", "code", "layout", "tag")
    tag: str
    code: bool
    layout: Callable[[float], str | None] | None

    @property
    def text(self) -> str | None:
        # Laid out on first use, since most cells are only wanted as numbers.
        if not hasattr(self, "_text"):
            self._text = self.layout(self) if self.layout else None
        return self._text


class Date(str):
    """A spreadsheet date or time, in ISO form."""


class Broken(str):
    """A spreadsheet cell without a value: an error such as #DIV/0!, or `UNCALCULATED`."""


UNCALCULATED = Broken("#UNCALCULATED")


@dataclass(frozen=True)
class CellGrid:
    """Every row of a file. `lengths` counts the fields in each row of a text file.

    `merged` has the first row, the last row and the column of each merged cell of a sheet.
    `from_1904` says that a workbook's serial numbers count days from that year.
    """

    source: str
    columns: list[Objects]
    delimiter: str | None = None
    lengths: Ints | None = None
    merged: tuple[tuple[int, int, int], ...] = ()
    from_1904: bool = False

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def row(self, index: int) -> list[str]:
        return [as_text(column[index]) for column in self.columns]


@dataclass(frozen=True)
class RawTable:
    """Columns under their headers. `units` has the cells of a row of units, by column.

    `rows` are the row numbers that the user sees. `point` says that 1.234 has a decimal point
    unless other cells show that it has not. Once it has been read, `taken` has for each column
    that is used our name for it, and any unit of time that it named.
    """

    source: str
    headers: list[str]
    columns: list[Objects]
    rows: Ints
    point: bool = True
    units: dict[int, str] = field(default_factory=dict)
    from_1904: bool = False
    taken: dict[int, tuple[str, str | None]] = field(default_factory=dict)

    def take(self, chosen: Bools) -> "RawTable":
        if chosen.all():
            return self
        return replace(self, columns=[c[chosen] for c in self.columns], rows=self.rows[chosen])


def objects(cells: Any) -> Objects:
    """One object for each cell, even where the cells are lists."""
    return np.fromiter(cells, dtype=object, count=len(cells))


def blanks(column: Objects) -> Bools:
    if column.dtype == STRINGS:
        return column == ""
    if column.dtype == object:
        return np.fromiter((cell is None for cell in column.tolist()), bool, len(column))
    return np.isnan(column)


def as_text(cell: Any) -> str:
    """A cell as its owner sees it: part 12 is "12", not "12.0"."""
    if cell is None:
        return ""
    if isinstance(cell, Formatted) and cell.text is not None:
        return cell.text
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < MOST_IN_FULL:
            return str(int(cell))
        return "" if cell != cell else f"{cell:.15g}"
    return str(cell)


def texts(column: Objects) -> list[str]:
    cells = column.tolist()
    return cells if column.dtype == STRINGS else [as_text(cell) for cell in cells]

"""What the readers of .xlsx, .xls and .ods have in common."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optim.io.cells import CellGrid
from optim.io.limits import MAX_CELLS, MAX_ROWS, check_size


@dataclass
class Worksheet:
    """The cells of one sheet as they are read. Only cells with content take room.

    `merged` has the first row, the last row and the column of each cell merged downwards.
    """

    source: str
    columns: list[list[Any]] = field(default_factory=list)
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    height: int = 0
    _allowed: int = 0

    def put(self, row: int, column: int, cell: Any) -> None:
        if row >= self.height or column >= len(self.columns):
            self.height = max(self.height, row + 1)
            if column >= len(self.columns) or self.height > self._allowed:
                check_size(self.source, self.height, max(column + 1, len(self.columns)))
                self.columns += [[] for _ in range(column + 1 - len(self.columns))]
                self._allowed = min(MAX_ROWS, MAX_CELLS // len(self.columns))
        cells = self.columns[column]
        if row < len(cells):
            cells[row] = cell
            return
        if row > len(cells):
            cells += [None] * (row - len(cells))
        cells.append(cell)

    def put_column(self, column: int, cells: list[Any]) -> None:
        """Put all of a column's cells at once, with None for a blank."""
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            self.put(len(cells) - 1, column, cells[-1])
            self.columns[column] = cells

    def grid(self) -> CellGrid:
        columns = [np.empty(self.height, dtype=object) for _ in self.columns]
        for column, cells in zip(columns, self.columns, strict=True):
            column[: len(cells)] = cells
        return CellGrid(self.source, columns, merged=tuple(self.merged))


@dataclass(frozen=True)
class Tab:
    """A sheet of a workbook. `read(source, rows)` may stop early once it has `rows` rows."""

    name: str
    visible: bool
    read: Callable[[str, int | None], Worksheet]
    from_1904: bool = False

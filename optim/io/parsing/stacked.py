"""Headers that are stacked in several rows: a year above its months, or "Unit" above "price"."""

import re

from optim.core.arrays import Bools
from optim.core.schema import Layout
from optim.io.cells import CellGrid
from optim.io.parsing.calendar import YEAR, is_part_of_a_year
from optim.io.parsing.headers import locate, score
from optim.io.parsing.numerals import is_number
from optim.io.settings import TableSettings


def joined(grid: CellGrid, rows: list[int]) -> list[str]:
    """A label above a run of periods is often written once, or merged, and speaks for them all."""
    *uppers, lowest = (grid.row(at) for at in rows)
    timely = [is_part_of_a_year(cell) or cell.isdigit() for cell in lowest] if uppers else []
    for row in uppers:
        for at in range(1, len(row)):
            if not row[at] and timely[at] and timely[at - 1]:
                row[at] = row[at - 1]
    stacks = zip(*uppers, lowest, strict=True)
    return [" ".join(" ".join(dict.fromkeys(stack)).split()) for stack in stacks]


def header_rows(
    grid: CellGrid, top: int, filled: Bools, layout: Layout, settings: TableSettings
) -> list[int]:
    """The row `top`, and a neighbour if that plainly completes it."""
    alone = grid.row(top)
    for other in (top + 1, top - 1) if settings.header_row is None else ():
        if not (0 <= other < len(grid) and filled[other]):
            continue
        rows = sorted((top, other))
        cells = grid.row(other)
        if any(is_number(cell) and not re.fullmatch(YEAR, cell) for cell in cells):
            continue
        both = joined(grid, rows)
        if any(locate(name, alone) and not locate(name, both) for name in settings.headers):
            continue
        gain = score(both, layout, settings) - score(alone, layout, settings)
        dated = sum(map(_is_dated, both)) > sum(map(_is_dated, alone)) + 2
        if gain > 0 or (gain == 0 and dated):
            return rows
    return [top]


def _is_dated(header: str) -> bool:
    rest, years = re.subn(rf"(?:FY ?)?{YEAR}", "", header)
    return years == 1 and is_part_of_a_year(rest.strip())

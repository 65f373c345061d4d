"""The table within a file: header detection, then the removal of rows that are not data."""

import re
from collections.abc import Iterator

import numpy as np

from optim.core.arrays import Ints
from optim.core.schema import MAX_LISTED, Layout
from optim.errors import Diagnostics, Fault, InputError, some
from optim.io.cells import STRINGS, CellGrid, RawTable, blanks, texts
from optim.io.limits import HEAD_ROWS
from optim.io.parsing.headers import is_money, says_nothing, score, text_columns
from optim.io.parsing.numerals import is_number
from optim.io.parsing.stacked import header_rows, joined
from optim.io.parsing.units import parse_unit
from optim.io.settings import TableSettings

# What a warning shows: the rows left out, the letters of the first, and the rows that are short.
MAX_LEFT_OUT = 5
MAX_QUOTED = 60
MAX_SHORT = 3
# A lone cell of this many words or more, set apart below the table, is a remark.
PROSE_WORDS = 3

_RULE = re.compile(r"[-=_+*:` ]*")
_STARTS = ("--", "==", "__", "**", "``", "# ", "//")
_NOTE = re.compile(
    r"#\s|//|\W*(?:(?:notes?|source|remarks?)\s*:|page \d|\d+ (?:rows?|records?)\b|end of (?:report"
    r"|file|data|list)|(?:report )?(?:generated|printed|exported|created)\b[: ]|备注|注[:：])",
    re.IGNORECASE,
)


def frame(
    grid: CellGrid, layout: Layout, settings: TableSettings, diagnostics: Diagnostics
) -> RawTable:
    """The data under its header. Any row with content that is left out is named in a warning."""
    table = _Frame(grid, layout, settings, diagnostics)
    units = table.take_units()
    table.refuse_data_above_header()
    table.drop_notes()
    if grid.lengths is not None:
        table.check_lengths(grid.lengths)
    table.fill_merged_cells()
    return table.cut_out(units)


class _Frame:
    """A grid's rows, sorted into the header `top`, the `titles` above it and the data to `keep`.

    `counts` has each row's filled cells, or 0 if it is skipped. `names` are the columns of text.
    """

    def __init__(
        self, grid: CellGrid, layout: Layout, settings: TableSettings, diagnostics: Diagnostics
    ) -> None:
        self.grid = grid
        self.layout = layout
        self.settings = settings
        self.diagnostics = diagnostics
        self.filled = [~blanks(column) for column in grid.columns]
        self.counts = sum(self.filled, np.zeros(len(grid), dtype=np.int64))
        self.counts[[row - 1 for row in settings.skip_rows if row <= len(grid)]] = 0
        rows = sorted(row - 1 for row in settings.header_rows if self._has_row(row, "header_rows"))
        rows = rows or header_rows(grid, self._find_header(), self.counts > 0, layout, settings)
        self.top = rows[0]
        self.headers = joined(grid, rows)
        self.counts[self.top] = sum(map(bool, self.headers))
        self.counts[rows[1:]] = 0
        self.named = [at for at, name in enumerate(self.headers) if name]
        self.names = text_columns(self.headers, layout, settings)
        self.keep = (self.counts > 0) & (np.arange(len(grid)) > rows[-1])
        self.titles = np.flatnonzero(self.counts[: self.top]).tolist()

    def _find_header(self) -> int:
        """The row that is set, or else that names the most columns, or else the first wide one."""
        grid = self.grid
        counts = self.counts
        given = self.settings.header_row
        if not counts.any():
            raise InputError(Fault("is empty; add a header and at least one row", grid.source))
        if given is not None and self._has_row(given, "header_row"):
            return given - 1
        rows = np.flatnonzero(counts)[:HEAD_ROWS].tolist()
        scores = [score(grid.row(at), self.layout, self.settings) for at in rows]
        if max(scores):
            return rows[scores.index(max(scores))]
        return next(at for at in rows if counts[at] >= min(counts[rows].max(), 2))

    def _has_row(self, row: int, setting: str) -> bool:
        if row > len(self.grid) or not self.counts[row - 1]:
            message = f"{setting} is {row}, and that row is empty; correct it"
            raise InputError(Fault(message, self.grid.source))
        return True

    def take_units(self) -> dict[int, str]:
        """Remove a row of units from just below or above the header, and give its cells."""
        row = self.grid.row
        below = [at for at in np.flatnonzero(self.keep)[:2].tolist() if not _is_rule(row(at))]
        for at in below[:1] + self.titles[-1:]:
            if _is_units(row(at), self.names, above=at < self.top):
                self.keep[at] = False
                self.titles = [each for each in self.titles if each != at]
                return {index: cell for index, cell in enumerate(row(at)) if cell}
        return {}

    def refuse_data_above_header(self) -> None:
        """A title looks like data if it is as full as the header, named, and half numbers."""
        counts = self.counts
        top = self.top
        if self.settings.header_row or self.settings.header_rows:
            return
        for at in self.titles:
            row = self.grid.row(at)
            data = counts[at] >= counts[top] and any(row[each] for each in self.names)
            data = data and sum(map(is_number, row)) >= counts[at] / 2
            if data and not row[0].endswith(":"):
                setting = f"header_row = {top + 1}"
                edit = self.settings.remedy("move it below, or delete it", setting)
                message = f"looks like data but is above the header in row {top + 1}; {edit}"
                self.diagnostics.fault(message, self.grid.source, at + 1)

    def drop_notes(self) -> None:
        """Leave out the notes among and below the data, and warn of them and of the titles."""
        wide = self.counts[self.top] > 1
        notes = sorted({*self._separators(), *self._remarks()}) if wide else []
        self.keep[notes] = False
        if left_out := [at + 1 for at in self.titles + notes]:
            first = next(filter(None, self.grid.row(left_out[0] - 1)))
            rows = _rows(left_out, MAX_LEFT_OUT)
            self._warn(f"left out {rows}, around the table ('{first[:MAX_QUOTED]}')")

    def _separators(self) -> Iterator[int]:
        """Repeated headers, ruled lines and comments."""
        header = self.grid.row(self.top)
        first = next(at for at, name in enumerate(header) if name)
        names = self.grid.columns[first]
        names = names if names.dtype == STRINGS else np.array(texts(names), dtype=STRINGS)
        odd = (names == header[first]) | np.isin(names.astype("U2"), _STARTS)
        for at in np.flatnonzero(self.keep & odd).tolist():
            row = self.grid.row(at)
            comment = row[first].startswith(("# ", "//")) and not any(map(is_number, row))
            if row == header or _is_rule(row) or comment:
                yield at

    def _remarks(self) -> Iterator[int]:
        """Lone cells that begin as notes do, or are prose set apart below the table."""
        # Where one name is a whole row, as for a depot, a line on its own may be data.
        prose = sum(column.required for column in self.layout.columns) > 1
        end = int(np.flatnonzero(self.keep & (self.counts > 1)).max(initial=self.top))
        for at in np.flatnonzero(self.keep & (self.counts == 1)).tolist():
            text = "".join(self.grid.row(at))
            apart = at > end and not self.counts[end:at][:HEAD_ROWS].all()
            if (prose and apart and len(text.split()) >= PROSE_WORDS) or _NOTE.match(text):
                yield at

    def check_lengths(self, lengths: Ints) -> None:
        """A row with a cell too many or too few has its numbers under the wrong headers."""
        grid = self.grid
        keep = self.keep
        width = lengths[self.top]
        fault = self.diagnostics.fault
        spilled = keep & np.logical_or.reduce([np.zeros_like(keep), *self.filled[width:]])
        # A spilled row may end in blanks. It is then longer than the header and than the rest.
        if keep.any() and np.median(lengths[keep]) <= width:
            gaps = keep & ~self.filled[self.named[-1]] & (lengths == width)
            spilled |= keep & (lengths > width) & gaps.any()
        rows = np.flatnonzero(spilled)
        for at in rows[:MAX_LISTED].tolist():
            message = f"has {lengths[at]} cells and the header has {width}"
            remedy = f"put quotation marks around any cell that holds {grid.delimiter!r}"
            fault(f"{message}; {remedy}", grid.source, at + 1)
        if len(rows) > MAX_LISTED:
            fault(f"{len(rows) - MAX_LISTED:,} more rows have too many cells", grid.source)
        if short := (np.flatnonzero(keep & (lengths <= self.named[-1])) + 1).tolist():
            where = _rows(short, MAX_SHORT)
            self._warn(f"fewer cells than headers in {where}; the last ones are read as blank")

    def fill_merged_cells(self) -> None:
        """A cell merged over several rows applies to each of them."""
        for first, last, at in self.grid.merged:
            if self.top < first < min(last, len(self.grid)) and at < len(self.headers):
                self.grid.columns[at][first : last + 1] = self.grid.columns[at][first]

    def cut_out(self, units: dict[int, str]) -> RawTable:
        """The kept rows of every column, with a header or not, so that each keeps its letter."""
        grid = self.grid
        keep = self.keep
        rows = np.flatnonzero(self.keep)
        # A slice shares the cells, where a mask would copy them.
        unbroken = len(rows) and rows[-1] - rows[0] + 1 == len(rows)
        chosen = slice(rows[0], rows[-1] + 1) if unbroken else keep
        columns = [column[chosen] for column in grid.columns]
        point = grid.delimiter == ","
        return RawTable(grid.source, self.headers, columns, rows + 1, point, units, grid.from_1904)

    def _warn(self, message: str) -> None:
        self.diagnostics.warn(f"{self.grid.source}: {message}")


def _rows(numbers: list[int], most: int) -> str:
    noun = "rows" if len(numbers) > 1 else "row"
    return f"{noun} {some(numbers, most)}"


def _is_rule(row: list[str]) -> bool:
    return all(_RULE.fullmatch(cell) for cell in row) and any(len(cell) > 2 for cell in row)


def _is_units(row: list[str], names: set[int], above: bool) -> bool:
    """Whether a row next to the header holds units. `names` are the columns that hold text."""
    cells = {at: cell.strip("()[] ") for at, cell in enumerate(row) if cell}
    if any(is_number(cell) and not cell.startswith("1/") for cell in cells.values()):
        return False
    labels = [at for at in cells if at in names]
    others = [cell for at, cell in cells.items() if at not in names]
    if not others or not all(says_nothing(cells[at]) or row[at][0] in "([" for at in labels):
        return False
    units = sum(bool(parse_unit(cell)) or is_money(cell) or cell == "%" for cell in others)
    fillers = sum(map(says_nothing, others))
    if above:
        return units > 0 and 2 * (units + fillers) >= len(others)
    bracketed = all(row[at][0] in "([" for at in cells)
    return units > 0 or bracketed or (fillers > 0 and not labels)

"""CSV, TSV and their relatives."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, zip_longest

import numpy as np

from optim.arrays import Objects
from optim.errors import Fault, InputError
from optim.io.cells import SPACE, STRINGS, Grid
from optim.io.escape import unescape_cell
from optim.io.limits import HEAD_ROWS, check_size

_DELIMITERS = (",", ";", "\t", "|")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*(?:\r\n|\r|\n)', re.IGNORECASE)
_BATCH = 2000
_QUOTE = 'write a cell that holds a quotation mark as "3"" pipe"'


def read_delimited(
    text: str, source: str, delimiter: str | None, score: Callable[[Sequence[str]], int]
) -> Grid:
    """Every row, numbered as a spreadsheet program would. `score` rates a row as the header."""
    if declared := _DECLARED.match(text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if "\r\r\n" in text:
        text = text.replace("\r\r\n", "\n")
    check_size(source, max(text.count("\n"), text.count("\r")), 1)
    delimiter = delimiter or max(_DELIMITERS, key=lambda each: _rate(text, each, score))
    try:
        grid = _read(text, source, delimiter)
    except InputError:
        # Spaces after a closing quotation mark are harmless, but the strict reader stops at them.
        tidy = re.sub(rf'" +(?={re.escape(delimiter)}|\r|\n|$)', '"', text)
        if len(tidy) == len(text):
            raise
        grid = _read(tidy, source, delimiter)
    if "'" in text or '="' in text:
        for column in grid.columns:
            marked = np.strings.startswith(column, "'") | np.strings.startswith(column, '="')
            column[marked] = [_unwrap(cell) for cell in column[marked].tolist()]
    return grid


def _unwrap(cell: str) -> str:
    """Exports write ="007" to keep a spreadsheet program from dropping the zeros."""
    kept = re.fullmatch(r'="([^"]*)"', cell)
    return kept[1].strip(SPACE) if kept else unescape_cell(cell)


def _lines(text: str) -> Iterator[str]:
    """A piece at a time, since a StringIO of the whole text would take four bytes a letter."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 1_000_000) + 1 or len(text)
        yield from io.StringIO(text[start:end], newline="")
        start = end


def _rate(text: str, delimiter: str, score: Callable[[Sequence[str]], int]) -> tuple[int, int]:
    reader = csv.reader(_lines(text[:200_000]), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = list(islice(reader, HEAD_ROWS))
    except csv.Error:
        return 0, 0
    best = max((score([cell.strip(SPACE) for cell in row]) for row in rows), default=0)
    return best, sum(len(row) > 1 for row in rows)


def _read(text: str, source: str, delimiter: str) -> Grid:
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    pieces: list[list[Objects]] = []
    lengths: list[int] = []
    while True:
        rows: list[list[str]] = []
        first_line = reader.line_num
        try:
            rows.extend(islice(reader, _BATCH))
        except csv.Error as error:
            message = f"has a quotation mark that is not closed where its cell ends; {_QUOTE}"
            if "field limit" in str(error):
                size = f"has a cell of more than {csv.field_size_limit():,} characters"
                message = f"{size}, or a quotation mark that is never closed; {_QUOTE}"
            raise InputError(Fault(message, source, len(lengths) + len(rows) + 1)) from None
        if not rows:
            break
        if reader.line_num - first_line > len(rows):
            _refuse_swallowed(rows, delimiter, source, len(lengths))
        widths = list(map(len, rows))
        width = max(len(pieces), *widths)
        check_size(source, len(lengths) + len(rows), width)
        pieces += [[np.zeros(len(lengths), STRINGS)] for _ in range(width - len(pieces))]
        for piece, cells in zip_longest(pieces, zip_longest(*rows, fillvalue="")):
            stripped = [cell.strip(SPACE) for cell in cells or [""] * len(rows)]
            piece.append(np.array(stripped, dtype=STRINGS))
        lengths += widths
    columns = [np.concatenate(pieces.pop(0)) for _ in range(len(pieces))]
    return Grid(source, columns, delimiter, np.array(lengths, dtype=np.int64))


def _refuse_swallowed(rows: list[list[str]], delimiter: str, source: str, before: int) -> None:
    """Two stray quotation marks, such as dittos, make one cell of all the rows between them."""
    for number, row in enumerate(rows, start=before + 1):
        for at, cell in enumerate(row):
            counts = [line.count(delimiter) for line in cell.splitlines()]
            last = len(row) - 1
            if last > 1 and counts == [last - at, *[last] * (len(counts) - 2), at]:
                message = f"has a quotation mark that joins it to the rows below; {_QUOTE}"
                raise InputError(Fault(message, source, number))

"""CSV, TSV and their relatives."""

import csv
import io
import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice, repeat, zip_longest

import numpy as np

from optim.core.arrays import Objects
from optim.errors import Fault, InputError
from optim.io.cells import SPACE, STRINGS, CellGrid
from optim.io.escape import unescape_cell
from optim.io.limits import HEAD_ROWS, MAX_CELLS, check_size

_DELIMITERS = (",", ";", "\t", "|")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*(?:\r\n|\r|\n)', re.IGNORECASE)
# Rows are taken few at a time, so that they are gone before the garbage collector looks at them.
_BATCH = 250
# The letters in each piece of text that is cut into cells, and in the head that shows a delimiter.
_PIECE = 100_000
_HEAD = 200_000
# The number of cells in each of some rows, and those rows as columns.
Batch = tuple[list[int], Iterable[Sequence[str]]]
_QUOTE = 'write a cell that holds a quotation mark as "3"" pipe"'


def read_delimited(
    text: str, source: str, delimiter: str | None, score: Callable[[Sequence[str]], int]
) -> CellGrid:
    """Every row, numbered as a spreadsheet program would. `score` rates a row as the header."""
    if declared := _DECLARED.match(text):
        text = text[declared.end() :]
        delimiter = delimiter or declared[1]
    if "\r\r\n" in text:
        text = text.replace("\r\r\n", "\n")
    check_size(source, max(text.count("\n"), text.count("\r")), 1)
    delimiter = delimiter or max(_DELIMITERS, key=lambda each: _rate(text, each, score))
    if len(text) > MAX_CELLS:
        check_size(source, 1, 1, cells=text.count(delimiter))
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


def _pieces(text: str) -> Iterator[str]:
    """Whole lines, a few at a time. A StringIO of all the text would take four bytes a letter."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE) + 1 or len(text)
        yield text[start:end]
        start = end


def _lines(text: str) -> Iterator[str]:
    return chain.from_iterable(io.StringIO(piece, newline="") for piece in _pieces(text))


def _rate(text: str, delimiter: str, score: Callable[[Sequence[str]], int]) -> tuple[int, int]:
    head = text[:_HEAD]
    if delimiter != "," and delimiter not in head:
        return -1, 0
    reader = csv.reader(_lines(head), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = list(islice(reader, HEAD_ROWS))
    except csv.Error:
        return 0, 0
    best = max((score([cell.strip(SPACE) for cell in row]) for row in rows), default=0)
    return best, sum(len(row) > 1 for row in rows)


def _read(text: str, source: str, delimiter: str) -> CellGrid:
    pieces: list[list[Objects]] = []
    lengths = array("q")
    spaces = repeat(None if text.isascii() else SPACE)
    batches = _quoted(text, source, delimiter) if '"' in text else _unquoted(text, delimiter)
    for widths, columns in batches:
        width = max(len(pieces), *widths)
        check_size(source, len(lengths) + len(widths), width)
        pieces += [[np.zeros(len(lengths), STRINGS)] for _ in range(width - len(pieces))]
        for piece, cells in zip_longest(pieces, columns):
            stripped = map(str.strip, cells or [""] * len(widths), spaces)
            piece.append(np.array(list(stripped), dtype=STRINGS))
        lengths.extend(widths)
    whole = [np.concatenate(pieces.pop(0)) for _ in range(len(pieces))]
    return CellGrid(source, whole, delimiter, np.array(lengths, dtype=np.int64))


def _unquoted(text: str, delimiter: str) -> Iterator[Batch]:
    """Without quotation marks, rows of equal length can be cut into columns all at once."""
    for piece in _pieces(text):
        piece = piece.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n") + "\n"
        rows = piece.count("\n")
        step = piece.count(delimiter, 0, piece.index("\n")) + 2
        # Each line end becomes a cell of its own. The rows are equal if those cells line up.
        cells = piece.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)
        if len(cells) == rows * step + 1 and cells[step - 1 :: step].count("\n") == rows:
            yield [step - 1] * rows, (cells[at:-1:step] for at in range(step - 1))
        else:
            ragged = [line.split(delimiter) for line in piece[:-1].split("\n")]
            yield list(map(len, ragged)), zip_longest(*ragged, fillvalue="")


def _quoted(text: str, source: str, delimiter: str) -> Iterator[Batch]:
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    done = 0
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
            raise InputError(Fault(message, source, done + len(rows) + 1)) from None
        if not rows:
            return
        if reader.line_num - first_line > len(rows):
            _refuse_joined_rows(rows, delimiter, source, done)
        done += len(rows)
        yield list(map(len, rows)), zip_longest(*rows, fillvalue="")


def _refuse_joined_rows(rows: list[list[str]], delimiter: str, source: str, before: int) -> None:
    """Two stray quotation marks, such as dittos, make one cell of all the rows between them."""
    for number, row in enumerate(rows, start=before + 1):
        for at, cell in enumerate(row):
            counts = [line.count(delimiter) for line in cell.splitlines()]
            last = len(row) - 1
            if last > 1 and counts == [last - at, *[last] * (len(counts) - 2), at]:
                message = f"has a quotation mark that joins it to the rows below; {_QUOTE}"
                raise InputError(Fault(message, source, number))

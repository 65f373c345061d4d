"""Formatted .xlsx workbooks. Text is stored as text, so it needs no escaping."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from xlsxwriter import Workbook
from xlsxwriter.exceptions import XlsxFileError

from optim.core.arrays import Objects
from optim.errors import Fault, InputError, counted
from optim.io.writers.atomic import StrPath, atomic_path

MAX_ROWS = 1_048_575
MAX_COLUMNS = 16_384
MAX_LETTERS = 32_767
CHUNK = 10_000
# A sheet holds a table, as columns under a header, or paragraphs.
Content = Mapping[str, Objects] | Sequence[str]


def check_sheet(path: StrPath, rows: int, columns: int = 1) -> None:
    for size, most, what in ((rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns")):
        if size > most:
            message = f"a sheet holds {most:,} {what} and this needs {size:,}; write .csv instead"
            raise InputError(Fault(message, str(path)))


def cut_text(name: str, table: Mapping[str, Objects]) -> list[str]:
    """A warning for each column with text that is too long for a cell."""
    warnings = []
    for header, values in table.items():
        cells = values.tolist() if values.dtype.kind not in "biuf" else ()
        long = (isinstance(cell, str) and len(cell) > MAX_LETTERS for cell in cells)
        if rows := [f"row {row}" for row, cut in enumerate(long, start=2) if cut]:
            which = counted(rows, "cell is", "cells are")
            warnings.append(
                f"in the sheet '{name}', column '{header}', {which} cut at {MAX_LETTERS:,} "
                "characters, the most that one holds; write .csv or .json for the whole text"
            )
    return warnings


def write_workbook(
    path: StrPath, sheets: Mapping[str, Content], notes: Mapping[str, str] | None = None
) -> None:
    """`notes` float beside the tables that they name, and so take no cell."""
    for sheet in sheets.values():
        if isinstance(sheet, Mapping):
            check_sheet(path, len(next(iter(sheet.values()))), len(sheet))
    with atomic_path(path) as temporary:
        book = Workbook(str(temporary), {"constant_memory": True})
        for name, sheet in sheets.items():
            if isinstance(sheet, Mapping):
                _table(book, book.add_worksheet(name), sheet, (notes or {}).get(name))
            else:
                _paragraphs(book, book.add_worksheet(name), sheet)
        try:
            book.close()
        except XlsxFileError as error:
            raise OSError(str(error)) from error


def _table(book: Workbook, sheet: Any, columns: Mapping[str, Objects], note: str | None) -> None:
    total = len(next(iter(columns.values())))
    heading: dict[str, Any] = {"bold": True, "font_color": "white", "bg_color": "#1F3A5F"}
    for at, (name, values) in enumerate(columns.items()):
        sample = values[:: max(total // 1000, 1)].tolist()
        pattern, width = _appearance(name, sample)
        style = book.add_format({"num_format": pattern}) if pattern else None
        sheet.set_column(at, at, min(max(width, len(name) + 3) + 2, 50), style)
        # The indent keeps a heading clear of its filter button.
        place = {} if pattern == "@" else {"align": "right", "indent": 2}
        _cell(sheet, 0, at, name, book.add_format(heading | place))
    for start in range(0, total, CHUNK):
        lists = [values[start : start + CHUNK].tolist() for values in columns.values()]
        for row, cells in enumerate(zip(*lists, strict=True), start=start + 1):
            for at, value in enumerate(cells):
                _cell(sheet, row, at, value)
    if note:
        sheet.insert_textbox(1, len(columns) + 1, note, {"width": 360, "height": 110})
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, total, len(columns) - 1)
    sheet.repeat_rows(0)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)


def _appearance(name: str, sample: Sequence[Any]) -> tuple[str | None, int]:
    """A column's number format and width."""
    given = [value for value in sample if value is not None and value == value]
    if not given or not all(type(value) in (int, float) for value in given):
        # The text format keeps 007 as it is when someone edits the cell.
        text = bool(given) and all(isinstance(value, str) for value in given)
        return "@" if text else None, max((len(str(value)) for value in given), default=0)
    size = max(map(abs, given))
    if all(isinstance(value, int) for value in given) or not 0.01 <= size < 1e15:
        return None, min(len(str(size)), 12)
    pattern = "#,##0.00" if name == "cost" and size >= 1 else "#,##0.0000"
    return pattern, len(f"{size:,.4f}") + 1


def _paragraphs(book: Workbook, sheet: Any, paragraphs: Sequence[str]) -> None:
    """One to a row. The first is the heading."""
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, 110, book.add_format({"text_wrap": True, "valign": "top"}))
    heading = book.add_format({"bold": True, "font_size": 13, "text_wrap": True})
    for row, text in enumerate(paragraphs):
        # Not every program fits a row to wrapped text by itself.
        lines = 1 + len(text) // (100 if row else 70)
        sheet.set_row(row, min(5 + lines * (15 if row else 18), 400))
        _cell(sheet, row, 0, text, None if row else heading)
    sheet.fit_to_pages(1, 0)


def _cell(sheet: Any, row: int, column: int, value: Any, style: Any = None) -> None:
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value, style)
    elif isinstance(value, float):
        if math.isfinite(value):
            sheet.write_number(row, column, value, style)
    elif isinstance(value, int) and abs(value) < 10**15:
        sheet.write_number(row, column, value, style)
    elif value is not None:
        text = str(value)
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would take this for rich-text XML, unless it comes in pieces.
            sheet.write_rich_string(row, column, text[0], text[1], text[2:])
        else:
            sheet.write_string(row, column, text, style)

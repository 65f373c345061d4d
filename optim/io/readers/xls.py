"""The cells of an .xls file."""

import io
from functools import partial
from itertools import zip_longest
from typing import Any

import xlrd

from optim.io.cells import SPACE, Broken
from optim.io.readers.formats import BUILT_IN, reader
from optim.io.readers.worksheets import Tab, Worksheet

_NUMBERS = (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE)


def xls_tabs(data: bytes) -> list[Tab]:
    book = xlrd.open_workbook(
        file_contents=data,
        formatting_info=True,
        ragged_rows=True,
        logfile=io.StringIO(),
        # Some export libraries let two streams claim one sector, which Excel overlooks.
        ignore_workbook_corruption=True,
    )
    codes = {key: each.format_str for key, each in book.format_map.items() if each.format_str}
    codes = BUILT_IN | codes
    from_1904 = bool(book.datemode)
    shows = [reader(codes.get(xf.format_key, ""), from_1904) for xf in book.xf_list]
    return [
        Tab(s.name, not s.visibility, partial(_read_sheet, s, shows), from_1904)
        for s in book.sheets()
    ]


def _read_sheet(sheet: Any, shows: list[Any], source: str, most: int | None) -> Worksheet:
    height = min(sheet.nrows, most or sheet.nrows)
    rows = [_read_row(sheet, row, shows) for row in range(height)]
    merged = [(top, end - 1, left) for top, end, left, _ in sheet.merged_cells]
    worksheet = Worksheet(source, merged=merged)
    for column, cells in enumerate(zip_longest(*rows)):
        worksheet.put_column(column, list(cells))
    return worksheet


def _read_row(sheet: Any, row: int, shows: list[Any]) -> list[Any]:
    cells = sheet.row_values(row)
    styled = any(shows)
    for column, kind in enumerate(sheet.row_types(row)):
        if kind in _NUMBERS:
            if styled and (show := shows[sheet.cell_xf_index(row, column)]):
                cells[column] = show(cells[column])
        elif kind == xlrd.XL_CELL_BOOLEAN:
            cells[column] = bool(cells[column])
        elif kind == xlrd.XL_CELL_ERROR:
            cells[column] = Broken(xlrd.error_text_from_code.get(cells[column], "#N/A"))
        else:
            cells[column] = cells[column].strip(SPACE) or None
    return cells

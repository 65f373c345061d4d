"""The cells of an .ods file, read from its XML for the same reasons as an .xlsx file's."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

from optim.io.cells import SPACE, UNCALCULATED, Broken, Date
from optim.io.limits import MAX_COLUMNS, check_size
from optim.io.readers.archive import Archive, local
from optim.io.readers.formats import clock, iso_date, reader
from optim.io.readers.ods_styles import Styles
from optim.io.readers.worksheets import Tab, Worksheet

# A run of spaces is cut to this, since one short element can ask for any number.
MAX_SPACES = 1000

_CELLS = ("table-cell", "covered-table-cell")
# These and drawings have paragraphs or tables of their own.
_ASIDES = ("annotation", "ruby-text", "dde-links")
_SPACES = {"s": " ", "tab": "\t", "line-break": "\n"}
# An error in any language.
_ERROR = re.compile(r"#[^\sa-z\d]+0?[!?]|#N/?[ADV]|Err:\d+")
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


def ods_tabs(archive: Archive, source: str) -> list[Tab]:
    content = _Content(source)
    styles = ["styles.xml"] if "styles.xml" in archive else []
    for member in (*styles, "content.xml"):
        list(archive.parse(member, content.start, content.end, content.text))
    return [
        Tab(name, shown, partial(_named, sheet), content.from_1904)
        for name, shown, sheet in content.sheets
    ]


def _named(worksheet: Worksheet, source: str, most: int | None) -> Worksheet:
    return replace(worksheet, source=source)


def _is_aside(name: str) -> bool:
    return ":drawing:" in name or local(name) in _ASIDES


class _Content:
    def __init__(self, source: str) -> None:
        self.source = source
        self.sheets: list[tuple[str, bool, Worksheet]] = []
        self.worksheet = Worksheet(source)
        self.styles = Styles()
        self.column_styles: list[str] = []
        self.row_style: str | None = None
        self.row = self.column = self.asides = 0
        self.repeats = 1
        self.cell: dict[str, str] = {}
        self.lines: list[str] = []
        self.in_body = self.in_paragraph = self.from_1904 = False

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if self.asides or _is_aside(name):
            self.asides += 1
            return
        name = local(name)
        given = {local(key): value for key, value in attributes.items()}
        if not self.in_body:
            self.in_body = name == "body"
            self.styles.start(name, given)
        elif name == "null-date":
            self.from_1904 = given.get("date-value", "").startswith("1904")
        elif name in _CELLS:
            self.cell = given
            self.lines = []
        elif name in ("p", "h"):
            self.lines.append("")
            self.in_paragraph = True
        elif name in _SPACES:
            self.text(_SPACES[name] * min(int(given.get("c", 1)), MAX_SPACES))
        elif name == "table-row":
            self.column = 0
            self.repeats = int(given.get("number-rows-repeated", 1))
            self.row_style = given.get("default-cell-style-name")
        elif name == "table-column":
            room = MAX_COLUMNS - len(self.column_styles)
            count = min(int(given.get("number-columns-repeated", 1)), room)
            self.column_styles += [given.get("default-cell-style-name", "")] * count
        elif name == "table":
            self.worksheet = Worksheet(self.source)
            self.row = 0
            self.column_styles = []
            shown = given.get("style-name") not in self.styles.hidden
            self.sheets.append((given.get("name", ""), shown, self.worksheet))

    def text(self, text: str) -> None:
        if not self.in_body:
            self.styles.text(text)
        elif self.in_paragraph and not self.asides:
            self.lines[-1] += text

    def end(self, name: str) -> None:
        name = local(name)
        if self.asides:
            self.asides -= 1
        elif not self.in_body:
            self.styles.end(name)
        elif name in ("p", "h"):
            self.in_paragraph = False
        elif name == "table-row":
            self.row += self.repeats
        elif name in _CELLS:
            after = self.column + int(self.cell.get("number-columns-repeated", 1))
            if (value := _value(self.cell, self.lines)) is not None:
                check_size(self.source, self.row + self.repeats, after)
                for column in range(self.column, after):
                    cell = self._formatted(value, column) if type(value) is float else value
                    for row in range(self.row, self.row + self.repeats):
                        self.worksheet.put(row, column, cell)
            if (span := int(self.cell.get("number-rows-spanned", 1))) > 1:
                self.worksheet.merged.append((self.row, self.row + span - 1, self.column))
            self.column = after

    def _formatted(self, number: float, column: int) -> Any:
        """A cell's style is its own, or else its row's, or else its column's."""
        style = self.cell.get("style-name", self.row_style)
        if style is None and column < len(self.column_styles):
            style = self.column_styles[column]
        code = self.styles.code(style or "", number, "\n".join(self.lines).strip(SPACE))
        if self.cell["value-type"] == "percentage" and "%" not in code.replace("\\%", ""):
            code = "0%"
        return show(number) if (show := reader(code)) else number


def _value(cell: dict[str, str], lines: list[str]) -> Any:
    kind = cell.get("value-type")
    shown = "\n".join(lines).strip(SPACE)
    text = cell.get("string-value", "").strip(SPACE)
    # LibreOffice says whether a cell is an error. Other programs only show it.
    suspect = "formula" in cell and "value-type+" not in cell and not text
    if cell.get("value-type+", kind) == "error" or (suspect and _ERROR.fullmatch(shown)):
        return Broken(shown or "#N/A")
    if kind in ("float", "percentage", "currency") and cell.get("value"):
        # LibreOffice may save a truth value as a number that has no format.
        return shown == "TRUE" if shown in ("TRUE", "FALSE") else float(cell["value"])
    if kind == "date":
        return iso_date(cell.get("date-value", shown))
    if kind == "time":
        return _time(cell.get("time-value", shown))
    if kind == "boolean":
        return cell.get("boolean-value", shown).lower() in ("1", "true")
    if "formula" in cell and kind != "string" and not lines:
        return UNCALCULATED
    return text or shown or None


def _time(text: str) -> Date:
    if not (found := _DURATION.fullmatch(text)):
        return Date(text)
    sign, *counts = found.groups("0")
    days = sum(float(n) / per for n, per in zip(counts, (1, 24, 1440, 86_400), strict=True))
    return clock(-days if sign else days)

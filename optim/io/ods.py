"""The cells of an .ods file, read from its XML for the same reasons as an .xlsx file's."""

import re
import zipfile
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from optim.io.cells import SPACE, UNCALCULATED, Broken, Date
from optim.io.formats import formatted, iso_date
from optim.io.limits import check_size
from optim.io.pages import Page, Tab, parse_xml

_CELLS = ("table-cell", "covered-table-cell")
# A comment or a drawing may lie within a cell, with paragraphs of its own.
_ASIDES = ("annotation", "frame", "custom-shape", "shapes")
_SPACES = {"s": " ", "tab": "\t", "line-break": "\n"}
_PLAIN = re.compile(r"(?!0\d)[-(]?[\d.,'\s]*(?:E[-+]\d+)?\)?|[\d ]+/\d+|#+")


def ods_tabs(archive: zipfile.ZipFile, source: str) -> list[Tab]:
    content = _Content(source)
    list(parse_xml(archive, "content.xml", content.start, content.end, content.text))
    return [Tab(name, shown, partial(_named, page)) for name, shown, page in content.sheets]


def _named(page: Page, source: str, most: int | None) -> Page:
    return replace(page, source=source)


@lru_cache(maxsize=1024)
def _local(name: str) -> str:
    """Without its namespace. LibreOffice has a second value-type, which alone shows an error."""
    return name.rpartition(" ")[2] + ("+" if "calcext" in name else "")


class _Content:
    def __init__(self, source: str) -> None:
        self.source = source
        self.sheets: list[tuple[str, bool, Page]] = []
        self.page = Page(source)
        self.hidden: set[str] = set()
        self.style = ""
        self.row = self.column = self.asides = 0
        self.repeats = 1
        self.cell: dict[str, str] = {}
        self.lines: list[str] = []
        self.in_paragraph = False

    def start(self, name: str, attributes: dict[str, str]) -> None:
        name = _local(name)
        self.asides += name in _ASIDES
        if self.asides:
            return
        given = {_local(key): value for key, value in attributes.items()}
        if name in _CELLS:
            self.cell, self.lines = given, []
        elif name == "p":
            self.lines.append("")
            self.in_paragraph = True
        elif name in _SPACES:
            self.text(_SPACES[name] * min(int(given.get("c", 1)), 1000))
        elif name == "table-row":
            self.column, self.repeats = 0, int(given.get("number-rows-repeated", 1))
        elif name == "table":
            self.page, self.row = Page(self.source), 0
            shown = given.get("style-name") not in self.hidden
            self.sheets.append((given.get("name", ""), shown, self.page))
        elif name == "style":
            self.style = given.get("name", "")
        elif name == "table-properties" and given.get("display") == "false":
            self.hidden.add(self.style)

    def text(self, text: str) -> None:
        if self.in_paragraph and not self.asides:
            self.lines[-1] += text

    def end(self, name: str) -> None:
        name = _local(name)
        if self.asides:
            self.asides -= name in _ASIDES
        elif name == "p":
            self.in_paragraph = False
        elif name == "table-row":
            self.row += self.repeats
        elif name in _CELLS:
            after = self.column + int(self.cell.get("number-columns-repeated", 1))
            if (value := _value(self.cell, self.lines)) is not None:
                check_size(self.source, self.row + self.repeats, after)
                for column in range(self.column, after):
                    for row in range(self.row, self.row + self.repeats):
                        self.page.put(row, column, value)
            if (span := int(self.cell.get("number-rows-spanned", 1))) > 1:
                self.page.merged.append((self.row, self.row + span - 1, self.column))
            self.column = after


def _value(cell: dict[str, str], lines: list[str]) -> Any:
    kind, shown = cell.get("value-type"), "\n".join(lines).strip(SPACE)
    if cell.get("value-type+") == "error" or ("formula" in cell and re.match(r"#\w|Err:", shown)):
        return Broken(shown or "#N/A")
    if kind in ("float", "percentage", "currency") and "value" in cell:
        return _number(float(cell["value"]), kind, shown)
    if kind == "date":
        return iso_date(cell.get("date-value", shown))
    if kind == "time":
        return Date(shown or cell.get("time-value", ""))
    if kind == "boolean":
        return cell.get("boolean-value") == "true"
    if "formula" in cell and kind != "string" and not lines:
        return UNCALCULATED
    return cell.get("string-value", "").strip(SPACE) or shown or None


def _number(value: float, kind: str, shown: str) -> float:
    """The file holds each number as it is shown too, which tells what its format adds."""
    if kind == "percentage":
        return formatted(value, "%")
    if _PLAIN.fullmatch(shown):
        return value
    tag = re.sub(r"[\d.,'\s]*\d", "", shown).strip(SPACE + "()-−+/.,")
    digits = re.sub(r"\D", "", shown)
    coded = kind == "float" and digits and not re.search(r"\d[.,]\d", shown)
    return formatted(value, tag, shown if coded and value == float(digits) else None)

"""The cells of an .xlsx file.

This reads the XML itself because it must see a cell's formula, saved value and format together:
calamine makes blanks of errors and drops formats, and openpyxl gives either formulas or values.
"""

import posixpath
import re
import zipfile
from functools import cache, lru_cache, partial
from typing import Any

from optim.io.cells import SPACE, UNCALCULATED, Broken
from optim.io.formats import BUILT_IN, Show, iso_date, reader
from optim.io.pages import Page, Tab, parse_xml

_ESCAPE = re.compile(r"_x(?![dD][89a-fA-F])([0-9A-Fa-f]{4})_")
_RANGE = re.compile(r"([A-Z]+)(\d+):[A-Z]+(\d+)")
Element = tuple[str, dict[str, str]]


def xlsx_tabs(archive: zipfile.ZipFile) -> list[Tab]:
    main = next(path for kind, path in _links(archive, "").values() if kind == "officeDocument")
    if main.endswith(".bin"):
        raise ValueError("it is in the binary .xlsb format")
    links, elements = _links(archive, main), _elements(archive, main)
    parts = dict(links.values())
    settings = {name: value for _, attributes in elements for name, value in attributes.items()}
    strings = _shared_strings(archive, parts["sharedStrings"]) if "sharedStrings" in parts else []
    from_1904 = settings.get("date1904") in ("1", "true")
    shows = _styles(archive, parts["styles"], from_1904) if "styles" in parts else {}
    stale = settings.get("fullCalcOnLoad") in ("1", "true")
    return [
        Tab(
            sheet["name"],
            sheet.get("state", "visible") == "visible",
            partial(_read_page, archive, links[sheet["id"]][1], strings, shows, stale),
        )
        for name, sheet in elements
        if name == "sheet" and links.get(sheet["id"], ("",))[0] == "worksheet"
    ]


@lru_cache(maxsize=1024)
def _local(name: str) -> str:
    return name.rpartition(" ")[2]


@cache
def _column(letters: str) -> int:
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError(f"it has a cell in column {letters[:10]}")
    return sum((ord(letter) - 64) * 26**at for at, letter in enumerate(reversed(letters))) - 1


def _elements(archive: zipfile.ZipFile, member: str) -> list[Element]:
    found: list[Element] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        found.append((_local(name), {_local(key): value for key, value in attributes.items()}))

    list(parse_xml(archive, member, start))
    return found


def _links(archive: zipfile.ZipFile, member: str) -> dict[str, tuple[str, str]]:
    """The kind and the path of each part that a member refers to."""
    folder, name = posixpath.split(member)
    return {
        link["Id"]: (
            link["Type"].rpartition("/")[2],
            posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/"),
        )
        for element, link in _elements(archive, posixpath.join(folder, "_rels", f"{name}.rels"))
        if element == "Relationship"
    }


def _styles(archive: zipfile.ZipFile, member: str, from_1904: bool) -> dict[str, Show | None]:
    codes, numbers, section = dict(BUILT_IN), [], ""
    for name, attributes in _elements(archive, member):
        if name in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
            section = name
        elif (section, name) == ("numFmts", "numFmt"):
            codes[int(attributes["numFmtId"])] = attributes["formatCode"]
        elif (section, name) == ("cellXfs", "xf"):
            numbers.append(int(attributes.get("numFmtId", 0)))
    return {str(at): reader(codes.get(number, ""), from_1904) for at, number in enumerate(numbers)}


def _text(text: str) -> str | None:
    if "_x" in text:
        text = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)
    return text.strip(SPACE) or None


def _shared_strings(archive: zipfile.ZipFile, member: str) -> list[str | None]:
    strings: list[str | None] = []
    pieces: list[str] = []
    kept, phonetic = "", False

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal phonetic
        phonetic = phonetic or _local(name) == "rPh"
        pieces.clear()

    def end(name: str) -> None:
        nonlocal kept, phonetic
        name = _local(name)
        if name == "t" and not phonetic:
            kept += "".join(pieces)
        elif name == "si":
            strings.append(_text(kept))
            kept, phonetic = "", False

    list(parse_xml(archive, member, start, end, pieces.append))
    return strings


def _read_page(
    archive: zipfile.ZipFile,
    member: str,
    strings: list[str | None],
    shows: dict[str, Show | None],
    stale: bool,
    source: str,
    most: int | None,
) -> Page:
    """`stale` means that the file asks to be recalculated, so a formula's 0 is a placeholder."""
    page = Page(source)
    pieces: list[str] = []
    cell: dict[str, str] = {}
    row = column = -1
    saved: str | None = None
    formula = phonetic = False

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal cell, row, column, saved, formula, phonetic
        name = _local(name)
        pieces.clear()
        if name == "c":
            cell, saved, formula, phonetic = attributes, None, False, False
            column = _column(cell["r"].rstrip("0123456789")) if "r" in cell else column + 1
        elif name == "row":
            row, column = int(attributes.get("r", row + 2)) - 1, -1
        elif name == "f":
            formula = True
        elif name == "rPh":
            phonetic = True
        elif name == "mergeCell" and (span := _RANGE.fullmatch(attributes["ref"])):
            page.merged.append((int(span[2]) - 1, int(span[3]) - 1, _column(span[1])))

    def end(name: str) -> None:
        nonlocal saved
        name = _local(name)
        if name == "v" or (name == "t" and not phonetic):
            saved = (saved or "") + "".join(pieces)
        elif name == "c" and (value := content()) is not None:
            page.put(row, column, value)

    def content() -> Any:
        kind = cell.get("t", "n")
        if formula and (saved is None or (not saved and kind != "str") or (stale and saved == "0")):
            return UNCALCULATED
        if not saved:
            return None
        if kind == "n":
            show = shows.get(cell.get("s", "0"))
            return float(saved) if show is None else show(float(saved))
        if kind == "s":
            return strings[int(saved)]
        if kind == "b":
            return saved in ("1", "true")
        return Broken(saved) if kind == "e" else iso_date(saved) if kind == "d" else _text(saved)

    for _ in parse_xml(archive, member, start, end, pieces.append):
        if most is not None and page.height > most:
            break
    return page

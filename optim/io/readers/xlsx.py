"""The cells of an .xlsx file.

This reads the XML itself because it must see a cell's formula, saved value and format together:
calamine makes blanks of errors and drops formats, and openpyxl gives either formulas or values.
"""

import posixpath
import re
from functools import cache, partial
from typing import Any

from optim.io.cells import SPACE, UNCALCULATED, Broken
from optim.io.readers.archive import Archive, local
from optim.io.readers.formats import BUILT_IN, Show, iso_date, reader
from optim.io.readers.worksheets import Tab, Worksheet

_ESCAPE = re.compile(r"_x(?![dD][89a-fA-F])([0-9A-Fa-f]{4})_")
_RANGE = re.compile(r"(\D+)(\d+):\D+(\d+)")
Element = tuple[str, dict[str, str]]


def main_part(archive: Archive) -> str | None:
    """The member that lists the sheets, if this is an .xlsx file."""
    return _part(archive, _links(archive, ""), "officeDocument", "xl/workbook.xml")


def xlsx_tabs(archive: Archive, main: str) -> list[Tab]:
    if main.endswith(".bin"):
        raise ValueError("it is in the binary .xlsb format")
    links = _links(archive, main)
    elements = _elements(archive, main)
    settings = {name: value for _, attributes in elements for name, value in attributes.items()}
    shared = _part(archive, links, "sharedStrings", "xl/sharedStrings.xml")
    styles = _part(archive, links, "styles", "xl/styles.xml")
    strings = _shared_strings(archive, shared) if shared else []
    from_1904 = settings.get("date1904") in ("1", "true")
    shows = _styles(archive, styles, from_1904) if styles else {}
    stale = settings.get("fullCalcOnLoad") in ("1", "true")
    tabs = []
    for number, sheet in enumerate((given for name, given in elements if name == "sheet"), 1):
        usual = ("" if links else "worksheet"), f"xl/worksheets/sheet{number}.xml"
        kind, member = links.get(sheet.get("id", ""), usual)
        if kind == "worksheet":
            read = partial(_read_sheet, archive, member, strings, shows, stale)
            visible = sheet.get("state", "visible") == "visible"
            tabs.append(Tab(sheet["name"], visible, read, from_1904))
    return tabs


@cache
def _column(reference: str) -> int:
    letters = reference.strip("$").upper()
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError(f"it has a cell in column {letters[:10]}")
    return sum((ord(letter) - 64) * 26**at for at, letter in enumerate(reversed(letters))) - 1


def _elements(archive: Archive, member: str) -> list[Element]:
    found: list[Element] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        found.append((local(name), {local(key): value for key, value in attributes.items()}))

    list(archive.parse(member, start))
    return found


def _links(archive: Archive, member: str) -> dict[str, tuple[str, str]]:
    """The kind and the path of each part that a member refers to."""
    folder, name = posixpath.split(member)
    listing = posixpath.join(folder, "_rels", f"{name}.rels")
    if listing not in archive:
        return {}
    links = {}
    for element, link in _elements(archive, listing):
        if element == "Relationship":
            target = link["Target"].replace("\\", "/")
            path = posixpath.join(folder, target)
            # Some scripts give the path from the root without its leading slash.
            rooted = path not in archive and target in archive
            links[link["Id"]] = link["Type"].rpartition("/")[2], target if rooted else path
    return links


def _part(archive: Archive, links: dict[str, tuple[str, str]], kind: str, usual: str) -> str | None:
    """The member of a kind, where the links say or else in its usual place."""
    paths = (dict(links.values()).get(kind, usual), usual)
    return next((path for path in paths if path in archive), None)


def _styles(archive: Archive, member: str, from_1904: bool) -> dict[str, Show | None]:
    codes = dict(BUILT_IN)
    numbers = []
    section = ""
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


def _shared_strings(archive: Archive, member: str) -> list[str | None]:
    strings: list[str | None] = []
    pieces: list[str] = []
    kept = ""
    phonetic = False

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal phonetic
        phonetic = phonetic or local(name) == "rPh"
        pieces.clear()

    def end(name: str) -> None:
        nonlocal kept, phonetic
        name = local(name)
        if name == "t" and not phonetic:
            kept += "".join(pieces)
        elif name == "rPh":
            phonetic = False
        elif name == "si":
            strings.append(_text(kept))
            kept = ""

    list(archive.parse(member, start, end, pieces.append))
    return strings


def _read_sheet(
    archive: Archive,
    member: str,
    strings: list[str | None],
    shows: dict[str, Show | None],
    stale: bool,
    source: str,
    most: int | None,
) -> Worksheet:
    """`stale` means that the file asks to be recalculated, so a formula's 0 is a placeholder."""
    worksheet = Worksheet(source)
    pieces: list[str] = []
    cell: dict[str, str] = {}
    row = column = -1
    saved: str | None = None
    inline = ""
    formula = phonetic = numbered = False

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal cell, row, column, saved, inline, formula, phonetic, numbered
        name = local(name) if ":" in name else name
        pieces.clear()
        if name == "v":
            return
        if name == "c":
            cell = attributes
            saved = None
            inline = ""
            formula = False
            letters = cell.get("r", "").rstrip("0123456789")
            column = _column(letters) if letters else column + 1
            if letters and not numbered:
                row = int(cell["r"][len(letters) :] or row + 1) - 1
        elif name == "row":
            row = int(attributes.get("r", row + 2)) - 1
            column = -1
            numbered = "r" in attributes
        elif name == "f":
            formula = True
        elif name == "rPh":
            phonetic = True
        elif name == "mergeCell" and (span := _RANGE.fullmatch(attributes["ref"])):
            worksheet.merged.append((int(span[2]) - 1, int(span[3]) - 1, _column(span[1])))

    def end(name: str) -> None:
        nonlocal saved, inline, phonetic
        name = local(name) if ":" in name else name
        if name == "v":
            saved = "".join(pieces)
        elif name == "c" and (value := content()) is not None:
            worksheet.put(row, column, value)
        elif name == "t" and not phonetic:
            inline += "".join(pieces)
        elif name == "rPh":
            phonetic = False

    def content() -> Any:
        kind = cell.get("t", "n")
        # A cell may have both inline text and a value, and its type says which counts.
        if inline and (kind == "inlineStr" or not saved):
            return _text(inline)
        if formula and (saved is None or (not saved and kind != "str") or (stale and saved == "0")):
            return UNCALCULATED
        if not saved or saved.isspace():
            return None
        if kind == "n":
            try:
                number = float(saved)
            except ValueError:
                return _text(saved)
            show = shows.get(cell.get("s", "0"))
            return number if show is None else show(number)
        if kind == "s":
            if not 0 <= (at := int(saved)) < len(strings):
                raise ValueError(f"the text of a cell in row {row + 1} is missing")
            return strings[at]
        if kind == "b":
            return saved.strip().lower() in ("1", "true")
        if kind == "e":
            return Broken(saved)
        return iso_date(saved) if kind == "d" else _text(saved)

    for _ in archive.parse(member, start, end, pieces.append, namespaces=False):
        if most is not None and worksheet.height > most:
            break
    return worksheet

"""One column at a time: its cells as text or numbers, with every faulty cell refused."""

import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from optim.core.arrays import Bools, Floats, Objects
from optim.core.schema import MAX_LISTED, Column, Sheet
from optim.errors import Diagnostics, counted
from optim.io.cells import STRINGS, UNCALCULATED, Broken, Date, Formatted, as_text, objects, texts
from optim.io.parsing.headers import is_money, says_nothing
from optim.io.parsing.numerals import Numbers, currency
from optim.io.parsing.units import parse_unit, running_share
from optim.io.settings import TableSettings

ERRORS = frozenset(
    ["#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "#SPILL!", "#CALC!"]
)
NO_VALUE = frozenset(["null", "none", "n/a", "na", "\\n"])
# The most letters of a cell that a message shows.
MAX_QUOTED = 60
# A spreadsheet keeps 15 digits, so a number from this size on may have lost some.
MOST_EXACT = 1e15
# A count may be this far from a whole number, as a formula may leave 3.0000000000000004.
WHOLE_TOLERANCE = 1e-9
# Up to here a float holds every whole number.
MAX_COUNT = 2.0**53
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d\d")
_RECALCULATE = (
    "is a formula with no saved value; open the file in a spreadsheet program, recalculate "
    "and save it"
)


@dataclass(frozen=True)
class Cells:
    """A column as it was found, and the means to refuse some of its cells."""

    name: str
    found: Objects
    sheet: Sheet
    settings: TableSettings
    diagnostics: Diagnostics

    def warn(self, message: str) -> None:
        place = f"{self.sheet.source}, column '{self.sheet.headers[self.name]}'"
        self.diagnostics.warn(f"{place}: {message}")

    @property
    def faulty(self) -> Bools:
        return self.sheet.faulty.get(self.name, np.zeros(len(self.found), dtype=bool))

    def refuse(self, where: Bools, message: str) -> None:
        """As `Sheet.refuse`, but `{value}` is the cell as the user wrote it."""
        if where.any():
            shown = np.empty(len(where), dtype=object)
            shown[where] = [_shorten(cell) for cell in self.found[where].tolist()]
            sheet = self.sheet
            values = {self.name: shown}
            view = Sheet(sheet.source, sheet.rows, values, {}, {}, sheet.headers, sheet.faulty)
            view.refuse(self.diagnostics, where, self.name, message)

    def having(self, test: Callable[[Any], Any], among: Bools | None = None) -> Bools:
        among = np.ones(len(self.found), dtype=bool) if among is None else among
        chosen = np.zeros(len(self.found), dtype=bool)
        chosen[among] = [bool(test(cell)) for cell in self.found[among].tolist()]
        return chosen

    def refuse_broken(self, among: Bools | None = None) -> None:
        broken = self.having(_is_broken, among)
        self.refuse(self.having(lambda cell: cell is UNCALCULATED, broken), _RECALCULATE)
        self.refuse(broken, "is the spreadsheet error {value}; mend the formula, or type a value")


def _is_broken(cell: Any) -> bool:
    return isinstance(cell, Broken) or (isinstance(cell, str) and cell in ERRORS)


def _is_bare_fraction(cell: Any) -> bool:
    return isinstance(cell, float) and cell % 1 > 0 and getattr(cell, "text", None) is None


def _shorten(cell: Any) -> str:
    text = as_text(cell) or str(cell)
    if isinstance(cell, Formatted) and cell.tag and cell.text is None:
        text = f"{cell * 100:.15g}%" if cell.tag == "%" else f"{text} {cell.tag}"
    return text if len(text) <= MAX_QUOTED else f"{text[: MAX_QUOTED - 3]}..."


def read_text(cells: Cells, column: Column) -> Objects:
    names = texts(cells.found)
    values = objects(names)
    # In a plan these are matched against the model's own names, whatever those look like.
    if cells.settings.table is not None and cells.settings.file:
        if not ERRORS.isdisjoint(names):
            cells.refuse_broken()
        if "E+" in "".join(names) and (rounded := list(filter(_ROUNDED.fullmatch, names))):
            who = counted(rounded, "name looks like a number", "names look like numbers")
            cells.warn(f"{who} that a spreadsheet program has rounded")
    if cells.found.dtype != STRINGS:
        odd = cells.having(lambda cell: type(cell) is not str and cell is not None)
        cells.refuse_broken(odd)
        retype = "format the column as text, and type it again"
        date = cells.having(lambda cell: isinstance(cell, Date), odd)
        cells.refuse(date, f"is the date {{value}}, which may once have been a name; {retype}")
        long = cells.having(lambda cell: isinstance(cell, float) and abs(cell) >= MOST_EXACT, odd)
        cells.refuse(long, f"{{value}} is a number too long to have kept its digits; {retype}")
        split = cells.having(_is_bare_fraction, odd)
        if split.any():
            who = counted(values[split].tolist(), "name is a number", "names are numbers")
            cells.warn(f"{who}, so 1.10 reads as 1.1; store names as text")
        nested = cells.having(lambda cell: isinstance(cell, Mapping | list | bytes | set), odd)
        cells.refuse(nested, "{value} is not text; give one name")
    if column.required:
        cells.refuse(values == "", "is blank; give a name")
    values[cells.faulty] = ""
    return values


def settle_numbers(cells: Cells, numbers: Numbers, mark: str | None, point: bool) -> Floats:
    """The column under the table's decimal mark. A cell that is no number is NaN, and refused."""
    values = numbers.under(mark)
    settings = cells.settings
    doubtful = numbers.ambiguous
    if mark is None and point:
        # With nothing to say otherwise, 1.234 in a comma-separated file has a decimal point.
        small = doubtful & (np.abs(numbers.point) < np.abs(numbers.comma))
        values[small] = numbers.point[small]
    elif mark is not None and settings.decimal is None:
        _note_thousands(cells, doubtful & (np.abs(values) >= 1000), values)
    bad = np.isnan(values) & ~numbers.blank
    if not bad.any():
        return values

    if (bad & doubtful).any():
        cells.refuse(bad & doubtful, f"'{{value}}' is {ambiguity(settings)}")
    other = ~np.isnan(numbers.point) | ~np.isnan(numbers.comma)
    ours = "comma" if mark == "," else "point"
    why = f'decimal is "{mark}"' if settings.decimal else f"other cells have a decimal {ours}"
    cells.refuse(bad & other, f"'{{value}}' does not fit, as {why}; write them all the same way")
    cells.refuse_broken(bad)
    date = cells.having(lambda cell: isinstance(cell, Date), bad)
    cells.refuse(date, "is the date or time {value}; format the cell as a number, and retype it")
    words = cells.having(lambda cell: isinstance(cell, str) and cell.lower() in NO_VALUE, bad)
    if words.any():
        rows = [f"row {row}" for row in cells.sheet.rows[words].tolist()]
        who = counted(rows, "cell", "cells")
        cells.warn(f"read '{cells.found[words][0]}' as blank in {who}")
    cells.refuse(bad & ~words, "'{value}' is not a number; give one")
    return values


def ambiguity(settings: TableSettings) -> str:
    """Why a cell such as 1,234 cannot be read, and what settles it."""
    edit = "write thousands with no separator and decimals with a fourth digit"
    remedy = settings.remedy(edit, 'decimal = "."', 'or "," for a decimal comma')
    return f"ambiguous, as its separator may mark thousands or decimals; {remedy}"


def _note_thousands(cells: Cells, where: Bools, values: Floats) -> None:
    if where.any():
        at = int(where.argmax())
        why = "going by the decimal mark of the other cells"
        cells.warn(f"read '{cells.found[at]}' as {values[at]:.15g}, {why}")


def check_tags(cells: Cells, tags: Objects | None, column: Column) -> None:
    """Refuse what stands beside a number, unless it suits the column. One currency at most."""
    if tags is None:
        return
    priced = column.money
    share = column.type == "number" and column.dimension != "time" and not priced
    # Whatever a format puts beside a price is its currency, as the number is whole without it.
    in_formats = {c.tag for c in cells.found.tolist() if isinstance(c, Formatted)} - {"%"}
    found = [tag for tag in dict.fromkeys(tags.tolist()) if not says_nothing(tag)]
    found = [tag for tag in found if not (column.dimension and parse_unit(tag, column.dimension))]
    found = [tag for tag in found if not (share and tag == "%")]
    found = [tag for tag in found if not (column.name == "usage" and running_share(tag))]
    money = [tag for tag in found if priced and (currency(tag) or tag in in_formats)]
    for tag in money[1:MAX_LISTED]:
        if (currency(tag) or tag) != (currency(money[0]) or money[0]):
            message = f"'{{value}}' is in {tag} and other rows are in {money[0]}; use one currency"
            cells.refuse(tags == tag, message)
    if unsuited := set(found) - set(money):
        where = np.array([tag in unsuited for tag in tags.tolist()], dtype=bool)
        cells.refuse(where, "'{value}' is not a plain number; give the number alone")


def apply_notes(
    cells: Cells, values: Floats, tags: Objects | None, column: Column, notes: list[str]
) -> None:
    """Scale a column that is headed "%", and warn of any other note that is not acted on."""
    if column.name == "usage":
        notes = _as_shares(cells, values, tags, notes)
    for note in dict.fromkeys(note.strip("()[] ") for note in notes):
        if note == "%" and column.dimension != "time" and column.type == "number":
            values[slice(None) if tags is None else tags != "%"] /= 100
            cells.warn("read as percentages, so 50 is 0.5")
        elif not (column.dimension or says_nothing(note) or is_money(note)):
            cells.warn(f"the numbers are not converted from '{note}'")


def _as_shares(cells: Cells, values: Floats, tags: Objects | None, notes: list[str]) -> list[str]:
    """Turn a usage such as hours per year into a share of time, and give the other notes."""
    unit = next(filter(running_share, [cells.settings.units.get("usage", ""), *notes]), "")
    units = np.full(len(values), unit) if tags is None else np.where(tags == "", unit, tags)
    for each in filter(running_share, dict.fromkeys(units.tolist())):
        values[units == each] *= running_share(each) or 1
        cells.sheet.units["usage"] = "hour"
        cells.warn("read as the time that one system runs, and turned into a share of all time")
    return [] if unit else notes


def check_range(cells: Cells, values: Floats, column: Column, blank: Bools) -> Floats:
    """The numbers that the column allows, with NaN in place of the others."""
    cells.refuse(np.isinf(values), "{value} is not finite; give a finite number")
    least = "more than 0" if column.positive else "0 or more"
    cells.refuse((values < 0) & (column.type != "signed"), f"{{value}} is negative; give {least}")
    if column.positive:
        cells.refuse(values == 0, "is 0; give more than 0")
    values = np.where(cells.faulty, np.nan, values) + 0.0
    if column.type == "count":
        whole = np.round(values)
        fractional = np.abs(values - whole) > WHOLE_TOLERANCE
        cells.refuse(fractional, "{value} is not a whole number; round it")
        values = whole
    most = MAX_COUNT if column.most is None and column.type == "count" else column.most
    if most is not None:
        if most == 1:
            percent = "{value} is above 1; give a share from 0 to 1, such as 0.95 for 95%"
            cells.refuse(values > 1, percent)
        cells.refuse(values > most, f"{{value}} is above the limit of {most:,.15g}; check it")
    if column.required:
        cells.refuse(blank, "is blank; give a number")
    return np.where(cells.faulty, np.nan, values)


def split_nested(found: Objects) -> tuple[Objects, Objects]:
    """The inline tables of a column, and its other cells, each with None in the others' places."""
    tables = np.empty(len(found), dtype=object)
    rest = found.copy()
    for at, cell in enumerate(found.tolist()):
        if isinstance(cell, str) and cell.startswith("{"):
            try:
                cell = tomllib.loads(f"cell = {cell}")["cell"]
            except (tomllib.TOMLDecodeError, RecursionError):
                continue
        if isinstance(cell, Mapping):
            tables[at] = cell
            rest[at] = "" if found.dtype == STRINGS else None
    return tables, rest

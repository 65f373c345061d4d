"""Numbers as people write them: 1,234.5 and 1.234,5 and $12 and 95%.

Every cell is read both ways, with a decimal point and with a decimal comma. The table as a whole
then shows which was meant, or else the cells on which the two readings differ are ambiguous.
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from optim.core.arrays import Bools, Floats, Objects
from optim.io.cells import STRINGS, Date, Formatted, blanks, objects

_CODES = (
    "USD EUR GBP JPY CNY RMB CHF CAD AUD NZD SEK NOK DKK PLN CZK HUF INR KRW SGD HKD TWD ZAR BRL "
    "MXN TRY RUB AED SAR ILS THB MYR IDR"
)
CURRENCY = re.compile(
    rf"(?:US|CA?|AU?|NZ|HK|NT|S|R)?\$|[€£¥₹₩₽₺₪฿元円]|{'|'.join(_CODES.split())}"
    r"|kr\.?|zł|kč|fr\.?|rs\.?|euros?|dollars?|pounds|yuan",
    re.IGNORECASE,
)
# An integer above this may not fit a float, and is read as infinite.
LARGEST = 1e308
_SAME_CURRENCY = {"EUR": "€", "GBP": "£", "USD": "$", "US$": "$", "元": "¥", "CNY": "¥", "RMB": "¥"}
_AMOUNTS = ("%", "kg", "g", "t", "lb", "lbs", "oz", "l", "m³", "ft³", "ea", "pcs")
_WRITTEN = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{CURRENCY.pattern})? ?(?P<inner>-?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)(?P<power>e[-+]?[0-9]+)?"
    r"(?P<trailing>-?) ?(?P<after>[^0-9]{0,40})",
    re.IGNORECASE,
)
# Thousands are grouped in threes, or as in India in twos before the last three.
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(?:\1\d{{3}})*"
        rf"|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}})(?:{mark}\d*)?"
    )
    for mark, other in ((r"\.", ","), (",", r"\."))
}
# A quick first test, which spares most text the full pattern.
_MAY_BE_NUMBER = re.compile(r"\W*(?:\d|[^\W\d](?:\$|[^\W\d]{1,2}\W*\d))")
_NOTHING = (math.nan, math.nan, "")


@dataclass(frozen=True)
class Numbers:
    """A column read with each decimal mark; NaN where a cell is blank or is no such number.

    `tags` has what stood beside each number (a currency, "%", a unit), or is None if nothing did.
    A number tagged "%" has been divided by 100.
    """

    point: Floats
    comma: Floats
    blank: Bools
    tags: Objects | None = None

    @property
    def ambiguous(self) -> Bools:
        return (self.point != self.comma) & ~np.isnan(self.point) & ~np.isnan(self.comma)

    def under(self, mark: str | None) -> Floats:
        """The numbers with this decimal mark; with None, those that do not depend on it."""
        if mark is None:
            return np.where(self.point == self.comma, self.point, np.nan)
        return (self.point if mark == "." else self.comma).copy()


def read_numbers(column: Objects, cells: list[Any] | None = None) -> Numbers:
    """`cells` is the column as a list, if the caller has made one already."""
    blank = blanks(column)
    if column.dtype.kind in "iuf":
        values = column.astype(float)
        return Numbers(values, values, blank)
    cells = column.tolist() if cells is None else cells
    if column.dtype == STRINGS:
        if plain := _read_plain(column, cells, blank):
            return plain
        known = {cell: parse_number(cell) for cell in filter(_MAY_BE_NUMBER.match, set(cells))}
        if not known:
            nothing = np.full(len(cells), np.nan)
            return Numbers(nothing, nothing, blank)
        read = [known.get(cell, _NOTHING) for cell in cells]
    elif set(map(type, cells)) == {float}:  # as in most of a spreadsheet's columns
        values = np.array(cells)
        return Numbers(values, values.copy(), blank)
    else:
        read = [(cell, cell, "") if type(cell) is float else _read_object(cell) for cell in cells]
    point, comma = (np.array([each[at] for each in read], dtype=float) for at in (0, 1))
    tags = [each[2] for each in read]
    return Numbers(point, comma, blank, objects(tags) if any(tags) else None)


def shown_mark(columns: Iterable[Numbers]) -> str | None:
    """The decimal mark of most of the cells that can be read only one way, if there are any."""
    points = commas = 0
    for numbers in columns:
        no_point = np.isnan(numbers.point)
        no_comma = np.isnan(numbers.comma)
        points += int((no_comma & ~no_point).sum())
        commas += int((no_point & ~no_comma).sum())
    if points == commas == 0:
        return None
    return "." if points >= commas else ","


def currency(tag: str) -> str | None:
    """One spelling for each currency, or None if the tag is not one."""
    return _SAME_CURRENCY.get(tag.upper(), tag.upper()) if CURRENCY.fullmatch(tag) else None


def is_amount(tag: str) -> bool:
    """Whether a number with this beside it is a sum of money, a share, a size or a count."""
    return tag.lower() in _AMOUNTS or currency(tag) is not None


def parse_number(text: str) -> tuple[float, float, str]:
    """The value with a decimal point, the value with a decimal comma, and the tag."""
    if not text.isascii():
        # NFKC would make 10³ into 103.
        if any(unicodedata.category(letter) == "No" for letter in text):
            return _NOTHING
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    bracketed = text.startswith("(") and text.endswith(")")
    found = _WRITTEN.fullmatch(text[1:-1].strip() if bracketed else text)
    if not found or (found["before"] and found["after"]):
        return _NOTHING
    minus = (found["sign"] == "-") + bool(found["inner"]) + bool(found["trailing"]) + bracketed
    if minus > 1:
        return _NOTHING
    tag = found["before"] or found["after"]
    digits = found["digits"]
    values = []
    for pattern, mark in zip(_DIGITS.values(), ".,", strict=True):
        if pattern.fullmatch(digits):
            bare = re.sub(rf"[^0-9{mark}]", "", digits).replace(",", ".") + (found["power"] or "")
            if tag != "%":
                value = float(bare)
            elif found["power"]:
                value = float(bare) / 100
            else:  # an exponent rounds once, where a division would round twice
                value = float(f"{bare}e-2")
            values.append(-value if minus else value)
        else:
            values.append(math.nan)
    return values[0], values[1], tag


def _read_plain(column: Objects, cells: list[str], blank: Bools) -> Numbers | None:
    """The quick way, for a column of nothing but digits, signs and one kind of mark."""
    joined = "".join(cells)
    if joined.encode().translate(None, b"0123456789.,eE+-") or ("," in joined and "." in joined):
        return None
    mark = "," if "," in joined else "."
    if mark == "," or blank.any():
        cells = [cell.replace(",", ".") or "nan" for cell in cells]
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None
    other = values
    if mark in joined:
        at = np.strings.find(column, mark)
        size = np.abs(values)
        grouped = (np.strings.str_len(column) - at == 4) & (at > 0) & (size < 1000)
        # The first group has no leading zero, so its size tells its length.
        signed = np.strings.startswith(column, "+") | (values < 0)
        grouped &= size >= 10.0 ** np.clip(at - signed - 1, 0, 3)
        if "e" in joined or "E" in joined:
            for letter in "eE":
                grouped[grouped] = np.strings.find(column[grouped], letter) < 0
        other = np.where(at < 0, values, np.nan)
        other[grouped] = np.round(values[grouped] * 1000)
    point, comma = (values, other) if mark == "." else (other, values)
    return Numbers(point, comma, blank)


def _read_object(cell: Any) -> tuple[float, float, str]:
    if isinstance(cell, Formatted):
        return cell, cell, cell.tag
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        value = math.inf if abs(cell) > LARGEST else float(cell)
        return value, value, ""
    if isinstance(cell, str) and not isinstance(cell, Date) and _MAY_BE_NUMBER.match(cell):
        return parse_number(cell)
    return _NOTHING


def is_number(text: str) -> bool:
    point, comma, _ = parse_number(text)
    return point == point or comma == comma

"""Dates as people write them. A column has one order of day, month and year, or is refused."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

import numpy as np

from optim.arrays import Floats
from optim.io.cells import blanks, texts
from optim.io.parsing.columns import Cells

ORDERS = ("dmy", "mdy", "ymd")
# In English, German, French and Spanish.
_MONTHS = (
    "jan ene jän", "feb fév fev", "mar mär mrz", "apr avr abr", "may mai", "jun juin",
    "jul juil", "aug aoû aou ago", "sep", "oct okt", "nov", "dec dez déc dic",
)  # fmt: skip
_MONTH_OF = {word: n for n, words in enumerate(_MONTHS, start=1) for word in words.split()}
_TIME = re.compile(r"[T ,]+\d\d?:\d\d.*")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+|(?<=\d)(?:st|nd|rd|th)\b")
# Outside these, a date is a placeholder or a slip.
FIRST, LAST = date(1950, 1, 1).toordinal(), date(2099, 12, 31).toordinal()
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal()


def month_of(word: str) -> int | None:
    return _MONTH_OF.get(word[:4]) or _MONTH_OF.get(word[:3])


def _readings(text: str) -> tuple[float, ...]:
    """The day's ordinal under each of `ORDERS`, or NaN. A month alone is its first day."""
    text = _WEEKDAY.sub("", text.casefold())
    if re.fullmatch(r"\d{5}(?:[.,]\d+)?", text):
        return (float(_SPREADSHEET_EPOCH + int(text[:5])),) * 3
    if compact := re.fullmatch(r"(\d{4})(\d\d)(?:(\d\d)(?:\d{6})?)?(?:\.0)?", text):
        text = "-".join(filter(None, compact.groups()))
    pieces = [piece for piece in re.findall(r"[0-9]+|[^\W\d_年月日]+", text) if piece != "de"]
    if not 2 <= len(pieces) <= 3 or any(p.isdigit() and len(p) not in (1, 2, 4) for p in pieces):
        return (np.nan,) * 3
    orders = ORDERS if len(pieces) == 3 else ("my", "my", "ym")
    days = [_day(dict(zip(order, pieces, strict=True))) for order in orders]
    # A year of four digits at the front, or a month's name, leaves no choice.
    if len(pieces[0]) == 4 and pieces[0].isdigit():
        return (days[2],) * 3
    if not all(piece.isdigit() for piece in pieces) and len(pieces[-1]) == 4:
        return (next((day for day in days if day == day), np.nan),) * 3
    return tuple(days)


def _day(pieces: dict[str, str]) -> float:
    with suppress(ValueError):
        year, month = int(pieces["y"]), pieces["m"]
        if len(pieces["y"]) == 2:
            year += 1900 if year >= 70 else 2000
        number = int(month) if month.isdigit() else month_of(month) or 0
        return float(date(year, number, int(pieces.get("d", 1))).toordinal())
    return np.nan


def read_all(written: Iterable[str], order: str | None) -> tuple[Floats, Floats]:
    """The days under the order that reads the most, and under any that reads as many.

    A year of two digits is taken to come last, unless that cannot be.
    """
    dates = [_TIME.sub("", text) for text in written]
    distinct = {text: at for at, text in enumerate(dict.fromkeys(dates))}
    index = np.fromiter(map(distinct.__getitem__, dates), np.int64, len(dates))
    days = np.array([_readings(text) for text in distinct]).reshape(-1, 3)[index].T
    read = (~np.isnan(days)).sum(axis=1)
    if order is not None or read[2] > read[:2].max():
        return (days[ORDERS.index(order or "ymd")],) * 2
    return days[int(read[1] > read[0])], days[int(read[1] >= read[0])]


def read_dates(cells: Cells) -> Floats:
    """A column's days as ordinals, with NaN for each cell that is refused."""
    days, other = read_all(texts(cells.found), cells.settings.date_order)
    if (doubtful := np.abs(days - other) > 0).any():
        aside = 'if the day comes first, and else "mdy"'
        remedy = cells.settings.remedy("write dates as 2025-01-31", 'date_order = "dmy"', aside)
        message = f"'{{value}}' is ambiguous, as no date shows which is the day; {remedy}"
        cells.refuse(np.arange(len(days)) == doubtful.argmax(), message)
        return np.full(len(days), np.nan)
    cells.refuse_broken(np.isnan(days))
    cells.refuse(blanks(cells.found), "is blank; give the date")
    message = "'{value}' is not a date written as the others are; write it as 2025-01-31"
    cells.refuse(np.isnan(days), message)
    cells.refuse(
        (days < FIRST) | (days > LAST), "'{value}' is not between 1950 and 2099; correct it"
    )
    return np.where(cells.faulty, np.nan, days)

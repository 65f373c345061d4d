"""Dates as people write them. A column has one order of day, month and year, or is refused."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

import numpy as np

from optim.core.arrays import Floats
from optim.io.cells import blanks, texts
from optim.io.parsing.columns import Cells

ORDERS = ("dmy", "mdy", "ymd")
# In English, German, French and Spanish.
_MONTHS = (
    "jan ene jän", "feb fév fev", "mar mär mrz", "apr avr abr", "may mai", "jun juin",
    "jul juil", "aug aoû aou ago", "sep", "oct okt", "nov", "dec dez déc dic",
)  # fmt: skip
_MONTH_OF = {word: n for n, words in enumerate(_MONTHS, start=1) for word in words.split()}
MONTH_WORDS = tuple(_MONTH_OF)
_TIME = re.compile(
    r"(?:^|[T ,]+)(?:at )?\d\d?:\d\d(?::\d\d(?:[.,:]\d+)?)?(?: ?[ap]\.?m\b\.?)?(?P<rest>.*)",
    re.IGNORECASE | re.DOTALL,
)
# After a time of day. A zone such as +0100 has four digits too.
_LATE_YEAR = re.compile(r"(?<![-+:.\d])\d{4}\b")
_PIECE = re.compile(r"[0-9]+|[^\W\d_年月日]+")
_WEEK = re.compile(r"(\d{4})[-/. ]?([ck]?wk?)?[-/. ]?(\d\d?)(?:\.0)?", re.IGNORECASE)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+|(?<=\d)(?:st|nd|rd|th)\b")
# Outside these, a date is a placeholder or a slip.
FIRST = date(1950, 1, 1).toordinal()
LAST = date(2099, 12, 31).toordinal()
_EPOCHS = {False: date(1899, 12, 30).toordinal(), True: date(1904, 1, 1).toordinal()}
# Read with a short year, a log that spans more years than this has had its days taken for years.
_MOST_YEARS = 12


def month_of(word: str) -> int | None:
    return _MONTH_OF.get(word[:4]) or _MONTH_OF.get(word[:3])


def full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) != 2 else year + (1900 if year >= 70 else 2000)


def monday_of(year: int, week: int) -> int:
    """As ISO 8601 counts weeks, from that of 4 January."""
    fourth = date(year, 1, 4)
    return fourth.toordinal() - fourth.weekday() + 7 * (week - 1)


def _pieces(text: str) -> list[str]:
    return [piece for piece in _PIECE.findall(_WEEKDAY.sub("", text.casefold())) if piece != "de"]


def without_time(text: str) -> str:
    """The date alone. Some systems write its year after the time of day, or all of it."""
    if ":" not in text or not (found := _TIME.search(text)):
        return text
    before, after = text[: found.start()], found["rest"]
    if not before:
        return after.strip(" ,")
    if len(_pieces(before)) != 2 or _LATE_YEAR.search(before):
        return before
    year = _LATE_YEAR.search(after)
    return f"{before} {year[0]}" if year else ""


def _readings(text: str, from_1904: bool) -> tuple[float, ...]:
    """The day's ordinal under each of `ORDERS`, or NaN. A month alone is its first day."""
    text = _WEEKDAY.sub("", text.casefold())
    if re.fullmatch(r"\d{5}(?:[.,]\d+)?", text):
        return (float(_EPOCHS[from_1904] + int(text[:5])),) * 3
    if compact := re.fullmatch(r"(\d{4})(\d\d)(?:(\d\d)(?:\d{6})?)?(?:\.0)?", text):
        text = "-".join(filter(None, compact.groups()))
    pieces = _pieces(text)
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
        year = full_year(pieces["y"])
        month = pieces["m"]
        number = int(month) if month.isdigit() else month_of(month) or 0
        return float(date(year, number, int(pieces.get("d", 1))).toordinal())
    return np.nan


def _under_each_order(written: Iterable[str], from_1904: bool) -> Floats:
    """`[order, cell]`."""
    dates = list(map(without_time, written))
    distinct = {text: at for at, text in enumerate(dict.fromkeys(dates))}
    index = np.fromiter(map(distinct.__getitem__, dates), np.int64, len(dates))
    return np.array([_readings(text, from_1904) for text in distinct]).reshape(-1, 3)[index].T


def read_all(
    written: Iterable[str], order: str | None, from_1904: bool = False
) -> tuple[Floats, Floats]:
    """The days under the order that reads the most, and under any that reads as many.

    A year of two digits is taken to come last, unless that cannot be. If the dates then span far
    more years than with the year first, that is the other reading.
    """
    days = _under_each_order(written, from_1904)
    read = (~np.isnan(days)).sum(axis=1)
    if order is not None or read[2] > read[:2].max():
        return (days[ORDERS.index(order or "ymd")],) * 2
    likeliest = days[int(read[1] > read[0])]
    if read[2] == read.max() > 2 and _span(likeliest) > max(3 * _span(days[2]), 3 * 365):
        return likeliest, days[2]
    return likeliest, days[int(read[1] >= read[0])]


def _span(days: Floats) -> float:
    return float(np.nanmax(days) - np.nanmin(days))


def _as_weeks(written: list[str], header: str) -> Floats | None:
    """Each Monday, if the cells are weeks such as 2025-W05. Bare, 202505 might be a month."""
    if not _WEEK.fullmatch(next(filter(None, written), "")):
        return None
    found = {text: match for text in set(written) if (match := _WEEK.fullmatch(text))}
    weeks = {text: (int(m[1]), int(m[3])) for text, m in found.items() if int(m[3]) <= 53}
    weeks = {text: each for text, each in weeks.items() if each[0] > 0}
    marked = any(match[2] for match in found.values()) or re.search("(?i)week|wk|kw", header)
    past_months = len({week for _, week in weeks.values() if week > 13}) > 2
    if not (marked or past_months):
        return None
    mondays = {text: monday_of(*each) for text, each in weeks.items()}
    return np.array([mondays.get(text, np.nan) for text in written], dtype=float)


def _lacks_years(written: list[str], days: Floats) -> bool:
    """Whether dates such as "Jan 05" are days with no year, and not months with a short one."""
    pieces = _pieces(without_time(next(filter(None, written), "")))
    if len(pieces) != 2 or any(len(each) == 4 and each.isdigit() for each in pieces):
        return False
    numbers = [int(each) for text in set(written) for each in _pieces(text) if each.isdigit()]
    months = len(np.unique(days[~np.isnan(days)]))
    if not months or max(numbers, default=0) > 31:
        return False
    years = _span(days) / 365
    return years > _MOST_YEARS or (years > 3 and months < 4 * years)


def read_dates(cells: Cells) -> Floats:
    """A column's days as ordinals, with NaN for each cell that is refused."""
    written = texts(cells.found)
    settings = cells.settings
    days = other = _as_weeks(written, cells.sheet.headers[cells.name])
    if days is None or other is None:
        days, other = read_all(written, settings.date_order, settings.from_1904)
    if _lacks_years(written, days):
        message = "'{value}' seems to be a day with no year; write the dates as 2025-01-31"
        cells.refuse(np.arange(len(days)) == np.argmax(~np.isnan(days)), message)
        return np.full(len(days), np.nan)
    if (doubtful := np.abs(days - other) > 0).any():
        aside = 'if the day comes first, and else "mdy" or "ymd"'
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

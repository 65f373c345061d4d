"""Periods of the calendar: the one that a day falls in, and those that a run of headers names."""

import re
from datetime import date

import numpy as np

from optim.arrays import Floats, Ints
from optim.io.parsing.dates import FIRST, LAST, month_of, read_all
from optim.io.parsing.units import Unit

_MONTH = "(?:jan|feb|m[aä]r|mrz|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*"
_WEEK = r"(?:w|wk|cw|kw|week)\W*\d+"
YEAR = r"(?:19|20)\d\d"
_PERIODS = {
    "month": rf"{_MONTH}\W*(?:\d\d|{YEAR})?|{YEAR}\W*{_MONTH}|{YEAR}[-/. m年]\d\d?月?"
    rf"|\d\d?\W*{_MONTH}(?:\W*\d+)?|\d\d?[-/.]{YEAR}|\d\d?月|month\W*\d+|{YEAR}[01]\d",
    "week": rf"(?:{YEAR}\W*)?{_WEEK}(?:\W+\d+)?",
    "quarter": r"(?:(?:fy ?)?\d+\W*)?q[1-4](?:\W*\d+)?",
    "year": rf"(?:fy\W*)?{YEAR}年?|fy\W*\d\d",
}
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_GAPS = {"day": (1, 1), "week": (7, 7), "month": (28, 31), "quarter": (89, 92), "year": (365, 366)}
_EPOCH = date(1970, 1, 1).toordinal()


def period_of(days: Ints, period: str) -> Ints:
    """The number of the period that each day falls in. Weeks start on Monday."""
    if period in _MONTHS_IN:
        months = (days - _EPOCH).astype("datetime64[D]").astype("datetime64[M]")
        return months.astype(np.int64) // _MONTHS_IN[period]
    return (days - 1) // _GAPS[period][0]


def first_day(numbers: Ints, period: str) -> Ints:
    if period in _MONTHS_IN:
        months = (numbers * _MONTHS_IN[period]).astype("datetime64[M]")
        return months.astype("datetime64[D]").astype(np.int64) + _EPOCH
    return numbers * _GAPS[period][0] + 1


def _name(header: str) -> str:
    return header.casefold().replace("_", " ")


def is_part_of_a_year(header: str) -> bool:
    return bool(re.fullmatch(rf"{_MONTH}\.?|q[1-4]|{_WEEK}|\d\d?月", _name(header)))


def is_period(header: str) -> bool:
    named = any(re.fullmatch(pattern, _name(header)) for pattern in _PERIODS.values())
    return named or (FIRST <= read_all([header], None)[0][0] <= LAST)


def calendar(headers: list[str], order: str | None) -> tuple[Unit | None, Ints | None]:
    """The length of a period and each header's number among them, as far as the headers show.

    They may be JAN96, 2024-W05 or dates, may run backwards, and may leave periods out.
    """
    names = [_name(header) for header in headers]
    for period, pattern in _PERIODS.items():
        # Jan 01, Jan 02 are days, and 2024-13 is a week.
        fits = all(re.fullmatch(pattern, each) for each in names)
        if fits and (period != "month" or _are_months(names)):
            return Unit(period), _in_order([_number(name, period) for name in names])
    if not all(len(re.findall(r"\d+|[^\W\d]+", name)) > 2 or name.isdigit() for name in names):
        return None, None
    # Of day first and month first, often only one gives regular periods.
    found = [each for each in map(_regular, read_all(headers, order)) if each[0]]
    return found[0] if found and found[0][0] == found[-1][0] else (None, None)


def _regular(days: Floats) -> tuple[Unit | None, Ints | None]:
    gaps = np.abs(np.diff(days))
    for period, (low, high) in _GAPS.items():
        steps = np.rint(gaps / ((low + high) / 2))
        regular = ((gaps >= steps * low) & (gaps <= steps * high)).all()
        if regular and steps.min() == 1 and np.median(steps) <= 2 and steps.mean() <= 4:
            return Unit(period), _in_order(
                np.cumsum([0, *(steps * np.sign(np.diff(days)))]).tolist()
            )
    return None, None


def _are_months(names: list[str]) -> bool:
    months = [found[0][:3] for name in names if (found := re.search(_MONTH, name))]
    if months:
        return all(one != other for one, other in zip(months, months[1:], strict=False))
    numbered = [re.sub(YEAR, "", name, count=1) for name in names if "month" not in name]
    return all(1 <= int(re.sub(r"\D", "", name)) <= 12 for name in numbered)


def _number(name: str, period: str) -> float:
    """Periods that follow one another have numbers that do. NaN if the header lacks its year."""
    within = re.search({"month": _MONTH, "week": _WEEK, "quarter": r"q\d"}.get(period, "$"), name)
    rest = name.replace(within[0], " ") if within and within[0] else name
    year = re.search(YEAR, rest) or re.search(r"\d\d(?!.*\d)", rest)
    if year is None or (within is None and len(year[0]) == 2):
        return np.nan
    number = int(year[0]) + (0 if len(year[0]) == 4 else 1900 if int(year[0]) >= 70 else 2000)
    text = within[0] if within else rest.replace(year[0], "", 1)
    place = (period == "month" and month_of(text)) or int(re.sub(r"\D", "", text) or 0)
    if period == "week":  # as ISO 8601 counts them, from the week of 4 January
        return (date(number, 1, 4).toordinal() - 1) // 7 + place
    return number * (12 // _MONTHS_IN[period]) + place


def _in_order(numbers: list[float]) -> Ints | None:
    """From 0, if they only rise or only fall and most periods are there."""
    steps = np.diff(numbers)
    if not ((steps > 0).all() or (steps < 0).all()) or abs(steps.sum()) > 4 * len(numbers):
        return None
    return (np.array(numbers) - min(numbers)).astype(np.int64)

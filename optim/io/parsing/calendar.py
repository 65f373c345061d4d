"""Periods of the calendar: the one that a day falls in, and those that a run of headers names."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.io.parsing.dates import FIRST, LAST, MONTH_WORDS, full_year, month_of, read_all
from optim.io.parsing.units import Unit, parse_unit
from optim.io.settings import TableSettings

_MONTH = rf"(?:{'|'.join(MONTH_WORDS)})[^\W\d_]*"
_WEEK = r"(?:w|wk|cw|kw|week)\W*\d+"
YEAR = r"(?:19|20)\d\d"
# Such as 2024-05 or 202405, which may be a month or a week.
_NUMBERED = rf"({YEAR})(?:[-/. ]([0-5]?\d)|([0-5]\d))"
_FISCAL = rf"(?:fy\W*)?({YEAR}|\d\d) ?[-/–] ?({YEAR}|\d\d)"
_PERIODS = {
    "month": rf"{_MONTH}\W*(?:\d\d|{YEAR})?|(?:{YEAR}|fy\W*(?:\d\d|{YEAR}))\W*{_MONTH}"
    rf"|{_MONTH}\W*fy\W*\d+|{YEAR}[-/. m年]\d\d?月?"
    rf"|\d\d?\W*{_MONTH}(?:\W*\d+)?|\d\d?[-/.]{YEAR}|\d\d?月|month\W*\d+|{YEAR}[01]\d",
    "week": rf"(?:{YEAR}\W*)?{_WEEK}(?:\W+\d+)?",
    "quarter": r"(?:(?:fy ?)?\d+\W*)?q[1-4](?:\W*(?:fy\W*)?\d+)?",
    "year": rf"(?:fy\W*)?{YEAR}年?|fy\W*\d\d",
}
_IN_A_YEAR = {"month": 12, "quarter": 4, "week": 52}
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
    name = _name(header)
    named = any(re.fullmatch(pattern, name) for pattern in (*_PERIODS.values(), _NUMBERED))
    return (
        named or _fiscal_year(name) is not None or (FIRST <= read_all([header], None)[0][0] <= LAST)
    )


def length_named(header: str) -> str | None:
    """The length of period that a header by itself seems to name."""
    return next((each for each, p in _PERIODS.items() if re.fullmatch(p, _name(header))), None)


class Calendar(NamedTuple):
    """The length of a period and each header's number among them, as far as the headers show.

    Periods that follow one another have numbers that do.
    """

    unit: Unit | None = None
    numbers: Ints | None = None


def calendar(headers: list[str], settings: TableSettings) -> Calendar:
    """They may be JAN96, 2024-W05 or dates, may come in any order, and may leave periods out."""
    names = [_name(header) for header in headers]
    years = [year for year in map(_fiscal_year, names) if year is not None]
    if len(years) == len(names):
        return Calendar(Unit("year"), np.array(years))
    numbered = [found for name in names if (found := re.fullmatch(_NUMBERED, name))]
    if len(numbered) == len(names):
        pairs = np.array([(int(each[1]), int(each[2] or each[3])) for each in numbered])
        return _numbered(pairs, parse_unit(settings.units.get("history", "")))
    for period, pattern in _PERIODS.items():
        # Jan 01, Jan 02 are days.
        fits = all(re.fullmatch(pattern, each) for each in names)
        if fits and (period != "month" or _are_months(names)):
            pairs = np.array([_year_and_place(name, period) for name in names])
            return Calendar(Unit(period), _numbers(pairs, period))
    if not all(len(re.findall(r"\d+|[^\W\d]+", name)) > 2 or name.isdigit() for name in names):
        return Calendar()
    # Of day first and month first, often only one gives regular periods.
    readings = read_all(headers, settings.date_order, settings.from_1904)
    if np.isnan(readings).any():
        return Calendar()
    regular = [each for each in map(_regular, readings) if each.unit]
    if regular and regular[0].unit == regular[-1].unit:
        return regular[0]
    ranks, others = (np.unique(days, return_inverse=True)[1] for days in readings)
    return Calendar(None, ranks if np.array_equal(ranks, others) else None)


def _fiscal_year(name: str) -> int | None:
    """The first year of 2008/09."""
    if not (found := re.fullmatch(_FISCAL, name)):
        return None
    first, second = map(full_year, found.groups())
    return first if second == first + 1 else None


def _numbered(pairs: Ints, stated: Unit | None) -> Calendar:
    """Years with numbers: months up to 12, and weeks past the 13 that some accounts have."""
    most = int(pairs[:, 1].max())
    if most > 13 or stated == Unit("week"):
        return Calendar(Unit("week"), _numbers(pairs, "week"))
    if most == 13:
        return Calendar(None, pairs[:, 0] * 13 + pairs[:, 1])
    return Calendar(Unit("month"), _numbers(pairs, "month"))


def _regular(days: Floats) -> Calendar:
    distinct, which = np.unique(days, return_inverse=True)
    gaps = np.diff(distinct)
    for period, (low, high) in _GAPS.items() if len(gaps) else ():
        steps = np.rint(gaps / ((low + high) / 2))
        regular = ((gaps >= steps * low) & (gaps <= steps * high)).all()
        if regular and steps.min() == 1 and np.median(steps) <= 2 and steps.mean() <= 4:
            return Calendar(Unit(period), np.cumsum([0, *steps]).astype(np.int64)[which])
    return Calendar()


def _are_months(names: list[str]) -> bool:
    months = [month_of(found[0]) for name in names if (found := re.search(_MONTH, name))]
    if months:
        # Sorted as text, one month of several years stands together. So do the days of a month.
        years = len({re.sub(r"\D", "", name) for name in names})
        by_text = len(set(months)) >= 2 * years or all(re.search(YEAR, name) for name in names)
        days = any(len(re.findall(r"\d+", name)) > 1 for name in names)
        return (by_text and not days) or all(np.diff(np.array(months)))
    numbered = [re.sub(YEAR, "", name, count=1) for name in names if "month" not in name]
    return all(1 <= int(re.sub(r"\D", "", name)) <= 12 for name in numbered)


def _year_and_place(name: str, period: str) -> tuple[int, int]:
    """A header's year, or 0 if it has none, and its period's number within that."""
    within = re.search({"month": _MONTH, "week": _WEEK, "quarter": r"q\d"}.get(period, "$"), name)
    rest = name.replace(within[0], " ") if within and within[0] else name
    year = re.search(YEAR, rest) or re.search(r"\d\d(?!.*\d)", rest)
    if within is None and year and len(year[0]) == 2:  # as in "month 12"
        year = None
    text = within[0] if within else rest.replace(year[0], "", 1) if year else rest
    place = (period == "month" and month_of(text)) or int(re.sub(r"\D", "", text) or 0)
    return (full_year(year[0]) if year and "month" not in name else 0), place


def _numbers(pairs: Ints, period: str) -> Ints | None:
    year, place = pairs.T
    if period == "year":
        return year
    if not year.all():
        return _by_steps(place, max(_IN_A_YEAR[period], int(place.max())))
    if period == "week":
        return _weeks(year, place)
    # A fiscal year begins with whichever month leaves the fewest breaks in the run.
    count = _IN_A_YEAR[period]
    counted = [year * count + (place - first) % count for first in range(1, count + 1)]
    breaks = [np.count_nonzero(np.abs(np.diff(numbers)) != 1) for numbers in counted]
    in_turn = np.abs(np.sign(np.diff(counted[0])).sum()) == len(year) - 1
    plain = min(breaks) < len(np.unique(year))
    return counted[int(np.argmin(breaks)) if plain and not in_turn else 0]


def _weeks(year: Ints, week: Ints) -> Ints:
    """A year has the weeks that ISO 8601 gives it, and any week 0 or 53 that the headers do."""
    years = range(int(year.min()), int(year.max()) + 1)
    first = np.array([week[year == each].min(initial=1) for each in years])
    last = [week[year == each].max(initial=date(each, 12, 28).isocalendar()[1]) for each in years]
    starts = np.cumsum([0, *(last - first + 1)])[:-1] - first
    return starts[year - years[0]] + week


def _by_steps(place: Ints, count: int) -> Ints | None:
    """Periods with no year, if they plainly run forwards or backwards through the years."""
    for way in (1, -1):
        steps = way * np.diff(place) % count
        if ((steps > 0) & (steps < count / 2)).all():
            return way * np.cumsum([0, *steps])
    return None

"""The dates of a log's rows, and the periods that it covers."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.schema import Sheet
from optim.errors import Diagnostics, Fault, InputError, counted
from optim.io.limits import MAX_CELLS
from optim.io.parsing.calendar import first_day, period_of
from optim.io.parsing.dates import FIRST, LAST, full_year, monday_of, month_of, read_all
from optim.io.parsing.units import Unit
from optim.io.settings import TableSettings

# Left to choose, we take no shorter period than gives this many, or this many for all the parts.
MOST_PERIODS = 800
MOST_CELLS = 20_000_000
LEAST_PERIODS = 12
# At either end of a log of `_ENOUGH_ROWS`, up to `_FEW_ROWS` or this share of them may be strays.
_ENOUGH_ROWS = 20
_FEW_ROWS = 3
_FEW_SHARE = 0.02
# They are, beyond a silence of so many days that is so many times the longest among the others.
_LEAST_SILENCE = 21
_TIMES_LONGER = 4


@dataclass(frozen=True)
class Periods:
    """The `numbers` of those that a log covers whole. `strays` marks rows far from the rest."""

    length: str
    numbers: Ints
    strays: Bools

    @property
    def labels(self) -> tuple[str, ...]:
        width = {"month": 7, "quarter": 7, "year": 4}.get(self.length, 10)
        return tuple(_iso(day)[:width] for day in first_day(self.numbers, self.length).tolist())

    def place(self, day: Ints) -> Ints:
        return period_of(day, self.length) - self.numbers[0]


def _iso(day: int) -> str:
    return date.fromordinal(day).isoformat()


def days_of(log: Sheet, out: Diagnostics) -> Floats:
    """Each row's day: its date, or the first day of its year's month or week."""
    if "year" not in log:
        return log.number("date")
    within = "week" if "week" in log else "month"
    year = _read(log, "year", out)
    number = _read(log, within, out)
    day = _read(log, "day", out) if "day" in log else np.ones(len(log), dtype=np.int64)
    if out.faults:
        return np.full(len(log), np.nan)
    distinct, which = np.unique(np.column_stack((year, number, day)), axis=0, return_inverse=True)
    days = np.full(len(distinct), np.nan)
    for at, pieces in enumerate(distinct.tolist()):
        with suppress(ValueError):
            days[at] = monday_of(*pieces[:2]) if within == "week" else date(*pieces).toordinal()
    days = days[which.ravel()]
    log.refuse(out, np.isnan(days), "day", "{value} is not a day of that month; correct it")
    return days


def _read(log: Sheet, name: str, out: Diagnostics) -> Ints:
    least, most = {"year": (1950, 2099), "month": (1, 12), "week": (0, 53), "day": (1, 31)}[name]

    def number(cell: str) -> int:
        if name == "month" and (month := month_of(re.sub(r"^[\W\d]+", "", cell.casefold()))):
            return month
        if not (found := re.fullmatch(r"\D{0,6}(\d{1,4})(?:[.,]0+|[年月日])?", cell)):
            return -1
        return full_year(found[1]) if name == "year" else int(found[1])

    cells = log.text(name).tolist()
    known = {cell: number(cell) for cell in set(cells)}
    numbers = np.array([known[cell] for cell in cells], dtype=np.int64)
    message = f"'{{value}}' is not a {name} from {least} to {most}; correct it"
    log.refuse(out, (numbers < least) | (numbers > most), name, message)
    return numbers


def covered(
    log: Sheet, day: Ints, lead_time: Floats, slots: int, settings: TableSettings, out: Diagnostics
) -> Periods:
    """`lead_time` is in days. Both it and the number of `slots` guide the length of a period."""
    source = log.source
    start, end = (_given_day(name, source, settings) for name in ("start", "end"))
    inside = (day >= (start or FIRST)) & (day <= (end or LAST))
    if not inside.any():
        raise InputError(Fault("has no row from start to end; correct them", source))
    earliest, latest = _without_strays(day[inside])
    strays = inside & (((day < earliest) & (not start)) | ((day > latest) & (not end)))
    if strays.any():
        pairs = zip(log.rows[strays].tolist(), day[strays].tolist(), strict=True)
        which = counted([f"row {row} of {_iso(each)}" for row, each in pairs], "row", "rows")
        out.warn(
            f"{source}: left out {which}, far from all the others ({_iso(earliest)} to "
            f"{_iso(latest)}); correct the dates, or set start and end"
        )
    days = np.unique(day[inside & ~strays])
    gaps = np.diff(days, prepend=days[0])
    first, last = start or int(days[0]), end or int(days[-1])
    if gaps.max() > max(730, 0.75 * (last - first)) and len(days) > 10 and not (start and end):
        silence = " to ".join(map(_iso, days[gaps.argmax() - 1 :][:2].tolist()))
        message = f"has no row from {silence}; correct the stray dates, or set start and end"
        raise InputError(Fault(message, source))
    period = settings.period or _choose(days, last - first, lead_time, slots)
    low, high = period_of(np.array([first, last]), period).tolist()
    opens, closes = first_day(np.array([low, high + 1]), period).tolist()
    # With no date given, a period is cut short if the log is silent in it for longer than ever.
    silent = max(int(gaps.max()), Unit(period).seconds / Unit("day").seconds / 5)
    cut = first - opens > (0 if start else silent), closes - 1 - last > (0 if end else silent)
    for which in (name for name, short in zip(("first", "last"), cut, strict=True) if short):
        out.warn(
            f"{source}: the {which} {period} is left out, since the log covers only part of it"
        )
    numbers = np.arange(low + cut[0], high + 1 - cut[1])
    if len(numbers) < 2:
        raise InputError(Fault(f"covers fewer than two {period}s; set a shorter period", source))
    if len(numbers) * slots > MAX_CELLS:
        message = f"would give over {MAX_CELLS:,} parts x {period}s; set a longer period, or start"
        raise InputError(Fault(message, source))
    return Periods(period, numbers, strays)


def _without_strays(day: Ints) -> tuple[int, int]:
    """The first and last days, but for a few rows that a long silence parts from the others."""
    day = np.sort(day)
    few = max(_FEW_ROWS, int(_FEW_SHARE * len(day)))
    gaps = np.diff(day)
    if len(day) < _ENOUGH_ROWS or not gaps[few:-few].any():
        return int(day[0]), int(day[-1])
    long = np.flatnonzero(gaps > max(_LEAST_SILENCE, _TIMES_LONGER * gaps[few:-few].max()))
    first = long[long < few].max(initial=-1) + 1
    last = long[long >= few].min(initial=len(gaps))
    return int(day[first]), int(day[last])


def _choose(days: Ints, span: int, lead_time: Floats, rows: int) -> str:
    """The longest period that is about half the usual lead time, and that the dates resolve."""
    for period in ("year", "quarter") if len(days) > 2 else ():
        # Sums for whole periods are dated by their first days, or by their last.
        if any(
            (first_day(period_of(each, period), period) == each).all() for each in (days, days + 1)
        ):
            return period
    usual = np.median(lead_time[lead_time > 0]) if (lead_time > 0).any() else np.inf
    for period, length, shorter in (("month", 365 / 12, 7), ("week", 7, 1)):
        fine = length <= 0.55 * usual and span >= (LEAST_PERIODS - 1.5) * length
        numerous = span / shorter > min(MOST_PERIODS, MOST_CELLS / rows)
        summed = len(days) > 2 and np.diff(days).min() >= length * 0.9
        if fine or numerous or summed:
            return period
    return "day"


def _given_day(name: str, source: str, settings: TableSettings) -> int | None:
    if (given := getattr(settings, name)) is None:
        return None
    (day,), (other,) = read_all([str(given)], settings.date_order)
    if not FIRST <= day == other <= LAST:
        raise InputError(Fault(f"'{name}' is '{given}'; write a date such as 2025-01-31", source))
    if name == "end" and len(str(given)) == 7:  # a month, which ends on its last day
        return int(first_day(period_of(np.array([int(day)]), "month") + 1, "month")[0]) - 1
    return int(day)

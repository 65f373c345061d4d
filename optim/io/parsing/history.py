"""A run of columns of past demand."""

import re
from dataclasses import replace
from itertools import groupby

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, Objects
from optim.core.schema import MAX_LISTED, Column, Forecast, History, Layout, Sheet
from optim.errors import Diagnostics, counted, some
from optim.io.cells import STRINGS, RawTable, blanks, objects
from optim.io.parsing import columns, returns
from optim.io.parsing.calendar import calendar, is_period, length_named
from optim.io.parsing.columns import Cells
from optim.io.parsing.conversion import Timed
from optim.io.parsing.headers import find, fit, locate
from optim.io.parsing.matching import holds_numbers
from optim.io.parsing.numerals import Numbers
from optim.io.parsing.units import parse_unit
from optim.io.settings import TableSettings, quoted

_DASHES = ("-", "–", "—")
_SUMMARY = re.compile(r"total|sum\b|average|\bavg|\bmean|\bytd|合计|小计", re.IGNORECASE)
_DEMANDS = ("demand_rate", "mtbf", "failure_rate", "pipeline", "failures")
# So many columns headed as periods are a history, unasked.
LEAST_FOUND = 4
# Periods that span more than so many times their number have no unobserved ones between them.
_MOST_SPREAD = 4


def history_columns(
    raw: RawTable, layout: Layout, settings: TableSettings, diagnostics: Diagnostics
) -> list[int]:
    """The positions of the history's columns; none if there is no history, or it is faulty."""
    given = settings.history
    names = [column.name for column in layout.columns]
    ignored = {at for header in settings.ignore for at in locate(header, raw.headers)}
    if not given:
        return _found(raw, layout, ignored, settings, diagnostics) if layout.bare else []
    if "demand_rate" not in names:
        message = "history gives a demand_rate, which this table has not; remove it"
        diagnostics.fault(message, raw.source)
        return []
    if isinstance(given, str):
        found = _run(given, raw, diagnostics)
    else:
        found = [find(header, raw, "history", diagnostics) for header in given]
    positions = [at for at in dict.fromkeys(found) if at is not None and at not in ignored]
    headers = [raw.headers[at] for at in positions]
    summaries = [each for each in headers if _SUMMARY.search(each)] or _longer_periods(headers)
    if None in found:
        return []
    if 0 < len(summaries) < len(positions) and isinstance(given, str):
        message = "lies within the history and is not a period; list it in ignore"
        for header in summaries:
            diagnostics.fault(message, raw.source, column=header)
    elif len(positions) < 2:
        diagnostics.fault("history needs two periods or more to give a variance", raw.source)
    else:
        return positions
    return []


def _longer_periods(headers: list[str]) -> list[str]:
    """The quarters or years among shorter periods, which are their sums."""
    lengths = [length_named(header) for header in headers]
    longer = [h for h, each in zip(headers, lengths, strict=True) if each in ("quarter", "year")]
    if "month" in lengths or "week" in lengths:
        return longer
    return [each for each in longer if length_named(each) == "year"] * ("quarter" in lengths)


def _run(given: str, raw: RawTable, diagnostics: Diagnostics) -> list[int | None]:
    """The columns of "first:last". With no last, they run to the last that may be a period."""
    # A header may itself hold a colon, so prefer the cut that leaves two headers.
    cuts = [(given[: m.start()], given[m.end() :]) for m in re.finditer(":", given)]
    if not cuts:
        remedy = 'give its first and last headers, as in "JAN24:DEC25"'
        diagnostics.fault(f"history is '{given}'; {remedy}", raw.source)
        return [None]
    ends = max(cuts, key=lambda ends: sum(bool(locate(end, raw.headers)) for end in ends))
    first = find(ends[0], raw, "history", diagnostics)
    last = find(ends[1], raw, "history", diagnostics) if ends[1].strip() else first
    if first is None or last is None:
        return [None]
    if not ends[1].strip():  # a period's header is a date, or the first's with another number
        alike = re.sub(r"\d+", "0", raw.headers[first])
        dated = is_period(raw.headers[first])
        for at, header in enumerate(raw.headers[first:], start=first):
            if is_period(header) if dated else re.sub(r"\d+", "0", header) == alike:
                last = at
    lettered = any(end.strip().startswith("@") for end in ends)
    between = range(first, last + 1) if first <= last else range(first, last - 1, -1)
    return [
        at for at in between if raw.headers[at] or (lettered and not blanks(raw.columns[at]).all())
    ]


def _found(
    raw: RawTable, layout: Layout, ignored: set[int], settings: TableSettings, out: Diagnostics
) -> list[int]:
    """The longest run of headers that are periods of one length, if nothing else gives demand."""
    listed = [(at, h) for at, h in enumerate(raw.headers) if h and not _SUMMARY.search(h)]
    runs = groupby((each for each in listed if each[0] not in ignored), lambda e: is_period(e[1]))
    found = max(([at for at, _ in run] for dated, run in runs if dated), key=len, default=[])
    headers = [raw.headers[at] for at in found]
    if len(found) < LEAST_FOUND:
        return []
    demands = [column for column in layout.columns if column.name in _DEMANDS]
    stated = {*settings.columns, *settings.defaults}
    if any(c.name in stated or any(fit(header, c) for header in raw.headers) for c in demands):
        setting = f"history = {quoted(f'{headers[0]}:{headers[-1]}')}"
        out.warn(
            f"{raw.source}: the periods '{headers[0]}' to '{headers[-1]}' are not used, since "
            f'another column gives demand; to plan on them, set {setting} and forecast = "pooled"'
        )
        return []
    if sums := _longer_periods(headers):
        message = "lies within the history and is a longer period than the rest; list it in ignore"
        for header in sums:
            out.fault(message, raw.source, column=header)
        return found
    _warn_of_other_periods(raw, layout, listed, found, ignored, out)
    if not (calendar(headers, settings).unit or "history" in settings.units):
        aside = 'or "mdy"; or else units = { history = "UNIT" }'
        remedy = settings.remedy("head them like 2025-01-31", 'date_order = "dmy"', aside)
        message = f"the length of the periods '{headers[0]}' to '{headers[-1]}' is ambiguous"
        out.fault(f"{message}; {remedy}", raw.source)
    return found


def _warn_of_other_periods(
    raw: RawTable,
    layout: Layout,
    listed: list[tuple[int, str]],
    found: list[int],
    ignored: set[int],
    out: Diagnostics,
) -> None:
    """Those apart from the run that was found, and a neighbour that may be one misspelt."""
    beside = found[0] - 1, found[-1] + 1

    def may_be_one(at: int, header: str) -> bool:
        if at not in beside or any(fit(header, column) for column in layout.columns):
            return is_period(header)
        return bool(re.search(r"\d\d", header)) and holds_numbers(raw, at)

    unused = (each for each in listed if each[0] not in (*found, *ignored))
    if others := [f"'{header}'" for at, header in unused if may_be_one(at, header)]:
        run = f"'{raw.headers[found[0]]}' to '{raw.headers[found[-1]]}'"
        out.warn(
            f"{raw.source}: the history is {run}, without {some(others)}; if those are periods of "
            "it too, name its first and last in history, and list any others between in ignore"
        )


def _in_time(headers: list[str], numbers: Ints | None, source: str, out: Diagnostics) -> Ints:
    """Each header's place from the oldest. Whatever the calendar does not settle is said."""
    if numbers is not None and len(np.unique(numbers)) < len(numbers):
        distinct, counts = np.unique(numbers, return_counts=True)
        twins = [f"'{headers[at]}'" for at in np.flatnonzero(numbers == distinct[counts > 1][0])]
        out.warn(f"{source}: {' and '.join(twins[:2])} seem to be the same period")
        numbers = None
    if numbers is None:
        out.warn(
            f"{source}: the headers do not show the order of the periods, so '{headers[0]}' is "
            f"taken as the oldest and '{headers[-1]}' as the newest; history names the oldest first"
        )
        return np.arange(len(headers))
    if np.ptp(numbers) <= _MOST_SPREAD * len(numbers):
        return numbers - numbers.min()
    order = np.argsort(numbers)
    widest = np.diff(numbers[order]).argmax()
    before, after = (headers[at] for at in order[widest : widest + 2])
    out.warn(
        f"{source}: the periods are far apart, as '{before}' and '{after}' are, and are read as "
        "if each followed the last; check their headers"
    )
    return np.argsort(order)


def without_dashes(column: Objects) -> Objects:
    """In a history, a dash is an accountant's zero."""
    if column.dtype == STRINGS:
        return np.where((column == "-") | (column == "–") | (column == "—"), "", column)
    if column.dtype == object and str in map(type, column.tolist()):
        return objects([None if cell in _DASHES else cell for cell in column.tolist()])
    return column


def read_periods(
    past: dict[int, Numbers],
    raw: RawTable,
    sheet: Sheet,
    settings: TableSettings,
    mark: str | None,
    diagnostics: Diagnostics,
) -> tuple[History, Timed]:
    """The history, and its frequency as a rate that is still to be put in the model's unit."""
    demand = np.empty((len(past), len(raw.rows)))
    found = Diagnostics()
    scratch = replace(sheet, headers={str(at): raw.headers[at] for at in past}, faulty={})
    for row, (at, numbers) in zip(demand, past.items(), strict=True):
        cells = Cells(str(at), raw.columns[at], scratch, settings, found)
        row[:] = columns.settle_numbers(cells, numbers, mark, raw.point)
        cells.refuse(np.isinf(row), "{value} is not finite; give a finite number")
        columns.check_tags(cells, numbers.tags, Column("history", "count"))
    diagnostics.faults += found.faults[: 5 * MAX_LISTED]
    if (more := len(found.faults) - 5 * MAX_LISTED) > 0:
        diagnostics.fault(f"the history has {more:,} more faults", raw.source)
    for warning in found.warnings[:3]:
        diagnostics.warn(warning)

    headers = [raw.headers[at] for at in past]
    unit, numbered = calendar(headers, settings)
    place = _in_time(headers, numbered, raw.source, diagnostics)
    order = np.argsort(place)
    dashes = np.array([~blanks(raw.columns[at]) & each.blank for at, each in past.items()])
    blank = (np.isnan(demand) & ~dashes)[order].T
    demand = demand[order].T
    demand = _issues(np.where(np.isfinite(demand), demand, 0), raw, settings, diagnostics)
    if settings.blanks == "unknown":
        demand[blank] = np.nan
    elif settings.blanks is None:
        _warn_of_blank_runs(blank, raw, diagnostics)

    # A period that the headers pass over was not observed.
    whole = np.full((len(demand), place.max() + 1), np.nan)
    whole[:, place[order]] = demand
    named = dict(zip(place.tolist(), headers, strict=True))
    labels = tuple(named.get(at, f"period {at + 1}") for at in range(whole.shape[1]))
    if given := settings.units.get("history"):
        unit = parse_unit(given)
    label = f"the {len(headers):,} periods '{labels[0]}' to '{labels[-1]}' as demand"
    forecast: Forecast | None = None if settings.history and not settings.bare else "pooled"
    unbroken = abs(np.diff(list(past)).sum()) + 1 == max(past) - min(past) + 1 == len(past)
    setting = f"{headers[0]}:{headers[-1]}" if unbroken else tuple(headers)
    history = History(whole, 1, labels, forecast, setting)
    return history, Timed(label, "history", "rate", np.ones(1), unit)


def _issues(demand: Floats, raw: RawTable, settings: TableSettings, out: Diagnostics) -> Floats:
    """Ignoring a return is the default: it does not undo the shortage that its issue caused."""
    sign = returns.stated_sign(settings)
    positive = (demand > 0).sum()
    negative = (demand < 0).sum()
    if sign is None and negative > positive:
        if negative < 2 * positive or demand.sum() >= 0:
            returns.refuse_mixture(demand, raw.source, settings, out)
        out.warn(f"{raw.source}: issues are negative in the history, and are read as demand")
        sign = -1
    demand = demand * (sign or 1)
    if rows := [f"row {row}" for row in raw.rows[(demand < 0).any(axis=1)].tolist()]:
        what = "negative demand" if sign != -1 else "positive quantities"
        who = counted(rows, f"part has {what}", f"parts have {what}")
        how = 'are counted as 0, unless you set returns = "net"'
        how = "cancel the latest earlier issues" if settings.returns == "net" else how
        out.warn(f"{raw.source}: {who} in the history; such returns {how}")
    return returns.net(demand) if settings.returns == "net" else np.maximum(demand, 0) + 0.0


def _warn_of_blank_runs(blank: Bools, raw: RawTable, diagnostics: Diagnostics) -> None:
    long = min(max(blank.shape[1] // 3, 3), 12)
    runs = blank[:, :long].all(axis=1) | blank[:, -long:].all(axis=1)
    if blank.shape[1] > long and (rows := [f"row {row}" for row in raw.rows[runs].tolist()]):
        who = counted(rows, "part's history begins or ends", "parts' histories begin or end")
        diagnostics.warn(
            f"{raw.source}: {who} with {long} blanks or more, which count as no demand; if those "
            'periods were not observed, set blanks = "unknown"'
        )


def timed(history: History, frequency: Timed) -> History:
    return replace(history, frequency=float(frequency.values[0]))

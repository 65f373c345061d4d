"""A run of columns of past demand."""

import re
from dataclasses import replace
from itertools import groupby

import numpy as np

from optim.arrays import Bools, Floats, Objects
from optim.errors import Diagnostics, counted
from optim.io.cells import STRINGS, RawTable, blanks, objects
from optim.io.parsing import columns, returns
from optim.io.parsing.calendar import calendar, is_period
from optim.io.parsing.columns import Cells
from optim.io.parsing.conversion import Timed
from optim.io.parsing.headers import find, fit, locate
from optim.io.parsing.numerals import Numbers
from optim.io.parsing.units import parse_unit
from optim.io.settings import TableSettings, quoted
from optim.schema import MAX_LISTED, Column, Forecast, History, Layout, Sheet

_DASHES = ("-", "–", "—")
_SUMMARY = re.compile(r"total|sum\b|average|\bavg|\bmean|\bytd|合计|小计", re.IGNORECASE)
_DEMANDS = ("demand_rate", "mtbf", "failure_rate", "pipeline", "failures")
# So many columns headed as periods are a history, unasked.
LEAST_FOUND = 4


def history_columns(
    raw: RawTable, layout: Layout, settings: TableSettings, diagnostics: Diagnostics
) -> list[int]:
    """The positions of the history's columns; none if there is no history, or it is faulty."""
    given, names = settings.history, [column.name for column in layout.columns]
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
    summaries = [raw.headers[at] for at in positions if _SUMMARY.search(raw.headers[at])]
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
        alike, dated = re.sub(r"\d+", "0", raw.headers[first]), is_period(raw.headers[first])
        for at, header in enumerate(raw.headers[first:], start=first):
            if is_period(header) if dated else re.sub(r"\d+", "0", header) == alike:
                last = at
    lettered = any(end.strip().startswith("@") for end in ends)
    between = range(min(first, last), max(first, last) + 1)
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
    if not (calendar(headers, settings.date_order)[0] or "history" in settings.units):
        aside = 'or "mdy"; or else units = { history = "UNIT" }'
        remedy = settings.remedy("head them like 2025-01-31", 'date_order = "dmy"', aside)
        message = f"the length of the periods '{headers[0]}' to '{headers[-1]}' is ambiguous"
        out.fault(f"{message}; {remedy}", raw.source)
    return found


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
    demand, found = np.empty((len(past), len(raw.rows))), Diagnostics()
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
    unit, place = calendar(headers, settings.date_order)
    place = np.arange(len(headers)) if place is None else place
    order = np.argsort(place)
    dashes = np.array([~blanks(raw.columns[at]) & each.blank for at, each in past.items()])
    blank, demand = (np.isnan(demand) & ~dashes)[order].T, demand[order].T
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
    unbroken = max(past) - min(past) + 1 == len(past)
    setting = f"{headers[0]}:{headers[-1]}" if unbroken else tuple(headers)
    history = History(whole, 1, labels, forecast, setting)
    return history, Timed(label, "history", "rate", np.ones(1), unit)


def _issues(demand: Floats, raw: RawTable, settings: TableSettings, out: Diagnostics) -> Floats:
    """Ignoring a return is the default: it does not undo the shortage that its issue caused."""
    sign, positive, negative = returns.stated_sign(settings), (demand > 0).sum(), (demand < 0).sum()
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

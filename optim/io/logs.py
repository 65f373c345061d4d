"""A log of movements as the history of a table of parts."""

from collections import Counter
from dataclasses import replace
from datetime import date

import numpy as np

from optim.arrays import Floats, Ints
from optim.errors import Diagnostics, Fault, InputError, counted, some
from optim.io.cells import RawTable
from optim.io.context import ReadContext
from optim.io.limits import MAX_CELLS
from optim.io.parsing import movements, returns
from optim.io.parsing.calendar import first_day, period_of
from optim.io.parsing.dates import FIRST, LAST, read_all
from optim.io.parsing.sheets import build_sheet
from optim.io.parsing.units import Unit, parse_unit
from optim.io.settings import TableSettings
from optim.schema import History, Sheet

# Left to choose, we take no shorter period than gives this many, or this many for all the parts.
MOST_PERIODS, MOST_CELLS = 800, 20_000_000
LEAST_PERIODS = 12


def read_log(
    raw: RawTable,
    parts: Sheet,
    sites: Sheet | None,
    settings: TableSettings,
    context: ReadContext,
    out: Diagnostics,
) -> History | None:
    """None means that the log is faulty. `sites` are those of a network."""
    found, names = Diagnostics(), parts.text("part").tolist()
    places = [""] if sites is None else sites.text("site").tolist()
    back = raw.rows[movements.return_rows(raw, settings, found)]
    log = build_sheet(raw, movements.layout_of(sites), settings, ReadContext(), found, set(names))
    unit = parse_unit(context.unit or "")
    if unit is None and not out.faults:
        remedy = "name it in their header, or give the model a time_unit"
        found.fault(f"a log needs the unit of the lead times; {remedy}", parts.source)
    try:
        if log is None or found.faults:
            return None
        logged, part = np.unique(log.text("part").astype(str), return_inverse=True)
        visited, site = np.unique(log.text("site").astype(str), return_inverse=True)
        quantity = _quantities(log, found)
        quantity = movements.signed(
            quantity, part, np.isin(log.rows, back), raw.source, settings, found
        )
        day = log.number("date").astype(np.int64)
        quantity = _issues(quantity, part * len(visited) + site, day, log.source, settings, found)
        if found.faults or unit is None or "" in names:
            return None
        row = _join("part", logged.tolist(), part, quantity, names, log.source, found)
        if len(places) > 1:
            site = _join("site", visited.tolist(), site, quantity, places, log.source, found)
        # In a network, what counts most is how soon a site can be resupplied from its supplier.
        times = np.array([]) if sites is None else sites.number("ship_time")
        times = times if (times > 0).any() else parts.number("lead_time")
        days = times * unit.factor(Unit("day"), "time")
        period, numbers = _periods(day, days, len(names) * len(places), log.source, settings, found)
    finally:
        out.faults += found.faults
        out.warnings += found.warnings

    place, shape = period_of(day, period) - numbers[0], (len(names), len(places), len(numbers))
    at = (row >= 0) & (site >= 0) & (place >= 0) & (place < len(numbers))
    cell = np.ravel_multi_index((row[at], site[at], place[at]), shape)
    demand = np.bincount(cell, quantity[at], int(np.prod(shape))).reshape(shape).astype(float)
    width = {"month": 7, "quarter": 7, "year": 4}.get(period, 10)
    labels = tuple(_iso(start)[:width] for start in first_day(numbers, period).tolist())
    out.warn(
        f"{log.source}: read {int(at.sum()):,} rows as the demand of {len(labels):,} {period}s, "
        f"from {labels[0]} to {labels[-1]}"
    )
    frequency, by_site = Unit(period).factor(unit, "rate"), None if sites is None else demand
    return History(demand.sum(axis=1), frequency, labels, "pooled", by_site=by_site)


def _iso(day: int) -> str:
    return date.fromordinal(day).isoformat()


def _quantities(log: Sheet, out: Diagnostics) -> Floats:
    if "quantity" not in log:
        remedy = 'if a column has it, set columns = { quantity = "its header" }'
        out.warn(f"{log.source}: there is no quantity, so each row is one unit; {remedy}")
        return np.ones(len(log))
    message = "is blank; give the quantity, or set defaults = { quantity = 1 }"
    log.refuse(out, np.isnan(log.number("quantity")), "quantity", message)
    return log.number("quantity", 0)


def _issues(
    quantity: Floats, part: Ints, day: Ints, source: str, settings: TableSettings, out: Diagnostics
) -> Floats:
    """The quantities that count as demand. On one day, issues come before returns."""
    returned, issues = quantity < 0, np.maximum(quantity, 0)
    if returned.any() and settings.returns != "ignore":
        order = np.flatnonzero(np.isin(part, part[returned]))
        order = order[np.lexsort((returned[order], day[order], part[order]))]
        for rows in np.split(order, np.flatnonzero(np.diff(part[order])) + 1):
            issues[rows] = returns.net(quantity[rows])
        cancelled = f"{np.maximum(quantity, 0).sum() - issues.sum():,.10g}"
        out.warn(
            f"{source}: {returned.sum():,} of the rows are returns, and cancel {cancelled} units"
        )
    return issues


def _loose(name: str) -> str:
    return " ".join(name.casefold().split()).lstrip("0")


def _join(
    noun: str,
    logged: list[str],
    which: Ints,
    quantity: Floats,
    names: list[str],
    source: str,
    out: Diagnostics,
) -> Ints:
    """For each row, which names `logged[which]`: that part's or site's row in its table, or -1."""
    exact, keys = {name: at for at, name in enumerate(names)}, list(map(_loose, names))
    counts, units = Counter(keys), np.bincount(which, quantity)
    loose = {key: at for at, key in enumerate(keys) if counts[key] == 1}
    row = np.array([exact.get(name, loose.get(_loose(name), -1)) for name in logged])
    if (row < 0).all():
        message = f"names none of the {noun}s: it has {some(logged)}, and they are {some(names)}"
        remedy = f"set columns = {{ {noun} = ... }} in one of them"
        raise InputError(Fault(f"{message}; {remedy}", source))
    if respelt := [
        name for name, at in zip(logged, row, strict=True) if at >= 0 and name not in exact
    ]:
        who = counted(respelt, "name differs", "names differ")
        how = "only in letter case, spacing or leading zeros"
        out.warn(f"{source}: {who} from the {noun}s' {how}")
    if strangers := [logged[at] for at in np.argsort(-units, kind="stable") if row[at] < 0]:
        among = f"not among the {noun}s"
        who = counted(strangers, f"{noun} is {among}", f"{noun}s are {among}")
        share = units[row < 0].sum() / (units.sum() or 1)
        out.warn(f"{source}: {who}, so {share:.1%} of its units are left out of the plan")
    if noun == "part" and (idle := [names[at] for at in np.setdiff1d(np.arange(len(names)), row)]):
        who = counted(idle, "part has no row in it", "parts have no row in it")
        out.warn(f"{source}: {who}, which counts as no demand so far")
    return row[which]


def _periods(
    day: Ints, lead_time: Floats, rows: int, source: str, settings: TableSettings, out: Diagnostics
) -> tuple[str, Ints]:
    """The length of a period, and the numbers of those that the log covers whole."""
    start, end = (_given_day(name, source, settings) for name in ("start", "end"))
    days = np.unique(day[(day >= (start or FIRST)) & (day <= (end or LAST))])
    if not len(days):
        raise InputError(Fault("has no row from start to end; correct them", source))
    gaps, first, last = np.diff(days, prepend=days[0]), start or int(days[0]), end or int(days[-1])
    if gaps.max() > max(730, 0.75 * (last - first)) and len(days) > 10 and not (start and end):
        silence = " to ".join(map(_iso, days[gaps.argmax() - 1 :][:2].tolist()))
        message = f"has no row from {silence}; correct the stray dates, or set start and end"
        raise InputError(Fault(message, source))
    period = settings.period or _choose(days, last - first, lead_time, rows)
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
    if len(numbers) * rows > MAX_CELLS:
        message = f"would give over {MAX_CELLS:,} parts x {period}s; set a longer period, or start"
        raise InputError(Fault(message, source))
    return period, numbers


def _choose(days: Ints, span: int, lead_time: Floats, rows: int) -> str:
    """The longest period that is about half the usual lead time, and that the dates resolve."""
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


def with_log(parts: Sheet, history: History | None) -> Sheet:
    """A faulty log leaves the demand faulty, so that it is not also reported as missing."""
    if history is not None:
        return replace(parts, history=history)
    return replace(parts, faulty={**parts.faulty, "demand_rate": np.ones(len(parts), dtype=bool)})

"""A run of columns of past demand."""

import re
from dataclasses import replace
from datetime import date

import numpy as np

from optim.arrays import Objects
from optim.errors import Diagnostics, counted
from optim.io.cells import STRINGS, RawTable, objects
from optim.io.parsing import columns
from optim.io.parsing.columns import Cells
from optim.io.parsing.conversion import Timed
from optim.io.parsing.headers import find, locate, plain
from optim.io.parsing.numerals import Numbers
from optim.io.parsing.units import Unit, parse_unit
from optim.io.settings import TableSettings
from optim.schema import MAX_LISTED, Column, History, Layout, Sheet

_DASHES = ("-", "–", "—")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_YEAR = r"(?:19|20)\d\d"
_PERIODS = {
    "month": rf"{_MONTH}\W*(?:\d\d|{_YEAR})?|{_YEAR}\W*{_MONTH}|{_YEAR}[-/.m年]\d\d?月?"
    rf"|\d\d?\W*{_MONTH}(?:\W*\d+)?|\d\d?[-/.]{_YEAR}|\d\d?月|month\W*\d+",
    "week": rf"(?:{_YEAR}\W*)?(?:w|wk|cw|kw|week)\W*\d+(?:\W+\d+)?",
    "quarter": r"(?:(?:fy)?\d+\W*)?q[1-4](?:\W*\d+)?",
    "year": rf"(?:fy\W*)?{_YEAR}年?|fy\W*\d\d",
}
_GAPS = {"day": (1, 1), "week": (7, 7), "month": (28, 31), "quarter": (89, 92), "year": (365, 366)}
_SUMMARY = re.compile(r"total|sum\b|average|\bavg|\bmean|\bytd|合计|小计", re.IGNORECASE)


def history_columns(
    raw: RawTable, layout: Layout, settings: TableSettings, diagnostics: Diagnostics
) -> list[int]:
    """The positions of the columns that `history` names; none if it is absent or faulty."""
    given = settings.history
    if not given:
        return []
    if all(column.name != "demand_rate" for column in layout.columns):
        message = "history gives a demand_rate, which this table has not; remove it"
        diagnostics.fault(message, raw.source)
        return []
    if isinstance(given, str):
        # A header may itself hold a colon, so prefer the cut that leaves two headers.
        cuts = [(given[: m.start()], given[m.end() :]) for m in re.finditer(":", given)]
        if not cuts:
            remedy = 'give its first and last headers, as in "JAN24:DEC25"'
            diagnostics.fault(f"history is '{given}'; {remedy}", raw.source)
            return []
        given = max(cuts, key=lambda ends: sum(bool(locate(end, raw.headers)) for end in ends))
    found = [find(header, raw, "history", diagnostics) for header in given]
    positions = [at for at in found if at is not None]
    if len(positions) < len(found):
        return []
    if isinstance(settings.history, str):
        positions = list(range(min(positions), max(positions) + 1))
    ignored = {plain(header) for header in settings.ignore}
    positions = [at for at in dict.fromkeys(positions) if plain(raw.headers[at]) not in ignored]
    summaries = [raw.headers[at] for at in positions if _SUMMARY.search(raw.headers[at])]
    if 0 < len(summaries) < len(positions) and isinstance(settings.history, str):
        message = "lies within the history and is not a period; list it in ignore"
        for header in summaries:
            diagnostics.fault(message, raw.source, column=header)
    elif len(positions) < 2:
        diagnostics.fault("history needs two periods or more to give a variance", raw.source)
    else:
        return positions
    return []


def period(headers: list[str]) -> Unit | None:
    """The length of a period, where the headers show it: JAN96, 2024-W05, or regular dates."""
    names = [header.casefold().replace("_", " ") for header in headers]
    for name, pattern in _PERIODS.items():
        # Jan 01, Jan 02 are days, and 2024-13 is a week.
        if all(re.fullmatch(pattern, each) for each in names):
            return Unit(name) if name != "month" or _are_months(names) else None
    try:
        days = np.array([date.fromisoformat(name[:10]).toordinal() for name in names])
    except ValueError:
        return None
    gaps = np.abs(np.diff(days))
    least, most = gaps.min(), gaps.max()
    fitting = (name for name, (low, high) in _GAPS.items() if low <= least <= most <= high)
    return next(map(Unit, fitting), None)


def _are_months(names: list[str]) -> bool:
    months = [found[0][:3] for name in names if (found := re.search(_MONTH, name))]
    if months:
        return all(one != other for one, other in zip(months, months[1:], strict=False))
    numbered = [re.sub(_YEAR, "", name, count=1) for name in names if "month" not in name]
    return all(1 <= int(re.sub(r"\D", "", name)) <= 12 for name in numbered)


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
    """The history, and its frequency as a rate that is still to be put in the model's unit.

    A blank is 0. So is a return: it does not undo the shortage that its demand could have caused.
    """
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

    returns = demand < 0
    if returns.any():
        rows = [f"row {row}" for row in raw.rows[returns.any(axis=0)].tolist()]
        who = counted(rows, "part has negative demand", "parts have negative demand")
        diagnostics.warn(f"{raw.source}: {who} in the history; such returns are counted as 0")
    demand[~(demand > 0) | np.isinf(demand)] = 0
    headers = [raw.headers[at] for at in past]
    given = settings.units.get("history")
    unit = parse_unit(given) if given else period(headers)
    label = f"the {len(headers):,} periods '{headers[0]}' to '{headers[-1]}' as demand"
    return History(demand.T, 1, tuple(headers)), Timed(label, "history", "rate", np.ones(1), unit)


def timed(history: History, frequency: Timed) -> History:
    return replace(history, frequency=float(frequency.values[0]))

"""A table that is given as the parts, and is really a log."""

from dataclasses import replace

import numpy as np

from optim.core.schema import PART, Layout
from optim.io.cells import RawTable, blanks, texts
from optim.io.log.columns import AMOUNT, QUANTITY, date_places, places, split_date
from optim.io.log.types import TYPE
from optim.io.parsing.calendar import is_period
from optim.io.parsing.dates import read_all
from optim.io.parsing.history import LEAST_FOUND
from optim.io.settings import TableSettings

_RATES = ("demand_rate", "mtbf", "failure_rate", "pipeline", "failures")
# A list of parts may repeat a few by mistake. A log has at most so many for each of its rows.
MOSTLY_REPEATS = 0.8


def as_parts(
    raw: RawTable, layout: Layout, settings: TableSettings, has_log: bool
) -> RawTable | None:
    """If a table of parts is really a log: a row for each part, with its latest values.

    A log has dates, repeats its parts, and has no column that gives their demand. Unless the model
    `has_log` besides, any repeat will do, since the table is of no other use.
    """
    named = places(raw, PART, settings)
    quantities = places(raw, QUANTITY, settings)
    rates = (places(raw, column, settings) for column in layout.columns if column.name in _RATES)
    if not named or settings.history or any({*each} - {*quantities} for each in rates):
        return None
    names = texts(raw.columns[named[0]])
    number = {name: at for at, name in enumerate(dict.fromkeys(names))}
    plain = has_log or any(places(raw, c, settings) for c in layout.columns if c.name in _RATES)
    if len(number) > (MOSTLY_REPEATS * len(names) if plain else len(names) - 1):
        return None
    dated = [at for at in date_places(raw, settings) if at != named[0]]
    if not dated or sum(map(is_period, filter(None, raw.headers))) >= LEAST_FOUND:
        return None
    part = np.fromiter(map(number.__getitem__, names), np.int64, len(names))
    pieces = dated if split_date(raw, settings) else dated[:1]
    written = map("-".join, zip(*(texts(raw.columns[at]) for at in pieces), strict=True))
    order = np.argsort(read_all(written, settings.date_order)[0], kind="stable")
    last = np.zeros(len(number), dtype=np.int64)
    last[part[order]] = order
    last = last[[name != "" for name in number]]
    columns = []
    for column in raw.columns:
        filled = order[~blanks(column)[order]]
        latest = np.zeros(len(number), dtype=np.int64)
        latest[part[last]] = last
        latest[part[filled]] = filled
        columns.append(column[latest[part[last]]])
    moving = {*dated, *quantities, *places(raw, TYPE, settings), *places(raw, AMOUNT, settings)}
    for at in moving:
        columns[at] = np.full(len(last), np.nan)
    headers = ["" if at in moving else header for at, header in enumerate(raw.headers)]
    return replace(raw, headers=headers, columns=columns, rows=raw.rows[last])

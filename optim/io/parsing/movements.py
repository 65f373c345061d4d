"""A log's rows as demands: which rows count, and which of them are returns."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from optim.arrays import Bools, Floats, Ints
from optim.errors import Diagnostics, some, suggest
from optim.io.cells import RawTable, as_text, blanks, texts
from optim.io.parsing import returns
from optim.io.parsing.aliases import IN_A_LOG
from optim.io.parsing.dates import read_all
from optim.io.parsing.headers import find, fit, locate
from optim.io.settings import TableSettings, quoted
from optim.schema import PART, Column, Layout, Sheet

DATE = Column("date", "date", required=True, aliases=IN_A_LOG["date"])
QUANTITY = Column("quantity", "signed", aliases=IN_A_LOG["quantity"])
MOVEMENTS = Layout((PART, DATE, QUANTITY))
SITE = Column("site", "text", required=True, aliases=IN_A_LOG["site"])


def layout_of(sites: Sheet | None) -> Layout:
    """A log names the site of each row, if there is more than one."""
    return Layout((*MOVEMENTS.columns, SITE)) if sites and len(sites) > 1 else MOVEMENTS


_TYPE = Column("type", "text", aliases=IN_A_LOG["type"])
# The numbers are SAP's standard movement types.
_ISSUE = re.compile(r"iss(?:ue[ds]?)?|consum\w*|usage|remov\w*|sales?|out|2[0-9]1|601")
_RETURN = re.compile(r".*(?:return|revers|storno).*|ret|rtn|2[0-9]2|602")


def _codes(cells: list[Any]) -> list[str]:
    return [as_text(cell).strip().casefold() for cell in cells]


def matching(raw: RawTable, tests: Mapping[str, Any], setting: str, out: Diagnostics) -> Bools:
    """The rows that have one of the listed values under every header, in any letter case."""
    chosen = np.ones(len(raw.rows), dtype=bool)
    for header, values in tests.items():
        if (at := find(header, raw, setting, out)) is not None:
            wanted = _codes(list(values) if isinstance(values, list | tuple) else [values])
            cells = _codes(raw.columns[at].tolist())
            has = np.fromiter(map(set(wanted).__contains__, cells), bool, len(cells))
            if setting == "keep" and len(cells) and not has.any():
                remedy = suggest("".join(wanted[:1]), dict.fromkeys(texts(raw.columns[at])))
                out.fault(f"keep matches no row; {remedy}", raw.source, column=raw.headers[at])
            chosen &= has
    return chosen


def return_rows(raw: RawTable, settings: TableSettings, out: Diagnostics) -> Bools:
    """The rows whose type says that they are returns. Types that may be neither must be chosen."""
    none = np.zeros(len(raw.rows), dtype=bool)
    if settings.return_types is not None:
        return matching(raw, settings.return_types, "return_types", out) & bool(
            settings.return_types
        )
    kept = [at for header in settings.keep for at in locate(header, raw.headers)]
    typed = sorted((found.rank, at) for at, h in enumerate(raw.headers) if (found := fit(h, _TYPE)))
    if not (places := [at for _, at in typed if raw.headers[at] not in settings.ignore] + kept):
        return none
    at = next((at for at in places if at in kept), places[0])
    types = {_codes([name])[0]: name for name in dict.fromkeys(texts(raw.columns[at])) if name}
    back = [name for code, name in types.items() if _RETURN.fullmatch(code)]
    issues = [name for code, name in types.items() if _ISSUE.fullmatch(code)]
    if at not in kept and len(types) > max(len(back) + len(issues), 1):
        listed = ", ".join(map(quoted, issues + back if issues else ["TYPE"]))
        setting = f"keep = {{ {quoted(raw.headers[at])} = [{listed}] }}"
        remedy = settings.remedy("leave only issues and their returns", setting)
        message = f"has several types of movement ({some(list(types.values()), 8)}); {remedy}"
        out.fault(message, raw.source, column=raw.headers[at])
    if not back or len(back) == len(types):
        return none
    out.warn(f"{raw.source}: rows of type {some(back)} are returns; return_types can say otherwise")
    return matching(raw, {raw.headers[at]: back}, "return_types", out)


def signed(
    quantity: Floats,
    part: Ints,
    back: Bools,
    source: str,
    settings: TableSettings,
    out: Diagnostics,
) -> Floats:
    """Issues as positive, and returns as negative."""
    rest = np.where(back, 0, quantity)
    sign = returns.stated_sign(settings) or (-1 if (rest < 0).sum() > (rest > 0).sum() else 1)
    rest = rest * sign
    # Receipts are told from returns by being many, or larger than any of their part's issues.
    largest = np.zeros(part.max(initial=0) + 1)
    np.maximum.at(largest, part, rest)
    issued, returned = rest[rest > 0], -rest[rest < 0]
    plain = (
        2 * len(returned) <= len(issued) and -rest[-rest > largest[part]].sum() <= issued.sum() / 10
    )
    plain = plain and returned.sum() <= issued.sum() / (2 if len(rest) > 100 else 1)
    if not (plain or settings.issues or out.faults):
        returns.refuse_mixture(quantity, source, settings, out)
    return np.where(back, -np.abs(quantity), rest)


def as_parts(raw: RawTable, layout: Layout, settings: TableSettings) -> RawTable | None:
    """If a table of parts is really a log: a row for each part, with its latest values.

    A log has dates, repeats its parts, and has no column that gives a rate of demand.
    """

    def places(column: Column) -> list[int]:
        if column.name in settings.columns:
            return locate(settings.columns[column.name], raw.headers)
        fits = ((fit(header, column), at) for at, header in enumerate(raw.headers))
        return [at for _, at in sorted((found.rank, at) for found, at in fits if found)]

    dated, named = places(DATE), places(PART)
    rates = (
        c for c in layout.columns if c.name in ("demand_rate", "mtbf", "failure_rate", "pipeline")
    )
    quantities = places(QUANTITY)
    if (
        not (dated and named)
        or settings.history
        or any({*places(c)} - {*quantities} for c in rates)
    ):
        return None
    names = texts(raw.columns[named[0]])
    number = {name: at for at, name in enumerate(dict.fromkeys(names))}
    if len(number) > 0.8 * len(names):
        return None
    part = np.fromiter(map(number.__getitem__, names), np.int64, len(names))
    order = np.argsort(
        read_all(texts(raw.columns[dated[0]]), settings.date_order)[0], kind="stable"
    )
    last = np.zeros(len(number), dtype=np.int64)
    last[part[order]] = order
    last = last[[name != "" for name in number]]
    columns = []
    for column in raw.columns:
        filled, latest = order[~blanks(column)[order]], np.zeros(len(number), dtype=np.int64)
        latest[part[last]] = last
        latest[part[filled]] = filled
        columns.append(column[latest[part[last]]])
    moving = {*dated, *quantities, *places(_TYPE)}
    for at in moving:
        columns[at] = np.full(len(last), np.nan)
    headers = ["" if at in moving else header for at, header in enumerate(raw.headers)]
    return replace(raw, headers=headers, columns=columns, rows=raw.rows[last])

"""Which column of a log is which: by its header, or where no header says, by its cells."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.schema import PART, Column, Layout, Sheet
from optim.errors import Diagnostics, Fault, InputError, some
from optim.io.cells import Date, RawTable, blanks, texts
from optim.io.log.labels import SAMPLE, Labels, has_words, name_of
from optim.io.log.types import MOST_TYPES, holds_types
from optim.io.parsing.aliases import IN_A_LOG
from optim.io.parsing.dates import FIRST, LAST, read_all
from optim.io.parsing.headers import fit, locate
from optim.io.parsing.numerals import read_numbers, shown_mark
from optim.io.settings import TableSettings, quoted

DATE = Column("date", "date", required=True, aliases=IN_A_LOG["date"])
QUANTITY = Column("quantity", "signed", aliases=IN_A_LOG["quantity"])
SITE = Column("site", "text", required=True, aliases=IN_A_LOG["site"])
MOVEMENTS = Layout((PART, DATE, QUANTITY))
# These are read only where they are needed, or `columns` names them.
AMOUNT = Column("amount", "signed", money=True, aliases=IN_A_LOG["amount"])
UNIT = Column("unit", "text", aliases=IN_A_LOG["unit"])
STOCKOUT = Column("stockout_days")
YEAR = Column("year", "text", required=True, aliases=IN_A_LOG["year"])
WITHIN_YEAR = tuple(
    Column(name, "text", required=True, aliases=IN_A_LOG[name]) for name in ("month", "week", "day")
)
FURTHER = (AMOUNT, UNIT, STOCKOUT, YEAR, *WITHIN_YEAR)

# The share of a column's cells that must be dates, or parts, for it to be taken for them.
_MOSTLY = 0.8
_QUANTITY_WORDS = r"qty|quantity|menge"
_STOCK_WORDS = r"on hand|balance|stock|after|before|remaining|in|received|ordered"
# A column of whole numbers that are all this large numbers documents, and counts nothing.
_DOCUMENT_NUMBER = 10_000


def layout_of(sites: Sheet | None) -> Layout:
    """A log names the site of each row, if there is more than one."""
    return Layout((*MOVEMENTS.columns, SITE)) if sites and len(sites) > 1 else MOVEMENTS


def places(raw: RawTable, column: Column, settings: TableSettings) -> list[int]:
    """The positions that `columns` or the headers give a column, the best first."""
    if column.name in settings.columns:
        return locate(settings.columns[column.name], raw.headers)
    fits = ((fit(raw.headers[at], column), at) for at in unnamed(raw, settings))
    return [at for _, at in sorted((found.rank, at) for found, at in fits if found)]


def unnamed(raw: RawTable, settings: TableSettings) -> list[int]:
    """The columns that are neither ignored nor given a name by `columns`."""
    named = (*settings.ignore, *settings.columns.values())
    taken = {at for header in named for at in locate(header, raw.headers)}
    return [at for at in range(len(raw.headers)) if at not in taken]


def numbers_in(raw: RawTable, at: int, settings: TableSettings) -> Floats:
    """A column as far as it is numbers, with no fault for a cell that is not."""
    numbers = read_numbers(raw.columns[at])
    return numbers.under(settings.decimal or shown_mark([numbers]) or ("." if raw.point else ","))


def holds_dates(raw: RawTable, at: int, settings: TableSettings) -> bool:
    """By its cells alone. A bare number may be anything, unless it has the digits of a day."""
    sample = raw.columns[at][:SAMPLE]
    sample = sample[~blanks(sample)]
    cells = texts(sample)
    plain = [
        isinstance(cell, Date) or not re.fullmatch(r"[-+]?\d{0,7}(?:[.,]\d*)?", text)
        for cell, text in zip(sample.tolist(), cells, strict=True)
    ]
    if not cells or np.mean(plain) < _MOSTLY:
        return False
    days = read_all(cells, settings.date_order)[0]
    return bool(np.mean((days >= FIRST) & (days <= LAST)) >= _MOSTLY)


def split_date(raw: RawTable, settings: TableSettings) -> dict[str, int]:
    """The columns of a date that is given as a year with a month or a week, if it is."""
    year = places(raw, YEAR, settings)
    within = {c.name: found[0] for c in WITHIN_YEAR if (found := places(raw, c, settings))}
    whole = [at for at in places(raw, DATE, settings) if at not in within.values()]
    if YEAR.name not in settings.columns:
        dated = any(_names_a_year(raw, at) for at in within.values())
        if whole or dated or DATE.name in settings.columns:
            return {}
    if "month" in within and "day" in within and not _is_numbered(raw, within["day"]):
        del within["day"]  # the days of the week
    for names in (("month", "day"), ("week",), ("month",)):
        if year and all(name in within for name in names):
            return {YEAR.name: year[0], **{name: within[name] for name in names}}
    return {}


def _names_a_year(raw: RawTable, at: int) -> bool:
    cells = texts(raw.columns[at][:SAMPLE])
    return bool(np.mean(~np.isnan(read_all(cells, None)[0])) >= _MOSTLY)


def _is_numbered(raw: RawTable, at: int) -> bool:
    return bool(np.mean([cell.isdigit() for cell in texts(raw.columns[at][:SAMPLE])]) >= _MOSTLY)


def date_places(raw: RawTable, settings: TableSettings) -> list[int]:
    """The columns that may give the date, the likeliest first."""
    found = list(split_date(raw, settings).values()) or places(raw, DATE, settings)
    return found or [at for at in unnamed(raw, settings) if holds_dates(raw, at, settings)]


def amount_place(raw: RawTable, settings: TableSettings) -> list[int]:
    """The column of each row's value. Without a quantity, an "Amount" may well be that."""
    counted = QUANTITY.name in settings.defaults or places(raw, QUANTITY, settings)
    named = AMOUNT.name in settings.columns
    return places(raw, AMOUNT, settings)[:1] if counted or named else []


def identify(
    raw: RawTable, settings: TableSettings, parts: Collection[str], out: Diagnostics
) -> TableSettings:
    """The settings, with `columns` naming the part, date and quantity where only cells can."""
    found = split_date(raw, settings)
    unheaded = not found and _lacks(raw, DATE, settings)
    if unheaded and (dates := date_places(raw, settings)):
        found[DATE.name] = _the_one(DATE, dates, raw, settings)
    if _lacks(raw, PART, settings) and (named := _holding(raw, parts, settings)):
        found[PART.name] = _the_one(PART, named, raw, settings)
    settings = with_columns(settings, raw, found)
    if _lacks(raw, QUANTITY, settings) and (named := places(raw, PART, settings)):
        at = _quantity(raw, named[0], settings, unheaded, out)
        found |= {} if at is None else {QUANTITY.name: at}
    said = [f"'{raw.headers[at]}' as {n}" for n, at in found.items() if raw.headers[at] != n]
    if said:
        out.warn(f"{raw.source}: going by their cells, read {', '.join(said)}")
    return with_columns(settings, raw, found)


def with_columns(settings: TableSettings, raw: RawTable, found: dict[str, int]) -> TableSettings:
    named = {name: name_of(raw, at) for name, at in found.items()}
    return replace(settings, columns={**named, **settings.columns})


def _lacks(raw: RawTable, column: Column, settings: TableSettings) -> bool:
    given = column.name in settings.columns or column.name in settings.defaults
    return not given and not places(raw, column, settings)


def _holding(raw: RawTable, names: Collection[str], settings: TableSettings) -> list[int]:
    def share(at: int) -> float:
        return float(np.mean([cell in names for cell in texts(raw.columns[at][:SAMPLE])]))

    return [at for at in unnamed(raw, settings) if share(at) >= _MOSTLY]


def _the_one(column: Column, found: list[int], raw: RawTable, settings: TableSettings) -> int:
    if len(found) == 1:
        return found[0]
    headers = " and ".join(f"'{raw.headers[at]}'" for at in found[:5])
    setting = f'columns = {{ {column.name} = "HEADER" }}'
    remedy = settings.remedy(f"head the right one '{column.name}'", setting)
    raise InputError(Fault(f"could be any of {headers}; {remedy}", raw.source, None, column.name))


def _quantity(
    raw: RawTable, part_at: int, settings: TableSettings, unheaded: bool, out: Diagnostics
) -> int | None:
    """The column of quantities where no header names it; None if each row is one unit.

    A log of removals has no quantity, and may have other numbers. So unless its headers are all
    strange to us, a column is taken only if its signs or a word in its header say so.
    """
    part = Labels.of(raw, part_at)
    assert part is not None
    counts = _counts(raw, part, settings)
    for at, values in counts.items():
        if pair := [other for other in counts if other > at and apart(values, counts[other])]:
            _the_one(QUANTITY, [at, *pair], raw, settings)  # one for goods in, and one for out
    for at, values in list(counts.items()):
        # Of a quantity and its value, the quantity is whole, and is the smaller if both are.
        rivals = [each for other, each in counts.items() if other != at]
        if any(in_proportion(values, each, part.code) and _finer(each, values) for each in rivals):
            del counts[at]
    plain = [at for at, values in counts.items() if _plainly_counts(raw.headers[at], values)]
    if chosen := plain or (list(counts) if unheaded else []):
        return _the_one(QUANTITY, chosen, raw, settings)
    header = quoted(name_of(raw, next(iter(counts)))) if counts else '"its header"'
    doubt = some([f"'{raw.headers[at]}'" for at in counts]) or "a column"
    remedy = f"if {doubt} has it, set columns = {{ quantity = {header} }}"
    out.warn(f"{raw.source}: there is no quantity, so each row is one unit; {remedy}")
    return None


def _counts(raw: RawTable, part: Labels, settings: TableSettings) -> dict[int, Floats]:
    """The columns of numbers that might be quantities."""
    known = {part.at, *raw.taken, *date_places(raw, settings), *places(raw, SITE, settings)}
    known |= {at for header in settings.keep for at in locate(header, raw.headers)}
    found = {}
    for at in (at for at in unnamed(raw, settings) if at not in known):
        values = numbers_in(raw, at, settings)
        given = values[~np.isnan(values)]
        if not len(given) or len(given) < _MOSTLY * (~blanks(raw.columns[at])).sum():
            continue
        labels = Labels.of(raw, at, MOST_TYPES)
        if given.min() < _DOCUMENT_NUMBER and not (labels and holds_types(labels)):
            found[at] = values
    return found


def _plainly_counts(header: str, values: Floats) -> bool:
    rest = re.sub(r"(?i)\bin (?:base |entry )?(?:unit|uom|une|bun|erfass).*", "", header)
    named = has_words(rest, _QUANTITY_WORDS) and not has_words(rest, _STOCK_WORDS)
    negative = np.mean(values < 0) >= _MOSTLY and not np.nansum(values % 1)
    return named or bool(negative and not fit(header, AMOUNT))


def _finer(one: Floats, other: Floats) -> bool:
    def rank(values: Floats) -> tuple[bool, float]:
        return bool(np.nansum(values % 1)), float(np.nansum(np.abs(values)))

    return rank(one) < rank(other)


def apart(one: Floats, other: Floats) -> bool:
    """Whether two columns take turns: where one has no number the other has, and only there."""
    first, second = (np.nan_to_num(each) != 0 for each in (one, other))
    if first.all() or second.all() or not (first.any() and second.any()):
        return False
    fills = min(second[~first].mean(), first[~second].mean())
    return bool(fills >= _MOSTLY and (first & second).mean() <= 1 - _MOSTLY)


def in_proportion(one: Floats, other: Floats, part: Ints) -> bool:
    """Whether one is about a fixed multiple of the other for each part, as a value is."""
    both = (np.nan_to_num(one) != 0) & (np.nan_to_num(other) != 0)
    ratio = np.abs(one[both] / other[both])
    part = part[both]
    usual = np.bincount(part, ratio)[part] / np.bincount(part)[part]
    return bool(both.any() and np.mean(np.abs(ratio / usual - 1) < 0.25) >= _MOSTLY)

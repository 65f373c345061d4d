"""From columns under their headers to a checked `Sheet`."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optim.core.arrays import Floats, Objects
from optim.core.schema import MAX_LISTED, Column, Layout, SetAside, Sheet
from optim.errors import Diagnostics, some, suggest
from optim.io.cells import RawTable, blanks
from optim.io.context import ReadContext
from optim.io.parsing import aside, columns, history
from optim.io.parsing.columns import Cells
from optim.io.parsing.conversion import Timed, column_unit, convert, merge_cell_units, model_unit
from optim.io.parsing.dates import read_dates
from optim.io.parsing.defaults import with_defaults
from optim.io.parsing.extras import read_extra
from optim.io.parsing.headers import find, letters, plain, readings, without_money
from optim.io.parsing.matching import Match, holds_numbers, match_headers
from optim.io.parsing.numerals import read_numbers, shown_mark
from optim.io.parsing.totals import without_totals
from optim.io.parsing.units import NAMES, parse_unit, running_share
from optim.io.parsing.unmatched import dormant_notice, report_absent, warn_of_unused
from optim.io.settings import TableSettings


@dataclass(frozen=True)
class _Roles:
    """What each column of a table is for, going by its header. Columns are given by position.

    `matches` has None for a name whose column is in doubt, and `placed` has the others. `ours` are
    those that are read as columns of the layout. `supplied` are the names that a history or a log
    gives, and `reserved` the columns that are ignored or are `periods` of the history.
    """

    declared: dict[str, Column]
    matches: dict[str, Match | None]
    placed: dict[str, Match]
    ours: dict[str, Match]
    supplied: list[str]
    periods: list[int]
    reserved: set[int]

    @property
    def used(self) -> set[int]:
        return self.reserved | {match.index for match in self.placed.values()}


def build_sheet(
    raw: RawTable,
    layout: Layout,
    settings: TableSettings,
    context: ReadContext,
    diagnostics: Diagnostics,
    known: Collection[str] | None = None,
    logged: bool = False,
) -> Sheet | None:
    """Check every cell. A column that is missing or in doubt is blank and faulty throughout.

    `known` is given for a plan or a log: the names of the model's parts. Its other columns are not
    read. With `logged`, demand comes from a log.
    """
    stated = settings
    settings = aside.without_dormant(stated, layout, raw)
    roles = _assign_roles(raw, layout, settings, diagnostics, logged)
    raw = _with_letters(raw, roles.used, diagnostics)
    idle = _report_unmatched(raw, roles, layout, settings, context, diagnostics, known)
    notices = {each: dormant_notice(raw.source, each, idle, stated) for each in layout.dormant}
    diagnostics.warnings += filter(None, notices.values())
    if settings.file:
        found = [(roles.declared[name], match.index) for name, match in roles.ours.items()]
        found += [(Column(raw.headers[at]), at) for at in roles.periods]
        raw = without_totals(raw, found, layout.key, settings, diagnostics, known)
    if not len(raw.rows):
        diagnostics.fault("has no rows below its header; add at least one", raw.source)
        return None

    extras, renamed = _extra_columns(raw, roles, settings)
    cells = raw
    raw, ours = with_defaults(raw, roles.ours, renamed, roles.declared, settings, diagnostics)
    reader = _Reader(raw, settings, context, diagnostics)
    reader.read([(roles.declared[name], match) for name, match in ours.items()], roles.periods)
    for column in _unreadable(layout, roles, ours, settings):
        reader.leave_blank(column)
    reader.price_single_units()
    _refuse_repeats(reader.sheet, layout.key, diagnostics)
    if known is None:
        reader.read_extras(extras, renamed)
    until_asked = tuple(text for each, text in notices.items() if text and each.on_request)
    kept = _set_aside(cells, roles, layout, stated, reader, until_asked)
    return replace(reader.sheet, aside=kept)


def _set_aside(
    raw: RawTable,
    roles: _Roles,
    layout: Layout,
    settings: TableSettings,
    rest: "_Reader",
    notices: tuple[str, ...],
) -> SetAside | None:
    """The columns that are on request, read with the decimal mark and the unit of the `rest`."""
    declared = {column.name: column for column in layout.on_request}
    settings = aside.only_for(settings, declared)
    found = Diagnostics()
    matches = match_headers(raw, Layout(layout.on_request), settings, roles.used, found)
    if not (matches or settings.defaults):
        return None
    _check_units(settings, declared, False, raw.source, found)
    placed = {name: match for name, match in matches.items() if match}
    raw, ours = with_defaults(replace(raw, taken={}), placed, {}, declared, settings, found)
    reader = _Reader(raw, settings, aside.after_the_rest(rest.context, settings), found)
    reader.mark = rest.mark
    reader.read([(declared[name], match) for name, match in ours.items()], [])
    return SetAside(reader.sheet, tuple(found.faults), tuple(found.warnings), notices)


def _assign_roles(
    raw: RawTable, layout: Layout, settings: TableSettings, diagnostics: Diagnostics, logged: bool
) -> _Roles:
    """Match the headers to the layout, and check the settings that name columns."""
    ignored = [find(header, raw, "ignore", diagnostics) for header in settings.ignore]
    periods = [] if logged else history.history_columns(raw, layout, settings, diagnostics)
    reserved = {at for at in ignored if at is not None} | set(periods)
    declared = {column.name: column for column in layout.columns}
    supplied = ["demand_rate"] if periods or settings.history or logged else []
    matches = match_headers(raw, layout, settings, reserved, diagnostics, supplied)
    has_rate = "demand_rate" in matches or "demand_rate" in raw.headers
    if periods and has_rate and "demand_rate" not in settings.ignore:
        message = "is also given by history; remove one, or list this column in ignore"
        diagnostics.fault(message, raw.source, column="demand_rate")
    _check_units(settings, declared, bool(supplied), raw.source, diagnostics)
    placed = {name: match for name, match in matches.items() if match}
    ours = {name: m for name, m in placed.items() if name in declared and name not in supplied}
    return _Roles(declared, matches, placed, ours, supplied, periods, reserved)


def _report_unmatched(
    raw: RawTable,
    roles: _Roles,
    layout: Layout,
    settings: TableSettings,
    context: ReadContext,
    diagnostics: Diagnostics,
    known: Collection[str] | None,
) -> list[str]:
    """Report the layout's columns that the table lacks, and give the table's that nothing uses."""
    used = roles.used
    free = [header for at, header in enumerate(raw.headers) if header and at not in used]
    present = {*roles.matches, *roles.supplied, *settings.defaults}
    absent = [column for column in layout.columns if column.name not in present]
    report_absent(raw, absent, free, settings, diagnostics)
    # Beside a stock, as in the user's own curves, any column of numbers is a measure.
    if known is not None or "stock" in roles.declared or diagnostics.faults:
        return []
    asked = {plain(name) for name in context.names}
    idle = [header for header in free if asked.isdisjoint(dict(readings(header)))]
    idle = [header for header in idle if holds_numbers(raw, raw.headers.index(header))]
    warn_of_unused(raw.source, context.kind, layout, idle, present, diagnostics)
    return idle


def _extra_columns(
    raw: RawTable, roles: _Roles, settings: TableSettings
) -> tuple[list[int], dict[int, str]]:
    """The columns that are carried through, and the names that the settings give some of them."""
    taken = roles.reserved | {match.index for match in roles.ours.values() if not match.shared}
    extras = [at for at, header in enumerate(raw.headers) if header and at not in taken]
    renamed = {
        match.index: name
        for name, match in roles.placed.items()
        if name in settings.columns and match.shared
    }
    return extras, renamed


def _unreadable(
    layout: Layout, roles: _Roles, read: Collection[str], settings: TableSettings
) -> list[Column]:
    """The columns that were not `read`, though they are required or were meant to be given."""
    meant = {name for name, match in roles.matches.items() if match is None}
    meant |= set(settings.defaults)
    if settings.history and not roles.periods:
        meant.add("demand_rate")
    unread = [column for column in layout.columns if column.name not in read]
    return [column for column in unread if column.required or column.name in meant]


def _with_letters(raw: RawTable, used: set[int], diagnostics: Diagnostics) -> RawTable:
    """A column with no header is known by its letter if it is used, and is else left out."""
    headers = [h or (letters(at) if at in used else "") for at, h in enumerate(raw.headers)]
    bare = [at for at, header in enumerate(headers) if not header]
    unnamed = [at for at in bare if not blanks(raw.columns[at]).all()]
    if unnamed and not diagnostics.faults:
        which = f"column {some([at + 1 for at in unnamed])}, which has no header"
        diagnostics.warn(
            f'{raw.source}: left out {which}; settings can name it as "{letters(unnamed[0])}"'
        )
    return replace(raw, headers=headers)


def _check_units(
    settings: TableSettings, declared: dict[str, Column], dated: bool, source: str, out: Diagnostics
) -> None:
    dimensions = {name: column.dimension for name, column in declared.items() if column.dimension}
    if dated:
        dimensions["history"] = "rate"
    for name, text in settings.units.items():
        if name == "usage" and name in declared:
            if running_share(text) is None:
                out.fault(f"units.usage is '{text}'; write it like \"hours per year\"", source)
        elif name not in dimensions:
            remedy = suggest(name, dimensions)
            out.fault(f"'{name}' in units is not a column of times or rates; {remedy}", source)
        elif parse_unit(text, dimensions[name]) is None:
            out.fault(f"units.{name} is '{text}'; use one of {', '.join(NAMES)}", source)


class _Reader:
    """Fills a sheet. Columns share a decimal mark and a unit of time, so they are read together."""

    def __init__(
        self, raw: RawTable, settings: TableSettings, context: ReadContext, diagnostics: Diagnostics
    ) -> None:
        self.raw = raw
        self.settings = settings
        self.context = context
        self.diagnostics = diagnostics
        self.values: dict[str, Objects] = {}
        self.extra: dict[str, Objects] = {}
        self.numeric: dict[str, Floats] = {}
        self.headers: dict[str, str] = {}
        self.sheet = Sheet(
            raw.source, raw.rows, self.values, self.extra, self.numeric, self.headers
        )
        self.mark = settings.decimal

    def cells(self, name: str, header: str, found: Objects) -> Cells:
        self.headers[name] = header
        return Cells(name, found, self.sheet, self.settings, self.diagnostics)

    def leave_blank(self, column: Column) -> None:
        blank = {"text": "", "nested": None}.get(column.type, np.nan)
        self.values[column.name] = np.full(len(self.sheet), blank, float if blank else object)
        self.sheet.faulty[column.name] = np.ones(len(self.sheet), dtype=bool)

    def read(self, matches: list[tuple[Column, Match]], periods: list[int]) -> None:
        raw = self.raw
        nested = {}
        pending = []
        for column, match in matches:
            found = raw.columns[match.index]
            if column.type == "nested":
                nested[column.name], found = columns.split_nested(found)
            cells = self.cells(column.name, raw.headers[match.index], found)
            if column.type == "text":
                self.values[column.name] = columns.read_text(cells, column)
            elif column.type == "date":
                self.values[column.name] = read_dates(cells)
            else:
                notes = [match.note, raw.units.get(match.index, "")]
                pending.append((column, cells, read_numbers(found), notes))
        past = {at: read_numbers(history.without_dashes(raw.columns[at])) for at in periods}
        self.mark = self.mark or shown_mark([*(each[2] for each in pending), *past.values()])

        read = []
        timed = {}
        for column, cells, numbers, notes in pending:
            values = columns.settle_numbers(cells, numbers, self.mark, raw.point)
            columns.check_tags(cells, numbers.tags, column)
            columns.apply_notes(cells, values, numbers.tags, column, notes)
            if column.dimension:
                if column.money:
                    notes = list(map(without_money, notes))
                unit = column_unit(cells, column.dimension, notes)
                label = f"'{self.headers[column.name]}'"
                timed[column.name] = Timed(label, column.name, column.dimension, values, unit)
                if numbers.tags is not None:
                    default = model_unit(self.context, self.diagnostics)
                    merge_cell_units(cells, timed[column.name], numbers.tags, default)
            read.append((column, cells, values))
        if past:
            demand, timed["history"] = history.read_periods(
                past, raw, self.sheet, self.settings, self.mark, self.diagnostics
            )
        if "demand_sd" in timed and timed["demand_sd"].unit is None:  # it is the demand's
            demand_unit = [timed[name].unit for name in ("demand_rate", "history") if name in timed]
            timed["demand_sd"].unit = next(iter(demand_unit), None)
        self.sheet.units.update({name: each.unit.name for name, each in timed.items() if each.unit})
        units = {name: str(each.unit) for name, each in timed.items() if each.unit}
        roles = {m.index: c.name for c, m in matches} | dict.fromkeys(periods, "history")
        raw.taken.update({at: (name, units.get(name)) for at, name in roles.items()})
        convert(list(timed.values()), raw.source, self.settings, self.context, self.diagnostics)
        if past:
            self.sheet = replace(self.sheet, history=history.timed(demand, timed["history"]))

        for column, cells, values in read:
            tables = nested.get(column.name, np.full(len(values), np.nan))
            values = columns.check_range(cells, values, column, np.isnan(values) & blanks(tables))
            if column.name in nested:
                values = self._with_tables(cells, values, tables, timed.get(column.name))
            self.values[column.name] = values

    def _with_tables(
        self, cells: Cells, values: Floats, tables: Objects, timed: Timed | None
    ) -> Objects:
        """A nested column: each cell a float, an inline table or None."""
        if timed and timed.unit and timed.unit != parse_unit(str(self.context.unit)):
            message = "is an inline table, which is not converted; use the model's time_unit"
            cells.refuse(~blanks(tables), message)
        merged = np.where(np.isnan(values), tables, values.astype(object))
        merged[cells.faulty] = None
        return merged

    def price_single_units(self) -> None:
        """Exports write a `price_unit` of 0 for 1."""
        units = self.sheet.number("price_unit", 0)
        if "price" in self.values and (others := (units > 0) & (units != 1)).any():
            self.values["price"] = self.values["price"] / np.where(others, units, 1)
            price, unit = (self.headers.get(name, name) for name in ("price", "price_unit"))
            self.diagnostics.warn(
                f"{self.raw.source}: '{price}' is for as many units as '{unit}' says, and is "
                f"divided by that in {others.sum():,} of the rows"
            )

    def read_extras(self, positions: list[int], renamed: dict[int, str]) -> None:
        raw = self.raw
        own = {self.raw.headers[at] for at in positions}
        older = [name for name in self.values if self.headers.get(name) not in own]
        for name in self.context.names:
            same = [at for at in positions if plain(name) in dict(readings(raw.headers[at]))]
            if len(same) == 1 and name not in (*raw.headers, *older, *renamed.values()):
                renamed.setdefault(same[0], name)
        for at in positions:
            name = base = renamed.get(at, raw.headers[at])
            copies = 1
            while name in self.extra or (at not in renamed and name in renamed.values()):
                copies += 1
                name = f"{base} ({copies})"
            self.extra[name], numbers, doubt = read_extra(raw.columns[at], self.mark, raw.point)
            self.headers.setdefault(name, raw.headers[at])
            if numbers is not None:
                self.numeric[name] = numbers
            if doubt is not None:
                place = f"{raw.source}, column '{raw.headers[at]}'"
                why = columns.ambiguity(self.settings)
                self.diagnostics.warn(f"{place} stays text: '{doubt}' is {why}")


def _refuse_repeats(sheet: Sheet, key: tuple[str, ...], diagnostics: Diagnostics) -> None:
    """Refuse each row whose key an earlier row has. Its cells stay, so that it is still found."""
    names = [name for name in key if name in sheet]
    if not names or len(names) < len(key):
        return
    lists = [sheet.values[name].tolist() for name in names]
    keys = lists[0] if len(names) == 1 else list(zip(*lists, strict=True))
    if len(set(keys)) == len(keys):
        return
    faulty = [sheet.faulty[name] for name in names if name in sheet.faulty]
    unusable = np.logical_or.reduce([np.zeros(len(sheet), dtype=bool), *faulty])
    first: dict[Any, int] = {}
    repeats = np.zeros(len(sheet), dtype=bool)
    for at in np.flatnonzero(~unusable).tolist():
        repeats[at] = first.setdefault(keys[at], at) != at
    for at in np.flatnonzero(repeats)[:MAX_LISTED].tolist():
        cells = [column[at] for column in lists]
        shown = [f"'{cell}'" if isinstance(cell, str) else f"{cell:.15g}" for cell in cells]
        what = " with ".join(f"{name} {cell}" for name, cell in zip(names, shown, strict=True))
        message = f"duplicate: {what} is also in row {sheet.rows[first[keys[at]]]}; keep one row"
        sheet.refuse(diagnostics, np.arange(len(sheet)) == at, names[0], message)
    if (more := int(repeats.sum()) - MAX_LISTED) > 0:
        header = sheet.headers[names[0]]
        diagnostics.fault(f"{more:,} more rows are duplicates", sheet.source, column=header)
        sheet.faulty[names[0]] |= repeats

"""A table from wherever the user keeps it, checked against its layout."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from optim.core.schema import PRICE, PRICE_UNIT, Layout, Sheet
from optim.errors import Diagnostics, Fault, InputError
from optim.io.cells import RawTable
from optim.io.context import ReadContext
from optim.io.keep import kept_rows
from optim.io.limits import MAX_FILE_BYTES
from optim.io.log.as_parts import as_parts
from optim.io.log.columns import FURTHER, amount_place, layout_of
from optim.io.log.reading import with_log
from optim.io.parsing.conversion import model_unit
from optim.io.parsing.framing import frame
from optim.io.parsing.headers import score
from optim.io.parsing.sheets import build_sheet
from optim.io.parsing.supersession import REPLACES, with_inherited_history
from optim.io.readers.delimited import read_delimited
from optim.io.readers.files import decode, read_bytes
from optim.io.readers.records import read_records
from optim.io.settings import LOG, OF_A_LOG, TableSettings, parse_settings

_MOVING = ("date", "quantity", *(column.name for column in FURTHER))
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NOT_A_TABLE = re.compile(r"\s*(?:<[?!]|<html|<table|%PDF|\{\s*\"|\[\s*\{)", re.IGNORECASE)


def read_sheet(
    name: str,
    given: Any,
    layout: Layout,
    context: ReadContext,
    diagnostics: Diagnostics,
    log: Any = None,
    sites: Sheet | None = None,
) -> Sheet | None:
    """Read one table, and any log of its demand at the `sites`. None means that it is unusable."""
    model_unit(context, diagnostics)
    layout = _with_common_columns(layout)
    try:
        whole, settings = _read_table(name, given, layout, context, diagnostics)
        raw = kept_rows(whole, settings.keep, diagnostics)
    except InputError as error:
        diagnostics.faults += error.faults
        return None
    if not len(raw.rows):
        if not layout.required:
            return _empty(raw.source, layout)
        diagnostics.fault("has no rows; add at least one", raw.source)
        return None
    listed = as_parts(raw, layout, settings, log is not None) if layout.bare else None
    if listed is None or log is not None:
        for key in (key for key in OF_A_LOG if getattr(settings, key) not in (None, {})):
            diagnostics.fault(f"'{key}' is a setting of a log; give it under [{LOG}]", raw.source)
    if listed is None and log is None:
        sheet = build_sheet(raw, layout, settings, context, diagnostics)
        return sheet and with_inherited_history(sheet, diagnostics)

    own = _only(settings, lambda name: name not in _MOVING)
    unread = Diagnostics()
    logged: tuple[RawTable, TableSettings] | None = None
    if log is None:
        logged = whole, replace(_only(settings, ("part", *_MOVING).__contains__), units={})
    else:
        try:
            logged = _read_table(LOG, log, layout_of(sites), context, unread)
        except InputError as error:
            unread.faults += error.faults
    valued = logged is not None and bool(amount_place(*logged))
    parts = _parts_of_log(raw, listed, layout, own, valued, context, diagnostics)
    diagnostics.faults += unread.faults
    diagnostics.warnings += unread.warnings
    if parts is None:
        return None
    read = None
    try:
        read = logged and with_log(logged[0], parts, sites, logged[1], context, diagnostics)
    except InputError as error:
        diagnostics.faults += error.faults
    if read is None:  # what the log would have given is not to be reported as missing too
        names = ("demand_rate", "price") if valued else ("demand_rate",)
        faulty = {name: np.ones(len(parts), dtype=bool) for name in names}
        values = {"price": parts.number("price"), **parts.values}
        return replace(parts, values=values, faulty={**parts.faulty, **faulty})
    if valued and PRICE in layout.columns:
        remedy = "give the part a price, since the log has no issue of it with an amount"
        read.require(diagnostics, np.isnan(read.number("price")), ("price",), remedy)
    return read


def _with_common_columns(layout: Layout) -> Layout:
    """With those that reading itself acts on, so that no kind need declare them."""
    names = {column.name for column in layout.columns}
    further = [PRICE_UNIT] if "price" in names else []
    further += [REPLACES] if layout.key == ("part",) and "demand_rate" in names else []
    return replace(layout, columns=(*layout.columns, *further))


def _parts_of_log(
    raw: RawTable,
    listed: RawTable | None,
    layout: Layout,
    settings: TableSettings,
    valued: bool,
    context: ReadContext,
    out: Diagnostics,
) -> Sheet | None:
    """The parts whose demand is in a log. `listed` has them if `raw` is itself one.

    A log that is `valued` can give the prices.
    """
    if valued:
        loose = (replace(c, required=False) if c == PRICE else c for c in layout.columns)
        layout = replace(layout, columns=tuple(loose))
    before = len(out.faults)
    parts = build_sheet(listed or raw, layout, settings, context, out, logged=True)
    if listed is not None:
        said = "is a log, with many rows for each part"
        unpriced = parts is None or parts.faulty.get("price", np.zeros(1)).any()
        if parts is None or unpriced or "lead_time" not in parts:
            remedy = (
                "name a list of parts with prices and lead times, and add --demand with this file"
            )
            out.faults.insert(before, Fault(f"{said}; {remedy}", raw.source))
        latest = "price and lead time" if parts and "price" in parts else "lead time"
        out.warn(f"{raw.source} {said}; each has its latest {latest}")
    return parts


def _only(settings: TableSettings, wanted: Callable[[str], bool]) -> TableSettings:
    """The settings of one file that is both parts and log, for some of its columns."""
    columns = {name: header for name, header in settings.columns.items() if wanted(name)}
    defaults = {name: value for name, value in settings.defaults.items() if wanted(name)}
    return replace(settings, columns=columns, defaults=defaults)


def _read_table(
    name: str, given: Any, layout: Layout, context: ReadContext, diagnostics: Diagnostics
) -> tuple[RawTable, TableSettings]:
    source = f"{context.file}, {name}" if context.file else name
    settings = parse_settings(name, given, source, context.bare, diagnostics)
    if observer := context.observer:
        settings = replace(settings, advice=observer.advice)
    if settings.file is None:
        raw = read_records(settings.data, source)
        raw = raw.take(~np.isin(raw.rows, settings.skip_rows))
    elif observer and settings.file not in observer.files:
        raise InputError(
            Fault("is named by the model, and has not been given; add it", settings.file)
        )
    else:
        path = observer.files[settings.file] if observer else resolve(context.folder, settings.file)
        context.files.append(path)
        raw = read_file(path, layout, settings, diagnostics, settings.file if observer else None)
    if observer:
        offered = (*layout.columns, *FURTHER) if name == LOG else layout.columns
        observer.tables[name] = raw, replace(layout, columns=offered)
    return raw, replace(settings, from_1904=raw.from_1904)


def read_file(
    path: Path,
    layout: Layout,
    settings: TableSettings,
    diagnostics: Diagnostics,
    name: str | None = None,
) -> RawTable:
    """The table in a file, whose content decides its format: many an .xls export is text."""
    data = read_bytes(path, MAX_FILE_BYTES)
    source = name or str(path)
    if data.startswith(_WORKBOOK_STARTS):
        from optim.io.readers.workbook import read_workbook

        grid = read_workbook(data, source, layout, settings, diagnostics)
        return frame(grid, layout, settings, diagnostics)
    if settings.sheet is not None:
        raise InputError(Fault("is a text file, which has no sheets; remove 'sheet'", source))
    remedy = settings.remedy("save it as UTF-8", 'encoding = "cp1250"', "with your code page")
    text = decode(data, source, settings.encoding, remedy, diagnostics)
    del data
    if _NOT_A_TABLE.match(text):
        message = "holds HTML, XML, JSON or PDF, not a table; save it as CSV, .xlsx, .xls or .ods"
        raise InputError(Fault(message, source))
    grid = read_delimited(text, source, settings.delimiter, lambda r: score(r, layout, settings))
    return frame(grid, layout, settings, diagnostics)


def sheet_names(path: Path) -> list[str]:
    """There are none in a text file, or in one that cannot be read."""
    from optim.io.readers.workbook import tabs_of

    with suppress(Exception):  # reading its table says what is wrong with it
        data = read_bytes(path, MAX_FILE_BYTES)
        if data.startswith(_WORKBOOK_STARTS):
            return [tab.name for tab in tabs_of(data, path.name)]
    return []


def resolve(folder: Path, file: str) -> Path:
    """A path as the model file gives it, which may have been written on Windows."""
    path = folder / os.path.expanduser(file)
    return path if "\\" not in file or os.path.exists(path) else folder / file.replace("\\", "/")


def _empty(source: str, layout: Layout) -> Sheet:
    types = {c.name: object if c.type in ("text", "nested") else float for c in layout.columns}
    values = {name: np.empty(0, dtype=dtype) for name, dtype in types.items()}
    return Sheet(source, np.empty(0, dtype=np.int64), values)

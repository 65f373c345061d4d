"""Plans given by the user."""

import difflib
import json
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from optim.core.arrays import Bools, Ints, Objects
from optim.core.schema import MAX_LISTED, PART, STOCK, Column, Layout, Sheet
from optim.core.slots import QUANTITY, Slots
from optim.errors import Diagnostics, Fault, InputError, counted, suggest
from optim.io import reorder_points
from optim.io.cells import RawTable
from optim.io.context import ReadContext
from optim.io.limits import MAX_FILE_BYTES
from optim.io.parsing.sheets import build_sheet
from optim.io.readers.files import decode, read_bytes
from optim.io.readers.records import read_records
from optim.io.settings import TableSettings
from optim.io.sources import read_file
from optim.result import Backtest, Comparison, Evaluation, Result

_SITE = Column("site", "text")


def read_plan(given: Any, slots: Slots, diagnostics: Diagnostics) -> Ints:
    """A plan, from a file, rows, a result, or a mapping of part to stock.

    A row may leave out its site if the part is stocked at only one, and any other decision.
    """
    plan = slots.plan(np.zeros(len(slots), dtype=np.int64))
    stock, *decided = slots.policies(plan)
    others = (Column(d.name, "count" if d.labels is None else "text") for d in slots.decisions)
    levels: tuple[Column, ...] = (STOCK,) if slots.lot is None else reorder_points.COLUMNS
    fixed_lots = slots.lot is not None and not slots.decisions
    levels += (Column(QUANTITY, "count"),) * fixed_lots
    layout = Layout((PART, *([] if slots.site is None else [_SITE]), *levels, *others))
    before = len(diagnostics.faults)
    try:
        raw, options = _table(given, layout, diagnostics)
    except InputError as error:
        diagnostics.faults += error.faults
        return plan
    listed = np.zeros(len(slots), dtype=bool)
    # An empty mapping is a plan to stock nothing, but an empty file is a mistake.
    if len(raw.rows) or options.file:
        parts = slots.parts.text("part")
        if slots.lot is None and slots.site is None:
            reorder_points.warn_if_given(raw, diagnostics)
        sheet = build_sheet(raw, layout, options, ReadContext(), diagnostics, set(parts.tolist()))
        if sheet is None or any(column.all() for column in sheet.faulty.values()):
            return plan
        slot = _find_slots(sheet, slots, diagnostics)
        _refuse_repeats(sheet, slot, diagnostics)
        if slots.lot is not None:
            read = reorder_points.read_policies(sheet, slots.lot[slot], slots.min_is, diagnostics)
            sheet = replace(sheet, values={**sheet.values, "stock": read[0], QUANTITY: read[1]})
            other = (
                fixed_lots & (slot >= 0) & (read[0] > 0) & (np.abs(read[1] - slots.lot[slot]) > 0)
            )
            message = "{value} is not the model's order_quantity here; change it in the model"
            sheet.refuse(diagnostics, other, QUANTITY, message)
        stock[slot[slot >= 0]] = sheet.number("stock", 0)[slot >= 0]
        listed[slot[(slot >= 0) & ~np.isnan(sheet.number("stock"))]] = True
        for decision, values in zip(slots.decisions, decided, strict=True):
            if decision.labels is None:
                given = sheet.number(decision.name, -1).astype(np.int64)
            else:
                given = _lookup(
                    sheet, decision.name, [each or "" for each in decision.labels], diagnostics
                )
            values[slot[(slot >= 0) & (given >= 0)]] = given[(slot >= 0) & (given >= 0)]
    if len(diagnostics.faults) == before:
        _warn(stock, listed, slots, diagnostics)
    return plan


def _table(given: Any, layout: Layout, diagnostics: Diagnostics) -> tuple[RawTable, TableSettings]:
    source = "the plan"
    if isinstance(given, str | PathLike):
        path = Path(given)
        if path.suffix.lower() != ".json":
            options = TableSettings(file=str(path))
            return read_file(path, layout, options, diagnostics), options
        given = _load_json(path, diagnostics)
        source = str(path)
    return read_records(_rows(given, source), source), TableSettings()


def _load_json(path: Path, diagnostics: Diagnostics) -> Any:
    source = str(path)

    def once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            [(twice, _)] = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(Fault(f"duplicate: '{twice}' is given twice; keep one", source))
        return entries

    text = decode(read_bytes(path, MAX_FILE_BYTES), source, None, "save it as UTF-8", diagnostics)
    try:
        return json.loads(text, object_pairs_hook=once)
    except (ValueError, RecursionError) as error:
        message = f"is not valid JSON ({error}); correct it, or write it again with --out"
        raise InputError(Fault(message, source)) from None


def _rows(given: Any, source: str) -> Any:
    """The plan within a result or its document, and a mapping of stocks as columns."""
    if isinstance(given, Comparison):
        given = given.exact
    elif isinstance(given, Mapping) and isinstance(given.get("exact"), Mapping):
        given = given["exact"]
    if isinstance(given, Result | Evaluation | Backtest):
        given = {"plan": given.plan, "status": getattr(given, "status", None)}
    elif getattr(given, "ndim", None) == 1 and hasattr(given, "items"):
        return _as_columns(list(given.items()), source)
    if not isinstance(given, Mapping):
        return given
    if "plan" in given and not isinstance(given["plan"], Real | str):
        if given["plan"] is None:
            message = f"holds no plan, as its status is {given.get('status')}; give one that has"
            raise InputError(Fault(message, source))
        return given["plan"]
    if "format" in given and isinstance(given.get("warnings"), list | tuple):
        raise InputError(
            Fault("holds no plan; give a result of solve, compare or evaluate", source)
        )
    listed = (isinstance(v, list | tuple) or getattr(v, "ndim", 0) for v in given.values())
    return given if given and all(listed) else _as_columns(list(given.items()), source)


def _as_columns(pairs: list[tuple[Any, Any]], source: str) -> dict[str, list[Any]]:
    keys = [key if isinstance(key, tuple) else (key, None) for key, _ in pairs]
    for key in keys:
        if len(key) != 2:
            raise InputError(Fault(f"has the key {key!r}; give a part, or (part, site)", source))
    parts = [key[0] for key in keys]
    sites = [key[1] for key in keys]
    columns = {"part": parts, "stock": [stock for _, stock in pairs]}
    return columns | {"site": sites} if any(site is not None for site in sites) else columns


def _loose(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _lookup(sheet: Sheet, column: str, names: list[str], diagnostics: Diagnostics) -> Ints:
    """Each cell's position in `names`, or -1. Letter case counts only where it tells two apart."""
    position = {name: at for at, name in enumerate(names)}
    cells = sheet.text(column)
    found = np.array([position.get(cell, -1) for cell in cells.tolist()], dtype=np.int64)
    unknown = (found < 0) & (cells != "")
    if not unknown.any():
        return found
    keys = list(map(_loose, names))
    loose = {key: at for at, key in enumerate(keys)}
    counts = Counter(keys)
    wanted = map(_loose, cells[unknown].tolist())
    found[unknown] = [loose[key] if counts[key] == 1 else -1 for key in wanted]
    if respelt := list(dict.fromkeys(cells[unknown & (found >= 0)].tolist())):
        who = counted(respelt, f"{column} differs", f"{column}s differ")
        diagnostics.warn(f"{sheet.source}: {who} from the model's only in letter case or spacing")
    unknown &= found < 0
    padded = {name.lstrip("0"): name for name in names if name.startswith("0")}
    strangers = list(dict.fromkeys(cells[unknown].tolist()))
    for name in strangers[: MAX_LISTED // 4]:
        near = difflib.get_close_matches(_loose(name), list(islice(loose, 10_000)), n=1)
        remedy = f"did you mean '{names[loose[near[0]]]}'?" if near else suggest("", names)
        if name in padded:
            remedy = f"a spreadsheet program may have dropped the zeros of '{padded[name]}'"
        message = f"unknown {column} '{{value}}'; {remedy}"
        sheet.refuse(diagnostics, cells == name, column, message)
    sheet.refuse(
        diagnostics, unknown, column, f"unknown {column} '{{value}}'; correct or remove it"
    )
    return found


def _find_slots(sheet: Sheet, slots: Slots, diagnostics: Diagnostics) -> Ints:
    """The slot of each row of the plan, or -1."""
    part = _lookup(sheet, "part", slots.parts.text("part").tolist(), diagnostics)
    # The extra entry answers for the part -1.
    places = np.bincount(slots.part_row, minlength=len(slots.parts) + 1)
    only = np.full(len(places), -1)
    only[slots.part_row] = np.arange(len(slots))
    slot = np.where(places[part] == 1, only[part], -1)
    nowhere = (part >= 0) & (places[part] == 0)
    message = "'{value}' is stocked nowhere in the model; remove it"
    sheet.refuse(diagnostics, nowhere, "part", message)
    if slots.site is None:
        return slot

    names = list(dict.fromkeys(slots.site.tolist()))
    site = _lookup(sheet, "site", names, diagnostics)
    named = sheet.text("site") != ""
    sheet.require(
        diagnostics, ~named & (places[part] > 1), ("site",), "say where the stock is held"
    )
    pairs = zip(slots.part_row.tolist(), slots.site.tolist(), strict=True)
    position = {pair: at for at, pair in enumerate(pairs)}
    rows = zip(part[named].tolist(), site[named].tolist(), strict=True)
    slot[named] = [position.get((row, names[at]), -1) if at >= 0 else -1 for row, at in rows]
    absent = named & (slot < 0) & (part >= 0) & (site >= 0) & ~nowhere
    message = "the model has no stock of this part at '{value}'; remove it"
    sheet.refuse(diagnostics, absent, "site", message)
    return slot


def _refuse_repeats(sheet: Sheet, slot: Ints, diagnostics: Diagnostics) -> None:
    _, first, inverse = np.unique(slot, return_index=True, return_inverse=True)
    earlier = first[inverse]
    repeats = (slot >= 0) & (earlier != np.arange(len(slot)))
    for at in np.flatnonzero(repeats)[:MAX_LISTED].tolist():
        message = f"duplicate: '{{value}}' is also in row {sheet.rows[earlier[at]]}; keep one row"
        sheet.refuse(diagnostics, np.arange(len(slot)) == at, "part", message)
    message = "duplicate: '{value}' is in an earlier row; keep one"
    sheet.refuse(diagnostics, repeats, "part", message)


def _warn(stock: Ints, listed: Bools, slots: Slots, diagnostics: Diagnostics) -> None:
    noun = "part" if slots.site is None else "row"
    owned = slots.costs.staying(stock)  # what has moved is not missing
    for where, singular, plural in (
        (~listed, "is not in the plan, and has stock 0", "are not in the plan, and have stock 0"),
        (stock < owned, "has less stock than is owned", "have less stock than is owned"),
        ((stock < slots.low) & (stock >= owned), "is below min_stock", "are below min_stock"),
        (stock > slots.high, "is above max_stock", "are above max_stock"),
    ):
        if where.any():
            names: Objects = slots.part[where]
            if slots.site is not None:
                names = names + " at " + slots.site[where]
            diagnostics.warn(counted(names.tolist(), f"{noun} {singular}", f"{noun}s {plural}"))

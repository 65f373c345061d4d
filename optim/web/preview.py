"""The data screen: each table's first rows, what its columns were taken for, and its faults."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from optim.assembly import layouts_of
from optim.core.model import Model
from optim.core.schema import Layout
from optim.errors import Diagnostics, Fault
from optim.io.cells import RawTable, objects, texts
from optim.io.keep import matching
from optim.io.parsing.headers import letters, locate
from optim.io.settings import LOG, sound_settings
from optim.io.sources import sheet_names
from optim.problem import model_of
from optim.report.style import count, verbatim
from optim.web.mapping import HISTORY, MODEL_KEYS, TODAY
from optim.web.reading import Reading

FIRST_ROWS = 6
MOST_ROWS = 60
MOST_COLUMNS = 200
MOST_LETTERS = 200
# A column with so few values is offered to pick the rows by. One that must pick them may have more.
MOST_VALUES = 20
MOST_TYPES = 300
MOST_SUGGESTED = 200


def data_view(reading: Reading) -> dict[str, Any]:
    draft = reading.draft
    problem = reading.problem
    names = dict.fromkeys([*draft.named_files, *reading.tables])
    tables = []
    placed = set()
    for name in sorted(names, key=lambda name: name != "parts"):
        settings = {k: v for k, v in draft.settings(name).items() if k != "data"}
        path = draft.files.get(settings.get("file", ""))
        if path is None and name not in reading.tables:
            continue
        table = {"name": name, "settings": settings, "sheets": _sheets(path) if path else []}
        if name in reading.tables:
            own = [each for each in reading.faults if each.file == reading.tables[name][0].source]
            table |= _table(name, own, reading)
            placed.update(own)
        tables.append(table)
    warnings = (reading.today or problem).warnings if problem else ()
    keys = {key: draft.keys.get(key) for key in MODEL_KEYS}
    return {
        "name": draft.name,
        "ready": problem is not None,
        "size": count(len(model_of(problem).slots.parts), "part") if problem else None,
        "timeUnit": problem.time_unit if problem else draft.keys.get("time_unit"),
        "keys": keys if draft.keys["kind"] == "pipeline" else None,
        "takesLog": layouts_of(draft.keys, draft.name)["parts"].logged,
        "todayFile": draft.today if isinstance(draft.today, str) else None,
        "tables": tables,
        "classes": _classes(model_of(problem)) if problem else [],
        "faults": [str(fault) for fault in reading.faults if fault not in placed],
        "faultCount": len(reading.faults),
        "warnings": [*draft.warnings, *warnings],
    }


def _classes(model: Model) -> list[dict[str, Any]]:
    """The columns that can name a class of rows, those with the fewest values first."""
    slots = model.slots
    found = []
    own = [name for name in ("price", "lead_time", "part") if name in slots.parts]
    for name in dict.fromkeys(
        [*["site"] * (slots.site is not None), *slots.labels, *slots.parts.extra, *own]
    ):
        values = sorted(set(map(verbatim, slots.column(name).tolist())) - {""})
        numeric = not np.isnan(slots.numbers(name)).all()
        found.append((numeric, len(values), name, values[:MOST_SUGGESTED]))
    ranked = sorted(found, key=lambda each: (each[2] == "part", *each[:2]))
    return [
        {"name": name, "numeric": numeric, "values": values} for numeric, _, name, values in ranked
    ]


@lru_cache(16)
def _sheets(path: Path) -> list[str]:
    return sheet_names(path)


def _table(name: str, faults: Sequence[Fault], reading: Reading) -> dict[str, Any]:
    raw, layout = reading.tables[name]
    settings = sound_settings(reading.draft.settings(name))
    today = reading.today_columns if name == "parts" else {}
    roles = {at: role for at, (role, _) in raw.taken.items()}
    roles |= {raw.headers.index(header): TODAY + role for role, header in today.items()}
    places = [_place(raw, fault) for fault in faults]
    periods = sorted(at for at, role in roles.items() if role == HISTORY)
    hidden = set(periods[2:-1]) - set(places)
    shown = [at for at in range(len(raw.headers)) if at not in hidden]
    shown = [at for rank, at in enumerate(shown) if rank < MOST_COLUMNS or at in {*roles, *places}]

    keep = settings.get("keep", {})
    kept = matching(raw, keep, "keep", Diagnostics())
    faulty = np.flatnonzero(np.isin(raw.rows, [fault.row for fault in faults if fault.row]))
    rows = np.union1d(np.flatnonzero(kept)[:FIRST_ROWS], faulty[:MOST_ROWS])
    fates = _otherwise(name, raw, settings)
    columns = [
        {"at": at, "letter": letters(at)[1:], "header": raw.headers[at][:MOST_LETTERS]}
        | {"role": roles.get(at, ""), "otherwise": "not used" if at in roles else fates[at]}
        | {"cells": [cell[:MOST_LETTERS] for cell in texts(raw.columns[at][rows])]}
        | _unit(raw, at, layout, settings)
        for at in shown
    ]
    mixed = [at for at, each in zip(places, faults, strict=True) if "unit_sizes" in each.message]
    unchosen = set(places) - set(mixed)
    filters = (_filter(raw, at, keep, at in unchosen) for at in shown if at not in roles)
    units = [value for at in mixed if at is not None for value in set(texts(raw.columns[at]))]
    dated = periods or (layout.logged and LOG not in reading.draft.keys)
    todays = [TODAY + each for each in reading.today_names if name == "parts"]
    return {
        "source": raw.source,
        "size": count(int(kept.sum()), "row"),
        "headers": [header[:MOST_LETTERS] for header in raw.headers] if dated else None,
        "periods": _periods(raw, periods) if periods else None,
        "roles": [column.name for column in layout.columns] + todays,
        "rows": raw.rows[rows].tolist(),
        "columns": columns,
        "units": sorted({*filter(None, units), *settings.get("unit_sizes", ())}),
        "filters": [each for each in filters if each],
        "faults": [
            {"text": fault.message, "row": fault.row, "column": fault.column, "at": at}
            for fault, at in zip(faults, places, strict=True)
        ],
    }


def _unit(raw: RawTable, at: int, layout: Layout, settings: dict[str, Any]) -> dict[str, Any]:
    role, unit = raw.taken.get(at, (None, None))
    if role == "usage":  # a share of time, which has units of its own
        return {"dimension": role, "unit": settings.get("units", {}).get(role)}
    dimension = next((each.dimension for each in layout.columns if each.name == role), None)
    return {"dimension": dimension, "unit": unit}


def _periods(raw: RawTable, places: list[int]) -> dict[str, Any]:
    return {"ends": [places[0], places[-1]], "count": len(places), "unit": raw.taken[places[0]][1]}


def _otherwise(name: str, raw: RawTable, settings: dict[str, Any]) -> dict[int, str]:
    """What becomes of each column, if it is none of ours."""
    fates = dict.fromkeys(range(len(raw.headers)), "not used" if name == LOG else "your own")
    for setting, fate in (("keep", "picks the rows"), ("ignore", "left out")):
        fates |= {
            at: fate for each in settings.get(setting, ()) for at in locate(each, raw.headers)
        }
    return fates


def _place(raw: RawTable, fault: Fault) -> int | None:
    """The column of a fault. Of several with one header, it is the one in use."""
    found = locate(fault.column, raw.headers) if fault.column else []
    return min(found, key=lambda at: at not in raw.taken, default=None)


def _filter(raw: RawTable, at: int, keep: dict[str, Any], faulty: bool) -> dict[str, Any] | None:
    """A column's values, to tick. Where it is a fault that none were chosen, none are ticked."""
    wanted = [each for header, each in keep.items() if at in locate(header, raw.headers)]
    most = MOST_TYPES if wanted or faulty else min(MOST_VALUES, len(raw.rows) / 2)
    for cells in (raw.columns[at][:1000], raw.columns[at]):  # most columns fail in the first rows
        if len(values := sorted(set(texts(cells)))) > most:
            return None
    blanks = "" in values
    values = [value for value in values if value]
    if len(values) + blanks < 2 and not wanted:
        return None
    ticked = [not faulty] * len(values)
    if wanted:
        listed = RawTable(raw.source, ["value"], [objects(values)], np.arange(len(values)))
        ticked = matching(listed, {"value": wanted[0]}, "keep", Diagnostics()).tolist()
    found = {"at": at, "header": raw.headers[at], "values": values, "ticked": ticked}
    return found | {"blanks": blanks, "set": bool(wanted)}

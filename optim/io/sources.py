"""A table from wherever the user keeps it, checked against its layout."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from optim.errors import Findings
from optim.schema import Layout, Sheet


@dataclass
class Context:
    """What the tables of one model share. `files` collects every file that is read."""

    file: str | None = None
    folder: Path = Path()
    time_unit: str | None = None
    files: list[Path] = field(default_factory=list)


def read_sheet(
    name: str, given: Any, layout: Layout, context: Context, findings: Findings
) -> Sheet | None:
    """Read one table. None means that it is unusable, and `findings` says why."""
    source, first = f"{context.file}, {name}" if context.file else name, 1
    if isinstance(given, str | Path):
        path = context.folder / given
        context.files.append(path)
        with path.open(encoding="utf-8-sig", newline="") as stream:
            given, source, first = list(csv.DictReader(stream)), str(path), 2
    if hasattr(given, "to_dict"):
        given = given.to_dict("list")
    if not isinstance(given, Mapping):
        names = dict.fromkeys(key for row in given for key in row)
        given = {key: [row.get(key) for row in given] for key in names}
    cells = {key: [None if isinstance(c, str) and not c else c for c in v] for key, v in given.items()}
    count = len(next(iter(cells.values())))
    values: dict[str, Any] = {}
    for column in layout.columns:
        raw = cells.pop(column.name, None)
        if raw is None and column.required:
            findings.fault("is missing; add it", source, column=column.name)
            return None
        if raw is not None and column.type == "text":
            values[column.name] = np.array(["" if c is None else str(c) for c in raw], dtype=object)
        elif raw is not None and column.type == "nested":
            nested = [float(c) if isinstance(c, str) else c for c in raw]
            values[column.name] = np.array(nested, dtype=object)
        elif raw is not None:
            values[column.name] = np.array(raw, dtype=float)
    numeric = {}
    for key, raw in cells.items():
        try:
            numeric[key] = np.array(raw, dtype=float)
        except ValueError:
            continue
    extra = {key: np.array(raw, dtype=object) for key, raw in cells.items()}
    return Sheet(source, np.arange(count) + first, values, extra, numeric)

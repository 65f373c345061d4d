"""CSV and JSON out."""

import csv
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from optim.arrays import Objects
from optim.io.atomic import StrPath, atomic_path
from optim.io.escape import escape_cell

CHUNK = 20_000
_ENCODER = json.JSONEncoder(allow_nan=False, default=str)


def write_csv(path: StrPath, columns: Mapping[str, Objects]) -> None:
    """UTF-8 with a header row. Text is escaped so that no spreadsheet runs it as a formula."""
    header = [escape_cell(name) for name in columns]
    ready = [v if v.dtype.kind in "fiu" else _texts(v) for v in columns.values()]
    plain = all("".join(v).isascii() for v in (header, *ready) if isinstance(v, list))
    # Excel needs the byte-order mark to see UTF-8, and simple readers are happier without it.
    encoding = "utf-8" if plain else "utf-8-sig"
    with (
        atomic_path(path) as temporary,
        temporary.open("w", encoding=encoding, errors="backslashreplace", newline="") as stream,
    ):
        writer = csv.writer(stream)
        writer.writerow(header)
        for start in range(0, len(ready[0]), CHUNK):
            pieces = (column[start : start + CHUNK] for column in ready)
            cells = (piece if isinstance(piece, list) else _numbers(piece) for piece in pieces)
            writer.writerows(zip(*cells, strict=True))


def _texts(values: Objects) -> list[str]:
    return [escape_cell(v) if isinstance(v, str) else _other(v) for v in values.tolist()]


def _other(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}" if math.isfinite(value) else ""
    if isinstance(value, int):
        return str(value)
    return "" if value is None else escape_cell(str(value))


def _numbers(values: Objects) -> list[Any]:
    if values.dtype.kind != "f":
        return values.tolist()
    # One formatting call for the whole chunk takes half the time of one for each number.
    cells = ("%.15g " * len(values) % tuple(values.tolist())).split()
    for at in np.flatnonzero(~np.isfinite(values)).tolist():
        cells[at] = ""
    return cells


def json_chunks(value: Any, indent: str = "") -> Iterator[str]:
    """Strict ASCII JSON, indented down to the rows of a list, which take one line each."""
    inner = indent + "  "
    if isinstance(value, Mapping) and value:
        for at, (key, item) in enumerate(value.items()):
            yield f"{',' if at else '{'}\n{inner}{_line(str(key))}: "
            yield from json_chunks(item, inner)
        yield f"\n{indent}}}"
    elif isinstance(value, list | tuple) and value and isinstance(value[0], Mapping | str):
        for start in range(0, len(value), CHUNK):
            lines = f",\n{inner}".join(map(_line, value[start : start + CHUNK]))
            yield f"{',' if start else '['}\n{inner}{lines}"
        yield f"\n{indent}]"
    else:
        yield _line(value)


def _line(value: Any) -> str:
    try:
        return _ENCODER.encode(value)
    except ValueError:
        # A carried-through cell may be NaN or infinite, which JSON cannot hold.
        loose = json.dumps(value, default=str)
        return _ENCODER.encode(json.loads(loose, parse_constant=lambda _: None))


def write_json(path: StrPath, document: Mapping[str, Any]) -> None:
    with atomic_path(path) as temporary, temporary.open("w", encoding="ascii") as stream:
        stream.writelines(json_chunks(document))
        stream.write("\n")

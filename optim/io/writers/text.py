"""CSV and JSON out."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from optim.core.arrays import Objects
from optim.io.escape import escape_cell
from optim.io.writers.atomic import StrPath, atomic_path

CHUNK = 20_000
# Python prints up to 14 digits by a far quicker method than 15.
_FLOAT = "%.14g"
# A spreadsheet set to another country splits at a semicolon or a tab.
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')
_ENCODER = json.JSONEncoder(allow_nan=False, default=str)


def write_csv(path: StrPath, columns: Mapping[str, Objects]) -> None:
    """UTF-8 with a header row. Text is escaped so that no spreadsheet runs it as a formula.

    Each row is one formatting call, which is several times quicker than `csv.writer`.
    """
    header = _cells(list(columns))
    patterns, ready = zip(*map(_prepare, columns.values()), strict=True)
    line = ",".join(patterns) + "\r\n"
    plain = all("".join(v).isascii() for v in (header, *ready) if isinstance(v, list))
    # Excel needs the byte-order mark to see UTF-8, and simple readers are happier without it.
    encoding = "utf-8" if plain else "utf-8-sig"
    with (
        atomic_path(path) as temporary,
        temporary.open("w", encoding=encoding, errors="backslashreplace", newline="") as stream,
    ):
        stream.write(",".join(header) + "\r\n")
        for start in range(0, len(ready[0]), CHUNK):
            pieces = (column[start : start + CHUNK] for column in ready)
            lists = (piece if isinstance(piece, list) else piece.tolist() for piece in pieces)
            stream.write("".join(map(line.__mod__, zip(*lists, strict=True))))


def _prepare(values: Objects) -> tuple[str, Any]:
    """A column's place in the row's pattern, and the values to fill it with."""
    if values.dtype.kind in "iu":
        return "%d", values
    if values.dtype.kind == "f" and np.isfinite(values).all():
        return _FLOAT, values
    return "%s", _cells(values.tolist())


def _cells(values: list[Any]) -> list[str]:
    texts = [escape_cell(v) if isinstance(v, str) else _other(v) for v in values]
    if not _NEEDS_QUOTES.search("".join(texts)):
        return texts
    return ['"' + t.replace('"', '""') + '"' if _NEEDS_QUOTES.search(t) else t for t in texts]


def _other(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}" if math.isfinite(value) else ""
    if isinstance(value, int):
        return str(value)
    return "" if value is None else escape_cell(str(value))


def json_chunks(value: Any, indent: str = "") -> Iterator[str]:
    """Strict ASCII JSON, indented down to the rows of a list, which take one line each.

    A very long list has many rows to a line, which takes half the time.
    """
    inner = indent + "  "
    if isinstance(value, Mapping) and value:
        for at, (key, item) in enumerate(value.items()):
            yield f"{',' if at else '{'}\n{inner}{_line(str(key))}: "
            yield from json_chunks(item, inner)
        yield f"\n{indent}}}"
    elif isinstance(value, list | tuple) and value and isinstance(value[0], Mapping | str):
        for start in range(0, len(value), CHUNK):
            rows = value[start : start + CHUNK]
            long = len(value) > CHUNK
            lines = _line(rows)[1:-1] if long else f",\n{inner}".join(map(_line, rows))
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

"""Tables given in Python or written inline: records, mappings of columns, and DataFrames."""

from collections.abc import Iterable, Mapping, Sized
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from optim.core.arrays import Objects
from optim.errors import Fault, InputError, some
from optim.io.cells import SPACE, RawTable, objects
from optim.io.limits import check_size
from optim.result import Rows


def is_frame(given: Any) -> bool:
    """Whether this is a DataFrame, without importing pandas."""
    return hasattr(given, "columns") and hasattr(given, "iloc")


def read_records(given: Any, source: str) -> RawTable:
    """A copy of the user's data. Rows are numbered from 1."""
    pairs = _named_columns(given, source)
    for name, cells in pairs:
        listed = isinstance(cells, Sized) and not isinstance(cells, str | bytes | Mapping | set)
        if getattr(cells, "ndim", int(listed)) != 1:
            message = "must be a list with one value for each row; or give a list of rows"
            raise InputError(Fault(message, source, column=str(name)))
    lengths = {len(cells): name for name, cells in reversed(pairs)}
    if len(lengths) > 1:
        found = some([f"'{name}' has {length:,}" for length, name in lengths.items()])
        raise InputError(Fault(f"the columns differ in length ({found}); make them equal", source))
    count = next(iter(lengths), 0)
    check_size(source, count, len(pairs))
    headers = [str(name).strip(SPACE) for name, _ in pairs]
    return RawTable(source, headers, [_column(cells) for _, cells in pairs], np.arange(count) + 1)


def _named_columns(given: Any, source: str) -> list[tuple[Any, Any]]:
    if is_frame(given):
        levels = [name for name in given.index.names if name and name not in given.columns]
        index = [(name, given.index.get_level_values(name)) for name in levels]
        return index + [(name, given.iloc[:, at]) for at, name in enumerate(given.columns)]
    if isinstance(given, Rows):
        flat = {k: v for k, v in given.columns.items() if not isinstance(v, Mapping)}
        extra: Any = given.columns.get("extra", {})
        return [*flat.items(), *((k, v) for k, v in extra.items() if k not in flat)]
    if isinstance(given, np.ndarray) and given.dtype.names:
        return [(name, given[name]) for name in given.dtype.names]
    if isinstance(given, Mapping):
        return list(given.items())
    if hasattr(given, "to_dicts"):
        given = given.to_dicts()
    if not isinstance(given, Iterable) or isinstance(given, bytes):
        forms = "a path, a list of rows, a mapping of columns or a DataFrame"
        raise InputError(Fault(f"is {given!r:.40}, not a table; give {forms}", source))
    if isinstance(given, Sized):
        check_size(source, len(given), 1)
    rows = [row._asdict() if hasattr(row, "_asdict") else row for row in given]
    for number, row in enumerate(rows, start=1):
        if not isinstance(row, dict | Mapping):
            message = f"is {row!r:.40}; write each row as a table of column names and values"
            raise InputError(Fault(message, source, number))
    names = dict.fromkeys(name for row in rows for name in row)
    check_size(source, len(rows), len(names))
    return [(name, [row.get(name) for row in rows]) for name in names]


def _column(cells: Any) -> Objects:
    """NaN is how an array or a DataFrame leaves a cell blank. In a list it stays, as a fault."""
    dtype = getattr(cells, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "iuf" and not np.ma.isMaskedArray(cells):
        return np.array(cells, dtype=float if dtype.kind == "f" else dtype)
    if hasattr(cells, "isna"):
        gaps = zip(cells.tolist(), cells.isna().tolist(), strict=True)
        cells = [None if gap else cell for cell, gap in gaps]
    elif isinstance(cells, np.ndarray):
        # In nanoseconds, tolist() would turn dates and durations into plain numbers.
        cells = (cells.astype(str) if cells.dtype.kind in "mM" else cells).tolist()
    return objects([_cell(cell) for cell in cells])


def _cell(cell: Any) -> Any:
    if isinstance(cell, str):
        return str(cell).strip(SPACE) or None
    if cell is None or type(cell) in (float, int):
        return cell
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return str(cell)
    if isinstance(cell, np.generic | np.ndarray):
        return cell.tolist()
    if isinstance(cell, Decimal | Fraction):
        return float(cell)
    if isinstance(cell, Mapping):
        return {key: _cell(item) for key, item in cell.items()}
    return [_cell(item) for item in cell] if isinstance(cell, list | tuple) else cell

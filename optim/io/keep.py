"""Choosing a table's rows by their values, as the settings `keep` and `return_types` do."""

import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from optim.core.arrays import Bools
from optim.errors import Diagnostics, Fault, InputError, suggest
from optim.io.cells import RawTable, as_text, texts
from optim.io.parsing.headers import find, locate


def code_of(cell: Any) -> str:
    """A value as it is compared: in any letter case, however its letters are composed."""
    return unicodedata.normalize("NFKC", as_text(cell)).strip().casefold()


def listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, list | tuple) else [values]


def matching(raw: RawTable, tests: Mapping[str, Any], setting: str, out: Diagnostics) -> Bools:
    """The rows that have one of the listed values under every header."""
    chosen = np.ones(len(raw.rows), dtype=bool)
    for header, values in tests.items():
        if (at := find(header, raw, setting, out)) is not None:
            wanted = set(map(code_of, listed(values)))
            cells = texts(raw.columns[at])
            matches = {cell for cell in set(cells) if code_of(cell) in wanted}
            chosen &= np.fromiter(map(matches.__contains__, cells), bool, len(cells))
    return chosen


def kept_rows(raw: RawTable, keep: Mapping[str, Any], out: Diagnostics) -> RawTable:
    """The rows that `keep` chooses. It is a fault if there are rows, and it chooses none."""
    chosen = matching(raw, keep, "keep", out)
    if chosen.any() or not len(chosen):
        return raw.take(chosen)
    for header, values in keep.items():
        if not matching(raw, {header: values}, "keep", Diagnostics()).any():
            [at] = locate(header, raw.headers)
            present = {code_of(cell): cell for cell in dict.fromkeys(texts(raw.columns[at]))}
            remedy = suggest("".join(map(code_of, listed(values)[:1])), present)
            raise InputError(Fault(f"keep matches no row; {remedy}", raw.source, None, header))
    message = f"keep matches no row under {' and '.join(keep)} together; widen one of them"
    raise InputError(Fault(message, raw.source))

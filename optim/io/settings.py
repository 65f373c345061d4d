"""The settings of one table, which map the user's own file onto a layout."""

import codecs
import json
import math
import os
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from numbers import Real
from os import PathLike
from typing import Any

from optim.errors import Diagnostics, Fault, InputError, suggest
from optim.io.readers.records import is_frame

# The key of a model that names its log.
LOG = "demand"
OF_A_LOG = ("return_types", "period", "start", "end", "unit_sizes")


@dataclass(frozen=True)
class TableSettings:
    """`table` is the table's name, and None for a plan, which takes no settings.

    `bare` means that the file was given without a model file to hold them. `advice` says how to
    give a setting, where that is not done in a file or a flag. `from_1904` is the file's own.
    """

    table: str | None = None
    bare: bool = False
    advice: Callable[[str], str] | None = None
    file: str | None = None
    data: Any = None
    sheet: str | int | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    history: str | Sequence[str] | None = None
    ignore: Sequence[str] = ()
    skip_rows: Sequence[int] = ()
    header_row: int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_rows: Sequence[int] = ()
    defaults: Mapping[str, Any] = field(default_factory=dict)
    keep: Mapping[str, Any] = field(default_factory=dict)
    issues: str | None = None
    returns: str | None = None
    blanks: str | None = None
    date_order: str | None = None
    return_types: Mapping[str, Any] | None = None
    period: str | None = None
    start: str | date | None = None
    end: str | date | None = None
    unit_sizes: Mapping[str, float] = field(default_factory=dict)
    from_1904: bool = False

    @property
    def headers(self) -> list[str]:
        """Every header that the settings name."""
        history = self.history.split(":") if isinstance(self.history, str) else self.history or ()
        return [*self.columns.values(), *history, *self.ignore, *self.keep]

    def remedy(self, edit: str, setting: str, aside: str = "") -> str:
        """What to do: change the data as `edit` says, or give `setting`, with where it goes."""
        if self.table is None:
            return edit
        if self.advice is not None:
            key = setting.split()[0]
            return f"{edit}, or {self.advice(key)}" + f" ({aside})" * ("defaults" in aside)
        place = f"file = {quoted(self.file)}" if self.file else "data = ..."
        line = f"{self.table} = {{ {place}, {setting} }}" + (f" ({aside})" if aside else "")
        if self.bare:
            lines = f'the two lines kind = "pipeline" and {line}'
            flag = shlex.quote(f"{self.table}.{setting}")
            return f"{edit}, or add --set {flag}, or save a model.toml beside it with {lines}"
        return f"{edit}, or set it in the model: {line}"


def quoted(text: str) -> str:
    """Text as a TOML string."""
    return json.dumps(text, ensure_ascii=False)


def _text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _row(value: Any) -> bool:
    return type(value) is int and value >= 1


def _list(value: Any, valid: Callable[[Any], bool]) -> bool:
    return isinstance(value, list | tuple) and all(map(valid, value))


def _names(value: Any) -> bool:
    return isinstance(value, Mapping) and _list([*value, *value.values()], _text)


def _encoding(value: Any) -> bool:
    try:
        return bool(codecs.lookup(value)) and "".encode(value) is not None
    except (LookupError, TypeError, ValueError):
        return False


def _value(value: Any) -> bool:
    return _text(value) or (isinstance(value, Real) and value == value)


def _cell(value: Any) -> bool:
    return isinstance(value, str) or _value(value)


def _tests(value: Any) -> bool:
    return isinstance(value, Mapping) and all(
        _text(name) and (_cell(each) or _list(each, _cell)) for name, each in value.items()
    )


def _sizes(value: Any) -> bool:
    return isinstance(value, Mapping) and all(
        _text(name) and type(size) in (int, float) and 0 < size < math.inf
        for name, size in value.items()
    )


_Rule = tuple[Callable[[Any], bool], str]


def _one_of(*words: str) -> _Rule:
    return lambda value: isinstance(value, str) and value in words, " or ".join(map(quoted, words))


_DAY: _Rule = lambda value: _text(value) or isinstance(value, date), "a date, such as 2024-01-31"
KEYS: dict[str, _Rule] = {
    "file": (_text, 'a path, such as "parts.csv"'),
    "data": (lambda value: True, "a table"),
    "sheet": (lambda value: _text(value) or _row(value), "a sheet's name, or its number from 1"),
    "columns": (_names, 'our names and your headers, as in { part = "Item no" }'),
    "units": (_names, 'a unit for each column, as in { lead_time = "month" }'),
    "history": (
        lambda value: _text(value) or _list(value, _text),
        'the first and last headers, as in "JAN24:DEC25", or a list of headers',
    ),
    "ignore": (lambda value: _list(value, _text), 'a list of headers, such as ["Notes"]'),
    "skip_rows": (lambda value: _list(value, _row), "a list of row numbers, such as [2, 40]"),
    "header_row": (_row, "a row number from 1"),
    "encoding": (_encoding, 'the name of an encoding, such as "cp1252" or "gb18030"'),
    "delimiter": (
        lambda value: isinstance(value, str) and len(value) == 1 and value not in '"\r\n',
        'one character, such as ";" or "\\t"',
    ),
    "decimal": _one_of(".", ","),
    "header_rows": (lambda value: _list(value, _row), "a list of row numbers, such as [1, 2]"),
    "defaults": (
        lambda value: (
            isinstance(value, Mapping)
            and all(_value(each) or isinstance(each, Mapping) for each in value.values())
        ),
        'a value for each column, as in { lead_time = "2 months", price = 1 }',
    ),
    "keep": (_tests, 'a header and its values, as in { "Movement Type" = [261, 262] }'),
    "issues": _one_of("positive", "negative"),
    "returns": _one_of("net", "ignore"),
    "blanks": _one_of("zero", "unknown"),
    "date_order": _one_of("dmy", "mdy", "ymd"),
    "return_types": (_tests, 'a header and its values, as in { "Movement Type" = [262] }'),
    "period": _one_of("day", "week", "month", "quarter", "year"),
    "start": _DAY,
    "end": _DAY,
    "unit_sizes": (_sizes, 'how many each unit holds, as in { "Box of 24" = 24 }'),
}


def as_settings(given: Any) -> dict[str, Any]:
    """The keys of a table that is a path, the data itself, or a mapping with either."""
    if isinstance(given, str | PathLike):
        given = {"file": given}
    elif not _has_settings(given):
        given = {"data": given}
    keys: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    if isinstance(keys.get("file"), PathLike):
        keys["file"] = os.fspath(keys["file"])
    return keys


def sound_settings(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key in KEYS and KEYS[key][0](value)}


def parse_settings(
    table: str, given: Any, source: str, bare: bool, diagnostics: Diagnostics
) -> TableSettings:
    """Faulty settings are left out, so that the table's own faults are listed with theirs."""
    keys = as_settings(given)
    sound = sound_settings(keys)
    for key in (key for key in keys if key not in sound):
        # In TOML, a key written below [parts] belongs to it, wherever it was meant to go.
        remedy = f"{suggest(str(key), KEYS)} (keys of the model go above [{table}])"
        wrong = key in KEYS and f"'{key}' is {keys[key]!r:.60}; give {KEYS[key][1]}"
        diagnostics.fault(wrong or f"unknown key '{key}'; {remedy}", source)
    if ("file" in sound) == ("data" in sound):
        message = 'needs either file = "parts.csv" or its rows as data, and not both'
        raise InputError(Fault(message, source))
    return TableSettings(table, bare, **sound)


def _has_settings(given: Any) -> bool:
    """Whether a mapping holds settings, and not columns that happen to have their names."""
    if not isinstance(given, Mapping):
        return False
    data = given.get("data")
    if is_frame(data) or (isinstance(data, Sequence) and data and isinstance(data[0], Mapping)):
        return True
    single = str | PathLike | Mapping | int
    return any(key in KEYS and isinstance(value, single) for key, value in given.items())

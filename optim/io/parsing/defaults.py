"""The setting `defaults`: a value for a column that is missing, or for its blank cells."""

from dataclasses import replace
from typing import Any

import numpy as np

from optim.core.schema import Column
from optim.errors import Diagnostics, suggest
from optim.io.cells import STRINGS, Formatted, RawTable, blanks, objects
from optim.io.parsing.columns import NO_VALUE
from optim.io.parsing.headers import locate
from optim.io.parsing.matching import Match
from optim.io.parsing.numerals import parse_number
from optim.io.settings import TableSettings


def with_defaults(
    raw: RawTable,
    ours: dict[str, Match],
    renamed: dict[int, str],
    declared: dict[str, Column],
    settings: TableSettings,
    diagnostics: Diagnostics,
) -> tuple[RawTable, dict[str, Match]]:
    """The table as if the defaults had been typed into it. They may be for the user's columns."""
    headers = list(raw.headers)
    columns = list(raw.columns)
    ours = dict(ours)
    for name, given in settings.defaults.items():
        column = declared.get(name)
        own = [at for at, each in renamed.items() if each == name] or locate(name, raw.headers)
        if column is None and not own:
            message = f"unknown column '{name}' in defaults; {suggest(name, declared)}"
            diagnostics.fault(message, raw.source)
            continue
        value = given if column is None or column.type in ("text", "nested") else _number(given)
        if value is None:
            remedy = 'give a number, 0 or more, with any unit as in "2 months"'
            diagnostics.fault(f"defaults.{name} is {given!r}; {remedy}", raw.source)
            continue
        if column is not None and name not in ours:
            ours[name] = Match(len(headers))
            headers.append(name)
            columns.append(np.full(len(raw.rows), "", dtype=STRINGS))
        at = own[0] if column is None else ours[name].index
        cells = zip(columns[at].tolist(), blanks(columns[at]).tolist(), strict=True)
        words = NO_VALUE if isinstance(value, float) else ()
        columns[at] = objects(
            [
                value if blank or (isinstance(c, str) and c.lower() in words) else c
                for c, blank in cells
            ]
        )
    return replace(raw, headers=headers, columns=columns), ours


def _number(given: Any) -> Formatted | None:
    """It has a decimal point, whatever mark the file uses."""
    value, _, tag = parse_number(str(given))
    if not 0 <= value < np.inf:
        return None
    number = Formatted(value)
    number.tag = tag
    number.code = False
    number.layout = None
    return number

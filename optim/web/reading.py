"""Reading a draft: the problem if there is one, and in any case what was found in its files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

import optim
from optim.core.schema import Layout
from optim.errors import Fault, InputError
from optim.io.cells import RawTable
from optim.io.context import Observer, ReadContext
from optim.io.parsing.headers import fit
from optim.io.reorder_points import COLUMNS
from optim.problem import Problem, model_of, read_in
from optim.result import Evaluation
from optim.web.draft import Draft

_ADVICE = {
    "columns": "choose it in the list above its column",
    "units": "choose its unit in the list above it",
    "keep": "tick the rows to read, in the settings of this file",
}


@dataclass
class Reading:
    """`today` is how today's settings serve, and `today_columns` where `parts` has them."""

    draft: Draft
    tables: Mapping[str, tuple[RawTable, Layout]]
    problem: Problem | None = None
    faults: tuple[Fault, ...] = ()
    today: Evaluation | None = None
    today_columns: Mapping[str, str] = field(default_factory=dict)

    @property
    def today_names(self) -> list[str]:
        """What a column of `parts` can say of today's settings."""
        slots = model_of(self.problem).slots if self.problem else None
        if slots is None or slots.site is not None:
            return []
        return [column.name for column in COLUMNS[: 1 if slots.lot is None else None]]


def read(draft: Draft, report: Callable[[str], None]) -> Reading:
    """Faults in today's settings leave the problem usable."""
    observer = Observer(draft.files, _advice, report)
    context = ReadContext(draft.name, files=[Path(draft.name)], observer=observer)
    reading = Reading(draft, observer.tables)
    try:
        reading.problem = read_in(context, draft.model_keys)
        _read_today(reading, reading.problem)
    except InputError as error:
        reading.faults = error.faults
    return reading


def _advice(setting: str) -> str:
    return _ADVICE.get(setting, f"choose '{setting}' in the settings of this file")


def _read_today(reading: Reading, problem: Problem) -> None:
    slots = model_of(problem).slots
    given = reading.draft.today
    if isinstance(given, str):
        reading.today = _of_file(problem, reading.draft.files[given], given)
        return
    parts = slots.parts
    wanted = reading.today_names
    headers = reading.tables["parts"][0].headers
    own = {parts.headers[name]: cells for name, cells in parts.extra.items()}
    own = {header: cells for header, cells in own.items() if headers.count(header) == 1}
    if given is None:  # "Qty" could be anything, and what is on hand is less than a stock level
        fits = ((c.name, header, fit(header, c)) for c in COLUMNS for header in reversed(own))
        given = {name: header for name, header, found in fits if found and found.rank < 2}
    given = {name: header for name, header in given.items() if name in wanted and header in own}
    reading.today_columns = given
    if given:
        blank = 0 if list(given) == ["stock"] else None
        rows: dict[str, Any] = {"part": slots.part.tolist()}
        for name, header in given.items():
            rows[name] = [blank if cell is None else cell for cell in own[header].tolist()]
        try:
            reading.today = optim.evaluate(problem, rows)
        except InputError as error:
            row = dict(enumerate(parts.rows.tolist(), start=1))
            faults = (
                Fault(e.message, parts.source, row.get(e.row or 0), given.get(e.column or ""))
                for e in error.faults
            )
            raise InputError(*faults) from None
    elif slots.owned.any():
        held = {**slots.named(np.arange(len(slots))), "stock": slots.owned}
        reading.today = optim.evaluate(problem, held)


def _of_file(problem: Problem, path: Path, name: str) -> Evaluation:
    try:
        seen = optim.evaluate(problem, path)
    except InputError as error:
        raise InputError(*(replace(each, file=name) for each in error.faults)) from None
    return replace(seen, warnings=tuple(each.replace(str(path), name) for each in seen.warnings))

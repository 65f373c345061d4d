"""What the user says of a file, as the settings that a model file would have."""

from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field

from optim.core.schema import Layout
from optim.errors import InputError, suggest
from optim.io.cells import RawTable
from optim.io.log.labels import name_of
from optim.io.parsing.headers import fit, locate
from optim.io.settings import KEYS, LOG
from optim.web.draft import Draft
from optim.web.messages import Message
from optim.web.reading import Reading

TODAY = "today:"
HISTORY = "history"
MODEL_KEYS = ("time_unit", "forecast", "systems", "ordering", "min_is", "holding_rate")
Place = Annotated[int, Field(ge=0)]


class OfTable(Message):
    """A change to the settings of one table."""

    table: str

    def applied(self, draft: Draft, reading: Reading) -> Draft:
        if self.table not in draft.keys:
            raise InputError(f"there is no table '{self.table}'; {suggest(self.table, draft.keys)}")
        settings = draft.settings(self.table)
        settings |= self.settings(settings, reading)
        kept = {k: v for k, v in settings.items() if v not in (None, {}, []) or k == "data"}
        return draft.with_keys(**{self.table: kept})

    @abstractmethod
    def settings(self, old: dict[str, Any], reading: Reading) -> dict[str, Any]:
        """Those that change. None removes one."""

    def found(self, reading: Reading, *places: int) -> tuple[RawTable, Layout]:
        found = reading.tables.get(self.table)
        if found is None or max(places, default=0) >= len(found[0].headers):
            raise InputError("that column is no longer there; reload the page")
        return found


class Role(OfTable):
    """A column is one of ours, one of today's settings, or with no `role` is not used."""

    change: Literal["role"]
    column: Place
    role: str

    def applied(self, draft: Draft, reading: Reading) -> Draft:
        raw = self.found(reading, self.column)[0]
        header = raw.headers[self.column]
        draft = super().applied(draft, reading)
        if self.role.startswith(TODAY) and name_of(raw, self.column) != header:
            raise InputError("today's settings need a header that no other column has; rename it")
        today = {name: each for name, each in reading.today_columns.items() if each != header}
        if self.role.startswith(TODAY):
            today[self.role.removeprefix(TODAY)] = header
        changed = self.table == "parts" and today != reading.today_columns
        return replace(draft, today=today).supplied({}) if changed else draft

    def settings(self, old: dict[str, Any], reading: Reading) -> dict[str, Any]:
        raw, layout = self.found(reading)
        at = self.column
        name = name_of(raw, at)
        was = raw.taken.get(at, (None,))[0]

        def other(header: str) -> bool:
            return at not in locate(header, raw.headers)

        columns = {k: v for k, v in old.get("columns", {}).items() if other(v)}
        units = {
            k: v
            for k, v in old.get("units", {}).items()
            if k == HISTORY or k not in (was, self.role)
        }
        new: dict[str, Any] = {
            "columns": columns,
            "units": units,
            "ignore": [*filter(other, old.get("ignore", ()))],
        }
        if not self.role:
            if was == HISTORY or any(fit(raw.headers[at], each) for each in layout.columns):
                new["ignore"].append(name)  # or it would be recognised again
        elif not self.role.startswith(TODAY):
            columns[self.role] = name
            if self.role == "demand_rate":
                new[HISTORY] = None
                units.pop(HISTORY, None)
            elif was == HISTORY:
                rest = (each for each, (role, _) in raw.taken.items() if role == HISTORY)
                new[HISTORY] = [name_of(raw, each) for each in rest if each != at]
        return new


class PeriodColumns(OfTable):
    """The first and last columns of past demand; with none, they are left to be found."""

    change: Literal["periods"]
    ends: tuple[Place, Place] | None

    def settings(self, old: dict[str, Any], reading: Reading) -> dict[str, Any]:
        if self.ends is None:
            units = {k: v for k, v in old.get("units", {}).items() if k != HISTORY}
            return {HISTORY: None, "units": units}
        raw = self.found(reading, *self.ends)[0]
        first, last = sorted(self.ends)

        def outside(header: str) -> bool:
            return not any(first <= at <= last for at in locate(header, raw.headers))

        columns = {k: v for k, v in old.get("columns", {}).items() if k != "demand_rate"}
        return {
            HISTORY: f"{name_of(raw, first)}:{name_of(raw, last)}",
            "columns": {k: v for k, v in columns.items() if outside(v)},
        }


class Entry(OfTable):
    """The unit, or the value for blanks, of one of our columns."""

    change: Literal["units", "defaults"]
    name: str
    value: str

    def settings(self, old: dict[str, Any], reading: Reading) -> dict[str, Any]:
        entries = {**old.get(self.change, {}), self.name: self.value.strip()}
        return {self.change: {name: value for name, value in entries.items() if value != ""}}


class UnitSize(OfTable):
    """How many of a part one of a log's units holds; None for one."""

    change: Literal["unit size"]
    unit: str
    size: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None

    def settings(self, old: dict[str, Any], reading: Reading) -> dict[str, Any]:
        sizes = {**old.get("unit_sizes", {}), self.unit: self.size}
        return {"unit_sizes": {unit: size for unit, size in sizes.items() if size is not None}}


class Keep(OfTable):
    """The values that a row must have in a column; None for any."""

    change: Literal["keep"]
    column: Place
    values: list[str] | None

    def settings(self, old: dict[str, Any], reading: Reading) -> dict[str, Any]:
        raw = self.found(reading, self.column)[0]
        tests = old.get("keep", {}).items()
        keep = {k: v for k, v in tests if self.column not in locate(k, raw.headers)}
        return {"keep": keep | ({name_of(raw, self.column): self.values} if self.values else {})}


class Setting(OfTable):
    change: Literal["setting"]
    name: str
    value: str | int | list[int] | None

    def settings(self, old: dict[str, Any], reading: Reading) -> dict[str, Any]:
        if self.name not in KEYS or self.name in ("file", "data"):
            raise InputError(f"'{self.name}' cannot be set here; add the file instead")
        if self.value is not None and not KEYS[self.name][0](self.value):
            raise InputError(f"'{self.name}' is {self.value!r:.60}; give {KEYS[self.name][1]}")
        # On another sheet or below another header, the columns are others.
        moved = self.name in ("sheet", "header_row", "delimiter")
        stale = ("columns", "units", HISTORY, "ignore", "keep") if moved else ()
        return {**dict.fromkeys(stale), self.name: self.value}


class Forget(OfTable):
    """Every setting of a file, some of which may name headers that it no longer has."""

    change: Literal["forget"]

    def settings(self, old: dict[str, Any], reading: Reading) -> dict[str, Any]:
        return dict.fromkeys(old.keys() - {"file", "data"})


class Key(Message):
    change: Literal["key"]
    name: str
    value: str | int | float | None

    def applied(self, draft: Draft, reading: Reading) -> Draft:
        if self.name not in MODEL_KEYS:
            raise InputError(f"'{self.name}' cannot be set here; {suggest(self.name, MODEL_KEYS)}")
        return draft.with_keys(**{self.name: self.value})


class Without(Message):
    """Do without the log, or without the file of today's settings."""

    change: Literal["without log", "without today"]

    def applied(self, draft: Draft, reading: Reading) -> Draft:
        if self.change == "without today":
            return replace(draft, today=None).supplied({})
        return draft.with_keys(**{LOG: None})


Change = Annotated[
    Role | PeriodColumns | Entry | UnitSize | Keep | Setting | Forget | Key | Without,
    Field(discriminator="change"),
]

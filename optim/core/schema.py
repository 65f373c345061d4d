"""How a kind declares its inputs, and the checked, typed tables that it gets back."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from optim.core.arrays import Bools, Floats, Ints, Objects
from optim.core.ledger import Ledger
from optim.errors import Diagnostics, Fault, suggest

MAX_STOCK = 10**9
# More faulty rows than this in one column are counted instead of listed.
MAX_LISTED = 20
# A history keeps so many fitted forecasts: enough for a network and its backtests.
MOST_FITS = 12
Forecast = Literal["pooled", "mean"]
Fit = TypeVar("Fit")


class Settings(BaseModel):
    """The base of each kind's top-level keys, other than its tables and the goal."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)

    forecast: Forecast | None = None

    @property
    def own_columns(self) -> tuple[str, ...]:
        """The columns of the user's that these keys name."""
        return ()

    @property
    def spends(self) -> bool:
        """Whether they ask for the measures of what is spent, which depend on the prices."""
        return False

    def spending(self) -> Self:
        """The same keys, asking for those measures if the kind has them."""
        return self


@dataclass(frozen=True)
class Column:
    """One input column.

    A `number` or `count` (a whole number) is finite and not negative, which a `signed` number may
    be. A `date` is read as its day's ordinal. A `nested` cell is a number or an inline table that
    the kind checks itself. `dimension` says how a unit converts. A required column must be there
    with no blank cell.

    An `added` column was once the user's own. So it stays among those too, and is ours only if it
    holds numbers and the table has one of the columns that it `needs`, or some row has none of
    those that it `stands_in` for.
    """

    name: str
    type: Literal["text", "number", "count", "signed", "date", "nested"] = "number"
    required: bool = False
    positive: bool = False
    most: float | None = None
    dimension: Literal["time", "rate", "deviation"] | None = None
    money: bool = False
    added: bool = False
    needs: tuple[str, ...] = ()
    stands_in: tuple[str, ...] = ()
    aliases: str = ""  # in place of the usual other names


class Dormant(NamedTuple):
    """Columns that nothing has asked for. The `notice` says so, with `{columns}` for their headers.

    Those `on_request` are read all the same, and kept aside.
    """

    columns: tuple[Column, ...]
    notice: str
    on_request: bool


@dataclass(frozen=True)
class Layout:
    """One input table: its columns, and those whose values together name a row.

    The demand of a `logged` table may come from a log, and can be replayed. A `bare` one can be
    a model by itself, so its periods are found unasked, and it may be the log. What its
    `rows_are` says which features add columns to it.
    """

    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    required: bool = True
    logged: bool = False
    bare: bool = False
    rows_are: Literal["points", "sites"] | None = None
    dormant: tuple[Dormant, ...] = ()

    @property
    def on_request(self) -> tuple[Column, ...]:
        return tuple(column for each in self.dormant if each.on_request for column in each.columns)


PART = Column("part", "text", required=True)
SITE = Column("site", "text", required=True)
STOCK = Column("stock", "count", required=True, most=MAX_STOCK)
PRICE = Column("price", required=True, money=True)
PRICE_UNIT = Column(
    "price_unit",
    added=True,
    needs=("price",),
    aliases="price per, price base, price quantity, peinh, preiseinheit | per",
)
USAGE = Column("usage")
BOUNDS = tuple(
    Column(name, "count", most=MAX_STOCK) for name in ("min_stock", "max_stock", "owned")
)


def in_periods(time: Floats, frequency: float) -> Floats:
    """Rounded, since a whole number of periods is not the same as a little over it."""
    return np.round(time * frequency, 9)


@dataclass(frozen=True)
class History:
    """Past demand of a table's rows, from a run of its columns or from a log.

    `demand[row, period]` is 0 or more, and NaN where a period was not observed. The periods are of
    one length, `frequency` of them to a unit of the model's time, and run from oldest to newest.
    `forecast` is the one to use if the model names none, and `setting` names its columns.
    In a network, `demand` is the sum over the sites of `by_site[row, site, period]`. A log has a
    `ledger` of its rows.
    """

    demand: Floats
    frequency: float
    labels: tuple[str, ...]
    forecast: Forecast | None = None
    setting: str | tuple[str, ...] | None = None
    by_site: Floats | None = None
    ledger: Ledger | None = None
    fits: dict[bytes, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.labels)

    def periods(self, time: Floats) -> Floats:
        return in_periods(time, self.frequency)

    def fitted(self, fit: Callable[[], Fit], *inputs: Objects) -> Fit:
        """A fit to these inputs, made once: a model with another goal need not wait for it again.

        Histories that are cut from this one share its `fits`, and so do those that replace it.
        """
        digest = hashlib.blake2b(repr([each.shape for each in inputs]).encode())
        for each in inputs:
            digest.update(np.ascontiguousarray(each).data)
        if (key := digest.digest()) not in self.fits:
            for old in list(self.fits)[: 1 - MOST_FITS]:
                del self.fits[old]
            self.fits[key] = fit()
        return self.fits[key]

    def first(self, periods: int) -> "History":
        by_site = None if self.by_site is None else self.by_site[..., :periods]
        return replace(
            self, demand=self.demand[:, :periods], labels=self.labels[:periods], by_site=by_site
        )


@dataclass(frozen=True)
class Estimate:
    """The `column` that a table's records gave, by which `forecast`, and `details` for the result.

    `shape` is that of each row's gamma distribution, where the records are failures. A kind
    may keep in `fitted` what it has made of them.
    """

    forecast: str
    column: str
    shape: Floats | None = None
    details: Mapping[str, float] = field(default_factory=dict)
    fitted: list[Any] = field(default_factory=list)

    @property
    def pooled(self) -> bool:
        return self.forecast == "pooled"


class SetAside(NamedTuple):
    """Dormant columns as a table of their own, and what is to be said if they are used after all.

    The `notices` that they are not used no longer hold then.
    """

    sheet: "Sheet"
    faults: tuple[Fault, ...]
    warnings: tuple[str, ...]
    notices: tuple[str, ...]


@dataclass(frozen=True)
class Sheet:
    """A table after reading, with times and rates in the model's unit.

    `values` holds the declared columns that were given: floats with NaN for a blank or faulty
    cell, text with "", nested cells with None. `extra` holds the other columns as plain Python
    values (None for a blank), and `numeric` those of them with any number, as floats with NaN
    elsewhere. `rows` and `headers` are the row numbers and column names that the user sees, and
    `units` the units that columns named.
    """

    source: str
    rows: Ints
    values: Mapping[str, Objects]
    extra: Mapping[str, Objects] = field(default_factory=dict)
    numeric: Mapping[str, Floats] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict)
    faulty: dict[str, Bools] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    history: History | None = None
    estimate: Estimate | None = None
    aside: SetAside | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.values

    def number(self, column: str, default: float | Floats = np.nan) -> Floats:
        """The column, with `default` where it is blank or absent."""
        given = self.values.get(column, np.full(len(self), np.nan))
        return np.where(np.isnan(given), default, given)

    def with_aside(self, diagnostics: Diagnostics) -> "Sheet":
        """With the columns that were set aside, whose faults and warnings now count."""
        if (aside := self.aside) is None:
            return self
        diagnostics.faults += aside.faults
        diagnostics.warnings += aside.warnings
        return replace(
            self,
            values={**self.values, **aside.sheet.values},
            headers={**self.headers, **aside.sheet.headers},
            faulty={name: bad.copy() for name, bad in (self.faulty | aside.sheet.faulty).items()},
            aside=None,
        )

    def text(self, column: str) -> Objects:
        return self.values.get(column, np.full(len(self), "", dtype=object))

    def refuse(self, diagnostics: Diagnostics, where: Bools, column: str, message: str) -> None:
        """Record a fault in each chosen cell that has none yet. `{value}` stands for the cell."""
        known = self.faulty.setdefault(column, np.zeros(len(self), dtype=bool))
        fresh = np.flatnonzero(where & ~known)
        known[fresh] = True
        header = self.headers.get(column, column)
        cells = self.values.get(column, self.extra.get(column))
        for index in fresh[:MAX_LISTED]:
            cell = "" if cells is None or cells[index] is None else cells[index]
            shown = f"{cell:.15g}" if isinstance(cell, float) else str(cell)
            row = int(self.rows[index])
            diagnostics.fault(message.replace("{value}", shown), self.source, row, header)
        if len(fresh) > MAX_LISTED:
            more = f"{len(fresh) - MAX_LISTED:,} more rows have the same fault"
            diagnostics.fault(more, self.source, column=header)

    def require(
        self, diagnostics: Diagnostics, missing: Bools, columns: tuple[str, ...], remedy: str
    ) -> None:
        """Refuse the rows that lack a value which any of `columns` could have given."""
        for column in columns:
            missing = missing & ~self.faulty.get(column, np.zeros(len(self), dtype=bool))
        given = [column for column in columns if column in self]
        if given:
            self.refuse(diagnostics, missing, given[0], f"is blank; {remedy}")
        elif missing.any():
            diagnostics.fault(f"is missing; {remedy}", self.source, column=columns[0])

    def rate(self, diagnostics: Diagnostics, rate: str, time: str) -> Floats:
        """A rate given by either of two columns, one the other's inverse; NaN where neither is."""
        direct = self.number(rate)
        with np.errstate(divide="ignore", over="ignore"):
            inverse = 1 / self.number(time)
        both = ~np.isnan(direct) & ~np.isnan(inverse)
        clash = both & ~np.isclose(direct, inverse, rtol=1e-6, atol=0)
        self.refuse(diagnostics, clash, time, f"{{value}} is not 1 / {rate}; give one of the two")
        return np.where(np.isnan(direct), inverse, direct)

    def lookup(self, diagnostics: Diagnostics, column: str, names: Objects, table: str) -> Ints:
        """Each cell's position in `names`: -1 for a blank, and for an unknown name, a fault."""
        position = {name: index for index, name in enumerate(names.tolist())}
        cells = self.text(column)
        if set(position) == {""}:  # the names could not be read, which has been reported
            return np.full(len(cells), -1)
        found = np.array([position.get(cell, -1) for cell in cells.tolist()], dtype=np.int64)
        unknown = (found < 0) & (cells != "")
        for name in list(dict.fromkeys(cells[unknown].tolist()))[:MAX_LISTED]:
            message = f"'{{value}}' is not in {table}; add it there, or {suggest(name, position)}"
            self.refuse(diagnostics, cells == name, column, message)
        self.refuse(diagnostics, unknown, column, f"'{{value}}' is not in {table}; add it there")
        return found

"""What the commands return. Everything here is immutable, and `to_dict()` is the JSON document."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal, NoReturn, overload

import numpy as np

from optim.core.arrays import Objects

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from optim.row_types import Row

FORMAT = 1
Method = Literal["exact", "greedy", "item-by-item"]
Status = Literal["optimal", "feasible", "infeasible", "no_solution"]
StoppedBy = Literal["time_limit", "interrupt"] | None


class Frozen(dict[str, Any]):
    """A dictionary that cannot be changed."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("this mapping is read-only; copy it with dict() first")

    __setitem__ = __delitem__ = __ior__ = _refuse  # type: ignore[assignment]
    clear = pop = popitem = setdefault = update = _refuse  # type: ignore[assignment]

    def __reduce__(self) -> tuple[Any, ...]:
        return Frozen, (dict(self),)


def freeze(value: Any) -> Any:
    """Plain data with its mappings read-only and its lists as tuples."""
    if isinstance(value, Point | float):
        return value
    if isinstance(value, Mapping):
        return Frozen({key: freeze(item) for key, item in value.items()})
    return tuple(map(freeze, value)) if isinstance(value, list | tuple) else value


Columns = Mapping[str, "Objects | Columns"]


class Rows(Sequence["Row"]):
    """A sequence of dictionaries, stored as columns so that a million of them stay small.

    A column that is itself a mapping of columns gives a nested dictionary. NaN reads as None.
    `columns` may be a function, which is called on first use.
    """

    def __init__(self, columns: Columns | Callable[[], Columns]) -> None:
        self._columns = columns

    @property
    def columns(self) -> Columns:
        if callable(self._columns):
            self._columns = self._columns()
        return _read_only(self._columns)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @overload
    def __getitem__(self, index: int) -> "Row": ...
    @overload
    def __getitem__(self, index: slice) -> list["Row"]: ...
    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _records(self.columns, index)
        at = range(len(self))[index]
        return _records(self.columns, slice(at, at + 1))[0]

    def __iter__(self) -> Iterator["Row"]:
        for start in range(0, len(self), 10_000):
            yield from self[start : start + 10_000]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        more = f" and {len(self) - 10:,} more rows" if len(self) > 10 else ""
        return f"{self[:10]!r}{more}"

    def __reduce__(self) -> tuple[Any, ...]:
        return Rows, (self.columns,)


def _read_only(columns: Columns) -> Columns:
    views: dict[str, Any] = {}
    for name, column in columns.items():
        if isinstance(column, Mapping):
            views[name] = _read_only(column)
        else:
            views[name] = column.view()
            views[name].flags.writeable = False
    return Frozen(views)


def _records(columns: Columns, part: slice) -> list[dict[str, Any]]:
    lists: list[list[Any]] = []
    for column in columns.values():
        if isinstance(column, Mapping):
            lists.append(_records(column, part))
        elif column.dtype.kind == "f" and not np.isfinite(column[part]).all():
            lists.append([v if math.isfinite(v) else None for v in column[part].tolist()])
        else:
            lists.append(column[part].tolist())
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def strict(value: Any) -> Any:
    """Strict JSON data: what is not finite becomes None."""
    if type(value) in (str, int) or (type(value) is float and math.isfinite(value)):
        return value  # nearly all are, and the tests below are slow
    if isinstance(value, Rows):
        return list(value)
    if isinstance(value, Document):
        return value.to_dict()
    if isinstance(value, Point):
        return {name: strict(each) for name, each in vars(value).items() if each is not None}
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True, kw_only=True)
class Document:
    """The base of the commands' results."""

    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for each in fields(self):
            object.__setattr__(self, each.name, freeze(getattr(self, each.name)))

    def to_dict(self) -> dict[str, Any]:
        entries = {each.name: strict(getattr(self, each.name)) for each in fields(self)}
        return {"format": FORMAT, **entries}

    def __str__(self) -> str:
        from optim.report.terminal import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from optim.report.notebook import as_html

        return as_html(self)


@dataclass(frozen=True, kw_only=True)
class Evaluation(Document):
    """A given plan's measures. `limits` shows how it stands against the goal, if there is one."""

    evaluator: str
    accuracy: str
    measures: Mapping[str, float]
    limits: tuple["Row", ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    plan: Rows


@dataclass(frozen=True, kw_only=True)
class Result(Document):
    """A plan, and what is proven about it.

    `goal` is `{"minimize": measure}` or `{"maximize": measure}`. Each of `limits` has `measure`,
    `where`, `at_least` or `at_most`, `value` and `met`. A greedy result has `steps`, the
    shopping list, and `start`, the rows that hold stock before its first step.
    """

    method: Literal["exact", "greedy", "item_by_item", "sequential"]
    status: Status
    stopped_by: StoppedBy = None
    goal: Mapping[str, str]
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    evaluator: str | None = None
    accuracy: str | None = None
    seconds: float
    message: str | None = None
    measures: Mapping[str, float] | None = None
    limits: tuple["Row", ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    plan: Rows | None = None
    start: Rows | None = None
    steps: Rows | None = None


@dataclass(frozen=True, kw_only=True)
class Comparison(Document):
    """The methods side by side.

    `gains[method]` is how much better the exact objective is than that method's, where both
    have a plan. `differences` has the rows (`part`, `site`, `exact`, `greedy`) whose stocks differ.
    With offers, `sequential` is sized first and sourced afterwards, and `saving` is what it costs
    more than the exact plan, for the same service. With lending, `without_lending` is the best plan
    for that service if no site lent, and `saving` is how much more money it takes.

    Given the `current` settings, `same_service` has their service for the least money, and
    `same_money` the best service for their money. `changes` has the rows in which the plan to act
    on differs from them, the weightiest first.
    """

    exact: Result
    greedy: Result
    item_by_item: Result | None = None
    sequential: Result | None = None
    saving: float | None = None
    gains: Mapping[str, float] = field(default_factory=dict)
    differences: Rows | None = None
    current: Evaluation | None = None
    same_service: Result | None = None
    same_money: Result | None = None
    changes: Rows | None = None
    without_lending: Result | None = None


@dataclass(frozen=True)
class Point:
    """A plan on a curve. `changes` has the rows that differ from the point before, or all.

    With offers, `suppliers` are those that it uses.
    """

    status: Status
    measures: Mapping[str, float]
    changes: Rows
    suppliers: tuple[str, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Curve(Document):
    """Plans by rising cost. `x` and `y` name the two measures that are traded off."""

    x: str
    y: str
    evaluator: str | None = None
    accuracy: str | None = None
    stopped_by: StoppedBy = None
    message: str | None = None
    seconds: float
    exact: tuple[Point, ...]
    greedy: tuple[Point, ...]

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw both curves with Matplotlib.

        Args:
            axes: Where to draw; by default on a new figure.
        """
        from optim.report.plots import plot_curve

        return plot_curve(self, axes)


@dataclass(frozen=True, kw_only=True)
class Simulation(Document):
    """Simulated measures beside the calculated ones.

    Each of `simulated` has `mean`, the 95% interval `low` to `high`, `standard_error`, and
    `agrees`: whether the calculated value lies in the interval.
    """

    seed: int
    runs: int
    seconds: float
    evaluator: str
    accuracy: str
    calculated: Mapping[str, float]
    simulated: Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True, kw_only=True)
class Backtest(Document):
    """What a plan `promised`, and what it `achieved` on the periods that were `replayed`.

    `standard_error` is that of the achieved fill rate, and `limits` have the achieved values. Plan
    rows add the units in `demand_forecast`, `demanded` and `unfilled`. Each row of `calibration`
    has a `forecast`, a `target` fill rate, and the `promised`, `achieved` and `cost` of its plan.
    """

    forecast: str
    planned_on: Mapping[str, Any]
    replayed: Mapping[str, Any]
    status: Status | None = None
    stopped_by: StoppedBy = None
    message: str | None = None
    seconds: float
    promised: Mapping[str, float] | None = None
    achieved: Mapping[str, float] | None = None
    standard_error: float | None = None
    limits: tuple["Row", ...] = ()
    calibration: tuple["Row", ...] = ()
    plan: Rows | None = None

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw promised against achieved fill rates with Matplotlib.

        Args:
            axes: Where to draw; by default on a new figure.
        """
        from optim.report.plots import plot_backtest

        return plot_backtest(self, axes)


def interrupted(document: Document) -> bool:
    """Whether Ctrl-C ended its search, or any of a comparison's."""
    parts = vars(document).values() if isinstance(document, Comparison) else (document,)
    return any(getattr(each, "stopped_by", None) == "interrupt" for each in parts)


def leading(comparison: Comparison) -> Result:
    """The result to act on: the exact one, unless it stopped before it had a plan."""
    results = comparison.exact, comparison.greedy, comparison.item_by_item
    return next((each for each in results if each and each.plan is not None), comparison.exact)

"""What the user asks for: an objective and limits, each on a measure of some of the rows."""

import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Literal, TypeVar

from optim.core.arrays import Floats
from optim.errors import Diagnostics, suggest

Values = TypeVar("Values", float, Floats)
Sense = Literal["at_least", "at_most"]
SENSES: tuple[Sense, ...] = ("at_least", "at_most")
# Pairs of a column and the values that it may have, or one `Range`. A row must match every pair.
Where = tuple[tuple[str, tuple[Any, ...]], ...]
TESTS = {
    "above": operator.gt,
    "below": operator.lt,
    "at_least": operator.ge,
    "at_most": operator.le,
}


@dataclass(frozen=True)
class Range:
    """The numbers that pass every test, each a name in `TESTS` and what to compare with."""

    tests: tuple[tuple[str, float], ...]

    def __str__(self) -> str:
        return " and ".join(f"{name.replace('_', ' ')} {edge:,.15g}" for name, edge in self.tests)


@dataclass(frozen=True)
class Measure:
    """What a kind says about one of its measures.

    A `fraction` lies between 0 and 1. A measure is `buyable` if money spent on stock improves it.
    One that is `spent` is paid for service, as cost is, though it takes the model to calculate.
    That may be in `money`, and if it `counts_shortages` it first falls with stock and then rises.
    """

    better: Literal["lower", "higher"]
    fraction: bool = False
    buyable: bool = True
    spent: bool = False
    money: bool = False
    counts_shortages: bool = False


@dataclass(frozen=True)
class Term:
    """A measure over all rows, or over those that match `where`; with `each`, of one at a time.

    One that is `of_all_rows` is one row's part of a limit that the user put on every row.
    """

    measure: str
    where: Where = ()
    each: bool = False
    of_all_rows: bool = field(default=False, compare=False)

    def where_dict(self) -> dict[str, Any] | None:
        pairs = {name: list(v) if len(v) > 1 else v[0] for name, v in self.where}
        return {k: dict(v.tests) if isinstance(v, Range) else v for k, v in pairs.items()} or None

    def __str__(self) -> str:
        tests = [
            f"{name} {'is' if isinstance(v[0], Range) else '='} {' or '.join(map(str, v))}"
            for name, v in self.where
        ]
        what = f"{self.measure} of each row" if self.each else self.measure
        return f"{what} where {' and '.join(tests)}" if tests else what


COST = Term("cost")
ORDERS = Term("orders")
# The measures that a store has once it has an ordering policy.
SPENT = {
    "on_hand_value": Measure("lower", buyable=False, spent=True, money=True),
    "orders": Measure("lower", buyable=False, spent=True),
    "running_cost": Measure("lower", buyable=False, spent=True, money=True, counts_shortages=True),
}


@dataclass(frozen=True)
class Limit:
    term: Term
    sense: Sense
    value: float

    def excess(self, value: Values) -> Values:
        """How far a value, or each of an array, lies beyond the limit; negative inside it."""
        return value - self.value if self.sense == "at_most" else self.value - value

    def __str__(self) -> str:
        return f"{self.term} {self.sense.replace('_', ' ')} {self.value:,.15g}"


@dataclass(frozen=True)
class Goal:
    """`objective` is None until the defaults have been applied, if the user named none.

    Limits on each row are the model's to keep, as bounds are. A goal to solve has none.
    """

    objective: Term | None = None
    maximize: bool = False
    limits: tuple[Limit, ...] = ()

    @property
    def terms(self) -> tuple[Term, ...]:
        first = () if self.objective is None else (self.objective,)
        return tuple(dict.fromkeys(first + tuple(limit.term for limit in self.limits)))

    @property
    def raised(self) -> tuple[Term, ...]:
        """The terms of which the goal wants more."""
        floors = tuple(limit.term for limit in self.limits if limit.sense == "at_least")
        return (*floors, self.objective) if self.maximize and self.objective else floors

    def __str__(self) -> str:
        objective = f"{'most' if self.maximize else 'least'} {self.objective}"
        return f"{objective} with {', '.join(map(str, self.limits))}" if self.limits else objective


def parse_goal(data: Any, diagnostics: Diagnostics, file: str | None = None) -> Goal:
    """Read the `[goal]` table of a model file. Names of measures are checked later."""
    goal = _table(data, "goal", ("minimize", "maximize", *SENSES, "subsets"), diagnostics, file)
    given = [key for key in ("minimize", "maximize") if goal.get(key) is not None]
    objective = None
    if len(given) > 1:
        diagnostics.fault("the goal has both minimize and maximize; make one of them a limit", file)
    elif given and not isinstance(goal[given[0]], str):
        diagnostics.fault(f'goal.{given[0]} takes the name of one measure, such as "cost"', file)
    elif given:
        objective = Term(goal[given[0]])
    limits = _limits(goal, Term(""), "goal", diagnostics, file)
    subsets = goal.get("subsets") or ()
    if not isinstance(subsets, list | tuple):
        diagnostics.fault("goal.subsets is a list; write each as [[goal.subsets]]", file)
        subsets = ()
    for number, entry in enumerate(subsets, start=1):
        name = f"goal.subsets {number}"
        subset = _table(entry, name, ("where", "each", *SENSES), diagnostics, file)
        where = parse_where(subset.get("where"))
        each = subset.get("each", False)
        if not isinstance(each, bool):
            diagnostics.fault(f"{name}: each is {each!r}; write true or false", file)
        elif not where and (subset.get("where") or not each):
            examples = 'where = { class = "critical" } or where = { price = { above = 1000 } }'
            diagnostics.fault(f"{name} needs its rows, as in {examples}", file)
        elif not any(subset.get(sense) for sense in SENSES):
            diagnostics.fault(f"{name} has no limit; add at_least or at_most", file)
        else:
            limits += _limits(subset, Term("", where, each), name, diagnostics, file)
    return Goal(objective, given == ["maximize"], tuple(limits))


def parse_where(data: Any) -> Where:
    """`{column: a value, a list, or tests of a number}` as pairs; empty if it is anything else."""
    if not isinstance(data, Mapping):
        return ()
    pairs = tuple((str(name), _several(value)) for name, value in data.items())
    plain = all(
        values and all(isinstance(v, str | Real | Range) for v in values) for _, values in pairs
    )
    return pairs if plain else ()


def _several(value: Any) -> tuple[Any, ...]:
    if isinstance(value, Mapping):
        sound = value and all(name in TESTS and _is_number(edge) for name, edge in value.items())
        return (Range(tuple((k, float(v)) for k, v in value.items())),) if sound else ()
    value = value.tolist() if hasattr(value, "tolist") else value
    return tuple(value) if isinstance(value, list | tuple | set) else (value,)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _table(
    data: Any, name: str, keys: tuple[str, ...], diagnostics: Diagnostics, file: str | None
) -> Mapping[str, Any]:
    if not isinstance(data, Mapping):
        diagnostics.fault(f"{name} must be a table with the keys {', '.join(keys)}", file)
        return {}
    for key in data:
        if key not in keys:
            diagnostics.fault(f"unknown key '{key}' in {name}; {suggest(str(key), keys)}", file)
    return data


def _limits(
    data: Mapping[str, Any], rows: Term, name: str, diagnostics: Diagnostics, file: str | None
) -> list[Limit]:
    limits = []
    for sense in SENSES:
        entries = data.get(sense)
        if entries is not None and not isinstance(entries, Mapping):
            diagnostics.fault(f"{name}: write {sense} as {{ measure = value }}", file)
            continue
        for measure, value in (entries or {}).items():
            if not _is_number(value):
                message = f"{name}: {sense} {measure} is {value!r}; give a finite number"
                diagnostics.fault(message, file)
            else:
                limits.append(Limit(replace(rows, measure=str(measure)), sense, float(value)))
    return limits

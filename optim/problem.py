"""A problem: one kind of model, its checked inputs, and a goal."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from optim.demand.estimates import with_estimates
from optim.errors import Diagnostics, InputError, suggest
from optim.goal import COST, Goal, Limit, Measure, Term, parse_goal
from optim.io.context import ReadContext
from optim.io.model_file import read_model_file
from optim.io.sources import read_sheet
from optim.kinds import KINDS, model_class
from optim.model import Model
from optim.result import FORMAT
from optim.schema import Settings, Sheet


class Problem:
    """A model and a goal, checked when made and never changed.

    Every fault found is listed in one `InputError`.

    Args:
        kind: The kind of model.
        **keys: The other keys of a model file. A table is a path, a list of records, a mapping of
            columns, or a DataFrame.

    >>> parts = [{"part": "pump", "price": 5, "pipeline": 1}]
    >>> Problem("pipeline", parts=parts, goal={"at_most": {"backorders": 0.01}}).kind
    'pipeline'
    """

    kind: str
    time_unit: str | None
    warnings: tuple[str, ...]
    _model: Model
    _goal: Goal
    _keys: Mapping[str, Any]
    _sheets: Mapping[str, Sheet]
    _context: ReadContext
    _read_warnings: Mapping[str, tuple[str, ...]]

    def __init__(self, kind: str = "pipeline", **keys: Any) -> None:
        vars(self).update(vars(self._built({"kind": kind, **keys}, ReadContext())))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a Problem cannot be changed; use replace() or with_goal()")

    def __deepcopy__(self, memo: dict[int, Any]) -> "Problem":
        return self

    def __repr__(self) -> str:
        goal = f", {with_defaults(self._goal, self._model)}" if self._goal.terms else ""
        return f"<Problem: {self.kind}, {len(self._model.slots.parts):,} parts{goal}>"

    def replace(self, **keys: Any) -> "Problem":
        """A copy with some keys of the model changed. Other tables are kept.

        Args:
            **keys: The new values; None removes a key.
        """
        return self._built({**self._keys, "goal": self._goal, **keys}, self._context, self)

    def with_goal(
        self,
        *,
        minimize: str | None = None,
        maximize: str | None = None,
        at_least: Mapping[str, float] | None = None,
        at_most: Mapping[str, float] | None = None,
        budget: float | None = None,
    ) -> "Problem":
        """A copy with the goal changed as the command's flags change it.

        An objective replaces the whole goal. Limits alone add to it, or replace the limit of the
        same name and sense.

        Args:
            minimize: The measure to make least.
            maximize: The measure to make greatest.
            at_least: The least value of each measure named.
            at_most: The greatest value of each measure named.
            budget: The greatest cost.
        """
        diagnostics = Diagnostics()
        if budget is not None:
            if "cost" in (at_most or {}):
                diagnostics.fault(
                    "a budget and a limit on cost are the same thing; give one of them"
                )
            at_most = {**(at_most or {}), "cost": budget}
        keys = {"minimize": minimize, "maximize": maximize, "at_least": at_least}
        goal = parse_goal({**keys, "at_most": at_most}, diagnostics)
        check_goal(goal, self._model, diagnostics, None)
        given = {(limit.term, limit.sense) for limit in goal.limits}
        others = tuple(old for old in self._goal.limits if (old.term, old.sense) not in given)
        if goal.objective is None:
            goal = replace(self._goal, limits=others + goal.limits)
        elif others:
            dropped = "; ".join(map(str, others))
            diagnostics.warn(f"the new objective replaces the model's goal, and drops: {dropped}")
        if not diagnostics.faults:
            self._model.check_goal(with_defaults(goal, self._model), diagnostics)
        diagnostics.raise_faults()
        fresh = copy.copy(self)
        warnings = tuple(dict.fromkeys((*self.warnings, *diagnostics.warnings)))
        vars(fresh).update(_goal=goal, warnings=warnings)
        return fresh

    @classmethod
    def _built(
        cls,
        keys: dict[str, Any],
        context: ReadContext,
        old: "Problem | None" = None,
        without: str | None = None,
        warnings: Sequence[str] = (),
    ) -> "Problem":
        """Read and check everything. `old` lends its tables, less the column `without`."""
        diagnostics, file = Diagnostics(), context.file
        context = replace(context, files=list(context.files))
        keys = {key: value for key, value in keys.items() if value is not None}
        kind = model_class(_kind(keys, file))
        context.time_unit = keys.get("time_unit")
        settings = _settings(kind, keys, diagnostics, file)
        goal = keys.get("goal", {})
        goal = goal if isinstance(goal, Goal) else parse_goal(goal, diagnostics, file)
        context.names = tuple(n for term in goal.terms for n in (term.measure, *dict(term.where)))
        context.names += tuple(getattr(settings, "combine", ()))

        sheets, read_warnings, usable = {}, {}, settings is not None
        for name, layout in kind.TABLES.items():
            if name not in keys:
                if layout.required:
                    diagnostics.fault(f"'{name}' is missing; give a path or a list of rows", file)
                    usable = False
                continue
            reading = Diagnostics()
            if old and all(keys.get(k) is old._keys.get(k) for k in (name, "kind", "time_unit")):
                kept = {k: v for k, v in old._sheets[name].values.items() if k != without}
                sheet: Sheet | None = replace(old._sheets[name], values=kept, faulty={})
                reading.warnings += old._read_warnings[name]
            else:
                sheet = read_sheet(name, keys[name], layout, context, reading)
            diagnostics.faults += reading.faults
            diagnostics.warnings += reading.warnings
            if sheet is None:
                usable = False
            else:
                sheets[name], read_warnings[name] = sheet, tuple(reading.warnings)

        model = None
        try:
            inputs = {n: with_estimates(s, kind.TABLES[n], diagnostics) for n, s in sheets.items()}
            model = kind(settings, inputs, diagnostics) if usable else None
        except InputError as error:
            diagnostics.faults += error.faults
        if model is not None:
            check_goal(goal, model, diagnostics, file)
        elif hasattr(kind, "measures") and "parts" in sheets:
            _check_measures(goal, kind.measures, sheets["parts"], diagnostics, file)
        diagnostics.raise_faults()
        assert model is not None
        model.check_goal(with_defaults(goal, model), diagnostics)
        diagnostics.raise_faults()
        problem = object.__new__(cls)
        vars(problem).update(
            kind=keys["kind"],
            time_unit=context.unit,
            warnings=(*warnings, *dict.fromkeys(diagnostics.warnings)),
            _model=model,
            _goal=goal,
            _keys=keys,
            _sheets=sheets,
            _context=context,
            _read_warnings=read_warnings,
        )
        return problem


def load(path: str | PathLike[str]) -> Problem:
    """Read and check a problem.

    Args:
        path: A model file, or a bare table of parts, which makes a `pipeline` model.
    """
    file, diagnostics = Path(path), Diagnostics()
    keys = read_model_file(file, diagnostics)
    context = ReadContext(str(file), file.parent, files=[file])
    return Problem._built(keys, context, warnings=diagnostics.warnings)


# The rest of the package sees a problem's insides only through these, which are not public.
def model_of(problem: Problem) -> Model:
    return problem._model


def goal_of(problem: Problem) -> Goal:
    """The goal as it was given, which may lack an objective."""
    return problem._goal


def files_of(problem: Problem) -> list[Path]:
    return list(problem._context.files)


def owning_nothing(problem: Problem, goal: Mapping[str, Any]) -> Problem:
    """The same model with no stock owned, and another goal."""
    keys = {**problem._keys, "goal": goal}
    return Problem._built(keys, problem._context, problem, without="owned")


def with_defaults(goal: Goal, model: Model) -> Goal:
    """With no objective, a service limit means least cost, and a budget the best main measure."""
    if goal.objective is not None or not goal.limits:
        return goal
    if any(limit.term.measure in model.measures for limit in goal.limits):
        return replace(goal, objective=COST)
    higher = model.measures[model.main].better == "higher"
    return replace(goal, objective=Term(model.main), maximize=higher)


def _kind(keys: Mapping[str, Any], file: str | None) -> str:
    """The kind, once the format is known to be ours. Nothing else can be checked without both."""
    diagnostics, kind = Diagnostics(), keys.get("kind")
    if keys.get("format", FORMAT) != FORMAT:
        message = f"format is {keys['format']!r} and this version reads format {FORMAT}"
        diagnostics.fault(f"{message}; upgrade spares-optim, or correct the key", file)
    elif kind is None:
        diagnostics.fault(f"'kind' is missing; {suggest('', KINDS)}", file)
    elif str(kind) not in KINDS:
        diagnostics.fault(f"unknown kind {kind!r}; {suggest(str(kind), KINDS)}", file)
    diagnostics.raise_faults()
    return str(kind)


def _settings(
    cls: type[Model], keys: Mapping[str, Any], diagnostics: Diagnostics, file: str | None
) -> Settings | None:
    own = list(cls.SETTINGS.model_fields)
    known = [*own, *cls.TABLES, "format", "kind", "time_unit", "goal"]
    for key in keys:
        if key not in known:
            diagnostics.fault(f"unknown key '{key}'; {suggest(key, known)}", file)
    given = {key: keys[key] for key in own if key in keys}
    given = {k: v.item() if isinstance(v, np.generic) else v for k, v in given.items()}
    try:
        return cls.SETTINGS(**given)
    except ValidationError as error:
        for each in error.errors():
            name = ".".join(map(str, each["loc"]))
            if each["type"] == "missing":
                diagnostics.fault(f"'{name}' is missing; add it to the model", file)
            else:
                remedy = each["msg"].replace("Input should", "it should")
                diagnostics.fault(f"'{name}' is {each['input']!r}; {remedy}", file)
        return None


def _check_measures(
    goal: Goal,
    measures: Mapping[str, Measure],
    parts: Sheet,
    diagnostics: Diagnostics,
    file: str | None,
) -> None:
    """The faults of a goal that show even when the model could not be built."""
    known = ["cost", *measures, *parts.numeric]
    for term in goal.terms:
        if term.measure not in known:
            remedy = suggest(term.measure, known)
            diagnostics.fault(f"unknown measure '{term.measure}' in the goal; {remedy}", file)
    for limit in goal.limits:
        measure = measures.get(limit.term.measure)
        if measure is not None and measure.fraction and not 0 <= limit.value <= 1:
            diagnostics.fault(f"{limit}: {_fraction_remedy(limit)}", file)
        elif limit.term.measure == "cost" and limit.value < 0:
            diagnostics.fault(f"{limit}: a cost cannot be negative; give 0 or more", file)


def _fraction_remedy(limit: Limit) -> str:
    text = f"{limit.term.measure} lies between 0 and 1"
    if 1 < limit.value <= 100:
        return f"{text}; for {limit.value:g}% write {limit.value / 100:g}"
    return f"{text}; give a value in that range"


def check_goal(goal: Goal, model: Model, diagnostics: Diagnostics, file: str | None = None) -> None:
    _check_measures(goal, model.measures, model.slots.parts, diagnostics, file)
    for term in goal.terms:
        _check_term(term, model, diagnostics, file)


def _check_term(
    term: Term, model: Model, diagnostics: Diagnostics, file: str | None = None
) -> None:
    """Record why a known measure cannot be had over the term's rows, if it cannot."""
    slots, name = model.slots, term.measure
    unknown = [column for column, _ in term.where if column not in slots.columns]
    for column in unknown:
        remedy = suggest(column, slots.columns)
        diagnostics.fault(f"unknown column '{column}' in where; {remedy}", file)
    if unknown:
        return
    chosen = slots.matching(term.where)
    if not chosen.any():
        column, values = term.where[0]
        remedy = suggest(str(values[0]), dict.fromkeys(map(str, slots.column(column).tolist())))
        diagnostics.fault(f"no row matches {term}; for {column}, {remedy}", file)
    if name in model.unavailable:
        diagnostics.fault(f"{name} cannot be calculated: {model.unavailable[name]}", file)
    elif name != "cost" and name not in model.measures and name in slots.parts.numeric:
        parts = replace(slots.parts, faulty={})
        bad = np.zeros(len(parts), dtype=bool)
        bad[slots.part_row[chosen]] = True
        bad &= ~(np.isfinite(parts.numeric[name]) & (parts.numeric[name] >= 0))
        message = "the goal uses this column, and the cell is '{value}'; give a number, 0 or more"
        parts.refuse(diagnostics, bad, name, message)

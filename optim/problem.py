"""A problem: one kind of model, its checked inputs, and a goal."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from optim.errors import Findings, InputError, suggest
from optim.goal import COST, Goal, Limit, Measure, Term, parse_goal
from optim.io.model_file import read_model_file
from optim.io.sources import Context, read_sheet
from optim.kinds import KINDS, model_class
from optim.model import Model
from optim.result import FORMAT
from optim.schema import Settings, Sheet


class Problem:
    """A model and a goal, checked when made and never changed.

    The keyword arguments are the keys of a model file. A table is a path, a list of records, a
    mapping of columns, or a DataFrame. Every fault found is listed in one `InputError`.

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
    _context: Context
    _read_warnings: Mapping[str, tuple[str, ...]]

    def __init__(self, kind: str = "pipeline", **keys: Any) -> None:
        self._build({"kind": kind, **keys}, Context())

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a Problem cannot be changed; use replace() or with_goal()")

    def __deepcopy__(self, memo: dict[int, Any]) -> "Problem":
        return self

    def __repr__(self) -> str:
        goal = f", {with_defaults(self._goal, self._model)}" if self._goal.terms else ""
        return f"<Problem: {self.kind}, {len(self._model.slots.parts):,} parts{goal}>"

    def replace(self, **keys: Any) -> "Problem":
        """A copy with some keys of the model changed; None removes one. Other tables are kept."""
        fresh = object.__new__(Problem)
        context = replace(self._context, files=list(self._context.files))
        fresh._build({**self._keys, "goal": self._goal, **keys}, context, self)
        return fresh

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
        """
        findings = Findings()
        if budget is not None:
            if "cost" in (at_most or {}):
                findings.fault("a budget and a limit on cost are the same thing; give one of them")
            at_most = {**(at_most or {}), "cost": budget}
        keys = {"minimize": minimize, "maximize": maximize, "at_least": at_least}
        goal = parse_goal({**keys, "at_most": at_most}, findings)
        check_goal(goal, self._model, findings, None)
        given = {(limit.term, limit.sense) for limit in goal.limits}
        others = tuple(old for old in self._goal.limits if (old.term, old.sense) not in given)
        if goal.objective is None:
            goal = replace(self._goal, limits=others + goal.limits)
        elif others:
            dropped = "; ".join(map(str, others))
            findings.warn(f"the new objective replaces the model's goal, and drops: {dropped}")
        if not findings.faults:
            self._model.check_goal(with_defaults(goal, self._model), findings)
        findings.raise_faults()
        fresh = copy.copy(self)
        warnings = tuple(dict.fromkeys((*self.warnings, *findings.warnings)))
        vars(fresh).update(_goal=goal, warnings=warnings)
        return fresh

    def _build(self, keys: dict[str, Any], context: Context, old: "Problem | None" = None) -> None:
        """Read and check everything. `old` lends the tables that it has read already."""
        findings, file = Findings(), context.file
        keys = {key: value for key, value in keys.items() if value is not None}
        cls = model_class(_kind(keys, file))
        context.time_unit = keys.get("time_unit")
        settings = _settings(cls, keys, findings, file)
        goal = keys.get("goal", {})
        goal = goal if isinstance(goal, Goal) else parse_goal(goal, findings, file)
        context.names = tuple(n for term in goal.terms for n in (term.measure, *dict(term.where)))
        context.names += tuple(getattr(settings, "combine", ()))

        sheets, read_warnings, usable = {}, {}, settings is not None
        for name, layout in cls.TABLES.items():
            if name not in keys:
                if layout.required:
                    findings.fault(f"'{name}' is missing; give a path or a list of rows", file)
                    usable = False
                continue
            reading = Findings()
            if old and all(keys.get(k) is old._keys.get(k) for k in (name, "kind", "time_unit")):
                sheet: Sheet | None = replace(old._sheets[name], faulty={})
                reading.warnings += old._read_warnings[name]
            else:
                sheet = read_sheet(name, keys[name], layout, context, reading)
            findings.faults += reading.faults
            findings.warnings += reading.warnings
            if sheet is None:
                usable = False
            else:
                sheets[name], read_warnings[name] = sheet, tuple(reading.warnings)

        model = None
        try:
            model = cls(settings, sheets, findings) if usable else None
        except InputError as error:
            findings.faults += error.faults
        if model is not None:
            check_goal(goal, model, findings, file)
        elif hasattr(cls, "measures") and "parts" in sheets:
            _check_measures(goal, cls.measures, sheets["parts"], findings, file)
        findings.raise_faults()
        assert model is not None
        model.check_goal(with_defaults(goal, model), findings)
        findings.raise_faults()
        vars(self).update(
            kind=keys["kind"],
            time_unit=context.unit,
            warnings=tuple(dict.fromkeys(findings.warnings)),
            _model=model,
            _goal=goal,
            _keys=keys,
            _sheets=sheets,
            _context=context,
            _read_warnings=read_warnings,
        )


def load(path: str | PathLike[str]) -> Problem:
    """Read a model file, or a bare table of parts as a `pipeline` model."""
    file, findings = Path(path), Findings()
    problem = object.__new__(Problem)
    problem._build(read_model_file(file, findings), Context(str(file), file.parent, files=[file]))
    vars(problem)["warnings"] = (*findings.warnings, *problem.warnings)
    return problem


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
    findings, kind = Findings(), keys.get("kind")
    if keys.get("format", FORMAT) != FORMAT:
        message = f"format is {keys['format']!r} and this version reads format {FORMAT}"
        findings.fault(f"{message}; upgrade spares-optim, or correct the key", file)
    elif kind is None:
        findings.fault(f"'kind' is missing; {suggest('', KINDS)}", file)
    elif str(kind) not in KINDS:
        findings.fault(f"unknown kind {kind!r}; {suggest(str(kind), KINDS)}", file)
    findings.raise_faults()
    return str(kind)


def _settings(
    cls: type[Model], keys: Mapping[str, Any], findings: Findings, file: str | None
) -> Settings | None:
    own = list(cls.SETTINGS.model_fields)
    known = [*own, *cls.TABLES, "format", "kind", "time_unit", "goal"]
    for key in keys:
        if key not in known:
            findings.fault(f"unknown key '{key}'; {suggest(key, known)}", file)
    given = {key: keys[key] for key in own if key in keys}
    given = {k: v.item() if isinstance(v, np.generic) else v for k, v in given.items()}
    try:
        return cls.SETTINGS(**given)
    except ValidationError as error:
        for each in error.errors():
            name = ".".join(map(str, each["loc"]))
            if each["type"] == "missing":
                findings.fault(f"'{name}' is missing; add it to the model", file)
            else:
                remedy = each["msg"].replace("Input should", "it should")
                findings.fault(f"'{name}' is {each['input']!r}; {remedy}", file)
        return None


def _check_measures(
    goal: Goal, measures: Mapping[str, Measure], parts: Sheet, findings: Findings, file: str | None
) -> None:
    """The faults of a goal that show even when the model could not be built."""
    known = ["cost", *measures, *parts.numeric]
    for term in goal.terms:
        if term.measure not in known:
            remedy = suggest(term.measure, known)
            findings.fault(f"unknown measure '{term.measure}' in the goal; {remedy}", file)
    for limit in goal.limits:
        measure = measures.get(limit.term.measure)
        if measure is not None and measure.fraction and not 0 <= limit.value <= 1:
            findings.fault(f"{limit}: {_fraction_remedy(limit)}", file)
        elif limit.term.measure == "cost" and limit.value < 0:
            findings.fault(f"{limit}: a cost cannot be negative; give 0 or more", file)


def _fraction_remedy(limit: Limit) -> str:
    text = f"{limit.term.measure} lies between 0 and 1"
    if 1 < limit.value <= 100:
        return f"{text}; for {limit.value:g}% write {limit.value / 100:g}"
    return f"{text}; give a value in that range"


def check_goal(goal: Goal, model: Model, findings: Findings, file: str | None = None) -> None:
    _check_measures(goal, model.measures, model.slots.parts, findings, file)
    for term in goal.terms:
        _check_term(term, model, findings, file)


def _check_term(term: Term, model: Model, findings: Findings, file: str | None = None) -> None:
    """Record why a known measure cannot be had over the term's rows, if it cannot."""
    slots, name = model.slots, term.measure
    unknown = [column for column, _ in term.where if column not in slots.columns]
    for column in unknown:
        remedy = suggest(column, slots.columns)
        findings.fault(f"unknown column '{column}' in where; {remedy}", file)
    if unknown:
        return
    chosen = slots.matching(term.where)
    if not chosen.any():
        column, values = term.where[0]
        remedy = suggest(str(values[0]), dict.fromkeys(map(str, slots.column(column).tolist())))
        findings.fault(f"no row matches {term}; for {column}, {remedy}", file)
    if name in model.unavailable:
        findings.fault(f"{name} cannot be calculated: {model.unavailable[name]}", file)
    elif name != "cost" and name not in model.measures and name in slots.parts.numeric:
        parts = replace(slots.parts, faulty={})
        bad = np.zeros(len(parts), dtype=bool)
        bad[slots.part_row[chosen]] = True
        bad &= ~(np.isfinite(parts.numeric[name]) & (parts.numeric[name] >= 0))
        message = "the goal uses this column, and the cell is '{value}'; give a number, 0 or more"
        parts.refuse(findings, bad, name, message)

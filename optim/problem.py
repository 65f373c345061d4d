"""A problem: one kind of model, its checked inputs, and a goal."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from optim import assembly
from optim.core.goal import COST, Goal, Term, parse_goal
from optim.core.goal_checks import check_goal, check_measures, with_rows
from optim.core.model import Model
from optim.core.schema import Sheet
from optim.errors import Diagnostics, InputError
from optim.io.context import ReadContext
from optim.io.model_file import is_model, read_model_file, with_settings
from optim.io.settings import LOG
from optim.io.sources import read_sheet
from optim.result import Rows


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
    _stated: Goal
    _goal: Goal  # the same, with its limits on each row as the model keeps them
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
        whole = replace(with_defaults(self._goal, self._model), limits=self._stated.limits)
        goal = f", {whole}" if self._goal.terms else ""
        return f"<Problem: {self.kind}, {len(self._model.slots.parts):,} parts{goal}>"

    def replace(self, **keys: Any) -> "Problem":
        """A copy with some keys of the model changed. Other tables are kept.

        Args:
            **keys: The new values; None removes a key.
        """
        return self._built({**self._keys, "goal": self._stated, **keys}, self._context, self)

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
        keys: dict[str, Any] = {"minimize": minimize, "maximize": maximize, "at_least": at_least}
        goal = parse_goal({**keys, "at_most": at_most}, diagnostics)
        given = {(limit.term, limit.sense) for limit in goal.limits}
        others = tuple(old for old in self._stated.limits if (old.term, old.sense) not in given)
        if goal.objective is None:
            goal = replace(self._stated, limits=others + goal.limits)
        elif others:
            dropped = "; ".join(map(str, others))
            diagnostics.warn(f"the new objective replaces the model's goal, and drops: {dropped}")
        if assembly.needs_ordering(self._keys, goal, self._sheets["parts"].numeric):
            diagnostics.raise_faults()
            keys = {**self._keys, "ordering": "one-for-one", "goal": goal}
            return self._built(keys, self._context, self, warnings=diagnostics.warnings)
        check_goal(goal, self._model, diagnostics, None)
        fresh = copy.copy(self)
        vars(fresh).update(_aimed(self._model, goal, diagnostics))
        vars(fresh).update(warnings=tuple(dict.fromkeys((*self.warnings, *diagnostics.warnings))))
        return fresh

    @classmethod
    def _built(
        cls,
        keys: dict[str, Any],
        context: ReadContext,
        old: "Problem | None" = None,
        edit: Callable[[Sheet], Sheet] = lambda sheet: sheet,
        warnings: Sequence[str] = (),
    ) -> "Problem":
        """Read and check everything. `old` lends its tables, which `edit` may change."""
        diagnostics = Diagnostics(context.observer.report) if context.observer else Diagnostics()
        file = context.file
        unread = context
        context = replace(context, files=list(context.files))
        keys = {key: value for key, value in keys.items() if value is not None}
        kind = assembly.class_of(keys, file)
        context.time_unit = keys.get("time_unit")
        layouts = assembly.layouts_of(kind, keys, diagnostics, file)
        settings = assembly.settings_of(kind, keys, diagnostics, file)
        goal = keys.get("goal", {})
        goal = goal if isinstance(goal, Goal) else parse_goal(goal, diagnostics, file)
        context.names = tuple(n for term in goal.terms for n in (term.measure, *dict(term.where)))
        context.names += tuple(getattr(settings, "combine", ()))

        sheets: dict[str, Sheet] = {}
        read_warnings = {}
        usable = settings is not None
        # A log is read with the parts, and names the sites.
        for name in sorted(layouts, key=lambda name: not (LOG in keys and name == "sites")):
            layout = layouts[name]
            if name not in keys:
                if layout.required:
                    diagnostics.fault(f"'{name}' is missing; give a path or a list of rows", file)
                    usable = False
                continue
            reading = Diagnostics()
            same = name, "kind", "time_unit", LOG, *(("sites",) if layout.logged else ())
            kept = old and ("offers" in keys) == ("offers" in old._keys)
            kept = old and kept and kind is assembly.class_of(old._keys, file)
            if old and kept and all(keys.get(key) is old._keys.get(key) for key in same):
                sheet: Sheet | None = edit(replace(old._sheets[name], faulty={}))
                reading.warnings += old._read_warnings[name]
            else:
                log = keys.get(LOG) if layout.logged else None
                sheet = read_sheet(
                    name, keys[name], layout, context, reading, log, sheets.get("sites")
                )
                earlier = old._sheets[name].history if old and name in old._sheets else None
                if sheet and sheet.history and earlier:
                    sheet.history.fits.update(earlier.fits)
            diagnostics.faults += reading.faults
            diagnostics.warnings += reading.warnings
            if sheet is None:
                usable = False
            else:
                sheets[name] = sheet
                read_warnings[name] = tuple(reading.warnings)

        if "parts" in sheets and assembly.needs_ordering(keys, goal, sheets["parts"].numeric):
            return cls._built({**keys, "ordering": "one-for-one"}, unread, old, edit, warnings)
        assembly.check_hours(keys, sheets, context.unit, diagnostics)
        model = None
        try:
            if settings is not None and usable:
                settings = assembly.in_model_time(settings, context.unit, diagnostics, file)
                model = assembly.model_from(kind, settings, sheets, diagnostics)
        except InputError as error:
            diagnostics.faults += error.faults
        if model is not None:
            check_goal(goal, model, diagnostics, file)
        elif hasattr(kind, "measures") and "parts" in sheets:
            check_measures(
                goal,
                {**kind.measures, **kind.row_measures},
                sheets["parts"].numeric,
                diagnostics,
                file,
            )
        diagnostics.raise_faults()
        assert model is not None
        problem = object.__new__(cls)
        vars(problem).update(
            _aimed(model, goal, diagnostics),
            kind=keys["kind"],
            time_unit=context.unit,
            warnings=(*warnings, *dict.fromkeys(diagnostics.warnings)),
            _keys=keys,
            _sheets=sheets,
            _context=context,
            _read_warnings=read_warnings,
        )
        return problem


def load(path: str | PathLike[str], settings: Mapping[str, Any] | None = None) -> Problem:
    """Read and check a problem.

    Args:
        path: A model file, or a bare table of parts, which makes a `pipeline` model.
        settings: Keys to set, as `--set` does: `{"parts.defaults.price": 1}`.
    """
    file = Path(path)
    diagnostics = Diagnostics()
    keys = with_settings(read_model_file(file, diagnostics), settings or {})
    context = ReadContext(str(file), file.parent, not is_model(file), files=[file])
    return Problem._built(keys, context, warnings=diagnostics.warnings)


def _aimed(model: Model, stated: Goal, diagnostics: Diagnostics) -> dict[str, Any]:
    """A problem's model and goal. Every fault so far is raised first."""
    diagnostics.raise_faults()
    goal = with_rows(stated, model, diagnostics)
    model.check_goal(with_defaults(goal, model), diagnostics)
    diagnostics.raise_faults()
    each = tuple(limit for limit in goal.limits if limit.term.each)
    model = model if each == model.each else model.limited(each)
    return {"_model": model, "_stated": stated, "_goal": goal}


# The rest of the package sees a problem's insides only through these, which are not public.
def model_of(problem: Problem) -> Model:
    return problem._model


def goal_of(problem: Problem) -> Goal:
    """The goal as it was given, which may lack an objective."""
    return problem._goal


def files_of(problem: Problem) -> list[Path]:
    return list(problem._context.files)


def pins_of(problem: Problem) -> list[dict[str, Any]]:
    if not (pins := problem._sheets.get("pins")):
        return []
    columns = {**pins.values, "stock": pins.number("stock").astype(int)}
    return [dict(row) for row in Rows(columns)]


def read_in(context: ReadContext, keys: dict[str, Any]) -> Problem:
    return Problem._built(keys, context)


def owning_nothing(problem: Problem, goal: Mapping[str, Any]) -> Problem:
    """The same model with no stock owned, and another goal."""

    def unowned(sheet: Sheet) -> Sheet:
        return replace(sheet, values={k: v for k, v in sheet.values.items() if k != "owned"})

    return edited(problem, unowned, goal=goal)


def edited(problem: Problem, edit: Callable[[Sheet], Sheet], **keys: Any) -> Problem:
    """The problem with each table changed after reading, and with other keys."""
    keys = {**problem._keys, "goal": problem._stated, **keys}
    return Problem._built(keys, problem._context, problem, edit)


def money_of(model: Model, goal: Goal) -> Term:
    """The first measure of money in a goal, or else cost."""
    money = {COST, *(Term(name) for name, measure in model.measures.items() if measure.money)}
    return next((term for term in goal.terms if term in money), COST)


def with_defaults(goal: Goal, model: Model) -> Goal:
    """The goal to solve, which leaves the limits on each row to the model.

    With no objective, a service limit means least cost, and a budget the best main measure.
    """
    limits = tuple(limit for limit in goal.limits if not limit.term.each)
    if goal.objective is not None or not goal.limits:
        return replace(goal, limits=limits)
    own = (model.measures.get(limit.term.measure) for limit in limits)
    if not limits or any(measure and not measure.spent for measure in own):
        return Goal(COST, limits=limits)
    return Goal(Term(model.main), model.measures[model.main].better == "higher", limits)

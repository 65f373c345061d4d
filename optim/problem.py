"""A problem: one kind of model, its checked inputs, and a goal."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from optim import assembly
from optim.core.goal import COST, SPENT, Goal, Term, parse_goal
from optim.core.goal_checks import check_goal, check_measures, with_rows
from optim.core.model import Model
from optim.core.schema import Settings, Sheet
from optim.errors import Diagnostics, InputError
from optim.io.context import ReadContext
from optim.io.model_file import is_model, read_model_file, with_settings
from optim.io.model_tables import Edit, ModelTables, read_tables
from optim.result import Rows
from optim.stocking import features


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
    _tables: ModelTables
    _context: ReadContext
    _spends: bool  # whether a goal has asked for what is spent, which then stays asked for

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
        keys = {**self._keys, "goal": self._stated, **keys}
        spends = self._spends and keys["kind"] == self.kind
        return self._built(keys, self._context, self._tables, spends)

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
        fresh = copy.copy(self)
        vars(fresh).update(self._aimed(goal, diagnostics))
        return fresh

    def _aimed(
        self, goal: Goal, diagnostics: Diagnostics, file: str | None = None
    ) -> dict[str, Any]:
        """The fields that change with the goal. Every fault so far is raised too."""
        model = self._model
        warnings = self.warnings
        spends = self._spends or assembly.asks_for_spending(self.kind, goal, model)
        if spends:
            model = model.spending(diagnostics)
        if not SPENT.keys().isdisjoint(model.measures):
            aside = (sheet.aside for sheet in self._tables.sheets.values())
            outdated = {notice for each in aside if each for notice in each.notices}
            warnings = tuple(each for each in warnings if each not in outdated)
        check_goal(goal, model, diagnostics, file, partial(features.why_no_measure, self.kind))
        diagnostics.raise_faults()
        kept = with_rows(goal, model, diagnostics)
        model.check_goal(with_defaults(kept, model), diagnostics)
        diagnostics.raise_faults()
        each = tuple(limit for limit in kept.limits if limit.term.each)
        return {
            "_model": model if each == model.each else model.limited(each),
            "_stated": goal,
            "_goal": kept,
            "_spends": spends,
            "warnings": tuple(dict.fromkeys((*warnings, *diagnostics.warnings))),
        }

    @classmethod
    def _built(
        cls,
        keys: dict[str, Any],
        context: ReadContext,
        earlier: ModelTables | None = None,
        spends: bool = False,
        warnings: Sequence[str] = (),
    ) -> "Problem":
        """Read and check everything. `earlier` tables are kept where they serve."""
        diagnostics = Diagnostics(context.observer.report) if context.observer else Diagnostics()
        file = context.file
        keys = {key: value for key, value in keys.items() if value is not None}
        kind = assembly.kind_of(keys, file)
        settings = assembly.settings_of(kind, keys, diagnostics, file)
        goal = keys.get("goal", {})
        goal = goal if isinstance(goal, Goal) else parse_goal(goal, diagnostics, file)
        context = _context_for(context, keys, goal, settings)
        tables = read_tables(keys, assembly.layouts_of(keys, file), context, diagnostics, earlier)
        model = _model_or_faults(settings, tables, goal, context, diagnostics)

        problem = object.__new__(cls)
        vars(problem).update(
            kind=kind,
            time_unit=context.unit,
            warnings=(*warnings, *diagnostics.warnings),
            _model=model,
            _keys=keys,
            _tables=tables,
            _context=context,
            _spends=spends,
        )
        vars(problem).update(problem._aimed(goal, Diagnostics(diagnostics.report), file))
        return problem


def _context_for(
    context: ReadContext, keys: Mapping[str, Any], goal: Goal, settings: Settings | None
) -> ReadContext:
    names = [name for term in goal.terms for name in (term.measure, *dict(term.where))]
    return replace(
        context,
        kind=keys["kind"],
        time_unit=keys.get("time_unit"),
        files=list(context.files),
        names=(*names, *(settings.own_columns if settings else ())),
    )


def _model_or_faults(
    settings: Settings | None,
    tables: ModelTables,
    goal: Goal,
    context: ReadContext,
    diagnostics: Diagnostics,
) -> Model:
    """The model, unless there is any fault so far. Those that the goal shows are then added."""
    kind = context.kind
    assembly.check_hours(tables.keys, tables.sheets, context.unit, diagnostics)
    try:
        if settings is not None and tables.complete:
            settings = assembly.in_model_time(settings, context.unit, diagnostics, context.file)
            return assembly.model_from(kind, settings, tables, diagnostics)
    except InputError as error:
        diagnostics.faults += error.faults
    if (measures := assembly.measures_of(kind)) and "parts" in tables.sheets:
        own = tables.sheets["parts"].numeric
        why_not = partial(features.why_no_measure, kind)
        check_measures(goal, measures, own, diagnostics, context.file, why_not)
    raise InputError(*dict.fromkeys(diagnostics.faults))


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


# The rest of the package sees a problem's insides only through these, which are not public.
def model_of(problem: Problem) -> Model:
    return problem._model


def goal_of(problem: Problem) -> Goal:
    """The goal as it was given, which may lack an objective."""
    return problem._goal


def files_of(problem: Problem) -> list[Path]:
    return list(problem._context.files)


def pins_of(problem: Problem) -> list[dict[str, Any]]:
    if not (pins := problem._tables.sheets.get("pins")):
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


def edited(problem: Problem, edit: Edit, **keys: Any) -> Problem:
    """The problem with each table changed after reading, and with other keys."""
    keys = {**problem._keys, "goal": problem._stated, **keys}
    return Problem._built(keys, problem._context, problem._tables.edited(edit), problem._spends)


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
    own = (model.all_measures.get(limit.term.measure) for limit in limits)
    if not limits or any(measure and not measure.spent for measure in own):
        return Goal(COST, limits=limits)
    return Goal(Term(model.main), model.measures[model.main].better == "higher", limits)

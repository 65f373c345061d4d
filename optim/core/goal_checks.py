"""Whether a goal's measures, columns and values make sense for a model."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from optim.core.goal import Goal, Limit, Measure, Range, Term
from optim.core.model import Itemised, Model
from optim.errors import Diagnostics, suggest

# Where parts are not independent, a limit on each row is a limit of the program for each.
MAX_ROW_LIMITS = 500


def check_measures(
    goal: Goal,
    measures: Mapping[str, Measure],
    amounts: Iterable[str],
    diagnostics: Diagnostics,
    file: str | None,
    why_not: Callable[[str], str | None],
) -> None:
    """The faults of a goal that show even when the model could not be built.

    `why_not` gives the reason, for a measure that only other kinds have.
    """
    known = list(dict.fromkeys(("cost", *measures, *amounts)))
    for term in (term for term in goal.terms if term.measure not in known):
        if reason := why_not(term.measure):
            diagnostics.fault(f"{term.measure} cannot be calculated: {reason}", file)
        else:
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


def check_goal(
    goal: Goal,
    model: Model,
    diagnostics: Diagnostics,
    file: str | None = None,
    why_not: Callable[[str], str | None] = lambda name: None,
) -> None:
    measures = model.all_measures
    check_measures(goal, measures, model.slots.amount_names, diagnostics, file, why_not)
    for term in goal.terms:
        _check_term(term, model, diagnostics, file)
    if goal.objective and (name := goal.objective.measure) in model.row_measures:
        diagnostics.fault(f"{name} is a measure of one row, and no objective; limit it", file)
    for limit in goal.limits:
        measure = measures.get(limit.term.measure)
        each = limit.term.each or limit.term.measure in model.row_measures
        if each and measure and measure.buyable and model.CONTIGUOUS:
            perfect = ("at_least", 1) if measure.better == "higher" else ("at_most", 0)
            if (limit.sense, limit.value) == perfect:
                diagnostics.fault(f"{limit}: a shortage is always possible; ask for less", file)


def with_rows(goal: Goal, model: Model, diagnostics: Diagnostics) -> Goal:
    """A checked goal, with its limits on each row in the form that the model can keep."""
    limits = []
    slots = model.slots
    for limit in goal.limits:
        term = limit.term
        term = replace(term, each=term.each or term.measure in model.row_measures)
        if isinstance(model, Itemised) or not term.each:
            limits.append(replace(limit, term=term))
            continue
        counts = model.serving() | (term.measure not in model.all_measures)
        rows = slots.named(np.flatnonzero(slots.matching(term.where) & counts))
        if not len(rows["part"]):
            diagnostics.fault(f"{limit}: none of these rows has a demand of its own; choose others")
        if len(rows["part"]) > MAX_ROW_LIMITS:
            diagnostics.fault(
                f"{limit} is on {len(rows['part']):,} rows, and this kind takes {MAX_ROW_LIMITS}, "
                f"since {model.COUPLING}; narrow it with where, or give min_stock"
            )
            continue
        for names in zip(*rows.values(), strict=True):
            where = tuple((column, (name,)) for column, name in zip(rows, names, strict=True))
            own = Term(term.measure, where, of_all_rows=not term.where)
            limits.append(replace(limit, term=own))
    return replace(goal, limits=tuple(limits))


def _check_term(
    term: Term, model: Model, diagnostics: Diagnostics, file: str | None = None
) -> None:
    """Record why a known measure cannot be had over the term's rows, if it cannot."""
    slots = model.slots
    name = term.measure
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
        if isinstance(values[0], Range):
            numbers = slots.numbers(column)[~np.isnan(slots.numbers(column))]
            remedy = "test a column of numbers"
            if len(numbers):
                remedy = f"the numbers run from {numbers.min():,.15g} to {numbers.max():,.15g}"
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

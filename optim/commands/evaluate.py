"""The measures of a given plan."""

from typing import Any

import numpy as np

from optim.core.arrays import Ints
from optim.core.goal import COST, Goal, Limit
from optim.core.model import Model
from optim.core.row_limits import worst_row
from optim.core.run_context import RunContext
from optim.errors import Diagnostics
from optim.io.plans import read_plan
from optim.problem import Problem, goal_of, model_of
from optim.result import Evaluation, Rows


def evaluate(problem: Problem, stock: Any) -> Evaluation:
    """The measures of a given plan.

    Args:
        problem: The model, and any limits to hold the plan against.
        stock: A file, a result, rows with `part`, `stock` and any `site`, or a mapping from part,
            or from (part, site), to stock. An unknown part is an error; a missing one has stock 0.
    """
    return given_plan(problem, stock)[1]


def given_plan(problem: Problem, stock: Any) -> tuple[Ints, Evaluation]:
    diagnostics = Diagnostics()
    plan = read_plan(stock, model_of(problem).slots, diagnostics)
    diagnostics.raise_faults()
    warnings = (*problem.warnings, *diagnostics.warnings)
    return plan, describe(model_of(problem), goal_of(problem), plan, warnings)


def describe(model: Model, goal: Goal, plan: Ints, warnings: tuple[str, ...] = ()) -> Evaluation:
    """Evaluate a plan with the stochastic model. Every measure that is reported comes from here."""
    plan = model.completed(plan)
    slots = model.slots
    seen = model.assess(plan, RunContext())
    measures = {"cost": slots.total(COST, plan), **seen.measures}
    for term in goal.terms:
        if not (term.where or term.each or term.measure in measures):
            measures[term.measure] = model.value(term, plan)
    limits = []
    for limit in dict.fromkeys((*goal.limits, *model.each)):
        term = limit.term
        if term.each:
            value = worst_row(model, limit, plan)
        else:
            value = model.value(term, plan) if term.where else measures[term.measure]
        limits.append(limit_entry(limit, value, model.meets(limit, value)))
        if term.measure in model.row_measures and (term.of_all_rows or not term.where):
            so_far = measures.get(term.measure, value)
            measures[term.measure] = max(so_far, value, key=limit.excess)

    every = np.arange(len(slots))
    policies = slots.policies(plan)
    columns = slots.named(every, policies)
    if slots.min_is is not None:  # a part that is not stocked has 0 for both
        least = columns["reorder_point"] + (slots.min_is == "one-above")
        columns |= {"min": least * (policies[0] > 0), "max": policies[0]}
    if slots.owned.any():
        columns |= {"owned": slots.owned, "buy": slots.costs.bought(policies)}
    columns |= {"cost": slots.row_costs(plan), **seen.rows}
    details = seen.details
    if estimate := slots.parts.estimate:
        if estimate.column not in columns:
            columns[estimate.column] = slots.column(estimate.column)
        details = {"forecast": estimate.forecast, **estimate.details, **details}
    if slots.parts.history is not None and slots.parts.history.ledger is not None:
        details = {**details, "log": slots.parts.history.ledger.records()}
    if slots.parts.extra:
        columns["extra"] = {name: v[slots.part_row] for name, v in slots.parts.extra.items()}
    return Evaluation(
        evaluator=seen.evaluator,
        accuracy=seen.accuracy,
        measures={name: float(value) for name, value in measures.items()},
        limits=tuple(limits),
        details=details,
        plan=Rows(columns),
        warnings=tuple(dict.fromkeys((*warnings, *seen.warnings))),
    )


def limit_entry(limit: Limit, value: float | None, met: bool | None) -> Any:
    term = limit.term
    entry = {"measure": term.measure, "where": term.where_dict(), limit.sense: limit.value}
    entry |= {"each": True} if term.each else {}
    return {**entry, "value": value, "met": met if met is None else bool(met)}

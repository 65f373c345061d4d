"""A plan made on the earlier part of a history, and the rest replayed through it."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from optim.commands.evaluate import evaluate, limit_entry
from optim.commands.solve import attempt, solve, start_run
from optim.core.arrays import Bools
from optim.core.goal import COST, Goal, Limit, Term
from optim.core.run_context import DEFAULT_GAP, Progress, RunContext
from optim.core.schema import History, Sheet
from optim.core.slots import QUANTITY
from optim.errors import Diagnostics, InputError
from optim.io.plans import read_plan
from optim.problem import Problem, edited, goal_of, model_of, with_defaults
from optim.result import Backtest, Evaluation, Result, Rows
from optim.solvers.driver import Search
from optim.solvers.table_cache import TableCache
from optim.stocking.features import HISTORIES

TARGETS = (0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 0.99)
RULES = ("pooled", "mean", "poisson")
LEAST_PLANNED = 2
# Plans for the range of targets are greedy, and their bounds are not shown.
CALIBRATION_GAP = 1e-3


def backtest(
    problem: Problem,
    holdout: int | None = None,
    *,
    stock: Any = None,
    calibrate: bool = True,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    progress: Callable[[Progress], None] | None = None,
    executor: Executor | None = None,
) -> Backtest:
    """What a plan promises, and what it achieves on demand that it has not seen.

    Args:
        problem: A `pipeline` or `network` model with a history or a log, and its goal.
        holdout: How many of the last periods to replay; by default a quarter of them.
        stock: A plan to replay, as for `evaluate`, in place of the best one for the goal.
        calibrate: Whether to replay each forecast's plans for a range of fill rates too.
        gap: The relative distance from the bound within which a plan counts as optimal.
        time_limit: Seconds for the searches, after which the best so far is replayed.
        progress: Called now and then with the `stage`, `done` and `total`.
        executor: Runs independent work.
    """
    run = start_run(gap, time_limit, progress, executor)
    history, start = _split(problem, holdout)
    estimate = model_of(problem).slots.parts.estimate
    assert estimate is not None
    earlier = _earlier(problem, start, estimate.forecast)
    search = partial(solve, gap=gap, time_limit=time_limit, progress=progress, executor=executor)
    planned = search(earlier) if stock is None else evaluate(earlier, stock)
    solved = planned if isinstance(planned, Result) else None
    stopped = solved.stopped_by if solved else None
    warnings = list(planned.warnings)

    calibration: list[Any] = []
    given = _with_quantities(earlier, planned)
    for rule in RULES if calibrate and planned.plan is not None else ():
        try:
            if not stopped:
                stopped = attempt(
                    partial(_calibrate, given, history, start, rule, run, calibration)
                )
        except InputError as error:
            warnings.append(f"the {rule} forecast is left out of the comparison: {error.faults[0]}")
    return Backtest(
        forecast=estimate.forecast,
        planned_on=_span(history.labels[:start]),
        replayed=_span(history.labels[start:]),
        status=solved.status if solved else None,
        stopped_by=stopped,
        message=solved.message if solved else None,
        seconds=run.seconds,
        calibration=tuple(calibration),
        warnings=tuple(warnings),
        **({} if planned.plan is None else _outcome(earlier, planned, history, start)),
    )


def history_of(problem: Problem) -> History | None:
    """The history that a backtest can replay, if the model has one."""
    return model_of(problem).slots.parts.history if problem.kind in HISTORIES.kinds else None


def _split(problem: Problem, holdout: int | None) -> tuple[History, int]:
    """The history, and how many of its periods to plan on."""
    history = history_of(problem)
    if history is None:
        needs = f"a backtest needs a {' or '.join(HISTORIES.kinds)} model"
        raise InputError(f"{needs} with a history, or a log as demand")
    most = len(history) - LEAST_PLANNED
    holdout = max(len(history) // 4, 1) if holdout is None else holdout
    if not (isinstance(holdout, Integral) and 1 <= holdout <= most):
        remedy = f"give a whole number from 1 to {most:,}" if most else "give a longer history"
        raise InputError(f"the holdout is {holdout!r} of {len(history):,} periods; {remedy}")
    if not (history.demand[:, -holdout:] > 0).any():
        raise InputError(
            f"there is no demand from {history.labels[-holdout]} on; give a longer holdout"
        )
    return history, len(history) - int(holdout)


def _span(labels: tuple[str, ...]) -> dict[str, Any]:
    return {"first": labels[0], "last": labels[-1], "periods": len(labels)}


def _earlier(problem: Problem, periods: int, rule: str) -> Problem:
    """The model as it could have been made after so many periods."""

    def shorten(parts: Sheet) -> Sheet:
        if parts.history is None:
            return parts
        single = {"variance_to_mean": np.ones(len(parts))} if rule == "poisson" else {}
        return replace(
            parts, history=parts.history.first(periods), values={**parts.values, **single}
        )

    return edited(problem, shorten, forecast="pooled" if rule == "pooled" else "mean")


def _with_quantities(problem: Problem, planned: Result | Evaluation) -> Problem:
    """Where quantities are chosen: the problem with the plan's given, for other targets to keep."""
    model = model_of(problem)
    if model.pricing is None or planned.plan is None or model.slots.lot is None:
        return problem
    stock, quantity = model.slots.policies(read_plan(planned, model.slots, Diagnostics()))
    given = {QUANTITY: np.where(stock > 0, quantity, model.slots.lot).astype(float)}
    return edited(problem, lambda parts: replace(parts, values={**parts.values, **given}))


def _calibrate(
    earlier: Problem,
    history: History,
    start: int,
    rule: str,
    run: RunContext,
    rows: list[dict[str, Any]],
) -> None:
    """Add a row for each target: the greedy plan of least cost for that fill rate, replayed."""
    run.report(f"{rule} forecast")
    estimate = model_of(earlier).slots.parts.estimate
    same = estimate is not None and estimate.forecast == rule
    model = model_of(earlier if same else _earlier(earlier, start, rule))
    term = Term("fill_rate")
    every = model.slots.matching(())
    cache = TableCache(model, curve=model.span(Goal(term, True), COST, run))
    for target in TARGETS:
        goal = Goal(COST, limits=(Limit(term, "at_least", target),))
        search = Search(model, goal, CALIBRATION_GAP, run, cache)
        search.greedy(quick=True)
        if (plan := search.outcome.plan) is not None:
            promised = model.value(term, plan)
            achieved = model.replay(history, start, plan)
            row = {"forecast": rule, "target": target, "promised": promised}
            rows.append(
                row
                | {
                    "achieved": achieved.measure(term.measure, every),
                    "cost": model.value(COST, plan),
                }
            )


def _outcome(
    earlier: Problem, planned: Result | Evaluation, history: History, start: int
) -> dict[str, Any]:
    assert planned.plan is not None and planned.measures is not None
    model = model_of(earlier)
    promised = planned.measures
    columns = dict(planned.plan.columns)
    seen = model.replay(history, start, read_plan(planned, model.slots, Diagnostics()))

    def achieved(name: str, chosen: Bools, otherwise: float) -> float:
        value = seen.measure(name, chosen)
        return otherwise if value is None else value  # cost and weight are what they are

    limits = []
    # One row's few demands say nothing of a limit on each.
    pooled = (entry for entry in planned.limits if "each" not in entry)
    for limit, entry in zip(with_defaults(goal_of(earlier), model).limits, pooled, strict=True):
        chosen = model.slots.matching(limit.term.where)
        value = achieved(limit.term.measure, chosen, entry["value"] or 0)
        limits.append(limit_entry(limit, value, model.meets(limit, value)))
    extra = {"extra": columns.pop("extra")} if "extra" in columns else {}
    columns["demand_forecast"] = seen.forecast
    columns |= {"demanded": seen.demanded, "unfilled": seen.unfilled}
    every = model.slots.matching(())
    return {
        "promised": promised,
        "achieved": {name: achieved(name, every, value) for name, value in promised.items()},
        "standard_error": seen.standard_error,
        "limits": tuple(limits),
        "plan": Rows(columns | extra),
    }

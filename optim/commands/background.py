"""The further calculations that put an answer in context: the curve, and plans to set beside it."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

from optim.background import Background, Today
from optim.commands.backtest import backtest, history_of
from optim.commands.compare import compare
from optim.commands.curve import curve
from optim.commands.evaluate import describe
from optim.commands.solve import solve
from optim.commands.stages import greedy_stages
from optim.core.run_context import DEFAULT_GAP, Progress
from optim.errors import SparesError
from optim.problem import Problem, goal_of, model_of, money_of, owning_nothing
from optim.result import (
    Backtest,
    Comparison,
    Curve,
    Document,
    Evaluation,
    Result,
    interrupted,
    leading,
)

# Seconds. The answer is already known, so nobody should wait long for its context.
CURVE_TIME = 20.0
BACKTEST_TIME = 40.0
EXTRA_TIME = 8.0
# Where quantities are chosen, a closer proof takes seconds a point, and no plot would show it.
ROUGH_GAP = 1e-4
# A shorter history is not backtested unasked.
LEAST_PERIODS = 8
# A curve goes this far past the dearest plan that is marked on it.
OVERSHOOT = 1.3
# Fewer points than this do not show a curve's shape.
MIN_POINTS = 5
# The curve beside today's stock is only a picture, so it has fewer points than usual.
TODAYS_POINTS = 12


def gather(
    problem: Problem,
    document: Document,
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    progress: Callable[[Progress], None] | None = None,
    executor: Executor | None = None,
) -> Background:
    """Whatever can be had in a short time. Ctrl-C, now or earlier, ends the gathering."""
    if isinstance(document, Backtest):
        return Background(backtest=document, interrupted=interrupted(document))
    found = Background()

    def attempt(
        what: str,
        command: Callable[..., Any],
        on: Problem,
        seconds: float = EXTRA_TIME,
        **more: Any,
    ) -> Any:
        if found.interrupted:
            found.notes.append(f"{what} is left out, because the run was interrupted.")
            return None
        allowed = seconds if time_limit is None else min(seconds, time_limit)
        rough = command is curve and model_of(on).pricing is not None and gap < ROUGH_GAP
        if rough:
            found.notes.append(f"The plans on a curve are proven to within {ROUGH_GAP:.2%}.")
        near = ROUGH_GAP if rough else gap
        try:
            done = command(
                on, gap=near, time_limit=allowed, progress=progress, executor=executor, **more
            )
        except SparesError as error:
            found.notes.append(f"{what} is left out: {error}")
            return None
        found.interrupted = interrupted(done)
        return done

    found.interrupted = interrupted(document)
    _find_plans(found, problem, document, attempt)
    if isinstance(document, Curve):
        found.curve = document
    else:
        reach = _reach(found, problem, getattr(document, "current", None))
        found.curve = attempt("The curve", curve, problem, CURVE_TIME, max_cost=reach)
        _fill_from_shopping_list(found, problem)
    if len(history_of(problem) or ()) >= LEAST_PERIODS and found.chosen is not None:
        given = None if goal_of(problem).limits else found.chosen
        found.backtest = attempt("The backtest", backtest, problem, BACKTEST_TIME, stock=given)
    if model_of(problem).slots.owned.any():
        found.today = _today(found, problem, partial(attempt, "The worth of the stock owned"))
    return found


def _find_plans(
    found: Background, problem: Problem, document: Document, attempt: Callable[..., Any]
) -> None:
    if isinstance(document, Curve) and goal_of(problem).limits:
        document = attempt("The plan for the goal", compare, problem)
    match document:
        case Comparison() if (first := leading(document)).plan is not None:
            found.chosen = first
            found.other = document.greedy if first is document.exact else None
        case Result() if document.plan is not None:
            found.chosen = document
            method = "greedy" if document.method == "exact" else "exact"
            found.other = attempt(f"The {method} plan", solve, problem, method=method)
        case Evaluation():
            found.chosen = document
            for_cost = partial(_best_for, document.measures["cost"])
            best = solve if goal_of(problem).limits else for_cost
            found.other = attempt("The best plan", best, problem)
    if found.other is not None and found.other.plan is None:
        reason = found.other.message or "none was found in time"
        found.notes.append(f"There is no {found.other.method} plan to compare with: {reason}.")
        found.other = None


def _best_for(cost: float, problem: Problem, **options: Any) -> Result:
    goal = _same_money(problem, model_of(problem).main, cost)
    return solve(problem.with_goal(**goal), **options)


def _same_money(problem: Problem, measure: str, cost: float) -> dict[str, Any]:
    sense = "maximize" if model_of(problem).measures[measure].better == "higher" else "minimize"
    return {sense: measure, "at_most": {"cost": cost}}


def _reach(found: Background, problem: Problem, current: Evaluation | None) -> float | None:
    """Where the curve should end. None leaves that to the goal's own limits."""
    chosen = found.chosen
    money = money_of(model_of(problem), goal_of(problem)).measure
    if chosen is None or (
        isinstance(chosen, Result) and not current and money not in chosen.goal.values()
    ):
        return None
    plans = chosen, found.other, current
    return OVERSHOOT * max(plan.measures[money] for plan in plans if plan and plan.measures) or None


def _fill_from_shopping_list(found: Background, problem: Problem) -> None:
    drawn = found.curve
    if drawn is None or drawn.stopped_by != "time_limit" or len(drawn.greedy) >= MIN_POINTS:
        return
    for plan in (found.chosen, found.other):
        if isinstance(plan, Result) and (stages := greedy_stages(problem, plan, EXTRA_TIME)):
            found.curve = replace(drawn, greedy=stages, accuracy=plan.accuracy)
            found.staged = True


def _today(found: Background, problem: Problem, attempt: Callable[..., Any]) -> Today | None:
    model = model_of(problem)
    slots = model_of(problem).slots
    try:
        held = describe(model, goal_of(problem), slots.plan(slots.owned))
        today = Today(held, float(slots.price @ slots.owned))
        measure = found.curve.y if found.curve and found.curve.x == "cost" else model.main
        afresh = owning_nothing(problem, _same_money(problem, measure, today.worth))
    except SparesError as error:
        found.notes.append(f"Today's position is left out: {error}")
        return None
    spent = found.chosen.measures["cost"] if found.chosen and found.chosen.measures else 0
    today.best = attempt(solve, afresh)
    reach = OVERSHOOT * (today.worth + spent) or None
    today.curve = attempt(curve, afresh, max_cost=reach, points=TODAYS_POINTS)
    return today

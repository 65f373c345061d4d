"""The best plan."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from functools import cache, partial
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np

from optim.commands.evaluate import describe, limit_entry
from optim.core.arrays import Floats, replaced
from optim.core.goal import COST, Goal
from optim.core.model import GreedyPath, ItemByItem, Model
from optim.core.run_context import DEFAULT_GAP, OutOfTime, Progress, RunContext
from optim.core.slots import Slots
from optim.errors import InputError, suggest
from optim.problem import Problem, goal_of, model_of, with_defaults
from optim.result import Method, Result, Rows, StoppedBy
from optim.solvers.driver import Search
from optim.solvers.infeasibility import explain
from optim.solvers.item_by_item import item_by_item
from optim.solvers.knapsack.core import Effort
from optim.solvers.outcome import Outcome

METHODS = get_args(Method)


def solve(
    problem: Problem,
    method: Method = "exact",
    *,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    progress: Callable[[Progress], None] | None = None,
    executor: Executor | None = None,
) -> Result:
    """The best plan for the problem's goal.

    Args:
        problem: The model and its goal.
        method: `"exact"`; `"greedy"` for marginal analysis alone, with its shopping list; or
            `"item-by-item"` for one fill-rate target for every part.
        gap: The relative distance from the bound within which a plan counts as optimal.
        time_limit: Seconds, after which the best so far is returned with `stopped_by` set. Ctrl-C
            does the same.
        progress: Called now and then with the `stage`, `done`, `total`, `objective` and `gap`.
        executor: Runs independent work. The answer does not depend on its number of workers.
    """
    if method not in (*METHODS, "item_by_item"):  # as a result names it
        raise InputError(f"unknown method {method!r}; {suggest(str(method), METHODS)}")
    run = start_run(gap, time_limit, progress, executor)
    if method not in ("exact", "greedy"):
        ruled = Outcome(model_of(problem), goal_to_solve(problem), gap)
        if not isinstance(ruled.model, ItemByItem):
            raise InputError(
                "item-by-item needs a pipeline or mission model without offers; use exact or greedy"
            )
        stopped = attempt(partial(item_by_item, ruled, run))
        return result_of(problem, "item_by_item", ruled, run, stopped)
    search = Search(model_of(problem), goal_to_solve(problem), gap, run)
    if method == "greedy":
        with run.showing(lambda: search.greedy_outcome.so_far()):
            return greedy_result(problem, search, attempt(search.greedy))
    with run.showing(search.outcome.so_far):
        return exact_result(problem, search, attempt(search.greedy))


def start_run(
    gap: float,
    time_limit: float | None,
    progress: Callable[[Progress], None] | None,
    executor: Executor | None,
) -> RunContext:
    """Check the options that all searches take, and start the clock."""
    faults = []
    if not (isinstance(gap, Real) and 0 <= gap < 1):
        faults.append(f"the gap is {gap!r}; give a fraction from 0 to below 1, such as 1e-6")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        faults.append(f"the time limit is {time_limit!r}; give a number of seconds, 0 or more")
    if faults:
        raise InputError(*faults)
    return RunContext(time_limit, progress, executor)


def attempt(work: Callable[[], object]) -> StoppedBy:
    """Do work that keeps its own progress, and say what cut it short."""
    try:
        work()
    except OutOfTime:
        return "time_limit"
    except KeyboardInterrupt:
        return "interrupt"
    return None


def finish(search: Search, stopped: StoppedBy, effort: Effort = Effort.PROVE) -> StoppedBy:
    """The exact method, after greedy. Even if it is stopped, it has a moment to drop surplus."""
    stopped = stopped or attempt(partial(search.exact, effort))
    run = RunContext(0 if stopped else max(search.run.remaining, 0), search.run.progress)
    run.best = search.run.best
    trimmed = attempt(partial(search.trim, run))
    return trimmed if trimmed == "interrupt" else stopped or trimmed


def goal_to_solve(problem: Problem) -> Goal:
    goal = with_defaults(goal_of(problem), model_of(problem))
    if goal.objective is None:
        main = model_of(problem).main
        flag = "--at-most" if model_of(problem).measures[main].better == "lower" else "--at-least"
        raise InputError(
            "the model has no goal; add a [goal] table, or give a budget or a limit, "
            f"as in --budget 50000 or {flag} {main}=VALUE"
        )
    return goal


def greedy_result(problem: Problem, search: Search, stopped: StoppedBy) -> Result:
    outcome = search.greedy_outcome
    lists = {}
    if outcome.plan is not None and search.steps is not None:
        lists = _shopping_rows(search.model.slots, cache(search.steps))
    return result_of(problem, "greedy", outcome, search.run, stopped, **lists)


def exact_result(problem: Problem, search: Search, stopped: StoppedBy) -> Result:
    stopped = finish(search, stopped)
    search.outcome.message = search.failure or search.outcome.message
    return result_of(problem, "exact", search.outcome, search.run, stopped)


def result_of(
    problem: Problem,
    method: Literal["exact", "greedy", "item_by_item", "sequential"],
    outcome: Outcome,
    run: RunContext,
    stopped: StoppedBy,
    **more: Any,
) -> Result:
    model = outcome.model
    goal = outcome.goal
    warnings = (*problem.warnings, *_backward_limits(model, goal))
    if not outcome.closed:
        warnings += tuple(dict.fromkeys(outcome.warnings))
    message = outcome.message
    if outcome.plan is None:
        if message is None and stopped and not outcome.infeasible:
            message = "the search was stopped before it found a plan"
        elif message is None:
            message = explain(model, goal, run, outcome.infeasible)
        more = {
            "limits": tuple(limit_entry(limit, None, None) for limit in (*goal.limits, *model.each))
        }
        more["warnings"] = warnings
    else:
        more |= vars(describe(model, goal, outcome.plan, warnings))
        if message is None and outcome.bound is None and method != "item_by_item":
            message = "no bound is proven, so a better plan may exist"
        elif method == "exact" and not (message or stopped or outcome.closed):
            message = "the search could narrow the gap no further"
        if goal.maximize and outcome.objective == 0 and outcome.term.measure in model.measures:
            more["warnings"] += (
                f"{outcome.term} is 0 for this plan, so that goal could not tell good plans from "
                "bad; allow more stock, or optimise another measure",
            )
    return Result(
        method=method,
        status=outcome.status,
        stopped_by=stopped,
        goal={"maximize" if goal.maximize else "minimize": outcome.term.measure},
        objective=outcome.objective,
        bound=None if outcome.infeasible else outcome.bound,
        gap=outcome.gap,
        seconds=run.seconds,
        message=message,
        **more,
    )


def _backward_limits(model: Model, goal: Goal) -> list[str]:
    """A cap on good service is allowed, but is more often a slip."""
    return [
        f"{limit} asks for worse service, not better; is that meant?"
        for limit in goal.limits
        if (measure := model.measures.get(limit.term.measure))
        and (measure.better == "higher") == (limit.sense == "at_most")
    ]


def _shopping_rows(slots: Slots, find: Callable[[], GreedyPath]) -> dict[str, Rows]:
    """The shopping list, which is worked out only if it is read."""

    def start() -> dict[str, Any]:
        policies = slots.policies(find().start)
        held = np.flatnonzero(policies[0])
        return slots.named(held, policies[:, held])

    def steps() -> dict[str, Any]:
        path = find()
        service = {name: values for name, values in path.measures.items() if name != "cost"}
        measures = {"cost": _running_cost(slots, path), **service}
        return {**slots.named(path.slot, path.policies), "measures": measures, "ratio": path.ratio}

    return {"start": Rows(start), "steps": Rows(steps)}


def _running_cost(slots: Slots, path: GreedyPath) -> Floats:
    """To 13 digits, which hides the drift of a running sum."""
    first = slots.amounts(COST, np.arange(len(slots)), slots.policies(path.start))
    after = slots.amounts(COST, path.slot, path.policies)
    cost = slots.total(COST, path.start) + np.cumsum(after - replaced(path.slot, after, first))
    cost += np.cumsum(slots.costs.falling_due(slots.policies(path.start), path.policies))
    top = float(cost.max(initial=0))
    return np.round(cost, 12 - math.floor(math.log10(top))) if top else cost

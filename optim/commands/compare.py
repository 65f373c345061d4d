"""The methods side by side, and beside the settings in use today."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from optim.commands.current import changes, matching_goals
from optim.commands.evaluate import given_plan
from optim.commands.sequential import same_service, sourcing_search
from optim.commands.solve import (
    attempt,
    exact_result,
    finish,
    goal_to_solve,
    greedy_result,
    result_of,
    start_run,
)
from optim.core.arrays import Ints
from optim.core.goal import COST, Goal
from optim.core.model import Lends, Sources
from optim.core.run_context import DEFAULT_GAP, Progress, RunContext
from optim.errors import Diagnostics, InputError
from optim.io.plans import read_plan
from optim.problem import Problem, goal_of, model_of, money_of, with_defaults
from optim.result import Comparison, Result, Rows, leading
from optim.solvers.driver import Search
from optim.solvers.item_by_item import item_by_item
from optim.solvers.outcome import Outcome


def compare(
    problem: Problem,
    *,
    stock: Any = None,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    progress: Callable[[Progress], None] | None = None,
    executor: Executor | None = None,
) -> Comparison:
    """Exact, greedy and item-by-item plans for one goal.

    Args:
        problem: The model and its goal.
        stock: The settings in use today, as for `evaluate`. With no goal, the plans then give the
            same service for the least money.
        gap: The relative distance from the bound within which a plan counts as optimal.
        time_limit: Seconds, after which the best so far is returned with `stopped_by` set. Ctrl-C
            does the same.
        progress: Called now and then with the `stage`, `done`, `total`, `objective` and `gap`.
        executor: Runs independent work. The answer does not depend on its number of workers.
    """
    run = start_run(gap, time_limit, progress, executor)
    if stock is None:
        return _methods(problem, goal_to_solve(problem), gap, run)
    model = model_of(problem)
    plan, current = given_plan(problem, stock)
    stated = with_defaults(goal_of(problem), model)
    goals = matching_goals(model, stated, plan)
    goal = goals[0] if stated.objective is None else stated
    compared = _methods(problem, goal, gap, run)
    found: dict[str, Any] = {"current": current}
    warnings = [*compared.warnings, *current.warnings]
    last = compared.exact
    for name, wanted in zip(("same_service", "same_money"), goals, strict=True):
        try:
            if wanted == goal:
                found[name] = compared.exact
            elif last.stopped_by != "interrupt":
                found[name] = last = _improved(problem, wanted, plan, gap, run)
        except InputError as error:
            warnings.append(f"{name} is left out: {error.faults[0]}")
    if (best := leading(compared)).plan is not None:
        after = read_plan(best, model.slots, Diagnostics()), best
        found["changes"] = changes(model, stated, (plan, current), after)
    if compared.exact.objective is not None and all(limit["met"] for limit in current.limits):
        assert goal.objective is not None
        gain = model.value(goal.objective, plan) - compared.exact.objective
        found["gains"] = {**compared.gains, "current": -gain if goal.maximize else gain}
    return replace(compared, **found, warnings=tuple(dict.fromkeys(warnings)))


def _improved(
    problem: Problem, goal: Goal, current: Ints, gap: float, before: RunContext
) -> Result:
    """The best plan for a goal that today's settings may meet, so that it is never worse."""
    model = model_of(problem)
    run = RunContext(before.remaining, before.progress, before.executor)
    search = Search(model, goal, gap, run)
    stock = model.slots.policies(current)[0]
    if ((model.slots.low <= stock) & (stock <= model.slots.high)).all():
        search.outcome.offer(model.completed(current))
    with run.showing(search.outcome.so_far):
        return exact_result(problem, search, attempt(search.greedy))


def _methods(problem: Problem, goal: Goal, gap: float, run: RunContext) -> Comparison:
    search = Search(model_of(problem), goal, gap, run)
    with run.showing(search.outcome.so_far):
        stopped = attempt(search.greedy)
    greedy = run.greedy = greedy_result(problem, search, stopped)
    rule = None
    ruled = Outcome(search.model, search.goal, gap)
    rule_run = RunContext(run.remaining, run.progress)
    rule_run.best = search.outcome.so_far
    rule_run.greedy = greedy
    stopped = stopped or attempt(partial(item_by_item, ruled, rule_run))
    if stopped is None and ruled.message is not None:
        rule = result_of(problem, "item_by_item", ruled, rule_run, None)
    run.started += rule_run.seconds  # so that the exact method's time is its own
    search.outcome.message = greedy.message if search.outcome.infeasible else None
    greedy_plan = search.greedy_outcome.plan
    with run.showing(search.outcome.so_far):
        exact = exact_result(problem, search, stopped)

    sequential = _sequential(problem, search, exact)
    alone = _without_lending(problem, search, exact)
    saving = None
    if (usual := sequential or alone) and usual.measures and exact.measures:
        [money] = usual.goal.values()
        saving = float(f"{usual.measures[money] - exact.measures[money]:.12g}")

    gains: dict[str, float] = {}
    differences = None
    for other in (greedy, rule, sequential if search.goal.objective == COST else None):
        if other is not None and other.objective is not None and exact.objective is not None:
            gain = search.outcome.sign * (other.objective - exact.objective)
            noise = 1e-14 * abs(exact.objective)
            gains[other.method] = 0.0 if abs(gain) <= noise else float(f"{gain:.12g}")
    if search.outcome.plan is not None and greedy_plan is not None:
        slots = search.model.slots
        ours = slots.policies(search.outcome.plan)
        theirs = slots.policies(greedy_plan)
        at = np.flatnonzero((ours != theirs).any(axis=0))
        differences = Rows({**slots.named(at), "exact": ours[0, at], "greedy": theirs[0, at]})
    return Comparison(
        exact=exact,
        greedy=greedy,
        item_by_item=rule,
        sequential=sequential,
        without_lending=alone,
        saving=saving,
        gains=gains,
        differences=differences,
        warnings=tuple(dict.fromkeys(exact.warnings + greedy.warnings)),
    )


def _sequential(problem: Problem, joint: Search, exact: Result) -> Result | None:
    """With offers: the plan that sizes first, and sources afterwards."""
    if not isinstance(joint.model, Sources) or exact.plan is None or exact.stopped_by:
        return None
    run = RunContext(joint.run.remaining, joint.run.progress, joint.run.executor)
    found = []
    stopped = attempt(lambda: found.append(sourcing_search(joint.outcome, run)))
    if stopped or (search := found[0]) is None:
        return None
    stopped = finish(search, attempt(search.greedy))
    # Its bound speaks of the stocks that were sized, and so proves nothing of the goal.
    outcome = Outcome(joint.model, search.goal, 0).with_plan_of(search.outcome)
    outcome.message = "sized at each part's lowest price, and sourced afterwards"
    if outcome.plan is None:
        outcome.message = "the stocks that are best at the lowest prices cannot all be bought"
    return result_of(problem, "sequential", outcome, run, stopped)


def _without_lending(problem: Problem, joint: Search, exact: Result) -> Result | None:
    """With lending: the least money that the same service would take without it."""
    model = joint.model.without_lending() if isinstance(joint.model, Lends) else None
    if model is None or exact.plan is None or exact.stopped_by:
        return None
    goal = joint.goal
    outcome = joint.outcome
    spends = outcome.term in model.own_terms(goal) and model.measures[outcome.term.measure].spent
    wanted = goal if spends else same_service(outcome, money_of(model, goal))
    run = RunContext(joint.run.remaining, joint.run.progress, joint.run.executor)
    search = Search(model, wanted, outcome.gap_allowed, run)
    try:
        return exact_result(problem, search, attempt(search.greedy))
    except InputError:  # such as no wait at all, which only a neighbour next door allows
        return None

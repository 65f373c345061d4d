"""Cost against service: the best plan at each of many budgets."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from optim.commands.solve import attempt, finish, start_run
from optim.core.arrays import Ints
from optim.core.goal import COST, ORDERS, Goal, Limit, Term
from optim.core.model import Model
from optim.core.run_context import DEFAULT_GAP, OutOfTime, Progress, RunContext
from optim.errors import InputError
from optim.problem import Problem, goal_of, model_of, money_of, with_defaults
from optim.result import Curve, Frozen, Point, Rows, Status, StoppedBy
from optim.solvers.driver import Search
from optim.solvers.efficient_set import efficient_plans, too_many
from optim.solvers.infeasibility import explain, ideal
from optim.solvers.knapsack.core import Effort
from optim.solvers.knapsack.pareto import undominated
from optim.solvers.knapsack.resources import common_unit
from optim.solvers.outcome import Outcome
from optim.solvers.table_cache import TableCache

DEFAULT_POINTS = 20
MAX_POINTS = 2_000
PAST_GOAL = 1.25
# Service has levelled off once this little of its range is left.
LEVEL = 0.005

_Plans = list[tuple[Status, Ints]]
# Where no plan comes that near, the curve ends at the first of these shares that one reaches.
FURTHER_LEVELS = (0.05, 0.2, 0.5, 0.9)
# A swept share covers at least this range, and stops short of 1.
LOWEST_SHARE = 0.05
HIGH_SHARE = 0.99
HIGHEST_SHARE = 1 - 1e-12
# A curve's ends need only be roughly right.
ENDS_GAP = 1e-3
# Where values have no common unit, the next point is sought this much further, relatively.
LEAST_STEP = 1e-9


@dataclass
class _Found:
    """What the solves of one point, or of all so far, have given."""

    exact: _Plans = field(default_factory=list)
    greedy: _Plans = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    stopped: StoppedBy = None

    def add(self, point: "_Found") -> None:
        """Keep a point's plans, and pass on whatever stopped it."""
        self.exact += point.exact
        self.greedy += point.greedy
        self.failures += point.failures
        if point.stopped is not None:
            raise KeyboardInterrupt if point.stopped == "interrupt" else OutOfTime


@dataclass(frozen=True)
class _Axes:
    """The goal at each point: `goal`, with a limit on `x` added, which is `money` or a service."""

    goal: Goal
    x: Term
    money: bool = True

    def at(self, value: float) -> Goal:
        limit = Limit(self.x, "at_most" if self.money else "at_least", value)
        return replace(self.goal, limits=(*self.goal.limits, limit))


def curve(
    problem: Problem,
    *,
    points: int | None = None,
    max_cost: float | None = None,
    all: bool = False,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    progress: Callable[[Progress], None] | None = None,
    executor: Executor | None = None,
) -> Curve:
    """Cost against service: exact and greedy plans at many budgets.

    A ratio such as utilization is drawn against the service that limits it. A goal on
    `on_hand_value` or `running_cost` has that in place of cost.

    Args:
        problem: The model. Its goal's other limits hold at every point.
        points: How many evenly spaced budgets; 20 by default.
        max_cost: The last budget. By default a little past the goal, or where service levels off.
        all: Give every non-dominated plan, instead of a number of points.
        gap: The relative distance from the bound within which a plan counts as optimal.
        time_limit: Seconds, after which the best so far is returned with `stopped_by` set. Ctrl-C
            does the same.
        progress: Called now and then with the `stage`, `done`, `total`, `objective` and `gap`.
        executor: Runs independent work. The answer does not depend on its number of workers.
    """
    _check(points, max_cost, all)
    run = start_run(gap, time_limit, progress, executor)
    model = model_of(problem)
    goal = with_defaults(goal_of(problem), model)
    sweep = _choose_sweep(model, goal, max_cost)
    found = _Found()
    exact = found.exact
    greedy = found.greedy
    messages = []

    def trace() -> None:
        cache = TableCache(model, curve=model.span(sweep.goal, sweep.x, run))
        low, high = _span(cache, goal, sweep, max_cost, run)
        merged = None
        if (
            all
            and high >= low
            and not sweep.goal.limits
            and sweep.x == COST
            and not model.slots.costs.tiered
        ):
            merged = efficient_plans(cache, sweep.at(high), run)
        if merged is not None:
            exact.extend(("optimal", stock) for stock in merged[0])
            greedy.extend(("optimal", stock) for stock in merged[1])
        elif all:
            _descend(cache, sweep, (low, high), run, found)
        else:
            values = np.linspace(high, min(low, high), points or DEFAULT_POINTS)
            _sample(cache, [sweep.at(v) for v in _coarse_first(values)], gap, run, found)
        if not exact:
            messages.append(explain(model, sweep.at(high if sweep.money else low), run, False))

    stopped = attempt(trace)
    if stopped and not exact:
        messages.append("the search was stopped before it found a plan")
    seen = model.assess(exact[0][1], RunContext()) if exact else None
    warnings = (*problem.warnings, *found.failures, *(seen.warnings if seen else ()))
    return Curve(
        x=sweep.x.measure,
        y=str(sweep.goal.objective),
        evaluator=seen.evaluator if seen else None,
        accuracy=seen.accuracy if seen else None,
        stopped_by=stopped,
        message=messages[0] if messages else None,
        exact=_points(model, sweep, exact),
        greedy=_points(model, sweep, greedy),
        seconds=run.seconds,
        warnings=tuple(dict.fromkeys(warnings)),
    )


class TradeOff(NamedTuple):
    """The measures that a problem's curve is about. It runs `by_money`, or else by service."""

    money: str
    service: str
    by_money: bool


def trade_off(problem: Problem) -> TradeOff:
    model = model_of(problem)
    goal = with_defaults(goal_of(problem), model)
    sweep = _choose_sweep(model, goal, None)
    service = sweep.goal.objective if sweep.money else sweep.x
    return TradeOff(money_of(model, goal).measure, str(service), sweep.money)


def _check(points: int | None, max_cost: float | None, every: bool) -> None:
    faults = []
    if points is not None and not (isinstance(points, Integral) and 2 <= points <= MAX_POINTS):
        faults.append(f"points is {points!r}; give a whole number from 2 to {MAX_POINTS:,}")
    if points is not None and every:
        faults.append("ask for a number of points or for all of them, not both")
    if max_cost is not None and not (isinstance(max_cost, Real) and 0 <= max_cost < math.inf):
        faults.append(f"the maximum cost is {max_cost!r}; give a finite amount, 0 or more")
    if faults:
        raise InputError(*faults)


def _choose_sweep(model: Model, goal: Goal, max_cost: float | None) -> _Axes:
    own = [term for term in goal.terms if term.measure in model.measures and not term.where]
    service = next((t for t in own if model.measures[t.measure].buyable), Term(model.main))
    money = money_of(model, goal)
    if goal.objective in own and goal.objective == ORDERS:
        service = ORDERS
    elif own and own[0] == goal.objective and own[0] not in (service, money) and service in own:
        limits = [limit for limit in goal.limits if limit.term != service]
        if max_cost is not None:
            limits = [each for each in limits if each.term != COST]
            limits.append(Limit(COST, "at_most", max_cost))
        return _Axes(replace(goal, limits=tuple(limits)), service, money=False)
    higher = model.measures[service.measure].better == "higher"
    others = tuple(limit for limit in goal.limits if limit.term not in (money, service))
    maximize = goal.maximize if service == goal.objective else higher
    return _Axes(Goal(service, maximize, others), money)


def _span(
    cache: TableCache, goal: Goal, sweep: _Axes, max_cost: float | None, run: RunContext
) -> tuple[float, float]:
    """The first and last value of the limit that is swept."""
    model = cache.model
    fresh = partial(TableCache, cache.model, curve=cache.curve)
    if not sweep.money:
        target = max(limit.value for limit in goal.limits if limit.term == sweep.x)
        beyond = max(HIGH_SHARE, 1 - (1 - target) / 2)
        return min(LOWEST_SHARE, target / 2), min(beyond, HIGHEST_SHARE)

    def least_cost(limits: tuple[Limit, ...]) -> float | None:
        search = Search(model, Goal(sweep.x, limits=limits), ENDS_GAP, run, fresh())
        search.greedy(quick=True)
        return search.outcome.objective

    others = sweep.goal.limits
    service = sweep.goal.objective
    assert service is not None
    cheapest = Search(model, Goal(sweep.x, limits=others), DEFAULT_GAP, run, fresh())
    if others or model.each or model.slots.decisions or not model.CONTIGUOUS or sweep.x != COST:
        cheapest.greedy(quick=model.SWEEPS)
        cheapest.exact(Effort.QUICK)
    start = cheapest.outcome.plan
    start = model.slots.plan(model.slots.low) if start is None else start
    low = model.value(sweep.x, start)
    if max_cost is not None:
        return low, max_cost

    budgets = [
        each.value for each in goal.limits if each.term == sweep.x and each.sense == "at_most"
    ]
    wanted = tuple(limit for limit in goal.limits if limit.term == service)
    cost = budgets[0] if budgets else least_cost(others + wanted) if wanted else None
    if cost is not None and cost > low:
        return low, low + PAST_GOAL * (cost - low)
    if cheapest.outcome.plan is None and others:
        return low, low
    limit = Limit(service, "at_least" if sweep.goal.maximize else "at_most", 0)
    first = model.value(service, start)
    best = ideal(model, limit, run, cache.curve)
    for share in (LEVEL, *FURTHER_LEVELS) if best is not None and best != first else ():
        assert best is not None
        cost = least_cost((*others, replace(limit, value=best + share * (first - best))))
        if cost is not None:
            return low, cost
    return low, low


def _coarse_first(values: np.ndarray) -> list[float]:
    """Both ends, then ever finer between them, so that a curve cut short still spans its range."""
    last = len(values) - 1
    order = sorted(range(last + 1), key=lambda i: -math.inf if i in (0, last) else -(i & -i))
    return list(dict.fromkeys(float(f"{values[i]:.15g}") for i in order))


def _solve_point(
    cache: TableCache,
    gap: float,
    deadline: float,
    goal: Goal,
    own_cache: bool = True,
    progress: Callable[[Progress], None] | None = None,
) -> _Found:
    """One point. `deadline` is by the calendar clock, which other processes share."""
    run = RunContext(deadline - time.time(), progress)
    search = Search(cache.model, goal, gap, run, cache.copy() if own_cache else cache)

    def plans(outcome: Outcome) -> _Plans:
        return [] if outcome.plan is None else [(outcome.status, outcome.plan)]

    with run.showing(search.outcome.so_far):
        stopped = attempt(partial(search.greedy, quick=True))
        greedy = plans(search.greedy_outcome)
        stopped = finish(search, stopped, Effort.QUICK)
    failures = [] if search.failure is None else [search.failure]
    return _Found(plans(search.outcome), greedy, failures, stopped)


def _sample(
    cache: TableCache, goals: list[Goal], gap: float, run: RunContext, found: _Found
) -> None:
    """The first goal needs the longest tables. Each other starts from those, wherever it runs."""
    work = partial(_solve_point, cache, gap, time.time() + run.remaining)
    here = partial(work, progress=run.relay)
    run.report("curve", 0, len(goals))
    found.add(here(goals[0], own_cache=False))
    if cache.curve is not None:
        run.executor = None
    for point in run.each(here if run.executor is None else work, goals[1:], "curve"):
        found.add(point)


def _descend(
    cache: TableCache, sweep: _Axes, span: tuple[float, float], run: RunContext, found: _Found
) -> None:
    """Every non-dominated plan by one solve each: each limit just rules out the last plan."""
    model = cache.model
    low, high = span
    unit = (model.is_linear(sweep.x) and common_unit(model.slots.price)) or LEAST_STEP * high
    value = high if sweep.money else low
    while value <= high:
        if len(found.exact) >= MAX_POINTS or len(model.slots) > MAX_POINTS / 10:
            raise too_many(MAX_POINTS)
        run.report("curve", high - value if sweep.money else value - low, high - low)
        deadline = time.time() + run.remaining
        point = _solve_point(cache, 0.0, deadline, sweep.at(value), False, run.relay)
        found.add(point)
        if not point.exact:
            return
        reached = model.value(sweep.x, point.exact[0][1])
        value = reached - unit / 2 if sweep.money else reached * (1 + LEAST_STEP)
        if value < 0:
            return


def _points(model: Model, sweep: _Axes, found: _Plans) -> tuple[Point, ...]:
    """The plans that no other in the list beats, evaluated by the model, by rising cost."""
    if not found:
        return ()
    slots = model.slots
    plans = np.array([stock for _, stock in found])
    measures = {"cost": np.array(slots.totals(COST, plans))}
    measures |= model.assess_all(plans, RunContext())
    for term in sweep.goal.terms:
        if not term.where and term.measure not in measures:
            measures[term.measure] = np.array(slots.totals(term, plans))
    x, y = measures[sweep.x.measure], measures[str(sweep.goal.objective)]
    kept = undominated(x if sweep.money else -x, -y if sweep.goal.maximize else y)
    kept = kept[np.argsort((x if sweep.money else measures["cost"])[kept], kind="stable")]
    plans = plans[kept]
    values = zip(*(each[kept].tolist() for each in measures.values()), strict=True)

    def changes(index: int) -> dict[str, Any]:
        now = slots.policies(plans[index])
        before = slots.policies(plans[index - 1]) if index else -1
        rows = np.flatnonzero((now != before).any(axis=0))
        return {**slots.named(rows, now[:, rows]), "cost": slots.row_costs(plans[index])[rows]}

    return tuple(
        Point(
            found[at][0],
            Frozen(zip(measures, row, strict=True)),
            Rows(partial(changes, index)),
            slots.costs.suppliers(slots.policies(plans[index])),
        )
        for index, (at, row) in enumerate(zip(kept.tolist(), values, strict=True))
    )

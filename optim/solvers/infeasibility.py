"""Why a goal has no plan: which limit cannot be met, and the best value within reach."""

from optim.core.goal import Goal, Limit
from optim.core.model import Model
from optim.core.run_context import DEFAULT_GAP, OutOfTime, RunContext
from optim.core.tables import Form, Span
from optim.errors import InputError
from optim.solvers.driver import Search
from optim.solvers.knapsack.core import Effort
from optim.solvers.table_cache import TableCache

SECONDS = 10.0


def explain(model: Model, goal: Goal, run: RunContext, proven: bool) -> str:
    """Add the limits one at a time, budgets first, and name the first that is out of reach."""
    run = RunContext(min(SECONDS, max(run.remaining, 0)), run.progress, run.executor)
    limits = sorted(goal.limits, key=lambda each: each.term.measure in model.all_measures)
    verdict = "cannot be met" if proven else "was not met"
    try:
        for index in range(len(limits)):
            for count in dict.fromkeys((0, index)):
                limit = limits[index]
                others = tuple(limits[:count])
                best = _best(model, limit, others, run)
                if best is not None and not model.meets(limit, best):
                    beside = f" with {', '.join(map(str, others))}" if others else ""
                    shown = _distinct(best, limit.value)
                    return f"{limit} {verdict}{beside}: the best within reach is {shown}"
    except OutOfTime:
        pass
    listed = "; ".join(map(str, limits))
    if proven:
        return f"these limits cannot all be met: {listed}"
    return f"these limits were not all met, though some plan may meet them: {listed}"


def _best(model: Model, limit: Limit, others: tuple[Limit, ...], run: RunContext) -> float | None:
    """The best value of a limit's measure under the other limits."""
    goal = Goal(limit.term, limit.sense == "at_least", others)
    search = Search(model, goal, DEFAULT_GAP, run)
    try:
        search.greedy()
        best = search.outcome.objective
        if best is None or not model.meets(limit, best):
            search.exact(Effort.QUICK)
    except InputError:  # no finite stock is best, so the answer is what endless stock tends to
        return None if others else ideal(model, limit, run)
    return search.outcome.objective


def ideal(model: Model, limit: Limit, run: RunContext, curve: Span | None = None) -> float | None:
    """What no stock can better, for the measure and sense of a limit."""
    request = model.request(Goal(limit.term, limits=(limit,)), run)
    coefficients = TableCache(model, curve=curve).get(request)
    linear = coefficients.linear(limit.term)
    if linear.form is Form.RATIO:
        return None
    sign = -1 if (limit.sense == "at_least") != linear.form.falls else 1
    best = linear.rows.times(sign).ideal.sum(axis=1)
    return float(linear.form.measure(sign * best[:, None])[0]) * linear.unit


def _distinct(value: float, limit: float) -> str:
    """The value, with enough digits to tell it from the limit."""
    digits = next((n for n in range(6, 17) if f"{value:.{n}g}" != f"{limit:.{n}g}"), 17)
    return f"{value:,.15g}" if abs(value) >= 1e5 else f"{value:,.{digits}g}"

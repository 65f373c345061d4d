"""The answer in words. The terminal, notebooks, workbooks and the report all say the same."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import ROUND_UP, Context
from typing import Any

from optim.core.goal import Term, parse_where
from optim.report.glossary import MEASURES
from optim.report.style import Style, count, listed, number, percent
from optim.result import (
    Backtest,
    Comparison,
    Curve,
    Document,
    Evaluation,
    Point,
    Result,
    Simulation,
    leading,
)

METHODS = {
    "exact": "exact",
    "greedy": "greedy",
    "item_by_item": "item-by-item",
    "sequential": "sequential",
}
STOPS = {
    "time_limit": "The search stopped at the time limit.",
    "interrupt": "The search was interrupted.",
}


def answer(document: Document, style: Style) -> list[str]:
    """The answer in one sentence, then what the reader must know before trusting it."""
    match document:
        case Result():
            said = _result(document, style)
        case Comparison():
            said = _comparison(document, style)
        case Evaluation():
            said = _evaluation(document, style)
        case Curve():
            said = _curve(document, style)
        case Simulation():
            said = _simulation(document, style)
        case Backtest():
            said = _backtest(document, style)
        case _:
            raise TypeError(f"cannot describe {type(document).__name__}")
    return [sentence for sentence in said if sentence]


def methods(comparison: Comparison) -> dict[str, Result]:
    results = {name: getattr(comparison, name) for name in METHODS}
    return {name: result for name, result in results.items() if result is not None}


def objective(result: Result) -> str:
    return next(iter(result.goal.values()))


def sense(limit: Mapping[str, Any]) -> str:
    return "at_least" if "at_least" in limit else "at_most"


def limit_term(limit: Mapping[str, Any], style: Style) -> str:
    return str(Term(style.name(limit["measure"]), parse_where(limit["where"]), "each" in limit))


def limit_phrase(limit: Mapping[str, Any], style: Style) -> str:
    value = style.value(limit["measure"], limit[sense(limit)], more_digits=6)
    return f"{limit_term(limit, style)} {sense(limit).replace('_', ' ')} {value}"


def goal_phrase(result: Result, style: Style) -> str:
    wanted = (
        f"{'highest' if 'maximize' in result.goal else 'lowest'} {style.name(objective(result))}"
    )
    limits = [limit_phrase(limit, style) for limit in result.limits]
    if len(limits) > 4:
        limits[3:] = [f"{len(limits) - 3:,} more limits"]
    return f"{wanted} with {listed(limits)}" if limits else wanted


def outcome(plan: Result | Evaluation, style: Style) -> str:
    """'costs 17 and gives backorders of 0.19', naming the measures that the goal is about."""
    assert plan.measures is not None and plan.plan is not None
    names = [objective(plan)] if isinstance(plan, Result) else []
    names += [limit["measure"] for limit in plan.limits if not (limit["where"] or "each" in limit)]
    service = [name for name in plan.measures if name != "cost"]
    names = [name for name in dict.fromkeys(names) if name in service][:3] or service[:1]
    gives = [f"{style.name(name)} of {style.value(name, plan.measures[name])}" for name in names]
    cost = style.value("cost", plan.measures["cost"])
    beyond = " beyond the stock owned," if "owned" in plan.plan.columns else ""
    return f"costs {cost}{beyond} and gives {listed(gives)}"


def gain(better: Result, other: Result, style: Style) -> str:
    """What one method's plan gains over another's, in the objective's own unit."""
    assert better.objective is not None and other.objective is not None
    name = objective(better)
    label = METHODS[other.method]
    amount = (better.objective - other.objective) * (1 if "maximize" in better.goal else -1)
    if abs(amount) <= 1e-14 * abs(other.objective):
        return f"The {label} plan is just as good here."
    if amount < 0:
        return gain(other, better, style)
    size = style.difference(name, amount)
    if other.objective and name not in style.fractions:
        size += f" ({percent(amount / abs(other.objective))})"
    who = f"Against the {label} plan, the {METHODS[better.method]} plan"
    if name == "cost" and "minimize" in better.goal:
        return f"{who} saves {size}."
    before, after = style.apart(name, other.objective, better.objective)
    verb = "raises" if "maximize" in better.goal else "lowers"
    return f"{who} {verb} {style.name(name)} by {size}, from {before} to {after}."


def proof(result: Result, style: Style) -> str:
    gap = result.gap or 0
    if result.status == "optimal":
        if gap <= 1e-12:
            return "It is proven optimal."
        small = "one part in a million" if style.prose else f"a relative gap of {gap:.2g}"
        return f"It is proven optimal, to within {_at_most(gap) if gap > 1e-6 else small}."
    if result.bound is None:
        unknown = "" if result.message else ", and how far it is from the best is not known"
        return f"It is not proven optimal{unknown}."
    name = objective(result)
    bound = style.apart(name, result.bound, result.objective)[0]
    side = "above" if "maximize" in result.goal else "below"
    room = f", so the best is at most {_at_most(gap)} better" if 0 < gap < math.inf else ""
    return (
        f"It is not proven optimal: no plan within the limits has {style.name(name)} "
        f"{side} {bound}{room}."
    )


def _at_most(gap: float) -> str:
    """A gap is a promise, so it is rounded up."""
    return percent(float(Context(2, ROUND_UP).create_decimal(f"{gap:.9g}")))


def accuracy(document: Result | Evaluation | Curve | Simulation) -> str:
    if document.accuracy in (None, "exact"):
        return ""
    said = f"The service figures are {document.accuracy} (evaluator: {document.evaluator})"
    if isinstance(document, Evaluation | Simulation):
        return f"{said}."
    return f"{said}, and any proof holds only for them."


def _sentence(message: str | None) -> str:
    """A message with a full stop. It keeps its first letter, which may be the user's own."""
    return f"{message.rstrip('.')}." if message else ""


def _result(result: Result, style: Style) -> list[str]:
    goal = f"The goal is the {goal_phrase(result, style)}."
    stop = STOPS.get(result.stopped_by or "", "")
    if result.plan is None:
        none = "No plan can meet the goal" if result.status == "infeasible" else "No plan was found"
        return [_sentence(f"{none}: {result.message}" if result.message else none), goal, stop]
    if result.method != "exact":
        which = f"{METHODS[result.method]} plan"
    else:
        which = "best plan" if result.status == "optimal" else "best plan found"
    note = _sentence(result.message and f"Note: {result.message}")
    headline = f"The {which} {outcome(result, style)}."
    return [headline, proof(result, style), stop, note, accuracy(result), goal]


def _comparison(comparison: Comparison, style: Style) -> list[str]:
    first = leading(comparison)
    *said, goal = _result(first, style)
    today = _current(comparison, style)
    if first.plan is None:
        return [*said, *today, goal]
    for name, other in methods(comparison).items():
        if name == "sequential" and comparison.saving is not None:
            said.append(_together(comparison.saving, other, style))
        elif other.plan is not None and other is not first:
            said.append(gain(first, other, style))
        elif other.plan is None:
            reason = f": {other.message}" if other.message else ""
            said.append(_sentence(f"The {METHODS[name]} method found no plan{reason}"))
    return [*said, *_lending(comparison, style), *today, goal]


def _lending(comparison: Comparison, style: Style) -> list[str]:
    alone = comparison.without_lending
    saving = comparison.saving
    if alone is None:
        return []
    if saving is None or alone.objective is None:
        return [_sentence(f"Without lending, no plan gives the same service: {alone.message}")]
    name = objective(alone)
    without = f"{style.name(name)} would be {style.value(name, alone.objective)}"
    if saving > 0:
        amount = f"{style.value(name, saving)} ({percent(saving / alone.objective)})"
        return [f"Lending saves {amount}: without it, {without} for the same service goal."]
    why = "; a fill rate counts only a site's own shelf, so limit delay or emergency share instead"
    filled = any(limit["measure"] == "fill_rate" for limit in alone.limits)
    return [f"Lending saves nothing here: without it, {without}{why * filled}."]


def _current(comparison: Comparison, style: Style) -> list[str]:
    """What today's settings give, what that need cost, and what their money could give."""
    if comparison.current is None:
        return []
    now = comparison.current.measures
    said = []
    matched = {"service": comparison.same_service, "money": comparison.same_money}
    names = [objective(result) for result in matched.values() if result is not None]
    gives = [f"{style.name(name)} of {style.value(name, now[name])}" for name in names or now]
    for same, result in matched.items():
        if result is not None and result.objective is None:
            said.append(_sentence(f"No plan for the same {same} was found: {result.message}"))
        elif result is not None and result.objective is not None:
            name = objective(result)
            change = result.objective - now[objective(result)]
            value = style.apart(name, result.objective, now[name])[0]
            way = change > 0
            size = percent(abs(change) / now[name]) if now[name] else ""
            size = style.difference(name, abs(change)) if same == "money" or not size else size
            against = f"{size} {'more' if way else 'less'}" if change else "the same"
            also = " and no more orders" * any(e["measure"] == "orders" for e in result.limits)
            doubt = "" if result.status == "optimal" else " (not proven optimal)"
            said.append(
                f"For the same {same}{also}, {style.name(name)} can be {value}, "
                f"which is {against}{doubt}."
            )
    return [f"The current settings give {listed(gives)}.", *said]


def with_current(comparison: Comparison) -> dict[str, Result | Evaluation]:
    """Today's settings and the plans that match them, by label."""
    plans = comparison.current, comparison.same_service, comparison.same_money
    labelled = zip(("current", "same service", "same money"), plans, strict=True)
    return {label: plan for label, plan in labelled if plan is not None}


def _together(saving: float, sequential: Result, style: Style) -> str:
    usual = "sizing at each part's lowest price and sourcing afterwards (sequential)"
    if saving <= 0 or not sequential.objective:
        return f"For the same service, {usual} is as cheap here."
    amount = f"{style.value('cost', saving)} ({percent(saving / sequential.objective)})"
    return (
        f"For the same service, choosing suppliers and stocks together saves {amount} over {usual}."
    )


def _evaluation(evaluation: Evaluation, style: Style) -> list[str]:
    missed = [limit_phrase(limit, style) for limit in evaluation.limits if not limit["met"]]
    if missed:
        verdict = f"It misses {count(len(missed), 'limit')} of the goal: {listed(missed[:4])}."
    else:
        verdict = "It meets every limit of the goal." if evaluation.limits else ""
    return [f"This plan {outcome(evaluation, style)}.", verdict, accuracy(evaluation)]


def _curve(curve: Curve, style: Style) -> list[str]:
    points = curve.exact or curve.greedy
    stop = STOPS.get(curve.stopped_by or "", "")
    if not points:
        reason = f": {curve.message}" if curve.message else ""
        return [_sentence(f"The curve has no plan{reason}"), stop]
    x, y = style.name(curve.x), style.name(curve.y)
    xs = style.apart(curve.x, points[0].measures[curve.x], points[-1].measures[curve.x])
    ys = style.apart(curve.y, points[0].measures[curve.y], points[-1].measures[curve.y])
    headline = f"Raising {x} from {xs[0]} to {xs[1]} takes {y} from {ys[0]} to {ys[1]}."
    if len(points) == 1:
        headline = f"The curve has one plan, with {x} of {xs[0]} and {y} of {ys[0]}."
    unproven = sum(point.status != "optimal" for point in curve.exact)
    if not curve.exact:
        proven = "Only greedy plans were found."
    elif unproven:
        proven = f"Not proven optimal: {unproven:,} of {count(len(points), 'exact plan')}."
    else:
        proven = f"Every exact plan is proven optimal ({len(points):,} in all)."
    note = _sentence(curve.message and f"Note: {curve.message}")
    if points[0].suppliers is not None:
        changes = sum(map(bool, supplier_changes(points)[1:]))
        proven += f" The set of suppliers changes at {count(changes, 'point')}."
    return [headline, proven, stop, note, accuracy(curve)]


def supplier_changes(points: Sequence[Point]) -> list[str]:
    """For each point, the suppliers that it adds and drops: '+Acme -Volta'."""
    sets = [(), *(point.suppliers or () for point in points)]
    return [
        " ".join([*(f"+{s}" for s in now if s not in old), *(f"-{s}" for s in old if s not in now)])
        for old, now in zip(sets, sets[1:], strict=False)
    ]


def _simulation(simulation: Simulation, style: Style) -> list[str]:
    seen = simulation.simulated
    outside = [style.name(name) for name, each in seen.items() if not each["agrees"]]
    runs = f"The intervals come from {count(simulation.runs, 'run')}, with seed {simulation.seed}."
    if not outside:
        headline = "Every calculated value lies inside the simulation's 95% interval."
        return [headline, runs, _calculated(simulation)]
    verb = "lies" if len(outside) == 1 else "lie"
    headline = f"The calculated {listed(outside)} {verb} outside the simulation's 95% interval."
    distances = [
        abs(simulation.calculated[name] - each["mean"]) / each["standard_error"]
        for name, each in seen.items()
        if not each["agrees"] and each["standard_error"]
    ]
    if not distances:
        advice = "The runs did not vary, so shortages may be too rare to be seen; try more runs."
    else:
        verdict = "can be chance; more runs will tell" if max(distances) < 4 else "is not chance"
        advice = f"It is {number(max(distances), 2)} standard errors out, which {verdict}."
    return [headline, advice, runs, _calculated(simulation)]


def _calculated(simulation: Simulation) -> str:
    return accuracy(simulation).replace("The service figures", "The calculated values")


def _backtest(backtest: Backtest, style: Style) -> list[str]:
    before, after = (
        f"{count(span['periods'], 'period')} ({span['first']} to {span['last']})"
        for span in (backtest.planned_on, backtest.replayed)
    )
    stop = STOPS.get(backtest.stopped_by or "", "")
    promised = backtest.promised
    achieved = backtest.achieved
    if promised is None or achieved is None:
        return [_sentence(f"No plan was found on the first {before}: {backtest.message}"), stop]
    rough = replace(style, digits=3)
    asked = (limit["measure"] for limit in backtest.limits if not limit["where"])
    names = [name for name in asked if name in MEASURES and name != "fill_rate"] + ["fill_rate"]
    said = [
        f"{style.name(name)} of {rough.value(name, promised[name])} and achieved "
        f"{rough.value(name, achieved[name])}"
        for name in dict.fromkeys(names)
    ]
    made = "made" if backtest.status else "judged"
    spans = (
        f"It was {made} on {before} with the {backtest.forecast} forecast, and replayed on {after}."
    )
    error = backtest.standard_error
    short = promised["fill_rate"] - achieved["fill_rate"]
    verdict = ""
    if error is not None and error == error:
        verdict = f"The achieved fill rate has a standard error of {number(100 * error, 2)} points"
        if short > 2 * error:
            advice = (
                '; try forecast = "pooled"' if backtest.forecast == "mean" else "; ask for more"
            )
            verdict += f", so the shortfall is more than chance{advice}"
        elif short > 0:
            verdict += ", so the shortfall can be chance"
    return [f"The plan promised {'; it promised '.join(said)}.", spans, _sentence(verdict), stop]

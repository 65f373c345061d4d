"""The plan screen, as plain data. Its sentences and figures are the report's."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from optim.commands.curve import trade_off
from optim.commands.evaluate import limit_entry
from optim.core.arrays import Bools, Ints
from optim.core.goal import parse_goal
from optim.core.model import Model
from optim.errors import Diagnostics
from optim.problem import Problem, goal_of, model_of
from optim.report import columns as flat
from optim.report import displays, glossary, sentences
from optim.report.displays import Table
from optim.report.style import Style, count, listed
from optim.result import Backtest, Comparison, Curve, Evaluation, Result, Rows
from optim.web.answer import SolvedScenario
from optim.web.scenario import Scenario

# A browser sorts and searches this many rows at once. Of more, it gets the costliest.
MOST_ROWS = 50_000


def table_view(table: Table) -> list[dict[str, Any]]:
    return [vars(column) for column in table.columns]


def choices_view(scenario: Scenario, problem: Problem) -> dict[str, Any]:
    """What has been chosen, and what can be."""
    model = model_of(problem)
    money, service, _ = trade_off(problem)
    style = Style.for_readers(model.all_measures)
    slots = model.slots
    measures = [
        {"name": name, "fraction": each.fraction, "higher": each.better == "higher"}
        | {"meaning": glossary.MEASURES.get(name), "whole": name in model.measures}
        for name, each in model.all_measures.items()
        if name not in model.unavailable and (each.buyable or name == service)
    ]
    keys = [tuple(pin[name] for name in ("part", "site") if name in pin) for pin in scenario.pins]
    return {
        "money": money,
        "measures": measures,
        "target": scenario.target.model_dump() if scenario.target else _stated_target(problem),
        "pins": [
            {"slot": slots.places[key], "name": " at ".join(key), "stock": pin["stock"]}
            for key, pin in zip(keys, scenario.pins, strict=True)
        ],
        "floors": [_floor_phrase(subset, style) for subset in scenario.floors],
    }


def _stated_target(problem: Problem) -> dict[str, Any]:
    money, service, _ = trade_off(problem)
    limits = {
        limit.term.measure: limit.value
        for limit in goal_of(problem).limits
        if not (limit.term.where or limit.term.each)
    }
    if service not in limits and money in limits:
        return {"choice": "budget", "measure": service, "value": limits[money]}
    return {"choice": "service", "measure": service, "value": limits.get(service)}


def _floor_phrase(subset: Mapping[str, Any], style: Style) -> str:
    limits = parse_goal({"subsets": [subset]}, Diagnostics()).limits
    return listed([sentences.limit_phrase(limit_entry(each, None, None), style) for each in limits])


def plan_view(answer: SolvedScenario, last: Result | None) -> dict[str, Any]:
    problem = answer.problem
    document = answer.document
    best = answer.best
    style = Style.for_readers(model_of(problem).all_measures)
    view: dict[str, Any] = {"said": sentences.answer(document, style), "interim": document is best}
    view["warnings"] = [each for each in document.warnings if each not in problem.warnings]
    view["assumed"] = [*model_of(problem).ASSUMPTIONS, *problem.warnings]
    if best.plan is None or best.measures is None:
        return view
    before = last.measures if last and last.measures else {}
    plans = {"exact": best, "greedy": document.greedy if isinstance(document, Comparison) else None}
    own = flat.own(best.plan)
    today = answer.reading.today
    beside = {"today": flat.own(today.plan)["stock"]} if today else {}
    if last and last.plan:
        then = flat.own(last.plan)
        beside["change"] = own["stock"] - then["stock"]
        others = {
            each.name: own[each.name] != then[each.name]
            for each in model_of(problem).slots.decisions
        }
        view["changed"] = _changed(beside["change"], others, "row" if "site" in own else "part")
        view["changedSlots"] = np.flatnonzero(
            np.logical_or.reduce([beside["change"], *others.values()])
        )
    return view | {
        "figures": [_figure(name, v, before.get(name), style) for name, v in best.measures.items()],
        "timeUnit": problem.time_unit,
        "marks": {name: plan.measures for name, plan in plans.items() if plan and plan.measures},
        "limits": table_view(displays.limits(best, style, 20)) if len(best.limits) > 1 else None,
        **_rows(best.plan, beside, model_of(problem), style),
    }


def _figure(name: str, value: float, before: float | None, style: Style) -> dict[str, Any]:
    shown = style.value(name, value)
    change = None
    if before is not None:
        same = shown == style.value(name, before)
        change = "as before" if same else signed(name, value - before, style)
    return {"name": style.name(name), "value": shown, "change": change}


def signed(name: str, amount: float, style: Style) -> str:
    size = style.difference(name, abs(amount)).replace("percentage ", "")
    size = "1 point" if size == "1 points" else size
    return "no change" if not amount else f"{'+' if amount > 0 else '−'}{size}"


def _changed(change: Ints, others: Mapping[str, Bools], noun: str) -> str:
    """`others` has where each other decision, such as the supplier, differs."""
    ways = (("more", change[change > 0]), ("fewer", -change[change < 0]))
    said = [
        f"{int(units.sum()):,} {way} in stock over {count(len(units), noun)}"
        for way, units in ways
        if len(units)
    ]
    said += [
        f"another {name.replace('_', ' ')} for {count(int(where.sum()), noun)}"
        for name, where in others.items()
        if where.any()
    ]
    return f"Against the last plan: {listed(said) or 'no change'}."


def _rows(plan: Rows, beside: flat.Flat, model: Model, style: Style) -> dict[str, Any]:
    own = flat.own(plan)
    if "owned" in own and np.array_equal(beside.get("today", ()), own["owned"]):
        beside = {name: values for name, values in beside.items() if name != "today"}
    table = displays.by_row(plan, style, MOST_ROWS, model.slots.price)
    slots = displays.shown_rows(own["cost"], MOST_ROWS)
    columns = list(table.columns)
    after = [(each.header, each.optional) for each in columns].index(("stock", False)) + 1
    if "today" in beside:
        columns.insert(after, displays.column("today", beside["today"][slots], style))
    if "change" in beside:
        columns.insert(after, displays.signed("change", "", beside["change"][slots], style))
    return {
        "title": table.title,
        "columns": table_view(Table("", columns)),
        "changeColumn": after if "change" in beside else None,
        "stockColumn": after - 1,
        "slots": slots.tolist(),
    }


def curve_view(problem: Problem, curve: Curve, today: Evaluation | None) -> dict[str, Any]:
    """Each point has the target that leads to it."""
    style = Style.for_readers(model_of(problem).all_measures)
    _, service, by_money = trade_off(problem)
    now = today.measures if today else {}
    said = sentences.answer(curve, style)[bool(curve.exact or curve.greedy) :]

    def point(measures: Mapping[str, float]) -> dict[str, Any]:
        x, y = measures[curve.x], measures[curve.y]
        value = _rounded(x, math.ceil if by_money else math.floor)
        both = (f"{style.name(n)} {style.value(n, measures[n])}" for n in (curve.x, curve.y))
        target = {"choice": "budget" if by_money else "service", "measure": service, "value": value}
        return {"x": x, "y": y, "said": ", ".join(both), "target": target}

    return {
        "x": {"name": curve.x, "fraction": curve.x in style.fractions},
        "y": {"name": curve.y, "fraction": curve.y in style.fractions},
        "exact": [point(each.measures) for each in curve.exact],
        "greedy": [point(each.measures) for each in curve.greedy],
        "today": point(now) if {curve.x, curve.y} <= now.keys() else None,
        "said": [each for each in said if each != sentences.accuracy(curve)],
    }


def _rounded(value: float, way: Callable[[float], int]) -> float:
    """To the cent, or to six digits of a small number, on the side that admits the point's plan."""
    decimals = 2 if value >= 10 or value <= 0 else 5 - math.floor(math.log10(value))
    return float(f"{way(round(value * 10**decimals, 6))}e{-decimals}")


def price_view(problem: Problem, held: Result, free: Result) -> str:
    """What pins and floors cost: a plan that is `held` to them, against one that is `free`."""
    style = Style.for_readers(model_of(problem).all_measures)
    name = sentences.objective(held)
    if held.objective is None or free.objective is None:
        return "Without your changes to pins and floors, no plan was found for this target."
    with_them, without = style.apart(name, held.objective, free.objective)
    doubt = "" if held.status == free.status == "optimal" else " The plans are not proven optimal."
    amount = signed(name, held.objective - free.objective, style)
    return (
        f"For this target, your changes to pins and floors take {style.name(name)} from {without} "
        f"to {with_them} ({amount}).{doubt}"
    )


def backtest_view(problem: Problem, test: Backtest) -> dict[str, Any]:
    style = Style.for_readers(model_of(problem).all_measures)
    tables = displays.tables(test, style, 5)
    return {
        "said": sentences.answer(test, style),
        "table": table_view(tables[0]) if tables else None,
    }

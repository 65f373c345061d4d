"""Why a row has its stock: its past demand, its forecast, and what other stocks would do."""

from typing import Any

import numpy as np

from optim.commands.curve import trade_off
from optim.commands.sensitivity import varied
from optim.core.schema import Layout
from optim.core.slots import Slots
from optim.problem import Problem, model_of
from optim.report import sentences
from optim.report.style import Style, listed, number, verbatim
from optim.result import Evaluation, Result
from optim.web.views import signed


def part_view(problem: Problem, layout: Layout, result: Result, slot: int) -> dict[str, Any]:
    assert result.plan is not None
    model = model_of(problem)
    row = result.plan[slot]
    money, service, _ = trade_off(problem)
    style = Style.for_readers(model.all_measures)
    stock = row["stock"]
    own = next((name for name in (service, *model.measures) if row.get(name) is not None), None)
    seen = varied(problem, result, slot, own or service)
    values = [each.plan[slot].get(own) if own else each.measures[service] for each in seen.values()]
    at = list(seen).index(stock)
    stocks = list(seen)
    near = {each: seen[each] for each in stocks[max(at - 1, 0) : at + 2]}
    return {
        "slot": slot,
        "name": " at ".join(filter(None, (row["part"], row.get("site")))),
        "stock": stock,
        "facts": _facts(problem, layout, slot),
        "history": _history(problem, slot, row.get("demand_rate")),
        "curve": {
            "name": f"{style.name(own or service)} of {'this part' if own else 'the whole plan'}",
            "fraction": (own or service) in style.fractions,
            "points": [{"x": x, "y": y} for x, y in zip(seen, values, strict=True)],
        },
        "steps": _steps(near, stock, slot, own, (money, service), style),
        "said": [*_verdicts(near, stock, model.slots, slot, style), *_note(problem, stock)],
    }


def _facts(problem: Problem, layout: Layout, slot: int) -> list[tuple[str, str]]:
    """The row's inputs, in the model's unit of time, and then the user's own columns."""
    slots = model_of(problem).slots
    unit = problem.time_unit
    parts = slots.parts
    at = slots.part_row[slot]
    dimensions = {column.name: column.dimension for column in layout.columns}
    units = {"time": f" {unit}s", "rate": f" per {unit}"} if unit else {}
    facts = [
        (name.replace("_", " "), number(cells[at]) + units.get(dimensions.get(name) or "", ""))
        for name, cells in parts.values.items()
        if cells.dtype.kind == "f"
        and cells[at] < 2**53
        and not parts.headers.get(name, "").endswith("of the history")
    ]
    own = [(name, verbatim(cells[at])) for name, cells in parts.extra.items()]
    return [(name, text) for name, text in facts + own if text]


def _history(problem: Problem, slot: int, rate: float | None) -> dict[str, Any] | None:
    model = model_of(problem)
    history = model.slots.parts.history
    estimate = model.slots.parts.estimate
    if history is None or estimate is None:
        return None
    if history.by_site is None:
        demand = history.demand[model.slots.part_row[slot]]
    else:
        demand = history.by_site.reshape(len(model.slots), -1)[slot]
    if np.isnan(demand).all() or rate is None:
        return None
    observed = demand[~np.isnan(demand)]
    forecast = rate / history.frequency
    how = (
        "from its own history and the catalogue's" if estimate.forecast == "pooled" else "its mean"
    )
    said = (
        f"It had demand in {np.count_nonzero(observed):,} of {len(observed):,} periods, "
        f"{number(observed.mean(), 3)} on average and {number(observed.max(), 6)} at most. "
        f"The forecast is {number(forecast, 3)} a period, {how}."
    )
    return {"labels": history.labels, "demand": demand, "forecast": forecast, "said": said}


def _steps(
    near: dict[int, Evaluation],
    stock: int,
    slot: int,
    own: str | None,
    whole: tuple[str, str],
    style: Style,
) -> list[dict[str, Any]]:
    def changes(name: str) -> list[str]:
        now = near[stock].measures[name]
        return [
            style.value(name, now)
            if each == stock
            else signed(name, seen.measures[name] - now, style)
            for each, seen in near.items()
        ]

    columns = {
        "units": [_step(each - stock) for each in near],
        "stock": [f"{each:,}" for each in near],
    }
    if own:
        values = (seen.plan[slot].get(own) for seen in near.values())
        columns[f"its {style.name(own)}"] = style.apart(own, *values)  # type: ignore[arg-type]
    columns |= {f"the plan's {style.name(name)}": changes(name) for name in whole}
    return [{"header": k, "cells": cells, "numeric": k != "units"} for k, cells in columns.items()]


def _step(units: int) -> str:
    size = "one" if abs(units) == 1 else f"{abs(units):,}"
    return f"{size} {'more' if units > 0 else 'fewer'}" if units else "chosen"


def _verdicts(
    near: dict[int, Evaluation], stock: int, slots: Slots, slot: int, style: Style
) -> list[str]:
    said = []
    for other, seen in near.items():
        missed = [sentences.limit_phrase(limit, style) for limit in seen.limits if not limit["met"]]
        if other < slots.owned[slot] and not slots.costs.movable:
            verdict = "would be less than the stock owned"
        elif missed:
            verdict = f"would break the goal of {listed(missed[:3])}"
        elif not slots.low[slot] <= other <= slots.high[slot]:
            verdict = "would keep the limits, but this stock is pinned or at its bound"
        else:
            verdict = "would keep the limits"
        if other != stock:
            said.append(
                f"{_step(other - stock).capitalize()}, with nothing else changed, {verdict}."
            )
    return said


def _note(problem: Problem, stock: int) -> list[str]:
    steps = model_of(problem).steps
    if steps is None or stock + 1 in steps:
        return []
    return ["At stocks this large, the forecast's service rises in steps, under 1% of stock apart."]

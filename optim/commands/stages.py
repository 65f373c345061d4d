"""A surrogate for a curve that took too long: stages of the greedy shopping list."""

import time
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from optim.commands.evaluate import describe
from optim.core.arrays import Objects
from optim.problem import Problem, goal_of, model_of
from optim.result import Point, Result, Rows

STAGES = 16


def greedy_stages(problem: Problem, greedy: Result, seconds: float) -> tuple[Point, ...]:
    """Plans along the list at even steps of cost, each evaluated by the model. No search is run."""
    if not greedy.steps or greedy.start is None or model_of(problem).slots.costs.tiered:
        return ()
    slots = model_of(problem).slots
    deadline = time.monotonic() + seconds
    start, steps = (cast(Any, rows.columns) for rows in (greedy.start, greedy.steps))
    names = "stock", *(decision.name for decision in slots.decisions)
    policies = np.zeros((len(names), len(slots)), dtype=np.int64)
    policies[:, [slots.places[key] for key in _keys(start)]] = [start[name] for name in names]
    slot = np.array([slots.places[key] for key in _keys(steps)])
    spent = np.maximum.accumulate(steps["measures"]["cost"])
    ends = np.searchsorted(spent, np.linspace(spent[0], spent[-1], STAGES), side="right")

    points = []
    for end in np.unique([0, *ends]):
        if time.monotonic() > deadline:
            break
        policies[:, slot[:end]] = [steps[name][:end] for name in names]
        stage = describe(model_of(problem), goal_of(problem), policies.flatten())
        points.append(Point("feasible", stage.measures, Rows({"stock": policies[0, :0]})))
    return tuple(points)


def _keys(columns: Mapping[str, Objects]) -> list[tuple[str, ...]]:
    names = [columns[name].tolist() for name in ("part", "site") if name in columns]
    return list(zip(*names, strict=True))

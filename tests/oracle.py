"""Brute force, which the optimisers of every kind are checked against."""

import itertools
import os
from pathlib import Path

import numpy as np
import pytest

import optim
from optim.problem import with_defaults

# How many seeds the sweeps against enumeration draw.
SEEDS = int(os.environ.get("SPARES_SEEDS", 100))
CASES = Path(__file__).parent / "cases"


def case(name):
    return optim.load(CASES / f"{name}.toml")


def stocks(result):
    return tuple(row["stock"] for row in result.plan)


def random_store(count, seed=0):
    """The columns of a pipeline model's parts."""
    rng = np.random.default_rng(seed)
    return {
        "part": [f"P{i}" for i in range(count)],
        "price": np.round(1 + rng.lognormal(3, 1.2, count), 2),
        "demand_rate": rng.lognormal(-0.5, 1, count),
        "lead_time": rng.uniform(0.5, 4, count),
        "weight": rng.integers(1, 6, count),
    }


def brute_force(problem, most=None, choices=None):
    """The best objective over every plan within the bounds and `most`; None if none is allowed."""
    model = problem._model
    goal = with_defaults(problem._goal, model)
    if choices is None:
        high = model.slots.high if most is None else np.minimum(model.slots.high, most)
        choices = [range(a, max(a, b) + 1) for a, b in zip(model.slots.low, high, strict=True)]
    plans = map(np.array, itertools.product(*choices))
    values = [model.value(goal.objective, plan) for plan in plans if model.allows(goal, plan)]
    return (max if goal.maximize else min)(values, default=None)


def removable(problem, stock, rel=1e-12):
    """The slots that can give up a unit with every limit still met and the objective better."""
    model, stock = problem._model, np.array(stock)
    goal = with_defaults(problem._goal, model)
    sign, now = (-1 if goal.maximize else 1), model.value(goal.objective, stock)

    def better_without(slot):
        fewer = stock - (np.arange(len(stock)) == slot)
        if not (model.CONTIGUOUS or fewer[slot] in model.stock[model.part == slot]):
            return False  # the user's curves do not list this stock
        gain = sign * (now - model.value(goal.objective, fewer))
        return gain > rel * abs(now) and model.allows(goal, fewer)

    return [slot for slot in np.flatnonzero(stock > model.slots.low) if better_without(slot)]


def check_result(problem, result):
    """What holds with or without a proof: a bound is in range, and an exact plan wastes nothing."""
    model, (name,) = problem._model, result.goal.values()
    measure = model.measures.get(name)
    if result.bound is not None:
        if measure is not None and measure.fraction:
            assert 0 <= result.bound <= 1
        elif measure is None or model.CONTIGUOUS:  # the user's own curves may be negative
            assert result.bound >= 0
    if result.method == "exact" and result.plan is not None:
        assert removable(problem, stocks(result)) == []


def check_methods(problem, best, rel=1e-9):
    """Exact finds `best`, greedy never beats it, and no bound is wrong.

    Under a single limit greedy must find a plan if there is one.
    """
    exact, greedy = optim.solve(problem, gap=0), optim.solve(problem, "greedy")
    check_result(problem, exact)
    check_result(problem, greedy)
    if best is None:
        assert exact.status == "infeasible"
        assert greedy.status in ("infeasible", "no_solution")
        return exact, greedy
    assert exact.status == "optimal"
    assert exact.objective == pytest.approx(best, rel=rel, abs=1e-300)
    assert greedy.status != "infeasible"
    assert greedy.plan is not None or len(greedy.limits) > 1
    sign, noise = (-1 if "maximize" in exact.goal else 1), rel * abs(best)
    for result in (exact, greedy):
        if result.plan is not None:
            assert all(limit["met"] for limit in result.limits)
            assert sign * result.objective >= sign * best - noise
        if result.bound is not None:
            assert sign * result.bound <= sign * best + noise
    return exact, greedy

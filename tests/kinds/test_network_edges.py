"""Networks with times and demands of 0, idle bounds and large owned stocks, against enumeration."""

import os

import numpy as np
import pytest

import optim
from tests.networks import Plain, at_the_edges, best_of, goals_near, random_network
from tests.oracle import case, check_methods, removable, stocks

SEEDS = int(os.environ.get("SPARES_SEEDS", 0)) // 10 or 12
SHAPES = [
    ("pair", "two"),
    ("star", "one"),
    ("deep", "one"),
    ("pair", "sub-part"),
    ("single", "nested"),
]


@pytest.mark.parametrize("evaluator", ["auto", "vari-metric", "metric"])
@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.sweep
def test_exact_equals_enumeration_by_the_plain_formulas(seed, evaluator):
    shape, structure = SHAPES[seed % len(SHAPES)]
    keys = at_the_edges(random_network(seed, shape, structure, evaluator), seed)
    if evaluator == "auto" and structure == "sub-part":
        # With no sub-part ordered from the depot, the sources of delay are independent.
        keys["flows"][-1]["repair_share"] = 1.0
    plain, problem, rng = Plain(keys), optim.Problem(**keys), np.random.default_rng(seed)
    slots = problem._model.slots
    plan = np.minimum(slots.low + rng.integers(0, 3, len(slots)), slots.high)
    measures = plain.measures(plan.tolist())
    plans, goals = plain.every_plan(measures[None]["cost"] + 0.5), goals_near(measures)
    for name in ("fill", "most fill", *rng.choice(list(goals), 2)):
        best = best_of(plans, goals[name])
        # The plain sums lose a value that is next to nothing, or next to 1.
        if best is None or best == 0 or 1e-20 < best < 1 - 1e-9 or best >= 1:
            check_methods(problem.replace(goal=goals[name]), best)


def test_a_site_with_no_ship_time_is_stocked_for_its_fill_rate():
    result = optim.solve(case("network-no-ship-time"))
    assert (result.status, stocks(result)) == ("optimal", (3, 3, 4))
    assert round(result.objective, 6) == 0.999479


@pytest.mark.parametrize("evaluator", ["auto", "vari-metric", "metric"])
def test_a_large_owned_stock_fills_every_demand(evaluator):
    result = optim.solve(case("network-large-owned").replace(evaluator=evaluator))
    assert (result.status, result.objective, result.measures["fill_rate"]) == ("optimal", 0, 1)


@pytest.mark.long
def test_a_low_fill_rate_is_not_overbought():
    problem = case("network-low-fill-rate")
    result = optim.solve(problem)
    assert result.objective <= 190_508
    assert result.measures["fill_rate"] >= 0.7
    assert not removable(problem, stocks(result))

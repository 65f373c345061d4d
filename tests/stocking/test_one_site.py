"""A network of one site is a store, with any features that both take."""

import numpy as np
import pytest

import optim
from optim.stocking.features import FEATURES, STOCK_POINTS
from tests.oracle import SEEDS

PARTS = 3


def demand_rates(rng, parts, keys):
    parts["demand_rate"] = rng.choice([0, 0.4, 1.3, 3], PARTS, p=[0.1, 0.3, 0.3, 0.3])


def lead_times(rng, parts, keys):
    parts["lead_time"] = rng.choice([0, 0.5, 1, 2.5], PARTS, p=[0.1, 0.3, 0.3, 0.3])


def fleet_sizes(rng, parts, keys):
    keys["systems"] = int(rng.integers(4, 20))
    parts["per_system"] = rng.integers(1, 3, PARTS)


def failure_rates(rng, parts, keys):
    fleet_sizes(rng, parts, keys)
    del parts["demand_rate"]
    parts["mtbf"] = rng.uniform(8, 60, PARTS)


def usage(rng, parts, keys):
    if "mtbf" not in parts:
        failure_rates(rng, parts, keys)
    keys["usage"] = 0.6


def lumpy_demand(rng, parts, keys):
    parts["variance_to_mean"] = rng.choice([1, 1.5, 4], PARTS)


def scrap(rng, parts, keys):
    # Only a store sends repairs in the same lots as new units.
    shares = [0, 1] if keys.get("ordering") else [0, 0.3, 1]
    parts["scrap_share"] = rng.choice(shares, PARTS)
    parts["purchase_time"] = rng.uniform(1, 4, PARTS)


def order_quantities(rng, parts, keys):
    keys["ordering"] = "fixed" if "variance_to_mean" in parts else rng.choice(["fixed", "min-max"])
    parts["order_quantity"] = rng.choice([1, 2, 5], PARTS)
    parts["order_multiple"] = rng.choice([1, 1, 2], PARTS)
    # Only a store orders a part singly when it is not stocked.
    parts["min_stock"] = parts["order_quantity"] + 1


def running_costs(rng, parts, keys):
    keys |= {"holding_rate": 0.25, "time_unit": "year"}
    parts["order_cost"] = rng.choice([0, 3], PARTS)
    parts["shortage_cost"] = rng.choice([0, 20, 200], PARTS)


def emergency_supply(rng, parts, keys):
    if "variance_to_mean" not in parts and "ordering" not in keys:
        keys["shortage"] = "emergency"
        parts["emergency_time"] = rng.choice([0, 0.2], PARTS)
        parts["emergency_cost"] = rng.choice([0, 30], PARTS)


DRAWN = {
    "fleet sizes": fleet_sizes,
    "failure rates": failure_rates,
    "usage": usage,
    "lumpy demand": lumpy_demand,
    "order quantities": order_quantities,
    "scrap": scrap,
    "running costs": running_costs,
    "emergency supply": emergency_supply,
}
ALWAYS = {"demand rates", "lead times", "protection levels"}
TESTED_APART = {"logs or backtests", "records of failures", "simulation"}


def both(parts, **keys):
    site = {"site": "store", "systems": keys.get("systems", 0)}
    as_network = {key: value for key, value in keys.items() if key != "systems"}
    network = optim.Problem("network", parts=parts, sites=[site], **as_network)
    return optim.Problem(parts=parts, **keys), network


def drawn(seed):
    rng = np.random.default_rng(seed)
    parts = {"part": list("ABC"), "price": rng.integers(1, 9, PARTS) * 10}
    keys = {}
    demand_rates(rng, parts, keys)
    lead_times(rng, parts, keys)
    for add in DRAWN.values():
        if rng.random() < 0.45:
            add(rng, parts, keys)
    parts["owned"] = rng.choice([0, 0, 2], PARTS)
    return rng, parts, keys


def evaluated(problems, parts, stock):
    rows = [{"part": part, "stock": int(n)} for part, n in zip(parts, stock, strict=True)]
    store, network = problems
    return optim.evaluate(store, rows), optim.evaluate(
        network, [r | {"site": "store"} for r in rows]
    )


def assert_same(store, network, rel):
    ours = {name: value for name, value in network.measures.items() if "_share" not in name}
    assert ours == pytest.approx(dict(store.measures), rel=rel, abs=rel)
    for ours, theirs in zip(network.plan, store.plan, strict=True):
        for name in theirs.keys() & {"on_hand", "orders", "running_cost", "protection_level"}:
            assert ours[name] == pytest.approx(theirs[name], rel=rel, abs=rel), name


def test_every_feature_that_both_take_is_tested():
    shared = {each.name for each in FEATURES if set(STOCK_POINTS) <= set(each.kinds)}
    assert shared == {*DRAWN, *ALWAYS, *TESTED_APART}


@pytest.mark.parametrize("seed", range(SEEDS))
def test_the_same_stocks_give_the_same_measures(seed):
    rng, parts, keys = drawn(seed)
    stock = rng.integers(0, 7, PARTS) + parts.get("min_stock", 0)
    assert_same(*evaluated(both(parts, **keys), parts["part"], stock), rel=1e-9)


GOALS = (
    {"minimize": "cost", "at_least": {"fill_rate": 0.9}},
    {"minimize": "cost", "at_least": {"protection_level": 0.93}},
    {"minimize": "on_hand_value", "at_least": {"fill_rate": 0.9}, "at_most": {"orders": 50}},
    {"maximize": "fill_rate", "at_most": {"on_hand_value": 700}},
    {"minimize": "running_cost"},
    {"minimize": "running_cost", "at_most": {"cost": 900}, "at_least": {"fill_rate": 0.6}},
)


@pytest.mark.parametrize("seed", range(SEEDS // 2))
def test_the_same_goal_has_the_same_optimum(seed):
    rng, parts, keys = drawn(seed)
    goal = GOALS[seed % len(GOALS)]
    if goal.get("minimize") == "running_cost":
        running_costs(rng, parts, keys)
    if "protection_level" in goal.get("at_least", {}):
        keys.pop("shortage", None)
    store, network = (optim.solve(each, gap=0) for each in both(parts, goal=goal, **keys))
    assert network.status == store.status
    assert (network.objective or 0) == pytest.approx(store.objective or 0, rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("forecast", ["mean", "pooled"])
@pytest.mark.parametrize("ordering", ["one-for-one", "fixed"])
def test_so_does_a_history(forecast, ordering):
    rng = np.random.default_rng(1)
    demand = rng.poisson(0.4, (12, 24)) * rng.integers(1, 6, (12, 24))
    parts = {"part": [f"P{i}" for i in range(12)], "price": rng.integers(1, 90, 12)}
    parts |= {"lead_time": rng.integers(1, 4, 12), "order_quantity": rng.integers(1, 5, 12)}
    parts |= {f"m{i}": column for i, column in enumerate(demand.T)}
    table = {"data": parts, "history": "m0:m23"}
    problems = both(table, forecast=forecast, ordering=ordering)
    stock = rng.integers(4, 12, 12)
    # A network keeps a forecast's curves in single precision.
    assert_same(*evaluated(problems, parts["part"], stock), 1e-9 if forecast == "mean" else 1e-5)

    rows = [{"part": p, "stock": int(n)} for p, n in zip(parts["part"], stock, strict=True)]
    store = optim.backtest(problems[0], stock=rows, calibrate=False)
    network = optim.backtest(
        problems[1], stock=[row | {"site": "store"} for row in rows], calibrate=False
    )
    for name in ("fill_rate", "on_hand_value", "orders"):
        assert network.achieved[name] == pytest.approx(store.achieved[name], rel=0.03)


def test_records_of_failures_give_the_same_rates():
    """Only a store allows for the uncertainty of the estimate, which long records take away."""
    parts = {"part": list("AB"), "price": [5, 9], "lead_time": [1, 2]}
    parts |= {"failures": [2e8, 1e8], "exposure": [1e9, 2e9]}
    problems = both(parts, systems=6, ordering="one-for-one")
    assert_same(*evaluated(problems, "AB", [3, 1]), rel=1e-6)


def test_a_network_says_that_it_takes_no_review_period():
    parts = [{"part": "A", "price": 1, "demand_rate": 2, "lead_time": 1, "review_period": 1}]
    _, network = both(parts, ordering="one-for-one")
    assert any("'review_period' is not used: a network model" in each for each in network.warnings)

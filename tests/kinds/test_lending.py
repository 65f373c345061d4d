"""Emergency supply and lending between sites."""

import numpy as np
import pytest

import optim
from optim.core.run_context import RunContext
from optim.kinds.network.bounds import pooling
from optim.kinds.network.search import exact_tables
from tests import lenders
from tests.lenders import PATTERNS, SHARES
from tests.networks import all_plans, best_of, random_network, with_addition

CYCLIC = [[(site + step) % 4 for step in (1, 2, 3)] for site in range(4)]


def shares(rates, times, lists, stock):
    plan = {("x", f"s{i}"): int(held) for i, held in enumerate(stock)}
    rows = optim.evaluate(optim.Problem(**lenders.stores(rates, times, lists)), plan).plan
    return np.array([rows.columns[name] for name in SHARES])


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (([5, 5], [0.04] * 2, [[1], [0]], [1, 1]), [[0.810811], [0.135135], [0.054054]]),
        (([50] * 4, [0.04] * 4, CYCLIC, [2] * 4), [[0.386023], [0.378407], [0.235570]]),
        (
            ([0.1, 0.05, 0.02], [10, 10, 20], [[1], [0], [0, 1]], [2, 1, 0]),
            [[0.711625, 0.567935, 0], [0.123415, 0.267105, 0.835040], [0.164960] * 3],
        ),
    ],
)
def test_reference_values(case, expected):
    assert np.abs(shares(*case) - expected).max() < 6e-7
    assert np.abs(lenders.whole_chain(*case) - expected).max() < 6e-7


@pytest.mark.parametrize("pattern", PATTERNS)
def test_small_groups_are_exact_and_larger_ones_close(pattern):
    for seed in range(4):
        case = lenders.random_stores(seed, pattern, (0, 100))
        assert shares(*case) == pytest.approx(lenders.whole_chain(*case), abs=1e-7)
        case = lenders.random_stores(seed, pattern, (100, 1500))
        truth, weight = lenders.whole_chain(*case), case[0] / case[0].sum()
        if truth[0] @ weight >= 0.5:
            assert shares(*case) @ weight == pytest.approx(truth @ weight, abs=0.015)


def test_sites_that_all_lend_lose_demand_as_one_pooled_stock():
    lists = [[(site + step) % 12 for step in range(1, 12)] for site in range(12)]
    lost = 1.0
    for units in range(1, 37):
        lost = 27 * lost / (units + 27 * lost)
    assert shares([2.25] * 12, [1] * 12, lists, [3] * 12)[2] == pytest.approx(lost, rel=0.02)


def test_one_site_is_one_store():
    costs = {"emergency_time": 0.5, "emergency_cost": 30, "order_cost": 2, "shortage_cost": 7}
    part = {"part": "x", "price": 900, "demand_rate": 0.4, "lead_time": 3, **costs}
    keys = {"parts": [part], "shortage": "emergency", "holding_rate": 0.2, "time_unit": "week"}
    ours = optim.evaluate(optim.Problem("network", sites=[{"site": "s"}], **keys), {"x": 3})
    theirs = optim.evaluate(optim.Problem(**keys), {"x": 3}).measures
    assert (ours.accuracy, ours.measures["fill_rate"]) == (
        "exact",
        pytest.approx(0.910224, abs=1e-6),
    )
    for name in ("backorders", "delay", "on_hand_value", "running_cost"):
        assert ours.measures[name] == pytest.approx(theirs[name])


@pytest.mark.parametrize("depot", [0, 1, 4])
def test_a_depot_with_one_base_next_door_is_one_loss_system(depot):
    sites = [{"site": "d"}, {"site": "b", "supplier": "d", "ship_time": 0}]
    keys = {"parts": [{"part": "x", "price": 1, "demand_rate": 1, "lead_time": 3}]}
    problem = optim.Problem("network", sites=sites, shortage="emergency", **keys)
    ours = optim.evaluate(problem, {("x", "d"): depot, ("x", "b"): 2}).measures
    theirs = optim.evaluate(optim.Problem(shortage="emergency", **keys), {"x": depot + 2}).measures
    assert ours["fill_rate"] == pytest.approx(theirs["fill_rate"], abs=0.008)


@pytest.mark.parametrize(
    ("seed", "pattern", "shape", "runs"),
    [
        (3, "none", {}, 2000),
        (2, "nearest", {}, 2000),
        (5, "next", {"depot_lends": True}, 20),
        (3, "all", {"hubs": 2}, 60),
    ],
)
def test_the_simulation_agrees_below_a_depot(seed, pattern, shape, runs):
    keys, plan = lenders.below_a_depot(seed, pattern, **shape)
    run = optim.simulate(optim.Problem(**keys), plan, runs=runs)
    truth = {name: each["mean"] for name, each in run.simulated.items()}
    assert truth["fill_rate"] >= 0.5
    for name in SHARES:
        assert run.calculated[name] == pytest.approx(truth[name], abs=0.015)
    assert run.calculated["running_cost"] == pytest.approx(truth["running_cost"], rel=0.05)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.sweep
def test_exact_equals_enumeration_and_the_bound_holds(seed, monkeypatch):
    keys = random_network(seed, *[("star", "two"), ("deep", "one")][seed % 2], "auto", 3)
    if seed % 3 == 2:  # stores that have no supplier
        keys["sites"] = [{**row, "supplier": None} for row in keys["sites"]]
        keys["flows"] = [{**row, "repair_share": 1} for row in keys["flows"]]
    keys = with_addition(keys, "lending and transfers" if seed > 3 else "lending", seed)
    plans = all_plans(keys)
    near = plans[np.random.default_rng(seed).integers(len(plans))][None]
    goals = [
        {"minimize": "running_cost"},
        {"minimize": "cost", "at_most": {"delay": near["delay"] * 1.001}},
        {"minimize": "emergency_share", "at_most": {"cost": near["cost"]}},
        {"minimize": "running_cost", "at_least": {"fill_rate": near["fill_rate"] * 0.999}},
    ]
    for goal in goals:
        result = optim.solve(optim.Problem(**keys, goal=goal))
        assert (result.status, result.objective) == ("optimal", pytest.approx(best_of(plans, goal)))
    monkeypatch.setattr(exact_tables, "MAX_LISTED", 0)
    for goal in goals[seed % 2 :: 2]:
        result, best = optim.solve(optim.Problem(**keys, goal=goal)), best_of(plans, goal)
        assert result.bound - 1e-9 <= best <= result.objective + 1e-9
        assert result.objective <= 1.1 * best + 1e-9


def test_the_bound_holds_when_no_part_s_splits_can_be_listed(monkeypatch):
    keys = with_addition(random_network(0, "star", "two", "auto", 3), "lending", 0)
    goal, refused = {"minimize": "running_cost"}, []
    best = best_of(all_plans(keys), goal)
    monkeypatch.setattr(exact_tables, "MAX_LISTED", 0)
    monkeypatch.setattr(pooling, "every_split", lambda *asked: refused.append(asked))
    result = optim.solve(optim.Problem(**keys, goal=goal))
    assert refused
    assert result.bound - 1e-9 <= best <= result.objective + 1e-9


def test_a_part_with_no_demand_still_costs_its_holding():
    keys = three_stores({"minimize": "running_cost"})
    keys["parts"].append({"part": "idle", "price": 5, "holding_cost": 3})
    keys["flows"].append({"part": "idle", "site": "s1", "owned": 2})
    with_it, without = (optim.solve(optim.Problem(**k)) for k in (keys, three_stores(keys["goal"])))
    assert (with_it.status, with_it.objective) == ("optimal", pytest.approx(without.objective + 6))


def test_stock_that_no_demand_reaches_changes_no_service():
    keys = lenders.stores([1, 0.6], [0.2, 0.2], [[1], [0]])
    above = {"depot": None, "hub": "depot", "s0": "hub", "s1": "depot"}
    keys["sites"] = [
        {"site": site, "supplier": supplier, "ship_time": 0.4, "repair_time": 1}
        for site, supplier in above.items()
    ]
    keys["flows"][0]["repair_share"] = 1
    plan, problem = {("x", "depot"): 2, ("x", "s0"): 1, ("x", "s1"): 2}, optim.Problem(**keys)
    without, with_it = (optim.evaluate(problem, plan | {("x", "hub"): n}).measures for n in (0, 40))
    assert [with_it[name] for name in SHARES] == [without[name] for name in SHARES]


def test_a_plan_has_one_value_whatever_is_evaluated_beside_it():
    keys, plan = lenders.below_a_depot(3, "all", hubs=2)
    evaluator, rng = optim.Problem(**keys)._model.evaluator, np.random.default_rng(0)
    stock = rng.integers(0, 3, (12, len(plan))) * rng.integers(0, 2, (12, len(plan)))
    together = np.array(evaluator.rows(np.zeros(12, int), stock, RunContext()))
    alone = np.hstack([evaluator.plan(row[None]) for row in stock])
    assert together == pytest.approx(alone, abs=1e-9)


def three_stores(goal, **keys):
    keys = lenders.stores([0.5, 0.3, 0.2], [2] * 3, [[1, 2], [2, 0], [0, 1]], goal=goal, **keys)
    keys["parts"] = [{"part": "x", "price": 100, "emergency_cost": 40, "holding_cost": 2}]
    return keys


@pytest.mark.parametrize(
    ("goal", "money"),
    [
        ({"at_most": {"emergency_share": 0.02}}, "cost"),
        ({"minimize": "emergency_share", "at_most": {"cost": 600}}, "cost"),
        ({"minimize": "running_cost"}, "running_cost"),
    ],
)
def test_compare_says_what_lending_saves(goal, money):
    comparison = optim.compare(optim.Problem(**three_stores(goal)))
    if "cost" in goal.get("at_most", ()):
        goal = {"at_most": {"emergency_share": comparison.exact.objective}}
    alone = optim.solve(optim.Problem(**three_stores(goal, lending=None)))
    assert alone.status == comparison.exact.status == "optimal"
    assert comparison.without_lending.objective == pytest.approx(alone.objective)
    assert comparison.saving == pytest.approx(alone.objective - comparison.exact.measures[money])
    assert comparison.saving > 0 and "Lending saves" in str(comparison)


DEPOT = [{"site": "d"}, *({"site": f"s{i}", "supplier": "d", "ship_time": 1} for i in range(3))]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"shortage": "wait"}, "only where demand that no neighbour meets is bought in"),
        ({"lending": [{"site": "s0", "neighbour": "s9"}]}, "'s9' is not in sites"),
        ({"lending": [{"site": "s0", "neighbour": "s0"}]}, "is the site itself"),
        ({"lending": [{"site": "s0", "neighbour": "s1"}] * 2}, "duplicate"),
        ({"lending": [{"site": "d", "neighbour": "s1"}], "sites": DEPOT}, "cannot borrow"),
        ({"parts": [{"part": "x", "price": 1, "variance_to_mean": 2}]}, "single demands"),
        (
            {"parts": [{"part": "x", "price": 1, "order_quantity": 2}], "ordering": "fixed"},
            "one-for",
        ),
        (
            {
                "lending": [
                    {"site": "s0", "neighbour": "s1", "time": 1},
                    {"site": "s1", "neighbour": "s0"},
                ]
            },
            "column 'time': is blank",
        ),
        ({"evaluator": "metric"}, "covers no emergency supply"),
        ({"flows": [{"part": "x", "site": "s0", "demand_rate": 1, "repair_time": 1}]}, "s1, s2"),
        (
            {
                "parts": [{"part": name, "price": 1, "lead_time": 1} for name in "xy"],
                "structure": [{"parent": "x", "part": "y", "fault_share": 1}],
            },
            "wait for no sub-part",
        ),
    ],
)
def test_what_cannot_be_calculated_is_refused(keys, message):
    with pytest.raises(optim.InputError, match=message):
        optim.Problem(**three_stores({}) | keys)

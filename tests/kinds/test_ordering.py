"""Reorder points and order quantities: values, plans, and bad input."""

import itertools

import numpy as np
import pytest
from scipy import stats

import optim
from tests.catalogues import catalogue, problem_of
from tests.oracle import case, check_result
from tests.stores import enumerated, one_part, options, policy, random_goal, random_store

ROSSETTI = {"demand_rate": 45, "lead_time": 1 / 6, "order_cost": 220}
ROSSETTI |= {"holding_cost": 950, "shortage_cost": 8550}
SNYDER = {"demand_rate": 1.5, "lead_time": 2, "order_cost": 100}
SNYDER |= {"holding_cost": 20, "shortage_cost": 150}
NAMES = ("backorders", "fill_rate", "on_hand_value", "orders")


def at(problem, point, quantity):
    plan = [{"part": "A", "reorder_point": point, "order_quantity": quantity}]
    return optim.evaluate(problem, plan).measures


def policies(result):
    return [(row["reorder_point"], row["order_quantity"]) for row in result.plan]


@pytest.mark.parametrize("ordering", ["fixed", "min-max"])
@pytest.mark.parametrize(
    ("part", "best", "cost"),
    [(SNYDER, (3, 5), pytest.approx(107.9235806)), (ROSSETTI, (8, 7), pytest.approx(7225.15))],
)
def test_published_best_policies(ordering, part, best, cost):
    result = optim.solve(one_part(ordering, {"minimize": "running_cost"}, **part))
    assert (result.status, policies(result), result.objective) == ("optimal", [best], cost)


def test_published_measures():
    measures = at(one_part(**ROSSETTI), 9, 5)
    assert [measures[name] for name in NAMES[:3]] == pytest.approx(
        [0.1202, 0.899, 4.6202], abs=5e-5
    )


@pytest.mark.parametrize(
    ("ordering", "values"),
    [
        ("fixed", [0.269295, 0.870144, 7.769295, 0.398550]),
        ("min-max", [0.249771, 0.878942, 8.129011, 0.363659]),
    ],
)
def test_lumpy_demand(ordering, values):
    measures = at(one_part(ordering, demand_rate=4, lead_time=1.5, variance_to_mean=3), 8, 10)
    assert [measures[name] for name in NAMES] == pytest.approx(values, abs=5e-7)


def test_least_value_on_hand_under_a_cap_on_orders():
    parts = {"part": list("ABC"), "price": [100, 10, 400], "demand_rate": [2, 4, 0.5]}
    goal = {
        "minimize": "on_hand_value",
        "at_least": {"fill_rate": 0.95},
        "at_most": {"orders": 1.5},
    }
    result = optim.solve(
        optim.Problem(parts=parts | {"lead_time": [1, 0.5, 3]}, ordering="fixed", goal=goal)
    )
    assert (result.status, policies(result)) == ("optimal", [(5, 3), (6, 7), (0, 2)])
    assert result.objective == pytest.approx(781.073275, abs=5e-7)


def test_the_planners_cases():
    assert policies(optim.solve(case("planners/boxes/model"))) == [(6, 24)]
    result = optim.solve(case("planners/downtime/model"))
    assert (result.plan[0]["stock"], round(result.objective, 2)) == (2, 9627.69)


@pytest.mark.parametrize("seed", range(30))
def test_measures_equal_those_of_the_markov_chain(seed):
    keys, rng = random_store(seed, most=None), np.random.default_rng(seed)
    pairs = zip(rng.choice([1, 4, 17, 90], 3), rng.choice([1, 2, 7, 70], 3), strict=True)
    plan = [
        {"part": p, "stock": s, "order_quantity": q} for p, (s, q) in zip("ABC", pairs, strict=True)
    ]
    for part, row in zip(
        keys["parts"], optim.evaluate(optim.Problem(**keys), plan).plan, strict=True
    ):
        expected = policy(part, keys["ordering"], row["stock"], row["order_quantity"])
        assert {name: row[name] for name in expected} == pytest.approx(expected, rel=2e-6, abs=1e-7)


@pytest.mark.parametrize("ordering", ["fixed", "min-max"])
def test_long_tables_agree_with_single_plans(ordering):
    part = {"demand_rate": 300, "lead_time": 2, "variance_to_mean": 20, "order_quantity": 900}
    problem = one_part(ordering, {"at_least": {"fill_rate": 0.999}}, **part)
    ((point, _),) = policies(optim.solve(problem))
    assert at(problem, point - 1, 900)["fill_rate"] < 0.999 <= at(problem, point, 900)["fill_rate"]


@pytest.mark.parametrize("seed", [*range(72), 149])
@pytest.mark.sweep
def test_exact_equals_enumeration(seed):
    """Odd seeds have no max_stock, so the proof must also cover what enumeration does not reach."""
    keys = random_store(seed, 2, None) if seed % 2 else random_store(seed)
    goal = random_goal(seed)
    best, problem = enumerated(keys, goal, 26), optim.Problem(**keys, goal=goal)
    both = optim.compare(problem, gap=0)
    assert both.exact.status == ("infeasible" if best is None else "optimal")
    if best is not None:
        assert both.exact.objective == pytest.approx(best, rel=1e-8, abs=1e-11)
        sign = 1 if "minimize" in goal else -1
        assert both.greedy.bound is None or sign * (both.greedy.bound - best) <= 1e-8
        for other in (both.greedy, both.item_by_item):
            assert other.plan is None or sign * (other.objective - best) >= -1e-8


def test_a_quantity_far_from_any_rule_is_found():
    """With no order cost to go by, the search starts from quantities of 5 and less."""
    goal = {"minimize": "orders", "at_least": {"fill_rate": 0.9}, "at_most": {"cost": 5000}}
    result = optim.solve(one_part(goal=goal, demand_rate=3, lead_time=1))
    assert (result.status, policies(result)) == ("optimal", [(-1, 5001)])


def test_a_large_pool_proves_the_same_plan(monkeypatch):
    keys = random_store(5, most=None) | {"goal": random_goal(0)}
    for part in keys["parts"]:
        part |= {"order_quantity": None, "demand_rate": 30 * part["demand_rate"]}
    small = optim.solve(optim.Problem(**keys), gap=0)
    monkeypatch.setattr("optim.solvers.pricing.SMALL_POOL", 10)
    large = optim.solve(optim.Problem(**keys), gap=0)
    assert (large.status, large.objective) == ("optimal", pytest.approx(small.objective))


def test_a_core_too_large_to_search_is_not_called_optimal(monkeypatch):
    monkeypatch.setattr("optim.solvers.pricing.MAX_CORE", 2)
    keys, goal = random_store(3, most=None), random_goal(0)
    for part in keys["parts"]:
        part["order_quantity"] = None
    result = optim.solve(problem := optim.Problem(**keys, goal=goal))
    check_result(problem, optim.solve(problem, "greedy"))
    assert result.status == "feasible"
    assert result.bound < enumerated(keys, goal, 14) <= result.objective + 1e-9
    assert any("too many reorder points" in each for each in result.warnings)


@pytest.mark.parametrize("seed", range(18))
def test_parts_at_one_price_equal_enumeration(seed):
    keys = random_store(seed)
    for part in keys["parts"]:
        part["price"] = 5
    goal = random_goal(9 * seed + (0, 4, 3)[seed % 3])
    best, result = enumerated(keys, goal), optim.solve(optim.Problem(**keys, goal=goal), gap=0)
    assert result.objective == (best if best is None else pytest.approx(best, rel=1e-8))


def test_many_parts_at_one_price_are_proven_without_a_long_search():
    rng, stages = np.random.default_rng(1), set()
    parts = {"part": list(map(str, range(1500))), "price": [1] * 1500, "lead_time": [2] * 1500}
    parts |= {"demand_rate": rng.uniform(0.2, 1, 1500), "variance_to_mean": rng.uniform(2, 4, 1500)}
    goal = {"minimize": "on_hand_value", "at_least": {"fill_rate": 0.99}}
    problem = optim.Problem(
        parts=parts | {"order_quantity": [6] * 1500}, ordering="fixed", goal=goal
    )
    assert optim.solve(problem, progress=lambda event: stages.add(event.stage)).status == "optimal"
    assert stages.isdisjoint({"search", "integer program"})


def test_not_stocking_is_an_option_whatever_the_minimum_order():
    part = {"demand_rate": 0.1, "lead_time": 1, "min_order": 50}
    row = optim.solve(one_part(goal={"at_most": {"cost": 48}}, **part)).plan[0]
    assert (row["stock"], row["reorder_point"], row["order_quantity"]) == (0, -1, 1)


@pytest.mark.parametrize("offers", [None, [{"part": "A", "supplier": "X", "price": 1}]])
@pytest.mark.parametrize(("rate", "stock"), [(0.1, 0), (0, 3)])
def test_owning_less_than_a_lot_forces_no_purchase(offers, rate, stock):
    part = {"demand_rate": rate, "lead_time": 1, "order_quantity": 50, "owned": 3}
    result = optim.solve(
        one_part(goal={"at_most": {"backorders": 0.2}}, **part).replace(offers=offers)
    )
    assert (result.objective, result.plan[0]["stock"]) == (0, stock)


@pytest.mark.parametrize("seed", range(12))
def test_offers_with_given_quantities_equal_enumeration(seed):
    rng, keys = np.random.default_rng(seed), random_store(seed, count=2)
    offers, ways, fixed = [], [], {"X": 0, "Y": 4}
    for part in keys["parts"]:
        part |= {"order_quantity": int(rng.integers(1, 4)), "owned": None}
        plain = policy(part, keys["ordering"], 0, 1)
        ways.append([(None, plain)])
        for supplier in fixed:
            offer = {"price": int(rng.integers(2, 7)), "lead_time": rng.choice([0.4, 1.2])}
            offer["min_order"] = int(rng.choice([1, 4]))
            offers.append({"part": part["part"], "supplier": supplier, **offer})
            listed = options(part | offer, keys["ordering"], 8)
            for index in np.flatnonzero(listed["cost"] >= offer["price"] * offer["min_order"]):
                ways[-1].append((supplier, {k: v[index] for k, v in listed.items()}))
    objective, values = ("cost", "on_hand_value", "running_cost")[seed % 3], []
    for plan in itertools.product(*ways):
        if sum(row["backorders"] for _, row in plan) <= 0.5:
            paid = sum(fixed.get(name, 0) for name in {name for name, _ in plan})
            values.append(sum(row[objective] for _, row in plan) + paid * (objective == "cost"))
    suppliers = [{"supplier": name, "fixed_cost": cost} for name, cost in fixed.items()]
    goal = {"minimize": objective, "at_most": {"backorders": 0.5}}
    problem = optim.Problem(**keys, offers=offers, suppliers=suppliers, goal=goal)
    both = optim.compare(problem, gap=0)
    assert both.exact.objective == (pytest.approx(min(values), rel=1e-7) if values else None)
    if values:
        assert optim.evaluate(problem, both).plan == both.exact.plan


@pytest.mark.parametrize(
    ("load", "stock"), [(1.2, 3), (0.5, 0), (40, 30), (3000, 10), (3000, 3100)]
)
def test_emergency_supply_is_erlangs_loss_system(load, stock):
    lost = 1.0
    for servers in range(1, stock + 1):
        lost = load * lost / (servers + load * lost)
    part = {"part": "A", "price": 2, "demand_rate": 2 * load, "lead_time": 0.5, "holding_cost": 3}
    part |= {"emergency_time": 0.1, "emergency_cost": 7, "shortage_cost": 50, "order_cost": 1}
    seen = optim.evaluate(optim.Problem(parts=[part], shortage="emergency"), {"A": stock}).measures
    held, rushed = stock - load * (1 - lost), 2 * load * lost
    assert [seen[name] for name in NAMES] == pytest.approx(
        [0.1 * rushed, 1 - lost, 2 * held, 2 * load - rushed], rel=1e-8
    )
    assert seen["running_cost"] == pytest.approx(3 * held + 2 * load + (7 + 5 - 1) * rushed)
    assert stock != 3 or seen["fill_rate"] == pytest.approx(0.910224, abs=5e-7)


@pytest.mark.parametrize("goal", [{"minimize": "running_cost"}, {"at_least": {"fill_rate": 0.9}}])
def test_emergency_plans_equal_enumeration(goal):
    parts = {"part": ["A", "B"], "price": [3, 10], "demand_rate": [2, 0.5], "lead_time": [1, 2]}
    parts |= {"emergency_cost": [9, 30], "order_cost": [12, 0]}
    keys = {"shortage": "emergency", "holding_rate": 0.3, "time_unit": "year", "goal": goal}
    problem = optim.Problem(parts=parts, **keys)
    result = optim.solve(problem)
    plans = (dict(zip("AB", each, strict=True)) for each in itertools.product(range(9), repeat=2))
    seen = (optim.evaluate(problem, plan) for plan in plans)
    allowed = (each.measures for each in seen if all(limit["met"] for limit in each.limits))
    assert result.objective == min(each[result.goal["minimize"]] for each in allowed)


def test_a_goal_alone_brings_in_the_money_measures():
    part = {"part": "A", "price": 10, "Demand per year": 2, "Lead time (years)": 1}
    part |= {"Holding cost ($/unit/month)": 0.25, "Shortage cost (per year)": 57}
    plain = optim.Problem(parts=[part])
    assert "running_cost" not in optim.evaluate(plain, {"A": 1}).measures
    result = optim.solve(plain.with_goal(minimize="running_cost"))
    assert result.plan[0]["stock"] == stats.poisson.ppf(57 / 60, 2)  # the newsvendor's fractile


def test_a_column_named_orders_stays_the_users_own():
    part = {"part": "A", "price": 1, "pipeline": 2, "orders": 3, "MOQ": 10}
    result = optim.solve(optim.Problem(parts=[part], goal={"at_most": {"orders": 7}}))
    assert (result.plan[0]["stock"], result.measures["orders"]) == (2, 6)
    assert any("no regard to 'MOQ'; set ordering" in each for each in result.warnings)


def test_holding_rate_is_for_a_year():
    part = {"part": "A", "price": 120, "demand_rate": 0, "lead_time": 1}
    problem = optim.Problem(parts=[part], holding_rate=0.2, time_unit="month")
    assert optim.evaluate(problem, {"A": 3}).measures["running_cost"] == pytest.approx(6)


@pytest.mark.parametrize("forecast", ["mean", "pooled"])
def test_one_for_one_is_a_quantity_of_one(forecast):
    plain = problem_of(*catalogue(1, 40, 24)).replace(forecast=forecast)
    plan = [{"part": row["part"], "stock": 5} for row in optim.evaluate(plain, {}).plan]
    expected = optim.evaluate(plain, plan).measures
    seen = optim.evaluate(plain.replace(ordering="min-max"), plan).measures
    assert {name: seen[name] for name in expected} == pytest.approx(expected)


BARE = {"part": "A", "price": 5, "demand_rate": 1, "lead_time": 1}
RUSH = {"shortage": "emergency"}


@pytest.mark.parametrize(
    ("columns", "keys", "said"),
    [
        ({}, {"ordering": "lots"}, "'one-for-one', 'fixed' or 'min-max'"),
        ({"order_quantity": 2.5}, {}, "row 1, column 'order_quantity'"),
        ({"min_order": 1e7}, {}, "1,000,000"),
        ({"min_order": 9, "min_stock": 1, "max_stock": 4}, {}, "less than one order"),
        ({"demand_rate": None, "lead_time": None, "pipeline": 1, "review_period": 1}, {}, "needs"),
        ({"demand_rate": 1e6}, {}, "too many to choose"),
        ({}, {"holding_rate": 20, "time_unit": "year"}, "write 0.2"),
        ({}, {"holding_rate": 0.2}, "add time_unit"),
        ({}, {"goal": {"minimize": "running_cost"}}, "add holding_rate"),
        ({"order_quantity": 3}, RUSH, "one-for-one orders"),
        ({"variance_to_mean": 2}, RUSH | {"ordering": None}, "single demands"),
        ({}, {"offers": [{"part": "A", "supplier": "X", "price": 4}]}, "an order_quantity"),
        ({}, {"goal": {"maximize": "fill_rate", "at_most": {"orders": 1}}}, "no finite answer"),
        (
            {"order_quantity": 2, "shortage_cost": 1},
            {"goal": {"minimize": "running_cost"}},
            "finite",
        ),
        ({}, {"goal": {"maximize": "orders", "at_most": {"cost": 9}}}, "every part an order_q"),
    ],
)
def test_bad_input(columns, keys, said):
    with pytest.raises(optim.InputError, match=said):
        optim.solve(optim.Problem(parts=[BARE | columns], **{"ordering": "fixed", **keys}))

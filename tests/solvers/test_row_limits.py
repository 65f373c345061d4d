"""Limits on each row, tests of numbers in `where`, and the item-by-item method."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import optim
from optim.core.run_context import RunContext
from optim.solvers.mip.highs import solve_model
from tests.markets import random_market
from tests.networks import random_network
from tests.oracle import case, check_methods, random_store, stocks

MOST = 9


def each(where=None, **limits):
    return {"each": True, **({"where": where} if where else {}), **limits}


@pytest.mark.parametrize("seed", range(40))
def test_exact_equals_enumeration(seed):
    rng = np.random.default_rng(seed)
    price, rate = rng.choice([2, 2, 5, 11], 3), rng.choice([0, 0.2, 0.7, 1.5], 3)
    rate[0], price[1] = 0.5, 11
    parts = {"part": list("ABC"), "price": price, "demand_rate": rate, "lead_time": [1.5] * 3}
    parts |= {"max_stock": rng.choice([2, MOST, MOST], 3)}
    plans = np.array(list(itertools.product(*(range(most + 1) for most in parts["max_stock"]))))
    count, x = stats.poisson(1.5 * rate), np.arange(60)[:, None, None]
    backorders = (count.pmf(x) * np.maximum(x - plans, 0)).sum(axis=0)
    rows = {
        "fill_rate": np.where(rate > 0, count.cdf(plans - 1), 1),
        "protection_level": count.cdf(plans),
        "backorders": backorders,
        "delay": backorders / np.where(rate > 0, rate, 1),
        "cost": plans * price,
    }
    name = list(rows)[seed % 5]
    value = float(rng.choice([20, 33] if name == "cost" else [0.3, 0.6, 0.9]))
    sense, sign = ("at_least", -1) if seed % 5 < 2 else ("at_most", 1)
    where, chosen = (None, price > 0) if seed % 2 else ({"price": {"above": 4}}, price > 4)
    allowed = (sign * rows[name] <= sign * value + 1e-14)[:, chosen].all(axis=1)
    cost, short = rows["cost"].sum(axis=1), backorders.sum(axis=1)
    goal, best = (
        {"minimize": "cost", "at_most": {"backorders": 0.4}},
        cost[allowed & (short <= 0.4)],
    )
    if seed % 3 == 0:
        goal, best = {"at_most": {"cost": 45}}, short[allowed & (cost <= 45)]
    goal["subsets"] = [each(where, **{sense: {name: value}})]
    check_methods(optim.Problem(parts=parts, goal=goal), best.min() if len(best) else None)


def test_a_floor_reaches_the_dear_part_that_a_subset_leaves_out():
    result = optim.solve(case("planners/each-part/model"))
    assert stocks(result) == (29, 2)
    assert [row["fill_rate"] for row in result.plan] == pytest.approx(
        [0.965666, 0.973501], abs=5e-7
    )
    assert result.limits[0]["each"] is True


def test_a_floor_far_past_the_usual_end_of_a_table():
    goal = {"subsets": [each(at_least={"protection_level": 1 - 1e-13})]}
    problem = optim.Problem(parts=[{"part": "A", "price": 1, "pipeline": 3}], goal=goal)
    (stock,) = stocks(optim.solve(problem))
    assert stats.poisson.sf(stock, 3) < 1.01e-13 < stats.poisson.sf(stock - 1, 3)


def test_a_row_that_cannot_keep_its_limit_is_named():
    parts = {"part": ["A", "B"], "price": [1, 1], "pipeline": [3, 3], "max_stock": [None, 2]}
    result = optim.solve(optim.Problem(parts=parts, goal={"at_least": {"protection_level": 0.9}}))
    assert result.status == "infeasible"
    assert "no stock of B gives" in result.message


@pytest.mark.parametrize(
    ("tests", "parts"),
    [({"above": 2}, "CD"), ({"below": 2}, "A"), ({"at_least": 2, "at_most": 3}, "BC")],
)
def test_where_tests_numbers(tests, parts):
    table = {"part": list("ABCDE"), "price": [1] * 5, "pipeline": [1] * 5}
    goal = {"subsets": [each({"rank": tests}, at_least={"protection_level": 0.5})]}
    result = optim.solve(optim.Problem(parts=table | {"rank": [1, 2, 3, 4, None]}, goal=goal))
    assert "".join(row["part"] for row in result.plan if row["stock"]) == parts
    assert result.to_dict()["limits"][0]["where"] == {"rank": tests}


@pytest.mark.parametrize(
    ("goal", "said"),
    [
        ({"maximize": "protection_level"}, "no objective"),
        ({"subsets": [each(at_least={"fill_rate": 1})]}, "always possible"),
        ({"subsets": [{"each": "yes", "at_least": {"fill_rate": 0.5}}]}, "true or false"),
        ({"subsets": [each({"price": {"over": 1}}, at_most={"delay": 1})]}, "above = 1000"),
        ({"subsets": [each({"price": {"above": 1e9}}, at_most={"delay": 1})]}, "numbers run from"),
    ],
)
def test_bad_goals(goal, said):
    with pytest.raises(optim.InputError, match=said):
        optim.Problem(parts=random_store(3), goal=goal)


@pytest.fixture
def floored():
    goal = {"at_least": {"fill_rate": 0.9}, "subsets": [each(at_least={"fill_rate": 0.6})]}
    return optim.Problem(parts=random_store(12), goal=goal)


def test_every_method_and_point_keeps_the_floors(floored):
    plans = [optim.solve(floored, method).plan for method in ("exact", "greedy", "item-by-item")]
    plans.append(optim.evaluate(floored, optim.curve(floored, points=3).exact[0].changes).plan)
    assert all(row["fill_rate"] >= 0.6 for plan in plans for row in plan)
    assert plans[2] == optim.compare(floored).item_by_item.plan
    assert min(row["fill_rate"] for row in plans[2]) >= 0.9


@pytest.mark.parametrize("form", ["general", "compact"])
def test_the_block_offers_only_what_keeps_the_floors(floored, form):
    m = pyo.ConcreteModel()
    m.spares = optim.block(floored, form=form)
    m.service = pyo.Constraint(expr=m.spares.at_least("fill_rate", 0.9))
    m.spend = pyo.Objective(expr=m.spares.cost)
    solve_model(m, RunContext())
    assert pyo.value(m.spend) == pytest.approx(optim.solve(floored).objective)
    with pytest.raises(optim.InputError, match="one row"):
        m.spares.at_least("protection_level", 0.9)


@pytest.mark.parametrize("seed", range(10))
def test_with_offers_it_is_a_subset_for_each_part(seed):
    keys, limit = random_market(seed, most=5), {"at_most": {"backorders": 0.2}}
    apart = [{"where": {"part": name}, **limit} for name in "ABC"]
    ours, theirs = (
        optim.solve(optim.Problem(**keys, goal={"subsets": subsets}), gap=0)
        for subsets in ([each(**limit)], apart)
    )
    assert (ours.status, ours.objective) == (theirs.status, pytest.approx(theirs.objective))


def test_in_a_network_it_holds_wherever_there_is_demand_even_after_a_change():
    goal = {"subsets": [each(at_least={"fill_rate": 0.8})]}
    keys = random_network(1, "deep", "two")
    problem = optim.Problem(**random_network(1, "star", "one"), goal=goal).replace(**keys)
    result = optim.solve(problem)
    served = [row for row in result.plan if row["site"] in "ab"]
    assert len(result.limits) == len(served) == 4
    assert all(row["fill_rate"] >= 0.8 for row in served)


def test_item_by_item_says_which_kinds_have_it():
    with pytest.raises(optim.InputError, match="pipeline or mission"):
        optim.solve(case("network"), "item-by-item")

"""What a network holds, orders and spends, and each row's protection level."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import binom, poisson

import optim
from optim.core.run_context import RunContext
from optim.kinds.network.approaches import APPROACHES
from optim.kinds.network.search import exact_tables
from optim.solvers.mip.highs import solve_model
from tests.networks import at_the_edges, random_network, with_addition
from tests.oracle import SEEDS, brute_force, stocks

UNITS = np.arange(80)
TEXTBOOK = {
    "kind": "network",
    "parts": [{"part": "A", "price": 1, "lead_time": 2}],
    "sites": [
        {"site": "depot", "holding_cost": 1},
        {"site": "a", "supplier": "depot", "ship_time": 1, "demand_rate": 1.0},
        {"site": "b", "supplier": "depot", "ship_time": 0.5, "demand_rate": 2.0},
    ],
    "flows": [{"part": "A", "site": s, "holding_cost": 2, "shortage_cost": 15} for s in "ab"],
    "goal": {"minimize": "running_cost"},
}


def two_echelon_cost(depot, *retailers):
    """Holding at every site and backorders at the retailers, from the whole distributions."""
    away = poisson.pmf(UNITS, 6)
    cost = away @ np.maximum(depot - UNITS, 0)
    waiting = np.bincount(np.maximum(UNITS - depot, 0), away, len(UNITS))
    for stock, rate, time in zip(retailers, (1, 2), (1, 0.5), strict=True):
        ours = binom.pmf(UNITS[:, None], UNITS, rate / 3) @ waiting
        owed = np.convolve(ours, poisson.pmf(UNITS, rate * time))[: len(UNITS)]
        cost += owed @ (2 * np.maximum(stock - UNITS, 0) + 15 * np.maximum(UNITS - stock, 0))
    return cost


def test_the_textbook_two_echelon_cost_is_minimised():
    best = min(itertools.product(range(11), range(6), range(7)), key=lambda s: two_echelon_cost(*s))
    result = optim.solve(optim.Problem(**TEXTBOOK), gap=0)
    assert (result.status, tuple(stocks(result))) == ("optimal", best)
    assert result.objective == pytest.approx(two_echelon_cost(*best))


def spending(seed, shape, structure, addition, most=None):
    keys = with_addition(random_network(seed, shape, structure, "auto", most), addition, seed)
    rng = np.random.default_rng([seed, 3])
    for row in keys["flows"]:
        row["holding_cost"] = float(rng.choice([0, 0.5, 2]))
        row["shortage_cost"] = float(rng.choice([0, 5, 30]))
        row["order_cost"] = float(rng.choice([0, 1]))
    return keys | {"ordering": keys.get("ordering", "one-for-one")}


@pytest.mark.parametrize("addition", ["none", "lumpy", "lots", "all", "lending"])
@pytest.mark.parametrize(("shape", "structure"), [("star", "two"), ("deep", "sub-part")])
def test_it_agrees_with_simulation(shape, structure, addition):
    keys = spending(1, shape, "two" if addition == "lending" else structure, addition)
    problem = optim.Problem(**keys)
    plan = [{"part": row["part"], "site": row["site"], "stock": 4} for row in keys["flows"]]
    found = optim.simulate(problem, plan, runs=200 if addition == "lending" else 6000)
    for name in ("on_hand_value", "orders", "running_cost"):
        seen = found.simulated[name]
        exact = found.accuracy == "exact" or (name == "orders" and addition != "lending")
        allowed = 4 * seen["standard_error"] + (0 if exact else 0.04 * seen["mean"])
        assert found.calculated[name] == pytest.approx(seen["mean"], abs=allowed), name


def drawn_goal(seed, keys):
    """Limits that some plan just keeps."""
    rng = np.random.default_rng([seed, 4])
    plan = [
        {"part": r["part"], "site": r["site"], "stock": max(r["owned"], int(rng.integers(1, 3)))}
        for r in keys["flows"]
    ]
    seen = optim.evaluate(optim.Problem(**keys), plan).measures
    fill = {"fill_rate": max(seen["fill_rate"] * 0.999, 0)}
    there = {"where": {"site": "a"}, "at_most": {"on_hand_value": seen["on_hand_value"] / 2}}
    goals = [
        {"minimize": "running_cost"},
        {"minimize": "running_cost", "at_most": {"cost": seen["cost"] * 0.8}},
        {"minimize": "running_cost", "at_least": fill, "at_most": {"orders": seen["orders"] + 1}},
        {"minimize": "on_hand_value", "at_least": fill},
        {"minimize": "backorders", "at_most": {"on_hand_value": seen["on_hand_value"] + 1e-6}},
        {"minimize": "cost", "at_most": {"running_cost": seen["running_cost"] + 1e-6}},
        {"minimize": "backorders", "at_most": {"cost": seen["cost"]}, "subsets": [there]},
        {"minimize": "cost", "at_most": {"orders": seen["orders"] * 0.9}},
    ]
    if "shortage" not in keys:
        goals += [{"minimize": "running_cost", "at_least": {"protection_level": 0.8}}]
    return goals[seed % len(goals)]


NETWORKS = [("pair", "two"), ("star", "one"), ("pair", "sub-part"), ("deep", "one")]
ADDITIONS = ["none", "lumpy", "lots", "scrap", "transfers", "lending", "none"]


def drawn_problem(seed, most):
    rng = np.random.default_rng([seed, 5])
    shape, structure = NETWORKS[rng.integers(len(NETWORKS))]
    addition = ADDITIONS[rng.integers(len(ADDITIONS))]
    if (addition, structure) == ("lending", "sub-part"):
        structure = "two"
    keys = spending(seed, shape, structure, addition, most)
    if seed % 3 == 0 and addition != "transfers":
        bounds = [{k: row[k] for k in row.keys() & {"owned", "max_stock"}} for row in keys["flows"]]
        for row in at_the_edges(keys, seed)["flows"]:
            row.pop("max_stock", None)
        keys["flows"] = [row | kept for row, kept in zip(keys["flows"], bounds, strict=True)]
    if addition in ("none", "lots") and rng.random() < 0.4:
        keys["evaluator"] = str(rng.choice(["metric", "vari-metric"]))
    if not any(row["demand_rate"] for row in keys["flows"]):
        keys["flows"][-1]["demand_rate"] = keys["flows"][1]["demand_rate"] = 1.0
    return optim.Problem(**keys, goal=drawn_goal(seed, keys))


@pytest.mark.parametrize("seed", range(SEEDS // 3))
@pytest.mark.sweep
def test_no_proof_or_bound_is_beaten_by_enumeration(seed, monkeypatch):
    """Without caps, the plans up to 3 can only show that a claim is wrong."""
    capped = seed % 2 == 0
    problem = drawn_problem(seed, 3 if capped else None)
    best = brute_force(problem, most=3)
    listed = optim.solve(problem, gap=0)
    monkeypatch.setattr(exact_tables, "MAX_LISTED", 0)
    monkeypatch.setattr(exact_tables, "affordable", lambda work: False)
    searched = optim.solve(problem.replace(), gap=0)
    if best is None:
        assert not capped or (listed.status == "infeasible" and searched.plan is None)
        return
    noise = 1e-8 * best + 1e-10
    assert listed.objective <= best + noise
    assert listed.status == "optimal" or not capped
    for result in (listed, searched):
        assert result.status != "infeasible"
        assert result.bound is None or result.bound <= listed.objective + noise
        assert result.plan is None or all(limit["met"] for limit in result.limits)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_for_large_networks_comes_near_the_optimum(seed, monkeypatch):
    keys = spending(seed, "star", "two", "none")
    for row in keys["flows"]:
        row |= {"demand_rate": 4 * row["demand_rate"], "holding_cost": 1, "shortage_cost": 20}
    goals = {"minimize": "running_cost"}, {"minimize": "on_hand_value", "at_most": {"delay": 0.01}}
    problem = optim.Problem(**keys, goal=goals[seed % 2])
    best = optim.solve(problem, gap=0)
    monkeypatch.setattr(exact_tables, "MAX_LISTED", 0)
    monkeypatch.setattr(exact_tables, "affordable", lambda work: False)
    found = optim.solve(problem.replace())
    assert best.status == "optimal"
    assert found.bound <= best.objective * (1 + 1e-9) and found.objective <= 1.02 * best.objective


@pytest.mark.parametrize("shape", ["star", "deep"])
def test_a_block_counts_what_is_held_past_its_tables(shape):
    keys = spending(1, shape, "one", "none")
    keys["flows"] = [row | {"holding_cost": 1} for row in keys["flows"]]
    problem = optim.Problem(**keys, goal={"minimize": "running_cost"})
    m = pyo.ConcreteModel()
    m.spares = optim.block(problem)
    m.cost = pyo.Objective(expr=m.spares.running_cost)
    solve_model(m, RunContext())
    assert pyo.value(m.cost) == pytest.approx(optim.solve(problem).objective, rel=0.02)

    m.cost.deactivate()
    m.most = pyo.Objective(expr=-m.spares.stock["P", "a"])
    m.held = pyo.Constraint(expr=m.spares.at_most("on_hand_value", 3000))
    solve_model(m, RunContext())
    held = optim.read_block(m.spares).measures["on_hand_value"]
    assert 2990 < held <= 3000 and pyo.value(m.spares.on_hand_value) == pytest.approx(held)


def test_a_limit_on_the_protection_level_holds_at_each_site_with_demand():
    goal = {"minimize": "cost", "at_least": {"protection_level": 0.95}}
    problem = optim.Problem(**TEXTBOOK | {"goal": goal})
    result = optim.solve(problem, gap=0)
    assert result.objective == brute_force(problem, most=9)
    assert result.measures["protection_level"] == min(
        r["protection_level"] for r in result.plan[1:]
    )
    assert result.measures["protection_level"] >= 0.95


def pooled():
    demand = np.random.default_rng(0).poisson(0.5, (8, 12))
    parts = {"part": list("ABCDEFGH"), "price": [1] * 8, "lead_time": [2] * 8}
    parts |= {f"m{i}": column for i, column in enumerate(demand.T)}
    sites = [{"site": "depot"}, {"site": "a", "supplier": "depot", "ship_time": 1}]
    table = {"data": parts, "history": "m0:m11"}
    return {"kind": "network", "parts": table, "sites": sites, "forecast": "pooled"}


EVALUATED_BY = {
    "exact": lambda: random_network(1, "star", "two", "auto"),
    "convolution": lambda: random_network(1, "star", "sub-part", "auto"),
    "compound": lambda: with_addition(random_network(1, "star", "two", "auto"), "lumpy", 1),
    "pooled forecast": pooled,
    "lending": lambda: with_addition(random_network(1, "star", "two", "auto"), "lending", 1),
    "vari-metric": lambda: random_network(1, "star", "two", "vari-metric"),
    "metric": lambda: random_network(1, "star", "two", "metric"),
}


@pytest.mark.parametrize("name", APPROACHES)
def test_an_evaluator_that_is_reported_can_be_given_back(name):
    problem = optim.Problem(**EVALUATED_BY[name](), goal={"at_most": {"cost": 30}})
    found = optim.solve(problem, "greedy")
    again = optim.solve(problem.replace(evaluator=found.evaluator), "greedy")
    assert (found.evaluator, again.evaluator, again.measures) == (name, name, found.measures)


@pytest.mark.parametrize(
    ("name", "inputs", "reason"),
    [
        ("convolution", "compound", "covers no lumpy demand"),
        ("compound", "exact", "is for lumpy demand"),
        ("compound", "pooled forecast", "cannot follow a pooled forecast"),
        ("pooled forecast", "exact", "needs records"),
        ("lending", "exact", "needs shortage"),
        ("metric", "lending", "covers no emergency supply"),
    ],
)
def test_one_that_does_not_apply_is_refused(name, inputs, reason):
    with pytest.raises(optim.InputError, match=f"the evaluator '{name}' {reason}"):
        optim.Problem(**EVALUATED_BY[inputs]() | {"evaluator": name})

"""Plans for fleets: the published greedy, the proofs on the chain, and large fleets."""

import numpy as np
import pyomo.environ as pyo
import pytest

import optim
from optim.core.run_context import RunContext
from optim.problem import with_defaults
from optim.solvers.mip.highs import solve_model
from optim.solvers.nonseparable import search
from optim.solvers.outcome import Outcome
from tests.fleets import evaluated, random_fleet
from tests.oracle import brute_force, case, check_methods, stocks

both = pytest.mark.parametrize("cannibalize", [False, True])
TARGET = {"minimize": "cost", "at_least": {"availability": 0.85}}
BUDGET = {"maximize": "availability", "at_most": {"cost": 27}}
GOALS = [
    TARGET,
    BUDGET,
    {"minimize": "backorders", "at_most": {"cost": 20}},
    {"minimize": "cost", "at_most": {"backorders": 0.4}},
    {"minimize": "weight", "at_least": {"availability": 0.8}, "at_most": {"cost": 35}},
    {"maximize": "availability", "at_most": {"cost": 30, "weight": 14}},
    {**TARGET, "subsets": [{"where": {"part": "P0"}, "at_most": {"backorders": 0.05}}]},
    {"minimize": "availability", "at_least": {"cost": 25}},
    {"maximize": "cost", "at_most": {"availability": 0.8}},
    {"minimize": "cost", "at_least": {"availability": 0.995}},
]


def test_greedy_takes_the_published_steps():
    result = optim.solve(case("fleet"), "greedy")
    assert [row["stock"] for row in result.start] == [2, 4]
    assert [(s["part"], s["stock"]) for s in result.steps] == [("X1", 3), ("X2", 5), ("X1", 4)]
    running = [step["measures"]["availability"] for step in result.steps]
    assert running == pytest.approx([0.892806, 0.912619, 0.928675], abs=5e-7)
    ratios = [(0.892806 - 0.871686) / 10, (0.912619 - 0.892806) / 12, (0.92 - 0.912619) / 10]
    assert [step["ratio"] for step in result.steps] == pytest.approx(ratios, abs=1e-7)


def test_the_published_plan_is_proven_optimal():
    result = optim.solve(case("fleet"))
    assert (result.status, stocks(result), result.bound) == ("optimal", (4, 5), 100)


def test_with_cannibalisation_76_beats_the_published_78():
    comparison = optim.compare(case("fleet-cannibalize"))
    exact, greedy = comparison.exact, comparison.greedy
    assert (exact.status, stocks(exact), exact.objective) == ("optimal", (4, 3), 76)
    assert ([row["stock"] for row in greedy.start], stocks(greedy)) == ([2, 3], (4, 3))


def test_from_the_published_start_greedy_ends_at_78():
    parts = case("fleet-cannibalize")._keys["parts"]
    problem = case("fleet-cannibalize").replace(parts=[parts[0], {**parts[1], "min_stock": 4}])
    assert stocks(optim.solve(problem, "greedy")) == (3, 4)


@both
@pytest.mark.parametrize(("seed", "goal"), list(enumerate(GOALS)))
@pytest.mark.sweep
def test_exact_equals_enumeration(cannibalize, seed, goal):
    problem = random_fleet(seed, cannibalize, parts=3, systems=2, most=3, goal=goal)
    best = brute_force(problem)
    exact, _ = check_methods(problem, best)
    if best is not None:
        assert optim.evaluate(problem, exact).measures == exact.measures

    # The proof must also find the optimum by itself, with no plan to start from.
    model = problem._model
    outcome = Outcome(model, with_defaults(problem._goal, model), 0)
    search.search_coupled(model, outcome, RunContext())
    assert outcome.infeasible == (best is None)
    if best is not None:
        assert outcome.within(0) and outcome.objective == pytest.approx(best, rel=1e-9)


@both
@pytest.mark.parametrize("goal", [{**TARGET, "at_least": {"availability": 0.995}}, BUDGET])
def test_exact_equals_enumeration_without_stock_bounds(cannibalize, goal):
    problem = random_fleet(11, cannibalize, systems=3, goal=goal)
    check_methods(problem, brute_force(problem, most=9))


def test_a_wide_gap_still_gives_a_true_bound():
    problem = random_fleet(3, False, parts=3, systems=2, most=4, goal=BUDGET)
    result = optim.solve(problem, gap=0.05)
    assert result.status == "optimal"
    assert result.objective <= brute_force(problem) <= result.bound


def test_owned_and_free_stock_cost_nothing():
    first, second = case("fleet")._keys["parts"]
    problem = case("fleet").replace(parts=[{**first, "price": 0}, {**second, "owned": 2}])
    result = optim.solve(problem)
    assert (result.status, result.objective, stocks(result)[1]) == ("optimal", 24, 4)


def test_a_budget_beyond_all_need_ends():
    result = optim.solve(case("fleet").with_goal(minimize="backorders", budget=1e9))
    assert result.status == "optimal" and result.objective < 1e-10


def test_an_unreachable_target_names_the_best_within_reach():
    problem = random_fleet(0, False, most=1, goal={"at_least": {"availability": 0.99}})
    result = optim.solve(problem)
    assert result.status == "infeasible"
    assert f"{evaluated(problem, (1, 1)).measures['availability']:.6g}" in result.message


@both
@pytest.mark.parametrize("goal", [TARGET, BUDGET])
def test_the_decomposition_finds_its_optimum_but_claims_none(cannibalize, goal):
    problem = random_fleet(5, cannibalize, 2, 8, (2, 5), 6, goal=goal, evaluator="decomposition")
    result = optim.solve(problem)
    assert (result.status, result.bound, result.accuracy) == ("feasible", None, "approximate")
    assert result.objective == brute_force(problem)


@both
def test_a_long_greedy_path_ends_at_the_first_plan_that_meets_the_target(cannibalize):
    problem = random_fleet(2, cannibalize, 120, 30, (0.2, 8), goal=TARGET)
    comparison = optim.compare(problem)
    exact, greedy = comparison.exact, comparison.greedy
    assert (exact.status, exact.evaluator) == ("feasible", "decomposition")
    assert exact.objective <= greedy.objective < 1.02 * exact.objective
    running = np.array([step["measures"]["availability"] for step in greedy.steps])
    assert (np.diff(running) > 0).all() and running[-2] < 0.85 <= running[-1]
    assert running[-1] == greedy.measures["availability"]

    plan = {row["part"]: row["stock"] for row in greedy.start}
    half = len(running) // 2
    plan |= {step["part"]: step["stock"] for step in greedy.steps[: half + 1]}
    real = optim.evaluate(problem, plan).measures["availability"]
    assert running[half] == pytest.approx(real, abs=0.01)

    # Spending the same on the best availability must come back to the target.
    best = optim.solve(problem.with_goal(maximize="availability", budget=exact.objective))
    assert best.objective == pytest.approx(0.85, abs=0.001)


@both
def test_the_block_is_right_near_the_target_level(cannibalize):
    problem = random_fleet(2, cannibalize, 15, 20, (0.2, 5), goal=TARGET)
    model = pyo.ConcreteModel()
    model.spares = optim.block(problem)
    model.service = pyo.Constraint(expr=model.spares.at_least("availability", 0.85))
    model.objective = pyo.Objective(expr=model.spares.cost)
    assert solve_model(model, RunContext(), relative_gap=1e-2).found
    assert optim.read_block(model.spares).measures["availability"] == pytest.approx(0.85, abs=0.003)

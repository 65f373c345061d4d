import itertools
import pickle
import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import optim
from tests.oracle import case

SOLVERS = ["highs", "scip_direct"]
KINDS = ["two-parts", "table", "mission", "reserve", "redundancy", "workshop", "network-five-bases"]


def solve(m, solver="highs"):
    """Through plain Pyomo, as a user would. Says whether there is a solution."""
    results = SolverFactory(solver).solve(
        m, rel_gap=0, abs_gap=0, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    if results.solution_status.name == "optimal":
        results.solution_loader.load_vars()
    return results.solution_status.name == "optimal"


def model_of(problem, **options):
    m = pyo.ConcreteModel()
    m.spares = optim.block(problem, **options)
    return m


def one_part(**columns):
    return optim.Problem(parts=[{"part": "A", "price": 1, "pipeline": 1, **columns}])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(16))
def test_embedded_block_matches_brute_force(seed, solver):
    """The user's prices are not ours, orders have minimums, and a measure is priced either way."""
    rng = np.random.default_rng(seed)
    parts = {
        "part": list("ABC"),
        "price": rng.integers(1, 50, 3),
        "demand_rate": rng.uniform(0.1, 1.5, 3),
        "lead_time": rng.uniform(0.5, 2, 3),
        "variance_to_mean": rng.choice([1, 2], 3),
        "class": ["x", "x", "y"],
    }
    problem = optim.Problem(parts=parts, systems=4)
    price, fixed, least = rng.integers(1, 9, 3), rng.integers(0, 9, 3), rng.choice([1, 3, 6], 3)
    name = ["fill_rate", "availability"][seed % 2]
    target, penalty = rng.uniform(0.4, 0.9), rng.choice([-3, 0, 20])

    plans = np.array(list(itertools.product(*([0, *range(n, 13)] for n in least))))
    measures = problem._model.assess_all(plans, optim.core.run_context.RunContext())
    subset = problem._model.slots.matching((("class", ("x",)),))
    totals = plans @ price + (plans > 0) @ fixed + penalty * measures["backorders"]
    best = next(
        totals[i]
        for i in np.argsort(totals)
        if measures[name][i] >= target and problem._model.measure("delay", plans[i], subset) <= 0.4
    )

    m = model_of(problem)
    m.order, m.rules = pyo.Var(range(3), domain=pyo.Binary), pyo.ConstraintList()
    stock = [m.spares.stock[part] for part in "ABC"]
    for i in range(3):
        m.rules.add(stock[i] >= int(least[i]) * m.order[i])
        m.rules.add(stock[i] <= 12 * m.order[i])
    m.rules.add(m.spares.at_least(name, target))
    m.rules.add(m.spares.at_most("delay", 0.4, where={"class": "x"}))
    spend = sum(int(price[i]) * stock[i] + int(fixed[i]) * m.order[i] for i in range(3))
    m.total = pyo.Objective(expr=spend + int(penalty) * m.spares.backorders)
    assert solve(m, solver)
    found = optim.read_block(m.spares)
    assert pyo.value(m.total) == pytest.approx(best, rel=1e-7)
    assert [limit["met"] for limit in found.limits] == [True, True]
    for measure in ("backorders", "fill_rate", "delay", "availability", "cost"):
        assert pyo.value(m.spares.component(measure)) == pytest.approx(found.measures[measure])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", KINDS)
def test_block_reaches_the_optimum_of_each_kind(name, solver):
    problem = case(name)
    best = optim.solve(problem)
    ((way, measure),) = best.goal.items()
    m = model_of(problem)
    m.rules = pyo.ConstraintList()
    for limit in best.limits:
        sense = "at_least" if "at_least" in limit else "at_most"
        m.rules.add(getattr(m.spares, sense)(limit["measure"], limit[sense]))
    aim = m.spares.expression(measure, level=best.objective)
    m.aim = pyo.Objective(expr=aim, sense=getattr(pyo, way))
    assert solve(m, solver)
    assert optim.read_block(m.spares).measures[measure] == pytest.approx(best.objective, rel=1e-6)


@pytest.mark.parametrize("name", KINDS)
def test_a_measure_pushed_the_wrong_way_is_still_the_models(name):
    problem = case(name)
    plan, main = optim.solve(problem, "greedy"), problem._model.main
    m = model_of(problem)
    m.rules = pyo.ConstraintList()
    for variable, row in zip(m.spares.stock.values(), plan.plan, strict=True):
        m.rules.add(variable == row["stock"])
    lower = problem._model.measures[main].better == "lower"
    m.aim = pyo.Objective(expr=m.spares.expression(main), sense=-1 if lower else 1)
    assert solve(m)
    assert pyo.value(m.spares.component(main)) == pytest.approx(plan.measures[main], rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("order", [40, 5_000, 3_000_000])
def test_a_minimum_order_past_the_table_stays_feasible(order, solver):
    m = model_of(optim.Problem("mission", parts=[{"part": "A", "demand": 2}]))
    m.order = pyo.Constraint(expr=m.spares.stock["A"] >= order)
    m.aim = pyo.Objective(expr=m.spares.cost + m.spares.log_mission_fill_rate)
    assert solve(m, solver)
    assert optim.read_block(m.spares).plan[0]["stock"] == order
    assert pyo.value(m.spares.mission_fill_rate) == pytest.approx(1, abs=1e-9)
    assert pyo.value(m.spares.utilization_denominator) == pytest.approx(order)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_tiny_backorder_limit_survives_the_solvers_tolerances(solver):
    m = model_of(one_part())
    m.service = pyo.Constraint(expr=m.spares.at_most("backorders", 1e-8))
    m.aim = pyo.Objective(expr=m.spares.cost)
    assert solve(m, solver)
    assert optim.read_block(m.spares).plan[0]["stock"] == 11


def test_a_limit_finer_than_the_tables_is_refused_until_the_resolution_allows_it():
    with pytest.raises(optim.InputError, match="resolution"):
        optim.block(one_part()).at_most("backorders", 1e-20)
    m = model_of(one_part(), resolution=1e-24)
    m.service = pyo.Constraint(expr=m.spares.at_most("backorders", 1e-20))
    m.aim = pyo.Objective(expr=m.spares.cost)
    assert solve(m)
    wanted = optim.solve(one_part().with_goal(at_most={"backorders": 1e-20}))
    assert optim.read_block(m.spares).plan == wanted.plan


def test_zero_availability_gives_no_infinite_coefficient():
    m = model_of(one_part(pipeline=6).replace(systems=2))
    m.service = pyo.Constraint(expr=m.spares.at_least("availability", 0.5))
    m.aim = pyo.Objective(expr=m.spares.cost)
    assert solve(m)
    assert optim.read_block(m.spares).plan[0]["stock"] == 6


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_budget_holds_in_any_currency(scale):
    m = model_of(one_part(price=0.1 * scale))
    m.budget = pyo.Constraint(expr=m.spares.at_most("cost", 0.3 * scale))
    m.aim = pyo.Objective(expr=m.spares.backorders)
    assert solve(m)
    assert optim.read_block(m.spares).plan[0]["stock"] == 3


def test_an_impossible_limit_is_infeasible_and_an_idle_one_is_harmless():
    for limit, possible in ((1e-3, False), (5.0, True)):
        m = model_of(one_part(max_stock=1))
        m.service = pyo.Constraint(expr=m.spares.at_most("backorders", limit))
        m.aim = pyo.Objective(expr=m.spares.cost)
        assert solve(m) == possible


def test_each_base_is_chosen_given_the_depot_so_no_plan_is_lost():
    problem = case("network-five-bases")
    lopsided = {("unit", "depot"): 1, ("unit", "base1"): 4, ("unit", "base3"): 90}
    m = model_of(problem)
    m.rules = pyo.ConstraintList()
    for key, variable in m.spares.stock.items():
        m.rules.add(variable == lopsided.get(key, 0))
    m.rules.add(m.spares.at_most("backorders", 0.01, where={"site": "base1"}))
    m.aim = pyo.Objective(expr=m.spares.backorders, sense=pyo.maximize)
    assert solve(m)
    wanted = optim.evaluate(problem, lopsided).measures["backorders"]
    assert pyo.value(m.aim) == pytest.approx(wanted, abs=1e-7)


def test_a_stand_in_says_so_and_reports_the_limit_that_the_plan_misses():
    spares = model_of(case("fleet").replace(goal=None), availability=0.92)
    spares.service = pyo.Constraint(expr=spares.spares.at_least("availability", 0.92))
    spares.spares.warm_start({"X1": 3, "X2": 5})
    found = optim.read_block(spares.spares)
    assert found.measures["availability"] == pytest.approx(0.912619, abs=1e-6)
    assert not found.limits[0]["met"]
    assert "misses availability at least 0.92" in found.warnings[0]
    assert any("stand-in" in warning for warning in found.warnings)
    spares.service.deactivate()
    assert optim.read_block(spares.spares).limits == ()


def test_a_deleted_limit_is_not_reported():
    m = model_of(one_part())
    m.first = pyo.Constraint(expr=m.spares.at_most("backorders", 0.01))
    m.del_component("first")
    m.second = pyo.Constraint(expr=m.spares.at_most("cost", 1, where={"part": np.array(["A"])}))
    m.aim = pyo.Objective(expr=m.spares.backorders)
    assert solve(m)
    assert [limit["measure"] for limit in optim.read_block(m.spares).limits] == ["cost"]


def test_what_a_block_cannot_express_is_refused_with_the_reason():
    spares = optim.block(case("mission"))
    for call, reason in (
        (lambda: spares.expression("utilization"), "ratio"),
        (lambda: spares.at_least("mission_fill_rate", 95), "write 0.95"),
        (lambda: spares.at_most("mision_fill_rate", 0.5), "did you mean"),
        (lambda: spares.at_most("cost", 5, where={"part": "P9"}), "no row matches"),
        (lambda: optim.read_block(spares), "no plan yet"),
        (lambda: optim.read_block(pyo.Block()), "not a block"),
        (lambda: optim.block(one_part(price=1e16)), "solvers fail"),
        (lambda: optim.block(case("fleet").replace(goal=None)), "availability"),
    ):
        with pytest.raises(optim.InputError, match=reason):
            call()


def test_blocks_under_an_index_survive_cloning_and_pickling():
    problems = {"a": case("two-parts"), "b": one_part()}
    m = pyo.ConcreteModel()
    m.fleet = pyo.Block(list(problems))
    for name, problem in problems.items():
        m.fleet[name].transfer_attributes_from(optim.block(problem))
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        copy.rules = pyo.ConstraintList()
        for spares in copy.fleet.values():
            copy.rules.add(spares.at_most("backorders", 0.2))
        copy.aim = pyo.Objective(expr=sum(spares.cost for spares in copy.fleet.values()))
        assert solve(copy)
        assert [optim.read_block(b).measures["cost"] for b in copy.fleet.values()] == [17, 2]
    assert m.fleet["a"].stock["A"].value is None


@pytest.mark.parametrize("name", [*KINDS, "fleet"])
def test_a_warm_start_satisfies_every_constraint_and_the_block_is_plain(name):
    problem = case(name)
    greedy, m = optim.solve(problem, "greedy"), model_of(problem)
    m.spares.warm_start(greedy)
    for each in m.component_data_objects(pyo.Constraint):
        assert min(each.lslack(), each.uslack()) >= -1e-9
    assert optim.read_block(m.spares).measures == greedy.measures
    assert not list(m.component_objects((pyo.Objective, pyo.SOSConstraint)))


@pytest.mark.long
def test_the_procurement_example_costs_the_same_both_ways():
    script = Path(__file__).parents[2] / "models" / "procurement" / "procurement.py"
    by_block, declared = runpy.run_path(str(script))["main"]()
    assert by_block == pytest.approx(declared)

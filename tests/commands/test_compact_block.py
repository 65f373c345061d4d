"""The compact form, and both forms with offers, each solved through plain Pyomo."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import optim
from tests.catalogues import problem_of as with_history
from tests.markets import GOALS, best, problem_of, random_market
from tests.oracle import case, random_store


def modelled(problem, form="compact"):
    """The problem's own goal, written on a block."""
    m, goal = pyo.ConcreteModel(), optim.problem.with_defaults(problem._goal, problem._model)
    m.spares, m.limits = optim.block(problem, form=form), pyo.ConstraintList()
    for limit in goal.limits:
        m.limits.add(
            getattr(m.spares, limit.sense)(limit.term.measure, limit.value, limit.term.where_dict())
        )
    sense = pyo.maximize if goal.maximize else pyo.minimize
    m.goal = pyo.Objective(
        expr=1000 * m.spares.expression(goal.objective.measure) + 0 * m.spares.cost, sense=sense
    )
    return m


def solved(m):
    results = SolverFactory("highs").solve(
        m, rel_gap=0, abs_gap=0, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    if results.solution_status.name != "optimal":
        return None
    results.solution_loader.load_vars()
    return optim.read_block(m.spares)


def binaries(m):
    return sum(each.is_binary() for each in m.component_data_objects(pyo.Var))


def agrees(problem):
    plan, exact = solved(modelled(problem)), optim.solve(problem, gap=0)
    (name,) = exact.goal.values()
    assert plan.measures[name] == pytest.approx(exact.objective, rel=1e-6)
    assert all(limit["met"] for limit in plan.limits)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    "goal",
    [
        {"at_most": {"backorders": 1e-7}},
        {"at_least": {"fill_rate": 0.5}},
        {"maximize": "fill_rate", "at_most": {"cost": 300}},
        {"at_least": {"availability": 0.3, "fill_rate": 0.7}, "at_most": {"delay": 0.2}},
    ],
)
def test_it_has_the_same_optimum(seed, goal):
    rng, parts = np.random.default_rng(seed), random_store(5, seed)
    parts |= {"variance_to_mean": rng.choice([1, 1, 3], 5), "owned": rng.choice([0, 0, 2], 5)}
    parts["demand_rate"] *= rng.choice([0, 1, 3], 5)
    agrees(optim.Problem(parts=parts, systems=2, goal=goal))


@pytest.mark.parametrize(
    "name", ["two-parts", "table", "reserve", "redundancy", "workshop", "network-five-bases"]
)
def test_every_shape_of_table(name):
    agrees(case(name))


def test_stocks_that_rise_in_wide_steps():
    demand = np.round(np.random.default_rng(0).lognormal(4.5, 0.3, (2, 24)))
    agrees(with_history(demand, [1, 3], [2, 2], 0.9, columns={"max_stock": [700, 700]}))


def test_binaries_come_only_where_a_measure_in_use_is_not_convex():
    """A Poisson fill rate is convex from the mode on."""
    m = pyo.ConcreteModel()
    m.spares = optim.block(
        optim.Problem(parts=[{"part": "A", "price": 1, "demand_rate": 5.5, "lead_time": 1}]),
        form="compact",
    )
    m.service = pyo.Constraint(expr=m.spares.at_most("backorders", 0.1))
    assert binaries(m) == 0
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        copy.filled = pyo.Constraint(expr=copy.spares.fill_rate >= 0.2)
        assert 0 < binaries(copy) <= 5 and binaries(m) == 0


def test_the_wrong_direction_is_refused_or_reported():
    m = modelled(case("two-parts"))
    with pytest.raises(optim.InputError, match='worse service.*form="general"'):
        m.spares.at_least("backorders", 1)
    assert not solved(m).warnings
    m.limits.deactivate()
    m.goal.expr = -m.spares.backorders
    m.spares.stock[next(iter(m.spares.stock))].setlb(9)
    plan = solved(m)
    [gap] = plan.details["block"]
    assert gap["block"] > gap["model"] + 0.5 and "the model gives" in plan.warnings[0]


@pytest.mark.parametrize("form", ["general", "compact"])
@pytest.mark.parametrize("seed", [seed for seed in range(36) if seed % 6 != 3])
@pytest.mark.sweep
def test_offers_in_the_block_equal_enumeration(seed, form):
    most, goal = [4, None][seed // 6 % 2], GOALS[seed % 6]
    keys = random_market(seed, most)
    problem, expected = problem_of(keys, goal), best(keys, goal, most or 15)
    plan = solved(m := modelled(problem, form))
    if expected is None:
        assert plan is None
        return
    found = optim.evaluate(problem, plan).measures[goal["minimize"]]
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-9)
    assert pyo.value(m.spares.cost) == pytest.approx(plan.measures["cost"])
    m.spares.warm_start(greedy := optim.solve(problem, "greedy"))
    assert (
        min(min(c.lslack(), c.uslack()) for c in m.spares.component_data_objects(pyo.Constraint))
        > -1e-9
    )
    assert optim.read_block(m.spares).plan == greedy.plan


@pytest.mark.parametrize("form", ["general", "compact"])
def test_a_users_rules_on_top_of_offers(form, tmp_path):
    offers = [
        {"part": "A", "supplier": name, "price": price} for name, price in (("X", 1), ("Y", 2))
    ]
    suppliers = [{"supplier": "X", "fixed_cost": 3}, {"supplier": "Y", "min_spend": 501}]
    goal = {"at_most": {"backorders": 0.1}}
    m = modelled(
        optim.Problem(
            parts=[{"part": "A", "pipeline": 1}], offers=offers, suppliers=suppliers, goal=goal
        ),
        form,
    )
    assert solved(m).measures["cost"] == 6
    m.rule = pyo.Constraint(expr=m.spares.uses["X"] == 0)
    assert solved(m).measures["cost"] == 502
    values = m.spares.takes["A", "Y"], m.spares.buy["A", "Y"], m.spares.spend["Y"]
    assert [pyo.value(each) for each in values] == pytest.approx([1, 251, 502])

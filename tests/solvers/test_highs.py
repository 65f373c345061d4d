"""The ways in which Pyomo and HiGHS give wrong answers or none, unless guarded."""

import math
import subprocess

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import optim
from optim.core.goal import COST, Goal, Limit, Term
from optim.core.run_context import OutOfTime, RunContext
from optim.solvers.knapsack.problem import Knapsack
from optim.solvers.mip import highs
from optim.solvers.mip.formulation import Formulation
from optim.solvers.mip.highs_run import Termination
from optim.solvers.table_cache import TableCache
from tests.oracle import case, random_store


def small(coefficient=3.0):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), domain=pyo.NonNegativeIntegers, bounds=(0, 9))
    m.limit = pyo.Constraint(expr=coefficient * m.x[0] + 2 * m.x[1] <= 7)
    m.aim = pyo.Objective(expr=5 * m.x[0] + 3 * m.x[1] + 1, sense=pyo.maximize)
    return m


def market_split():
    """A problem that takes hours to prove, though any choice is a plan."""
    rows, m = np.random.default_rng(0).integers(0, 100, (6, 50)).tolist(), pyo.ConcreteModel()
    m.x = pyo.Var(range(50), domain=pyo.Binary, initialize=0)
    m.short = pyo.Var(range(6), bounds=(0, None), initialize=lambda m, i: sum(rows[i]) // 2)
    m.rules = pyo.ConstraintList()
    for i, row in enumerate(rows):
        m.rules.add(sum(a * m.x[j] for j, a in enumerate(row)) + m.short[i] == sum(row) // 2)
    m.aim = pyo.Objective(expr=sum(m.short.values()))
    return m


@pytest.fixture(params=["thread", "process"])
def where(request, monkeypatch):
    monkeypatch.setattr(highs, "OWN_PROCESS", 0 if request.param == "process" else 10**9)


@pytest.mark.usefixtures("where")
def test_integers_come_back_whole_with_the_bound():
    m = small()
    answer = highs.solve_model(m, RunContext())
    assert (answer.status, answer.bound) == (Termination.OPTIMAL, pytest.approx(12))
    assert [x.value for x in m.x.values()] == [1, 2]


@pytest.mark.parametrize("coefficient", [1e15, math.inf, math.nan])
def test_a_row_that_highs_would_reject_is_an_error(coefficient):
    with pytest.raises(highs.SolverError):
        highs.solve_model(small(coefficient), RunContext())


def test_a_dropped_coefficient_does_not_cut_off_a_plan():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 1e8))
    m.limit = pyo.Constraint(expr=m.x - 1e-10 * m.y <= 0.995)
    m.aim = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert highs.solve_model(m, RunContext()).bound == pytest.approx(1)


def test_a_misspelt_option_is_an_error_and_options_do_not_stick():
    with pytest.raises(highs.SolverError, match="mip_gapp"):
        highs.solve_model(small(), RunContext(), mip_gapp=1)
    assert (
        highs.solve_model(market_split(), RunContext(), mip_max_nodes=0).status
        is Termination.STOPPED
    )
    assert highs.solve_model(small(), RunContext()).status is Termination.OPTIMAL


def test_the_users_own_thread_setting_does_not_get_in_the_way():
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.silent()
    other.setOptionValue("threads", 2)
    other.addBinary(obj=1)
    other.run()
    assert highs.solve_model(small(), RunContext()).status is Termination.OPTIMAL
    assert other.run() == highspy.HighsStatus.kOk
    highspy.Highs.resetGlobalScheduler(True)


def test_infeasible_is_an_answer_of_its_own():
    m = small()
    m.more = pyo.Constraint(expr=m.x[0] >= 3)
    answer = highs.solve_model(m, RunContext())
    assert (answer.status, answer.found, answer.stop) == (Termination.INFEASIBLE, False, None)


@pytest.mark.usefixtures("where")
@pytest.mark.parametrize("error", [KeyboardInterrupt, OutOfTime])
def test_a_stop_keeps_the_incumbent_and_is_passed_on(error):
    news = []

    def progress(event):
        if any(each.found for each in news):
            raise error

    answer = highs.solve_model(market_split(), RunContext(progress=progress), listener=news.append)
    assert answer.found
    with pytest.raises(error):
        answer.raise_stop()


@pytest.mark.parametrize("command", [optim.solve, optim.curve])
def test_the_death_of_the_solver_is_told_and_the_plan_kept(command, monkeypatch):
    class Doomed(subprocess.Popen):
        def __init__(self, *args, **options):
            super().__init__(*args, **options)
            self.kill()

    monkeypatch.setattr(highs, "OWN_PROCESS", 0)
    monkeypatch.setattr(subprocess, "Popen", Doomed)
    problem = optim.Problem(parts=random_store(30)).with_goal(at_most={"cost": 600, "weight": 150})
    found = command(problem)
    if command is optim.solve:
        assert found.status == "feasible" and "process died" in found.message
    else:
        assert found.exact and any("process died" in each for each in found.warnings)


def formulation(problem, goal):
    knapsack = Knapsack(
        TableCache(problem._model).get(problem._model.request(goal, RunContext())), goal, 0.0
    )
    model = Formulation(knapsack, np.arange(knapsack.offsets[-1])).model
    assert not list(model.component_objects(pyo.SOSConstraint))
    return sum(x.is_integer() for x in model.x.values())


def test_a_convex_table_needs_one_integer_and_any_other_a_binary_for_each_option():
    budget = (Limit(COST, "at_most", 10),)
    assert formulation(case("two-parts"), Goal(Term("backorders"), False, budget)) == 2
    assert formulation(case("table"), Goal(Term("availability"), True, budget)) == 3


def test_identical_parts_share_their_variables():
    parts = [{"part": f"P{i}", "price": 2, "pipeline": 3} for i in range(50)]
    goal = Goal(Term("backorders"), False, (Limit(COST, "at_most", 333),))
    assert formulation(optim.Problem(parts=parts), goal) == 1

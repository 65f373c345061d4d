"""No plan of the exact method holds a unit that can go, by a trial of every slot."""

import numpy as np
import pytest

import optim
from optim.commands.solve import goal_to_solve
from optim.core.goal import Goal, Term
from optim.core.run_context import OutOfTime, RunContext
from optim.solvers import surplus
from optim.solvers.driver import Search
from optim.solvers.outcome import Outcome
from optim.solvers.surplus import drop_surplus
from optim.solvers.table_cache import TableCache
from tests.catalogues import catalogue, problem_of
from tests.fleets import random_fleet
from tests.oracle import case, random_store, removable, stocks

LEAST_COST = {
    "two-parts": {"at_most": {"backorders": 0.5}},
    "network": {"at_least": {"fill_rate": 0.7}},
    "fleet": {"at_least": {"availability": 0.8}},
    "workshop": {"at_most": {"peak_backorders": 1}},
    "reserve": {"at_least": {"mission_fill_rate": 0.6}},
    "mission": {"at_least": {"mission_fill_rate": 0.6}},
}


def trimmed(problem, plan, with_tables):
    model, goal = problem._model, goal_to_solve(problem)
    outcome = Outcome(model, goal, 0)
    assert outcome.offer(np.array(plan))
    drop_surplus(
        outcome,
        TableCache(model).get(model.request(goal, RunContext())) if with_tables else None,
        RunContext(),
    )
    assert model.allows(goal, outcome.plan)
    return outcome.plan


def store(count=40):
    return optim.Problem(parts=random_store(count), goal={"at_least": {"fill_rate": 0.9}})


@pytest.mark.parametrize("with_tables", [True, False])
@pytest.mark.parametrize("name", LEAST_COST)
def test_a_padded_plan_of_any_kind_loses_its_surplus(name, with_tables):
    problem = case(name).replace(goal={"minimize": "cost", **LEAST_COST[name]})
    plan = np.array(stocks(optim.solve(problem, "greedy")))
    padded = np.minimum(plan + 2, problem._model.slots.high)
    assert removable(problem, padded)
    assert not removable(problem, trimmed(problem, padded, with_tables))


def test_utilization_loses_the_units_that_lower_it():
    problem, padded = case("mission"), (19, 13, 27, 22)
    assert removable(problem, padded)
    assert not removable(problem, trimmed(problem, padded, True))


def test_the_users_curves_step_down_through_their_listed_stocks():
    curves = {"part": ["A"] * 4, "stock": [0, 3, 4, 9], "loss": [9, 1, 2, 0]}
    goal = {"minimize": "cost", "at_most": {"loss": 2}}
    problem = optim.Problem("table", parts=[{"part": "A", "price": 1}], curves=curves, goal=goal)
    assert trimmed(problem, [9], True).tolist() == [3]


@pytest.mark.parametrize("cannibalize", [False, True])
@pytest.mark.parametrize(
    "limit", [{"at_least": {"availability": 0.7}}, {"at_most": {"backorders": 4}}]
)
def test_a_fleet_of_many_parts_has_no_surplus(limit, cannibalize):
    problem = random_fleet(0, cannibalize, 32, 12, goal={"minimize": "cost", **limit})
    assert not removable(problem, stocks(optim.solve(problem)))


@pytest.mark.parametrize("cannibalize", [False, True])
@pytest.mark.parametrize(
    "term", [Term("availability"), Term("backorders"), Term("backorders", (("weight", (1, 2)),))]
)
def test_a_fleet_foresees_the_effect_of_one_unit_fewer(term, cannibalize):
    model, plan = random_fleet(1, cannibalize, 32, 12)._model, np.full(32, 2)
    real = np.array([model.value(term, plan - unit) for unit in np.eye(32, dtype=int)])
    least, most = model.without_one(Goal(term), plan, RunContext())[term]
    assert (least <= real).all() and (real <= most).all()


def test_the_tables_spare_an_evaluation_for_each_part(monkeypatch):
    problem, calls = store(1_000), []
    model, plan = problem._model, stocks(optim.solve(problem, "greedy"))
    measure = model.measure
    monkeypatch.setattr(model, "measure", lambda *args: calls.append(1) or measure(*args))
    lean = trimmed(problem, plan, True)
    assert len(calls) < 50
    assert not removable(problem, lean)


@pytest.mark.parametrize("stop", [OutOfTime, KeyboardInterrupt, None])
def test_a_search_that_is_stopped_or_gives_up_still_drops_its_surplus(stop, monkeypatch):
    def exact(*args):
        if stop is not None:
            raise stop

    monkeypatch.setattr(Search, "exact", exact)
    monkeypatch.setattr("optim.core.run_context.GRACE", 600)
    problem = store()
    both = optim.compare(problem)
    assert removable(problem, stocks(both.greedy))
    assert not removable(problem, stocks(both.exact))
    assert not removable(problem, stocks(optim.solve(problem)))


def test_stocks_between_a_forecasts_steps_are_screened_without_an_evaluation_each(monkeypatch):
    problem = problem_of(*catalogue(0, parts=60, periods=24, size=(6, 0.5)), fill_rate=0.97)
    tried, betters = set(), surplus._betters
    monkeypatch.setattr(surplus, "_betters", lambda *given: tried.add(given[1]) or betters(*given))
    plan = stocks(optim.solve(problem, gap=1e-2))
    assert sum(stock > 256 for stock in plan) > 40 and len(tried) < 10
    assert removable(problem, plan) == []

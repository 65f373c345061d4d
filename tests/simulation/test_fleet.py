"""The fleet's simulation against the chain and the decomposition."""

import numpy as np
import pytest

import optim
from optim.simulation import fleet
from tests.fleets import random_fleet
from tests.oracle import case


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(fleet, "FAILURES", 5_000)


def simulated(problem, stock, seed=1):
    plan = dict(zip(problem._model.slots.part, stock, strict=True))
    return optim.simulate(problem, plan, seed=seed)


def assert_agrees(result):
    for name in ("availability", "backorders"):
        seen = result.simulated[name]
        assert abs(seen["mean"] - result.calculated[name]) < 4 * seen["standard_error"]
    assert result.simulated["availability"]["standard_error"] < 0.003


@pytest.mark.parametrize(("name", "stock"), [("fleet", (4, 5)), ("fleet-cannibalize", (4, 3))])
def test_the_reference_cases_agree_with_the_chain(name, stock):
    assert_agrees(simulated(case(name), stock))


@pytest.mark.parametrize("cannibalize", [False, True])
def test_a_fleet_that_often_stops_altogether_agrees_with_the_chain(cannibalize):
    assert_agrees(simulated(random_fleet(3, cannibalize, parts=3, systems=2), (0, 1, 2)))


@pytest.mark.parametrize("cannibalize", [False, True])
def test_fifty_parts_agree_with_the_decomposition(cannibalize):
    problem = random_fleet(4, cannibalize, parts=50, systems=20)
    stock = np.rint(20 * problem._model.inputs.load).astype(int) + (1 if cannibalize else 2)
    result = simulated(problem, stock)
    assert result.evaluator == "decomposition"
    assert_agrees(result)


def test_a_fleet_that_never_fails_always_runs():
    parts = [{"part": "A", "price": 1, "failure_rate": 0, "repair_rate": 1}]
    result = simulated(optim.Problem("fleet", systems=2, parts=parts), (0,))
    assert result.simulated["availability"]["mean"] == 1


def test_a_run_that_would_take_too_long_is_refused():
    parts = [{"part": str(r), "price": 1, "failure_rate": r, "repair_rate": r} for r in (1, 1e7)]
    with pytest.raises(optim.InputError, match="slowest repair"):
        simulated(optim.Problem("fleet", systems=2, parts=parts), (1, 1))

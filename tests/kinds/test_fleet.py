"""The fleet's evaluators and inputs."""

import itertools
import pickle

import numpy as np
import pytest
from scipy.stats import poisson

import optim
from optim.core.run_context import RunContext
from optim.kinds.fleet.chain import count_states, solve_chain
from optim.kinds.fleet.decomposition import decompose
from tests.fleets import evaluated, plain_chain, random_fleet
from tests.oracle import case

both = pytest.mark.parametrize("cannibalize", [False, True])


def twins(cannibalize, systems=8, failure_rate=2, count=2, **keys):
    rates = {"price": 1, "failure_rate": failure_rate, "repair_rate": 1}
    parts = [{"part": f"P{index}", **rates} for index in range(count)]
    return optim.Problem("fleet", systems=systems, cannibalize=cannibalize, parts=parts, **keys)


def availability(problem, stock):
    return evaluated(problem, stock).measures["availability"]


@pytest.mark.parametrize(
    ("name", "stock", "expected"),
    [
        ("fleet", (2, 4), 0.871686),
        ("fleet", (3, 4), 0.892806),
        ("fleet", (3, 5), 0.912619),
        ("fleet", (4, 5), 0.928675),
        ("fleet-cannibalize", (2, 4), 0.910773),
        ("fleet-cannibalize", (3, 4), 0.928091),
        ("fleet-cannibalize", (4, 3), 0.926953),
    ],
)
def test_the_chain_gives_the_reference_availabilities(name, stock, expected):
    result = evaluated(case(name), stock)
    assert (result.evaluator, result.accuracy) == ("chain", "exact")
    assert result.measures["availability"] == pytest.approx(expected, abs=5e-7)


@both
@pytest.mark.parametrize("seed", range(6))
def test_the_chain_equals_a_plain_one_with_nothing_left_out(cannibalize, seed):
    problem = random_fleet(seed, cannibalize, parts=2 + seed % 2, systems=1 + seed % 3)
    stock = np.random.default_rng(seed).integers(0, 5, 2 + seed % 2)
    expected, backorders = plain_chain(problem._model.inputs, stock)
    result = evaluated(problem, stock)
    assert result.measures["availability"] == pytest.approx(expected, abs=1e-12)
    assert [row["backorders"] for row in result.plan] == pytest.approx(backorders, abs=1e-12)


@pytest.mark.parametrize("stock", [(2, 4), (4, 60)])
def test_the_states_left_out_do_not_show(stock):
    problem = case("fleet").replace(systems=12)
    expected, _ = plain_chain(problem._model.inputs, np.array(stock))
    assert availability(problem, stock) == pytest.approx(expected, abs=1e-12)


def test_repair_rates_far_apart_are_solved_as_accurately():
    rates = (1e-3, 1, 1e3)
    parts = [{"part": str(r), "price": 1, "failure_rate": r / 2, "repair_rate": r} for r in rates]
    problem, stock = optim.Problem("fleet", systems=6, parts=parts), np.array([3, 4, 3])
    expected, _ = plain_chain(problem._model.inputs, stock)
    assert availability(problem, stock) == pytest.approx(expected, abs=1e-9)


def test_a_chain_of_over_200_000_states_obeys_littles_law():
    """Without stock the units in repair are the backorders, and must be load x running."""
    problem = twins(True, systems=21, failure_rate=0.8, count=4, evaluator="chain")
    result = evaluated(problem, (0,) * 4)
    assert result.details["states"] > 200_000
    running = 21 * result.measures["availability"]
    assert [row["backorders"] for row in result.plan] == pytest.approx([0.8 * running] * 4, 1e-10)


@both
def test_availability_never_falls_with_added_stock(cannibalize):
    for seed in range(4):
        problem = random_fleet(seed, cannibalize, pipeline=(0.5, 6))
        plans = itertools.product(range(5), repeat=2)
        grid = np.reshape([availability(problem, plan) for plan in plans], (5, 5))
        assert min(np.diff(grid, axis=0).min(), np.diff(grid, axis=1).min()) > 0


@pytest.mark.parametrize(
    ("cannibalize", "stock", "chain", "independent"),
    [(False, (15, 15), 0.84295, 0.8497), (True, (14, 14), 0.81320, 0.8250)],
)
def test_the_correlation_mends_the_error_on_long_pipelines(cannibalize, stock, chain, independent):
    problem = twins(cannibalize)
    assert availability(problem, stock) == pytest.approx(chain, abs=5e-6)
    plain = decompose(problem._model.inputs, np.array(stock), RunContext(), 20, correlated=False)
    assert 1 - plain.down / 8 == pytest.approx(independent, abs=5e-5)
    result = evaluated(problem.replace(evaluator="decomposition"), stock)
    assert (result.evaluator, result.accuracy) == ("decomposition", "approximate")
    assert result.measures["availability"] == pytest.approx(chain, abs=4e-4)
    assert "long pipelines" in result.warnings[0] and '"chain"' in result.warnings[0]


@both
@pytest.mark.parametrize("pipeline", [(0.3, 4), (8, 30)])
def test_the_decomposition_is_near_the_chain(cannibalize, pipeline):
    for seed in range(5):
        inputs = random_fleet(seed, cannibalize, 2, 8 + 2 * seed, pipeline)._model.inputs
        stock = np.ceil(inputs.systems * inputs.load).astype(int)
        exact, near = (
            solve_chain(inputs, stock, RunContext()),
            decompose(inputs, stock, RunContext()),
        )
        assert exact.down < 0.2 * inputs.systems
        assert abs(near.down - exact.down) < 0.001 * inputs.systems
        assert near.backorders == pytest.approx(exact.backorders, rel=0.03)


def test_the_decomposition_stays_stable_on_a_very_long_pipeline():
    parts = {"part": ["A", "B"], "price": [1, 1], "mtbf": [15, 0.31], "repair_time": [8, 6.7]}
    problem = optim.Problem("fleet", systems=8, parts=parts, evaluator="chain")
    near = availability(problem.replace(evaluator="decomposition"), (3, 153))
    assert near == pytest.approx(availability(problem, (3, 153)), abs=0.002)


def test_with_no_stock_the_decomposition_is_the_machine_repair_formula():
    problem = random_fleet(1, False, parts=40, systems=10, evaluator="decomposition")
    expected = 1 / (1 + problem._model.inputs.load.sum())
    assert availability(problem, (0,) * 40) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("evaluator", ["chain", "decomposition"])
def test_rare_shortages_are_those_of_a_poisson_count(evaluator):
    result = evaluated(twins(False, 1000, 0.004, evaluator=evaluator), (16, 16))
    count = np.arange(17, 60)
    expected = 2 * (count - 16) @ poisson.pmf(count, 4)
    assert result.measures["backorders"] == pytest.approx(expected, rel=2e-3)


def test_short_pipelines_give_no_warning():
    assert not evaluated(case("fleet").replace(evaluator="decomposition"), (4, 5)).warnings


def test_auto_makes_one_choice_for_all_plans():
    problem = random_fleet(0, False, parts=8, systems=2)
    assert count_states(problem._model.inputs, np.zeros(8, dtype=int)) == 45
    assert {evaluated(problem, (s,) * 8).evaluator for s in (0, 6)} == {"decomposition"}
    capped = random_fleet(0, False, parts=8, systems=2, most=1)
    assert evaluated(capped, (0,) * 8).evaluator == "chain"
    assert evaluated(capped, (9,) * 8).evaluator == "decomposition"


def test_too_large_a_chain_is_refused():
    with pytest.raises(optim.InputError, match="more than 1,000,000 states"):
        evaluated(random_fleet(0, True, parts=30, systems=20, evaluator="chain"), (2,) * 30)


@pytest.mark.parametrize("evaluator", ["chain", "decomposition"])
def test_parts_that_never_wait_need_no_stock(evaluator):
    parts = {"part": list("ABC"), "price": [1] * 3, "failure_rate": [0, 1, 1]}
    parts["repair_time"] = [5, 0, 0.25]
    problem = optim.Problem("fleet", systems=3, parts=parts, evaluator=evaluator)
    assert availability(problem, (0, 0, 0)) == pytest.approx(1 / 1.25)
    assert len(problem.warnings) == 2
    result = optim.solve(problem.with_goal(at_least={"availability": 0.95}))
    assert [row["stock"] for row in result.plan] == [0, 0, 2]


def test_every_fault_is_listed_at_once():
    parts = [
        {"part": "A", "price": 1, "repair_rate": 1},
        {"part": "B", "price": 1, "failure_rate": 1, "per_system": 0},
        {"part": "C", "price": 1, "mtbf": 1e-9, "repair_rate": 1},
        {"part": "D", "price": 1, "failure_rate": 1, "repair_rate": 0},
    ]
    with pytest.raises(optim.InputError) as caught:
        optim.Problem("fleet", systems=3, parts=parts)
    columns = sorted(fault.column for fault in caught.value.faults)
    assert columns == ["failure_rate", "mtbf", "per_system", "repair_rate", "repair_rate"]


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({"at_least": {"availability": 1}}, "no finite stock"),
        ({"at_most": {"backorders": 0}}, "no finite stock"),
        ({"at_most": {"backorders": 1e-13}}, "finer than"),
        ({"maximize": "availability"}, "no finite answer"),
        ({"subsets": [{"where": {"part": "X1"}, "at_least": {"availability": 0.9}}]}, "no subsets"),
    ],
)
def test_a_goal_without_an_answer_is_refused(goal, message):
    with pytest.raises(optim.InputError, match=message):
        optim.solve(case("fleet").replace(goal=goal))


def test_a_used_model_pickles():
    problem = case("fleet")
    before = optim.solve(problem, "greedy").measures
    copy = pickle.loads(pickle.dumps(problem._model))
    assert (
        copy.assess(np.array([4, 5]), RunContext()).measures["backorders"] == before["backorders"]
    )

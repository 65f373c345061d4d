import pickle
import tomllib
from concurrent.futures import ThreadPoolExecutor

import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import optim
from optim.core.run_context import RunContext
from optim.errors import InputError
from tests.oracle import CASES, brute_force, case, check_methods, stocks

MODULE = tomllib.loads((CASES / "reserve.toml").read_text())["parts"][0]


def module(start=5, end=6, **columns):
    return case("reserve").replace(duty_start=start, duty_end=end, parts=[{**MODULE, **columns}])


def losses(problem, stock):
    """-log(mission_fill_rate), which shows the digits at both ends."""
    stock = np.array(stock)
    return problem._model.contributions("mission_fill_rate", 0 * stock, stock, RunContext())[0]


def random_row(rng):
    return {
        "price": int(rng.integers(2, 9)),
        "units": int(rng.integers(1, 5)),
        "readiness": float(rng.choice([1, 0.95, 0.6])),
        "failure_rate": float(rng.uniform(0.05, 0.4)),
        "shelf_failure_rate": float(rng.choice([0, 0.02, 0.2, 1.5])),
        "repair_rate": float(rng.choice([0, 0, 0.5, 8])),
    }


def plain_chain(row, m, start, end):
    """The chance of no stock-out, from the two generators written out in full."""
    k, ageing, mend = row["units"], row["shelf_failure_rate"], row.get("repair_rate", 0)

    def stage(demand, time):
        rates = np.diag(demand + ageing * np.arange(m, -1.0, -1), 1)
        rates += np.diag([mend] * m + [0], -1)
        return expm((rates - np.diag(rates.sum(axis=1))) * time)[:-1, :-1]

    unready = stats.binom.pmf(np.arange(k + 1), k, 1 - row["readiness"])
    bad = np.convolve(stage(0, start)[0], unready)[: m + 1]
    return (bad @ stage(k * row["failure_rate"], end - start)).sum()


@pytest.mark.parametrize("method", ["exact", "greedy"])
@pytest.mark.parametrize("units, needed", [(1, [1, 2, 3, 5, 6, 9]), (5, [8, 9, 11, 13, 15, 19])])
def test_published_stocks(units, needed, method):
    problem, targets = module(units=units), (0.8, 0.85, 0.9, 0.95, 0.97, 0.99)
    goals = [problem.with_goal(at_least={"mission_fill_rate": target}) for target in targets]
    assert [stocks(optim.solve(goal, method))[0] for goal in goals] == needed


def test_reference_values_with_repair():
    found = np.exp(-losses(module(repair_rate=0.5), [3, 5, 8]))
    assert found == pytest.approx([0.737853, 0.859856, 0.939337], abs=5e-7)


@pytest.mark.parametrize("seed", range(16))
def test_both_stages_agree_with_a_plain_chain(seed):
    row, stock = random_row(np.random.default_rng(seed)), [0, 1, 2, 7, 20]
    start, end = [(5, 6), (0, 2), (3, 3), (0.5, 4)][seed % 4]
    expected = [plain_chain(row, m, start, end) for m in stock]
    assert np.exp(-losses(module(start, end, **row), stock)) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("ageing, repair", [(0, 0), (1e-300, 0), (1e-16, 0), (0, 1e-18)])
def test_with_no_ageing_or_repair_demand_is_poisson_in_both_tails(ageing, repair):
    row = {"units": 400, "failure_rate": 1, "readiness": 1, "repair_rate": repair}
    stock = [100, 400, 500, 600]
    found = losses(module(0, 1, **row, shelf_failure_rate=ageing), stock)
    expected = -stats.poisson.logcdf(stock, 400)
    expected[2:] = -np.log1p(-stats.poisson.sf(stock[2:], 400))
    assert found == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("failure, repair", [(5, 0), (5, 1e-20), (7, 20)])
def test_500_spares_are_accurate(failure, repair):
    row = {**MODULE, "units": 30, "failure_rate": failure, "repair_rate": repair}
    expected = plain_chain(row, 500, 5, 6)
    assert 0.1 < expected < 0.999
    assert np.exp(-losses(module(**row), [500])) == pytest.approx([expected], rel=1e-11)


def test_repair_a_million_times_faster_than_failure():
    row = {"units": 1, "readiness": 1, "failure_rate": 1, "shelf_failure_rate": 0}
    rates = mp.matrix([[-1, 1, 0], [10**6, -(10**6) - 1, 1], [0, 10**6, -(10**6) - 1]])
    with mp.workdps(60):
        expected = float(-mp.log(mp.fsum(mp.expm(rates * 100)[0, :])))
    found = losses(module(5, 105, **row, repair_rate=1e6), [2])
    assert found == pytest.approx([expected], rel=1e-11, abs=0)


@pytest.mark.parametrize("repair", [0, 2])
def test_extremes(repair):
    never = module(readiness=1, failure_rate=0, repair_rate=repair)
    assert losses(never, [0, 3]).tolist() == [0, 0]
    none_ready = module(readiness=0, failure_rate=0, shelf_failure_rate=0, repair_rate=repair)
    assert np.exp(-losses(none_ready, [4, 5])) == pytest.approx([0, 1])
    row = {**MODULE, "shelf_failure_rate": 900, "repair_rate": repair}
    expected = plain_chain(row, 3, 0, 1)
    assert np.exp(-losses(module(0, 1, **row), [3])) == pytest.approx([expected], rel=1e-10)


@pytest.mark.parametrize("units, share, good", [(100, 0.29, 29), (10, 0.95, 9), (3, 1, 3)])
def test_readiness_from_a_share_and_its_probability(units, share, good):
    problem = module(units=units, readiness=None, ready_share=share, ready_probability=0.9)
    readiness = optim.evaluate(problem, {"module": 0}).plan[0]["readiness"]
    assert stats.binom.sf(good - 1, units, readiness) == pytest.approx(0.9, rel=1e-12)


def many(seed, count):
    rng = np.random.default_rng(seed)
    parts = [{"part": f"p{i}", "vital": i == 0, **random_row(rng)} for i in range(count)]
    return optim.Problem("reserve", duty_start=1, duty_end=2, parts=parts), parts


def test_parts_solved_side_by_side_do_not_disturb_one_another_and_rise_with_stock():
    problem, parts = many(0, 40)
    part, stock = np.divmod(np.arange(40 * 45), 45)
    table = problem._model.contributions("mission_fill_rate", part, stock, RunContext()).reshape(
        40, 45
    )
    assert (np.diff(table) <= 1e-30).all()
    expected = [plain_chain(row, index % 6, 1, 2) for index, row in enumerate(parts)]
    assert np.exp(-table[np.arange(40), np.arange(40) % 6]) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("seed", range(6))
def test_exact_equals_enumeration(seed):
    problem, parts = many(seed, 3)
    seen = optim.evaluate(problem, {"p0": 2, "p1": 1, "p2": 2})
    cost, service = seen.measures["cost"], seen.measures["mission_fill_rate"]
    floor = {"mission_fill_rate": seen.plan[0]["mission_fill_rate"]}
    goal = [
        {"at_most": {"cost": cost}},
        {"at_least": {"mission_fill_rate": 0.999 * service}},
        {"at_most": {"cost": cost}, "subsets": [{"where": {"vital": True}, "at_least": floor}]}
        | {"maximize": "mission_fill_rate"},
    ][seed % 3]
    problem = problem.replace(goal=goal)
    check_methods(problem, brute_force(problem, [int(cost // row["price"]) for row in parts]))


def test_a_target_past_the_first_table_is_reached():
    problem = module().with_goal(at_least={"mission_fill_rate": 1 - 1e-12})
    needed = int(np.argmax(losses(module(), np.arange(200)) <= 1e-12))
    result = optim.solve(problem)
    assert (result.status, stocks(result)) == ("optimal", (needed,))


def test_workers_and_pickling_change_nothing():
    problem = many(1, 8)[0].with_goal(budget=200)
    with ThreadPoolExecutor(2) as executor:
        shared = optim.solve(pickle.loads(pickle.dumps(problem)), executor=executor)
    assert shared.plan == optim.solve(problem).plan


def test_sizes_past_the_limits_are_refused():
    with pytest.raises(InputError, match="limit of 20,000"):
        optim.evaluate(module(), {"module": 20_001})
    with pytest.raises(InputError, match="steps with repair"):
        module(repair_rate=1e7, min_stock=2000)


def test_all_faults_are_listed_at_once():
    odd = [
        ("failure_rate", {"failure_rate": None}),
        ("readiness", {"readiness": 99}),
        ("readiness", {"ready_share": 0.9, "ready_probability": 0.9}),
        ("ready_probability", {"readiness": None, "ready_share": 0.9}),
        ("ready_share", {"readiness": None, "ready_probability": 0.9}),
        ("ready_share", {"readiness": None, "ready_share": 0.1, "ready_probability": 0.9}),
        ("repair_time", {"repair_rate": 2, "repair_time": 2}),
        ("shelf_failure_rate", {"shelf_failure_rate": 1e200}),
        ("units", {"units": 0}),
    ]
    parts = [{**MODULE, "part": f"p{index}", **row} for index, (_, row) in enumerate(odd)]
    with pytest.raises(InputError, match="before 'duty_start'") as caught:
        optim.Problem("reserve", duty_start=5, duty_end=1, parts=parts)
    found = sorted((fault.row, fault.column) for fault in caught.value.faults if fault.row)
    assert found == list(enumerate((column for column, _ in odd), 1))


def test_hopeful_defaults_are_pointed_out():
    warnings = module(readiness=None, shelf_failure_rate=None).warnings
    assert ["no shelf_failure_rate" in warnings[0], "no readiness" in warnings[1]] == [True, True]

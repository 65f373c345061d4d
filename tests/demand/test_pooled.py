import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import optim
from optim.probability.lattice import excess_of_sums, lattice
from tests.catalogues import STYLES, catalogue, pooled_points, problem_of
from tests.oracle import brute_force, check_methods, stocks


def rates(problem):
    return np.array([row["demand_rate"] for row in optim.evaluate(problem, {}).plan])


@pytest.mark.parametrize("style", ["steady", "Poisson", "drifting", "new and dying parts"])
@pytest.mark.sweep
def test_plans_keep_their_promises_where_the_mean_rule_does_not(style):
    test = optim.backtest(problem_of(*catalogue(1, **STYLES[style])))
    points = pooled_points(test)
    assert -0.02 <= points[0.9] <= 0.035 and -0.02 <= points[0.95] <= 0.035
    mean = [
        r["achieved"] for r in test.calibration if (r["forecast"], r["target"]) == ("mean", 0.95)
    ]
    assert style == "Poisson" or mean[0] < 0.93


def test_pooling_finds_known_rates_better_than_the_mean_does():
    rng = np.random.default_rng(0)
    truth = rng.gamma(4, 0.05, 3200)
    demand = rng.poisson(truth[:, None], (3200, 18)).astype(float)
    firms = [problem_of(each, np.ones(800), np.ones(800)) for each in np.split(demand, 4)]
    pooled = np.concatenate([rates(each) for each in firms])
    assert ((pooled - truth) ** 2).sum() < 0.6 * ((demand.mean(axis=1) - truth) ** 2).sum()
    assert pooled.sum() == pytest.approx(truth.sum(), rel=0.07)
    idle = ~demand.any(axis=1)
    assert pooled[idle].sum() == pytest.approx(truth[idle].sum(), rel=0.3)


def test_fast_steady_movers_keep_their_own_means():
    rng = np.random.default_rng(0)
    demand = rng.poisson(rng.uniform(100, 900, (200, 1)), (200, 36)).astype(float)
    assert rates(problem_of(demand, np.ones(200), np.full(200, 3))) == pytest.approx(
        demand.mean(axis=1), rel=0.04
    )


def test_one_huge_order_does_not_widen_every_part():
    demand, *rest = catalogue(0, 400, 36)
    demand[0, -2] = demand.sum()
    assert optim.evaluate(problem_of(demand, *rest), {}).details["widening"] == 0


def test_old_periods_count_for_less_only_where_demand_has_moved():
    def half_life(**style):
        problem = problem_of(*catalogue(2, 600, **style))
        return optim.evaluate(problem, {}).details["half_life_of_chances"] or np.inf

    assert half_life(turnover=0.6, often=(3, 3)) <= 15 < 60 <= half_life(often=(3, 3))


def test_unobserved_periods_are_not_periods_without_demand():
    demand, price, lead_time = catalogue(3, 200, 24)
    demand[:2] = [np.nan] * 18 + [3] * 6, [0] * 18 + [3] * 6
    late, idle, *_ = rates(problem_of(demand, price, lead_time))
    assert late > 1.5 * idle


def test_it_is_the_same_in_any_order_and_after_pickling():
    demand, price, lead_time = catalogue(4, 300, 24)
    problem, order = problem_of(demand, price, lead_time), np.random.default_rng(0).permutation(300)
    shuffled = problem_of(demand[order], price[order], lead_time[order])
    assert rates(shuffled) == pytest.approx(rates(problem)[order], rel=1e-9)
    assert stocks(optim.solve(pickle.loads(pickle.dumps(problem)))) == stocks(optim.solve(problem))


@pytest.mark.parametrize("seed", range(12))
def test_exact_is_the_best_of_all_plans(seed):
    rng = np.random.default_rng(seed)
    demand = rng.poisson(rng.choice([0, 0.3, 1], (3, 1)), (3, rng.choice([2, 6, 20]))).astype(float)
    price, lead_time = rng.choice([1, 1, 4], 3), rng.choice([0, 0.3, 1, 2.5], 3)
    goal = [{"at_least": {"fill_rate": 0.7}}, {"at_most": {"cost": 14}}][seed % 2]
    problem = problem_of(demand, price, lead_time, columns={"max_stock": [9] * 3}, goal=goal)
    exact, _ = check_methods(problem, brute_force(problem))
    assert any("too little" in warning for warning in exact.warnings)


@pytest.mark.parametrize("goal", [{"at_least": {"fill_rate": 0.8}}, {"at_most": {"cost": 2001}}])
def test_no_stock_between_the_listed_ones_is_better(goal):
    demand = np.round(np.random.default_rng(0).lognormal(6, 0.5, (1, 24)))
    problem = problem_of(demand, [1], [2], columns={"min_stock": [1001]}, goal=goal)
    exact, _ = check_methods(problem, brute_force(problem, most=5000))
    assert stocks(exact)[0] > 1001
    assert (exact.accuracy, exact.details["forecast"]) == ("approximate", "pooled")


def test_quantities_in_millions_give_short_tables():
    demand, price, lead_time = catalogue(5, 60, 24, size=(11, 1), spread=0.5)
    result = optim.solve(problem_of(demand, price, lead_time))
    assert result.status == "optimal" and max(stocks(result)) > 1e6


@pytest.mark.parametrize("seed", range(4))
def test_the_curves_agree_with_simulation(seed):
    demand, price, _ = catalogue(seed, 40, 30, often=(3, 3), size=(seed, 0.5), spread=0.4)
    lead_time = np.random.default_rng(seed).choice([0, 0.2, 1, 1.5, 3.75, 20], 40)
    problem = problem_of(demand, price, lead_time, 0.8)
    run = optim.simulate(problem, optim.solve(problem, "greedy"), runs=1500)
    for name in ("fill_rate", "backorders"):
        seen, value = run.simulated[name], run.calculated[name]
        assert abs(seen["mean"] - value) < 4 * seen["standard_error"] + 0.005 * value


def test_sums_on_the_lattice_keep_their_mean_and_are_exact_while_small():
    nodes, counts, chances = lattice(1000, 5), lattice(40, 4), np.array([0, 0.5, 0.3, 0, 0.2])
    excess = excess_of_sums(np.pad(chances, (0, len(nodes) - 5))[None], nodes, counts)[0]
    total = np.ones(1)
    for count in range(1, 41):
        total = np.convolve(total, chances)
        exact = np.maximum(np.arange(len(total))[:, None] - nodes, 0).T @ total
        for row in excess[counts == count]:
            assert row[0] == pytest.approx(1.9 * count)
            assert (row >= exact - 1e-12).all()
            assert row == pytest.approx(exact, abs=1e-12 if count <= 8 else 0.005 * exact[0])


@pytest.mark.long
def test_curves_and_the_block_use_the_same_tables():
    problem = problem_of(*catalogue(6, 8, 24, often=(3, 3)), 0.9)
    best = optim.solve(problem, gap=0)
    curve = optim.curve(problem, points=4)
    assert curve.accuracy == "approximate" and {p.status for p in curve.exact} == {"optimal"}
    m = pyo.ConcreteModel()
    m.spares = optim.block(problem)
    m.service = pyo.Constraint(expr=m.spares.at_least("fill_rate", 0.9))
    m.cost = pyo.Objective(expr=m.spares.cost)
    SolverFactory("highs").solve(m, rel_gap=0)
    assert optim.read_block(m.spares).measures["cost"] == pytest.approx(best.objective)


def test_a_history_with_no_forecast_keeps_the_mean_rule_and_warns():
    drawn = catalogue(7, 5, 12)
    unsaid, mean = (optim.solve(problem_of(*drawn, forecast=each)) for each in (None, "mean"))
    assert stocks(unsaid) == stocks(mean) and mean.details["forecast"] == "mean"
    assert [row["demand_rate"] for row in mean.plan] == pytest.approx(drawn[0].mean(axis=1))
    assert ["overstates" in " ".join(each.warnings) for each in (unsaid, mean)] == [True, False]


def test_limits_are_refused_before_any_fitting():
    with pytest.raises(optim.InputError) as caught:
        problem_of(np.array([[1e8, 0], [1, 1]]), [1, 1], [0.01, 3000])
    assert [(fault.row, fault.column) for fault in caught.value.faults] == [
        (2, "lead_time"),
        (1, "part"),
    ]


def test_new_parts_with_the_same_records_are_not_fitted_again(monkeypatch):
    demand, price, lead_time = catalogue(0, 12, 24)
    problem = problem_of(demand, price, lead_time)
    table = problem._keys["parts"]
    monkeypatch.setattr("optim.demand.pooled.fit", None)
    owning = problem.replace(parts=table | {"data": table["data"] | {"owned": np.full(12, 3)}})
    assert optim.solve(owning).plan[0]["owned"] == 3

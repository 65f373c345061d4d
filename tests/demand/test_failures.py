import numpy as np
import pytest
from scipy import stats

import optim
from optim.demand.failures import JEFFREYS, fit_prior

EXPOSURE = np.array([94.3, 15.7, 62.9, 126, 5.24, 31.4, 1.05, 1.05, 2.1, 10.5])
FAILURES = np.array([5.0, 1, 5, 14, 3, 19, 1, 1, 4, 22])
PUMPS = {"part": list("abcdefghij"), "price": [1] * 10, "failures": FAILURES, "exposure": EXPOSURE}
ONE = {"part": "a", "price": 1, "failures": 2, "exposure": 100, "lead_time": 30}


def rows(problem, name):
    return np.array([row[name] for row in optim.evaluate(problem, {}).plan])


def test_the_ten_pumps_have_the_published_prior():
    problem = optim.Problem(parts=PUMPS | {"lead_time": [2] * 10})
    details = optim.evaluate(problem, {}).details
    shape, rate = details["prior_shape"], details["prior_rate"]
    assert (shape, rate) == pytest.approx((0.823, 1.261), abs=0.001)
    assert rows(problem, "demand_rate") == pytest.approx((shape + FAILURES) / (rate + EXPOSURE))


def test_jeffreys_prior_and_a_fill_rate_that_weighs_high_rates_more():
    plan = optim.evaluate(optim.Problem(parts=[ONE]), {"a": 2})
    assert plan.measures["backorders"] == pytest.approx(0.087344, abs=5e-7)
    assert plan.measures["fill_rate"] == pytest.approx(0.721644, abs=5e-7)
    assert (plan.accuracy, plan.details["forecast"]) == ("approximate", "failures")
    assert any("Jeffreys" in warning for warning in plan.warnings)


@pytest.mark.parametrize("seed", range(20))
def test_no_other_prior_is_likelier(seed):
    rng = np.random.default_rng(seed)
    exposure = rng.lognormal(rng.uniform(-5, 12), 1.5, 30) * (rng.random(30) > 0.1)
    failures = rng.poisson(rng.gamma(1.2, 2 / exposure.mean(), 30) * exposure).astype(float)
    shape, rate = fit_prior(failures, exposure)

    def likelihood(a, b):
        return stats.nbinom.logpmf(failures, a, b / (b + exposure)).sum()

    others = [(shape * a, rate * b) for a in (0.9, 1, 1.1) for b in (0.9, 1, 1.1)]
    best = max(likelihood(a, b) for a, b in others if a <= failures.sum())
    assert likelihood(shape, rate) >= best - 1e-6


def test_parts_that_look_alike_leave_the_common_rate_in_doubt():
    assert fit_prior(np.full(6, 2.0), np.full(6, 10.0)) == pytest.approx((12, 60), rel=1e-5)
    assert fit_prior(np.zeros(9), np.ones(9)) == JEFFREYS


def test_a_pooled_prior_lies_around_each_stated_mtbf():
    """Every part fails twice as often as stated, so a new one is expected to as well."""
    mtbf = np.array([10.0, 20, 40, 80, 160, 320, 50])
    failures, exposure = [*(6400 / mtbf[:6]), None], [3200] * 6 + [None]
    parts = {"part": list("abcdefg"), "price": [1] * 7, "lead_time": [1] * 7, "mtbf": mtbf}
    problem = optim.Problem(parts=parts | {"failures": failures, "exposure": exposure}, systems=3)
    assert rows(problem, "demand_rate")[-1] == pytest.approx(3 / 50)
    assert any("replace the stated mtbf" in warning for warning in problem.warnings)
    pooled = problem.replace(forecast="pooled")
    assert rows(pooled, "demand_rate") == pytest.approx(3 * 2 / mtbf, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "columns", "keys"),
    [
        ("fleet", {"repair_time": 5}, {"systems": 3}),
        ("workshop", {"repair_time": 5}, {"systems": 3, "horizon": 50}),
        ("network", {"lead_time": 5}, {"sites": [{"site": "x", "systems": 3}]}),
        ("reserve", {"units": 2, "readiness": 1}, {"duty_start": 0, "duty_end": 9}),
    ],
)
def test_other_kinds_take_the_posterior_mean_and_say_so(kind, columns, keys):
    part = {"part": "a", "price": 1, **columns}
    seen = optim.Problem(kind, parts=[part | {"failures": 2, "exposure": 100}], **keys)
    known = optim.Problem(kind, parts=[part | {"failure_rate": 0.025}], **keys)
    assert optim.evaluate(seen, {"a": 1}).measures == optim.evaluate(known, {"a": 1}).measures
    assert any("posterior mean" in warning for warning in seen.warnings)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"exposure": 0}, "is 0 though there were failures"),
        ({"exposure": 0, "failures": 0}, "too few other parts"),
        ({"exposure": None}, "give both failures and exposure"),
        ({"exposure": 1e-5, "failures": 0, "lead_time": 10}, "far too short"),
        ({"failures": -1}, "is negative"),
    ],
)
def test_a_faulty_record_is_one_fault(cells, message):
    with pytest.raises(optim.InputError, match=message) as caught:
        optim.Problem(parts=[ONE | {"part": "b"}, ONE | cells])
    assert [fault.row for fault in caught.value.faults] == [2]


def test_simulation_draws_the_rate_and_the_batches():
    parts = [
        {"part": "a", "failures": 1, "exposure": 40},
        {"part": "b", "demand": 4, "demand_sd": 4},
        {"part": "c", "mtbf": 25, "variance_to_mean": 2},
    ]
    mission = optim.Problem(
        "mission",
        parts=parts,
        equipment=[{"equipment": name, "operating_time": 50} for name in "xy"],
        installed=[{"part": part, "equipment": name} for part in "ac" for name in "xy"],
    )
    expected = stats.nbinom.cdf([6, 7, 6], [1.5, 4 / 3, 4], [40 / 140, 1 / 4, 1 / 2]).prod()
    plan = {"a": 6, "b": 7, "c": 6}
    assert optim.evaluate(mission, plan).measures["mission_fill_rate"] == pytest.approx(expected)
    for problem, stock in ((mission, plan), (optim.Problem(parts=[ONE]), {"a": 2})):
        run = optim.simulate(problem, stock, runs=100_000)
        for name, seen in run.simulated.items():
            assert abs(seen["mean"] - run.calculated[name]) < 4 * seen["standard_error"]

"""The workshop's simulation, against the calculated values."""

import numpy as np
import pytest

import optim
from tests.oracle import case

SHIPPED = [
    {"part": "a", "price": 1, "mtbf": 400, "repair_time": 30, "shop": "bench", "ship_time": 40},
    {"part": "b", "price": 1, "mtbf": 250, "repair_time": 12, "shop": "bench", "ship_time": 10},
    {"part": "c", "price": 1, "mtbf": 1000, "repair_time": 60, "ship_time": 100},
]


def simulate(problem, stock, **keys):
    slots = problem._model.slots
    rows = zip(slots.part, slots.site, stock, strict=True)
    return optim.simulate(problem, {(part, site): int(s) for part, site, s in rows}, **keys)


def check(result, within=0.05):
    for name in ("peak_backorders", "mean_backorders"):
        seen, value = result.simulated[name], result.calculated[name]
        assert abs(seen["mean"] - value) <= 4 * seen["standard_error"]
        assert seen["standard_error"] <= within * value


@pytest.mark.parametrize("name", ["workshop", "workshop-mixed"])
def test_the_reference_cases(name):
    check(simulate(case(name), (3, 4, 1), runs=12_000), 0.015)


@pytest.mark.parametrize("stock", [(2, 3, 1, 2, 1, 2), (0, 6, 0, 5, 0, 4), (7, 0, 6, 0, 4, 0)])
def test_stock_at_site_and_shop(stock):
    check(simulate(case("workshop").replace(parts=SHIPPED), stock, runs=9_000))


def test_a_pause_in_usage_and_a_ship_time_past_the_horizon():
    usage = [{"from": 0, "level": 0}, {"from": 20, "level": 2}, {"from": 50, "level": 0}]
    problem = case("workshop").replace(parts=SHIPPED, usage=usage, horizon=90)
    check(simulate(problem, (1, 1, 2, 1, 1, 3), runs=9_000))


def test_a_flat_peak_is_not_overstated():
    part = {"part": "a", "price": 1, "mtbf": 1, "repair_time": 1}
    problem = optim.Problem("workshop", systems=1, horizon=200, parts=[part])
    peaks = [
        simulate(problem, [0], seed=seed, runs=300).simulated["peak_backorders"]["mean"]
        for seed in range(12)
    ]
    # The largest value of the mean curve would average about 1.17.
    assert np.mean(peaks) == pytest.approx(1, abs=0.06)


def test_fitted_phases_are_within_three_percent():
    rng = np.random.default_rng(1)
    parts = {
        "part": [f"P{index}" for index in range(20)],
        "price": np.ones(20),
        "mtbf": rng.uniform(2000, 9000, 20),
        "repair_time": np.geomspace(3, 200, 20),
        "shop": ["bench"] * 20,
    }
    result = simulate(case("workshop").replace(parts=parts, horizon=520), [1] * 20, runs=60_000)
    assert result.accuracy == "approximate"
    check(result, 0.0075)


def test_the_seed_repeats_the_answer():
    one, same, other = (simulate(case("workshop"), (3, 4, 1), seed=s, runs=60) for s in (1, 1, 2))
    assert one.simulated == same.simulated != other.simulated

import pytest

import optim
from tests.oracle import case

PARTS = [
    {"part": "A", "price": 1, "demand_rate": 4, "lead_time": 1, "variance_to_mean": 3},
    {"part": "B", "price": 1, "demand_rate": 0.5, "lead_time": 3},
    {"part": "C", "price": 1, "demand_rate": 2, "lead_time": 0},
]


@pytest.mark.parametrize(
    ("problem", "plan"),
    [
        (optim.Problem(parts=PARTS, systems=30), {"A": 8, "B": 2, "C": 0}),
        (case("two-parts"), {"A": 2, "B": 7}),
        (case("mission"), {"P1": 13, "P2": 8, "P3": 20, "P4": 15}),
    ],
)
def test_simulation_is_within_four_standard_errors(problem, plan):
    found = optim.simulate(problem, plan, runs=30_000)
    assert set(found.simulated) == set(found.calculated) - {"cost"}
    for name, entry in found.simulated.items():
        assert abs(entry["mean"] - found.calculated[name]) <= 4 * entry["standard_error"]
        assert 0 < entry["standard_error"] < 0.03 * entry["mean"]


def test_intervals_cover_the_exact_value_95_times_in_100():
    problem = case("two-parts")
    found = [optim.simulate(problem, {"A": 1, "B": 4}, seed=seed, runs=300) for seed in range(100)]
    assert 89 <= sum(each.simulated["backorders"]["agrees"] for each in found) < 100


def test_a_seed_repeats():
    first, second, other = (
        optim.simulate(case("two-parts"), {"A": 1, "B": 4}, seed=seed, runs=100).simulated
        for seed in (1, 1, 2)
    )
    assert first == second != other


def test_what_has_no_physical_rules_is_refused():
    fitted = optim.Problem(
        parts=[{"part": "A", "price": 1, "pipeline": 3, "variance_to_mean": 0.5}]
    )
    for problem, plan in ((case("table"), {"pump": 0}), (fitted, {"A": 1})):
        with pytest.raises(optim.InputError, match="use evaluate"):
            optim.simulate(problem, plan)

import pytest

import optim
from optim.errors import InputError
from tests.oracle import case

BASE = {"price": 1, "units": 4, "readiness": 0.9, "failure_rate": 0.3, "shelf_failure_rate": 0.15}


@pytest.mark.parametrize(
    "rows",
    [
        [{}],
        [{"repair_rate": 0.5}],
        [{"repair_rate": 9, "failure_rate": 2}],
        [{"shelf_failure_rate": 0}, {"repair_rate": 1}, {"failure_rate": 0, "units": 20}],
    ],
)
def test_simulation_agrees_with_the_calculation(rows):
    parts = [{**BASE, "part": f"p{index}", **row} for index, row in enumerate(rows)]
    problem = case("reserve").replace(parts=parts)
    result = optim.simulate(problem, {row["part"]: 4 for row in parts}, runs=60_000)
    found = result.simulated["mission_fill_rate"]
    assert 0 < found["standard_error"] < 0.003
    assert abs(found["mean"] - result.calculated["mission_fill_rate"]) < 4 * found["standard_error"]


def test_a_run_of_too_many_events_is_refused():
    parts = [{**BASE, "part": "a", "failure_rate": 1e7, "repair_rate": 1e8}]
    with pytest.raises(InputError, match="use evaluate"):
        optim.simulate(case("reserve").replace(parts=parts), {"a": 2})

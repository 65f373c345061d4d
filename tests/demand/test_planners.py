"""Files and questions shaped like those that planners bring."""

import pytest

import optim
from tests.oracle import case, stocks


@pytest.mark.parametrize(
    ("name", "stock", "value"),
    [
        ("month-left-out", 13, 0.964032),
        ("issues-negative", 9, 0.962750),
        ("returns", 4, 0.984446),
        ("blanks", 5, 0.982167),
        ("defaults", 9, 0.962750),
        ("two-header-rows", 7, 0.959667),
        ("unheaded-column", 7, 0.966491),
        ("movements", 9, 0.962750),
        ("standard-deviation", 99, 0.950683),
        ("flight-hours", 6, 0.975479),
        ("scrap", 9, 0.976264),
        ("fleet-per-part", 38, None),
        ("mission-lumpy", 12, 0.957363),
        ("no-failures", 4, 0.926612),
        ("each-part", 31, 0.965666),
        ("protection-level", 1, 0.963064),
        ("boxes", 30, 0.959844),
        ("review", 11, 0.959709),
    ],
)
def test_case(name, stock, value):
    result = optim.solve(case(f"planners/{name}/model"))
    assert (result.status, sum(stocks(result))) == ("optimal", stock)
    assert result.limits[0]["met"]
    assert value is None or result.limits[0]["value"] == pytest.approx(value, abs=5e-7)

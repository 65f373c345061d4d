"""Units of time, and demand from a history."""

import statistics

import pandas as pd
import pytest

import optim
from tests.io.reading import as_csv, faults, read, save

BASE = {"part": ["a"], "price": [1]}


@pytest.mark.parametrize(
    ("header", "column", "in_days"),
    [
        ("Lead Time (months)", "lead_time", 365 / 12),
        ("lead_time_weeks", "lead_time", 7),
        ("Avg lead time in years", "lead_time", 365),
        ("TAT [hrs]", "lead_time", 1 / 24),
        ("LeadTimeDays", "lead_time", 1),
        ("提前期（周）", "lead_time", 7),
        ("MTBF (flight hours)", "mtbf", 1 / 24),
        ("Demand per year", "demand_rate", 1 / 365),
        ("Annual Usage", "demand_rate", 1 / 365),
        ("Avg monthly demand", "demand_rate", 12 / 365),
        ("Demand/wk", "demand_rate", 1 / 7),
        ("Demand (units/qtr)", "demand_rate", 4 / 365),
        ("年需求量", "demand_rate", 1 / 365),
        ("Failure rate per 1,000 hours", "failure_rate", 0.024),
        ("Failure rate (FPMH)", "failure_rate", 24e-6),
    ],
)
def test_a_unit_in_a_header_is_converted_and_reported(header, column, in_days):
    values, said = read(BASE | {header: [3]}, time_unit="day")
    assert values[column] == pytest.approx([3 * in_days], rel=1e-14)
    assert f"'{header}' " in said


@pytest.mark.parametrize(
    ("header", "column", "in_days"),
    [("Weeks to deliver", "lead_time", 7), ("Snags per 1000 h", "failure_rate", 0.024)],
)
def test_a_header_named_in_columns_keeps_its_unit(header, column, in_days):
    given = {"data": pd.DataFrame(BASE | {header: [1]}), "columns": {column: header}}
    assert read(given, time_unit="day")[0][column] == pytest.approx([in_days])


@pytest.mark.parametrize("header", ["Lead time (working days)", "Wait in business days"])
def test_an_unknown_unit_is_refused_until_units_settles_it(header):
    given = {"data": [{"part": "a", "price": 1, header: 5}], "columns": {"lead_time": header}}
    assert "is not a known unit of time" in faults(given, time_unit="day")
    given["units"] = {"lead_time": "1.4 days"}
    assert read(given, time_unit="day")[0]["lead_time"] == pytest.approx([7])


def test_faulty_units():
    given = {"data": [{"part": "a", "price": 1}], "units": {"lead_time": "moon", "price": "day"}}
    text = faults(given, time_unit="fortnight")
    assert "'time_unit' is 'fortnight'; use one of second" in text
    assert "units.lead_time is 'moon'" in text
    assert "'price' in units is not a column of times or rates" in text
    assert "'time_unit' is 7" in faults(BASE, time_unit=7)


def test_cells_may_name_their_units():
    parts = {"part": list("abc"), "price": [1] * 3, "lead_time": ["2 weeks", "36 h", 3]}
    assert read(parts, time_unit="day")[0]["lead_time"] == [14, 1.5, 3]
    assert "row 3, column 'lead_time': '3' names no unit" in faults(parts)


def test_a_bare_file_takes_its_unit_from_its_headers(tmp_path):
    text = "Part No,Unit Cost,Demand per year,Lead Time (months)\na,1,24,3\n"
    problem = optim.load(save(tmp_path, text))
    seen = optim.evaluate(problem, {"a": 0})
    assert problem.time_unit == "month"
    assert (seen.measures["backorders"], seen.measures["delay"]) == pytest.approx((6, 3))
    assert "'Lead Time (months)' in months, 'Demand per year' per year" in "".join(seen.warnings)


def test_a_column_without_a_unit_is_not_guessed_from_its_neighbour(tmp_path):
    with pytest.raises(optim.InputError, match="'TAT' names no unit.*model.toml"):
        optim.load(save(tmp_path, "part,price,Annual demand,TAT\na,1,24,30\n"))


def test_tables_share_the_unit_that_the_first_gives():
    def backorders(ship_time, **keys):
        sites = [{"site": "depot"}, {"site": "base", "supplier": "depot", ship_time: 2}]
        flows = [
            {"part": "a", "site": "depot", "repair_time (days)": 7},
            {"part": "a", "site": "base", "demand_rate (per day)": 1, "repair_share": 0},
        ]
        problem = optim.Problem("network", parts=BASE, sites=sites, flows=flows, **keys)
        return optim.evaluate(problem, {}).measures["backorders"]

    assert backorders("ship_time (weeks)") == pytest.approx(21)
    assert backorders("ship_time", time_unit="week") == pytest.approx(21)
    with pytest.raises(optim.InputError, match="add a time_unit"):
        backorders("ship_time")


def history(tmp_path, headers, *rows, **settings):
    table = [["part", "price", *headers], *([f"p{at}", 1, *row] for at, row in enumerate(rows))]
    path = save(tmp_path, as_csv(table))
    return {"file": path, "history": f"{headers[0]}:{headers[-1]}", **settings}


def test_a_history_gives_the_mean_and_the_sample_variance(tmp_path):
    rows = [6, "", 1, "-"], [4, -2, 0, 8], [0, 0, 0, 0], [1, 0, 0, 0]
    values, said = read(history(tmp_path, list("wxyz"), *rows))
    counted = [6, 0, 1, 0], [4, 0, 0, 8]
    ratios = [statistics.variance(row) / statistics.mean(row) for row in counted]
    assert values["demand_rate"] == [1.75, 3, 0, 0.25]
    assert values["variance_to_mean"][:2] == pytest.approx(ratios)
    assert values["variance_to_mean"][2:] == [1, 1]
    assert "1 part has negative demand (row 3)" in said


@pytest.mark.parametrize(
    ("headers", "days"),
    [
        (["NOV96", "DEC96", "JAN97"], 365 / 12),
        (["2024-01", "2024-02", "2024-03"], 365 / 12),
        (["2024-01-31", "2024-02-29", "2024-03-31"], 365 / 12),
        (["2024-01-01 00:00", "2024-01-08 00:00", "2024-01-15 00:00"], 7),
        (["Wk 1", "Wk 2", "Wk 3"], 7),
        (["Q1 2024", "Q2 2024", "Q3 2024"], 365 / 4),
        (["2021", "2022", "2023"], 365),
        (["Jan 01", "Jan 02", "Jan 03"], 1),
        (["P1", "P2", "P3"], 1),
    ],
)
def test_the_period_is_that_of_the_headers_or_else_the_time_unit(headers, days, tmp_path):
    values, said = read(history(tmp_path, headers, [1, 2, 3]), time_unit="day")
    assert values["demand_rate"] == pytest.approx([2 / days])
    assert "the 3 periods" in said
    given = history(tmp_path, headers, [1, 2, 3], units={"history": "week"})
    assert read(given, time_unit="day")[0]["demand_rate"] == pytest.approx([2 / 7])


@pytest.mark.parametrize(
    ("headers", "row", "settings", "message"),
    [
        (["x", "y"], [1, "#REF!"], {}, "row 2, column 'y': is the spreadsheet error"),
        (["x", "y"], [1, "lots"], {}, "'lots' is not a number"),
        (["x", "y"], [1, 2], {"history": "x:z"}, "history names 'z', which is not a header"),
        (["x", "y"], [1, 2], {"history": "x"}, "first and last headers"),
        (["x", "y"], [1, 2], {"history": "x:x"}, "two periods or more"),
        (["x", "Total 2023", "y"], [1, 1, 2], {}, "is not a period"),
        (["x", "y", "demand_rate"], [1, 1, 2], {"history": "x:y"}, "is also given by history"),
        (["x", "y", "d"], [1, 1, 2], {"history": "x:y", "columns": {"demand_rate": "d"}}, "also"),
    ],
)
def test_a_faulty_history(headers, row, settings, message, tmp_path):
    assert message in faults(history(tmp_path, headers, row, **settings))


def test_a_list_of_periods_and_a_ratio_of_ones_own(tmp_path):
    given = history(tmp_path, ["x", "n", "y", "vmr"], [1, 50, 3, 1], history=["x", "y"])
    values, _ = read(given)
    assert (values["demand_rate"], values["variance_to_mean"]) == ([2], [1])


def test_steady_demand_can_be_planned_for(tmp_path):
    path = save(tmp_path, "part,price,lead_time,x,y\na,1,3,2,2\n")
    goal = {"at_most": {"backorders": 0.01}}
    problem = optim.Problem(parts={"file": path, "history": "x:y"}, goal=goal)
    assert optim.solve(problem, method="greedy").plan[0]["stock"] == 6

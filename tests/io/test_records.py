"""Tables given in Python, and the checks that every table goes through."""

import json
import subprocess
import sys
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import optim
from optim.core.schema import MAX_LISTED, PART, Column, Layout
from optim.io import limits
from optim.result import Rows
from tests.io.reading import CLEAN, HEADER, ROWS, as_csv, attempt, faults, read, save

RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
FORMS = {
    "records": lambda: RECORDS,
    "generator": lambda: iter(RECORDS),
    "lists": lambda: CLEAN,
    "arrays": lambda: {name: np.array(cells) for name, cells in CLEAN.items()},
    "frame": lambda: pd.DataFrame(CLEAN),
    "part index": lambda: pd.DataFrame(CLEAN).set_index("part"),
    "nullable frame": lambda: pd.DataFrame(CLEAN).convert_dtypes(),
    "named tuples": lambda: pd.DataFrame(CLEAN).itertuples(index=False),
    "structured array": lambda: pd.DataFrame(CLEAN).to_records(index=False),
    "rows": lambda: Rows({name: np.array(cells) for name, cells in CLEAN.items()}),
    "text": lambda: [{name: f" {cell} " for name, cell in row.items()} for row in RECORDS],
    "decimals": lambda: CLEAN | {"price": [Decimal(str(price)) for price in CLEAN["price"]]},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(form):
    assert read(FORMS[form]()) == (CLEAN, "")


def test_the_users_arrays_are_copied():
    columns = {"part": np.array(["a"], dtype=object), "price": np.ones(1), "weight": np.ones(1)}
    sheet, _ = attempt(columns)
    columns["part"][0], columns["price"][0], columns["weight"][0] = "b", 9, 9
    assert sheet.text("part")[0] == "a"
    assert sheet.number("price")[0] == sheet.numeric["weight"][0] == 1


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("price", None, "is blank"),
        ("price", -1, "-1 is negative"),
        ("price", float("inf"), "not finite"),
        ("price", 10**400, "not finite"),
        ("price", True, "'True' is not a number"),
        ("price", [1], "is not a number"),
        ("price", "1_000", "is not a number"),
        ("price", "5%", "is not a plain number"),
        ("lead_time", float("nan"), "'nan' is not a number"),
        ("lead_time", date(2024, 1, 2), "is not a number"),
        ("max_stock", 2.5, "not a whole number"),
        ("max_stock", 2e9, "above the limit of 1,000,000,000"),
        ("mtbf", 0, "give more than 0"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_faulty_cell_is_named_and_arrives_blank(column, cell, message):
    sheet, diagnostics = attempt([RECORDS[0], RECORDS[1] | {column: cell}])
    [fault] = diagnostics.faults
    assert (fault.row, fault.column) == (2, column)
    assert message in fault.message
    assert np.isnan(sheet.number(column)[1])
    assert sheet.faulty[column].tolist() == [False, True]


def test_all_faults_come_at_once_even_without_a_required_column():
    text = faults([{"part": "a", "lead_time": -1}, {"part": "a", "owned": "x"}, {"part": " "}])
    assert "column 'price': is missing" in text
    assert "row 1, column 'lead_time': -1 is negative" in text
    assert "row 2, column 'owned': 'x' is not a number" in text
    assert "row 2, column 'part': duplicate: part 'a' is also in row 1" in text
    assert "row 3, column 'part': is blank" in text


def test_many_faults_of_one_sort_are_counted():
    text = faults({"part": ["a"] * 500, "price": [-1] * 500})
    assert len(text.splitlines()) == 2 * (MAX_LISTED + 1)
    assert "480 more rows have the same fault" in text
    assert "479 more rows are duplicates" in text


def test_a_key_of_two_columns():
    layout = Layout((PART, Column("stock", "count")), key=("part", "stock"))
    text = faults({"part": ["a", "a", "b", "a"], "stock": [0, 1, 1, 1]}, layout=layout)
    assert text.startswith("parts, row 4, column 'part': duplicate: part 'a' with stock 1 is also")


@pytest.mark.parametrize("gap", [np.array([np.nan, 2]), pd.array([None, 2]), [None, 2], ["", 2]])
def test_blanks(gap):
    assert read({"part": [1, 2.0], "price": [1, 1], "owned": gap})[0] == {
        "part": ["1", "2"],
        "price": [1, 1],
        "owned": [None, 2],
    }


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "has no rows"),
        ({}, "has no rows"),
        (5, "not a table"),
        ([["a", 1]], "write each row as a table"),
        ({"part": "a", "price": 1}, "one value for each row"),
        ({"part": ["a", "b"], "price": [1]}, "differ in length"),
        ({"part": ["a"], "price": np.ones((1, 1))}, "one value for each row"),
        ({"part": ["a"], "price": [1], "lead_time": np.ones(1, "m8[ns]")}, "not a"),
        ({"sheet": "Data"}, "needs either file"),
        ({"file": "x.csv", "colums": {}}, "did you mean 'columns'"),
        ({"file": "x.csv", "encoding": "rot13"}, "give the name of an encoding"),
        ({"file": "x.csv", "header_row": 0}, "a row number from 1"),
    ],
)
def test_what_is_not_a_table(given, message):
    assert message in faults(given)


def test_a_near_miss_is_pointed_out_and_carried_through():
    sheet, diagnostics = attempt([RECORDS[0] | {"max_stok": 3, "On hand": 2, "colour": "red"}])
    assert list(sheet.extra) == ["max_stok", "On hand", "colour"]
    assert len(diagnostics.warnings) == 2
    assert "if 'max_stok' means max_stock" in diagnostics.warnings[0]
    assert "if 'On hand' means owned" in diagnostics.warnings[1]


def test_nested_cells(tmp_path):
    layout = Layout((PART, Column("life", "nested", required=True, dimension="time")))
    table = {"mean": 2, "cv": 0.5}
    expected = {"part": ["a", "b"], "life": [3.0, table]}
    assert read(expected, layout=layout)[0] == expected
    path = save(tmp_path, 'part,life\na,3\nb,"{ mean = 2, cv = 0.5 }"\n')
    assert read(path, layout=layout)[0] == expected
    text = faults({"part": list("abc"), "life": [-1, None, [1]]}, layout=layout)
    assert [word in text for word in ("negative", "is blank", "not a number")] == [True] * 3
    in_years = {"part": ["a"], "life (years)": [table]}
    assert "not converted" in faults(in_years, layout=layout, time_unit="day")


def test_other_columns_keep_what_was_written(tmp_path):
    columns = {
        "bin": ["007", "12"],
        "weight": ["2.50", "3"],
        "gap": ["", "4"],
        "mixed": ["5", "heavy"],
        "serial": ["12345678901234567890", "1"],
        "code": ["12E3", "1E5"],
        "mass": ["5 kg", "500 g"],
    }
    rows = zip(["a", "b"], [1, 1], *columns.values(), strict=True)
    sheet, _ = attempt(save(tmp_path, as_csv([["part", "price", *columns], *rows])))
    extra = {name: cells.tolist() for name, cells in sheet.extra.items()}
    assert json.dumps(extra) == json.dumps(columns | {"weight": [2.5, 3], "gap": [None, 4]})
    np.testing.assert_equal(sheet.numeric["mixed"], [5, np.nan])
    assert "mass" not in sheet.numeric


def test_other_columns_are_json():
    odd = [date(2024, 1, 2), float("inf"), {"a": np.int64(1)}]
    frame = pd.DataFrame(CLEAN | {"when": pd.to_datetime(["2024-01-02", None, None]), "odd": odd})
    extra = {name: cells.tolist() for name, cells in attempt(frame)[0].extra.items()}
    assert json.loads(json.dumps(extra, allow_nan=False)) == {
        "when": ["2024-01-02T00:00:00", None, None],
        "odd": ["2024-01-02", "inf", {"a": 1}],
    }


def test_a_goal_finds_a_column_in_any_case():
    parts = CLEAN | {"Weight (kg)": [1, 2, 3], "CLASS": ["x", "y", "x"]}
    goal = {"subsets": [{"where": {"class": "x"}, "at_most": {"weight": 9}}]}
    problem = optim.Problem(parts=parts, goal=goal)
    assert optim.evaluate(problem, dict.fromkeys(CLEAN["part"], 1)).limits[0]["value"] == 4


def test_too_many_rows_are_refused_before_any_is_read():
    many = range(limits.MAX_ROWS + 1)
    assert "limit of 10,000,000 rows" in faults({"part": many, "price": many})


def test_a_small_file_imports_nothing_heavy(tmp_path):
    script = (
        "import sys; from optim.io import plans; from optim.errors import Diagnostics;"
        "from optim.core.schema import PART, Layout;"
        "from optim.io.context import ReadContext; from optim.io.sources import read_sheet;"
        "assert read_sheet('parts', sys.argv[1], Layout((PART,)), ReadContext(), Diagnostics());"
        "print(*{'pandas', 'scipy', 'xlrd', 'openpyxl', 'pyomo'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, str(save(tmp_path, "part\na\n"))]
    assert subprocess.run(command, capture_output=True, check=True).stdout.strip() == b""

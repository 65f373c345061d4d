"""Runs of period columns, and the settings that spare a second attempt."""

import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import optim
from optim.cli import main
from tests.io.reading import as_csv, attempt, faults, read, save

NAN = float("nan")
MONTHS = ["Nov-24", "Dec-24", "Jan-25", "Feb-25"]


def table(folder, periods, cells, **settings):
    rows = [["part", "price", "lead time (days)", *periods], ["a", 1, 30, *cells]]
    return {"file": save(folder, as_csv(rows)), **settings}


def history(given):
    sheet, diagnostics = attempt(given)
    diagnostics.raise_faults()
    return sheet.history


@pytest.mark.parametrize(
    ("periods", "days"),
    [
        (["OCT99", "NOV99", "JAN00", "FEB00"], 365 / 12),
        (["202410", "202411", "202501", "202502"], 365 / 12),
        (["2020-W51", "2020-W52", "2021-W01", "2021-W02"], 7),
        (["06-Jan-25", "13-Jan-25", "27-Jan-25", "03-Feb-25"], 7),
        (["31/10/2024", "30/11/2024", "31/01/2025", "28/02/2025"], 365 / 12),
        (["01/10/2024", "01/11/2024", "01/01/2025", "01/02/2025"], 365 / 12),
        (["45566", "45597", "45658", "45689"], 365 / 12),
        (["Q2 2024", "Q3 2024", "Q1 2025", "Q2 2025"], 365 / 4),
        (["2020", "2021", "2023", "2024"], 365),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_periods_are_found_put_in_order_and_may_be_missing(periods, days, step, tmp_path):
    found = history(table(tmp_path, periods[::step], [1, 2, 3, 4][::step]))
    np.testing.assert_equal(found.demand, [[1, 2, NAN, 3, 4]])
    assert (found.frequency, found.forecast) == (pytest.approx(1 / days), "pooled")


def test_dates_that_may_be_days_or_months_need_their_order(tmp_path):
    given = table(tmp_path, [f"01/0{month}/2025" for month in "1234"], [1, 2, 3, 4])
    assert "is ambiguous" in faults(given)
    assert history(given | {"date_order": "dmy"}).frequency == pytest.approx(12 / 365)
    assert history(given | {"date_order": "mdy"}).frequency == 1


def test_a_demand_column_still_wins_over_periods_that_were_not_asked_for(tmp_path):
    values, said = read(table(tmp_path, [*MONTHS, "demand per day"], [1, 2, 3, 4, 9]))
    assert values["demand_rate"] == [9] and 'set history = "Nov-24:Feb-25"' in said


def test_a_run_to_the_last_period(tmp_path):
    given = table(tmp_path, [*MONTHS, "Total", "weight"], [1, 2, 3, 4, 10, 7], history="Dec-24:")
    assert history(given).demand.tolist() == [[2, 3, 4]]


def test_blanks_dashes_and_signs(tmp_path):
    given = table(tmp_path, MONTHS, ["", "", "", 2])
    assert 'set blanks = "unknown"' in read(given)[1]
    assert "blanks" not in read(given | {"blanks": "zero"})[1].replace(str(tmp_path), "")
    given = table(tmp_path, MONTHS, ["", "-", "3-", "2-"], blanks="unknown")
    np.testing.assert_equal(history(given).demand, [[NAN, 0, 3, 2]])
    mixed = table(tmp_path, MONTHS, [-1, 9, -2, 0])
    assert "which are issues is not plain" in faults(mixed)
    assert history(mixed | {"issues": "negative"}).demand.tolist() == [[1, 0, 2, 0]]


@pytest.mark.parametrize(
    "rows",
    [
        [
            ["part", "price", "lead time (days)", 2024, "", 2025, ""],
            ["", "", "", "Nov", "Dec", "Jan", "Feb"],
        ],
        [
            ["", "", "", 2024, 2024, 2025, 2025],
            ["part", "price", "lead time (days)", "Nov", "Dec", "Jan", "Feb"],
        ],
        [
            ["Part", "Unit", "Lead time", "Nov", "Dec", "Jan", "Feb"],
            ["No", "cost", "(days)", 2024, 2024, 2025, 2025],
        ],
    ],
)
def test_stacked_headers_are_found_unasked(rows, tmp_path):
    path = save(tmp_path, as_csv([*rows, ["a", 5, 30, 1, 2, 3, 4]]))
    values, _ = read(path)
    assert values["price"] == [5] and values["demand_rate"] == pytest.approx([2.5 * 12 / 365])
    assert "2025" in history(path).labels[2]


def test_letters_reach_columns_with_no_header_or_the_same_one(tmp_path):
    path = save(tmp_path, ",x,,x,,\na,5,,2,1,3\n")
    columns = {"part": "@A", "price": "@B", "lead_time": "@d"}
    values, _ = read({"file": path, "columns": columns, "history": "@E:@F"})
    assert [values[name] for name in (*columns, "demand_rate")] == [["a"], [5], [2], [2]]
    assert "the last column is @F" in faults({"file": path, "columns": columns | {"price": "@G"}})


def test_defaults_fill_blanks_and_missing_columns_in_their_own_units(tmp_path):
    path = save(tmp_path, "part;lead time (days);demand per day;class\na;n/a;0,5;\nb;7,5;1;x\n")
    given = {"file": path, "defaults": {"lead_time": "1.5 weeks", "price": 2.5, "class": "y"}}
    values, _ = read(given)
    assert (values["lead_time"], values["price"]) == ([10.5, 7.5], [2.5, 2.5])
    assert attempt(given)[0].extra["class"].tolist() == ["y", "x"]
    said = faults({"file": path, "defaults": {"price": "cheap", "lead_tim": 1}}).splitlines()
    assert len(said) == 2 and "give a number" in said[0] and "did you mean 'lead_time'" in said[1]


def test_one_run_lists_what_is_missing_misspelt_and_wrong(tmp_path):
    path = save(tmp_path, as_csv([["part", *MONTHS], ["a", 1, "x", 2, 3]]))
    with pytest.raises(optim.InputError) as caught:
        optim.Problem(parts={"file": path, "retruns": "net"})
    assert [fault.column for fault in caught.value.faults] == [None, "price", "Dec-24", "lead_time"]


@pytest.fixture
def spares(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [["Code", "Cost", "Wait", "Note", *MONTHS], ["a", 5, 2, 'say "hi"', 1, 2, 0, 4]]
    Path("stock list.csv").write_text(as_csv(rows))
    return lambda line: CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


SET = "--set columns.part=Code --set 'parts.columns={lead_time=\"Wait\"}' --set time_unit=month"


def test_init_writes_the_model_that_gives_the_same_plan(spares):
    direct = spares(f"solve 'stock list.csv' {SET} --at-least fill_rate=0.95 --out a.csv")
    assert direct.exit_code == spares(f"init --from 'stock list.csv' mine {SET}").exit_code == 0
    keys = tomllib.loads(Path("mine/model.toml").read_text())
    assert keys["parts"] == {
        "file": "../stock list.csv",
        "columns": {"part": "Code", "price": "Cost", "lead_time": "Wait"},
        "history": "Nov-24:Feb-25",
    }
    assert spares("solve mine/model.toml --out b.csv").exit_code == 0
    assert Path("a.csv").read_text() == Path("b.csv").read_text()
    assert "exists already" in spares("init --from 'stock list.csv' mine").stderr


def test_init_keeps_what_it_could_not_recognise_as_comments(spares):
    run = spares("init --from 'stock list.csv'")
    text = Path("model.toml").read_text()
    assert run.exit_code == 0 and tomllib.loads(text)["parts"]["columns"] == {"price": "Cost"}
    assert text.count("# To mend") == 2 and '"Code", "Wait", "Note"' in text


def test_a_log_beside_a_bare_table(spares):
    Path("parts.csv").write_text("part,price,lead time (months)\na,1,2\n")
    Path("log.csv").write_text("part,date\na,2025-01-15\na,2025-03-15\n")
    flags = "--demand log.csv --set demand.period=month"
    assert "3 months" in spares(f"solve parts.csv {flags} --budget 3").stderr
    assert spares(f"init --from parts.csv {flags} mine").exit_code == 0
    assert "3 months" in spares("solve mine/model.toml").stderr
    assert spares(f"solve parts.csv {flags} --budget 3 --out log.csv").exit_code == 2


@pytest.mark.parametrize(
    "entry",
    ["forecast", "forecast=best", "parts.columns={a=b}", "kind.x=1", "goal.at_least=1", ".=1"],
)
def test_a_faulty_setting(entry, spares):
    run = spares(f"solve 'stock list.csv' {SET} --budget 9 --set {entry}")
    assert run.exit_code == 2 and "error" in run.stderr

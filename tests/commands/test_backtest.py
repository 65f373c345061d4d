import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import optim
from optim.cli import main
from optim.demand.replay import replay
from tests.catalogues import catalogue, problem_of
from tests.oracle import case, stocks

MODEL = Path(__file__).parents[2] / "models" / "records" / "model.toml"


def by_events(demand, start, lead_time, stock, rng, runs=20_000):
    """Units unfilled and mean backorders, with each period's demand at a drawn moment."""
    time = np.arange(len(demand)) + rng.random((runs, len(demand)))
    age = time[:, :, None] - time[:, None, :]
    away = ((age > 0) & (age < lead_time)) @ demand
    unfilled = np.clip(demand + away - stock, 0, demand)[:, start:].sum(axis=1)
    age = rng.uniform(start, len(demand), (runs, 1)) - time
    return unfilled, np.maximum(((age > 0) & (age < lead_time)) @ demand - stock, 0)


@pytest.mark.parametrize("lead_time", [0.3, 1, 1.4, 3, 12])
@pytest.mark.parametrize("stock", [0, 4, 9])
def test_the_replay_is_the_mean_over_moments(lead_time, stock):
    demand = np.array([3.0, 0, 5, 2, 7, 0, 1, 6])
    seen = replay(demand[None], 3, np.array([float(lead_time)]), np.array([stock]))
    drawn = by_events(demand, 3, lead_time, stock, np.random.default_rng(0))
    for ours, theirs in zip((seen.unfilled, seen.backorders), drawn, strict=True):
        assert ours[0] == pytest.approx(theirs.mean(), abs=4 * theirs.std() / 141 + 1e-12)


def test_a_given_plan_by_hand():
    """With one period's lead time, the 4 finds the 3 still away half the time."""
    demand = np.array([[1, 3, 4, 0], [2, 2, np.nan, 5]])
    problem = problem_of(demand, [10, 1], [1, 0], forecast="mean", systems=2)
    test = optim.backtest(problem, 2, stock={"P0": 5}, calibrate=False)
    assert [(row["demanded"], row["unfilled"]) for row in test.plan] == [
        (4, pytest.approx(1)),
        (5, 0),
    ]
    assert test.achieved["fill_rate"] == pytest.approx(8 / 9)
    assert test.achieved["backorders"] == pytest.approx(2 / 6 / 2)
    assert test.achieved["availability"] == pytest.approx(1 - 1 / 12)
    assert test.achieved["cost"] == 50 and not test.limits[0]["met"]


@pytest.mark.parametrize("forecast", ["pooled", "mean"])
def test_the_plan_never_sees_the_periods_that_are_replayed(forecast):
    demand, *rest = catalogue(0, 50, 20)
    test = optim.backtest(problem_of(demand, *rest, forecast=forecast), 6)
    alone = optim.solve(problem_of(demand[:, :14], *rest, forecast=forecast))
    assert stocks(test) == stocks(alone) and test.promised == alone.measures
    assert test.replayed == {"first": "t14", "last": "t19", "periods": 6}
    assert {row["forecast"] for row in test.calibration} == {"pooled", "mean", "poisson"}
    again = optim.backtest(
        problem_of(demand, *rest, forecast=forecast), 6, stock=test, calibrate=False
    )
    assert again.achieved == test.achieved


def test_a_subset_is_replayed_by_itself():
    demand, *rest = catalogue(1, 40, 20)
    goal = {"subsets": [{"where": {"class": "a"}, "at_least": {"fill_rate": 0.9}}]}
    problem = problem_of(demand, *rest, columns={"class": list("ab") * 20}, goal=goal)
    test = optim.backtest(problem, calibrate=False)
    unfilled, demanded = (sum(row[k] for row in test.plan[::2]) for k in ("unfilled", "demanded"))
    assert test.limits[0]["value"] == pytest.approx(1 - unfilled / demanded)
    assert "class = a" in str(test)


@pytest.mark.parametrize("holdout", [0, 5, 2.5, "2"])
def test_a_holdout_must_leave_periods_to_plan_on(holdout):
    with pytest.raises(optim.InputError, match="a whole number from 1 to 4"):
        optim.backtest(problem_of(np.ones((1, 6)), [1], [1]), holdout)


@pytest.mark.parametrize("name", ["two-parts", "mission"])
def test_there_must_be_a_history(name):
    with pytest.raises(optim.InputError, match="a history, or a log"):
        optim.backtest(case(name))


def test_no_plan_is_said_and_nothing_is_replayed():
    test = optim.backtest(problem_of(np.ones((1, 8)), [1], [3], columns={"max_stock": [1]}))
    assert (test.status, test.plan, test.achieved) == ("infeasible", None, None)
    assert str(test).startswith("No plan was found")


def test_the_command_and_its_files(tmp_path):
    files = {"--out": "b.xlsx", "--plot": "b.svg", "--report": "b.html"}
    flags = [word for flag, name in files.items() for word in (flag, str(tmp_path / name))]
    run = CliRunner().invoke(main, ["backtest", str(MODEL), "--holdout", "12", "--json", *flags])
    found = json.loads(run.stdout, parse_constant=pytest.fail)
    assert run.exit_code == 0 and found["promised"].keys() == found["achieved"].keys()
    assert -0.02 < found["achieved"]["fill_rate"] - found["promised"]["fill_rate"] < 0.035
    assert "achieved fill rate" in (tmp_path / "b.html").read_text()
    assert (tmp_path / "b.svg").stat().st_size > 1000
    stored = optim.evaluate(optim.load(MODEL), tmp_path / "b.xlsx")
    assert list(stocks(stored)) == [row["stock"] for row in found["plan"]]


def test_the_report_of_a_history_shows_the_check(tmp_path):
    page = tmp_path / "report.html"
    line = [
        "solve",
        str(MODEL),
        "--method",
        "greedy",
        "--set",
        "forecast=mean",
        "--report",
        str(page),
    ]
    assert CliRunner().invoke(main, line).exit_code == 0
    assert "Does the promise hold?" in page.read_text() and "more than chance" in page.read_text()


def test_leaving_out_the_calibration_changes_nothing_else():
    problem = problem_of(*catalogue(0, parts=30, periods=12))
    whole, quick = optim.backtest(problem), optim.backtest(problem, calibrate=False)
    assert whole.calibration and not quick.calibration
    assert (quick.promised, quick.achieved) == (whole.promised, whole.achieved)

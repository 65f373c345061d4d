import math

import highspy
import pytest

import optim
from tests.oracle import case, stocks

NAMES = ["A-1", "A_1", "A 1", "a_1", "泵", "阀", "=1+1", "e1", "x\n<= 3", "end", "9" * 300]


def reread(path):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs


def named_parts():
    rows = [
        {"part": name, "price": 2 + i, "demand_rate": 0.2 + i / 7, "lead_time": 2, "owned": i % 2}
        for i, name in enumerate(NAMES)
    ]
    return optim.Problem(parts=rows, systems=9), rows


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize(
    "name", ["two-parts", "reserve", "workshop", "network-five-bases", "table"]
)
def test_exported_program_has_the_same_optimum(name, suffix, tmp_path):
    path, problem = tmp_path / f"model.{suffix}", case(name)
    warnings = optim.export(problem, path)
    value = reread(path).getObjectiveValue()
    if any("logarithm" in warning for warning in warnings):
        value = math.exp(value)
    assert value == pytest.approx(optim.solve(problem).objective, rel=1e-6)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_awkward_part_names_stay_apart_and_readable(suffix, tmp_path):
    problem = named_parts()[0].with_goal(at_least={"fill_rate": 0.9})
    optim.export(problem, tmp_path / f"model.{suffix}")
    highs = reread(tmp_path / f"model.{suffix}")
    assert highs.getObjectiveValue() == pytest.approx(optim.solve(problem, gap=0).objective)
    columns = [name for name in highs.getLp().col_names_ if name.startswith("stock(")]
    assert len({name.lower() for name in columns}) == len(NAMES)
    assert "stock(A_1)" in columns


@pytest.mark.parametrize(
    "goal",
    [
        {"at_least": {"fill_rate": 0.9}},
        {"at_least": {"availability": 0.8}},
        {"minimize": "backorders", "at_most": {"cost": 200}},
    ],
)
def test_exported_tables_read_back_to_the_same_optimum(goal, tmp_path):
    problem, rows = named_parts()
    optim.export(problem, tmp_path / "curves.csv")
    keys = {
        "parts": rows,
        "curves": tmp_path / "curves.csv",
        "combine": {"availability": "product"},
    }
    again = optim.solve(optim.Problem("table", **keys, goal=goal), gap=0)
    first = optim.solve(problem.replace(goal=goal), gap=0)
    assert again.objective == pytest.approx(first.objective, rel=1e-10)
    assert again.measures["cost"] == first.measures["cost"]
    assert len(stocks(again)) == len(NAMES)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_a_tiny_objective_is_magnified_and_says_so(suffix, tmp_path):
    parts = {"part": list("ABC"), "price": [10, 3, 7], "pipeline": [2, 2, 1.5]}
    problem = optim.Problem(parts=parts).with_goal(budget=250)
    (warning,) = optim.export(problem, tmp_path / f"model.{suffix}")
    value = reread(tmp_path / f"model.{suffix}").getObjectiveValue() / float(warning.split()[-1])
    assert value == pytest.approx(optim.solve(problem).objective, rel=1e-4)


def test_prices_too_far_apart_for_default_tolerances_are_warned_of(tmp_path):
    parts = {"part": list("AB"), "price": [1e6, 0.01], "pipeline": [2, 2]}
    problem = optim.Problem(parts=parts).with_goal(budget=3e6)
    assert "mip_feasibility_tolerance" in optim.export(problem, tmp_path / "model.lp")[0]


def test_what_cannot_be_exported_leaves_no_file(tmp_path):
    for problem, file, reason in (
        (case("network"), "x.csv", "no sites"),
        (case("two-parts"), "x.txt", ".lp"),
        (case("redundancy-paper"), "x.lp", "no goal"),
        (case("two-parts").with_goal(minimize="backorders"), "x.lp", "no finite answer"),
    ):
        with pytest.raises(optim.InputError, match=reason):
            optim.export(problem, tmp_path / file)
    assert not list(tmp_path.iterdir())

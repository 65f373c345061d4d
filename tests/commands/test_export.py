import math
import re

import pytest

import optim
from optim.kinds import KINDS
from tests.commands.outside_solvers import SOLVERS, cbc
from tests.oracle import case, stocks

NAMES = ["A-1", "A_1", "A 1", "a_1", "泵", "阀", "=1+1", "e1", "x\n<= 3", "end", "9" * 300]
NAMES += ["9" * 301, "насос" * 30, "مضخة", "पंप", "🔧", "*", "$x", "RHS", "\\ note", "'MARKER'"]
STORE = {
    "part": ["pump", "valve", "seal", "fan"],
    "price": [900, 120, 15, 340],
    "demand_rate": [0.1, 0.2, 0.5, 0.05],
    "lead_time": [30, 10, 5, 20],
}


@pytest.fixture(params=SOLVERS, ids=lambda solver: solver.__name__)
def solver(request):
    return request.param


@pytest.fixture(params=["lp", "mps"])
def path(request, tmp_path):
    return tmp_path / f"model.{request.param}"


def optimum(problem, path, solver):
    """The goal's best value, from the solver's objective and what the warnings say of it."""
    warnings = "\n".join(optim.export(problem, path))
    value = solver(path).objective * (-1 if "negated" in warnings else 1)
    if factor := re.search(r"times (1e\d+)", warnings):
        value /= float(factor[1])
    if level := re.search(r"numerator - (\S+) x", warnings):
        value += float(level[1])
    return math.exp(value) if "logarithm" in warnings else value


def best(problem):
    return pytest.approx(optim.solve(problem, gap=0).objective, rel=1e-6, abs=1e-15)


def stock_columns(solved):
    return {name: value for name, value in solved.values.items() if name.startswith("stock(")}


def named_parts():
    rows = [
        {"part": name, "price": 2 + i, "demand_rate": 0.2 + i / 7, "lead_time": 2, "owned": i % 2}
        for i, name in enumerate(NAMES)
    ]
    return optim.Problem(parts=rows, systems=9), rows


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.sweep
def test_every_kind_is_solved_to_the_same_optimum(kind, path, solver):
    problem = optim.load(optim.init(kind, path.parent))
    assert optimum(problem, path, solver) == best(problem)


@pytest.mark.parametrize(
    "name", ["two-parts", "mission", "workshop", "network-five-bases", "network-long-names"]
)
def test_sums_ratios_peaks_and_sites_have_the_same_optimum(name, path, solver):
    assert optimum(case(name), path, solver) == best(case(name))


@pytest.mark.parametrize(
    "goal",
    [
        {"minimize": "cost", "at_least": {"fill_rate": 0.9}},
        {"minimize": "cost", "at_least": {"fill_rate": 0}},
        {"minimize": "backorders", "at_most": {"cost": 2000}},
        {"maximize": "fill_rate", "at_most": {"cost": 2000}},
        {"maximize": "fill_rate", "at_most": {"cost": 0}},
        {"maximize": "availability", "at_most": {"cost": 2000}},
    ],
    ids=str,
)
def test_both_senses_keep_the_constants_of_owned_stock_and_fill_rates(goal, path, solver):
    problem = optim.Problem(parts={**STORE, "owned": [2, 0, 3, 1]}, systems=9, goal=goal)
    assert optimum(problem, path, solver) == best(problem)


def test_a_constant_objective_is_written_quietly(path, solver, caplog):
    problem = optim.Problem(parts={**STORE, "price": [0] * 4}, goal={"at_most": {"backorders": 1}})
    assert optimum(problem, path, solver) == 0
    assert not caplog.records


def test_a_maximum_is_negated_only_in_mps_and_gives_the_same_plan(path, solver):
    problem = optim.Problem(parts=STORE).with_goal(maximize="fill_rate", budget=6000)
    warnings, mps = optim.export(problem, path), path.suffix == ".mps"
    solved = solver(path)
    assert any("negated" in warning for warning in warnings) == mps
    assert solved.objective == pytest.approx(-0.956313 if mps else 0.956313, abs=1e-6)
    plan = [solved.values[f"stock({part})"] for part in STORE["part"]]
    assert plan == pytest.approx([4, 7, 13, 4])


@pytest.mark.parametrize(("budget", "error"), [(6000, 1e-8), (2000, 1e-5), (4500, 1e-5)])
def test_cbc_with_its_defaults_is_as_near_as_the_warning_says(budget, error, path):
    problem = optim.Problem(parts=STORE).with_goal(maximize="fill_rate", budget=budget)
    assert any("increment 0" in warning for warning in optim.export(problem, path))
    found = abs(cbc(path, options=()).objective)
    assert found == pytest.approx(optim.solve(problem, gap=0).objective, abs=error)


@pytest.mark.sweep
def test_awkward_part_names_stay_apart_and_readable(path, solver):
    problem = named_parts()[0].with_goal(at_least={"fill_rate": 0.9})
    assert optimum(problem, path, solver) == best(problem)
    columns = stock_columns(solver(path))
    assert len({name.lower() for name in columns}) == len(NAMES)
    assert {"stock(A_1)", "stock(A_1#2)", "stock(u6cf5)"} <= set(columns)


def test_long_names_of_parts_sites_columns_and_subsets_reach_the_solver(path, solver):
    long = "华东地区国际机场中心航材总仓库" * 4
    base = {"supplier": long, "systems": 6, "ship_time": 4}
    part = {"price": 5, "mtbf": 400, "lead_time": 40, "w" * 200: 2, "class": long}
    problem = optim.Problem(
        "network",
        sites=[{"site": long}, {"site": long + "一", **base}, {"site": "south", **base}],
        parts=[{"part": long + end, **part} for end in "甲乙"],
        goal={
            "minimize": "w" * 200,
            "subsets": [{"where": {"class": long}, "at_most": {"backorders": 0.3}}],
        },
    )
    assert optimum(problem, path, solver) == best(problem)
    columns = stock_columns(solver(path))
    assert len(columns) == 6 and sum(",south" in name for name in columns) == 2
    assert max(len(word.rstrip(":")) for word in path.read_text("ascii").split()) <= 100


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


@pytest.mark.parametrize("budget", [130, 250])
@pytest.mark.parametrize(
    "sense", [{"minimize": "backorders"}, {"maximize": "availability"}], ids=str
)
def test_a_tiny_objective_is_magnified_and_says_so(sense, budget, path, solver):
    parts = {"part": list("ABC"), "price": [10, 3, 7], "pipeline": [2, 2, 1.5]}
    problem = optim.Problem(parts=parts, systems=9).with_goal(**sense, budget=budget)
    assert any("too small" in warning for warning in optim.export(problem, path))
    assert optimum(problem, path, solver) == best(problem)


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

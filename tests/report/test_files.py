import csv
import json
import re
import zipfile

import openpyxl
import pytest

import optim
from optim.report import files
from optim.report.files import save


def records(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".json"])
@pytest.mark.parametrize("command", ["solve", "compare"])
@pytest.mark.parametrize("name", ["awkward", "network"])
def test_a_written_plan_reads_back(awkward, case, tmp_path, name, command, suffix):
    problem = awkward if name == "awkward" else case(name)
    document = getattr(optim, command)(problem)
    assert save(document, tmp_path / f"plan{suffix}")
    again = optim.evaluate(problem, tmp_path / f"plan{suffix}")
    assert again.plan == getattr(document, "exact", document).plan


def test_an_extra_column_never_takes_an_outputs_name(awkward, tmp_path):
    comparison = optim.compare(awkward)
    save(comparison, tmp_path / "plan.csv")
    row = records(tmp_path / "plan.csv")[0]
    assert float(row["backorders"]) == pytest.approx(comparison.exact.plan[0]["backorders"])
    assert (row["extra_backorders"], row["extra_Site"], row["Qty"]) == ("mine", "<b>", "9")
    assert int(row["greedy_stock"]) == comparison.greedy.plan[0]["stock"]


def test_a_workbook_opens_on_the_plan_and_holds_the_shopping_list(case, tmp_path):
    save(optim.solve(case("two-parts"), method="greedy"), tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert book.sheetnames[:2] == ["Plan", "Summary"]
    plan = [row[:3] for row in book["Plan"].values]
    assert plan == [("part", "stock", "cost"), ("A", 2, 10), ("B", 7, 7)]
    assert [row[0] for row in book["Greedy shopping list"].values][1:] == list("BBBBBBABA")


def test_a_curve_is_a_row_for_each_point_and_its_changes_rebuild_the_plans(case, tmp_path):
    curve = optim.curve(case("two-parts"), all=True, max_cost=17)
    save(curve, tmp_path / "curve.csv")
    exact = [row for row in records(tmp_path / "curve.csv") if row["method"] == "exact"]
    assert [float(row["cost"]) for row in exact] == [p.measures["cost"] for p in curve.exact]
    save(curve, tmp_path / "curve.xlsx")
    changes = openpyxl.load_workbook(tmp_path / "curve.xlsx")["Changes"].values
    assert {row[2]: row[3] for row in changes if row[0] == "exact"} == {"A": 2, "B": 7}


def sheets(path):
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}


@pytest.mark.parametrize(("command", "key"), [("solve", "steps"), ("compare", "greedy.steps")])
def test_a_long_list_is_cut_and_is_whole_where_the_note_says(
    awkward, tmp_path, monkeypatch, command, key
):
    monkeypatch.setattr(files, "MOST_ROWS", 5)
    document = (
        optim.solve(awkward, method="greedy") if command == "solve" else optim.compare(awkward)
    )
    save(document, tmp_path / "plan.xlsx")
    save(document, tmp_path / "plan.json")
    book = sheets(tmp_path / "plan.xlsx")
    [note] = [text for (text,) in book["Summary"] if "'Greedy shopping list'" in text]
    assert note.endswith(f"--out FILE.json and see {key}.")
    steps = json.loads((tmp_path / "plan.json").read_text())
    for name in key.split("."):
        steps = steps[name]
    assert f"the first 5 of {len(steps)} rows" in note
    assert [row[0] for row in book["Greedy shopping list"][1:]] == [s["part"] for s in steps[:5]]
    with zipfile.ZipFile(tmp_path / "plan.xlsx") as archive:
        drawings = [name for name in archive.namelist() if re.search(r"drawing\d.xml$", name)]
        assert any(note in archive.read(name).decode() for name in drawings)
    plan = getattr(document, "exact", document).plan
    assert len(plan) > 5
    assert optim.evaluate(awkward, tmp_path / "plan.xlsx").plan == plan


def test_a_long_curve_keeps_its_ends_and_only_whole_points_of_changes(case, tmp_path, monkeypatch):
    curve = optim.curve(case("two-parts"), all=True, max_cost=17)
    save(curve, tmp_path / "whole.xlsx")
    whole = sheets(tmp_path / "whole.xlsx")
    assert not any("full list" in text for (text,) in whole["Summary"])
    for most in range(4, len(whole["Curve"]) - 1):
        monkeypatch.setattr(files, "MOST_ROWS", most)
        save(curve, tmp_path / "cut.xlsx")
        cut = sheets(tmp_path / "cut.xlsx")
        assert max(len(cut["Curve"]), len(cut["Changes"])) <= most + 1
        ends = {(m, at) for m in ("exact", "greedy") for at in (1, len(getattr(curve, m)))}
        assert ends <= {row[:2] for row in cut["Curve"]}
        points = {row[:2] for row in cut["Changes"]}
        assert cut["Changes"] == [row for row in whole["Changes"] if row[:2] in points]
        assert any("--out FILE.csv" in text for (text,) in cut["Summary"])


def test_a_simulation_is_a_row_for_each_measure(case, tmp_path):
    simulation = optim.simulate(case("two-parts"), {"A": 2, "B": 7}, runs=30)
    save(simulation, tmp_path / "runs.csv")
    [row] = records(tmp_path / "runs.csv")
    assert float(row["high"]) == pytest.approx(simulation.simulated["backorders"]["high"])


def test_text_too_long_for_a_cell_is_warned_of(tmp_path):
    part = {"part": "A", "price": 1, "pipeline": 1, "note": "x" * 40_000}
    warnings = []
    save(
        optim.evaluate(optim.Problem(parts=[part]), {"A": 1}), tmp_path / "p.xlsx", warnings.extend
    )
    assert len(warnings) == 1 and "1 cell is (row 2) cut at 32,767" in warnings[0]

"""Plans that the user gives, and plans that we wrote."""

import json
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import optim
from optim.cli import main
from optim.io.escape import escape_cell, unescape_cell
from tests.io.reading import save

NETWORK = Path(__file__).parents[1] / "cases" / "network.toml"
PARTS = {"part": ["007", "Seal"], "price": [1, 2], "pipeline": [1, 2]}
PROBLEM = optim.Problem(parts=PARTS, goal={"at_most": {"backorders": 0.1}})
NAMES = [
    *("days", "=1+1", "+x", "-x", "@x", "'=x", "''+x", "'tis", "'", '="007"', "007", "7", "1.10"),
    *("1E5", "1.23457E+11", "1,234", "#N/A", "NULL", "nan", "TRUE", "part", "plan", "---", "# 1"),
    *("Note: 1", 'a "b"', '"', "a,b;c|d\te", "a\nb", "a\rb", "<script>", "_x000D_", "泵", "é", "É"),
    *("2024-01-02", "Subtotal", "Total"),
]


def stocks(given, problem=PROBLEM):
    return [row["stock"] for row in optim.evaluate(problem, given).plan]


def refusal(given, problem=PROBLEM):
    with pytest.raises(optim.InputError) as caught:
        optim.evaluate(problem, given)
    return str(caught.value)


@pytest.mark.parametrize(
    "given",
    [
        {"Seal": 4, "007": np.int64(3)},
        {"007": 3.0, "seal ": "4"},
        {"part": ["007", "Seal"], "stock": np.array([3, 4])},
        [{"part": "007", "stock": 3, "cost": "x"}, {"part": "Seal", "stock": 4}],
        pd.DataFrame({"part": ["007", "Seal"], "stock": [3, 4]}).set_index("part"),
        pd.Series({"007": 3, "Seal": 4}),
        "Part No;Qty\r\n007;3,0\r\nSeal;4\r\n".encode("utf-16"),
        b"Next year\n\nPART,STOCK,Qty\n,ea,ea\n007,3,9\nSeal,4,9\nTotal,7,18\n",
        b'{"007": 3, "Seal": 4}',
    ],
    ids=range(9),
)
def test_every_form_of_a_plan(given, tmp_path):
    if isinstance(given, bytes):
        given = save(tmp_path, given, "plan.json" if given[:1] == b"{" else "plan.csv")
    assert stocks(given) == [3, 4]


def test_results_and_their_documents(tmp_path):
    comparison = optim.compare(PROBLEM)
    expected = [row["stock"] for row in comparison.exact.plan]
    for result in (comparison, comparison.exact, optim.evaluate(PROBLEM, comparison.exact.plan)):
        path = save(tmp_path, json.dumps(result.to_dict()), "plan.json")
        assert stocks(result) == stocks(result.to_dict()) == stocks(path) == expected


@pytest.mark.parametrize("ending", ["csv", "xlsx", "json"])
def test_a_written_plan_reads_back_whatever_its_names(ending, tmp_path):
    # The last part is named Total, and its stock is the sum of the others.
    plan = dict.fromkeys(NAMES, 1) | {"Total": len(NAMES) - 1}
    row = 'price = 1.234, pipeline = 1, Qty = 9, Item = "x", Stock = 5'
    rows = ",\n".join(f"{{ part = {json.dumps(name)}, {row} }}" for name in NAMES)
    model = save(tmp_path, f'kind = "pipeline"\nparts = [{rows}]', "model.toml")
    given, out = save(tmp_path, json.dumps(plan), "given.json"), tmp_path / f"plan.{ending}"
    with pytest.raises(SystemExit) as stop:
        main(["evaluate", str(model), "--stock", str(given), "--out", str(out)])
    assert not stop.value.code
    problem = optim.load(model)
    assert stocks(out, problem) == list(plan.values())
    assert optim.evaluate(problem, out).warnings == problem.warnings


def test_a_file_with_no_rows_is_not_a_plan_of_zeros(tmp_path):
    assert "has no rows" in refusal(save(tmp_path, "Seal,3\n"))
    assert stocks({}) == [0, 0]


def test_unescaping_undoes_escaping():
    draw = random.Random(0)
    for _ in range(2000):
        text = "".join(draw.choices("''=+-@\t\ra ", k=draw.randint(0, 5)))
        assert unescape_cell(escape_cell(text)) == text
        assert not escape_cell(text).startswith(tuple("=+-@\t\r"))


def test_every_fault_of_a_plan_at_once(tmp_path):
    text = refusal(save(tmp_path, "part,stock\n7,1\nSeel,1\nSeal,1.5\nSEAL,-1\n007,\n"))
    assert "row 2, column 'part': unknown part '7'; a spreadsheet program may have dropped" in text
    assert "row 3, column 'part': unknown part 'Seel'; did you mean 'Seal'?" in text
    assert "row 4, column 'stock': 1.5 is not a whole number" in text
    assert "row 5, column 'part': duplicate: 'SEAL' is also in row 4" in text
    assert "row 5, column 'stock': -1 is negative" in text
    assert "row 6, column 'stock': is blank" in text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": 1, "status": "infeasible", "plan": null}', "its status is infeasible"),
        ('{"format": 1, "warnings": [], "exact": []}', "holds no plan"),
        ('{"007": 1, "007": 2}', "given twice"),
        ('{"007": NaN}', "is not a number"),
        ('{"007": 1', "is not valid JSON"),
        ("[1, 2]", "write each row as a table"),
        ("null", "not a table"),
    ],
)
def test_json_without_a_plan(text, message, tmp_path):
    assert message in refusal(save(tmp_path, text, "plan.json"))


def test_missing_rows_and_bounds_are_grouped_warnings():
    bounds = {"min_stock": [2, 0, 0, 0, 0], "max_stock": [9, 1, 9, 9, 9], "owned": [0, 0, 3, 0, 0]}
    parts = {"part": list("abcde"), "price": [1] * 5, "pipeline": [1] * 5, **bounds}
    seen = optim.evaluate(optim.Problem(parts=parts), {"a": 1, "b": 2, "c": 1})
    assert [row["stock"] for row in seen.plan] == [1, 2, 1, 0, 0]
    assert seen.warnings == (
        "2 parts are not in the plan, and have stock 0 (d, e)",
        "1 part has less stock than is owned (c)",
        "1 part is below min_stock (a)",
        "1 part is above max_stock (b)",
    )


def test_sites():
    problem = optim.load(NETWORK)
    seen = optim.evaluate(problem, {("transformer", "base2"): 4, ("transformer", "depot"): 16})
    held = {row["site"]: row["stock"] for row in seen.plan if row["stock"]}
    assert held == {"depot": 16, "base2": 4}
    assert stocks(seen, problem) == [row["stock"] for row in seen.plan]
    assert "unknown site 'base9'" in refusal({("transformer", "base9"): 1}, problem)
    assert "column 'site': is missing" in refusal({"transformer": 1}, problem)

"""Model files as editors save them."""

import copy
import tomllib
from pathlib import Path

import pytest

import optim
from tests.io.reading import save

MODEL = 'kind = "pipeline"\nparts = [{ part = "Müller", price = 2, pipeline = 1 }]\n'
CASES = sorted((Path(__file__).parents[1] / "cases").glob("*.toml"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("name", ["model.toml", "MODEL.TOML", "model.toml.txt"])
def test_encodings_and_names(encoding, name, tmp_path):
    problem = optim.load(save(tmp_path, MODEL.replace("\n", "\r\n").encode(encoding), name))
    assert optim.evaluate(problem, {"Müller": 3}).measures["cost"] == 6
    assert bool(problem.warnings) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("time_unit = “day”", "straight quotation marks"),
        ("time_unit = day", "put text in quotation marks"),
        ('sites = "C:\\data\\sites.csv"', "with / in place of \\"),
        ("goal = { at_least = { fill_rate = 95% } }", "such as 0.95"),
        ("systems = 1,500", "write a number plainly"),
        ('kind = "fleet"', "give each key once"),
    ],
)
def test_a_syntax_error_has_its_line_and_a_remedy(line, remedy, tmp_path):
    with pytest.raises(optim.InputError, match="model.toml: is not valid TOML.*line 3") as caught:
        optim.load(save(tmp_path, f"{MODEL}{line}\n", "model.toml"))
    assert remedy in str(caught.value)


@pytest.mark.parametrize("name", ["none.toml", "none.csv", "none"])
def test_a_missing_file(name, tmp_path):
    with pytest.raises(optim.InputError, match="no such file"):
        optim.load(tmp_path / name)


@pytest.mark.parametrize("path", ['"data/parts.csv"', "'data\\parts.csv'"])
def test_a_path_is_relative_to_the_model_file(path, tmp_path):
    (tmp_path / "data").mkdir()
    save(tmp_path / "data", "part,price,pipeline\na,2,1\n")
    problem = optim.load(save(tmp_path, f'kind = "pipeline"\nparts = {path}', "model.toml"))
    assert optim.evaluate(problem, {"a": 1}).measures["cost"] == 2


@pytest.mark.parametrize("case", CASES, ids=lambda path: path.stem)
def test_every_kind_reports_a_bad_cell_or_a_repeated_row(case):
    keys = tomllib.loads(case.read_text())
    for table in (name for name, rows in keys.items() if isinstance(rows, list)):
        for column, cell in keys[table][-1].items():
            if table != "curves" or column in ("part", "stock"):
                broken = copy.deepcopy(keys)
                broken[table][-1][column] = [] if isinstance(cell, str) else -1
                with pytest.raises(optim.InputError, match=f"column '{column}'"):
                    optim.Problem(**broken)
        with pytest.raises(optim.InputError):
            optim.Problem(**keys | {table: [*keys[table], keys[table][-1]]})

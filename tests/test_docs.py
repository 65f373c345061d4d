"""The examples in the README and the manual run, and their links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import optim
from optim.cli import main
from optim.kinds import KINDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_commands(code):
    """What the `spares` lines of a shell example print."""
    printed = ""
    for line in code.replace("\\\n", " ").splitlines():
        if line.startswith("spares "):
            done = CliRunner().invoke(main, shlex.split(line, comments=True)[1:])
            assert done.exit_code == 0, f"{line}\n{done.output}"
            printed += done.stdout
    return printed


@each_page
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names, printed = {"__name__": "example"}, ""
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = run_commands(code)
        elif language == "output":
            for excerpt in code.split("...\n"):
                assert excerpt in printed


def test_the_tutorial_shows_its_spreadsheet():
    sheet = (ROOT / "models" / "tutorial" / "pumps.csv").read_text("utf-8")
    assert f"```csv\n{sheet}```" in (ROOT / "docs" / "tutorial.md").read_text("utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@each_page
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_benchmarks_import():
    """They use private modules, and nothing else would notice one that moves."""
    folder = ROOT / "benchmarks"
    code = "import " + ", ".join(path.stem for path in folder.glob("*.py"))
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_has_a_page_and_a_starter_that_solves(kind, tmp_path):
    assert (ROOT / "docs" / f"{kind}.md").exists()
    assert optim.solve(optim.load(optim.init(kind, tmp_path))).plan is not None


def test_the_public_names_are_documented():
    text = (ROOT / "docs" / "python.md").read_text("utf-8")
    assert [name for name in optim.__all__ if f"`{name}" not in text] == []

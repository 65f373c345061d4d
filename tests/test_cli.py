import csv
import errno
import io
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from click.testing import CliRunner

import optim
from optim.cli import main, progress
from optim.cli.workers import workers
from optim.core.run_context import Progress
from optim.kinds import KINDS

CASES = Path(__file__).parent / "cases"
COMMAND = [sys.executable, "-m", "optim"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copy(CASES / "two-parts.toml", tmp_path / "two.toml")
    (tmp_path / "parts.csv").write_text("part,price,pipeline\nA,5,1\nB,1,4\n")
    (tmp_path / "stock.csv").write_text("part,stock\nA,2\nB,7\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SPARES_TRACEBACK", raising=False)


def spares(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def document(line, code=0):
    run = spares(f"{line} --json")
    assert run.exit_code == code, run.output
    found = json.loads(run.stdout, parse_constant=pytest.fail)
    assert found["format"] == 1 and isinstance(found["warnings"], list)
    return found


def stocks(result):
    return [row["stock"] for row in result["plan"]]


def with_imports(*arguments):
    """What the command prints, and the modules that it loads."""
    script = (
        "import sys\nfrom optim.cli import main\n"
        f"try: main({list(arguments)})\n"
        "finally: print(*sys.modules, file=sys.stderr)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0
    return run.stdout, set(run.stderr.split())


def test_help_imports_nothing_heavy():
    printed, modules = with_imports("solve", "--help")
    assert "--budget" in printed
    assert not {"numpy", "pydantic", "rich", "jinja2", "multiprocessing"} & modules


def test_a_plain_store_is_solved_without_the_slow_imports():
    printed, modules = with_imports("solve", "two.toml")
    assert "costs 17" in printed
    assert not {"scipy", "pyomo", "networkx", "matplotlib"} & modules


def test_the_first_line_is_the_answer_and_quick_work_is_silent():
    run = spares("solve two.toml")
    assert run.stdout.startswith("The best plan costs 17 and gives backorders of 0.188399.\n")
    assert run.exit_code == 0 and "warning" not in run.stderr


@pytest.mark.parametrize(
    ("line", "plan"),
    [
        ("two.toml --budget 10", [1, 5]),
        ("two.toml --at-most cost=10 --method greedy", [0, 10]),
        ("parts.csv --budget 17", [2, 7]),
        ("parts.csv --at-most backorders=0.2 --gap 0", [2, 7]),
        ("parts.csv --at-most backorders=20% --time-limit 60", [2, 7]),
        ("parts.csv --budget 0", [0, 0]),
    ],
)
def test_goal_flags(line, plan):
    assert stocks(document(f"solve {line}")) == plan


def test_warnings_go_to_standard_error_and_into_the_document():
    run = spares("solve two.toml --minimize cost --at-most backorders=0.01 --json")
    [warning] = json.loads(run.stdout)["warnings"]
    assert "cost at most 17" in warning and f"warning: {warning}" in run.stderr


def test_each_command_gives_its_document():
    assert stocks(document("compare two.toml")["greedy"]) == [2, 7]
    assert document("curve two.toml --all --max-cost 17")["exact"][-1]["measures"]["cost"] == 17
    assert len(document("curve two.toml --points 3")["exact"]) == 3
    measures = document("evaluate parts.csv --stock stock.csv")["measures"]
    assert measures["backorders"] == pytest.approx(0.188399, abs=1e-6)
    simulation = document("simulate parts.csv --stock stock.csv --seed 3 --runs 40")
    assert (simulation["seed"], simulation["runs"]) == (3, 40)
    assert document("export two.toml program.lp")["file"] == "program.lp"
    assert Path("program.lp").stat().st_size


def test_no_plan_is_exit_code_1_and_writes_no_table():
    line = "solve two.toml --at-most backorders=0.001"
    assert document(f"{line} --out plan.json", code=1)["plan"] is None
    run = spares(f"{line} --out plan.csv")
    assert run.exit_code == 1 and run.stdout.startswith("No plan can meet the goal")
    assert "plan.csv was not written" in run.stderr
    assert Path("plan.json").exists() and not Path("plan.csv").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve missing.toml", "missing.toml"),
        ("solve parts.csv", "no goal"),
        ("solve two.toml --budgte 3", "--budget"),
        ("solve two.toml --budget nan", "not a number"),
        ("solve two.toml --budget 1,500", "not a number"),
        ("solve two.toml --time-limit -1", "too small"),
        ("solve two.toml --at-most backorders", "MEASURE=VALUE"),
        ("solve two.toml --at-most cost=1 --at-most cost=2", "twice"),
        ("solve two.toml --at-most backorder=1", "did you mean 'backorders'"),
        ("solve two.toml --jobs 0", "--jobs"),
        ("evaluate two.toml", "--stock"),
        ("curve two.toml --all --points 4", "not both"),
        ("init pipe", "did you mean 'pipeline'"),
    ],
)
def test_bad_input_is_exit_code_2_with_the_faults(line, words):
    run = spares(line)
    assert (run.exit_code, run.stdout) == (2, "") and words in run.stderr
    assert words in document(line, code=2)["message"]


def test_faults_of_the_model_and_the_outputs_are_listed_together():
    Path("parts.csv").write_text("part,price,pipeline\nA,-5,1\n")
    faults = document("solve parts.csv --out plan.txt --report no/page.html", code=2)["faults"]
    assert [fault["file"] for fault in faults] == ["parts.csv", "plan.txt", "no/page.html"]
    assert (faults[0]["row"], faults[0]["column"]) == (2, "price")


@pytest.mark.parametrize(
    "line",
    [
        "solve parts.csv --budget 9 --out parts.csv",
        "solve model.toml --budget 9 --out ./parts.csv",
        "curve model.toml --plot link.png",
        "evaluate two.toml --stock stock.csv --out stock.csv",
        "export model.toml parts.csv --budget 9",
    ],
)
def test_an_input_is_never_overwritten(line):
    Path("model.toml").write_text('kind = "pipeline"\nparts = "parts.csv"\n')
    Path("link.png").symlink_to("parts.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert "is an input" in document(line, code=2)["message"]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_plan_too_long_for_a_sheet_is_refused_before_the_work(monkeypatch):
    monkeypatch.setattr("optim.io.writers.workbook.MAX_ROWS", 1)
    monkeypatch.setattr(optim, "solve", pytest.fail)
    assert "write .csv" in document("solve two.toml --out plan.xlsx", code=2)["message"]


@pytest.mark.parametrize(
    ("error", "code", "words"),
    [
        (MemoryError(), 3, "out of memory"),
        (optim.SparesError("the solver failed"), 3, "the solver failed"),
        (KeyError("x"), 3, "this is a bug"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_failure_is_a_message_and_not_a_traceback(monkeypatch, error, code, words):
    def fail(*args, **kwargs):
        raise error

    monkeypatch.setattr(optim, "solve", fail)
    assert words in document("solve two.toml", code)["message"]


def test_a_file_that_fails_late_leaves_the_answer_as_the_only_document(monkeypatch):
    def fail(*args):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", fail)
    assert stocks(document("solve two.toml --out plan.csv", code=2)) == [2, 7]


def test_ctrl_c_gives_the_best_plan_so_far(monkeypatch):
    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr("optim.solvers.driver.Search.exact", interrupt)
    result = document("solve two.toml --out plan.csv --report page.html", code=130)
    assert result["stopped_by"] == "interrupt"
    with open("plan.csv") as stream:
        assert [int(row["stock"]) for row in csv.DictReader(stream)] == stocks(result)
    assert "the run was interrupted" in Path("page.html").read_text()


def test_a_terminal_that_is_not_utf_8_gets_escapes():
    Path("parts.csv").write_text("part,price,pipeline\n泵,5,1\n", encoding="utf-8")
    line = ["solve", "parts.csv", "--budget", "5", "--method", "greedy"]
    run = subprocess.run(
        COMMAND + line, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "latin-1"}
    )
    assert run.returncode == 0 and rb"\u6cf5" in run.stdout


def test_a_closed_pipe_does_not_stop_the_files():
    reader, writer = os.pipe()
    os.close(reader)
    line = ["evaluate", "two.toml", "--stock", "stock.csv", "--out", "plan.csv"]
    run = subprocess.run(COMMAND + line, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert (run.returncode, run.stderr.splitlines()[-1]) == (0, "wrote plan.csv")


@pytest.mark.parametrize(
    ("stream", "number", "code"),
    [
        ("stdout", errno.EINVAL, 0),  # a closed pipe on Windows
        ("stdout", errno.ECONNRESET, 0),
        ("stdout", errno.ENOSPC, 2),
        ("stderr", errno.EINVAL, 0),
    ],
)
@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("solve two.toml --out plan.csv --report page.html", ["plan.csv", "page.html"]),
        ("curve two.toml --json --points 2 --out c.json --plot c.svg", ["c.json", "c.svg"]),
        ("export two.toml program.lp", ["program.lp"]),
    ],
)
def test_a_stream_that_fails_loses_no_file(line, files, stream, number, code, monkeypatch, capsys):
    class Failing(io.StringIO):
        def flush(self):
            raise OSError(number, os.strerror(number))

    with monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
        patch.setattr(sys, stream, Failing())
        main(line.split())
    assert stop.value.code == code and all(Path(file).stat().st_size for file in files)
    assert ("standard output cannot be written" in capsys.readouterr().err) == bool(code)


def test_json_is_all_that_a_process_prints_when_the_solver_runs():
    optim.init("workshop", ".")
    run = subprocess.run([*COMMAND, "solve", "model.toml", "--json"], capture_output=True)
    result = json.loads(run.stdout)
    assert (result["status"], result["objective"]) == ("optimal", 22_810)


def test_long_work_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "LOG", (0, 0.001))
    seen = ""
    with progress.Meter("working") as meter:
        meter(Progress("tables", 1, 4))
        for _ in range(10_000):
            if "tables 25%" in (seen := seen + capsys.readouterr().err):
                break
            time.sleep(0.001)
    assert "tables 25%" in seen


def test_the_answer_does_not_depend_on_jobs():
    line = "simulate two.toml --stock stock.csv --runs 60"
    assert document(f"{line} --jobs 2")["simulated"] == document(line)["simulated"]


def test_workers_ignore_ctrl_c_and_end_with_the_run():
    with workers(2) as pool:
        worker = pool.submit(os.getpid).result()
        os.kill(worker, signal.SIGINT)
        assert pool.submit(abs, -1).result() == 1
        endless = [pool.submit(time.sleep, 3600) for _ in range(8)]
    assert all(future.done() for future in endless)
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


@pytest.mark.parametrize("kind", KINDS)
def test_init_writes_a_model_that_solves_and_keeps_it(kind):
    assert document(f"init {kind} new/here")["file"] == str(Path("new/here/model.toml"))
    assert document("solve new/here/model.toml")["plan"]
    Path("new/here/model.toml").write_text("mine")
    assert "exists already" in document(f"init {kind} new/here", code=2)["message"]
    assert Path("new/here/model.toml").read_text() == "mine"

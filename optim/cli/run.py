"""One run of a command: read, check the outputs, work, and hand over the answer."""

import shutil
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from optim.cli import streams
from optim.cli.options import settings_of
from optim.cli.progress import Meter
from optim.cli.workers import workers
from optim.errors import Diagnostics, Fault, InputError
from optim.io.writers.atomic import check_output
from optim.problem import Problem, files_of, load, model_of
from optim.result import Backtest, Comparison, Curve, Document, Result, interrupted

SUFFIXES = {
    "out": (".csv", ".xlsx", ".json"),
    "report": (".html", ".htm"),
    "plot": (".png", ".svg"),
}
GOAL_FLAGS = ("minimize", "maximize", "at_least", "at_most", "budget")


def read(model: Path, flags: dict[str, Any]) -> Problem:
    """The model, with the goal flags applied."""
    with Meter(f"reading {model}"):
        problem = load(model, settings_of(flags))
    goal = {name: flags[name] for name in GOAL_FLAGS if flags.get(name) not in (None, {})}
    return problem.with_goal(**goal) if goal else problem


@dataclass
class Run:
    """`flags` are the command's own, by name. `writes_plan` is whether `--out` has a row a part."""

    model: Path
    flags: dict[str, Any]
    writes_plan: bool = True
    outputs: dict[str, Path] = field(init=False)

    def __post_init__(self) -> None:
        self.outputs = {name: self.flags[name] for name in SUFFIXES if self.flags.get(name)}

    def __call__(self, work: Callable[..., Document]) -> int:
        """Run `work(problem, progress=, executor=)`, and give the exit code."""
        problem = self._prepare()
        with workers(self.flags.get("jobs", 1)) as executor, Meter("working") as meter:
            document = work(problem, progress=meter, executor=executor)
        code = exit_code(document)
        try:
            self._print(document)
        except InputError as error:  # standard output has failed, and the files may yet be written
            streams.complain(error.faults)
            code = max(code, streams.BAD_INPUT)
        streams.warn(document.warnings)
        # The answer is out, so a later failure must not print a second JSON document.
        for name, path in self.outputs.items():
            try:
                written, cut_short = self._write(name, path, problem, document)
            except (Exception, KeyboardInterrupt) as error:
                failure, faults = streams.explain(error)
                streams.complain(faults)
                if failure == streams.INTERRUPTED:
                    return failure
                code = max(code, failure)
            else:
                streams.say(f"wrote {path}" if written else f"no plan, so {path} was not written")
                code = streams.INTERRUPTED if cut_short else code
        return code

    def _prepare(self) -> Problem:
        """Read the model and check the outputs, listing the faults of both at once."""
        diagnostics = Diagnostics()
        inputs = [self.model, *filter(None, [self.flags.get("stock")])]
        try:
            problem = read(self.model, self.flags)
            inputs += files_of(problem)
        except InputError as error:
            diagnostics.faults += error.faults
        for name, path in self.outputs.items():
            diagnostics.faults += _output_faults(name, path, inputs)
        diagnostics.raise_faults()
        out = self.outputs.get("out")
        if out and out.suffix.lower() == ".xlsx" and self.writes_plan:
            from optim.io.writers.workbook import check_sheet

            check_sheet(out, len(model_of(problem).slots))
        return problem

    def _print(self, document: Document) -> None:
        if self.flags["as_json"]:
            from optim.io.writers.text import json_chunks

            streams.write(sys.stdout, json_chunks(document.to_dict()))
        else:
            from optim.report.terminal import as_text

            live = sys.stdout is not None and sys.stdout.isatty()
            width = max(shutil.get_terminal_size().columns, 40) if live else 100
            text = as_text(document, width=width, rows=self.flags.get("rows", 30), warnings=False)
            streams.write(sys.stdout, [text, "\n" * (live and bool(document.warnings))])

    def _write(
        self, name: str, path: Path, problem: Problem, document: Document
    ) -> tuple[bool, bool]:
        """Whether the file was written, and whether Ctrl-C cut its content short."""
        with Meter(f"writing {path}") as meter:
            if name == "out":
                from optim.report.files import save

                return save(document, path, streams.warn), False
            if name == "plot":
                from optim.report.plots import save_plot

                assert isinstance(document, Curve | Backtest)
                if drawn := _has_plan(document):
                    save_plot(document, path)
                return drawn, False
            from optim.commands.background import gather
            from optim.report.page import save_page

            with workers(self.flags.get("jobs", 1)) as executor:
                limit = self.flags.get("time_limit")
                gap = self.flags.get("gap", 1e-6)
                background = gather(problem, document, limit, gap, meter, executor)
            save_page(problem, document, background, path)
            return True, background.interrupted


def _output_faults(name: str, path: Path, inputs: Iterable[Path]) -> tuple[Fault, ...]:
    try:
        check_output(path, inputs)
    except InputError as error:
        return error.faults
    if path.suffix.lower() not in SUFFIXES[name]:
        message = f"--{name} writes {', '.join(SUFFIXES[name])}; end the name with one of them"
        return (Fault(message, str(path)),)
    return ()


def exit_code(document: Document) -> int:
    if interrupted(document):
        return streams.INTERRUPTED
    match document:
        case Comparison():
            return min(exit_code(document.exact), exit_code(document.greedy))
        case Result() | Curve() | Backtest() if not _has_plan(document):
            return streams.NO_PLAN
    return streams.ANSWER


def _has_plan(document: Result | Curve | Backtest) -> bool:
    if isinstance(document, Curve):
        return bool(document.exact or document.greedy)
    return document.plan is not None

"""One user's work: the files, the choices, and the views that follow from them.

A change takes effect at once, and queues the steps that bring the views up to date.
"""

import math
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import optim
from optim.commands.background import LEAST_PERIODS, ROUGH_GAP
from optim.commands.backtest import history_of
from optim.commands.curve import trade_off
from optim.core.run_context import Progress
from optim.errors import InputError, failure
from optim.problem import Problem, goal_of, model_of
from optim.result import Comparison, Result, leading, strict
from optim.web import downloads, views
from optim.web.answer import SolvedScenario
from optim.web.draft import Draft, Purpose, with_files
from optim.web.mapping import Change
from optim.web.preview import data_view
from optim.web.reading import Reading, read
from optim.web.scenario import Choice, Scenario
from optim.web.uploads import Uploads
from optim.web.why import part_view
from optim.web.worker import Show, Worker

# By urgency. Each shows the view of its own name.
STEPS = ("data", "plan", "file", "price", "curve", "backtest")
# A curve runs this far past the plan and today's stock, and is redrawn for a plan near its ends.
REACH = 1.5
REACH_TODAY = 1.1
NEAR_END = 0.99
NEAR_START = 0.15
# Seconds, after which the greedy plan is shown while the exact search goes on.
PATIENCE = 1.0
NO_BACKTEST = {
    "failed": [f"A test takes {LEAST_PERIODS} periods of past demand, in a store or a network."]
}


class Workspace:
    """All fields are guarded by the worker's lock. Changes take `_changing` first."""

    def __init__(self, uploads: Uploads) -> None:
        self.uploads = uploads
        self.worker = Worker(STEPS, self._failed)
        self.file: Path | None = None
        self._lock = self.worker.changed
        self._changing = threading.RLock()
        self._asking = threading.Lock()
        self._views: dict[str, tuple[int, Any]] = {}
        self._stamp = 0
        self._draft: Draft | None = None
        self._reading: Reading | None = None
        self._scenario: Scenario | None = None
        self._answer: SolvedScenario | None = None  # the latest that has a plan
        self._drawn: tuple[object, float] | None = None  # what the curve is of, and its end
        self._unpinned: tuple[Scenario, Result] | None = None
        self._twin: tuple[SolvedScenario, Problem] | None = None

    def close(self) -> None:
        self.worker.close()

    def state(self, since: int) -> dict[str, Any]:
        """The views that are newer than a stamp. During work, it waits a moment for one."""
        with self._lock:
            self._lock.wait_for(lambda: self._stamp > since or not self.worker.busy, 0.3)
            fresh = {name: view for name, (at, view) in self._views.items() if at > since}
            return {"stamp": self._stamp, "views": fresh, **self.worker.status()}

    def open(self, draft: Draft | None) -> None:
        """Begin afresh."""
        with self._changing, self._lock:
            self._reading = self._scenario = None
            self._show(data=None)
            self._read(draft)

    def add(self, paths: Sequence[Path], purpose: Purpose | None) -> None:
        with self._changing:
            old = self._draft
            try:
                draft = with_files(old, paths, purpose)
            except InputError:
                self.uploads.keep_only(old.files.values() if old else ())
                raise
            same = old and draft.name == old.name and draft.keys.get("goal") is old.keys.get("goal")
            (self._read if same else self.open)(draft)

    def change(self, change: Change) -> None:
        with self._changing, self._lock:
            if self._draft is None or self._reading is None:
                raise InputError("nothing has been read yet; add a file first")
            self._read(change.applied(self._draft, self._reading))

    def choose(self, choice: Choice) -> None:
        """A choice that is refused changes nothing."""
        with self._changing:
            with self._lock:
                if self._scenario is None or self._views["choices"][1] is None:
                    raise InputError("the data are not ready; see to them first")
                scenario = choice.applied(self._scenario)
            try:
                posed = _posed(scenario)
            except InputError as error:  # the user wrote no file, so only the message helps
                raise InputError(*(each.message for each in error.faults)) from None
            self._solve(*posed)

    def prepare(self, what: str) -> None:
        """Write a file for the plan that is shown."""
        with self._lock:
            self.worker.want({"file": partial(self._file, what, self._answered())})

    def part(self, slot: int) -> dict[str, Any]:
        """Answered beside the worker, and so on a model of its own."""
        with self._asking:
            answer = self._answered()
            if slot >= len(model_of(answer.problem).slots):
                raise InputError("that part is no longer there; reload the page")
            twin = self._twin
            if twin is None or twin[0] is not answer:
                twin = self._twin = answer, answer.scenario.problem()
            return strict(part_view(twin[1], answer.reading.tables["parts"][1], answer.best, slot))

    def _answered(self) -> SolvedScenario:
        if (answer := self._answer) is None:
            raise InputError("there is no plan yet; choose a target first")
        return answer

    def _show(self, **shown: Any) -> None:
        self._stamp += 1
        self._views |= {name: (self._stamp, view) for name, view in shown.items()}

    def _failed(self, step: str, error: Exception) -> None:
        faults = error.faults if isinstance(error, InputError) else [failure(error)]
        self._show(**{step: {"failed": list(map(str, faults))}})
        if step == "plan":
            self.worker.want({"price": None, "backtest": None})
        elif step == "curve":
            self._drawn = None

    def _read(self, draft: Draft | None) -> None:
        with self._lock:
            self._draft = draft
            self._answer = self._drawn = self._unpinned = self._twin = None
            self._show(choices=None, **dict.fromkeys(STEPS[1:]))
            step = None if draft is None else partial(self._data, draft, self._scenario)
            self.worker.want({**dict.fromkeys(STEPS), "data": step})
            self.uploads.keep_only(draft.files.values() if draft else ())

    def _solve(self, scenario: Scenario, problem: Problem, choices: Any) -> None:
        with self._lock:
            self._scenario = scenario
            aimed = bool(goal_of(problem).terms)
            testable = len(history_of(problem) or ()) >= LEAST_PERIODS
            self._show(choices=choices, price=None, backtest=None if testable else NO_BACKTEST)
            plain = scenario.plain
            priced = scenario != plain and plain.keys["goal"]
            self.worker.want(
                {
                    "plan": partial(self._plan, scenario, problem) if aimed else None,
                    "price": partial(self._price, plain) if aimed and priced else None,
                    "curve": partial(self._curve, scenario, problem),
                    "backtest": partial(self._backtest, problem) if aimed and testable else None,
                }
            )
            if not aimed:
                self._show(plan=None)

    def _data(self, draft: Draft, earlier: Scenario | None) -> Show:
        reading = read(draft, lambda stage: self.worker.report(Progress(stage)))
        view = data_view(reading)
        start = None
        if reading.problem is not None:
            fresh = Scenario.of(reading.problem, draft.keys.get("goal", {}))
            try:
                start = _posed(earlier.carried_to(fresh) if earlier else fresh)
            except InputError as error:
                start = _posed(fresh)
                lost = f"your target, pins and floors were dropped: {error.faults[0].message}"
                view["faults"].append(lost)

        def show() -> None:
            self._reading = reading
            self._show(data=strict(view))
            if start:
                self._solve(*start)

        return show

    def _plan(self, scenario: Scenario, problem: Problem) -> Show:
        reading = self._reading
        last = self._answer
        due = time.monotonic() + PATIENCE
        assert reading is not None

        def showing(document: Comparison | Result) -> Show:
            answer = SolvedScenario(reading, scenario, problem, document)
            view = strict(views.plan_view(answer, last.best if last else None))
            return partial(self._show_plan, answer, view)

        def report(progress: Progress) -> None:
            nonlocal due
            self.worker.report(progress)
            if progress.greedy and progress.greedy.plan and time.monotonic() > due:
                due = math.inf
                self.worker.show_meanwhile(showing(progress.greedy))

        comparison = optim.compare(problem, progress=report)
        if leading(comparison).plan is None:  # then the last plan stays
            _raise_if_stopped(comparison.exact.stopped_by)
        return showing(replace(comparison, current=reading.today))

    def _show_plan(self, answer: SolvedScenario, view: Any) -> None:
        self._show(plan=view)
        if answer.best.plan is None:
            self.worker.want({"price": None, "backtest": None})
            return
        self._answer = answer
        finished = answer.best.method == "exact" and not answer.best.stopped_by
        if finished and answer.scenario == answer.scenario.plain:
            self._unpinned = answer.scenario, answer.best

    def _price(self, plain: Scenario) -> Show:
        known = self._unpinned
        answer = self._answered()
        if known is None or known[0] != plain:
            known = plain, optim.solve(plain.problem(), progress=self.worker.report)
            _raise_if_stopped(known[1].stopped_by)
        said = views.price_view(answer.problem, answer.best, known[1])

        def show() -> None:
            self._unpinned = known
            self._show(price={"said": said})

        return show

    def _curve(self, scenario: Scenario, problem: Problem) -> Show:
        traded = trade_off(problem)
        answer = self._answer
        today = self._reading.today if self._reading else None
        key = (traded, scenario.pins, scenario.floors)
        reach = None
        if traded.by_money and answer and answer.scenario is scenario and answer.best.measures:
            now = today.measures.get(traded.money, 0) if today else 0
            spent = answer.best.measures[traded.money]
            reach = max(REACH * spent, REACH_TODAY * now) or None
            if self._drawn and self._drawn[0] == key and _suits(self._drawn[1], spent, reach):
                return self._show
        rough: dict[str, Any] = {"gap": ROUGH_GAP} if model_of(problem).pricing else {}
        curve = optim.curve(problem, max_cost=reach, progress=self.worker.report, **rough)
        view = strict(views.curve_view(problem, curve, today))

        def show() -> None:
            self._drawn = None if curve.stopped_by or reach is None else (key, reach)
            self._show(curve=view)
            if curve.stopped_by:
                self.worker.held["curve"] = partial(self._curve, scenario, problem)

        return show

    def _backtest(self, problem: Problem) -> Show:
        test = optim.backtest(problem, calibrate=False, progress=self.worker.report)
        _raise_if_stopped(test.stopped_by)
        return partial(self._show, backtest=views.backtest_view(problem, test))

    def _file(self, what: str, answer: SolvedScenario) -> Show:
        path = downloads.write(what, answer, self.uploads, self.worker.report)

        def show() -> None:
            if self.file is not None:
                self.uploads.remove(self.file)
            self.file = path
            self._show(file={"name": path.name})

        return show


def _posed(scenario: Scenario) -> tuple[Scenario, Problem, Any]:
    problem = scenario.problem()
    return scenario, problem, strict(views.choices_view(scenario, problem))


def _raise_if_stopped(stopped_by: str | None) -> None:
    """For a step whose outcome is of no use unless it is whole."""
    if stopped_by:
        raise KeyboardInterrupt


def _suits(end: float, spent: float, wanted: float | None) -> bool:
    """Whether a curve that ends there can stay, so that its points do not move under the hand."""
    return spent < NEAR_END * end and (wanted is None or wanted > NEAR_START * end)

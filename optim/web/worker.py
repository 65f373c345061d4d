"""Long work, a step at a time in one thread, so that no two steps share a model at once."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from optim.core.run_context import Progress
from optim.report.style import so_far

# A step does its work, and returns what shows the outcome, which is called if it is still wanted.
Show = Callable[[], None]
Step = Callable[[], Show]


@dataclass
class Running:
    name: str
    step: Step
    progress: Progress = Progress("")
    started: float = field(default_factory=time.monotonic)
    abandoned: bool = False
    stopping: bool = False
    told: bool = False

    def status(self) -> dict[str, Any]:
        now = self.progress
        kept = None
        if now.objective is not None and now.stage != "curve":
            kept = f"best so far {so_far(now.objective, now.gap)}"
        return {
            "step": self.name,
            "stopping": self.stopping,
            "seconds": int(time.monotonic() - self.started),
            "stage": now.stage,
            "share": float(min(now.done / now.total, 1)) if now.total else None,
            "kept": kept,
        }


class Worker:
    """Runs the steps that are due, in `order`. Hold `changed` to read its state, or to wait on it.

    Stopping is Ctrl-C, raised from the progress callback, so a search keeps its best plan. The
    steps that a stop has cut short or kept from starting are `held`.
    """

    def __init__(self, order: Sequence[str], failed: Callable[[str, Exception], None]) -> None:
        self.order = order
        self._failed = failed
        self.changed = threading.Condition()
        self.running: Running | None = None
        self.due: dict[str, Step] = {}
        self.held: dict[str, Step] = {}
        self._closed = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def busy(self) -> bool:
        return bool(self.running or self.due)

    def status(self) -> dict[str, Any]:
        """For the page: the step in hand, those that are not done yet, and those that are held."""
        now = self.running
        due = sorted(self.due, key=self.order.index)
        if now and not now.abandoned:
            return {"busy": now.status(), "due": [now.name, *due], "held": list(self.held)}
        names = [*due, *([now.name] if now else [])]
        return {"busy": {"step": names[0]} if names else None, "due": due, "held": list(self.held)}

    def want(self, steps: Mapping[str, Step | None]) -> None:
        """These steps in place of any of their names. One less urgent gives way, to run later."""
        with self.changed:
            now = self.running
            if now and not now.abandoned:
                urgent = any(steps.get(name) for name in self.order[: self.order.index(now.name)])
                now.abandoned = urgent or now.name in steps
                if urgent and not now.stopping:
                    self.due[now.name] = now.step
            self.held = {name: step for name, step in self.held.items() if name not in steps}
            self.due = {name: step for name, step in {**self.due, **steps}.items() if step}
            self.changed.notify_all()

    def stop(self) -> None:
        with self.changed:
            self.held = self.held | self.due
            self.due = {}
            if self.running:
                self.running.stopping = True
            self.changed.notify_all()

    def resume(self) -> None:
        with self.changed:
            self.want(self.held)

    def close(self) -> None:
        with self.changed:
            self._closed = True
            self.want(dict.fromkeys(self.order))
        self._thread.join(3)

    def report(self, progress: Progress) -> None:
        """The progress callback of every step."""
        now = self.running
        if now is None or threading.current_thread() is not self._thread:
            return
        now.progress = progress
        if now.abandoned or (now.stopping and not now.told):
            now.told = True  # only once, since a stopped search still tidies its plan
            raise KeyboardInterrupt

    def show_meanwhile(self, show: Show) -> None:
        """For the running step: show something before it ends, if it is still wanted."""
        with self.changed:
            if self.running and not self.running.abandoned:
                show()
                self.changed.notify_all()

    def _run(self) -> None:
        while now := self._next():
            show: Show | None = None
            try:
                show = now.step()
            except KeyboardInterrupt:
                pass
            except Exception as error:
                show = partial(self._failed, now.name, error)
            with self.changed:
                self.running = None
                if show and not now.abandoned:
                    show()
                elif now.stopping and not now.abandoned:
                    self.held[now.name] = now.step
                self.changed.notify_all()

    def _next(self) -> Running | None:
        with self.changed:
            self.changed.wait_for(lambda: self.due or self._closed)
            if not self._closed:
                name = min(self.due, key=self.order.index)
                self.running = Running(name, self.due.pop(name))
            return self.running

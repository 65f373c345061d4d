"""What long work reports to and is stopped by: progress, the time limit, and the workers."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, wait
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeVar

from optim.errors import SparesError

if TYPE_CHECKING:
    from optim.result import Result

Item = TypeVar("Item")
Answer = TypeVar("Answer")
# The objective and the gap so far.
Best = tuple[float | None, float | None]

# Work that has no plan to show yet may run this many seconds past the limit to get one.
GRACE = 0.5
# The relative distance from the bound within which a plan counts as optimal, by default.
DEFAULT_GAP = 1e-6


@dataclass(frozen=True)
class Progress:
    """What a progress callback receives. `total` is None when the amount of work is unknown.

    Once a search has a plan, `objective` is that of the plan that stopping now would keep, and
    `gap` its relative distance from the bound, if there is one. A comparison has its `greedy`
    result here while the exact search goes on.
    """

    stage: str
    done: float = 0
    total: float | None = None
    objective: float | None = None
    gap: float | None = None
    greedy: "Result | None" = field(default=None, repr=False, compare=False)


class OutOfTime(SparesError):
    """Unwinds work at the time limit. The search catches it and returns its best plan."""


class SolverDied(SparesError):
    """Unwinds work when the solver's process ends unasked. The search keeps its best plan."""

    def __init__(self, code: int) -> None:
        how = f"signal {-code}" if code < 0 else f"exit code {code}"
        super().__init__(
            f"the solver's process died ({how}), perhaps out of memory, and the search ended "
            "there; free some memory, or allow a wider gap"
        )


def _no_plan() -> Best:
    return None, None


class RunContext:
    """One run's clock, progress callback and executor."""

    def __init__(
        self,
        time_limit: float | None = None,
        progress: Callable[[Progress], None] | None = None,
        executor: Executor | None = None,
    ) -> None:
        self.started = time.perf_counter()
        self.deadline = math.inf if time_limit is None else self.started + time_limit
        self.progress = progress
        self.executor = executor
        self.best: Callable[[], Best] = _no_plan
        self.greedy: Result | None = None
        self._latest = Progress("")

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
        return self.deadline - time.perf_counter()

    def check(self, grace: float = 0.0) -> None:
        """Raise `OutOfTime` once the limit has passed."""
        if self.remaining + grace <= 0:
            raise OutOfTime

    def report(self, stage: str, done: float = 0, total: float | None = None) -> None:
        """Show progress, and give up if the limit and its grace have passed."""
        if self.progress is not None:
            self._latest = Progress(stage, done, total, *self.best(), self.greedy)
            self.progress(self._latest)
        self.check(GRACE)

    @contextmanager
    def showing(self, best: Callable[[], Best]) -> Iterator[None]:
        """Show a search's plan in progress. Letting go of it afterwards frees its tables."""
        self.best = best
        try:
            yield
        finally:
            self.best = _no_plan

    def relay(self, inner: Progress) -> None:
        """A progress callback for a search within the latest stage, which shows its plan there."""
        if self.progress is not None:
            self.progress(replace(self._latest, objective=inner.objective, gap=inner.gap))

    def each(
        self, work: Callable[[Item], Answer], items: Sequence[Item], stage: str
    ) -> Iterator[Answer]:
        """The answers to independent work, in order. For an executor, all of it must pickle."""
        if self.executor is None or len(items) < 2:
            for done, item in enumerate(items):
                self.report(stage, done, len(items))
                yield work(item)
            return
        futures = [self.executor.submit(work, item) for item in items]
        try:
            for done, future in enumerate(futures):
                self.report(stage, done, len(items))
                while not wait([future], timeout=0.1).done:
                    self.check(GRACE)
                yield future.result()
        finally:
            for future in futures:
                future.cancel()

    def map(
        self, work: Callable[[Item], Answer], items: Sequence[Item], stage: str
    ) -> list[Answer]:
        return list(self.each(work, items, stage))

"""Progress on standard error, once the work has proved to be long."""

import os
import sys
import threading
import time

from optim.cli.streams import say
from optim.core.run_context import Progress
from optim.report.style import printable, so_far

# Seconds before the first line, and between lines, on a terminal and in a log.
TERMINAL = 1.0, 0.2
LOG = 5.0, 10.0


class Meter:
    """A progress callback. Its own thread draws, so the clock runs on during a silent solve."""

    def __init__(self, stage: str) -> None:
        self.latest = Progress(stage)
        self.live = sys.stderr is not None and sys.stderr.isatty()
        self.done = threading.Event()
        self.thread = threading.Thread(target=self._run, daemon=True)

    def __call__(self, progress: Progress) -> None:
        self.latest = progress

    def __enter__(self) -> "Meter":
        self.thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self.done.set()
        self.thread.join()

    def _run(self) -> None:
        started = time.monotonic()
        drawn = 0
        pause, interval = TERMINAL if self.live else LOG
        while not self.done.wait(pause):
            pause = interval
            seconds = time.monotonic() - started
            if self.live:
                # A line that wrapped could not be drawn over.
                width = (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
                line = _line(self.latest, seconds, width)
                print(f"\r{line:{drawn}}", end="", file=sys.stderr, flush=True)
                drawn = len(line)
            else:
                say(_line(self.latest, seconds))
        if drawn:
            # The two more cover the ^C that the terminal echoes.
            print(f"\r{'':{drawn + 2}}\r", end="", file=sys.stderr, flush=True)


def _line(progress: Progress, seconds: float, width: int | None = None) -> str:
    """Where the line is too long, the stage gives way to the plan."""
    share = f" {min(progress.done / progress.total, 1):.0%}" if progress.total else ""
    clock = f"[{seconds:.0f} s]"
    stage = f" {printable(progress.stage)}{share}"
    kept = _kept(progress)
    if width is not None and kept and len(clock + stage + kept) >= width:
        stage = ""
    return f"{clock}{stage}{';' * bool(stage and kept)}{kept}"[:width]


def _kept(progress: Progress) -> str:
    """What Ctrl-C would leave."""
    best = progress.objective
    if best is None:
        traced = progress.stage == "curve" and progress.done
        return " Ctrl-C keeps the points so far" if traced else ""
    return f" best {so_far(best, progress.gap)}; Ctrl-C keeps this plan"

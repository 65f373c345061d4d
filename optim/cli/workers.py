"""The processes behind `--jobs`."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from optim.errors import SparesError

# Set in a worker while it calculates.
_busy = threading.Event()


class _Pool(ProcessPoolExecutor):
    def submit(self, *args: Any, **kwargs: Any) -> Future[Any]:  # type: ignore[override]
        """Workers start here. They inherit the mask, so Ctrl-C cannot hit one starting up."""
        if not hasattr(signal, "pthread_sigmask"):
            return super().submit(_task, *args, **kwargs)
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return super().submit(_task, *args, **kwargs)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def workers(jobs: int) -> Iterator[Executor | None]:
    """A pool that leaves Ctrl-C to this process, and drops unfinished work when the block ends."""
    jobs = min(jobs, max(os.cpu_count() or 1, 2), 61)  # Windows allows no more than 61
    if jobs == 1:
        yield None
        return
    # Forking would copy the locks that the solver's and the meter's threads hold.
    context = multiprocessing.get_context("spawn")
    wanted, abandon = context.Pipe(duplex=False)
    pool = _Pool(jobs, context, _start, (wanted,))
    try:
        yield pool
    except BrokenExecutor as error:
        raise SparesError("a worker died, perhaps out of memory; try fewer --jobs") from error
    finally:
        abandon.close()
        pool.shutdown(cancel_futures=True)
        wanted.close()


def _start(wanted: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_leave_when_closed, args=(wanted,), daemon=True).start()


def _leave_when_closed(wanted: Any) -> None:
    """Nothing is ever sent: the pipe closes when the run ends, even if it is killed."""
    try:
        wanted.recv_bytes()
    finally:
        # Leaving halfway through sending an answer would hang the parent.
        _busy.wait(2)
        os._exit(0)


def _task(work: Any, /, *args: Any, **kwargs: Any) -> Any:
    _busy.set()
    try:
        return work(*args, **kwargs)
    finally:
        _busy.clear()

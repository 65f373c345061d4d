"""Output files: checked before the work starts, and written whole or not at all."""

import os
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from optim.errors import Fault, InputError

StrPath = str | os.PathLike[str]


def check_output(path: StrPath, inputs: Iterable[StrPath] = ()) -> None:
    """Refuse a path that cannot be written, or that is one of `inputs` by any name or link."""
    try:
        reason = _obstacle(Path(os.path.realpath(path)), inputs)
    except OSError as error:
        raise _unwritable(path, error) from error
    if reason:
        raise InputError(Fault(reason, str(path)))


def _obstacle(target: Path, inputs: Iterable[StrPath]) -> str | None:
    if any(_same_file(target, each) for each in inputs):
        return "is an input of this run and will not be overwritten; choose another name"
    if target.exists() and not target.is_file():
        return "is a folder or a device; give the name of a file"
    if not target.parent.is_dir():
        return "its folder does not exist; create the folder, or choose another"
    if target.exists() and not os.access(target, os.W_OK):
        return "is read-only; choose another name"
    if not os.access(target.parent, os.W_OK | os.X_OK):
        return "its folder is read-only; choose another"
    return None


def _same_file(first: StrPath, second: StrPath) -> bool:
    """Whether two paths lead to one file, which need not exist yet."""
    try:
        return os.path.samefile(first, second)
    except OSError:
        return Path(os.path.realpath(first)) == Path(os.path.realpath(second))


@contextmanager
def atomic_path(path: StrPath) -> Iterator[Path]:
    """A temporary file with the suffix of `path`, which replaces `path` if the block succeeds.

    A link is followed, and an existing file keeps its permissions. OS errors become `InputError`.
    """
    check_output(path)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".spares-{os.urandom(6).hex()}{Path(path).suffix}")
    try:
        with _removed_if_ended(temporary):
            temporary.touch(exist_ok=False)
            if target.exists():
                shutil.copymode(target, temporary)
            yield temporary
            os.replace(temporary, target)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def _removed_if_ended(temporary: Path) -> Iterator[None]:
    """A signal that ends the process runs no `finally`. It still ends it, once the file is gone."""

    def end(number: int, frame: object) -> None:
        with suppress(OSError):
            temporary.unlink()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    unhandled = [each for each in endings if signal.getsignal(each) == signal.SIG_DFL]
    if threading.current_thread() is not threading.main_thread():  # only that may set a handler
        unhandled = []
    for each in unhandled:
        signal.signal(each, end)
    try:
        yield
    finally:
        for each in unhandled:
            signal.signal(each, signal.SIG_DFL)


def _unwritable(path: StrPath, error: OSError) -> InputError:
    remedy = "close it if another program has it open, or choose another place"
    return InputError(Fault(f"cannot be written ({error.strerror or error}); {remedy}", str(path)))

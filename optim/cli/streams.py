"""Standard output and error, and how every failure becomes a message and an exit code."""

import errno
import json
import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TextIO

import click

from optim.errors import Fault, InputError, failure
from optim.report.style import printable

ANSWER = 0
NO_PLAN = 1
BAD_INPUT = 2
FAILED = 3
INTERRUPTED = 130


def write(stream: TextIO | None, chunks: Iterable[str]) -> None:
    """Write a line. A reader that has left, as `head` does, is no reason to stop the run."""
    if stream is None:
        return
    try:
        stream.writelines(chunks)
        stream.write("\n")
        stream.flush()
    except OSError as error:
        # Python flushes again on exit, and would print a traceback of its own.
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        # Windows reports a closed pipe as an invalid argument.
        reader_left = isinstance(error, ConnectionError) or error.errno == errno.EINVAL
        if stream is sys.stdout and not reader_left:
            raise InputError(f"standard output cannot be written ({error.strerror})") from error


def say(text: str) -> None:
    """A line on standard error."""
    write(sys.stderr, [printable(text)])


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}")


def complain(faults: Iterable[Fault]) -> None:
    for fault in faults:
        say(f"error: {fault}")


def explain(error: BaseException) -> tuple[int, Sequence[Fault]]:
    """The exit code and the messages for an exception."""
    match error:
        case InputError():
            return BAD_INPUT, error.faults
        case click.UsageError():
            command = error.ctx.command_path if error.ctx else "spares"
            return BAD_INPUT, [Fault(f"{error.format_message()} (See '{command} --help'.)")]
        case click.Abort() | KeyboardInterrupt():
            return INTERRUPTED, [Fault("interrupted")]
    return FAILED, [failure(error)]


def fail(error: BaseException, as_json: bool) -> int:
    """Report a run that ended with no answer, and give its exit code."""
    if isinstance(error, click.exceptions.NoArgsIsHelpError):
        write(sys.stderr, [error.format_message()])
        return BAD_INPUT
    code, faults = explain(error)
    complain(faults)
    if as_json:
        document = {
            "format": 1,
            "warnings": [],
            "error": {BAD_INPUT: "bad_input", INTERRUPTED: "interrupted"}.get(code, "failed"),
            "message": "\n".join(map(str, faults)),
            "faults": [asdict(fault) for fault in faults],
        }
        with suppress(InputError):
            write(sys.stdout, [json.dumps(document, indent=2)])
    return code


def announce(path: Path, text: str, warnings: Sequence[str], as_json: bool) -> int:
    """The output of a command whose whole answer is a file."""
    document = {"format": 1, "warnings": list(warnings), "file": str(path)}
    write(sys.stdout, [json.dumps(document) if as_json else printable(text)])
    warn(warnings)
    return ANSWER

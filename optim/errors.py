"""The exceptions, and the list that gathers every fault of an input before any is reported."""

import difflib
import os
import traceback
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass


class SparesError(Exception):
    """The base of every exception that this package raises on purpose."""


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input. The message ends with the remedy."""

    message: str
    file: str | None = None
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        row = None if self.row is None else f"row {self.row}"
        column = None if self.column is None else f"column '{self.column}'"
        place = ", ".join(piece for piece in (self.file, row, column) if piece)
        return f"{place}: {self.message}" if place else self.message


class InputError(SparesError):
    """Input that cannot be used. `faults` lists all that is wrong with it."""

    def __init__(self, *faults: Fault | str) -> None:
        super().__init__(*faults)
        self.faults = tuple(Fault(each) if isinstance(each, str) else each for each in faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


def failure(error: BaseException) -> Fault:
    """What to tell the user of an error that their input did not cause."""
    if isinstance(error, MemoryError):
        return Fault("out of memory; try fewer parts or jobs, or a larger machine")
    if isinstance(error, SparesError):
        return Fault(str(error) or type(error).__name__)
    if os.environ.get("SPARES_TRACEBACK"):
        traceback.print_exception(error)
    remedy = "this is a bug; set SPARES_TRACEBACK=1 to see where, and please report it"
    return Fault(f"{type(error).__name__}: {error}; {remedy}")


def unreported(stage: str) -> None:
    """For work that nobody watches."""


class Diagnostics:
    """The faults and warnings met while reading one input. Long stages `report` their names."""

    def __init__(self, report: Callable[[str], None] = unreported) -> None:
        self.report = report
        self.faults: list[Fault] = []
        self.warnings: list[str] = []

    def fault(
        self,
        message: str,
        file: str | None = None,
        row: int | None = None,
        column: str | None = None,
    ) -> None:
        self.faults.append(Fault(message, file, row, column))

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def raise_faults(self) -> None:
        if self.faults:
            raise InputError(*dict.fromkeys(self.faults))


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else a list of them."""
    names = list(known)
    near = difflib.get_close_matches(name.lower(), names[:10_000], n=1)
    if near:
        return f"did you mean '{near[0]}'?"
    return f"use one of {some(names, 12)}" if names else "remove it"


def some(names: Sequence[object], most: int = 3) -> str:
    """The first few names, for a message about many."""
    shown = ", ".join(str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(names: Sequence[object], singular: str, plural: str) -> str:
    """One warning for many rows: '627 parts have no lead time (A, B, C and 624 more)'."""
    return f"{len(names):,} {singular if len(names) == 1 else plural} ({some(names)})"

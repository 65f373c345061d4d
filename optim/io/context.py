"""What the tables of one model share while they are read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from optim.core.schema import Layout
    from optim.io.cells import RawTable


@dataclass(frozen=True)
class Observer:
    """For reading on behalf of someone who sees the cells, and sets things without a model file.

    `files` are all that may be read, by the names that the model and the messages use. `advice`
    says how to give a table's setting. `tables` collects each as it was found, faulty or not.
    """

    files: Mapping[str, Path]
    advice: Callable[[str], str]
    report: Callable[[str], None]
    tables: dict[str, tuple["RawTable", "Layout"]] = field(default_factory=dict)


@dataclass
class ReadContext:
    """`files` collects every file that is read. `bare` means that `file` is a table, not a model.

    `names` are the other columns that the goal uses, so that `weight` finds "Weight (kg)".
    Without a `time_unit`, `found_units` has for each table with times or rates the unit that
    they were put in, or None if they named none. It is replaced, never changed in place.
    """

    file: str | None = None
    folder: Path = Path()
    bare: bool = False
    time_unit: str | None = None
    files: list[Path] = field(default_factory=list)
    names: tuple[str, ...] = ()
    found_units: Mapping[str, str | None] = field(default_factory=dict)
    observer: Observer | None = None
    kind: str = "pipeline"

    @property
    def unit(self) -> str | None:
        """The unit of the model's times: its `time_unit`, or else the one that its headers gave."""
        return self.time_unit or next(filter(None, self.found_units.values()), None)

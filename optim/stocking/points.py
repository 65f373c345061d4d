"""Where the inputs of stock points come from: one table's rows, or parts at sites."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Bools, Floats
from optim.core.schema import Sheet
from optim.errors import Diagnostics, counted


@dataclass(frozen=True)
class Conventions:
    """Where a store and a network read the same cells differently."""

    # A variance below the mean is a binomial count. Otherwise it is raised to the mean.
    fits_binomial: bool
    # With no holding rate, a blank holding cost is a fault. Otherwise it is 0.
    needs_holding_cost: bool


class Points(ABC):
    """Arrays have an entry for each stock point, in whatever shape the kind has them."""

    conventions: Conventions
    diagnostics: Diagnostics

    @property
    @abstractmethod
    def sheets(self) -> tuple[Sheet, ...]:
        """The tables that can give a value."""

    @abstractmethod
    def number(self, column: str, default: float | Floats = np.nan) -> Floats:
        """A column's value at each point, with `default` where no table gives one."""

    @abstractmethod
    def some(self, where: Bools) -> str:
        """The chosen points for a message, as in "2 parts (pump, seal)"."""

    @abstractmethod
    def refuse(self, where: Bools, columns: tuple[str, ...], message: str) -> None:
        """Blame the first column in each chosen point's row, unless any is at fault already."""

    @abstractmethod
    def require(self, where: Bools, columns: tuple[str, ...], remedy: str) -> None:
        """Refuse the points that lack a value which any of `columns` could have given."""

    def header(self, column: str) -> str | None:
        """What the user calls a column; None if no table has it."""
        given = (sheet for sheet in self.sheets if column in sheet)
        return next((sheet.headers.get(column, column) for sheet in given), None)

    @property
    def pooled(self) -> bool:
        """Whether demand is to come from the pooled forecast."""
        return any(sheet.estimate and sheet.estimate.pooled for sheet in self.sheets)


@dataclass(frozen=True)
class PartRows(Points):
    """A point for each row of `parts`."""

    parts: Sheet
    conventions: Conventions
    diagnostics: Diagnostics

    @property
    def sheets(self) -> tuple[Sheet, ...]:
        return (self.parts,)

    def number(self, column: str, default: float | Floats = np.nan) -> Floats:
        return self.parts.number(column, default)

    def some(self, where: Bools) -> str:
        return counted(self.parts.text("part")[where].tolist(), "part", "parts")

    def refuse(self, where: Bools, columns: tuple[str, ...], message: str) -> None:
        for column in columns:
            where = where & ~self.parts.faulty.get(column, np.zeros_like(where))
        self.parts.refuse(self.diagnostics, where, columns[0], message)

    def require(self, where: Bools, columns: tuple[str, ...], remedy: str) -> None:
        self.parts.require(self.diagnostics, where, columns, remedy)

"""A column that has only a few values, and what they add up to."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.io.cells import RawTable, texts
from optim.io.keep import code_of
from optim.io.parsing.headers import letters, locate

# Most columns show in so many rows that they have too many values.
SAMPLE = 5_000


@dataclass(frozen=True)
class Labels:
    """Row i of column `at` has `values[code[i]]`. `name` is what a setting calls the column."""

    at: int
    header: str
    name: str
    values: list[str]
    code: Ints

    @classmethod
    def of(cls, raw: RawTable, at: int, most: float = np.inf) -> "Labels | None":
        """None if there are more than `most` values. Letter case does not count."""
        if len(set(texts(raw.columns[at][:SAMPLE]))) > 2 * most:
            return None
        cells = texts(raw.columns[at])
        spelling: dict[str, str] = {}
        spelt = {cell: spelling.setdefault(code_of(cell), cell) for cell in dict.fromkeys(cells)}
        if len(spelling) > most:
            return None
        place = {value: number for number, value in enumerate(spelling.values())}
        number = {cell: place[value] for cell, value in spelt.items()}
        code = np.fromiter(map(number.__getitem__, cells), np.int64, len(cells))
        return cls(at, raw.headers[at], name_of(raw, at), list(place), code)

    def says(self, pattern: str) -> bool:
        """Whether the header has any of these words."""
        return has_words(self.header, pattern)

    def where(self, test: Callable[[str], bool]) -> Bools:
        return np.array([test(value) for value in self.values], dtype=bool)[self.code]

    def among(self, rows: Bools) -> list[str]:
        """The values that these rows have."""
        return [self.values[at] for at in np.unique(self.code[rows]).tolist()]

    def mixes(self, group: Ints, rows: Bools) -> bool:
        """Whether any group has two values among these rows."""
        one = np.zeros(group.max(initial=0) + 1, dtype=np.int64)
        one[group[rows]] = self.code[rows]
        return bool((one[group[rows]] != self.code[rows]).any())

    def totals(self, units: Floats, rows: Bools) -> list[str]:
        """Each value with its units, the largest first."""
        sums = np.bincount(self.code[rows], units[rows], len(self.values))
        order = [at for at in np.argsort(-sums, kind="stable").tolist() if sums[at]]
        return [f"{self.values[at] or 'blank'} {sums[at]:,.10g}" for at in order]


def name_of(raw: RawTable, at: int) -> str:
    """How a setting names a column: by its header, unless that is missing or not its alone."""
    return raw.headers[at] if locate(raw.headers[at], raw.headers) == [at] else letters(at)


def has_words(header: str, pattern: str) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header)
    return bool(re.search(rf"\b(?:{pattern})\b", spaced.casefold()))

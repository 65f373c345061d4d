"""Phase-type distributions: the time to absorption of a small Markov chain.

With initial probabilities a and sub-generator T, P(time > t) = a exp(T t) 1, and the mean is
a (-T)^-1 1. One is given as (a, T), or is fitted to two moments: by a mixed Erlang distribution
for a coefficient of variation below 1, and a hyperexponential with balanced means above.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from optim.core.arrays import Bools, Floats
from optim.errors import InputError, suggest

MAX_PHASES = 100
MIN_CV = 0.1
MAX_CV = 1000.0
# Means and the times spent in a phase are kept where products of rates cannot overflow.
SHORTEST = 1e-15
LONGEST = 1e15
# Printed figures are rounded. A sum may be off by this share before it is refused.
ROUNDING = 1e-3
# An exit rate below this share of its row's rate, for each phase, is the rounding of a sum of 0.
EXIT_ROUNDING = 1e-15
# Anything larger than this is refused as no number, before it can overflow.
LARGEST_NUMBER = 1e300
_NOISE = 1e-12
_FORMS = "give a mean, { mean, cv } or { initial, generator }"


@dataclass(frozen=True, eq=False)
class PhaseType:
    """Starts in phase i with chance `initial[i]`, and goes on to phase j at rate `moves[i, j]`,
    or ends at rate `exits[i]`. Every phase can be reached, and can lead to the end."""

    initial: Floats
    moves: Floats
    exits: Floats

    def __len__(self) -> int:
        return len(self.initial)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PhaseType) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> bytes:
        return self.initial.tobytes() + self.moves.tobytes() + self.exits.tobytes()

    @property
    def leave(self) -> Floats:
        """The rate of leaving each phase."""
        return self.moves.sum(axis=1) + self.exits

    @cached_property
    def remaining(self) -> Floats:
        """The mean time to the end from each phase."""
        return np.linalg.solve(np.diag(self.leave) - self.moves, np.ones(len(self))).astype(float)

    @property
    def mean(self) -> float:
        return float(self.initial @ self.remaining)


def fit(mean: float, cv: float = 1.0) -> PhaseType:
    """The distribution with this mean and coefficient of variation.

    Below a `cv` of 1 it mixes Erlang distributions of k - 1 and k phases, k = ceil(1 / cv^2).
    Above, it is one of two exponentials that contribute equally to the mean.
    """
    square = cv * cv
    if square > 1:
        slow = 1 / ((square + 1) * (1 + math.sqrt((square - 1) / (square + 1))))
        chance = np.array([1 - slow, slow])
        return PhaseType(chance, np.zeros((2, 2)), 2 * chance / mean)
    k = math.ceil((1 - _NOISE) / square)
    short = (k * square - math.sqrt(max(k * (1 + square) - k * k * square, 0))) / (1 + square)
    short = short if short > _NOISE and k > 1 else 0.0
    rate = (k - short) / mean
    phase = np.eye(k)
    initial = (1 - short) * phase[0] + short * phase[min(1, k - 1)]
    return PhaseType(initial, rate * np.eye(k, k=1), rate * phase[-1])


def read(given: Any, cv: float | None = None) -> tuple[PhaseType, list[str]]:
    """A distribution as the user wrote it, and a note on each rounding that was corrected.

    `cv` comes from a column of its own. Raises `InputError` with all that is wrong.
    """
    if not isinstance(given, Mapping):
        return _fitted(given, 1.0 if cv is None else cv), []
    known = ("mean", "cv", "initial", "generator")
    unknown = [f"unknown key '{k}'; {suggest(str(k), known)}" for k in given if k not in known]
    if unknown:
        raise InputError(*unknown)
    if cv is not None and set(given) != {"mean"}:
        raise InputError("has its own spread as well as a cv column; give one of the two")
    if set(given) in ({"mean"}, {"mean", "cv"}):
        return _fitted(given["mean"], given.get("cv", 1.0 if cv is None else cv)), []
    if set(given) != {"initial", "generator"}:
        raise InputError(f"has the keys {{ {', '.join(given)} }}; {_FORMS}")
    return _from_matrix(given["initial"], given["generator"])


def _is_number(value: Any) -> bool:
    real = isinstance(value, Real) and not isinstance(value, bool)
    return real and bool(abs(value) < LARGEST_NUMBER)


def _fitted(mean: Any, cv: Any) -> PhaseType:
    faults = []
    if not _is_number(mean):
        faults.append(f"{mean!r} is not a number; {_FORMS}")
    elif mean <= 0:
        faults.append(f"the mean is {mean:g}; give a time above 0")
    elif not SHORTEST <= mean <= LONGEST:
        faults.append(f"the mean is {mean:g}; use a unit that puts it between 1e-15 and 1e15")
    if not _is_number(cv) or not MIN_CV <= cv <= MAX_CV:
        faults.append(
            f"the cv is {cv}; give {MIN_CV:g} to {MAX_CV:g} "
            "(a cv below 1 takes 1 / cv^2 phases, so use 0.3 or so for a nearly fixed time)"
        )
    if faults:
        raise InputError(*faults)
    return fit(float(mean), float(cv))


def _numbers(given: Any) -> Floats | None:
    cells = np.array(given, dtype=object)
    return cells.astype(float) if all(map(_is_number, cells.ravel())) else None


def _from_matrix(first: Any, rows: Any) -> tuple[PhaseType, list[str]]:
    initial = _numbers(first)
    generator = _numbers(rows)
    if initial is None or initial.ndim != 1 or not 0 < len(initial) <= MAX_PHASES:
        raise InputError(f"initial must be a list of 1 to {MAX_PHASES} numbers, one for each phase")
    size = len(initial)
    if generator is None or generator.shape != (size, size):
        raise InputError(f"generator must be {size} lists of {size} numbers, to match initial")
    faults = []
    notes = []
    total = float(initial.sum())
    if (initial < 0).any():
        faults.append("initial has a negative entry; give probabilities")
    elif abs(total - 1) > ROUNDING + _NOISE:
        faults.append(f"initial sums to {total:.6g}; make it sum to 1")
    elif abs(total - 1) > _NOISE:
        notes.append(f"initial sums to {total:.12g} and was scaled to 1")
    leave = -generator.diagonal()
    moves = generator - np.diag(generator.diagonal())
    exits = leave - moves.sum(axis=1)
    for i in range(size):
        row = f"row {i + 1} of the generator"
        if leave[i] <= 0 or (moves[i] < 0).any():
            faults.append(f"{row} must be negative on the diagonal and nowhere else")
        elif not SHORTEST <= leave[i] <= LONGEST:
            faults.append(f"{row} is out of scale; use a unit that puts rates in 1e-15 to 1e15")
        elif -exits[i] > (ROUNDING + _NOISE) * leave[i]:
            faults.append(f"{row} sums to {-exits[i]:+.6g}; make it sum to 0 or less")
        elif -exits[i] > _NOISE * leave[i]:
            notes.append(f"{row} sums to {-exits[i]:+.3g}, which was taken off its largest rate")
            moves[i, moves[i].argmax()] += exits[i]
    if faults:
        raise InputError(*faults)
    exits = np.where(exits > EXIT_ROUNDING * size * leave, exits, 0.0)
    used = _reached(moves, initial > 0)
    endless = np.flatnonzero(used & ~_reached(moves.T, exits > 0))
    if len(endless):
        raise InputError(
            f"the time never ends from phase {endless[0] + 1}; "
            "it must lead to a row of the generator that sums to less than 0"
        )
    return PhaseType(initial[used] / total, moves[used][:, used], exits[used]), notes


def _reached(moves: Floats, start: Bools) -> Bools:
    """The phases that the moves can lead to from those in `start`."""
    # With a way back from every phase to every starting one, they form one strong component.
    _, label = connected_components((moves > 0) | start, connection="strong")
    return np.isin(label, label[start])

"""Array types, and operations on flat arrays that `offsets` cut into non-empty runs."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Objects = NDArray[Any]


def offsets_of(lengths: Ints) -> Ints:
    """Where each run starts, and where the last one ends."""
    return np.concatenate(([0], np.cumsum(lengths))).astype(np.int64)


def run_of(offsets: Ints) -> Ints:
    """For each element, the number of its run."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """`arange(start, start + length)` for each pair, end to end."""
    offsets = offsets_of(lengths)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], lengths)


def run_min(values: Floats, offsets: Ints) -> Floats:
    """The least value of each run, along the last axis."""
    return np.minimum.reduceat(values, offsets[:-1], axis=-1)


def run_argmin(values: Floats, offsets: Ints) -> Ints:
    """The flat index of the first least value of each run."""
    hits = np.flatnonzero(values == np.repeat(run_min(values, offsets), np.diff(offsets)))
    return hits[np.searchsorted(hits, offsets[:-1])]


def like_widths(width: Ints, cells: int) -> Iterator[Ints]:
    """Rows of like width, narrowest first, in blocks of about `cells` that fit the cache."""
    order = np.argsort(width, kind="stable")
    start = 0
    ordered = width[order]
    while start < len(order):
        narrow = int(ordered[start])
        stop = int(np.searchsorted(ordered, narrow * 5 // 4 + 4, side="right"))
        stop = min(stop, start + 1 + cells // narrow)
        yield order[start:stop]
        start = stop


def bisected(enough: Callable[[Ints], Bools], low: Ints, high: Ints) -> Ints:
    """Element by element, the least value from `low` that is enough, or else `high`."""
    while (low < high).any():
        middle = (low + high) // 2
        settled = enough(middle) | (low == high)
        low, high = np.where(settled, low, middle + 1), np.where(settled, middle, high)
    return high


def replaced(key: Ints, value: NDArray[Any], start: NDArray[Any]) -> NDArray[Any]:
    """What each of the assignments `start[key[i]] = value[i]`, made in turn, would overwrite."""
    # NumPy sorts the narrowest integers by radix, which is several times quicker.
    order = np.argsort(key.astype(np.min_scalar_type(len(start))), kind="stable")
    again = np.diff(key[order], prepend=-1) == 0
    old = np.empty_like(value)
    old[order] = np.where(again, np.roll(value[order], 1), start[key[order]])
    return old


def distinct(rising: Ints) -> Ints:
    """Each value once. `np.unique` would hash and sort them, which takes many times as long."""
    return rising[np.diff(rising, prepend=-1) > 0]

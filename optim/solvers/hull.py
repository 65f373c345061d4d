"""The lower convex hull of each family's options, and its steps in order of merit."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optim.arrays import Bools, Floats, Ints, ranges

SWEEPS = 60


@dataclass(frozen=True)
class Ladder:
    """Marginal analysis laid out in advance.

    `start` is each family's option of least spend. Step i moves `family[i]` to option `to[i]`,
    which adds `outlay[i]` to the spend and takes `gain[i]` off the loss. `ratio`, gain over
    outlay, never rises from one step to the next.
    """

    spend: Floats
    loss: Floats
    start: Ints
    family: Ints
    to: Ints
    outlay: Floats
    gain: Floats
    ratio: Floats

    @cached_property
    def spent(self) -> Floats:
        """The outlay of the first 1, 2, ... steps."""
        return np.cumsum(self.outlay)

    @cached_property
    def forgone(self) -> Floats:
        """The gain of the last 1, 2, ... steps, in which a tiny target keeps its digits."""
        return np.cumsum(self.gain[::-1])

    def after(self, steps: int) -> Ints:
        """The choice after the first steps."""
        choice = self.start.copy()
        choice[self.family[:steps]] = self.to[:steps]  # a family's last step is what remains
        return choice


def build_ladder(
    offsets: Ints, family: Ints, spend: Floats, loss: Floats, onward: bool = False
) -> Ladder:
    """The steps that lower the loss, and with `onward` those after them that raise it."""
    points = _by_spend(offsets, family, spend, loss)
    x, y, owner = spend[points], loss[points], family[points]
    useful = x[1:] > x[:-1] if onward else y[1:] < y[:-1]
    keep = np.concatenate(([True], (owner[1:] != owner[:-1]) | useful))
    points, x, y, owner = points[keep], x[keep], y[keep], owner[keep]

    keep = _on_hull(x, y, owner)
    points, x, y, owner = points[keep], x[keep], y[keep], owner[keep]
    same = owner[1:] == owner[:-1]
    steps = np.flatnonzero(same if onward else same & (y[1:] < y[:-1]))
    outlay, gain = x[steps + 1] - x[steps], y[steps] - y[steps + 1]
    with np.errstate(over="ignore"):
        ratio = gain / outlay
    order = np.argsort(-ratio, kind="stable")
    ends = steps[order] + 1
    start = points[np.concatenate(([True], ~same))]
    return Ladder(
        spend, loss, start, owner[ends], points[ends], outlay[order], gain[order], ratio[order]
    )


def _by_spend(offsets: Ints, family: Ints, spend: Floats, loss: Floats) -> Ints:
    """The options by family, then spend, then loss. Most families are in that order already."""
    points = np.arange(len(family))
    unsorted = np.unique(family[1:][(spend[1:] <= spend[:-1]) & (family[1:] == family[:-1])])
    some = ranges(offsets[unsorted], np.diff(offsets)[unsorted])
    points[some] = some[np.lexsort((loss[some], spend[some], family[some]))]
    return points


@np.errstate(over="ignore")
def _on_hull(x: Floats, y: Floats, owner: Ints) -> Bools:
    """Drop points that lie above the line between their neighbours, then look at those again."""
    keep = np.ones(len(x), dtype=bool)
    same = owner[1:] == owner[:-1]
    slope = (y[:-1] - y[1:]) / np.where(same, x[1:] - x[:-1], 1)
    inner = np.concatenate(([False], same[:-1] & same[1:], [False]))[: len(x)]
    above = 1 + np.flatnonzero(inner[1:-1] & (slope[:-1] < slope[1:]))
    if not len(above):
        return keep
    before, after = np.arange(len(x)) - 1, np.arange(len(x)) + 1
    for _ in range(SWEEPS):
        if not len(above):
            break
        keep[above] = False
        # Neighbours may go together, so each run of them is bridged as a whole.
        left, right = before[above], after[above]
        left, right = left[keep[left]], right[keep[right]]
        after[left], before[right] = right, left
        i = np.unique(np.concatenate((left, right)))
        i = i[inner[i]]
        a, b = before[i], after[i]
        above = i[(y[a] - y[i]) / (x[i] - x[a]) < (y[i] - y[b]) / (x[b] - x[i])]
    for family in np.unique(owner[above]):
        first, last = np.searchsorted(owner, (family, family + 1))
        rest = first + np.flatnonzero(keep[first:last])
        keep[rest] = False
        keep[rest[_scan(x[rest].tolist(), y[rest].tolist())]] = True
    return keep


def _scan(x: list[float], y: list[float]) -> list[int]:
    """One family's hull in one pass, for the few whose points fall away one at a time."""
    hull, slopes = [0], [math.inf]
    for i in range(1, len(x)):
        while slopes[-1] < (slope := (y[hull[-1]] - y[i]) / (x[i] - x[hull[-1]])):
            hull.pop()
            slopes.pop()
        hull.append(i)
        slopes.append(slope)
    return hull

"""The lower convex hull of each family's options, and its steps in order of merit.

A step's ratio is the loss that it removes over the spend that it adds. Along a hull the ratios
fall, so taking all families' steps by falling ratio solves the linear relaxation at every budget.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, distinct, ranges

# Hulls are found for this many options at a time, which fit the processor's cache.
BLOCK = 50_000
# Passes over all families at once. Those still not convex after them are scanned one by one.
SWEEPS = 60
# A family with more options than this is worth a pass of its own.
LONG = 5_000
# From this many steps on, their ratios are sorted with each index packed into the last bits.
PACK_ABOVE = 1_000_000


@dataclass(frozen=True)
class HullSteps:
    """Marginal analysis laid out in advance.

    `start` is each family's option of least spend. Step i moves `family[i]` to option `to[i]`,
    which adds `outlay[i]` to the spend and takes `gain[i]` off the loss. The steps are in order
    of falling `ratio`, gain over outlay.
    """

    spend: Floats
    loss: Floats
    start: Ints
    family: Ints
    to: Ints
    outlay: Floats
    gain: Floats

    def ratio(self, steps: int | slice = slice(None)) -> Floats:
        with np.errstate(over="ignore"):
            return self.gain[steps] / self.outlay[steps]

    @cached_property
    def spent(self) -> Floats:
        """The outlay of the first 1, 2, ... steps."""
        return np.cumsum(self.outlay)

    @cached_property
    def forgone(self) -> Floats:
        """The gain of the last 1, 2, ... steps, in which a tiny target keeps its digits."""
        return np.cumsum(self.gain[::-1])

    def within(self, budget: float) -> tuple[float, int]:
        """What the first options leave of a budget, and how many steps that buys."""
        left = float(budget - self.spend[self.start].sum())
        return left, int(np.searchsorted(self.spent, left, side="right"))

    def after(self, steps: int) -> Ints:
        """The choice after the first steps."""
        choice = self.start.copy()
        choice[self.family[:steps]] = self.to[:steps]  # a family's last step is what remains
        return choice


def hull_steps(
    offsets: Ints, family: Ints, spend: Floats, loss: Floats, onward: bool = False
) -> HullSteps:
    """The steps that lower the loss, and with `onward` those after them that raise it."""
    edges = np.unique(np.append(family[::BLOCK], len(offsets) - 1)).tolist()
    blocks = []
    for first, last in zip(edges, edges[1:], strict=False):
        low, high = offsets[first], offsets[last]
        runs = offsets[first : last + 1] - low
        owner = family[low:high] - first
        start, to, outlay, gain = _steps(runs, owner, spend[low:high], loss[low:high], onward)
        blocks.append((start + low, to + low, outlay, gain))
    start, to, outlay, gain = map(np.concatenate, zip(*blocks, strict=True))
    del blocks
    with np.errstate(over="ignore"):
        order = _falling(gain / outlay)
    to = to[order]
    outlay = outlay[order]
    gain = gain[order]
    return HullSteps(spend, loss, start, family[to], to, outlay, gain)


def _steps(
    offsets: Ints, family: Ints, spend: Floats, loss: Floats, onward: bool
) -> tuple[Ints, Ints, Floats, Floats]:
    """Each family's first option, and each step's option, outlay and gain."""
    points = _by_spend(offsets, family, spend, loss)
    x = spend[points]
    y = loss[points]
    owner = family[points]
    useful = x[1:] > x[:-1] if onward else y[1:] < y[:-1]
    keep = np.concatenate(([True], (owner[1:] != owner[:-1]) | useful))
    if not onward:
        # Several offers' options alternate, so a neighbour is not the one to beat.
        for each in np.flatnonzero(np.diff(offsets) > LONG).tolist():
            first, last = offsets[each : each + 2].tolist()
            least_before = np.minimum.accumulate(y[first : last - 1])
            keep[first + 1 : last] = y[first + 1 : last] < least_before
    points = points[keep]
    x = x[keep]
    y = y[keep]
    owner = owner[keep]

    keep = _on_hull(x, y, owner)
    points = points[keep]
    x = x[keep]
    y = y[keep]
    owner = owner[keep]
    same = owner[1:] == owner[:-1]
    steps = same if onward else same & (y[1:] < y[:-1])
    start = points[np.concatenate(([True], ~same))]
    return start, points[1:][steps], np.diff(x)[steps], -np.diff(y)[steps]


def _falling(ratio: Floats) -> Ints:
    """The order of falling ratio, with ties left in their order. It overwrites `ratio`."""
    if len(ratio) < PACK_ABOVE or ratio.min() < 0:
        return np.argsort(-ratio, kind="stable")
    # Sorting values is several times quicker than sorting indices, so the index replaces the
    # last bits of each ratio. Ratios that agree to about eight digits then count as tied.
    mask = 2 ** len(ratio).bit_length() - 1
    keys = ratio.view(np.int64)
    np.invert(keys, out=keys)
    keys &= ~mask
    keys |= np.arange(len(keys))
    keys.sort()
    keys &= mask
    return keys


def _by_spend(offsets: Ints, family: Ints, spend: Floats, loss: Floats) -> Ints:
    """The options by family, then spend, then loss. Most families are in that order already."""
    points = np.arange(len(family))
    unsorted = distinct(family[1:][(spend[1:] <= spend[:-1]) & (family[1:] == family[:-1])])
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
        after[left] = right
        before[right] = left
        i = distinct(np.column_stack((left, right)).ravel())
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
    hull = [0]
    slopes = [math.inf]
    for i in range(1, len(x)):
        while slopes[-1] < (slope := (y[hull[-1]] - y[i]) / (x[i] - x[hull[-1]])):
            hull.pop()
            slopes.pop()
        hull.append(i)
        slopes.append(slope)
    return hull

"""A plan's backorders over the horizon, and their peak: the maximum over t of the parts' sum.

The local maxima on a grid are bracketed, and the highest are refined by shrinking the brackets.
"""

from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, offsets_of
from optim.core.run_context import RunContext
from optim.kinds.workshop.panels import RULE, Piecewise, average, merged
from optim.kinds.workshop.part import PartBackorders

PEAK = "peak_backorders"
MEAN = "mean_backorders"
# Grid points in each panel of a part, at least.
DENSITY = 12
# The most local maxima that are refined, and how far below the highest they may seem.
MAXIMA = 12
MARGIN = 0.1
# A corner that is no local maximum is refined too, if it is among this many highest points.
CORNERS_TRIED = 3
# A bracket is sampled at this many times and cut to the best one's neighbours, so many times over.
BRACKET_POINTS = 9
BRACKET_ROUNDS = 10
# Heights within the first share, and times within the second of the horizon, differ by rounding.
HEIGHT_ROUNDING = 1e-13
TIME_ROUNDING = 1e-12
# The parts between reports of progress.
REPORT_EVERY = 100


@dataclass(frozen=True)
class Trajectory:
    """One part's backorders at given stocks: as a curve, on the grid, and on average."""

    stock: tuple[int, int]
    curve: Piecewise
    on_grid: Floats
    mean: float


@dataclass(frozen=True)
class Peak:
    """`times` are the highest local maxima's, the peak's first. `each` is by part, at the peak."""

    value: float
    times: Floats
    each: Floats


class Timeline:
    """All the parts, and a grid of times that holds every corner of their curves."""

    def __init__(self, parts: list[PartBackorders], run: RunContext) -> None:
        self.parts = parts
        edges = []
        for done, part in enumerate(parts):
            run.report("time grid", done, len(parts))
            edges.append(part.edges)
        self.horizon = horizon = parts[0].usage.horizon
        self.kinks = merged(np.concatenate([part.kinks for part in parts]), horizon)
        self.grid = _grid(self.kinks, edges)
        self.corner = np.isin(self.grid, self.kinks)
        self._latest: dict[int, Trajectory] = {}

    def trajectory(self, index: int, site: int, shop: int) -> Trajectory:
        """Each part's latest is kept, since plans that follow each other differ little."""
        known = self._latest.get(index)
        if known is None or known.stock != (site, shop):
            part = self.parts[index]
            values = part.at_nodes(np.array([site]), np.array([shop]))
            curve = Piecewise(part.edges, values.reshape(-1, RULE.count, 1))
            mean = float(average(part.edges) @ values[:, 0])
            self._latest[index] = Trajectory((site, shop), curve, curve(self.grid)[:, 0], mean)
        return self._latest[index]

    def trajectories(
        self, site: Ints, shop: Ints, parts: Ints, run: RunContext
    ) -> list[Trajectory]:
        trajectories = []
        for done, index in enumerate(parts.tolist()):
            if (done + 1) % REPORT_EVERY == 0:
                run.report("backorders over time", done, len(parts))
            trajectories.append(self.trajectory(index, int(site[index]), int(shop[index])))
        return trajectories

    def peak(self, site: Ints, shop: Ints, chosen: Ints, run: RunContext) -> Peak:
        """The most that the chosen parts' backorders add up to, at any time."""
        trajectories = self.trajectories(site, shop, chosen, run)
        times = self.maxima(trajectories, total(trajectories))
        # The value is worked out afresh at that time, just as the tables' values are.
        each = [self.parts[i].backorders(site[[i]], shop[[i]], times[:1])[0, 0] for i in chosen]
        return Peak(float(np.sum(each)), times, np.array(each))

    def maxima(self, trajectories: list[Trajectory], on_grid: Floats) -> Floats:
        """The times of the highest local maxima, highest first, found between grid points."""
        grid = self.grid
        last = len(self.grid) - 1
        tops = self._tops(on_grid)
        # The curve may have a corner at a grid point, so each side is searched by itself.
        low = np.append(grid[np.maximum(tops - 1, 0)], grid[tops])
        high = np.append(grid[tops], grid[np.minimum(tops + 1, last)])
        curves = _Sum([trajectory.curve for trajectory in trajectories])
        rows = np.arange(len(low))
        steps = np.linspace(0, 1, BRACKET_POINTS)
        for _ in range(BRACKET_ROUNDS):
            times = low[:, None] * (1 - steps) + high[:, None] * steps
            values = curves(times.ravel()).reshape(times.shape)
            best = values.argmax(axis=1)
            low = times[rows, np.maximum(best - 1, 0)]
            high = times[rows, np.minimum(best + 1, len(steps) - 1)]
        times = np.vstack((grid[tops], times[rows, best].reshape(2, -1)))
        # A grid point, often a change of usage, is kept unless it is beaten by more than rounding.
        values = np.vstack(
            (on_grid[tops] * (1 + HEIGHT_ROUNDING), values[rows, best].reshape(2, -1))
        )
        times = times[values.argmax(axis=0), np.arange(len(tops))]
        return times[np.argsort(-values.max(axis=0), kind="stable")]

    def _tops(self, on_grid: Floats) -> Ints:
        """The grid points next to which the peak may lie."""
        highest = on_grid.max()
        before, after = np.append(-1, on_grid[:-1]), np.append(on_grid[1:], -1)
        # Past a corner the curve can rise and fall again before the next grid point.
        maximum = ((on_grid > before) & (on_grid >= after)) | self.corner
        tops = np.flatnonzero(maximum & (on_grid >= (1 - MARGIN) * highest))
        local = (on_grid[tops] > before[tops]) & (on_grid[tops] >= after[tops])
        height = np.where(local, self.heights(on_grid, tops), on_grid[tops])
        order = np.argsort(-height, kind="stable")
        return tops[order[local[order] | (np.arange(len(order)) < CORNERS_TRIED)][:MAXIMA]]

    def heights(self, on_grid: Floats, points: Ints) -> Floats:
        """How high a parabola through each local maximum of the grid and its neighbours gets."""
        inner = np.clip(points, 1, len(self.grid) - 2)
        left, right = (self.grid[inner + side] - self.grid[inner] for side in (-1, 1))
        rise = (on_grid[inner - 1] - on_grid[inner]) / left
        fall = (on_grid[inner + 1] - on_grid[inner]) / right
        bend = (fall - rise) / (right - left)
        smooth: Bools = ~self.corner[points] & (rise >= 0) & (fall <= 0) & (bend < 0)
        slope = rise - bend * left
        return on_grid[points] - np.where(smooth, slope**2 / np.where(smooth, 4 * bend, 1), 0)


def total(trajectories: list[Trajectory]) -> Floats:
    """The summed backorders on the grid."""
    summed = np.zeros_like(trajectories[0].on_grid)
    for trajectory in trajectories:
        summed += trajectory.on_grid
    return summed


class _Sum:
    """The sum of many curves, each with its own panels, at a few times."""

    def __init__(self, curves: list[Piecewise]) -> None:
        self.starts = np.concatenate([curve.edges[:-1] for curve in curves])
        self.ends = np.concatenate([curve.edges[1:] for curve in curves])
        self.values = np.concatenate([curve.values[:, :, 0] for curve in curves])
        self.first = offsets_of(np.array([len(curve.values) for curve in curves]))[:-1]

    def __call__(self, times: Floats) -> Floats:
        begun = np.add.reduceat(self.starts <= times[:, None], self.first, axis=1, dtype=np.int32)
        panel = self.first + begun - 1
        places = (times[:, None] - self.starts[panel]) / (self.ends[panel] - self.starts[panel])
        return np.einsum("tpn,tpn->t", RULE.interpolation(places), self.values[panel])


def _grid(kinks: Floats, edges: list[Floats]) -> Floats:
    """The kinks, and few other times, with one in every short piece of every part's panels."""
    cuts = (1 - np.cos(np.linspace(0, np.pi, DENSITY + 1))) / 2
    panels = np.unique(np.concatenate([np.column_stack((e[:-1], e[1:])) for e in edges]), axis=0)
    points = panels[:, :1] * (1 - cuts) + panels[:, 1:] * cuts
    start, end = points[:, :-1].ravel(), points[:, 1:].ravel()
    close = TIME_ROUNDING * kinks[-1]
    bare = np.searchsorted(kinks, start + close, "right") == np.searchsorted(kinks, end + close)
    order = np.argsort(end[bare], kind="stable")
    times = [0.0]
    for low, high in zip(start[bare][order].tolist(), end[bare][order].tolist(), strict=True):
        if times[-1] <= low + close < high:
            times.append(high)
    return np.union1d(kinks, times)

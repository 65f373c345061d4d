"""Curves over time by adaptive piecewise polynomial interpolation at Gauss-Lobatto nodes.

Values between nodes come from the barycentric formula. The last Legendre coefficients on a panel
estimate its error, and a panel with too large an error is halved.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from optim.core.arrays import Floats

# The nodes on each panel.
NODES = 14
# A place on a node is moved this far off it, since the barycentric formula divides by that.
LEAST_DISTANCE = 1e-100
# Times within this share of the horizon differ only by rounding.
TIME_ROUNDING = 1e-14
# The most times that a panel is halved.
MAX_HALVINGS = 12
# Each curve is sized as larger by this share of the largest, which loosens the very small ones.
SMALL_CURVE = 1e-4


class LobattoRule:
    """Gauss-Lobatto nodes on [0, 1], which include both ends."""

    def __init__(self, count: int) -> None:
        # From NumPy 2.5 on, real roots come as complex numbers too.
        inner = legendre.Legendre.basis(count - 1).deriv().roots().real
        nodes = np.concatenate(([-1.0], inner, [1.0]))
        self.count = count
        self.nodes = (nodes + 1) / 2
        # Times values at the nodes, this gives the Legendre coefficients.
        self.series = np.linalg.inv(legendre.legvander(nodes, count - 1))
        self._weights = 1 / np.prod(nodes[:, None] - nodes + np.eye(count), axis=1)
        # And this gives the slopes at the nodes.
        self.slopes = 2 * legendre.legval(nodes, legendre.legder(self.series)).T

    def times(self, start: Floats, end: Floats) -> Floats:
        """`[panel, node]`: where the nodes of these panels are."""
        return start[:, None] * (1 - self.nodes) + end[:, None] * self.nodes

    def interpolation(self, places: Floats) -> Floats:
        """`[..., node]`: the weight of each node's value, at places in [0, 1]."""
        apart = places[..., None] - self.nodes
        apart[np.abs(apart) < LEAST_DISTANCE] = LEAST_DISTANCE
        terms = self._weights / apart
        return terms / terms.sum(axis=-1, keepdims=True)

    def roughness(self, values: Floats) -> Floats:
        """The size of the last two terms of the series, for `values[..., node, curve]`."""
        return np.abs(self.series[-2:] @ values).sum(axis=-2)


RULE = LobattoRule(NODES)


@dataclass(frozen=True)
class Piecewise:
    """Curves with `values[panel, node, curve]` at the nodes of `RULE` between `edges`."""

    edges: Floats
    values: Floats

    def __call__(self, times: Floats) -> Floats:
        """`[time, curve]`, never negative."""
        edges = self.edges
        panel = np.searchsorted(edges[1:-1], times, side="right")
        weights = RULE.interpolation((times - edges[panel]) / (edges[panel + 1] - edges[panel]))
        return np.maximum(np.einsum("tn,tnc->tc", weights, self.values[panel]), 0)


def average(edges: Floats) -> Floats:
    """The weights, by panel and then node, that give a curve's mean over time."""
    return np.outer(np.diff(edges) / (edges[-1] - edges[0]), RULE.series[0]).ravel()


def merged(times: Floats, horizon: float) -> Floats:
    """Edges from 0 to the horizon at these times, less those that differ only by rounding."""
    close = TIME_ROUNDING * horizon
    inside = np.unique(times[(times > close) & (times < horizon - close)])
    return np.concatenate(([0.0], inside[np.diff(inside, prepend=0) > close], [horizon]))


def refined(edges: Floats, curves: Callable[[Floats], Floats], error: float) -> Floats:
    """The edges, with panels halved until polynomials follow `curves`, `[time, curve]`.

    The error is relative to each curve's largest value, and looser for the very small ones.
    """
    start = edges[:-1]
    end = edges[1:]
    found = [edges]
    scale = np.zeros(1)
    for _ in range(MAX_HALVINGS):
        values = curves(RULE.times(start, end).ravel()).reshape(len(start), RULE.count, -1)
        scale = np.maximum(scale, values.max(axis=(0, 1)))
        allowed = error * (scale + SMALL_CURVE * min(scale.max(), 1))
        rough = (RULE.roughness(values) > allowed).any(axis=1)
        if not rough.any():
            break
        middle = (start[rough] + end[rough]) / 2
        start, end = np.append(start[rough], middle), np.append(middle, end[rough])
        found.append(middle)
    return merged(np.concatenate(found), edges[-1])

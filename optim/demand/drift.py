"""How fast a history goes stale, and how parts drift, found by rolling-origin validation.

At each origin the earlier periods give every part's posterior. The half-life, and the chances of
each of a few moves, are those under which the later periods are likeliest.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.demand.across_sites import AcrossSites
from optim.demand.empirical_bayes import posterior
from optim.demand.grids import TypeGrid
from optim.probability.lattice import shared

# As shares of the history's length.
ORIGINS = (1 / 2, 2 / 3, 5 / 6)
HALF_LIVES = (np.inf, 1, 1 / 2, 1 / 4, 1 / 8, 1 / 16)
# Normal steps in the logarithm, as (mean, deviation), with the weights that fitting starts from.
MOVES = {
    (0, 0): 1,
    (0, 0.2): 1,
    (0, 0.45): 0.5,
    (0.35, 0.2): 0.3,
    (-0.35, 0.2): 0.3,
    (0.9, 0.4): 0.05,
    (-0.9, 0.4): 0.05,
    (1.8, 0.6): 0.005,
    (-1.8, 0.6): 0.005,
}
# The starting weight of a restart, and the rounds of EM that fit all the weights.
RESTART = 0.1
ROUNDS = 200
# The starting weights count for as much as this many of the parts' later spans.
PRIOR_SPANS = 5
# Old periods count in full, unless discounting gains this much in log-likelihood.
EVIDENCE = 3
PARTS_AT_ONCE = 40
# Keeps a likelihood above 0, for its logarithm.
TINY = 1e-200


@dataclass(frozen=True)
class Drift:
    """A `half_life` in periods, and the `chances` of each of `MOVES` and then of a restart."""

    half_life: float
    chances: Floats

    def ahead(self, grid: TypeGrid, demand: Floats, group: Ints, sites: AcrossSites) -> Floats:
        """`[part, type]`: what each part may be in the periods to come."""
        now, priors = posterior(grid, sites.likelihood(grid, demand, self.half_life), group)
        now = grid.centred(now, demand, self.half_life)
        step = np.tensordot(self.chances[:-1], [grid.move(*each) for each in MOVES], axes=1)
        later = grid.moved(now, step) + self.chances[-1] * priors[group]
        later /= later.sum(axis=1, keepdims=True)
        # A past fall in the whole catalogue's demand is not counted on to continue.
        fall = np.log((now @ grid.mean).sum() / (later @ grid.mean).sum())
        return grid.moved(later, shared(grid.levels + max(fall, 0), grid.levels).toarray())


def origins(periods: int) -> list[int]:
    """The numbers of first periods from which the rest are predicted."""
    return sorted({int(periods * share) for share in ORIGINS} - {0})


def fit_drift(
    grid: TypeGrid, demand: Floats, group: Ints, sites: AcrossSites, report: Callable[[str], None]
) -> Drift:
    """Half-lives are tried from the longest, until one predicts worse."""
    periods = demand.shape[1]
    moves = np.array([grid.move(*each) for each in MOVES])
    start = np.array([*MOVES.values(), RESTART if grid.RESTARTS else 0.0])
    start /= start.sum()
    later = {origin: grid.likelihood(demand[:, origin:]) for origin in origins(periods)}
    fitted = []
    highest = -np.inf
    for half_life in (share * periods for share in HALF_LIVES):
        spans = [np.empty((0, len(start)))]
        for origin, seen in later.items():
            report("forecast")
            past = sites.likelihood(grid, demand[:, :origin], half_life)
            now, priors = posterior(grid, past, group)
            afresh = np.einsum("it,it->i", priors[group], seen)
            spans.append(np.column_stack((_fits(now, moves, seen), afresh)))
        fit = np.vstack(spans) + TINY
        chances = start
        for _ in range(ROUNDS):
            chances = chances * ((1 / (fit @ chances)) @ fit) + PRIOR_SPANS * start
            chances /= chances.sum()
        if (score := np.log(fit @ chances).sum()) <= highest:
            break
        highest = score
        penalty = EVIDENCE if half_life < np.inf else 0
        fitted.append((score - penalty, Drift(half_life, chances)))
    return max(fitted, key=lambda each: each[0])[1]


def _fits(now: Floats, moves: Floats, seen: Floats) -> Floats:
    """`[part, move]`: the likelihood of what was later seen, if the part made that move."""
    shape = (len(now), -1, moves.shape[1])
    fits = np.empty((len(now), len(moves)))
    before, after = now.reshape(shape).swapaxes(1, 2), seen.reshape(shape)
    for block in np.array_split(np.arange(len(now)), len(now) // PARTS_AT_ONCE + 1):
        pairs = (before[block] @ after[block]).reshape(len(block), -1)
        fits[block] = pairs @ moves.reshape(len(moves), -1).T
    return fits

"""Nonparametric empirical Bayes: the prior over types is fitted to the parts, by smoothed EM.

Parts of like price share a prior, since cheap parts are drawn in other quantities than dear ones.
"""

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.demand.grids import TypeGrid

MOST_GROUPS = 8
LEAST_IN_GROUP = 100
# Each round smooths the prior by this deviation of level. With fewer parts than `MANY_PARTS`, it
# grows as this power of how many times fewer they are.
SMOOTHING = 0.075
MANY_PARTS = 500
SMOOTHING_EXPONENT = 0.4
# The weight kept for unseen types is spread around the seen levels with this deviation.
UNSEEN_DEVIATION = 0.5
# Added to each type's prior, since EM never brings a weight back from 0.
LEAST_PRIOR = 1e-14


def price_groups(price: Floats) -> Ints:
    count = int(np.clip(len(price) // LEAST_IN_GROUP, 1, MOST_GROUPS))
    return np.searchsorted(np.quantile(price, np.arange(1, count) / count), price)


def posterior(grid: TypeGrid, likelihood: Floats, group: Ints) -> tuple[Floats, Floats]:
    """`[part, type]` given each part's own records, and `[group, type]` without them."""
    # A family that only the whole catalogue can show, such as rare spikes, is found there first.
    families = _prior(grid, likelihood, grid.start).reshape(len(grid.start), -1).sum(axis=1)
    priors = np.zeros((group.max() + 1, len(grid.mean)))
    for each in np.unique(group):
        priors[each] = _prior(grid, likelihood[group == each], families)
    weights = likelihood * priors[group]
    weights /= weights.sum(axis=1, keepdims=True)
    return weights, priors


def _prior(grid: TypeGrid, likelihood: Floats, families: Floats) -> Floats:
    """The fewer the parts, the more it is smoothed. One part's weight is kept for unseen types."""
    parts = len(likelihood)
    families = families / families.sum()
    smooth = grid.move(0, SMOOTHING * max(MANY_PARTS / parts, 1) ** SMOOTHING_EXPONENT)
    wide = grid.move(0, UNSEEN_DEVIATION)
    prior = np.repeat(families, len(grid.levels))
    for _ in range(grid.ROUNDS):
        seen = prior * ((1 / (likelihood @ prior)) @ likelihood)
        levels = seen.reshape(len(families), -1).sum(axis=0) / parts
        unseen = np.outer(families, levels @ wide).ravel()
        prior = (grid.moved(seen, smooth) + unseen) / (parts + 1) + LEAST_PRIOR
    return prior

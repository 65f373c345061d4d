"""What a part's records at its other sites say of it at one: a hierarchical model of levels.

A part's level at a site is the part's own, plus the site's, plus a normal deviation. So each site's
likelihood is carried to the part's level, and the product of the others' is carried back.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from optim.core.arrays import Floats, Ints
from optim.demand.empirical_bayes import posterior
from optim.demand.grids import LEAST_LOG_LIKELIHOOD, TypeGrid

# Deviations of the logarithm, of which the likeliest is taken.
DEVIATIONS = (0.15, 0.3, 0.6, 1.2, 2.4)
# The shares of deviations that are of that size, and that are so many times as large.
USUAL_SHARE = 0.9
OUTLIER_SHARE = 0.1
OUTLIER_FACTOR = 3
# A site counts as average until it has had about this many demands.
PRIOR_DEMANDS = 10
# Keeps a likelihood above 0, for its logarithm or to be divided by.
TINY = 1e-30
# The other sites rule no type out: its relative log-likelihood from them is at least this.
LEAST_LOG_FROM_OTHERS = -60


@dataclass(frozen=True)
class AcrossSites:
    """Row i of a history is of `part[i]` at `site[i]`."""

    part: Ints
    site: Ints
    deviation: float = DEVIATIONS[0]

    def take(self, rows: Ints) -> Self:
        part = np.unique(self.part[rows], return_inverse=True)[1]
        return replace(self, part=part, site=self.site[rows])

    @property
    def apart(self) -> bool:
        return bool(np.bincount(self.part).max() == 1)

    def fitted(self, grid: TypeGrid, demand: Floats) -> Self:
        """With the deviation at which each row is best predicted by the part's other rows."""
        if self.apart:
            return self
        own = grid.likelihood(demand)
        prior = posterior(grid, own, 0 * self.part)[1]

        def score(candidate: Self) -> float:
            expected = candidate._from_others(grid, demand, own) * prior  # noqa: SLF001
            return float(np.log((expected * own).sum(axis=1) / expected.sum(axis=1)).sum())

        return max((replace(self, deviation=each) for each in DEVIATIONS), key=score)

    def likelihood(self, grid: TypeGrid, demand: Floats, half_life: float) -> Floats:
        """As `TypeGrid.likelihood`, of the records at all of each part's sites."""
        own = grid.likelihood(demand, half_life)
        if not self.apart:
            own *= self._from_others(grid, demand, own)
            own = np.maximum(own / own.max(axis=1, keepdims=True), np.exp(LEAST_LOG_LIKELIHOOD))
        return own

    def _from_others(self, grid: TypeGrid, demand: Floats, own: Floats) -> Floats:
        moves = [
            USUAL_SHARE * grid.move(shift, self.deviation)
            + OUTLIER_SHARE * grid.move(shift, OUTLIER_FACTOR * self.deviation)
            for shift in (self._site_levels(grid, demand) / grid.STRETCH).tolist()
        ]
        rows = [np.flatnonzero(self.site == site) for site in range(len(moves))]
        logs = np.empty_like(own)
        for ours, move in zip(rows, moves, strict=True):
            logs[ours] = np.log(grid.moved(own[ours], move.T) + TINY)
        by_part = sparse.csr_array((np.ones(len(own)), (self.part, np.arange(len(own))))) @ logs
        for ours, move in zip(rows, moves, strict=True):
            others = by_part[self.part[ours]] - logs[ours]
            others -= others.max(axis=1, keepdims=True)
            others = np.exp(np.maximum(others, LEAST_LOG_FROM_OTHERS))
            # Dividing leaves a part with no other records as likely at any level.
            no_records = np.tile(move.sum(axis=0) + TINY, len(grid.start))
            logs[ours] = (grid.moved(others, move) + TINY) / no_records
        return logs

    def _site_levels(self, grid: TypeGrid, demand: Floats) -> Floats:
        """How much more each site has of a part than the part's average, as a logarithm."""
        counts = grid.counts(demand, np.ones(demand.shape[1]))
        seen = counts @ grid.nodes
        trials = counts.sum(axis=1)
        usual = np.bincount(self.part, seen) / np.maximum(np.bincount(self.part, trials), 1)
        # Weights that count demands, whether the trials are periods or demands.
        weight = 1 / np.maximum(usual[self.part], 1)
        found, expected = (
            np.bincount(self.site, each * weight) + PRIOR_DEMANDS
            for each in (seen, usual[self.part] * trials)
        )
        return np.log(found / expected)

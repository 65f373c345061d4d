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
from optim.demand.grids import Grid

# Deviations of the logarithm, of which the likeliest is taken. A tenth of them are thrice as large.
DEVIATIONS = (0.15, 0.3, 0.6, 1.2, 2.4)
# A site counts as average until it has had about this many demands.
PRIOR_DEMANDS = 10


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

    def fitted(self, grid: Grid, demand: Floats) -> Self:
        """With the deviation at which each row is best foretold by the part's other rows."""
        if self.apart:
            return self
        own = grid.likelihood(demand)
        prior = posterior(grid, own, 0 * self.part)[1]

        def score(candidate: Self) -> float:
            expected = candidate._from_others(grid, demand, own) * prior  # noqa: SLF001
            return float(np.log((expected * own).sum(axis=1) / expected.sum(axis=1)).sum())

        return max((replace(self, deviation=each) for each in DEVIATIONS), key=score)

    def likelihood(self, grid: Grid, demand: Floats, half_life: float) -> Floats:
        """As `Grid.likelihood`, of the records at all of each part's sites."""
        own = grid.likelihood(demand, half_life)
        if not self.apart:
            own *= self._from_others(grid, demand, own)
            own = np.maximum(own / own.max(axis=1, keepdims=True), np.exp(-200))
        return own

    def _from_others(self, grid: Grid, demand: Floats, own: Floats) -> Floats:
        moves = [
            0.9 * grid.move(shift, self.deviation) + 0.1 * grid.move(shift, 3 * self.deviation)
            for shift in (self._site_levels(grid, demand) / grid.STRETCH).tolist()
        ]
        rows = [np.flatnonzero(self.site == site) for site in range(len(moves))]
        logs = np.empty_like(own)
        for ours, move in zip(rows, moves, strict=True):
            logs[ours] = np.log(grid.moved(own[ours], move.T) + 1e-30)
        by_part = sparse.csr_array((np.ones(len(own)), (self.part, np.arange(len(own))))) @ logs
        for ours, move in zip(rows, moves, strict=True):
            others = by_part[self.part[ours]] - logs[ours]
            others = np.exp(np.maximum(others - others.max(axis=1, keepdims=True), -60))
            # Dividing leaves a part with no other records as likely at any level.
            logs[ours] = (grid.moved(others, move) + 1e-30) / np.tile(
                move.sum(axis=0) + 1e-30, len(grid.start)
            )
        return logs

    def _site_levels(self, grid: Grid, demand: Floats) -> Floats:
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

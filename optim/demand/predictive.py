"""Lead-time demand under a predictive distribution: a mixture of compound binomials.

Given a part's types, each period has a demand with chance p, and sizes are independent. With
B(n, s) the expected excess of n demands over a stock s, and N the number of demands in resupply,

    backorders = E[B(N, s)]        units unfilled in a period = E[p (B(N + 1, s) - B(N, s))]

B is shared by all parts, so each needs only its own weights on N and on the types of size.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from optim.core.arrays import Floats, Ints
from optim.core.run_context import RunContext
from optim.demand.grids import SIZE_DIGITS, Occurrences, Sizes
from optim.demand.timing import cases
from optim.probability.lattice import excess_of_sums, lattice, neighbours

COUNT_DIGITS = 4
# Above 2^8, service steps up only at stocks of this many significant bits, which are under 0.8%
# apart. Tables then need list no others, however large the quantities.
STOCK_DIGITS = 8
PARTS_AT_ONCE = 500


@dataclass(frozen=True)
class Predictive:
    """`often[part, type]` and `large[part, type]`: each part's weights on the two grids."""

    occurrences: Occurrences
    sizes: Sizes
    often: Floats
    large: Floats

    def take(self, rows: Ints) -> "Predictive":
        return replace(self, often=self.often[rows], large=self.large[rows])

    @cached_property
    def mean(self) -> Floats:
        """Of a period's demand."""
        return (self.often @ self.occurrences.mean) * (self.large @ self.sizes.mean)


class Compounds:
    """B for every type of size, up to the counts that the longest lead time can hold."""

    def __init__(self, sizes: Sizes, longest: float) -> None:
        self._sizes = sizes
        self._longer: Compounds | None = None
        self.counts = lattice(longest + 2, COUNT_DIGITS)
        self.nodes = lattice(sizes.nodes[-1] * self.counts[-1], SIZE_DIGITS)
        chances = np.pad(sizes.chances, ((0, 0), (0, len(self.nodes) - len(sizes.nodes))))
        excess = excess_of_sums(chances, self.nodes, self.counts)
        self._rises = np.maximum(np.diff(excess, axis=1), 0)

    def covering(self, longest: float) -> "Compounds":
        """These, or if they are too short for that lead time, longer ones."""
        if longest + 2 <= self.counts[-1]:
            return self
        if self._longer is None or longest + 2 > self._longer.counts[-1]:
            self._longer = Compounds(self._sizes, longest)
        return self._longer

    def curves(self, demand: Predictive, lead_time: Floats) -> tuple[Floats, Floats]:
        """`[part, node]`: backorders, and units unfilled in a period. Lead times are in periods.

        Several lead times for each part, as `[part, i]`, give `[part, i, node]`.
        """
        shape = lead_time.shape
        longest = lead_time.reshape(len(lead_time), -1).max(axis=1)
        lead_time = lead_time.ravel()
        part = np.arange(len(lead_time)) // (len(lead_time) // len(longest))
        # B is taken as linear between counts, so a count has this share of each rise.
        every = np.arange(self.counts[-1] + 2)[:, None]
        reach = np.clip((every - self.counts[:-1]) / np.diff(self.counts), 0, 1)
        chance = demand.occurrences.mean
        weights = np.zeros((len(lead_time), 2, reach.shape[1]))
        for case in cases(lead_time):
            for earlier in np.unique(case.earlier).tolist():
                at = case.earlier == earlier
                held = _binomial(earlier, chance)
                often = demand.often[part[at]] * case.chance[at, None]
                before = often @ (held @ reach[: earlier + 1])
                added = (often * chance) @ (held @ np.diff(reach[: earlier + 2], axis=0))
                weights[at, 0] += before + case.current[at, None] * added
                weights[at, 1] += added

        weights = weights.reshape(len(longest), -1, reach.shape[1])
        curves = np.zeros((*weights.shape[:2], len(self.nodes)))
        order = np.argsort(longest, kind="stable")[(longest == 0).sum() :]
        for start in range(0, len(order), PARTS_AT_ONCE):
            block = order[start : start + PARTS_AT_ONCE]
            used = int(np.searchsorted(self.counts, np.ceil(longest[block[-1]]) + 1))
            rises = demand.large[block] @ self._rises[:, :used].reshape(len(self._rises), -1)
            curves[block] = weights[block, :, :used] @ rises.reshape(len(block), used, -1)
        np.minimum.accumulate(curves, axis=2, out=curves)
        curves = curves.reshape(*shape, 2, -1)
        return curves[..., 0, :], curves[..., 1, :]


def _binomial(trials: int, chance: Floats) -> Floats:
    n = np.arange(trials + 1)
    p = chance[:, None]
    ways = gammaln(trials + 1) - gammaln(n + 1) - gammaln(trials - n + 1)
    return np.exp(np.maximum(ways + n * np.log(p) + (trials - n) * np.log1p(-p), -200))


class LeadTimeDemand:
    """What a stock of each part leaves short. It stands where `Counts` does for a known rate."""

    _stepped = True

    def __init__(self, demand: Predictive, lead_time: Floats, compounds: Compounds) -> None:
        self._nodes = compounds.nodes
        self.stocks = lattice(self._nodes[-1], STOCK_DIGITS)
        self._below, self._share = neighbours(self.stocks, self._nodes)
        self._backorders, unfilled = compounds.curves(demand, lead_time)
        self._unfilled = unfilled / np.where(lead_time > 0, unfilled[:, 0], 1)[:, None]

    def unstepped(self) -> "LeadTimeDemand":
        """The same with a value for every stock, for averages over many of them."""
        other = copy.copy(self)
        vars(other).update(_stepped=False)
        return other

    def end(self, depth: Floats | float) -> Ints:
        """Stocks that leave at most a share exp(-depth) of demand unfilled."""
        return self._nodes[(self._unfilled > np.exp(-np.reshape(depth, (-1, 1)))).sum(axis=1)]

    def backorders(self, index: Ints, stock: Ints, run: RunContext | None = None) -> Floats:
        return self._look_up(self._backorders, index, stock)

    def unfilled(self, index: Ints, stock: Ints, run: RunContext | None = None) -> Floats:
        return self._look_up(self._unfilled, index, stock)

    def exceeds(self, index: Ints, stock: Ints, run: RunContext | None = None) -> Floats:
        """P(X > s): the slope of the backorders."""
        below = self._place(stock)[0]
        curves = self._backorders
        slope = (curves[index, below] - curves[index, below + 1]) / np.diff(self._nodes)[below]
        return np.minimum(slope, 1) * (stock < self._nodes[-1])

    def _place(self, stock: Ints) -> tuple[Ints, Floats]:
        if not self._stepped:
            return neighbours(stock, self._nodes)
        at = np.searchsorted(self.stocks, stock, side="right") - 1
        return self._below[at], self._share[at]

    def _look_up(self, curves: Floats, index: Ints, stock: Ints) -> Floats:
        below, share = self._place(stock)
        return curves[index, below] * (1 - share) + curves[index, below + 1] * share

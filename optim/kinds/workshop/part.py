"""One part's time-dependent backorders at the site, under base stocks at the site and the shop.

With ship time T, the site is owed X(t) = D + (N(t - T) - shop stock)+ units, and its backorders
are E[(X(t) - site stock)+]. D is the demand in (t - T, t], which is Poisson and independent of
the earlier repair pipeline N, so X is their convolution.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.kinds.workshop.inputs import Usage
from optim.kinds.workshop.panels import RULE, average, merged, refined
from optim.kinds.workshop.pipeline import RepairPipeline, poisson, poisson_width
from optim.probability.counts import excess

# The most numbers formed at once over times, and the most options averaged at once.
BLOCK_CELLS = 1_000_000
OPTIONS_AT_ONCE = 2_000
# Panels are fitted for stocks up to where this few backorders are left to save.
FOLLOWED_BACKORDERS = 1e-7


@dataclass
class PartBackorders:
    """`as_poisson` takes X to be Poisson, as the closure does. `error` is that allowed in time."""

    pipeline: RepairPipeline
    usage: Usage
    demand_rate: float
    ship_time: float
    as_poisson: bool
    error: float

    def __post_init__(self) -> None:
        # A shop stock of `shop_end`, and a site stock of `site_end`, leave nothing to gain.
        self.shop_end = self.site_end = len(self.pipeline.envelope) - 1
        self._shipped = np.zeros(1)
        if self.ship_time:
            most = float(self._demand(self.kinks).max())
            self._shipped = excess(poisson(np.array([most]), poisson_width(most)))[0]
            self.site_end += len(self._shipped) - 1

    @property
    def kinks(self) -> Floats:
        """The times at which the backorders may have a corner."""
        edges = self.usage.edges
        return merged(np.append(edges, edges + self.ship_time), self.usage.horizon)

    @cached_property
    def edges(self) -> Floats:
        """Panels on which polynomials follow the backorders, whatever the stocks."""
        shifted = self.pipeline.edges + self.ship_time
        # A count near s spreads over about sqrt(s), so stocks that far apart stand for all.
        site = np.arange(int(np.sqrt(2 * self.enough(FOLLOWED_BACKORDERS)[0])) + 2) ** 2 // 2
        site = np.unique(site)
        shop = np.zeros(1, dtype=np.int64)
        if self.ship_time:
            shop = np.array([0, self.shop_end])
        site, shop = np.tile(site, len(shop)), np.repeat(shop, len(site))
        edges = merged(np.append(self.usage.edges, shifted), self.usage.horizon)
        return refined(edges, lambda times: self.backorders(site, shop, times), self.error)

    def enough(self, left: float) -> tuple[int, int]:
        """A site stock, and a shop stock, past which about `left` backorders can be saved."""
        shop = int((self.pipeline.envelope > left).sum())
        return shop + int((self._shipped > left).sum()), shop

    def at_nodes(self, site: Ints, shop: Ints) -> Floats:
        """`[panel x node, option]`: the backorders at the nodes between `edges`."""
        return self.backorders(site, shop, RULE.times(self.edges[:-1], self.edges[1:]).ravel())

    def mean(self, site: Ints, shop: Ints) -> Floats:
        """Each option's backorders, averaged over the horizon."""
        weights = average(self.edges)
        size = OPTIONS_AT_ONCE
        blocks = (slice(start, start + size) for start in range(0, len(site), size))
        return np.concatenate([weights @ self.at_nodes(site[b], shop[b]) for b in blocks])

    def backorders(self, site: Ints, shop: Ints, times: Floats) -> Floats:
        """`[time, option]`: the expected backorders with stocks `site[option]`, `shop[option]`."""
        cells = RULE.count * (self.site_end + 1) + len(site) * len(self._shipped)
        size = max(BLOCK_CELLS // cells, 1)
        if len(times) > size:
            blocks = (times[start : start + size] for start in range(0, len(times), size))
            return np.vstack([self.backorders(site, shop, block) for block in blocks])
        owed = self.pipeline.excess(np.maximum(times - self.ship_time, 0))
        site = np.minimum(site, self.site_end)
        shop = np.minimum(shop, self.shop_end)
        if not self.ship_time:
            return owed[:, site]
        owed[times <= self.ship_time] = 0
        demand = self._demand(times)
        if self.as_poisson:
            result = np.empty((len(times), len(site)))
            for held in np.unique(shop):
                table = excess(poisson(demand + owed[:, held], self.site_end + 1))
                result[:, shop == held] = table[:, site[shop == held]]
            return result
        # Given D = d, the backorders are (d - s)+ and (N - shop stock - (s - d)+)+.
        pmf = poisson(demand, len(self._shipped))
        cover = shop[:, None] + np.maximum(site[:, None] - np.arange(pmf.shape[1]), 0)
        delayed = np.take(owed, cover, axis=1, mode="clip") @ pmf[:, :, None]
        return delayed[..., 0] + np.take(excess(pmf), site, axis=1, mode="clip")

    def _demand(self, times: Floats) -> Floats:
        """The mean demand in the ship time that ends at each of `times`."""
        used = self.usage.until(times) - self.usage.until(times - self.ship_time)
        return self.demand_rate * np.maximum(used, 0)

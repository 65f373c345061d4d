"""The backorders at every site under given stocks, by any of the three evaluators."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optim.arrays import Floats, Ints
from optim.stochastic.counts import NEGLIGIBLE, UNDERFLOW, tail_end
from optim.stochastic.network.flows import Flows
from optim.stochastic.network.laws import fitted_at, ratio_of, shortfalls, thinned
from optim.watch import Watch


@dataclass(frozen=True)
class Shortages:
    """Arrays are `[row, site]`, over all requests that reach the site.

    `mean` and `spread` describe the pipeline, and `backorders` and `backorder_spread` what the
    stock leaves short of it. `unfilled` is the chance that a request finds the shelf empty.
    """

    mean: Floats
    spread: Floats
    backorders: Floats
    backorder_spread: Floats
    unfilled: Floats


@dataclass(frozen=True)
class Evaluator:
    """`name` is the user's choice. Fitted laws are summed to a relative exp(-`tail`)."""

    flows: Flows
    name: str
    tail: float = NEGLIGIBLE

    @property
    def keeps_spread(self) -> bool:
        return self.name != "metric"

    def plan(self, stock: Ints, watch: Watch | None = None) -> Shortages:
        """One plan for the whole network, as `[part, site]`."""
        structure = self.flows.inputs.structure
        links = np.arange(len(structure.parent)), structure.parent, structure.child
        return self._run(np.arange(len(stock)), stock, links, watch or Watch())

    def rows(self, part: Ints, stock: Ints, watch: Watch) -> Shortages:
        """Many options at once. Row i stocks `part[i]`; the rows are whole families, end to end."""
        return self._run(part, stock, self.flows.links(part), watch)

    def _run(
        self, part: Ints, stock: Ints, links: tuple[Ints, Ints, Ints], watch: Watch
    ) -> Shortages:
        flows, (link, parent, child) = self.flows, links
        supplier, level = flows.inputs.sites.supplier, flows.inputs.structure.level[part]
        mean, spread = flows.pipeline[part], np.zeros(stock.shape)
        short = np.zeros((3, *stock.shape))
        for indenture in np.unique(level)[::-1]:
            rows, ours = np.flatnonzero(level == indenture), level[parent] == indenture
            share = flows.link_share[link[ours]]
            np.add.at(mean, parent[ours], share * short[0, child[ours]])
            np.add.at(spread, parent[ours], share**2 * short[1, child[ours]])
            for depth, tier in enumerate(flows.tiers):
                here, above = np.ix_(rows, tier), np.ix_(rows, supplier[tier])
                if depth:
                    share = flows.supplier_share[np.ix_(part[rows], tier)]
                    mean[here] += share * short[0][above]
                    spread[here] += share**2 * short[1][above]
                m, v, held = mean[here], spread[here], stock[here]
                if depth and self.name == "exact":
                    found = self._exact(part, tier, stock, watch)
                else:
                    found = fitted_at(m.ravel(), ratio_of(m, v).ravel(), held.ravel(), self.tail)
                    found = found.reshape(3, *m.shape)
                short[0][here] = np.where(held == 0, m, found[0])
                short[1][here] = np.where(held == 0, v, found[1]) * self.keeps_spread
                short[2][here] = np.minimum(found[2], 1)
        # A part that takes no time to replace is always filled, as at a single site.
        return Shortages(mean, spread, short[0], short[1], short[2] * (flows.unstocked[part] > 0))

    def _exact(self, part: Ints, bases: Ints, stock: Ints, watch: Watch) -> Floats:
        found = np.empty((3, len(part), len(bases)))
        order = np.argsort(part, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(part[order])) + 1)
        for done, rows in enumerate(groups):
            watch.report("backorders", done, len(groups))
            for column, base in enumerate(bases.tolist()):
                one, depot = int(part[rows[0]]), self.flows.inputs.sites.supplier[base]
                held = np.minimum(stock[rows, base], self._ends[1][one, base])
                levels, which = np.unique(stock[rows, depot], return_inverse=True)
                table = self.at_base(one, base, levels, int(held.max()))
                found[:, rows, column] = table[:, which, held]
        return found

    def at_base(self, part: int, base: int, depot_stock: Ints, most: int) -> Floats:
        """`[k, i, s]`: a base's exact `shortfalls` up to stock `most`, for each depot stock."""
        flows, (end, vanishes) = self.flows, self._ends
        depot = flows.inputs.sites.supplier[base]
        probability = thinned(
            flows.pipeline[part, base],
            flows.supplier_share[part, base],
            flows.pipeline[part, depot],
            int(end[part, depot]),
            np.minimum(depot_stock, vanishes[part, depot]),
            most + int(end[part, base]) + 2,
        )
        return shortfalls(probability, spread=False)

    @cached_property
    def _ends(self) -> tuple[Ints, Ints]:
        """Counts that are negligible and that underflow. No stock makes a pipeline longer."""
        mean = self.flows.unstocked
        poisson = np.ones_like(mean)
        return tail_end(mean, poisson, NEGLIGIBLE), tail_end(mean, poisson, UNDERFLOW)

"""The backorders at every site under given stocks, by any of the three evaluators."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optim.arrays import Floats, Ints
from optim.stochastic.counts import NEGLIGIBLE, UNDERFLOW, tail_end
from optim.stochastic.network.flows import Flows
from optim.stochastic.network.laws import fitted_at, ratio_of, roughly_at, shortfalls, thinned
from optim.watch import Watch

ROUGH_TAIL = 12.0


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

    @cached_property
    def rough(self) -> "Evaluator":
        """Close enough to steer by: short tails, and the two-moment fit for the exact law."""
        return Evaluator(self.flows, self.name.replace("exact", "vari-metric"), ROUGH_TAIL)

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
        level = flows.inputs.structure.level[part]
        found = np.zeros((5, *stock.shape))
        mean, spread, short = found[0], found[1], found[2:]
        mean += flows.pipeline[part]
        for indenture in np.unique(level)[::-1]:
            rows, ours = np.flatnonzero(level == indenture), level[parent] == indenture
            share = flows.link_share[link[ours]]
            np.add.at(mean, parent[ours], share * short[0, child[ours]])
            np.add.at(spread, parent[ours], share**2 * short[1, child[ours]])
            found[:, rows] = self._down(part[rows], stock[rows], mean[rows], spread[rows], watch)
        return Shortages(*found)

    def revise(
        self, short: Shortages, parts: Ints, stock: Ints, supplied: tuple[Floats, Floats]
    ) -> Shortages:
        """`short` with only `parts` evaluated again, given their `supplied` mean and spread."""
        found, (mean, spread) = np.array(list(vars(short).values())), supplied
        found[:, parts] = self._down(parts, stock[parts], mean[parts], spread[parts], Watch())
        return Shortages(*found)

    def _down(self, part: Ints, stock: Ints, mean: Floats, spread: Floats, watch: Watch) -> Floats:
        """The fields of `Shortages`, from pipelines that lack only their suppliers' backorders."""
        flows, supplier = self.flows, self.flows.inputs.sites.supplier
        result, shares = np.zeros((5, *stock.shape)), flows.supplier_share[part]
        short, look_up = result[2:], fitted_at if self.tail == NEGLIGIBLE else roughly_at
        for depth, tier in enumerate(flows.tiers):
            m, v, held = mean[:, tier], spread[:, tier], stock[:, tier]
            if depth:
                share, above = shares[:, tier], supplier[tier]
                m, v = m + share * short[0][:, above], v + share**2 * short[1][:, above]
            if depth and self.name == "exact":
                found = self._exact(part, tier, stock, watch)
            else:
                found = look_up(m.ravel(), ratio_of(m, v).ravel(), held.ravel(), self.tail)
                found = found.reshape(3, *m.shape)
            result[:, :, tier] = (
                m,
                v,
                np.where(held == 0, m, found[0]),
                np.where(held == 0, v, found[1]) * self.keeps_spread,
                np.minimum(found[2], 1),
            )
        # A part that takes no time to replace is always filled, as at a single site.
        short[2] *= flows.unstocked[part] > 0
        return result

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

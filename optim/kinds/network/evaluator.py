"""The METRIC recursion: from sub-parts up to assemblies, and from the top site down."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optim.core.arrays import Ints, offsets_of, ranges
from optim.core.run_context import RunContext
from optim.kinds.network.compound import Batches, Compound
from optim.kinds.network.convolution import Distributions, correlated_sum
from optim.kinds.network.correlation import covariance
from optim.kinds.network.flows import Flows, Links
from optim.kinds.network.moments import Moments
from optim.kinds.network.pipelines import Pipelines, Shortages, State
from optim.probability.counts import NEGLIGIBLE, UNDERFLOW

WHOLE = ("exact", "convolution")
ROUGH_TAIL = 12.0
# Whole distributions are cut off at a fixed probability, which a result must exceed by a factor of
# exp(_DIGITS) to have all its digits. One that does not is worked out again at the next depth.
_TAILS = (70.0, 200.0, UNDERFLOW)
_DIGITS = 34.0
# Probabilities held at once, if no two pipelines were alike.
_CHUNK_CELLS = 6_000_000

# The stocks of some rows, given all rows' pipelines before their suppliers' backorders.
Chooser = Callable[[Ints, Pipelines], Ints]


@dataclass(frozen=True)
class Evaluator:
    """`name` is one of `WHOLE`, `metric`, `vari-metric`, `compound` or `pooled forecast`."""

    flows: Flows
    name: str
    tail: float = NEGLIGIBLE

    @property
    def whole(self) -> bool:
        return self.name in WHOLE

    @cached_property
    def rough(self) -> "Evaluator":
        """Close enough to steer by, with short tails."""
        return replace(self, tail=ROUGH_TAIL * (2 if self.whole else 1))

    @property
    def by_moments(self) -> "Evaluator":
        slow = self.whole or self.name == "compound"
        return Evaluator(self.flows, "vari-metric", ROUGH_TAIL) if slow else self

    def moving(self, part: Ints, tail: float) -> Pipelines:
        """`[0, row, site]`: the units in repair or transit. `[1]` has counts of 0."""
        flows = self.flows
        sites = self.flows.rate.shape[1]
        mean = np.stack((flows.pipeline[part], np.zeros((len(part), sites))))
        if self.whole:
            lot = flows.inputs.lot[part]
            return Distributions.poisson(mean, np.stack((lot, np.ones_like(lot))), tail)
        keeps_spread = self.name != "metric"
        pairs = [mean, np.zeros_like(mean)]
        if not (flows.lumpy or flows.in_lots):
            return Moments(np.stack(pairs, axis=-1), tail, keeps_spread)
        slotted = np.stack((*pairs, pairs[1] + part[:, None] * sites + np.arange(sites)), axis=-1)
        if flows.curves is None:
            return Compound(slotted, tail, keeps_spread, self._batches, self.name == "compound")
        from optim.kinds.network.delays import Delayed

        covered = np.pad(slotted, ((0, 0),) * 3 + ((0, 1),))
        return Delayed(covered, tail, keeps_spread, flows, flows.curves)

    @cached_property
    def _batches(self) -> Batches:
        return Batches.of(self.flows)

    def state(self, stock: Ints | Chooser) -> State:
        """One plan for the whole network, as `[part, site]`. It may be chosen on the way."""
        structure = self.flows.inputs.structure
        order = np.argsort(structure.parent, kind="stable")
        links = Links(order, structure.parent[order], structure.child[order])
        return self._recur(np.arange(len(self.flows.rate)), links, stock, self.tail)

    def plan(self, stock: Ints, run: RunContext | None = None) -> Shortages:
        """One plan for the whole network, as `[part, site]`, with tails that keep their digits."""
        part = np.concatenate(self.flows.families)
        found = np.empty((3, *stock.shape))
        found[:, part] = self.rows(part, stock[part], run or RunContext())
        return Shortages(*found)

    def rows(self, part: Ints, stock: Ints, run: RunContext) -> Shortages:
        """Many options at once. Row i stocks `part[i]`; the rows are whole families, end to end."""
        flows = self.flows
        if not self.whole:
            return self._recur(part, flows.links(part), stock, self.tail).shortages
        found = np.empty((3, *stock.shape))
        starts = np.flatnonzero(flows.leads[part])
        sizes = np.diff(starts, append=len(part))
        watched = flows.can_wait[part] & (stock < self._ends[UNDERFLOW][part])
        for tail in _TAILS:
            rows = ranges(starts, sizes)
            first = offsets_of(sizes)[:-1]
            cells = self._ends[tail][part[rows]].sum(axis=1).cumsum()
            cuts = first[1:][np.diff(cells[first] // _CHUNK_CELLS) > 0]
            for chunk in np.split(rows, cuts):
                run.report("backorders", int(chunk[0]), len(part))
                ours = part[chunk]
                found[:, chunk] = self._recur(ours, flows.links(ours), stock[chunk], tail).shortages
            faint = (watched[rows] & (found[1, rows] < np.exp(_DIGITS - tail))).any(axis=1)
            again = np.logical_or.reduceat(faint, first)
            if not again.any():
                break
            starts = starts[again]
            sizes = sizes[again]
        return Shortages(*found)

    @cached_property
    def _ends(self) -> dict[float, Ints]:
        """For each tail, the stocks at which shortages vanish in it, whatever is held elsewhere."""
        return {tail: self.flows.ends(np.arange(len(self.flows.rate)), tail) for tail in _TAILS}

    def _recur(self, part: Ints, links: Links, stock: Ints | Chooser, tail: float) -> State:
        flows = self.flows
        mean = self.flows.pipeline[part]
        counts = self.moving(part, tail)
        moving = counts[0]
        held = np.zeros(mean.shape, dtype=np.int64)
        own, pipeline, waiting = (moving.copy() for _ in range(3))
        state = State(held, moving, counts[1], own, pipeline, waiting, 0 * mean)
        level = flows.inputs.structure.level[part]
        for indenture in np.unique(level)[::-1]:
            rows = np.flatnonzero(level == indenture)
            ours = level[links.parent] == indenture
            self._add_sub_parts(state, links.where(ours))
            state.stock[rows] = stock(rows, state.own) if callable(stock) else stock[rows]
            for depth, echelon in enumerate(flows.echelons):
                here = np.ix_(rows, echelon)
                count = state.own[here]
                if depth:
                    count = self._add_supplier(state, part, rows, echelon, links.where(ours))
                state.pipeline[here] = count
                state.waiting[here], state.unfilled[here] = count.short(state.stock[here])
        # A part that takes no time to replace is always filled, as at a single site.
        return replace(state, unfilled=np.minimum(state.unfilled, 1) * (flows.unstocked[part] > 0))

    def _add_sub_parts(self, state: State, links: Links) -> None:
        """Give assemblies their shares of their sub-parts' backorders, one sub-part at a time."""
        rank = np.arange(len(links.parent)) - np.searchsorted(links.parent, links.parent)
        for turn in np.unique(rank):
            link, parent, child = links.where(rank == turn)
            share = self.flows.link_share[link]
            state.delayed[parent] = state.delayed[parent].plus(share, state.waiting[child])
        parent = links.parent[rank == 0]
        state.own[parent] = state.moving[parent].plus(1.0, state.delayed[parent])

    def _add_supplier(
        self, state: State, part: Ints, rows: Ints, sites: Ints, links: Links
    ) -> Pipelines:
        """The pipelines at sites of one level, with their shares of their suppliers' backorders."""
        flows = self.flows
        here = np.ix_(rows, sites)
        share = flows.supplier_share[np.ix_(part[rows], sites)]
        above = state.waiting[np.ix_(rows, flows.inputs.sites.supplier[sites])]
        if not (self.whole and len(links.link)):
            return state.own[here].plus(share, above)
        joint = np.zeros_like(share)
        assembly = np.searchsorted(rows, links.parent)
        np.add.at(joint, assembly, covariance(flows, state, links, sites))
        linked = (joint > 0) & (above.mean * share > 0)
        count = state.own[here].plus(share * ~linked, above)
        delayed = state.delayed[here][linked]
        both = correlated_sum(delayed, share[linked], above[linked], joint[linked])
        count[linked] = state.moving[here][linked].plus(1.0, both)
        return count

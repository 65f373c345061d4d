"""The evaluators that follow each pipeline's whole distribution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optim.core.arrays import Ints, Objects, offsets_of, ranges
from optim.core.run_context import RunContext
from optim.core.slots import NO_CAP
from optim.errors import counted
from optim.kinds.network.evaluators.convolution import Distributions, correlated_sum
from optim.kinds.network.evaluators.correlation import covariance
from optim.kinds.network.evaluators.fitted import VariMetric
from optim.kinds.network.evaluators.pipelines import Pipelines, Shortages, State
from optim.kinds.network.evaluators.quantities import BACKORDERS, LOSS
from optim.kinds.network.evaluators.recursion import ROUGH_TAIL, Recursion
from optim.kinds.network.inputs.flows import Links
from optim.probability.counts import UNDERFLOW

MAX_WHOLE_PIPELINE = 1e4
# Distributions are cut off at a fixed probability, which a result must exceed by a factor of
# exp(_DIGITS) to have all its digits. One that does not is worked out again at the next depth.
_TAILS = (70.0, 200.0, UNDERFLOW)
_DIGITS = 34.0
# Probabilities held at once, if no two pipelines were alike.
_CHUNK_CELLS = 6_000_000


@dataclass(frozen=True)
class Whole(Recursion):
    WHOLE = True
    STEERING_TAIL = 2 * ROUGH_TAIL
    MOST_IN_PIPELINE = MAX_WHOLE_PIPELINE

    @property
    def steering(self) -> Recursion:
        return VariMetric(self.flows, self.followed, ROUGH_TAIL)

    @property
    def exact(self) -> bool:
        return not len(self.flows.link_share) or super().exact

    def moving(self, part: Ints, tail: float) -> Pipelines:
        lot = self.flows.inputs.lot[part]
        return Distributions.poisson(self._means(part), np.stack((lot, np.ones_like(lot))), tail)

    def rows(self, part: Ints, stock: Ints, run: RunContext) -> Shortages:
        flows = self.flows
        found = Shortages(*np.empty((len(Shortages._fields), *stock.shape)))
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
                state = self._recur(ours, flows.links(ours), stock[chunk], tail)
                for whole, some in zip(found, self.shortages(state, ours), strict=True):
                    whole[chunk] = some
            faint = (watched[rows] & (found.backorders[rows] < np.exp(_DIGITS - tail))).any(axis=1)
            again = np.logical_or.reduceat(faint, first)
            if not again.any():
                break
            starts = starts[again]
            sizes = sizes[again]
        return found

    @cached_property
    def _ends(self) -> dict[float, Ints]:
        """For each tail, the stocks at which shortages vanish in it, whatever is held elsewhere."""
        return {tail: self.flows.ends(np.arange(len(self.flows.rate)), tail) for tail in _TAILS}

    def misfit(self) -> str | None:
        return "covers no lumpy demand" if self.flows.lumpy else super().misfit()


@dataclass(frozen=True)
class Exact(Whole):
    NAME = "exact"

    def misfit(self) -> str | None:
        return "covers no sub-parts" if len(self.flows.link_share) else super().misfit()


@dataclass(frozen=True)
class Convolution(Whole):
    """With sub-parts, whose shortages at a site and at its supplier are correlated."""

    NAME = "convolution"

    def monotone(self, quantity: int) -> bool:
        """Stock upstream narrows a correlated pipeline, which can lower its fill rate."""
        return quantity in (BACKORDERS, LOSS)

    def caveats(self, parts: Objects) -> list[str]:
        if not (twice := parts[self.flows.inputs.structure.reached_twice()].tolist()):
            return []
        return [
            f"{counted(twice, 'sub-part', 'sub-parts')} can delay one assembly by two ways, "
            "so backorders can be understated by a tenth; check the plan with simulate"
        ]

    def most_helpful(self, high: Ints) -> Ints:
        """The allowance for correlation is not known to be monotone. It falls away, and what is
        left is, when sub-parts are never short."""
        sub_part = self.flows.inputs.structure.level[:, None] > 0
        return np.where(sub_part & (len(self.flows.echelons) > 1), NO_CAP, high)

    def _add_supplier(
        self, state: State, part: Ints, rows: Ints, sites: Ints, links: Links
    ) -> Pipelines:
        if not len(links.link):
            return super()._add_supplier(state, part, rows, sites, links)
        here = np.ix_(rows, sites)
        share, above = self._from_supplier(state, part, rows, sites)
        joint = np.zeros_like(share)
        assembly = np.searchsorted(rows, links.parent)
        np.add.at(joint, assembly, covariance(self.flows, state, links, sites))
        linked = (joint > 0) & (above.mean * share > 0)
        count = state.own[here].plus(share * ~linked, above)
        delayed = state.delayed[here][linked]
        both = correlated_sum(delayed, share[linked], above[linked], joint[linked])
        count[linked] = state.moving[here][linked].plus(1.0, both)
        return count

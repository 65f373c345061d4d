"""The METRIC recursion: from sub-parts up to assemblies, and from the top site down."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.run_context import RunContext
from optim.core.slots import NO_CAP
from optim.kinds.network.evaluators.evaluator import Evaluator
from optim.kinds.network.evaluators.pipelines import Pipelines, Shortages, State
from optim.kinds.network.evaluators.quantities import (
    BACKORDERS,
    EXCEEDS,
    ON_HAND,
    ORDERS,
    RUNNING,
)
from optim.kinds.network.inputs.flows import Links
from optim.probability.counts import NEGLIGIBLE

# Tails this short are close enough to steer a search by.
ROUGH_TAIL = 12.0

# The stocks of some rows, given all rows' pipelines before their suppliers' backorders.
Chooser = Callable[[Ints, Pipelines], Ints]


@dataclass(frozen=True)
class Recursion(Evaluator):
    """Where demand waits. Distributions are followed until exp(-`tail`) of them is left."""

    tail: float = NEGLIGIBLE

    FIXED = (ORDERS,)
    # Whether it follows whole distributions, whose means count the units that wait for their lot.
    WHOLE: ClassVar[bool] = False
    STEERING_TAIL: ClassVar[float] = ROUGH_TAIL
    # Whether `at_least` has a floor for its unfilled shares too.
    FILL_HAS_FLOOR: ClassVar[bool] = True

    @abstractmethod
    def moving(self, part: Ints, tail: float) -> Pipelines:
        """`[0, row, site]`: the units in repair or transit. `[1]` has counts of 0."""

    def _means(self, part: Ints) -> Floats:
        pipeline = self.flows.pipeline[part]
        return np.stack((pipeline, np.zeros_like(pipeline)))

    @cached_property
    def rough(self) -> Self:
        return replace(self, tail=self.STEERING_TAIL)

    @property
    def steering(self) -> "Recursion":
        """One that knows pipelines by two moments, and so is quick to search by."""
        return self

    @cached_property
    def at_least(self) -> "Recursion":
        """One that is monotone in the stocks, and never has more backorders than this."""
        return self

    def most_helpful(self, high: Ints) -> Ints:
        """Stocks that no plan within `high` betters, by `at_least`."""
        return high

    @property
    def exact(self) -> bool:
        flows = self.flows
        alone = not (flows.supplier_share.any() or flows.link_share.any())
        return alone or not (flows.unstocked != flows.pipeline).any()

    def monotone(self, quantity: int) -> bool:
        """The approximations for lumpy demand are not known to be."""
        return not self.flows.lumpy

    def misfit(self) -> str | None:
        return "covers no emergency supply" if self.flows.inputs.shipments else None

    def state(self, stock: Ints | Chooser) -> State:
        """One plan for the whole network, as `[part, site]`. It may be chosen on the way."""
        structure = self.flows.inputs.structure
        order = np.argsort(structure.parent, kind="stable")
        links = Links(order, structure.parent[order], structure.child[order])
        return self._recur(np.arange(len(self.flows.rate)), links, stock, self.tail)

    def rows(self, part: Ints, stock: Ints, run: RunContext) -> Shortages:
        return self.shortages(self._recur(part, self.flows.links(part), stock, self.tail), part)

    def shortages(self, state: State, part: Ints | slice = slice(None)) -> Shortages:
        unordered = self.flows.unordered[part]
        pipeline = state.pipeline.mean - unordered * self.WHOLE
        backorders = state.waiting.mean
        held = on_hand(state.stock, pipeline + unordered, backorders)
        exceeds = np.zeros_like(backorders)
        if self.followed > EXCEEDS:
            exceeds = exceeding(backorders, state.pipeline.short(state.stock + 1)[0].mean)
        return Shortages(pipeline, backorders, state.unfilled, held, exceeds)

    def quantities(self, part: Ints, short: Shortages) -> Floats:
        flows = self.flows
        values = self._of_service(part, short.backorders * flows.counted[part], short.unfilled)
        policy = flows.inputs.policy
        if self.followed > ORDERS and policy is not None and flows.orders is not None:
            orders = flows.orders[part]
            values[ON_HAND] = policy.costs.price[part] * short.held
            values[RUNNING] = policy.costs.of(part, short.held, orders, values[BACKORDERS], 0.0)
            values[ORDERS] = orders
        if self.followed > EXCEEDS:
            values[EXCEEDS] = short.exceeds
        return values

    def columns(self, short: Shortages, values: Floats) -> dict[str, Floats]:
        rate = np.where(self.flows.rate > 0, self.flows.rate, np.nan)
        return {
            "backorders": values[BACKORDERS],
            "fill_rate": np.where(self.flows.rate > 0, 1 - short.unfilled, np.nan),
            "delay": short.backorders / rate,
            "pipeline": short.pipeline,
            "all_backorders": short.backorders,
        }

    def reach(self, weighed: Bools) -> Bools:
        flows = self.flows
        structure = flows.inputs.structure
        supplier = flows.inputs.sites.supplier
        matters = weighed.copy()
        for level, parts in enumerate(flows.indentures):
            for echelon in flows.echelons[:0:-1]:
                here = np.ix_(parts, echelon)
                asks = matters[here] & (flows.supplier_share[here] > 0)
                np.logical_or.at(matters, np.ix_(parts, supplier[echelon]), asks)
            link = np.flatnonzero(structure.level[structure.parent] == level)
            asks = matters[structure.parent[link]] & (flows.link_share[link] > 0)
            np.logical_or.at(matters, structure.child[link], asks)
        return matters & (flows.unstocked > 0)

    def floor(self, high: Ints, active: Bools) -> Floats:
        """Lumpy demand has none for its shortages."""
        flows = self.flows
        none = np.zeros(high.shape)
        short = Shortages(none, none, none, none, none)
        most = self.most_helpful(high)
        if not (flows.lumpy or (most[active] == NO_CAP).all()):
            least = self.at_least.plan(most)
            poisson = (high == 0) | (flows.unstocked == flows.pipeline)
            unfilled = least.unfilled * (poisson | self.FILL_HAS_FLOOR)
            short = short._replace(backorders=least.backorders, unfilled=unfilled)
        return self.of_plan(short)

    def ceiling(self) -> Floats:
        mean = self.flows.unstocked
        some = (mean > 0).astype(float)
        most = self.of_plan(Shortages(mean, mean, some, np.ones_like(mean), some))
        spent = most[ON_HAND : RUNNING + 1]
        spent[spent > 0] = np.inf
        return most

    @cached_property
    def most_away(self) -> Floats:
        """What waits at a supplier is on its customer's books, and so cancels in the sum."""
        flows = self.flows
        structure = flows.inputs.structure
        away = flows.pipeline + flows.unordered
        np.add.at(away, structure.parent, flows.link_share * flows.unstocked[structure.child])
        return away.sum(axis=1)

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
        unfilled = flows.unfilled(part, state.stock, np.minimum(state.unfilled, 1))
        return replace(state, unfilled=unfilled)

    def _add_sub_parts(self, state: State, links: Links) -> None:
        """Give assemblies their shares of their sub-parts' backorders, one sub-part at a time."""
        rank = np.arange(len(links.parent)) - np.searchsorted(links.parent, links.parent)
        for turn in np.unique(rank):
            link, parent, child = links.where(rank == turn)
            share = self.flows.link_share[link]
            state.delayed[parent] = state.delayed[parent].plus(share, state.waiting[child])
        parent = links.parent[rank == 0]
        state.own[parent] = state.moving[parent].plus(1.0, state.delayed[parent])

    def _from_supplier(
        self, state: State, part: Ints, rows: Ints, sites: Ints
    ) -> tuple[Floats, Pipelines]:
        """For sites of one level: their shares of their suppliers' backorders, and those."""
        share = self.flows.supplier_share[np.ix_(part[rows], sites)]
        return share, state.waiting[np.ix_(rows, self.flows.inputs.sites.supplier[sites])]

    def _add_supplier(
        self, state: State, part: Ints, rows: Ints, sites: Ints, links: Links
    ) -> Pipelines:
        return state.own[np.ix_(rows, sites)].plus(*self._from_supplier(state, part, rows, sites))


def on_hand(stock: Ints, owed: Floats, backorders: Floats) -> Floats:
    """E[(s - X)+] = s - E[X] + E[(X - s)+], where X is all that the shelf is `owed`."""
    return np.maximum(stock - owed + backorders, 0) * (stock > 0)


def exceeding(backorders: Floats, with_one_more: Floats) -> Floats:
    """P(X > s) is what one more unit takes off the backorders."""
    return np.clip(backorders - with_one_more, 0, 1)

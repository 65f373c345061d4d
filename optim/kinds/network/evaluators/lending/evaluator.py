"""Own-shelf, lent and emergency shares, from the sites at the ends up to the top.

The sites at the ends are loss systems, which are worked out for each of a few waits at their
supplier. That wait is the same for all of them, so they run out together as they really do. Each
supplier then averages over it, for each wait at its own supplier.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.run_context import RunContext
from optim.kinds.network.evaluators import quantities
from optim.kinds.network.evaluators.evaluator import Evaluator
from optim.kinds.network.evaluators.lending.chain import MAX_STATES, whole_chain
from optim.kinds.network.evaluators.lending.group import LendingGroup, groups_of
from optim.kinds.network.evaluators.lending.overflow import erlang, overflow
from optim.kinds.network.evaluators.lending.supplier import Supplier
from optim.kinds.network.evaluators.pipelines import Losses
from optim.kinds.network.inputs.shipments import Shipments
from optim.simulation.lending import LendingSimulator
from optim.stocking.policy import Policy

# What is followed at each site. The first four are for each demand that arises there, and the next
# two are rates. `HELD_UP` is the mean number of its orders that wait at its supplier.
UNFILLED, EMERGENCY, LENT_TIME, LENT_COST, ISSUED, FROM_SUPPLIER, HELD_UP = range(7)
_CHUNK_CELLS = 48_000
# Large stocks run out more sharply, so from this total on the wait is looked at more closely.
_LARGE = 30
_NODES = (5, 7)
# Where neighbours have different suppliers, each sees the others' mean waits from the last pass.
# Those move with its own, by a share that was fitted to simulations.
_PASSES = 3
_IN_STEP = 0.6
# A mean wait this small beside the longest resupply time moves with no other.
_NO_WAIT = 1e-3
# A site that orders less than this share of the demand has no wait, rather than one of rounding.
_NO_ORDERS = 1e-6
# The time and cost of lending are scaled with the lent share, by this factor at most.
_MOST_SCALED = 2
# An option takes this many times as long below a supplier as among stores alone.
_BELOW_A_SUPPLIER = 4


@dataclass(frozen=True)
class Lending(Evaluator):
    """Where no demand waits for stock. It always follows every quantity that it has."""

    followed: int = quantities.EMERGENCY + 1

    NAME = "lending"
    SIMULATOR = LendingSimulator
    SLOW = True

    @property
    def shipments(self) -> Shipments:
        assert self.flows.inputs.shipments is not None
        return self.flows.inputs.shipments

    @property
    def policy(self) -> Policy:
        assert self.flows.inputs.policy is not None
        return self.flows.inputs.policy

    def following(self, quantities: Iterable[int]) -> Self:
        return self

    def misfit(self) -> str | None:
        return None if self.flows.inputs.shipments else 'needs shortage = "emergency"'

    @property
    def exact(self) -> bool:
        """Erlang's formula holds for a store by itself."""
        return not (self.flows.inputs.sites.level.any() or self.shipments.neighbour.size)

    @property
    def slowness(self) -> int:
        return _BELOW_A_SUPPLIER if len(self.flows.echelons) > 1 else 1

    @property
    def most_away(self) -> Floats:
        return self.flows.most_away

    def reach(self, weighed: Bools) -> Bools:
        """Stock anywhere changes who borrows, and what a supplier is asked for."""
        return self.flows.reached & weighed.any(axis=1, keepdims=True)

    def quantities(self, part: Ints, short: Losses) -> Floats:
        values = self._of_service(part, short.backorders, short.unfilled)
        values[quantities.ON_HAND] = short.held * self.policy.costs.price[part]
        values[quantities.RUNNING] = short.running_cost
        values[quantities.ORDERS] = short.orders
        values[quantities.LENT] = short.unfilled - short.emergency
        values[quantities.EMERGENCY] = short.emergency
        return values

    def columns(self, short: Losses, values: Floats) -> dict[str, Floats]:
        demand = self.flows.inputs.demand_rate
        served = np.where(demand > 0, 1, np.nan)
        return {
            "backorders": short.backorders,
            "fill_rate": (1 - short.unfilled) * served,
            **{name: values[at] * served for name, at in quantities.SHARES.items()},
            "delay": short.backorders / (demand * served),
            "pipeline": short.pipeline,
        }

    def ceiling(self) -> Floats:
        wait = np.maximum(self.policy.emergency_time, self.shipments.time.max(axis=1, initial=0))
        waiting = self.flows.inputs.demand_rate * wait
        every = np.ones_like(waiting)
        most = self.of_plan(Losses(every, waiting, 2 * every, every, every, every, every))
        spent = most[quantities.ON_HAND : quantities.ORDERS + 1]
        spent[spent > 0] = np.inf
        return most

    @cached_property
    def groups(self) -> tuple[list[LendingGroup], list[LendingGroup]]:
        """While suppliers have stock, a list ends at the site's own. Otherwise it passes it by."""
        supplier = self.flows.inputs.sites.supplier.tolist()
        ends = np.setdiff1d(np.arange(len(supplier)), supplier)
        lists = [row[row >= 0].tolist() for row in self.shipments.neighbour]
        pairs = list(zip(lists, supplier, strict=True))
        cut = [row[: row.index(own)] if own in row else row for row, own in pairs]
        passing = groups_of(ends, [[each for each in row if each != own] for row, own in pairs])
        return groups_of(ends, cut) if cut != lists else passing, passing

    def rows(self, part: Ints, stock: Ints, run: RunContext) -> Losses:
        """Many options at once. Row i stocks `part[i]`."""
        found = np.empty((len(Losses._fields), *stock.shape))
        used = self._drawn_on(part, stock)
        total = used.sum(axis=1)
        places = stock.shape[1] * (1 + self.shipments.neighbour.shape[1])
        order = np.argsort(total, kind="stable")
        cuts = {*range(0, len(order), 1 + _CHUNK_CELLS // places), int((total < _LARGE).sum())}
        chunks = np.split(order, sorted(cuts))
        apart = self.shipments.apart(self.flows.inputs.sites.supplier)
        for done, chunk in enumerate(filter(len, chunks)):
            run.report("lending", done, len(chunks))
            batch = _Batch(self, part[chunk], used[chunk].T)
            for _ in range(_PASSES if apart else 1):
                values = batch.from_the_top()
            found[:, chunk] = self._losses(part[chunk], stock[chunk], values.transpose(0, 2, 1))
        return Losses(*found)

    def _drawn_on(self, part: Ints, stock: Ints) -> Ints:
        """The stock less its idle units, which would only take time."""
        return np.minimum(stock, self.flows.ample[part, None]) * self.flows.reached[part]

    def _losses(self, part: Ints, stock: Ints, values: Floats) -> Losses:
        inputs = self.flows.inputs
        policy = self.policy
        demand = inputs.demand_rate[part]
        supplier = inputs.sites.supplier
        unfilled, emergency = self._within_bounds(part, self._drawn_on(part, stock), values)
        lent = np.maximum(values[UNFILLED] - values[EMERGENCY], 1e-300)
        values[[LENT_TIME, LENT_COST]] *= np.minimum((unfilled - emergency) / lent, _MOST_SCALED)
        waiting = demand * (values[LENT_TIME] + emergency * policy.emergency_time[part])
        pipeline = values[ISSUED] * inputs.resupply_time[part] + values[HELD_UP]
        owed = values[HELD_UP] @ (supplier[:, None] == np.arange(len(supplier)))
        held = np.clip(stock - pipeline + owed, 0, stock)
        running = policy.costs.of(part, held, values[ISSUED], waiting, demand * emergency)
        running += demand * values[LENT_COST]
        return Losses(pipeline, waiting, unfilled, emergency, held, running, values[ISSUED])

    def _within_bounds(self, part: Ints, stock: Ints, values: Floats) -> tuple[Floats, Floats]:
        """The unfilled and emergency shares, raised to the least that they can truly be."""
        flows = self.flows
        demand = self.flows.inputs.demand_rate[part]
        own = flows.own_load[part]
        pooled = flows.pooled_load[part]
        unfilled = np.clip(values[UNFILLED], erlang(stock, own) * (own > 0), 1)
        beyond = (values[EMERGENCY] + 1e-300) / (values[UNFILLED] + 1e-300)
        emergency = unfilled * np.minimum(beyond, 1)
        least = erlang(stock.sum(axis=1), pooled) * (pooled > 0) * demand.sum(axis=1)
        bought = (demand * emergency).sum(axis=1)
        more = np.maximum(least - bought, 0) / np.maximum(demand.sum(axis=1) - bought, 1e-300)
        emergency += np.minimum(more, 1)[:, None] * (1 - emergency)
        return np.maximum(unfilled, emergency), emergency


class _Batch:
    """Some rows, along the last axis of every array. Values are `[case, what, site, row]`."""

    def __init__(self, evaluator: Lending, part: Ints, stock: Ints) -> None:
        flows = evaluator.flows
        inputs = evaluator.flows.inputs
        self.evaluator = evaluator
        self.flows = flows
        self.supplier = inputs.sites.supplier
        self.demand = inputs.demand_rate[part].T
        self.rate = flows.rate[part].T
        self.time = inputs.resupply_time[part].T
        self.sent = 1 - inputs.repair_share[part].T
        self.wait = np.zeros(stock.shape)
        self.nodes = _NODES[int(stock[:, 0].sum() >= _LARGE)]
        # A part that takes no time to replace is always filled, as at a single site.
        self.stock = np.maximum(stock, (flows.unstocked[part].T == 0) & (self.rate > 0))

    def from_the_top(self) -> Floats:
        sites, values = self._customers(-1, np.zeros((1, self.stock.shape[1])))
        values = values[0][:, np.argsort(sites)]
        orders = values[ISSUED] * self.sent + _NO_ORDERS * self.demand.sum(axis=0) + 1e-300
        self.wait = values[HELD_UP] / orders
        return values

    def _customers(self, site: int, waits: Floats) -> tuple[Ints, Floats]:
        """All below a site, for each of `waits[case, row]`. In the first, the site has stock."""
        customers = self.flows.customers
        ends = np.array([each for each in customers[site] if not len(customers[each])], np.int64)
        found = [self._supplier(each, waits) for each in np.setdiff1d(customers[site], ends)]
        if len(ends):
            stocked, passing = self.evaluator.groups
            values = self._ends(ends, passing, waits, False)
            if stocked is not passing and site >= 0:
                values[:1] = self._ends(ends, stocked, waits[:1], True)
            found.append((ends, values))
        return np.concatenate([s for s, _ in found]), np.concatenate([v for _, v in found], axis=2)

    def _supplier(self, site: int, above: Floats) -> tuple[Ints, Floats]:
        """A site that supplies others, last after all below it."""
        ours = self.flows.customers[site]
        orders = self.rate[ours] * self.sent[ours] + 1e-300
        scale = (self.rate[ours] * self.time[ours]).sum(axis=0) / orders.sum(axis=0)
        lead_time = self.time[site] + self.sent[site] * above
        supplier = Supplier(
            self.stock[site], lead_time, self._held_below(site), scale, self.rate[site], self.nodes
        )
        sites, below = self._customers(site, np.vstack((0 * scale, supplier.nodes)))
        served = (self.supplier[sites] == site)[:, None]
        sent = self.sent[sites] * served
        orders = (below[:, ISSUED] * sent).sum(axis=1)
        direct = self.demand[site] + (below[0, FROM_SUPPLIER] * served).sum(axis=0)
        stocked, chance = supplier.chances(orders[1:], orders[0] + direct)

        # The mean of each value over the wait, and of each value times the wait.
        shape = below.shape[1:]
        fine = supplier.between(below[1:].reshape(len(below) - 1, -1, shape[-1]))
        weights = np.stack((chance, chance * supplier.waits)).transpose(1, 3, 0, 2)
        mean, timed = (weights @ fine).transpose(2, 0, 3, 1).reshape(2, len(above), *shape)
        mean += stocked[:, None, None] * below[0]
        mean[:, HELD_UP] += timed[:, ISSUED] * sent
        own = np.zeros((len(above), shape[0], 1, shape[-1]))
        own[:, UNFILLED, 0] = own[:, EMERGENCY, 0] = chance.sum(axis=1)
        own[:, ISSUED, 0] = (mean[:, ISSUED] * sent).sum(axis=1) + stocked * direct
        return np.append(sites, site), np.concatenate((mean, own), axis=2)

    def _held_below(self, site: int) -> Ints:
        below = (self.stock[each] + self._held_below(each) for each in self.flows.customers[site])
        return sum(below, 0 * self.stock[site])

    def _ends(self, ends: Ints, groups: list[LendingGroup], waits: Floats, stocked: bool) -> Floats:
        """Sites that supply no others. If their supplier is `stocked`, it lends where asked."""
        shipments = self.evaluator.shipments
        cases, rows = waits.shape
        ours = np.isin(np.arange(len(self.stock)), ends)
        usual = self.wait[:, None]
        in_step = _IN_STEP * usual / (usual + _NO_WAIT * self.time.max(axis=0) + 1e-300)
        others = usual + in_step * (waits - usual[ends].max(axis=0))
        wait = np.where(ours[:, None, None], waits, np.maximum(others, 0))
        time = (self.time[:, None] + self.sent[:, None] * wait).reshape(len(ours), -1)
        demand = np.tile(self.demand, cases)
        stock = np.tile(self.stock, cases)
        values = np.zeros((HELD_UP + 1, *time.shape))
        supplier = self.supplier[:, None]
        for group in (group for group in groups if ours[group.sites].any()):
            sites = group.sites
            places = group.order.shape[1]
            empty = _out_of_stock(group, demand[sites], time[sites], stock[sites])
            met = -np.diff(empty, axis=1, prepend=1)
            issued = group.lender @ (met * demand[sites, None]).reshape(-1, time.shape[1])
            # The supplier's place in a list is not one of the group's.
            asks = (shipments.neighbour[sites] == supplier[sites]) & (supplier[sites] >= 0)
            place = np.argsort(asks, axis=1, kind="stable")[:, : places - 1]
            lends = asks.any(axis=1)[:, None] * stocked * empty[:, -1]
            for what, each in ((LENT_TIME, shipments.time), (LENT_COST, shipments.cost)):
                by_place = np.take_along_axis(each[sites], place, axis=1)
                values[what, sites] = np.einsum("sp,spr->sr", by_place, met[:, 1:])
                values[what, sites] += (each[sites] * asks).sum(axis=1)[:, None] * lends
            values[UNFILLED, sites] = empty[:, 0]
            values[EMERGENCY, sites] = empty[:, -1] - lends
            values[ISSUED, sites] = issued
            values[FROM_SUPPLIER, sites] = lends * demand[sites]
        found = np.maximum(values[:, ends], 0).reshape(-1, len(ends), cases, rows)
        return found.transpose(2, 0, 1, 3)


def _out_of_stock(group: LendingGroup, rate: Floats, time: Floats, stock: Ints) -> Floats:
    """`[site, place, row]`: the chance that a site's list is out of stock up to that place."""
    if group.order.shape[1] == 1:
        return erlang(stock, rate * time)[:, None]
    keys = np.ascontiguousarray(np.vstack((rate, time * (stock > 0), stock)).T)
    _, first, which = np.unique(keys.view(f"V{keys[0].nbytes}")[:, 0], True, True)
    small = np.log(stock[:, first] + 1).sum(axis=0) < np.log(MAX_STATES + 0.5)
    empty = np.empty((*group.order.shape, len(first)))
    for method, chosen in ((whole_chain, small), (overflow, ~small)):
        if len(rows := first[chosen]):
            empty[..., chosen] = method(group, rate[:, rows], time[:, rows], stock[:, rows])
    return empty[..., which]

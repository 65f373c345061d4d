"""Where demand goes: the rates and shares that do not depend on the stock."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, offsets_of, ranges
from optim.kinds.network.inputs.delay_curves import DelayCurves
from optim.kinds.network.inputs.shipments import Shipments
from optim.kinds.network.inputs.trees import Sites, Structure
from optim.probability.counts import stock_end
from optim.stocking.demand import Demand, RateDemand
from optim.stocking.policy import Policy

if TYPE_CHECKING:
    from optim.stocking.forecast import ForecastDemand

# A chance of exp(-NEVER) is far below any limit that a goal can put on it.
NEVER = 100.0


@dataclass(frozen=True)
class NetworkInputs:
    """The physical inputs. Arrays are `[part, site]`; `demand_rate` is what arises there.

    A top site buys the units that it does not repair, in `ship_time`. It orders them in its `lot`,
    and if it buys none, repairs in that lot. With a `forecast`, demand comes by periods. There
    are `shipments` if unmet demand is bought in, and a `policy` if what is spent is counted.
    """

    sites: Sites
    structure: Structure
    demand_rate: Floats
    repair_share: Floats
    repair_time: Floats
    ship_time: Floats
    per_system: Floats
    variance_to_mean: Floats
    lot: Ints
    forecast: "SiteForecast | None" = None
    shipments: Shipments | None = None
    policy: Policy | None = None

    @cached_property
    def resupply_time(self) -> Floats:
        """The mean, if nothing is short upstream."""
        return self.repair_share * self.repair_time + (1 - self.repair_share) * self.ship_time

    @property
    def at_rates(self) -> RateDemand:
        return RateDemand(self.demand_rate, self.variance_to_mean, np.full(self.lot.shape, np.inf))

    @property
    def streams(self) -> tuple[Demand, Ints]:
        """The demand of each slot where any arises, and those slots."""
        if self.forecast is not None:
            return self.forecast.demand, self.forecast.slot
        slot = np.flatnonzero(self.demand_rate)
        rate, ratio = (each.ravel()[slot] for each in (self.demand_rate, self.variance_to_mean))
        return RateDemand(rate, ratio, np.full(len(slot), np.inf)), slot


@dataclass(frozen=True)
class SiteForecast:
    """Row i of `demand` is that of slot `slot[i]`."""

    demand: "ForecastDemand"
    slot: Ints


class Links(NamedTuple):
    """Links of the structure among some rows of parts, and each one's rows, by rising parent."""

    link: Ints
    parent: Ints
    child: Ints

    def where(self, chosen: Bools) -> "Links":
        return Links(self.link[chosen], self.parent[chosen], self.child[chosen])


@dataclass(frozen=True)
class Flows:
    """Arrays are `[part, site]`, and `link_share` is `[link, site]`.

    `rate` counts all requests: the site's own, those of the sites that it supplies, and those of
    assemblies under repair there. Backorders fall on them in proportion: `counted` is the share
    that the measures count, `supplier_share` this site's share at its supplier, and `link_share`
    an assembly's share of its sub-part's. `pipeline` is the mean number in repair or transit
    when nothing is short, and `unstocked` the mean when nothing is stocked anywhere. That has
    the half of a lot which is waiting to be ordered, and `deepest` all of it. `ratio` is that of
    variance to mean in all requests, and `curves` are those of a pooled forecast. With a policy
    under which demand waits, `orders` are the rates at which sites order.
    """

    inputs: NetworkInputs
    rate: Floats
    counted: Floats
    supplier_share: Floats
    link_share: Floats
    pipeline: Floats
    unstocked: Floats
    deepest: Floats
    ratio: Floats
    curves: DelayCurves | None = None
    orders: Floats | None = None

    @cached_property
    def lumpy(self) -> bool:
        return bool((self.ratio > 1).any())

    @cached_property
    def in_lots(self) -> bool:
        return bool((self.inputs.lot > 1).any())

    @cached_property
    def unordered(self) -> Floats:
        """The mean number of units that wait for their lot to fill."""
        return (self.inputs.lot - 1) / 2

    @cached_property
    def instant(self) -> Bools:
        """Where an order takes no time at all."""
        return self.unstocked == self.unordered

    def unfilled(self, at: Any, stock: Ints, empty: Floats) -> Floats:
        """The unfilled share at some slots, from the chance that a request finds them `empty`.

        What takes no time is there for the request, as at a store, unless that must wait for its
        lot to fill.
        """
        lot = self.inputs.lot[at]
        return np.where(self.instant[at], np.maximum(lot - 1 - stock, 0) / lot, empty)

    @cached_property
    def cycle(self) -> Floats:
        """`[part, site]`: the mean time in repair or transit of a unit that replaces one issued."""
        cycle = self.inputs.resupply_time.copy()
        supplier = self.inputs.sites.supplier
        for sites in self.echelons[1:]:
            cycle[:, sites] += (1 - self.inputs.repair_share[:, sites]) * cycle[:, supplier[sites]]
        return cycle

    @cached_property
    def most_away(self) -> Floats:
        """By part with no sub-parts: the most in repair or transit, whoever meets the demand."""
        return self.inputs.demand_rate.sum(axis=1) * self.cycle.max(axis=1)

    @cached_property
    def ample(self) -> Ints:
        """By part with no sub-parts: a site's stock beyond which the rest is never drawn on."""
        return stock_end(self.most_away, 1, NEVER)

    @cached_property
    def reached(self) -> Bools:
        """With emergency supply: the slots that any demand can draw on, by lending or by orders."""
        assert self.inputs.shipments is not None
        demand = self.inputs.demand_rate
        return upward(self.inputs, demand + self.inputs.shipments.asked(demand))[0] > 0

    @cached_property
    def own_load(self) -> Floats:
        """With emergency supply: the least load on each site that supplies no other."""
        ends = [not len(each) for each in self.customers[:-1]]
        return self.inputs.demand_rate * self.inputs.resupply_time * ends

    @cached_property
    def pooled_load(self) -> Floats:
        """By part: the load on one pooled stock with the shortest cycle of any that issues."""
        assert self.inputs.shipments is not None
        demand = self.inputs.demand_rate
        issues = (demand > 0) | self.inputs.shipments.asked(demand)
        return demand.sum(axis=1) * self.cycle.min(axis=1, initial=1e100, where=issues)

    def held_by_backorders(self, holding: Floats) -> Floats:
        """Where demand waits: what one more backorder at a slot adds to the charge for `holding`.

        A shelf has its stock, less its pipeline, plus its backorders. Those are in the pipelines
        of the slots that wait for them.
        """
        structure = self.inputs.structure
        charge = self.less_customers_shares(holding)
        np.subtract.at(charge, structure.child, self.link_share * holding[structure.parent])
        return charge

    def less_customers_shares(self, values: Floats) -> Floats:
        """Each slot's value, less those of the sites that it supplies at their shares of it."""
        rest = values.copy()
        np.subtract.at(rest.T, self.inputs.sites.supplier, (self.supplier_share * values).T)
        return rest

    def ends(self, parts: Ints, tail: Floats | float, stocked: bool = False) -> Ints:
        """Stocks as for `stock_end`, with nothing held elsewhere, or if `stocked` with plenty."""
        if self.curves is not None:
            slot = np.arange(self.rate.size).reshape(self.rate.shape)[parts]
            return self.curves.end(slot, tail, 0 if stocked else -1)
        mean = self.pipeline[parts] + self.inputs.lot[parts] - 1 if stocked else self.deepest[parts]
        return stock_end(mean + self.ratio[parts] - 1, self.ratio[parts], tail)

    @property
    def two_levels(self) -> bool:
        """Whether there are only depots and their bases, and no sub-parts."""
        return bool(self.inputs.sites.level.max() <= 1 and not len(self.link_share))

    @cached_property
    def echelons(self) -> list[Ints]:
        """The sites of each level, from the top."""
        return _by_level(self.inputs.sites.level)

    @cached_property
    def indentures(self) -> list[Ints]:
        """The parts of each level, from the top."""
        return _by_level(self.inputs.structure.level)

    @cached_property
    def customers(self) -> list[Ints]:
        """For each site, the sites that it supplies. The last entry, -1, has the top sites."""
        supplier = self.inputs.sites.supplier
        return [np.flatnonzero(supplier == site) for site in (*range(len(supplier)), -1)]

    @cached_property
    def families(self) -> list[Ints]:
        """The parts of each family."""
        family = self.inputs.structure.family
        return np.split(np.argsort(family, kind="stable"), np.cumsum(np.bincount(family))[:-1])

    @cached_property
    def can_wait(self) -> Bools:
        """Where demand that the measures count can be kept waiting."""
        return self.counted * self.unstocked > 0

    @cached_property
    def leads(self) -> Bools:
        """For each part, whether it is the first of its family."""
        return np.isin(np.arange(len(self.rate)), [parts[0] for parts in self.families])

    def links(self, part: Ints) -> Links:
        """The links among rows of whole families, end to end."""
        order, offsets, step = self._link_index
        count = np.diff(offsets)[part]
        link = order[ranges(offsets[part], count)]
        parent = np.repeat(np.arange(len(part)), count)
        return Links(link, parent, parent + step[link])

    @cached_property
    def _link_index(self) -> tuple[Ints, Ints, Ints]:
        structure = self.inputs.structure
        place = np.argsort(np.concatenate(self.families))
        offsets = offsets_of(np.bincount(structure.parent, minlength=len(place)))
        step = place[structure.child] - place[structure.parent]
        return np.argsort(structure.parent, kind="stable"), offsets, step


def _by_level(level: Ints) -> list[Ints]:
    return [np.flatnonzero(level == number) for number in range(level.max() + 1)]


def _share(part: Floats, whole: Floats) -> Floats:
    return np.minimum(np.divide(part, whole, out=np.zeros_like(part), where=whole > 0), 1)


def upward(inputs: NetworkInputs, arising: Floats, power: int = 1) -> tuple[Floats, Floats]:
    """What arises at `[part, site]` with all that is passed on to it, and what each link passes.

    Each share is raised to `power`: 1 gives the rates, and 2 what their variances have above that.
    """
    structure = inputs.structure
    supplier = inputs.sites.supplier
    mended = inputs.repair_share
    total = arising.copy()
    caused = np.zeros((len(structure.parent), len(supplier)))
    for level, parts in enumerate(_by_level(structure.level)):
        for echelon in _by_level(inputs.sites.level)[:0:-1]:
            here = np.ix_(parts, echelon)
            sent = total[here] * (1 - mended[here]) ** power
            np.add.at(total, np.ix_(parts, supplier[echelon]), sent)
        link = np.flatnonzero(structure.level[structure.parent] == level)
        opened = (total * mended**power)[structure.parent[link]]
        caused[link] = opened * structure.fault_share[link, None] ** power
        np.add.at(total, structure.child[link], caused[link])
    return total, caused


def route(inputs: NetworkInputs) -> Flows:
    """Send each site's unrepaired demand to its supplier, and each repair's to the sub-parts."""
    structure = inputs.structure
    supplier = inputs.sites.supplier
    mended = inputs.repair_share
    parent = structure.parent
    child = structure.child
    rate, caused = upward(inputs, inputs.demand_rate)
    supplier_share = _share(rate * (1 - mended) * (supplier >= 0), rate[:, supplier])
    link_share = _share(caused, rate[child])
    pipeline = rate * inputs.resupply_time

    def downward(waiting: Floats) -> Floats:
        for level, parts in reversed(list(enumerate(_by_level(structure.level)))):
            link = np.flatnonzero(structure.level[parent] == level)
            np.add.at(waiting, parent[link], link_share[link] * waiting[child[link]])
            for echelon in _by_level(inputs.sites.level)[1:]:
                here = np.ix_(parts, echelon)
                waiting[here] += supplier_share[here] * waiting[np.ix_(parts, supplier[echelon])]
        return waiting

    inputs = replace(inputs, lot=np.where(rate > 0, inputs.lot, 1))
    bare, deepest = (downward(pipeline + (inputs.lot - 1) * share) for share in (0.5, 1))
    counted = _share(inputs.demand_rate * (structure.level == 0)[:, None], rate)
    lumps = upward(inputs, inputs.demand_rate * (inputs.variance_to_mean - 1), 2)[0]
    ratio = 1 + lumps / np.maximum(rate, 1e-300)
    return Flows(inputs, rate, counted, supplier_share, link_share, pipeline, bare, deepest, ratio)

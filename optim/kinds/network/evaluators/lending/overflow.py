"""Lending in a group too large for its chain: Erlang loss systems that overflow into one another.

Each site's stock is a loss system, whose load includes what its neighbours cannot meet. Taken as
independent, they lose far too little, since sites run out together. So the chance that a set S of
sites is all out is the product of their own chances, times a factor between two:

  - a linear response: the root of how much likelier each member is to be out when the others are;
  - that of one pooled stock with the same number of units on order, which is exact if the sites
    have one resupply time and all lend to one another.

The second counts as far as the load on a member, when the others are out, nears the load on all S.
Overflow comes in bursts, and most of all when the lender is low itself. All arrays have the rows
along their last axis.
"""

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.kinds.network.evaluators.lending.group import LendingGroup

_TINY = 1e-250
# A count this many standard deviations below its mean is too rare to change a digit.
_DEVIATIONS = 10
# Rounds of the fixed point. The linear response is worked out again in some of them.
_ROUNDS = 12
_RESPONSES = (1, 4, 8)
# The share of each step that is taken, and of the last step of the loads that is taken again.
_FACTOR_STEP = 0.6
_LOAD_STEP = 0.9
_MOMENTUM = 0.3
# Both were fitted to whole chains of other groups than those by which the error is measured.
_BURSTS = 1.3
_POOLING = 6
# The last step counts for no more than this in the next.
_MOST_CARRIED = 0.3
# Far down a list, the chance that all are out falls with this power of the sites with stock.
_FAR_POWER = 1.3


def _forgotten(stock: Ints, load: Floats) -> Ints:
    """So few units are never on order, so that a recursion over the units may start there."""
    fewest = np.minimum(stock, load) - _DEVIATIONS * (np.sqrt(load) + _DEVIATIONS)
    return np.maximum(fewest, 0).astype(np.int64)


def erlang(stock: Ints, load: Floats) -> Floats:
    """Erlang's loss formula, by the recursion for its inverse."""
    inverse = np.ones(load.shape)
    per_unit = 1 / np.maximum(load, 1e-30)
    with np.errstate(over="ignore"):
        for below in range(int((stock - _forgotten(stock, load)).max(initial=0)))[::-1]:
            inverse *= np.maximum(stock - below, 0) * per_unit
            inverse += 1
    return np.maximum(1 / inverse, _TINY)


def _bursty(stock: Ints, load: Floats, burst: Floats) -> tuple[Floats, Floats]:
    """The chance of being out, and the mean on order, if the load rises as the shelf empties."""
    calm = load / (1 + burst)
    unit = _forgotten(stock, calm)
    out = np.ones(load.shape)
    on_order = unit.astype(float)
    for _ in range(int((stock - unit).max(initial=0))):
        unit += 1
        odds = out * calm * (1 + burst / np.maximum(stock - unit + 1, 1)) / unit
        np.copyto(out, odds / (1 + odds), where=unit <= stock)
        np.copyto(on_order, on_order + out * (unit - on_order), where=unit <= stock)
    return np.maximum(out, _TINY), on_order


def overflow(group: LendingGroup, rate: Floats, time: Floats, stock: Ints) -> Floats:
    """`[site, place, row]`: the chance that a site's list is out of stock up to that place."""
    rows = stock.shape[1]
    has = group.sets.has.astype(float)
    stocked = np.vstack((stock > 0, np.zeros(rows, dtype=bool)))
    units = (has @ stock).astype(np.int64)
    several = has @ stocked[:-1] > 1
    lists = _Lists(group, stocked)
    offered = rate + 1e-30
    load = rate * time + 1e-30
    burst, step = np.zeros((2, *stock.shape))
    response, pooling, factor, lost, on_set, mean_time = np.zeros((6, *units.shape))
    for turn in range(_ROUNDS + 1):
        out, on_order = _bursty(stock, load, burst)
        logs = np.log(out)
        if turn in _RESPONSES:
            response, pooling = _response(group, rate, time, stock, offered, on_set, logs)
        if turn:
            lost = erlang(units, on_set * mean_time)
            pooled = np.maximum(np.log(lost) - has @ logs, 0)
            wanted = (response + pooling * (pooled - response)) * several
            factor += _FACTOR_STEP * (wanted - factor)
        empty = lists.empty(logs, factor)
        issued = -np.diff(empty, axis=1, prepend=1) * rate[:, None]
        issued = group.lender @ issued.reshape(-1, rows) + 1e-30
        offered = np.where(stock > 0, issued / np.maximum(1 - out, 1e-12), 1e-30)
        burst = _BURSTS * np.clip(1 - rate / offered, 0, 1)
        # By Little's law, what a site has on order is what it issues in a resupply time.
        miss = np.log((issued * time + 1e-30) / (on_order + 1e-300)) * (stock > 0)
        step = _LOAD_STEP * miss + _MOMENTUM * np.clip(step, -_MOST_CARRIED, _MOST_CARRIED) * (
            turn > 1
        )
        load = load * np.exp(step)
        mean_time = has @ (issued * time) / (has @ issued)
        on_set = has @ issued / np.maximum(1 - lost, 1e-12) if turn else has @ offered
    return empty


def _response(
    group: LendingGroup,
    rate: Floats,
    time: Floats,
    stock: Ints,
    offered: Floats,
    on_set: Floats,
    logs: Floats,
) -> tuple[Floats, Floats]:
    """For each set: the logarithm of the linear response, and the weight of the pooled factor."""
    sets = group.sets
    starts = np.flatnonzero(np.diff(sets.owner, prepend=-1))
    usual = offered[sets.site]
    held = stock[sets.site]
    away = time[sets.site]
    alone = sets.into @ (np.exp(sets.outside @ logs) * rate[sets.asker])
    loads = np.maximum(np.stack((usual, alone, on_set[sets.owner])), usual)
    before, *after = np.log(erlang(held, loads * away))
    rise, most = (np.add.reduceat(each - before, starts) for each in after)
    # A site that recovers quickly follows its neighbours, and a slow one leads them.
    speed = (held > 0) * (held / np.maximum(away, 1e-100) + usual) / np.sqrt(np.maximum(held, 1))
    mean_speed = np.add.reduceat(speed, starts) / np.maximum(sets.has @ np.sign(stock), 1)
    response = np.add.reduceat((after[0] - before) * speed, starts) / (2 * mean_speed + 1e-300)
    return response, np.minimum((rise + 1e-12) / (most + 1e-12), 1) ** _POOLING


class _Lists:
    """The chances along each site's list, from those of its sites and of its sets."""

    def __init__(self, group: LendingGroup, stocked: Bools) -> None:
        self.group = group
        self.stocked = stocked[group.order]
        near = group.sets.length[-2:][0]
        growth = np.maximum(self.stocked.cumsum(axis=1)[:, near - 1 :] - 1, 0) ** _FAR_POWER
        self.near = near
        self.way = (growth - growth[:, :1])[:, 1:]
        self.way /= np.maximum(self.way[:, -1:], 1e-9)

    def empty(self, logs: Floats, factor: Floats) -> Floats:
        own = np.vstack((logs, 0 * logs[0]))[self.group.order]
        chances = own.cumsum(axis=1)
        known = factor[self.group.sets.which]
        near = self.near
        chances[:, 1:near] += known[:, : near - 1]
        first = known[:, near - 2, None]
        chances[:, near:] += first + self.way * (known[:, -1:] - first)
        chances = np.where(self.stocked, np.minimum(chances, own), 0)
        return np.exp(np.minimum.accumulate(chances, axis=1))

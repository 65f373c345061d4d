"""Given demands, put through reorder-point policies by the physical rules.

Simulation draws the demands and a backtest takes them from a history. Each *history* is one part in
one run. It starts with nothing on order, at a position drawn evenly from those above its reorder
point, and with a review at a random moment of the first period.
"""

from typing import NamedTuple

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, run_of


class Policies(NamedTuple):
    """For each history. `review` is 0 for continuous review."""

    stock: Ints
    quantity: Ints
    lead_time: Floats
    review: Floats
    min_max: bool
    emergency: bool

    def repeated(self, runs: int) -> "Policies":
        return Policies._make(np.tile(each, runs) if np.ndim(each) else each for each in self)


class Demands(NamedTuple):
    history: Ints
    time: Floats
    size: Floats


class StockEvents(NamedTuple):
    """Every event of every history, in turn. Each history opens with one at time 0.

    `net` is the stock on hand less backorders after it. An event may be a demand, of which some
    units are `unfilled`, or the placing of an order.
    """

    history: Ints
    time: Floats
    net: Floats
    demanded: Floats
    unfilled: Floats
    ordered: Bools

    def lasts(self, begin: Floats, end: Floats) -> Floats:
        """How much of the time from each event to the next lies within its history's window."""
        own = self.history
        until = np.where(np.diff(own, append=-1) == 0, np.roll(self.time, -1), np.inf)
        return np.clip(until, begin[own], end[own]) - np.clip(self.time, begin[own], end[own])


def reorder(demands: Demands, policies: Policies, rng: np.random.Generator) -> StockEvents:
    count = len(policies.stock)
    turn = _in_turn(demands.history, demands.time)
    history = demands.history[turn]
    time = demands.time[turn]
    size = demands.size[turn]
    below = np.floor(rng.random(count) * policies.quantity)
    taken = _from_shelf(history, time, size, policies) if policies.emergency else size
    own, placed, units = _orders(Demands(history, time, taken), below, policies, rng)
    lead_time = policies.lead_time[own]
    none = np.zeros(len(own))
    # Of events at one moment, the first listed is first: what takes no time is there for a demand.
    opening = np.arange(count), np.zeros(count), policies.stock - below, np.zeros(count)
    arrivals = own, placed + lead_time, units, none
    issues = history, time, -taken, size
    placings = own, placed, none, none
    events = zip(opening, arrivals, issues, placings, strict=True)
    columns = [np.concatenate(each) for each in events]
    order = _in_turn(*columns[:2])
    history, time, change, demanded = (each[order] for each in columns)
    net = _running(history, change)
    unfilled = np.where(demanded > 0, demanded + change + np.clip(-net, 0, -change), 0.0)
    return StockEvents(history, time, net, demanded, unfilled, order >= len(order) - len(own))


def _in_turn(history: Ints, time: Floats) -> Ints:
    return np.argsort(history + 1j * time, kind="stable")


def _running(history: Ints, values: Floats) -> Floats:
    """Running sums that start again with each history."""
    total = np.cumsum(values)
    first = np.flatnonzero(np.diff(history, prepend=-1))
    return total - (total - values)[first][run_of(np.append(first, len(total)))]


def _orders(
    demands: Demands, below: Floats, policies: Policies, rng: np.random.Generator
) -> tuple[Ints, Floats, Floats]:
    """Each order's history, time and units. Histories start so far `below` their stocks."""
    history, time, size = demands
    review = policies.review[history]
    phase = rng.random(len(below))[history]
    with np.errstate(divide="ignore", invalid="ignore"):
        seen = np.where(review > 0, (np.ceil(time / review - phase) + phase) * review, time)
    reviewed = (np.diff(history, append=-1) != 0) | (np.diff(seen, append=0) != 0)
    used = (below[history] + _running(history, size))[reviewed]
    history, seen, quantity = (
        history[reviewed],
        seen[reviewed],
        policies.quantity[history[reviewed]],
    )
    first = np.diff(history, prepend=-1) > 0
    if policies.min_max:
        ordering = _top_ups(history, used, quantity, first)
        history = history[ordering]
        seen = seen[ordering]
        total = used[ordering]
        first = np.diff(history, prepend=-1) > 0
    else:
        total = used // quantity * quantity
    units = total - np.where(first, 0, np.roll(total, 1))
    return history[units > 0], seen[units > 0], units[units > 0]


def _top_ups(history: Ints, used: Floats, quantity: Ints, first: Bools) -> Bools:
    """The reviews that order under min-max. Each order points to the next, by ever longer jumps."""
    key = history + 1j * used
    count = len(history)
    following = np.append(np.searchsorted(key, key + 1j * quantity), count)
    following[np.append(history, -1)[following] != np.append(history, -1)] = count
    due = used >= quantity
    ordering = np.append(due & (first | ~np.roll(due, 1)), False)
    while (following < count).any():
        ordering[following[ordering]] = True
        following = following[following]
    return ordering[:count]


def _from_shelf(history: Ints, time: Floats, size: Floats, policies: Policies) -> Floats:
    """With emergency supply, the units of each demand that the shelf gives."""
    key = history + 1j * time
    lead_time = policies.lead_time[history]
    oldest = np.searchsorted(key, key - 1j * lead_time, side="right")
    at = np.flatnonzero(np.diff(history, prepend=-1))
    taken = np.zeros(len(size))
    before = np.zeros(len(size) + 1)
    goes_on = np.diff(history, append=-1) == 0
    while len(at):
        free = policies.stock[history[at]] - (before[at] - before[oldest[at]])
        taken[at] = np.where(lead_time[at] > 0, np.clip(free, 0, size[at]), size[at])
        at = at[goes_on[at]] + 1
        before[at] = before[at - 1] + taken[at - 1]
    return taken

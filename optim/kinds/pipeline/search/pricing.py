"""Each part's cheapest policies at given prices for the measures, by branch and bound on the stock.

One running sum gives a stock's measures at every quantity, so F(S), the least over Q, is exact.
No quantity is left out, since Q <= S + 1. Two bounds rule out the other stocks:

  below   One unit less never improves service, leaves orders as they are, and saves at most one
          unit of stock. So F(S - k) >= F(S) - k x (what a unit is charged).
  above   The mean position is at least S - (Q - 1) / 2, and so at least S / 2. What is on hand,
          and what it is charged, therefore grows without end.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, like_widths, offsets_of
from optim.core.goal import COST, Limit
from optim.core.model import Charge, PricedPolicies
from optim.core.run_context import RunContext
from optim.core.separable import Separable
from optim.core.slots import NO_CAP
from optim.core.tables import Contributions, Fidelity, Request, Tables, check_size
from optim.errors import InputError, some
from optim.kinds.pipeline.ordering.positions import FREQUENCY, SHARE, WEIGHT
from optim.kinds.pipeline.ordering.reorder_points import ReorderPoints
from optim.kinds.pipeline.replenishment import CURVES
from optim.kinds.pipeline.search.ladders import around, ladder
from optim.probability.counts import NEGLIGIBLE
from optim.stocking.columns import MAX_QUANTITY
from optim.stocking.demand import Curve

# Past any of these, the stocks that are left give a bound only.
MAX_WORK = 2e9
MAX_REACH = 8_000_000
CELLS_AT_ONCE = 30_000
# A part's work is taken to grow with the stock that runs out with a chance of exp(-SIZE_TAIL).
SIZE_TAIL = 3.0
LEAST_SIZE = 10.0
# An interval with no end is probed at twice its first stock and this many units.
FIRST_PROBE = 8
# A sum may pass its cap by this share through rounding.
ROUNDING = 1e-13


class QuantityPricing:
    """What column generation asks of a store whose quantities are chosen."""

    def __init__(self, model: Separable, store: ReorderPoints) -> None:
        self.model = model
        self.store = store
        self.slots = model.slots

    def first_tables(self, request: Request) -> Tables:
        part, policies = ladder(self.store, request)
        for plan in request.seen:
            part = np.append(part, np.arange(len(self.slots)))
            policies = np.hstack((policies, self.slots.policies(plan)))
        if (rows := self.model.row_limits) is not None:  # a ladder may miss all that they allow
            nothing = np.full(len(self.slots), np.inf)
            search = _StockIntervals(self, [Charge(COST, 1.0, nothing)], request.run)
            found = search.run(nothing, nothing)
            part = np.append(part, found.slot)
            policies = np.hstack((policies, found.policies))
            if (empty := ~np.isin(np.arange(len(nothing)), found.slot)).any():
                rows.refuse(self.model, empty, proven=bool(np.isinf(found.floor[empty]).any()))
        tables = self.listing(part, policies, request)
        return replace(tables, open=tables.open & (not request.whole))

    def listing(self, slot: Ints, policies: Ints, request: Request) -> Tables:
        store = self.store
        slots = self.slots
        rows = self.model.row_limits
        every = np.arange(len(slots))
        part = np.append(slot, every)
        policies = np.hstack((policies, np.vstack((slots.low, store.policy.quantity))))
        stock = policies[0]
        quantity = store.quantities(part, policies)
        kept = store.admits(part, policies)
        kept &= (slots.low[part] <= stock) & (stock <= slots.high[part])
        options = np.vstack((stock, quantity, part))[:, kept]
        options = options[:, np.lexsort(options)]
        options = options[:, np.diff(options, prepend=-1).any(axis=0)]
        check_size(options.shape[1])
        order = np.lexsort(options[[1, 0, 2]])
        part = options[2]
        terms = (*request.terms, *(rows.own_terms(self.model) if rows else ()))
        names = dict.fromkeys(term.measure for term in terms)
        plain = {name: self.model.under(name, part, options[:2], request.run) for name in names}
        contributions = {}
        nothing = np.zeros((1, len(slots)))
        for term in terms:
            weights = self.model.term_weights(term, slots.matching(term.where))
            values = (plain[term.measure] * weights[part])[:, order]
            most = np.where(weights > 0, np.inf, nothing)
            contributions[term] = Contributions(
                self.model.forms[term.measure], values, nothing, most
            )
        offsets = offsets_of(np.bincount(part))
        stock = options[0, order]
        tables = Tables.per_slot(offsets, stock, every >= 0, contributions, Fidelity.SURROGATE)
        tables = replace(tables, decided=options[1:2, order])
        return rows.trimmed(self.model, tables) if rows else tables

    def around(self, slot: Ints, policies: Ints) -> tuple[Ints, Ints]:
        return around(self.store, slot, policies)

    def cheapest(
        self, charges: Sequence[Charge], known: Floats, slack: float, run: RunContext
    ) -> PricedPolicies:
        search = _StockIntervals(self, charges, run)
        search.refuse_endless()
        # A part's work grows with its stock, so the largest are given most of the slack.
        size = self.store.counts.end(SIZE_TAIL) + LEAST_SIZE
        return search.run(known, slack * size / size.sum())

    def within(
        self, charges: Sequence[Charge], ceiling: Floats, most: int, run: RunContext
    ) -> PricedPolicies | None:
        try:
            return _StockIntervals(self, charges, run, most).run(ceiling, None)
        except OverflowError:
            return None


class _Charged(NamedTuple):
    """A charge, with each part's weight in its term and the most that one unit adds to that."""

    name: str
    price: float
    cap: Floats
    weight: Floats
    slope: Floats
    free: Ints | None


class _StockIntervals:
    """All parts at once. An *interval* is a part's stocks from `first` to below `above`."""

    def __init__(
        self, pricing: QuantityPricing, charges: Sequence[Charge], run: RunContext, most: int = 0
    ) -> None:
        self.model = pricing.model
        self.store = store = pricing.store
        self.context = run
        self.most = most
        policy = store.policy
        self.own = self.model.all_measures
        self.charges = [
            self._charged(each) for each in (*charges, *map(self._of_row, self.model.each))
        ]
        self.slope: Floats = np.sum([each.price * each.slope for each in self.charges], axis=0)
        self.restrained: Bools = np.any([each.slope > 0 for each in self.charges], axis=0)
        self.widest = np.where(policy.chosen, NO_CAP, policy.quantity)
        self.found: list[tuple[Ints, Ints, Ints, Floats]] = []

    def _of_row(self, limit: Limit) -> Charge:
        store = self.store
        way = 1 if limit.sense == "at_most" else -1
        form = self.model.forms[limit.term.measure] if limit.term.measure in self.own else None
        cap = limit.value + way * self.model.slack(limit)
        if (form is not None and form.falls) == (way > 0):
            raise InputError(f"{limit} cannot be kept while quantities are chosen; give them all")
        cap = cap if form is None else form.sum_at(cap)
        return Charge(
            limit.term, 0.0, np.where(store.slots.matching(limit.term.where), cap, np.inf)
        )

    def _charged(self, charge: Charge) -> _Charged:
        store = self.store
        term = charge.term
        if term.measure not in self.own:
            amount, free = self.model.slots.per_unit(term)
            amount = np.nan_to_num(amount)
            return _Charged(term.measure, charge.price, charge.cap, amount, amount, free)
        weight = self.model.term_weights(term, store.slots.matching(term.where))
        held = {"on_hand_value": store.slots.price, "running_cost": store.policy.costs.holding}
        slope = weight * held.get(term.measure, 0)
        return _Charged(term.measure, charge.price, charge.cap, weight, slope, None)

    def refuse_endless(self) -> None:
        slots = self.store.slots
        endless = ~self.restrained & (slots.high == NO_CAP) & self.store.policy.chosen
        if endless.any():
            who = some(slots.part[endless].tolist())
            raise InputError(
                f"the goal has no finite answer: more stock of {who} never does harm; limit cost "
                "or on_hand_value, or give a holding cost or max_stock"
            )

    def run(self, ceiling: Floats, slack: Floats | None) -> PricedPolicies:
        """With a `slack`: each part's best below `ceiling`. Without: all that are below it."""
        store = self.store
        slots = self.store.slots
        least = self.store.policy.quantity
        self.ceiling = ceiling.copy()
        self.floor = np.full(len(ceiling), np.inf)
        self.listing = slack is None
        part = np.arange(len(slots))
        self._least_stocks()
        first = np.maximum(np.maximum(slots.low, least - 1), 1)
        high = slots.high
        # Where nothing counts stock against a part, more is never worse.
        ample = np.maximum(least + store.counts.end(2 * NEGLIGIBLE), first)
        high = np.where(self.restrained | store.policy.chosen, high, np.minimum(high, ample))
        first = np.where(self.restrained, first, np.maximum(first, np.minimum(high, MAX_QUANTITY)))
        above = high + 1
        base = np.full(len(part), -np.inf)
        wide = self.widest
        work = 0.0
        while len(part):
            bound = np.maximum(base - self.slope[part] * (above - first), self._above(part, first))
            with np.errstate(invalid="ignore"):
                allowed = self.ceiling if slack is None else self.ceiling - slack
            middle = np.minimum((first + above) // 2, 2 * first + FIRST_PROBE)
            live = (bound < allowed[part]) | ((self.ceiling[part] == np.inf) & (bound < np.inf))
            live &= (first < above) & (middle <= MAX_QUANTITY) & (work < MAX_WORK)
            onward = live & (base == -np.inf)
            live &= ~onward | (middle[onward].sum() <= MAX_REACH)
            np.minimum.at(self.floor, part[~live], np.where(first < above, bound, np.inf)[~live])
            intervals = part, first, middle, above, base, wide
            part, first, middle, above, base, wide = (each[live] for each in intervals)
            width = np.minimum(middle + 1, wide)
            there, narrower = self._rows(part, middle, middle - first, width)
            part = np.tile(part, 2)
            base = np.append(there, base)
            wide = np.append(narrower, wide)
            first = np.append(first, middle + 1)
            above = np.append(middle, above)
            work += float(width.sum())
        part, stock, quantity, value = (np.concatenate(v) for v in zip(*self.found, strict=True))
        if not self.listing:
            best = np.flatnonzero(value <= self.ceiling[part])
            best = best[np.unique(part[best], return_index=True)[1]]
            part = part[best]
            stock = stock[best]
            quantity = quantity[best]
            self.floor = np.minimum(self.floor, self.ceiling)
        return PricedPolicies(part, np.vstack((stock, quantity)), self.floor)

    def _above(self, part: Ints, first: Ints) -> Floats:
        """A bound for every stock from `first` on; endless if all of them break a cap."""
        store = self.store
        widest = self.widest[part]
        held = np.maximum(first - np.minimum(first, widest - 1) / 2 - store.positions.mean[part], 0)
        total = np.zeros(len(part))
        fits = np.ones(len(part), dtype=bool)
        for each in self.charges:
            units = held if each.free is None else np.maximum(first - each.free[part], 0)
            least = each.slope[part] * units
            if each.name in ("orders", "running_cost"):
                orders = store.positions.lots.at(part, store.policy.quantity[part] - 1, FREQUENCY)
                unit = 1 if each.name == "orders" else store.policy.costs.order[part]
                least += each.weight[part] * unit * orders * (widest < NO_CAP)
            total += each.price * least
            fits &= least * (1 - ROUNDING) <= each.cap[part]
        return np.where(fits, total, np.inf)

    def _least_stocks(self) -> None:
        """Not stocking, or keeping what is owned, which need be no whole lot."""
        store = self.store
        stock = self.store.slots.low
        part = np.arange(len(stock))
        total = np.zeros(len(stock))
        store.positions.lots.reach(part, store.policy.quantity - 1)
        for each in self.charges:
            if each.free is None:
                values = store.under(each.name, part, stock[None], self.context) * each.weight
            else:
                values = each.weight * np.maximum(stock - each.free, 0)
            total += np.where(values <= each.cap, each.price * values, np.inf)
        self._keep(part, stock, store.quantities(part, stock[None])[:, None], total[:, None])

    def _rows(self, part: Ints, stock: Ints, span: Ints, width: Ints) -> tuple[Floats, Ints]:
        """Try the quantities up to `width` at these stocks.

        For the `span` stocks below each, this gives F, and the largest quantity still in doubt.
        """
        positions = self.store.positions
        for each in (each for each in self.charges if each.free is None and each.name != "orders"):
            positions.curves[CURVES.get(each.name, "backorders")].reach(part, stock)
        positions.lots.reach(part, width - 1)
        there = np.empty(len(part))
        narrower = np.empty_like(width)
        for at in like_widths(width, CELLS_AT_ONCE):
            self.context.report("pricing")
            there[at], narrower[at] = self._block(
                *(v[at, None] for v in (part, stock, span, width))
            )
        return there, np.minimum(narrower, width)

    def _block(self, part: Ints, stock: Ints, span: Ints, width: Ints) -> tuple[Floats, Ints]:
        store = self.store
        positions = self.store.positions
        policy = self.store.policy
        below = np.arange(width.max())
        inside = np.minimum(below, width - 1)  # a shorter row repeats its last cell
        places = inside + positions.lots.start[part]

        @cache
        def lot(function: int) -> Floats:
            return positions.lots.values[function].take(places)

        @cache
        def mean(curve: Curve) -> Floats:
            values = positions.curves[curve].at(part, stock - inside)
            if policy.min_max:
                values *= lot(WEIGHT)
            return values.cumsum(axis=1) * lot(SHARE)

        barred = (below >= width) | (below < policy.quantity[part] - 1)
        if (policy.multiple[part] > 1).any():
            barred |= (below + 1) % policy.multiple[part] > 0
        total = np.where(barred, np.inf, 0)
        broken = []
        for each in self.charges:
            if each.free is None:
                values = store.evaluate(each.name, part, stock, mean, lot) * each.weight[part]
            else:
                values = each.weight[part] * np.maximum(stock - each.free[part], 0)
            total += each.price * values
            if (over := values > each.cap[part]).any():
                total[(values - each.slope[part] * span > each.cap[part]) & ~barred] = np.inf
                broken.append(over)
        there = total.min(axis=1)
        doubtful = total < self.ceiling[part] + self.slope[part] * span
        if self.listing:
            out = total.min(axis=1, where=~doubtful, initial=np.inf)
            np.minimum.at(self.floor, part[:, 0], out - (self.slope[part] * span)[:, 0])
        for over in broken:
            total[over & ~barred] = np.inf
        self._keep(part[:, 0], stock[:, 0], np.broadcast_to(below + 1, total.shape), total)
        return there, len(below) - doubtful[:, ::-1].argmax(axis=1)

    def _keep(self, part: Ints, stock: Ints, quantity: Ints, total: Floats) -> None:
        if self.listing:
            row, cell = np.nonzero(inside := total < self.ceiling[part, None])
            np.minimum.at(self.floor, part, total.min(axis=1, where=~inside, initial=np.inf))
            self.most -= len(row)
            if self.most < 0:
                raise OverflowError
        else:
            cell = total.argmin(axis=1)
            row = np.flatnonzero(total[np.arange(len(cell)), cell] < self.ceiling[part])
            cell = cell[row]
            np.minimum.at(self.ceiling, part[row], total[row, cell])
        self.found.append((part[row], stock[row], quantity[row, cell], total[row, cell]))

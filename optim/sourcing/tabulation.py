"""Tables with an option for each tier and stock, and the end of each tier that goes further."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, offsets_of
from optim.core.goal import Term
from optim.core.run_context import RunContext
from optim.core.separable import Separable
from optim.core.slots import Slots
from optim.core.tables import Contributions, Form, Request, Tables, Tails
from optim.costs.offers import ENDLESS, Offers


@dataclass(frozen=True)
class Layers:
    """The kind's model for each variant, and which of them each tier has."""

    models: list[Separable]
    of_tier: Ints

    @cached_property
    def _demands(self) -> dict[str, Floats]:
        """`[layer, part]`, for each measure that is a mean over a demand which offers change."""
        found = {}
        for name in self.models[0].measures:
            each = [
                demand for model in self.models if (demand := model.mean_over(name)) is not None
            ]
            if each and (np.abs(np.diff(each, axis=0)) > 0).any():
                found[name] = np.array(each)
        return found

    def form(self, name: str) -> Form:
        return Form.RATIO if name in self._demands else self.models[0].forms[name]

    def contributions(
        self, name: str, tier: Ints, part: Ints, policies: Ints, run: RunContext
    ) -> Floats:
        return self.ask(lambda model, *some: model.under(name, *some, run), tier, part, policies)

    def filled(self, tier: Ints, part: Ints, policies: Ints) -> Ints:
        return self.ask(lambda model, *some: model.filled(*some), tier, part, policies)

    def stock_range(self, offers: Offers, slots: Slots) -> tuple[Ints, Ints]:
        """Each tier's least and greatest stock. The first is the larger if it has none."""

        def least_from(model: Separable, part: Ints, low: Ints) -> Ints:
            return model.least_from(part, low[0])

        part = offers.slot
        low = np.maximum(offers.first, slots.low[part])
        low = self.ask(least_from, np.arange(len(part)), part, low[None])
        return low, np.minimum(offers.last, slots.high[part])

    def ask(self, question: Callable[..., Any], tier: Ints, part: Ints, policies: Ints) -> Any:
        """`question(model, part, policies)` of each tier's model. Policies have no supplier."""
        if len(self.models) == 1:
            return question(self.models[0], part, policies)
        layer = self.of_tier[tier]
        values = None
        for each in np.unique(layer).tolist():
            at = layer == each
            some = question(self.models[each], part[at], policies[:, at])
            if values is None:
                values = np.empty((*some.shape[:-1], len(part)), some.dtype)
            values[..., at] = some
        return values

    def weighted(self, term: Term, tier: Ints, part: Ints, values: Floats, chosen: Bools) -> Floats:
        """A kind's contributions as those of `form`, over the chosen parts."""
        name = term.measure
        if name in self._demands:  # never quite 0, since a ratio with no denominator counts as 1
            demand = np.maximum(self._demands[name][self.of_tier[tier], part], 1e-100)
            filled = self.models[0].forms[name] is Form.COMPLEMENT
            return (
                np.vstack((demand * (1 - values[0]) if filled else values[0], demand))
                * chosen[part]
            )
        weights = self.models[0].term_weights(term, chosen)[part]
        return np.where(weights > 0, values, 0) * weights


def tabulate(layers: Layers, slots: Slots, offers: Offers, request: Request) -> Tables:
    run = request.run
    slot = offers.slot
    more = request.further_units
    low, high = layers.stock_range(offers, slots)
    # Past `usual`, the kind encloses a part's contributions. A far price break starts beyond it.
    floors = [np.maximum(each.slots.low, slots.low) for each in layers.models]
    usual = np.maximum([each.ends(request.depth) for each in layers.models], floors + more)
    usual = np.minimum(usual, np.minimum(slots.high, ENDLESS))
    # A stock that adds no service may still be wanted, to make up a least spend or weight.
    every = (offers.min_spend[offers.supplier] > 0) | request.every_stock
    end = np.maximum(usual[layers.of_tier, slot] + every * more[slot], low + more[slot])
    end = np.minimum(end, high)
    names = list(dict.fromkeys(term.measure for term in request.terms))
    pieces = []
    for number, model in enumerate(layers.models):
        for wanted in (False, True):
            at = np.flatnonzero((layers.of_tier == number) & (low <= end) & (every == wanted))
            if len(at):
                stocks = model.listed(slot[at], low[at], end[at], wanted)
                keeps_all = wanted or request.whole
                pieces.append(_options(model, names, at, slot, stocks, keeps_all, run))
    tier, stock, *measured = map(np.hstack, zip(*pieces, strict=True))
    plain = dict(zip(names, measured, strict=True))
    cost = offers.price[tier] * (stock - offers.owned[slot[tier]])
    order = np.lexsort((stock, cost, slot[tier]))
    tier, stock, part = tier[order], stock[order], slot[tier[order]]
    last = np.zeros(len(slot), dtype=np.int64)
    last[tier] = np.arange(len(tier))  # a tier's costs rise with its stock
    longer = np.flatnonzero((low <= end) & (end < high) & layers.models[0].CONTIGUOUS)

    listed = {}
    beyond = {}
    plain = {name: values[:, order] for name, values in plain.items()}
    ranges = {
        name: _enclosure(layers, name, usual, longer, slots, run, slot)
        for name in names
        if len(longer)
    }
    for term in request.terms:
        name = term.measure
        chosen = slots.matching(term.where)
        listed[term] = values = layers.weighted(term, tier, part, plain[name], chosen)
        ends = [
            layers.weighted(term, longer, slot[longer], each, chosen)
            for each in ranges.get(name, ())
        ]
        least, most = (np.minimum(*ends), np.maximum(*ends)) if ends else (values[:, :0],) * 2
        beyond[term] = Contributions(layers.form(name), values[:, last[longer]], least, most)
    tails = Tails(
        np.arange(len(longer) + 1),
        slot[longer],
        np.arange(len(longer) + 1),
        stock[last[longer]],
        np.ones(len(longer), dtype=bool),
        beyond,
        cost_beyond=offers.price[longer] * (end[longer] + 1 - offers.owned[slot[longer]]),
        decided=offers.supplier[longer][None],
    )
    assert tails.cost_beyond is not None
    contributions = {
        term: _by_family(values, tails, term, len(slots)) for term, values in listed.items()
    }
    offsets = offsets_of(np.bincount(part, minlength=len(slots)))
    is_open = np.isin(np.arange(len(slots)), tails.members)
    tables = Tables.per_slot(offsets, stock, is_open, contributions, reusable=True)
    cheapest = np.full(len(slots), np.inf)
    np.minimum.at(cheapest, tails.members, tails.cost_beyond)
    decided = np.vstack((offers.supplier[tier], layers.filled(tier, part, stock[None])[1:]))
    return replace(tables, decided=decided, cost_beyond=cheapest, tails=tails)


def _options(
    model: Separable,
    names: list[str],
    tiers: Ints,
    slot: Ints,
    listed: tuple[Ints, Ints],
    every: bool,
    run: RunContext,
) -> tuple[Any, ...]:
    """The tier, the stock and the contribution to each measure, of these tiers' `listed` stocks.

    Unless `every` one is wanted, a stock that serves just as the one below is left out, but for a
    tier's last. A fast mover fills nothing at all until its stock nears its pipeline.
    """
    offsets, stock = listed
    part = slot[tiers].repeat(np.diff(offsets))
    contributions = [model.contributions(name, part, stock, run) for name in names]
    differs = np.full(len(stock), every)
    differs[offsets[:-1]] = differs[offsets[1:] - 1] = True
    for values in contributions:
        differs[1:] |= (values[:, 1:] != values[:, :-1]).any(axis=0)
    kept = np.flatnonzero(differs)
    tier = tiers[np.searchsorted(offsets, kept, side="right") - 1]
    return tier, stock[kept], *(values[:, kept] for values in contributions)


def _enclosure(
    layers: Layers, name: str, usual: Ints, tiers: Ints, slots: Slots, run: RunContext, slot: Ints
) -> Floats:
    """`[least or most, row, tier]`: what the kind's contributions lie between, past `usual`."""
    found = []
    for number, model in enumerate(layers.models):
        wanted = np.isin(np.arange(len(slots)), slot[tiers][layers.of_tier[tiers] == number])
        end = np.where(wanted, usual[number], slots.low)
        found.append(
            model.beyond(name, end, model.contributions(name, np.arange(len(end)), end, run))
        )
    return np.moveaxis(np.array(found)[layers.of_tier[tiers], :, :, slot[tiers]], 0, -1)


def _by_family(values: Floats, tails: Tails, term: Term, count: int) -> Contributions:
    ends = tails.contributions[term]
    assert ends.least is not None and ends.most is not None
    least, most = np.full((len(values), count), np.inf), np.full((len(values), count), -np.inf)
    np.minimum.at(least.T, tails.members, ends.least.T)
    np.maximum.at(most.T, tails.members, ends.most.T)
    return Contributions(ends.form, values, least, most)

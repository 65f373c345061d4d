"""A kind with offers: each part's options are its stocks under every offer."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.goal import COST, Goal, Term
from optim.core.model import Assessment, Model
from optim.core.pins import refuse_bounds
from optim.core.run_context import RunContext
from optim.core.schema import MAX_LISTED, History, Layout, Settings, Sheet
from optim.core.separable import Separable
from optim.core.slots import Decision, Slots, read_bounds
from optim.core.tables import Contributions, Request, Tables
from optim.demand.replay import Achieved
from optim.errors import Diagnostics, InputError, counted
from optim.simulation.simulator import Simulator
from optim.sourcing.inputs import OfferRows
from optim.sourcing.tabulation import Layers, tabulate
from optim.sourcing.variants import Variants


def _admits(model: Separable, part: Ints, policies: Ints) -> Bools:
    """Under a larger lot a part may hold less than it owns, and under a smaller one it may not."""
    return model.admits(part, policies) & (policies[0] >= model.slots.low[part])


class Sourced(Model):
    """`slots.price` is each part's lowest. A plan's second decision is the supplier."""

    def __init__(
        self,
        kind: type[Separable],
        layout: Layout,
        settings: Settings,
        sheets: Mapping[str, Sheet],
        out: Diagnostics,
    ) -> None:
        self._read_from = kind, layout, settings, sheets
        parts = sheets["parts"]
        rows = OfferRows(sheets, out)
        own_price = parts.number("price")
        price = np.full(len(parts), np.inf)
        np.fmin.at(price, rows.part, rows.column("price"))
        nobody = ~rows.offered & np.isnan(own_price) & ~parts.faulty.get("price", price < 0)
        nobody &= not rows.sheet.faulty.get("part", np.zeros(1)).all()
        parts.refuse(out, nobody, "part", "nobody offers '{value}'; add an offer, or its own price")
        price = np.nan_to_num(np.where(rows.offered, price, own_price), nan=1, posinf=1)
        _, high, owned = read_bounds(parts, out)

        variants = self._variants = Variants(kind, layout, settings, sheets, rows, price)
        variants.check(out)
        # A part whose only offers are faulty has been reported, and needs a tier all the same.
        complete = variants.complete() | ~np.isin(np.arange(len(parts)), rows.part)
        offers, self._place = rows.tiers(own_price, price, owned, complete)
        number = variants.numbered(offers.slot, self._place)
        models = []
        for layer in range(number.max() + 1):
            tier = np.searchsorted(offers.slot, np.arange(len(parts)))
            tier[offers.slot[number == layer]] = np.flatnonzero(number == layer)
            models.append(variants.model(self._place[tier], out))
        out.raise_faults()

        self.offers = offers
        self._layers = Layers([each for each in models if each], number)
        supplier = Decision("supplier", np.zeros(len(parts), dtype=np.int64), offers.names)
        layers = self._layers.models
        first = self._layers.models[0]
        low = np.min([each.slots.low for each in layers], axis=0)  # a lot may have lowered it
        self.slots = Slots(
            parts,
            np.arange(len(parts)),
            offers,
            low,
            high,
            decisions=(supplier, *first.slots.decisions),
            lot=first.slots.lot,
            min_is=first.slots.min_is,
        )
        if first.unlisted is not None:
            unlisted = np.array([each.unlisted for each in layers])[number, offers.slot]
            sells = self._in_reach() & (offers.last > owned[offers.slot])
            lacking = np.isin(np.arange(len(parts)), offers.slot[unlisted & sells])
            message = "with offers, a quantity is not chosen; give '{value}' an order_quantity"
            parts.refuse(out, lacking, "part", message)
        self.measures = first.measures
        self.CONTIGUOUS = first.CONTIGUOUS
        self.row_measures = first.row_measures
        self.unavailable = {
            k: v for each in self._layers.models for k, v in each.unavailable.items()
        }
        self.ASSUMPTIONS = (
            *first.ASSUMPTIONS,
            "Each part is bought through one offer, all its units at the price for that quantity.",
        )
        out.raise_faults()

    def _in_reach(self) -> Bools:
        """The tiers that have a policy within their part's stock bounds."""
        low, high = self._layers.stock_range(self.offers, self.slots)
        return low <= high

    def unsold(self) -> Bools:
        """The parts that no tier sells within their stock bounds."""
        return ~np.isin(np.arange(len(self.slots)), self.offers.slot[self._in_reach()])

    def check_bounds(self, pins: Sheet | None, diagnostics: Diagnostics) -> None:
        in_pins = "no offer's minimum order and lot allow a stock of {value}; change the pin"
        in_parts = "no offer sells '{value}' in a quantity within its stock bounds; widen them"
        refuse_bounds(self.slots, pins, self.unsold(), in_pins, ("part", in_parts), diagnostics)

    def _tiers(self, plan: Ints) -> tuple[Ints, Bools]:
        return self.offers.locate(np.arange(len(self.slots)), self.slots.policies(plan))

    def check_goal(self, goal: Goal, diagnostics: Diagnostics) -> None:
        if COST in goal.raised:
            diagnostics.fault("with offers, cost can only be minimised or capped; see min_spend")
        self._layers.models[0].check_goal(goal, diagnostics)

    def tabulate(self, request: Request) -> Tables:
        return tabulate(self._layers, self.slots, self.offers, request)

    def _own(self, plan: Ints) -> tuple[Ints, Ints, Ints]:
        """Each part's tier and number, and its policy without the supplier."""
        policies = np.delete(self.slots.policies(plan), 1, axis=0)
        return self._tiers(plan)[0], np.arange(len(self.slots)), policies

    def measure(self, name: str, plan: Ints, chosen: Bools) -> float:
        tier, part, policies = (each[..., chosen] for each in self._own(plan))
        values = self._layers.contributions(name, tier, part, policies, RunContext())
        values = self._layers.weighted(Term(name), tier, part, values, chosen)
        return float(self._layers.form(name).measure(values.sum(axis=1, keepdims=True))[0])

    def shares(self, term: Term, plan: Ints) -> Contributions:
        tier, part, policies = self._own(plan)
        layers = self._layers
        values = layers.contributions(term.measure, tier, part, policies, RunContext())
        values = layers.weighted(term, tier, part, values, self.slots.matching(term.where))
        return Contributions(layers.form(term.measure), values)

    def completed(self, plan: Ints) -> Ints:
        return np.append(plan[: 2 * len(self.slots)], self._layers.filled(*self._own(plan))[1:])

    def permits(self, plan: Ints) -> Bools:
        admitted = self._layers.ask(_admits, *self._own(plan))
        return self._tiers(plan)[1] & admitted & super().permits(plan)

    def allows(self, goal: Goal, plan: Ints) -> bool:
        breaches = self.offers.breaches(*self.offers.accounts(self.slots.policies(plan)))
        return not np.any(breaches) and super().allows(goal, plan)

    def spending(self, diagnostics: Diagnostics) -> "Sourced":
        """Stock is then valued at each offer's price, so offers that were alike are no longer."""
        kind, layout, settings, sheets = self._read_from
        if settings.spends:
            return self
        sheets = {name: sheet.with_aside(diagnostics) for name, sheet in sheets.items()}
        return Sourced(kind, layout, settings.spending(), sheets, diagnostics)

    def simulator(self, plan: Ints) -> Simulator | None:
        return self._variant(plan).simulator(self._own(plan)[2].ravel())

    def replay(self, history: History, start: int, plan: Ints) -> Achieved:
        return self._variant(plan).replay(history, start, self._own(plan)[2].ravel())

    def _variant(self, plan: Ints) -> Model:
        if len(self._layers.models) == 1:
            return self._layers.models[0]
        model = self._variants.model(self._place[self._tiers(plan)[0]], Diagnostics())
        assert model is not None
        return model

    def at_lowest_prices(self) -> Model:
        """The kind's own model, as if each part's cheapest tier sold any quantity, freely."""
        offers = self.offers
        sells = offers.last > offers.owned[offers.slot]
        order = np.lexsort((np.where(sells, offers.price, np.inf), offers.slot))
        tier = order[np.searchsorted(offers.slot, np.arange(len(self.slots)))]
        model = self._variants.model(self._place[tier], Diagnostics())
        assert model is not None
        return model.limited(self.each)

    def holding(self, least: Ints) -> "Sourced | None":
        """The same model with these least stocks, if they can be bought."""
        other = self.limited(self.each)
        other.slots = replace(self.slots, low=np.maximum(self.slots.low, least[: len(self.slots)]))
        return None if other.unsold().any() else other

    def assess(self, plan: Ints, run: RunContext) -> Assessment:
        offers = self.offers
        policies = self.slots.policies(plan)
        tier, holds = self._tiers(plan)
        buy = np.maximum(policies[0] - offers.owned, 0)
        supplier = offers.supplier[tier]
        if len(wrong := np.flatnonzero((buy > 0) & (policies[1] > 0) & (policies[1] != supplier))):
            pairs = zip(
                offers.names[policies[1, wrong]], self.slots.part[wrong[:MAX_LISTED]], strict=False
            )
            raise InputError(
                *(f"'{s}' does not offer '{p}'; name a supplier who does" for s, p in pairs)
            )
        bought = self._variant(plan)
        seen = bought.assess(self._own(plan)[2].ravel(), run)
        estimate = self.slots.parts.estimate
        estimated = {estimate.column: bought.slots.column(estimate.column)} if estimate else {}
        used, spend = offers.accounts(policies)
        parts = np.bincount(supplier, None, len(used))
        units = np.bincount(supplier, buy, len(used))
        suppliers = [
            {"supplier": offers.names[at], "parts": int(parts[at]), "units": int(units[at])}
            | {"spend": float(f"{spend[at]:.15g}"), "fixed_cost": float(offers.fixed_cost[at])}
            for at in np.flatnonzero(used[1:]) + 1
        ]
        too_little, too_much = offers.breaches(used, spend)
        remarks = (
            (
                self.slots.part[~holds & (policies[1] == 0) & (supplier > 0)],
                "part",
                "no supplier is named, so the cheapest offer is taken",
            ),
            (
                self.slots.part[policies[0] < offers.first[tier]],
                "part",
                "the order is below the least that is offered",
            ),
            (offers.names[too_little], "supplier", "the spend is below min_spend"),
            (offers.names[too_much], "supplier", "the spend is above max_spend"),
        )
        warnings = [
            f"for {counted(names.tolist(), noun, f'{noun}s')} {what}"
            for names, noun, what in remarks
            if len(names)
        ]
        price: Floats = np.where((supplier > 0) | (buy > 0), offers.price[tier], np.nan)
        return replace(
            seen,
            rows={"supplier": offers.names[supplier], "price": price, **estimated, **seen.rows},
            details={**seen.details, "suppliers": suppliers},
            warnings=(*seen.warnings, *warnings),
        )

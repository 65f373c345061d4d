"""A knapsack whose options need suppliers, who have fixed costs and limits on the spend with them.

For a given set of open suppliers it is an ordinary knapsack. With multipliers on its rows, each
offer has one best option, and what is left is a facility-location problem that bounds every set.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, run_min
from optim.core.goal import COST
from optim.costs.offers import Offers
from optim.solvers.knapsack.coefficients import NOISE, Coefficients
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.knapsack.lagrange import Dual, priced
from optim.solvers.knapsack.problem import Knapsack
from optim.solvers.sourcing.facility_location import FacilityLocation
from optim.solvers.truncation import UNSEEN

# Limits on spend are loosened by this share, so that rounding alone breaks none.
SPEND_ROUNDING = 1e-14


class Rule(NamedTuple):
    """A supplier's least spend, with `way` -1, or its greatest, with 1."""

    supplier: int
    way: int


@dataclass(frozen=True)
class PricedMarket:
    """The market at some multipliers.

    `options` and `tails` are priced contributions, and `listed` each offer's least option.
    A tail that is not `live` is no better than its tier's last option.
    """

    location: FacilityLocation
    options: Floats
    listed: Floats
    tails: Floats
    live: Bools


class Market:
    """Money is counted in the unit of the knapsack's cost. Rules become rows on request."""

    def __init__(self, knapsack: Knapsack) -> None:
        model = knapsack.coefficients.model
        tables = knapsack.tables
        tails = knapsack.tables.tails
        offers = model.slots.costs
        assert isinstance(offers, Offers)
        assert tables.decided is not None and tails is not None and tails.decided is not None
        cost = knapsack.coefficients.linear(COST)
        self.knapsack = knapsack
        self.supplier = tables.decided[0]
        self.spend = cost.rows.values[0]
        self.fixed, self.least, self.most = (
            each / cost.unit for each in (offers.fixed_cost, offers.min_spend, offers.max_spend)
        )
        self.least = self.least * (1 - SPEND_ROUNDING)
        self.most = self.most * (1 + SPEND_ROUNDING)
        if cost.whole:
            self.fixed = np.rint(self.fixed)
            self.least = np.ceil(self.least)
            self.most = np.floor(self.most)
        # Any other supplier may as well be open.
        present = np.isin(np.arange(len(self.fixed)), self.supplier)
        self.least = self.least * present
        self.optional = ((self.fixed > 0) | (self.least > 0)) & present
        terms = [knapsack.goal.objective] * len(knapsack.objective)
        terms += [limit.term for limit in knapsack.limit_of_row]
        self.charged = np.array([term == COST for term in terms], dtype=float)

        self.pairs, self.offer = np.unique(
            knapsack.family * len(self.fixed) + self.supplier, return_inverse=True
        )
        self._order = np.argsort(self.offer, kind="stable")
        self._starts = np.searchsorted(self.offer[self._order], np.arange(len(self.pairs) + 1))
        self.tail_family = tails.members
        self.tail_supplier = tails.decided[0]
        self.tail_offer = np.searchsorted(
            self.pairs, tails.members * len(self.fixed) + tails.decided[0]
        )
        self._read_tails(Coefficients(model, tails))

    def _read_tails(self, tails: Coefficients) -> None:
        """Each row's least past each tail's end, and its value there."""
        knapsack = self.knapsack
        spend = tails.linear(COST).rows
        objective, rows = knapsack.rows_on(tails)
        self._spend_beyond = spend.least[0]
        # The tails that could do more towards a least spend than their tiers' last options do.
        self.could_make_up = spend.last[0] < np.minimum(
            self.least[self.tail_supplier], self._spend_beyond
        )
        ideal = knapsack.limit_rows.ideal
        with np.errstate(invalid="ignore"):
            room = knapsack.caps - ideal.sum(axis=1) + NOISE * np.abs(ideal).sum(axis=1)
            self._fits = ~(rows.least - ideal[:, self.tail_family] > room[:, None]).any(axis=0)
        # Unbounded gain, as of a least weight, counts as enough to meet its row.
        least = np.where(
            np.isfinite(rows.least), rows.least, np.minimum(knapsack.caps[:, None], rows.last)
        )
        self._beyond = objective.least, least
        self._gains = objective.last - objective.least, rows.last - least

    def value(self, choice: Ints) -> float:
        """The objective with its fixed costs; infinite if a limit or a rule is broken."""
        knapsack = self.knapsack
        used = self.used(choice)
        fixed = self.charged * self.fixed[used].sum()
        over_limit = (knapsack.room(choice) < fixed[len(knapsack.objective) :]).any()
        if over_limit or self.broken(choice, used):
            return np.inf
        return knapsack.value(choice) + float(fixed[0])

    def used(self, choice: Ints) -> Bools:
        return np.bincount(self.supplier[choice], minlength=len(self.fixed)) > 0

    def broken(self, choice: Ints, opened: Bools) -> list[Rule]:
        spend = np.bincount(self.supplier[choice], self.spend[choice], len(self.fixed))
        breaches = {-1: opened & (spend < self.least), 1: spend > self.most}
        return [
            Rule(at, way) for way, bad in breaches.items() for at in np.flatnonzero(bad).tolist()
        ]

    def row(self, rule: Rule, supplier: Ints, spend: Floats) -> Floats:
        """One option can do no more for a least spend than to meet it."""
        amounts = spend if rule.way > 0 else -np.minimum(spend, self.least[rule.supplier])
        return np.where(supplier == rule.supplier, amounts, 0)

    def cap(self, rule: Rule) -> float:
        return float(self.most[rule.supplier] if rule.way > 0 else -self.least[rule.supplier])

    def knapsack_of(
        self, opened: Bools, rules: list[Rule], paid: bool = True
    ) -> tuple[Knapsack, Ints]:
        """The knapsack of a set of suppliers, whose fixed costs are `paid`, and its options."""
        options = np.flatnonzero(opened[self.supplier])
        part = self.knapsack.restricted(options)
        fixed_cost = self.fixed[opened & self.optional].sum() if paid else 0.0
        fixed = self.charged * fixed_cost
        count = len(part.objective)
        mine = (self.supplier[options], self.spend[options])
        part.objective[:, : part.offsets[1]] += fixed[:count, None]
        rows = np.vstack((part.rows, *(self.row(rule, *mine) for rule in rules)))
        caps = np.append(part.caps - fixed[count:], [self.cap(rule) for rule in rules])
        return part.variant(rows=rows, caps=caps), options

    def priced(self, dual: Dual, rules: list[Rule], size: float) -> PricedMarket:
        """`dual` is that of a knapsack with these rules, and `size` that of the objective."""
        knapsack = self.knapsack
        width = len(self.knapsack.rows)
        weights = dual.weights
        multipliers = dual.multipliers[:width]
        per_money = float(np.append(weights, multipliers) @ self.charged)
        constant = -float(multipliers @ knapsack.caps)
        opening = per_money * self.fixed
        options = priced(knapsack.objective, knapsack.rows, weights, multipliers)
        # Where the objective has no weight, no gain in it counts.
        objective_size = size if size and weights.any() else np.inf
        sizes = np.full((len(weights), 1), objective_size), np.abs(knapsack.caps)[:, None]
        live = np.logical_or.reduce(
            np.vstack([g > UNSEEN * s for g, s in zip(self._gains, sizes, strict=True)])
        )
        # Past its end a tier is cheapest at once, or else where it alone meets a least spend.
        ends = np.array(
            [self._spend_beyond, np.maximum(self._spend_beyond, self.least[self.tail_supplier])]
        )
        tails = priced(*self._beyond, weights, multipliers) + per_money * (ends - ends[0])
        for rule, multiplier in zip(rules, dual.multipliers[width:].tolist(), strict=True):
            if rule.way < 0:
                live |= (self.tail_supplier == rule.supplier) & self.could_make_up
            if multiplier:
                options += multiplier * self.row(rule, self.supplier, self.spend)
                tails += multiplier * self.row(rule, self.tail_supplier, ends)
                opening[rule.supplier] -= multiplier * self.cap(rule)
        possible = self._fits & (ends[0] <= self.most[self.tail_supplier])
        tails = np.where(possible, tails.min(axis=0), np.inf)
        listed = run_min(options[self._order], self._starts)
        values = listed.copy()
        np.minimum.at(values, self.tail_offer, tails)
        family, supplier = np.divmod(self.pairs, len(self.fixed))
        location = FacilityLocation(
            family, supplier, values, opening, constant, self.optional, bool(weights.any())
        )
        return PricedMarket(location, options, listed, tails, live & possible)

    def past(self, priced: PricedMarket, opened: Bools) -> Floats:
        """For each tail: a bound on this set's plans that go past it."""
        location = priced.location
        with np.errstate(invalid="ignore"):
            bounds = location.value(opened) + (
                priced.tails - location.best(opened)[self.tail_family]
            )
        bounds[np.isnan(bounds)] = -np.inf
        if not location.bounds_objective:
            bounds = np.where(bounds > 0, np.inf, -np.inf)
        return np.where(priced.live & opened[self.tail_supplier], bounds, np.inf)


class MarketIncumbent(Incumbent):
    """Its choice keeps every supplier's rules, and its value has their fixed costs."""

    def __init__(self, market: Market) -> None:
        super().__init__(market.knapsack)
        self.market = market

    def value_of(self, choice: Ints) -> float:
        return self.market.value(choice)

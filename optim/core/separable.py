"""The base of the kinds whose parts do not affect one another."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, offsets_of, ranges, run_of
from optim.core.goal import Term
from optim.core.model import Model
from optim.core.run_context import RunContext
from optim.core.tables import Contributions, Form, Request, Tables, check_size


class Separable(Model):
    """A kind that gives each part's contributions at any stock, and gets its tables from here."""

    forms: Mapping[str, Form]
    # If given, the parts that have more options than their stocks.
    unlisted: Bools | None = None

    @abstractmethod
    def contributions(self, name: str, part: Ints, stock: Ints, run: RunContext) -> Floats:
        """`[row, i]`: what `part[i]` contributes at `stock[i]`, before `weights`."""

    @abstractmethod
    def ends(self, depth: Ints) -> Ints:
        """The last stock to tabulate for each part. The stock bounds are applied afterwards."""

    def weights(self, name: str, chosen: Bools) -> Floats:
        """What each part's contributions are multiplied by, in a measure over the chosen parts."""
        return chosen.astype(float)

    def mean_over(self, name: str) -> Floats | None:
        """Each part's demand, if `weights` divide the measure by the sum of those."""
        return None

    def term_weights(self, term: Term, chosen: Bools) -> Floats:
        """`weights`, or for a term of each row, those that each part would have alone."""
        weights = self.weights(term.measure, chosen)
        demand = self.mean_over(term.measure)
        if not term.each or demand is None:
            return weights
        return weights * demand[chosen].sum() / np.where(demand > 0, demand, np.inf)

    def beyond(self, name: str, end: Ints, last: Floats) -> tuple[Floats, Floats]:
        """The least and most contribution at any stock past `end`, given those there."""
        return np.zeros_like(last), last

    def under(self, name: str, part: Ints, policies: Ints, run: RunContext) -> Floats:
        """`contributions`, given the stock and any other decisions of each `part[i]`."""
        return self.contributions(name, part, policies[0], run)

    def filled(self, part: Ints, policies: Ints) -> Ints:
        """The policies with every decision, where some are left to the kind or left out."""
        return policies

    def admits(self, part: Ints, policies: Ints) -> Bools:
        """Whether each is a policy to choose from."""
        return np.ones(len(part), dtype=bool)

    def completed(self, plan: Ints) -> Ints:
        return self.filled(np.arange(len(self.slots)), self.slots.policies(plan)).flatten()

    def shares(self, term: Term, plan: Ints) -> Contributions:
        part = np.arange(len(self.slots))
        policies = self.slots.policies(plan)
        weights = self.term_weights(term, self.slots.matching(term.where))
        values = self.under(term.measure, part, policies, RunContext())
        return Contributions(self.forms[term.measure], values * weights)

    def measure(self, name: str, stock: Ints, chosen: Bools) -> float:
        part = np.flatnonzero(chosen)
        values = self.under(name, part, self.slots.policies(stock)[:, part], RunContext())
        contributions = values * self.weights(name, chosen)[part]
        return float(self.forms[name].measure(contributions.sum(axis=1, keepdims=True))[0])

    def assess_all(self, plans: Ints, run: RunContext) -> Mapping[str, Floats]:
        count = len(self.slots)
        part = np.tile(np.arange(count), len(plans))
        every = np.ones(count, bool)
        policies = plans.reshape(len(plans), -1, count).swapaxes(0, 1).reshape(-1, len(part))
        measures = {}
        for name in self.measures:
            if name not in self.unavailable:
                contributions = self.under(name, part, policies, run).reshape(-1, len(plans), count)
                sums = (contributions * self.weights(name, every)).sum(axis=2)
                measures[name] = self.forms[name].measure(sums)
        return measures

    def tabulate(self, request: Request) -> Tables:
        more = request.further_units
        usual = self.ends(request.depth) + more * request.every_stock
        # The second bound lengthens the table of a part whose least stock is past its usual end.
        end = np.maximum(usual, self.slots.low + more)
        return self.tables_to(end, request)

    def least_from(self, part: Ints, low: Ints) -> Ints:
        """The least stock that each `part[i]` may have, from `low[i]` on. It may pass its cap."""
        return np.maximum(low, self.slots.low[part])

    def listed(self, part: Ints, low: Ints, end: Ints, every: bool = False) -> tuple[Ints, Ints]:
        """The stocks of `part[i]` from `low[i]` to `end[i]` that matter, or `every` one."""
        steps = None if every else self.steps
        first, last = (
            each if steps is None else np.searchsorted(steps, each, side="right") - 1
            for each in (low, end)
        )
        check_size(float((last - first + 1).sum(dtype=float)))
        offsets = offsets_of(last - first + 1)
        stock = ranges(first, last - first + 1)
        return offsets, stock if steps is None else np.maximum(steps[stock], low[run_of(offsets)])

    def tables_to(self, end: Ints, request: Request) -> Tables:
        low, high = self.slots.low, self.slots.high
        end = np.minimum(end, high)
        offsets, stock = self.listed(np.arange(len(low)), low, end, request.every_stock)
        part = run_of(offsets)
        names = dict.fromkeys(term.measure for term in request.terms)
        plain = {name: self.contributions(name, part, stock, request.run) for name in names}
        contributions = {}
        for term in request.terms:
            values = plain[term.measure]
            weights = self.term_weights(term, self.slots.matching(term.where))
            least, most = self.beyond(term.measure, end, values[:, offsets[1:] - 1])
            most = np.where(weights > 0, most, 0) * weights
            if not (weights == 1).all():
                values = values * weights[part]
            form = self.forms[term.measure]
            contributions[term] = Contributions(form, values, least * weights, most)
        tables = Tables.per_slot(offsets, stock, end < high, contributions, reusable=True)
        decided = self.filled(part, stock[None])[1:]
        return replace(tables, decided=decided, rising=True) if len(decided) else tables

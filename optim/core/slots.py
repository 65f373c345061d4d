"""The rows of a plan: each place where a stock is chosen, with its price and bounds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, Objects
from optim.core.goal import COST, TESTS, Range, Term, Where
from optim.core.schema import Sheet
from optim.costs.offers import Offers
from optim.costs.transfers import Transfers
from optim.errors import Diagnostics, counted

NO_CAP = 2**53
QUANTITY = "order_quantity"


@dataclass(frozen=True)
class Decision:
    """A whole number that is chosen for each slot beside its stock, such as an order quantity.

    With `labels` it is a position among them, such as a supplier's.
    """

    name: str
    default: Ints
    labels: Objects | None = None


@dataclass(frozen=True)
class Slots:
    """One entry per part, or per part and site.

    A slot's *policy* is its stock and then each of `decisions`. A *plan* is one flat array: every
    slot's stock, then every slot's first decision, and so on. `own_cost(slot, policies)` is what
    policies cost, element by element, where that is not `price` for each unit bought. With
    `offers`, the cost of a whole plan has its suppliers' fixed costs too.

    `low` is the larger of `min_stock` and `owned`, unless what is owned is less than an order's
    lot, or may be moved by `transfers`; `high` is `NO_CAP` without a `max_stock`.
    `part_row` is each slot's row in `parts`. `labels` are further columns for `where` to match.
    Where orders are in lots, `lot` is each slot's usual one; the last decision, if there is any, is
    then the order quantity. `min_is` says what the user's own system means by a min.
    """

    parts: Sheet
    part_row: Ints
    price: Floats
    low: Ints
    high: Ints
    owned: Ints
    site: Objects | None = None
    labels: Mapping[str, Objects] = field(default_factory=dict)
    decisions: tuple[Decision, ...] = ()
    own_cost: Callable[[Ints, Ints], Floats] | None = None
    offers: Offers | None = None
    lot: Ints | None = None
    min_is: str | None = None
    transfers: Transfers | None = None

    @classmethod
    def per_part(
        cls, parts: Sheet, diagnostics: Diagnostics, default_price: float = np.nan
    ) -> "Slots":
        """One slot for each row of `parts`."""
        price = read_prices(parts, diagnostics, default_price)
        return cls(parts, np.arange(len(parts)), price, *read_bounds(parts, diagnostics))

    def __len__(self) -> int:
        return len(self.part_row)

    @property
    def part(self) -> Objects:
        return self.parts.text("part")[self.part_row]

    @property
    def columns(self) -> list[str]:
        """The names that `where` may test."""
        site = [] if self.site is None else ["site"]
        return [*site, *self.labels, *self.parts.values, *self.parts.extra]

    def column(self, name: str) -> Objects:
        if name == "site" and self.site is not None:
            return self.site
        if name in self.labels:
            return self.labels[name]
        return {**self.parts.extra, **self.parts.values}[name][self.part_row]

    def numbers(self, name: str) -> Floats:
        """A column's numbers, with NaN for any other cell."""
        if (cells := self.column(name)).dtype.kind == "f":
            return cells
        return self.parts.numeric.get(name, np.full(len(self.parts), np.nan))[self.part_row]

    def matching(self, where: Where) -> Bools:
        chosen = np.ones(len(self), dtype=bool)
        for name, values in where:
            if isinstance(values[0], Range):
                for test, edge in values[0].tests:
                    chosen &= TESTS[test](self.numbers(name), edge)
                continue
            wanted = frozenset(map(_label, values))
            if (name, wanted) not in self._matches:
                cells = self.column(name).tolist()
                self._matches[name, wanted] = np.array([_label(cell) in wanted for cell in cells])
            chosen &= self._matches[name, wanted]
        return chosen

    @cached_property
    def _matches(self) -> dict[tuple[str, frozenset[str]], Bools]:
        """Kept, since a search tests every plan against the same subsets."""
        return {}

    def per_unit(self, term: Term) -> tuple[Floats, Ints]:
        """For cost or a numeric column: what one unit adds, and the units that add nothing."""
        if term.measure == "cost":
            amount = self.price
            free = self.owned
        else:
            amount = self.parts.numeric[term.measure][self.part_row]
            free = np.zeros(len(self), dtype=np.int64)
        return (np.where(self.matching(term.where), amount, 0) if term.where else amount), free

    def plan(self, stock: Ints) -> Ints:
        """The plan with these stocks, and every other decision at its default."""
        return np.concatenate((stock, *(each.default for each in self.decisions)))

    def policies(self, plan: Ints) -> Ints:
        """A plan as `[stock or decision, slot]`."""
        return plan.reshape(-1, len(self))

    def named(self, index: Ints, policies: Ints | None = None) -> dict[str, Any]:
        """Some slots as columns: `part`, any `site`, and if given their stocks and decisions."""
        columns = {"part": self.parts.text("part")[self.part_row[index]]}
        if self.site is not None:
            columns["site"] = self.site[index]
        if policies is not None:
            columns["stock"] = policies[0]
            for each, values in zip(self.decisions, policies[1:], strict=True):
                if each.name == QUANTITY:
                    columns["reorder_point"] = policies[0] - values
                columns[each.name] = values if each.labels is None else each.labels[values]
            if self.lot is not None and not self.decisions:
                columns |= {
                    "reorder_point": policies[0] - self.lot[index],
                    QUANTITY: self.lot[index],
                }
        return columns

    @cached_property
    def places(self) -> dict[tuple[str, ...], int]:
        """Each slot, by its part and any site."""
        names = self.named(np.arange(len(self))).values()
        return {key: at for at, key in enumerate(zip(*names, strict=True))}

    def costs_its_own(self, term: Term) -> bool:
        return self.own_cost is not None and term.measure == "cost"

    def amounts(self, term: Term, slot: Ints, policies: Ints) -> Floats:
        """What the policy of each `slot[i]` adds to cost, weight or the like."""
        if self.own_cost is not None and term.measure == "cost":
            return self.own_cost(slot, policies) * self.matching(term.where)[slot]
        amount, free = self.per_unit(term)
        return amount[slot] * np.maximum(policies[0] - free[slot], 0)

    def costs(self, plan: Ints) -> Floats:
        """What each slot's policy costs, as a plan's rows show it."""
        if self.transfers is not None:
            return self.transfers.paid(plan.reshape(self.transfers.owned.shape)).ravel()
        return self.amounts(COST, np.arange(len(self)), self.policies(plan))

    def bought(self, plan: Ints) -> Ints:
        more = np.maximum(self.policies(plan)[0] - self.owned, 0)
        if self.transfers is None:
            return more
        return more - self.transfers.received(plan.reshape(self.transfers.owned.shape)).ravel()

    def totals(self, term: Term, plans: Ints) -> list[float]:
        """Their sum for each row of `plans`, to 15 digits, so that three at 0.1 make 0.3."""
        policies = plans.reshape(len(plans), -1, len(self)).swapaxes(0, 1)
        if self.transfers is not None and term.measure == "cost":
            amounts = np.array([self.costs(plan) for plan in plans]) * self.matching(term.where)
        else:
            amounts = self.amounts(term, np.arange(len(self)), policies)
        sums = amounts.sum(axis=1, dtype=np.longdouble).astype(float)
        if self.offers is not None and term == COST:
            sums += [
                self.offers.fixed_cost @ self.offers.accounts(self.policies(each))[0]
                for each in plans
            ]
        return [float(f"{each:.15g}") for each in sums.tolist()]

    def total(self, term: Term, plan: Ints) -> float:
        return self.totals(term, plan[None])[0]


def _label(value: Any) -> str:
    """A cell as text, so that `class = 1` matches the cell "1" and `true` matches "TRUE"."""
    if isinstance(value, float):
        return f"{value:.15g}"
    text = str(value)
    return text.lower() if text in ("True", "TRUE", "False", "FALSE") else text


def read_prices(parts: Sheet, diagnostics: Diagnostics, default: float = np.nan) -> Floats:
    price = parts.number("price", default)
    free = parts.text("part")[price == 0].tolist()
    if free:
        who = counted(free, "part has a price of 0", "parts have a price of 0")
        diagnostics.warn(f"{who} and will be stocked until more cannot matter; is a price missing?")
    return price


def read_bounds(sheet: Sheet, diagnostics: Diagnostics) -> tuple[Ints, Ints, Ints]:
    """`low`, `high` and `owned` for each row of a table with the stock-bound columns."""
    least = sheet.number("min_stock", 0).astype(np.int64)
    most = sheet.number("max_stock", NO_CAP).astype(np.int64)
    owned = sheet.number("owned", 0).astype(np.int64)
    message = "{value} is above max_stock; lower it, or raise max_stock"
    sheet.refuse(diagnostics, least > most, "min_stock", message)
    over = sheet.text("part")[owned > most].tolist()
    if over:
        who = counted(over, "row owns more than max_stock", "rows own more than max_stock")
        diagnostics.warn(f"{who}; the owned stock is kept")
    low = np.maximum(least, owned)
    return low, np.maximum(most, low), owned

"""The rows of a plan: each place where a stock is chosen, with its price and bounds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, Objects
from optim.core.goal import COST, TESTS, Range, Term, Where
from optim.core.schema import Sheet
from optim.costs.amounts import Amount, PerUnit
from optim.costs.costs import Costs, UnitPrice
from optim.errors import Diagnostics, InputError, counted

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
    slot's stock, then every slot's first decision, and so on. The measures that need no model
    are `costs`, the parts' numeric columns, and any further amounts that are `carried`.

    `low` is the larger of `min_stock` and `owned`, unless what is owned is less than an order's
    lot, or may be moved; `high` is `NO_CAP` without a `max_stock`.
    `part_row` is each slot's row in `parts`. `labels` are further columns for `where` to match.
    Where orders are in lots, `lot` is each slot's usual one; the last decision, if there is any, is
    then the order quantity. `min_is` says what the user's own system means by a min.
    """

    parts: Sheet
    part_row: Ints
    costs: Costs
    low: Ints
    high: Ints
    site: Objects | None = None
    labels: Mapping[str, Objects] = field(default_factory=dict)
    decisions: tuple[Decision, ...] = ()
    lot: Ints | None = None
    min_is: str | None = None
    carried: Mapping[str, Amount] = field(default_factory=dict)

    @classmethod
    def per_part(
        cls, parts: Sheet, diagnostics: Diagnostics, default_price: float = np.nan
    ) -> "Slots":
        """One slot for each row of `parts`."""
        price = read_prices(parts, diagnostics, default_price)
        low, high, owned = read_bounds(parts, diagnostics)
        return cls(parts, np.arange(len(parts)), UnitPrice(price, owned), low, high)

    def __len__(self) -> int:
        return len(self.part_row)

    @cached_property
    def price(self) -> Floats:
        """The usual price of a unit: with offers, the lowest."""
        return self.costs.per_unit()[0]

    @cached_property
    def owned(self) -> Ints:
        return self.costs.per_unit()[1]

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

    @property
    def amount_names(self) -> list[str]:
        """The measures that need no model."""
        return list(dict.fromkeys(("cost", *self.parts.numeric, *self.carried)))

    def amount(self, term: Term) -> Amount:
        """One of those, before any `where`. A user's column wins over a carried amount."""
        if term.measure == "cost":
            return self.costs
        if term.measure not in self.parts.numeric:
            return self.carried[term.measure]
        each = self.parts.numeric[term.measure][self.part_row]
        return PerUnit(each, np.zeros(len(self), dtype=np.int64))

    def carries(self, term: Term) -> bool:
        """Whether a term is a carried amount, which more stock may raise or lower."""
        return term.measure in self.carried and term.measure not in self.parts.numeric

    def per_unit(self, term: Term) -> tuple[Floats, Ints]:
        """For cost or a numeric column: what one unit adds, and the units that add nothing."""
        if (found := self.amount(term).per_unit()) is None:
            raise InputError(
                f"{term.measure} is no fixed amount for each unit, as this model's search needs; "
                "take it out of the goal"
            )
        each, free = found
        return self._within(term, slice(None), each), free

    def _within(self, term: Term, slot: Ints | slice, values: Floats) -> Floats:
        return np.where(self.matching(term.where)[slot], values, 0) if term.where else values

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

    def amounts(self, term: Term, slot: Ints, policies: Ints) -> Floats:
        """What the policy of each `slot[i]` adds to cost, weight or the like."""
        return self._within(term, slot, self.amount(term).of(slot, policies))

    def amounts_beyond(self, term: Term, slot: Ints, stock: Ints) -> tuple[Floats, Floats]:
        """The least and most that each `slot[i]` adds with more than `stock[i]` units."""
        least, most = self.amount(term).beyond(slot, stock)
        return self._within(term, slot, least), self._within(term, slot, most)

    def row_costs(self, plan: Ints) -> Floats:
        return self.costs.by_row(self.policies(plan))

    def totals(self, term: Term, plans: Ints) -> list[float]:
        """Their sum for each row of `plans`, to 15 digits, so that three at 0.1 make 0.3."""
        if term.measure == "cost":
            rows = np.array([self.row_costs(plan) for plan in plans])
            amounts = self._within(term, slice(None), rows)
        else:
            policies = plans.reshape(len(plans), -1, len(self)).swapaxes(0, 1)
            amounts = self.amounts(term, np.arange(len(self)), policies)
        sums = amounts.sum(axis=1, dtype=np.longdouble).astype(float)
        if term == COST:
            sums += [self.costs.fixed(self.policies(plan)) for plan in plans]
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

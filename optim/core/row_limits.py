"""Limits on each row by itself. They link no parts, so they only take options out of the tables."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.goal import Limit, Term
from optim.core.tables import Contributions, Fidelity, Form, Request, Tables
from optim.errors import some

if TYPE_CHECKING:
    from optim.core.model import Itemised, Model

MAX_DEEPENINGS = 20


class RowLimits:
    """Once there have been tables, `unmet` names any rows with no option that keeps the limits.

    That is `proven` unless their tables reached a size limit first.
    """

    def __init__(self, limits: tuple[Limit, ...], slots: int) -> None:
        self.limits = limits
        self.proven = True
        self.unmet: str | None = None
        # How much deeper than usual each table must be to hold a first option.
        self._further = np.zeros(slots, dtype=np.int64)

    def met(self, model: "Model", plan: Ints) -> Bools:
        slot = np.arange(len(model.slots))
        return np.logical_and.reduce(
            [
                keeps(model, limit, slot, row_values(model, limit.term, plan))
                for limit in self.limits
            ]
        )

    def own_terms(self, model: "Model") -> list[Term]:
        return [limit.term for limit in self.limits if limit.term.measure in model.all_measures]

    def tables(self, model: "Model", request: Request) -> Tables:
        """They are lengthened until each family, and each tier that goes further, has an option."""
        terms = tuple(dict.fromkeys((*request.terms, *self.own_terms(model))))
        request = replace(request, terms=terms)
        size = -1
        while True:
            tables = model.tabulate(replace(request, depth=request.depth + self._further))
            kept = self._listed(model, tables)
            tables = self._closed(model, tables)
            empty = ~np.logical_or.reduceat(kept, tables.offsets[:-1])
            short = empty & tables.open
            if tables.tails is not None:
                short[tables.tails.members[~self._listed(model, tables.tails)]] = True
            grows = tables.offsets[-1] > size and self._further.max() < MAX_DEEPENINGS
            if not (grows and short.any()):
                break
            size = tables.offsets[-1]
            self._further += short
        if empty.any():
            self.refuse(model, empty, proven=bool((empty & ~tables.open).any()))
        elif short.any() and tables.tails is not None:
            # A tier that may keep the limits only past the size limit is left out, with no proof.
            tables = _with_tails(tables, self._listed(model, tables.tails))
            tables = replace(tables, fidelity=Fidelity.SURROGATE)
        return tables.only(kept)

    def trimmed(self, model: "Model", tables: Tables) -> Tables:
        return tables.only(self._listed(model, tables))

    def refuse(self, model: "Model", rows: Bools, proven: bool) -> None:
        at_fault = (e for e in self.limits if (model.slots.matching(e.term.where) & rows).any())
        who = some(model.slots.part[rows].tolist())
        self.unmet = f"no stock of {who} gives {'; '.join(map(str, at_fault))}"
        self.proven = proven

    def _listed(self, model: "Model", tables: Tables) -> Bools:
        kept = np.ones(tables.offsets[-1], dtype=bool)
        for limit in self.limits:
            if limit.term.measure in model.all_measures:
                given = tables.contributions[limit.term]
                values = given.form.measure(given.values)
            else:
                values = model.slots.amounts(limit.term, tables.slot, tables.policies)
            kept &= keeps(model, limit, tables.slot, values)
        return kept

    def _closed(self, model: "Model", tables: Tables) -> Tables:
        """The tables, ending where every option past the end would break a limit."""
        if tables.tails is not None:
            return _with_tails(tables, self._closed(model, tables.tails).open)
        hopeful = tables.open.copy()
        for limit in self.limits if hopeful.any() else ():
            hopeful &= keeps(model, limit, tables.members, _best_beyond(model, limit, tables))
        return replace(tables, open=hopeful)


def _with_tails(tables: Tables, kept: Bools) -> Tables:
    assert tables.tails is not None
    tails = tables.tails.of_families(kept)
    return replace(tables, tails=tails, open=np.isin(tables.members, tails.members))


def keeps(model: "Model", limit: Limit, slot: Ints, values: Floats) -> Bools:
    """Whether each slot's value keeps a limit, or the limit is not on that slot."""
    exempt = ~model.slots.matching(limit.term.where)[slot]
    return exempt | (limit.excess(values) <= model.slack(limit))


def row_values(model: "Model", term: Term, plan: Ints) -> Floats:
    """The measure of each slot by itself. Those that `term` leaves out have any value."""
    if term.measure not in model.all_measures:
        return model.slots.amounts(term, np.arange(len(model.slots)), model.slots.policies(plan))
    shares = cast("Itemised", model).shares(term, plan)
    return shares.form.measure(shares.values)


def worst_row(model: "Model", limit: Limit, plan: Ints) -> float:
    values = row_values(model, limit.term, plan)[model.slots.matching(limit.term.where)]
    return float(values[np.argmax(limit.excess(values))])


def _best_beyond(model: "Model", limit: Limit, tables: Tables) -> Floats:
    """For each family, the value that comes nearest to keeping a limit, past its table's end."""
    term = limit.term
    lowest = limit.sense == "at_most"
    if term.measure not in model.all_measures:
        last = tables.stock[tables.offsets[1:] - 1]
        least, most = model.slots.amounts_beyond(term, tables.members, last)
        if term.measure == "cost" and tables.cost_beyond is not None:
            least = tables.cost_beyond
        return least if lowest else most
    given: Contributions = tables.contributions[term]
    ends: Any = (
        (given.least, given.most) if lowest != given.form.falls else (given.most, given.least)
    )
    if given.form is Form.RATIO:
        return given.form.measure(np.vstack((ends[0][0], ends[1][1])))
    return given.form.measure(ends[0])

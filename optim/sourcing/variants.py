"""A part's inputs under each of its offers, and the kind's own model for any choice of them.

A *variant* is one set of inputs for one part; offers that differ only in price share one, unless
the kind values its stock. Layer k is the kind's model with every part's k-th variant, so the kinds
need know nothing of offers.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, Objects
from optim.core.schema import Layout, Settings, Sheet
from optim.core.separable import Separable
from optim.errors import Diagnostics, Fault, InputError
from optim.sourcing.inputs import OfferRows, blank, inputs_of

# The part's own columns that give way to each of an offer's, besides the one of the same name.
_DEMAND = ("demand_rate", "demand", "mtbf", "failure_rate", "pipeline")
_DISPLACES = {
    **dict.fromkeys(_DEMAND, _DEMAND),
    "lead_time": ("pipeline",),
    "repair_time": ("repair_rate",),
    "repair_rate": ("repair_time",),
    "demand_sd": ("variance_to_mean",),
    "readiness": ("ready_share", "ready_probability"),
    "ready_share": ("readiness",),
}


class Variants:
    """`place` is always, for each part, a row among the sorted offers, or -1 for its own row."""

    def __init__(
        self,
        kind: type[Separable],
        parts: Layout,
        settings: Settings,
        sheets: Mapping[str, Sheet],
        rows: OfferRows,
        price: Floats,
    ) -> None:
        self.kind = kind
        self.settings = settings
        self.rows = rows
        self.price = price
        self.sheets = {name: sheet for name, sheet in sheets.items() if name in kind.TABLES}
        self.columns = [*inputs_of(parts), *parts.on_request]
        given = {c.name: rows.column(c.name) for c in self.columns if c.name in rows.sheet}
        self.given = {name: values for name, values in given.items() if not blank(values).all()}
        if settings.spends:
            self.given["price"] = rows.column("price")

    def check(self, out: Diagnostics) -> None:
        if self.sheets["parts"].history is not None:
            for name in self.given.keys() & {*_DEMAND, "variance_to_mean", "demand_sd"}:
                message = "cannot replace a history's demand; remove the column, or the history"
                out.fault(message, self.rows.sheet.source, column=self.rows.sheet.headers[name])

    def complete(self) -> Bools:
        """The parts whose own rows give all their inputs. Only the kind can tell."""
        complete = ~self.rows.offered | (not self.given)
        if not complete.all():
            parts = self._parts(np.full(len(complete), -1))
            with suppress(InputError):
                self._build(parts, Diagnostics())
            complete |= ~np.logical_or.reduce([complete, *parts.faulty.values()])
        return complete

    def numbered(self, slot: Ints, place: Ints) -> Ints:
        """For each tier, its variant's number among those of its part."""
        cells = [list(map(repr, _at(values, place).tolist())) for values in self.given.values()]
        known: list[dict[tuple[str, ...], int]] = [{} for _ in self.price]
        keys = zip(slot.tolist(), *cells, strict=True)
        return np.array([known[at].setdefault(tuple(key), len(known[at])) for at, *key in keys])

    def model(self, place: Ints, out: Diagnostics) -> Separable | None:
        """None if the inputs are faulty. What an offer leaves lacking is blamed on its row."""
        found = Diagnostics()
        parts = self._parts(place)
        model = None
        try:
            model = self._build(parts, found)
        except InputError as error:
            found.faults = list(error.faults)
        offers = self.rows.sheet
        index = {row: at for at, row in enumerate(parts.rows.tolist())}
        for fault in found.faults:
            at = (
                place[index[fault.row]] if fault.file == parts.source and fault.row in index else -1
            )
            if at >= 0 and self.given:
                name = next(
                    (n for n, header in parts.headers.items() if header == fault.column), None
                )
                column = offers.headers.get(name or "", fault.column)
                fault = Fault(
                    fault.message, offers.source, int(offers.rows[self.rows.row[at]]), column
                )
            out.faults.append(fault)
        out.warnings += found.warnings
        return model

    def _build(self, parts: Sheet, out: Diagnostics) -> Separable:
        for column in (each for each in self.columns if each.required):
            lacking = blank(parts.values[column.name])
            parts.refuse(
                out, lacking, column.name, "is blank; give it for the part, or in each offer"
            )
        return self.kind(self.settings, {**self.sheets, "parts": parts}, out)

    def _parts(self, place: Ints) -> Sheet:
        parts = self.sheets["parts"]
        values = {**parts.values, "price": self.price}
        for column in self.columns:
            if column.required or column.name in self.given:
                none = np.full(len(parts), None if column.type == "nested" else np.nan)
                values.setdefault(column.name, none)
        offered = {name: _at(cells, place) for name, cells in self.given.items()}
        for name, cells in offered.items():
            for rival in values.keys() & _DISPLACES.get(name, ()):
                values[rival] = np.where(blank(cells), values[rival], np.nan)
        for name, cells in offered.items():
            values[name] = np.where(blank(cells), values[name], cells)
        estimate = parts.estimate
        if estimate is not None and estimate.shape is not None:  # an offer's rate is taken as known
            own = values["failure_rate"] == parts.values["failure_rate"]
            estimate = replace(estimate, shape=np.where(own, estimate.shape, np.inf))
        faulty = {name: cells.copy() for name, cells in parts.faulty.items()}
        for name, cells in self.rows.sheet.faulty.items():  # they have been reported
            reported = np.append(cells[self.rows.row], False)[place]
            faulty[name] = faulty.get(name, False) | reported
        return replace(parts, values=values, faulty=faulty, estimate=estimate)


def _at(cells: Objects, place: Ints) -> Objects:
    return np.append(cells, np.full(1, None if cells.dtype == object else np.nan))[place]

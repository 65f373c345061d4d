"""The value of each input for every part at every site, from whichever table gives it."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from optim.core.arrays import Bools, Floats, Ints
from optim.core.schema import MAX_LISTED, Sheet
from optim.errors import Diagnostics, counted, some
from optim.stocking.points import Conventions, Points


class PartsBySites(Points):
    """The tables that can give a value for a part at a site: flows, then parts, then sites."""

    conventions = Conventions(fits_binomial=False, needs_holding_cost=False)

    def __init__(self, sheets: Mapping[str, Sheet], diagnostics: Diagnostics) -> None:
        self.diagnostics = diagnostics
        self.parts = sheets["parts"]
        self.sites = sheets["sites"]
        self.flows = sheets.get("flows") or Sheet("flows", np.zeros(0, dtype=np.int64), {})
        self.shape = (len(self.parts), len(self.sites))
        part, site, known = self._places(self.flows)
        self.sound = bool(known.all())
        self.flow_row = np.full(self.shape, -1)
        self.flow_row[part[known], site[known]] = np.flatnonzero(known)
        self.pins = np.full(self.shape, np.nan)
        if pins := sheets.get("pins"):
            part, site, known = self._places(pins)
            self.pins[part[known], site[known]] = pins.number("stock")[known]

    def reporting_to(self, diagnostics: Diagnostics) -> Self:
        other = copy.copy(self)
        other.diagnostics = diagnostics
        return other

    def with_aside(self, diagnostics: Diagnostics) -> Self:
        """With the columns that were set aside."""
        other = self.reporting_to(diagnostics)
        other.parts, other.flows, other.sites = (s.with_aside(diagnostics) for s in self.sheets)
        return other

    @property
    def sheets(self) -> tuple[Sheet, ...]:
        return self.parts, self.flows, self.sites

    def number(self, column: str, default: float | Floats = np.nan) -> Floats:
        return self.pick(column, default)

    def some(self, where: Bools) -> str:
        return counted(self.names(where), "place", "places")

    def require(self, where: Bools, columns: tuple[str, ...], remedy: str) -> None:
        self.refuse(where, columns, f"no {columns[0]} is given; {remedy}")

    def _places(self, sheet: Sheet) -> tuple[Ints, Ints, Bools]:
        part = sheet.lookup(self.diagnostics, "part", self.parts.text("part"), "parts")
        site = sheet.lookup(self.diagnostics, "site", self.sites.text("site"), "sites")
        return part, site, (part >= 0) & (site >= 0)

    def from_flows(self, values: NDArray[Any], otherwise: float) -> NDArray[Any]:
        """A value for each row of flows as `[part, site]`, with `otherwise` where it has no row."""
        return np.append(values, otherwise)[self.flow_row]

    def layers(self, column: str) -> list[Floats]:
        """The column of flows, parts and sites, each as `[part, site]` with NaN for a blank."""
        flows, parts, sites = (self._read(s, column) for s in (self.flows, self.parts, self.sites))
        flows = self.from_flows(flows, np.nan)
        if column in ("min_stock", "max_stock"):
            flows = first_given(self.pins, flows)
        return [np.broadcast_to(each, self.shape) for each in (flows, parts[:, None], sites[None])]

    def _read(self, sheet: Sheet, column: str) -> Floats:
        if column == "failure_rate":
            return sheet.rate(self.diagnostics, column, "mtbf")
        if column == "repair_time":
            return sheet.rate(self.diagnostics, column, "repair_rate")
        return sheet.number(column)

    def pick(
        self, column: str, default: float | Floats, layers: list[Floats] | None = None
    ) -> Floats:
        flows, parts, sites = layers or self.layers(column)
        clash = np.isnan(flows) & (np.abs(parts - sites) > 0)
        if clash.any():
            who = self.some(clash)
            self.diagnostics.warn(
                f"parts and sites give different values of {column} for {who}; "
                "the part's is used, unless you add a row to flows"
            )
        return first_given(flows, parts, sites, np.full(self.shape, default))

    def names(self, where: Bools) -> list[str]:
        part, site = np.nonzero(where)
        return (self.parts.text("part")[part] + " at " + self.sites.text("site")[site]).tolist()

    def refuse(self, where: Bools, columns: tuple[str, ...], message: str) -> None:
        """Blame the row of flows where there is one, and else the part's row."""
        for column in columns:  # a faulty cell arrives blank, and has been reported
            flows, parts, sites = (
                sheet.faulty.get(column, np.zeros(len(sheet), dtype=bool))
                for sheet in (self.flows, self.parts, self.sites)
            )
            where = where & ~(self.from_flows(flows, False) | parts[:, None] | sites)
        listed = np.zeros(len(self.flows), dtype=bool)
        listed[self.flow_row[where & (self.flow_row >= 0)]] = True
        self.flows.refuse(self.diagnostics, listed, columns[0], message)
        where = where & (self.flow_row < 0)
        blamed = np.flatnonzero(where.any(axis=1))
        source = self.parts.source
        header = self.parts.headers.get(columns[0], columns[0])
        for part in blamed[:MAX_LISTED]:
            text = f"at {some(self.sites.text('site')[where[part]].tolist())}, {message}"
            self.diagnostics.fault(text, source, int(self.parts.rows[part]), header)
        if len(blamed) > MAX_LISTED:
            more = f"{len(blamed) - MAX_LISTED:,} more rows have the same fault"
            self.diagnostics.fault(more, source, column=header)


def first_given(*layers: Floats) -> Floats:
    value = layers[0]
    for layer in layers[1:]:
        value = np.where(np.isnan(value), layer, value)
    return value

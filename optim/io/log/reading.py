"""A log of movements as the history of a table of parts, with an account of every row."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.ledger import Ledger, LeftOut
from optim.core.schema import History, Layout, Sheet
from optim.errors import Diagnostics, counted
from optim.io.cells import RawTable
from optim.io.context import ReadContext
from optim.io.keep import kept_rows, matching
from optim.io.log import columns, movements
from optim.io.log.labels import Labels
from optim.io.log.mixtures import FEW_VALUES, Issues, check_mixtures
from optim.io.log.names import join
from optim.io.log.packs import pack_sizes, unit_column
from optim.io.log.periods import Periods, covered, days_of
from optim.io.log.types import read_types
from optim.io.parsing.headers import locate
from optim.io.parsing.sheets import build_sheet
from optim.io.parsing.supersession import successors
from optim.io.parsing.units import Unit, parse_unit
from optim.io.settings import TableSettings


def with_log(
    whole: RawTable,
    parts: Sheet,
    sites: Sheet | None,
    settings: TableSettings,
    context: ReadContext,
    out: Diagnostics,
) -> Sheet | None:
    """The parts with the log's history, and with its prices where they have none.

    None means that the log is faulty. `sites` are those of a network.
    """
    found = Diagnostics()
    unit = parse_unit(context.unit or "")
    if unit is None and not out.faults:
        remedy = "name it in their header, or give the model a time_unit"
        out.fault(f"a log needs the unit of the lead times; {remedy}", parts.source)
    try:
        log = _Log.read(whole, parts, sites, settings, found)
        if log is None or found.faults or unit is None or "" in parts.text("part"):
            return None
        return replace(log.priced_parts(), history=log.history(unit))
    finally:
        out.faults += found.faults
        out.warnings += found.warnings


def _layout(sites: Sheet | None, settings: TableSettings) -> Layout:
    usual = columns.layout_of(sites).columns
    further = [column for column in columns.FURTHER if column.name in settings.columns]
    split = columns.YEAR in further
    return Layout((*(each for each in usual if not (split and each is columns.DATE)), *further))


class _Log:
    """The rows that `keep` chose. `counts` marks those that have not been left out since.

    `units` are as the file has them, with no sign. `quantity` counts parts, and returns are
    negative in it. Row i names `part_names[part[i]]`, and likewise its site.
    """

    @classmethod
    def read(
        cls,
        whole: RawTable,
        parts: Sheet,
        sites: Sheet | None,
        settings: TableSettings,
        out: Diagnostics,
    ) -> "_Log | None":
        raw = kept_rows(whole, settings.keep, out)
        names = set(parts.text("part").tolist())
        settings = columns.identify(raw, settings, names, out)
        if np.isnan(parts.number("price")).any() and (at := columns.amount_place(raw, settings)):
            settings = columns.with_columns(settings, raw, {columns.AMOUNT.name: at[0]})
        sheet = build_sheet(raw, _layout(sites, settings), settings, ReadContext(), out, names)
        return None if sheet is None else cls(whole, sheet, parts, sites, settings, out)

    def __init__(
        self,
        whole: RawTable,
        sheet: Sheet,
        parts: Sheet,
        sites: Sheet | None,
        settings: TableSettings,
        out: Diagnostics,
    ) -> None:
        self.sheet = sheet
        self.parts = parts
        self.sites = sites
        self.settings = settings
        self.out = out
        self.part_names, self.part = np.unique(sheet.text("part").astype(str), return_inverse=True)
        self.site_names, self.site = np.unique(sheet.text("site").astype(str), return_inverse=True)
        self.day = np.nan_to_num(days_of(sheet, out)).astype(np.int64)
        self.counts = np.ones(len(sheet), dtype=bool)
        self.left_out = self._unread(whole)
        self._read_quantities(whole)

    def _unread(self, whole: RawTable) -> list[LeftOut]:
        """The rows that `keep` passed over, by their values, and any totals."""
        unread = whole.take(~np.isin(whole.rows, self.sheet.rows))
        units = np.ones(len(unread.rows))
        for at in self._places("quantity", whole) if len(units) else ():
            units = np.abs(np.nan_to_num(columns.numbers_in(unread, at, self.settings)))
        rest = np.ones(len(units), dtype=bool)
        found = []
        for header, values in self.settings.keep.items():
            passed = rest & ~matching(unread, {header: values}, "keep", Diagnostics())
            for at in locate(header, whole.headers) if passed.any() else ():
                labels = Labels.of(unread, at)
                assert labels is not None
                found += _by_value(labels, passed, units)
            rest &= ~passed
        return [*found, LeftOut("a total", int(rest.sum()), float(units[rest].sum()))]

    @staticmethod
    def _places(name: str, raw: RawTable) -> list[int]:
        taken = (at for at, (role, _) in raw.taken.items() if role == name)
        return [at for at in taken if at < len(raw.headers)]

    def _leave_out(self, rows: Bools, reason: str) -> None:
        rows = rows & self.counts
        self.left_out.append(LeftOut(reason, int(rows.sum()), float(self.units[rows].sum())))
        self.counts &= ~rows

    def _read_quantities(self, whole: RawTable) -> None:
        """Tell issues from returns and from all else, by every column that has no other use."""
        sheet = self.sheet
        settings = self.settings
        out = self.out
        raw = whole.take(np.isin(whole.rows, sheet.rows))
        free = [at for at in columns.unnamed(raw, settings) if at not in raw.taken]
        typed = read_types(whole, raw, free, self.part, settings, out)
        quantity, inward = movements.quantities(sheet, raw, free, settings, out)
        self.units = np.abs(quantity)
        if inward is not None:
            coming = np.abs(np.nan_to_num(columns.numbers_in(raw, inward, settings)))
            self.units = np.where(quantity == 0, coming, self.units)
            self._leave_out((quantity == 0) & (coming > 0), f"under {raw.headers[inward]}")
            out.warn(f"{raw.source}: the quantities under '{raw.headers[inward]}' are left out")
        self._leave_out(typed.to_vendor, "a return to a vendor")
        if out.faults:
            return
        header = sheet.headers.get("quantity", "")
        measure = unit_column(raw, free, self.part, header, settings)
        sizes = pack_sizes(measure, self.part, self.counts, raw.source, settings, out)
        quantity = quantity * sizes * self.counts
        self.quantity = movements.signed(
            quantity, self.part, typed.returns, raw.source, settings, out
        )
        settled = [*typed.columns, *filter(None, [measure])]
        keys = (self.part, self.site, *(labels.code for labels in typed.columns))
        issues = Issues(raw, self.quantity > 0, self.units, self.part, _grouped(keys))
        used = {inward, *(labels.at for labels in settled)}
        check_mixtures(issues, [at for at in free if at not in used], settings, out)

    @cached_property
    def _rows_of_parts(self) -> Ints:
        """Each row's part, which may have replaced the one that it names; or -1."""
        logged = self.part_names.tolist()
        names = self.parts.text("part").tolist()
        heirs = successors(self.parts, logged, self.out)
        issued = np.maximum(self.quantity, 0)
        return join("part", logged, self.part, issued, names, heirs, self.sheet.source, self.out)

    def _rows_of_sites(self) -> Ints:
        if self.sites is None or len(self.sites) == 1:
            return self.site
        logged = self.site_names.tolist()
        names = self.sites.text("site").tolist()
        issued = np.maximum(self.quantity, 0)
        return join("site", logged, self.site, issued, names, {}, self.sheet.source, self.out)

    def priced_parts(self) -> Sheet:
        """A part with no price has the amount of its issues over their quantity."""
        parts = self.parts
        amount = np.abs(self.sheet.number("amount"))
        price = parts.number("price")
        if "amount" not in self.sheet or not np.isnan(price).any():
            return parts
        row = self._rows_of_parts
        valued = (row >= 0) & (self.quantity > 0) & (amount > 0)
        money = np.bincount(row[valued], amount[valued], len(parts))
        units = np.bincount(row[valued], self.quantity[valued], len(parts))
        filled = np.isnan(price) & (units > 0)
        price[filled] = [float(f"{each:.12g}") for each in money[filled] / units[filled]]
        if filled.any():
            who = counted(parts.text("part")[filled].tolist(), "part", "parts")
            header = self.sheet.headers["amount"]
            self.out.warn(f"{self.sheet.source}: the price of {who} is '{header}' over quantity")
        return replace(parts, values={**parts.values, "price": price})

    def _periods(self, unit: Unit) -> Periods:
        # In a network, what counts most is how soon a site can be resupplied from its supplier.
        times = np.array([]) if self.sites is None else self.sites.number("ship_time")
        times = times if (times > 0).any() else self.parts.number("lead_time")
        days = times * unit.factor(Unit("day"), "time")
        slots = len(self.parts) * len(self.sites or [""])
        return covered(self.sheet, self.day, days, slots, self.settings, self.out)

    def history(self, unit: Unit) -> History:
        source = self.sheet.source
        settings = self.settings
        part = self._rows_of_parts
        site = self._rows_of_sites()
        periods = self._periods(unit)
        shape = len(self.parts), len(self.sites or [""]), len(periods.numbers)
        slot = part * shape[1] + site
        place = periods.place(self.day)
        labels = periods.labels
        returned = self.quantity < 0
        self._leave_out(part < 0, "not among the parts")
        self._leave_out(site < 0, "not among the sites")
        self._leave_out(periods.strays, "far from the other dates")
        if settings.returns == "ignore":
            self._leave_out(returned, 'returns = "ignore"')
        quantity = self.quantity * self.counts
        net = movements.net_demand(quantity, slot, self.day, source, self.out)
        self._leave_out(place < 0, f"before {labels[0]}")
        self._leave_out((place >= len(labels)) & ~returned, f"after {labels[-1]}")

        issues = self.counts & ~returned
        returns = self.counts & returned
        cell = slot * len(labels) + place
        demand = np.bincount(cell[issues], net[issues], int(np.prod(shape))).astype(float)
        demand[cell[issues & (self.sheet.number("stockout_days") > 0)]] = np.nan
        self._leave_out(issues & np.isnan(demand[cell * issues]), "in a period with a stock-out")
        issues &= self.counts

        def summed(rows: Bools, values: Floats) -> Floats:
            return np.bincount(slot[rows], values[rows], shape[0] * shape[1]).reshape(shape[:2])

        ones = np.ones(len(net))
        read = [
            [summed(issues, each) for each in (ones, self.units, quantity)],
            [summed(returns, ones), summed(returns, self.units), summed(issues, net - quantity)],
        ]
        self.out.warn(
            f"{source}: read {int(self.counts.sum()):,} rows as the demand of {len(labels):,} "
            f"{periods.length}s, from {labels[0]} to {labels[-1]}"
        )
        by_site = demand.reshape(shape)
        return History(
            by_site.sum(axis=1),
            Unit(periods.length).factor(unit, "rate"),
            labels,
            "pooled",
            by_site=None if self.sites is None else by_site,
            ledger=Ledger(np.array(read, dtype=float), tuple(self.left_out)),
        )


def _by_value(labels: Labels, rows: Bools, units: Floats) -> list[LeftOut]:
    values = labels.among(rows)
    if len(values) > FEW_VALUES:
        reason = f"{labels.header} is not kept"
        return [LeftOut(reason, int(rows.sum()), float(units[rows].sum()))]
    found = []
    for value in values:
        own = rows & (labels.code == labels.values.index(value))
        reason = f"{labels.header} is {value or 'blank'}"
        found.append(LeftOut(reason, int(own.sum()), float(units[own].sum())))
    return found


def _grouped(keys: tuple[Ints, ...]) -> Ints:
    """A number for each distinct combination of the keys."""
    group = keys[0]
    for key in keys[1:]:
        if key.any():
            group = np.unique(group * (key.max() + 1) + key, return_inverse=True)[1]
    return group

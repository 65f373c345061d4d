"""The tables `offers` and `suppliers`, as tiers of quantity and price."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, Objects
from optim.core.schema import BOUNDS, MAX_STOCK, PART, PRICE, Column, Layout, Sheet
from optim.costs.offers import ENDLESS, Offers
from optim.errors import Diagnostics, counted

MAX_SUPPLIERS = 1_000
_SUPPLIER = Column(
    "supplier", "text", required=True, aliases="vendor, supplier name, vendor name, 供应商"
)
_TERMS = (
    Column("from_quantity", "count", most=MAX_STOCK, aliases="from qty, break quantity, break qty"),
    Column("min_order", "count", most=MAX_STOCK, aliases="moq, minimum order, min order qty"),
)
_SUPPLIERS = (
    Column("fixed_cost", money=True, aliases="setup cost, contract cost | order cost"),
    Column("min_spend", money=True, aliases="minimum spend, minimum order value"),
    Column("max_spend", money=True, aliases="maximum spend"),
)


def inputs_of(parts: Layout) -> list[Column]:
    """The columns of a kind's parts that an offer may replace."""
    fixed = {"part", "price", "failures", "exposure", *(each.name for each in BOUNDS)}
    return [column for column in parts.columns if column.name not in fixed]


def layouts(tables: Mapping[str, Layout]) -> dict[str, Layout]:
    """A kind's tables with ours. A part's own row need not give what its offers do."""
    parts = tables["parts"]
    loose = tuple(
        replace(column, required=column is PART, stands_in=()) for column in parts.columns
    )
    inputs = (
        replace(column, required=False, added=False, needs=())
        for column in inputs_of(parts)
        if column.name != "min_order"
    )
    dormant = tuple(
        each._replace(columns=tuple(c for c in each.columns if c.name != "min_order"))
        for each in parts.dormant
    )
    return {
        **tables,
        "parts": replace(parts, columns=loose),
        "offers": Layout((PART, _SUPPLIER, PRICE, *_TERMS, *inputs), dormant=dormant),
        "suppliers": Layout((_SUPPLIER, *_SUPPLIERS), ("supplier",), required=False),
    }


class OfferRows:
    """The sound rows of `offers`, in order of part, supplier and quantity.

    A blank in a price break stands for what the break below has.
    """

    def __init__(self, sheets: Mapping[str, Sheet], out: Diagnostics) -> None:
        parts = sheets["parts"]
        offers = sheets["offers"]
        listed = sheets.get("suppliers")
        self.sheet = offers
        self.suppliers = listed or None
        names = list(dict.fromkeys((self.suppliers or offers).text("supplier").tolist()))
        self.names: Objects = np.array([None, *names], dtype=object)
        if len(names) > MAX_SUPPLIERS:
            message = f"has more than the limit of {MAX_SUPPLIERS:,} suppliers; split the model"
            out.fault(message, (self.suppliers or offers).source)
        part = offers.lookup(out, "part", parts.text("part"), "parts")
        supplier = offers.lookup(out, "supplier", self.names[1:], "suppliers") + 1
        start = np.maximum(offers.number("from_quantity", 1), 1).astype(np.int64)
        sound = np.flatnonzero(
            (part >= 0) & (supplier > 0) & ~offers.faulty.get("from_quantity", part < -1)
        )
        row = self.row = sound[np.lexsort((start[sound], supplier[sound], part[sound]))]
        self.part = part[row]
        self.supplier = supplier[row]
        self.start = start[row]
        # Whether a row is a further break of the offer in the row before.
        self.further: Bools = (np.diff(self.part, prepend=-1) == 0) & (
            np.diff(self.supplier, prepend=0) == 0
        )
        again = np.isin(
            np.arange(len(offers)), row[self.further & (np.diff(self.start, prepend=0) == 0)]
        )
        message = "overlaps an earlier row of this offer; give each break its own from_quantity"
        offers.refuse(
            out, again, "from_quantity" if "from_quantity" in offers else "supplier", message
        )
        self._inherit_price_units()
        self.offered = np.isin(np.arange(len(parts)), part)
        self._check_suppliers(out)

    def _inherit_price_units(self) -> None:
        """Reading has divided each price by its own row's `price_unit` only."""
        if "price_unit" in self.sheet:
            inherited = np.nan_to_num(self.column("price_unit"))
            inherits = np.isnan(self.sheet.number("price_unit")[self.row]) & (inherited > 0)
            price = self.sheet.number("price")
            price[self.row[inherits]] /= inherited[inherits]
            self.sheet = replace(self.sheet, values={**self.sheet.values, "price": price})

    def _check_suppliers(self, out: Diagnostics) -> None:
        if (sheet := self.suppliers) is not None:
            crossed = sheet.number("min_spend") > sheet.number("max_spend")
            sheet.refuse(out, crossed, "min_spend", "{value} is above max_spend; lower it")
            if idle := np.delete(self.names, [0, *self.supplier]).tolist():
                out.warn(
                    f"{sheet.source}: {counted(idle, 'supplier has', 'suppliers have')} no offer"
                )

    def column(self, name: str) -> Objects:
        values = self.sheet.values[name][self.row]
        given = ~(blank(values) & self.further)
        return values[np.maximum.accumulate(np.where(given, np.arange(len(values)), 0))]

    def tiers(
        self, own_price: Floats, lowest: Floats, owned: Ints, complete: Bools
    ) -> tuple[Offers, Ints]:
        """The offers, and each tier's place among these rows, or -1 for a part's own row.

        A part that is not `complete` needs an offer for its inputs, even to buy nothing.
        """
        least = np.nan_to_num(self.column("min_order")) if "min_order" in self.sheet else 0
        first = np.maximum(self.start, least).astype(np.int64) + owned[self.part]
        # A break holds until any later one starts, which a minimum order can put out of turn.
        last = np.full(len(first), ENDLESS)
        for at in np.flatnonzero(self.further)[::-1].tolist():
            last[at - 1] = min(first[at] - 1, last[at])
        place = np.arange(len(first))
        own = np.flatnonzero(complete)
        idle = place[~self.further & ~complete[self.part]]
        buying = place[first <= last]
        price = self.column("price")
        unsold = np.where(self.offered, owned, ENDLESS)
        pieces = (
            (
                own,
                0 * own,
                0 * own,
                unsold[own],
                np.where(self.offered, 0, own_price)[own],
                -1 + 0 * own,
            ),
            (
                self.part[idle],
                self.supplier[idle],
                0 * idle,
                owned[self.part[idle]],
                price[idle],
                idle,
            ),
            tuple(each[buying] for each in (self.part, self.supplier, first, last, price, place)),
        )
        columns = [np.concatenate(each) for each in zip(*pieces, strict=True)]
        order = np.lexsort(columns[2::-1])
        slot, supplier, first, last, price, place = (each[order] for each in columns)
        terms = (
            np.full(len(self.names), default)
            if self.suppliers is None
            else np.append(default, self.suppliers.number(name, default))
            for name, default in (("fixed_cost", 0.0), ("min_spend", 0.0), ("max_spend", np.inf))
        )
        return Offers(slot, supplier, first, last, price, owned, lowest, self.names, *terms), place


def blank(values: Objects) -> Bools:
    """For a column of numbers, or of numbers and inline tables."""
    if values.dtype == object:
        return np.array([cell is None for cell in values.tolist()], dtype=bool)
    return np.isnan(values)

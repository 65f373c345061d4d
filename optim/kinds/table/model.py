"""The user's own curves, from another tool or a simulation: a multiple-choice knapsack as given.

A measure is the sum or the product over parts of a listed f(stock), which need be neither convex
nor monotone. A factor contributes -log f, so that products add too.
"""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, offsets_of, ranges
from optim.core.goal import Measure
from optim.core.model import Assessment
from optim.core.run_context import RunContext
from optim.core.schema import BOUNDS, MAX_STOCK, PART, PRICE, STOCK, Layout, Settings, Sheet
from optim.core.separable import Separable
from optim.core.slots import NO_CAP, Slots
from optim.core.tables import Contributions, Form, Request, Tables, log_loss
from optim.errors import Diagnostics, InputError, suggest

# Names that plans use for something else.
RESERVED = ("cost", "site", "owned", "buy", "extra", "price")
# The most stocks with no row that one refusal names.
MAX_UNLISTED = 20


class CurveSettings(Settings):
    combine: dict[str, Literal["sum", "product"]] = {}

    @property
    def own_columns(self) -> tuple[str, ...]:
        return tuple(self.combine)


class UserCurves(Separable):
    """Every column of `curves` after `part` and `stock` is a measure that adds or multiplies."""

    SETTINGS = CurveSettings
    CONTIGUOUS = False
    TABLES = {
        "parts": Layout((PART, PRICE, *BOUNDS), key=("part",)),
        "curves": Layout((PART, STOCK), key=("part", "stock")),
    }
    ASSUMPTIONS = (
        "The curves are taken as given, and only the listed stocks may be chosen.",
        "Parts are independent, so their measures add or multiply.",
    )

    def __init__(
        self, settings: CurveSettings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
    ) -> None:
        parts = sheets["parts"]
        curves = sheets["curves"]
        self.slots = slots = Slots.per_part(parts, diagnostics)
        part = curves.lookup(diagnostics, "part", slots.part, "parts")
        names = _measure_names(settings, parts, curves, diagnostics)
        stock = curves.number("stock", -1).astype(np.int64)
        allowed = (part >= 0) & (stock >= slots.low[part]) & (stock <= slots.high[part])
        count = len(slots)
        listed = np.bincount(part[part >= 0], minlength=count) > 0
        parts.refuse(diagnostics, ~listed, "part", "'{value}' has no rows in curves; add them")
        if not diagnostics.faults:
            message = "'{value}' has no listed stock within its bounds; widen them, or add a row"
            none = np.bincount(part[allowed], minlength=count) == 0
            parts.refuse(diagnostics, none, "part", message)
        diagnostics.raise_faults()

        order = np.lexsort((stock, part))
        self.part = part[order]
        self.stock = stock[order]
        self.allowed = allowed[order]
        self.key = self.part * (MAX_STOCK + 1) + self.stock
        self.values = {name: curves.numeric[name][order] for name in names}
        products = {name for name, way in settings.combine.items() if way == "product"}
        self.forms = {name: Form.PRODUCT if name in products else Form.SUM for name in names}
        self.measures = {name: self._describe(name) for name in names}

    def _describe(self, name: str) -> Measure:
        """A measure is taken to be good if it rises with stock."""
        values = self.values[name]
        rise = np.diff(values)[np.diff(self.part) == 0].sum()
        product = self.forms[name] is Form.PRODUCT
        higher = rise > 0 or (rise == 0 and product)
        return Measure("higher" if higher else "lower", product and bool((values <= 1).all()))

    def _rows(self, part: Ints, stock: Ints) -> Ints:
        key = part * (MAX_STOCK + 1) + stock
        rows = np.minimum(np.searchsorted(self.key, key), len(self.key) - 1)
        unlisted = np.flatnonzero(self.key[rows] != key)[:MAX_UNLISTED]
        if len(unlisted):
            remedy = "choose a listed stock, or add the row"
            pairs = zip(self.slots.part[part[unlisted]], stock[unlisted], strict=True)
            faults = (f"part '{p}' has no row in curves for stock {s}; {remedy}" for p, s in pairs)
            raise InputError(*faults)
        return rows

    def _contributions(self, name: str, rows: Ints) -> Floats:
        values = self.values[name][rows]
        return (log_loss(values) if self.forms[name] is Form.PRODUCT else values)[None]

    def contributions(self, name: str, part: Ints, stock: Ints, run: RunContext) -> Floats:
        return self._contributions(name, self._rows(part, stock))

    def ends(self, depth: Ints) -> Ints:
        return self.stock[offsets_of(np.bincount(self.part))[1:] - 1]

    def least_from(self, part: Ints, low: Ints) -> Ints:
        low = super().least_from(part, low)
        offsets, stock = self.listed(part, low, np.full(len(part), MAX_STOCK))
        return np.where(np.diff(offsets) > 0, np.append(stock, 0)[offsets[:-1]], NO_CAP + 1)

    def listed(self, part: Ints, low: Ints, end: Ints, every: bool = False) -> tuple[Ints, Ints]:
        key_of_part = part * (MAX_STOCK + 1)
        first = np.searchsorted(self.key, key_of_part + np.minimum(low, MAX_STOCK + 1))
        stop = np.searchsorted(self.key, key_of_part + np.minimum(end, MAX_STOCK), side="right")
        count = stop - first
        return offsets_of(count), self.stock[ranges(first, count)]

    def tabulate(self, request: Request) -> Tables:
        rows = np.flatnonzero(self.allowed)
        part = self.part[rows]
        contributions = {}
        for term in request.terms:
            values = self._contributions(term.measure, rows) * self.slots.matching(term.where)[part]
            contributions[term] = Contributions(self.forms[term.measure], values)
        offsets = offsets_of(np.bincount(part))
        closed = np.zeros(len(self.slots), dtype=bool)
        return Tables.per_slot(offsets, self.stock[rows], closed, contributions, reusable=True)

    def assess(self, stock: Ints, run: RunContext) -> Assessment:
        rows = self._rows(np.arange(len(stock)), stock)
        every: Bools = np.ones(len(stock), dtype=bool)
        measures = {name: self.measure(name, stock, every) for name in self.measures}
        columns = {name: values[rows] for name, values in self.values.items()}
        return Assessment(measures, columns, "table", "exact")


def _measure_names(
    settings: CurveSettings, parts: Sheet, curves: Sheet, diagnostics: Diagnostics
) -> list[str]:
    """The columns of numbers. Columns of text alone, such as notes, are not measures."""
    names = list(curves.numeric)
    if not names:
        diagnostics.fault("has no measure; add a column of numbers beside stock", curves.source)
    for name in settings.combine:
        if name not in names:
            message = f"combine names '{name}', which is no measure here; {suggest(name, names)}"
            diagnostics.fault(message, curves.source)
    for name in names:
        values = curves.numeric[name]
        if name in RESERVED or name in parts.numeric:
            message = "this name is taken by the plan or by a column of parts; rename it"
            diagnostics.fault(message, curves.source, column=name)
        curves.refuse(diagnostics, ~np.isfinite(values), name, "is '{value}'; give a number")
        if settings.combine.get(name) == "product":
            message = "{value} is a negative factor; give 0 or more"
            curves.refuse(diagnostics, values < 0, name, message)
    return names

"""A plan's stocks and order quantities, from reorder points or from an ERP system's min and max."""

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.schema import MAX_STOCK, Column, Sheet
from optim.errors import Diagnostics, counted
from optim.io.cells import RawTable
from optim.io.parsing.headers import fit

_POINT = Column("reorder_point", "signed")
_MIN, _MAX = (
    Column(
        name,
        "signed",
        added=True,
        aliases=", ".join(
            f"{word} {noun}"
            for word in (name, f"{name}imum")
            for noun in ("", "level", "qty", "quantity", "stock", "stock level")
            if noun or word != name
        ),
    )
    for name in ("min", "max")
)
COLUMNS = Column("stock", "count", most=MAX_STOCK), _POINT, _MIN, _MAX


def warn_if_given(raw: RawTable, out: Diagnostics) -> None:
    """For a model that orders one for one."""
    point, least, most = (any(fit(h, c) for h in raw.headers) for c in (_POINT, _MIN, _MAX))
    if point or (least and most):
        message = 'has reorder points, which are read only with ordering = "fixed" or "min-max"'
        if any(fit(header, COLUMNS[0]) for header in raw.headers):
            out.warn(f"{raw.source} {message}")
        else:
            out.fault(f"{message}; set that in the model", raw.source)


def read_policies(
    sheet: Sheet, usual: Ints, min_is: str | None, out: Diagnostics
) -> tuple[Floats, Floats]:
    """Each row's stock and quantity, with NaN for what it leaves open."""
    stock = sheet.number("stock")
    point = sheet.number("reorder_point")
    quantity = np.where(sheet.number("order_quantity") > 0, sheet.number("order_quantity"), np.nan)
    named = "reorder_point"
    if "min" in sheet and named not in sheet and ("max" in sheet or "stock" not in sheet):
        named = "min"
        stock, point = _from_min_and_max(sheet, min_is, out)
        quantity[~np.isnan(stock + point)] = np.nan
    elif "max" in sheet and "stock" not in sheet:
        stock = sheet.number("max")
    elif "stock" not in sheet and named not in sheet:
        remedy = "add it, or reorder_point and order_quantity, or min and max"
        out.fault(f"is missing; {remedy}", sheet.source, column="stock")
    elif (np.abs(sheet.number("max") - stock) > 0).any():
        out.warn(f"{sheet.source}: '{sheet.headers['max']}' is not used, since stock is given")
    for name in {named, "max"} & sheet.values.keys():
        values = sheet.number(name, 0)
        odd = (values % 1 > 0) | (np.abs(values) > MAX_STOCK)
        sheet.refuse(out, odd, name, f"{{value}} is not a whole number up to {MAX_STOCK:,}")

    message = "{value} and order_quantity do not add up to stock; correct one, or leave one blank"
    sheet.refuse(out, (np.abs(point + quantity - stock) > 0) & (stock > 0), named, message)
    sheet.refuse(out, (point >= stock) & (stock > 0), named, "{value} is not below the stock")
    quantity = np.where(np.isnan(quantity) & (stock > point), stock - point, quantity)
    quantity = np.where(np.isnan(quantity) & np.isnan(stock) & ~np.isnan(point), usual, quantity)
    stock = np.where(np.isnan(stock), point + quantity, stock)
    message = "{value} leaves the stock below 0; for a part that is not stocked, give stock 0"
    sheet.refuse(out, stock < 0, named if named in sheet else "max", message)
    return np.clip(stock, 0, MAX_STOCK), np.minimum(quantity, MAX_STOCK)


def _from_min_and_max(sheet: Sheet, min_is: str | None, out: Diagnostics) -> tuple[Floats, Floats]:
    least, most = sheet.number("min"), sheet.number("max")
    if min_is is None:
        out.fault(
            'needs its meaning: set min_is = "reorder-point" if an order is placed at or below '
            'it, or min_is = "one-above" if only below it',
            sheet.source,
            column=sheet.headers["min"],
        )
    sheet.refuse(out, least > most, "min", "{value} is above the max; lower it")
    if "max" in sheet and (idle := [n for n in ("stock", "order_quantity") if n in sheet]):
        names = " or ".join(f"'{sheet.headers[name]}'" for name in idle)
        out.warn(f"{sheet.source}: the plan is read from min and max, and not from {names}")
    if (
        "max" in sheet
        and (half := (np.isnan(least) & (most > 0)) | (np.isnan(most) & (least > 0))).any()
    ):
        who = counted(sheet.text("part")[half].tolist(), "part has", "parts have")
        out.warn(
            f"{sheet.source}: {who} only one of min and max; the order quantity gives the other"
        )
    point = least - (min_is == "one-above")
    level: Bools = (point == most) & (most > 0)
    if level.any():
        who = counted(sheet.text("part")[level].tolist(), "part has", "parts have")
        out.warn(f"{sheet.source}: {who} a min equal to the max, read as one-for-one ordering")
    return most, point - level

"""A log's quantities as issues and returns, and the demand that is left of them."""

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.schema import Sheet
from optim.errors import Diagnostics
from optim.io.cells import RawTable
from optim.io.log.columns import apart, numbers_in
from optim.io.log.labels import has_words
from optim.io.parsing import returns
from optim.io.parsing.unmatched import OUT_OF_STOCK
from optim.io.settings import TableSettings


def quantities(
    log: Sheet, raw: RawTable, free: list[int], settings: TableSettings, out: Diagnostics
) -> tuple[Floats, int | None]:
    """Each row's quantity, and any column that has the goods coming in where it has none."""
    if "quantity" not in log:
        return np.ones(len(log)), None
    quantity = log.number("quantity")
    blank = np.isnan(quantity)
    inward = None
    for at in free if (np.nan_to_num(quantity) == 0).any() else ():
        other = numbers_in(raw, at, settings)
        if apart(quantity, other) and not has_words(raw.headers[at], OUT_OF_STOCK):
            blank &= np.nan_to_num(other) == 0
            inward = at
            break
    remedy = "give the quantity" + ", or set defaults = { quantity = 1 }" * (inward is None)
    log.refuse(out, blank, "quantity", f"is blank; {remedy}")
    return np.nan_to_num(quantity), inward


def signed(
    quantity: Floats,
    part: Ints,
    back: Bools,
    source: str,
    settings: TableSettings,
    out: Diagnostics,
) -> Floats:
    """Issues as positive, and returns as negative."""
    rest = np.where(back, 0, quantity)
    sign = returns.stated_sign(settings) or (-1 if (rest < 0).sum() > (rest > 0).sum() else 1)
    rest = rest * sign
    # Receipts are told from returns by being many, or larger than any of their part's issues.
    largest = np.zeros(part.max(initial=0) + 1)
    np.maximum.at(largest, part, rest)
    issued = rest[rest > 0]
    returned = -rest[rest < 0]
    plain = (
        2 * len(returned) <= len(issued) and -rest[-rest > largest[part]].sum() <= issued.sum() / 10
    )
    plain = plain and returned.sum() <= issued.sum() / (2 if len(rest) > 100 else 1)
    if not (plain or settings.issues or out.faults):
        returns.refuse_mixture(quantity, source, settings, out)
    return np.where(back, -np.abs(quantity), rest)


def net_demand(quantity: Floats, part: Ints, day: Ints, source: str, out: Diagnostics) -> Floats:
    """The quantities that count as demand. On one day, issues come before returns."""
    returned = quantity < 0
    issues = np.maximum(quantity, 0)
    if returned.any():
        order = np.flatnonzero(np.isin(part, part[returned]))
        order = order[np.lexsort((returned[order], day[order], part[order]))]
        for rows in np.split(order, np.flatnonzero(np.diff(part[order])) + 1):
            issues[rows] = returns.net(quantity[rows])
        cancelled = f"{np.maximum(quantity, 0).sum() - issues.sum():,.10g}"
        out.warn(
            f"{source}: {returned.sum():,} of the rows are returns, and cancel {cancelled} units"
        )
    return issues

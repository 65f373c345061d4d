"""The contributions of cost, weight and the like, which need no stochastic model."""

import numpy as np

from optim.core.arrays import Floats, run_min
from optim.core.goal import Term
from optim.core.slots import Slots
from optim.core.tables import Contributions, Form, Tables, Tails

# Keeps a bound below what it bounds, whichever way the division was rounded.
ROUNDED_DOWN = 1 - 1e-15
# Amounts with more significant digits than this are taken to have no common unit.
MOST_DIGITS = 12


def common_unit(amounts: Floats) -> float | None:
    """The largest decimal amount of which all are whole multiples, such as a cent."""
    positive = np.unique(amounts[amounts > 0])
    if len(positive) < 2:
        return float(positive[0]) if len(positive) else 1.0
    top = int(np.floor(np.log10(positive[-1])))
    for digits in range(MOST_DIGITS):
        counts = positive / 10.0 ** (top - digits)
        whole = np.rint(counts)
        if (np.abs(counts - whole) <= 1e-15 * counts).all():
            return float(np.gcd.reduce(whole.astype(np.int64))) * 10.0 ** (top - digits)
    return None


def resource_contributions(
    slots: Slots, tables: Tables, term: Term
) -> tuple[Contributions, float, bool]:
    """The contributions, the unit that they count, and whether they are whole numbers.

    Counting in the prices' common unit makes the sums exact, lets bounds be rounded, and gives
    the optimisers the very same numbers whatever the currency.
    """
    if not slots.amount(term).linear:
        return _by_policy(slots, tables, term)
    amount, free = slots.per_unit(term)
    amount, unit, whole = _counted(np.nan_to_num(amount))
    stock = np.maximum(tables.stock - free[tables.slot], 0) if free.any() else tables.stock
    values = amount[tables.slot] * stock
    starts = tables.member_offsets[:-1]
    dearest = np.maximum.reduceat(amount[tables.members], starts)
    if tables.by_stock or isinstance(tables, Tails):
        least = values[tables.offsets[1:] - 1] + dearest
    else:
        values = np.add.reduceat(values, tables.stock_offsets[:-1])
        least = np.add.reduceat((amount * np.maximum(slots.low - free, 0))[tables.members], starts)
        if tables.cost_beyond is not None and slots.costs.linear:
            least = least + _added_beyond(slots, tables, amount)
    most = np.where(dearest > 0, np.inf, least)
    return Contributions(Form.SUM, values[None], least[None], most[None]), unit, whole


def _counted(amounts: Floats, made_of: Floats | None = None) -> tuple[Floats, float, bool]:
    """`made_of` are the sums of which all amounts are multiples, if not the amounts themselves."""
    made_of = amounts if made_of is None else made_of
    common = common_unit(made_of)
    unit = common or float(made_of.max())
    return np.rint(amounts / unit) if common else amounts / unit, unit, common is not None


def _by_policy(slots: Slots, tables: Tables, term: Term) -> tuple[Contributions, float, bool]:
    made_of = slots.amount(term).made_of()
    amounts = slots.amounts(term, tables.slot, tables.policies)
    values, unit, whole = _counted(amounts, made_of if len(made_of) else None)
    if not tables.single:
        values = np.add.reduceat(values, tables.stock_offsets[:-1])
    least = np.zeros(len(tables.open))
    most = least + np.inf
    if term.measure == "cost" and tables.cost_beyond is not None:
        least = np.where(tables.all_slots(slots.matching(term.where)), tables.cost_beyond, 0.0)
    elif tables.by_stock or isinstance(tables, Tails):
        last = tables.stock[tables.offsets[1:] - 1]
        least, most = slots.amounts_beyond(term, tables.members, last)
    least = least / unit * ROUNDED_DOWN
    return Contributions(Form.SUM, values[None], least[None], most[None] / unit), unit, whole


def _added_beyond(slots: Slots, tables: Tables, amount: Floats) -> Floats:
    """The least amount that comes with spending up to `cost_beyond`, in each family."""
    assert tables.cost_beyond is not None
    members = tables.members
    priced = slots.price > 0
    start = np.add.reduceat(
        (slots.price * (slots.low - slots.owned))[members], tables.member_offsets[:-1]
    )
    per_money = np.where(priced, amount / np.where(priced, slots.price, 1), np.inf)
    rate = run_min(per_money[members], tables.member_offsets)
    spend = np.where(tables.open, np.maximum(tables.cost_beyond - start, 0), 0)
    return np.where(np.isfinite(rate), rate, 0) * np.nan_to_num(spend) * ROUNDED_DOWN

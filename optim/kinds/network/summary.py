"""What a result says of a network beside its rows: the sites, lending and transfers."""

from collections.abc import Collection
from typing import Any

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.slots import Slots
from optim.costs.transfers import Transfers
from optim.kinds.network.evaluators.quantities import BACKORDERS, LOSS, RUNNING, SHARES, UNFILLED
from optim.kinds.network.inputs.flows import Flows

Records = list[dict[str, Any]]

_STEADY = "Demand is Poisson and steady, and does not fall while systems wait for parts."
_WAITING = (
    "Every demand starts one repair or one order at once, and unmet demand waits its turn.",
    "Repairs do not queue, and a repair needs at most one sub-part.",
    "A site is supplied by its own supplier only, never by a neighbour.",
)
_LENDING = (
    "A site that is out asks its neighbours in turn, and then buys the unit in specially.",
    "A neighbour lends even its last unit, and is the one that is resupplied.",
    "Repairs do not queue, and an order waits its turn at a supplier.",
)


def assumptions(flows: Flows, slots: Slots) -> tuple[str, ...]:
    demand = _STEADY
    orders, *rest = _LENDING if flows.inputs.shipments else _WAITING
    if flows.curves is not None:
        demand = "A period's demand at a site comes at once, and drifts as it has in the history."
    elif flows.lumpy:
        demand = demand.replace("is Poisson and steady", "is steady and comes in batches")
    if flows.in_lots:
        orders = f"{orders[:-1]}; but the top site orders in lots."
    if slots.costs.movable:
        rest.append("Owned stock is moved once, before the plan starts, at one cost for any route.")
    return demand, orders, *rest


def details(
    flows: Flows, slots: Slots, stock: Ints, values: Floats, measures: Collection[str]
) -> dict[str, Any]:
    """`values` are the plan's quantities, and `measures` those that the model gives."""
    assert slots.site is not None
    names = slots.site[: flows.rate.shape[1]].tolist()
    found: dict[str, Any] = {"sites": _sites(flows, slots, names, stock, values, measures)}
    if isinstance(transfers := slots.costs, Transfers):
        parts = slots.parts.text("part")
        moves = transfers.moves(stock.reshape(flows.rate.shape))
        found["transfers"] = [
            {"part": parts[part], "from": names[source], "to": names[target], "units": units}
            for part, source, target, units in np.column_stack(moves).tolist()
        ]
    forecast = flows.inputs.forecast
    return found if forecast is None else {**forecast.demand.details, **found}


def _sites(
    flows: Flows,
    slots: Slots,
    names: list[str],
    stock: Ints,
    values: Floats,
    measures: Collection[str],
) -> Records:
    """Each site's measures; None where no demand arises, or no system stands."""
    shape = flows.rate.shape
    systems = flows.inputs.sites.systems
    demand = flows.inputs.demand_rate * (flows.counted > 0)
    total = np.where(demand.any(axis=0), demand.sum(axis=0), np.nan)
    backorders = values[BACKORDERS].sum(axis=0)

    def share(quantity: int) -> Floats:
        return (values[quantity] * demand).sum(axis=0) / total

    columns = {
        "stock": stock.reshape(shape).sum(axis=0),
        "cost": slots.row_costs(stock).reshape(shape).sum(axis=0),
        "backorders": np.where(np.isnan(total), np.nan, backorders),
        "fill_rate": np.maximum(1 - share(UNFILLED), 0),
        "delay": backorders / total,
    }
    if systems.any():
        columns["availability"] = np.where(systems > 0, np.exp(-values[LOSS].sum(axis=0)), np.nan)
    if flows.inputs.shipments is not None:
        columns |= {name: share(quantity) for name, quantity in SHARES.items()}
    if "running_cost" in measures:
        columns["running_cost"] = values[RUNNING].sum(axis=0)
    return [
        {"site": site} | {k: None if np.isnan(v[i]) else v[i].item() for k, v in columns.items()}
        for i, site in enumerate(names)
    ]

"""What a plan achieves when a history is replayed through it, at one store or in a network."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optim.commands.simulate import simulator_of
from optim.core.arrays import Bools, Floats, Ints
from optim.core.model import Model
from optim.core.schema import History
from optim.demand.replay import Replayed, replay, standard_error
from optim.errors import InputError
from optim.kinds.pipeline.inputs import PipelineInputs
from optim.kinds.pipeline.model import availability_loss
from optim.simulation.network import NetworkSimulator
from optim.simulation.order_replay import EVENTS, replay_orders
from optim.simulation.reordering import Policies

MOST_NETWORK_RUNS = 200


class Achieved(NamedTuple):
    """`measure(name, chosen)` is None for what demand does not change. Arrays are units by slot."""

    measure: Callable[[str, Bools], float | None]
    standard_error: float
    forecast: Floats
    demanded: Floats
    unfilled: Floats


def replayed(model: Model, history: History, start: int, plan: Ints) -> Achieved:
    """The periods from `start` on."""
    return (_at_one_store if history.by_site is None else _in_a_network)(
        model, history, start, plan
    )


def _at_one_store(model: Model, history: History, start: int, plan: Ints) -> Achieved:
    seen, bought = _through_stocks(model, history, start, plan)
    inputs = bought.inputs
    orders = seen.orders * history.frequency
    per_time = history.frequency / np.maximum(seen.periods, 1)
    rate = seen.demanded * per_time
    lost = seen.unfilled * per_time

    def achieved(name: str, chosen: Bools) -> float | None:
        backorders = seen.backorders[chosen]
        match name:
            case "fill_rate":
                return Replayed._make(each[chosen] for each in seen).fill_rate
            case "backorders":
                return float(backorders.sum())
            case "delay":
                return float(backorders.sum() / (rate[chosen].sum() or 1))
            case "availability" if inputs.systems is not None:
                fleet = np.maximum(inputs.systems[chosen], 1), inputs.per_system[chosen]
                return float(np.exp(-availability_loss(backorders, *fleet).sum()))
            case "on_hand_value" if inputs.ordering:
                return float(bought.slots.price[chosen] @ seen.on_hand[chosen])
            case "orders" if inputs.ordering:
                return float(orders[chosen].sum())
            case "running_cost" if inputs.ordering:
                each = seen.on_hand, orders, seen.backorders, lost * inputs.ordering.emergency
                costs = inputs.ordering.running_cost(np.arange(len(rate)), *each)
                return float(costs[chosen].sum())
        return None

    forecast = inputs.demand_rate / history.frequency * seen.periods
    return Achieved(achieved, seen.standard_error, forecast, seen.demanded, seen.unfilled)


def _through_stocks(
    model: Model, history: History, start: int, plan: Ints
) -> tuple[Replayed, Model]:
    bought = model.as_bought(plan)
    stock = model.slots.policies(plan)[0]
    inputs: PipelineInputs = bought.inputs
    if np.isnan(inputs.lead_time).any():
        raise InputError("a backtest needs every part's lead_time; give it in place of pipeline")
    lead_time = np.round(inputs.lead_time * history.frequency, 9)
    if (rules := inputs.ordering) is None:
        return replay(history.demand, start, lead_time, stock), bought
    times = lead_time, rules.review * history.frequency
    policies = Policies(stock, rules.quantity, *times, rules.min_max, rules.emergency)
    seen = replay_orders(history.demand, start, policies)
    waits = seen.unfilled / np.maximum(seen.periods, 1) * rules.emergency_time * history.frequency
    return seen._replace(backorders=seen.backorders + waits), bought


def _in_a_network(model: Model, history: History, start: int, plan: Ints) -> Achieved:
    """By the simulation's rules. Moments within periods, and where each unit is mended, are drawn
    from a fixed seed."""
    simulator = simulator_of(model, plan, "network")
    rng = np.random.default_rng(0)
    assert isinstance(simulator, NetworkSimulator) and history.by_site is not None
    demand = history.by_site.reshape(len(plan), -1)
    rate = model.inputs.demand_rate.ravel()
    if (np.isnan(demand).all(axis=1) & (rate > 0)).any():
        raise InputError(
            "a backtest needs records of all demand; remove the rates given beside them"
        )
    first = max(int(start - simulator.warm_up * history.frequency), 0)
    slot, period = np.nonzero(demand[:, first:] > 0)
    units = demand[slot, period + first]
    span = np.array([start, len(history)]) - first
    window = (span / history.frequency).tolist()
    runs = int(np.clip(EVENTS // units.sum(), 3, MOST_NETWORK_RUNS))
    totals = np.zeros((len(simulator.TALLIES), len(plan)))
    for _ in range(runs):
        time = period + rng.random(len(slot))
        size = (units + rng.random(len(slot))).astype(np.int64)
        totals += simulator.follow(rng, slot, time / history.frequency, size, *window) / runs
    periods = (~np.isnan(demand[:, start:])).sum(axis=1)
    tallies = simulator.named(
        totals * history.frequency / np.where(periods, periods, np.diff(span))
    )
    shape = tallies["demands"].shape
    demanded, unfilled = totals[:2]
    by_part = (each.reshape(shape).sum(axis=1) for each in (demanded, unfilled))

    def achieved(name: str, chosen: Bools) -> float | None:
        found = simulator.measures(tallies, chosen.reshape(shape))
        return found.get(name) if name in model.measures else None

    forecast = rate / history.frequency * periods
    return Achieved(achieved, standard_error(*by_part), forecast, demanded, unfilled)

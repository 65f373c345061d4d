"""What a store's plan achieves when a history is replayed through it."""

import numpy as np

from optim.core.arrays import Bools, Ints
from optim.core.schema import History
from optim.demand.replay import Achieved, Replayed, replay
from optim.errors import InputError
from optim.kinds.pipeline.inputs import PipelineInputs
from optim.simulation.order_replay import replay_orders
from optim.simulation.reordering import Policies
from optim.stocking.service import availability_loss


def replayed(inputs: PipelineInputs, stock: Ints, history: History, start: int) -> Achieved:
    """The periods from `start` on. The inputs have the plan's order quantities."""
    seen = _through_stocks(inputs, stock, history, start)
    policy = inputs.policy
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
            case "on_hand_value" if policy:
                return float(policy.costs.price[chosen] @ seen.on_hand[chosen])
            case "orders" if policy:
                return float(orders[chosen].sum())
            case "running_cost" if policy:
                each = seen.on_hand, orders, seen.backorders, lost * policy.emergency
                return float(policy.costs.of(slice(None), *each)[chosen].sum())
        return None

    forecast = inputs.demand.rate / history.frequency * seen.periods
    return Achieved(achieved, seen.standard_error, forecast, seen.demanded, seen.unfilled)


def _through_stocks(inputs: PipelineInputs, stock: Ints, history: History, start: int) -> Replayed:
    if np.isnan(inputs.resupply.time).any():
        raise InputError("a backtest needs every part's lead_time; give it in place of pipeline")
    lead_time = history.periods(inputs.resupply.time)
    if (policy := inputs.policy) is None:
        return replay(history.demand, start, lead_time, stock)
    review = policy.review * history.frequency
    policies = Policies(stock, policy.quantity, lead_time, review, policy.min_max, policy.emergency)
    seen = replay_orders(history.demand, start, policies)
    emergencies = seen.unfilled / np.maximum(seen.periods, 1) * history.frequency
    return seen._replace(backorders=seen.backorders + emergencies * policy.emergency_time)

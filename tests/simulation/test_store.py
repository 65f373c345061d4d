"""Every policy against the physical rules, and those against a plain event loop."""

import numpy as np
import pytest

import optim
from optim.simulation.reordering import Demands, Policies, reorder
from tests.catalogues import catalogue, problem_of


def close(simulation, errors=4):
    for name, seen in simulation.simulated.items():
        apart = abs(seen["mean"] - simulation.calculated[name])
        assert apart <= errors * seen["standard_error"] + 1e-9, name
    assert simulation.simulated["fill_rate"]["standard_error"] < 0.004


@pytest.mark.parametrize("ordering", ["fixed", "min-max"])
@pytest.mark.parametrize("review", [0, 0.7])
@pytest.mark.parametrize(
    ("demand", "lead_time", "point", "quantity"),
    [
        ({"demand_rate": 4}, 1.5, 5, 6),
        ({"demand_rate": 4, "variance_to_mean": 3}, 1.5, 8, 10),
        ({"demand_rate": 2, "variance_to_mean": 6}, 0, -1, 4),
        ({"demand_rate": 30}, 0.1, -4, 32),
        ({"failures": 6, "exposure": 2}, 1, 3, 1),
    ],
)
@pytest.mark.sweep
def test_policies_agree_with_simulation(ordering, review, demand, lead_time, point, quantity):
    part = {"part": "A", "price": 3, "lead_time": lead_time, "review_period": review, **demand}
    part |= {"holding_cost": 1, "order_cost": 5, "shortage_cost": 9}
    plan = [{"part": "A", "reorder_point": point, "order_quantity": quantity}]
    runs = 1500 if ordering == "min-max" and quantity > 1 else 12_000
    close(optim.simulate(optim.Problem(parts=[part], ordering=ordering), plan, runs=runs))


def test_emergency_supply_agrees_with_simulation():
    parts = {"part": list("ABC"), "price": [1, 2, 3], "demand_rate": [1.2, 9, 1]}
    parts |= {"lead_time": [1, 1, 0], "emergency_time": [0.1] * 3, "emergency_cost": [5] * 3}
    problem = optim.Problem(parts=parts, shortage="emergency")
    close(optim.simulate(problem, {"A": 3, "B": 4, "C": 0}, runs=600))


@pytest.mark.parametrize("review", [0, 1.5])
def test_fixed_lots_under_a_pooled_forecast_agree_with_simulation(review):
    problem = problem_of(*catalogue(2, 60, 36)).replace(ordering="fixed")
    table = {**problem._keys["parts"], "defaults": {"review_period": review, "order_quantity": 6}}
    problem = problem.replace(parts=table).with_goal(at_least={"fill_rate": 0.85})
    close(optim.simulate(problem, optim.solve(problem), runs=4000))


def stepped(times, sizes, stock, quantity, lead_time, min_max, emergency, start):
    """The units of each demand that are not met at once, and the orders, one demand at a time."""
    position, due, unfilled = start, [], []
    for time, size in zip(times, sizes, strict=True):
        shelf = max(position - sum(units for when, units in due if when > time), 0)
        unfilled.append(max(size - shelf, 0))
        position -= size - unfilled[-1] * emergency
        if position <= stock - quantity:
            units = stock - position if min_max else (stock - position) // quantity * quantity
            due.append((time + lead_time, units))
            position += units
    return unfilled, len(due)


@pytest.mark.parametrize("seed", range(12))
def test_the_ledger_equals_an_event_loop(seed):
    rng, min_max, emergency = np.random.default_rng(seed), seed % 3 == 1, seed % 3 == 2
    history = rng.choice([0, 2, 3, 3], 90 * (seed > 0))
    demands = Demands(
        history, rng.uniform(0, 20, len(history)), rng.integers(1, 6, len(history)) * 1.0
    )
    stock, quantity = rng.integers(0, 14, 5), rng.integers(1, 2 if emergency else 9, 5)
    rules = Policies(stock, quantity, rng.uniform(0.1, 3, 5), np.zeros(5), min_max, emergency)
    ledger = reorder(demands, rules, rng)
    for at in range(5):
        own = ledger.history == at
        asked = own & (ledger.demanded > 0)
        assert asked.sum() == (history == at).sum()
        policy = stock[at], quantity[at], rules.lead_time[at], min_max, emergency
        expected = stepped(ledger.time[asked], ledger.demanded[asked], *policy, ledger.net[own][0])
        assert (ledger.unfilled[asked].tolist(), ledger.ordered[own].sum()) == expected

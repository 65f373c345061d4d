"""Small seeded fleets, and a plain chain to check the fleet kind against."""

import itertools
import math

import numpy as np

import optim


def random_fleet(seed, cannibalize, parts=2, systems=None, pipeline=(0.3, 2.5), most=None, **keys):
    rng = np.random.default_rng(seed)
    systems = systems or int(rng.integers(1, 6))
    rows = []
    for index in range(parts):
        per_system, repair = int(rng.integers(1, 4)), float(rng.uniform(0.3, 3))
        row = {
            "part": f"P{index}",
            "price": round(float(rng.uniform(1, 9)), 1),
            "per_system": per_system,
            "failure_rate": float(rng.uniform(*pipeline)) * repair / (systems * per_system),
            "repair_rate": repair,
            "weight": int(rng.integers(1, 6)),
        }
        rows.append(row if most is None else {**row, "max_stock": most})
    return optim.Problem("fleet", systems=systems, cannibalize=cannibalize, parts=rows, **keys)


def evaluated(problem, stock):
    return optim.evaluate(problem, dict(zip(problem._model.slots.part, stock, strict=True)))


def plain_chain(inputs, stock):
    """Availability and each part's backorders, from every reachable state and a dense solve."""
    systems, per_system = inputs.systems, inputs.per_system

    def short(state):
        return np.maximum(np.array(state) - stock, 0)

    def running(state):
        if inputs.cannibalize:
            return systems - max(map(math.ceil, short(state) / per_system))
        return systems - short(state).sum()

    states, moves = [(0,) * len(stock)], []
    number = {states[0]: 0}
    for state in states:
        for part, step in itertools.product(range(len(stock)), (1, -1)):
            failures = running(state) * per_system[part] * inputs.failure_rate[part]
            rate = failures if step > 0 else state[part] * inputs.repair_rate[part]
            if rate > 0:
                to = (*state[:part], state[part] + step, *state[part + 1 :])
                if number.setdefault(to, len(states)) == len(states):
                    states.append(to)
                moves.append((number[state], number[to], rate))
    balance = np.zeros((len(states), len(states)))
    for source, target, rate in moves:
        balance[target, source] += rate
        balance[source, source] -= rate
    balance[0] = 1
    law = np.linalg.solve(balance, np.eye(len(states))[0])
    return law @ [running(s) for s in states] / systems, law @ np.array([short(s) for s in states])

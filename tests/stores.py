"""Small seeded stores that order in lots, and every policy of each, worked out plainly."""

from functools import cache

import numpy as np
from scipy import integrate, stats

import optim

UNITS = np.arange(400)


def demand(mean, ratio):
    if mean == 0:
        return (UNITS == 0) * 1.0
    if ratio == 1:
        return stats.poisson.pmf(UNITS, mean)
    return stats.nbinom.pmf(UNITS, mean / (ratio - 1), 1 / ratio)


@cache
def _streams(rate, lead, ratio, review):
    """Chances of the units in resupply, of a batch's and an occasion's size; occasions' rate."""
    batch = stats.logser.pmf(UNITS, 1 - 1 / ratio) if ratio > 1 else (UNITS == 1) * 1.0
    if not (review and rate):
        return demand(rate * lead, ratio), batch, batch, rate / (batch @ UNITS)
    mixed = integrate.quad_vec(lambda u: demand(rate * (lead + u * review), ratio), 0, 1)[0]
    sizes = demand(rate * review, ratio) * (UNITS > 0)
    return mixed, batch, sizes / sizes.sum(), sizes.sum() / review


@cache
def _positions(ordering, quantity, *stream):
    """The Markov chain of the distance below the top: its chances, and its rate of orders."""
    sizes, occasions = _streams(*stream)[2:]
    moves, orders = np.zeros((quantity, quantity)), np.zeros(quantity)
    for at in range(quantity):
        after = at + UNITS
        lands = after % quantity if ordering == "fixed" else np.where(after < quantity, after, 0)
        np.add.at(moves[at], lands, sizes)
        orders[at] = occasions * sizes[after >= quantity].sum()
    system = np.vstack((moves.T - np.eye(quantity), np.ones(quantity)))
    chances = np.linalg.lstsq(system, np.eye(quantity + 1)[-1], rcond=None)[0]
    return chances, chances @ orders


def policy(part, ordering, stock, quantity):
    """One part's measures."""
    rate, lead = part["demand_rate"], part["lead_time"]
    stream = rate, lead, part.get("variance_to_mean") or 1, part.get("review_period") or 0
    away, batch = _streams(*stream)[:2]
    chances, orders = _positions(ordering, quantity, *stream)
    position = stock - np.arange(quantity)
    net, weight = position[:, None] - UNITS, chances[:, None] * away
    taken = np.append(0, np.cumsum(1 - np.cumsum(batch)))  # the mean of min(batch, n)
    filled = (weight * taken[np.clip(net, 0, len(UNITS))]).sum() / (batch @ UNITS)
    if not rate or not (lead or stream[3]):  # what is ordered comes at once
        filled = chances @ (position >= 0)
    held, waiting = (weight * np.maximum(net, 0)).sum(), (weight * np.maximum(-net, 0)).sum()
    costs = [part.get(name) or 0 for name in ("holding_cost", "order_cost", "shortage_cost")]
    return {
        "cost": part["price"] * max(stock - (part.get("owned") or 0), 0),
        "backorders": waiting,
        "fill_rate": filled,
        "protection_level": weight[net >= 0].sum(),
        "on_hand_value": part["price"] * held,
        "orders": orders,
        "running_cost": np.dot(costs, (held, orders, waiting)),
    }


def options(part, ordering, most):
    """Every policy that a part may have, with a stock of up to `most`, and its measures."""
    pack, given = part.get("order_multiple") or 1, part.get("order_quantity")
    least = -(-max(given or 1, part.get("min_order") or 1) // pack) * pack
    least, owned = least if part["demand_rate"] else 1, part.get("owned") or 0
    low, high = owned * (owned >= least - 1), part.get("max_stock") or most
    quantities = [least] if given or not part["demand_rate"] else range(least, high + 2, pack)
    pairs = {(s, q) for q in quantities for s in range(max(low, q - 1, 1), high + 1)}
    pairs.add((low, least if low else 1))
    rows = [policy(part, ordering, *pair) for pair in sorted(pairs)]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def random_store(seed, count=3, most=8):
    """The keys of a model without a goal. With `most` None, stock is not capped."""
    rng = np.random.default_rng(seed)

    def sometimes(chance, values):
        return rng.choice(values).item() if rng.random() < chance else None

    given = rng.choice([0, 0.3, 1])
    parts = [
        {
            "part": name,
            "price": sometimes(1, [2, 5, 5, 12.5]),
            "demand_rate": sometimes(1, [0.3, 1, 1, 2] + [0] * (name != "A")),
            "lead_time": sometimes(1, [0.5, 1, 1.5] + [0] * (name != "A")),
            "variance_to_mean": sometimes(0.4, [1.5, 3]),
            "review_period": sometimes(0.25, [0.5, 2]),
            "order_quantity": sometimes(given, [1, 2, 3, 5]),
            "min_order": sometimes(0.25, [0, 2, 4]),
            "order_multiple": sometimes(0.2, [2, 3]),
            "owned": sometimes(0.15, [1, 3]),
            "max_stock": most,
            "holding_cost": sometimes(1, [1, 2.5]),
            "order_cost": sometimes(0.8, [0, 3, 10]),
            "shortage_cost": sometimes(0.8, [2, 15]),
        }
        for name in "ABC"[:count]
    ]
    return {"parts": parts, "ordering": sometimes(1, ["fixed", "min-max"])}


def random_goal(seed):
    rng = np.random.default_rng([seed, 1])
    fill, short = {"fill_rate": rng.choice([0.5, 0.8, 0.9])}, rng.choice([0.3, 1])
    orders, money = rng.choice([0.6, 1, 2]), rng.choice([0, 15, 30, 50])
    goal = [
        {"minimize": "on_hand_value", "at_least": fill, "at_most": {"orders": orders}},
        {"minimize": "cost", "at_least": fill},
        {"minimize": "running_cost"},
        {"minimize": "running_cost", "at_least": fill},
        {"maximize": "fill_rate", "at_most": {"on_hand_value": money + 1, "orders": orders}},
        {"minimize": "backorders", "at_most": {"cost": money}},
        {"minimize": "orders", "at_most": {"on_hand_value": money + 5, "backorders": short}},
        {"minimize": "cost", "at_most": {"orders": orders, "backorders": short}},
        {"minimize": "backorders", "at_most": {"running_cost": money + 8}},
    ][seed % 9]
    each = [{"at_least": {"protection_level": 0.7}}, {"at_most": {"orders": 0.55}}]
    each.append({"at_least": {"fill_rate": 0.45}, "at_most": {"on_hand_value": 27}})
    return goal | ({"subsets": [{"each": True, **rng.choice(each)}]} if rng.random() < 0.3 else {})


def enumerated(keys, goal, most=8):
    """The best objective over every reorder point and quantity; None if no plan is allowed."""

    def within(values, limits):
        low = [values[k] >= v - 1e-11 for k, v in limits.get("at_least", {}).items()]
        return low + [values[k] <= v + 1e-11 for k, v in limits.get("at_most", {}).items()]

    totals, rate = {}, sum(part["demand_rate"] for part in keys["parts"])
    for part in keys["parts"]:
        listed = options(part, keys["ordering"], most)
        kept = listed["cost"] >= 0
        for subset in goal.get("subsets", ()):
            kept &= np.all(within(listed, subset), axis=0)
        listed["fill_rate"] *= part["demand_rate"] / rate
        totals = {k: np.add.outer(totals.get(k, 0), v[kept]).ravel() for k, v in listed.items()}
    kept = np.all([totals["cost"] >= 0, *within(totals, goal)], axis=0)
    values = totals[goal.get("minimize") or goal["maximize"]][kept]
    return (np.min if "minimize" in goal else np.max)(values) if len(values) else None


def one_part(ordering="fixed", goal=None, **columns):
    part = {"part": "A", "price": 1, **columns}
    return optim.Problem(parts=[part], ordering=ordering, goal=goal)

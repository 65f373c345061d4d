"""Small seeded problems with offers, and every plan of each, worked out from the rules alone."""

import itertools

import numpy as np
from scipy import stats

import optim

SUPPLIERS = ("X", "Y", "Z")


def random_market(seed, most=4):
    """The keys of a pipeline model. With `most` None, stock is not capped."""
    rng = np.random.default_rng(seed)
    parts, offers = [], []

    def sometimes(chance, values):
        return float(rng.choice(values)) if rng.random() < chance else None

    changes_demand = rng.random() < 0.3
    for name in "ABC":
        sellers = rng.permutation(SUPPLIERS)[: rng.choice([0, 1, 2, 2, 3, 3]) if name != "A" else 2]
        own_time = sometimes(0.7 if len(sellers) else 1, [0, 0.5, 1, 2])
        part = {
            "part": name,
            "demand_rate": float(rng.choice([0, 0.3, 0.6, 1])),
            "lead_time": own_time,
        }
        part |= {"price": sometimes(0.3 if len(sellers) else 1, [4, 9]), "max_stock": most}
        parts.append(part | {"owned": sometimes(0.2, [1, 2]), "weight": int(rng.integers(1, 4))})
        for seller in sellers:
            offer = {
                "part": name,
                "supplier": str(seller),
                "price": float(rng.choice([3, 5, 5, 7.25])),
            }
            offer["lead_time"] = sometimes(1 if own_time is None else 0.4, [0, 0.4, 1.5])
            offer["demand_rate"] = sometimes(0.5 * changes_demand, [0.2, 0.9])
            offers.append(offer | {"min_order": sometimes(0.25, [2, 3]), "from_quantity": None})
            if rng.random() < 0.35:
                price = offer["price"] * rng.choice([0.5, 0.8, 1.2])
                offers.append(
                    {
                        "part": name,
                        "supplier": str(seller),
                        "price": round(price, 2),
                        "from_quantity": int(rng.choice([2, 3, 4])),
                    }
                )
    suppliers = [
        {"supplier": name, "fixed_cost": sometimes(0.75, [0, 1, 4, 12])}
        | {"min_spend": sometimes(0.25, [6, 14, 20]), "max_spend": sometimes(0.25, [20, 21, 30])}
        for name in SUPPLIERS
    ]
    return {"parts": parts, "offers": offers, "suppliers": suppliers}


def _ways(part, offers, most):
    """Each way to hold a part: stock, supplier, spend, demand rate and lead time."""
    owned, mine = int(part["owned"] or 0), [each for each in offers if each["part"] == part["part"]]
    for stock in range(owned, most + 1):
        buy = stock - owned
        if not mine or (buy == 0 and part["lead_time"] is not None):
            yield stock, None, buy * (part["price"] or 0), part["demand_rate"], part["lead_time"]
            continue
        for first in (each for each in mine if each["from_quantity"] is None):
            breaks = [
                e
                for e in mine
                if e["supplier"] == first["supplier"] and (e["from_quantity"] or 0) <= buy
            ]
            if buy == 0 or buy >= (first["min_order"] or 0):
                inputs = (
                    part[k] if first[k] is None else first[k] for k in ("demand_rate", "lead_time")
                )
                yield stock, first["supplier"], buy * breaks[-1]["price"], *inputs


def every_plan(keys, most):
    """The measures of every plan that keeps the suppliers' terms, as arrays."""
    tables = []
    for part in keys["parts"]:
        stock, seller, spend, demand, time = zip(*_ways(part, keys["offers"], most), strict=True)
        stock, mean = np.array(stock), np.multiply(demand, time)
        short = stats.poisson.sf(stock - 1, mean)
        backorders = mean * short - stock * stats.poisson.sf(stock, mean)
        sellers = np.array(seller)[None] == np.array(SUPPLIERS, dtype=object)[:, None]
        columns = spend, stock * part["weight"], backorders, demand, demand * short * (mean > 0)
        tables.append(np.vstack((*columns, sellers, sellers * spend)))
    index = np.array(list(itertools.product(*(range(each.shape[1]) for each in tables)))).T
    cost, weight, backorders, demand, unfilled, *rest = sum(
        t[:, at] for t, at in zip(tables, index, strict=True)
    )
    allowed = np.ones(len(cost), dtype=bool)
    for terms, used, spend in zip(keys["suppliers"], rest[:3], rest[3:], strict=True):
        cost = cost + (used > 0) * (terms["fixed_cost"] or 0)
        allowed &= (used == 0) | (spend >= (terms["min_spend"] or 0) - 1e-9)
        allowed &= spend <= (terms["max_spend"] or np.inf) + 1e-9
    demand = np.where(demand > 0, demand, 1)
    measures = {"cost": cost, "weight": weight, "backorders": backorders}
    measures |= {"fill_rate": 1 - unfilled / demand, "delay": backorders / demand}
    return {name: values[allowed] for name, values in measures.items()}


GOALS = (
    {"minimize": "cost", "at_most": {"backorders": 0.2}},
    {"minimize": "backorders", "at_most": {"cost": 30}},
    {"minimize": "cost", "at_least": {"fill_rate": 0.85}},
    {"maximize": "fill_rate", "at_most": {"cost": 26}},
    {"minimize": "cost", "at_most": {"delay": 0.3, "weight": 12}},
    {"minimize": "weight", "at_most": {"backorders": 0.5, "cost": 40}},
)


def best(keys, goal, most):
    """The best objective, or None."""
    plans = every_plan(keys, most)
    allowed = np.ones(len(plans["cost"]), dtype=bool)
    for sense, way in (("at_most", 1), ("at_least", -1)):
        for name, value in goal.get(sense, {}).items():
            allowed &= way * (plans[name] - value) <= 1e-12
    values = plans[goal.get("minimize") or goal["maximize"]][allowed]
    return (min if "minimize" in goal else max)(values, default=None)


def problem_of(keys, goal):
    return optim.Problem(**keys, goal=goal)

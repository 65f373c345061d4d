"""Seeded models that draw their features together, and every plan of each, from the rules alone.

A store's measures come from `tests.stores`. Those of the other kinds come from a model of one part
with no offers, pins or limits, so that none of the code that combines features is trusted.
"""

from functools import cache

import numpy as np
from scipy import stats

import optim
from tests import stores

SUPPLIERS = ("X", "Y", "Z")
# No drawn model has a use for more of a part than this.
MOST = 24
# For each kind: its keys, its measure of service, and the values of each input of a part.
KINDS = {
    "pipeline": ({}, "fill_rate", {"demand_rate": [0.3, 1, 1, 2], "lead_time": [0.25, 1, 2]}),
    "mission": ({}, "mission_fill_rate", {"demand": [0.2, 1.5, 4]}),
    "reserve": (
        {"duty_start": 0, "duty_end": 9},
        "mission_fill_rate",
        {"mtbf": [8, 20, 45], "units": [1, 3], "readiness": [1]},
    ),
    "redundancy": ({}, "availability", {"life": [10, 25], "needed": [1, 2], "repair": [1, 3]}),
    "table": ({"combine": {"service": "product"}}, "service", {}),
}


class Draws:
    def __init__(self, *seed):
        self.rng = np.random.default_rng(seed)

    def one(self, values):
        return values[self.rng.integers(len(values))]

    def happens(self, chance):
        return bool(self.rng.random() < chance)

    def sometimes(self, chance, values):
        return self.one(values) if self.happens(chance) else None


def random_model(kind, seed):
    """The keys of a model with its goal."""
    draw = Draws(seed, len(kind))
    keys, service, inputs = KINDS[kind]
    keys = {"kind": kind, **keys}
    if kind == "pipeline":
        ordering = [{}, {"ordering": "fixed"}, {"ordering": "min-max"}, {"shortage": "emergency"}]
        keys |= draw.one([*ordering, {"ordering": "fixed"}])
    names = "ABC"[: draw.one([1, 2, 2, 3])]
    parts = [_part(draw, name, keys, inputs) for name in names]
    offered = draw.happens(0.85)
    offers = []
    for part in parts:
        count = draw.one([0, 1, 2, 2, 3] if offers else [1, 2, 2, 3]) * offered
        for supplier in draw.rng.permutation(SUPPLIERS)[:count].tolist():
            offers += _offer(draw, part, supplier, keys, inputs)
    if offers:
        keys |= {"offers": offers, "suppliers": [_supplier(draw, name) for name in SUPPLIERS]}
    if kind == "pipeline":
        for part in parts:
            _leave_lead_time_to_offers(draw, part, offers)
    if kind == "table":
        keys["curves"] = [row for name in names for row in _curve(draw, name)]
    pinned = [part for part in parts if draw.happens(0.15)]
    if pinned:
        keys["pins"] = [
            {"part": part["part"], "stock": (part["owned"] or 0) + draw.one([0, 3, 7])}
            for part in pinned
        ]
    return keys | {"parts": parts, "goal": _goal(draw, keys, service)}


def _part(draw, name, keys, inputs):
    part = {"part": name, "price": draw.one([4, 9]), "weight": draw.one([1, 2, 3])}
    part |= {column: draw.one(values) for column, values in inputs.items()}
    part["owned"] = draw.sometimes(0.25, [1, 2, 4])
    part["min_stock"] = draw.sometimes(0.15, [0, 1, 3])
    part["max_stock"] = draw.sometimes(0.25, [4, 8, 12])
    if "ordering" in keys:
        part["order_quantity"] = draw.one([1, 1, 2, 5])
        part["review_period"] = draw.sometimes(0.25, [0.5, 1])
        part["variance_to_mean"] = draw.sometimes(0.2, [1.3])
    if "shortage" in keys:
        part["emergency_time"] = draw.one([0, 0.1])
    return part


def _offer(draw, part, supplier, keys, inputs):
    """Its rows: one, or two with a price break."""
    offer = {"part": part["part"], "supplier": supplier, "price": draw.one([3, 5, 5, 7.25])}
    offer["min_order"] = draw.sometimes(0.25, [2, 3, 10])
    for column in {"lead_time", "demand", "mtbf", "life"} & set(inputs):
        offer[column] = draw.sometimes(0.6, inputs[column])
    if "ordering" in keys:
        offer["order_quantity"] = draw.sometimes(0.4, [1, 3, 6])
    if not draw.happens(0.3):
        return [offer]
    price = round(offer["price"] * draw.one([0.5, 0.8, 1.2]), 2)
    further = {"part": part["part"], "supplier": supplier, "price": price}
    return [offer, further | {"from_quantity": draw.one([2, 4, 9])}]


def _leave_lead_time_to_offers(draw, part, offers):
    own = [each for each in offers if each["part"] == part["part"] and "lead_time" in each]
    if own and draw.happens(0.3):
        for offer in own:
            offer["lead_time"] = offer["lead_time"] or part["lead_time"]
        part["lead_time"] = None


def _supplier(draw, name):
    return {
        "supplier": name,
        "fixed_cost": draw.sometimes(0.75, [0, 1, 4, 12, 500]),
        "min_spend": draw.sometimes(0.15, [6, 14, 20]),
        "max_spend": draw.sometimes(0.15, [21, 30, 60]),
    }


def _curve(draw, name):
    stocks = [stock for stock in range(13) if stock in (0, 4, 12) or draw.happens(0.7)]
    service = stats.poisson.cdf(stocks, draw.one([0.5, 2]))
    return [{"part": name, "stock": s, "service": v} for s, v in zip(stocks, service, strict=True)]


def _goal(draw, keys, service):
    target = {service: draw.one([0.55, 0.9, 0.99, 0.999])}
    goals = [
        {"minimize": "cost", "at_least": target},
        {"minimize": "weight", "at_least": target, "at_most": {"cost": 150}},
        {"maximize": service, "at_most": {"cost": draw.one([20, 35]), "weight": 24}},
        {"minimize": "cost", "at_least": target | {"weight": 14}},
    ]
    floors = [{"at_least": {service: level}} for level in (0.7, 0.95, 0.995, 0.999, 0.9999)]
    floors += [{"at_most": {"cost": 30}}, {"at_least": {service: 0.9}, "at_most": {"weight": 18}}]
    if "ordering" in keys or "shortage" in keys:
        goals.append({"minimize": "on_hand_value", "at_most": {"backorders": draw.one([0.05, 1])}})
        floors.append({"at_least": {service: 0.995}, "at_most": {"on_hand_value": 45}})
    if not draw.happens(0.65):
        return draw.one(goals)
    rows = {"where": {"part": "A"}} if draw.happens(0.3) else {}
    goal = draw.one([*goals, {"minimize": "cost"}, {"minimize": "cost"}])
    return goal | {"subsets": [{"each": True, **rows, **draw.one(floors)}]}


def _ways(part, offers):
    """Each way to hold a part: its supplier, its inputs, and the stocks that it covers."""
    owned = part["owned"] or 0
    if not offers:
        yield None, part, range(MOST + 1)
        return
    complete = part.get("lead_time", 0) is not None
    if complete:
        yield None, part | {"price": min(each["price"] for each in offers)}, range(owned + 1)
    for first in (each for each in offers if "from_quantity" not in each):
        inputs = part | {name: value for name, value in first.items() if value is not None}
        if not complete:
            yield first["supplier"], inputs, range(owned + 1)
        least, end = owned + (first["min_order"] or 1), MOST + 1
        for further in offers:
            if further["supplier"] == first["supplier"] and further is not first:
                end = max(least, owned + further["from_quantity"])
                yield first["supplier"], inputs | {"price": further["price"]}, range(end, MOST + 1)
        yield first["supplier"], inputs, range(least, end)


def _lot(keys, inputs):
    if "ordering" not in keys:
        return 1
    return max(inputs["order_quantity"], inputs.get("min_order") or 1)


def _stocks(keys, inputs):
    """The stocks that a part's bounds, its pin and its lot allow."""
    owned, least, most = (inputs[name] for name in ("owned", "min_stock", "max_stock"))
    for pin in keys.get("pins", ()):
        if pin["part"] == inputs["part"]:
            least = most = pin["stock"]
    owned, least, lot = owned or 0, least or 0, _lot(keys, inputs)
    low = max(least, owned)
    high = max(low, MOST if most is None else most)
    if least > owned and high < lot - 1:
        return set()
    if owned < lot - 1 and not least:
        low = 0
    allowed = {low, *range(max(low, lot - 1), high + 1)}
    if "curves" in keys:
        allowed &= {row["stock"] for row in keys["curves"] if row["part"] == inputs["part"]}
    return allowed


@cache
def _alone(kind, inputs, stock):
    keys, service, _ = KINDS[kind]
    problem = optim.Problem(kind, parts=[{"part": "A", "price": 1, **dict(inputs)}], **keys)
    return optim.evaluate(problem, {"A": stock}).measures[service]


def _service(keys, inputs, stock):
    kind = keys["kind"]
    if kind == "table":
        rows = (row for row in keys["curves"] if row["part"] == inputs["part"])
        return {"service": next(row["service"] for row in rows if row["stock"] == stock)}
    if kind != "pipeline":
        _, service, columns = KINDS[kind]
        return {service: _alone(kind, tuple((name, inputs[name]) for name in columns), stock)}
    if "shortage" not in keys:
        lot = _lot(keys, inputs) if stock else 1
        return stores.policy(inputs, keys.get("ordering", "fixed"), stock, lot)
    load = inputs["demand_rate"] * inputs["lead_time"]
    lost = stats.poisson.pmf(stock, load) / stats.poisson.cdf(stock, load)
    return {
        "fill_rate": 1 - lost,
        "backorders": lost * inputs["demand_rate"] * inputs["emergency_time"],
        "on_hand_value": inputs["price"] * (stock - load * (1 - lost)),
    }


def options(keys, part):
    """A part's supplier and measures, under each of its policies."""
    offers = [each for each in keys.get("offers", ()) if each["part"] == part["part"]]
    found = []
    for supplier, inputs, covered in _ways(part, offers):
        for stock in _stocks(keys, inputs) & set(covered):
            cost = inputs["price"] * max(stock - (part["owned"] or 0), 0)
            measures = {"cost": cost, "weight": stock * part["weight"]}
            found.append((supplier, _service(keys, inputs, stock) | measures))
    return found


def _within(values, limits):
    kept = True
    for sense, way in (("at_most", 1), ("at_least", -1)):
        for name, limit in limits.get(sense, {}).items():
            kept &= way * (values[name] - limit) <= 1e-11
    return kept


def enumerated(keys):
    """The best objective over every plan; None if none is allowed."""
    goal, service = keys["goal"], KINDS[keys["kind"]][1]
    names = {goal.get("minimize") or goal["maximize"], "cost"}
    names |= {*goal.get("at_least", ()), *goal.get("at_most", ())}
    demand = sum(part.get("demand_rate", 0) for part in keys["parts"])
    totals = {}
    for part in keys["parts"]:
        rows = options(keys, part)
        for floor in goal.get("subsets", ()):
            if floor.get("where", part)["part"] == part["part"]:
                rows = [row for row in rows if _within(row[1], floor)]
        columns = {name: np.array([row[name] for _, row in rows], float) for name in names}
        for name in SUPPLIERS:
            columns[name, "used"] = np.array([supplier == name for supplier, _ in rows], float)
            columns[name, "spend"] = columns[name, "used"] * columns["cost"]
        if demand and service in names:
            columns[service] *= part["demand_rate"] / demand
        for name, values in columns.items():
            combine = np.multiply if name == service and not demand else np.add
            totals[name] = combine.outer(totals.get(name, combine.identity), values).ravel()
    allowed = np.ones(len(totals["cost"]), dtype=bool)
    for terms in keys.get("suppliers", ()):
        used, spend = totals[terms["supplier"], "used"] > 0, totals[terms["supplier"], "spend"]
        totals["cost"] = totals["cost"] + used * (terms["fixed_cost"] or 0)
        allowed &= ~used | (spend >= (terms["min_spend"] or 0) - 1e-9)
        allowed &= spend <= (terms["max_spend"] or np.inf) + 1e-9
    values = totals[goal.get("minimize") or goal["maximize"]][allowed & _within(totals, goal)]
    return (np.min if "minimize" in goal else np.max)(values) if len(values) else None


def random_coupled_model(kind, seed):
    """The keys of a network, fleet or workshop with its goal, and two or three stocks to choose."""
    draw = Draws(seed, len(kind))
    keys, rows = {"network": _network, "fleet": _fleet, "workshop": _workshop}[kind](draw)
    for row in rows:
        row["owned"] = draw.sometimes(0.25, [1, 3])
        row["max_stock"] = draw.sometimes(0.2, [2, 6])
    if draw.happens(0.3):
        row = draw.one(rows)
        place = {"site": "site"} if kind == "workshop" else {}
        place |= {name: row[name] for name in ("part", "site") if name in row}
        keys["pins"] = [place | {"stock": (row["owned"] or 0) + draw.one([0, 2])}]
    level = draw.one([0.6, 0.9, 0.995, 0.999])
    target, floor = {
        "network": ({"at_least": {"fill_rate": level}}, {"at_most": {"backorders": 1 - level}}),
        "fleet": ({"at_least": {"availability": level}}, {"at_most": {"backorders": 1 - level}}),
        "workshop": ({"at_most": {"peak_backorders": 1 - level}},) * 2,
    }[kind]
    if draw.happens(0.5) and kind != "fleet":  # whose rows have no availability of their own
        target, floor = floor, target
    goal = {"minimize": "cost", **target}
    if draw.happens(0.6):
        goal = draw.one([goal, {"minimize": "cost"}]) | {"subsets": [{"each": True, **floor}]}
    return {"kind": kind, **keys, "goal": goal}


def _network(draw):
    bases = "ab"[: draw.one([1, 2])]
    sites = [{"site": "depot"}]
    sites += [{"site": name, "supplier": "depot", "ship_time": 0.3} for name in bases]
    part = {"part": "A", "price": 5, "repair_time": draw.one([0.5, 1])}
    flows = [{"part": "A", "site": "depot"}]
    flows += [{"part": "A", "site": name, "demand_rate": draw.one([0.2, 0.6])} for name in bases]
    keys = {"sites": sites, "parts": [part], "flows": flows}
    keys["transfer_cost"] = draw.sometimes(0.25, [0, 2])
    if draw.happens(0.3):
        part |= {"scrap_share": 0.3, "purchase_time": 1.5}
    if draw.happens(0.35):
        part["emergency_time"] = 0.8
        lending = [{"site": "a", "neighbour": draw.one([*bases[1:], "depot"]), "time": 0.1}]
        return keys | {"shortage": "emergency", "lending": draw.one([lending, None])}, flows
    part["variance_to_mean"] = draw.sometimes(0.25, [1.3])
    if draw.happens(0.5):
        part["order_quantity"] = draw.one([1, 2, 3])
        keys["ordering"] = "fixed"
    return keys, flows


def _fleet(draw):
    parts = [
        {"part": name, "price": draw.one([3, 5]), "failure_rate": draw.one([0.1, 0.3])}
        | {"repair_rate": 1}
        for name in "AB"
    ]
    return {"systems": 2, "cannibalize": draw.happens(0.5), "parts": parts}, parts


def _workshop(draw):
    parts = [
        {"part": name, "price": draw.one([3, 5]), "failure_rate": draw.one([0.05, 0.1])}
        | {"repair_time": 2, "shop": draw.sometimes(0.7, ["bench"])}
        for name in "AB"
    ]
    shops = [{"shop": "bench", "servers": draw.one([1, 2])}]
    return {"systems": 1, "horizon": 20, "shops": shops, "parts": parts}, parts

"""Random networks with lending, and their whole Markov chain, sharing no code with the product."""

import itertools

import numpy as np
from scipy import sparse

PATTERNS = ("all", "next", "both sides", "random", "main stores", "nearest")
SHARES = ("fill_rate", "lent_share", "emergency_share")


def neighbours(rng, count, pattern):
    """Each store's list."""
    place = rng.random((count, 2))

    def of(site):
        others = [int(other) for other in rng.permutation(count) if other != site]
        return {
            "none": [],
            "all": others,
            "next": [(site + 1) % count],
            "both sides": list(dict.fromkeys([(site + 1) % count, (site - 1) % count])),
            "random": others[: rng.integers(count)],
            "main stores": [other for other in others if other < 3],
            "nearest": np.argsort(((place - place[site]) ** 2).sum(axis=1))[1:4].tolist(),
        }[pattern]

    return [of(site) for site in range(count)]


def stores(rates, times, lists, **keys):
    """The keys of a model of one part at stores with no supplier."""
    flows = [
        {"part": "x", "site": f"s{i}", "demand_rate": float(rate), "repair_time": float(time)}
        for i, (rate, time) in enumerate(zip(rates, times, strict=True))
    ]
    return {
        "kind": "network",
        "shortage": "emergency",
        "sites": [{"site": row["site"]} for row in flows],
        "parts": [{"part": "x", "price": 1}],
        "flows": flows,
        "lending": rows_of(lists),
        **keys,
    }


def rows_of(lists, time=0.1, cost=1.0):
    rows = [
        {"site": f"s{i}", "neighbour": f"s{k}", "time": time * (1 + n), "cost": cost * (1 + n)}
        for i, asked in enumerate(lists)
        for n, k in enumerate(asked)
    ]
    return rows or None


def random_stores(seed, pattern, states=(0, 6000), most=12):
    """Rates, times, lists and stocks whose chain has this many states. Fill rates are near 0.6."""
    rng = np.random.default_rng([seed, PATTERNS.index(pattern)])
    while True:
        count = int(rng.integers(2, most + 1))
        stock = rng.integers(int(rng.random() > 0.4), rng.choice([2, 3, 5, 14]), count)
        if max(states[0], 1) < np.prod(stock + 1.0) <= states[1]:
            break
    times = np.exp(rng.normal(0, rng.choice([0, 0.5]), count))
    load = np.maximum(stock, 0.3) ** 1.15 * rng.uniform(0.15, 0.7) * rng.lognormal(0, 0.4, count)
    return load / times, times, neighbours(rng, count, pattern), stock


def below_a_depot(seed, pattern, hubs=0, depot_lends=False):
    """The keys of a model of one part, and a plan, from a bare depot to a well-stocked one."""
    rng = np.random.default_rng([seed, hubs, depot_lends])
    count, lead_time = int(rng.integers(2 + hubs, 11)), float(rng.choice([5, 20, 60]))
    rate = rng.choice([0.03, 0.1, 0.4, 1.5]) * rng.lognormal(0, 0.5, count)
    ship_time = rng.choice([1, 3, 8]) * rng.uniform(0.6, 1.4, count)
    mended = float(rng.choice([0, 0, 0.4]))

    def upstream(load):
        return int(max(load * rng.choice([0.5, 0.8, 1, 1]) + rng.uniform(-1, 1.5) * load**0.5, 0))

    sites = [{"site": "depot", "repair_time": lead_time}]
    plan = {"depot": upstream(rate.sum() * (1 - mended) * lead_time)}
    for hub in range(hubs):
        sites.append({"site": f"h{hub}", "supplier": "depot", "ship_time": 6})
        plan[f"h{hub}"] = upstream(rate[hub::hubs].sum() * (1 - mended) * 8)
    for i in range(count):
        own = {"demand_rate": rate[i], "ship_time": ship_time[i], "repair_share": mended}
        supplier = f"h{i % hubs}" if hubs else "depot"
        sites.append({"site": f"s{i}", "supplier": supplier, "repair_time": 4, **own})
        load = rate[i] * (ship_time[i] + lead_time * 0.15)
        plan[f"s{i}"] = int(load + rng.uniform(0, 1.6) * load**0.5 + rng.uniform(0.7, 1.5))
    rows = rows_of(neighbours(rng, count, pattern)) or []
    for site in sites[1 + hubs :] if depot_lends else ():
        rows.append({"site": site["site"], "neighbour": site["supplier"], "time": 0.5, "cost": 3})
    keys = {"kind": "network", "shortage": "emergency", "sites": sites, "lending": rows or None}
    part = {"part": "x", "price": 1, "emergency_time": 2, "emergency_cost": 9, "holding_cost": 0.1}
    return {**keys, "parts": [part]}, {("x", site): held for site, held in plan.items()}


def whole_chain(rates, times, lists, stock):
    """`[share, site]`, by relaxing the balance equations of every state of units on order."""
    stock = np.asarray(stock)
    states = np.array(list(itertools.product(*(range(held + 1) for held in stock))))
    stride = [int(np.prod(stock[i + 1 :] + 1)) for i in range(len(stock))]
    number, out, moves, unmet = np.arange(len(states)), states == stock, [], []
    for site, asked in enumerate(lists):
        away = states[:, site] > 0
        moves.append((number[away] - stride[site], number[away], states[away, site] / times[site]))
        left = np.ones(len(states), dtype=bool)
        for lender in (site, *asked):
            gives = number[left & ~out[:, lender]]
            moves.append((gives + stride[lender], gives, np.full(len(gives), rates[site])))
            left &= out[:, lender]
        unmet.append(left)
    to, source, rate = map(np.concatenate, zip(*moves, strict=True))
    flow = sparse.csr_array((rate, (to, source)), (len(states),) * 2)
    leaving, chance = flow.sum(axis=0), np.full(len(states), 1 / len(states))
    while (
        np.abs(change := (flow @ chance - leaving * chance) / (1.05 * leaving.max())).sum() > 1e-11
    ):
        chance += change
    empty, emergency = chance @ out, np.array(unmet) @ chance
    return np.array([1 - empty, empty - emergency, emergency])

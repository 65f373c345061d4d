"""Small random networks, and a plain evaluation of them that shares no code with the product."""

import itertools
import math
from functools import cache

import numpy as np

SHAPES = {
    "single": {"a": None},
    "pair": {"depot": None, "a": "depot"},
    "star": {"depot": None, "a": "depot", "b": "depot"},
    "deep": {"depot": None, "hub": "depot", "a": "hub", "b": "depot"},
    "deeper": {"depot": None, "hub": "depot", "a": "hub", "b": "hub", "c": "b"},
}
STRUCTURES = {
    "one": ("P", ()),
    "two": ("PQ", ()),
    "sub-part": ("Px", (("P", "x"),)),
    "common": ("PxQ", (("P", "x"), ("Q", "x"))),
    "nested": ("yPx", (("P", "x"), ("x", "y"), ("P", "y"))),
}


def random_network(seed, shape, structure, evaluator="vari-metric", most=None):
    """The keys of a model with a full row of flows for each part and site, and no goal."""
    rng = np.random.default_rng(seed)
    names, links = STRUCTURES[structure]
    sites, flows = [], []
    for site, supplier in SHAPES[shape].items():
        systems = int(rng.integers(3, 9)) if len(site) == 1 else 0
        sites.append({"site": site, "supplier": supplier, "systems": systems})
        sites[-1]["ship_time"] = float(rng.uniform(0.05, 0.6))
    for part, site in itertools.product(names, sites):
        owned = int(rng.random() < 0.15)
        row = {
            "part": part,
            "site": site["site"],
            "demand_rate": float(rng.uniform(0.2, 1.6)) * part.isupper() * (site["systems"] > 0),
            "repair_share": float(rng.uniform(0, 0.7)) if site["supplier"] else 1.0,
            "repair_time": float(rng.uniform(0.1, 1.0)),
            "owned": owned,
            "min_stock": int(rng.random() < 0.1),
            "per_system": int(rng.integers(1, 3)),
        }
        flows.append(row if most is None else {**row, "max_stock": most})
    parts = [
        {"part": part, "price": int(rng.integers(2, 8)), "weight": int(rng.integers(1, 5))}
        for part in names
    ]
    keys = {"kind": "network", "evaluator": evaluator, "sites": sites, "parts": parts}
    rows = [{"parent": a, "part": b, "fault_share": rng.uniform(0.2, 0.5)} for a, b in links]
    return {**keys, "flows": flows, "structure": rows or None}


@cache
def _law(mean, variance):
    x = np.arange(120)
    if variance <= mean * (1 + 1e-12):
        return np.array([math.exp(-mean) * mean**k / math.factorial(k) for k in x.tolist()])
    q, size = (variance - mean) / variance, mean**2 / (variance - mean)
    return math.exp(size * math.log1p(-q)) * np.cumprod(np.append(1, (size + x) * q / (x + 1)))[:-1]


@cache
def _exact_law(own, share, depot_mean, depot_stock):
    thinned = np.zeros(120)
    for x, chance in enumerate(_law(depot_mean, 0)[:60].tolist()):
        n = max(x - depot_stock, 0)
        for k in range(n + 1):
            thinned[k] += chance * math.comb(n, k) * share**k * (1 - share) ** (n - k)
    return np.convolve(thinned, _law(own, 0))[:120]


@cache
def _short(law, arguments, stock):
    chances = law(*arguments)
    waiting = np.maximum(np.arange(len(chances)) - stock, 0)
    mean = float(chances @ waiting)
    return mean, float(chances @ waiting**2) - mean**2, float(chances[stock:].sum())


class Plain:
    """The formulas of the METRIC family, one part and site at a time."""

    def __init__(self, keys):
        self.evaluator, self.links = keys["evaluator"], keys["structure"] or []
        self.sites = {row["site"]: row for row in keys["sites"]}
        self.parts = {row["part"]: row for row in keys["parts"]}
        self.flows = {(row["part"], row["site"]): row for row in keys["flows"]}
        self.rate = cache(self._rate)

    def _rate(self, part, site):
        rate = self.flows[part, site]["demand_rate"]
        for name, row in self.sites.items():
            if row["supplier"] == site:
                rate += self.rate(part, name) * (1 - self.flows[part, name]["repair_share"])
        return rate + sum(self._caused(link, site) for link in self.links if link["part"] == part)

    def _caused(self, link, site):
        key = link["parent"], site
        return self.rate(*key) * self.flows[key]["repair_share"] * link["fault_share"]

    def _shortage(self, part, site, stock):
        """The mean and variance of the backorders, and P(X >= s)."""
        row, rate, supplier = (
            self.flows[part, site],
            self.rate(part, site),
            self.sites[site]["supplier"],
        )
        sent = rate * (1 - row["repair_share"])
        mean = variance = own = (rate - sent) * row["repair_time"] + sent * self.sites[site][
            "ship_time"
        ]
        sources = [((part, supplier), sent)] if supplier else []
        if self.evaluator == "exact" and supplier:
            above = self.rate(part, supplier)
            depot = above * self.flows[part, supplier]["repair_time"], stock[part, supplier]
            return _short(_exact_law, (own, sent / above, *depot), stock[part, site])
        for link in self.links:
            if link["parent"] == part:
                sources.append(((link["part"], site), self._caused(link, site)))
        for key, asked in sources:
            share, (waiting, spread, _) = asked / self.rate(*key), self._shortage(*key, stock)
            mean += share * waiting
            variance += share * (1 - share) * waiting + share**2 * spread
        return _short(_law, (mean, variance * (self.evaluator != "metric")), stock[part, site])

    def measures(self, plan):
        """Each measure over all sites (key None) and by site."""
        stock, found = dict(zip(self.flows, plan, strict=True)), {}
        for name, site in self.sites.items():
            sums = dict.fromkeys(("cost", "weight", "demand", "backorders", "unfilled"), 0.0)
            sums["up"] = sums["systems"] = site["systems"]
            for part, about in self.parts.items():
                row = self.flows[part, name]
                sums["cost"] += about["price"] * max(stock[part, name] - row["owned"], 0)
                sums["weight"] += about["weight"] * stock[part, name]
                if demand := row["demand_rate"]:
                    waiting, _, unfilled = self._shortage(part, name, stock)
                    waiting *= demand / self.rate(part, name)
                    sums["demand"] += demand
                    sums["backorders"] += waiting
                    sums["unfilled"] += demand * unfilled
                    fitted = row["per_system"]
                    sums["up"] *= max(1 - waiting / (site["systems"] * fitted), 0) ** fitted
            found[name] = sums
        found[None] = {key: sum(each[key] for each in found.values()) for key in sums}
        for sums in found.values():
            sums["fill_rate"] = 1 - sums["unfilled"] / (sums["demand"] or 1)
            sums["delay"] = sums["backorders"] / (sums["demand"] or 1)
            sums["availability"] = sums["up"] / (sums["systems"] or 1)
        return found

    def every_plan(self, budget=math.inf):
        """The measures of all plans within the stock bounds and the budget."""
        plans = [((), 0)]
        for (part, _), row in self.flows.items():
            low, price = max(row["owned"], row["min_stock"]), self.parts[part]["price"]
            plans = [
                ((*plan, held), cost + price * (held - row["owned"]))
                for plan, cost in plans
                for held in range(low, max(row.get("max_stock", 99), low) + 1)
                if cost + price * (held - row["owned"]) <= budget
            ]
        return [self.measures(plan) for plan, _ in plans]


def best_of(plans, goal):
    """The best objective of those plans that meet the goal's limits; None if none does."""
    limits = [
        (subset.get("where", {}).get("site"), name, sign, value)
        for subset in (goal, *goal.get("subsets", ()))
        for sense, sign in (("at_most", 1), ("at_least", -1))
        for name, value in subset.get(sense, {}).items()
    ]
    name = goal.get("minimize") or goal["maximize"]
    values = [
        plan[None][name]
        for plan in plans
        if all(sign * plan[site][each] <= sign * value for site, each, sign, value in limits)
    ]
    return (min if "minimize" in goal else max)(values, default=None)


def goals_near(plan, site="a"):
    """Goals of every sort, with limits a little looser than the measures of one plan."""
    whole, own = plan[None], plan[site]
    budget = {"cost": whole["cost"] + 0.5}

    def there(**limits):
        return [{"where": {"site": site}, **limits}]

    def least(sums, name):
        return {name: max(sums[name], 0) * 0.999}

    def most(sums, name):
        return {name: sums[name] * 1.001 + 1e-9}

    each_site = [
        {"where": {"site": name}, "at_least": least(sums, "availability")}
        for name, sums in plan.items()
        if name and sums["systems"]
    ]
    return {
        "budget": {"minimize": "backorders", "at_most": budget},
        "delay": {"minimize": "cost", "at_most": most(whole, "delay")},
        "fill": {"minimize": "cost", "at_least": least(whole, "fill_rate")},
        "most fill": {"maximize": "fill_rate", "at_most": budget | most(whole, "weight")},
        "weight": {"minimize": "weight", "at_most": budget | most(whole, "backorders")},
        "two measures": {
            "minimize": "cost",
            "at_least": least(whole, "fill_rate"),
            "at_most": most(whole, "backorders"),
        },
        "every site": {"minimize": "cost", "subsets": each_site},
        "site fill": {
            "minimize": "backorders",
            "at_most": budget,
            "subsets": there(at_least=least(own, "fill_rate")),
        },
        "site cost": {
            "minimize": "backorders",
            "at_most": budget,
            "subsets": there(at_most=most(own, "cost")),
        },
        "availability": {"minimize": "cost", "at_least": least(whole, "availability")},
        "most available": {"maximize": "availability", "at_most": budget},
        "wayward": {"minimize": "fill_rate", "at_most": budget | most(whole, "backorders")},
    }

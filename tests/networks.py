"""Small random networks, and a plain evaluation of them that shares no code with the product."""

import itertools
import math
from functools import cache

import numpy as np
from scipy.stats import binom

COUNTS = np.arange(120)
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


def at_the_edges(keys, seed):
    """The same network with times and demands of 0, idle bounds and large owned stocks."""
    rng = np.random.default_rng([seed, 1])
    for site in keys["sites"]:
        site["ship_time"] *= rng.random() > 0.5
    for row in keys["flows"]:
        for name, chance in (("demand_rate", 0.2), ("repair_time", 0.15)):
            row[name] *= rng.random() > chance
        if row["repair_share"] < 1:
            row["repair_share"] = float(rng.choice([0, 0, row["repair_share"], 1]))
        if rng.random() < 0.2:
            row["owned"] = int(rng.choice([5, 21, 40, 200]))
        if rng.random() < 0.3:
            row["max_stock"] = max(row["owned"], row["min_stock"]) + int(
                rng.choice([0, 1, 50, 10**6])
            )
    return keys


@cache
def _law(mean, variance):
    x = COUNTS
    if variance <= mean * (1 + 1e-12):
        return np.array([math.exp(-mean) * mean**k / math.factorial(k) for k in x.tolist()])
    q, size = (variance - mean) / variance, mean**2 / (variance - mean)
    return math.exp(size * math.log1p(-q)) * np.cumprod(np.append(1, (size + x) * q / (x + 1)))[:-1]


def _thinned(chances, share):
    return chances @ _binomials(share)


@cache
def _binomials(share):
    return binom.pmf(COUNTS, COUNTS[:, None], min(share, 1))


def _waiting(chances, stock):
    """The distribution of (X - stock)+."""
    return np.bincount(np.maximum(COUNTS - stock, 0), chances, len(COUNTS))


class Plain:
    """The formulas of the METRIC family, one part and site at a time, with sources independent."""

    def __init__(self, keys):
        self.evaluator, self.links = keys["evaluator"], keys["structure"] or []
        self.sites = {row["site"]: row for row in keys["sites"]}
        self.parts = {row["part"]: row for row in keys["parts"]}
        self.flows = {(row["part"], row["site"]): row for row in keys["flows"]}
        self.rate, self.sources = cache(self._rate), cache(self._sources)
        self.upstream, self.pipeline = cache(self._upstream), cache(self._pipeline)

    def _rate(self, part, site):
        rate = self.flows[part, site]["demand_rate"]
        for name, row in self.sites.items():
            if row["supplier"] == site:
                rate += self.rate(part, name) * (1 - self.flows[part, name]["repair_share"])
        return rate + sum(self._caused(link, site) for link in self.links if link["part"] == part)

    def _caused(self, link, site):
        key = link["parent"], site
        return self.rate(*key) * self.flows[key]["repair_share"] * link["fault_share"]

    def _sources(self, part, site):
        """The mean in repair or transit, and the slots whose backorders are shared, and how."""
        row, rate, about = self.flows[part, site], self.rate(part, site), self.sites[site]
        sent = rate * (1 - row["repair_share"])
        asked = [((part, about["supplier"]), sent)]
        asked += [
            ((x["part"], site), self._caused(x, site)) for x in self.links if x["parent"] == part
        ]
        own = (rate - sent) * row["repair_time"] + sent * about["ship_time"]
        return own, [(key, each / self.rate(*key)) for key, each in asked if each]

    def _upstream(self, key):
        return (key, *(far for near, _ in self.sources(*key)[1] for far in self._upstream(near)))

    def _pipeline(self, key, stocks):
        """P(X = x), given the stocks of the slots upstream."""
        stock, (own, sources) = dict(stocks), self.sources(*key)
        chances, mean, variance = _law(own, 0), own, own
        for source, share in sources:
            waiting = _waiting(self.chances(source, stock), stock[source])
            chances = np.convolve(chances, _thinned(waiting, share))[: len(COUNTS)]
            expected = waiting @ COUNTS
            mean += share * expected
            variance += share * (1 - share) * expected + share**2 * (
                waiting @ (COUNTS - expected) ** 2
            )
        if self.evaluator in ("metric", "vari-metric"):
            return _law(float(mean), float(variance) * (self.evaluator != "metric"))
        return chances

    def chances(self, key, stock):
        return self.pipeline(key, tuple((each, stock[each]) for each in self.upstream(key)[1:]))

    def _shortage(self, key, stock):
        """The mean backorders, and P(X >= s); but a part that takes no time anywhere is filled."""
        chances = self.chances(key, stock)
        slow = any(self.sources(*each)[0] for each in self.upstream(key))
        unfilled = chances[stock[key] :].sum() if stock[key] else 1.0
        return float(chances @ np.maximum(COUNTS - stock[key], 0)), unfilled * slow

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
                    waiting, unfilled = self._shortage((part, name), stock)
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
                for held in range(low, max(min(row.get("max_stock", math.inf), low + 40), low) + 1)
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


def with_addition(keys, addition, seed):
    """The same network with lumpy demand, scrap, lots, stock that may be moved, or lending."""
    rng, sites = np.random.default_rng([seed, 2]), [row["site"] for row in keys["sites"]]
    for row in keys["flows"]:
        top = row["site"] == sites[0]
        if addition in ("lumpy", "all"):
            row["variance_to_mean"] = float(rng.choice([1, 1.5, 4]))
        if addition in ("scrap", "all") and top:
            row |= {"scrap_share": float(rng.choice([0, 0.3, 1])), "purchase_time": 1.5}
        if addition in ("lots", "all") and top:
            row["order_quantity"], keys["ordering"] = int(rng.choice([1, 2, 4])), "fixed"
        if addition in ("transfers", "free moves", "all", "lending and transfers"):
            row["owned"] = int(rng.choice([0, 0, 1, 3]))
            keys["transfer_cost"] = float(rng.choice([0.5, 3])) * (addition != "free moves")
        if "lending" in addition:
            row |= {"emergency_time": 0.8, "emergency_cost": float(rng.choice([0, 6]))}
    if "lending" in addition:
        suppliers = {row["site"]: row["supplier"] for row in keys["sites"]}
        ends = [site for site in sites if site not in suppliers.values()]
        pairs = [*itertools.permutations(ends, 2), (ends[0], suppliers[ends[0]])]
        rows = [{"site": a, "neighbour": b, "time": 0.1, "cost": 1} for a, b in pairs if b]
        keys |= {
            "shortage": "emergency",
            "lending": [r for r in rows if rng.random() < 0.8] or None,
        }
        keys["parts"] = [{**row, "holding_cost": 0.4} for row in keys["parts"]]
    return keys


def all_plans(keys):
    """Every plan within the bounds, as `Plain.every_plan` has them. Service is the model's own."""
    from optim import Problem
    from optim.core.run_context import RunContext
    from optim.kinds.network.criteria import Criterion

    model, flows, fee = Problem(**keys)._model, keys["flows"], keys.get("transfer_cost", math.inf)
    sites, shape = [row["site"] for row in keys["sites"]], model.flows.rate.shape
    price, weight = (np.array([row[k] for row in keys["parts"]]) for k in ("price", "weight"))
    owned = np.array([row["owned"] for row in flows]).reshape(shape)
    fixed = (price <= fee)[:, None] * owned
    least = np.maximum(fixed.ravel(), [row["min_stock"] for row in flows])
    most = [max(row["max_stock"], row["owned"]) for row in flows]
    plans = np.array(list(itertools.product(*map(range, least, np.add(most, 1))))).reshape(
        -1, *shape
    )
    plans = plans[((plans - owned).sum(axis=2) >= 0).all(axis=1)]
    moved = np.maximum(owned - plans, 0).sum(axis=2) @ np.minimum(fee, price)
    part = np.tile(np.concatenate(model.flows.families), len(plans))
    stock = plans[:, part[: shape[0]]].reshape(len(part), -1)
    values = model.evaluator.quantities(part, model.evaluator.rows(part, stock, RunContext()))
    values = values.reshape(len(values), -1, *shape)[:, :, np.argsort(part[: shape[0]])]
    found = {}
    for site in (None, *sites):
        chosen = np.array([site in (None, row["site"]) for row in flows])
        there = chosen.reshape(shape)
        sums = {"cost": ((plans - owned) * there).sum(axis=2) @ price + moved * (site is None)}
        sums |= {"weight": (plans * there).sum(axis=2) @ weight, "systems": 0 * moved}
        for name in model.measures.keys() - model.unavailable.keys():
            each = Criterion.of(model.flows, name, chosen)
            totals = each.total((values[each.quantity] * each.weight).sum(axis=1))
            sums[name] = each.form.measure(totals[None])
        found[site] = [
            dict(zip(sums, row, strict=True)) for row in zip(*sums.values(), strict=True)
        ]
    return [dict(zip(found, plan, strict=True)) for plan in zip(*found.values(), strict=True)]

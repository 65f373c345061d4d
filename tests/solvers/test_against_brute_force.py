"""Seeded small problems over every goal form, against enumeration that shares no code with ours."""

import itertools
import os

import numpy as np
import pytest
from scipy import stats

import optim
from optim.solvers.knapsack import branch_and_bound, core
from tests.oracle import check_methods, check_result

# Set SPARES_SEEDS to run many more.
SEEDS = int(os.environ.get("SPARES_SEEDS", "150"))


class Enumeration:
    """Every plan of some parts, given each part's stocks and its value of each measure there."""

    def __init__(self, parts, stocks, curves, combine):
        self.parts, self.curves, self.combine = parts, curves, combine
        self.picks = np.array(list(itertools.product(*(range(len(s)) for s in stocks))))
        curves["cost"] = [
            p["price"] * (s - p.get("owned", 0)) for p, s in zip(parts, stocks, strict=True)
        ]
        curves["weight"] = [p["weight"] * s for p, s in zip(parts, stocks, strict=True)]

    def values(self, name, group=None):
        rows = [i for i, part in enumerate(self.parts) if group in (None, part["group"])]

        def each(curve):
            return np.array([self.curves[curve][i][self.picks[:, i]] for i in rows])

        return self.combine.get(name, lambda each, rows: each(name).sum(axis=0))(each, rows)

    def random_goal(self, rng, better):
        """A goal, and its optimum. One in six turns a measure's usual direction round."""
        better = {"cost": "lower", "weight": "lower", **better}
        names = list(better)

        def lower(name):
            return (better[name] == "lower") != (rng.random() < 1 / 6)

        aim = str(rng.choice(names))
        minimize = lower(aim)
        goal = {"minimize" if minimize else "maximize": aim, "subsets": []}
        allowed = np.ones(len(self.picks), dtype=bool)
        for name in rng.choice(names, rng.choice([1, 1, 2, 3]), replace=False).tolist():
            group = self.parts[0]["group"] if rng.random() < 0.25 else None
            values, at_most = self.values(name, group), lower(name)
            share = rng.uniform(0, 0.6) ** 1.5
            # Half the limits are exactly what some plan gives.
            method = "nearest" if rng.random() < 0.5 else "linear"
            level = float(np.quantile(values, share if at_most else 1 - share, method=method))
            near = np.abs(values - level) / max(abs(level), 1e-300)
            if ((near > 1e-15) & (near < 1e-10)).any() or 1 - 1e-6 < level <= 1:
                continue  # whether such a plan meets the limit is a matter of rounding
            allowed &= (values <= level if at_most else values >= level) | (near <= 1e-15)
            table = goal
            if group is not None:
                goal["subsets"].append(table := {"where": {"group": group}})
            table.setdefault("at_most" if at_most else "at_least", {})[name] = level
        values = self.values(aim)[allowed]
        return goal, (min if minimize else max)(values.tolist(), default=None)


def random_parts(rng, count):
    style = rng.integers(4)
    prices = [
        rng.integers(1, 9, count),
        np.round(rng.lognormal(2, 1.5, count), 2) + 0.01,
        10 ** rng.uniform(-3, 4, count),
        rng.integers(0, 3, count),
    ][style]
    return [
        {"part": f"P{i}", "price": float(price), "weight": int(rng.integers(0, 6))}
        | {"group": str(rng.choice(["a", "b"]))}
        for i, price in enumerate(prices)
    ]


def product_of(name):
    return lambda each, rows: each(name).prod(axis=0)


def table_problem(seed):
    rng = np.random.default_rng([1, seed])
    parts = random_parts(rng, rng.integers(2, 7))
    stocks = [np.sort(rng.choice(9, rng.integers(1, 6), replace=False)) for _ in parts]
    spread = rng.choice([1, 6])
    loss = [10 ** rng.uniform(-spread, 1, len(s)) for s in stocks]
    if rng.random() < 0.5:
        loss = [np.sort(each)[::-1] for each in loss]
    curves = {
        "loss": loss,
        "gain": [rng.integers(-3, 9, len(s)) + 30.0 for s in stocks],
        "up": [rng.uniform(0.3, 1, len(s)) * (rng.random(len(s)) > 0.08) for s in stocks],
    }
    if rng.random() < 0.3:  # identical parts
        parts[1] = {**parts[0], "part": "P1"}
        for each in (stocks, *curves.values()):
            each[1] = each[0]
    rows = [
        {"part": part["part"], "stock": int(stock), **{k: v[i][j] for k, v in curves.items()}}
        for i, part in enumerate(parts)
        for j, stock in enumerate(stocks[i])
    ]
    plans = Enumeration(parts, stocks, curves, {"up": product_of("up")})
    goal, best = plans.random_goal(rng, {"loss": "lower", "gain": "higher", "up": "higher"})
    keys = {"parts": parts, "curves": rows, "combine": {"up": "product"}, "goal": goal}
    return optim.Problem("table", **keys), best


def bounded_stocks(rng, parts):
    for part in parts:
        part["max_stock"] = int(rng.integers(3, 9))
        if rng.random() < 0.3:
            part[str(rng.choice(["min_stock", "owned"]))] = int(rng.integers(1, 3))
    return [np.arange(p.get("min_stock", p.get("owned", 0)), p["max_stock"] + 1) for p in parts]


def backorders(law, stocks):
    x = np.arange(400)
    return np.maximum(x - stocks[:, None], 0) @ law.pmf(x)


def pipeline_problem(seed):
    rng = np.random.default_rng([2, seed])
    parts = random_parts(rng, rng.integers(2, 5))
    stocks, systems = bounded_stocks(rng, parts), int(rng.integers(2, 12))
    curves = {"backorders": [], "filled": [], "availability": []}
    for part, stock in zip(parts, stocks, strict=True):
        rate, time, own = rng.uniform(0.1, 2), rng.uniform(0.3, 3), int(rng.integers(1, 3))
        part.update(demand_rate=rate, lead_time=time, per_system=own)
        short = backorders(stats.poisson(rate * time), stock)
        curves["backorders"].append(short)
        curves["filled"].append(rate * stats.poisson.cdf(stock - 1, rate * time))
        curves["availability"].append(np.maximum(1 - short / (systems * own), 0) ** own)

    def per_demand(name):
        return lambda each, rows: (
            each(name).sum(axis=0) / sum(parts[i]["demand_rate"] for i in rows)
        )

    combine = {"fill_rate": per_demand("filled"), "delay": per_demand("backorders")}
    plans = Enumeration(
        parts, stocks, curves, combine | {"availability": product_of("availability")}
    )
    better = {"backorders": "lower", "delay": "lower", "fill_rate": "higher"}
    goal, best = plans.random_goal(rng, better | {"availability": "higher"})
    return optim.Problem("pipeline", parts=parts, systems=systems, goal=goal), best


def mission_problem(seed):
    rng = np.random.default_rng([3, seed])
    parts = random_parts(rng, rng.integers(2, 5))
    stocks = bounded_stocks(rng, parts)
    curves = {"covered": [], "used": [], "held": stocks}
    for part, stock in zip(parts, stocks, strict=True):
        law = stats.poisson(part.setdefault("demand", rng.uniform(0.2, 4)))
        curves["covered"].append(law.cdf(stock))
        curves["used"].append(np.array([law.sf(np.arange(s)).sum() for s in stock]))

    def utilization(each, rows):
        held = each("held").sum(axis=0)
        return np.where(held > 0, each("used").sum(axis=0) / np.maximum(held, 1), 1)

    combine = {"mission_fill_rate": product_of("covered"), "utilization": utilization}
    better = {"mission_fill_rate": "higher", "utilization": "higher"}
    goal, best = Enumeration(parts, stocks, curves, combine).random_goal(rng, better)
    return optim.Problem("mission", parts=parts, goal=goal), best


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("make", [table_problem, pipeline_problem, mission_problem])
@pytest.mark.sweep
def test_exact_equals_brute_force(make, seed, monkeypatch):
    if seed % 3 == 0:  # merge even these small cores, and start HiGHS on a part of them
        monkeypatch.setattr(core, "MERGE_ABOVE", 0)
        monkeypatch.setattr(core, "BEAMS", (2, 5))
        monkeypatch.setattr(core, "FIRST_CORE", 2)
    if seed % 2 == 0:  # and split them
        monkeypatch.setattr(branch_and_bound, "BRANCH_ABOVE", 0)
    problem, best = make(seed)
    check_methods(problem, best)
    check_result(problem, optim.solve(problem, gap=0.9))


def test_a_bound_on_the_least_utilization_is_not_negative():
    check_methods(*mission_problem(585))


@pytest.mark.parametrize("seed", range(SEEDS // 3))
def test_the_end_of_a_table_never_decides(seed):
    """No max_stock, so the tables must grow: against enumeration far past the optimum."""
    rng = np.random.default_rng([4, seed])
    means, prices, stocks = rng.uniform(0.05, 3, 3), rng.integers(1, 5, 3), np.arange(61)
    short = [backorders(stats.poisson(mean), stocks) for mean in means]
    total = sum(np.ix_(*short))
    cost = sum(np.ix_(*(price * stocks for price in prices)))
    parts = {"part": list("ABC"), "price": prices, "pipeline": means}
    parts["weight"] = rng.integers(1, 5, 3)
    weight = sum(np.ix_(*(each * stocks for each in parts["weight"])))
    if seed % 2:
        aim, values, limits = "cost", cost, {"backorders": 10 ** -(rng.uniform(0, 5) ** 2)}
        allowed = total <= limits["backorders"]
    else:
        aim, values, limits = "backorders", total, {"cost": int(rng.integers(0, 60))}
        allowed = cost <= limits["cost"]
    if seed % 4 > 1:
        limits["weight"] = int(weight[allowed][np.argmin(values[allowed])] - rng.integers(3))
        allowed &= weight <= limits["weight"]
    best = float(values[allowed].min()) if allowed.any() else None
    check_methods(optim.Problem(parts=parts, goal={"minimize": aim, "at_most": limits}), best)


@pytest.mark.parametrize("seed", range(SEEDS // 6))
def test_utilization_without_stock_bounds(seed):
    rng = np.random.default_rng([5, seed])
    means, prices, stocks = 10 ** rng.uniform(-2, 0.8, 3), rng.integers(1, 5, 3), np.arange(41)
    laws = [stats.poisson(mean) for mean in means]
    covered = np.exp(sum(np.ix_(*(law.logcdf(stocks) for law in laws))))
    used = sum(np.ix_(*(np.append(0, np.cumsum(law.sf(stocks[:-1]))) for law in laws)))
    held, cost = sum(np.ix_(*[stocks] * 3)), sum(np.ix_(*(price * stocks for price in prices)))
    target = 1 - 10 ** rng.uniform(-7, -0.2)
    goal = {"maximize": "utilization", "at_least": {"mission_fill_rate": target}}
    allowed = covered >= target
    if seed % 2:
        goal["at_most"] = {"cost": int(cost[allowed].min() + rng.integers(2))}
        allowed &= cost <= goal["at_most"]["cost"]
    best = np.where(held > 0, used / np.maximum(held, 1), 1)[allowed].max()
    parts = {"part": list("ABC"), "price": prices, "demand": means}
    check_methods(optim.Problem("mission", parts=parts, goal=goal), best)

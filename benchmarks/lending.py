"""Lending and emergency supply: the error of each share, and the search at full size.

`python benchmarks/lending.py [chains|simulations|selection|times]` prints one table, or all.
"""

import sys
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from harness import header, peak_megabytes, row, run_chosen, timed

import optim
from optim.kinds.network.search import exact_tables

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import lenders  # noqa: E402
from tests.lenders import PATTERNS, SHARES  # noqa: E402

# The approximations were tuned on other seeds.
FIRST = 10_000


def _summary(errors):
    """For `[network, share]`: each share's worst error, and the networks with any past 0.015."""
    errors = np.array(errors)
    worst = (f"{max(each, key=abs):+.3f}" for each in errors.T)
    return len(errors), *worst, np.count_nonzero(np.abs(errors).max(axis=1) > 0.015)


def chains(networks: int = 150) -> None:
    names = "own shelf", "lent", "emergency", "past 0.015", "worst at one site"
    header("Against whole chains of over 100 states", "who is asked", "networks", *names)
    for pattern in PATTERNS:
        overall, by_site = [], []
        for seed in range(FIRST, FIRST + networks):
            rates, times, lists, stock = lenders.random_stores(seed, pattern, (100, 6000))
            truth = lenders.whole_chain(rates, times, lists, stock)
            if truth[0] @ rates >= rates.sum() / 2:
                plan = {("x", f"s{i}"): held for i, held in enumerate(stock.tolist())}
                rows = optim.evaluate(
                    optim.Problem(**lenders.stores(rates, times, lists)), plan
                ).plan
                error = np.array([rows.columns[name] for name in SHARES]) - truth
                overall.append(error @ rates / rates.sum())
                by_site += error[:, truth[0] >= 0.5].ravel().tolist()
        row(pattern, *_summary(overall), f"{max(by_site, key=abs):+.3f}")


def _many_stores(seed, pattern):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(10, 41))
    stock, times = rng.integers(0, rng.choice([3, 6, 20]), count), rng.lognormal(0, 0.3, count)
    load = np.maximum(stock, 0.3) * rng.uniform(0.25, 0.85) * rng.lognormal(0, 0.3, count)
    keys = lenders.stores(load / times, times, lenders.neighbours(rng, count, pattern))
    return keys, {("x", f"s{i}"): held for i, held in enumerate(stock.tolist())}


def simulations(networks: int = 48) -> None:
    shapes = {
        "10 to 40 stores": (_many_stores, PATTERNS),
        "a depot, no lending": (lenders.below_a_depot, ("none",)),
        "a depot": (lenders.below_a_depot, PATTERNS),
        "a depot that lends": (partial(lenders.below_a_depot, depot_lends=True), PATTERNS),
        "a depot and 2 hubs": (partial(lenders.below_a_depot, hubs=2), PATTERNS),
    }
    names = "own shelf", "lent", "emergency", "past 0.015", "running cost"
    header("Against simulation", "sites", "networks", *names)
    for name, (build, patterns) in shapes.items():
        errors, costs = [], []
        for seed in range(FIRST, FIRST + networks):
            keys, plan = build(seed, patterns[seed % len(patterns)])
            run = optim.simulate(optim.Problem(**keys), plan, seed=seed)
            truth = {measure: each["mean"] for measure, each in run.simulated.items()}
            if truth["fill_rate"] >= 0.5:
                errors.append([run.calculated[share] - truth[share] for share in SHARES])
                costs.append(run.calculated["running_cost"] / truth["running_cost"] - 1)
        row(name, *_summary(errors), f"{max(costs, key=abs):+.1%}")


def instance(parts: int, count: int, seed: int, depot: bool = True) -> optim.Problem:
    """Stores that each ask their three nearest, with the least cost for a mean wait."""
    rng = np.random.default_rng(seed)
    sites = [{"site": "depot"}] * depot + [
        {"site": f"s{i}", "systems": int(rng.integers(5, 40))}
        | ({"supplier": "depot", "ship_time": float(rng.uniform(2, 6))} if depot else {})
        for i in range(count)
    ]
    table = {
        "part": [f"P{i}" for i in range(parts)],
        "price": np.round(rng.lognormal(7, 1.2, parts), 2),
        "mtbf": rng.lognormal(8, 1, parts),
        "lead_time": rng.uniform(15, 60, parts),
        "emergency_time": np.full(parts, 2.0),
        "emergency_cost": np.full(parts, 600.0),
    }
    lending = lenders.rows_of(lenders.neighbours(rng, count, "nearest"), 0.15, 80)
    keys = {"shortage": "emergency", "holding_rate": 0.2, "time_unit": "day"}
    goal = {"at_most": {"delay": 0.05}}
    return optim.Problem("network", sites=sites, parts=table, lending=lending, goal=goal, **keys)


def selection(networks: int = 12) -> None:
    """What the local search loses against the proven optimum, and how close its bound is."""
    header("The selection", "sites", "proven", "selection optimal", "worst excess", "mean gap")
    for name, depot in (("4 stores", False), ("a depot and 3 stores", True)):
        excess, gaps = [], []
        for seed in range(networks):
            problem = instance(5, 4 - depot, seed, depot)
            best = optim.solve(problem)
            with mock.patch.object(exact_tables, "MAX_LISTED", 0):
                found = optim.solve(problem.replace())
            if best.status == "optimal":
                assert found.bound <= best.objective * (1 + 1e-9)
                excess.append(found.objective / best.objective - 1)
                gaps.append(found.gap)
        counts = f"{len(excess)} of {networks}", sum(each < 1e-9 for each in excess)
        row(name, *counts, f"{max(excess):.1%}", f"{np.mean(gaps):.1%}")


def times() -> None:
    header("Lending at full size", "case", "status", "gap", "seconds", "peak MB so far")
    for parts, count, depot in ((200, 4, False), (300, 12, True)):
        result, seconds = timed(partial(optim.solve, instance(parts, count, 1, depot)))
        name = f"{parts} parts at {count} stores" + " and a depot" * depot
        gap = "no bound" if result.gap is None else f"{result.gap:.1%}"
        row(name, result.status, gap, f"{seconds:.1f}", f"{peak_megabytes():,.0f}")


if __name__ == "__main__":
    run_chosen(chains, simulations, selection, times)

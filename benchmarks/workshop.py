"""The workshop's times and errors: `python benchmarks/workshop.py [times] [errors] [phases]`."""

import time
from unittest import mock

import numpy as np
from harness import header, row, run_chosen

import optim
from optim.core.run_context import RunContext
from optim.kinds.workshop import shop
from optim.kinds.workshop.inputs import Usage

SURGE = [(0, 0.4), (400, 1.0), (800, 0.6), (1200, 0.9), (1500, 0.3)]
MONTHS = [(730 * month, round(0.7 - 0.3 * np.cos(month * np.pi / 6), 3)) for month in range(12)]


def instance(
    parts=200,
    seed=0,
    shops=5,
    servers=(2, 3, 4, 6, 8),
    loads=(0.7, 1.3),
    repair_times=(8, 120),
    ship_times=(0, 24, 72),
    usage=SURGE,
    horizon=2000,
):
    """Least cost for a peak of 1. Each shop's load at full usage is drawn from `loads`."""
    rng = np.random.default_rng(seed)
    home = np.arange(parts) % shops
    servers = np.resize(servers, shops)
    repair_time = np.exp(rng.uniform(*np.log(repair_times), parts))
    demand = rng.lognormal(0, 1, parts)
    work = np.bincount(home, demand * repair_time)
    demand *= (rng.uniform(*loads, shops) * servers / work)[home]
    columns = {
        "part": [f"P{index}" for index in range(parts)],
        "price": np.ceil(rng.lognormal(6.5, 1, parts)),
        "mtbf": 40 / demand,
        "repair_time": repair_time,
        "shop": [f"S{index}" for index in home],
        "ship_time": rng.choice(ship_times, parts),
    }
    return optim.Problem(
        "workshop",
        systems=40,
        horizon=horizon,
        usage=[{"from": start, "level": level} for start, level in usage],
        shops=[{"shop": f"S{index}", "servers": int(c)} for index, c in enumerate(servers)],
        parts=columns,
        goal={"minimize": "cost", "at_most": {"peak_backorders": 1}},
    )


def times():
    header("200 parts in 5 shops", "case", "goal", "status", "gap", "greedy's gap", "seconds")
    cases = {
        "one repair time, 2 to 8 servers": {"repair_times": (40, 40)},
        "mixed repair times, 2 to 8 servers": {},
        "mixed, 10 to 20 servers": {"servers": (10, 12, 15, 18, 20)},
        "mixed, every ship time different": {"ship_times": np.linspace(1, 100, 5000)},
        "mixed, a year in 12 steps": {"usage": MONTHS, "horizon": 8760},
    }
    for name, keys in cases.items():
        budget = None
        for goal in ("least cost", "least peak"):
            start = time.perf_counter()
            problem = instance(**keys)
            if budget is not None:
                problem = problem.with_goal(minimize="peak_backorders", budget=budget)
            result = optim.solve(problem, time_limit=60)
            seconds = time.perf_counter() - start
            budget = round(0.9 * result.measures["cost"], -3)
            greedy = optim.solve(problem, "greedy").objective / result.objective - 1
            row(name, goal, result.status, f"{result.gap:.0e}", f"{greedy:.2%}", f"{seconds:.1f}")


def errors():
    """Each plan is the greedy one for a peak, so it leans on any error in its favour."""
    names = "parts", "servers", "load", "repair times", "phases", "peak", "simulated", "error"
    header("Errors against simulation", *names, "closure")
    cases = [
        (30, 1, 1.2, (10, 100), 2.0),
        (10, 2, 0.8, (2, 200), 0.1),
        (40, 3, 1.3, (20, 200), 0.1),
        (40, 3, 0.6, (2, 200), 0.5),
        (20, 4, 0.9, (5, 3000), 0.1),
        (40, 5, 0.9, (7, 200), 0.1),
        (12, 8, 1.2, (10, 300), 0.5),
        (40, 15, 0.6, (20, 400), 0.1),
        (40, 25, 1.3, (40, 400), 1.0),
    ]
    for seed, (parts, servers, load, repair_times, peak) in enumerate(cases):
        usage = [(0, 0.3), (300, 1.0), (600, 0.3)]
        problem = instance(parts, seed, 1, servers, (load, load), repair_times, (0, 24), usage, 700)
        plan = optim.solve(problem.with_goal(at_most={"peak_backorders": peak}), "greedy")
        value = plan.measures["peak_backorders"]
        seen = optim.simulate(problem, plan, seed=seed, runs=400_000).simulated["peak_backorders"]
        closure = optim.evaluate(problem.replace(evaluator="closure"), plan).measures
        spread = (seen["high"] - seen["mean"]) / seen["mean"]
        row(
            parts,
            servers,
            load,
            "{} to {}".format(*repair_times),
            plan.details["shops"][0]["phases"],
            f"{value:.4f}",
            f"{seen['mean']:.4f} ± {spread:.1%}",
            f"{value / seen['mean'] - 1:+.1%}",
            f"{closure['peak_backorders'] / seen['mean'] - 1:+.0%}",
        )


def phases(shops=45):
    """Fitted phases against the exact chain, on shops small enough to have both."""
    errors = {"chosen": [], 2: [], 3: []}
    for seed in range(shops):
        rng = np.random.default_rng(seed)
        servers, load = rng.integers(1, 5), rng.uniform(0.3, 1.5)
        repair = 10 ** rng.uniform(1.5, 3) / rng.choice([5, 30, 200]) ** rng.random(7)
        repair, rate = np.maximum(repair, 2), rng.lognormal(0, 1.5, 7)
        usage = Usage(np.array([0.0, 200, 400]), np.array([0.3, 1]))
        bench = shop.Shop("S", servers, rate * load * servers / (rate @ repair), repair, usage)
        exact = shop.solve_with(bench, 7, RunContext())
        with mock.patch.object(shop, "CHEAP", 0):  # or it would take the exact chain
            fitted = {"chosen": shop.solve(bench)}
        fitted |= {count: shop.solve_with(bench, count, RunContext()) for count in (2, 3)}
        for allowed in (1, 0.3, 0.1, 0.03):
            stock = [int((part.envelope > allowed).sum()) for part in exact.parts]
            if (true := _last_backorders(exact, stock)) >= 0.1:
                for name, solved in fitted.items():
                    errors[name].append(abs(_last_backorders(solved, stock) / true - 1))
    header(f"{shops} shops of 7 repair times", "phases", "plans", "mean error", "worst error")
    for name, found in errors.items():
        row(name, len(found), f"{np.mean(found):.2%}", f"{max(found):.2%}")


def _last_backorders(solved, stock):
    pairs = zip(solved.parts, stock, strict=True)
    return sum(np.take(part.excess(part.edges[-1:])[0], s, mode="clip") for part, s in pairs)


if __name__ == "__main__":
    run_chosen(times, errors, phases)

"""Whether plans keep their promises on later demand, and how long a forecast takes.

python benchmarks/demand.py [real] [sites] [delays] [seeded] [small] [times] [FOLDER]

FOLDER holds the real data: raf-history.xls and carparts-history.csv.
"""

import csv
import json
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from harness import header, row, run_chosen, spares
from reading import write

import optim

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.catalogues import (  # noqa: E402
    STYLES,
    catalogue,
    network_of,
    pooled_points,
    problem_of,
    spread_over_sites,
)

FOLDER = Path(sys.argv.pop()) if sys.argv[1:] and Path(sys.argv[-1]).is_dir() else None
SPANS = (("RAF", 1, 60, 84), ("RAF", 37, 60, 84), ("carparts", 1, 39, 51), ("carparts", 1, 24, 39))


def real_data():
    """The RAF parts with a lead time and a price, and car parts at a price of 1 and 2 months."""
    cars = {"defaults": {"price": 1, "lead_time": "2 months"}}
    for name, file, settings in (
        ("RAF", "raf-history.xls", {}),
        ("carparts", "carparts-history.csv", cars),
    ):
        parts = optim.load(FOLDER / file, settings | {"forecast": "mean"})._model.slots.parts
        price, lead_time = parts.number("price"), parts.number("lead_time")
        kept = (price > 0) & (lead_time > 0)
        yield name, (parts.history.demand[kept], price[kept], lead_time[kept])


def real():
    if FOLDER is None:
        return
    targets, data = (0.8, 0.9, 0.95), dict(real_data())
    names = (
        "data, planned on, replayed",
        "forecast",
        *targets,
        "cost at 0.95",
        "cost to achieve 0.92",
    )
    header("Achieved fill rates", *names)
    for name, first, last, end in SPANS:
        demand, *rest = data[name]
        test = optim.backtest(problem_of(demand[:, first - 1 : end], *rest), end - last)
        for rule in ("poisson", "mean", "pooled"):
            rows = {each["target"]: each for each in test.calibration if each["forecast"] == rule}
            achieved, cost = ([each[key] for each in rows.values()] for key in ("achieved", "cost"))
            needed = f"{np.exp(np.interp(0.92, achieved, np.log(cost))):,.0f}"
            figures = [f"{rows[target]['achieved']:.3f}" for target in targets]
            figures += [f"{rows[0.95]['cost']:,.0f}", needed if max(achieved) > 0.918 else "-"]
            row(f"{name} {first}-{last}, {last + 1}-{end}" * (rule == "poisson"), rule, *figures)


def sites():
    """The real histories, with each period's demand sent to sites that differ from part to part.

    No public log names its sites, so that much is drawn. A month's demand goes to one site whole.
    """
    if FOLDER is None:
        return
    data, names = dict(real_data()), ("target", "achieved", "backorders over promised", "seconds")
    header("Pooled plans for 4 sites and a depot", "data, planned on, replayed", *names)
    for name, first, last, end in SPANS:
        demand, price, lead_time = data[name]
        history = spread_over_sites(demand[:, first - 1 : end], 4)
        whole = network_of(history, price, lead_time, forecast="mean")._model
        earlier = network_of(history[..., : last - first + 1], price, lead_time)
        for target in (0.8, 0.9, 0.95):
            plan = optim.solve(earlier.with_goal(at_least={"fill_rate": target}), "greedy")
            stock = np.array(plan.plan.columns["stock"])
            later = whole.replay(whole.slots.parts.history, last - first + 1, stock)
            fill_rate, waits = (
                later.measure(each, stock >= 0) for each in ("fill_rate", "backorders")
            )
            span = f"{name} {first}-{last}, {last + 1}-{end}"
            share = waits / plan.measures["backorders"]
            row(span, target, f"{fill_rate:.3f}", f"{share:.2f}", f"{plan.seconds:.0f}")


def delays(seeds=6):
    """A pooled network's plans against a simulation of its own forecast."""
    header("Pooled networks against simulation", "network", "fill rate", "backorders", "noise")
    for name in ("a depot and 3 stores", "with a hub", "with lots of 1 to 30"):
        errors = []
        for seed in range(seeds):
            demand, price, lead_time = catalogue(seed, 100, 48, size=(0.5, 0.6))
            goal = {"at_least": {"fill_rate": (0.8, 0.95)[seed % 2]}}
            problem = network_of(spread_over_sites(demand, 3), price, lead_time, goal=goal)
            if "hub" in name:
                hub = {"site": "hub", "supplier": "depot", "ship_time": 0.5, "repair_share": 0.3}
                depot, *stores = problem._keys["sites"]
                stores = [{**each, "supplier": "hub"} for each in stores[:2]] + stores[2:]
                problem = problem.replace(sites=[depot, hub | {"repair_time": 0.5}, *stores])
            if "lots" in name:
                lots = {"order_quantity": np.random.default_rng(seed).choice([1, 4, 30], 100)}
                problem = problem.replace(parts=problem._keys["parts"] | lots, ordering="fixed")
            run = optim.simulate(problem, optim.solve(problem, "greedy"), runs=600)
            fill, waits = (run.simulated[each] for each in ("fill_rate", "backorders"))
            relative = (
                np.array([run.calculated["backorders"], waits["standard_error"]]) / waits["mean"]
            )
            errors.append(
                (run.calculated["fill_rate"] - fill["mean"], relative[0] - 1, relative[1])
            )
        low, high = np.min(errors, axis=0), np.max(errors, axis=0)
        ranges = f"{low[0]:+.3f} to {high[0]:+.3f}", f"{low[1]:+.0%} to {high[1]:+.0%}"
        row(name, *ranges, f"{high[2]:.0%}")


def seeded():
    header(
        "Achieved less promised, 6 seeds",
        "catalogue",
        "mean at 0.90",
        "mean at 0.95",
        "worst at 0.95",
    )
    for name, style in STYLES.items():
        tests = (optim.backtest(problem_of(*catalogue(seed, **style))) for seed in range(100, 106))
        points = np.array([[each[0.9], each[0.95]] for each in map(pooled_points, tests)])
        row(name, *(f"{value:+.3f}" for value in (*points.mean(axis=0), points[:, 1].min())))


def small():
    header(
        "Small drifting catalogues at 0.95, 40 seeds", "parts", "periods", "mean", "lowest tenth"
    )
    for parts, periods in ((3, 36), (10, 12), (30, 6), (30, 36), (200, 36)):
        drawn = (catalogue(seed, parts, periods + 12, drift=0.05) for seed in range(40))
        tests = [optim.backtest(problem_of(*each), 12) for each in drawn if each[0][:, -12:].any()]
        achieved = [test.achieved["fill_rate"] for test in tests]
        row(parts, periods, f"{np.mean(achieved):.3f}", f"{np.quantile(achieved, 0.1):.3f}")


def _solve(label, *arguments):
    run = spares("solve", *arguments, "--at-least", "fill_rate=0.95", "--json")
    row(label, json.loads(run.output)["status"], f"{run.seconds:.1f}", f"{run.megabytes:.0f}")


def times():
    header("To a plan, as a whole process", "input", "status", "seconds", "peak MB")
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        parts, log = Path(folder, "parts.csv"), Path(folder, "log.csv")
        if FOLDER is not None:
            _solve("the RAF workbook", FOLDER / "raf-history.xls")
            demand, price, lead_time = dict(real_data())["RAF"]
            months = [f"{1996 + at // 12}-{at % 12 + 1:02}" for at in range(84)]
            for copies in (1, 10):
                prices = np.concatenate(
                    [price * rng.uniform(0.8, 1.2, len(price)) for _ in range(copies)]
                )
                table = np.column_stack(
                    (np.arange(len(prices)), prices, *np.tile([lead_time, *demand.T], copies))
                )
                with parts.open("w", newline="") as stream:
                    csv.writer(stream).writerow(["part", "price", "lead time (months)", *months])
                    np.savetxt(stream, table, "%.8g", ",")
                _solve(f"{len(prices):,} RAF parts as CSV", parts)

        listed = (
            [f"P{at}", round(rng.lognormal(3, 1.5), 2) + 1, rng.integers(30, 200)]
            for at in range(10_000)
        )
        write(parts, [["part", "price", "lead time (days)"], *listed])
        weights = rng.lognormal(0, 1.3, 10_000)
        drawn = rng.choice(10_000, 10**6, p=weights / weights.sum()), rng.integers(0, 1461, 10**6)
        days = [f"{date(2022, 1, 1) + timedelta(at):%d.%m.%Y}" for at in range(1461)]
        moves = [
            [f"P{p}", days[d], f"{1 + p % 7 * d % 5}-"]
            for p, d in zip(*(e.tolist() for e in drawn), strict=True)
        ]
        for file in (log, log.with_suffix(".xlsx")):
            write(file, [["Material", "Posting date", "Quantity"], *moves])
            _solve(
                f"10,000 parts, and a log of a million rows as {file.suffix}",
                parts,
                "--demand",
                file,
            )


if __name__ == "__main__":
    run_chosen(real, sites, delays, seeded, small, times)

"""Reorder points and quantities: how long they take, and whether their promises hold.

python benchmarks/ordering.py [times] [promises] [min_max] [FOLDER]

FOLDER holds the real data: raf-history.xls and carparts-history.csv.
"""

import csv
import json
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from demand import FOLDER, STYLES, catalogue, problem_of, real_data
from harness import header, row, run_chosen, spares

import optim

GOAL = {"minimize": "on_hand_value", "at_least": {"fill_rate": 0.95}}
SHARES = ("backorders", "on_hand_value", "orders")
POLICIES = ("fixed", "min-max")


def economic(demand, price):
    """At 50 an order and a fifth of the price a year, for a history by months."""
    return np.maximum(np.rint(np.sqrt(2 * 50 * 12 * demand.mean(axis=1) / (0.2 * price))), 1)


def times():
    if FOLDER is None:
        return
    demand, price, lead_time = dict(real_data())["RAF"]
    names = "quantities", "forecast", "ordering", "status", "gap", "on hand", "orders"
    header("The RAF parts", *names, "search s", "whole s", "peak MB")
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "parts.csv"), "w") as file:
        months = [f"{1996 + at // 12}-{at % 12 + 1:02}" for at in range(84)]
        table = np.column_stack(
            (range(len(price)), price, lead_time, economic(demand, price), demand)
        )
        csv.writer(file).writerows(
            [["part", "price", "Lead time (months)", "lot", *months], *table]
        )
        file.flush()
        for forecast, ordering in product(("mean", "pooled"), POLICIES):
            common = [file.name, "--set", f"forecast={forecast}", "--set", f"ordering={ordering}"]
            common += ["--minimize", "on_hand_value", "--at-least", "fill_rate=0.95", "--json"]
            flags = ["--set", "parts.columns.order_quantity=lot"]
            for quantities in ("given", "chosen"):
                run = spares("solve", *common, *flags)
                result = json.loads(run.output)
                orders = result["measures"]["orders"]
                found = result["status"], f"{result['gap']:.0e}", f"{result['objective']:,.0f}"
                cost = f"{result['seconds']:.1f}", f"{run.seconds:.1f}", f"{run.megabytes:.0f}"
                row(quantities, forecast, ordering, *found, f"{orders:.1f}", *cost)
                flags = ["--at-most", f"orders={orders}", "--gap", "1e-4"]


def promises():
    if FOLDER is None:
        return
    names = "fill rate", "on hand, achieved / promised", "orders, achieved / promised"
    header("Pooled plans for 0.95 with economic quantities, replayed", "data", "ordering", *names)
    for (name, (demand, price, lead_time)), ordering in product(real_data(), POLICIES):
        held_out = 24 if name == "RAF" else 12
        columns = {
            "order_quantity": economic(demand[:, :-held_out], price * (1 if name == "RAF" else 100))
        }
        problem = problem_of(
            demand, price, lead_time, columns=columns, ordering=ordering, goal=GOAL
        )
        test = optim.backtest(problem, held_out)
        ratios = (f"{test.achieved[k] / test.promised[k]:.2f}" for k in ("on_hand_value", "orders"))
        row(name, ordering, f"{test.achieved['fill_rate']:.3f}", *ratios)


def min_max():
    """Under a pooled forecast its positions are approximate."""
    names = "periods", "review period", "fill rate", "standard error", *SHARES
    header("Min-max, calculated less simulated", "catalogue", *names)
    cases = [(name, 48, 0) for name in STYLES]
    cases += [(name, 12, review) for name in ("steady", "sparse") for review in (0, 3)]
    for name, periods, review in cases:
        data = catalogue(100, **STYLES[name] | {"parts": 100, "periods": periods})
        _against_simulation(name, data, np.ceil(12 * data[0].mean(axis=1) + 1), review, 2_000)
    if FOLDER is not None:
        data = dict(real_data())["RAF"]
        _against_simulation("RAF", data, economic(*data[:2]), 0, 60)


def _against_simulation(name, data, quantities, review, runs):
    columns = {"order_quantity": quantities, "review_period": [review] * len(quantities)}
    problem = problem_of(*data, 0.9, columns, ordering="min-max")
    seen = optim.simulate(problem, optim.solve(problem, gap=1e-3), runs=runs)
    fill = seen.simulated["fill_rate"]
    errors = f"{seen.calculated['fill_rate'] - fill['mean']:+.4f}", f"{fill['standard_error']:.4f}"
    shares = (f"{seen.calculated[key] / seen.simulated[key]['mean'] - 1:+.1%}" for key in SHARES)
    row(name, data[0].shape[1], review, *errors, *shares)


if __name__ == "__main__":
    run_chosen(times, promises, min_max)

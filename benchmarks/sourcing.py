"""Suppliers and stocks chosen together: declared, through the block, and by general solvers.

python benchmarks/sourcing.py [declared] [block] [peers] [FOLDER]

FOLDER holds the real parts with their offers, as 300/model.toml and 4373/model.toml.
"""

import csv
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from harness import header, row, run_chosen, run_python, spares
from instances import columns
from pyomo.contrib.solver.common.factory import SolverFactory

import optim
from optim.probability.counts import least_stock

FOLDER = Path(sys.argv.pop()) if sys.argv[1:] and Path(sys.argv[-1]).is_dir() else None
NEGLIGIBLE = 1e-5


def write_market(folder, count, suppliers, each, breaks=True, limits=False, fixed=0.2, seed=0):
    """Offers within 20% of a list price. The fixed costs sum to a share of the stock's worth."""
    rng, parts = np.random.default_rng(seed), columns(count, seed)
    pipeline = parts["demand_rate"] * parts["lead_time"]
    worth = parts["price"] @ (pipeline + np.sqrt(pipeline)) / suppliers
    offers = [["part", "supplier", "price", "from_quantity", "min_order"]]
    for name, price, mean in zip(parts["part"], parts["price"], pipeline, strict=True):
        for supplier in rng.choice(suppliers, each, replace=False):
            asked, quantity = price * rng.uniform(0.8, 1.2), 1
            offers.append(
                [name, f"S{supplier}", f"{asked:.3f}", "", rng.choice(["", "", "", 2, 5])]
            )
            for _ in range(rng.integers(0, 3) * breaks):
                asked *= rng.uniform(0.88, 0.97)
                quantity += int(5 + rng.uniform(0, 1.5) * mean)
                offers.append([name, f"S{supplier}", f"{asked:.3f}", quantity, ""])
    terms = [["supplier", "fixed_cost", "min_spend", "max_spend"]]
    for supplier in range(suppliers):
        spend = [
            round(0.7 * worth) if supplier % 4 == 0 else "",
            round(1.3 * worth) if supplier % 4 == 1 else "",
        ]
        terms.append(
            [
                f"S{supplier}",
                round(fixed * worth * rng.uniform(0.5, 1.5)),
                *(spend if limits else ["", ""]),
            ]
        )
    names = "part", "demand_rate", "lead_time"
    tables = {"parts": [names, *zip(*(parts[name] for name in names), strict=True)]}
    for name, table in (tables | {"offers": offers, "suppliers": terms}).items():
        with (folder / f"{name}.csv").open("w", newline="") as stream:
            csv.writer(stream).writerows(table)
    keys = [f'{name} = "{name}.csv"' for name in ("parts", "offers", "suppliers")]
    goal = f"goal = {{ at_most = {{ backorders = {0.02 * pipeline.sum():.0f} }} }}"
    (folder / "model.toml").write_text("\n".join(['kind = "pipeline"', *keys, goal]))
    return folder / "model.toml"


def real_models():
    return [
        (f"{name} real parts", FOLDER / name / "model.toml") for name in ("300", "4373") if FOLDER
    ]


def _declared(label, model, *flags):
    run = spares("solve", model, "--json", "--time-limit", 60, *flags)
    found = json.loads(run.output)
    figures = (
        f"{found['objective']:,.3f}",
        f"{found['gap']:.1e}",
        len(found["details"]["suppliers"]),
    )
    row(label, *figures, f"{found['seconds']:.1f}", f"{run.seconds:.1f}", f"{run.megabytes:.0f}")


def declared():
    header("Declared", "model", "cost", "gap", "suppliers used", "search", "process", "peak MB")
    for label, model in real_models():
        _declared(f"{label}, 12 suppliers, to a gap of 1e-9", model, "--gap", 1e-9)
    with tempfile.TemporaryDirectory() as folder:
        for label, *shape in (
            ("fixed costs of 5%", 3, True, False, 0.05),
            ("fixed costs of 5%, 10 offers a part", 10, True, False, 0.05),
            ("fixed costs of 5%, limits on half the spends", 3, True, True, 0.05),
            ("fixed costs of 10%", 3, True, False, 0.1),
            ("fixed costs of 20%", 3, True, False, 0.2),
        ):
            model = write_market(Path(folder), 5_000, 100, *shape)
            _declared(f"5,000 parts, 100 suppliers, {label}", model, "--gap", 1e-3)


def _read(model, name):
    with model.with_name(f"{name}.csv").open(newline="") as stream:
        return list(csv.DictReader(stream))


def users_model(model, form):
    """Plain offers and fixed costs as a user would write them, on a block or from the textbook."""
    offers, parts = _read(model, "offers"), _read(model, "parts")
    price = {(each["part"], each["supplier"]): float(each["price"]) for each in offers}
    fixed = {each["supplier"]: float(each["fixed_cost"]) for each in _read(model, "suppliers")}
    problem = optim.Problem(parts={"data": parts, "defaults": {"price": 1}})
    counts = problem._model.counts  # no part is stocked past where its backorders are negligible
    most = least_stock(counts.backorders, counts.end, NEGLIGIBLE).tolist()
    most = dict(zip((each["part"] for each in parts), most, strict=True))
    limit = optim.load(model)._goal.limits[0].value
    sellers = {part: [] for part in most}
    for part, supplier in price:
        sellers[part].append(supplier)
    m = pyo.ConcreteModel()
    m.uses, m.rules = pyo.Var(list(fixed), domain=pyo.Binary), pyo.ConstraintList()
    if form == "textbook":  # a binary for each part, offer and stock
        goods, short = [], []
        m.x = pyo.VarList(domain=pyo.Binary)
        index, stock = np.array(
            [(at, s) for at, end in enumerate(most.values()) for s in range(end + 1)]
        ).T
        tables = np.split(
            problem._model.counts.backorders(index, stock), np.flatnonzero(stock == 0)[1:]
        )
        for part, table in zip(most, tables, strict=True):
            taken = [m.x.add()]
            short.append(float(table[0]) * taken[0])
            for supplier in sellers[part]:
                x = [m.x.add() for _ in table[1:]]
                m.rules.add(pyo.quicksum(x) <= m.uses[supplier])
                goods += [price[part, supplier] * s * each for s, each in enumerate(x, start=1)]
                short += [value * each for value, each in zip(table[1:].tolist(), x, strict=True)]
                taken += x
            m.rules.add(pyo.quicksum(taken) == 1)
        m.rules.add(pyo.quicksum(short) <= limit)
    else:
        m.spares = optim.block(problem, form=form)
        m.rules.add(m.spares.at_most("backorders", limit))
        m.buy = pyo.Var(list(price), domain=pyo.NonNegativeReals)
        for part, stock in m.spares.stock.items():
            m.rules.add(stock == sum(m.buy[part, supplier] for supplier in sellers[part]))
        for part, supplier in price:
            m.rules.add(m.buy[part, supplier] <= most[part] * m.uses[supplier])
        goods = [each * m.buy[key] for key, each in price.items()]
    m.spend = pyo.Objective(expr=pyo.quicksum(goods) + sum(c * m.uses[s] for s, c in fixed.items()))
    return m


def _one_peer(model, form, solver, gap, seconds):
    started = time.perf_counter()
    m = users_model(Path(model), form)
    results = SolverFactory(solver).solve(
        m,
        rel_gap=float(gap),
        time_limit=float(seconds),
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    print(
        json.dumps(
            [results.incumbent_objective, results.objective_bound, time.perf_counter() - started]
        )
    )


def _peer(model, form, solver, gap, seconds):
    """A process of its own, since a solver may overrun its limit. Building is timed too."""
    run = run_python(__file__, "one", model, form, solver, gap, seconds, timeout=1.5 * seconds + 30)
    cost, bound, taken = (
        json.loads(run.output.splitlines()[-1]) if run.code == 0 else (None, None, run.seconds)
    )
    found = (
        ("no plan", "")
        if cost is None
        else (f"{cost:,.2f}", f"{1 - max(bound or 0, 0) / cost:.1e}")
    )
    return *found, f"{taken:.1f}"


def block():
    header(
        "A user's own model in HiGHS, to a gap of 1e-4", "model", "form", "cost", "gap", "seconds"
    )
    for (label, model), forms in zip(
        real_models(), (("compact", "general"), ("compact",)), strict=False
    ):
        for form in forms:
            row(label, form, *_peer(model, form, "highs", 1e-4, 100))


def peers():
    header("The textbook model, to a gap of 1e-6", "model", "solver", "cost", "gap", "seconds")
    for label, model in real_models():
        ours = optim.solve(optim.load(model))
        row(label, "ours", f"{ours.objective:,.2f}", f"{ours.gap:.1e}", f"{ours.seconds:.2f}")
        for solver in ("highs", "scip_direct"):
            row(label, solver, *_peer(model, "textbook", solver, 1e-6, max(60, 40 * ours.seconds)))


if __name__ == "__main__":
    if sys.argv[1:2] == ["one"]:
        _one_peer(*sys.argv[2:])
    else:
        run_chosen(declared, block, peers)

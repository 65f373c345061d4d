"""The problem of model.toml, with its offers and suppliers written by hand on a compact block.

Each supplier charges a fixed cost if it is used at all. Each row of an offer gives the price of
every unit in an order that reaches its quantity.
"""

import csv
from pathlib import Path

import pyomo.environ as pyo

import optim

HERE = Path(__file__).parent
AVAILABILITY = {"trams": 0.96, "buses": 0.97}
LARGEST_ORDER = 60


def read(name):
    with open(HERE / f"{name}.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def procurement_model():
    fixed_cost = {row["supplier"]: float(row["fixed_cost"]) for row in read("suppliers")}
    tiers = {
        (row["part"], row["supplier"], int(row["from_quantity"])): float(row["price"])
        for row in read("offers")
    }
    # The block needs only the parts' demand. Their prices are ours to model.
    problem = optim.Problem(parts={"file": HERE / "parts.csv", "defaults": {"price": 1}})

    m = pyo.ConcreteModel()
    m.spares = optim.block(problem, form="compact")
    m.uses = pyo.Var(list(fixed_cost), domain=pyo.Binary)
    m.tier = pyo.Var(list(tiers), domain=pyo.Binary)
    m.buy = pyo.Var(list(tiers), domain=pyo.NonNegativeIntegers)
    m.rules = pyo.ConstraintList()
    for key in tiers:
        _, supplier, least = key
        m.rules.add(m.buy[key] >= least * m.tier[key])
        m.rules.add(m.buy[key] <= LARGEST_ORDER * m.tier[key])
        m.rules.add(m.tier[key] <= m.uses[supplier])
    for part, stock in m.spares.stock.items():
        m.rules.add(stock == sum(m.buy[key] for key in tiers if key[0] == part))
        m.rules.add(sum(m.tier[key] for key in tiers if key[0] == part) <= 1)
    for fleet, level in AVAILABILITY.items():
        m.rules.add(m.spares.at_least("availability", level, where={"fleet": fleet}))

    goods = sum(price * m.buy[key] for key, price in tiers.items())
    m.spend = pyo.Objective(expr=goods + sum(c * m.uses[s] for s, c in fixed_cost.items()))
    return m


def main():
    m = procurement_model()
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0}))
    assert all(limit["met"] for limit in optim.read_block(m.spares).limits)
    declared = optim.solve(optim.load(HERE / "model.toml"), gap=0)
    print(f"Through the block: {pyo.value(m.spend):,.0f}")
    print(f"Declared: {declared.objective:,.0f}")
    return pyo.value(m.spend), declared.objective


if __name__ == "__main__":
    main()

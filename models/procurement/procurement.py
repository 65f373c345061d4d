"""Buying spares for two fleets from three suppliers. The data is invented.

Each supplier charges a fixed cost if it is used at all. Each offer has a minimum order, and a
lower price for every unit of an order that reaches its break quantity.
"""

import csv
from pathlib import Path

import pyomo.environ as pyo

import optim

HERE = Path(__file__).parent
SYSTEMS = {"trams": 40, "buses": 60}
AVAILABILITY = {"trams": 0.96, "buses": 0.97}
BUDGET = 330_000
LARGEST_ORDER = 60


def read(name):
    with open(HERE / f"{name}.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def procurement_model(fleets):
    order_cost = {row["supplier"]: float(row["order_cost"]) for row in read("suppliers")}
    tiers = {}  # (part, supplier, least quantity): unit price
    for offer in read("offers"):
        for least, price in (("min_order", "price"), ("break_quantity", "break_price")):
            tiers[offer["part"], offer["supplier"], int(offer[least])] = float(offer[price])

    m = pyo.ConcreteModel()
    m.uses = pyo.Var(list(order_cost), domain=pyo.Binary)
    m.tier = pyo.Var(list(tiers), domain=pyo.Binary)
    m.buy = pyo.Var(list(tiers), domain=pyo.NonNegativeIntegers)
    m.rules = pyo.ConstraintList()
    for key in tiers:
        _, supplier, least = key
        m.rules.add(m.buy[key] >= least * m.tier[key])
        m.rules.add(m.buy[key] <= LARGEST_ORDER * m.tier[key])
        m.rules.add(m.tier[key] <= m.uses[supplier])

    # One block for each fleet. Its stock is whatever is bought, and gives its availability.
    m.fleet = pyo.Block(list(fleets))
    for name, problem in fleets.items():
        spares = m.fleet[name].spares = optim.block(problem)
        m.rules.add(spares.at_least("availability", AVAILABILITY[name]))
        for part, stock in spares.stock.items():
            m.rules.add(stock == sum(m.buy[key] for key in tiers if key[0] == part))

    goods = sum(price * m.buy[key] for key, price in tiers.items())
    m.spend = pyo.Objective(expr=goods + sum(c * m.uses[s] for s, c in order_cost.items()))
    m.rules.add(m.spend.expr <= BUDGET)
    return m


def solve(m, title):
    results = pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0})
    pyo.assert_optimal_termination(results)
    print(f"{title}: {pyo.value(m.spend):,.0f}")
    for name, fleet in m.fleet.items():
        print(
            f"  {name}: availability {optim.read_block(fleet.spares).measures['availability']:.4f}"
        )
    return pyo.value(m.spend)


def main():
    fleets = {
        name: optim.Problem(parts=HERE / f"{name}.csv", time_unit="day", systems=systems)
        for name, systems in SYSTEMS.items()
    }
    joint = procurement_model(fleets)

    # The usual way: the best stocks at list prices, then the cheapest way to buy at least those.
    in_turn = joint.clone()
    for name, problem in fleets.items():
        sized = optim.solve(problem.with_goal(at_least={"availability": AVAILABILITY[name]}))
        for row in sized.plan:
            in_turn.fleet[name].spares.stock[row["part"]].setlb(row["stock"])

    before = solve(in_turn, "Sized first, then sourced")
    after = solve(joint, "Sized and sourced together")
    print(f"Saving: {before - after:,.0f} ({1 - after / before:.1%})")
    return before, after


if __name__ == "__main__":
    main()

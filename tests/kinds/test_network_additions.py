"""Lumpy demand, scrap, lots and transfers in a network."""

import itertools

import numpy as np
import pytest

import optim
from optim.kinds.network.search import exact_tables
from tests.networks import all_plans, best_of, goals_near, random_network, with_addition

BASES = [{"site": f"b{i}", "supplier": "depot", "ship_time": 1} for i in range(4)]
PART = {"part": "x", "price": 10, "demand_rate": 1, "lead_time": 3}


def network(part=(), sites=({"site": "depot"}, *BASES), **keys):
    return optim.Problem("network", sites=list(sites), parts=[{**PART, **dict(part)}], **keys)


def held(depot, base):
    return {("x", "depot"): depot} | {("x", row["site"]): base for row in BASES}


def test_lots_at_the_depot_give_the_published_backorders():
    problem = network({"order_quantity": 8}, ordering="fixed")
    rows = [{"part": "x", "site": "depot", "reorder_point": 9, "order_quantity": 8}]
    rows += [{"part": "x", "site": row["site"], "stock": 3} for row in BASES]
    depot, *bases = optim.evaluate(problem, rows).plan
    assert [row["backorders"] for row in bases] == pytest.approx([0.0726389473] * 4, abs=1e-10)
    assert (depot["stock"], depot["reorder_point"], depot["pipeline"]) == (17, 9, 12)
    rows[0]["order_quantity"] = 5
    with pytest.raises(optim.InputError, match="not the model's order_quantity"):
        optim.evaluate(problem, rows)


def test_an_order_quantity_acts_only_with_the_key():
    problem = network({"order_quantity": 8})
    assert any('ordering = "fixed"' in warning for warning in problem.warnings)
    plain = optim.evaluate(network(), held(17, 3)).measures
    assert optim.evaluate(problem, held(17, 3)).measures == plain


@pytest.mark.parametrize("evaluator", ["auto", "vari-metric"])
@pytest.mark.parametrize(
    ("part", "keys"),
    [
        ({"variance_to_mean": 4}, {}),
        ({"demand_sd": 5}, {}),
        ({"scrap_share": 0.2, "purchase_time": 8}, {}),
        ({"order_quantity": 5, "min_order": 6}, {"ordering": "fixed"}),
        ({"variance_to_mean": 2.5, "order_quantity": 4}, {"ordering": "fixed"}),
    ],
)
def test_one_site_is_one_store(part, keys, evaluator):
    store = optim.Problem(parts=[{**PART, **part}], **keys)
    site = network(part, [{"site": "only"}], evaluator=evaluator, **keys)
    for stock in (5, 9, 30):
        ours, theirs = (optim.evaluate(each, {"x": stock}).measures for each in (site, store))
        assert ours == pytest.approx({name: theirs[name] for name in ours}, rel=1e-8, abs=1e-13)


@pytest.mark.parametrize(("depot", "lead_time"), [(0, 4), (400, 1)])
def test_a_bare_or_a_full_depot_leaves_lumpy_bases_as_single_stores(depot, lead_time):
    ours = optim.evaluate(network({"variance_to_mean": 3}), held(depot, 6)).measures
    store = optim.Problem(parts=[{**PART, "variance_to_mean": 3, "lead_time": lead_time}])
    theirs = optim.evaluate(store, {"x": 6}).measures
    assert (ours["delay"], ours["fill_rate"]) == pytest.approx(
        (theirs["delay"], theirs["fill_rate"]), rel=1e-7
    )


def test_scrapped_units_need_no_sub_parts():
    parts = [{**PART, "scrap_share": 0.25, "purchase_time": 11}]
    parts.append({"part": "y", "price": 1, "lead_time": 2})
    structure = [{"parent": "x", "part": "y", "fault_share": 0.8}]
    problem = optim.Problem("network", sites=[{"site": "s"}], parts=parts, structure=structure)
    backorders = optim.evaluate(problem, {}).measures["backorders"]
    assert backorders == pytest.approx(0.25 * 11 + 0.75 * (3 + 0.8 * 2))


@pytest.mark.parametrize(
    ("part", "plan", "within"),
    [
        ({"order_quantity": 8}, held(17, 3), 0.03),
        ({"order_quantity": 20, "scrap_share": 0.4, "purchase_time": 9}, held(12, 7), 0.03),
        ({"variance_to_mean": 3}, held(14, 6), 0.15),
        ({"variance_to_mean": 2, "order_quantity": 6}, held(20, 5), 0.15),
    ],
)
def test_the_simulation_agrees(part, plan, within):
    run = optim.simulate(network(part, ordering="fixed"), plan, runs=3000)
    assert run.calculated["delay"] == pytest.approx(run.simulated["delay"]["mean"], rel=within)
    fill_rate = run.simulated["fill_rate"]["mean"]
    assert run.calculated["fill_rate"] == pytest.approx(fill_rate, abs=0.015)


def test_demands_that_wait_for_a_slow_lot_are_simulated_from_the_start():
    problem = network({"order_quantity": 12, "demand_rate": 1e-4}, ordering="fixed")
    run = optim.simulate(problem, held(2, 1), runs=30)
    assert run.calculated["backorders"] > 1 and run.simulated["backorders"]["agrees"]


@pytest.mark.parametrize("addition", ["lumpy", "scrap", "lots", "transfers", "free moves", "all"])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.sweep
def test_exact_equals_enumeration(addition, seed, monkeypatch):
    shape, structure = [("star", "two"), ("pair", "sub-part"), ("deep", "one")][
        (seed + len(addition)) % 3
    ]
    keys = with_addition(random_network(seed, shape, structure, "auto", 3), addition, seed)
    plans = all_plans(keys)
    goals = goals_near(plans[np.random.default_rng(seed).integers(len(plans))])
    for name in ("budget", "fill", "weight", "site fill", "availability"):
        best, problem = best_of(plans, goals[name]), optim.Problem(**keys, goal=goals[name])
        result = optim.solve(problem)
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, abs=1e-12))
    monkeypatch.setattr(exact_tables, "MAX_LISTED", 0)
    result = optim.solve(optim.Problem(**keys, goal=goals["two measures"]))
    assert result.bound - 1e-9 <= best_of(plans, goals["two measures"]) <= result.objective


def owning(**keys):
    flows = [{"part": "x", "site": "b0", "owned": 14}, {"part": "x", "site": "depot", "owned": 6}]
    return network(flows=flows, goal={"at_most": {"backorders": 1.2}}, **keys)


def test_owned_units_move_before_any_is_bought():
    kept, moved = optim.solve(owning()), optim.solve(owning(transfer_cost=2))
    stock = {"b0": 14, "b1": 0, "b2": 0, "b3": 0, "depot": 6}
    for move in moved.details["transfers"]:
        assert list(move) == ["part", "from", "to", "units"]
        stock[move["from"]] -= move["units"]
        stock[move["to"]] += move["units"]
    assert all(row["stock"] == stock[row["site"]] + row["buy"] for row in moved.plan)
    bought = sum(row["buy"] for row in moved.plan)
    units = sum(move["units"] for move in moved.details["transfers"])
    assert units > 0 and moved.status == "optimal"
    assert moved.objective == 10 * bought + 2 * units == sum(row["cost"] for row in moved.plan)
    assert moved.objective < kept.objective and "transfers" not in kept.details
    assert not any(
        "less stock" in each for each in optim.evaluate(owning(transfer_cost=2), moved).warnings
    )


def test_a_move_that_costs_as_much_as_a_unit_is_not_made():
    result = optim.solve(owning(transfer_cost=10))
    assert result.objective == optim.solve(owning()).objective and not result.details["transfers"]
    assert any("transfer_cost is not used" in warning for warning in result.warnings)


def test_units_with_no_place_earn_nothing():
    found = optim.evaluate(owning(transfer_cost=2), held(1, 1))
    assert found.measures["cost"] == 3 * 2
    assert any("less stock than is owned" in warning for warning in found.warnings)


def test_the_block_and_the_curve_keep_every_owned_unit():
    import pyomo.environ as pyo

    problem = owning(transfer_cost=2)
    model = pyo.ConcreteModel()
    model.spares = optim.block(problem)
    model.least = pyo.Objective(expr=model.spares.cost)
    model.enough = pyo.Constraint(expr=model.spares.backorders <= 1.2)
    pyo.SolverFactory("appsi_highs").solve(model)
    assert pyo.value(model.least) == pytest.approx(optim.solve(problem).objective)
    points = optim.curve(problem, points=4).exact
    assert points[0].measures["cost"] == 0
    for before, after in itertools.pairwise(points):
        assert after.measures["backorders"] < before.measures["backorders"]


@pytest.mark.parametrize(
    ("part", "keys", "message"),
    [
        ({"variance_to_mean": 2}, {"evaluator": "exact"}, "covers no lumpy demand"),
        ({"variance_to_mean": 2, "order_quantity": 3}, {"ordering": "min-max"}, "lots of many"),
        (
            {"scrap_share": 0.1},
            {"flows": [{"part": "x", "site": "b0", "purchase_time": 4}]},
            "no purchase_time is given",
        ),
        (
            {},
            {"ordering": "fixed", "flows": [{"part": "x", "site": "b0", "order_quantity": 4}]},
            "only the top site orders lots",
        ),
        ({}, {"transfer_cost": -1}, "transfer_cost"),
        (
            {},
            {
                "transfer_cost": 1,
                "flows": [{"part": "x", "site": "b0", "owned": 4}],
                "goal": {"subsets": [{"where": {"site": "b1"}, "at_most": {"cost": 9}}]},
            },
            "not defined with transfer_cost",
        ),
    ],
)
def test_what_cannot_be_calculated_is_refused(part, keys, message):
    with pytest.raises(optim.InputError, match=message):
        network(part, **keys)

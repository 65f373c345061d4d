"""The commands on a store that orders in lots, and today's settings beside the best."""

import json
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import optim
from optim.commands.background import gather
from optim.commands.stages import greedy_stages
from optim.core.run_context import RunContext
from optim.report.files import save
from optim.report.page import save_page
from optim.solvers.mip.highs import solve_model
from tests.catalogues import catalogue, problem_of
from tests.oracle import case
from tests.stores import enumerated, random_store

EXAMPLE = Path(__file__).parents[2] / "models" / "min-max"
PARTS = {"part": list("ABC"), "price": [100, 10, 400], "demand_rate": [2, 4, 0.5]}
PARTS |= {"lead_time": [1, 0.5, 3]}
GOAL = {"minimize": "on_hand_value", "at_least": {"fill_rate": 0.95}, "at_most": {"orders": 1.5}}
GIVEN = {"order_quantity": [3, 7, 2]}


def store(columns=(), **keys):
    return optim.Problem(parts=PARTS | dict(columns), **{"ordering": "fixed", "goal": GOAL, **keys})


def first(problem, **row):
    row = optim.evaluate(problem, [{"part": "A", **row}]).plan[0]
    return row["stock"], row["reorder_point"], row["order_quantity"]


@pytest.mark.parametrize(
    ("row", "min_is", "policy"),
    [
        ({"stock": 8}, None, (8, 5, 3)),
        ({"stock": 0}, None, (0, -1, 1)),
        ({"reorder_point": 4}, None, (7, 4, 3)),
        ({"ROP": -1, "Order qty": 5}, None, (4, -1, 5)),
        ({"stock": 8, "reorder_point": 2}, None, (8, 2, 6)),
        (
            {"stock": 8, "reorder_point": 2, "order_quantity": 6, "Min": 1, "Max": 9},
            None,
            (8, 2, 6),
        ),
        ({"Min": 2, "Max": 9, "Stock": 4}, "reorder-point", (9, 2, 7)),
        ({"Minimum stock": 2, "Maximum stock": 9}, "one-above", (9, 1, 8)),
        ({"min": 2, "order_quantity": 4}, "one-above", (5, 1, 4)),
        ({"min": 2, "max": 2}, "reorder-point", (2, 1, 1)),
        ({"min": 0, "max": 0}, "reorder-point", (0, -1, 1)),
    ],
)
def test_ways_to_give_a_policy(row, min_is, policy):
    assert first(store(GIVEN, min_is=min_is), **row) == policy


@pytest.mark.parametrize(
    ("row", "keys", "said"),
    [
        ({"min": 2, "max": 9}, {}, 'set min_is = "reorder-point"'),
        ({"min": 9, "max": 2}, {"min_is": "one-above"}, "row 1, column 'min': 9 is above the max"),
        ({"stock": 8, "reorder_point": 2, "order_quantity": 5}, {}, "do not add up"),
        ({"stock": 2, "reorder_point": 2}, {}, "not below the stock"),
        ({"reorder_point": 1.5}, {}, "not a whole number"),
        ({"reorder_point": -9, "order_quantity": 2}, {}, "below 0"),
        ({"order_quantity": 2}, {}, "or min and max"),
        ({"min": 2, "max": 9}, {"ordering": None}, "only with ordering"),
    ],
)
def test_faulty_policies(row, keys, said):
    with pytest.raises(optim.InputError, match=said):
        first(store(**keys), **row)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".json"])
@pytest.mark.parametrize("min_is", ["reorder-point", "one-above"])
def test_a_written_plan_loads_back(suffix, min_is, tmp_path):
    problem = store({"Min": [1] * 3, "Max": [5] * 3}, min_is=min_is)
    both = optim.compare(problem, stock=PARTS | {"Min": [1] * 3, "Max": [5] * 3})
    save(both, path := tmp_path / f"plan{suffix}")
    assert optim.evaluate(problem, path).plan == both.exact.plan
    typed = [{name: row[name] for name in ("part", "min", "max")} for row in both.exact.plan]
    assert optim.evaluate(problem, typed).plan == both.exact.plan


@pytest.mark.parametrize("seed", range(6))
def test_the_same_service_and_the_same_money_equal_enumeration(seed):
    keys = random_store(seed)
    for part in keys["parts"]:
        part |= dict.fromkeys(("order_quantity", "min_order", "order_multiple", "owned"))
    now = [{"part": name, "reorder_point": 2, "order_quantity": 3} for name in "ABC"]
    both = optim.compare(optim.Problem(**keys), stock=now, gap=0)
    money, fill, orders = (
        {k: both.current.measures[k]} for k in ("on_hand_value", "fill_rate", "orders")
    )
    cheapest = {"minimize": "on_hand_value", "at_least": fill, "at_most": orders}
    assert both.same_service is both.exact
    assert both.gains["current"] == pytest.approx(money["on_hand_value"] - both.exact.objective)
    assert both.same_service.objective == pytest.approx(enumerated(keys, cheapest))
    best = enumerated(keys, {"maximize": "fill_rate", "at_most": money | orders})
    assert both.same_money.objective == pytest.approx(best)
    for name in ("on_hand_value", "fill_rate"):
        change = both.exact.measures[name] - both.current.measures[name]
        assert sum(row[f"{name}_change"] for row in both.changes) == pytest.approx(change, abs=1e-9)


@pytest.mark.parametrize("name", ["two-parts", "network", "mission"])
def test_any_kind_compares_with_its_current_stock(name):
    problem = case(name)
    now = [row | {"stock": row["stock"] + 1} for row in optim.solve(problem).plan]
    both = optim.compare(problem, stock=now)
    assert both.same_service.objective <= both.current.measures["cost"]
    assert both.same_money.measures["cost"] <= both.current.measures["cost"]
    assert [row["current_stock"] - row["stock"] for row in both.changes] == [1] * len(now)
    assert json.dumps(both.to_dict()) and "The current settings give" in str(both)


def test_the_example_and_its_report(tmp_path):
    problem = optim.load(EXAMPLE / "model.toml")
    both = optim.compare(problem, stock=EXAMPLE / "parts.csv", gap=1e-3)
    assert both.same_service.objective < 0.8 * both.current.measures["on_hand_value"]
    assert both.changes[0]["part"] in ("vacuum pump", "sealing jaw")
    save_page(problem, both, gather(problem, both, gap=1e-3), page := tmp_path / "report.html")
    text = page.read_text("utf-8")
    assert "Against the current settings" in text and "2 -&gt; 0" in text
    bare = sum(row["stock"] == 0 for row in both.exact.plan)
    assert f"{bare} parts with demand get no stock" in text


@pytest.mark.parametrize("columns", [{}, GIVEN])
def test_a_curve_is_drawn_against_the_goals_money(columns):
    problem, plan = store(columns), {}
    curve = optim.curve(problem, points=5)
    assert (curve.x, curve.y, len(curve.exact) > 3) == ("on_hand_value", "fill_rate", True)
    for point in curve.exact:
        plan |= {row["part"]: row for row in point.changes}
        assert optim.evaluate(problem, list(plan.values())).measures == pytest.approx(
            point.measures
        )
        limits = {name: point.measures[name] for name in [curve.x]} | GOAL["at_most"]
        best = optim.solve(problem.with_goal(maximize="fill_rate", at_most=limits))
        assert point.measures["fill_rate"] == pytest.approx(best.objective)


def test_the_stages_of_a_shopping_list_end_at_its_plan():
    greedy = optim.solve(problem := store(), "greedy")
    stages = greedy_stages(problem, greedy, 60)
    assert len(stages) > 3 and stages[-1].measures == greedy.measures


@pytest.mark.parametrize("form", ["general", "compact"])
@pytest.mark.parametrize("offers", [None, [{"part": "A", "supplier": "X", "price": 100}]])
@pytest.mark.parametrize("columns", [{}, GIVEN])
def test_the_block_gives_the_same_plan(form, offers, columns):
    problem = store(GIVEN if offers else columns, offers=offers)
    m = pyo.ConcreteModel()
    m.spares = optim.block(problem, form=form)
    m.service = pyo.Constraint(expr=m.spares.at_least("fill_rate", 0.95))
    m.orders = pyo.Constraint(expr=m.spares.at_most("orders", 1.5))
    m.held = pyo.Objective(expr=m.spares.on_hand_value)
    solve_model(m, RunContext())
    assert pyo.value(m.held) == pytest.approx(781.073275)
    assert optim.read_block(m.spares).plan == optim.solve(problem).plan
    m.spares.warm_start([{"part": "B", "reorder_point": 2, "order_quantity": 7}])
    assert [pyo.value(m.spares.reorder_point[name]) for name in "AB"] == [-1, 2]


def test_an_exported_program_has_the_same_optimum(tmp_path):
    import highspy

    warnings = optim.export(store(), path := tmp_path / "store.lp")
    assert any("ladder" in each for each in warnings)
    highs = highspy.Highs()
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(781.073275)


@pytest.mark.parametrize("ordering", ["fixed", "min-max"])
def test_a_backtest_keeps_the_promises_of_a_steady_catalogue(ordering):
    rng = np.random.default_rng(3)
    demand = rng.poisson(rng.uniform(0.2, 1, (150, 1)), (150, 60)) * 1.0
    problem = problem_of(demand, rng.integers(1, 9, 150), np.full(150, 2.0))
    goal = {"minimize": "on_hand_value", "at_least": {"fill_rate": 0.9}, "at_most": {"orders": 20}}
    test = optim.backtest(
        problem.replace(ordering=ordering, goal=goal), 20, gap=1e-3, calibrate=False
    )
    assert test.achieved["fill_rate"] == pytest.approx(0.9, abs=0.025)
    for name in ("on_hand_value", "orders"):
        assert test.achieved[name] == pytest.approx(test.promised[name], rel=0.06)
    assert test.achieved["orders"] == test.limits[1]["value"] != test.promised["orders"]


def test_each_forecast_is_calibrated_with_the_quantities_that_were_chosen():
    goal = {"minimize": "on_hand_value", "at_least": {"fill_rate": 0.9}, "at_most": {"orders": 2}}
    problem = problem_of(*catalogue(0, 8, 16)).replace(ordering="fixed", forecast="mean", goal=goal)
    test = optim.backtest(problem, gap=1e-3)
    assert {row["forecast"] for row in test.calibration} == {"pooled", "mean", "poisson"}


def test_a_replay_by_events_equals_the_one_for_one_replay():
    demand, price, lead_time = catalogue(4, 30, 30)
    demand[:5, :12], demand[7, 26] = np.nan, np.nan
    problem = problem_of(demand, price, lead_time + 0.4).replace(forecast="mean")
    plan = optim.solve(problem.with_goal(at_least={"fill_rate": 0.8}))
    plain, events = (
        optim.backtest(each, stock=plan, calibrate=False).achieved
        for each in (problem, problem.replace(ordering="fixed"))
    )
    assert {name: events[name] for name in plain} == pytest.approx(plain, rel=0.01)

import itertools
import os
import pickle
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
from click.testing import CliRunner

import optim
from optim.cli import main
from optim.report.files import save
from optim.solvers.sourcing import search
from tests.catalogues import catalogue
from tests.catalogues import problem_of as with_history
from tests.markets import GOALS, best, every_plan, problem_of, random_market
from tests.oracle import CASES, case, stocks

MODEL = CASES.parents[1] / "models" / "procurement" / "model.toml"
PART = {"part": "A", "demand_rate": 1, "lead_time": 1}
OFFER = {"part": "A", "supplier": "X", "price": 10}


def check(seed):
    most, goal = [4, None, 5][seed // 6 % 3], GOALS[seed % 6]
    keys = random_market(seed, most)
    both, expected = optim.compare(problem_of(keys, goal), gap=0), best(keys, goal, most or 15)
    if expected is None:
        assert both.exact.status == "infeasible" and both.greedy.plan is None
        return
    assert both.exact.status == "optimal"
    assert both.exact.objective == pytest.approx(expected, rel=1e-9, abs=1e-13)
    greedy, sign = both.greedy, -1 if "maximize" in goal else 1
    assert sign * greedy.bound - 1e-9 <= sign * expected <= sign * greedy.objective + 1e-9
    if greedy.steps:
        assert greedy.steps[-1]["measures"]["cost"] == pytest.approx(greedy.measures["cost"])
    terms = sum(row["fixed_cost"] for row in both.exact.details["suppliers"])
    assert both.exact.measures["cost"] == pytest.approx(
        sum(r["cost"] for r in both.exact.plan) + terms
    )


@pytest.mark.parametrize("seed", range(int(os.environ.get("SPARES_SEEDS", 108))))
@pytest.mark.sweep
def test_exact_equals_enumeration(seed):
    check(seed)


@pytest.mark.parametrize("seed", range(200, 236))
@pytest.mark.parametrize("growth", [0, 10**6])
@pytest.mark.sweep
def test_by_the_master_program_alone_and_by_the_linked_core_at_once(seed, growth, monkeypatch):
    solve_core = search.SupplierSearch._solve_core
    monkeypatch.setattr(
        search.SupplierSearch, "_solve_core", lambda s, bound, _: solve_core(s, bound, growth)
    )
    monkeypatch.setattr(search, "MOST_FOLLOWED", 1)
    check(seed)


@pytest.mark.parametrize("seed", range(6))
def test_a_curve_has_the_best_plan_at_each_cost_and_its_suppliers(seed):
    keys = random_market(seed)
    plans, plan = every_plan(keys, 4), {}
    problem = problem_of(keys, {"minimize": "backorders"})
    for point in optim.curve(problem, points=5, max_cost=45).exact:
        within = plans["cost"] <= point.measures["cost"] + 1e-9
        assert point.measures["backorders"] == pytest.approx(
            plans["backorders"][within].min(), rel=2e-6
        )
        plan |= {row["part"]: row for row in point.changes}
        again = optim.evaluate(problem, list(plan.values()))
        assert again.measures == pytest.approx(point.measures)
        assert point.suppliers == tuple(row["supplier"] for row in again.details["suppliers"])


def test_with_no_suppliers_to_choose_and_no_core_to_search_pyomo_is_not_imported():
    offers = [OFFER, OFFER | {"supplier": "Y", "price": 9}]
    goal = {"minimize": "backorders", "at_most": {"cost": 36}}
    script = (
        f"import sys, optim; problem = optim.Problem(parts=[{PART}], offers={offers}, goal={goal});"
        "print(optim.compare(problem).exact.status);"
        "print(*(name for name in sys.modules if name.startswith(('pyomo', 'optim.solvers.mip'))))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert done.stdout.split() == [b"optimal"]


def test_far_breaks_and_least_spends_reach_past_the_tables():
    goal = {"at_most": {"backorders": 0.01}}
    bulk = optim.Problem(
        parts=[PART], offers=[OFFER, OFFER | {"price": 0.01, "from_quantity": 2000}], goal=goal
    )
    assert (stocks(optim.solve(bulk)), optim.solve(bulk).objective) == ((2000,), 20)
    topped = bulk.replace(
        offers=[OFFER | {"price": 0.3}], suppliers=[{"supplier": "X", "min_spend": 100}]
    )
    assert (stocks(result := optim.solve(topped)), result.status) == ((334,), "optimal")
    topped = topped.replace(suppliers=[{"supplier": "X", "min_spend": 1000}])
    assert (stocks(result := optim.solve(topped)), result.status) == ((3334,), "optimal")


@pytest.mark.parametrize(
    ("kind", "column", "values", "keys", "part", "measure"),
    [
        ("mission", "demand", (3, 1.5), {}, {}, "mission_fill_rate"),
        (
            "reserve",
            "mtbf",
            (20, 45),
            {"duty_start": 0, "duty_end": 9},
            {"units": 3, "readiness": 1},
            "mission_fill_rate",
        ),
        ("redundancy", "life", (10, 25), {}, {"needed": 1, "repair": 3}, "availability"),
    ],
)
def test_other_kinds_choose_between_makes(kind, column, values, keys, part, measure):
    """Against the kind's own model, solved for each choice of makes."""
    prices, goal = {"a": (5, 8), "b": (2, 7)}, {"at_least": {measure: 0.97}}
    offers = [
        {"part": name, "supplier": f"S{make}", "price": prices[name][make], column: values[make]}
        for name in prices
        for make in (0, 1)
    ]
    suppliers = [{"supplier": "S0", "fixed_cost": 1}, {"supplier": "S1", "fixed_cost": 2}]
    parts = [{"part": name, **part} for name in prices]
    result = optim.solve(
        optim.Problem(kind, parts=parts, offers=offers, suppliers=suppliers, goal=goal, **keys)
    )

    def cost(makes):
        rows = [
            p | {"price": prices[p["part"]][m], column: values[m]}
            for p, m in zip(parts, makes, strict=True)
        ]
        plain = optim.solve(optim.Problem(kind, parts=rows, goal=goal, **keys))
        return plain.objective + sum(1 + make for make in set(makes))

    assert (result.status, result.objective) == (
        "optimal",
        min(map(cost, itertools.product((0, 1), repeat=2))),
    )


def test_a_ratio_and_listed_stocks_with_offers_at_the_parts_own_prices():
    for name in ("mission", "table"):
        problem = case(name)
        slots = problem._model.slots
        offers = {"part": slots.part, "supplier": ["X"] * len(slots), "price": slots.price}
        plain, sourced = (
            optim.solve(each, gap=0) for each in (problem, problem.replace(offers=offers))
        )
        assert (sourced.status, sourced.objective) == ("optimal", pytest.approx(plain.objective))


@pytest.mark.parametrize("name", ["fleet", "workshop", "network"])
def test_coupled_kinds_refuse_offers_with_the_reason(name):
    with pytest.raises(optim.InputError, match=f"a {name} model takes no offers.* not independent"):
        case(name).replace(offers=[OFFER])


def test_every_fault_is_listed_at_once():
    offers = [
        OFFER,
        OFFER | {"from_quantity": 1, "price": 9},
        OFFER | {"part": "Q"},
        OFFER | {"supplier": "W"},
        OFFER | {"part": "C", "price": -1, "lead_time": 1},
        OFFER | {"part": "D"},
    ]
    parts = [PART, PART | {"part": "B"}, PART | {"part": "C"}, {"part": "D", "demand_rate": 1}]
    with pytest.raises(optim.InputError) as caught:
        optim.Problem(
            parts=parts,
            offers=offers,
            suppliers=[{"supplier": "X", "min_spend": 9, "max_spend": 1}],
        )
    assert sorted((f.file, f.row, f.column) for f in caught.value.faults) == [
        ("offers", 2, "from_quantity"),
        ("offers", 3, "part"),
        ("offers", 4, "supplier"),
        ("offers", 5, "price"),
        ("offers", 6, "lead_time"),
        ("parts", 2, "part"),
        ("suppliers", 1, "min_spend"),
    ]


def test_a_suppliers_sums_may_name_their_currency():
    suppliers = [{"Vendor": "X", "Fixed cost ($)": 7, "min_spend": "$1,200.50"}]
    problem = optim.Problem(parts=[PART], offers=[OFFER], suppliers=suppliers)
    assert optim.solve(problem.with_goal(at_most={"backorders": 0.5})).objective == 1210 + 7


def test_a_given_plan_takes_the_cheapest_offer_or_the_one_named():
    offers = [OFFER | {"min_order": 3}, OFFER | {"supplier": "Y", "price": 12, "lead_time": 0.5}]
    problem = optim.Problem(parts=[PART, PART | {"part": "B", "price": 1}], offers=offers)

    def bought(stock, supplier=None):
        plan = optim.evaluate(problem, [{"part": "A", "stock": stock, "supplier": supplier}])
        return plan.plan[0]["supplier"], plan.measures["cost"], " ".join(plan.warnings)

    assert [bought(stock)[:2] for stock in (0, 2, 3)] == [(None, 0), ("Y", 24), ("X", 30)]
    assert bought(0, "X")[:2] == (None, 0)
    assert bought(2, "X")[:2] == ("X", 20) and "below the least" in bought(2, "X")[2]
    with pytest.raises(optim.InputError, match="'X' does not offer 'B'"):
        optim.evaluate(problem, [{"part": "B", "stock": 1, "supplier": "X"}])


def test_deciding_together_beats_sizing_first():
    """At its lowest price A is worth stocking deeper than B, but that needs a contract."""
    parts = [PART, PART | {"part": "B", "price": 10}]
    offers = [OFFER | {"price": 1}, OFFER | {"supplier": "Y", "price": 12}]
    suppliers = [{"supplier": "X", "fixed_cost": 100}, {"supplier": "Y"}]
    goal = {"at_most": {"backorders": 0.21}}
    both = optim.compare(optim.Problem(parts=parts, offers=offers, suppliers=suppliers, goal=goal))
    sized = optim.solve(optim.Problem(parts=[PART | {"price": 1}, parts[1]], goal=goal))
    assert stocks(both.sequential) == stocks(sized)
    assert (
        both.saving == both.gains["sequential"] == both.sequential.objective - both.exact.objective
    )
    goal = {"at_most": {"backorders": 0.38}}
    both = optim.compare(optim.Problem(parts=parts, offers=offers, suppliers=suppliers, goal=goal))
    assert (stocks(both.exact), stocks(both.sequential), both.saving) == ((2, 2), (4, 1), 14)
    assert "together saves 14" in " ".join(str(both).split())


def test_simulation_and_backtests_use_the_offers_that_are_taken():
    demand, price, lead_time = catalogue(0, 12, 24, often=(3, 3))
    offers = [
        {"part": f"P{at}", "supplier": name, "price": price[at] * factor, "lead_time": time}
        for at in range(12)
        for name, factor, time in (("slow", 1, None), ("quick", 1.25, 1))
    ]
    problem = pickle.loads(pickle.dumps(with_history(demand, price, lead_time, 0.8, offers=offers)))
    test = optim.backtest(problem, 6, calibrate=False)
    quick = np.array([row["supplier"] == "quick" for row in test.plan])
    plain = with_history(demand, price, np.where(quick, 1, lead_time), 0.8)
    assert 0 < quick.sum() < 12
    again = optim.backtest(plain, 6, stock=test, calibrate=False)
    assert again.achieved["fill_rate"] == test.achieved["fill_rate"]
    run = optim.simulate(problem, test, runs=3000)
    seen = run.simulated["fill_rate"]
    assert abs(seen["mean"] - run.calculated["fill_rate"]) < 4 * seen["standard_error"] + 0.004


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".json"])
def test_a_written_plan_keeps_its_suppliers(suffix, tmp_path):
    problem = optim.load(MODEL)
    result = optim.solve(problem, "greedy")
    save(result, path := tmp_path / f"plan{suffix}")
    assert optim.evaluate(problem, path).plan == result.plan
    if suffix == ".xlsx":
        orders = [
            sheet for sheet in openpyxl.load_workbook(path) if sheet.title.startswith("Order")
        ]
        spends = [sum(row[-1] for row in list(sheet.values)[1:]) for sheet in orders]
        assert spends == pytest.approx([row["spend"] for row in result.details["suppliers"]])


def test_the_report_lists_each_order_and_names_stay_text(tmp_path):
    model = tmp_path / "model.toml"
    model.write_text(
        'kind = "pipeline"\nparts = [{ part = "A", pipeline = 1 }]\n'
        'offers = [{ part = "A", supplier = "<b>$x$", price = 2 }]\n'
    )
    line = [
        "compare",
        str(model),
        "--at-most",
        "backorders=0.1",
        "--report",
        str(tmp_path / "r.html"),
    ]
    assert CliRunner().invoke(main, line).exit_code == 0
    page = (tmp_path / "r.html").read_text()
    assert "&lt;b&gt;$x$: 3 units for 6" in page and "<b>$" not in page

"""A log with sites: its forecast, pooled across them, and its replay through a network."""

from datetime import date

import numpy as np
import pytest

import optim
from tests.catalogues import catalogue, network_of, problem_of, spread_over_sites

SITES = [{"site": "depot"}, *({"site": s, "supplier": "depot", "ship_time": 0.5} for s in "NS")]
PARTS = [{"part": name, "price": 10, "lead_time": 2} for name in ("pump", "seal")]


def logged(rows, sites=SITES, **keys):
    log = [
        {
            "part": part,
            "Location": site,
            "date": date(2024 + month // 12, month % 12 + 1, 15),
            "qty": q,
        }
        for part, site, month, q in rows
    ]
    demand = {"data": log, "period": "month", "start": "2024-01-01", "end": "2025-12-31"}
    keys = {"parts": PARTS, "time_unit": "month", "forecast": "mean", **keys}
    return optim.Problem("network", sites=sites, demand=demand, **keys)


def rates(problem):
    return {(r["part"], r["site"]): r["demand_rate"] for r in optim.evaluate(problem, {}).plan}


def test_a_log_gives_each_site_its_own_demand():
    rows = [("pump", "N", 1, 6), ("pump", "n", 9, 6), ("pump", "S", 3, 5), ("pump", "S", 4, -2)]
    problem = logged([*rows, ("seal", "S", 5, 24), ("seal", "Mars", 6, 4)])
    found = {key: rate for key, rate in rates(problem).items() if rate}
    assert found == pytest.approx({("pump", "N"): 0.5, ("pump", "S"): 0.125, ("seal", "S"): 1})
    assert problem._model.inputs.variance_to_mean[1, 2] == pytest.approx(24)
    assert any("site is not among the sites" in warning for warning in problem.warnings)


def test_rows_of_sub_parts_and_of_suppliers_are_warned_of():
    rows = [("pump", "N", 1, 6), ("pump", "depot", 2, 12), ("seal", "N", 5, 3)]
    problem = logged(rows, structure=[{"parent": "pump", "part": "seal", "fault_share": 0.5}])
    assert (rates(problem)["seal", "N"], rates(problem)["pump", "depot"]) == (0, 0.5)
    assert sum("the log's rows" in warning for warning in problem.warnings) == 2


def test_a_log_needs_sites_that_the_model_has():
    with pytest.raises(optim.InputError, match="names none of the sites"):
        logged([("pump", "Mars", 1, 1)])
    log = [{"part": "pump", "date": "2025-01-01"}]
    with pytest.raises(optim.InputError, match="column 'site': is missing"):
        optim.Problem("network", sites=SITES, parts=PARTS, demand=log, time_unit="day")


def test_a_history_with_no_forecast_keeps_to_its_mean():
    parts = {"data": [{**PARTS[0], "a": 0, "b": 9, "c": 0}], "history": "a:c"}
    problem = optim.Problem("network", sites=SITES, parts=parts)
    steady = optim.Problem("network", sites=SITES, parts=[{**PARTS[0], "demand_rate": 3}])
    plan = {("pump", "N"): 4, ("pump", "depot"): 9}
    assert optim.evaluate(problem, plan).measures == optim.evaluate(steady, plan).measures
    assert any("only the mean" in warning for warning in problem.warnings)


def test_one_site_has_the_forecast_of_one_store():
    demand, price, lead_time = catalogue(0, 60, 24)
    store = problem_of(demand, price, lead_time)
    data = {"part": [f"P{i}" for i in range(60)], "price": price, "lead_time": lead_time}
    parts = {"data": data | {f"t{t}": demand[:, t] for t in range(24)}, "history": "t0:"}
    site = optim.Problem("network", sites=[{"site": "s"}], parts=parts, forecast="pooled")
    plan = {row["part"]: row["stock"] for row in optim.solve(store, "greedy").plan}
    ours, theirs = (optim.evaluate(each, plan).measures for each in (site, store))
    assert ours == pytest.approx(theirs, rel=1e-3)


def test_a_part_that_is_new_to_a_site_is_judged_by_its_other_sites():
    rng = np.random.default_rng(0)
    chance, size = np.repeat([0.01, 0.2], 30)[:, None, None], np.tile([1, 40], 30)[:, None, None]
    demand = (rng.random((60, 4, 24)) < chance) * size * 1.0
    demand[[1, 30, 31], 0] = 0
    found = rates(network_of(demand, np.ones(60), np.ones(60)))
    assert 2 * found["P1", "s0"] < found["P31", "s0"] > 5 * found["P30", "s0"]


@pytest.mark.long
def test_a_pooled_plan_keeps_its_promise_on_later_demand():
    demand, price, lead_time = catalogue(1, 250, 60, size=(0.5, 0.6))
    sites = spread_over_sites(demand, 3)
    problem = network_of(sites[..., :40], price, lead_time, goal={"at_least": {"fill_rate": 0.9}})
    plan = optim.solve(problem, "greedy")
    simulated = optim.simulate(problem, plan, runs=60).simulated
    assert simulated["fill_rate"]["mean"] == pytest.approx(0.9, abs=0.01)
    assert simulated["backorders"]["mean"] == pytest.approx(plan.measures["backorders"], rel=0.15)
    whole = network_of(sites, price, lead_time, forecast="mean")._model
    stock = np.array(plan.plan.columns["stock"])
    later = whole.replay(whole.slots.parts.history, 40, stock)
    assert later.measure("fill_rate", stock >= 0) == pytest.approx(0.9, abs=0.025)


def test_a_backtest_follows_each_unit_through_the_depot():
    """The depot has 3 of the 5 that are ordered, so 2 come back only after its lead time."""
    rows = [("pump", "N", 2, 1), ("pump", "N", 19, 5), ("seal", "S", 3, 1)]
    test = optim.backtest(logged(rows), 6, stock={("pump", "N"): 1, ("pump", "depot"): 3})
    row = test.plan[1]
    assert (row["demanded"], row["unfilled"]) == pytest.approx((5, 4))
    assert test.achieved["fill_rate"] == pytest.approx(0.2)
    assert test.achieved["backorders"] == pytest.approx((3 * 0.5 + 1 * 2.5) / 6)
    assert {each["forecast"] for each in test.calibration} == {"pooled", "mean", "poisson"}

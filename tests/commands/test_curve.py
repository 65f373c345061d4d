import itertools

import numpy as np
import pytest

import optim
from optim.core.run_context import RunContext
from tests.oracle import case, random_store


def pairs(points, measure):
    return [(point.measures["cost"], point.measures[measure]) for point in points]


@pytest.mark.parametrize("seed", range(12))
def test_all_gives_exactly_the_non_dominated_plans(seed):
    parts = random_store(3, seed) | {"price": np.random.default_rng(seed).integers(2, 7, 3)}
    name, sign = [("backorders", 1), ("fill_rate", -1)][seed % 2]
    goal = {"minimize" if sign > 0 else "maximize": name, "at_most": {"cost": 9}}
    if seed % 3 == 0:  # a further limit, so that each plan needs a solve of its own
        goal["at_most"]["weight"] = 15
    problem = optim.Problem(parts=parts, goal=goal)
    plans = np.array(list(itertools.product(range(16), repeat=3)))
    plans = plans[plans @ parts["weight"] <= goal["at_most"].get("weight", np.inf)]
    values = sign * problem._model.assess_all(plans, RunContext())[name]
    wanted = []
    for cost, value in sorted(zip(plans @ parts["price"], values, strict=True)):
        if cost <= 30 and (not wanted or value < sign * wanted[-1][1]):
            wanted.append((cost, sign * value))
    found = optim.curve(problem, all=True, max_cost=30)
    np.testing.assert_allclose(pairs(found.exact, name), wanted, rtol=1e-12, atol=1e-15)
    assert {point.status for point in found.exact} == {"optimal"}


def test_changes_rebuild_each_plan_and_exact_is_never_behind_greedy():
    problem = optim.Problem(parts=random_store(25)).with_goal(at_least={"fill_rate": 0.9})
    found, plan = optim.curve(problem, points=7), {}
    for point in found.exact:
        plan |= {row["part"]: row["stock"] for row in point.changes}
        assert optim.evaluate(problem, plan).measures == pytest.approx(point.measures)
    exact, greedy = pairs(found.exact, "fill_rate"), pairs(found.greedy, "fill_rate")
    assert exact == sorted(exact)
    assert exact[-1][1] > 0.9
    assert all(a[1] >= b[1] for a, b in zip(exact, greedy, strict=True))


def test_without_a_goal_the_curve_ends_where_service_levels_off():
    points = pairs(optim.curve(case("two-parts").replace(goal=None)).exact, "backorders")
    assert points[0] == (0, 5)
    assert 0.001 < points[-1][1] <= 0.025


def test_too_many_plans_are_refused():
    with pytest.raises(optim.InputError, match="lower the maximum cost"):
        optim.curve(optim.Problem(parts=random_store(5000)), all=True)


def test_a_maximum_cost_below_the_least_stocks_gives_no_points_and_says_why():
    found = optim.curve(optim.Problem(parts=random_store(2) | {"min_stock": [3, 3]}), max_cost=1)
    assert found.exact == ()
    assert "cost at most 1" in found.message


def test_ctrl_c_stops_the_whole_curve_and_keeps_its_points():
    def progress(event):
        if event.stage == "curve" and event.done == 2:
            raise KeyboardInterrupt

    found = optim.curve(case("two-parts"), points=10, progress=progress)
    assert (found.stopped_by, len(found.exact)) == ("interrupt", 3)


def test_progress_shows_the_plan_of_the_point_in_hand():
    events = []
    optim.curve(case("two-parts"), points=10, progress=events.append)
    shown = [event for event in events if event.objective is not None]
    assert shown and all(event.stage == "curve" and event.total for event in shown)

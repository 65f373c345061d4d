"""What the optimisers are given, and what they make of it, against enumeration."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import optim
from optim.core.goal import Goal, Term
from optim.core.run_context import RunContext
from optim.core.tables import Fidelity, Request
from optim.kinds.network import tabulator
from optim.kinds.network.evaluators import moments
from optim.kinds.network.search import candidates, descent, enumeration, exact_tables, multipliers
from tests.networks import Plain, all_plans, best_of, goals_near, random_network
from tests.oracle import brute_force, case, check_methods, stocks


def enumerated(seed, shape, structure, evaluator, most):
    """A problem, goals that a random plan meets, and every plan that costs no more than it."""
    keys = random_network(seed, shape, structure, evaluator, most)
    plain, problem = Plain(keys), optim.Problem(**keys)
    slots = problem._model.slots
    plan = np.minimum(
        slots.low + np.random.default_rng(seed).integers(0, 3, len(slots)), slots.high
    )
    measures = plain.measures(plan.tolist())
    return problem, goals_near(measures), plain.every_plan(measures[None]["cost"] + 0.5)


def request(problem, *terms, whole=False):
    goal = Goal() if whole else optim.problem.with_defaults(problem._goal, problem._model)
    return Request(terms, goal, np.zeros(len(problem._model.slots), dtype=np.int64), whole=whole)


@pytest.mark.parametrize(
    "network",
    [
        (0, "star", "one", "exact", None),
        (1, "deep", "one", "vari-metric", None),
        (2, "star", "two", "metric", 2),
        (3, "pair", "sub-part", "vari-metric", None),
        (4, "pair", "common", "vari-metric", 2),
        (5, "single", "nested", "metric", None),
        (7, "deeper", "one", "vari-metric", 3),
        (8, "deep", "one", "auto", None),
    ],
    ids=str,
)
@pytest.mark.sweep
def test_small_networks_are_proven_optimal_for_every_sort_of_goal(network):
    problem, goals, plans = enumerated(*network)
    for goal in goals.values():
        check_methods(problem.replace(goal=goal), best_of(plans, goal))


@pytest.mark.parametrize(
    ("network", "names"),
    [
        ((12, "star", "two", "exact", 2), ("every site", "site fill", "most available")),
        ((1, "deep", "one", "vari-metric", None), ("two measures", "availability", "site cost")),
        ((3, "pair", "sub-part", "vari-metric", None), ("budget", "fill")),
        ((14, "pair", "common", "metric", 2), ("delay", "most fill")),
    ],
    ids=str,
)
def test_the_stand_in_comes_close_and_its_bound_holds(network, names, monkeypatch):
    monkeypatch.setattr(exact_tables, "MAX_LISTED", 0)
    problem, goals, plans = enumerated(*network)
    for goal in (goals[name] for name in names):
        best, sign = best_of(plans, goal), 1 if "minimize" in goal else -1
        result = optim.solve(problem.replace(goal=goal), gap=0)
        assert -1e-9 * best <= sign * (result.objective - best) <= 0.06 * best
        assert result.status == "feasible" or result.objective == pytest.approx(best, rel=1e-9)
        assert result.bound >= best / 3 and sign * (result.bound - best) <= 1e-9 * best


@pytest.mark.parametrize("name", ["backorders", "fill_rate"])
@pytest.mark.parametrize(
    ("shape", "evaluator"), [("star", "exact"), ("deeper", "auto"), ("deeper", "vari-metric")]
)
def test_the_table_has_the_best_split_of_every_total(name, shape, evaluator):
    keys = random_network(8, shape, "one", evaluator)
    sign, price = (1 if name == "backorders" else -1), keys["parts"][0]["price"]
    aim = {"minimize" if sign > 0 else "maximize": name}
    problem = optim.Problem(**keys, goal={**aim, "at_most": {"cost": 1}})
    model, term = problem._model, Term(name)
    tables = model.tabulate(request(problem, term))
    assert tables.fidelity is Fidelity.EXACT
    plans = [tables.plan(np.array([option])) for option in range(tables.offsets[1])]
    listed = [(model.value(Term("cost"), plan), model.value(term, plan)) for plan in plans]
    own = tables.contributions[term]
    for option, (_, value) in enumerate(listed):
        assert own.form.at(own.values, np.array([option])) == pytest.approx(value, rel=1e-13)
    every = Plain(keys).every_plan(9 * price)
    for budget in range(int(listed[0][0]), 10 * price, price):
        best = sign * min(sign * value for cost, value in listed if cost <= budget)
        assert best == pytest.approx(best_of(every, {**aim, "at_most": {"cost": budget}}))


@pytest.mark.parametrize("name", ["budget", "delay", "fill", "most fill"])
def test_correlated_sub_parts_are_proven_optimal_too(name):
    problem, goals, _ = enumerated(4, "pair", "sub-part", "auto", 3)
    problem = problem.replace(goal=goals[name])
    assert check_methods(problem, brute_force(problem))[0].evaluator == "convolution"


def test_removals_foresee_each_measure_with_one_unit_fewer():
    keys = random_network(2, "deep", "common", "auto")
    keys["parts"].append({"part": "R", "price": 3, "demand_rate": 1, "lead_time": 2})
    at_a = {"where": {"site": "a"}, "at_least": {"fill_rate": 0.5}}
    limits = {"at_least": {"availability": 0.5}, "at_most": {"delay": 1}, "subsets": [at_a]}
    problem, rng = optim.Problem(**keys, goal=limits), np.random.default_rng(0)
    model, plan = problem._model, problem._model.slots.low + rng.integers(0, 3, 16)
    for slot in (0, 15):  # each changes one of the two families
        plan[slot] += 1
        found = model.without_one(request(problem).goal, plan, RunContext())
        held, units = np.flatnonzero(plan > model.slots.low), np.eye(16, dtype=np.int64)
        assert len(found) == 3
        for term, values in found.items():
            expected = [model.value(term, plan - units[each]) for each in held]
            assert values[0, held] == pytest.approx(expected, rel=1e-12)


def test_exact_uses_points_above_the_hull():
    problem = case("network-five-bases")
    values = [optim.solve(problem.with_goal(budget=b)).objective for b in range(3, 7)]
    assert (np.diff(values) < 0).all()
    assert np.diff(values, 2).min() < 0


def test_the_end_of_a_table_never_decides_the_answer():
    problem = case("network-five-bases").with_goal(minimize="cost", at_most={"backorders": 1e-25})
    result = optim.solve(problem, gap=0)
    assert result.status == "optimal"
    fewer = optim.solve(problem.with_goal(minimize="backorders", budget=result.objective - 1))
    assert fewer.objective > 1e-25


@pytest.mark.parametrize("evaluator", ["vari-metric", "exact"])
def test_a_target_that_caps_at_the_bases_rule_out_is_infeasible(evaluator):
    keys = random_network(0, "star", "one", evaluator)
    keys["flows"] = [row | {"max_stock": 1} if row["demand_rate"] else row for row in keys["flows"]]
    for goal in ({"at_least": {"fill_rate": 0.99}}, {"at_most": {"backorders": 1e-3}}):
        assert optim.solve(optim.Problem(**keys, goal=goal)).status == "infeasible"


@pytest.mark.parametrize("goal", [{"minimize": "backorders"}, {"at_least": {"fill_rate": 1}}])
def test_a_goal_with_no_finite_answer_is_refused(goal):
    with pytest.raises(optim.InputError, match="no finite"):
        optim.solve(case("network").replace(goal=goal))


@pytest.mark.long
def test_site_limits_on_many_parts_are_met_close_to_the_bound():
    rng = np.random.default_rng(1)
    bases = [
        {"site": f"b{i}", "supplier": "depot", "systems": 5 + 4 * i, "ship_time": 9 - 2 * i}
        for i in range(4)
    ]
    parts = {
        "part": [f"P{i}" for i in range(40)],
        "price": rng.integers(50, 900, 40),
        "mtbf": rng.lognormal(7, 0.8, 40),
        "lead_time": rng.uniform(20, 60, 40),
    }
    limits = [{"where": {"site": b["site"]}, "at_least": {"availability": 0.93}} for b in bases]
    problem = optim.Problem(
        "network", sites=[{"site": "depot"}, *bases], parts=parts, goal={"subsets": limits}
    )
    result = optim.solve(problem)
    assert all(limit["met"] for limit in result.limits)
    assert result.gap < 0.02


def test_the_selection_meets_a_limit_far_out_in_the_tail(monkeypatch):
    monkeypatch.setattr(exact_tables, "MAX_LISTED", 0)
    problem = optim.Problem(**random_network(1, "star", "sub-part", "auto"))
    result = optim.solve(problem.with_goal(at_most={"backorders": 1e-16}), "greedy")
    assert 1e-18 < result.measures["backorders"] <= 1e-16


def test_a_search_that_is_short_of_time_still_gives_a_plan(monkeypatch):
    for module in (multipliers, descent, candidates):
        monkeypatch.setattr(module, "half_time_gone", lambda run: True)
    problem = optim.Problem(**random_network(1, "deeper", "common"))
    result = optim.solve(problem.with_goal(at_most={"backorders": 0.01}))
    assert result.status == "feasible"
    assert 0 < result.measures["backorders"] <= 0.01


def test_a_curve_takes_one_sweep_and_its_points_are_near_the_best(monkeypatch):
    problem = optim.Problem(**random_network(3, "star", "sub-part")).with_goal(budget=40)
    proven = optim.curve(problem, points=6).exact
    monkeypatch.setattr(exact_tables, "MAX_LISTED", 0)
    monkeypatch.setattr(tabulator, "solve_dual", None)
    with ThreadPoolExecutor(2) as pool:
        swept = optim.curve(problem.replace(), points=6, executor=pool).exact
    assert swept == optim.curve(problem.replace(), points=6).exact
    for ours, best in zip(swept, proven, strict=True):
        assert best.status == "optimal"
        assert 1 - 1e-9 <= ours.measures["backorders"] / best.measures["backorders"] <= 1.05


@pytest.mark.parametrize("evaluator", ["auto", "vari-metric", "metric"])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.sweep
def test_priced_delays_bound_the_optimum(seed, evaluator, monkeypatch):
    shape, structure = [("pair", "nested"), ("star", "sub-part"), ("pair", "common")][seed % 3]
    keys = random_network(seed, shape, structure, evaluator, 3)
    plans = all_plans(keys)
    goals = goals_near(plans[np.random.default_rng(seed).integers(len(plans))])
    monkeypatch.setattr(exact_tables, "MAX_LISTED", 0)
    for name in ("budget", "delay", "two measures", "availability"):
        model = optim.Problem(**keys, goal=goals[name])
        bound = model._model.dual_bound(model._model.request(model._goal, RunContext()))
        best = best_of(plans, goals[name])
        if best > 1e-4:  # less is lost in the bound's grid
            assert best / 3 < bound <= best + 1e-9


@pytest.mark.parametrize("scale", [0.1, 3, 300])
def test_the_quick_laws_agree_with_the_careful_ones(scale):
    rng = np.random.default_rng(0)
    mean, ratio = scale * rng.lognormal(0, 0.7, 40), rng.choice([1, 1.2, 4], 40)
    stock = rng.poisson(mean + 1)
    careful = moments.fitted_at(mean, ratio, stock, 42.0)
    assert moments.roughly_at(mean, ratio, stock, 24.0) == pytest.approx(
        careful, rel=1e-5, abs=1e-9
    )
    width, met = (6 * mean).astype(np.int64) + 150, []
    for rows, probability in moments.fitted_together(mean, ratio, width):
        assert probability.shape[1] >= width[rows].max()
        assert probability @ np.arange(probability.shape[1]) == pytest.approx(mean[rows])
        met += rows.tolist()
    assert sorted(met) == list(range(40))


def test_workers_do_not_change_the_plan():
    problem = optim.Problem(**random_network(3, "deep", "two")).with_goal(budget=60)
    with ThreadPoolExecutor(2) as workers:
        assert stocks(optim.solve(problem.replace(), executor=workers)) == stocks(
            optim.solve(problem)
        )


@pytest.mark.parametrize("evaluator", ["vari-metric", "exact"])
def test_branches_hold_every_plan_of_two_levels(evaluator):
    problem = optim.Problem(**random_network(4, "star", "two", evaluator))
    model, at_b = problem._model, (("site", ("b",)),)
    terms = Term("backorders"), Term("fill_rate"), Term("availability", at_b)
    found = model.two_echelon(request(problem, *terms, whole=True))
    assert found.fidelity is Fidelity.EXACT and found.open.all()
    for seed in range(5):
        plan = model.slots.low + np.random.default_rng(seed).integers(0, 5, 6)
        fits = found.stock == plan[found.slot]
        choice = np.flatnonzero(fits & ((found.parent < 0) | fits[found.parent]))
        assert found.slot[choice].tolist() == list(range(6))
        for term in terms:
            expected = pytest.approx(model.value(term, plan), rel=1e-12)
            own = found.contributions[term]
            assert own.form.at(own.values, choice) == expected


def test_deeper_networks_offer_a_selection_instead_of_branches():
    problem = optim.Problem(**random_network(4, "deep", "sub-part"))
    asked = request(problem, Term("backorders"), whole=True)
    assert problem._model.two_echelon(asked) is None
    tables = problem._model.tabulate(asked)
    values = tables.contributions[Term("backorders")].values[0, : tables.offsets[1]]
    assert tables.fidelity is Fidelity.SURROGATE
    assert values.min() < 1e-3 * values[0]


def test_the_listing_is_complete_and_knows_the_cheapest_split_left_out():
    price, room = np.array([3.0, 0.7, 2.0]), np.array([9, 4, 2])
    every = np.array(list(itertools.product(*map(range, room + 1))))
    units, beyond = enumeration.every_split(price, room, 10.0, 1000)
    assert units.tolist() == every[every @ price <= 10].tolist()
    assert beyond == pytest.approx((every @ price)[every @ price > 10].min())
    assert enumeration.every_split(price, room, 10.0, len(units) - 1) is None


def test_only_dominated_options_are_dropped():
    scores = np.random.default_rng(0).integers(0, 12, (4, 700)).astype(float)
    scores[3] = 30 - scores[:3].sum(axis=0) + scores[3] // 4
    distinct = np.unique(scores, axis=1)
    beaten = (distinct[:, :, None] <= distinct[:, None]).all(axis=0).sum(axis=0) > 1
    assert scores[:, enumeration.undominated(scores)].tolist() == distinct[:, ~beaten].tolist()

"""The workshop's plans, against enumeration."""

import itertools

import numpy as np
import pytest

import optim
from optim.core.goal import Goal, Term
from optim.core.run_context import RunContext
from optim.core.tables import Request
from tests.oracle import brute_force, case, check_methods, stocks

PEAK, MEAN = "peak_backorders", "mean_backorders"


def small(seed, evaluator="auto"):
    """A shipped part, one that shares its shop, and a slow one: they peak at different times."""
    rng = np.random.default_rng(seed)
    rows = [
        {"repair_time": 3, "shop": "bench", "ship_time": rng.uniform(4, 12), "max_stock": 3},
        {"repair_time": rng.choice([1, 3]), "shop": "bench", "max_stock": 3, "owned": seed % 2},
        {"repair_time": 60, "max_stock": 4, "min_stock": seed % 3 // 2},
    ]
    rates = rng.uniform(0.6, 1.4, 3) * [0.2, 0.3, 0.07]
    parts = [
        {"part": name, "price": int(rng.integers(1, 9)), "failure_rate": rate, **row}
        for name, rate, row in zip("abc", rates, rows, strict=True)
    ]
    return optim.Problem(
        "workshop",
        systems=1,
        horizon=90,
        usage=[{"from": 0, "level": 1}, {"from": 20, "level": 0.1}, {"from": 40, "level": 0.7}],
        shops=[{"shop": "bench", "servers": 2}],
        parts=parts,
        evaluator=evaluator,
    )


def two_peaks(goal, extra=()):
    """With no stock, an early time and a late one tie, and each of two parts governs one."""
    parts = [
        {"part": "quick", "price": 1, "failure_rate": 3, "repair_time": 1},
        {"part": "slow", "price": 1, "failure_rate": 0.01, "repair_time": 1e9},
        *extra,
    ]
    usage = [{"from": 0, "level": 1}, {"from": 20, "level": 0.1}]
    return optim.Problem("workshop", systems=1, horizon=2720, usage=usage, parts=parts, goal=goal)


def test_the_reference_optimum():
    result = optim.solve(case("workshop"))
    assert (result.status, stocks(result)) == ("optimal", (8, 12, 2))
    assert result.objective == pytest.approx(0.37314, abs=5e-6)


@pytest.mark.parametrize(("seed", "evaluator"), [(0, "auto"), (1, "auto"), (2, "closure")])
def test_exact_equals_enumeration(seed, evaluator):
    problem = small(seed, evaluator)
    budget = float(problem._model.slots.price.sum() * 1.6)
    at_site = {"where": {"site": "site"}, "at_most": {"cost": budget / 2}}
    goals = [
        {"minimize": PEAK, "at_most": {"cost": budget}},
        {"minimize": "cost", "at_most": {PEAK: 1.2}},
        {"minimize": "cost", "at_most": {PEAK: 1e-3}},
        {"minimize": MEAN, "at_most": {"cost": budget, PEAK: 2}},
        {"minimize": PEAK, "at_most": {"cost": budget}, "subsets": [at_site]},
        {"maximize": "cost", "at_least": {MEAN: 0.7}},
    ]
    for goal in goals:
        varied = problem.with_goal(minimize="cost").replace(goal=goal)
        vars(varied)["_model"] = problem._model  # which remembers the plans that it has seen
        check_methods(varied, brute_force(varied))


def test_a_limit_on_one_shop_s_parts_equals_enumeration():
    subset = {"where": {"shop": "bench"}, "at_most": {PEAK: 0.4}}
    problem = small(3).replace(goal={"minimize": "cost", "at_most": {MEAN: 1}, "subsets": [subset]})
    exact, _ = check_methods(problem, brute_force(problem))
    assert exact.limits[1]["value"] <= 0.4 < exact.measures[PEAK]


def test_the_peak_is_of_the_sum_and_not_a_sum_of_peaks():
    problem = two_peaks({"minimize": "cost", "at_most": {PEAK: 0.5}})
    exact, _ = check_methods(problem, brute_force(problem, most=7))
    model, plan = problem._model, np.array(stocks(exact))
    alone = [model.measure(PEAK, plan, chosen) for chosen in np.eye(2, dtype=bool)]
    assert exact.measures[PEAK] <= 0.5 < sum(alone)


def test_greedy_buys_the_largest_fall_in_the_peak_per_unit_of_price():
    problem = case("workshop")
    model, result = problem._model, optim.solve(problem, "greedy")
    plan, price = np.zeros(3, dtype=int), model.slots.price
    for step in result.steps:
        now = model.value(Term(PEAK), plan)
        ratios = [now - model.value(Term(PEAK), plan + unit) for unit in np.eye(3, dtype=int)]
        ratios = np.where(plan @ price + price <= 15_000, ratios / price, 0)
        plan[ratios.argmax()] += 1
        assert step["part"] == model.slots.part[ratios.argmax()]
        assert step["ratio"] == pytest.approx(ratios.max(), rel=1e-6)
        assert step["measures"][PEAK] == pytest.approx(model.value(Term(PEAK), plan), rel=1e-6)
    assert tuple(plan) == stocks(result) and plan @ price + price.min() > 15_000


def test_greedy_does_not_stall_or_buy_trifles_when_two_times_tie():
    trifle = {"part": "trifle", "price": 1, "failure_rate": 1e-3, "repair_time": 50}
    problem = two_peaks({"minimize": PEAK, "at_most": {"cost": 8}}, [trifle])
    path = problem._model.greedy_path(problem._goal, RunContext())
    assert path.end[2] == 0
    assert path.measures[PEAK][-1] == pytest.approx(optim.solve(problem).objective, rel=1e-9)


def test_the_shop_gets_stock_only_when_the_site_is_full():
    part = {"part": "a", "price": 1, "failure_rate": 0.5, "repair_time": 10, "ship_time": 2}
    keys = {"systems": 1, "horizon": 50, "goal": {"at_most": {"cost": 9}}}
    capped = part | {"max_stock": 3, "shop_max_stock": 20}
    for method in ("exact", "greedy"):
        assert stocks(optim.solve(optim.Problem("workshop", parts=[part], **keys), method)) == (
            9,
            0,
        )
        assert stocks(optim.solve(optim.Problem("workshop", parts=[capped], **keys), method)) == (
            3,
            6,
        )


def test_a_full_site_puts_a_target_out_of_reach():
    part = {"part": "a", "price": 1, "failure_rate": 1, "repair_time": 3, "ship_time": 4}
    parts = [part | {"max_stock": 2, "shop_max_stock": 10**6}]
    goal = {"at_most": {PEAK: 2}}
    problem = optim.Problem("workshop", systems=1, horizon=50, parts=parts, goal=goal)
    assert optim.solve(problem).status == "infeasible"


def test_a_tight_target_gets_a_longer_table():
    part = {"part": "a", "price": 1, "failure_rate": 0.5, "repair_time": 1, "shop": "bench"}
    shops, goal = [{"shop": "bench", "servers": 1}], {"at_most": {PEAK: 1e-15}}
    problem = optim.Problem(
        "workshop", systems=1, horizon=1e4, parts=[part], shops=shops, goal=goal
    )
    result = optim.solve(problem)
    assert (result.status, stocks(result)) == ("optimal", (50,))  # 0.5 ** 50 is 8.9e-16


def test_tables_grow_past_any_use_when_the_goal_asks_to_spend():
    part = {"part": "a", "price": 7, "mtbf": 2, "repair_time": 5, "ship_time": 2}
    goal = {"minimize": "cost", "at_least": {"cost": 3000}}
    result = optim.solve(optim.Problem("workshop", systems=1, horizon=50, parts=[part], goal=goal))
    assert (result.status, result.objective) == ("optimal", 3003)


def test_whole_tables_list_a_growing_rectangle_and_enclose_what_lies_beyond():
    part = {"part": "a", "price": 2, "failure_rate": 0.2, "repair_time": 3, "ship_time": 4}
    usage = [{"from": 0, "level": 1}, {"from": 20, "level": 0.3}]
    model = optim.Problem("workshop", systems=1, horizon=40, usage=usage, parts=[part])._model
    terms, sizes = (Term(PEAK), Term(MEAN)), []
    for depth in (0, 1):
        tables = model.tabulate(Request(terms, Goal(), np.full(2, depth), whole=True))
        pairs = tables.stock.reshape(-1, 2)
        site, shop = pairs.max(axis=0) + 1
        assert sorted(map(tuple, pairs)) == list(itertools.product(range(site), range(shop)))
        assert (np.diff(pairs.sum(axis=1)) >= 0).all() and tables.open.all()
        assert tables.cost_beyond == [2 * min(site, shop)]
        sizes.append(len(pairs))
    assert sizes[0] < sizes[1]
    for option, (term, rel) in itertools.product(range(20), zip(terms, (2e-3, 1e-12), strict=True)):
        contributions = tables.contributions[term]
        listed = contributions.form.at(contributions.values, [option])
        real = model.value(term, pairs[option])
        assert real * (1 - rel) <= listed <= real * (1 + 1e-12)
    beyond, mean = model.value(terms[1], np.array([0, shop])), tables.contributions[terms[1]]
    assert mean.least[0, 0] <= beyond <= mean.most[0, 0]


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({"at_most": {PEAK: 0}}, "no finite stock"),
        ({"maximize": PEAK}, "only be kept low"),
        ({"subsets": [{"where": {"site": "shop"}, "at_most": {MEAN: 1}}]}, "only shop rows"),
    ],
)
def test_goals_without_an_answer_are_refused(goal, message):
    with pytest.raises(optim.InputError, match=message):
        small(0).replace(goal=goal)


@pytest.mark.long
def test_a_weight_limit_at_the_site_is_proven():
    problem = case("workshop-site-weight")
    exact, greedy = check_methods(problem, 0.577874318674221, rel=1e-7)
    assert exact.limits[1]["value"] <= 215
    assert greedy.gap < 0.05


@pytest.mark.parametrize("seed", range(6))
def test_units_that_count_by_their_place_equal_enumeration(seed):
    """Without a max_stock. In the last cases the shop takes more than the first tables list."""
    rng = np.random.default_rng(seed)
    rows = [
        {
            "part": "a",
            "price": 1,
            "weight": 5,
            "ship_time": 2,
            "failure_rate": rng.uniform(0.1, 0.3),
        },
        {"part": "b", "price": 7, "weight": 2, "failure_rate": rng.uniform(0.1, 0.3)},
    ]
    at_site = {"where": {"site": "site"}, "at_most": {"weight": 9}}
    goal = {"minimize": [PEAK, MEAN][seed % 2], "at_most": {"cost": 10 + 4 * seed}}
    problem = optim.Problem(
        "workshop",
        systems=1,
        horizon=30,
        parts=[row | {"repair_time": 2} for row in rows],
        goal=goal | {"subsets": [at_site]},
    )
    check_methods(problem, brute_force(problem, most=[1, 30, 4]))


def test_a_free_part_under_a_weight_limit_is_proven():
    rows = [
        {"part": "a", "price": 0, "weight": 5, "ship_time": 2},
        {"part": "b", "price": 7, "weight": 2},
    ]
    parts = [row | {"failure_rate": 0.4, "repair_time": 2} for row in rows]
    goal = {"minimize": MEAN, "at_most": {"cost": 30, "weight": 19}}
    problem = optim.Problem("workshop", systems=1, horizon=30, parts=parts, goal=goal)
    check_methods(problem, brute_force(problem, most=4))

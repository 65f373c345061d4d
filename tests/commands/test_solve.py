import json

import numpy as np
import pytest

import optim
from optim.core.run_context import RunContext
from tests.oracle import case, random_store, stocks


@pytest.mark.parametrize("method", ["exact", "greedy"])
@pytest.mark.parametrize("count", [6, 400])
@pytest.mark.parametrize("scale", [1e6, 1e-6])
def test_the_currency_does_not_change_the_plan(scale, count, method):
    parts = random_store(count)
    budget = round(1.3 * parts["price"] @ (parts["demand_rate"] * parts["lead_time"]))
    plans = [
        stocks(optim.solve(optim.Problem(parts=columns).with_goal(**goal), method))
        for factor in (1, scale)
        for columns in [{**parts, "price": parts["price"] * factor}]
        for goal in ({"budget": budget * factor}, {"at_least": {"fill_rate": 0.9}})
    ]
    assert plans[:2] == plans[2:]


def test_three_at_a_tenth_fit_three_tenths():
    problem = optim.Problem(parts=[{"part": "A", "price": 0.1, "pipeline": 5}])
    result = optim.solve(problem.with_goal(budget=0.3))
    assert (stocks(result), result.measures["cost"]) == ((3,), 0.3)


@pytest.mark.parametrize("limits", [{}, {"weight": 1e4}])
def test_a_target_missed_by_less_than_a_solver_can_see_is_missed(limits):
    problem = optim.Problem(parts=random_store(5))
    first = optim.solve(problem.with_goal(at_most={"backorders": 0.5, **limits}), gap=0)
    reached = first.measures["backorders"]
    same = optim.solve(problem.with_goal(at_most={"backorders": reached, **limits}), gap=0)
    assert same.objective == first.objective
    tight = reached * (1 - 1e-10)
    second = optim.solve(problem.with_goal(at_most={"backorders": tight, **limits}), gap=0)
    assert second.status == "optimal"
    assert second.measures["backorders"] <= tight


@pytest.mark.parametrize(
    ("goal", "reason"),
    [
        ({"maximize": "fill_rate"}, "no finite answer"),
        ({"maximize": "cost", "at_least": {"fill_rate": 0.5}}, "no finite answer"),
        ({"at_least": {"fill_rate": 1}}, "no finite stock"),
        ({"at_most": {"backorders": 0}}, "no finite stock"),
        ({}, "no goal"),
    ],
)
def test_a_goal_without_an_answer_is_refused(goal, reason):
    with pytest.raises(optim.InputError, match=reason):
        optim.solve(optim.Problem(parts=random_store(3), goal=goal))


@pytest.mark.parametrize("method", ["exact", "greedy"])
def test_an_unreachable_target_names_the_limit_and_the_best_value(method):
    result = optim.solve(case("two-parts").with_goal(at_most={"backorders": 0.01}), method)
    assert (result.status, result.plan, result.measures) == ("infeasible", None, None)
    assert result.message == (
        "backorders at most 0.01 cannot be met with cost at most 17: "
        "the best within reach is 0.188399"
    )
    capped = optim.Problem(parts=[{"part": "A", "price": 1, "pipeline": 1, "max_stock": 1}])
    result = optim.solve(capped.with_goal(at_most={"backorders": 0.1}), method)
    assert result.message.endswith("cannot be met: the best within reach is 0.367879")


def test_a_budget_that_buys_no_availability_is_warned_of():
    problem = optim.Problem(systems=2, parts=[{"part": "A", "price": 1, "pipeline": 200}])
    result = optim.solve(problem.with_goal(maximize="availability", budget=50))
    assert result.objective == 0
    assert "could not tell good plans from bad" in result.warnings[0]


def test_least_weight_buys_no_more_of_a_weightless_part_than_it_needs():
    problem = optim.Problem(parts=random_store(3) | {"weight": [1, 0, 2]})
    problem = problem.with_goal(minimize="weight", at_least={"fill_rate": 0.9})
    plan = {row["part"]: row["stock"] for row in optim.solve(problem).plan}
    assert not optim.evaluate(problem, plan | {"P1": plan["P1"] - 1}).limits[0]["met"]


def test_a_limit_that_points_the_wrong_way_is_warned_of():
    result = optim.solve(case("two-parts").replace(goal={"at_least": {"backorders": 0.2}}))
    assert "asks for worse service" in result.warnings[0]


def test_an_optimal_result_does_not_warn_of_short_tables():
    result = optim.solve(case("fleet").with_goal(maximize="availability", budget=10_000))
    assert result.status == "optimal"
    assert not any("size limit" in warning for warning in result.warnings)


def test_spending_at_least_an_amount_lengthens_the_tables():
    result = optim.solve(case("two-parts").with_goal(minimize="cost", at_least={"cost": 5003}))
    assert (result.status, result.objective) == ("optimal", 5003)


@pytest.mark.parametrize(
    "goal",
    [
        {"budget": 9000},
        {"at_least": {"fill_rate": 0.9}},
        {"minimize": "weight", "at_least": {"availability": 0.9, "fill_rate": 0.93}},
    ],
)
def test_the_shopping_list_leads_to_the_plan(goal):
    parts = random_store(30) | {"owned": np.arange(30) % 3}
    parts["price"][4] = 0
    parts["max_stock"] = np.full(30, 60)
    problem = optim.Problem(parts=parts, systems=20).with_goal(**goal)
    result = optim.solve(problem, "greedy")
    plan = dict.fromkeys(parts["part"], 0) | {row["part"]: row["stock"] for row in result.start}
    for step in result.steps:
        assert step["stock"] > plan[step["part"]]
        plan[step["part"]] = step["stock"]
        if step["stock"] % 5 == 0:
            real = optim.evaluate(problem, plan).measures
            assert step["measures"] == pytest.approx({k: real[k] for k in step["measures"]})
    assert tuple(plan.values()) == stocks(result)
    ratios = [step["ratio"] for step in result.steps if step["ratio"] is not None]
    assert ratios == sorted(ratios, reverse=True)


def test_greedy_goes_on_with_the_steps_that_still_fit():
    assert stocks(optim.solve(case("two-parts").with_goal(budget=10), "greedy")) == (0, 10)


@pytest.mark.parametrize("seed", range(6))
def test_merging_and_highs_prove_the_same_optimum(seed, monkeypatch):
    problem = optim.Problem(parts=random_store(20, seed))
    goal = {"budget": 4000} if seed % 2 else {"at_least": {"fill_rate": 0.8}}
    monkeypatch.setattr("optim.solvers.knapsack.core.MERGE_ABOVE", 0)
    merged = optim.solve(problem.with_goal(**goal), gap=0)
    monkeypatch.setattr("optim.solvers.knapsack.core._merge", lambda *args: None)
    monkeypatch.setattr("optim.solvers.knapsack.branch_and_bound.BRANCH_ABOVE", 10**9)
    branched = optim.solve(problem.with_goal(**goal), gap=1e-9)
    assert merged.status == branched.status == "optimal"
    assert merged.objective == pytest.approx(branched.objective, rel=2e-9)


def test_thousands_of_identical_parts_are_proven():
    parts = {k: v if k == "part" else v[np.arange(3000) % 2] for k, v in random_store(3000).items()}
    result = optim.solve(optim.Problem(parts=parts).with_goal(budget=123_457), gap=0)
    assert result.status == "optimal"


def stop_at(stage, error):
    def progress(event):
        if event.stage == stage:
            error()

    return progress


@pytest.mark.parametrize("stage", ["integer program", "search"])
def test_ctrl_c_returns_the_best_plan_so_far_with_its_bound(stage):
    def interrupt():
        raise KeyboardInterrupt

    # HiGHS has a thread of its own, and could finish a smaller program before it is stopped.
    problem = optim.Problem(parts=random_store(30 if stage == "integer program" else 300))
    problem = problem.with_goal(at_least={"fill_rate": 0.85})
    result = optim.solve(problem, gap=0, progress=stop_at(stage, interrupt))
    assert (result.status, result.stopped_by) == ("feasible", "interrupt")
    assert result.bound <= optim.solve(problem, gap=0).objective <= result.objective


@pytest.mark.parametrize("goal", [{"at_least": {"fill_rate": 0.85}}, {"budget": 3_000}])
def test_progress_shows_the_plan_that_ctrl_c_keeps(goal):
    problem = optim.Problem(parts=random_store(30)).with_goal(**goal)
    events = []
    greedy = optim.solve(problem, "greedy")

    def interrupt_once_better(event):
        events.append(event)
        if event.stage == "integer program" and event.objective < greedy.objective * (1 - 1e-9):
            raise KeyboardInterrupt

    result = optim.solve(problem, gap=0, progress=interrupt_once_better)
    shown = [event for event in events if event.stage == "integer program"]
    assert result.stopped_by == "interrupt"
    assert result.objective <= shown[-1].objective * (1 + 1e-12)
    assert 0 <= shown[-1].gap < greedy.gap


def test_a_time_limit_returns_the_greedy_plan_with_its_bound(monkeypatch):
    monkeypatch.setattr("optim.core.run_context.GRACE", 600)
    result = optim.solve(case("two-parts").with_goal(budget=10), time_limit=0)
    assert (result.status, result.stopped_by, stocks(result)) == ("feasible", "time_limit", (0, 10))
    assert result.bound < 0.7782


def test_no_time_for_any_plan_is_no_solution(monkeypatch):
    monkeypatch.setattr(RunContext, "remaining", -9.0)
    result = optim.solve(case("two-parts"), time_limit=1)
    assert (result.status, result.stopped_by, result.plan) == ("no_solution", "time_limit", None)


def test_documents_are_strict_json_and_the_library_prints_nothing(capfd):
    document = optim.compare(case("two-parts").with_goal(budget=10)).to_dict()
    assert json.loads(json.dumps(document, allow_nan=False)) == document
    assert document["exact"]["gap"] == 0
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("options", [{"gap": -1}, {"time_limit": float("nan")}, {"method": "x"}])
def test_bad_options(options):
    with pytest.raises(optim.InputError):
        optim.solve(case("two-parts"), **options)

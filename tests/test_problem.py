import pickle

import pytest

import optim
from tests.oracle import case


def test_every_fault_is_listed_at_once():
    parts = [
        {"part": "A", "price": -1, "demand_rate": 1, "lead_time": 1},
        {"part": "A", "price": 1, "demand_rate": float("nan"), "lead_time": 1},
        {"part": "B", "price": 1, "demand_rate": 1, "lead_time": 1, "min_stock": 3, "max_stock": 2},
    ]
    goal = {"minimize": "cots", "at_least": {"fill_rate": 95}}
    with pytest.raises(optim.InputError) as caught:
        optim.Problem(parts=parts, goal=goal, sytems=3)
    text = str(caught.value)
    for piece in (
        "row 1, column 'price'",
        "row 2, column 'part'",
        "row 2, column 'demand_rate'",
        "row 3, column 'min_stock'",
        "did you mean 'cost'",
        "write 0.95",
        "did you mean 'systems'",
    ):
        assert piece in text
    assert len(caught.value.faults) == 7


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"format": 2}, "reads format 1"),
        ({"kind": "pipline"}, "did you mean 'pipeline'"),
        ({"systems": 0}, "'systems' is 0"),
        ({"goal": {"at_least": {"fill_rate": 0.9}}}, "add demand_rate"),
        ({"goal": {"at_least": {"availability": 0.9}}}, "add systems"),
        ({"goal": {"minimize": "cost", "maximize": "cost"}}, "both"),
        ({"goal": {"at_most": {"cost": float("nan")}}}, "finite number"),
        ({"goal": {"subsets": [{"where": {"prat": "A"}, "at_most": {"cost": 1}}]}}, "'part'"),
        ({"goal": {"subsets": [{"where": {"part": "Z"}, "at_most": {"cost": 1}}]}}, "no row"),
    ],
)
def test_bad_keys(keys, reason):
    with pytest.raises(optim.InputError, match=reason):
        case("two-parts").replace(**keys)


def test_a_limited_column_needs_a_number_in_every_row():
    parts = [
        {"part": p, "price": 1, "pipeline": 1, "weight": w} for p, w in (("A", 2), ("B", None))
    ]
    with pytest.raises(optim.InputError, match="row 2, column 'weight'"):
        optim.Problem(parts=parts, goal={"at_most": {"weight": 5}})


def test_an_objective_replaces_the_goal_and_limits_add_to_it():
    problem = case("two-parts")
    replaced = problem.with_goal(minimize="cost", at_most={"backorders": 1})
    assert "drops: cost at most 17" in replaced.warnings[0]
    assert [limit["measure"] for limit in optim.solve(replaced).limits] == ["backorders"]
    added = optim.solve(problem.with_goal(budget=10, at_most={"backorders": 1}))
    assert {limit["measure"]: limit["at_most"] for limit in added.limits} == {
        "cost": 10,
        "backorders": 1,
    }


def test_problems_and_results_are_immutable_and_pickle():
    problem = case("two-parts")
    result = optim.solve(problem, "greedy")
    with pytest.raises(AttributeError):
        problem.kind = "table"
    with pytest.raises(AttributeError):
        result.status = "infeasible"
    with pytest.raises(TypeError):
        result.measures["cost"] = 0
    result.plan[0]["stock"] = 99
    assert result.plan[0]["stock"] == 2
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    assert optim.solve(pickle.loads(pickle.dumps(problem))).plan == result.plan

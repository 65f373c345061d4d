"""A goal that names what is spent has it counted, on the tables that have been read."""

import pytest

import optim

TABLE = "part,price,demand_rate,lead_time,order cost,shortage_cost,review_period\nA,10,2,1,3,40,1\n"
SITES = [{"site": "store"}]


@pytest.fixture(params=["pipeline", "network", "offers"])
def keys(request, tmp_path):
    (path := tmp_path / "parts.csv").write_text(TABLE)
    if request.param == "offers":
        offers = [{"part": "A", "supplier": s, "price": p} for s, p in (("X", 9), ("Y", 12))]
        return {"parts": path, "offers": offers}
    return {"parts": path} | (
        {"kind": "network", "sites": SITES} if request.param == "network" else {}
    )


def test_the_file_is_not_read_again(keys):
    asked = optim.Problem(**keys, ordering="one-for-one", goal={"minimize": "running_cost"})
    problem = optim.Problem(**keys)
    keys["parts"].unlink()
    later = problem.with_goal(minimize="running_cost", budget=60)
    assert optim.solve(later).measures == optim.solve(asked.with_goal(budget=60)).measures
    assert any("no running costs" in each for each in problem.warnings)
    assert not any("no regard" in each for each in later.warnings)
    assert "orders" not in optim.solve(problem.with_goal(budget=60)).measures


def test_it_stays_counted(keys):
    problem = optim.Problem(**keys, goal={"at_most": {"orders": 9, "cost": 60}})
    measures = optim.solve(problem).measures
    assert optim.solve(problem.replace(goal={"at_most": {"cost": 60}})).measures == measures
    assert optim.solve(problem.with_goal(minimize="backorders", budget=60)).measures == measures


def test_a_faulty_cost_matters_only_once_it_is_wanted(keys):
    keys["parts"].write_text(TABLE.replace(",40,", ",-40,"))
    problem = optim.Problem(**keys)
    with pytest.raises(optim.InputError, match="row 2, column 'shortage_cost'"):
        problem.with_goal(minimize="running_cost")


@pytest.mark.parametrize("keys", [{}, {"kind": "network", "sites": SITES}])
def test_costs_that_are_set_aside_are_put_in_the_models_unit(keys):
    part = {"part": "A", "price": 10, "demand per month": 1, "lead time (months)": 2}
    table = {"data": [part | {"holding cost per year": 24}], "defaults": {"order_cost": 5}}
    problem = optim.Problem(parts=table, goal={"minimize": "running_cost"}, **keys)
    plan = [{"part": "A", "stock": 50} | ({"site": "store"} if keys else {})]
    assert optim.evaluate(problem, plan).measures["running_cost"] == pytest.approx(2 * 48 + 5)

    table["data"] = [part | {"holding cost": 24}]
    with pytest.raises(optim.InputError, match="'holding cost' names no unit"):
        optim.Problem(parts=table, goal={"minimize": "running_cost"}, **keys)


@pytest.mark.parametrize("keys", [{}, {"kind": "network", "sites": SITES, "ordering": "fixed"}])
def test_a_column_of_the_users_keeps_its_name(keys):
    part = {"part": "A", "price": 10, "demand_rate": 1, "lead_time": 2, "orders": 3}
    goal = {"minimize": "backorders", "at_most": {"orders": 7}}
    result = optim.solve(optim.Problem(parts=[part], goal=goal, **keys))
    assert (result.plan[0]["stock"], result.measures["orders"]) == (2, 6)

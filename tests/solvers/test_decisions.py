"""Options with a decision beside the stock and a cost of their own, on a kind made for the test."""

import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import optim
from optim.core.goal import Measure
from optim.core.model import Assessment, Model
from optim.core.run_context import RunContext
from optim.core.schema import BOUNDS, PART, PRICE, Column, Layout
from optim.core.slots import Decision, Slots
from optim.core.tables import Contributions, Form, Tables
from optim.costs.costs import Costs
from optim.report.files import save
from optim.solvers.mip.highs import solve_model

MAKES = np.array(["plain", "sturdy"], dtype=object)


def backorders(mean, stock, make):
    """The sturdy make fails half as often."""
    mean = mean / (1 + make)
    return mean * stats.poisson.sf(stock - 1, mean) - stock * stats.poisson.sf(stock, mean)


def cost(price, stock, make):
    """It costs half as much again, and 3 to qualify. From four units on, all are a third off."""
    return price * (1 + make / 2) * stock * np.where(stock >= 4, 2 / 3, 1) + 3 * make


class CostByMake(Costs):
    def __init__(self, price):
        self.price = price

    def of(self, slot, policies):
        return cost(self.price[slot], *policies)

    def per_unit(self):
        return self.price, np.zeros(len(self.price), dtype=np.int64)


class Makes(Model):
    TABLES = {"parts": Layout((PART, PRICE, *BOUNDS, Column("pipeline")), ("part",))}
    measures = {"backorders": Measure("lower")}

    def __init__(self, settings, sheets, diagnostics):
        slots = Slots.per_part(sheets["parts"], diagnostics)
        make = Decision("make", np.zeros(len(slots), dtype=np.int64), MAKES)
        self.slots = replace(slots, decisions=(make,), costs=CostByMake(slots.price))
        self.mean = sheets["parts"].number("pipeline")

    def measure(self, name, plan, chosen):
        return float(backorders(self.mean, *self.slots.policies(plan))[chosen].sum())

    def assess(self, plan, run):
        each = backorders(self.mean, *self.slots.policies(plan))
        return Assessment({"backorders": each.sum()}, {"backorders": each}, "makes", "exact")

    def tabulate(self, request):
        end = np.minimum(2 * 2**request.depth, self.slots.high)
        rows = [(i, s, m) for i, last in enumerate(end) for s in range(last + 1) for m in (0, 1)]
        rows.sort(key=lambda row: (row[0], cost(self.slots.price[row[0]], *row[1:])))
        part, stock, make = np.array(rows).T
        values, terms = backorders(self.mean[part], stock, make), {}
        for term in request.terms:
            chosen = self.slots.matching(term.where)
            most = backorders(self.mean, end, 0) * chosen
            terms[term] = Contributions(
                Form.SUM, (values * chosen[part])[None], 0 * most[None], most[None]
            )
        offsets = np.searchsorted(part, np.arange(len(end) + 1))
        tables = Tables.per_slot(offsets, stock, end < self.slots.high, terms, reusable=True)
        beyond = self.slots.price * (end + 1) * 2 / 3
        return replace(tables, decided=make[None], cost_beyond=beyond)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr("optim.assembly.model_class", lambda kind: Makes)


def random_problem(seed, most=None):
    """A problem, and the cost, weight and backorders of every plan with up to 9 of each part."""
    rng = np.random.default_rng(seed)
    parts = {
        "part": list("ABC"),
        "price": rng.choice([3, 6, 9], 3),
        "pipeline": rng.choice([0, 0.4, 1, 2.5], 3),
        "weight": rng.integers(1, 4, 3),
        "max_stock": [most] * 3,
    }
    plans = np.array(list(itertools.product(*[range((most or 9) + 1)] * 3, *[range(2)] * 3)))
    stock, make = plans[:, :3], plans[:, 3:]
    return optim.Problem(parts=parts), {
        "cost": cost(parts["price"], stock, make).sum(axis=1),
        "weight": stock @ parts["weight"],
        "backorders": backorders(parts["pipeline"], stock, make).sum(axis=1),
    }


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("objective", "limits"),
    [
        ("cost", {"backorders": 0.3}),
        ("backorders", {"cost": 20}),
        ("cost", {"backorders": 0.7, "weight": 8}),
    ],
)
def test_exact_equals_enumeration(seed, objective, limits):
    problem, plans = random_problem(seed, most=4 if seed % 3 == 0 else None)
    allowed = np.all([plans[name] <= value + 1e-9 for name, value in limits.items()], axis=0)
    both = optim.compare(problem.with_goal(minimize=objective, at_most=limits), gap=0)
    assert both.exact.status == ("optimal" if allowed.any() else "infeasible")
    if allowed.any():
        assert both.exact.objective == pytest.approx(plans[objective][allowed].min())
        assert both.greedy.steps[-1:] == [] or both.greedy.steps[-1]["measures"][
            "cost"
        ] == pytest.approx(both.greedy.measures["cost"])


@pytest.fixture
def sturdy():
    """A problem whose best plan takes both makes, and that plan."""
    parts = {"part": ["A", "B"], "price": [6, 3], "pipeline": [4, 0.2]}
    problem = optim.Problem(parts=parts, goal={"at_most": {"backorders": 0.1}})
    result = optim.solve(problem)
    assert [(row["stock"], row["make"]) for row in result.plan] == [(4, "sturdy"), (1, "plain")]
    assert [row["cost"] for row in result.plan] == pytest.approx([27, 3])
    return problem, result


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".json"])
def test_a_written_plan_keeps_its_decisions(sturdy, suffix, tmp_path):
    problem, result = sturdy
    save(result, path := tmp_path / f"plan{suffix}")
    assert optim.evaluate(problem, path).measures == result.measures


def test_a_decision_left_out_takes_its_default_and_an_unknown_one_is_refused(sturdy):
    problem, _ = sturdy
    assert optim.evaluate(problem, {"A": 4, "B": 1}).measures["cost"] == pytest.approx(19)
    with pytest.raises(optim.InputError, match="did you mean 'sturdy'"):
        optim.evaluate(problem, [{"part": "A", "stock": 1, "make": "sturdi"}])


@pytest.mark.parametrize("options", [{"all": True}, {"points": 6}])
def test_a_curves_changes_rebuild_its_plans(sturdy, options):
    problem, plan = sturdy[0], {}
    for point in optim.curve(problem, max_cost=40, **options).exact:
        plan |= {row["part"]: row for row in point.changes}
        assert optim.evaluate(problem, list(plan.values())).measures == pytest.approx(
            point.measures
        )
        best = optim.solve(problem.with_goal(minimize="backorders", budget=point.measures["cost"]))
        assert point.measures["backorders"] == pytest.approx(best.objective)


def test_the_block_carries_decisions_and_their_costs(sturdy):
    problem, result = sturdy
    m = pyo.ConcreteModel()
    m.spares = optim.block(problem)
    m.service = pyo.Constraint(expr=m.spares.at_most("backorders", 0.1))
    m.budget = pyo.Constraint(expr=m.spares.at_most("cost", 40))
    m.spend = pyo.Objective(expr=m.spares.cost)
    solve_model(m, RunContext())
    assert optim.read_block(m.spares).plan == result.plan

    m.no_sturdy = pyo.Constraint(expr=m.spares.make["A"] == 0)
    solve_model(m, RunContext())
    assert [row["make"] for row in optim.read_block(m.spares).plan] == ["plain", "plain"]
    m.spares.warm_start(result)
    assert (pyo.value(m.spares.make["A"]), pyo.value(m.spend)) == (1, pytest.approx(30))

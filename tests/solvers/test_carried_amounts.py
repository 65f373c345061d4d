"""Options may carry any additive amount as a measure. Here it is "differs from today"."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
import pytest

import optim
from optim import assembly
from optim.core.run_context import RunContext
from optim.costs.amounts import Amount
from optim.problem import with_defaults
from optim.solvers.mip.highs import solve_model
from tests.networks import random_network
from tests.oracle import SEEDS

MOST = 9


@dataclass(frozen=True)
class Changes(Amount):
    today: np.ndarray

    def of(self, slot, policies):
        return (policies[0] != self.today[slot]).astype(float)

    def made_of(self):
        return np.ones(1)

    def beyond(self, slot, stock):
        return (stock >= self.today[slot]).astype(float), np.ones(len(slot))


@pytest.fixture
def carrying(monkeypatch):
    """Makes problems whose options carry `changes` from the given stocks."""
    usual = assembly.model_from

    def problem(today, **keys):
        def model_from(*inputs):
            model = usual(*inputs)
            model.slots = replace(model.slots, carried={"changes": Changes(np.array(today))})
            return model

        monkeypatch.setattr(assembly, "model_from", model_from)
        return optim.Problem(**keys)

    return problem


def store(rng):
    parts = {"part": list("ABC"), "price": rng.choice([2, 3, 7], 3)}
    parts |= {"demand_rate": rng.choice([0, 0.3, 1], 3), "lead_time": [1] * 3}
    return {"parts": parts}


def in_lots(rng):
    keys = store(rng) | {"ordering": "fixed"}
    keys["parts"]["order_quantity"] = rng.integers(1, 3, 3)
    return keys


def with_offers(rng):
    offers = [{"part": "A", "supplier": "X", "price": 4}]
    offers += [{"part": "A", "supplier": "Y", "price": 3, "lead_time": 2, "min_order": 2}]
    return store(rng) | {
        "offers": offers,
        "suppliers": [{"supplier": s, "fixed_cost": 1} for s in "XY"],
    }


def network(rng):
    return random_network(int(rng.integers(99)), "star", "one", "auto", most=MOST)


def enumerated(problem):
    model = problem._model
    goal = with_defaults(problem._goal, model)
    ranges = [range(low, MOST + 1) for low in model.slots.low]
    plans = (model.slots.plan(np.array(stock)) for stock in itertools.product(*ranges))
    if model.slots.costs.tiered:
        plans = (plan + (np.arange(6) == 3) * seller for plan in plans for seller in range(3))
    allowed = (plan for plan in map(model.completed, plans) if model.allows(goal, plan))
    return min((model.value(goal.objective, plan) for plan in allowed), default=None)


GOALS = (
    {"minimize": "cost", "at_most": {"changes": 1, "backorders": 0.2}},
    {"minimize": "changes", "at_most": {"cost": 30, "backorders": 0.2}},
    {"minimize": "backorders", "at_most": {"cost": 18, "changes": 2}},
)


@pytest.mark.parametrize("seed", range(SEEDS // 16))
@pytest.mark.parametrize("keys", [store, in_lots, with_offers, network])
@pytest.mark.sweep
def test_exact_equals_enumeration(carrying, keys, seed):
    rng = np.random.default_rng(seed)
    today = rng.choice([0, 1, 2, 3, MOST], 3)
    problem = carrying(today, **keys(rng), goal=GOALS[seed % len(GOALS)])
    best = enumerated(problem)
    result = optim.solve(problem, gap=0)
    assert result.status == ("infeasible" if best is None else "optimal")
    assert result.objective == pytest.approx(best)


@pytest.mark.parametrize("offers", [None, [{"part": "P0", "supplier": "X", "price": 1}]])
def test_a_stock_far_past_any_that_serves_can_be_kept(carrying, offers):
    """Under a forecast, such stocks are listed only in steps."""
    demand = np.random.default_rng(0).poisson(1, (2, 12))
    parts = {"part": ["P0", "P1"], "price": [1, 1], "lead_time": [1, 1]}
    parts |= {f"m{i}": column for i, column in enumerate(demand.T)}
    goal = {"minimize": "cost", "at_most": {"changes": 0}}
    keys = {"parts": {"data": parts, "history": "m0:m11"}, "forecast": "pooled", "offers": offers}
    result = optim.solve(carrying([3001, 2], **keys, goal=goal))
    assert (result.status, [row["stock"] for row in result.plan]) == ("optimal", [3001, 2])


@pytest.mark.parametrize("form", ["general", "compact"])
def test_a_block_has_it(carrying, form):
    keys = store(np.random.default_rng(1))
    goal = {"minimize": "cost", "at_most": {"changes": 1, "backorders": 0.2}}
    problem = carrying([0, 40, 3], **keys, goal=goal)
    m = pyo.ConcreteModel()
    m.spares = optim.block(problem, form=form)
    m.few = pyo.Constraint(expr=m.spares.changes <= 1)
    m.service = pyo.Constraint(expr=m.spares.at_most("backorders", 0.2))
    m.cost = pyo.Objective(expr=m.spares.cost)
    solve_model(m, RunContext())
    assert pyo.value(m.cost) == optim.solve(problem).objective


def test_a_search_that_needs_an_amount_for_each_unit_says_so(carrying):
    keys = store(np.random.default_rng(1)) | {"ordering": "fixed"}
    with pytest.raises(optim.InputError, match="changes is no fixed amount for each unit"):
        optim.solve(carrying([1, 1, 1], **keys, goal=GOALS[0]))

"""The network's simulation, where the calculation is exact and where it is not."""

from unittest import mock

import numpy as np
import pytest

import optim
from optim.kinds.network.evaluators import correlation
from tests.networks import random_network
from tests.oracle import case


def simulate(problem, stock, runs):
    slots = problem._model.slots
    plan = dict(zip(zip(slots.part, slots.site, strict=True), stock, strict=True))
    return optim.simulate(problem, plan, seed=1, runs=runs)


def errors(found):
    """Calculated less simulated, in standard errors."""
    return {
        name: (found.calculated[name] - each["mean"]) / each["standard_error"]
        for name, each in found.simulated.items()
    }


def test_two_levels_agree_with_the_exact_evaluator():
    problem = optim.Problem(**random_network(2, "star", "two", "exact"))
    found = errors(simulate(problem, [1, 1, 2, 2, 0, 1], 15_000))
    assert set(found) == {"backorders", "fill_rate", "delay", "availability"}
    assert max(map(abs, found.values())) < 4


def test_any_depth_of_sites_agrees_with_the_default_evaluator():
    problem = optim.Problem(**random_network(6, "deeper", "two", "auto"))
    assert max(map(abs, errors(simulate(problem, [1, 1, 2, 1, 1] * 2, 10_000)).values())) < 4


@pytest.mark.parametrize(
    ("hub", "stock"), [(False, [18, 3, 3, 22, 0, 0]), (True, [16, 1, 4, 4, 20, 1, 0, 0])]
)
def test_the_default_allows_for_an_assembly_and_its_sub_part_running_out_together(hub, stock):
    base = {"supplier": "hub" if hub else "depot", "ship_time": 1, "repair_time": 2}
    sites = [
        {"site": "depot"},
        *[{"site": "hub", "supplier": "depot", "ship_time": 1, "repair_share": 0}] * hub,
        *({"site": name, "demand_rate": 0.3, "repair_share": 0.5, **base} for name in "ab"),
    ]
    parts = [{"part": name, "price": 1, "lead_time": 50} for name in "Px"]
    structure = [{"parent": "P", "part": "x", "fault_share": 0.9}]
    problem = optim.Problem("network", sites=sites, parts=parts, structure=structure)
    found = simulate(problem, stock, 6000)
    truth = found.simulated["backorders"]["mean"]
    assert found.calculated["backorders"] == pytest.approx(truth, rel=0.05)
    with mock.patch.object(correlation, "_IN_THE_TAIL", 0):
        independent = simulate(problem.replace(), stock, 2).calculated["backorders"]
    assert independent < 0.85 * truth


def test_metric_understates_the_transformer_example():
    problem, stock = case("network"), [16, 4, 4, 4, 4]
    exact = errors(simulate(problem.replace(evaluator="exact"), stock, 3000))
    assert max(map(abs, exact.values())) < 4
    assert errors(simulate(problem.replace(evaluator="metric"), stock, 3000))["backorders"] < -8


@pytest.mark.parametrize("structure", ["common", "nested"])
def test_any_depth_is_poisson_when_only_the_last_sites_hold_stock(structure):
    problem = optim.Problem(**random_network(3, "deeper", structure))
    slots = problem._model.slots
    stock = 2 * (np.isin(slots.part, ["P", "Q"]) & np.isin(slots.site, ["a", "c"]))
    assert max(map(abs, errors(simulate(problem, stock.tolist(), 3000)).values())) < 4


def test_vari_metric_is_close_with_sub_parts_stocked_at_every_level():
    problem = optim.Problem(**random_network(5, "deep", "nested"))
    found = simulate(problem, [1] * 12, 10_000)
    for name, each in found.simulated.items():
        assert found.calculated[name] == pytest.approx(each["mean"], rel=0.04)


def test_a_part_that_takes_no_time_is_always_filled():
    parts = [{"part": "P", "price": 1, "demand_rate": 3, "lead_time": 0}]
    found = simulate(optim.Problem("network", sites=[{"site": "s"}], parts=parts), [0], 60)
    assert found.calculated["fill_rate"] == found.simulated["fill_rate"]["mean"] == 1

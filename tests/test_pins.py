import itertools

import numpy as np
import pytest

import optim
from optim.kinds import KINDS
from tests.catalogues import catalogue, problem_of
from tests.oracle import random_store, stocks


def named(row):
    return {name: row[name] for name in ("part", "site") if name in row}


@pytest.mark.parametrize("seed", range(8))
def test_the_rest_are_planned_around_a_pin_as_enumeration_does(seed):
    rng = np.random.default_rng(seed)
    parts = random_store(3, seed) | {"max_stock": [2, 6, 6], "min_stock": [1, 0, 0]}
    pin = int(rng.integers(0, 5))  # it may lie outside the part's own bounds
    budget = float(parts["price"] @ [pin, *rng.integers(0, 4, 2)]) + 0.001
    free = optim.Problem(parts=parts, goal={"at_most": {"cost": budget}})
    plans = ({"P0": pin, "P1": a, "P2": b} for a, b in itertools.product(range(7), repeat=2))
    seen = [optim.evaluate(free, plan).measures for plan in plans]
    result = optim.solve(free.replace(pins=[{"part": "P0", "stock": pin}]))
    assert (result.status, stocks(result)[0]) == ("optimal", pin)
    best = min(each["backorders"] for each in seen if each["cost"] <= budget)
    assert result.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_keeps_a_pin(kind, tmp_path):
    problem = optim.load(optim.init(kind, tmp_path))
    row = optim.solve(problem, "greedy").plan[-1]
    pin = 8 if kind == "table" else row["stock"] + 1
    pinned = problem.replace(pins=[named(row) | {"stock": pin}])
    assert optim.solve(pinned, "greedy").plan[-1]["stock"] == pin


def test_a_pin_at_a_workshops_site_leaves_its_shop_free(tmp_path):
    problem = optim.load(optim.init("workshop", tmp_path))
    slots = problem.replace(pins=[{"part": "actuator", "site": "site", "stock": 0}])._model.slots
    assert slots.high[slots.part == "actuator"].tolist() == [0, 2**53]
    slots = problem.replace(pins=[{"part": "actuator", "site": "shop", "stock": 2}])._model.slots
    assert slots.low[slots.part == "actuator"].tolist() == [0, 2]
    with pytest.raises(optim.InputError, match="no stock of 'radio' there"):
        problem.replace(pins=[{"part": "radio", "site": "shop", "stock": 0}])


def test_a_pin_holds_with_offers_and_with_lots():
    parts = random_store(3) | {"order_quantity": [3, 2, 1]}
    offers = [{"part": "P0", "supplier": "Acme", "price": 2}]
    keys = {"pins": [{"part": "P0", "stock": 31}], "goal": {"at_least": {"fill_rate": 0.9}}}
    for more in ({"offers": offers}, {"ordering": "fixed"}):
        assert stocks(optim.solve(optim.Problem(parts=parts, **keys, **more)))[0] == 31


def test_a_pin_between_a_forecasts_steps_holds_and_the_forecast_is_not_fitted_again():
    problem = problem_of(*catalogue(0, parts=30, periods=12))
    part = problem._model.slots.part[0]
    pinned = problem.replace(pins=[{"part": part, "stock": 1001}])
    assert pinned._model.counts is problem._model.counts
    assert stocks(optim.solve(pinned))[0] == 1001


@pytest.mark.parametrize(
    ("pins", "said"),
    [
        ([{"part": "P9", "stock": 1}], "row 1, column 'part': 'P9' is not in parts"),
        ([{"part": "P0", "stock": 1}], "row 1, column 'stock': 1 is less than the stock owned"),
        ([{"part": "P1", "stock": 1}] * 2, "row 2, column 'part': duplicate"),
        ([{"part": "P1", "stock": -1}], "row 1, column 'stock'"),
    ],
)
def test_a_pin_that_cannot_hold_is_refused(pins, said):
    with pytest.raises(optim.InputError, match=said):
        optim.Problem(parts=random_store(2) | {"owned": [2, 0]}, pins=pins)

"""Small models in which two features meet, each with the answer that enumeration gives."""

import numpy as np
import pytest

import optim
from optim.core.run_context import RunContext
from optim.kinds.network.evaluators.lending.evaluator import Lending
from optim.kinds.network.evaluators.lending.overflow import erlang
from tests.catalogues import catalogue, problem_of
from tests.oracle import case, stocks


def proof(name):
    return case(f"proofs/{name}/model")


@pytest.fixture
def evaluated(monkeypatch):
    """The number of splits that lending has evaluated, and the largest stock among them."""
    counts = {"splits": 0, "stock": 0}
    rows = Lending.rows

    def counting(self, part, stock, run):
        counts["splits"] += len(stock)
        counts["stock"] = max(counts["stock"], stock.max())
        return rows(self, part, stock, run)

    monkeypatch.setattr(Lending, "rows", counting)
    return counts


@pytest.mark.parametrize(
    ("name", "objective", "stock", "supplier"),
    [
        ("each-offers-false-optimal", 1150, 11, "maker"),
        ("each-offers-crash", 1150, 11, "maker"),
        ("offer-removes-not-stocking", 0, 0, None),
        ("pin-refused-by-one-offer", 30, 3, "X"),
    ],
)
def test_offers_beside_floors_lots_and_pins(name, objective, stock, supplier):
    result = optim.solve(proof(name))
    assert (result.status, result.objective) == ("optimal", objective)
    assert (result.plan[-1]["stock"], result.plan[-1]["supplier"]) == (stock, supplier)


def test_a_pin_that_no_lot_allows_is_blamed_on_the_pin():
    problem = proof("pin-refused-by-one-offer")
    part = {"part": "a", "price": 1, "demand_rate": 1, "lead_time": 1, "order_quantity": 10}
    only_large_lots = {"offers": [{"part": "a", "supplier": "Y", "price": 9, "min_order": 10}]}
    for keys in (only_large_lots, {"offers": None, "parts": [part]}):
        with pytest.raises(optim.InputError, match="pins.csv, row 2, column 'stock'.*the pin"):
            problem.replace(**keys)


def test_a_budget_holds_fixed_costs_where_no_unit_is_bought():
    offers = [{"part": "a", "supplier": name, "price": 1, "lead_time": 1} for name in "XY"]
    problem = optim.Problem(
        parts=[{"part": "a", "demand_rate": 1, "max_stock": 0, "weight": 1}],
        offers=offers,
        suppliers=[{"supplier": "X", "fixed_cost": 500}, {"supplier": "Y", "fixed_cost": 5}],
        goal={"minimize": "backorders", "at_most": {"cost": 35, "weight": 9}},
    )
    result = optim.solve(problem)
    assert (result.status, result.plan[0]["supplier"]) == ("optimal", "Y")


def test_a_least_weight_can_use_the_stocks_between_a_forecasts_steps():
    demand, price, lead_time = catalogue(0, 12, 24)
    problem = problem_of(demand * 50, price, lead_time, 0.9)
    parts = dict(problem._keys["parts"])
    parts["data"] = {**parts["data"], "weight": np.ones(12)}
    result = optim.solve(
        problem.replace(parts=parts, goal={"minimize": "cost", "at_least": {"weight": 1001}})
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(1001 * price.min()))


def test_a_fast_movers_offers_list_only_the_stocks_that_serve():
    problem = proof("fast-mover-offers")
    model = problem._model
    tables = model.tables(model.request(problem._goal, RunContext()))
    assert tables.offsets[-1] < 100_000
    result, plain = optim.solve(problem), optim.solve(problem.replace(offers=None))
    assert (result.status, stocks(result)) == ("optimal", stocks(plain))


def test_a_part_with_a_purchase_time_alone_is_always_bought():
    network = proof("always-bought")
    part = {"part": "gen", "price": 80000, "mtbf": 200, "purchase_time": 45}
    store = optim.Problem(parts=[part], systems=12, goal={"at_least": {"availability": 0.97}})
    for problem in (network, store):
        scrapped = problem.replace(parts=[part | {"scrap_share": 1}])
        assert optim.solve(problem).measures == optim.solve(scrapped).measures
        assert any("always bought new" in warning for warning in problem.warnings)


def test_owned_stock_that_holds_a_min_up_is_warned_of():
    said = "\n".join(optim.solve(proof("owned-min-max")).warnings)
    assert "(dead valve, surplus pump) owned holds the settings up" in said


@pytest.mark.parametrize(("name", "units"), [("lending-greedy", 13), ("lending-no-plan", 7)])
@pytest.mark.parametrize("method", ["greedy", "exact"])
def test_lending_finds_the_total_and_whole_costs_prove_it(name, units, method, evaluated):
    result = optim.solve(proof(name), method)
    assert (result.status, result.objective, result.bound) == ("optimal", units, units)
    assert evaluated["splits"] < 20_000


def test_idle_stock_is_not_counted_through(monkeypatch):
    from optim.kinds.network.evaluators.lending import evaluator

    largest = []

    def watched(stock, load):
        largest.append(stock.max())
        return erlang(stock, load)

    monkeypatch.setattr(evaluator, "erlang", watched)
    result = optim.solve(proof("lending-large-stock"))
    assert (result.status, stocks(result)[0], result.objective) == ("optimal", 100_000, 1)
    assert max(largest) < 200


def test_erlangs_formula_holds_for_large_loads():
    from scipy.stats import poisson

    load = np.array([300.0, 5000, 5000, 5000, 1e5])
    stock = np.array([290, 4500, 5000, 5300, 100_500])
    expected = np.exp(poisson.logpmf(stock, load) - poisson.logcdf(stock, load))
    np.testing.assert_allclose(erlang(stock, load), expected, rtol=1e-8)


def test_a_free_part_is_not_searched_without_end(evaluated, tmp_path):
    optim.export(proof("lending-free-part-export"), tmp_path / "model.lp")
    assert evaluated["stock"] < 40

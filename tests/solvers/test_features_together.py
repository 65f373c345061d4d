"""Offers, lots, reviews, emergency supply, floors, pins and owned stock, drawn together."""

import pytest

import optim
from tests.combinations import KINDS, enumerated, options, random_coupled_model, random_model
from tests.oracle import SEEDS, brute_force, stocks

DRAWS = [
    (kind, seed) for kind in KINDS for seed in range(SEEDS if kind == "pipeline" else SEEDS // 5)
]


def signed(keys, objective):
    """Lower is better, and no plan is worst."""
    if objective is None:
        return float("inf")
    return -objective if "maximize" in keys["goal"] else objective


def solved(keys):
    """The optimum, once it has been held against enumeration."""
    if not all(options(keys, part) for part in keys["parts"]):
        with pytest.raises(optim.InputError, match="no offer|less than one order|no listed stock"):
            optim.Problem(**keys)
        return None
    best, problem = enumerated(keys), optim.Problem(**keys)
    exact, greedy = optim.solve(problem, gap=0), optim.solve(problem, "greedy")
    if best is None:
        assert exact.status == "infeasible" and greedy.plan is None
        return None
    assert (exact.status, exact.objective) == ("optimal", pytest.approx(best, rel=1e-8, abs=1e-11))
    assert all(limit["met"] for limit in exact.limits)
    assert optim.evaluate(problem, exact).measures == pytest.approx(exact.measures)
    noise = 1e-8 * abs(best) + 1e-11
    assert greedy.status != "infeasible"
    assert signed(keys, greedy.objective) >= signed(keys, best) - noise
    assert greedy.bound is None or signed(keys, greedy.bound) <= signed(keys, best) + noise
    return exact.objective


@pytest.mark.parametrize(("kind", "seed"), DRAWS)
@pytest.mark.sweep
def test_exact_equals_enumeration_and_another_offer_never_does_harm(kind, seed):
    keys = random_model(kind, seed)
    best = solved(keys)
    offers = keys.get("offers", [])
    sellers = [each["supplier"] for each in offers if each["part"] == "A"]
    fewer = [each for each in offers if (each["part"], each["supplier"]) != ("A", sellers[0])]
    if len(set(sellers)) > 1:
        assert signed(keys, best) <= signed(keys, solved(keys | {"offers": fewer})) + 1e-9


@pytest.mark.parametrize("seed", range(SEEDS // 8))
@pytest.mark.parametrize("kind", ["network", "fleet", "workshop"])
@pytest.mark.sweep
def test_so_it_does_where_parts_or_sites_affect_one_another(kind, seed):
    problem = optim.Problem(**random_coupled_model(kind, seed))
    exact = optim.solve(problem, gap=0)
    best = brute_force(problem, most=max((7, *stocks(exact))) if exact.plan else 7)
    if best is None:
        assert exact.plan is None
    else:
        assert (exact.status, exact.objective) == ("optimal", pytest.approx(best))

import numpy as np
import pytest
from scipy import stats

import optim
from tests.oracle import case, check_methods, stocks

# Table 2 of Wang et al. (2022): plan, fill rate and utilization, as printed.
PUBLISHED = [
    ((13, 8, 20, 15), 0.625, 0.736),
    ((13, 8, 21, 15), 0.657, 0.725),
    ((13, 8, 21, 16), 0.690, 0.715),
    ((14, 8, 21, 16), 0.722, 0.705),
    ((14, 9, 21, 16), 0.757, 0.694),
    ((14, 9, 22, 16), 0.784, 0.684),
    ((14, 9, 22, 17), 0.808, 0.675),
    ((15, 9, 22, 17), 0.831, 0.665),
    ((15, 9, 23, 17), 0.851, 0.655),
    ((15, 10, 23, 17), 0.872, 0.646),
    ((15, 10, 23, 18), 0.889, 0.637),
    ((16, 10, 23, 18), 0.903, 0.628),
]


def evaluate(plan):
    return optim.evaluate(case("mission"), dict(zip(("P1", "P2", "P3", "P4"), plan, strict=True)))


def service(found):
    return found.measures["mission_fill_rate"], found.measures["utilization"]


def path(result):
    plan = {row["part"]: row["stock"] for row in result.start}
    plans = [tuple(plan.values())]
    for step in result.steps:
        plan[step["part"]] = step["stock"]
        plans.append(tuple(plan.values()))
    return plans


@pytest.mark.parametrize(("plan", "fill_rate", "utilization"), PUBLISHED)
def test_published_rows(plan, fill_rate, utilization):
    assert service(evaluate(plan)) == pytest.approx((fill_rate, utilization), abs=5.1e-4)


def test_demand_is_pooled_over_the_equipments():
    found = evaluate(PUBLISHED[0][0])
    assert [row["demand"] for row in found.plan] == pytest.approx([9.513, 5.25, 16.089, 11.424])
    assert service(found) == pytest.approx((0.6254, 0.7360), abs=5e-5)


def test_exact_beats_the_published_greedy():
    found = optim.compare(case("mission"))
    assert path(found.greedy) == [row[0] for row in PUBLISHED[3:]]
    assert found.greedy.steps[0]["ratio"] == pytest.approx(3.355, abs=1e-3)
    assert service(found.greedy) == pytest.approx((0.903454, 0.627832), abs=5e-7)
    assert (found.exact.status, stocks(found.exact)) == ("optimal", (15, 10, 24, 18))
    assert service(found.exact) == pytest.approx((0.902725, 0.627904), abs=5e-7)
    assert found.gains["greedy"] > 0


def test_the_papers_first_row_is_the_start_for_085():
    problem = case("mission").with_goal(at_least={"mission_fill_rate": 0.85})
    assert path(optim.solve(problem, "greedy")) == [row[0] for row in PUBLISHED[:9]]


def test_greedy_ends_on_very_slow_movers():
    parts = [{"part": f"P{i}", "demand": 0.002 * (i + 1)} for i in range(30)]
    goal = {"maximize": "utilization", "at_least": {"mission_fill_rate": 0.9}}
    found = optim.compare(optim.Problem("mission", parts=parts, goal=goal))
    assert found.exact.status == "optimal"
    assert found.greedy.measures["mission_fill_rate"] >= 0.9
    assert found.greedy.objective <= found.exact.objective


def test_no_stock_has_a_utilization_of_one():
    assert evaluate((0, 0, 0, 0)).measures["utilization"] == 1


def test_a_budget_beside_the_fill_rate_that_cannot_be_met():
    result = optim.solve(case("mission").with_goal(budget=66))
    assert result.status == "infeasible"
    assert "mission_fill_rate at least 0.9 cannot be met with cost at most 66" in result.message


def test_the_curve_trades_fill_rate_against_utilization():
    found = optim.curve(case("mission"), points=8)
    assert (found.x, found.y) == ("mission_fill_rate", "utilization")
    pairs = sorted(service(point) for point in found.exact)
    assert len(pairs) == 8
    assert [pair[1] for pair in pairs] == sorted((pair[1] for pair in pairs), reverse=True)


def test_faults_name_their_rows():
    with pytest.raises(optim.InputError) as caught:
        case("mission").replace(
            parts=[{"part": "P1"}],
            installed=[{"part": "P1", "equipment": "E1"}, {"part": "P1", "equipment": "E9"}],
        )
    assert "row 2, column 'equipment': 'E9' is not in equipment" in str(caught.value)
    assert "give failure_rate or mtbf" in str(caught.value)


@pytest.mark.parametrize(
    ("cost", "units", "utilization"), [(1_005_973, 483, 0.399036), (1_005_200, 484, 0.398220)]
)
def test_a_budget_that_barely_allows_the_fewest_units_or_barely_does_not(cost, units, utilization):
    result = optim.solve(case("mission-tight").with_goal(budget=cost))
    assert (result.status, sum(stocks(result))) == ("optimal", units)
    assert result.objective == pytest.approx(utilization, abs=1e-6)


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.sweep
def test_utilization_under_a_budget_and_a_weight_equals_enumeration(seed):
    rng, levels = np.random.default_rng(seed), np.arange(13)
    parts = {"part": list("ABCDE"), "demand": rng.uniform(0.1, 4, 5), "max_stock": [12] * 5}
    parts |= {name: np.ceil(10 ** rng.uniform(0, 2, 5)) for name in ("price", "weight")}
    demands = [stats.poisson(mean) for mean in parts["demand"]]
    allowed = sum(np.ix_(*(each.logcdf(levels) for each in demands))) >= np.log(0.8)
    used = sum(np.ix_(*(np.append(0, np.cumsum(each.sf(levels[:-1]))) for each in demands)))
    limits = {}
    for name, column in (("cost", "price"), ("weight", "weight")):
        total = sum(np.ix_(*(amount * levels for amount in parts[column])))
        limits[name] = int(total[allowed].min() * rng.uniform(1.01, 1.15))
        allowed &= total <= limits[name]
    goal = {"maximize": "utilization", "at_least": {"mission_fill_rate": 0.8}, "at_most": limits}
    best = (used[allowed] / sum(np.ix_(*[levels] * 5))[allowed]).max()
    check_methods(optim.Problem("mission", parts=parts, goal=goal), best)

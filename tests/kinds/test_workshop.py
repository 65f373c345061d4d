"""The workshop's measures, against reference values and plain, separate calculations."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, sparse, stats
from scipy.sparse.linalg import expm_multiply

import optim
from optim.core.run_context import RunContext
from optim.kinds.workshop import phases, shop
from optim.kinds.workshop.inputs import Usage
from tests.oracle import case

PLANS = [(3, 4, 1), (6, 9, 3), (9, 13, 4)]
SURGE = [(0, 0.3), (30, 1.0), (50, 0.2)]


def workshop(parts, servers=2, usage=SURGE, horizon=100, **keys):
    rows = [{"part": f"P{i}", "price": 1, "shop": "bench", **row} for i, row in enumerate(parts)]
    return optim.Problem(
        "workshop",
        systems=1,
        horizon=horizon,
        usage=[{"from": start, "level": level} for start, level in usage],
        shops=[{"shop": "bench", "servers": servers}],
        parts=rows,
        **keys,
    )


def assess(problem, stock):
    return problem._model.assess(np.array(stock), RunContext())


def peaks(problem):
    return [assess(problem, plan).measures["peak_backorders"] for plan in PLANS]


def spent(usage, time):
    """How long each level has held by `time`."""
    ends = [start for start, _ in usage[1:]] + [np.inf]
    return [
        (level, min(end, time) - s) for (s, level), end in zip(usage, ends, strict=True) if s < time
    ]


def queue_pmf(rate, repair_time, servers, usage, time, size=90):
    """The jobs in an M/M/c queue, by dense matrix exponentials."""
    pmf = np.eye(size)[0]
    for level, length in spent(usage, time):
        moves = np.diag(np.full(size - 1, rate * level), 1)
        moves += np.diag(np.minimum(np.arange(1, size), servers) / repair_time, -1)
        pmf = pmf @ linalg.expm((moves - np.diag(moves.sum(axis=1))) * length)
    return pmf


def site_backorders(pmf, shipped, site, held):
    away, demand = np.arange(len(pmf))[:, None], np.arange(60)
    short = np.maximum(demand + np.maximum(away - held, 0) - site, 0)
    return pmf @ short @ stats.poisson.pmf(demand, shipped)


def test_one_repair_rate_gives_the_reference_peaks():
    problem = case("workshop")
    assert peaks(problem) == pytest.approx([3.47103, 0.58325, 0.09761], abs=5e-6)
    seen = assess(problem, PLANS[0])
    assert (seen.accuracy, seen.details["peak_time"], seen.warnings) == ("exact", 500, ())


def test_mixed_rates_lie_in_the_intervals_of_the_long_simulation():
    errors = np.array(peaks(case("workshop-mixed"))) - [3.743, 0.759, 0.1785]
    assert (np.abs(errors) <= [0.014, 0.006, 0.0023]).all()


@pytest.mark.parametrize(
    ("name", "expected"),
    [("workshop", [2.722, 0.166, 0.0144]), ("workshop-mixed", [2.946, 0.292, 0.060])],
)
def test_the_closure_gives_the_reference_peaks_and_a_warning(name, expected):
    problem = case(name).replace(evaluator="closure")
    assert peaks(problem) == pytest.approx(expected, abs=5e-4, rel=0)
    assert peaks(problem) == pytest.approx(expected, rel=2e-3)
    seen = assess(problem, PLANS[0])
    assert (seen.evaluator, seen.accuracy) == ("closure", "approximate")
    assert "understate" in seen.warnings[0]


def test_pooling_the_repair_times_gives_the_reference_figures_that_fall_short():
    repair_time = (30 / 400 + 12 / 250 + 60 / 1000) / (1 / 400 + 1 / 250 + 1 / 1000)
    parts = [
        {"part": name, "price": 1, "mtbf": mtbf, "repair_time": repair_time, "shop": "bench"}
        for name, mtbf in (("pump", 400), ("valve", 250), ("drive", 1000))
    ]
    pooled = peaks(case("workshop-mixed").replace(parts=parts))
    assert pooled == pytest.approx([3.651, 0.632, 0.108], abs=5e-4)


def test_few_rates_equal_a_chain_that_knows_the_order_of_the_queue():
    rate, time, servers, longest = [0.03, 0.05], [9.0, 2.0], 2, 11
    states = [s for n in range(longest + 1) for s in itertools.product((0, 1), repeat=n)]
    index = {state: i for i, state in enumerate(states)}
    arrive, mend = (sparse.lil_array((len(states),) * 2) for _ in range(2))
    for state, i in index.items():
        for part in (0, 1) if len(state) < longest else ():
            arrive[i, index[(*state, part)]] += rate[part]
        for place, part in enumerate(state[:servers]):
            mend[i, index[state[:place] + state[place + 1 :]]] += 1 / time[part]
    pmf = np.eye(1, len(states))[0]
    for level, length in spent(SURGE, 50):
        moves = sparse.csr_array(level * arrive + mend)
        pmf = expm_multiply((moves - sparse.diags_array(moves.sum(axis=1))).T * length, pmf)
    problem = workshop(
        [{"failure_rate": r, "repair_time": t} for r, t in zip(rate, time, strict=True)]
    )
    for stock in [(0, 0), (1, 0), (2, 2)]:
        short = [sum(max(state.count(k) - stock[k], 0) for k in (0, 1)) for state in states]
        seen = assess(problem, stock)
        assert seen.measures["peak_backorders"] == pytest.approx(pmf @ short, rel=2e-6)
        assert seen.accuracy == "exact"


@pytest.mark.parametrize("stock", [(0, 0), (3, 2), (1, 9), (12, 0)])
def test_a_shipped_part_peaks_between_grid_points_where_a_plain_search_finds_it(stock):
    usage, ship = [(0, 0.3), (30, 1.0), (50, 0.55)], 12

    def curve(time):
        used = [
            sum(level * length for level, length in spent(usage, t)) for t in (time - ship, time)
        ]
        pmf = queue_pmf(0.6, 5, 2, usage, time - ship, size=70)
        return site_backorders(pmf, 0.6 * (used[1] - used[0]), *stock)

    part = {"failure_rate": 0.6, "repair_time": 5, "ship_time": ship}
    seen = assess(workshop([part], usage=usage), stock)
    corners = [0, 12, 30, 42, 50, 62, 100]
    pieces = list(itertools.pairwise(corners))
    crests = [optimize.minimize_scalar(lambda t: -curve(t), bounds=b).fun for b in pieces[3:]]
    peak = max(-min(crests), *map(curve, corners))
    mean = sum(integrate.fixed_quad(np.vectorize(curve), *b, n=16)[0] for b in pieces) / 100
    assert seen.measures["peak_backorders"] == pytest.approx(peak, rel=1e-8)
    assert seen.measures["mean_backorders"] == pytest.approx(mean, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_no_time_is_above_the_peak(seed):
    rng = np.random.default_rng(seed)
    parts = [
        {"failure_rate": rng.uniform(0.05, 0.3), "repair_time": 4, "ship_time": rng.uniform(0, 30)}
        for _ in range(4)
    ]
    usage = list(zip([0, 15, 35, 50, 80], rng.uniform(0, 1.2, 5), strict=True))
    model, times = workshop(parts, usage=usage)._model, np.linspace(0, 100, 2001)
    for _ in range(8):
        stock = rng.integers(0, 5, (4, 2))
        curves = model.timeline(RunContext()).parts
        dense = sum(c.backorders(s[:1], s[1:], times) for c, s in zip(curves, stock, strict=True))
        peak = model.assess(stock.ravel(), RunContext()).measures["peak_backorders"]
        assert dense.max() * (1 - 1e-9) <= peak <= dense.max() * 1.01


@pytest.mark.parametrize("keys", [{"shop": None}, {}])
@pytest.mark.parametrize("evaluator", ["auto", "closure"])
def test_without_waiting_the_count_is_poisson(keys, evaluator):
    part = {"failure_rate": 0.4, "repair_time": 20, **keys}
    problem = workshop([part], servers=10**9, usage=[(0, 1)], horizon=30, evaluator=evaluator)
    count = np.arange(100)
    expected = stats.poisson.pmf(count, 8 * (1 - np.exp(-1.5))) @ np.maximum(count - 9, 0)
    assert assess(problem, [9]).measures["peak_backorders"] == pytest.approx(expected, rel=1e-6)


def test_a_long_horizon_reaches_the_steady_queue_far_into_its_tail():
    problem = workshop([{"failure_rate": 0.5, "repair_time": 1}], 1, [(0, 1)], horizon=1e6)
    for stock in (0, 10, 55):
        peak = assess(problem, [stock]).measures["peak_backorders"]
        assert peak == pytest.approx(0.5**stock, rel=1e-6, abs=0)


def test_an_overloaded_shop_falls_behind_at_the_rate_of_the_overload():
    seen = assess(workshop([{"failure_rate": 3, "repair_time": 1}], 1, [(0, 1)], 300), [0])
    # The server idles for 1 / (3 - 1) in all, early on.
    assert seen.measures["peak_backorders"] == pytest.approx(2 * 300 + 0.5, rel=1e-8)
    assert seen.details["shops"][0]["peak_load"] == 3


def test_the_closure_of_a_shipped_part_is_poisson_at_the_site():
    part = {"failure_rate": 0.4, "repair_time": 5, "ship_time": 10, "shop": None}
    problem = workshop([part], usage=[(0, 1)], horizon=400, evaluator="closure")
    count = np.arange(100)
    delayed = stats.poisson.pmf(count, 2) @ np.maximum(count - 1, 0)
    expected = stats.poisson.pmf(count, 4 + delayed) @ np.maximum(count - 6, 0)
    assert assess(problem, [6, 1]).measures["peak_backorders"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("evaluator", ["auto", "closure"])
def test_times_and_parts_without_demand_are_harmless(evaluator):
    parts = [{"failure_rate": 0.3, "repair_time": 5}, {"failure_rate": 0, "repair_time": 7}]
    late = workshop(parts, usage=[(0, 0), (40, 1), (70, 0)], evaluator=evaluator)
    early = workshop(parts[:1], usage=[(0, 1)], horizon=30, evaluator=evaluator)
    peak = assess(early, [2]).measures["peak_backorders"]
    assert assess(late, [2, 0]).measures["peak_backorders"] == pytest.approx(peak, rel=1e-6)
    idle = workshop(parts, usage=[(0, 0)], evaluator=evaluator)
    assert assess(idle, [0, 0]).measures == {"peak_backorders": 0, "mean_backorders": 0}


@pytest.mark.parametrize("count", [2, 3, 5])
def test_phases_keep_the_service_time_and_each_part_s_work(count):
    rng = np.random.default_rng(count)
    mix, time = rng.dirichlet(np.ones(30)), 100 ** rng.random(30)
    fitted = phases.fit(mix, time, count, 1000)
    assert (fitted.chance > 0).all() and time.min() < fitted.time.min()
    for power in (0, 1, 2):
        assert fitted.chance @ fitted.time**power == pytest.approx(mix @ time**power)
    assert fitted.share @ fitted.chance == pytest.approx(mix)
    assert fitted.share @ (fitted.chance * fitted.time) == pytest.approx(mix * time)


@pytest.mark.parametrize(("servers", "load"), [(1, 1.3), (2, 0.5), (3, 1.0)])
def test_three_fitted_phases_are_within_two_percent_of_the_exact_chain(servers, load):
    time = np.geomspace(2, 60, 6)
    rate = np.random.default_rng(servers).lognormal(0, 1, 6)
    usage = Usage(np.array([0.0, 60, 160, 200]), np.array([0.3, 1, 0.3]))
    bench = shop.Shop("bench", servers, rate * load * servers / (rate @ time), time, usage)
    exact, fitted = (shop.solve_with(bench, count, RunContext()) for count in (6, 3))
    assert exact.exact and not fitted.exact
    for allowed in (1, 0.3, 0.1, 0.03):
        stock = [int((part.envelope > allowed).sum()) for part in exact.parts]
        one, other = (
            sum(p.excess(usage.edges[2:3])[0, s] for p, s in zip(each.parts, stock, strict=True))
            for each in (exact, fitted)
        )
        assert other == pytest.approx(one, rel=0.02)


def many_rates():
    return workshop([{"failure_rate": 0.01, "repair_time": t} for t in np.geomspace(1, 90, 12)])


def test_fitted_phases_are_called_approximate():
    seen = assess(many_rates(), [1] * 12)
    assert (seen.evaluator, seen.accuracy, seen.warnings) == ("fitted-phases", "approximate", ())
    assert 0 < seen.details["shops"][0]["last_change"] <= shop.SETTLED


def test_a_shop_too_large_for_enough_phases_is_named(monkeypatch):
    problem = many_rates()
    monkeypatch.setattr(shop, "MAX_CONFIGS", 6)
    assert "shop 'bench' is too large for more than 2" in assess(problem, [1] * 12).warnings[0]


def test_the_result_carries_the_curve_the_loads_and_a_site_on_every_row():
    result = optim.evaluate(case("workshop"), [{"part": "pump", "site": "site", "stock": 3}])
    curve, peak = result.details["over_time"], result.measures["peak_backorders"]
    assert {0, 300, 500, 1000} <= set(curve["time"]) and (np.diff(curve["time"]) > 0).all()
    assert max(curve["backorders"]) == peak
    mean = np.trapezoid(curve["backorders"], curve["time"]) / 1000
    assert mean == pytest.approx(result.measures["mean_backorders"], rel=2e-3)
    assert sum(row["backorders_at_peak"] for row in result.plan) == pytest.approx(peak)
    assert {row["site"] for row in result.plan} == {"site"}
    (bench,) = result.details["shops"]
    assert (bench["peak_load"], bench["mean_load"]) == pytest.approx((1.2, 0.528))


def test_shops_are_independent_and_the_same_on_workers_or_after_pickling():
    parts = [
        {"part": "a", "price": 1, "mtbf": 4, "repair_time": 5, "shop": "east"},
        {"part": "b", "price": 1, "mtbf": 9, "repair_time": 7, "shop": "west"},
    ]
    shops = [{"shop": "west", "servers": 1}, {"shop": "east", "servers": 2}]
    problem = optim.Problem("workshop", systems=1, horizon=60, parts=parts, shops=shops)
    copy = pickle.loads(pickle.dumps(problem._model))
    with ThreadPoolExecutor(2) as pool:
        measures = copy.assess(np.array([2, 1]), RunContext(executor=pool)).measures
    assert measures == assess(problem, [2, 1]).measures
    assert (
        pickle.loads(pickle.dumps(copy)).assess(np.array([2, 1]), RunContext()).measures == measures
    )
    pmfs = queue_pmf(1 / 4, 5, 2, [(0, 1)], 60), queue_pmf(1 / 9, 7, 1, [(0, 1)], 60)
    expected = site_backorders(pmfs[0], 0, 2, 0) + site_backorders(pmfs[1], 0, 1, 0)
    assert measures["peak_backorders"] == pytest.approx(expected, rel=1e-9)


def test_every_fault_is_listed_at_once():
    parts = [
        {"repair_time": 1},
        {"mtbf": 1},
        {"mtbf": 1, "repair_time": 1, "shop": "bnch"},
        {"mtbf": 1, "repair_time": 1, "shop_owned": 2},
        {"mtbf": 1, "repair_time": 1, "ship_time": 1, "max_stock": 1, "shop_min_stock": 2},
        {"mtbf": 1e-9, "repair_time": 1},
    ]
    with pytest.raises(optim.InputError) as caught:
        workshop(parts, servers=0, usage=[(5, 1), (5, 2)])
    columns = sorted(fault.column for fault in caught.value.faults)
    assert columns == [
        *("from", "from", "mtbf", "mtbf", "repair_time", "servers"),
        *("shop", "shop_min_stock", "shop_owned"),
    ]
    assert "did you mean 'bench'" in str(caught.value)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ({"failure_rate": 400, "repair_time": 1}, "so overloaded"),
        ({"failure_rate": 1, "repair_time": 1e-5}, "arrivals and repairs"),
        ({"failure_rate": 400, "repair_time": 90, "shop": None}, "units away at once"),
        ({"failure_rate": 400, "repair_time": 1, "ship_time": 9, "shop": None}, "units away"),
    ],
)
def test_a_model_past_the_size_limits_is_refused_before_any_work(part, message):
    with pytest.raises(optim.InputError, match=message):
        workshop([part])


def test_bounds_apply_to_the_site_and_max_stock_to_the_shop_as_well():
    base = {"mtbf": 5, "repair_time": 1, "ship_time": 2, "min_stock": 1, "owned": 2, "max_stock": 4}
    own = {"shop_min_stock": 3, "shop_max_stock": 7, "shop_owned": 1}
    slots = workshop([base, base | own, base | {"ship_time": 0}])._model.slots
    assert slots.site.tolist() == ["site", "shop", "site", "shop", "site"]
    assert slots.low.tolist() == [2, 0, 2, 3, 2]
    assert slots.high.tolist() == [4, 4, 4, 7, 4]
    assert slots.owned.tolist() == [2, 0, 2, 1, 2]

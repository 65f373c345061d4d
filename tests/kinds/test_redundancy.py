import itertools
import pickle
import tomllib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.linalg import expm

import optim
from optim.core.run_context import RunContext
from optim.errors import InputError
from optim.kinds.redundancy import chain, indices
from tests.oracle import CASES, brute_force, case, check_methods, stocks

INDICES = (
    "availability",
    "unit_failure_frequency",
    "system_failure_frequency",
    "mean_time_to_first_failure",
    "busy",
    "vacation",
)


def group(horizon=None, **columns):
    row = {"part": "unit", "price": 1, "needed": 1, "life": 1, "repair": 0.5, **columns}
    return optim.Problem("redundancy", horizon=horizon, parts=[row])


def row_at(problem, stock):
    return optim.evaluate(problem, {problem._model.slots.part[0]: stock}).plan[0]


def changed(name, **columns):
    row = tomllib.loads((CASES / f"{name}.toml").read_text())["parts"][0]
    return case(name).replace(parts=[{**row, **columns}])


def random_row(rng, spreads=(0.75, 1, 2)):
    def time(low, high):
        return {"mean": float(10 ** rng.uniform(low, high)), "cv": float(rng.choice(spreads))}

    return {
        "price": int(rng.integers(1, 9)),
        "needed": int(rng.integers(1, 3)),
        "life": time(0, 0.5),
        "standby_life": time(-0.5, 1) if rng.random() < 0.7 else None,
        "repair": time(-1, 0.2),
        "vacation": time(-1, 0.3),
        "max_vacations": int(rng.integers(3)),
    }


@pytest.mark.parametrize(
    "name, columns, stock, expected",
    [
        ("redundancy-paper", {}, 2, "0.304220 1.263669 0.806160 0.700656 0.816219 0.183775"),
        (
            "redundancy-paper",
            {"max_vacations": 0},
            2,
            "0.347682 1.444201 0.845728 0.872088 0.958995 0.000000",
        ),
        ("redundancy-paper", {}, 26, "0.350609 1.456361 0.832559 1.952014 1.000000 0.000000"),
        ("redundancy", {}, 1, "0.943045 0.00377218 0.000747206 1422.297 0.187668 0.544008"),
        ("redundancy", {}, 3, "0.997974 0.00399189 0.0000293374 37677.81 0.216027 0.551393"),
    ],
)
def test_reference_values(name, columns, stock, expected):
    row = row_at(changed(name, **columns), stock)
    for index, text in zip(INDICES, expected.split(), strict=True):
        assert f"{row[index]:.{len(text.split('.')[1])}f}" == text
    assert row["busy"] + row["vacation"] + row["idle"] == pytest.approx(1)
    assert row["mean_up_time"] == pytest.approx(row["availability"] / row[INDICES[2]])


def test_reference_optimum():
    result = optim.solve(case("redundancy"))
    assert (result.status, stocks(result), result.objective) == ("optimal", (3,), 27_000)


def test_the_papers_rounded_matrix_is_accepted_with_a_warning():
    rows = [[-1.762, 0.012, 0], [1.812, -1.823, 0.012], [3.885, 0.872, -4.757]]
    rounded = changed("redundancy-paper", life={"initial": [0, 0.32, 0.68], "generator": rows})
    assert any("row 2 of the generator sums to +0.001" in text for text in rounded.warnings)
    for problem in (rounded, case("redundancy-paper")):
        assert row_at(problem, 2)["reliability"] == pytest.approx(0.170569, abs=5e-7)


def plain_chain(group, stock):
    """The rules written out again, with a list of units for a state and every vacation counted."""
    life, shelf, repair, away = group.life, group.standby_life, group.repair, group.vacation

    def fresh(time):
        return [(0, 1.0)] if time is None else [(i, p) for i, p in enumerate(time.initial) if p]

    def next_job(broken, taken):
        if broken:
            return [(("busy", 0, i), p) for i, p in fresh(repair)]
        if taken < group.max_vacations:
            return [(("away", taken + 1, i), p) for i, p in fresh(away)]
        return [(("idle", 0, 0), 1.0)]

    def moves(working, standby, job):
        up, broken = len(working) == group.needed, group.needed + stock - len(working + standby)
        called = next_job(1, 0) if job[0] == "idle" else [(job, 1.0)]
        for n, phase in enumerate(working if up else ()):
            others = working[:n] + working[n + 1 :]
            for to, rate in enumerate(life.moves[phase]):
                yield (*others, to), standby, job, rate
            for after, p in called:
                if not standby:
                    yield others, standby, after, life.exits[phase] * p
                for m, (new, q) in itertools.product(range(len(standby)), fresh(life)):
                    rate = life.exits[phase] * p * q / len(standby)
                    yield (*others, new), standby[:m] + standby[m + 1 :], after, rate
        for n, phase in enumerate(standby if shelf else ()):
            others = standby[:n] + standby[n + 1 :]
            for to, rate in enumerate(shelf.moves[phase]):
                yield working, (*others, to), job, rate
            for after, p in called:
                yield working, others, after, shelf.exits[phase] * p
        if job[0] == "idle":
            return
        time = repair if job[0] == "busy" else away
        for to, rate in enumerate(time.moves[job[2]]):
            yield working, standby, (*job[:2], to), rate
        for after, p in next_job(broken - (job[0] == "busy"), job[1]):
            rate = time.exits[job[2]] * p
            if job[0] == "away":
                yield working, standby, after, rate
            for new, q in fresh(shelf if up else life) if job[0] == "busy" else ():
                units = (working, (*standby, new)) if up else ((*working, new), standby)
                yield *units, after, rate * q

    def state(working, standby, job):
        return tuple(sorted(working)), tuple(sorted(standby)), job

    start = {}
    for draw in itertools.product(
        *[fresh(life)] * group.needed, *[fresh(shelf)] * stock, next_job(0, 0)
    ):
        phases, chances = zip(*draw, strict=True)
        key = state(phases[: group.needed], phases[group.needed : -1], phases[-1])
        start[key] = start.get(key, 0) + np.prod(chances)
    states, rates = list(start), []
    for source, here in enumerate(states):
        for *there, rate in moves(*here):
            if rate and state(*there) not in states:
                states.append(state(*there))
            if rate:
                rates.append((source, states.index(state(*there)), rate))
    generator = np.zeros((len(states), len(states)))
    for source, target, rate in rates:
        generator[source, target] += rate
        generator[source, source] -= rate
    return states, generator, np.array([start.get(each, 0) for each in states])


@pytest.mark.parametrize("seed", range(12))
def test_every_index_agrees_with_a_plain_chain_and_with_flow_balance(seed):
    problem, stock = group(1.5, **random_row(np.random.default_rng(seed))), seed % 4
    inputs = problem._model.inputs.groups[0]
    states, generator, start = plain_chain(inputs, stock)
    up = np.array([len(working) == inputs.needed for working, _, _ in states])
    job = np.array([job[0] for _, _, job in states])
    pmf = np.linalg.solve(generator.T + 1, np.ones(len(states)))
    inner, stops = generator[up][:, up], generator[up][:, ~up].sum(axis=1)
    at_horizon = start[up] @ expm(1.5 * inner)
    expected = {
        "availability": pmf[up].sum(),
        "reliability": at_horizon.sum(),
        "unit_failure_frequency": pmf[up].sum() * inputs.needed / inputs.life.mean,
        "system_failure_frequency": pmf[up] @ stops,
        "mean_time_to_first_failure": np.linalg.solve(-inner.T, start[up]).sum(),
        "busy": pmf[job == "busy"].sum(),
        "vacation": pmf[job == "away"].sum(),
        "idle": pmf[job == "idle"].sum(),
    }
    seen = optim.evaluate(problem, {"unit": stock})
    assert {name: seen.plan[0][name] for name in expected} == pytest.approx(expected, rel=1e-9)
    assert seen.details["over_time"]["failure_density"][-1] == pytest.approx(at_horizon @ stops)
    shelf = inputs.standby_life
    ageing = pmf @ [shelf.exits[list(standby)].sum() if shelf else 0 for _, standby, _ in states]
    repairs = seen.plan[0]["busy"] / inputs.repair.mean
    assert repairs == pytest.approx(seen.plan[0]["unit_failure_frequency"] + ageing, rel=1e-9)
    assert chain.count_states(inputs, stock) == len(chain.build(inputs, stock).new)


@pytest.mark.parametrize("repair, stock", [(0.3, 5), (2.0, 40), (1e-6, 0), (1e-6, 12)])
def test_exponential_times_give_the_closed_form(repair, stock):
    row = row_at(group(needed=3, life=2, standby_life=5, repair=repair), stock)
    failures = 1.5 + 0.2 * np.arange(stock, -1, -1)
    weight = np.append(1, np.cumprod(failures * repair))
    pmf = weight / weight.sum()
    first_failure = np.sum(np.cumsum(weight[:-1]) / (weight[:-1] * failures))
    expected = (pmf[:-1].sum(), pmf[-1] / repair, first_failure, pmf[0])
    names = ("availability", "system_failure_frequency", "mean_time_to_first_failure", "idle")
    assert [row[name] for name in names] == pytest.approx(expected, rel=1e-11, abs=0)


def test_a_large_stiff_chain_keeps_flow_balance_in_its_rarest_states():
    life, repair = {"mean": 1e3, "cv": 0.45}, {"mean": 1e-3, "cv": 1.0}
    problem = group(needed=4, life=life, repair=repair, vacation=2.0, max_vacations=2)
    row = row_at(problem, 12)
    assert row["system_failure_frequency"] < 1e-30
    assert row["busy"] == pytest.approx(4e-6, rel=1e-10)
    # Stops are so rare that the wait for the first is all but that between them.
    assert row["mean_time_to_first_failure"] == pytest.approx(row["mean_up_time"], rel=1e-8)


def test_the_density_of_groups_in_series_is_the_slope_of_their_reliability():
    rng = np.random.default_rng(1)
    parts = [{"part": name, **random_row(rng)} for name in "ab"]
    seen = optim.evaluate(optim.Problem("redundancy", horizon=2, parts=parts), {"a": 1, "b": 2})
    time, reliability, density = map(np.array, seen.details["over_time"].values())
    assert (time[-1], reliability[0]) == (2, pytest.approx(1))
    assert reliability[-1] == pytest.approx(seen.measures["reliability"], rel=1e-13)
    simpson = (density[:-2:2] + 4 * density[1::2] + density[2::2]) * time[1] / 3
    assert simpson == pytest.approx(-np.diff(reliability[::2]), abs=1e-6)


def falls_with_stock():
    """Standby units fail at once, so a working one must wait out a long repair of one of them."""
    return group(standby_life=0.01, repair={"mean": 0.5, "cv": 3})


def test_availability_can_fall_with_stock_and_the_optimum_knows():
    problem = falls_with_stock()
    assert row_at(problem, 0)["availability"] > row_at(problem, 5)["availability"] + 0.1
    result = optim.solve(problem.with_goal(budget=500))
    assert (result.status, stocks(result)) == ("optimal", (0,))
    result = optim.solve(problem.with_goal(at_least={"availability": 0.7}))
    assert result.status == "infeasible"
    assert "0.666667" in result.message


@pytest.mark.parametrize("seed", range(10))
def test_the_bounds_past_a_table_enclose_every_larger_stock(seed):
    rng = np.random.default_rng(100 + seed)
    row = {**random_row(rng), "needed": 1, "repair": {"mean": 2.0, "cv": (0.75, 3)[seed % 2]}}
    model = (group(1.0, **row) if seed else falls_with_stock().replace(horizon=1))._model
    for name in model.measures:
        loss = model.contributions(name, np.zeros(9, dtype=int), np.arange(9), RunContext())
        for end in (0, 1, 3, 6):
            least, most = model.beyond(name, np.array([end]), loss[:, [end]])
            later = loss[0, end + 1 :]
            assert least[0, 0] <= later.min() * (1 + 1e-11) and later.max() <= most[0, 0]


@pytest.mark.parametrize(
    "problem, ceiling",
    [
        (lambda: case("redundancy-paper"), "0.350609"),
        (lambda: group(needed=5, vacation=1, max_vacations=2), "0.4"),
        (lambda: group(standby_life=1), "0.864665"),  # 1 - exp(-2)
    ],
)
def test_a_target_above_the_ceiling_is_infeasible_and_the_ceiling_is_given(problem, ceiling):
    result = optim.solve(problem().with_goal(at_least={"availability": 0.9}))
    assert result.status == "infeasible"
    assert result.message.endswith(f"the best within reach is {ceiling}")


def test_a_target_far_past_the_first_table_is_reached():
    # At a load of 1 every number of failed units is as likely, so availability is 1 - 1/(s + 2).
    result = optim.solve(group(repair=1).with_goal(at_least={"availability": 0.9799}))
    assert (result.status, stocks(result)) == ("optimal", (48,))


def test_no_stock_makes_a_stop_impossible():
    with pytest.raises(InputError, match="no finite stock"):
        optim.solve(group(repair=1e-9, min_stock=50).with_goal(at_least={"availability": 1}))


@pytest.mark.parametrize("seed", range(8))
def test_exact_equals_enumeration(seed):
    rng = np.random.default_rng(seed)
    parts = [{"part": name, "line": name == "a", **random_row(rng, (1, 1, 2))} for name in "abc"]
    parts[0]["owned"], parts[1]["max_stock"] = 1, 3
    for row in parts:
        row["price"] += 3
    problem = optim.Problem("redundancy", horizon=1, parts=parts)
    seen = optim.evaluate(problem, {"a": 2, "b": 1, "c": 1})
    floor = {name: 0.99 * seen.measures[name] for name in ("availability", "reliability")}
    budget = {"cost": seen.measures["cost"]}
    subset = {"where": {"line": True}, "at_least": {"reliability": seen.plan[0]["reliability"]}}
    goal = [
        {"at_least": floor},
        {"at_most": budget},
        {"maximize": "reliability", "at_most": budget, "at_least": floor},
        {"maximize": "availability", "at_most": budget, "subsets": [subset]},
    ][seed % 4]
    problem = problem.replace(goal=goal)
    most = [int(budget["cost"] // row["price"]) + row.get("owned", 0) for row in parts]
    check_methods(problem, brute_force(problem, most))


def test_workers_and_pickling_change_nothing():
    problem = case("redundancy")
    with ThreadPoolExecutor(2) as executor:
        shared = optim.solve(pickle.loads(pickle.dumps(problem)), executor=executor)
    assert shared.plan == optim.solve(problem).plan


def test_like_groups_are_solved_once(monkeypatch):
    built = []
    monkeypatch.setattr(indices, "build", lambda *case: built.append(case) or chain.build(*case))
    parts = [{"part": name, "price": 1, "needed": 2, "life": 9, "repair": 1} for name in "abc"]
    problem = optim.Problem("redundancy", parts=parts)
    for _ in range(2):
        optim.evaluate(problem, dict.fromkeys("abc", 2))
    assert len(built) == 2  # one for the long run, one for the first failure


def test_a_chain_past_the_limit_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr(indices, "build", None)
    with pytest.raises(InputError, match=r"row 1: .*1,\d{3},\d{3} states.*400,000.*life has 3"):
        optim.evaluate(case("redundancy-paper"), {"unit": 200})
    with pytest.raises(InputError, match="over 1e.* states.*life has 100.*split the group"):
        group(needed=50, life={"mean": 1, "cv": 0.1})
    with pytest.raises(InputError, match="shorten or remove the horizon"):
        optim.evaluate(case("redundancy-paper").replace(horizon=1e7), {"unit": 10})


def test_a_table_cut_short_by_the_limit_proves_nothing(monkeypatch):
    monkeypatch.setattr("optim.kinds.redundancy.limits.MAX_STATES", 30)
    assert optim.solve(group(repair=1).with_goal(budget=100)).status == "feasible"
    target = group(repair=1).with_goal(at_least={"availability": 0.99})
    assert optim.solve(target).status == "no_solution"


def test_cv_columns_in_a_file_equal_inline_tables(tmp_path):
    path = tmp_path / "parts.csv"
    path.write_text("part,price,needed,life,life_cv,repair,repair_cv\nunit,1,2,9,0.5,1,2\n")
    inline = group(needed=2, life={"mean": 9, "cv": 0.5}, repair={"mean": 1, "cv": 2})
    assert row_at(optim.Problem("redundancy", parts=path), 2) == row_at(inline, 2)


def test_all_faults_are_listed_at_once():
    base = {"price": 1, "needed": 1, "life": 1, "repair": 1}
    odd = [
        {"needed": 0},
        {"life": 0, "standby_life": 1},
        {"repair": {"mean": 1, "cv": 0}},
        {"vacation": 2},
        {"max_vacations": 2},
        {"standby_life_cv": 2},
    ]
    parts = [{"part": f"p{index}", **base, **row} for index, row in enumerate(odd)]
    with pytest.raises(InputError) as caught:
        optim.Problem("redundancy", parts=parts)
    columns = ["needed", "life", "repair", "max_vacations", "vacation", "standby_life"]
    assert sorted((f.row, f.column) for f in caught.value.faults) == list(enumerate(columns, 1))


def test_reliability_needs_a_horizon():
    with pytest.raises(InputError, match="add horizon"):
        group().with_goal(at_least={"reliability": 0.9})


def test_a_chain_too_wide_for_elimination_settles():
    problem = case("redundancy-many-phases").replace(horizon=None)
    assert row_at(problem, 26)["availability"] == pytest.approx(0.350609, abs=1e-6)

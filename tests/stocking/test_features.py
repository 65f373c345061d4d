"""Every pair of feature and kind works, or is refused or warned of with the reason."""

import itertools
from pathlib import Path

import pytest

import optim
from optim.assembly import layouts_of, measures_of
from optim.kinds import KINDS, model_class
from optim.stocking import features

PART = {"part": "A", "price": 10}
FAILING = PART | {"mtbf": 20, "repair_time": 2}
MODELS = {
    "pipeline": {"parts": [PART | {"demand_rate": 1, "lead_time": 2}]},
    "network": {"parts": [PART | {"demand_rate": 1, "repair_time": 2}], "sites": [{"site": "a"}]},
    "table": {
        "parts": [PART],
        "curves": [{"part": "A", "stock": n, "risk": 2 - n} for n in (0, 1)],
    },
    "mission": {"parts": [PART | {"demand": 1}]},
    "reserve": {"parts": [PART | {"mtbf": 20, "units": 2}], "duty_start": 1, "duty_end": 5},
    "redundancy": {"parts": [PART | {"life": 20, "repair": 2, "needed": 1}]},
    "fleet": {"parts": [FAILING], "systems": 2},
    "workshop": {
        "parts": [FAILING | {"shop": "s"}],
        "shops": [{"shop": "s", "servers": 1}],
        "systems": 2,
        "horizon": 5,
    },
}
PAIRS = list(itertools.product(features.FEATURES, KINDS))
TAKEN = [pytest.param(f, kind, id=f"{f.name}-{kind}") for f, kind in PAIRS if kind in f.kinds]
OTHERS = [pytest.param(f, kind, id=f"{f.name}-{kind}") for f, kind in PAIRS if kind not in f.kinds]
EVERYTHING = {"ordering": "fixed", "shortage": "emergency", "offers": []}


def built(kind, columns=None, **keys):
    model = MODELS[kind] | keys
    return optim.Problem(kind, **model | {"parts": [model["parts"][0] | (columns or {})]})


def plan(kind):
    return [{"part": "A", "stock": 1} | ({"site": "a"} if kind == "network" else {})]


def known_to(kind):
    """Every key, table and column that a kind reads, once all is asked for."""
    layouts = layouts_of({"kind": kind} | EVERYTHING, None)
    own = (layout for name, layout in layouts.items() if name != "offers")
    columns = {column.name for layout in own for column in layout.columns}
    logs = ["demand"] * layouts["parts"].logged
    return {*model_class(kind).SETTINGS.model_fields, *layouts, *logs}, columns


@pytest.mark.parametrize(("feature", "kind"), TAKEN)
def test_a_kind_reads_the_features_that_it_takes(feature, kind):
    keys, columns = known_to(kind)
    named = {*feature.keys, *(column.name for column in feature.columns)}
    assert named & (keys | columns) or not named
    assert set(feature.measures) <= set(measures_of(kind))
    if feature.for_points:
        assert {column.name for column in feature.columns} <= columns


@pytest.mark.parametrize(("feature", "kind"), OTHERS)
def test_any_other_is_refused_or_warned_of_with_the_reason(feature, kind):
    reason = feature.refusal(kind)
    keys, columns = known_to(kind)
    assert keys.isdisjoint(feature.keys)
    for key in feature.keys:
        with pytest.raises(optim.InputError) as error:
            built(kind, **{key: 1})
        assert reason in str(error.value)
    for name in feature.measures:
        with pytest.raises(optim.InputError) as error:
            built(kind, goal={"at_most": {name: 0.5}})
        assert reason in str(error.value)
    for column in feature.columns:
        assert column.name not in columns
        said = [w for w in built(kind, {column.name: 1}).warnings if f"'{column.name}'" in w]
        assert len(said) == 1 and "is not used" in said[0]
        assert reason in said[0] or "set columns" in said[0]


@pytest.mark.parametrize(("feature", "kind"), [each for each in TAKEN if each.values[0].switch])
def test_a_column_that_nothing_asks_for_gets_one_warning_and_changes_nothing(feature, kind):
    plain = optim.evaluate(built(kind), plan(kind))
    for column in feature.columns:
        found = optim.evaluate(built(kind, {column.name: 3}), plan(kind))
        assert found.measures == plain.measures
        [warning] = set(found.warnings) - set(plain.warnings)
        assert feature.switch.notice.format(columns=f"'{column.name}'") in warning


@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_is_simulated_or_says_why_not(kind):
    stock = optim.solve(built(kind).with_goal(budget=10))
    if kind in features.SIMULATION.kinds:
        assert optim.simulate(built(kind), stock, runs=2).simulated
    else:
        with pytest.raises(optim.InputError, match="no physical rules"):
            optim.simulate(built(kind), stock)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("table", "redundancy")])
def test_a_kind_allows_for_an_uncertain_rate_or_says_that_it_does_not(kind):
    part = {k: v for k, v in MODELS[kind]["parts"][0].items() if k not in ("mtbf", "demand_rate")}
    part.pop("demand", None)
    keys = MODELS[kind] | {"parts": [part | {"failures": 3, "exposure": 50}]}
    if kind == "network":
        keys["sites"] = [{"site": "a", "systems": 2}]
    if kind == "mission":
        keys["equipment"] = [{"equipment": "E", "operating_time": 9}]
        keys["installed"] = [{"part": "A", "equipment": "E"}]
    said = any("posterior mean" in each for each in optim.Problem(kind, **keys).warnings)
    assert said == (kind not in features.UNCERTAIN_RATES.kinds)


def test_the_manual_has_the_matrix():
    manual = (Path(__file__).parents[2] / "docs" / "kinds.md").read_text(encoding="utf-8")
    assert features.matrix(KINDS) in manual

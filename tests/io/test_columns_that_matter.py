import pytest

import optim

STEADY = {"part": "a", "price": 1, "Monthly demand": 4, "lead time (months)": 2}
FAILING = {"part": "a", "price": 1, "MTBF (hours)": 1000, "lead time (years)": 1}


def inputs(part, **keys):
    return optim.Problem(parts=[part], **keys)._model.inputs


def said(part, kind="pipeline", **keys):
    return "\n".join(optim.Problem(kind, parts=[part], **keys).warnings)


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ({"Flying hours per year": 2190}, {}),
        ({"Annual operating hours": 2190}, {}),
        ({"Utilisation (h/day)": 6}, {}),
        ({"usage": "42 hours per week"}, {}),
        ({"usage": "25%"}, {}),
        ({}, {"usage": "2,190 flight hours a year"}),
        ({"QPEI": 2, "Fleet size": 5}, {"usage": 0.125, "systems": 99}),
    ],
)
def test_usage_fleet_and_quantity_give_the_demand(columns, keys):
    demand = inputs(FAILING | columns, **{"systems": 5 if "QPEI" not in columns else 0, **keys})
    assert demand.resupply.pipeline == pytest.approx([5 * 2190 / 1000])


@pytest.mark.parametrize(
    ("header", "sd", "unit"),
    [
        ("demand_sd", 6, None),
        ("Std dev", 6, "day"),
        ("Demand std dev per quarter", 6 * 3**0.5, "year"),
    ],
)
def test_a_deviation_is_of_its_own_period_in_any_time_unit(header, sd, unit):
    assert inputs(STEADY | {header: sd}, time_unit=unit).demand.ratio == pytest.approx([9])


def test_scrap_mixes_the_two_times_and_a_part_may_have_only_one():
    parts = {"part": list("abc"), "price": [1] * 3, "demand_rate": [1] * 3, "TAT": [10, None, 10]}
    parts |= {"Lead time": [110, 50, None], "Scrap rate (%)": [20, None, 0]}
    assert optim.Problem(parts=parts)._model.inputs.resupply.time.tolist() == [30, 50, 10]


@pytest.mark.parametrize(
    ("part", "warning"),
    [
        (STEADY, "assumes single, steady demands"),
        (STEADY | {"Lead time std dev": 1}, "'Lead time std dev' is not used"),
        (STEADY | {"Scrap rate": 0.1}, "scrap_share needs purchase_time"),
        (STEADY | {"TAT (days)": 9}, "if units are repaired in that time"),
        (STEADY | {"failures": 3}, "failures needs exposure"),
        (STEADY | {"repair_share": 0.5}, "a pipeline model takes no sites that supply"),
        (STEADY | {"Installed base": 40}, "if it is the number of systems"),
        (STEADY | {"Flying hours per year": 900}, "usage is not used"),
        (FAILING, "taken to run all day"),
        (FAILING | {"Flight hours": 2800}, "'Flight hours' is not used"),
        (FAILING | {"usage": 2800}, 'write it as "2800 hours per year"'),
    ],
)
def test_nothing_that_matters_is_passed_over_in_silence(part, warning):
    assert said(part, systems=2).count(warning) == 1


def test_text_and_measures_are_not_warned_of():
    assert "not used" not in said(STEADY | {"fleet": "trams", "Scrap": "no"})
    curves = [{"part": "a", "stock": 0, "utilization": 1}]
    assert not said({"part": "a", "price": 1}, "table", curves=curves)


def test_a_ratio_of_one_says_that_demand_is_steady():
    assert "single, steady" not in said(STEADY | {"variance_to_mean": 1})


def test_an_mtbf_with_no_unit_beside_hours_of_usage():
    part = {"part": "a", "price": 1, "mtbf": 1000, "lead_time": 30}
    keys = {"systems": 1, "time_unit": "day", "usage": "6 hours per day"}
    assert "so it counts days of running" in said(part, **keys)


def test_one_kinds_column_in_another():
    part = {"part": "a", "price": 1, "mtbf": 90, "repair_time": 5, "variance_to_mean": 3}
    assert "'variance_to_mean' is not used" in said(part, "fleet", systems=2)


def test_a_column_that_was_the_users_own_stays_so():
    own = {"systems": "hydraulic", "exposure": "high", "Std dev": 6, "QPEI": 2}
    problem = optim.Problem(
        parts=[STEADY | own], goal={"at_most": {"QPEI": 9}, "maximize": "fill_rate"}
    )
    [row] = optim.solve(problem).plan
    assert row["extra"] == own and row["stock"] == 4


def test_availability_takes_each_parts_own_fleet():
    parts = {"part": ["a", "b"], "price": [1, 1], "pipeline": [1, 1], "systems": [2, 10]}
    assert optim.evaluate(optim.Problem(parts=parts), {}).measures["availability"] == pytest.approx(
        0.45
    )


@pytest.mark.parametrize("header", ["Lead time", "Lead time (working days)"])
def test_a_hint_names_no_unit_that_could_be_copied_wrongly(header):
    with pytest.raises(optim.InputError, match='lead_time = "UNIT"') as caught:
        optim.Problem(parts=[{"part": "a", "price": 1, "Demand per year": 9, header: 20}])
    assert len(caught.value.faults) == 1

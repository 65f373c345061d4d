"""Logs and lists as systems export them. Unless a test says otherwise, demand is 4 a month."""

import re
import tomllib
from datetime import date, timedelta

import numpy as np
import pytest
import xlsxwriter

import optim
from tests.io.reading import as_csv, save
from tests.oracle import CASES, stocks

ISSUES = [2, 6, 4, 1, 7, 4] * 2
PARTS = [{"part": "A", "price": 10, "lead time (months)": 2}]


def record(name, **settings):
    return optim.load(CASES / "records" / name / "model.toml", settings)


def history(problem):
    return problem._model.slots.parts.history


def said(problem):
    return "\n".join(problem.warnings)


def log(further=(), rows=(), header=("date", "part", "quantity"), parts=PARTS, **settings):
    """A year of issues, each with the cells `further`, and these other rows in each month."""
    data = []
    for month, quantity in enumerate(ISSUES, start=1):
        data.append((f"2024-{month:02}-05", "A", quantity, *further))
        data += [(f"2024-{month:02}-20", "A", *row) for row in rows]
    table = {"data": [dict(zip(header, row, strict=True)) for row in data], "period": "month"}
    table |= {"start": "2024-01-01", "end": "2024-12-31"}
    return optim.Problem(parts=parts, demand=table | settings, forecast="mean")


def with_column(header, usual, *rows, **settings):
    return log([usual], rows, ("date", "part", "quantity", header), **settings)


def total(problem):
    return history(problem).demand.sum()


def remedy(load):
    """The setting that a refusal offers."""
    with pytest.raises(optim.InputError) as caught:
        load()
    [fault] = caught.value.faults
    assert fault.column
    return tomllib.loads(
        re.search(r"(keep|unit_sizes) = \{.*?\}", fault.message)[0].replace("SIZE", "24")
    )


@pytest.mark.parametrize(
    ("name", "plan"),
    [
        ("in-and-out", (14,)),
        ("year-after-time", (14,)),
        ("year-and-month", (14,)),
        ("superseded", (14,)),
        ("foreign-log", (14, 14)),
        ("amount-not-price", (16, 13)),
        ("price-unit", (57, 49)),
    ],
)
def test_read_rightly(name, plan):
    result = optim.solve(record(name))
    assert stocks(result) == plan
    costs = {"amount-not-price": 11_860, "price-unit": 1492.8}
    assert result.objective == costs.get(name, result.objective)


@pytest.mark.parametrize(
    ("name", "stock"),
    [
        *((name, 14) for name in ("sap-fields", "action", "from-and-to", "keep-one-store")),
        ("vendor-returns", 14),
        ("mixed-units", 62),
    ],
)
def test_refused_with_a_remedy_that_gives_the_right_plan(name, stock):
    setting = remedy(lambda: record(name))
    assert stocks(optim.solve(record(name, demand=setting))) == (stock,)


def test_several_plants_are_warned_of_until_a_setting_settles_it():
    assert "'Plant' is not used" in (text := said(record("several-plants")))
    assert "North 96, South 96, East 96, West 96" in text
    one = record("several-plants", demand={"keep": {"Plant": "North"}})
    every = record("several-plants", demand={"ignore": ["Plant"]})
    assert (stocks(optim.solve(one)), stocks(optim.solve(every))) == ((14,), (38,))
    assert "Plant" not in said(one) + said(every)


def test_days_out_of_stock():
    assert "'Days out of stock' shows an empty shelf in 8 rows" in said(record("stock-out-days"))
    columns = {"columns": {"stockout_days": "Days out of stock"}}
    assert stocks(optim.solve(record("stock-out-days", demand=columns))) == (52,)
    wide = {"part": "A", "price": 1, "demand_rate": 1, "lead_time": 1, "Stockout days": 40}
    assert "'Stockout days' is not used" in said(optim.Problem(parts=[wide]))


def test_a_stray_date_does_not_stretch_the_history():
    problem = record("stray-date")
    assert len(history(problem)) == 24 and "row 1394 of 2025-12-19" in said(problem)
    assert len(history(record("stray-date", demand={"end": "2025-12-31"}))) == 36


def test_several_strays_at_both_ends():
    days = [date(2024, 1, 1) + timedelta(2 * at) for at in range(183)]
    days += [date(2019, 5, 5), date(2023, 6, 1), date(2025, 4, 1), date(2042, 1, 1)]
    rows = [{"part": "A", "date": day} for day in days]
    problem = optim.Problem(parts=PARTS, demand=rows, forecast="mean")
    assert history(problem).labels[::11] == ("2024-01", "2024-12") and total(problem) == 183


def test_histories_in_weeks_fiscal_years_and_the_order_asked_for():
    def columns(name):
        lines = (CASES / "records" / name / "parts.csv").read_text().splitlines()
        return [float(cell) for cell in lines[1].split(",")[3:]]

    for name, step, days in (("weeks-53", -1, 7), ("weeks-yyyyww", 1, 7), ("fiscal-years", 1, 365)):
        found = history(record(name, forecast="mean"))
        assert found.demand[0].tolist() == columns(name)[::step]
        assert found.frequency == pytest.approx(1 / days)
    problem = record("newest-first", forecast="mean")
    assert history(problem).demand[0].tolist() == columns("newest-first")[::-1]
    assert "'P24' is taken as the oldest" in said(problem)


@pytest.mark.parametrize(
    ("header", "issue", "other"),
    [
        ("Aktion", "Entnahme", "Wareneingang"),
        ("Remark", "Goods issue", "Stock transfer"),
        ("Kind", "Used", "Cycle count"),
        ("Dir", "OUT", "IN"),
        ("What", "Job", "Receipt"),
        ("Tipo", "Salida", "Entrada"),
        ("MvT", 261, 311),
        ("X", 201, 561),
        ("SHKZG", "H", "S"),
        ("Ind", "Cr", "Dr"),
        ("Sign", "-", "+"),
    ],
)
def test_goods_coming_in_are_refused_under_any_header(header, issue, other):
    setting = remedy(lambda: with_column(header, issue, (12, other)))
    assert total(with_column(header, issue, (12, other), **setting)) == 48
    assert total(with_column(header, issue, (12, other), ignore=[header])) == 48 + 144


@pytest.mark.parametrize(
    ("header", "usual", "other"),
    [
        ("Cost centre", 201, 101),
        ("Unit", "Unit 1", "Unit 2"),
        ("Shift", "early", "late"),
        ("Reason", "Breakdown", "Service"),
        ("Cancelled", None, "X"),
        ("Remark", None, "return line leaked"),
        ("Country", "US", "IN"),
    ],
)
def test_any_other_column_of_a_few_values_is_warned_of(header, usual, other):
    problem = with_column(header, usual, (1, other))
    assert total(problem) == 60
    assert f"(units: {usual or 'blank'} 48, {other} 12)" in said(problem)


@pytest.mark.parametrize(
    ("header", "usual", "other"),
    [("Plant", "North", "NORTH"), ("UoM", "EA", "pcs"), ("Unit price", 9, 10), ("Week", 1, 3)],
)
def test_columns_that_add_nothing_different_pass_in_silence(header, usual, other):
    assert header not in said(with_column(header, usual, (1, other)))


def test_a_parts_description_or_group_is_no_movement():
    things = {"A": ("Transfer pump", 101), "B": ("Return spring", 201), "C": ("Usage meter", 202)}
    rows = [
        {"date": f"2024-0{month}-01", "part": part, "Text": text, "Group": group}
        for month in range(1, 5)
        for part, (text, group) in things.items()
    ]
    parts = [PARTS[0] | {"part": part} for part in things]
    assert total(optim.Problem(parts=parts, demand=rows, forecast="mean")) == 12


def test_a_keep_on_one_column_says_nothing_of_another():
    assert total(with_column("Store", 201, (1, 202), keep={"Store": [201, 202]})) == 60


@pytest.mark.parametrize(
    ("issue", "reversal"), [(551, 552), (641, 642), (901, 902), ("Z61", "Z62")]
)
def test_the_reversal_of_any_type_is_that_type_plus_one(issue, reversal):
    keep = {"MvT": [issue, reversal]}
    assert total(with_column("MvT", issue, (1, reversal), keep=keep)) == 36


@pytest.mark.parametrize("back", ["Return to vendor", "Supplier return", "RTV", 122])
def test_a_return_to_a_vendor_cancels_no_issue(back):
    issue = 261 if back == 122 else "Issue"
    for settings in ({}, {"keep": {"Movement type": [issue, back]}}):
        assert total(with_column("Movement type", issue, (1, back), **settings)) == 48


def test_marks_that_the_signs_or_the_types_explain_are_no_fault():
    header = ("date", "part", "quantity", "SHKZG")
    assert total(log(["H"], [(-1, "S")], header, issues="positive")) == 36
    assert total(log(["H"], [(1, "S")], header, return_types={"SHKZG": "S"})) == 36
    assert total(log(["H", 261], [(1, "S", 262)], (*header, "BWART"))) == 36


def test_a_transfer_between_kept_locations_is_refused_too():
    header = ("date", "part", "quantity", "From", "To")
    rows = [(9, "Vendor", "Main"), (3, "Main", "Van"), (1, "Van", "Job")]
    first = remedy(lambda: log(["Main", "Job"], rows, header))
    second = remedy(lambda: log(["Main", "Job"], rows, header, **first))
    assert total(log(["Main", "Job"], rows, header, **second)) == 60


def test_quantities_in_and_out_under_strange_headers():
    rows = [{"date": f"2024-{m:02}-05", "part": "A", "Ein": None, "Aus": 4} for m in range(1, 13)]
    rows += [{"date": "2024-06-20", "part": "A", "Ein": 50, "Aus": None}]
    with pytest.raises(optim.InputError, match="could be any of 'Ein' and 'Aus'"):
        optim.Problem(parts=PARTS, demand=rows)
    named = {"data": rows, "columns": {"quantity": "Aus"}}
    assert total(optim.Problem(parts=PARTS, demand=named, forecast="mean")) == 48


def test_units_of_measure():
    sizes = {"unit_sizes": {"KG": 1000}}
    assert total(with_column("Einheit", "G", (1, "KG"), **sizes)) == 48 + 12_000
    assert remedy(lambda: with_column("Einheit", "G", (1, "KG")))["unit_sizes"].keys() == {
        "G",
        "KG",
    }
    with pytest.raises(optim.InputError, match="Box of 12"):
        with_column("UoM", "Box of 24", (1, "Box of 12"), unit_sizes={"Box of 24": 24})
    with pytest.raises(optim.InputError, match="no units of measure"):
        log(**sizes)
    header = ("date", "part", "Quantity", "BUn", "EUn")
    assert total(log(["PC", "PC"], [(24, "PC", "BOX")], header)) == 48 + 288


def test_a_log_is_known_by_its_cells_in_any_language(tmp_path):
    rows = [("Malzeme", "Tarih", "Hareket", "Adet", "Tutar", "Belge")]
    for month, quantity in enumerate(ISSUES, start=1):
        rows.append(("A", f"15.{month:02}.2024", 261, quantity, 30 * quantity, 490_000 + month))
    path = save(tmp_path, as_csv(rows))
    assert total(optim.Problem(parts=PARTS, demand=path, forecast="mean")) == 48
    alone = {"file": path, "columns": {"part": "Malzeme"}}
    with pytest.raises(optim.InputError, match="is a log") as caught:
        optim.Problem(parts=alone)
    assert "duplicate" not in str(caught.value)
    alone["defaults"] = {"price": 1, "lead_time": "2 months"}
    assert total(optim.Problem(parts=alone, forecast="mean")) == 48


def test_a_log_of_removals_still_counts_its_rows():
    rows = [{"date": f"2024-{m:02}-05", "part": "A", "TSN": 100 * m} for m in range(1, 13)]
    problem = optim.Problem(parts=PARTS, demand=rows, forecast="mean")
    assert total(problem) == 12 and "each row is one unit; if 'TSN' has it" in said(problem)


def test_saps_short_headers():
    header = ("Pstng Date", "Material", "Quantity", "MvT")
    assert total(log([261], [(1, 262)], header)) == 36


def test_the_details_account_for_every_row(tmp_path):
    rows = [("Date", "Part", "Type", "Qty", "UoM")]
    for month in range(1, 13):
        day = f"2024-{month:02}-10"
        rows += [(day, "A", "Issue", 3, "EA"), (day, "A", "Issue", 1, "Box")]
        rows += [(day, "A", "Receipt", 50, "EA"), (day, "X", "Issue", 2, "EA")]
    rows += [("2024-03-11", "A", "Return", 2, "EA"), ("2023-12-01", "A", "Issue", 7, "EA")]
    table = {"file": save(tmp_path, as_csv(rows)), "start": "2024-01-01", "period": "month"}
    table |= {"keep": {"Type": ["Issue", "Return"]}, "unit_sizes": {"Box": 10}}
    problem = optim.Problem(parts=PARTS, demand=table, forecast="mean")
    account = optim.evaluate(problem, {}).to_dict()["details"]["log"]
    assert [tuple(line.values()) for line in account] == [
        ("issues", None, 24, 48, 156),
        ("returns", None, 1, 2, -2),
        ("left out", "Type is Receipt", 12, 600, 0),
        ("left out", "not among the parts", 12, 24, 0),
        ("left out", "before 2024-01", 1, 7, 0),
    ]
    assert sum(line["rows"] for line in account) == len(rows) - 1 and total(problem) == 154


def test_a_network_accounts_for_the_rows_that_flows_override():
    sites = [{"site": "depot"}, *({"site": s, "supplier": "depot", "ship_time": 1} for s in "ab")]
    rows = [
        {"date": f"2024-{month:02}-01", "part": "A", "site": site, "quantity": 2}
        for month in range(1, 13)
        for site in "abz"
    ]
    keys = {"sites": sites, "parts": PARTS, "demand": rows, "time_unit": "month"}
    flows = [{"part": "A", "site": "b", "demand_rate": 1}]
    problem = optim.Problem("network", **keys, flows=flows, forecast="mean")
    account = optim.evaluate(problem, {}).details["log"]
    assert [line["rows"] for line in account] == [12, 0, 12, 12]


@pytest.mark.parametrize(
    "form",
    [
        "%a %b %d 09:00:00 CET %Y",
        "%b %d 9:00 AM %Y",
        "%a %b %d 09:00:00 +0100 %Y",
        "09:30 %d/%m/%Y",
    ],
)
def test_a_year_after_the_time_of_day(form):
    days = (date(2023, 11, 25), date(2024, 2, 20))
    rows = [{"part": "A", "date": day.strftime(form)} for day in days]
    problem = optim.Problem(parts=PARTS, demand={"data": rows, "period": "month"}, forecast="mean")
    assert history(problem).labels == ("2023-11", "2023-12", "2024-01", "2024-02")


@pytest.mark.parametrize(
    ("form", "fault"),
    [
        ("%b %d", "no year"),
        ("%d-%b", "no year"),
        ("%b %d 09:00:00", "not a date"),
        ("%y-%m-%d", "ambiguous"),
    ],
)
def test_a_day_is_not_taken_for_a_year(form, fault):
    days = [date(2024, 1, 3) + timedelta(9 * at) for at in range(30)]
    with pytest.raises(optim.InputError, match=fault):
        optim.Problem(parts=PARTS, demand=[{"part": "A", "date": d.strftime(form)} for d in days])


@pytest.mark.parametrize(
    "cells",
    [
        lambda year, week: {"Year": year, "Week": week},
        lambda year, week: {"date": f"{year}-W{week:02}"},
        lambda year, week: {"period": f"{year}{week:02}"},
    ],
)
def test_logs_by_week(cells):
    weeks = [(2020, week) for week in range(40, 54)] + [(2021, 1), (2021, 2)]
    rows = [{"part": "A", "quantity": at, **cells(*each)} for at, each in enumerate(weeks)]
    table = {"data": rows, "period": "week", "end": "2021-01-17"}
    problem = optim.Problem(parts=PARTS, demand=table, forecast="mean")
    assert history(problem).demand[0].tolist() == list(range(16))


def test_a_year_with_a_month_by_name_or_with_a_day():
    names = [{"part": "A", "Jahr": 2024, "Monat": name} for name in ("Jan", "März", "Apr")]
    days = [{"part": "A", "year": 2024, "month": month, "day": 2} for month in (1, 3, 4)]
    for rows in (names, days):
        table = {"data": rows, "period": "month"}
        problem = optim.Problem(parts=PARTS, demand=table, forecast="mean")
        assert history(problem).demand[0].tolist() == [1, 0, 1, 1]
    with pytest.raises(optim.InputError, match="row 4, column 'month': '13' is not a month"):
        optim.Problem(parts=PARTS, demand=[*days, days[0] | {"month": 13}])


def test_sums_by_quarter_are_not_spread_over_months():
    rows = [{"part": "A", "date": f"2024-{month:02}-01", "quantity": 12} for month in (1, 4, 7, 10)]
    problem = optim.Problem(parts=PARTS, demand=rows, forecast="mean")
    assert optim.evaluate(problem, {}).plan[0]["demand_rate"] == pytest.approx(4)


def test_bare_serials_in_a_1904_workbook(tmp_path):
    serials = [(date(2024, month, 1) - date(1904, 1, 1)).days for month in range(1, 5)]
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx", {"date_1904": True}) as book:
        rows = [("part", "date"), *(("A", serial) for serial in serials)]
        wide = [("part", "price", "lead time (months)", *serials), ("A", 1, 2, 1, 2, 3, 4)]
        for name, table in (("demand", rows), ("parts", wide)):
            sheet = book.add_worksheet(name)
            for at, row in enumerate(table):
                sheet.write_row(at, 0, row)
    logged = optim.Problem(parts=PARTS, demand=path, forecast="mean")
    assert history(logged).labels == ("2024-01", "2024-02", "2024-03", "2024-04")
    assert history(optim.Problem(parts=path, forecast="mean")).frequency == 1


def wide(headers, **settings):
    part = {"part": "A", "price": 1, "lead time (days)": 30}
    part |= {header: at + 1 for at, header in enumerate(headers)}
    return optim.Problem(parts={"data": [part], **settings}, forecast="mean", time_unit="day")


@pytest.mark.parametrize(
    ("headers", "order", "days"),
    [
        (["Apr-24", "Feb-24", "Jan-24", "Mar-24"], [3, 2, 4, 1], 365 / 12),
        (["Apr", "Mar", "Feb", "Jan", "Dec"], [5, 4, 3, 2, 1], 365 / 12),
        (["Nov 2024", "Dec 2024", "Jan 2024", "Feb 2024"], [1, 2, 3, 4], 365 / 12),
        (["FY24 Nov", "FY24 Dec", "FY24 Jan", "FY24 Feb"], [1, 2, 3, 4], 365 / 12),
        (["2025 Q1", "2025 Q2", "2024 Q3", "2024 Q4"], [3, 4, 1, 2], 365 / 4),
        (["janv-25", "févr-25", "mars-25", "avr-25"], [1, 2, 3, 4], 365 / 12),
        (["202451", "202452", "202453", "202501"], [1, 2, 3, 4], 7),
        (["2024-W52", "2025-W00", "2025-W01", "2025-W02"], [1, 2, 3, 4], 7),
        (["FY11/12", "FY10/11", "FY09/10", "FY08/09"], [4, 3, 2, 1], 365),
        (["2019-2020", "2020-2021", "2021-2022", "2022-2023"], [1, 2, 3, 4], 365),
        (["2025-01-20", "2025-01-06", "2025-01-27", "2025-01-13"], [2, 4, 1, 3], 7),
    ],
)
def test_periods_are_put_in_the_calendars_order(headers, order, days):
    problem = wide(headers)
    assert history(problem).demand[0].tolist() == order
    assert history(problem).frequency == pytest.approx(1 / days)
    assert "oldest" not in said(problem)


def test_no_period_is_dropped_or_taken_for_another_in_silence():
    months = ["Jan-24", "Feb-24", "Mar-24", "Apr-24"]
    assert "without 'May-24'" in said(wide([*months, "Note", "May-24"]))
    assert "without 'May-24 (est)'" in said(wide([*months, "May-24 (est)"]))
    for settings in ({}, {"history": "Jan-24:Apr-24"}):
        with pytest.raises(optim.InputError, match="column 'Q1 2024': lies within the history"):
            wide([*months[:3], "Q1 2024", months[3]], **settings)
    with pytest.raises(optim.InputError, match="length of the periods"):
        wide(["202412", "202413", "202501", "202502"])
    assert "far apart" in said(wide([*months, "May-42"]))
    assert history(wide(months, history="Apr-24:Jan-24")).demand[0].tolist() == [1, 2, 3, 4]


def prices(parts, **keys):
    return optim.Problem(parts=parts, **keys)._model.slots.price.tolist()


def test_a_price_unit_is_told_from_a_unit_price():
    part = {"part": "A", "pipeline": 1}
    assert prices([part | {"Standard price": 40, "PEINH": 100}]) == [0.4]
    assert prices([part | {"price": 40, "price_unit": 0}]) == [40]
    assert prices([part | {"price": 40, "Price unit": "EA"}]) == [40]
    assert prices([part | {"price_unit": 100}]) == [100]
    assert prices([part | {"Cost": 900, "price_unit": 45}]) == [45]
    assert prices([part | {"Cost": 900, "Price/unit": 100}]) == [100]
    offer = {"part": "A", "supplier": "X"}
    offers = [offer | {"price": 50, "price_unit": 10}, offer | {"price": 40, "from_quantity": 5}]
    assert prices([part], offers=offers) == [4]


def test_an_amount_prices_only_the_parts_that_have_no_price():
    header = ("date", "part", "quantity", "Amount (€)")
    unpriced = [{"part": "A", "lead time (months)": 2}]
    assert log([20], (), header, unpriced)._model.slots.price.tolist() == [5]
    heir = [unpriced[0] | {"part": "B", "replaces": "A"}]
    assert log([20], (), header, heir)._model.slots.price.tolist() == [5]
    assert log(["n/a?"], (), header)._model.slots.price.tolist() == [10]
    with pytest.raises(optim.InputError, match="row 2, column 'price'.*no issue of it"):
        log([20], (), header, [*unpriced, unpriced[0] | {"part": "B"}])


def test_replacements_are_followed_along_chains():
    def parts(**replaces):
        return [PARTS[0] | {"part": name, "replaces": old} for name, old in replaces.items()]

    chain = log(parts=parts(B="A; Z", C="b", D=None))
    assert history(chain).demand.sum(axis=1).tolist() == [0, 48, 0]
    assert "no history to take over from 1 replaced part (Z)" in said(chain)
    with pytest.raises(optim.InputError, match=r"column 'replaces': makes a loop"):
        log(parts=parts(A="C", B="A", C="B"))
    with pytest.raises(optim.InputError, match="row 2, column 'replaces': 'A' is replaced by 'B'"):
        log(parts=parts(B="A", C="A"))
    months = {f"2024-0{month}": [month, 10] for month in range(1, 5)}
    table = {"part": ["A", "B"], "price": [1, 1], "lead_time": [1, 1], "Supersedes": [None, "A"]}
    problem = optim.Problem(parts=table | months, time_unit="month", forecast="mean")
    np.testing.assert_equal(history(problem).demand, [[0] * 4, [11, 12, 13, 14]])


def test_a_keep_that_matches_nothing_says_only_that():
    header = ("date", "part", "quantity", "Store", "Shift")
    for keep, why in (
        ({"Store": "Nort"}, "did you mean"),
        ({"Store": "North", "Shift": 2}, "together"),
    ):
        with pytest.raises(optim.InputError, match=f"keep matches no row.*{why}") as caught:
            log(["North", 1], [(1, "South", 2)], header, keep=keep)
        assert len(caught.value.faults) == 1
    with pytest.raises(optim.InputError, match="keep matches no row") as caught:
        optim.Problem(parts={"data": PARTS, "keep": {"part": "B"}})
    assert len(caught.value.faults) == 1

"""Bringing files, and saying what their columns mean."""

import pytest
import xlsxwriter

import optim
from tests.oracle import stocks
from tests.web.client import PARTS, Refused

MONTHS = "part,price,lead_time (months),2024-01,2024-02,2024-03,2024-04,2024-05\nA,9,1,1,0,2,0,9\n"
LISTED = "Part,Price,Lead time (weeks)\nA,50,4\nB,10,8\n"
LOG = "Date,Part,Type,Qty\n" + "".join(
    f"2024-{month:02}-15,{part},{kind},{month % 3 + 1}\n"
    for month in range(1, 7)
    for part, kind in (("A", "ISSUE"), ("B", "ISSUE"), ("B", "RECEIPT"))
)


def roles(views, table=0):
    return [(each["role"], each["unit"]) for each in views["data"]["tables"][table]["columns"]]


def faults(views, table=0):
    return [(e["row"], e["at"], e["text"]) for e in views["data"]["tables"][table]["faults"]]


def test_each_column_shows_what_it_was_taken_for_and_in_what_unit(client):
    views = client.drop(parts="P/N,Note,Cost,Demand per 1000 h,TAT (days)\nA,x,5,2,30\n")
    timed = [("demand_rate", "1,000 hours"), ("lead_time", "day")]
    assert roles(views) == [("part", None), ("", None), ("price", None), *timed]


def test_lists_do_what_the_settings_of_a_model_file_do(client, tmp_path):
    (path := tmp_path / "own.csv").write_text(
        "Code,Cost,EK,Wait,Wait,Used\nA,0,50,9,4,30\nB,0,5,9,8,9\n"
    )
    assert not client.drop(path)["data"]["ready"]
    for column, role in ((0, "part"), (2, "price"), (4, "lead_time"), (5, "demand_rate")):
        client.change("role", column=column, role=role)
    views = client.change("units", name="lead_time", value="week")
    assert "choose its unit in the list above it" in faults(views)[0][2]
    client.change("units", name="demand_rate", value="year")
    rows = {
        "part": ["A", "B"],
        "price": [50, 5],
        "lead_time": [28, 56],
        "demand_rate": [30 / 365, 9 / 365],
    }
    same = optim.solve(optim.Problem(parts=rows).with_goal(at_least={"fill_rate": 0.95}))
    assert (
        client.stocks
        == stocks(same)
        == stocks(optim.solve(optim.load(client.download("model", tmp_path))))
    )
    assert not client.change("forget")["data"]["ready"]


def test_a_recognised_column_can_be_set_aside_and_taken_again(client):
    client.drop(parts=PARTS)
    views = client.change("role", column=1, role="")
    assert views["data"]["tables"][0]["columns"][1]["otherwise"] == "left out"
    assert views["plan"] is None and not views["data"]["ready"]
    assert client.change("defaults", name="price", value="1")["data"]["ready"]
    assert roles(client.change("role", column=1, role="price"))[1] == ("price", None)


def test_a_fault_far_down_is_shown_at_its_cell_and_its_row_can_be_left_out(client):
    rows = "".join(f"P{at},{'dear' if at == 40 else 5},1,1,\n" for at in range(50))
    views = client.drop(parts=PARTS + rows)
    table = views["data"]["tables"][0]
    assert faults(views) == [(45, 1, "'dear' is not a number; give one")]
    assert (table["rows"][-1], table["columns"][1]["cells"][-1]) == (45, "dear")
    assert client.change("setting", name="skip_rows", value=[45])["data"]["size"] == "52 parts"
    assert client.drop(parts=PARTS + rows.replace("dear", "7"))["data"]["size"] == "53 parts"


def test_the_periods_can_be_chosen_and_are_still_pooled(client, tmp_path):
    assert client.drop(parts=MONTHS)["data"]["tables"][0]["periods"]["ends"] == [3, 7]
    views = client.change("periods", ends=[3, 6])
    assert views["data"]["tables"][0]["periods"] == {"ends": [3, 6], "count": 4, "unit": "month"}
    (tmp_path / "parts.csv").write_text(MONTHS)
    again = optim.solve(optim.load(client.download("model", tmp_path)))
    assert (again.evaluator, stocks(again)) == ("pooled forecast", client.stocks)
    assert (
        client.change("role", column=6, role="owned")["data"]["tables"][0]["periods"]["count"] == 3
    )


@pytest.mark.parametrize("order", [["ab"], ["a", "b"], ["b", "a"], ["c", "a", "b"]])
def test_a_log_is_told_from_a_list_in_any_order_and_its_rows_are_ticked(client, order):
    for names in order:
        views = client.drop(**{name: {"a": LOG, "b": LISTED, "c": PARTS}[name] for name in names})
    assert [table["source"] for table in views["data"]["tables"]] == ["b.csv", "a.csv"]
    [types] = views["data"]["tables"][1]["filters"]
    assert (types["values"], types["ticked"]) == (["ISSUE", "RECEIPT"], [False, False])
    client.change("key", None, name="forecast", value="mean")
    views = client.change("keep", "demand", column=2, values=["ISSUE"])
    assert views["data"]["ready"] and views["data"]["tables"][1]["size"] == "12 rows"
    assert len(client.change("without log", None)["data"]["tables"]) == 1


def test_two_lists_at_once_are_refused(client):
    with pytest.raises(Refused, match="cannot be told apart"):
        client.drop(a=PARTS, b=PARTS)


def test_a_sheet_is_chosen_from_a_list(client, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        for name, price in (("North", 3), ("South", 4)):
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 0, ["part", "price", "demand_rate", "lead_time"])
            sheet.write_row(1, 0, ["A", price, 1, 1])
    data = client.drop(tmp_path / "book.xlsx")["data"]
    assert "choose 'sheet'" in data["faults"][0] and data["tables"][0]["sheets"] == [
        "North",
        "South",
    ]
    client.change("setting", name="sheet", value="South")
    assert client.column("price")["values"] == [4]


@pytest.mark.parametrize("text", ["", "\0\1\2", "<html>", "part,price\n", "a\n1\n"])
def test_what_is_no_table_gives_faults_under_its_own_name(client, scratch, text):
    data = client.drop(odd=text)["data"]
    assert data["faultCount"] and str(scratch) not in str(data)


def test_todays_stock_is_a_column_or_a_file(client):
    text = "part,price,pipeline,Stock level,Qty\nA,5,1,2,x\nB,1,4,,3\n"
    client.drop(parts=text)
    client.choose("budget", measure="backorders", value=17)
    assert client.column("today")["values"] == [2, 0] and client.views["curve"]["today"]["x"] == 10
    views = client.change("role", column=4, role="today:stock")
    assert faults(views)[0][:2] == (2, 4) and client.proven
    client.drop(purpose="today", now="part,stock\nA,1\nB,7\n")
    assert client.views["curve"]["today"]["x"] == 12


def test_a_mended_file_keeps_the_choices_that_still_make_sense(client):
    client.drop(parts=PARTS)
    client.choose("pin", slot=2, stock=9)
    client.drop(parts=PARTS.replace("A,50", "A,60"))
    assert client.stocks[2] == 9 and client.column("price")["values"][0] == 60
    views = client.drop(parts=PARTS.replace("C,", "D,"))
    assert "pins and floors were dropped: 'C' is not in parts" in views["data"]["faults"][0]


def test_a_logs_packs_are_counted_out_on_the_page(client):
    rows = (f"2024-0{month}-15,A,1,{unit}\n" for month in (1, 2, 3) for unit in ("EA", "Box"))
    views = client.drop(parts=LISTED, log="Date,Part,Qty,UoM\n" + "".join(rows))
    assert views["data"]["tables"][1]["units"] == ["Box", "EA"] and not views["data"]["ready"]
    views = client.change("unit size", table="demand", unit="Box", size=24)
    assert views["data"]["ready"]
    assert views["data"]["tables"][1]["settings"]["unit_sizes"] == {"Box": 24}

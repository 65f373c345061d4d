"""Choosing a plan, asking why, and taking it away."""

import zipfile

import openpyxl
import pytest
from scipy.stats import poisson

import optim
from optim.kinds import KINDS
from optim.solvers.driver import Search
from optim.web import workspace
from optim.web.draft import STORE
from tests.oracle import stocks
from tests.web.client import MODELS, PARTS, Refused

ROWS = {"part": [*"ABC"], "price": [50, 10, 5], "demand_rate": [1, 2, 1], "lead_time": [1, 2, 3]}
FLOOR = {"column": "class", "test": "is", "match": "vital", "measure": "fill_rate", "each": True}


def solved(**goal):
    return optim.solve(optim.Problem(parts=ROWS).with_goal(**goal))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_is_solved_drawn_and_explained_and_its_model_gives_the_plan(
    client, kind, tmp_path
):
    views = client.act("example", kind)
    assert client.proven and len(views["curve"]["exact"]) > 5
    point = views["curve"]["exact"][-3]
    client.act("choice", point["target"])
    assert client.measures[views["curve"]["y"]["name"]] == pytest.approx(point["y"], rel=2e-6)
    part = client.ask("parts/0")
    assert part["stock"] == client.stocks[0] and len(part["curve"]["points"]) >= 3
    assert stocks(optim.solve(optim.load(client.download("model", tmp_path)))) == client.stocks


def test_targets_and_budgets_give_the_librarys_plans_and_what_changed(client):
    client.drop(parts=PARTS)
    first = client.stocks
    assert first == stocks(solved(at_least={"fill_rate": 0.95}))
    client.choose("budget", measure="delay", value=120)
    assert client.stocks == stocks(solved(minimize="delay", budget=120))
    change = [now - then for now, then in zip(client.stocks, first, strict=True)]
    assert client.column("change")["values"] == change and any(change)
    client.choose("service", measure="backorders", value=0.5)
    assert client.stocks == stocks(solved(at_most={"backorders": 0.5}))


def test_a_change_of_supplier_alone_is_a_change(client):
    offers = "part,supplier,price,lead_time\nA,Slow,1,9\nA,Quick,9,1\n"
    model = 'kind = "pipeline"\nparts = "parts.csv"\noffers = "offers.csv"'
    client.drop(model=model, offers=offers, parts="part,demand_rate,min_stock,max_stock\nA,1,4,4\n")
    plan = client.choose("budget", measure="fill_rate", value=4)["plan"]
    assert (plan["changed"], plan["changedSlots"]) == (
        "Against the last plan: another supplier for 1 part.",
        [0],
    )


def test_a_target_keeps_the_goals_other_limits_and_an_objective_of_its_own(client):
    model = (
        'kind = "pipeline"\nparts = [{ part = "A", price = 9, pipeline = 1, weight = 1 }, '
        '{ part = "B", price = 1, pipeline = 1, weight = 5 }]\n[goal]\nminimize = "cost"\n'
        "at_most = { backorders = 0.5, weight = 14 }"
    )
    client.drop(model=model)
    client.choose("budget", measure="backorders", value=1000)
    assert 10 <= client.measures["weight"] <= 14
    client.drop(model=model.replace('"cost"', '"weight"'))
    assert (
        "lowest weight"
        in client.choose("service", measure="backorders", value=0.8)["plan"]["said"][-1]
    )


def test_pins_and_floors_hold_and_are_priced_against_the_plan_without(client, tmp_path):
    client.drop(parts=PARTS)
    client.choose("pin", slot=2, stock=12)
    client.choose("floor", **FLOOR, value=0.9)
    client.choose("floor", **FLOOR, value=0.99)
    views = client.choose("service", measure="fill_rate", value=0.8)
    assert client.stocks[0] == poisson(1).ppf(0.99) + 1 and client.stocks[2] == 12
    free, held = solved(at_least={"fill_rate": 0.8}).objective, client.measures["cost"]
    assert f"from {free:.0f} to {held:.0f} (+{held - free:.0f})" in views["price"]["said"]
    assert len(views["choices"]["floors"]) == 1

    with zipfile.ZipFile(client.download("bundle", tmp_path)) as bundle:
        bundle.extractall(tmp_path)
    assert stocks(optim.solve(optim.load(tmp_path / "model.toml"))) == client.stocks
    client.drop(tmp_path / "model.toml", tmp_path / "parts.csv")
    client.choose("lift", floor=0)
    client.choose("pin", slot=2, stock=None)
    assert client.measures["cost"] == free


def test_a_choice_that_is_refused_or_cannot_be_met_says_why(client):
    client.drop(parts=PARTS)
    with pytest.raises(Refused, match="no row matches"):
        client.choose("floor", **FLOOR | {"match": "none"}, value=0.9)
    views = client.choose("pin", slot=1, stock=0)
    assert views["plan"]["said"][0].startswith("No plan can meet") and views["price"] is None
    client.choose("pin", slot=1, stock=None)
    assert client.proven
    assert client.choose("service", measure="fill_rate", value=1)["plan"]["failed"]


def test_the_curve_comes_back_once_what_made_it_fail_is_lifted(client):
    drawn = client.drop(parts=PARTS)["curve"]
    assert client.choose("floor", **FLOOR | {"each": False}, value=1)["curve"]["failed"]
    assert client.choose("lift", floor=0)["curve"] == drawn


def test_a_model_with_no_goal_starts_from_its_curve(client):
    views = client.drop(parts="part,price,pipeline\nA,5,1\nB,1,4\n")
    assert views["plan"] is None
    client.act("choice", views["curve"]["exact"][5]["target"])
    assert client.proven


def test_a_parts_service_against_stock_is_the_closed_form(client):
    client.drop(parts=PARTS)
    part = client.ask("parts/1")
    assert [point["x"] for point in part["curve"]["points"]] == list(range(part["stock"] + 5))
    for point in part["curve"]["points"]:
        assert point["y"] == pytest.approx(poisson(4).cdf(point["x"] - 1))
    assert part["steps"][3]["cells"][::2] == ["−10", "+10"]
    assert "One fewer" in part["said"][0] and "break the goal of fill rate" in part["said"][0]


def test_a_history_gives_the_backtest_and_each_parts_forecast(client):
    views = client.act("example", "store")
    test = optim.backtest(
        optim.load(STORE).with_goal(at_least={"fill_rate": 0.95}), calibrate=False
    )
    assert f"achieved {test.achieved['fill_rate']:.1%}" in views["backtest"]["said"][0]
    history, cells = client.ask("parts/0")["history"], STORE.read_text().splitlines()[1].split(",")
    assert history["demand"] == [int(cell) for cell in cells[-36:]]
    weekly = client.column("demand rate")["values"][0]
    assert history["forecast"] == pytest.approx(weekly * 365 / 12 / 7)


def test_a_part_in_a_network_shows_its_own_sites_history(client):
    model = (
        'kind = "network"\ntime_unit = "month"\nforecast = "mean"\ndemand = "log.csv"\n'
        'parts = [{ part = "A", price = 5, lead_time = 2 }]\nsites = [{ site = "hub" }, '
        '{ site = "east", supplier = "hub", ship_time = 1 }, '
        '{ site = "west", supplier = "hub", ship_time = 1 }]'
    )
    rows = (
        f"A,{site},2024-0{m}-15,{m % k}\n"
        for m in range(1, 7)
        for site, k in (("east", 2), ("west", 3))
    )
    client.drop(model=model, log="part,site,date,quantity\n" + "".join(rows))
    hub, _, west = (client.ask(f"parts/{slot}") for slot in range(3))
    assert hub["history"] is None and west["name"] == "A at west"
    assert west["history"]["demand"] == [1, 2, 0] * 2 and west["history"]["forecast"] == 1


def test_the_workbook_and_the_report_hold_the_plan_and_keep_text_as_text(client, tmp_path):
    client.drop(parts=PARTS.replace("A,", "=1+1,").replace("B,", '"<b>""B""\\</b>",'))
    client.choose("pin", slot=1, stock=9)
    rows = list(openpyxl.load_workbook(client.download("workbook", tmp_path))["Plan"].rows)[1:]
    assert tuple(row[1].value for row in rows) == client.stocks and rows[0][0].data_type == "s"
    report = client.download("report", tmp_path).read_text("utf-8")
    assert client.views["plan"]["said"][0] in report and "<b>" not in report
    assert 'part = "<b>\\"B\\"\\\\</b>"' in client.download("model", tmp_path).read_text()


def test_stop_keeps_the_best_plan_and_the_rest_can_go_on(client, monkeypatch):
    def endless(search, effort):
        while True:
            search.run.report("proving")

    monkeypatch.setattr(workspace, "PATIENCE", 0)
    monkeypatch.setattr(Search, "exact", endless)
    client.post("example", "pipeline")
    views = client.wait(lambda state: client.views.get("plan"))
    assert views["plan"]["interim"] and views["plan"]["said"][0].startswith("The greedy plan")
    views = client.act("stop")
    assert "The search was interrupted." in views["plan"]["said"] and client.held == ["curve"]
    assert client.measures["fill_rate"] >= 0.95 and not views["plan"]["interim"]
    monkeypatch.undo()
    assert client.act("resume")["curve"]["exact"] and not client.held


def test_a_new_target_takes_over_from_work_in_hand(client):
    files = sorted((MODELS / "network").iterdir())
    keys = [client.ask(f"uploads?name={f.name}", f.read_bytes(), "PUT")["file"] for f in files]
    client.post("files", {"files": keys})
    client.wait(lambda state: state["busy"]["step"] == "plan")
    client.drop(parts2=PARTS)
    for budget in (100, 150, 200):
        client.post("choice", {"choice": "budget", "measure": "fill_rate", "value": budget})
    client.wait()
    assert client.stocks == stocks(solved(maximize="fill_rate", budget=200))

from html.parser import HTMLParser

import pytest

import optim
from optim.commands import background
from optim.report import page


class Page(HTMLParser):
    """A report's tags, and its text by section."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.sections, self.section = [], {}, "top"
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag in ("header", "section", "footer"):
            self.section = dict(attrs).get("id", tag)

    def handle_data(self, data):
        before = self.sections.get(self.section, "")
        self.sections[self.section] = f"{before} {data.strip()}".strip()


@pytest.fixture
def report(tmp_path, monkeypatch):
    curve = optim.curve

    def few(problem, **options):
        return curve(problem, **options | {"points": 3})

    monkeypatch.setattr(background, "curve", few)

    def make(problem, document):
        found = background.gather(problem, document)
        page.save_page(problem, document, found, tmp_path / "report.html")
        return Page((tmp_path / "report.html").read_text(encoding="utf-8"))

    return make


@pytest.mark.parametrize(
    "name",
    ["two-parts", "table", "mission", "reserve", "redundancy", "fleet", "workshop", "network"],
)
def test_every_kind_has_a_whole_report(report, case, name):
    problem = case(name)
    comparison = optim.compare(problem)
    sections = report(problem, comparison).sections
    assert sections["header"].startswith("The best plan")
    assert "chosen plan (exact)" in list(sections.values())[2]
    assert {"where-the-money-goes", "what-drives-shortages", "where-the-plans-differ"} < {*sections}
    assert all(row["part"] in sections["the-plan"] for row in comparison.exact.plan)
    assert all(each in sections["assumptions"] for each in problem._model.ASSUMPTIONS)
    assert name != "workshop" or "Backorders over time" in sections["what-drives-shortages"]
    assert name != "network" or "Backorders by site" in sections["what-drives-shortages"]


def test_the_page_stands_alone_and_names_stay_text(report, awkward, awkward_names):
    made = report(awkward, optim.solve(awkward))
    assert all(name in made.sections["the-plan"] for name in awkward_names)
    names = [tag for tag, _ in made.tags]
    assert names.count("script") == 1 and "b" not in names
    for _, attributes in made.tags:
        links = [v for k, v in attributes.items() if k in ("src", "href", "xlink:href")]
        assert all(link.startswith(("#", "data:")) for link in links)


def test_owned_stock_shows_todays_position_and_what_to_buy(report):
    parts = [
        {"part": "A", "price": 5, "pipeline": 1, "owned": 3},
        {"part": "B", "price": 1, "pipeline": 4, "owned": 2},
    ]
    problem = optim.Problem(parts=parts, goal={"at_most": {"cost": 5}})
    sections = report(problem, optim.solve(problem)).sections
    # Poisson backorders at (3, 2) are 0.02334 + 2.10989, and the best plan for 17 is (2, 7).
    today = sections["todays-position"]
    assert "is worth 17 and gives backorders of 2.133" in today and "could give 0.1884" in today
    assert "Buy 5 units of 1 part, for 5" in sections["what-to-buy"]
    assert "today, buying nothing" in sections["cost-against-service"]
    assert problem._model.slots.owned.tolist() == [3, 2]


def test_a_plan_with_no_goal_is_set_against_the_best_for_its_cost(report, case):
    problem = case("two-parts").replace(goal=None)
    sections = report(problem, optim.evaluate(problem, {"A": 3, "B": 2})).sections
    assert "costs 17 and gives backorders of 0.1884" in sections["where-the-plans-differ"]
    assert "given plan" in sections["cost-against-service"]


@pytest.mark.parametrize("has_goal", [True, False])
def test_a_curves_report_has_the_goals_plan_if_there_is_a_goal(report, case, has_goal):
    problem = case("two-parts") if has_goal else case("two-parts").replace(goal=None)
    sections = report(problem, optim.curve(problem)).sections
    assert "plans-on-the-curve" in sections and ("the-plan" in sections) == has_goal


def test_an_impossible_goal_is_reported_with_the_curve(report, case):
    problem = case("two-parts").with_goal(at_most={"backorders": 0.001})
    sections = report(problem, optim.solve(problem)).sections
    assert sections["header"].startswith("No plan can meet the goal")
    assert "cost-against-service" in sections and "the-plan" not in sections


def test_a_curve_that_cannot_be_had_is_left_out_with_the_reason(report, case, monkeypatch):
    def refuse(problem, time_limit, **options):
        raise optim.InputError(f"not in {time_limit:g} s")

    monkeypatch.setattr(background, "curve", refuse)
    problem = case("two-parts")
    sections = report(problem, optim.solve(problem)).sections
    assert "The curve is left out: not in 20 s" in sections["assumptions"]


def test_a_curve_out_of_time_falls_back_on_the_shopping_list(report, case, monkeypatch):
    empty = {"exact": (), "greedy": (), "stopped_by": "time_limit", "seconds": 20}
    monkeypatch.setattr(
        background, "curve", lambda *_, **__: optim.Curve(x="cost", y="backorders", **empty)
    )
    problem = case("two-parts")
    greedy = optim.solve(problem, "greedy")
    stages = background.gather(problem, greedy).curve.greedy
    steps = {0: 5} | {s["measures"]["cost"]: s["measures"]["backorders"] for s in greedy.steps}
    seen = {stage.measures["cost"]: stage.measures["backorders"] for stage in stages}
    assert seen == pytest.approx(steps)
    assert "stages of the greedy" in report(problem, greedy).sections["cost-against-service"]


def test_a_plan_too_long_for_a_page_keeps_its_costliest_rows(report, case, monkeypatch):
    monkeypatch.setattr(page, "MAX_ROWS", 1)
    problem = case("two-parts")
    plan = report(problem, optim.solve(problem)).sections["the-plan"]
    assert "the 1 costliest of 2 rows" in plan and " A " in plan and " B " not in plan


def test_a_network_is_drawn_with_its_lending_and_its_moves(report):
    names = "<b>$x$", "south"
    sites = [{"site": "depot"}, *({"site": n, "supplier": "depot", "ship_time": 1} for n in names)]
    problem = optim.Problem(
        "network",
        sites=sites,
        parts=[{"part": "pump", "price": 9, "demand_rate": 0.3, "lead_time": 4}],
        flows=[{"part": "pump", "site": "south", "owned": 5}],
        lending=[{"site": names[0], "neighbour": "south", "time": 0.1}],
        shortage="emergency",
        transfer_cost=1,
        goal={"at_least": {"fill_rate": 0.7}},
    )
    shown = report(problem, optim.compare(problem))
    for text in (*names, "depot", "may lend to", "emergency supply", "% own"):
        assert text in shown.sections["the-sites"]
    assert "of the stock owned" in shown.sections["what-to-move"]
    assert "without lending" in shown.sections["where-the-plans-differ"]
    assert "b" not in [tag for tag, _ in shown.tags]

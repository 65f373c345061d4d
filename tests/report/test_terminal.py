from dataclasses import replace

import numpy as np
import pytest

import optim
from optim.report.terminal import as_text


def words(document):
    return " ".join(str(document).split())


def test_compare_gives_the_gain_in_service(case):
    text = words(optim.compare(case("two-parts")))
    assert "The greedy plan is just as good here." in text
    assert "lowers backorders by 0.111 (37%), from 0.299073 to 0.188399" in text


def test_compare_gives_the_gain_in_money_whoever_is_ahead(case):
    goal = {"minimize": "cost", "at_most": {"backorders": 0.2}}
    both = optim.compare(case("two-parts").with_goal(**goal))
    dearer = replace(both, greedy=replace(both.greedy, objective=20.0))
    assert "Against the greedy plan, the exact plan saves 3 (15%)." in words(dearer)
    behind = replace(both, exact=replace(both.exact, objective=20.0))
    assert "Against the exact plan, the greedy plan saves 3 (15%)." in words(behind)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"bound": 0.15, "gap": 0.204}, "below 0.15, so the best is at most 21% better"),
        ({"bound": None, "gap": None}, "not proven optimal, and how far"),
        ({"stopped_by": "time_limit"}, "stopped at the time limit"),
        ({"accuracy": "approximate"}, "figures are approximate"),
        ({"accuracy": "simulated"}, "figures are simulated"),
    ],
)
def test_every_doubt_is_stated(case, change, said):
    result = replace(optim.solve(case("two-parts")), status="feasible", **change)
    assert said in words(result) and said in result._repr_html_()
    assert "It is not proven optimal" in words(result)


def test_a_curve_says_what_is_not_proven_or_exact(case):
    curve = optim.curve(case("two-parts"), points=3)
    assert "Every exact plan is proven optimal" in words(curve)
    points = (replace(curve.exact[0], status="feasible"), *curve.exact[1:])
    text = words(replace(curve, exact=points, accuracy="approximate"))
    assert "Not proven optimal: 1 of 3 exact plans" in text and "approximate" in text


def test_evaluate_names_the_limits_missed(case):
    text = words(optim.evaluate(case("two-parts"), {"A": 4, "B": 0}))
    assert "It misses 1 limit of the goal: cost at most 17." in text


@pytest.mark.parametrize(
    ("mean", "said"),
    [(1.0, "Every calculated value lies inside"), (1.25, "can be chance"), (2.0, "is not chance")],
)
def test_simulate_says_whether_the_calculation_is_in_the_interval(mean, said):
    seen = {"mean": mean, "low": mean - 0.2, "high": mean + 0.2, "standard_error": 0.1}
    simulation = optim.Simulation(
        seed=0,
        runs=9,
        seconds=0,
        evaluator="chain",
        accuracy="exact",
        calculated={"delay": 1.0},
        simulated={"delay": {**seen, "agrees": mean == 1}},
    )
    assert said in words(simulation)
    assert words(simulation).endswith("yes" if mean == 1 else "NO")


def test_5000_parts_fit_a_screen_and_show_the_costliest():
    size = 5000
    parts = {"part": [f"P{n}" for n in range(size)], "price": np.arange(size) + 1.0}
    parts |= {"pipeline": np.ones(size), "note": ["long " * 40] * size}
    evaluation = optim.evaluate(optim.Problem(parts=parts), dict.fromkeys(parts["part"], 1))
    lines = as_text(evaluation, width=60, rows=10).splitlines()
    assert len(lines) < 25 and max(map(len, lines)) <= 60
    assert [line.split()[0] for line in lines[-10:]] == [f"P{4999 - n}" for n in range(10)]


def test_sites_are_columns(case):
    stock = {("transformer", "depot"): 16} | {("transformer", f"base{n}"): n for n in range(1, 5)}
    text = words(optim.evaluate(case("network"), stock))
    assert "part depot base1 base2 base3 base4 total cost" in text
    assert "transformer 16 1 2 3 4 26 98,800" in text


def test_names_stay_text_in_the_terminal_and_the_notebook(awkward, awkward_names):
    result = optim.solve(awkward, method="greedy")
    assert all(f"\n{name} " in str(result) for name in awkward_names)
    html = result._repr_html_()
    assert "&lt;script&gt;" in html and "<script" not in html and "<b>" not in html

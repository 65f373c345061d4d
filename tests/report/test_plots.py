from dataclasses import replace
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

import optim
from optim.report.plots import curve_svg, save_plot
from optim.report.style import Style


@pytest.fixture(scope="module")
def curve(case):
    return optim.curve(case("two-parts"), points=5)


def test_the_lines_are_the_curves_points(curve):
    axes = curve.plot(Figure().add_subplot())
    for line, points in zip(axes.lines, (curve.exact, curve.greedy), strict=True):
        expected = [[point.measures["cost"], point.measures["backorders"]] for point in points]
        assert line.get_xydata().tolist() == expected


def test_the_few_points_of_a_curve_cut_short_are_not_joined(curve):
    axes = replace(curve, stopped_by="time_limit").plot(Figure().add_subplot())
    assert {line.get_linestyle() for line in axes.lines} == {"None"}


def test_a_plot_owns_up_to_approximate_figures(curve):
    axes = replace(curve, accuracy="approximate").plot(Figure().add_subplot())
    assert "approximate" in axes.get_ylabel()


@pytest.mark.parametrize(("name", "start"), [("c.png", b"\x89PNG"), ("c.SVG", b"<?xml")])
def test_the_suffix_chooses_the_format(curve, tmp_path, name, start):
    save_plot(curve, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_a_measures_name_is_not_a_formula_or_markup(curve):
    name = r"$\nonsense$ <script>"
    points = [
        replace(p, measures={"cost": p.measures["cost"], name: p.measures["backorders"]})
        for p in curve.exact
    ]
    svg = curve_svg(replace(curve, y=name, exact=points, greedy=()), [], Style())
    texts = ElementTree.fromstring(svg.replace("xlink:", "")).iter("text")
    assert any(text.text.startswith(name) for text in texts)

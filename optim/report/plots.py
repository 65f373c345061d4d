"""Charts, drawn with Matplotlib without changing its settings."""

import io
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from optim.core.arrays import Floats
from optim.io.writers.atomic import atomic_path
from optim.report.backtests import RULES
from optim.report.sentences import accuracy, supplier_changes
from optim.report.style import Style, number, printable
from optim.result import Backtest, Curve

# Told apart by colour-blind readers, and by their markers and dashes when printed in grey.
BLUE = "#1F5FA8"
ORANGE = "#D9730D"
GREEN = "#00805F"
INK = "#1C2430"
GRID = "#E2E6EB"
SIZE = (8.0, 4.2)
# Markers on more points than this merge into a thick line.
MAX_MARKED = 60
MIN_JOINED = 8
# More changes of supplier than this are left to the table.
MAX_NAMED = 12
# A change of suppliers is wrapped at this many letters, and only counted if it is longer than this.
LABEL_WIDTH = 16
MAX_LABEL = 40
# A scale is logarithmic if the highest is this many times the lowest, and this many the median.
LOG_RANGE = 25
LOG_SKEW = 8
# Within this ratio, a logarithmic scale also has ticks at 2 and 5.
FINE_TICKS_RANGE = 2000
# The most intervals between the ticks across a chart.
MAX_INTERVALS = 7
# Enough digits to tell ticks apart where a measure is close to 1.
TICK_DIGITS = 10
# The height of a chart over time, in inches.
OVER_TIME_HEIGHT = 2.8
_WIDE_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC")
_PLAIN = Style(prose=True)
# Names are the user's text: a dollar sign in one does not start a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# The browser sets the text. Ids are random, so that two charts on a page share none.
IN_PAGE: dict[str, Any] = {"svg.fonttype": "none", "svg.hashsalt": None, "font.size": 9.5}


@dataclass(frozen=True)
class Mark:
    """A plan to point out on a curve. `role` is a key of `_LOOKS`."""

    role: str
    label: str
    x: float
    y: float


_LOOKS: dict[str, dict[str, Any]] = {
    "chosen": {"marker": "*", "markersize": 16, "color": INK, "mec": "white", "zorder": 6},
    "other": {"marker": "D", "markersize": 13, "color": INK, "fillstyle": "none", "zorder": 5},
    "today": {"marker": "s", "markersize": 8, "color": GREEN, "zorder": 5},
    "current": {"marker": "X", "markersize": 11, "color": "#B3261E", "zorder": 5},
    "rule": {"marker": "^", "markersize": 9, "color": "#8A3FA0", "zorder": 5},
}


def plot_curve(
    curve: Curve, axes: Axes | None = None, marks: Sequence[Mark] = (), style: Style = _PLAIN
) -> Axes:
    axes = axes or _new_axes()
    lines: tuple[dict[str, Any], ...] = (
        {"label": "exact", "color": BLUE, "marker": "o", "markersize": 6.5, "zorder": 3},
        {"label": "greedy", "color": ORANGE, "marker": ".", "linestyle": "--", "zorder": 4},
    )
    heights = [mark.y for mark in marks]
    for points, line in zip((curve.exact, curve.greedy), lines, strict=True):
        x, y = ([point.measures[name] for point in points] for name in (curve.x, curve.y))
        heights += y
        if points:
            if len(points) > MAX_MARKED:
                line["marker"] = ""
            # A line through the few points of a curve cut short would lie well off the true one.
            if curve.stopped_by and len(points) < MIN_JOINED:
                line["linestyle"] = ""
            axes.plot(x, y, linewidth=2 if points is curve.exact else 1, **line)
    unproven = [point.measures for point in curve.exact if point.status != "optimal"]
    if unproven:
        x, y = ([measures[name] for measures in unproven] for name in (curve.x, curve.y))
        hollow: dict[str, Any] = {"color": BLUE, "mfc": "white", "ms": 6.5, "zorder": 3.5}
        axes.plot(x, y, "o", label="exact, not proven optimal", **hollow)
    _name_supplier_changes(axes, curve)
    for mark in marks:
        axes.plot([mark.x], [mark.y], linestyle="", label=mark.label, **_LOOKS[mark.role])

    remark = f" ({curve.accuracy})" if accuracy(curve) else ""
    if _spans_decades(heights):
        axes.set_yscale("log")
        remark += ", log scale"
        if max(heights) < FINE_TICKS_RANGE * min(heights):
            axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    _finish(axes, curve.x, curve.y, style, remark)
    if heights:
        axes.legend(framealpha=1, edgecolor="#AAB3BF", labelspacing=0.8, borderpad=0.8)
    return axes


def _name_supplier_changes(axes: Axes, curve: Curve) -> None:
    points = curve.exact or curve.greedy
    changes = [(p, text) for p, text in zip(points, supplier_changes(points), strict=True) if text]
    if not 0 < len(changes) <= MAX_NAMED:
        return
    # Below a rising curve and above a falling one, labels to its right are clear of it.
    rises = points[-1].measures[curve.y] > points[0].measures[curve.y]
    offset: dict[str, Any] = {"xytext": (5, -8 if rises else 8), "va": "top" if rises else "bottom"}
    for point, text in changes:
        place = (point.measures[curve.x], point.measures[curve.y])
        if len(text) <= MAX_LABEL:
            label = textwrap.fill(text, LABEL_WIDTH)
        else:
            label = f"{len(point.suppliers or ())} suppliers"
        axes.annotate(
            printable(label), place, textcoords="offset points", size=8, **offset, **LITERAL
        )


def plot_backtest(backtest: Backtest, axes: Axes | None = None) -> Axes:
    axes = axes or _new_axes()
    looks = ((BLUE, "o", "-"), (ORANGE, "s", "--"), (GREEN, "^", ":"))
    for (rule, label), (color, marker, dashes) in zip(RULES.items(), looks, strict=True):
        if rows := [row for row in backtest.calibration if row["forecast"] == rule]:
            x, y = ([row[name] for row in rows] for name in ("promised", "achieved"))
            axes.plot(x, y, label=label, color=color, marker=marker, linestyle=dashes)
    if backtest.promised and backtest.achieved:
        point = [backtest.promised["fill_rate"]], [backtest.achieved["fill_rate"]]
        axes.plot(*point, linestyle="", label="this plan", **_LOOKS["chosen"])
    ends = axes.get_xlim()[0], 1
    axes.plot(ends, ends, color=INK, linewidth=0.8, label="as promised", zorder=1)
    names = "promised fill rate", "achieved fill rate"
    _finish(axes, *names, Style(fractions=frozenset(names)))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return axes


def _new_axes() -> Axes:
    from matplotlib import pyplot

    return pyplot.subplots(figsize=SIZE, layout="constrained")[1]


def _spans_decades(heights: Sequence[float]) -> bool:
    """Whether a falling measure would hug the axis just where the choice is made."""
    finite = [height for height in heights if np.isfinite(height)]
    if not finite or min(finite) <= 0:
        return False
    wide = max(finite) > LOG_RANGE * min(finite)
    return wide and float(np.median(finite)) < max(finite) / LOG_SKEW


def _finish(axes: Axes, x: str, y: str, style: Style, remark: str = "") -> None:
    axes.set_xlabel(printable(style.name(x)), **LITERAL)
    axes.set_ylabel(printable(style.name(y)) + remark, **LITERAL)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(MAX_INTERVALS, steps=[1, 2, 2.5, 5, 10]))
    for axis, name in ((axes.xaxis, x), (axes.yaxis, y)):
        axis.set_major_formatter(partial(_tick, percent=name in style.fractions))
    axes.yaxis.set_minor_formatter(ticker.NullFormatter())
    axes.grid(color=GRID)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _tick(value: float, position: int, percent: bool) -> str:
    value = float(f"{value:.12g}")  # a tick at 1 may arrive as 0.9999999999999999
    return f"{number(100 * value, TICK_DIGITS)}%" if percent else number(value, TICK_DIGITS)


@contextmanager
def blank_axes(size: tuple[float, float], **settings: Any) -> Iterator[Axes]:
    """Axes that belong to no window, with a font for Chinese names if one is installed."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed), "sans-serif"]
    context: Any = {"font.family": fonts, "text.usetex": False, "svg.hashsalt": "spares"}
    with matplotlib.rc_context(context | settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure(figsize=size, layout="constrained").add_subplot()


def save_plot(document: Curve | Backtest, path: Path) -> None:
    with blank_axes(SIZE) as axes, atomic_path(path) as temporary:
        document.plot(axes)
        _figure(axes).savefig(temporary, format=path.suffix[1:].lower(), dpi=150)


def curve_svg(curve: Curve, marks: Sequence[Mark], style: Style, x_label: str = "") -> str:
    with blank_axes(SIZE, **IN_PAGE) as axes:
        plot_curve(curve, axes, marks, style)
        if x_label:
            axes.set_xlabel(x_label)
        return svg(axes)


def backtest_svg(backtest: Backtest) -> str:
    with blank_axes(SIZE, **IN_PAGE) as axes:
        return svg(plot_backtest(backtest, axes))


def over_time_svg(time: Floats, values: Floats, name: str, unit: str | None, style: Style) -> str:
    with blank_axes((SIZE[0], OVER_TIME_HEIGHT), **IN_PAGE) as axes:
        axes.plot(time, values, color=BLUE, linewidth=2)
        axes.margins(x=0)
        _finish(axes, f"time ({unit}s)" if unit else "time", name, style)
        return svg(axes)


def _figure(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def svg(axes: Axes) -> str:
    """The bare element, without the prologue, links and page-wide style that a file has."""
    stream = io.StringIO()
    _figure(axes).savefig(stream, format="svg")
    text = stream.getvalue()
    text = text[text.index("<svg") :]
    text = re.sub(r"<(metadata|style)\b.*?</\1>", "", text, flags=re.DOTALL)
    text = re.sub(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', r"<svg \1>", text, count=1)
    return re.sub(r'<g id="[^"]*"', "<g", text)

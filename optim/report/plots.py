"""Charts, drawn with Matplotlib without changing its settings."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from optim.arrays import Floats
from optim.io.atomic import atomic_path
from optim.report.sentences import accuracy
from optim.report.style import Style, number, printable
from optim.result import Curve

# Told apart by colour-blind readers, and by their markers and dashes when printed in grey.
BLUE, ORANGE, GREEN, INK, GRID = "#1F5FA8", "#D9730D", "#00805F", "#1C2430", "#E2E6EB"
SIZE = (8.0, 4.2)
# Markers on more points than this merge into a thick line.
MAX_MARKED = 60
_WIDE_FONTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC")
_PLAIN = Style(prose=True)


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
    "rule": {"marker": "^", "markersize": 9, "color": "#8A3FA0", "zorder": 5},
}


def plot_curve(
    curve: Curve, axes: Axes | None = None, marks: Sequence[Mark] = (), style: Style = _PLAIN
) -> Axes:
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    lines: tuple[dict[str, Any], ...] = (
        {"label": "exact", "color": BLUE, "marker": "o", "markersize": 6.5, "zorder": 3},
        {"label": "greedy", "color": ORANGE, "marker": ".", "linestyle": "--", "zorder": 4},
    )
    heights = [mark.y for mark in marks]
    for points, line in zip((curve.exact, curve.greedy), lines, strict=True):
        x, y = ([point.measures[name] for point in points] for name in (curve.x, curve.y))
        heights += y
        if points:
            line |= {"marker": ""} if len(points) > MAX_MARKED else {}
            axes.plot(x, y, linewidth=2 if points is curve.exact else 1, **line)
    unproven = [point.measures for point in curve.exact if point.status != "optimal"]
    if unproven:
        x, y = ([measures[name] for measures in unproven] for name in (curve.x, curve.y))
        hollow: dict[str, Any] = {"color": BLUE, "mfc": "white", "ms": 6.5, "zorder": 3.5}
        axes.plot(x, y, "o", label="exact, not proven optimal", **hollow)
    for mark in marks:
        axes.plot([mark.x], [mark.y], linestyle="", label=mark.label, **_LOOKS[mark.role])

    label = style.name(curve.y)
    if accuracy(curve):
        label += f" ({curve.accuracy})"
    logarithmic = _spans_decades(heights)
    if logarithmic:
        axes.set_yscale("log")
        label += ", log scale"
        if max(heights) < 2000 * min(heights):
            axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    _finish(axes, style.name(curve.x), label, percent=curve.y in style.fractions)
    return axes


def _spans_decades(heights: Sequence[float]) -> bool:
    """Whether a falling measure would hug the axis just where the choice is made."""
    finite = [height for height in heights if np.isfinite(height)]
    if not finite or min(finite) <= 0:
        return False
    return max(finite) > 50 * min(finite) and float(np.median(finite)) < max(finite) / 8


def plot_over_time(series: Mapping[str, Floats], unit: str | None, axes: Axes) -> Axes:
    names = [name for name in series if name != "time"]
    for at, name in enumerate(names):
        look: dict[str, Any] = {"color": (BLUE, ORANGE, GREEN, INK)[at % 4], "linewidth": 2}
        dashes = ("-", "--", "-.", ":")[(at + at // 4) % 4]
        axes.plot(series["time"], series[name], dashes, label=_PLAIN.name(name), **look)
    axes.set_ylim(bottom=0)
    axes.margins(x=0)
    label = _PLAIN.name(names[0]) if len(names) == 1 else ""
    _finish(axes, f"time ({unit}s)" if unit else "time", label, legend=len(names) > 1)
    return axes


def _finish(axes: Axes, x: str, y: str, percent: bool = False, legend: bool = True) -> None:
    # Names are the user's text: a dollar sign in one does not start a formula.
    literal: dict[str, Any] = {"parse_math": False, "usetex": False}
    axes.set_xlabel(printable(x), **literal)
    axes.set_ylabel(printable(y), **literal)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(lambda value, _: _tick(value))
    if percent:
        axes.yaxis.set_major_formatter(lambda value, _: f"{_tick(100 * value)}%")
    else:
        axes.yaxis.set_major_formatter(lambda value, _: _tick(value))
    axes.yaxis.set_minor_formatter(ticker.NullFormatter())
    axes.grid(color=GRID)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    if legend and axes.lines:
        for text in axes.legend(frameon=False, labelspacing=0.8).get_texts():
            text.set(**literal)


def _tick(value: float) -> str:
    return number(float(f"{value:.10g}"), 10)


@contextmanager
def _blank_axes(size: tuple[float, float], **settings: Any) -> Iterator[Axes]:
    """Axes that belong to no window, with a font for Chinese names if one is installed."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed), "sans-serif"]
    context: Any = {"font.family": fonts, "text.usetex": False, "svg.hashsalt": "spares"}
    with matplotlib.rc_context(context | settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure(figsize=size, layout="constrained").add_subplot()


def save_curve(curve: Curve, path: Path) -> None:
    with _blank_axes(SIZE) as axes, atomic_path(path) as temporary:
        plot_curve(curve, axes)
        _figure(axes).savefig(temporary, format=path.suffix[1:].lower(), dpi=150)


def curve_svg(curve: Curve, marks: Sequence[Mark], style: Style, x_label: str = "") -> str:
    with _blank_axes(SIZE, **_IN_PAGE) as axes:
        plot_curve(curve, axes, marks, style)
        if x_label:
            axes.set_xlabel(x_label)
        return _svg(axes)


def over_time_svg(series: Mapping[str, Floats], unit: str | None) -> str:
    with _blank_axes((SIZE[0], 3.0), **_IN_PAGE) as axes:
        return _svg(plot_over_time(series, unit, axes))


# The browser sets the text. Ids are random, so that two charts on a page share none.
_IN_PAGE: dict[str, Any] = {"svg.fonttype": "none", "svg.hashsalt": None, "font.size": 9.5}


def _figure(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def _svg(axes: Axes) -> str:
    """The bare element, without the prologue, links and page-wide style that a file has."""
    stream = io.StringIO()
    _figure(axes).savefig(stream, format="svg")
    text = stream.getvalue()
    text = text[text.index("<svg") :]
    text = re.sub(r"<(metadata|style)\b.*?</\1>", "", text, flags=re.DOTALL)
    text = re.sub(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', r"<svg \1>", text, count=1)
    return re.sub(r'<g id="[^"]*"', "<g", text)

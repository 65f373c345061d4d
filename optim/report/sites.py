"""A network as a picture: who supplies whom, each site's stock and service, and who lends."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Patch

from optim.core.arrays import Floats, Ints
from optim.report.plots import BLUE, GREEN, IN_PAGE, INK, LITERAL, ORANGE, SIZE, blank_axes, svg
from optim.report.style import Style, count, printable

if TYPE_CHECKING:
    from optim.kinds.network.inputs.trees import Sites

# More would not be legible, and are left to the table.
MAX_ENDS = 40
MAX_ECHELONS = 4
MAX_LINKS = 60
_GREY = "#AEB6C2"
# In inches: each row, and the legend below them.
_ROW = 0.52
_LEGEND = 0.6
# As shares of the width: where the sites end, and where the bars start and end.
_TREE = 0.5
_BARS = (0.6, 0.86)
# In the same shares: the left margin, the gaps before a bar's text and an arc's ends, and rounding.
_MARGIN = 0.01
_TEXT_GAP = 0.008
_ARC_GAP = 0.02
_ROUNDING = 1e-9
# A bar's thickness as a share of its row, and where a line of supply turns as one of its echelon.
_BAR_HEIGHT = 0.42
_TURN = 0.9
# The letters that fit across the whole width.
_LETTERS = 105
# An arc's bulge: the least, what one as tall as the picture adds, and the scale of both.
_LEAST_BULGE = 0.45
_ADDED_BULGE = 1.2
_BULGE_SCALE = 0.9
_SHARES = {
    "fill_rate": ("own shelf", BLUE),
    "lent_share": ("lent by a neighbour", GREEN),
    "emergency_share": ("emergency supply", ORANGE),
}


def sites_svg(
    rows: Sequence[Mapping[str, Any]], sites: "Sites", neighbour: Ints | None, style: Style
) -> str | None:
    """`rows` are a result's sites, and `neighbour[site]` lists whom each asks, filled with -1."""
    supplier = sites.supplier
    level = sites.level
    height = _heights(sites.supplier)
    if height.max() >= MAX_ENDS or level.max() >= MAX_ECHELONS or len(rows) < 2:
        return None
    width = _TREE / (level.max() + 1)
    left = np.where(sites.supplies, level, level.max()) * width
    with blank_axes((SIZE[0], _LEGEND + _ROW * (height.max() + 1)), **IN_PAGE) as axes:
        axes.set(xlim=(-_MARGIN, 1), ylim=(height.max() + 0.5, -0.5))
        axes.set_axis_off()
        for site, row in enumerate(rows):
            _site(axes, row, left[site], height[site], width, style)
            if (above := supplier[site]) >= 0:
                bend = left[above] + _TURN * width
                across = [left[above], bend, bend, left[site]]
                down = height[[above, above, site, site]]
                axes.plot(across, down, color=_GREY, linewidth=1, zorder=0)
        keys: list[Any] = [Patch(color=c, label=n) for k, (n, c) in _SHARES.items() if k in rows[0]]
        if len(keys) == 1:
            keys.append(Patch(color=_GREY, label="waits"))
        if neighbour is not None and _lending(axes, neighbour, supplier, height):
            keys.append(Line2D([], [], color=GREEN, marker=">", linewidth=1, label="may lend to"))
        axes.figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False)
        return svg(axes)


def _heights(supplier: Ints) -> Floats:
    """Each site's row. A supplier is level with the middle of its customers."""
    height = np.zeros(len(supplier))
    rows = iter(range(len(supplier)))

    def place(site: int) -> float:
        below = [place(each) for each in np.flatnonzero(supplier == site).tolist()]
        if site >= 0:
            height[site] = (below[0] + below[-1]) / 2 if below else next(rows)
        return float(height[site])

    place(-1)
    return height


def _site(
    axes: Axes, row: Mapping[str, Any], left: float, height: float, width: float, style: Style
) -> None:
    name = printable(row["site"])
    most = int(_LETTERS * width)
    name = name if len(name) <= most else f"{name[: most - 1]}…"
    at_end = left + width > _TREE - _ROUNDING
    lines = [name, count(row["stock"], "unit")]
    if row["fill_rate"] is not None and not at_end:
        lines += textwrap.wrap(f"fills {style.value('fill_rate', row['fill_rate'])}", most)
    box = {"boxstyle": "round,pad=0.3", "fc": "white", "ec": _GREY}
    axes.text(left, height, "\n".join(lines), va="center", size=9, color=INK, bbox=box, **LITERAL)
    if row["fill_rate"] is None or not at_end:
        return
    start = _BARS[0]
    length = _BARS[1] - _BARS[0]
    axes.plot((left, start), (height, height), ":", color=_GREY, linewidth=0.8, zorder=0)
    axes.barh(height, length, _BAR_HEIGHT, start, color=_GREY)
    for share, (_, colour) in _SHARES.items():
        axes.barh(height, length * row.get(share, 0), _BAR_HEIGHT, start, color=colour)
        start += length * row.get(share, 0)
    said = f"{style.value('fill_rate', row['fill_rate'])} own"
    if "emergency_share" in row:
        said += f"\n{style.value('emergency_share', row['emergency_share'])} emergency"
    axes.text(_BARS[1] + _TEXT_GAP, height, said, va="center", size=8.5, color=INK, **LITERAL)


def _lending(axes: Axes, neighbour: Ints, supplier: Ints, height: Floats) -> bool:
    """An arc for each pair, with a head at each site that may borrow. Says if any is drawn."""
    site, place = np.nonzero((neighbour >= 0) & (neighbour != supplier[:, None]))
    links = set(zip(neighbour[site, place].tolist(), site.tolist(), strict=True))
    pairs = sorted({tuple(sorted(link, key=height.__getitem__)) for link in links})
    if len(pairs) > MAX_LINKS:
        return False
    for upper, lower in pairs:
        upper_head = "<|" if (lower, upper) in links else ""
        lower_head = "|>" if (upper, lower) in links else ""
        heads = f"{upper_head}-{lower_head}"
        apart = height[lower] - height[upper]
        ends = (_TREE - _ARC_GAP, height[upper]), (_TREE - _ARC_GAP, height[lower])
        bulge = _LEAST_BULGE + _ADDED_BULGE * apart / (height.max() + 1)
        bend = f"arc3,rad={-bulge / (apart * _ROW) * _BULGE_SCALE}"
        arc = FancyArrowPatch(*ends, arrowstyle=heads, connectionstyle=bend, mutation_scale=8)
        arc.set(color=GREEN, linewidth=0.9)
        axes.add_patch(arc)
    return bool(pairs)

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
    from optim.kinds.network.trees import Sites

# More would not be legible, and are left to the table.
MAX_ENDS = 40
MAX_ECHELONS = 4
MAX_LINKS = 60
_GREY = "#AEB6C2"
_ROW = 0.52
# As shares of the width: where the sites end, and where the bars start and end.
_TREE = 0.5
_BARS = (0.6, 0.86)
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
    with blank_axes((SIZE[0], 0.6 + _ROW * (height.max() + 1)), **IN_PAGE) as axes:
        axes.set(xlim=(-0.01, 1), ylim=(height.max() + 0.5, -0.5))
        axes.set_axis_off()
        for site, row in enumerate(rows):
            _site(axes, row, left[site], height[site], width, style)
            if (above := supplier[site]) >= 0:
                bend = left[above] + 0.9 * width
                across = [left[above], bend, bend, left[site]]
                down = height[[above, above, site, site]]
                axes.plot(across, down, color=_GREY, linewidth=1, zorder=0)
        keys: list[Any] = [Patch(color=c, label=n) for k, (n, c) in _SHARES.items() if k in rows[0]]
        keys += [Patch(color=_GREY, label="waits")] * (len(keys) == 1)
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
    most = int(105 * width)
    name = name if len(name) <= most else f"{name[: most - 1]}…"
    at_end = left + width > _TREE - 1e-9
    service = row["fill_rate"] is not None and not at_end
    lines = [name, count(row["stock"], "unit")]
    lines += textwrap.wrap(f"fills {style.value('fill_rate', row['fill_rate'])}", most) * service
    box = {"boxstyle": "round,pad=0.3", "fc": "white", "ec": _GREY}
    axes.text(left, height, "\n".join(lines), va="center", size=9, color=INK, bbox=box, **LITERAL)
    if row["fill_rate"] is None or not at_end:
        return
    start = _BARS[0]
    length = _BARS[1] - _BARS[0]
    axes.plot((left, start), (height, height), ":", color=_GREY, linewidth=0.8, zorder=0)
    axes.barh(height, length, 0.42, start, color=_GREY)
    for share, (_, colour) in _SHARES.items():
        axes.barh(height, length * row.get(share, 0), 0.42, start, color=colour)
        start += length * row.get(share, 0)
    said = f"{style.value('fill_rate', row['fill_rate'])} own"
    if "emergency_share" in row:
        said += f"\n{style.value('emergency_share', row['emergency_share'])} emergency"
    axes.text(_BARS[1] + 0.008, height, said, va="center", size=8.5, color=INK, **LITERAL)


def _lending(axes: Axes, neighbour: Ints, supplier: Ints, height: Floats) -> bool:
    """An arc for each pair, with a head at each site that may borrow. Says if any is drawn."""
    site, place = np.nonzero((neighbour >= 0) & (neighbour != supplier[:, None]))
    links = set(zip(neighbour[site, place].tolist(), site.tolist(), strict=True))
    pairs = sorted({tuple(sorted(link, key=height.__getitem__)) for link in links})
    for upper, lower in pairs if len(pairs) <= MAX_LINKS else ():
        heads = f"{'<|' * ((lower, upper) in links)}-{'|>' * ((upper, lower) in links)}"
        apart = height[lower] - height[upper]
        ends = (_TREE - 0.02, height[upper]), (_TREE - 0.02, height[lower])
        bend = f"arc3,rad={-(0.45 + 1.2 * apart / (height.max() + 1)) / (apart * _ROW) * 0.9}"
        arc = FancyArrowPatch(*ends, arrowstyle=heads, connectionstyle=bend, mutation_scale=8)
        arc.set(color=GREEN, linewidth=0.9)
        axes.add_patch(arc)
    return 0 < len(pairs) <= MAX_LINKS

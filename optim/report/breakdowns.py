"""Bar charts of a plan: where its money goes, and where its shortages come from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Floats, Objects
from optim.core.goal import Measure
from optim.errors import counted
from optim.report import columns as flat
from optim.report.style import Style, count, percent, verbatim
from optim.result import Rows

MAX_BARS = 10


@dataclass(frozen=True)
class Bar:
    """`length` runs from 0 to 1. `note` is the part's description, if it has one."""

    label: str
    note: str
    length: float
    value: str
    share: str = ""


@dataclass(frozen=True)
class Bars:
    """`rest` sums what has no bar of its own."""

    title: str
    bars: Sequence[Bar]
    rest: Bar | None = None


def spending(plan: Rows, style: Style) -> tuple[str, list[Bars]]:
    """How concentrated the cost is, and bars by part, by site and by the user's groups."""
    own = flat.own(plan)
    cost = own["cost"]
    total = own["cost"].sum()
    if not total > 0:
        return "The plan costs nothing.", []
    parts, row = flat.groups(own["part"])
    by_part = np.sort(np.bincount(row, cost))[::-1]
    few = min(int(np.searchsorted(np.cumsum(by_part), 0.8 * total)) + 1, len(parts))
    verb = "takes" if few == 1 else "take"
    share = percent(by_part[:few].sum() / total)
    said = f"{few:,} of {count(len(parts), 'part')} {verb} {share} of the money."
    charts = [_cost_by("part", "part", own["part"], cost, style, _notes(plan))]
    if "site" in own:
        charts.append(_cost_by("site", "site", own["site"], cost, style, {}))
    for name, labels in texts(plan).items():
        if 1 < len(set(labels.tolist())) <= min(MAX_BARS, len(parts) // 2) and len(charts) < 4:
            charts.append(_cost_by(name, "group", labels, cost, style, {}))
    return said, charts


def unstocked(plan: Rows, measures: Mapping[str, Measure]) -> str:
    """How many parts with demand are held nowhere, and how to prevent that."""
    own = flat.own(plan)
    name = next((name for name in measures if name in own and measures[name].buyable), None)
    if name is None:
        return ""
    lacking = own[name] > 0 if measures[name].better == "lower" else own[name] < 1
    parts, row = flat.groups(own["part"])
    bare = parts[(np.bincount(row, own["stock"]) == 0) & (np.bincount(row, lacking) > 0)].tolist()
    if not bare:
        return ""
    floor = next((k for k in measures if k in own and measures[k].fraction), None)
    goal = f"subsets = [{{ each = true, at_least = {{ {floor} = 0.8 }} }}]"
    remedy = f", or add {goal} to the goal, with where to narrow it to a class" if floor else ""
    who = counted(bare, "part with demand gets no stock", "parts with demand get no stock")
    return f"{who}. To set a floor, give min_stock{remedy}."


def shortages(plan: Rows, measures: Mapping[str, Measure], style: Style) -> Bars | None:
    """The worst rows by the first of `measures` that the plan gives row by row."""
    own = flat.own(plan)
    name = next((name for name in measures if name in own), None)
    if name is None:
        return None
    labels = own["part"]
    notes = _notes(plan)
    if "site" in own:
        labels = labels + " at " + own["site"]
        pairs = zip(labels.tolist(), own["part"].tolist(), strict=True)
        notes = {label: notes.get(part, "") for label, part in pairs}
    values = own[name]
    measure = measures[name]
    if measure.better == "lower":
        harm = values
    else:
        harm = (1 if measure.fraction else np.nanmax(values, initial=0)) - values
    harm = np.nan_to_num(harm, posinf=0)
    worst = [at for at in flat.largest(harm, MAX_BARS).tolist() if harm[at] > 0]
    if not worst:
        return None
    cells = style.column(name, values[worst].tolist())
    bars = []
    for at, text in zip(worst, cells, strict=True):
        length = harm[at] / harm[worst[0]]
        stock = f"stock {own['stock'][at]:,}"
        bars.append(Bar(labels[at], notes.get(labels[at], ""), length, text, stock))
    if measure.better == "lower":
        return Bars(f"Highest {style.name(name)}", bars)
    return Bars(f"Lowest {style.name(name)}; a longer bar is a larger shortfall", bars)


def by_site(sites: Mapping[str, Objects], name: str, style: Style) -> Bars | None:
    """One measure from a kind's table of sites."""
    values = np.array(sites[name].tolist(), dtype=float)
    shown = [at for at in flat.largest(np.nan_to_num(values), 30).tolist() if values[at] > 0]
    cells = style.column(name, values[shown].tolist())
    bars = [
        Bar(sites["site"][at], "", values[at] / values[shown[0]], text)
        for at, text in zip(shown, cells, strict=True)
    ]
    return Bars(f"{style.name(name).capitalize()} by site", bars) if bars else None


def _cost_by(
    by: str, noun: str, labels: Objects, cost: Floats, style: Style, notes: Mapping[str, str]
) -> Bars:
    names, group = flat.groups(labels)
    sums = np.bincount(group, cost)
    order = flat.largest(sums, int((sums > 0).sum()))
    top = order[:MAX_BARS]
    others = order[MAX_BARS:]
    values = [*sums[top].tolist(), float(sums[others].sum())]
    cells = style.column("cost", values)
    shares = [f"{v / sums.sum():.1%}" for v in values]
    bars = [
        Bar(label or "(blank)", notes.get(label, ""), value / values[0], text, share)
        for label, value, text, share in zip(names[top], values, cells, shares, strict=False)
    ]
    rest = Bar(count(len(others), f"other {noun}"), "", 0, cells[-1], shares[-1])
    return Bars(f"Cost by {by}", bars, rest if len(others) else None)


def texts(plan: Rows) -> dict[str, Objects]:
    """The user's own columns of text."""
    extra = plan.columns.get("extra", {})
    assert isinstance(extra, Mapping)
    return {
        name: np.array([verbatim(cell) for cell in cells.tolist()], dtype=object)
        for name, cells in extra.items()
        if isinstance(cells, np.ndarray) and any(isinstance(cell, str) for cell in cells[:1000])
    }


def _notes(plan: Rows) -> dict[str, str]:
    """Each part's description: the user's column of text that varies the most, if any does."""
    parts = flat.own(plan)["part"].tolist()
    candidates = [cells.tolist() for cells in texts(plan).values()]
    best: list[str] = max(candidates, key=lambda cells: len(set(cells)), default=[])
    if len(set(best)) <= min(MAX_BARS, len(set(parts)) // 2):
        return {}
    return dict(zip(parts, best, strict=True))

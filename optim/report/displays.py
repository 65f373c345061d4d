"""The tables shown under an answer, formatted but not yet laid out for a screen or a page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optim.core.arrays import Ints, Objects
from optim.core.slots import QUANTITY
from optim.report import columns as flat
from optim.report.sentences import METHODS, limit_term, methods, sense, supplier_changes
from optim.report.style import BLANK, Style, count, known, verbatim
from optim.result import (
    Backtest,
    Comparison,
    Curve,
    Document,
    Evaluation,
    Result,
    Rows,
    Simulation,
    leading,
)

# With more sites than this, a column for each is harder to read than a row for each.
MAX_SITES = 12
POLICY = ("reorder_point", QUANTITY)


@dataclass(frozen=True)
class DisplayColumn:
    """`values` are the unrounded numbers to sort by. A narrow screen drops `optional` columns."""

    header: str
    cells: Sequence[str]
    numeric: bool = False
    values: Sequence[Any] | None = None
    optional: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[DisplayColumn]

    def __len__(self) -> int:
        return len(self.columns[0].cells)


def tables(document: Document, style: Style, most: int, sites: int = MAX_SITES) -> list[Table]:
    """What to show of a result, with at most `most` rows of anything long."""
    shown: list[Table | None] = []
    match document:
        case Result() | Evaluation() if document.plan is not None:
            shown = [measures({"value": document}, style), limits(document, style, most)]
            shown += [plan(document.plan, style, most, sites), *details(document, style, most)]
            if isinstance(document, Result):
                shown.append(shopping_list(document, style, most))
        case Comparison() if (first := leading(document)).plan is not None:
            from optim.report import current

            shown = [side_by_side(document, style), limits(first, style, most)]
            shown += current.tables(document, style, most)
            shown += [differences(document.exact, document.greedy, style, most)]
            shown += [plan(first.plan, style, most, sites)]
        case Curve():
            shown = [points(document, method, style, most) for method in ("exact", "greedy")]
        case Simulation():
            shown = [simulated(document, style)]
        case Backtest():
            from optim.report import backtests

            shown = [*backtests.tables(document, style, most)]
    return [table for table in shown if table]


def column(name: str, values: Objects, style: Style, optional: bool = False) -> DisplayColumn:
    cells = values.tolist()
    if _numbers(cells):
        return DisplayColumn(style.name(name), style.column(name, cells), True, cells, optional)
    return DisplayColumn(style.name(name), [verbatim(cell) for cell in cells], optional=optional)


def _numbers(cells: Sequence[Any]) -> bool:
    types = set(map(type, cells)) - {type(None)}
    return bool(types) and all(issubclass(t, int | float) and t is not bool for t in types)


def table(title: str, columns: Mapping[str, Objects], style: Style) -> Table:
    return Table(title, [column(name, values, style) for name, values in columns.items()])


def measures(plans: Mapping[str, Result | Evaluation], style: Style, title: str = "") -> Table:
    """A row for each measure, and a column for each plan."""
    values = [each.measures or {} for each in plans.values()]
    names = list(dict.fromkeys(name for each in values for name in each))
    rows = [style.apart(name, *(each.get(name) for each in values)) for name in names]
    cells = zip(*rows, strict=True)
    sides = [DisplayColumn(label, texts, True) for label, texts in zip(plans, cells, strict=True)]
    return Table(title, [DisplayColumn("measure", [style.name(name) for name in names]), *sides])


def side_by_side(comparison: Comparison, style: Style) -> Table:
    results = {METHODS[name]: result for name, result in methods(comparison).items()}
    names, *sides = measures(results, style).columns
    columns = [DisplayColumn("", [*names.cells, "status", "seconds"])]
    for side, result in zip(sides, results.values(), strict=True):
        cells = [*side.cells, style.name(result.status), f"{result.seconds:.2f}"]
        columns.append(DisplayColumn(side.header, cells, True))
    return Table("", columns)


def signed(name: str, suffix: str, values: Objects, style: Style) -> DisplayColumn:
    amounts = values.tolist()
    texts = style.column(name, [abs(amount) for amount in amounts])
    cells = [("+" * (v > 0) + "-" * (v < 0)) + t for v, t in zip(amounts, texts, strict=True)]
    return DisplayColumn(style.name(name) + suffix, cells, True, amounts)


def limits(
    result: Result | Evaluation | Backtest, style: Style, most: int, of: str = "plan"
) -> Table:
    shown = sorted(result.limits, key=lambda limit: bool(limit["met"]))[:most]
    asked = []
    given = []
    for limit in shown:
        target, value = style.apart(limit["measure"], limit[sense(limit)], limit["value"])
        asked.append(f"{sense(limit).replace('_', ' ')} {target}")
        given.append(value)
    columns = [
        DisplayColumn("limit on", [limit_term(limit, style) for limit in shown]),
        DisplayColumn("asked", asked, True),
        DisplayColumn(of, given, True),
        DisplayColumn("met", ["yes" if limit["met"] else "NO" for limit in shown]),
    ]
    cut = len(shown) < len(result.limits)
    return Table(f"{most:,} of {len(result.limits):,} limits" if cut else "", columns)


def plan(rows: Rows, style: Style, most: int, sites: int = MAX_SITES) -> Table:
    return by_site(rows, style, most, sites) or by_row(rows, style, most)


def shown_rows(cost: Objects, most: int) -> Ints:
    """Every row in the user's order if they all fit, or else the costliest."""
    return np.arange(len(cost)) if len(cost) <= most else flat.largest(cost, most)


def by_row(rows: Rows, style: Style, most: int, price: Objects | None = None) -> Table:
    added = {} if price is None or "price" in rows.columns else {"price": price}
    own = flat.own(rows) | added
    index = shown_rows(own["cost"], most)
    names: list[DisplayColumn] = []
    figures: list[DisplayColumn] = []
    for name, values in flat.take(flat.flatten(rows, added), index).items():
        if name not in own:
            cells = values.tolist()
            texts = [verbatim(cell) for cell in cells]
            extra = DisplayColumn(name, texts, _numbers(cells), cells, True)
            # One text, most likely a description, goes beside the name.
            (figures if extra.numeric or names[-1].optional else names).append(extra)
        elif name in ("part", "site", "supplier"):
            names.append(column(name, values, style))
        elif name == "price":
            figures.insert(0, column(name, values, style))
        else:
            figures.append(
                column(name, values, style, optional=name not in (*flat.RESERVED, *POLICY))
            )
    return Table(_plan_title(own, "row", len(index), len(rows)), [*names, *figures])


def by_site(rows: Rows, style: Style, most: int, sites: int = MAX_SITES) -> Table | None:
    """Stocks with a row for each part and a column for each site, if there are few sites."""
    own = flat.own(rows)
    if "site" not in own:
        return None
    parts, row = flat.groups(own["part"])
    places, place = flat.groups(own["site"])
    if len(places) > sites:
        return None
    stock = np.full((len(parts), len(places)), np.nan)
    stock[row, place] = own["stock"]
    summed = {"total": "stock", "owned": "owned", "buy": "buy", "cost": "cost"}
    totals = {k: np.bincount(row, own[name]) for k, name in summed.items() if name in own}
    index = shown_rows(totals["cost"], most)
    columns = [column("part", parts[index], style)]
    for name, values in zip(places.tolist(), stock[index].T.tolist(), strict=True):
        columns.append(DisplayColumn(name, style.column("stock", values), True, values))
    columns += [column(name, values[index], style) for name, values in totals.items()]
    return Table(_plan_title(own, "part", len(index), len(parts)), columns)


def holding(own: Mapping[str, Objects]) -> str:
    """'9 units of 2 parts'."""
    held = own["stock"] > 0
    parts = len(set(own["part"][held].tolist())) if "site" in own else int(held.sum())
    return f"{count(int(own['stock'].sum()), 'unit')} of {count(parts, 'part')}"


def _plan_title(own: Mapping[str, Objects], noun: str, shown: int, total: int) -> str:
    cut = f"; the {shown:,} costliest of {count(total, noun)}" if shown < total else ""
    return f"Plan: {holding(own)}{cut}"


def differences(
    first: Result | Evaluation, second: Result | Evaluation, style: Style, most: int
) -> Table | None:
    """The rows whose stocks differ, those that move the most money first."""
    if first.plan is None or second.plan is None:
        return None
    ours = flat.own(first.plan)
    theirs = flat.own(second.plan)
    decisions = [name for name in ("supplier", QUANTITY) if name in ours]
    differing = np.flatnonzero(
        np.any([ours[k] != theirs[k] for k in ("stock", *decisions)], axis=0)
    )
    moved = ours["cost"] - theirs["cost"]
    index = differing[flat.largest(np.abs(moved[differing]), most)]
    shown: flat.Flat = {name: ours[name] for name in ("part", "site") if name in ours}
    shown |= {label(first): ours["stock"], label(second): theirs["stock"]}
    for name in decisions:
        shown |= {f"{label(first)} {name}": ours[name], f"{label(second)} {name}": theirs[name]}
    columns = table("", flat.take(shown, index), style).columns
    money = signed("cost", " difference", moved[index], style)
    cut = f"; the {most:,} that move the most money" if len(differing) > most else ""
    title = f"The {label(first)} and {label(second)} plans differ in {count(len(differing), 'row')}"
    return Table(title + cut, [*columns, money])


def label(result: Result | Evaluation) -> str:
    return METHODS[result.method] if isinstance(result, Result) else "given"


def details(result: Result | Evaluation, style: Style, most: int) -> list[Table]:
    shown = []
    for name, columns in flat.detail_tables(result.details).items():
        total = flat.length(columns)
        cut = f": the first {most:,} of {total:,}" if total > most else ""
        title = name.replace("_", " ").capitalize() + cut
        filled = {k: v for k, v in columns.items() if any(map(known, v.tolist()))}
        shown.append(table(title, flat.take(filled or columns, slice(most)), style))
    return shown


def shopping_list(result: Result, style: Style, most: int) -> Table | None:
    if not result.steps:
        return None
    total = len(result.steps)
    steps = flat.take({"step": np.arange(total) + 1, **flat.flatten(result.steps)}, slice(most))
    needed = ("step", "part", "site", "supplier", "stock", *POLICY, "cost")
    columns = [column(name, v, style, name not in needed) for name, v in steps.items()]
    start = int(flat.own(result.start)["stock"].sum()) if result.start else 0
    title = "Shopping list" + (f", from a start of {count(start, 'unit')}" if start else "")
    return Table(title + (f": the first {most:,} of {total:,} steps" * (total > most)), columns)


def points(curve: Curve, method: str, style: Style, most: int) -> Table | None:
    """A curve's plans; if they are many, an even choice from the first to the last."""
    every = curve.exact if method == "exact" else curve.greedy
    if not every:
        return None
    index = np.linspace(0, len(every) - 1, min(most, len(every))).round().astype(int)
    chosen = [every[at] for at in index]
    columns = [column("point", index + 1, style)]
    for name in dict.fromkeys([curve.x, curve.y, *chosen[0].measures]):
        values = [point.measures.get(name) for point in chosen]
        cells = style.column(name, values)
        if name == curve.y and len(set(cells)) < len(set(values)):
            cells = style.apart(name, *values)
        optional = name not in (curve.x, curve.y)
        columns.append(DisplayColumn(style.name(name), cells, True, values, optional))
    if method == "exact":
        columns.append(DisplayColumn("status", [point.status for point in chosen]))
    if chosen[0].suppliers is not None:
        columns.append(DisplayColumn("suppliers", supplier_changes(chosen)))
    cut = f": {len(chosen):,} of {len(every):,}" if len(chosen) < len(every) else ""
    return Table(f"{method.capitalize()} plans{cut}", columns)


def simulated(simulation: Simulation, style: Style) -> Table:
    rows = []
    for name, seen in simulation.simulated.items():
        values = simulation.calculated.get(name), seen["mean"], seen["low"], seen["high"]
        verdict = BLANK if seen["agrees"] is None else "yes" if seen["agrees"] else "NO"
        rows.append([style.name(name), *style.apart(name, *values), verdict])
    headers = ("measure", "calculated", "simulated", "95% low", "95% high", "inside")
    columns = [
        DisplayColumn(header, [row[at] for row in rows], numeric=0 < at < 5)
        for at, header in enumerate(headers)
    ]
    return Table("", columns)

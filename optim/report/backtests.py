"""A backtest as tables."""

import numpy as np

from optim.report import columns as flat
from optim.report import displays
from optim.report.displays import DisplayColumn, Table
from optim.report.style import Style, count, percent
from optim.result import Backtest

RULES = {"pooled": "pooled forecast", "mean": "mean and variance", "poisson": "Poisson"}
MOST_MISSES = 10


def tables(backtest: Backtest, style: Style, most: int) -> list[Table]:
    if backtest.promised is None or backtest.achieved is None:
        return []
    pairs = [style.apart(k, v, backtest.achieved[k]) for k, v in backtest.promised.items()]
    columns = [DisplayColumn("measure", [style.name(name) for name in backtest.promised])]
    for header, cells in zip(("promised", "achieved"), zip(*pairs, strict=True), strict=True):
        columns.append(DisplayColumn(header, cells, True))
    shown = [Table("", columns)]
    if any(limit["where"] for limit in backtest.limits):
        shown.append(displays.limits(backtest, style, most, "achieved"))
    shown += [_misses(backtest, style, min(most, MOST_MISSES)), _calibration(backtest, style)]
    return [table for table in shown if table]


def _misses(backtest: Backtest, style: Style, most: int) -> Table:
    """The parts with the most units unfilled beyond what the plan allowed for."""
    assert backtest.plan is not None
    own = flat.own(backtest.plan)
    allowed = own["demand_forecast"] * (1 - np.nan_to_num(own["fill_rate"]))
    beyond = own["unfilled"] - allowed
    index = flat.largest(beyond, min(most, int((beyond > 1e-9).sum())))
    shown: flat.Flat = {name: own[name] for name in ("part", "site", "stock") if name in own}
    figures = {"forecast": own["demand_forecast"], "demanded": own["demanded"]}
    figures |= {"allowed_for": allowed, "unfilled": own["unfilled"]}
    columns = list(displays.table("", flat.take(shown, index), style).columns)
    for name, values in flat.take(figures, index).items():
        whole = bool((values == np.round(values)).all())
        cells = [f"{value:,.{int(not whole)}f}" for value in values.tolist()]
        columns.append(DisplayColumn(style.name(name), cells, True, values.tolist()))
    share = percent(float(own["unfilled"][index].sum() / (own["unfilled"].sum() or 1)))
    rows = count(len(index), "row" if "site" in own else "part")
    title = f"The worst misses, in units: {rows} with {share} of all unfilled"
    return Table(title, columns)


def _calibration(backtest: Backtest, style: Style) -> Table:
    rows = {(row["forecast"], row["target"]): row for row in backtest.calibration}
    targets = sorted({target for _, target in rows})
    columns = [DisplayColumn("target", style.column("fill_rate", targets), True)]
    for rule in dict.fromkeys(rule for rule, _ in rows):
        achieved, cost = (
            [rows[rule, each][key] if (rule, each) in rows else None for each in targets]
            for key in ("achieved", "cost")
        )
        columns.append(DisplayColumn(RULES[rule], style.column("fill_rate", achieved), True))
        columns.append(DisplayColumn("cost", style.column("cost", cost), True, optional=True))
    return Table("The fill rate achieved when each forecast is planned on for a target", columns)

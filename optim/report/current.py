"""The tables of today's settings beside the best."""

from optim.report import columns as flat
from optim.report.displays import DisplayColumn, Table, column, measures, signed
from optim.report.sentences import with_current
from optim.report.style import Style, count, verbatim
from optim.result import Comparison, Rows


def tables(comparison: Comparison, style: Style, most: int) -> list[Table]:
    if comparison.current is None:
        return []
    sums = measures(with_current(comparison), style, "Against the current settings")
    return [sums, _changes(comparison.changes, style, most)] if comparison.changes else [sums]


def _changes(rows: Rows, style: Style, most: int) -> Table:
    own = flat.take(flat.own(rows), slice(most))
    columns = []
    for name, values in own.items():
        if name in ("part", "site"):
            columns.append(column(name, values, style))
        elif name.endswith("_change"):
            columns.append(signed(name.removesuffix("_change"), " change", values, style))
        elif f"current_{name}" in own:
            pairs = zip(own[f"current_{name}"].tolist(), values.tolist(), strict=True)
            cells = [" -> ".join(dict.fromkeys(map(verbatim, pair))) for pair in pairs]
            numeric = name != "supplier"
            columns.append(DisplayColumn(style.name(name), cells, numeric, values.tolist()))
    order = f"; the {most:,} that matter most" if len(rows) > most else ", the weightiest first"
    return Table(f"The plan changes {count(len(rows), 'row')}{order}", columns)

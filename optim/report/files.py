"""What `--out` writes for each command."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from optim.io.writers.text import write_csv, write_json
from optim.report import columns as flat
from optim.report.columns import Flat
from optim.report.orders import order_lists
from optim.report.sentences import METHODS, answer, limit_term, methods, sense, with_current
from optim.report.style import Style
from optim.result import (
    Backtest,
    Comparison,
    Curve,
    Document,
    Evaluation,
    Result,
    Simulation,
    leading,
)

# A plan is written whole, to be read back. Other sheets stop at what a person will scroll through.
MOST_ROWS = 5_000


def save(document: Document, path: Path, warn: Callable[[list[str]], None] | None = None) -> bool:
    """Write the format that the suffix names. False if it is a table and there is no plan.

    `warn` is told what a workbook could not hold, which its summary says too.
    """
    suffix = path.suffix.lower()
    if suffix == ".json":
        write_json(path, document.to_dict())
        return True
    main = _main_table(document)
    if main is None:
        return False
    if suffix == ".csv":
        write_csv(path, main[1])
    else:
        warnings = _save_workbook(document, path, *main)
        if warn is not None:
            warn(warnings)
    return True


def _main_table(document: Document) -> tuple[str, Flat] | None:
    match document:
        case Result() | Evaluation() | Backtest() if document.plan is not None:
            return "Plan", flat.flatten(document.plan)
        case Comparison() if leading(document).plan is not None:
            return "Plan", flat.compared_plan(document)
        case Curve() if document.exact or document.greedy:
            return "Curve", flat.curve_points(document)
        case Simulation():
            return "Simulation", flat.simulated_measures(document)
    return None


def _save_workbook(document: Document, path: Path, title: str, main: Flat) -> list[str]:
    from optim.io.writers.workbook import Content, cut_text, write_workbook

    notes = {}
    if isinstance(document, Curve) and (total := flat.length(main)) > MOST_ROWS:
        main = _spread(main)
        notes[title] = (
            f"The sheet '{title}' has {flat.length(main):,} of {total:,} points, evenly chosen. "
            "For the full list, run the same command with --out FILE.csv."
        )
    others: dict[str, Flat] = {}
    for name, (table, key) in _other_tables(document).items():
        name = re.sub(r"[\W_]+", " ", name).capitalize()[:31]
        if not (total := flat.length(table)) or name in (title, "Summary", *others):
            continue
        if total > MOST_ROWS:
            kept = _whole_points(table) if isinstance(document, Curve) else MOST_ROWS
            table = flat.take(table, slice(kept))
            notes[name] = (
                f"The sheet '{name}' has the first {kept:,} of {total:,} rows. For the full list, "
                f"run the same command with --out FILE.json and see {key}."
            )
        others[name] = table
    plan = leading(document) if isinstance(document, Comparison) else document
    lists = order_lists(plan) if isinstance(plan, Result | Evaluation) else {}
    for number, (supplier, lines) in enumerate(lists.items(), start=1):
        name = re.sub(r"[\W_]+", " ", f"Order {number} {supplier}")[:31].strip()
        others[name] = {"supplier": np.full(flat.length(lines), supplier, object), **lines}
    summary = [*answer(document, Style(prose=True)), *notes.values()]
    cut = [
        each for name, table in {title: main, **others}.items() for each in cut_text(name, table)
    ]
    summary += [f"Warning: {warning}" for warning in (*document.warnings, *cut)]
    # The plan comes first, because a reader takes the first sheet.
    sheets: dict[str, Content] = {title: main, "Summary": summary, **others}
    write_workbook(path, sheets, notes)
    return cut


def _spread(points: Flat) -> Flat:
    """An even choice of each method's points, from its first to its last."""
    runs = np.split(np.arange(flat.length(points)), np.flatnonzero(points["point"] == 1)[1:])
    picks = [np.linspace(rows[0], rows[-1], MOST_ROWS // len(runs)) for rows in runs]
    return flat.take(points, np.unique(np.concatenate(picks).round().astype(np.int64)))


def _whole_points(changes: Flat) -> int:
    """How many rows to keep, since some of a point's changes would rebuild the wrong plan."""
    method, point = (changes[name][: MOST_ROWS + 1] for name in ("method", "point"))
    return int(((method == method[-1]) & (point == point[-1])).argmax())


def _other_tables(document: Document) -> dict[str, tuple[Flat, str]]:
    """Each table by name, and where the JSON document has it."""
    if isinstance(document, Curve):
        return {"changes": (flat.curve_changes(document), "the changes of each point")}
    if isinstance(document, Backtest) and document.promised and document.achieved:
        pairs = zip(document.promised.items(), document.achieved.values(), strict=True)
        both = [{"measure": name, "promised": p, "achieved": a} for (name, p), a in pairs]
        calibration = flat.from_records(document.calibration), "calibration"
        return {"measures": (flat.from_records(both), "achieved"), "calibration": calibration}
    plans: dict[str, Result | Evaluation]
    if isinstance(document, Comparison):
        plans = {METHODS[name]: result for name, result in methods(document).items()}
        first: Result | Evaluation = leading(document)
    elif isinstance(document, Result | Evaluation):
        plans = {"value": document}
        first = document
    else:
        return {}

    def key(plan: Result | Evaluation, name: str) -> str:
        if isinstance(plan, Result) and plan is not document:
            return f"{plan.method}.{name}"
        return name

    today = with_current(document) if isinstance(document, Comparison) else {}
    measures = [
        {"measure": name}
        | {label: (plan.measures or {}).get(name) for label, plan in (plans | today).items()}
        for name in first.measures or ()
    ]
    limits = [
        {"limit on": limit_term(limit, Style()), "sense": sense(limit).replace("_", " ")}
        | {"asked": limit[sense(limit)], "plan": limit["value"], "met": limit["met"]}
        for limit in first.limits
    ]
    tables = {
        "measures": (flat.from_records(measures), key(first, "measures")),
        "limits": (flat.from_records(limits), key(first, "limits")),
    }
    if isinstance(document, Comparison) and document.changes:
        tables["changes"] = flat.flatten(document.changes), "changes"
    if isinstance(document, Comparison) and document.differences:
        tables["differences"] = flat.flatten(document.differences), "differences"
    for plan in plans.values():
        if isinstance(plan, Result) and plan.steps:
            start = flat.flatten(plan.start) if plan.start else {}
            tables["greedy start"] = start, key(plan, "start")
            tables["greedy shopping list"] = flat.flatten(plan.steps), key(plan, "steps")
    details = {"over_time": flat.over_time(first.details)} | flat.detail_tables(first.details)
    return tables | {name: (rows, key(first, f"details.{name}")) for name, rows in details.items()}

"""What `--out` writes for each command."""

import re
from pathlib import Path

from optim.io.write_text import write_csv, write_json
from optim.report import columns as flat
from optim.report.columns import Flat
from optim.report.sentences import METHODS, answer, leading, limit_term, methods, sense
from optim.report.style import Style
from optim.result import Comparison, Curve, Document, Evaluation, Result, Simulation


def save(document: Document, path: Path) -> bool:
    """Write the format that the suffix names. False if it is a table and there is no plan."""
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
        _save_workbook(document, path, *main)
    return True


def _main_table(document: Document) -> tuple[str, Flat] | None:
    match document:
        case Result() | Evaluation() if document.plan is not None:
            return "Plan", flat.flatten(document.plan)
        case Comparison() if leading(document).plan is not None:
            return "Plan", flat.compared_plan(document)
        case Curve() if document.exact or document.greedy:
            return "Curve", flat.curve_points(document)
        case Simulation():
            return "Simulation", flat.simulated_measures(document)
    return None


def _save_workbook(document: Document, path: Path, title: str, main: Flat) -> None:
    from optim.io.write_workbook import MAX_ROWS, Content, write_workbook

    summary = answer(document, Style(prose=True))
    summary += [f"Warning: {warning}" for warning in document.warnings]
    # The plan comes first, because a reader takes the first sheet.
    sheets: dict[str, Content] = {title: main, "Summary": summary}
    for name, table in _other_tables(document).items():
        if flat.length(table) > MAX_ROWS:
            summary.append(f"'{name}' is left out: it is too long for a sheet. JSON holds it.")
        elif flat.length(table):
            sheets.setdefault(re.sub(r"[\W_]+", " ", name).capitalize()[:31], table)
    write_workbook(path, sheets)


def _other_tables(document: Document) -> dict[str, Flat]:
    if isinstance(document, Curve):
        return {"changes": flat.curve_changes(document)}
    plans: dict[str, Result | Evaluation]
    if isinstance(document, Comparison):
        plans = {METHODS[name]: result for name, result in methods(document).items()}
        first: Result | Evaluation = leading(document)
    elif isinstance(document, Result | Evaluation):
        plans, first = {"value": document}, document
    else:
        return {}
    measures = [
        {"measure": name} | {key: (plan.measures or {}).get(name) for key, plan in plans.items()}
        for name in first.measures or ()
    ]
    limits = [
        {"limit on": limit_term(limit, Style()), "sense": sense(limit).replace("_", " ")}
        | {"asked": limit[sense(limit)], "plan": limit["value"], "met": limit["met"]}
        for limit in first.limits
    ]
    tables = {"measures": flat.from_records(measures), "limits": flat.from_records(limits)}
    if isinstance(document, Comparison) and document.differences:
        tables["differences"] = flat.flatten(document.differences)
    for plan in plans.values():
        if isinstance(plan, Result) and plan.steps:
            tables["greedy start"] = flat.flatten(plan.start) if plan.start else {}
            tables["greedy shopping list"] = flat.flatten(plan.steps)
    if "over_time" in first.details:
        tables["over time"] = flat.over_time(first.details)
    return tables | flat.detail_tables(first.details)

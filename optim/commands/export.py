"""A problem's integer program, or its tables, as a file for other tools."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import WriterFactory
from pyomo.repn import generate_standard_repn

from optim.commands.block import block, choices_of, handle_of
from optim.commands.solve import goal_to_solve, solve
from optim.core.arrays import run_min, run_of
from optim.core.goal import COST
from optim.core.run_context import RunContext
from optim.core.tables import Form
from optim.errors import Fault, InputError
from optim.io.writers.atomic import atomic_path, check_output
from optim.io.writers.text import write_csv
from optim.problem import Problem, files_of, goal_of, model_of
from optim.solvers.block.components import Components
from optim.solvers.driver import refuse_unanswerable
from optim.solvers.table_cache import TableCache

# CBC reads names of up to 100 characters. Pyomo adds 5 to a label, and a clash up to 8.
MAX_LABEL = 87
# A part and its site leave room in a label for the variable's name and its stocks.
MAX_ROW = 64
# CBC takes objectives within 1e-5 for equal, and HiGHS those within 1e-6.
SMALL_OBJECTIVE = 1e-2
# Such an objective is lifted to about 10 to the first power, with no coefficient past the second.
LIFTED_TO = 2
LARGEST_POWER = 12
# Solvers take a value within the inverse of this for a whole number.
WHOLE_WITHIN = 1e6


def export(problem: Problem, file: str | PathLike[str]) -> tuple[str, ...]:
    """Write a file for other tools, and return the warnings.

    Args:
        problem: The model, with a goal unless the file is a CSV.
        file: `.lp` or `.mps` for the integer program, or `.csv` for the tables.
    """
    path = Path(file)
    suffix = path.suffix.lower()
    if suffix not in (".lp", ".mps", ".csv"):
        raise InputError(
            Fault("cannot be exported to; end the name in .lp, .mps or .csv", str(path))
        )
    check_output(path, files_of(problem))
    notes = _write_tables(problem, path) if suffix == ".csv" else _write_program(problem, path)
    return (*problem.warnings, *notes)


def _write_tables(problem: Problem, path: Path) -> list[str]:
    """The `curves` of a `table` model. A fill rate is written as each part's share of it."""
    slots = model_of(problem).slots
    if slots.site is not None:
        raise InputError(
            "the table kind has no sites, so this model has no CSV; export .lp or .mps"
        )
    if (slots.decisions or not slots.costs.linear) and not slots.costs.tiered:
        raise InputError("the table kind has only stocks at one price; export .lp or .mps")
    choices = choices_of(problem)
    products = []
    notes = choices.caveats(model_of(problem))
    columns = slots.named(choices.slot, choices.policies)
    if slots.costs.tiered:
        columns["cost"] = slots.amounts(COST, choices.slot, choices.policies)
        notes.append(
            "the file has each offer's options, without fixed costs; the table kind cannot read it"
        )
    for term, column in choices.columns.items():
        values = column.values[0]
        if column.form is Form.SUM:
            columns[term.measure] = values
        elif column.form is Form.PRODUCT:
            columns[term.measure] = np.exp(-values)
            products.append(f'{term.measure} = "product"')
        elif column.form is Form.COMPLEMENT:
            worst = -run_min(-values, choices.offsets)
            whole = worst + (1 - worst.sum()) / len(worst)
            columns[term.measure] = whole[run_of(choices.offsets)] - values
        else:
            notes.append(f"{term.measure} is neither a sum nor a product, and is left out")
    if len(columns) == 2:
        raise InputError("no measure of this model is a sum or a product; export .lp or .mps")
    if products:
        notes.append(f"read the file as curves with combine = {{ {', '.join(products)} }}")
    if any(limit.term.where for limit in goal_of(problem).limits):
        notes.append("fill rates and delays in the file are shares of the whole, not of a subset")
    write_csv(path, columns)
    return notes


def _write_program(problem: Problem, path: Path) -> list[str]:
    goal = goal_to_solve(problem)
    assert goal.objective is not None
    request = model_of(problem).request(goal, RunContext())
    refuse_unanswerable(TableCache(model_of(problem)).get(request), goal)
    model = pyo.ConcreteModel(name="spares")
    name = goal.objective.measure
    model.spares = block(problem)
    components = handle_of(model.spares).components
    column = components.choices.columns.get(goal.objective)
    level = None
    notes = components.choices.caveats(components.model)
    if column is not None and column.form is Form.PRODUCT:
        notes.append(f"the objective in the file is the natural logarithm of {name}")
    if column is not None and column.form is Form.RATIO:
        level = solve(problem, gap=0).objective or 0.0
        notes.append(
            f"{name} is a ratio, so the objective in the file is its numerator - {level!r} x its "
            "denominator, which is 0 at the best plan"
        )
    objective = components.linear(goal.objective, level) + 0 * components.stock[0]
    power = _magnification(problem, components, objective) if level is None else 0
    if power:
        objective = 10.0**power * objective
        notes.append(f"the objective is too small for a solver, so the file has it times 1e{power}")
    prices = model_of(problem).slots.price[model_of(problem).slots.price > 0]
    far_apart = prices.max(initial=0) > WHOLE_WITHIN * prices.min(initial=1e300)
    if far_apart and COST in (each.term for each in goal.limits):
        notes.append(
            "a millionth of the dearest part buys the cheapest, so a solver's tolerance on whole "
            "numbers can pass the budget; set it to 1e-9 (mip_feasibility_tolerance in HiGHS)"
        )
    if column is not None and not power:
        notes.append("CBC can stop 1e-5 short of this optimum unless it is run with 'increment 0'")
    # MPS has no way to maximise that all solvers read: CBC ignores OBJSENSE, and GLPK refuses it.
    mps = path.suffix.lower() == ".mps"
    negated = mps and goal.maximize
    if negated:
        notes.append(
            f"an MPS file can only minimise, so it has the objective for {name} negated; change "
            "the sign of the solver's optimum, or export .lp"
        )
    sense = pyo.maximize if goal.maximize and not negated else pyo.minimize
    model.objective = pyo.Objective(expr=-objective if negated else objective, sense=sense)
    model.limit = pyo.Constraint(range(len(goal.limits)))
    labels = _LpNames(components)
    labels.give(model.objective, ("minus_" if negated else "best_") + _plain(name))
    for index, limit in enumerate(goal.limits):
        model.limit[index] = components.inequality(limit)
        labels.give(model.limit[index], "limit_" + _plain(f"{limit.term} {limit.sense}"))
    options: dict[str, Any] = {"labeler": labels}
    if mps:  # unsorted, so that parts keep the order that they have in an LP file
        options |= {"skip_objective_sense": True, "file_determinism": 0}
    # Pyomo would remark on a constant objective, on standard output.
    with atomic_path(path) as temporary, LoggingIntercept(module="pyomo.core"):
        writer = WriterFactory(path.suffix.lower()[1:])
        writer(model, str(temporary), lambda capability: True, options)
    return notes


def _magnification(problem: Problem, components: Components, objective: Any) -> int:
    """The power of ten that lifts a tiny objective above a solver's absolute tolerances."""
    greedy = solve(problem, "greedy")
    if greedy.objective is None:
        return 0
    column = components.choices.columns.get(goal_to_solve(problem).objective or COST)
    product = column is not None and column.form is Form.PRODUCT
    size = abs(Form.PRODUCT.sum_at(greedy.objective) if product else greedy.objective)
    if not 0 < size < SMALL_OBJECTIVE:
        return 0
    largest = max(map(abs, generate_standard_repn(objective).linear_coefs), default=1)
    return max(int(min(LIFTED_TO - np.log10(size), LARGEST_POWER - np.log10(largest))), 0)


def _plain(text: str) -> str:
    """Text that no reader of LP or MPS takes for syntax. A letter outside ASCII keeps its code."""
    coded = "".join(c if c.isascii() or not c.isalnum() else f"u{ord(c):x}" for c in text)
    return re.sub(r"[^A-Za-z0-9]+", "_", coded)


def _row_name(part: str, site: str | None) -> str:
    """`part` or `part,site`, cut to length. Each may take the room that the other leaves."""
    part = _plain(part)
    place = "" if site is None else f",{_plain(site)}"[: max(MAX_ROW // 2, MAX_ROW - len(part))]
    return part[: MAX_ROW - len(place)] + place


class _LpNames:
    """Names such as `stock(pump)` and `choose(pump,3)`. A clash gets a number."""

    def __init__(self, components: Components) -> None:
        self.labels: dict[int, str] = {}
        self.counts: dict[str, int] = {}
        slots = components.model.slots
        choices = components.choices
        parts = slots.part.tolist()
        sites = [None] * len(parts) if slots.site is None else slots.site.tolist()
        self.rows = {}
        for part, site in zip(parts, sites, strict=True):
            key = part if site is None else (part, site)
            self.rows[key] = self._fresh(_row_name(part, site))
        rows = list(self.rows.values())
        starts = np.searchsorted(choices.choice, np.arange(len(choices.parent) + 1)).tolist()
        stocks = choices.stock.tolist()
        slot = choices.slot.tolist()
        for index, variable in enumerate(components.choose):
            first = starts[index]
            parent = int(choices.parent[index])
            held = "_".join(map(str, stocks[first : starts[index + 1]]))
            given = "" if parent < 0 else f",given_{stocks[starts[parent]]}"
            for decision, value in zip(slots.decisions, choices.policies[1:, first], strict=True):
                if decision.labels is not None and (label := decision.labels[value]):
                    given += f",{_plain(label)}"
            if slots.lot is not None and slots.decisions:
                given += f",lot_{choices.policies[-1, first]}"
            self.give(variable, f"choose({rows[slot[first]]},{held}{given})")

    def _fresh(self, label: str) -> str:
        """No plain name has a '#', so a numbered one cannot clash. Case is not relied on."""
        count = self.counts[label.lower()] = self.counts.get(label.lower(), 0) + 1
        return label if count == 1 else f"{label}#{count}"

    def give(self, item: Any, label: str) -> None:
        self.labels[id(item)] = self._fresh(label[:MAX_LABEL])

    def __call__(self, item: Any) -> str:
        if id(item) not in self.labels:
            index = item.index()
            owner = item.parent_block()
            name = item.parent_component().local_name
            if owner is not None and owner.local_name != "spares":
                name = f"{owner.local_name}_{name}"
            keys = index if isinstance(index, tuple) and index not in self.rows else [index]
            inner = ",".join(self.rows.get(key) or _plain(str(key)) for key in keys)
            self.give(item, name if index is None else f"{name}({inner})")
        return self.labels[id(item)]

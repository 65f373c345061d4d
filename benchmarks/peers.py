"""The same tables and gap, solved by us and by the textbook model in HiGHS, SCIP and CP-SAT.

The textbook model has one binary for each part and stock. Its tables are our shortest, lengthened
only where our plan needs it, and its rows are scaled so that no tolerance works against it.
"""

import json
import os
import pickle
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import header, row, run_python, timed
from instances import for_fill_rate, under_budget, with_more_limits

import optim
from optim.commands.solve import goal_to_solve
from optim.core.tables import Request
from optim.solvers.knapsack.problem import Coefficients, Knapsack

PEERS = ("HiGHS", "CP-SAT", "SCIP")
BUDGETS = (0.5, 0.9, 1.3, 2, 3)
START_UP = 3
OUR_TIMEOUT = 120


def textbook(problem, plan):
    model, goal = problem._model, goal_to_solve(problem)
    terms = tuple(term for term in goal.terms if term.measure in model.measures)
    request = Request(terms, goal, np.zeros(len(plan), dtype=np.int64))
    tables = model.tables_to(np.maximum(model.counts.end(10.0), plan), request)
    knapsack = Knapsack(Coefficients(model, tables), goal, 0.0)
    objective = knapsack.objective[0] * knapsack.linear.unit
    return knapsack.offsets, objective, knapsack.rows, knapsack.caps


def solve_pyomo(name, data, gap, scale):
    import pyomo.environ as pyo
    from pyomo.contrib.solver.common.factory import SolverFactory

    offsets, objective, rows, caps = data
    started = time.perf_counter()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(objective)), domain=pyo.Binary)
    x, m.rules = list(m.x.values()), pyo.ConstraintList()

    def total(values):
        return pyo.quicksum(a * v for a, v in zip(values.tolist(), x, strict=True) if a)

    for start, end in zip(offsets[:-1], offsets[1:], strict=True):
        m.rules.add(pyo.quicksum(x[start:end]) == 1)
    for values, cap in zip(rows, caps, strict=True):
        factor = max(1e4 / cap, 1)
        m.rules.add(total(values * factor) <= cap * factor)
    m.objective = pyo.Objective(expr=total(objective * max(1e4 / scale, 1)))
    built = time.perf_counter()
    SolverFactory(name).solve(m, rel_gap=gap, abs_gap=0)
    return built - started, time.perf_counter() - built, np.array([v.value or 0 for v in x])


def solve_cp_sat(data, gap, scale):
    from ortools.sat.python import cp_model

    offsets, objective, rows, caps = data
    started = time.perf_counter()
    m = cp_model.CpModel()
    x = [m.new_bool_var("") for _ in objective]

    def whole(values, size):
        """A factor that keeps twelve digits of `size`, as far as 64-bit sums allow."""
        return min(1e12 / size, 1e18 / np.abs(values).sum())

    def total(values):
        return cp_model.LinearExpr.weighted_sum(x, np.rint(values).astype(np.int64).tolist())

    for start, end in zip(offsets[:-1], offsets[1:], strict=True):
        m.add_exactly_one(x[start:end])
    for values, cap in zip(rows, caps, strict=True):
        factor = 1 if (values == np.rint(values)).all() else whole(values, cap)
        m.add(total(values * factor) <= int(cap * factor))
    m.minimize(total(objective * whole(objective, scale)))
    built, solver = time.perf_counter(), cp_model.CpSolver()
    solver.parameters.relative_gap_limit, solver.parameters.num_workers = gap, os.cpu_count()
    assert solver.solve(m) == cp_model.OPTIMAL
    return built - started, time.perf_counter() - built, np.array([solver.value(v) for v in x])


def solve_ours(problem, gap):
    """Time spent in making tables, and in Pyomo, is told apart from the rest."""
    from optim.solvers.mip import formulation, highs

    spent = {"tables": 0.0, "build": 0.0}

    def clock(owner, name, stage):
        original = getattr(owner, name)

        def clocked(*arguments, **keys):
            answer, seconds = timed(lambda: original(*arguments, **keys))
            spent[stage] += seconds
            return answer

        setattr(owner, name, clocked)

    clock(type(problem._model), "tabulate", "tables")
    clock(formulation.Formulation, "__init__", "build")
    clock(highs, "_compile", "build")
    problem._model.counts._tables.clear()
    result, seconds = timed(lambda: optim.solve(problem, gap=gap))
    assert result.status == "optimal"
    plan = result.plan.columns["stock"].tolist()
    return spent | {
        "solve": seconds - sum(spent.values()),
        "objective": result.objective,
        "plan": plan,
    }


def work(who, path, gap):
    """What each subprocess runs."""
    data = pickle.loads(Path(path).read_bytes())
    if who == "ours":
        return solve_ours(data, gap)
    data, scale = data
    if who == "CP-SAT":
        build, solve, x = solve_cp_sat(data, gap, scale)
    else:
        build, solve, x = solve_pyomo(
            {"HiGHS": "highs", "SCIP": "scip_direct"}[who], data, gap, scale
        )
    return {"build": build, "solve": solve, "objective": float(data[1] @ np.rint(x))}


def race(name, problem, gap, patience, timeout):
    """One row of the table. Gives our lead over the fastest peer, and whether that one finished.

    A peer is stopped once it is behind another peer, or at the time-out, which is raised to
    `patience` times our own time. `START_UP` seconds are added for imports, which no time includes.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "work.pickle"
        path.write_bytes(pickle.dumps(problem))
        run = run_python(__file__, "ours", path, gap, timeout=OUR_TIMEOUT)
        if run.code:
            row(name, f"not proven in {OUR_TIMEOUT} s", *[""] * 6)
            return None
        ours = json.loads(run.output)
        total = ours["tables"] + ours["build"] + ours["solve"]
        timeout = max(timeout, patience * total)
        problem._model.counts._tables.clear()
        data, tables = timed(lambda: textbook(problem, np.array(ours["plan"])))
        path.write_bytes(pickle.dumps((data, ours["objective"])))
        cells, fastest, differs = [], timeout, None
        for peer in PEERS:
            peer_run = run_python(__file__, peer, path, gap, timeout=fastest + START_UP)
            if peer_run.code:
                what = f"over {fastest:.0f}" if peer_run.code < 0 else "failed"
                cells.append(f"{what}; {peer_run.megabytes:.0f} MB")
                continue
            theirs = json.loads(peer_run.output.splitlines()[-1])
            fastest = min(fastest, theirs["build"] + theirs["solve"])
            differs = max(differs or 0, abs(theirs["objective"] / ours["objective"] - 1))
            cells.append(
                f"{theirs['build']:.1f} + {theirs['solve']:.1f}; {peer_run.megabytes:.0f} MB"
            )
    lead, split = (
        (tables + fastest) / total,
        "{tables:.2f} + {build:.2f} + {solve:.2f}".format(**ours),
    )
    ended = fastest < timeout
    agreement = (
        "" if differs is None else f"{differs:.0e}" + ("" if differs <= gap else " (past the gap)")
    )
    ratio = f"{'' if ended else 'over '}{lead:.0f}"
    row(name, f"{len(data[1]):,}", f"{split}; {run.megabytes:.0f} MB", *cells, ratio, agreement)
    return lead, ended


def table(title, problems, gap, patience, timeout):
    names = (
        "options",
        "ours: tables + build + solve, s",
        *(f"{p}: build + solve, s" for p in PEERS),
    )
    header(title, "instance", *names, "lead", "objectives differ by")
    leads = [race(name, problem, gap, patience, timeout) for name, problem in problems.items()]
    if None not in leads:
        mean = statistics.geometric_mean(lead for lead, _ in leads)
        least = "" if all(ended for _, ended in leads) else "at least "
        print(f"\nLead over the fastest peer: {least}{mean:.0f} times.", flush=True)


def agreement(plain, timeout):
    """At a size where the peers finish, so that the objectives can be compared."""
    problems = {
        "budget 1.3 x pipeline": under_budget(plain, 1.3),
        "fill rate": for_fill_rate(plain),
    }
    table("300 seeded parts, gap 1e-6", problems, 1e-6, 1.2, 2 * timeout)


def main(label, plain, batched, timeout):
    budgets = {f"budget {times} x pipeline": under_budget(plain, times) for times in BUDGETS}
    table(f"{label}: backorders under a budget, gap 1e-6", budgets, 1e-6, 60, timeout)
    table(f"{label}: the same at gap 1e-9", budgets, 1e-9, 12, timeout)
    problems = {"fill rate": for_fill_rate(plain)}
    if batched is not None:
        problems["fill rate, batches"] = for_fill_rate(batched)
        problems["five limits"] = with_more_limits(plain)
        problems["five limits, batches"] = with_more_limits(batched)
    table(f"{label}: least cost for a fill rate of 0.95, gap 1e-6", problems, 1e-6, 12, timeout)


if __name__ == "__main__":
    print(json.dumps(work(sys.argv[1], sys.argv[2], float(sys.argv[3]))))

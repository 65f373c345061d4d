"""Solving a Pyomo model with HiGHS, without the faults of the usual route.

Pyomo's own interface reports "optimal" for a model whose rows HiGHS has rejected, ignores
misspelt options, and loses the incumbent on Ctrl-C. So the matrix is checked and handed over
here, to a new solver each time.
"""

import contextlib
import math
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective
from pyomo.repn import generate_standard_repn

from optim.core.arrays import Floats
from optim.core.run_context import OutOfTime, RunContext, SolverDied
from optim.solvers.mip.highs_run import (
    ENDINGS,
    Event,
    Job,
    Message,
    SolverError,
    Termination,
    run_job,
)

# Coefficients above the first are refused here, and HiGHS drops those up to the second.
LARGEST = 1e12
SMALLEST = 1e-9
# HiGHS checks neither its clock nor an interrupt during much of presolve. Past this many columns
# that can take seconds, so the run gets a process of its own.
OWN_PROCESS = 2_500
# The shortest time limit that HiGHS is given.
LEAST_SECONDS = 0.01
# How long a message is waited for, between looks at the clock.
POLL_SECONDS = 0.05
# HiGHS may run this long past the time limit to stop by itself, before it is stopped.
OVERRUN_SECONDS = 0.15
# A run that stops with no more seconds left than this has met the time limit.
NO_TIME_LEFT = 0.02


@dataclass(frozen=True)
class MipResult:
    """If `found`, the variables hold a plan.

    `bound` is on the objective as the model states it. Once the plan and bound have been used,
    call `raise_stop()`, which passes on a time limit, Ctrl-C or the death of the solver.
    """

    status: Termination
    found: bool
    bound: float
    stop: BaseException | None = None

    def raise_stop(self) -> None:
        if self.stop is not None:
            raise self.stop


def solve_model(
    model: Any,
    run: RunContext,
    absolute_gap: float = 0.0,
    relative_gap: float = 0.0,
    listener: Callable[[MipResult], None] | None = None,
    **options: Any,
) -> MipResult:
    """Solve a linear model with one objective. If every variable has a value, start from there.

    Tolerances are absolute, so rows should be scaled to about 1, and the plan checked again.
    `listener` is given each better plan and bound on the way.
    """
    (objective,) = model.component_data_objects(Objective, active=True)
    options = {"mip_abs_gap": absolute_gap, "mip_rel_gap": relative_gap, **options}
    job, variables, constant = _compile(model, objective, options)
    sense = int(objective.sense)
    if not variables:
        met = bool(((job.row_lower <= 0) & (job.row_upper >= 0)).all())
        status = Termination.OPTIMAL if met else Termination.INFEASIBLE
        return MipResult(status, met, constant if met else sense * math.inf)
    run.check()
    if math.isfinite(run.remaining):
        options["time_limit"] = max(run.remaining, LEAST_SECONDS)

    latest: dict[Event, Any] = {Event.BOUND: -math.inf}
    stop: BaseException | None = None
    inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()

    def receive(kind: Event, content: Any) -> None:
        latest[kind] = content
        if listener is not None and kind in (Event.PLAN, Event.BOUND):
            if kind is Event.PLAN:
                _load(job, variables, content)
            bound = sense * latest[Event.BOUND] + constant
            listener(MipResult(Termination.STOPPED, kind is Event.PLAN, bound))

    running = _in_process if len(variables) > OWN_PROCESS else _in_thread
    with running(job, inbox.put):
        try:
            while ENDINGS.isdisjoint(latest):
                with contextlib.suppress(queue.Empty):
                    receive(*inbox.get(timeout=POLL_SECONDS))
                run.check(OVERRUN_SECONDS)
                run.report("integer program")
        except (KeyboardInterrupt, OutOfTime) as error:
            stop = error
    while not inbox.empty():
        latest.update([inbox.get()])

    if Event.ERROR in latest:
        raise SolverError(latest[Event.ERROR])
    status = latest.get(Event.END, Termination.STOPPED)
    if Event.DIED in latest:
        status = Termination.FAILED
        stop = stop or SolverDied(latest[Event.DIED])
    if status is Termination.STOPPED and stop is None and run.remaining <= NO_TIME_LEFT:
        stop = OutOfTime()
    if Event.PLAN in latest:
        _load(job, variables, latest[Event.PLAN])
    proven = {Termination.INFEASIBLE: math.inf, Termination.FAILED: -math.inf}
    bound = sense * proven.get(status, latest[Event.BOUND]) + constant
    return MipResult(status, Event.PLAN in latest, bound, stop)


def _load(job: Job, variables: list[Any], plan: Floats) -> None:
    values = np.where(job.integer, np.rint(plan), plan)
    for variable, value in zip(variables, values.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)


def _compile(model: Any, objective: Any, options: dict[str, Any]) -> tuple[Job, list[Any], float]:
    position: dict[int, int] = {}
    variables: list[Any] = []

    def linear(expression: Any) -> tuple[list[int], Any, float]:
        form = generate_standard_repn(expression, quadratic=False)
        if not form.is_linear():
            raise SolverError("the model is not linear")
        for variable in form.linear_vars:
            if position.setdefault(id(variable), len(variables)) == len(variables):
                variables.append(variable)
        return [position[id(v)] for v in form.linear_vars], form.linear_coefs, form.constant

    cost_columns, costs, constant = linear(objective.expr)
    columns: list[int] = []
    starts = []
    entries = []
    limits = []
    for constraint in model.component_data_objects(Constraint, active=True):
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        index, coefficients, offset = linear(body)
        starts.append(len(columns))
        columns += index
        entries += coefficients
        limits.append(_interval(low, high, offset))
    cost = np.zeros(len(variables))
    cost[cost_columns] = int(objective.sense) * np.array(costs, dtype=float)
    values = np.array(entries, float)
    first = np.array(starts)
    index_array = np.array(columns, int)
    row_lower, row_upper = np.array(limits).reshape(-1, 2).T.copy()
    lower, upper = np.array([_interval(*v.bounds) for v in variables]).reshape(-1, 2).T.copy()
    in_range = (np.abs(values) <= LARGEST).all() and (np.abs(cost) <= LARGEST).all()
    if not in_range or np.isnan(row_lower).any() or np.isnan(row_upper).any():
        raise SolverError(f"the model has a coefficient that is not a number below {LARGEST:g}")

    # HiGHS drops tiny coefficients. Widening their rows to match keeps its bound valid.
    tiny = np.flatnonzero((np.abs(values) <= SMALLEST) & (values != 0))
    reach = values[tiny] * np.array([lower[index_array[tiny]], upper[index_array[tiny]]])
    rows = np.searchsorted(first, tiny, side="right") - 1
    np.subtract.at(row_upper, rows, reach.min(axis=0))
    np.subtract.at(row_lower, rows, reach.max(axis=0))
    values[tiny] = 0

    integer = np.array([v.is_integer() for v in variables], dtype=bool)
    known = [v.value for v in variables]
    start = None if None in known else np.array(known, dtype=float)
    matrix = (first, index_array, values)
    job = Job(cost, lower, upper, integer, row_lower, row_upper, *matrix, start, options)
    return job, variables, constant


def _interval(low: float | None, high: float | None, offset: float = 0) -> tuple[float, float]:
    low = -math.inf if low is None else low
    high = math.inf if high is None else high
    return low - offset, high - offset


@contextlib.contextmanager
def _in_thread(job: Job, send: Callable[[Message], None]) -> Iterator[None]:
    cancel = threading.Event()

    thread = threading.Thread(target=run_job, args=(job, send, cancel.is_set))
    thread.start()
    try:
        yield
    finally:
        cancel.set()
        thread.join()


@contextlib.contextmanager
def _in_process(job: Job, send: Callable[[Message], None]) -> Iterator[None]:
    command = [sys.executable, "-P", "-c", "from optim.solvers.mip.highs_run import serve; serve()"]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    pipe = subprocess.PIPE
    child = subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment
    )
    killed = threading.Event()

    def relay() -> None:
        assert child.stdin is not None and child.stdout is not None
        try:
            pickle.dump(job, child.stdin)
            child.stdin.flush()
            while (message := pickle.load(child.stdout))[0] not in ENDINGS:
                send(message)
            send(message)
        except (OSError, EOFError, pickle.UnpicklingError):
            if not killed.is_set():
                child.kill()  # in case it lives on, having sent nonsense
                send((Event.DIED, child.wait()))

    thread = threading.Thread(target=relay, daemon=True)
    thread.start()
    try:
        yield
    finally:
        killed.set()
        child.kill()
        thread.join()
        with contextlib.suppress(OSError):
            child.communicate()

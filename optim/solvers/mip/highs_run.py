"""The one place where HiGHS is set up, and one run of it on arrays, in a thread or a process."""

import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import highspy
import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.errors import SparesError

# Tighter than HiGHS's default, so that few of its plans miss a limit when they are checked.
FEASIBILITY_TOLERANCE = 1e-9


class SolverError(SparesError):
    """The model could not be handed to HiGHS."""


class Termination(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    STOPPED = auto()
    FAILED = auto()


class Event(Enum):
    """What a run sends, each with a value. It ends with one of the last three."""

    PLAN = auto()  # the variables' values
    BOUND = auto()
    END = auto()  # the termination
    ERROR = auto()  # the message
    DIED = auto()  # the exit code of its process, which the parent adds


Message = tuple[Event, Any]
ENDINGS = frozenset((Event.END, Event.ERROR, Event.DIED))

_TERMINATIONS = {
    highspy.HighsModelStatus.kOptimal: Termination.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Termination.INFEASIBLE,
    highspy.HighsModelStatus.kTimeLimit: Termination.STOPPED,
    highspy.HighsModelStatus.kInterrupt: Termination.STOPPED,
    highspy.HighsModelStatus.kSolutionLimit: Termination.STOPPED,
    highspy.HighsModelStatus.kObjectiveTarget: Termination.STOPPED,
}


def new_solver(**options: Any) -> highspy.Highs:
    """A silent solver with tight tolerances. HiGHS itself would pass over a misspelt option."""
    highs = highspy.Highs()
    usual = {"output_flag": False, "primal_feasibility_tolerance": FEASIBILITY_TOLERANCE}
    for name, value in (usual | options).items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"HiGHS refused the option {name} = {value!r}")
    return highs


def linear_solver(**options: Any) -> highspy.Highs:
    """For a linear program that is changed and solved again, from its last basis."""
    return new_solver(presolve="off", **options)


def termination(highs: highspy.Highs) -> Termination:
    return _TERMINATIONS.get(highs.getModelStatus(), Termination.FAILED)


@dataclass(frozen=True)
class Job:
    """Minimise cost . x, with x and the rows (stored row by row) within their bounds."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    row_lower: Floats
    row_upper: Floats
    starts: Ints
    columns: Ints
    values: Floats
    start: Floats | None
    options: dict[str, Any]


def run_job(job: Job, send: Callable[[Message], None], cancelled: Callable[[], bool]) -> None:
    """Solve, and send each better plan and bound on the way. Call it in a thread of its own."""
    try:
        send((Event.END, _solve(job, send, cancelled)))
    except Exception as error:
        message = str(error) if isinstance(error, SolverError) else f"HiGHS failed: {error}"
        send((Event.ERROR, message))


def _solve(job: Job, send: Callable[[Message], None], cancelled: Callable[[], bool]) -> Termination:
    highs = new_solver(threads=1, mip_feasibility_tolerance=FEASIBILITY_TOLERANCE, **job.options)
    sizes = (len(job.cost), len(job.row_lower), len(job.values))
    bounds = (job.lower, job.upper, job.row_lower, job.row_upper)
    matrix = (job.starts.astype(np.int32), job.columns.astype(np.int32), job.values)
    row_wise = int(highspy.MatrixFormat.kRowwise)
    minimise = int(highspy.ObjSense.kMinimize)
    kinds = job.integer.astype(np.int32)
    loaded = highs.passModel(*sizes, row_wise, minimise, 0.0, job.cost, *bounds, *matrix, kinds)
    if loaded == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model")
    if job.start is not None:
        highs.setSolution(len(job.start), np.arange(len(job.start), dtype=np.int32), job.start)

    proven = [-np.inf]

    def send_bound_or_stop(callback: Any) -> None:
        if callback.data_out.mip_dual_bound > proven[0]:
            proven[0] = callback.data_out.mip_dual_bound
            send((Event.BOUND, proven[0]))
        if cancelled():
            callback.interrupt()

    highs.cbMipInterrupt.subscribe(send_bound_or_stop)
    highs.cbMipImprovingSolution.subscribe(
        lambda callback: send((Event.PLAN, np.array(callback.data_out.mip_solution)))
    )
    highs.run()
    if termination(highs) is Termination.FAILED:
        # At these tolerances a plan of the presolved program can just miss a row of the whole.
        highs.clearSolver()
        highs.setOptionValue("presolve", "off")
        highs.run()
    info = highs.getInfo()
    status = termination(highs)
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        send((Event.PLAN, np.array(highs.getSolution().col_value)))
    if status is not Termination.FAILED and job.integer.any():
        send((Event.BOUND, info.mip_dual_bound))
    elif status is Termination.OPTIMAL:
        send((Event.BOUND, info.objective_function_value))
    highspy.Highs.resetGlobalScheduler(False)  # it belongs to this thread, which now ends
    return status


def serve() -> None:
    """Read one job from standard input, and write its messages to standard output."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    job = pickle.load(sys.stdin.buffer)
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever HiGHS prints must not get into the messages

    def send(message: Message) -> None:
        pickle.dump(message, pipe)
        pipe.flush()

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    run_job(job, send, lambda: False)

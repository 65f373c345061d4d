"""A plan's measures by event simulation, beside the calculated ones."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from optim.commands.evaluate import evaluate
from optim.core.arrays import Floats
from optim.core.run_context import Progress, RunContext
from optim.errors import Diagnostics, InputError
from optim.io.plans import read_plan
from optim.problem import Problem, model_of
from optim.result import Simulation
from optim.simulation.simulator import Simulator
from optim.stocking.features import SIMULATION

BATCHES = 30
MAX_RUNS = 10**9


def simulate(
    problem: Problem,
    stock: Any,
    *,
    seed: int = 0,
    runs: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    executor: Executor | None = None,
) -> Simulation:
    """A plan's measures by event simulation, beside the calculated ones.

    The runs are split into batches with their own random numbers, and the 95% intervals come
    from leaving out one batch at a time, which also serves for ratios, products and peaks.

    Args:
        problem: The model.
        stock: The plan, as for `evaluate`.
        seed: The same seed and runs give the same answer.
        runs: How many; by default the kind chooses, by the size of the model.
        progress: Called now and then with the `stage`, `done` and `total`.
        executor: Runs the batches.
    """
    faults = []
    if not (isinstance(seed, Integral) and seed >= 0):
        faults.append(f"the seed is {seed!r}; give a whole number, 0 or more")
    if runs is not None and not (isinstance(runs, Integral) and 2 <= runs <= MAX_RUNS):
        faults.append(f"runs is {runs!r}; give a whole number from 2 to {MAX_RUNS:,}")
    if problem.kind not in SIMULATION.kinds:
        faults.append(f"{SIMULATION.refusal(problem.kind)}; use evaluate")
    if faults:
        raise InputError(*faults)

    run = RunContext(None, progress, executor)
    calculated = evaluate(problem, stock)
    model = model_of(problem)
    plan = read_plan(calculated, model.slots, Diagnostics())
    simulator = model.simulator(plan)
    assert simulator is not None
    runs = int(runs or max(simulator.default_runs, 2))
    count = min(BATCHES, runs)
    sizes = (runs + np.arange(count)) // count
    batches = list(zip(np.random.SeedSequence(seed).spawn(count), sizes.tolist(), strict=True))
    tallies = run.map(partial(_run_batch, simulator), batches, "simulation")

    simulated = {}
    warnings = list(calculated.warnings)
    for name, entry in _intervals(simulator, tallies, sizes).items():
        value = calculated.measures.get(name)
        if value is None:
            continue
        rounding = 1e-9 * abs(value)
        agrees = entry["low"] - rounding <= value <= entry["high"] + rounding
        simulated[name] = {**entry, "agrees": bool(agrees)}
        if not agrees and entry["high"] - entry["low"] <= rounding:
            warnings.append(f"{name} was the same in every run, so its interval needs more runs")
        elif not agrees and name in simulator.caveats:
            warnings.append(simulator.caveats[name])
    return Simulation(
        seed=int(seed),
        runs=runs,
        seconds=run.seconds,
        evaluator=calculated.evaluator,
        accuracy=calculated.accuracy,
        calculated=calculated.measures,
        simulated=simulated,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _run_batch(
    simulator: Simulator, batch: tuple[np.random.SeedSequence, int]
) -> Mapping[str, Floats]:
    return simulator.run(np.random.default_rng(batch[0]), batch[1])


def _intervals(
    simulator: Simulator, tallies: list[Mapping[str, Floats]], sizes: np.ndarray
) -> dict[str, dict[str, float]]:
    """Jackknife intervals, with Student's t for the number of batches."""
    from scipy.special import stdtrit

    count = len(sizes)
    runs = sizes.sum()
    pairs = list(zip(tallies, sizes, strict=True))
    totals = {key: sum(np.asarray(each[key]) * n for each, n in pairs) for key in tallies[0]}
    without = [
        simulator.measures(
            {k: (v - np.asarray(each[k]) * n) / (runs - n) for k, v in totals.items()}
        )
        for each, n in pairs
    ]
    intervals = {}
    for name, mean in simulator.measures({k: v / runs for k, v in totals.items()}).items():
        error = float(np.std([each[name] for each in without]) * np.sqrt(count - 1))
        half = float(stdtrit(count - 1, 0.975)) * error
        mean = float(mean)
        entry = {"mean": mean, "low": mean - half, "high": mean + half}
        intervals[name] = {**entry, "standard_error": error}
    return intervals

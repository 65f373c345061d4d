"""The redundancy kind: independent k-out-of-n groups in series, each with n - k standby units.

Availability and reliability are products over groups, so a group contributes -log of its own.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.goal import Measure
from optim.core.model import Assessment
from optim.core.run_context import RunContext
from optim.core.schema import Sheet
from optim.core.separable import Separable
from optim.core.slots import Slots
from optim.core.tables import Form, Request, Tables, log_loss
from optim.errors import Diagnostics, counted
from optim.kinds.redundancy import ceiling, indices, limits
from optim.kinds.redundancy.indices import Case
from optim.kinds.redundancy.inputs import PARTS, RedundancyInputs, RedundancySettings, read_inputs
from optim.probability import markov
from optim.simulation.redundancy import RedundancySimulator

# The times up to the horizon at which a result gives its reliability.
TIME_POINTS = 101
# The relative accuracy of the chains' probabilities.
ACCURACY = 1e-11


@dataclass
class _Memo:
    """A calculation `work(group, stock, run)`, and its answers so far. Like groups share them."""

    work: Callable[..., Any]
    stage: str
    known: dict[Case, Any] = field(default_factory=dict)

    def __call__(self, cases: list[Case], run: RunContext) -> list[Any]:
        missing = [case for case in dict.fromkeys(cases) if case not in self.known]
        # One long chain must stop at the time limit too, but a clock cannot go to a worker.
        clock = RunContext(run.remaining) if run.executor is None else None
        answers = run.map(partial(_work_on, self.work, clock), missing, self.stage)
        self.known.update(zip(missing, answers, strict=True))
        return [self.known[case] for case in cases]


def _work_on(work: Callable[..., Any], clock: RunContext | None, case: Case) -> Any:
    return work(*case, clock or RunContext())


class Redundancy(Separable):
    """Each row needs `needed` working units, and its stock is the standby units."""

    SETTINGS = RedundancySettings
    SIMULATOR = RedundancySimulator
    TABLES = {"parts": PARTS}
    ASSUMPTIONS = (
        "A standby unit, picked at random, replaces a failed one at once and starts a new life.",
        "A group with too few good units is down, and its units do not age until it is up again.",
        "Each group has one repairer, who mends units in turn and makes them as good as new.",
        "Groups are independent, and all of them must be up.",
    )
    measures = {
        "availability": Measure("higher", fraction=True),
        "reliability": Measure("higher", fraction=True),
    }
    forms = dict.fromkeys(measures, Form.PRODUCT)
    inputs: RedundancyInputs

    def __init__(
        self, settings: RedundancySettings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
    ) -> None:
        parts = sheets["parts"]
        horizon = settings.horizon
        self.slots = Slots.per_part(parts, diagnostics)
        self.inputs = read_inputs(parts, horizon, diagnostics)
        self._cases(np.arange(len(parts)), self.slots.low)
        if names := self.slots.part[[group.load > 1 for group in self.inputs.groups]].tolist():
            pace = "faster than one repairer can mend"
            who = counted(names, f"group fails {pace}", f"groups fail {pace}")
            diagnostics.warn(f"{who}, so availability has a ceiling below 1 at any stock")
        if horizon is None:
            self.unavailable = {"reliability": "add horizon, the time without a stop, to the model"}
        self._times = np.linspace(0, horizon or 0, TIME_POINTS)
        self._long_run = _Memo(indices.long_run, "availability")
        self._survival = _Memo(partial(indices.survival, times=self._times), "reliability")
        self._first_failure = _Memo(indices.time_to_first_failure, "time to first failure")
        self._ceiling = _Memo(ceiling.least_unavailability, "ceilings")

    def _cases(self, part: Ints, stock: Ints) -> list[Case]:
        """The groups and their stocks. Chains past the limits are refused here, unbuilt."""
        diagnostics = Diagnostics()
        parts = self.slots.parts
        cases = [(self.inputs.groups[p], s) for p, s in zip(part, stock.tolist(), strict=True)]
        for index, case in zip(part, cases, strict=True):
            if reason := limits.too_large(*case, self.inputs.horizon):
                name = parts.text("part")[index]
                diagnostics.fault(f"for '{name}', {reason}", parts.source, int(parts.rows[index]))
        diagnostics.raise_faults()
        return cases

    def contributions(self, name: str, part: Ints, stock: Ints, run: RunContext) -> Floats:
        cases = self._cases(part, stock)
        if name == "availability":
            pairs = [(x.availability, x.unavailability) for x in self._long_run(cases, run)]
        else:
            pairs = [(x.reliability[-1], x.unreliability[-1]) for x in self._survival(cases, run)]
        factor, shortfall = np.reshape(pairs, (-1, 2)).T
        # A stop is always possible, however far it is below what a double can hold.
        return np.maximum(log_loss(factor, shortfall), markov.TINY)[None]

    def ends(self, depth: Ints, thorough: bool = False) -> Ints:
        rows = zip(self.inputs.groups, self.slots.low.tolist(), depth.tolist(), strict=True)
        return np.array([limits.table_end(*row, thorough, self.inputs.horizon) for row in rows])

    def tabulate(self, request: Request) -> Tables:
        # With no budget, the question is how high availability can go.
        terms = request.goal.terms
        objective = request.goal.objective
        unlimited = objective is not None and all(term.measure == "availability" for term in terms)
        end = np.minimum(self.ends(request.depth, request.whole or unlimited), self.slots.high)
        if any(term.measure == "availability" for term in request.terms):
            self._least_down(end, request.run)
        return self.tables_to(end, request)

    def _least_down(self, end: Ints, run: RunContext) -> Floats:
        more = np.flatnonzero(end < self.slots.high)
        down = np.zeros(len(end))
        down[more] = self._ceiling(self._cases(more, end[more]), run)
        return down

    def beyond(self, name: str, end: Ints, last: Floats) -> tuple[Floats, Floats]:
        groups = self.inputs.groups
        if name == "availability":
            down = self._least_down(end, RunContext())
            most = np.log1p([ceiling.most_down_per_up(group) for group in groups])
            least = log_loss(1 - down, down)
            # Once a table has met its ceiling to the accuracy of the chains, it has levelled off.
            return np.where(np.abs(least - last) <= ACCURACY * last, last, least), most[None]
        # With cold standby a larger stock follows the same path until the smaller one stops. With
        # warm it need not, but no stock does worse than none, which stops at the first failure.
        warm = np.flatnonzero([bool(group.standby_life) for group in groups])
        most = last.copy()
        most[:, warm] = self.contributions(name, warm, np.zeros_like(warm), RunContext())
        return np.zeros_like(last), most

    def assess(self, stock: Ints, run: RunContext) -> Assessment:
        cases = self._cases(np.arange(len(stock)), stock)
        runs = [vars(run) for run in self._long_run(cases, run)]
        index = {name: np.array([each[name] for each in runs]) for name in runs[0]}
        rows = {"availability": index["availability"]}
        details = {}
        if self.inputs.horizon is not None:
            curves = self._survival(cases, run)
            rows["reliability"] = np.array([curve.reliability[-1] for curve in curves])
            details["over_time"] = self._over_time(curves)
        every = np.ones(len(stock), dtype=bool)
        measures = {name: self.measure(name, stock, every) for name in rows}
        stops = index["system_failure_frequency"]
        up_time = index["availability"] / np.maximum(stops, markov.TINY)
        rows |= {
            "unit_failure_frequency": index["unit_failure_frequency"],
            "system_failure_frequency": stops,
            "mean_up_time": np.where(index["unavailability"] > markov.TINY, up_time, np.inf),
            "mean_time_to_first_failure": np.array(self._first_failure(cases, run)),
            **{name: index[name] for name in ("busy", "vacation", "idle")},
        }
        return Assessment(measures, rows, "chain", "exact", details)

    def _over_time(self, curves: list[indices.Survival]) -> dict[str, list[float]]:
        """R(t) of the groups in series, and its density by the product rule."""
        reliability = np.ones(TIME_POINTS)
        density = np.zeros(TIME_POINTS)
        for curve in curves:
            density = density * curve.reliability + reliability * curve.density
            reliability = reliability * curve.reliability
        series = {"time": self._times, "reliability": reliability, "failure_density": density}
        return {name: values.tolist() for name, values in series.items()}

"""The workshop kind: base stocks behind M(t)/H/c repair queues, over a finite horizon.

Failures are a non-homogeneous Poisson process. With B_k(t) the expected backorders of part k at
the site, `peak_backorders` is the maximum over t of the sum of B_k(t), and `mean_backorders` is
that sum's mean over time.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from optim.core import pins
from optim.core.arrays import Bools, Floats, Ints
from optim.core.goal import COST, Goal, Measure, Term
from optim.core.model import Assessment, GreedyPath, Model
from optim.core.run_context import RunContext
from optim.core.schema import Sheet
from optim.core.tables import Request, Tables
from optim.errors import Diagnostics
from optim.kinds.workshop import closure, shop
from optim.kinds.workshop.inputs import TABLES, WorkshopInputs, WorkshopSettings, read, with_pins
from optim.kinds.workshop.part import PartBackorders
from optim.kinds.workshop.pipeline import UnlimitedMean, unlimited
from optim.kinds.workshop.search.greedy import PeakGreedy
from optim.kinds.workshop.search.tabulation import Tabulation, wants_more
from optim.kinds.workshop.shop import Shop, ShopSolution
from optim.kinds.workshop.timeline import MEAN, PEAK, Peak, Timeline, total
from optim.simulation.workshop import WorkshopSimulator

MAX_PIPELINE = 2_000
MAX_CORNERS = 10_000_000
MAX_PART_STEPS = 500_000
# The evenly spaced times at which a result gives its backorders.
CURVE_POINTS = 400
# Backorders below these are lost in the tails that the calculation cuts off: where a shop has
# several repair times, and otherwise.
MIXED_RESOLUTION = 1e-8
RESOLUTION = 1e-20
# Greedy stops once the peak is this many times below the resolution.
GREEDY_FLOOR_DIVISOR = 100
# Greedy's peak is an estimate. Within this factor of the limit, the real one is worked out.
NEAR_LIMIT = 1.001
# The relative error allowed in a part's curve over time, by how its queue was solved.
EXACT_ERROR = 1e-7
APPROXIMATE_ERROR = 1e-3
# The kept peaks are forgotten once their keys take this much memory.
KEPT_BYTES = 50_000_000


class Workshop(Model):
    """Each part's units queue for repair from an empty start, whatever the stock."""

    SETTINGS = WorkshopSettings
    SIMULATOR = WorkshopSimulator
    TABLES = TABLES
    PINS = pins.AT_SITES
    COUPLING = "parts queue at the same shops, and peak together"
    ASSUMPTIONS = (
        "Nothing is in repair at time 0, and all the stock is on the shelf.",
        "Failures are Poisson, follow the usage, and do not fall while systems wait for parts.",
        "A failed unit joins its shop's queue at once. Repairs are first come, first served, "
        "take exponential times, and always succeed.",
        "The site orders a unit for each failure, which arrives one ship time after the shop "
        "has one to send.",
    )
    measures = {PEAK: Measure("lower"), MEAN: Measure("lower")}
    inputs: WorkshopInputs

    @classmethod
    def pinned(cls, sheets: Mapping[str, Sheet], diagnostics: Diagnostics) -> Sheet:
        return with_pins(sheets["parts"], sheets["pins"], diagnostics)

    def __init__(
        self, settings: WorkshopSettings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
    ) -> None:
        self.inputs, self.slots = read(settings, sheets, diagnostics)
        inputs = self.inputs
        self.closure = settings.evaluator == "closure"
        self._failing = (inputs.demand_rate > 0) & inputs.usage.level.any()
        self._members: dict[int, Ints] = {}
        self._shops: dict[int, Shop] = {}
        for number, name in enumerate(inputs.shop_names):
            members = np.flatnonzero((inputs.shop == number) & self._failing)
            if len(members):
                times = inputs.demand_rate[members], inputs.repair_time[members]
                self._members[number] = members
                self._shops[number] = Shop(name, int(inputs.servers[number]), *times, inputs.usage)
        self._check_size(sheets, diagnostics)
        diagnostics.raise_faults()
        mixed = not self.closure and any(each.rates > 1 for each in self._shops.values())
        self.resolution = MIXED_RESOLUTION if mixed else RESOLUTION
        self._solved: dict[int, ShopSolution] = {}
        self._timeline: Timeline | None = None
        self._tabulation: Tabulation | None = None
        self._peaks: dict[bytes, Peak] = {}

    def _check_size(self, sheets: Mapping[str, Sheet], diagnostics: Diagnostics) -> None:
        inputs = self.inputs
        parts = sheets["parts"]
        usage = self.inputs.usage
        steps = len(parts) * len(usage.level)
        if steps > MAX_PART_STEPS:
            message = f"parts x steps of usage is {steps:,} and the limit is {MAX_PART_STEPS:,}"
            diagnostics.fault(f"{message}; join steps, or split the model by shop", parts.source)
            return
        if steps * len(np.unique(inputs.ship_time)) > MAX_CORNERS:
            message = f"parts x steps of usage x different ship times is above {MAX_CORNERS:,}"
            diagnostics.fault(f"{message}; round the ship times", parts.source)
        message = f"{{value}} keeps over {MAX_PIPELINE:,} units away at once; check the units"
        shipped = np.minimum(inputs.ship_time, usage.horizon) * usage.level.max()
        parts.refuse(diagnostics, shipped * inputs.demand_rate > MAX_PIPELINE, "ship_time", message)
        rates = zip(inputs.demand_rate, inputs.repair_time, strict=True)
        pipeline = np.array([UnlimitedMean(usage, *pair).at_edges.max() for pair in rates])
        column = "repair_time" if "repair_time" in parts else "repair_rate"
        parts.refuse(diagnostics, pipeline > MAX_PIPELINE, column, message)
        for number, each in self._shops.items():
            if fault := each.too_large():
                source = sheets["shops"].source
                row = int(sheets["shops"].rows[number])
                diagnostics.fault(f"'{each.name}' {fault}", source, row, "servers")

    def check_goal(self, goal: Goal, diagnostics: Diagnostics) -> None:
        for term in wants_more(goal):
            if term.measure == PEAK:
                diagnostics.fault(f"{term} can only be kept low; use minimize or at_most")
        for term in goal.terms:
            if term.measure in self.measures and not len(self._chosen(term)):
                message = f"{term} matches only shop rows, and backorders are counted at the site"
                diagnostics.fault(f"{message}; for a shop's parts write where = {{ shop = NAME }}")
        for limit in goal.limits:
            if limit.term.measure not in self.measures or limit.sense != "at_most":
                continue
            if 0 <= limit.value < self.resolution and self._failing[self._chosen(limit.term)].any():
                diagnostics.fault(
                    f"{limit}: no finite stock rules out backorders, and they are calculated down "
                    f"to {self.resolution:g}; give that or more"
                )

    def serving(self) -> Bools:
        return np.isin(np.arange(len(self.slots)), self.inputs.site_slot)

    def measure(self, name: str, stock: Ints, chosen: Bools) -> float:
        parts = np.flatnonzero(chosen[self.inputs.site_slot])
        run = RunContext()
        if not len(parts):
            return 0.0
        if name == PEAK:
            return self._peak(stock, parts, run).value
        trajectories = self.timeline(run).trajectories(*self.inputs.split(stock), parts, run)
        return float(np.sum([trajectory.mean for trajectory in trajectories]))

    def assess(self, stock: Ints, run: RunContext) -> Assessment:
        timeline = self.timeline(run)
        inputs = self.inputs
        parts = np.arange(len(timeline.parts))
        peak = self._peak(stock, parts, run)
        trajectories = timeline.trajectories(*inputs.split(stock), parts, run)
        means = np.array([trajectory.mean for trajectory in trajectories])
        rows = {name: np.full(len(stock), np.nan) for name in ("backorders_at_peak", MEAN)}
        rows["backorders_at_peak"][inputs.site_slot] = peak.each
        rows[MEAN][inputs.site_slot] = means
        details = {
            "peak_time": float(peak.times[0]),
            "over_time": _over_time(timeline, total(trajectories), peak, inputs),
            "shops": [self._shop_row(number) for number in range(len(inputs.shop_names))],
        }
        exact = not self.closure and all(solved.exact for solved in self._solved.values())
        if self.closure:
            evaluator = "closure"
        elif exact:
            evaluator = "forward-equations"
        else:
            evaluator = "fitted-phases"
        return Assessment(
            {PEAK: peak.value, MEAN: float(means.sum())},
            rows,
            evaluator,
            "exact" if exact else "approximate",
            details,
            tuple(self._warnings(peak.value)),
        )

    def tabulate(self, request: Request) -> Tables:
        timeline = self.timeline(request.run)
        self._tabulation = self._tabulation or Tabulation(timeline, self.inputs, self.slots)
        tabulation = self._tabulation
        grid = timeline.grid

        def times(term: Term) -> Floats:
            trials = [] if request.whole else tabulation.trial_plans()
            plans = [*trials, *request.seen]
            maxima = [self._peak(plan, self._chosen(term), request.run).times for plan in plans]
            fixed = grid if request.whole else grid[:0]
            return np.unique(np.concatenate([*maxima, fixed]))

        return tabulation.tables(request, times)

    def greedy_path(self, goal: Goal, run: RunContext) -> GreedyPath | None:
        peak = Term(PEAK)
        if len(goal.limits) != 1 or wants_more(goal) or set(goal.terms) != {peak, COST}:
            return None
        limit = goal.limits[0]
        slots = self.slots
        everything = np.arange(len(self.inputs.site_slot))

        def fits(stock: Ints) -> Bools:
            spent = slots.total(COST, stock) if limit.term == COST else -np.inf
            return spent + slots.price <= limit.value + self.slack(limit)

        def done(stock: Ints, estimate: float) -> bool:
            near = limit.term == peak and estimate <= NEAR_LIMIT * limit.value
            return near and self.meets(limit, self._peak(stock, everything, run).value)

        greedy = PeakGreedy(self.timeline(run), self.inputs, slots, run)
        path = greedy.greedy_path(fits, done, self.resolution / GREEDY_FLOOR_DIVISOR)
        if len(path.slot):
            path.measures[PEAK][-1] = self._peak(path.end, everything, run).value
        return path

    def timeline(self, run: RunContext) -> Timeline:
        """The parts' curves. The queues do not depend on the stock, so they are solved once."""
        if self._timeline is not None:
            return self._timeline
        inputs = self.inputs
        solve = closure.solve if self.closure else shop.solve
        todo = [number for number in self._shops if number not in self._solved]
        if run.executor is None or len(todo) < 2:
            for number in todo:
                self._solved[number] = solve(self._shops[number], run)
        else:
            answers = run.map(solve, [self._shops[number] for number in todo], "queues")
            self._solved.update(zip(todo, answers, strict=True))
        queued = {
            index: (pipeline, solved.exact)
            for number, solved in self._solved.items()
            for index, pipeline in zip(self._members[number].tolist(), solved.parts, strict=True)
        }
        parts = []
        usage = inputs.usage
        for index, rate in enumerate(inputs.demand_rate):
            run.report("parts", index, len(inputs.demand_rate))
            repair = inputs.repair_time[index]
            pipeline, exact = queued.get(index) or (unlimited(usage, rate, repair), True)
            ship_time = float(inputs.ship_time[index])
            error = EXACT_ERROR if exact else APPROXIMATE_ERROR
            parts.append(PartBackorders(pipeline, usage, rate, ship_time, self.closure, error))
        self._timeline = Timeline(parts, run)
        return self._timeline

    def _chosen(self, term: Term) -> Ints:
        return np.flatnonzero(self.slots.matching(term.where)[self.inputs.site_slot])

    def _peak(self, stock: Ints, parts: Ints, run: RunContext) -> Peak:
        site, at_shop = self.inputs.split(stock)
        key = np.concatenate((parts, site[parts], at_shop[parts])).tobytes()
        peak = self._peaks.get(key)
        if peak is None:
            if len(self._peaks) * len(key) > KEPT_BYTES:
                self._peaks.clear()
            peak = self._peaks[key] = self.timeline(run).peak(site, at_shop, parts, run)
        return peak

    def _shop_row(self, number: int) -> dict[str, Any]:
        inputs = self.inputs
        usage = self.inputs.usage
        each = self._shops.get(number)
        solved = self._solved.get(number)
        load = np.zeros(len(usage.level)) if each is None else each.load
        return {
            "shop": inputs.shop_names[number],
            "servers": int(inputs.servers[number]),
            "parts": int((inputs.shop == number).sum()),
            "peak_load": float(load.max()),
            "mean_load": float(load @ np.diff(usage.edges) / usage.horizon),
            "method": solved and solved.method,
            "phases": solved and solved.phases,
            "last_change": solved and solved.change,
        }

    def _warnings(self, peak: float) -> list[str]:
        warnings = []
        if self.closure:
            warnings.append(
                "the closure treats a queue as a Poisson count, and can understate backorders "
                'severalfold; buy from a plan made with evaluator = "auto"'
            )
        for number, solved in self._solved.items():
            if not solved.trusted:
                warnings.append(
                    f"shop '{self._shops[number].name}' is too large for more than {solved.phases} "
                    "phases of repair time, so its backorders may be off by over 3%; "
                    "check the plan with simulate"
                )
        if peak < self.resolution and self._failing.any():
            warnings.append(f"backorders below {self.resolution:g} are not told apart from 0")
        return warnings


def _over_time(
    timeline: Timeline, on_grid: Floats, peak: Peak, inputs: WorkshopInputs
) -> dict[str, list[float]]:
    """The curve at enough times to draw it, among them the peak and each change of usage."""
    grid = timeline.grid
    even = np.searchsorted(grid, np.linspace(0, grid[-1], CURVE_POINTS))
    corners = timeline.kinks if len(timeline.kinks) <= CURVE_POINTS else inputs.usage.edges
    shown = np.union1d(even, np.searchsorted(grid, corners))
    shown = shown[grid[shown] != peak.times[0]]
    place = np.searchsorted(grid[shown], peak.times[0])
    return {
        "time": np.insert(grid[shown], place, peak.times[0]).tolist(),
        "backorders": np.insert(np.minimum(on_grid[shown], peak.value), place, peak.value).tolist(),
    }

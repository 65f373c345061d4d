"""The network as the commands and the optimisers see it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from optim.arrays import Bools, Floats, Ints
from optim.errors import Diagnostics, counted
from optim.goal import Goal, Measure, Term
from optim.kinds.network.criteria import (
    BACKORDERS,
    LOSS,
    UNFILLED,
    Criterion,
    of_plan,
    quantities,
)
from optim.kinds.network.evaluator import Evaluator
from optim.kinds.network.flows import NetworkInputs
from optim.kinds.network.inputs import MAX_WHOLE_PIPELINE, TABLES, NetworkSettings, read
from optim.kinds.network.pipelines import Shortages
from optim.kinds.network.search.scope import Scope
from optim.kinds.network.search.tabulator import Tabulator, signature
from optim.kinds.network.search.two_echelon import two_echelon_choices
from optim.model import Assessment, Model
from optim.run_context import RunContext
from optim.schema import Sheet
from optim.tables import Request, Tables, TwoEchelonChoices

# The relative error in backorders past which a fit by moments is warned of.
MISFIT = 0.05


class Network(Model):
    """Parts at sites that supply one another, with assemblies repaired by swapping sub-parts."""

    SETTINGS = NetworkSettings
    TABLES = TABLES
    COUPLING = "a part is stocked at several sites, and waits for its sub-parts"
    ASSUMPTIONS = (
        "Demand is Poisson and steady, and does not fall while systems wait for parts.",
        "Every demand starts one repair or one order at once, and unmet demand waits its turn.",
        "Repairs do not queue, and a repair needs at most one sub-part.",
        "A site is supplied by its own supplier only, never by a neighbour.",
    )
    measures = {
        "backorders": Measure("lower"),
        "fill_rate": Measure("higher", fraction=True),
        "delay": Measure("lower"),
        "availability": Measure("higher", fraction=True),
    }
    inputs: NetworkInputs

    def __init__(
        self, settings: NetworkSettings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
    ) -> None:
        self.flows, self.slots = read(settings, sheets, diagnostics)
        self.inputs = self.flows.inputs
        self.evaluator = self._choose_evaluator(settings.evaluator, diagnostics)
        if not self.inputs.sites.systems.any():
            self.unavailable = {"availability": "add systems, the fleet at each site, to sites"}
        self._last: tuple[Ints, Shortages, Floats] | None = None
        self._tabulator: Tabulator | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_last": None, "_tabulator": None}

    def _choose_evaluator(self, name: str, diagnostics: Diagnostics) -> Evaluator:
        if name != "auto":
            return Evaluator(self.flows, name)
        names = self.slots.parts.text("part")
        if long := names[self.flows.unstocked.max(axis=1) > MAX_WHOLE_PIPELINE].tolist():
            diagnostics.warn(
                f"{counted(long, 'part has', 'parts have')} a pipeline of over "
                f"{MAX_WHOLE_PIPELINE:,.0f} units, so the whole network is evaluated by "
                "vari-metric, which can understate backorders severalfold; check the plan with "
                "simulate, and plan such parts in a model of their own"
            )
            return Evaluator(self.flows, "vari-metric")
        if twice := names[self.inputs.structure.reached_twice()].tolist():
            diagnostics.warn(
                f"{counted(twice, 'sub-part', 'sub-parts')} can delay one assembly by two ways, "
                "so backorders can be understated by a tenth; check the plan with simulate"
            )
        return Evaluator(self.flows, "convolution" if len(self.flows.link_share) else "exact")

    def _evaluate(self, stock: Ints, run: RunContext) -> tuple[Shortages, Floats]:
        """A plan's shortages and quantities. Only families unlike the last plan's are evaluated."""
        flows, last = self.flows, self._last
        grid = np.array(stock, dtype=np.int64).reshape(flows.rate.shape)
        if last is None:
            short = self.evaluator.plan(grid, run)
            last = self._last = grid, short, of_plan(flows, short)
        elif (differs := (grid != last[0]).any(axis=1)).any():
            changed = np.unique(flows.inputs.structure.family[differs])
            part = np.concatenate([flows.families[each] for each in changed])
            found, values = np.array(last[1]), last[2].copy()
            found[:, part] = short = self.evaluator.rows(part, grid[part], run)
            values[:, part] = quantities(flows, part, short.backorders, short.unfilled)
            last = self._last = grid, Shortages(*found), values
        return last[1:]

    def measure(self, name: str, stock: Ints, chosen: Bools) -> float:
        values = self._evaluate(stock, RunContext())[1]
        return Criterion.of(self.flows, name, chosen).measure(values)

    def serving(self) -> Bools:
        return self.flows.counted.ravel() > 0

    def trend(self, term: Term) -> int:
        """Stock upstream narrows a fitted or correlated pipeline, which can lower its fill rate."""
        monotone = self.evaluator.name in ("exact", "metric") or term.measure != "fill_rate"
        return super().trend(term) * monotone

    def assess(self, stock: Ints, run: RunContext) -> Assessment:
        flows, (short, values) = self.flows, self._evaluate(stock, run)
        rate = np.where(flows.rate > 0, flows.rate, np.nan)
        rows = {
            "backorders": values[BACKORDERS],
            "fill_rate": np.where(flows.rate > 0, 1 - short.unfilled, np.nan),
            "delay": short.backorders / rate,
            "pipeline": short.pipeline,
            "all_backorders": short.backorders,
        }
        exact = self.evaluator.name == "exact" or (flows.unstocked == flows.pipeline).all()
        measures = self._measures(values)
        return Assessment(
            measures,
            {name: column.ravel().copy() for name, column in rows.items()},
            self.evaluator.name,
            "exact" if exact else "approximate",
            {"sites": self._sites(stock, values)},
            () if exact else self._misfit(stock, measures["backorders"], run),
        )

    def assess_all(self, plans: Ints, run: RunContext) -> Mapping[str, Floats]:
        seen = [self._measures(self._evaluate(stock, run)[1]) for stock in plans]
        return {name: np.array([each[name] for each in seen]) for name in seen[0]}

    def _measures(self, values: Floats) -> dict[str, float]:
        every = np.ones(len(self.slots), dtype=bool)
        names = [name for name in self.measures if name not in self.unavailable]
        return {name: Criterion.of(self.flows, name, every).measure(values) for name in names}

    def _misfit(self, stock: Ints, backorders: float, run: RunContext) -> tuple[str, ...]:
        """A warning, if a fit by moments is far from what whole distributions give."""
        flows = self.flows
        if self.evaluator.whole or flows.unstocked.max() > MAX_WHOLE_PIPELINE:
            return ()
        short = Evaluator(flows, "convolution").plan(stock.reshape(flows.rate.shape), run)
        better = self._measures(of_plan(flows, short))
        if abs(backorders - better["backorders"]) <= MISFIT * better["backorders"]:
            return ()
        figures = ", ".join(f"{name} {value:.6g}" for name, value in better.items())
        return (
            f"{self.evaluator.name} gives backorders of {backorders:.6g}, but by whole "
            f"distributions this plan has {figures}; remove the key evaluator to plan by those",
        )

    def _sites(self, stock: Ints, values: Floats) -> list[dict[str, Any]]:
        """Each site's measures; None where no demand arises, or no system stands."""
        slots, shape, systems = self.slots, self.flows.rate.shape, self.inputs.sites.systems
        assert slots.site is not None
        demand = self.inputs.demand_rate * (self.flows.counted > 0)
        total = np.where(demand.any(axis=0), demand.sum(axis=0), np.nan)
        backorders = values[BACKORDERS].sum(axis=0)
        columns = {
            "stock": stock.reshape(shape).sum(axis=0),
            "cost": (slots.price * np.maximum(stock - slots.owned, 0)).reshape(shape).sum(axis=0),
            "backorders": np.where(np.isnan(total), np.nan, backorders),
            "fill_rate": np.maximum(1 - (values[UNFILLED] * demand).sum(axis=0) / total, 0),
            "delay": backorders / total,
        }
        if systems.any():
            up = np.exp(-values[LOSS].sum(axis=0))
            columns["availability"] = np.where(systems > 0, up, np.nan)
        return [
            {"site": site}
            | {name: None if np.isnan(v[i]) else v[i].item() for name, v in columns.items()}
            for i, site in enumerate(slots.site[: shape[1]].tolist())
        ]

    def check_goal(self, goal: Goal, diagnostics: Diagnostics) -> None:
        for term in goal.terms:
            if term.where and term.measure in self.measures:
                chosen = self.slots.matching(term.where)
                if not Criterion.of(self.flows, term.measure, chosen).weight.any():
                    diagnostics.warn(
                        f"{term} is perfect in any plan: it counts the demand for top-level parts "
                        "at the sites where it arises, and these rows have none"
                    )

    def _tabulator_for(self, request: Request) -> Tabulator:
        tabulator = self._tabulator
        if tabulator is None or tabulator.signature != signature(request):
            tabulator = self._tabulator = Tabulator(self.evaluator, self.slots, request)
        return tabulator

    def tabulate(self, request: Request) -> Tables:
        return self._tabulator_for(request).tables(request)

    def relax(self, request: Request) -> Tables | None:
        goal = request.goal

        def reached(plans: list[Ints]) -> float:
            assert goal.objective is not None
            allowed = (plan for plan in plans if self.allows(goal, plan))
            return max((self.value(goal.objective, plan) for plan in allowed), default=0.0)

        return self._tabulator_for(request).relax(request, reached)

    def without_one(self, goal: Goal, stock: Ints, run: RunContext) -> Mapping[Term, Floats]:
        removals = self._tabulator_for(self.request(goal, run)).removals
        values = self._evaluate(stock, run)[1]
        return removals.measures(stock.reshape(self.flows.rate.shape), values, run)

    def two_echelon(self, request: Request) -> TwoEchelonChoices | None:
        if not self.flows.two_levels:
            return None
        return two_echelon_choices(Scope(self.evaluator, self.slots, request), request)

"""The network as the commands and the optimisers see it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from optim.core import pins
from optim.core.arrays import Bools, Floats, Ints
from optim.core.goal import Goal, Measure, Term
from optim.core.model import Assessment, Model
from optim.core.run_context import RunContext
from optim.core.schema import Sheet
from optim.core.tables import Request, Tables, TwoEchelonChoices
from optim.costs.transfers import Transfers
from optim.errors import Diagnostics, counted
from optim.kinds.network.criteria import BACKORDERS, Criterion, of_plan, quantities
from optim.kinds.network.evaluator import WHOLE, Evaluator
from optim.kinds.network.flows import NetworkInputs
from optim.kinds.network.inputs import (
    MAX_WHOLE_PIPELINE,
    TABLES,
    TABLES_WITH_LOTS,
    Extension,
    NetworkSettings,
    read,
)
from optim.kinds.network.pipelines import Losses, Shortages
from optim.kinds.network.search.relaxation import Relaxation
from optim.kinds.network.search.scope import Scope
from optim.kinds.network.search.tabulator import Tabulator, signature
from optim.kinds.network.search.two_echelon import two_echelon_choices
from optim.kinds.network.summary import assumptions, details

if TYPE_CHECKING:
    from optim.kinds.network.lending.evaluator import LossEvaluator

# The relative error in backorders past which a fit by moments is warned of.
MISFIT = 0.05


class Network(Model):
    """Parts at sites that supply one another, with assemblies repaired by swapping sub-parts."""

    SETTINGS = NetworkSettings
    TABLES = TABLES
    PINS = pins.AT_SITES
    SWEEPS = True
    COUPLING = "a part is stocked at several sites, and waits for its sub-parts"
    ASSUMPTIONS: tuple[str, ...] = (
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
    # The measures that count demand where it arises.
    SERVICE: tuple[str, ...] = tuple(measures)
    inputs: NetworkInputs

    @classmethod
    def pinned(cls, sheets: Mapping[str, Sheet], diagnostics: Diagnostics) -> Sheet:
        return sheets["parts"]  # bounds are by site, so `PartsBySites` reads the pins

    def __init__(
        self,
        settings: NetworkSettings,
        sheets: Mapping[str, Sheet],
        diagnostics: Diagnostics,
        extend: Extension | None = None,
    ) -> None:
        if extend is None and settings.holding_rate is not None:
            diagnostics.warn('holding_rate is not used in a network without shortage = "emergency"')
        self.flows, self.slots = read(settings, sheets, diagnostics, extend)
        self.inputs = self.flows.inputs
        self.evaluator = self._choose_evaluator(settings.evaluator, diagnostics)
        self.ASSUMPTIONS = assumptions(self.ASSUMPTIONS, self.flows, self.slots)
        if not self.inputs.sites.systems.any():
            self.unavailable = {"availability": "add systems, the fleet at each site, to sites"}
        self._last: tuple[Ints, Shortages | Losses, Floats] | None = None
        self._tabulators: dict[object, Tabulator] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_last": None, "_tabulators": {}}

    def _choose_evaluator(self, name: str, diagnostics: Diagnostics) -> "Evaluator | LossEvaluator":
        if name != "auto":
            return Evaluator(self.flows, name)
        if self.flows.lumpy:
            if len(self.flows.link_share):
                diagnostics.warn(
                    "with lumpy demand and sub-parts, backorders can be out by a third either way; "
                    "check the plan with simulate"
                )
            return Evaluator(self.flows, "pooled forecast" if self.flows.curves else "compound")
        names = self.slots.parts.text("part")
        if long := names[self.flows.deepest.max(axis=1) > MAX_WHOLE_PIPELINE].tolist():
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

    def _evaluate(self, stock: Ints, run: RunContext) -> tuple[Shortages | Losses, Floats]:
        """A plan's shortages and quantities. Only families unlike the last plan's are evaluated."""
        flows = self.flows
        last = self._last
        grid = np.array(stock, dtype=np.int64).reshape(flows.rate.shape)
        if last is None:
            short = self.evaluator.plan(grid, run)
            last = self._last = grid, short, of_plan(flows, short)
        elif (differs := (grid != last[0]).any(axis=1)).any():
            changed = np.unique(flows.inputs.structure.family[differs])
            part = np.concatenate([flows.families[each] for each in changed])
            found = np.array(last[1])
            values = last[2].copy()
            found[:, part] = short = self.evaluator.rows(part, grid[part], run)
            values[:, part] = quantities(flows, part, short)
            last = self._last = grid, type(short)(*found), values
        return last[1:]

    def measure(self, name: str, stock: Ints, chosen: Bools) -> float:
        values = self._evaluate(stock, RunContext())[1]
        return Criterion.of(self.flows, name, chosen).measure(values)

    def serving(self) -> Bools:
        return self.flows.counted.ravel() > 0

    def permits(self, plan: Ints) -> Bools:
        if not isinstance(transfers := self.slots.costs, Transfers):
            return super().permits(plan)
        whole = transfers.whole(plan.reshape(self.flows.rate.shape))
        return whole[self.slots.part_row] & super().permits(plan)

    def trend(self, term: Term) -> int:
        """Stock upstream narrows a fitted or correlated pipeline, which can lower its fill rate.

        Lending, and the approximations for lumpy demand, are not known to be monotone at all.
        """
        monotone = self.evaluator.name in ("exact", "metric") or term.measure != "fill_rate"
        return super().trend(term) * (monotone and not (self.flows.lumpy or self.inputs.shipments))

    @property
    def _exact(self) -> bool:
        flows = self.flows
        alone = not (flows.supplier_share.any() or flows.link_share.any())
        waits = (flows.unstocked != flows.pipeline).any()
        return self.evaluator.name == "exact" or (flows.curves is None and (alone or not waits))

    def _rows(self, short: Shortages | Losses, values: Floats) -> dict[str, Floats]:
        flows = self.flows
        unordered = (self.inputs.lot - 1) / 2 * (self.evaluator.name in WHOLE)
        return {
            "backorders": values[BACKORDERS],
            "fill_rate": np.where(flows.rate > 0, 1 - short.unfilled, np.nan),
            "delay": short.backorders / np.where(flows.rate > 0, flows.rate, np.nan),
            "pipeline": short.pipeline - unordered,
            "all_backorders": short.backorders,
        }

    def assess(self, stock: Ints, run: RunContext) -> Assessment:
        short, values = self._evaluate(stock, run)
        rows = self._rows(short, values)
        measures = self._measures(values)
        if self.slots.parts.history is not None:
            rows["demand_rate"] = self.inputs.demand_rate
        return Assessment(
            measures,
            {name: column.ravel().copy() for name, column in rows.items()},
            self.evaluator.name,
            "exact" if self._exact else "approximate",
            details(self.flows, self.slots, stock, values),
            () if self._exact else self._misfit(stock, measures["backorders"], run),
        )

    def assess_all(self, plans: Ints, run: RunContext) -> Mapping[str, Floats]:
        seen = [self._measures(self._evaluate(stock, run)[1]) for stock in plans]
        return {name: np.array([each[name] for each in seen]) for name in seen[0]}

    @property
    def _available(self) -> list[str]:
        return [name for name in self.measures if name not in self.unavailable]

    def _measures(self, values: Floats) -> dict[str, float]:
        every = np.ones(len(self.slots), dtype=bool)
        return {n: Criterion.of(self.flows, n, every).measure(values) for n in self._available}

    def _misfit(self, stock: Ints, backorders: float, run: RunContext) -> tuple[str, ...]:
        """A warning, if a fit by moments is far from what whole distributions give."""
        flows = self.flows
        if "metric" not in self.evaluator.name or flows.deepest.max() > MAX_WHOLE_PIPELINE:
            return ()
        judge = Evaluator(flows, "compound" if flows.lumpy else "convolution")
        better = self._measures(of_plan(flows, judge.plan(stock.reshape(flows.rate.shape), run)))
        if abs(backorders - better["backorders"]) <= MISFIT * better["backorders"]:
            return ()
        figures = ", ".join(f"{name} {value:.6g}" for name, value in better.items())
        return (
            f"{self.evaluator.name} gives backorders of {backorders:.6g}, but by whole "
            f"distributions this plan has {figures}; remove the key evaluator to plan by those",
        )

    def check_goal(self, goal: Goal, diagnostics: Diagnostics) -> None:
        by_site = {"site", *self.slots.labels} if self.slots.costs.movable else set()
        for term in goal.terms:
            if term.measure == "cost" and by_site & dict(term.where).keys():
                diagnostics.fault(
                    f"{term} is not defined with transfer_cost, since any site may buy what "
                    "another is sent; limit the whole cost, or that of some parts"
                )
            if term.where and term.measure in self.SERVICE and term.measure in self.measures:
                chosen = self.slots.matching(term.where)
                if not Criterion.of(self.flows, term.measure, chosen).weight.any():
                    diagnostics.warn(
                        f"{term} is perfect in any plan: it counts the demand for top-level parts "
                        "at the sites where it arises, and these rows have none"
                    )

    def _tabulator_for(self, request: Request) -> Tabulator:
        """The last two are kept, since a curve's points ask for removals by their own goals."""
        key = signature(request)
        kept = self._tabulators
        tabulator = kept.get(key) or Tabulator(self.evaluator, self.slots, request)
        others = [each for each in kept.items() if each[0] != key]
        self._tabulators = dict([*others[-1:], (key, tabulator)])
        return tabulator

    def tabulate(self, request: Request) -> Tables:
        tabulator = self._tabulator_for(request)
        return tabulator.tables(request, lambda plan: self._evaluate(plan, request.run)[1])

    def _relaxation(self, request: Request) -> Relaxation | None:
        goal = request.goal

        def reached(plans: list[Ints]) -> float:
            assert goal.objective is not None
            allowed = (plan for plan in plans if self.allows(goal, plan))
            return max((self.value(goal.objective, plan) for plan in allowed), default=0.0)

        return self._tabulator_for(request).relaxation(request, reached)

    def relax(self, request: Request) -> Tables | None:
        relaxation = self._relaxation(request)
        return relaxation.tables(request) if relaxation else None

    def dual_bound(self, request: Request, closely: bool = False) -> float | None:
        relaxation = self._relaxation(request)
        return relaxation.bound(request.run, closely) if relaxation else None

    def without_one(self, goal: Goal, stock: Ints, run: RunContext) -> Mapping[Term, Floats]:
        removals = self._tabulator_for(self.request(goal, run)).removals
        values = self._evaluate(stock, run)[1]
        return removals.measures(stock.reshape(self.flows.rate.shape), values, run)

    def two_echelon(self, request: Request) -> TwoEchelonChoices | None:
        if not self.flows.two_levels or self.inputs.shipments:
            return None
        return two_echelon_choices(Scope(self.evaluator, self.slots, request), request)


class NetworkWithLots(Network):
    """The same, once the key `ordering` has the columns of order quantities read."""

    TABLES = TABLES_WITH_LOTS

"""The network as the commands and the optimisers see it."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from optim.core import pins
from optim.core.arrays import Bools, Floats, Ints
from optim.core.goal import SPENT, Goal, Measure, Term
from optim.core.model import Assessment, Model
from optim.core.run_context import RunContext
from optim.core.schema import History, Sheet
from optim.core.tables import Request, Tables, TwoEchelonChoices
from optim.costs.transfers import Transfers
from optim.demand.replay import Achieved
from optim.errors import Diagnostics
from optim.kinds.network.approaches import choose_approach, second_opinion
from optim.kinds.network.bounds.relaxation import Relaxation
from optim.kinds.network.criteria import QUANTITIES, Criterion
from optim.kinds.network.evaluators.quantities import EXCEEDS, SPENDING, holding_charge
from optim.kinds.network.inputs.flows import Flows, NetworkInputs
from optim.kinds.network.inputs.layout import TABLES, NetworkSettings
from optim.kinds.network.inputs.reading import read, with_running_costs
from optim.kinds.network.last_plan import LastPlan
from optim.kinds.network.replay import replayed
from optim.kinds.network.search.scope import Scope
from optim.kinds.network.search.two_echelon import two_echelon_choices
from optim.kinds.network.summary import assumptions, details
from optim.kinds.network.tabulator import Tabulator, signature
from optim.simulation.network import NetworkSimulator
from optim.stocking.service import OF_ONE_ROW, SERVICE

# The relative error in backorders past which a fit by moments is warned of.
MISFIT = 0.05
_SHARES = {
    "lent_share": Measure("lower", fraction=True, buyable=False),
    "emergency_share": Measure("lower", fraction=True),
}


class Network(Model):
    """Parts at sites that supply one another, with assemblies repaired by swapping sub-parts."""

    SETTINGS = NetworkSettings
    TABLES = TABLES
    PINS = pins.AT_SITES
    SWEEPS = True
    COUPLING = "a part is stocked at several sites, which depend on one another"
    FURTHER_MEASURES = {**_SHARES, **SPENT}
    measures = SERVICE
    row_measures = OF_ONE_ROW
    inputs: NetworkInputs

    @classmethod
    def pinned(cls, sheets: Mapping[str, Sheet], diagnostics: Diagnostics) -> Sheet:
        return sheets["parts"]  # bounds are by site, so `PartsBySites` reads the pins

    def __init__(
        self, settings: NetworkSettings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
    ) -> None:
        flows, self.slots, grid = read(settings, sheets, diagnostics)
        self.approach = choose_approach(settings.evaluator, flows, grid)
        self._settings = settings
        self._grid = grid.reporting_to(Diagnostics())
        self._use(flows)
        if settings.spends:
            self._count_spending(diagnostics)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_tabulators": {}}

    def spending(self, diagnostics: Diagnostics) -> Self:
        other = copy.copy(self)
        other._count_spending(diagnostics)  # noqa: SLF001
        return other

    def _count_spending(self, diagnostics: Diagnostics) -> None:
        """A fault in a column of costs rules out `running_cost` alone, which may not be wanted."""
        if self.inputs.policy is not None:
            return
        found = Diagnostics()
        self._use(with_running_costs(self.flows, self._settings, self._grid, found))
        diagnostics.warnings += found.warnings
        if found.faults and "running_cost" in self.measures:
            faults = "; ".join(map(str, dict.fromkeys(found.faults)))
            self.unavailable = {**self.unavailable, "running_cost": faults}
            diagnostics.warn(f"running_cost is left out: {faults}")

    def _use(self, flows: Flows) -> None:
        self.flows = flows
        self.inputs = inputs = flows.inputs
        further = {**(_SHARES if inputs.shipments else {}), **(SPENT if inputs.policy else {})}
        own = self.slots.parts.numeric  # a user's column wins over a newer measure of its name
        self.measures = {**SERVICE, **{k: v for k, v in further.items() if k not in own}}
        self.row_measures = {k: v for k, v in OF_ONE_ROW.items() if k not in own}
        unavailable = {} if inputs.policy is None else inputs.policy.unavailable
        if not inputs.sites.systems.any():
            unavailable["availability"] = "add systems, the fleet at each site, to sites"
        self.unavailable = {k: v for k, v in unavailable.items() if k in self.all_measures}
        self.ASSUMPTIONS = assumptions(flows, self.slots)

        wanted = [QUANTITIES[name] for name in (*SERVICE, *further)]
        self.evaluator = self.approach.evaluator(flows).following(wanted)
        self._plans = LastPlan(self.evaluator)
        # A row's protection level takes longer, and most searches never ask for it.
        self._with_rows = LastPlan(self.evaluator.following([EXCEEDS]))
        self._tabulators: dict[object, Tabulator] = {}

    def _quantities(self, stock: Ints, run: RunContext, names: Iterable[str] = ()) -> Floats:
        of_rows = not self.row_measures.keys().isdisjoint(names)
        return (self._with_rows if of_rows else self._plans).evaluate(stock, run)[1]

    def measure(self, name: str, stock: Ints, chosen: Bools) -> float:
        values = self._quantities(stock, RunContext(), [name])
        return Criterion.of(self.flows, name, chosen).measure(values)

    def serving(self) -> Bools:
        return self.flows.counted.ravel() > 0

    def permits(self, plan: Ints) -> Bools:
        if not isinstance(transfers := self.slots.costs, Transfers):
            return super().permits(plan)
        whole = transfers.whole(plan.reshape(self.flows.rate.shape))
        return whole[self.slots.part_row] & super().permits(plan)

    def trend(self, term: Term) -> int:
        return super().trend(term) * self.evaluator.monotone(QUANTITIES[term.measure])

    def onward(self, term: Term) -> Floats | None:
        if term.measure not in SPENDING or self.inputs.shipments is not None:
            return None
        criterion = Criterion.of(self.flows, term.measure, self.slots.matching(term.where))
        weights = criterion.spread_over(self.evaluator.no_weights())
        return holding_charge(self.flows, weights).ravel()

    def assess(self, stock: Ints, run: RunContext) -> Assessment:
        evaluator = self.evaluator
        short, values = self._with_rows.evaluate(stock, run)
        measures = self._measures(values)
        rows = evaluator.columns(short, values)
        if self.row_measures.keys() - self.unavailable.keys():
            rows["protection_level"] = 1 - values[EXCEEDS]
        rows |= {name: values[at] for name, at in SPENDING.items() if name in measures}
        if self.inputs.policy is not None:
            rows["on_hand"] = short.held
        if self.slots.parts.history is not None:
            rows["demand_rate"] = self.inputs.demand_rate
        return Assessment(
            measures,
            {name: column.ravel().copy() for name, column in rows.items()},
            evaluator.NAME,
            "exact" if evaluator.exact else "approximate",
            details(self.flows, self.slots, stock, values, measures),
            () if evaluator.exact else self._misfit(stock, measures["backorders"], run),
        )

    def assess_all(self, plans: Ints, run: RunContext) -> Mapping[str, Floats]:
        seen = [self._measures(self._quantities(stock, run)) for stock in plans]
        return {name: np.array([each[name] for each in seen]) for name in seen[0]}

    def _measures(self, values: Floats) -> dict[str, float]:
        every = np.ones(len(self.slots), dtype=bool)
        names = (name for name in self.measures if name not in self.unavailable)
        return {name: Criterion.of(self.flows, name, every).measure(values) for name in names}

    def _misfit(self, stock: Ints, backorders: float, run: RunContext) -> tuple[str, ...]:
        """A warning, if a fit by moments is far from what whole distributions give."""
        if (other := second_opinion(self.evaluator)) is None:
            return ()
        short = other.plan(stock.reshape(self.flows.rate.shape), run)
        better = self._measures(other.of_plan(short))
        if abs(backorders - better["backorders"]) <= MISFIT * better["backorders"]:
            return ()
        figures = ", ".join(f"{name} {value:.6g}" for name, value in better.items())
        return (
            f"{self.evaluator.NAME} gives backorders of {backorders:.6g}, but by whole "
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
            if term.where and term.measure in self.measures:
                chosen = self.slots.matching(term.where)
                if not Criterion.of(self.flows, term.measure, chosen).weight.any():
                    diagnostics.warn(
                        f"{term} is perfect in any plan: it counts the demand for top-level parts "
                        "at the sites where it arises, and these rows have none"
                    )

    def simulator(self, plan: Ints) -> NetworkSimulator:
        return self.evaluator.SIMULATOR(self.inputs, plan)

    def replay(self, history: History, start: int, plan: Ints) -> Achieved:
        return replayed(self.simulator(plan), history, start, self.measures)

    def without_lending(self) -> Model | None:
        shipments = self.inputs.shipments
        if shipments is None or not shipments.neighbour.size:
            return None
        other = copy.copy(self)
        inputs = replace(self.inputs, shipments=shipments.without_neighbours())
        other._use(replace(self.flows, inputs=inputs))  # noqa: SLF001
        return other

    def _tabulator_for(self, request: Request) -> Tabulator:
        """The last two are kept, since a curve's points ask for removals by their own goals."""
        key = signature(request)
        kept = self._tabulators
        tabulator = kept.get(key) or Tabulator(self.approach, self.evaluator, self.slots, request)
        others = [each for each in kept.items() if each[0] != key]
        self._tabulators = dict([*others[-1:], (key, tabulator)])
        return tabulator

    def tabulate(self, request: Request) -> Tables:
        tabulator = self._tabulator_for(request)
        return tabulator.tables(request, lambda plan: self._quantities(plan, request.run))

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
        values = self._quantities(stock, run, (term.measure for term in goal.terms))
        return removals.measures(stock.reshape(self.flows.rate.shape), values, run)

    def two_echelon(self, request: Request) -> TwoEchelonChoices | None:
        if not self.flows.two_levels or self.inputs.shipments:
            return None
        return two_echelon_choices(Scope(self.evaluator, self.slots, request), request)

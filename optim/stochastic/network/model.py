"""The network as the commands and the optimisers see it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from optim.arrays import Bools, Floats, Ints
from optim.errors import Findings
from optim.goal import Goal, Measure
from optim.model import Assessment, Model
from optim.schema import Sheet
from optim.stochastic.network.aim import Aim
from optim.stochastic.network.branches import branches_of
from optim.stochastic.network.criteria import BACKORDERS, LOSS, UNFILLED, Criterion, of_plan
from optim.stochastic.network.evaluator import Evaluator, Shortages
from optim.stochastic.network.flows import NetworkInputs
from optim.stochastic.network.inputs import TABLES, NetworkSettings, read
from optim.stochastic.network.tabulator import Tabulator, signature
from optim.tables import Branches, Request, Tables
from optim.watch import Watch


class Network(Model):
    """Parts at sites that supply one another, with assemblies repaired by swapping sub-parts."""

    SETTINGS = NetworkSettings
    TABLES = TABLES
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
        self, settings: NetworkSettings, sheets: Mapping[str, Sheet], findings: Findings
    ) -> None:
        self.flows, self.slots = read(settings, sheets, findings)
        self.inputs = self.flows.inputs
        self.evaluator = Evaluator(self.flows, settings.evaluator)
        if not self.inputs.sites.systems.any():
            self.unavailable = {"availability": "add systems, the fleet at each site, to sites"}
        self._last: tuple[bytes, Shortages, Floats] | None = None
        self._tabulator: Tabulator | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_last": None, "_tabulator": None}

    def _evaluate(self, stock: Ints, watch: Watch) -> tuple[Shortages, Floats]:
        """A plan's shortages and quantities. The last is kept, as each limit asks for it again."""
        grid = np.asarray(stock, dtype=np.int64).reshape(self.flows.rate.shape)
        last = self._last
        if last is None or last[0] != grid.tobytes():
            short = self.evaluator.plan(grid, watch)
            last = self._last = grid.tobytes(), short, of_plan(self.flows, short)
        return last[1:]

    def measure(self, name: str, stock: Ints, chosen: Bools) -> float:
        return Criterion.of(self.flows, name, chosen).measure(self._evaluate(stock, Watch())[1])

    def assess(self, stock: Ints, watch: Watch) -> Assessment:
        flows, (short, values) = self.flows, self._evaluate(stock, watch)
        every = np.ones(len(stock), dtype=bool)
        names = [name for name in self.measures if name not in self.unavailable]
        rate = np.where(flows.rate > 0, flows.rate, np.nan)
        rows = {
            "backorders": values[BACKORDERS],
            "fill_rate": np.where(flows.rate > 0, 1 - short.unfilled, np.nan),
            "delay": short.backorders / rate,
            "pipeline": short.mean,
            "all_backorders": short.backorders,
        }
        poisson = (flows.unstocked == flows.pipeline).all()
        return Assessment(
            {name: self.measure(name, stock, every) for name in names},
            {name: column.ravel().copy() for name, column in rows.items()},
            self.evaluator.name,
            "exact" if poisson or self.evaluator.name == "exact" else "approximate",
            {"sites": self._sites(stock, values)},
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
            columns["availability"] = np.where(
                systems > 0, np.exp(-values[LOSS].sum(axis=0)), np.nan
            )
        return [
            {"site": site}
            | {name: None if np.isnan(v[i]) else v[i].item() for name, v in columns.items()}
            for i, site in enumerate(slots.site[: shape[1]].tolist())
        ]

    def check_goal(self, goal: Goal, findings: Findings) -> None:
        for term in goal.terms:
            if term.where and term.measure in self.measures:
                chosen = self.slots.matching(term.where)
                if not Criterion.of(self.flows, term.measure, chosen).weight.any():
                    findings.warn(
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

    def branches(self, request: Request) -> Branches | None:
        if not self.flows.two_levels:
            return None
        return branches_of(Aim(self.evaluator, self.slots, request), request)

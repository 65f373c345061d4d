"""A network with emergency supply, whose sites may lend to one another."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from optim.core.arrays import Floats
from optim.core.goal import SPENT, Measure
from optim.core.model import Model
from optim.core.schema import Sheet
from optim.errors import Diagnostics
from optim.kinds.network.criteria import SHARES, SPENDING
from optim.kinds.network.inputs import NetworkSettings
from optim.kinds.network.lending.evaluator import LossEvaluator
from optim.kinds.network.lending.inputs import TABLES, with_shipments
from optim.kinds.network.model import Network
from optim.kinds.network.pipelines import Losses, Shortages


class LendingNetwork(Network):
    TABLES = TABLES
    COUPLING = "a part is stocked at several sites, which supply or lend to one another"
    ASSUMPTIONS = (
        "Demand is Poisson and steady, and does not fall while systems wait for parts.",
        "A site that is out asks its neighbours in turn, and then buys the unit in specially.",
        "A neighbour lends even its last unit, and is the one that is resupplied.",
        "Repairs do not queue, and an order waits its turn at a supplier.",
    )
    measures = {
        **Network.measures,
        "lent_share": Measure("lower", fraction=True, buyable=False),
        "emergency_share": Measure("lower", fraction=True),
        **{name: SPENT[name] for name in SPENDING},
    }
    SERVICE = (*Network.SERVICE, *SHARES)

    def __init__(
        self, settings: NetworkSettings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
    ) -> None:
        super().__init__(settings, sheets, diagnostics, partial(with_shipments, settings, sheets))
        assert self.inputs.shipments is not None
        # A user's own column wins over a new measure of the same name.
        self.measures = {
            k: v for k, v in self.measures.items() if k not in self.slots.parts.numeric
        }
        if not self.inputs.shipments.priced:
            remedy = "add holding_rate, emergency_cost or a cost of lending"
            self.unavailable = {**self.unavailable, "running_cost": remedy}

    def _choose_evaluator(self, name: str, diagnostics: Diagnostics) -> LossEvaluator:
        return LossEvaluator(self.flows)

    @property
    def _exact(self) -> bool:
        """Erlang's formula holds for a store by itself."""
        assert self.inputs.shipments is not None
        return not (self.inputs.sites.level.any() or self.inputs.shipments.neighbour.size)

    def _rows(self, short: Shortages | Losses, values: Floats) -> dict[str, Floats]:
        served = np.where(self.inputs.demand_rate > 0, 1, np.nan)
        rows = {
            "backorders": short.backorders,
            "fill_rate": (1 - short.unfilled) * served,
            **{name: values[quantity] * served for name, quantity in SHARES.items()},
            "delay": short.backorders / (self.inputs.demand_rate * served),
            "pipeline": short.pipeline,
        }
        return rows | {k: values[v] for k, v in SPENDING.items() if k in self._available}

    def without_lending(self) -> Model | None:
        shipments = self.inputs.shipments
        assert shipments is not None
        if not shipments.neighbour.size:
            return None
        none = {name: getattr(shipments, name)[:, :0] for name in ("neighbour", "time", "cost")}
        other = copy.copy(self)
        other.inputs = replace(self.inputs, shipments=replace(shipments, **none))
        other.flows = replace(self.flows, inputs=other.inputs)
        other.evaluator = LossEvaluator(other.flows)
        return other

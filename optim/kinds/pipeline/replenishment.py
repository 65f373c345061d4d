"""How a store replenishes each part, and what a policy then leaves short."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.goal import Goal
from optim.core.run_context import RunContext
from optim.core.slots import Slots
from optim.kinds.pipeline.inputs import PipelineInputs
from optim.probability.counts import least_stock
from optim.simulation.pipeline import PipelineSimulator
from optim.simulation.simulator import Simulator
from optim.stocking.demand import Curve, Shortfalls, short_by
from optim.stocking.service import availability_loss

# The curve behind each measure of service, where it is not the backorders.
CURVES: Mapping[str, Curve] = {"fill_rate": "unfilled", "protection_level": "exceeds"}


class Replenishment(ABC):
    """`counts` are of the demand that a stock must cover. The defaults are those of a policy
    that is its stock alone."""

    inputs: PipelineInputs
    slots: Slots
    counts: Shortfalls
    # What the report says of when and how much is ordered.
    assumption: str
    # As in `Separable`.
    steps: Ints | None = None
    unlisted: Bools | None = None

    @abstractmethod
    def under(self, name: str, part: Ints, policies: Ints, run: RunContext) -> Floats:
        """What the policy of each `part[i]` contributes to a measure, before any weights."""

    @abstractmethod
    def ends(self, depth: Ints) -> Ints: ...

    @abstractmethod
    def item_by_item(self, target: float, goal: Goal | None) -> Ints: ...

    @abstractmethod
    def simulator(self, policies: Ints) -> Simulator: ...

    def service(self, name: str, part: Ints, short: Callable[[Curve], Floats]) -> Floats:
        """A contribution to service, from what a policy leaves `short` by any curve."""
        values = short(CURVES.get(name, "backorders"))
        if name != "availability":
            return values
        assert self.inputs.systems is not None
        systems = np.maximum(self.inputs.systems[part], 1)
        return availability_loss(values, systems, self.inputs.per_system[part])

    def cheapness(self) -> Floats:
        """The logarithm of the median price over each part's.

        The cheapest parts are stocked deepest, and soak up what is left of a budget. Starting
        their tables long spares the search a second pass.
        """
        price = np.maximum(self.slots.price, 1e-300)
        return np.round(np.log(np.median(price)) - np.log(price), 1)

    def beyond(self, name: str, end: Ints, last: Floats) -> tuple[Floats, Floats]:
        return np.zeros_like(last), last

    def filled(self, part: Ints, policies: Ints) -> Ints:
        return policies

    def admits(self, part: Ints, policies: Ints) -> Bools:
        return np.ones(len(part), dtype=bool)

    def first_stock(self, part: Ints) -> Ints:
        """From here on every stock is a policy. Below it only a part's least stock may be."""
        return np.zeros(len(part), dtype=np.int64)

    @property
    def cramped(self) -> Bools:
        """The parts that must be bought, and whose cap leaves no room for one order."""
        return np.zeros(len(self.slots), dtype=bool)

    def under_plan(self, policies: Ints) -> PipelineInputs:
        """The inputs, with what a plan decides beside its stocks."""
        return self.inputs

    def rows(self, policies: Ints, run: RunContext) -> dict[str, Floats]:
        """The columns of a plan that are no measures."""
        return {}

    def warnings(self, policies: Ints) -> tuple[str, ...]:
        return ()


class BaseStock(Replenishment):
    """One for one, at once, and with no account of what is spent."""

    assumption = "Every demand starts one repair or order at once, and unmet demand waits."

    def __init__(self, inputs: PipelineInputs, slots: Slots) -> None:
        self.inputs = inputs
        self.slots = slots
        self.counts = inputs.demand.during(inputs.resupply)
        self.steps = inputs.demand.steps(self.counts)

    def under(self, name: str, part: Ints, policies: Ints, run: RunContext) -> Floats:
        def short(curve: Curve) -> Floats:
            return short_by(curve, self.counts, part, policies[0], run)

        return self.service(name, part, short)

    def ends(self, depth: Ints) -> Ints:
        return self.inputs.demand.ends(self.counts, self.cheapness(), depth)

    def item_by_item(self, target: float, goal: Goal | None) -> Ints:
        stock = least_stock(self.counts.unfilled, self.counts.end, 1 - target)
        return np.clip(stock, self.slots.low, self.slots.high)

    def simulator(self, policies: Ints) -> Simulator:
        return PipelineSimulator(self.inputs, policies[0])

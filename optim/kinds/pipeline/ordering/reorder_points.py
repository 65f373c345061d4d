"""One store under (r, nQ) or (s, S) policies, with the money that it ties up and spends.

`stock` is the highest inventory position S, and the reorder point is S - Q. It is -1 or more, and
a stock of 0 means that the part is not stocked: each demand is ordered by itself.

    on hand        the mean position - the mean pipeline + backorders
    running_cost   holding x on hand + order cost x orders + shortage cost x backorders
                   + emergency cost x emergencies

With emergency supply the share not filled is Erlang's loss formula, and each such demand waits for
the emergency time.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.goal import SPENT, Goal
from optim.core.run_context import RunContext
from optim.core.slots import QUANTITY, Decision, Slots
from optim.errors import counted
from optim.kinds.pipeline.inputs import PipelineInputs, PipelineSettings
from optim.kinds.pipeline.ordering.positions import DEPTH, FREQUENCY, Positions
from optim.kinds.pipeline.ordering.quantities import rule_quantities
from optim.kinds.pipeline.replenishment import Replenishment
from optim.probability.counts import least_stock
from optim.simulation.store import StoreSimulator
from optim.stocking.demand import Curve

# A position that runs short with a chance below exp(-SURPLUS_TAIL), one in 1,000, has a surplus.
SURPLUS_TAIL = 7.0
# A mean over many positions needs less of the tail than a base stock does. A table first ends at
# a chance of exp(-TAIL_OF_MEDIAN), later for cheaper parts, and each depth multiplies that.
TAIL_OF_MEDIAN = 5
LEAST_TAIL = 3
TAIL_GROWTH = 1.5
MOST_GROWTHS = 30
_POLICIES = {
    None: "Every demand starts one repair or order",
    "fixed": "At or below the reorder point, whole lots are ordered to lift the position above it",
    "min-max": "At or below the reorder point, an order lifts the position to the stock",
}


class ReorderPoints(Replenishment):
    """In a plan, a quantity of 0 stands for the part's own."""

    def __init__(self, inputs: PipelineInputs, slots: Slots, settings: PipelineSettings) -> None:
        assert inputs.policy is not None
        self.inputs = inputs
        self.policy = policy = inputs.policy
        self.unlisted = policy.chosen
        self.positions = Positions(inputs.demand, inputs.resupply, policy)
        self.counts = self.positions.longest
        self.slots = slots
        if settings.in_lots:
            # Less than a lot cannot be kept up, so owning it must not rule out not stocking.
            free = (slots.owned < policy.quantity - 1) & ~(slots.parts.number("min_stock") > 0)
            self.slots = replace(
                slots,
                low=np.where(free, 0, slots.low),
                decisions=(Decision(QUANTITY, 0 * policy.quantity),),
                lot=policy.quantity,
                min_is=settings.min_is,
            )
        how = _POLICIES[settings.ordering if settings.in_lots else None]
        when = "at the next review" if policy.review.any() else "at once"
        short = "is bought in specially" if policy.emergency else "waits"
        self.assumption = f"{how}, {when}. Unmet demand {short}."

    def quantities(self, part: Ints, policies: Ints) -> Ints:
        quantity = self.policy.quantity[part]
        if len(policies) > 1:
            given = (policies[1] > 0) & (self.inputs.demand.rate[part] != 0)
            quantity[given] = policies[1, given]
        quantity[policies[0] == 0] = 1
        return quantity

    def filled(self, part: Ints, policies: Ints) -> Ints:
        if self.slots.lot is None:
            return policies
        return np.vstack((policies[0], self.quantities(part, policies)))

    def under_plan(self, policies: Ints) -> PipelineInputs:
        quantity = self.quantities(np.arange(len(self.slots)), policies)
        return replace(self.inputs, policy=replace(self.policy, quantity=quantity))

    def simulator(self, policies: Ints) -> StoreSimulator:
        return StoreSimulator(self.under_plan(policies), policies[0])

    def admits(self, part: Ints, policies: Ints) -> Bools:
        """The least stock is always admitted, even if it is less than a lot."""
        stock = policies[0]
        quantity = self.quantities(part, policies)
        least = self.policy.quantity[part]
        chosen = self.policy.chosen[part]
        larger = chosen & (quantity > least) & (quantity % self.policy.multiple[part] == 0)
        own = (quantity == least) & (stock == self.slots.low[part]) & ~self.cramped[part]
        return (stock == 0) | own | ((larger | (quantity == least)) & (stock >= quantity - 1))

    def under(self, name: str, part: Ints, policies: Ints, run: RunContext) -> Floats:
        stock = policies[0]
        quantity = self.quantities(part, policies)
        run.report("tables")

        @cache
        def mean(curve: Curve) -> Floats:
            return self.positions.average(curve, part, stock, quantity)

        def lot(function: int) -> Floats:
            self.positions.lots.reach(part, quantity - 1)
            return self.positions.lots.at(part, quantity - 1, function)

        return self.evaluate(name, part, stock, mean, lot) if len(part) else np.zeros(0)

    def evaluate(
        self,
        name: str,
        part: Ints,
        stock: Ints,
        mean: Callable[[Curve], Floats],
        lot: Callable[[int], Floats],
    ) -> Floats:
        """A contribution, from the policies' `mean` of any curve and their functions of `lots`."""
        policy = self.policy
        rate = self.inputs.demand.rate[part]

        def short(curve: Curve) -> Floats:
            if policy.emergency and curve == "backorders":
                return mean("unfilled") * rate * policy.emergency_time[part]
            return mean(curve)

        def on_hand() -> Floats:
            pipeline = self.positions.mean[part]
            if policy.emergency:
                return np.maximum(stock - pipeline * (1 - mean("unfilled")), 0)
            return np.maximum(stock - pipeline - lot(DEPTH) + mean("backorders"), 0) * (stock > 0)

        def orders() -> Floats:
            return rate * (1 - mean("unfilled")) if policy.emergency else lot(FREQUENCY)

        match name:
            case "on_hand":
                return on_hand()
            case "on_hand_value":
                return self.slots.price[part] * on_hand()
            case "orders":
                return orders()
            case "running_cost":
                lost = rate * mean("unfilled") if policy.emergency else 0.0
                return policy.costs.of(part, on_hand(), orders(), short("backorders"), lost)
        return self.service(name, part, short)

    def beyond(self, name: str, end: Ints, last: Floats) -> tuple[Floats, Floats]:
        if name not in SPENT:
            return super().beyond(name, end, last)
        part = np.arange(len(end))
        policy = self.policy
        held = self.under("on_hand", part, end[None], RunContext())[None]
        orders = self.under("orders", part, end[None], RunContext())[None]
        more = self.inputs.demand.rate - orders if policy.emergency else 0 * orders
        if name == "orders":
            return last, last + more
        if name == "on_hand_value":
            return last, np.where(self.slots.price > 0, np.inf, last)
        least = policy.costs.of(part, held, orders, 0.0, 0.0)
        return least, np.where(policy.costs.holding > 0, np.inf, last + policy.costs.order * more)

    def ends(self, depth: Ints) -> Ints:
        demand = self.positions.demand
        if demand.binomial:
            return self.policy.quantity - 1 + demand.ends(self.counts, self.cheapness(), depth)
        tail = np.maximum(self.cheapness() + TAIL_OF_MEDIAN, LEAST_TAIL)
        tail *= TAIL_GROWTH ** np.minimum(depth, MOST_GROWTHS)
        # A slow mover's end may not move with the tail, and a deeper table must be longer.
        return self.policy.quantity - 1 + self.counts.end(tail) + depth

    def first_stock(self, part: Ints) -> Ints:
        return self.policy.quantity[part] - 1

    @cached_property
    def cramped(self) -> Bools:
        slots = self.slots
        bought = slots.parts.number("min_stock", 0) > slots.owned
        return bought & (slots.high < self.policy.quantity - 1)

    def _held_up(self, policies: Ints) -> Bools:
        """The parts whose reorder point is higher than service could ask, for what they own."""
        if self.slots.lot is None:
            return np.zeros(len(self.slots), dtype=bool)
        at_owned = (policies[0] == self.slots.owned) & (policies[0] > 0)
        if not at_owned.any():
            return at_owned
        lowest = policies[0] - self.quantities(np.arange(len(self.slots)), policies) + 1
        return at_owned & (lowest > self.counts.end(SURPLUS_TAIL))

    def rows(self, policies: Ints, run: RunContext) -> dict[str, Floats]:
        return {"on_hand": self.under("on_hand", np.arange(len(self.slots)), policies, run)}

    def warnings(self, policies: Ints) -> tuple[str, ...]:
        part = np.arange(len(self.slots))
        quantity = self.quantities(part, policies)
        policy = self.policy
        held = policies[0] > 0
        least = np.where(policy.chosen, policy.quantity, 1)
        held_up = self._held_up(policies)
        remarks = (
            (
                policies[0] < quantity - 1,
                "the reorder point is below -1, so demand waits for a lot",
            ),
            (~held & (self.slots.owned > 0), "the stock owned is used up, and not replaced"),
            (
                held_up,
                "owned holds the settings up, so that the surplus is reordered as it is used; for "
                "long-run settings leave owned out",
            ),
            (held & (quantity < least), "the order quantity is below min_order"),
            (held & (quantity % policy.multiple > 0), "the order quantity is no order_multiple"),
        )
        return tuple(
            f"for {counted(self.slots.part[where].tolist(), 'part', 'parts')} {what}"
            for where, what in remarks
            if where.any()
        )

    def item_by_item(self, target: float, goal: Goal | None) -> Ints:
        quantity = rule_quantities(self.positions, self.slots, goal)
        low = self.slots.low
        high = self.slots.high

        def stock(part: Ints, rank: Ints) -> Ints:
            return (np.maximum(quantity[part] - 2, 0) + rank) * (rank > 0)

        def unfilled(part: Ints, rank: Ints) -> Floats:
            policies = np.vstack((stock(part, rank), quantity[part]))
            return self.under("fill_rate", part, policies, RunContext())

        part = np.arange(len(low))
        held = np.clip(stock(part, least_stock(unfilled, self.counts.end, 1 - target)), low, high)
        held = np.where(held < quantity - 1, low, held)
        # A part with no stock keeps the rule's quantity, in case a floor gives it some.
        quantity = np.where((held > 0) & (held < quantity - 1), self.policy.quantity, quantity)
        return np.append(held, quantity)[: len(low) * (1 + len(self.slots.decisions))]

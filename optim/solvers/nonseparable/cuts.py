"""Logic-based Benders decomposition, for measures that are monotone in stock.

The master program knows only the linear terms. It proposes the best plan that is not yet ruled out,
and the model evaluates it. A plan that has too little stock rules out every plan below it:

    some slot holds more than this plan gives it.

Before that cut is made the plan is raised as far as it still fails, so that one evaluation rules
out many plans. A quick estimate chooses how far, and the model confirms it.
"""

from typing import Any

import numpy as np
from pyomo.core import Binary, ConcreteModel, ConstraintList, Objective, Var, quicksum

from optim.core.arrays import Floats, Ints
from optim.solvers.mip.highs import solve_model
from optim.solvers.mip.highs_run import Termination
from optim.solvers.nonseparable.region import Constraint, Region

# The size that rows and the objective are scaled to, so that HiGHS's absolute tolerances are
# far below any difference that matters.
ROW_SIZE = 1e3
OBJECTIVE_SIZE = 1e6
# A scaled row's extra room, so that rounding cuts off no plan that just meets it.
ROW_SLACK = 1e-7
# The master's relative gap where its objective only steers, and so need not be optimal.
ANY_PLAN_GAP = 0.1
# The share of its estimated shortfall that a plan is raised by: most, or failing that, half.
LIFTING_SHARES = (0.9, 0.5)


class Master:
    """`holds[slot, k]` is 1 if the slot has at least k units."""

    def __init__(self, region: Region) -> None:
        self.low = region.low.tolist()
        self.top = region.top.tolist()
        self.levels = [
            (slot, k)
            for slot, (low, top) in enumerate(zip(self.low, self.top, strict=True))
            for k in range(low + 1, top + 1)
        ]
        model = self.model = ConcreteModel()
        model.holds = Var(self.levels, domain=Binary)
        model.rules = ConstraintList()
        self.empty = False
        for slot, k in self.levels:
            if k < self.top[slot]:
                model.rules.add(model.holds[slot, k] >= model.holds[slot, k + 1])

        span = region.top - region.low
        spent = np.zeros(len(self.low))
        for amount, room in region.rows():
            if size := float(np.abs(amount) @ span):
                scale = ROW_SIZE / size
                model.rules.add(self._added(amount * scale) <= room * scale + ROW_SLACK)
                spent += np.maximum(amount, 0) / size
            else:
                self.empty |= room < 0
        # With no linear objective any plan will do, and those that spend most rule out most.
        cost = region.objective
        if cost is None:
            cost = -region.constraints[-1].trend * spent
        scaled = cost * OBJECTIVE_SIZE / (np.abs(cost) @ span or 1)
        model.objective = Objective(expr=self._added(scaled))

    def _added(self, amount: Floats) -> Any:
        amounts = amount.tolist()
        return quicksum(amounts[slot] * self.model.holds[slot, k] for slot, k in self.levels)

    def exclude(self, plan: Ints, trend: int) -> None:
        """Rule out a plan and all below it (trend 1), or all above it (trend -1)."""
        holds = self.model.holds
        stocks = list(enumerate(plan.tolist()))
        if trend > 0:
            escapes = [holds[slot, k + 1] for slot, k in stocks if k < self.top[slot]]
        else:
            escapes = [1 - holds[slot, k] for slot, k in stocks if k > self.low[slot]]
        if escapes:
            self.model.rules.add(quicksum(escapes) >= 1)
        else:
            self.empty = True

    def plan(self) -> Ints:
        plan = np.array(self.low)
        for slot, k in self.levels:
            plan[slot] += round(self.model.holds[slot, k].value or 0)
            self.model.holds[slot, k].value = None  # it is about to be cut off, so is no start
        return plan


def cut(region: Region) -> bool:
    """Search the region to the end; False if HiGHS failed."""
    master = Master(region)
    outcome = region.outcome
    model = region.model
    lifters = {each: CutLifter(region, each) for each in region.constraints if each.trend > 0}
    while not master.empty:
        gap = ANY_PLAN_GAP if region.objective is None else 0.0
        result = solve_model(master.model, region.run, relative_gap=gap)
        result.raise_stop()
        if result.status is Termination.INFEASIBLE:
            break
        if result.status is not Termination.OPTIMAL:
            return False
        plan = master.plan()
        if region.objective is not None and region.settles(model.value(outcome.term, plan)):
            return True
        master.exclude(*_refute(region, plan, lifters))
    region.close()
    return True


def _refute(region: Region, plan: Ints, lifters: "dict[Constraint, CutLifter]") -> tuple[Ints, int]:
    """A cut that removes the plan, which is first kept if it is the best so far."""
    model = region.model
    for limit, _ in region.linear:
        if not model.meets(limit, model.value(limit.term, plan)):  # within HiGHS's tolerance
            return plan, 1 if limit.sense == "at_least" else -1
    for lifter in lifters.values():
        if (higher := lifter.failing(plan)) is not None:
            return higher, 1
    region.outcome.offer(plan)
    for constraint in region.constraints:
        if region.rules_out(constraint, plan, tolerance=0):
            return plan, constraint.trend
    # The plan meets every limit, so only a linear objective is left to be bettered.
    return plan, 1 if region.outcome.goal.maximize else -1


class CutLifter:
    """Finds, above a plan that fails one constraint, a high plan that fails it too."""

    def __init__(self, region: Region, constraint: Constraint) -> None:
        self.region = region
        self.constraint = constraint
        self._estimates: dict[bytes, float] = {}
        # The model's value less the estimate, at the latest plan that was evaluated.
        self._offset = 0.0
        if region.outcome.plan is not None:
            self._learn(region.outcome.plan)

    def failing(self, plan: Ints) -> Ints | None:
        """None if no plan above this one was shown to fail."""
        for share in LIFTING_SHARES:
            higher = self._raised(plan, share)
            if (higher == plan).all():
                break
            fails = self.region.rules_out(self.constraint, higher)
            self._learn(higher)
            if fails:
                return higher
        return None

    def _estimate(self, plan: Ints) -> float:
        key = plan.tobytes()
        if key not in self._estimates:
            self.region.run.report("proving")
            self._estimates[key] = self.region.coupled.estimate(self.constraint.term, plan)
        return self._estimates[key]

    def _learn(self, plan: Ints) -> None:
        self._offset = self.region.model.value(self.constraint.term, plan) - self._estimate(plan)

    def _margin(self, plan: Ints) -> float:
        return self.region.margin(self.constraint, self._estimate(plan) + self._offset)

    def _raised(self, plan: Ints, share: float) -> Ints:
        """The plan with more stock, using up this share of the estimated shortfall."""
        region = self.region
        start = self._margin(plan)
        if start >= 0:
            return plan
        allowed = (1 - share) * start
        plan = plan.copy()

        def try_stock(slot: int, stock: int) -> bool:
            before = plan[slot]
            plan[slot] = stock
            if self._margin(plan) <= allowed:
                return True
            plan[slot] = before
            return False

        # Steps double while they succeed, and halve when they do not.
        step = dict.fromkeys(np.flatnonzero(plan < region.top).tolist(), 1)
        while step:
            for slot, size in list(step.items()):
                taken = try_stock(slot, min(plan[slot] + size, region.top[slot]))
                step[slot] = 2 * size if taken else size // 2
                if not step[slot] or plan[slot] == region.top[slot]:
                    del step[slot]
        # A slot with ample stock may be left out of the evaluation, which is then quicker.
        for slot in np.flatnonzero((plan == region.top) & (plan < region.ample)).tolist():
            try_stock(slot, region.ample[slot])
        return plan

"""The plans of a coupled model that could still beat the best one known."""

from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Floats, Ints, ranges
from optim.core.goal import Limit, Term
from optim.core.model import Coupled
from optim.core.run_context import RunContext
from optim.core.slots import NO_CAP
from optim.solvers.outcome import Outcome

# What the model's own measures are accurate to. One plan rules out others only by a wider margin,
# and a smaller gain is no gain.
RESOLUTION = 1e-11
# A proof is tried only with fewer units in doubt than this. Each is a binary of the master.
MAX_UNITS = 1e5
# A better plan must gain this share of the gap, so that the bound then lies within the gap.
GAP_SHARE = 0.99
# A linear limit's room is widened by this share of its value, for rounding.
ROOM_ROUNDING = 1e-12
# The margin of a value that meets its limit only to within the limit's tolerance.
BARELY = 1e-300


@dataclass(frozen=True)
class Constraint:
    """What a better plan must do on one of the model's own measures: meet `limit`, or without
    one, beat the best objective.

    `sign` is 1 if a higher value is wanted. `trend` is 1 if more stock helps, -1 if less does,
    and 0 if either may.
    """

    term: Term
    limit: Limit | None
    sign: int
    trend: int


class Region:
    """The stocks `low` to `top`, the goal's linear limits, and its other constraints."""

    def __init__(self, coupled: Coupled, outcome: Outcome, run: RunContext) -> None:
        self.outcome = outcome
        self.run = run
        model = outcome.model
        goal = outcome.goal
        self.model = model
        self.coupled = coupled
        self.constraints: list[Constraint] = []
        # Cost and numeric columns, each with its amount per unit: signed, so that less is wanted.
        self.linear: list[tuple[Limit, Floats]] = []
        self.objective: Floats | None = None
        for limit in (*goal.limits, None):
            term = outcome.term if limit is None else limit.term
            wants_higher = goal.maximize if limit is None else limit.sense == "at_least"
            sign = 1 if wants_higher else -1
            if term.measure in model.measures:
                self.constraints.append(Constraint(term, limit, sign, sign * model.trend(term)))
            elif limit is None:
                self.objective = -sign * model.slots.per_unit(term)[0]
            else:
                self.linear.append((limit, -sign * model.slots.per_unit(term)[0]))

        rows = [amount for _, amount in self.linear]
        if self.objective is not None:
            rows.append(self.objective)
        amounts = np.array(rows).reshape(-1, len(model.slots))
        self.low = model.slots.low.copy()
        self.ample = np.maximum(self.coupled.ample(), self.low)
        # Stock past the ample is of use only to a goal that asks for more cost or weight.
        more_wanted = (amounts < 0).any(axis=0)
        self.top = np.where(more_wanted, model.slots.high, np.minimum(self.ample, model.slots.high))
        if all(constraint.trend > 0 for constraint in self.constraints):
            self.low = np.where(amounts.any(axis=0), self.low, self.top)
        self._cap()
        self.finite = bool((self.top < NO_CAP).all() and (self.top - self.low).sum() < MAX_UNITS)
        # The best objective among the plans that were ruled out as no better, within the gap.
        self._passed_over: float | None = None

    def margin(self, constraint: Constraint, value: float) -> float:
        """By how much a value passes a constraint; negative or 0 if it fails."""
        if constraint.limit is not None:
            inside = constraint.sign * (value - constraint.limit.value)
            return max(inside, BARELY) if self.model.meets(constraint.limit, value) else inside
        best = self.outcome.objective
        if best is None:
            return np.inf
        least_gain = max(GAP_SHARE * self.outcome.gap_allowed * abs(best), RESOLUTION)
        return constraint.sign * (value - best) - least_gain

    def rules_out(self, constraint: Constraint, stock: Ints, tolerance: float = RESOLUTION) -> bool:
        """Whether a plan fails a constraint, so that every plan that is no better may go."""
        self.run.report("proving")
        value = self.model.value(constraint.term, stock)
        if self.margin(constraint, value) > (0 if constraint.limit is None else -tolerance):
            return False
        if constraint.limit is None:
            known = value if self._passed_over is None else self._passed_over
            self._passed_over = max(known, value, key=lambda each: constraint.sign * each)
        return True

    def narrow(self) -> bool:
        """Raise each least stock to what is needed even if all others are ample; False if no
        plan is left."""
        rising = [constraint for constraint in self.constraints if constraint.trend > 0]
        for slot in range(len(self.low)):
            plan = self.ample.copy()
            low = self.low[slot]
            high = self.top[slot] + 1
            while low < high:
                plan[slot] = (low + high) // 2
                if any(self.rules_out(constraint, plan) for constraint in rising):
                    low = plan[slot] + 1
                else:
                    high = plan[slot]
            self.low[slot] = low
        self._cap()
        return bool((self.low <= self.top).all())

    def rows(self) -> list[tuple[Floats, float]]:
        """Each linear limit as amounts and room: amounts @ (stock - low) <= room.

        A linear objective is among them once there is a plan to match. The room is generous by a
        rounding error.
        """
        outcome = self.outcome
        limits = [(each.term, amount, each.value, each.sense) for each, amount in self.linear]
        if self.objective is not None and outcome.objective is not None:
            sense = "at_least" if outcome.goal.maximize else "at_most"
            limits.append((outcome.term, self.objective, outcome.objective, sense))  # type: ignore
        rows = []
        for term, amount, value, sense in limits:
            left = value - self.model.value(term, self.low)
            room = left if sense == "at_most" else -left
            rows.append((amount, room + ROOM_ROUNDING * abs(value)))
        return rows

    def _cap(self) -> None:
        for amount, room in self.rows():
            used = amount > 0
            most = np.floor(np.clip(room / amount[used], -1, NO_CAP)).astype(np.int64)
            self.top[used] = np.minimum(self.top[used], self.low[used] + most)

    def plans(self, most: int) -> Ints | None:
        """`[plan, slot]`: all that keep the upper linear limits, or None if more than `most`."""
        caps = [(amount, room) for amount, room in self.rows() if (amount >= 0).all()]
        extra = np.zeros((1, 0), dtype=np.int64)
        for slot in range(len(self.low)):
            counts = np.full(len(extra), float(self.top[slot] - self.low[slot]))
            for amount, room in caps:
                if amount[slot]:
                    counts = np.minimum(counts, (room - extra @ amount[:slot]) // amount[slot])
            lengths = np.maximum(counts + 1, 0).astype(np.int64)
            if lengths.sum() > most:
                return None
            column = ranges(np.zeros_like(lengths), lengths)
            extra = np.column_stack((np.repeat(extra, lengths, axis=0), column))
        return self.low + extra

    def settles(self, bound: float) -> bool:
        """Record a bound on a linear objective in the region; True if that closes the gap."""
        outcome = self.outcome
        if outcome.objective is not None:
            bound = min(bound, outcome.objective, key=lambda each: outcome.sign * each)
        outcome.prove(bound)
        return outcome.closed

    def close(self) -> None:
        """Record that no plan is left in the region."""
        outcome = self.outcome
        other = self._passed_over
        if outcome.objective is None:
            outcome.infeasible = True
        elif other is None or outcome.sign * (outcome.objective - other) <= RESOLUTION:
            outcome.prove(outcome.objective)
        else:
            outcome.prove(other)

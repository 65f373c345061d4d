"""The options for a whole curve, from one sweep over the multiplier of its service."""

from dataclasses import replace

from optim.core.arrays import Ints
from optim.core.goal import Goal
from optim.core.run_context import RunContext
from optim.core.tables import Span
from optim.kinds.network.search.candidates import ON_A_CURVE, options_of
from optim.kinds.network.search.local_search import LocalSearch
from optim.kinds.network.search.multipliers import DualPoint, along_curve, caps_of
from optim.kinds.network.search.options import FamilyOptions, united
from optim.kinds.network.search.scope import Scope

# The sweep goes on for this many steps past what is asked, or that change nothing.
_BEYOND = 2
_IDLE = 25
# Best splits and neighbours are added at the middle of each stretch of this many steps.
_STRETCH = 4


class Sweep:
    """It goes only as far as the goals that have been asked of it, and `nearest` is its plan for
    the last of them."""

    def __init__(self, scope: Scope, local: LocalSearch, curve: Span) -> None:
        self.local = local
        self.scope = scope
        self.curve = curve
        self.nearest = scope.cheapest
        self._steps = along_curve(scope, local, curve.goal, curve.money, curve.run)
        self._taken: list[tuple[Ints, float, float]] = []
        self._options: list[FamilyOptions] = []

    def options(self, goal: Goal, run: RunContext) -> list[FamilyOptions]:
        duals: list[DualPoint] = []
        while self._past(goal) < _BEYOND and (step := next(self._steps, None)):
            duals.append(step[0])
            self._taken.append((step[0].plans[0], *step[1:]))
            first, earlier, last = (
                self._taken[at][1:] for at in (0, -_IDLE % len(self._taken), -1)
            )
            if len(self._taken) > _IDLE and first != earlier == last:
                self._steps = iter(())
        stretches = [duals[at : at + _STRETCH] for at in range(0, len(duals), _STRETCH)]
        if self.local.KEEPS_OPTIONS:  # it has all that it has met, so its last stretch will do
            stretches = stretches[-1:]
        if stretches:
            wanted = [_as_one(each) for each in stretches]
            more = options_of(self.scope, wanted, ON_A_CURVE, run)
            self._options = united(self.scope, self._options, more) if self._options else more
        self.nearest = self._taken[-max(self._past(goal), 1)][0]
        return self._options

    def _past(self, goal: Goal) -> int:
        """How many steps have spent more than a goal allows, or given the service that it asks."""
        caps = caps_of(self.scope, goal)
        service = self.curve.goal.objective
        if self.curve.money in caps:
            return sum(spent > caps[self.curve.money] for _, spent, _ in self._taken)
        if service in caps:
            return sum(short <= caps[service] for _, _, short in self._taken)
        return len(self._taken)


def _as_one(stretch: list[DualPoint]) -> DualPoint:
    middle = stretch[len(stretch) // 2]
    return replace(middle, plans=[*middle.plans, *(p for each in stretch for p in each.plans)])

"""Column generation, for a model with far more options than a table can list.

The knapsack is solved on a pool of options. Its multipliers price the measures, and the model finds
each family's cheapest option at those prices, listed or not. That proves a Lagrangian bound for all
plans, and its finds join the pool. If a gap is left, every option whose reduced cost is within it
is listed, and the exact search of those is one of all.
"""

from typing import NamedTuple

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.model import Charge, Pricing
from optim.core.tables import Fidelity, Request, Tables
from optim.errors import InputError
from optim.solvers.knapsack.branch_and_bound import close_gap
from optim.solvers.knapsack.coefficients import NOISE, Coefficients
from optim.solvers.knapsack.core import Effort
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.knapsack.lagrange import Dual
from optim.solvers.knapsack.marginal import relax, round_off
from optim.solvers.knapsack.problem import Knapsack
from optim.solvers.method import Attempt, Method
from optim.solvers.recorder import Recorder

# Rounds of pricing; steps downhill before each; cores to list; and the options in one.
MAX_ROUNDS = 40
MAX_STEPS = 8
MAX_CORES = 10
MAX_CORE = 400_000
# A large pool keeps this many options of each family from one round to the next.
KEPT = 12
SMALL_POOL = 10_000
# How near a greedy plan's bound comes to the best that prices can prove.
ROUGH = 1e-3
# Pricing is quicker the more it may fall short. It gets a small share of what the bound may lose:
# of the gap, or of `ROUGH`, but more than rounding. To show that no plan exists, little will do.
SLACK_OF_GAP = 1 / 8
SLACK_OF_ROUGH = 1 / 50
LEAST_SLACK = 5 * NOISE
SLACK_TO_REFUTE = 1 / 20
# Steps downhill end when one gains less than so many slacks.
LEAST_PROGRESS = 4
# What a bound gives away for rounding, as a share of the sums that it is made of.
SUM_ERROR = NOISE / 10
MARGIN_ROUNDED_UP = 1 + 1e-9
# A search of the pool gets at least this much of the gap, or it might never end.
LEAST_SHARE_OF_GAP = 0.5
# With no plan to say how wide a core must be, it starts at this share of the bound and widens.
FIRST_MARGIN = 0.1
WIDENING = 8
# A core with too many options is listed again with its margin divided by this.
NARROWING = 6


class _Proof(NamedTuple):
    """No option of family f is charged less than `floor[f]`, so no plan is below `bound`."""

    charges: list[Charge]
    floor: Floats
    bound: float


class PricedOptions(Method):
    """The tables of an attempt are only its first pool, and are never too short."""

    def __init__(self, recorder: Recorder, pricing: Pricing, request: Request) -> None:
        super().__init__(recorder)
        self._pricing = pricing
        self._request = request
        self._pool: tuple[Knapsack, Dual] | None = None
        self._proof: _Proof | None = None

    def fidelity(self, tables: Tables) -> Fidelity:
        return Fidelity.EXACT

    def attempt(self, attempt: Attempt) -> tuple[Incumbent, Bools]:
        effort = attempt.effort
        self._pool = self._pool or self._relaxed(attempt.coefficients)
        knapsack, dual = self._generate(*self._pool, ROUGH if effort is Effort.GREEDY else 0)
        # Where pricing is slow, a search of the pool may close the gap without more of it.
        tries = effort is Effort.TRY or (effort.proves and len(dual.reduced) > SMALL_POOL)
        incumbent = self._search(knapsack, dual, Effort.TRY if tries else Effort.GREEDY)
        if effort.proves and not self.outcome.infeasible and self._proof is not None:
            incumbent = self._search_cores(incumbent, self._proof, effort)
        return incumbent, np.zeros(len(dual.least), dtype=bool)

    def _relaxed(self, coefficients: Coefficients) -> tuple[Knapsack, Dual]:
        knapsack = Knapsack(coefficients, self.outcome.goal, self.outcome.gap_allowed)
        knapsack.bounds_goal = True  # the bounds that are recorded allow for what is not listed
        return knapsack, relax(knapsack, self.run)

    def _generate(self, knapsack: Knapsack, dual: Dual, rough: float) -> tuple[Knapsack, Dual]:
        """Add options until the pool's bound is as good as proven for all."""
        _refuse_backward(knapsack)
        for _ in range(MAX_ROUNDS):
            size = abs(dual.bound)
            proven = -np.inf if self._proof is None else self._proof.bound
            slack = max(SLACK_OF_GAP * knapsack.tolerance(dual.bound), LEAST_SLACK * size)
            slack = max(slack, SLACK_OF_ROUGH * rough * size)
            if dual.refutes:
                slack = SLACK_TO_REFUTE * size
            if not dual.refutes and dual.bound - proven <= max(2 * slack, rough * size):
                break
            knapsack, dual = self._settled(knapsack, dual, slack)
            if self.outcome.plan is None:  # so that a search that is stopped has a plan
                self._search(knapsack, dual, Effort.GREEDY)
            charges = _charges(knapsack, dual)
            found = self._pricing.cheapest(charges, dual.least, slack, self.run)
            spent = float(found.floor.sum())
            allowed = float(dual.multipliers @ knapsack.caps)
            bound = spent - allowed - SUM_ERROR * (spent + abs(allowed))
            if not dual.weights.any() and bound > 0:
                self.recorder.bound(Incumbent(knapsack), np.inf)
                break
            if dual.weights.any() and bound > proven:
                self._proof = _Proof(charges, found.floor, bound)
                self.recorder.bound(incumbent := Incumbent(knapsack), incumbent.rounded(bound))
            if not len(found.slot):
                break
            options = self._pricing.around(found.slot, found.policies)
            knapsack, dual = self._pool = self._with(options, knapsack, dual)
        return knapsack, dual

    def _settled(self, knapsack: Knapsack, dual: Dual, slack: float) -> tuple[Knapsack, Dual]:
        """Follow each family's best option downhill, which is far quicker than pricing them all."""
        for _ in range(MAX_STEPS * (len(dual.reduced) > SMALL_POOL)):
            before = dual.bound
            options = knapsack.tables.entries(dual.choice)
            knapsack, dual = self._pool = self._with(self._pricing.around(*options), knapsack, dual)
            if before - dual.bound <= LEAST_PROGRESS * slack:
                break
        return knapsack, dual

    def _with(
        self, options: tuple[Ints, Ints], knapsack: Knapsack, dual: Dual
    ) -> tuple[Knapsack, Dual]:
        """A pool of these options, the best of an older pool, and the best plan's."""
        pieces = [options, knapsack.tables.entries(_best(knapsack, dual))]
        if (plan := self.outcome.plan) is not None:
            slots = self.outcome.model.slots
            pieces.append((np.arange(len(slots)), slots.policies(plan)))
        slot, policies = map(np.hstack, zip(*pieces, strict=True))
        tables = self._pricing.listing(slot, policies, self._request)
        return self._relaxed(Coefficients(self.outcome.model, tables))

    def _search(
        self, knapsack: Knapsack, dual: Dual, effort: Effort, outside: float = -np.inf
    ) -> Incumbent:
        """The best plan of the listed options. No other plan is below `outside`."""
        incumbent = Incumbent(knapsack)
        proven = -np.inf if self._proof is None else incumbent.rounded(self._proof.bound)
        incumbent.prove(dual.proven)
        incumbent.offer(round_off(knapsack, dual, self.run))
        if self.outcome.plan is not None:
            incumbent.offer(knapsack.tables.locate(self.outcome.plan))
        # The plan must come within the gap of the bound for all options, which is a little lower.
        if outside == -np.inf and incumbent.choice is not None and np.isfinite(proven):
            spare = 1 - (dual.proven - proven) / (knapsack.tolerance(incumbent.value) or 1)
            knapsack.gap = self.outcome.gap_allowed * min(max(spare, LEAST_SHARE_OF_GAP), 1)
        try:
            if effort is not Effort.GREEDY:
                with self.recorder.watching(incumbent, max(outside, proven), exact=True):
                    close_gap(incumbent, dual, self.run, effort)
        finally:
            knapsack.gap = self.outcome.gap_allowed
            self.recorder.plan(incumbent, dual, effort)
            self.recorder.bound(incumbent, max(min(incumbent.bound, outside), proven))
        return incumbent

    def _search_cores(self, incumbent: Incumbent, proof: _Proof, effort: Effort) -> Incumbent:
        """List what could be in a better plan, or if that is too much, the likeliest of it."""
        widest = np.inf
        searched = 0.0
        for _ in range(MAX_CORES):
            needed = incumbent.cutoff - proof.bound
            if incumbent.choice is None:
                first = max(FIRST_MARGIN * abs(proof.bound), incumbent.knapsack.noise(1.0))
                needed = max(WIDENING * searched, first)
            margin = min(needed * MARGIN_ROUNDED_UP + NOISE * abs(proof.bound), widest)
            if self.outcome.closed or self.outcome.infeasible or margin <= searched:
                break
            found = self._pricing.within(proof.charges, proof.floor + margin, MAX_CORE, self.run)
            if found is None:
                widest = margin / NARROWING
                continue
            outside = incumbent.rounded(proof.bound + float((found.floor - proof.floor).min()))
            assert self._pool is not None
            core = self._with((found.slot, found.policies), *self._pool)
            incumbent = self._search(*core, effort, outside)
            searched = margin
        if not self.outcome.infeasible:  # it is shown only while the gap is open
            self.outcome.warnings.append(
                "too many reorder points and quantities are nearly as good to search them all; "
                "a wider gap is quicker, and giving order_quantity allows a closer proof"
            )
        return incumbent


def _refuse_backward(knapsack: Knapsack) -> None:
    goal = knapsack.goal
    linear = knapsack.coefficients.linear
    wrong = [str(e) for e in goal.limits if linear(e.term).form.falls == (e.sense == "at_most")]
    if knapsack.sign < 0:
        wrong.append(f"the {'highest' if goal.maximize else 'lowest'} {goal.objective}")
    if wrong:
        raise InputError(
            f"{wrong[0]} is worse service or more spending, which cannot be sought while "
            "quantities are chosen; give every part an order_quantity"
        )


def _charges(knapsack: Knapsack, dual: Dual) -> list[Charge]:
    """The multipliers as prices. An option that alone breaks a limit is in no plan."""
    goal = knapsack.goal
    linear = knapsack.coefficients.linear
    assert goal.objective is not None
    ideal = knapsack.limit_rows.ideal
    room = (knapsack.caps - ideal.sum(axis=1))[:, None] + ideal
    room += NOISE * (np.abs(knapsack.caps) + ideal.sum(axis=1))[:, None]
    price = float(dual.weights[0]) / knapsack.linear.unit
    charges = [Charge(goal.objective, price, np.full(len(dual.least), np.inf))]
    for limit, multiplier, cap in zip(knapsack.limit_of_row, dual.multipliers, room, strict=True):
        unit = linear(limit.term).unit
        charges.append(Charge(limit.term, float(multiplier) / unit, cap * unit))
    return charges


def _best(knapsack: Knapsack, dual: Dual) -> Ints:
    """Each family's options of least reduced cost, or all of a small pool."""
    order = np.lexsort((dual.reduced, knapsack.family))
    rank = np.arange(len(order)) - knapsack.offsets[knapsack.family]
    return order[(rank < KEPT) | (len(order) <= SMALL_POOL)]

"""The efficient set: all non-dominated plans of cost and an additive measure, by Pareto merging."""

import numpy as np

from optim.core.arrays import Bools, Ints
from optim.core.goal import Goal
from optim.core.run_context import RunContext
from optim.core.tables import Fidelity, Form
from optim.errors import InputError
from optim.solvers.knapsack.coefficients import Coefficients
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.knapsack.marginal import relax, round_off
from optim.solvers.knapsack.pareto import MAX_CELLS, Trail, undominated
from optim.solvers.knapsack.problem import Knapsack
from optim.solvers.table_cache import TableCache
from optim.solvers.truncation import TruncationBound

# The most plans that are listed, and the most stocks in all of them together.
MAX_PLANS = 50_000
MAX_STOCKS = 20_000_000
# Later families can thin the partial plans out, so they may exceed the limit by this factor.
PARTIAL_PLANS_FACTOR = 4


def too_many(limit: int) -> InputError:
    return InputError(
        f"there are more than {limit:,} non-dominated plans, which is the limit for this model; "
        "lower the maximum cost, or ask for a number of points"
    )


def efficient_plans(cache: TableCache, goal: Goal, run: RunContext) -> tuple[Ints, Ints] | None:
    """The exact plans and the hull's plans, a row each, for a measure under a budget alone.

    None if the tables are not exact sums, so that each plan needs a solve of its own.
    """
    most = min(MAX_PLANS, MAX_STOCKS // len(cache.model.slots))
    request = cache.model.request(goal, run)

    def too_short(coefficients: Coefficients, can_grow: bool) -> Bools:
        knapsack = Knapsack(coefficients, goal, 0.0)
        if not _additive(knapsack):
            return np.zeros(0, dtype=bool)
        if knapsack.hull.within(knapsack.caps[0])[1] >= most:
            raise too_many(most)
        dual = relax(knapsack, run)
        incumbent = Incumbent(knapsack)
        incumbent.offer(round_off(knapsack, dual, run))
        return TruncationBound(incumbent, dual).useful

    short = cache.lengthen(request, too_short)
    knapsack = Knapsack(cache.get(request), goal, 0.0)
    if short.any() or not _additive(knapsack):
        return None
    tables = knapsack.tables
    hull = knapsack.hull
    left, steps = hull.within(knapsack.caps[0])
    cost = np.zeros(1)
    loss = np.zeros(1)
    trail = Trail()
    for family, start in enumerate(hull.start.tolist()):
        run.report("merging", family, len(hull.start))
        options = np.arange(tables.offsets[family], tables.offsets[family + 1])
        options = options[hull.spend[options] - hull.spend[start] <= left]
        options = options[undominated(hull.spend[options], hull.loss[options])]
        outlay = hull.spend[options] - hull.spend[start]
        earlier = len(cost)
        # Options are added a batch at a time, so that memory stays bounded.
        cells = np.zeros(0, dtype=np.int64)
        batch = max(MAX_CELLS // earlier, 1)
        for first in range(0, len(options), batch):
            last = min(first + batch, len(options))
            fits = np.flatnonzero((outlay[first:last, None] + cost).ravel() <= left)
            cells = np.concatenate((cells, first * earlier + fits))
            option, plan = np.divmod(cells, earlier)
            sums = outlay[option] + cost[plan], hull.loss[options][option] + loss[plan]
            kept = undominated(*sums)
            cells = cells[kept]
            if len(cells) > PARTIAL_PLANS_FACTOR * most:
                raise too_many(most)
        trail.add(family, options, earlier, cells)
        cost = sums[0][kept]
        loss = sums[1][kept]
    if len(cost) > most:
        raise too_many(most)
    exact = trail.choices(hull.start, np.arange(len(cost)))
    greedy = np.tile(hull.start, (steps + 1, 1))
    for step in range(steps):
        greedy[step + 1] = greedy[step]
        greedy[step + 1, hull.family[step]] = hull.to[step]
    return tables.plan(exact), tables.plan(greedy)


def _additive(knapsack: Knapsack) -> bool:
    exact = knapsack.tables.fidelity is Fidelity.EXACT
    return exact and knapsack.simple and knapsack.form not in (Form.RATIO, Form.PEAK)

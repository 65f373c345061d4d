"""Every non-dominated plan of cost and one additive measure, by merging frontiers."""

import numpy as np

from optim.arrays import Ints
from optim.errors import InputError
from optim.goal import Goal
from optim.solvers.ends import Ends
from optim.solvers.frontier import MAX_CELLS, Trail, undominated
from optim.solvers.marginal import relax, round_off
from optim.solvers.program import Program, Standing
from optim.solvers.shelf import MAX_DEPTH, Shelf
from optim.tables import Fidelity, Form
from optim.watch import Watch

MAX_PLANS = 50_000
MAX_STOCKS = 20_000_000


def too_many(limit: int) -> InputError:
    return InputError(
        f"there are more than {limit:,} non-dominated plans, which is the limit for this model; "
        "lower the maximum cost, or ask for a number of points"
    )


def merge_all(shelf: Shelf, goal: Goal, watch: Watch) -> tuple[Ints, Ints] | None:
    """The exact plans and the hull's plans, a row each, for a measure under a budget alone.

    None if the tables are not exact sums, so that each plan needs a solve of its own.
    """
    most = min(MAX_PLANS, MAX_STOCKS // len(shelf.model.slots))
    size = -1
    while True:
        ledger = shelf.ledger(goal, [], watch)
        program, tables = Program(ledger, goal, 0.0), ledger.tables
        additive = program.simple and program.aim.form not in (Form.RATIO, Form.PEAK)
        if tables.fidelity is not Fidelity.EXACT or not additive:
            return None
        ladder, budget = program.ladder, float(program.caps[0])
        left = budget - ladder.spend[ladder.start].sum()
        steps = int(np.searchsorted(ladder.spent, left, side="right"))
        if steps >= most:
            raise too_many(most)
        dual, standing = relax(program, watch), Standing(program)
        standing.offer(round_off(program, dual, watch))
        short = Ends(standing, dual).useful
        if not short.any():
            break
        if tables.offsets[-1] == size or shelf.depth.max() >= MAX_DEPTH:
            return None
        size = tables.offsets[-1]
        shelf.deepen(tables.slots_of(short), 1)

    cost, loss, trail = np.zeros(1), np.zeros(1), Trail()
    for family, start in enumerate(ladder.start.tolist()):
        watch.report("merging", family, len(ladder.start))
        options = np.arange(tables.offsets[family], tables.offsets[family + 1])
        options = options[ladder.spend[options] - ladder.spend[start] <= left]
        options = options[undominated(ladder.spend[options], ladder.loss[options])]
        outlay, earlier = ladder.spend[options] - ladder.spend[start], len(cost)
        # Options are added a batch at a time, so that memory stays bounded.
        cells, batch = np.zeros(0, dtype=np.int64), max(MAX_CELLS // earlier, 1)
        for first in range(0, len(options), batch):
            last = min(first + batch, len(options))
            fits = np.flatnonzero((outlay[first:last, None] + cost).ravel() <= left)
            cells = np.concatenate((cells, first * earlier + fits))
            option, plan = np.divmod(cells, earlier)
            sums = outlay[option] + cost[plan], ladder.loss[options][option] + loss[plan]
            kept = undominated(*sums)
            cells = cells[kept]
            if len(cells) > 4 * most:
                raise too_many(most)
        trail.add(family, options, earlier, cells)
        cost, loss = sums[0][kept], sums[1][kept]
    if len(cost) > most:
        raise too_many(most)
    exact = trail.choices(ladder.start, np.arange(len(cost)))
    hull = np.tile(ladder.start, (steps + 1, 1))
    for step in range(steps):
        hull[step + 1] = hull[step]
        hull[step + 1, ladder.family[step]] = ladder.to[step]
    return tables.plan(exact), tables.plan(hull)

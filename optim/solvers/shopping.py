"""A plan as a shopping list: hull steps from the least stocks, best value first."""

import numpy as np

from optim.arrays import Floats, Ints, offsets_of, replaced, run_argmin
from optim.goal import COST
from optim.model import Walk
from optim.solvers.hull import build_ladder
from optim.solvers.lagrange import Dual
from optim.solvers.program import Program
from optim.tables import Form


def shopping_list(program: Program, dual: Dual, choice: Ints) -> Walk:
    """The steps that lead to `choice`. A ratio is the service gained for each unit spent."""
    tables, family = program.tables, program.tables.family
    spend, loss = _spend_and_loss(program, dual)
    final = choice[family]
    on_way = np.flatnonzero(
        ((spend < spend[final]) & (loss > loss[final]) & (np.arange(len(family)) < final))
        | (np.arange(len(family)) == final)
    )
    offsets = offsets_of(np.bincount(family[on_way]))
    ladder = build_ladder(offsets, family[on_way], spend[on_way], loss[on_way])

    # The hull may begin above a family's least stock, as with a part that costs nothing.
    start = run_argmin(program.ledger.tally(COST).lines.values[0], tables.offsets)
    first = on_way[ladder.start]
    jumps = first[first != start]
    to = np.concatenate((jumps, on_way[ladder.to]))
    ratio = np.concatenate((np.full(len(jumps), np.nan), ladder.ratio()))
    previous = replaced(family[to], to, start)

    slot, stock = tables.entries(to)
    step = np.repeat(np.arange(len(to)), np.diff(tables.member_offsets)[family[to]])
    changed = stock != tables.entries(previous)[1]
    measures = {}
    for term in program.goal.terms:
        if not term.where and term != COST:
            tally = program.ledger.tally(term)
            values = tally.lines.values
            change = values[:, to] - values[:, previous]
            # Counted back from the end, where a loss is small and needs its digits.
            later = np.cumsum(change[:, :0:-1], axis=1)[:, ::-1]
            later = np.column_stack((later, np.zeros(len(values))))[:, : len(to)]
            sums = values[:, choice].sum(axis=1, keepdims=True) - later
            measures[term.measure] = (tally.form.measure(sums) * tally.unit)[step[changed]]
    return Walk(tables.plan(start), slot[changed], stock[changed], ratio[step[changed]], measures)


def _spend_and_loss(program: Program, dual: Dual) -> tuple[Floats, Floats]:
    """Each option's use of what is limited, and its lack of service, in the user's units.

    Several rows on one side are added at their multipliers, in the unit of the first.
    """
    ledger, goal = program.ledger, program.goal
    assert goal.objective is not None
    terms = [goal.objective] * len(program.objective) + [each.term for each in program.limit_of_row]
    lines = [*program.objective, *program.rows]
    factors = np.concatenate((dual.weights, dual.prices))
    first, last = program.offsets[:-1], program.offsets[1:] - 1
    rises = np.array([(line[last] - line[first]).sum() > 0 for line in lines])
    sides = []
    for side in (rises, ~rises):
        rows = np.flatnonzero(side & (factors > 0) if (factors[side] > 0).any() else side)
        total = np.zeros(len(lines[0]))
        for row in rows:
            weight = factors[row] / factors[rows[0]] if factors[row] else 1.0
            total += weight * ledger.tally(terms[rows[0]]).unit * lines[row]
        if len(rows) and ledger.tally(terms[rows[0]]).form is Form.PEAK:
            total /= max(sum(factors[r] for r in rows if terms[r] == terms[rows[0]]), 1e-300)
            total *= factors[rows[0]] or 1e-300
        sides.append(total)
    if not rises.any():
        cost = ledger.tally(COST)
        sides[0] = cost.lines.values[0] * cost.unit
    return sides[0], sides[1]

"""A plan as a shopping list: hull steps from the least stocks, best value first."""

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, offsets_of, replaced, run_argmin
from optim.core.goal import COST
from optim.core.model import GreedyPath
from optim.core.tables import Form
from optim.solvers.knapsack.hull import hull_steps
from optim.solvers.knapsack.lagrange import Dual
from optim.solvers.knapsack.problem import Knapsack


def shopping_list(
    knapsack: Knapsack, dual: Dual, choice: Ints, allowed: Bools | None = None
) -> GreedyPath:
    """The `allowed` steps that lead to `choice`. A ratio is the service for each unit spent."""
    tables = knapsack.tables
    family = knapsack.tables.family
    spend, loss = _spend_and_loss(knapsack, dual)
    final = choice[family]
    allowed = np.ones(len(family), dtype=bool) if allowed is None else allowed
    on_way = np.flatnonzero(
        (allowed & (spend < spend[final]) & (loss > loss[final]) & (np.arange(len(family)) < final))
        | (np.arange(len(family)) == final)
    )
    offsets = offsets_of(np.bincount(family[on_way]))
    hull = hull_steps(offsets, family[on_way], spend[on_way], loss[on_way])

    # The hull may begin above a family's least stock, as with a part that costs nothing.
    start = run_argmin(
        np.where(allowed, knapsack.coefficients.linear(COST).rows.values[0], np.inf), tables.offsets
    )
    first = on_way[hull.start]
    jumps = first[first != start]
    to = np.concatenate((jumps, on_way[hull.to]))
    ratio = np.concatenate((np.full(len(jumps), np.nan), hull.ratio()))
    previous = replaced(family[to], to, start)

    slot, policies = tables.entries(to)
    step = np.repeat(np.arange(len(to)), np.diff(tables.member_offsets)[family[to]])
    changed = np.logical_or.reduce(policies != tables.entries(previous)[1])
    measures = {}
    for term in knapsack.goal.terms:
        if not term.where and term != COST:
            linear = knapsack.coefficients.linear(term)
            values = linear.rows.values
            change = values[:, to] - values[:, previous]
            # Counted back from the end, where a loss is small and needs its digits.
            later = np.cumsum(change[:, :0:-1], axis=1)[:, ::-1]
            later = np.column_stack((later, np.zeros(len(values))))[:, : len(to)]
            sums = values[:, choice].sum(axis=1, keepdims=True) - later
            measures[term.measure] = (linear.form.measure(sums) * linear.unit)[step[changed]]
    new = policies[:, changed]
    ratio = ratio[step[changed]]
    return GreedyPath(tables.plan(start), slot[changed], new[0], ratio, measures, new[1:])


def _spend_and_loss(knapsack: Knapsack, dual: Dual) -> tuple[Floats, Floats]:
    """Each option's use of what is limited, and its lack of service, in the user's units.

    Several rows on one side are added at their multipliers, in the unit of the first.
    """
    coefficients = knapsack.coefficients
    goal = knapsack.goal
    assert goal.objective is not None
    limited = [each.term for each in knapsack.limit_of_row]
    terms = [goal.objective] * len(knapsack.objective) + limited
    lines = [*knapsack.objective, *knapsack.rows]
    factors = np.concatenate((dual.weights, dual.multipliers))[: len(lines)]
    first, last = knapsack.offsets[:-1], knapsack.offsets[1:] - 1
    rises = np.array([(line[last] - line[first]).sum() > 0 for line in lines])
    sides = []
    for side in (rises, ~rises):
        rows = np.flatnonzero(side & (factors > 0) if (factors[side] > 0).any() else side)
        total = np.zeros(len(lines[0]))
        for row in rows:
            weight = factors[row] / factors[rows[0]] if factors[row] else 1.0
            total += weight * coefficients.linear(terms[rows[0]]).unit * lines[row]
        if len(rows) and coefficients.linear(terms[rows[0]]).form is Form.PEAK:
            total /= max(sum(factors[r] for r in rows if terms[r] == terms[rows[0]]), 1e-300)
            total *= factors[rows[0]] or 1e-300
        sides.append(total)
    if not rises.any():
        cost = coefficients.linear(COST)
        sides[0] = cost.rows.values[0] * cost.unit
    return sides[0], sides[1]

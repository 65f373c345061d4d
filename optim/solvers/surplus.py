"""The drop heuristic: take out each unit without which a plan is better and still allowed.

The model judges every removal. That is an evaluation for each slot, so the measures' trends, the
bound, and the tables or the kind's `without_one` first rule out the slots that they can.
"""

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.goal import Term
from optim.core.model import Itemised, PredictsRemovals
from optim.core.run_context import RunContext
from optim.core.tables import Fidelity, Tables
from optim.errors import InputError
from optim.solvers.knapsack.coefficients import NOISE, Coefficients
from optim.solvers.outcome import Outcome


def drop_surplus(outcome: Outcome, coefficients: Coefficients | None, run: RunContext) -> None:
    """Leave a plan from which no one unit can go. `coefficients` has the goal's latest tables."""
    model = outcome.model
    own = outcome.model.own_terms(outcome.goal)
    if outcome.plan is None or outcome.within(0):
        return
    if outcome.term in own and outcome.sign * model.trend(outcome.term) < 0:
        return  # less stock never gives better service
    # Where each measure moves one way with stock, a unit that was needed once stays needed.
    monotone = model.CONTIGUOUS and all(model.trend(term) for term in own)
    while _sweep(outcome, coefficients, run) and not monotone:
        pass


def _sweep(outcome: Outcome, coefficients: Coefficients | None, run: RunContext) -> bool:
    """Try each slot once, the largest saving first, and say whether any gave up stock."""
    slots = outcome.model.slots
    before = outcome.objective
    own = outcome.model.own_terms(outcome.goal)
    by_unit = outcome.term not in own and not slots.carries(outcome.term)
    saving = slots.per_unit(outcome.term)[0] if by_unit else slots.price
    hopeful, fewer = _screen(outcome, coefficients, run)
    queue = np.flatnonzero(hopeful)
    queue = queue[np.argsort(-saving[queue], kind="stable")]
    screened = before
    for done, slot in enumerate(queue.tolist()):
        if not hopeful[slot]:
            continue
        run.report("dropping surplus", done, len(queue))
        if not _lower(outcome, slot, int(fewer[slot]), run) and outcome.objective != screened:
            # What was dropped has used up the room that the others were hoping for.
            hopeful = hopeful & _screen(outcome, coefficients, run)[0]
            screened = outcome.objective
    return outcome.objective != before


def _lower(outcome: Outcome, slot: int, stock: int, run: RunContext) -> bool:
    """Give a slot this stock, and then less in steps that double while they succeed."""
    if not _betters(outcome, slot, stock):
        return False
    low = int(outcome.model.slots.low[slot])
    step = 1
    while outcome.model.CONTIGUOUS and (step := min(step, stock - low)):
        run.report("dropping surplus")
        if _betters(outcome, slot, stock - step):
            stock = stock - step
            step = 2 * step
        else:
            step //= 2
    return True


def _betters(outcome: Outcome, slot: int, stock: int) -> bool:
    """Keep the plan with this stock in one slot, if it is allowed and better."""
    assert outcome.plan is not None
    plan = outcome.plan.copy()
    plan[slot] = stock
    try:
        value = outcome.model.value(outcome.term, plan)
        return bool(_gains(outcome, value)) and outcome.offer(plan)
    except InputError:  # the plan is too large for the model to evaluate
        return False


def _gains(outcome: Outcome, value: Floats | float) -> Bools:
    """Whether each value is better than the objective, by more than rounding."""
    assert outcome.objective is not None
    return np.greater(outcome.sign * (outcome.objective - value), NOISE * abs(outcome.objective))


def _screen(
    outcome: Outcome, coefficients: Coefficients | None, run: RunContext
) -> tuple[Bools, Ints]:
    """The slots that may be able to give up a unit, and the next lower stock of every slot."""
    model = outcome.model
    plan = outcome.plan
    own = outcome.model.own_terms(outcome.goal)
    assert plan is not None and outcome.objective is not None
    stock = model.slots.policies(plan)[0]
    hopeful = stock > model.slots.low
    fewer = stock - 1
    if model.is_linear(outcome.term):
        saving = model.slots.per_unit(outcome.term)[0]
        hopeful &= _gains(outcome, outcome.objective - saving)
        if outcome.bound is not None:
            hopeful &= saving <= outcome.objective - outcome.bound + NOISE * outcome.objective
    if hopeful.any() and model.CONTIGUOUS:
        hopeful &= model.permits(np.append(stock - hopeful, plan[len(stock) :]))
    if not hopeful.any():
        return hopeful, fewer

    exact = coefficients is not None and coefficients.tables.fidelity is not Fidelity.SURROGATE
    if coefficients is None or not exact or (choice := coefficients.tables.locate(plan)) is None:
        if isinstance(model, PredictsRemovals):
            for term, values in model.without_one(outcome.goal, plan, run).items():
                hopeful &= _could_do(outcome, term, values)
        return hopeful & model.CONTIGUOUS, fewer

    slot, option = _one_fewer(coefficients.tables, choice, plan, model.CONTIGUOUS)
    if not model.CONTIGUOUS:
        hopeful &= np.isin(np.arange(len(stock)), slot)
        fewer[slot] = coefficients.tables.stock[option]
    for term in own:
        linear = coefficients.linear(term)
        values = linear.rows.values
        now = choice[coefficients.tables.family[option]]
        sums = values[:, choice].sum(axis=1, keepdims=True)
        listed = linear.form.measure(sums + (values[:, option] - values[:, now]))
        hopeful[slot] &= _could_do(outcome, term, listed[None])
    unlisted = hopeful & ~np.isin(np.arange(len(stock)), slot)
    if isinstance(model, Itemised) and coefficients.tables.by_stock and unlisted.any():
        lowered = np.append(stock - unlisted, plan[len(stock) :])  # as between a forecast's steps
        for term in own:
            held, less = (model.shares(term, each) for each in (plan, lowered))
            hopeful &= ~unlisted | _could_do(outcome, term, held.each_alone(less)[None])
    return hopeful, fewer


def _could_do(outcome: Outcome, term: Term, values: Floats) -> Bools:
    """For each column of values that enclose a term: whether the goal might accept it."""
    could = np.ones(values.shape[1], dtype=bool)
    if term == outcome.term:
        could &= _gains(outcome, values).any(axis=0)
    for limit in outcome.goal.limits:
        if limit.term == term:  # a little beyond what is allowed, for the rounding of sums
            could &= limit.excess(values).min(axis=0) <= 3 * outcome.model.slack(limit)
    return could


def _one_fewer(tables: Tables, choice: Ints, plan: Ints, contiguous: bool) -> tuple[Ints, Ints]:
    """The slots whose next lower stock is listed, and the options that give it."""
    if tables.by_stock:
        option = choice[choice > tables.offsets[:-1]] - 1
        if contiguous:
            option = option[tables.stock[option] == tables.stock[option + 1] - 1]
        return tables.entries(option)[0], option
    less = tables.less(plan)
    apart = np.add.reduceat(np.abs(less).sum(axis=0), tables.stock_offsets[:-1])
    option = np.repeat(np.arange(len(apart)), np.diff(tables.stock_offsets))
    lower = (less[0] == 1) & (apart[option] == 1)
    return tables.slot[lower], option[lower]

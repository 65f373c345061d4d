"""Local search: small changes to a plan, evaluated by the coupled model itself."""

from itertools import combinations_with_replacement

import numpy as np

from optim.core.arrays import Ints
from optim.core.run_context import RunContext
from optim.solvers.outcome import Outcome

# With more slots than this, single units matter too little for the changes to be worth trying.
MAX_SLOTS = 30
MAX_ROUNDS = 12
# The changes evaluated in a round, of those that look best.
TRIED = 12
# A predicted gain below this share of the objective is rounding.
LEAST_GAIN = 1e-12


def polish(outcome: Outcome, affordable: int, run: RunContext) -> None:
    """Add, drop or swap up to three units while that helps, in about `affordable` evaluations."""
    slots = len(outcome.model.slots)
    if outcome.plan is None or slots > MAX_SLOTS:
        return
    for _ in range(min(MAX_ROUNDS, affordable // (2 * slots + TRIED))):
        before = outcome.objective
        for plan in _promising(outcome, run):
            run.report("improving the plan")
            if outcome.offer(plan) and outcome.objective != before:
                break
        else:
            return


def _promising(outcome: Outcome, run: RunContext) -> Ints:
    """The plans nearby that would be better, best first, if single units' effects added up."""
    model = outcome.model
    goal = outcome.goal
    stock = outcome.plan
    assert stock is not None
    units = np.eye(len(stock), dtype=np.int64)
    moves = np.vstack((0 * stock, units[stock < model.slots.high], -units[stock > model.slots.low]))
    values = np.empty((len(moves), len(goal.terms)))
    for done, move in enumerate(moves):
        run.report("improving the plan", done, len(moves))
        values[done] = [model.value(term, stock + move) for term in goal.terms]

    triples = np.array(list(combinations_with_replacement(range(len(moves)), 3)))
    change = dict(zip(goal.terms, (values - values[0])[triples].sum(axis=1).T, strict=True))
    plans = stock + moves[triples].sum(axis=1)
    gain = -outcome.sign * change[outcome.term]
    good = ((plans >= model.slots.low) & (plans <= model.slots.high)).all(axis=1)
    good &= gain > LEAST_GAIN * abs(values[0, 0])
    for limit in goal.limits:
        value = values[0, goal.terms.index(limit.term)] + change[limit.term]
        good &= limit.excess(value) <= model.slack(limit)
    plans = plans[good][np.argsort(-gain[good], kind="stable")]
    plans = plans[np.sort(np.unique(plans, axis=0, return_index=True)[1])]
    return plans[(plans != stock).any(axis=1)][:TRIED]

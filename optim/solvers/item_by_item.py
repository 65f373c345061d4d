"""The item approach, which the optimisers are measured against: one fill-rate target for all."""

import math

import numpy as np

from optim.core.arrays import Ints, bisected
from optim.core.goal import Limit
from optim.core.model import ItemByItem, Model
from optim.core.run_context import RunContext
from optim.core.schema import MAX_STOCK
from optim.solvers.outcome import Outcome

# Targets are searched as t, with fill rate 1 - exp(-t), up to the last that a double can hold.
DEEPEST = 36.0
# The first bracket ends at 98.9%, above most targets, and is halved until t is known to 1e-6.
FIRST_GUESS = 4.5
BISECTIONS = 24
# Where a higher target may cost less, each one tried has a third fewer shortages, up to 99.99%.
SCAN_STEP = 0.4
SCAN_END = 9.0


def item_by_item(outcome: Outcome, run: RunContext) -> None:
    """Put the rule's plan and a message in `outcome`, if the kind has the rule."""
    if isinstance(outcome.model, ItemByItem):
        target = _offer_best(outcome.model, outcome, run)
        outcome.message = f"every part is stocked to a fill rate of at least {target:.6g}"
        if outcome.model.each:
            each = "each row has the least stock that keeps its own limits"
            outcome.message = f"{outcome.message}, and {each}" if target else each
        if outcome.plan is None:
            outcome.message = "no common fill-rate target meets every limit"


def _raised(model: Model, plan: Ints) -> Ints:
    """The plan, with each stock raised to the least that meets the floors on its row."""
    if model.row_limits is None:
        return plan
    model = model.limited(tuple(limit for limit in model.each if _wants_more(model, limit)))
    low, rest = np.split(plan, [len(model.slots)])
    high = low
    most = np.minimum(model.slots.high, MAX_STOCK)
    while (short := ~model.permits(np.append(high, rest)) & (high < most)).any():
        high = np.where(short, np.minimum(2 * high + 1, most), high)
    stock = bisected(lambda each: model.permits(np.append(each, rest)), low, high)
    return np.append(stock, rest)


def _wants_more(model: Model, limit: Limit) -> bool:
    measure = model.all_measures.get(limit.term.measure)
    rises = measure is None or (measure.better == "higher") == measure.buyable
    return rises == (limit.sense == "at_least")


def _offer_best(rule: ItemByItem, outcome: Outcome, run: RunContext) -> float:
    """Offer the rule's plan, and give its target.

    For least cost at a fill rate, every part is given that fill rate, as a planner would.
    Otherwise the common target is the best one that meets the limits.
    """
    model = outcome.model
    goal = outcome.goal

    def plan(depth: float) -> Ints:
        run.report("item by item")
        return _raised(model, rule.item_by_item(-math.expm1(-depth), goal))

    more = _wants_more(model, Limit(outcome.term, "at_least" if goal.maximize else "at_most", 0))
    deciding = [limit for limit in goal.limits if _wants_more(model, limit) != more]
    stated = [each.value for each in deciding if each.term.measure == rule.ITEM_MEASURE]
    plain = not more and len(deciding) == len(stated) == 1 and stated[0] < 1
    if plain and outcome.offer(plan(-math.log1p(-stated[0]))):
        return stated[0]

    def meets(depth: float) -> bool:
        stock = plan(depth)
        return all(model.meets(limit, model.value(limit.term, stock)) for limit in deciding)

    # The deciding limits hold on one side of some target. Find the two sides' edge.
    low, high = 0.0, FIRST_GUESS
    while meets(high) == more and high < DEEPEST:
        low, high = high, 2 * high
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if meets(middle) == more else (low, middle)
    depth = low if more else 0.0 if meets(0.0) else high
    outcome.offer(plan(depth))
    measure = model.measures.get(outcome.term.measure)
    if measure is not None and measure.counts_shortages:  # so a higher target may cost less
        for deeper in np.arange(depth + SCAN_STEP, SCAN_END, SCAN_STEP).tolist():
            best = outcome.objective
            depth = deeper if outcome.offer(plan(deeper)) and outcome.objective != best else depth
    return -math.expm1(-depth)

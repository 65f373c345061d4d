"""One row's stock varied, with every other row as the plan has it."""

import time
from contextlib import suppress

import numpy as np

from optim.commands.evaluate import describe
from optim.core.schema import MAX_STOCK
from optim.core.separable import Separable
from optim.errors import Diagnostics, InputError
from optim.io.plans import read_plan
from optim.problem import Problem, goal_of, model_of
from optim.result import Evaluation, Result

POINTS = 25
# The stocks beside the chosen one are evaluated in any case, and others for this many seconds.
SECONDS = 2.0
# The stocks go on until this share of the row's shortfall with no stock is left.
LEVEL = 0.1
MOST_DOUBLINGS = 10


def varied(problem: Problem, result: Result, slot: int, measure: str) -> dict[int, Evaluation]:
    """The whole plan's evaluation at each of a range of stocks, in rising order."""
    model = model_of(problem)
    goal = goal_of(problem)
    deadline = time.monotonic() + SECONDS
    policies = model.slots.policies(read_plan(result, model.slots, Diagnostics()))
    chosen = int(policies[0, slot])
    seen = {}
    # A row that holds nothing has no order quantity or supplier to keep.
    usual = model.slots.policies(model.slots.plan(policies[0]))
    decided = (policies if chosen else usual)[1:, slot]

    def look(stock: int) -> None:
        if stock not in seen and 0 <= stock <= MAX_STOCK:
            plan = policies.copy()
            plan[:, slot] = policies[:, slot] if stock == chosen else (stock, *decided)
            with suppress(InputError):  # the kind has no such stock
                seen[stock] = describe(model, goal, plan.ravel())

    def shortfall(stock: int) -> float:
        look(stock)
        if stock not in seen or seen[stock].plan[slot].get(measure) is None:
            return 0.0
        value = seen[stock].plan[slot][measure]
        return 1 - value if model.measures[measure].better == "higher" else value

    if isinstance(model, Separable) and not model.CONTIGUOUS:
        listed = model.listed(*np.array([[slot], [0], [MAX_STOCK]]))[1]
        stocks = listed[np.argsort(np.abs(np.arange(len(listed)) - listed.searchsorted(chosen)))]
    else:
        for stock in (chosen, chosen - 1, chosen + 1):
            look(stock)
        top = chosen + max(chosen // 2, 4)
        allowed = LEVEL * shortfall(0)
        for _ in range(MOST_DOUBLINGS):
            if time.monotonic() > deadline or shortfall(top) <= allowed:
                break
            top *= 2
        # Coarse before fine; and in a long range, closer together where service changes fastest.
        step = np.array(sorted(range(POINTS), key=lambda at: -(at & -at))) / (POINTS - 1)
        stocks = np.round(top * step ** (1 if top < 3 * POINTS else 2)).astype(np.int64)
    for stock in stocks[:POINTS].tolist():
        if len(seen) < 3 or time.monotonic() < deadline:
            look(stock)
    return dict(sorted(seen.items()))

"""A core in which every supplier is still to be chosen, as one knapsack.

Each supplier is a further family of two options, closed and open. Open costs its fixed cost, lets
its offers be taken, and asks for its least spend.
"""

import numpy as np

from optim.core.arrays import Ints
from optim.solvers.knapsack.problem import Knapsack
from optim.solvers.sourcing.market import Market, Rule


def linked_core(market: Market, options: Ints) -> Knapsack:
    """The families of the parts come first, with these options."""
    part = market.knapsack.restricted(options)
    mine = (market.supplier[options], market.spend[options])
    present = np.isin(np.arange(len(market.fixed)), mine[0])
    suppliers = np.flatnonzero(market.optional & present)
    opens = np.full(len(present), -1)
    opens[suppliers] = len(options) + 2 * np.arange(len(suppliers)) + 1
    rules = [Rule(at, -1) for at in suppliers.tolist() if market.least[at] > 0]
    rules += [Rule(at, 1) for at in np.flatnonzero(present & (market.most < np.inf)).tolist()]

    count = len(part.objective)
    listed = np.vstack(
        (
            part.objective,
            part.rows,
            *(market.row(rule, *mine) for rule in rules),
            mine[0] == suppliers[:, None],
        )
    )
    rows = np.pad(listed, ((0, 0), (0, 2 * len(suppliers))))
    caps = np.pad(part.caps, (0, len(rules) + len(suppliers)))
    fixed_costs = np.outer(market.charged, market.fixed[suppliers])
    rows[: len(market.charged), opens[suppliers]] = fixed_costs
    for at, rule in enumerate(rules, start=len(market.charged)):
        if opens[rule.supplier] < 0:
            caps[at - count] = market.cap(rule)
        else:
            rows[at, opens[rule.supplier]] = -market.cap(rule)
    for at, supplier in enumerate(suppliers.tolist(), start=len(rows) - len(suppliers)):
        rows[at, opens[supplier]] = -len(np.unique(part.family[mine[0] == supplier]))
    families = len(part.offsets) - 1
    return part.variant(
        objective=rows[:count],
        rows=rows[count:],
        caps=caps,
        offsets=np.append(part.offsets, opens[suppliers] + 1),
        family=np.append(part.family, families + np.arange(2 * len(suppliers)) // 2),
        needs=np.pad(opens[mine[0]], (0, 2 * len(suppliers)), constant_values=-1),
    )

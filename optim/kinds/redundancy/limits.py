"""How large a group's chain may be, and where its table ends."""

import numpy as np

from optim.kinds.redundancy.chain import count_states, fastest_rate
from optim.kinds.redundancy.indices import rough_failures
from optim.kinds.redundancy.inputs import TIMES, RedundantGroup
from optim.probability import markov

MAX_STATES = 400_000
# States x steps, in following one chain to the horizon.
MAX_WORK = 4 * 10**9
# The states of all the chains in one group's table.
MAX_TABLE_STATES = 3_000_000
# The most steps for a chain that is small enough to be followed by squaring.
MAX_SQUARED_STEPS = 1e18
# A message gives a larger count of states than this as a power of ten.
PRINTED_IN_FULL = 10**15
# A first table's most stocks, the chance that it takes as rare, and its most states.
FIRST_STOCKS = 24
FIRST_RARE = 1e-5
FIRST_STATES = 6_000
# The same for a thorough table.
THOROUGH_STOCKS = 200
THOROUGH_RARE = 1e-13
THOROUGH_STATES = 100_000
# Even a thorough table ends where the group is down for less than this share of the time.
RARELY_DOWN = 1e-9


def too_large(group: RedundantGroup, stock: int, horizon: float | None) -> str | None:
    """Why the chain cannot be solved, and what would shrink it; None if it can."""
    states = count_states(group, stock)
    if states > MAX_STATES:
        size = f"{states:,}" if states < PRINTED_IN_FULL else f"over 1e{len(str(states)) - 1}"
        return (
            f"a stock of {stock:,} makes a chain of {size} states and the limit is "
            f"{MAX_STATES:,}; {_remedies(group, stock)}"
        )
    steps = fastest_rate(group, stock) * (horizon or 0)
    dense = states <= markov.DENSE_STATES
    most = MAX_SQUARED_STEPS if dense else min(markov.MAX_STEPS, MAX_WORK // states)
    if steps > most:
        return (
            f"at a stock of {stock:,} the horizon takes {steps:.3g} steps of a chain of {states:,} "
            f"states and the limit is {most:.3g}; shorten or remove the horizon, or "
            f"{_remedies(group, stock)}"
        )
    return None


def _remedies(group: RedundantGroup, stock: int) -> str:
    phases = [f"{name} has {n}" for name in TIMES if (n := len(getattr(group, name) or ())) > 1]
    remedies = [f"use fewer phases, with a cv nearer 1 ({', '.join(phases)})"] if phases else []
    if len(group.life) > 1 and group.needed > 1:
        remedies.append("split the group, so that needed is smaller")
    if group.max_vacations > 1:
        remedies.append("lower max_vacations")
    if stock:
        remedies.append("lower the stock")
    return ", or ".join(remedies) or "use longer mean times"


def table_end(
    group: RedundantGroup, low: int, depth: int, thorough: bool, horizon: float | None
) -> int:
    """The last stock to tabulate. Each depth adds half as many again, within the limits.

    A first table is short, since most goals need few units. A `thorough` one goes on until
    availability has levelled off, which makes the ceiling tight.
    """
    count = THOROUGH_STOCKS if thorough else FIRST_STOCKS
    rare = THOROUGH_RARE if thorough else FIRST_RARE
    states = THOROUGH_STATES if thorough else FIRST_STATES
    weight = -np.cumsum(np.log(rough_failures(group, low + count) * group.repair.mean))
    total = np.logaddexp(0, np.logaddexp.accumulate(weight))
    # Done when the group is hardly ever down, or hardly ever has all its standby units.
    settled = (-total < np.log(max(rare, RARELY_DOWN))) | (weight - total < np.log(rare))
    settled[-1] = True
    end = max(_within(group, low, low + int(settled[low:].argmax()), states, horizon), low + 1)
    for _ in range(depth):
        end += max(2, (end - low) // 2)
    return _within(group, low, end, MAX_TABLE_STATES, horizon)


def _within(group: RedundantGroup, low: int, end: int, states: int, horizon: float | None) -> int:
    """The last stock up to `end` that keeps a table from `low` within this many states."""
    for stock in range(low, end + 1):
        states -= count_states(group, stock)
        if states < 0 or too_large(group, stock, horizon):
            return max(stock - 1, low)
    return end

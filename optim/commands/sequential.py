"""The usual way to buy: size the stocks at each part's lowest price, and source them afterwards."""

from optim.core.goal import COST, Goal, Limit, Term
from optim.core.model import Sources
from optim.core.run_context import RunContext
from optim.errors import InputError
from optim.solvers.driver import Search
from optim.solvers.outcome import Outcome


def same_service(reached: Outcome, money: Term = COST) -> Goal:
    """The least money for the service that a search was asked for, or reached."""
    goal = reached.goal
    value = reached.objective
    assert value is not None
    limits = tuple(limit for limit in goal.limits if limit.term.measure != money.measure)
    if reached.term != money:
        limits += (Limit(reached.term, "at_least" if goal.maximize else "at_most", value),)
    return Goal(money, limits=limits)


def sourcing_search(joint: Outcome, run: RunContext) -> Search | None:
    """Size for the service that `joint` was asked for or reached, and give the search that buys it.

    That buys at least the stocks that were sized, as cheaply as it can.
    """
    model = joint.model
    assert isinstance(model, Sources)
    sizing = Search(model.at_lowest_prices(), same_service(joint), joint.gap_allowed, run)
    try:
        sizing.greedy()
        sizing.exact()
    except InputError:  # such as no shortage at all, which only a dearer offer allows
        return None
    held = None if sizing.outcome.plan is None else model.holding(sizing.outcome.plan)
    return None if held is None else Search(held, sizing.goal, joint.gap_allowed, run)

"""Today's settings beside the best: what their service need cost, and what their money can buy."""

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.goal import COST, ORDERS, Goal, Limit, Term
from optim.core.model import Itemised, Model
from optim.problem import money_of
from optim.result import Evaluation, Result, Rows


def terms_of(model: Model, goal: Goal) -> tuple[Term, Term]:
    """The money and the service to compare by: the goal's, or else the usual ones."""
    own = (each for each in model.own_terms(goal) if model.all_measures[each.measure].buyable)
    usual = "fill_rate" in model.measures and "fill_rate" not in model.unavailable
    service = next((t for t in own if not t.where), Term("fill_rate" if usual else model.main))
    money = money_of(model, goal)
    if money not in goal.terms and model.slots.lot is not None and model.slots.decisions:
        money = Term("on_hand_value")
    return money, service


def matching_goals(model: Model, goal: Goal, current: Ints) -> tuple[Goal, Goal]:
    """The least money for today's service, and the best service for today's money.

    Neither may place more orders than today, unless they are paid for or cannot be helped. The
    goal's other limits hold too.
    """
    money, service = terms_of(model, goal)
    higher = model.measures[service.measure].better == "higher"
    spending = {COST, money, *(Term(k) for k, measure in model.measures.items() if measure.spent)}
    limits = [limit for limit in goal.limits if limit.term not in {service, *spending}]
    counted = ORDERS.measure not in model.unavailable and money.measure != "running_cost"
    if model.pricing is not None and counted:
        limits.append(Limit(ORDERS, "at_most", model.value(ORDERS, current)))
    as_good = Limit(service, "at_least" if higher else "at_most", model.value(service, current))
    as_cheap = Limit(money, "at_most", model.value(money, current))
    return Goal(money, False, (as_good, *limits)), Goal(service, higher, (as_cheap, *limits))


def changes(
    model: Model, goal: Goal, before: tuple[Ints, Evaluation], after: tuple[Ints, Result]
) -> Rows:
    """The rows that change, by their share of all the money moved plus that of all the service."""
    slots = model.slots
    money, service = terms_of(model, goal)
    assert after[1].plan is not None
    old, new = (slots.policies(model.completed(plan)) for plan in (before[0], after[0]))
    spent = [np.asarray(rows.columns[money.measure]) for rows in (before[1].plan, after[1].plan)]
    effects: dict[str, Floats] = {money.measure: spent[1] - spent[0]}
    if isinstance(model, Itemised):
        now, then = (model.shares(service, plan) for plan in (before[0], after[0]))
        effects[service.measure] = now.each_alone(then) - now.each_alone(now)
    weight = sum(np.abs(each) / (np.abs(each).sum() or 1) for each in effects.values())
    at = np.flatnonzero((old != new).any(axis=0))
    at = at[np.argsort(-np.asarray(weight)[at], kind="stable")]
    names = slots.named(at)
    columns = slots.named(at, new[:, at])
    current = {f"current_{k}": v for k, v in slots.named(at, old[:, at]).items() if k not in names}
    moved = {f"{name}_change": values[at] for name, values in effects.items()}
    return Rows({**names, **current, **columns, **moved})

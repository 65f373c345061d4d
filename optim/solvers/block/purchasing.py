"""What each kind of costs adds to a block: suppliers and their terms, or owned stock to keep."""

from functools import singledispatch
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pyomo.core import Binary, ConstraintList, Expression, Set, Var
from pyomo.core.expr import LinearExpression

from optim.costs.costs import Costs
from optim.costs.offers import Offers
from optim.costs.transfers import Transfers
from optim.solvers.mip.formulation import dot

if TYPE_CHECKING:
    from optim.solvers.block.variables import Variables


class Use(NamedTuple):
    """The binary `variable` that says whether a supplier is used."""

    supplier: int
    variable: Any
    fixed_cost: float


@singledispatch
def add_rules(costs: Costs, variables: "Variables", block: Any) -> list[Use]:
    return []


@add_rules.register(Transfers)
def _keep_owned(transfers: Transfers, variables: "Variables", block: Any) -> list[Use]:
    block.owned_is_kept = ConstraintList()
    sites = transfers.owned.shape[1]
    for part, owned in enumerate(transfers.owned.sum(axis=1).tolist()):
        held = LinearExpression(variables.stock[part * sites : (part + 1) * sites])
        block.owned_is_kept.add(held >= owned)
    return []


@add_rules.register(Offers)
def _add_suppliers(offers: Offers, variables: "Variables", block: Any) -> list[Use]:
    """`uses` is 1 exactly if some offer is taken, so that it is right under any objective."""
    choices = variables.choices
    choose = variables.choose
    names = offers.names.tolist()
    supplier = choices.policies[1]
    bought = np.maximum(choices.stock - offers.owned[choices.slot], 0)
    price = offers.price[offers.tier(choices.slot, choices.policies)]
    units = variables.steps.changes(bought)
    entries: dict[tuple[Any, str], list[int]] = {}
    for at in np.flatnonzero(supplier).tolist():
        offer = variables.names[choices.slot[at]], names[supplier[at]]
        entries.setdefault(offer, []).append(at)
    block.suppliers = Set(initialize=names[1:])
    block.offers = Set(initialize=list(entries), dimen=2)
    block.uses = Var(block.suppliers, domain=Binary)
    block.terms = ConstraintList()
    block.takes = Expression(block.offers)
    block.buy = Expression(block.offers)
    block.spend = Expression(block.suppliers)

    taken: dict[str, list[Any]] = {name: [] for name in names[1:]}
    spent: dict[str, list[Any]] = {name: [] for name in names[1:]}
    for offer, listed in entries.items():
        seller = offer[1]
        past = [at for at in listed if at in variables.extra]
        buying = [choose[at] for at in listed] + [variables.extra[at][0] for at in past]
        amounts = np.append(units[listed], np.ones(len(past))).astype(float)
        anchors = [choose[at] for at in listed if variables.steps.anchor[at] == at]
        block.takes[offer] = LinearExpression(anchors)
        block.buy[offer] = dot(amounts, buying)
        block.terms.add(block.takes[offer] <= block.uses[seller])
        taken[seller].append(block.takes[offer])
        spent[seller].append(dot(amounts * price[listed + past], buying))

    found = []
    for number, name in enumerate(names[1:], start=1):
        uses = block.uses[name]
        block.spend[name] = sum(spent[name])
        block.terms.add(uses <= sum(taken[name]))
        if offers.min_spend[number] > 0:
            block.terms.add(block.spend[name] >= float(offers.min_spend[number]) * uses)
        if offers.max_spend[number] < np.inf:
            block.terms.add(block.spend[name] - float(offers.max_spend[number]) * uses <= 0)
        found.append(Use(number, uses, float(offers.fixed_cost[number])))
    return found

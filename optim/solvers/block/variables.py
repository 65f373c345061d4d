"""A block's variables: a binary x for each choice, the stocks that they make, and the suppliers.

    sum of x = 1 for each family,    stock = sum of (the choice's stock) x + extra,

with extra > 0 only at the top of a table. In the compact form most choices are steps instead.
"""

from typing import Any

import numpy as np
from pyomo.core import (
    Binary,
    Constraint,
    ConstraintList,
    Expression,
    NonNegativeIntegers,
    NonNegativeReals,
    Set,
    UnitInterval,
    Var,
)
from pyomo.core.expr import LinearExpression

from optim.core.arrays import Floats, Ints, run_of
from optim.core.goal import COST, Term
from optim.core.model import Model
from optim.core.slots import NO_CAP
from optim.costs.offers import Offers
from optim.errors import InputError
from optim.solvers.block.choice_set import ChoiceSet, group_offsets
from optim.solvers.block.steps import Steps
from optim.solvers.mip.formulation import dot

# A binary lets through this many of an integer, each of which lets through this many extra units.
# One factor of 1e8 would let a binary within its tolerance of 0 pass whole units.
GATE = 10_000


class Variables:
    """It refers to components, never to their block, so that it follows them when the block is
    cloned, pickled, or copied into an indexed block.

    `extra` has the units past a table's end and their gate, by the entry that they follow.
    """

    def __init__(self, model: Model, choices: ChoiceSet, block: Any, compact: bool) -> None:
        self.model = model
        self.choices = choices
        slots = model.slots
        self.names: list[Any] = slots.part.tolist()
        if slots.site is not None:
            self.names = list(zip(self.names, slots.site.tolist(), strict=True))
        self.steps = Steps(choices, slots, compact)
        self.extra: dict[int, tuple[Any, Any]] = {}
        self.uses: dict[int, Any] = {}
        block.rows = Set(initialize=self.names, dimen=1 if slots.site is None else 2)
        block.choose = Var(range(len(choices.parent)), domain=UnitInterval if compact else Binary)
        block.stock = Var(block.rows, domain=NonNegativeIntegers)
        self.stock = list(block.stock.values())
        self.choose = list(block.choose.values())
        self._add_choices(block, compact)
        self._add_stocks(block)
        self._add_decisions(block)
        if slots.offers is not None:
            self._add_suppliers(block, slots.offers)
        if slots.transfers is not None:
            block.owned_is_kept = ConstraintList()
            sites = slots.transfers.owned.shape[1]
            for part, owned in enumerate(slots.transfers.owned.sum(axis=1).tolist()):
                held = LinearExpression(self.stock[part * sites : (part + 1) * sites])
                block.owned_is_kept.add(held >= owned)
        self.order(self.steps.wide())

    @property
    def block(self) -> Any:
        return self.choose[0].parent_block()

    def _add_choices(self, block: Any, compact: bool) -> None:
        choices = self.choices
        x = self.choose
        anchor = self.steps.anchor.tolist()
        runs = group_offsets(run_of(choices.offsets), choices.parent).tolist()
        block.one_choice = Constraint(range(len(runs) - 1))
        block.in_order = ConstraintList()
        for index, (start, end) in enumerate(zip(runs, runs[1:], strict=False)):
            parent = int(choices.parent[start])
            whole = [x[at] for at in range(start, end) if anchor[at] == at]
            block.one_choice[index] = LinearExpression(whole) == (1 if parent < 0 else x[parent])
            for at in range(start, end) if compact and (len(whole) > 1 or parent >= 0) else ():
                if anchor[at] == at:
                    x[at].domain = Binary
                else:
                    block.in_order.add(x[at] <= x[anchor[at]])

    def order(self, gates: Ints) -> None:
        """Make these steps binary, so that those on either side are taken in turn."""
        for gate in gates.tolist():
            self.choose[gate].domain = Binary
        for first, then in self.steps.orderings(gates):
            self.block.in_order.add(self.choose[then] <= self.choose[first])

    def _add_stocks(self, block: Any) -> None:
        choices = self.choices
        slots = self.model.slots
        steps = self.steps
        order = np.argsort(choices.slot, kind="stable")
        starts = np.searchsorted(choices.slot[order], np.arange(len(slots) + 1)).tolist()
        added = steps.changes(choices.stock - slots.low[choices.slot])
        spills = np.flatnonzero(choices.room)
        # Without offers one slot's tops are alike, and share what lies past them.
        owner = spills if slots.offers else choices.slot[spills]
        groups = np.split(
            spills[np.argsort(owner, kind="stable")], np.flatnonzero(np.diff(np.sort(owner))) + 1
        )
        tops: dict[int, list[Ints]] = {}
        for group in filter(len, groups):
            tops.setdefault(int(choices.slot[group[0]]), []).append(group)
        keys = {
            int(group[0]): (self.names[slot], at) if slots.offers else self.names[slot]
            for slot in tops
            for at, group in enumerate(tops[slot])
        }
        index = list(keys.values())
        block.extra, block.gate = (Var(index, domain=NonNegativeIntegers) for _ in range(2))
        block.extra_needs_gate = Constraint(index)
        block.gate_needs_top = Constraint(index)
        block.stock_is_choice = Constraint(block.rows)
        for slot, (low, high) in enumerate(
            zip(slots.low.tolist(), slots.high.tolist(), strict=True)
        ):
            entries = order[starts[slot] : starts[slot + 1]]
            listed = dot(
                added[entries], [self.choose[at] for at in choices.choice[entries].tolist()]
            )
            most = int(choices.stock[entries].max())
            most = min(high, most + GATE**2) if slot in tops else most
            for group in tops.get(slot, ()):
                room = min(most - int(choices.stock[group].min()), int(choices.room[group].max()))
                listed = listed + self._add_extra(block, keys[int(group[0])], group, room)
            self.stock[slot].bounds = low, min(most, NO_CAP)
            block.stock_is_choice[self.names[slot]] = self.stock[slot] - listed == low

    def _add_extra(self, block: Any, key: Any, tops: Ints, room: int) -> Any:
        extra = block.extra[key]
        gate = block.gate[key]
        gates = -(-room // GATE)
        self.extra[int(tops[0])] = extra, gate
        extra.setub(room)
        gate.setub(gates)
        if self.steps.compact and not self.model.slots.offers:  # the top is always taken
            extra.domain = gate.domain = NonNegativeReals
            return extra
        at_top = [self.choose[at] for at in self.choices.choice[tops].tolist()]
        block.extra_needs_gate[key] = extra <= min(room, GATE) * gate
        block.gate_needs_top[key] = gate <= gates * LinearExpression(at_top)
        return extra

    def _add_decisions(self, block: Any) -> None:
        """Each decision beside the stock and the supplier, as an expression for every row."""
        choices = self.choices
        slots = self.model.slots
        decided = list(zip(slots.decisions, choices.policies[1:], strict=True))
        for decision, values in decided[slots.offers is not None :]:
            sums = dict.fromkeys(self.names, 0)
            entries = choices.slot, choices.choice, values
            for slot, choice, value in np.column_stack(entries).tolist():
                sums[self.names[slot]] += value * self.choose[choice]
            block.add_component(decision.name, Expression(block.rows, initialize=sums))
        if slots.lot is not None and slots.decisions:
            points = {name: block.stock[name] - block.order_quantity[name] for name in self.names}
            block.reorder_point = Expression(block.rows, initialize=points)

    def _add_suppliers(self, block: Any, offers: Offers) -> None:
        """`uses` is 1 exactly if some offer is taken, so that it is right under any objective."""
        choices = self.choices
        names = offers.names.tolist()
        supplier = choices.policies[1]
        bought = np.maximum(choices.stock - offers.owned[choices.slot], 0)
        price = offers.price[offers.locate(choices.slot, choices.policies)[0]]
        units = self.steps.changes(bought)
        entries: dict[tuple[Any, str], list[int]] = {}
        for at in np.flatnonzero(supplier).tolist():
            entries.setdefault((self.names[choices.slot[at]], names[supplier[at]]), []).append(at)
        block.suppliers = Set(initialize=names[1:])
        block.offers = Set(initialize=list(entries), dimen=2)
        block.uses = Var(block.suppliers, domain=Binary)
        block.terms = ConstraintList()
        block.takes = Expression(block.offers)
        block.buy = Expression(block.offers)
        block.spend = Expression(block.suppliers)
        taken, spent = ({name: [] for name in names[1:]} for _ in range(2))  # type: ignore[var-annotated]
        for key, some in entries.items():
            past = [each for each in some if each in self.extra]
            variables = [
                *(self.choose[each] for each in some),
                *(self.extra[each][0] for each in past),
            ]
            amounts = np.append(units[some], np.ones(len(past))).astype(float)
            block.takes[key] = LinearExpression(
                [self.choose[each] for each in some if self.steps.anchor[each] == each]
            )
            block.buy[key] = dot(amounts, variables)
            block.terms.add(block.takes[key] <= block.uses[key[1]])
            taken[key[1]].append(block.takes[key])
            spent[key[1]].append(dot(amounts * price[some + past], variables))
        for number, name in enumerate(names[1:], start=1):
            uses = self.uses[number] = block.uses[name]
            block.spend[name] = sum(spent[name])
            block.terms.add(uses <= sum(taken[name]))
            if offers.min_spend[number] > 0:
                block.terms.add(block.spend[name] >= float(offers.min_spend[number]) * uses)
            if offers.max_spend[number] < np.inf:
                block.terms.add(block.spend[name] - float(offers.max_spend[number]) * uses <= 0)

    def resource(self, term: Term) -> tuple[Floats, list[Any], float]:
        """Cost, weight or the like as amounts times variables, less a constant."""
        slots = self.model.slots
        choices = self.choices
        if not (slots.costs_its_own(term) or (slots.low < slots.owned).any()):
            amount, free = slots.per_unit(term)
            return amount, self.stock, float(amount @ free)
        costs = slots.amounts(term, choices.slot, choices.policies)
        past = np.array(list(self.extra), dtype=np.int64)
        further = choices.policies[:, past] + np.eye(len(choices.policies), 1, dtype=np.int64)
        amounts = [self.steps.changes(np.bincount(choices.choice, costs).astype(float))]
        amounts.append(slots.amounts(term, choices.slot[past], further) - costs[past])
        if slots.offers is not None:
            amounts.append(slots.offers.fixed_cost[1:] * (term == COST))
        extras = [extra for extra, _ in self.extra.values()]
        return np.concatenate(amounts), [*self.choose, *extras, *self.uses.values()], 0.0

    def load(self, plan: Ints) -> Ints:
        """Give these variables the values that they have in a plan, and return its choices."""
        choices = self.choices
        slots = self.model.slots
        found = self.choices.locate(plan)
        policies = slots.policies(plan)
        entries = np.flatnonzero(np.isin(choices.choice, found))
        taken = np.empty(len(slots), dtype=np.int64)
        held = policies[0]
        taken[choices.slot[entries]] = entries
        pairs = [*zip(self.choose, self.steps.values(found).tolist(), strict=True)]
        pairs += zip(self.stock, held.tolist(), strict=True)
        for entry, (units, gate) in self.extra.items():
            slot = choices.slot[entry]
            extra = int(held[slot] - choices.stock[taken[slot]]) * (
                not slots.offers or taken[slot] == entry
            )
            pairs += [(units, int(extra)), (gate, -(-int(extra) // GATE))]
        pairs += [(uses, int(number in policies[1])) for number, uses in self.uses.items()]
        for variable, value in pairs:
            variable.set_value(value, skip_validation=True)
        return found

    def plan(self) -> Ints:
        values = np.array([variable.value for variable in self.stock], dtype=float)
        if np.isnan(values).any():
            raise InputError("the block has no plan yet; solve the model and load its solution")
        if (np.abs(values - np.rint(values)) > 1e-3).any():
            raise InputError(
                "the block's stocks are not whole numbers; solve it as an integer program"
            )
        plan = self.model.slots.plan(np.rint(values).astype(np.int64))
        if self.model.slots.decisions:
            taken = np.array([(x.value or 0) > 0.5 for x in self.choose])[self.choices.choice]
            decided = self.choices.policies[1:, taken]
            self.model.slots.policies(plan)[1:, self.choices.slot[taken]] = decided
        return plan

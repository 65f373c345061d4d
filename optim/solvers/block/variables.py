"""A block's variables: a binary x for each choice, and the stocks that they make.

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
from optim.errors import InputError
from optim.solvers.block import purchasing
from optim.solvers.block.choice_set import ChoiceSet, group_offsets
from optim.solvers.block.steps import Steps
from optim.solvers.mip.formulation import dot

# A binary lets through this many of an integer, each of which lets through this many extra units.
# One factor of 1e8 would let a binary within its tolerance of 0 pass whole units.
GATE = 10_000
# A solver's stock this near to a whole number is that number.
WHOLE_WITHIN = 1e-3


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
        block.rows = Set(initialize=self.names, dimen=1 if slots.site is None else 2)
        block.choose = Var(range(len(choices.parent)), domain=UnitInterval if compact else Binary)
        block.stock = Var(block.rows, domain=NonNegativeIntegers)
        self.stock = list(block.stock.values())
        self.choose = list(block.choose.values())
        self._add_choices(block, compact)
        self._add_stocks(block)
        self._add_decisions(block)
        self.uses = purchasing.add_rules(slots.costs, self, block)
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
        owner = spills if slots.costs.tiered else choices.slot[spills]
        groups = np.split(
            spills[np.argsort(owner, kind="stable")], np.flatnonzero(np.diff(np.sort(owner))) + 1
        )
        tops: dict[int, list[Ints]] = {}
        for group in filter(len, groups):
            tops.setdefault(int(choices.slot[group[0]]), []).append(group)
        keys = {
            int(group[0]): (self.names[slot], at) if slots.costs.tiered else self.names[slot]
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
        if self.steps.compact and not self.model.slots.costs.tiered:  # the top is always taken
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
        for decision, values in decided[slots.costs.tiered :]:
            sums = dict.fromkeys(self.names, 0)
            entries = choices.slot, choices.choice, values
            for slot, choice, value in np.column_stack(entries).tolist():
                sums[self.names[slot]] += value * self.choose[choice]
            block.add_component(decision.name, Expression(block.rows, initialize=sums))
        if slots.lot is not None and slots.decisions:
            points = {name: block.stock[name] - block.order_quantity[name] for name in self.names}
            block.reorder_point = Expression(block.rows, initialize=points)

    def resource(self, term: Term) -> tuple[Floats, list[Any], float]:
        """Cost, weight or the like as amounts times variables, less a constant."""
        slots = self.model.slots
        choices = self.choices
        if slots.amount(term).linear and not (slots.low < slots.owned).any():
            amount, free = slots.per_unit(term)
            return amount, self.stock, float(amount @ free)
        costs = slots.amounts(term, choices.slot, choices.policies)
        past = np.array(list(self.extra), dtype=np.int64)
        further = choices.policies[:, past] + np.eye(len(choices.policies), 1, dtype=np.int64)
        amounts = [self.steps.changes(np.bincount(choices.choice, costs).astype(float))]
        amounts.append(slots.amounts(term, choices.slot[past], further) - costs[past])
        amounts.append(np.array([use.fixed_cost * (term == COST) for use in self.uses]))
        extras = [extra for extra, _ in self.extra.values()]
        used = [use.variable for use in self.uses]
        return np.concatenate(amounts), [*self.choose, *extras, *used], 0.0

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
                not slots.costs.tiered or taken[slot] == entry
            )
            pairs += [(units, int(extra)), (gate, -(-int(extra) // GATE))]
        pairs += [(use.variable, int(use.supplier in policies[1])) for use in self.uses]
        for variable, value in pairs:
            variable.set_value(value, skip_validation=True)
        return found

    def plan(self) -> Ints:
        values = np.array([variable.value for variable in self.stock], dtype=float)
        if np.isnan(values).any():
            raise InputError("the block has no plan yet; solve the model and load its solution")
        if (np.abs(values - np.rint(values)) > WHOLE_WITHIN).any():
            raise InputError(
                "the block's stocks are not whole numbers; solve it as an integer program"
            )
        plan = self.model.slots.plan(np.rint(values).astype(np.int64))
        if self.model.slots.decisions:
            taken = np.array([(x.value or 0) > 0.5 for x in self.choose])[self.choices.choice]
            decided = self.choices.policies[1:, taken]
            self.model.slots.policies(plan)[1:, self.choices.slot[taken]] = decided
        return plan

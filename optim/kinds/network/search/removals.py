"""The measures with one unit fewer at each slot in turn, all worked out together."""

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.goal import Term
from optim.core.run_context import RunContext
from optim.kinds.network.search.options import FamilyOptions, evaluate
from optim.kinds.network.search.scope import MANY_SLOTS, Scope

# A family's removals take the square of its slots. Larger families are left to be tried singly.
_MAX_SLOTS = 2000


class Removals:
    """A removal changes one family only, so the others' are kept from plan to plan."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self._known: dict[int, FamilyOptions] = {}

    def measures(self, plan: Ints, values: Floats, run: RunContext) -> dict[Term, Floats]:
        """`[2, slot]` for each term, as for `Model.without_one`. `values` are the plan's own."""
        scope = self.scope
        slot = np.arange(plan.size).reshape(plan.shape)
        if plan.size > MANY_SLOTS:  # it would take a third as long again, to save next to nothing
            return dict.fromkeys(scope.criteria, np.full((2, plan.size), np.nan))
        families = [parts for parts in scope.flows.families if plan[parts].size <= _MAX_SLOTS]
        stale = [self._fewer(parts, plan) for parts in families if not self._has(parts, plan)]
        self._known |= {int(each.parts[0]): each for each in evaluate(scope, stale, run)}
        found = {}
        for term, criterion in scope.criteria.items():
            by_site = criterion.by_site(values)
            sums = by_site if criterion.mixed else by_site.sum(keepdims=True)
            found[term] = np.tile([[-np.inf], [np.inf]], plan.size)
            for parts in families:
                own = self._known[int(parts[0])].sums[term]
                total = criterion.total(sums + (own[1:] - own[0]).reshape(-1, len(sums)))
                held = slot[parts][plan[parts] > scope.low[parts]]
                found[term][:, held] = criterion.form.measure(total[None])
        return found

    def _has(self, parts: Ints, plan: Ints) -> bool:
        known = self._known.get(int(parts[0]))
        return known is not None and np.array_equal(known.stock[0], plan[parts])

    def _fewer(self, parts: Ints, plan: Ints) -> FamilyOptions:
        """A family's stocks as they are, and then with each removal."""
        part, site = np.nonzero(plan[parts] > self.scope.low[parts])
        stock = np.repeat(plan[None, parts], 1 + len(part), axis=0)
        stock[np.arange(1, len(stock)), part, site] -= 1
        return FamilyOptions(parts, stock, None, {})

"""Tables that hold every option that could be optimal, where that is not too much work.

A part by itself whose service terms make one sum gets its best split for every total, by dynamic
programming. Any other family is enumerated up to some cost.
"""

from dataclasses import dataclass, replace

import numpy as np

from optim.core.arrays import Ints
from optim.core.run_context import RunContext
from optim.core.tables import MAX_OPTIONS, Fidelity, Request, Tables
from optim.kinds.network.search.enumeration import every_split
from optim.kinds.network.search.options import FamilyOptions, columns_of, evaluate, lay_out, sift
from optim.kinds.network.search.scope import Scope
from optim.kinds.network.search.splits import affordable, best_splits, work_of

# The most options listed over all families of several slots, and the most stocks in them.
MAX_LISTED = 250_000
MAX_LISTED_CELLS = 2_000_000
# A family with no more options than this within its bounds has them all listed.
_LIST_OUTRIGHT = 2000
# Each depth lists options that cost this many times as much.
_GROWTH = 1.25
# A single slot may have this many.
_MOST_OF_ONE = MAX_OPTIONS // 10
# With lending, this many options take about a fifth of a second.
_LISTED_AT_ONCE = 8000


@dataclass(frozen=True)
class _Kept:
    """A family's options, at a depth and up to a budget. `listed` counts towards the limit."""

    options: FamilyOptions
    depth: int
    budget: float = np.inf
    listed: int = 0


class ExactTables:
    """Each family's table is kept, under its first part, until its depth or budget changes."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self._kept: dict[int, _Kept] = {}

    def tables(self, request: Request, at_once: bool) -> Tables | None:
        """None if they are too much work, or if wanted `at_once`, more than a moment's."""
        scope = self.scope
        depth = self.scope.depth(request)
        families = [np.concatenate(scope.flows.families)] if scope.mixed else scope.flows.families
        families = [parts for parts in families if scope.active[parts].any()]
        by_total = scope.one_sum[0] & scope.even
        by_total &= scope.splits_by_total and scope.dominance and not scope.mixed
        singles = [int(parts[0]) for parts in families if len(parts) == 1 and by_total[parts[0]]]
        others = [parts for parts in families if len(parts) > 1 or not by_total[parts[0]]]

        # Where evaluating is slow, tables are not begun that could not then be lengthened.
        budget = scope.spare_budget(request)
        most = min(MAX_LISTED, _LISTED_AT_ONCE) if at_once else MAX_LISTED
        begins = scope.evaluator.SLOW and not self._kept
        if begins and self._enumerate(others, depth + 1, budget, most) is None:
            return None
        listed = self._enumerate(others, depth, budget, most)
        if listed is None or (split := self._split(singles, depth, request.run)) is None:
            return None
        self._keep(split, request.run, sifted=True)
        self._keep(listed, request.run, sifted=False)
        kept = [self._kept[int(parts[0])] for parts in families]
        options = [t.options for t in kept]
        reusable = all(t.budget == np.inf for t in kept)
        return lay_out(scope, options, columns_of(scope, options, None), Fidelity.EXACT, reusable)

    def _current(self, first: int, depth: int, budget: float = np.inf) -> _Kept | None:
        table = self._kept.get(first)
        return table if table and (table.depth, table.budget) == (depth, budget) else None

    def _enumerate(
        self, families: list[Ints], depth: Ints, budget: float, most: int
    ) -> list[_Kept] | None:
        """New tables for those families that need one; None if they would be too long."""
        scope = self.scope
        fresh = []
        listed = 0
        cells = 0
        most //= scope.evaluator.slowness
        for parts in families:
            several = (scope.high[parts] > scope.low[parts]).sum() > 1
            size = scope.low[parts].size
            deep = int(depth[parts].max())
            spend = budget if several else np.inf
            if (table := self._current(int(parts[0]), deep, spend)) is None:
                room = min(most - listed, (MAX_LISTED_CELLS - cells) // size)
                found = _listing(scope, parts, deep, spend, room if several else _MOST_OF_ONE)
                if found is None:
                    return None
                fresh.append(table := _Kept(found, deep, spend, len(found.stock) * several))
            listed = listed + table.listed
            cells = cells + table.listed * size
        return fresh

    def _split(self, parts: list[int], depth: Ints, run: RunContext) -> list[_Kept] | None:
        """New tables for those parts that need one; None if they would take too long."""
        scope = self.scope
        stale = np.array([p for p in parts if not self._current(p, depth[p])], dtype=np.int64)
        if not len(stale):
            return []
        tasks = scope.tasks(stale, scope.one_sum[1], depth)
        if not affordable(work_of(scope.recursion, tasks)):
            return None
        found = zip(stale.tolist(), best_splits(scope.recursion, tasks, run), strict=True)
        return [_Kept(FamilyOptions.of_splits(scope, p, each), int(depth[p])) for p, each in found]

    def _keep(self, tables: list[_Kept], run: RunContext, sifted: bool) -> None:
        evaluated = evaluate(self.scope, [table.options for table in tables], run)
        for table, options in zip(tables, evaluated, strict=True):
            run.report("tables")
            options = options if sifted else sift(self.scope, options)
            self._kept[int(options.parts[0])] = replace(table, options=options)


def _listing(
    scope: Scope, parts: Ints, depth: int, budget: float, most: int
) -> FamilyOptions | None:
    """Every stock of a family up to a cost that grows with the depth; None if more than `most`."""
    low = scope.low[parts].ravel()
    room = (scope.high - scope.low)[parts].ravel()
    free = np.flatnonzero(room)
    price = scope.price[parts].ravel()[free]
    # A free slot has no end in cost, so it is counted at some price, and nothing is then claimed
    # of what the unlisted options cost.
    rate = np.where(price > 0, price, price[price > 0].min(initial=np.inf) if price.any() else 1)
    if np.log(room[free] + 1.0).sum() <= np.log(_LIST_OUTRIGHT):
        spend = float(rate @ room[free]) * (1 + 1e-9)
    elif len(free) == 1:
        spend = 2.0 * float(rate[0] * scope.units(parts, np.full(len(parts), depth)).sum())
    else:
        flows = scope.flows
        credit = float(rate @ scope.loose[parts].ravel()[free])
        mean = (flows.pipeline + flows.inputs.lot - 1)[parts].ravel()[free]
        spread = np.sqrt(mean * flows.ratio[parts].ravel()[free])
        wanted = max(float(rate @ np.clip(mean + spread - low[free], 0, room[free])), credit)
        spend = float(wanted * _GROWTH**depth + (depth + 1) * rate.max())
        spend = min(spend, budget + credit) if price.all() else spend
    found = every_split(rate, room[free], spend, most)
    if found is None:
        return None
    stock = np.tile(low, (len(found[0]), 1))
    stock[:, free] += found[0]
    beyond = None if found[1] == np.inf else found[1] * bool(price.all())
    stock = stock.reshape(len(stock), len(parts), -1)
    if scope.transfers is not None:
        stock = stock[scope.transfers.whole(stock, parts).all(axis=1)]
    return FamilyOptions(parts, stock, beyond, {})

"""An exact search of a core under one limit, by Pareto merging with bounds.

Families are merged from the largest steps down. The linear relaxation of those still to come
bounds each partial plan, and taking its steps whole completes it. The two draw together as the
remaining steps get smaller, so most searches end long before the last family.
"""

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, distinct, offsets_of, run_min
from optim.core.run_context import RunContext
from optim.solvers.knapsack.hull import hull_steps
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.knapsack.lagrange import Dual
from optim.solvers.knapsack.local_search import improve
from optim.solvers.knapsack.pareto import MAX_CELLS, Trail, undominated

# The most partial plans remembered over all merges.
MAX_TRAIL = 30_000_000
# The search starts again, on a smaller core, when a plan cuts the open gap by this factor.
RESTART = 3.0
# The fewest hull steps added up at once. The window halves when a quarter of it is enough.
LEAST_WINDOW = 64
# Sums in another order may differ by this share of their size, unless they are whole numbers.
SUM_ROUNDING = 1e-15
# The families merged between reports of progress.
REPORT_EVERY = 64


def merge_core(incumbent: Incumbent, dual: Dual, beam: int, run: RunContext) -> None:
    """Keep at most `beam` partial plans. Any that are dropped lower the bound that is proven."""
    incumbent.offer(dual.choice)
    while not incumbent.closed and not _Merge(incumbent, dual).run(beam, run):
        pass


class _Side:
    """The hull steps that use more of the limit than the dual's choice (way 1), or less (-1)."""

    def __init__(self, options: Ints, owner: Ints, use: Floats, cost: Floats, way: int) -> None:
        mine = way * use >= 0
        offsets = offsets_of(np.bincount(owner[mine]))
        hull = hull_steps(offsets, owner[mine], way * use[mine], cost[mine], onward=way < 0)
        self._owner = hull.family
        self._to = options[mine][hull.to]
        self._use = hull.outlay
        self._cost = -hull.gain
        self._window = LEAST_WINDOW

    def without(self, done: Bools, reach: float) -> None:
        """Add up the steps of the families not yet merged, as far as `reach` if they go so far."""
        while True:
            steps = np.flatnonzero(~done[self._owner[: self._window]])
            self.use = np.concatenate(([0], np.cumsum(self._use[steps])))
            if self.use[-1] > reach or self._window >= len(self._to):
                break
            self._window *= 2
        self.cost = np.concatenate(([0], np.cumsum(self._cost[steps])))
        self.owner = self._owner[steps]
        self.to = self._to[steps]
        if self.use[len(steps) // 4] > reach:
            self._window = max(self._window // 2, LEAST_WINDOW)


class _Merge:
    """One pass. Use and cost are counted from the dual's choice."""

    def __init__(self, incumbent: Incumbent, dual: Dual) -> None:
        self.incumbent = incumbent
        self.dual = dual
        knapsack = incumbent.knapsack
        base = dual.choice
        options, self.dropped = dual.core(incumbent.cutoff)
        family = knapsack.family[options]
        lines = knapsack.rows[0], knapsack.objective[0]
        use, cost = (line[options] - line[base[family]] for line in lines)
        moves = (use < 0) | ((use > 0) & (cost < 0))
        self.families = distinct(family[moves])
        kept = np.flatnonzero(moves | ((options == base[family]) & np.isin(family, self.families)))
        kept = kept[np.lexsort((use[kept], family[kept]))]
        self.options = options[kept]
        self.use = use[kept]
        self.cost = cost[kept]
        self.owner = np.searchsorted(self.families, family[kept])
        self.offsets = offsets_of(np.bincount(self.owner))
        self.room = float(knapsack.room(base)[0])
        self.value = knapsack.value(base)
        self.rounding = SUM_ROUNDING * float(np.abs(knapsack.rows[0, base]).sum())
        self.trail = Trail()

    def run(self, beam: int, run: RunContext) -> bool:
        """Merge every family, and say so; or stop early, because the core has shrunk."""
        incumbent = self.incumbent
        dual = self.dual
        offsets = self.offsets
        if not len(self.families):
            incumbent.prove(min(self.dropped, incumbent.value))
            return True
        reduced = dual.reduced[self.options]
        nearest = run_min(np.where(self.use == 0, np.inf, reduced), offsets)
        widest = np.diff(self.use, prepend=0)
        widest[offsets[:-1]] = 0
        order = np.argsort(run_min(-widest, offsets), kind="stable")
        further = np.append(np.minimum.accumulate(nearest[order][::-1])[::-1][1:], np.inf)
        self.sides = [_Side(self.options, self.owner, self.use, self.cost, way) for way in (1, -1)]
        done = np.zeros(len(order), dtype=bool)
        first_gap = incumbent.cutoff - dual.bound

        used = np.zeros(1)
        spent = np.zeros(1)
        for position, index in enumerate(order.tolist()):
            done[index] = True
            cutoff = incumbent.cutoff
            span = np.arange(offsets[index], offsets[index + 1])
            live = span[(reduced[span] < cutoff - dual.bound) | (self.use[span] == 0)]
            if len(live) < len(span):
                self.dropped = min(self.dropped, cutoff)
            if len(live) == 1 and position + 1 < len(order):
                continue
            run.check()
            if position % REPORT_EVERY == 0:
                run.report("search", position, len(order))
            earlier = len(used)
            used = (self.use[live, None] + used).ravel()
            spent = (self.cost[live, None] + spent).ravel()
            self.sides[0].without(done, self.room - used.min() + self.rounding)
            self.sides[1].without(done, used.max() - self.room)
            bounds = self._bound_and_complete(used, spent, index, live, run)
            if incumbent.closed or incumbent.cutoff - dual.bound < first_gap / RESTART:
                return incumbent.closed
            # A partial plan as it stands has been tried, so only a further change can help it.
            priced = dual.bound + spent + dual.multipliers[0] * used
            bounds = np.maximum(bounds, priced + further[position])

            promising = bounds < incumbent.cutoff
            self.dropped = min(self.dropped, float(bounds.min(where=~promising, initial=np.inf)))
            cells = np.flatnonzero(promising)
            cells = cells[undominated(used[cells], spent[cells])]
            coming = order[min(position + 1, len(order) - 1)]
            most = min(beam, MAX_CELLS // (offsets[coming + 1] - offsets[coming]) + 1)
            if self.trail.size > MAX_TRAIL:
                most = 0
            if len(cells) > most:
                ranked = np.argpartition(bounds[cells], most)
                self.dropped = min(self.dropped, float(bounds[cells[ranked[most]]]))
                cells = cells[np.sort(ranked[:most])]
            if not len(cells):
                break
            self.trail.add(int(self.families[index]), self.options[live], earlier, cells)
            used = used[cells]
            spent = spent[cells]
        incumbent.prove(min(self.dropped, incumbent.value))
        return True

    def _bound_and_complete(
        self, used: Floats, spent: Floats, index: int, live: Ints, run: RunContext
    ) -> Floats:
        """The bound on each partial plan. The best completion is offered as a plan."""
        incumbent = self.incumbent
        more, less = self.sides
        left = self.room - used + self.rounding
        fits = left >= 0
        now = self.value + spent
        bought = np.interp(left, more.use, more.cost)
        bounds = now + np.where(fits, bought, np.interp(-left, less.use, less.cost, right=np.inf))

        cells = np.flatnonzero(bounds < incumbent.value)
        buys = np.searchsorted(more.use, left[cells], side="right") - 1
        sells = np.minimum(np.searchsorted(less.use, -left[cells]), len(less.to))
        whole = now[cells] + np.where(fits[cells], more.cost[buys], less.cost[sells])
        earlier = len(used) // len(live)
        while len(cells) and whole[best := np.argmin(whole)] < incumbent.value:
            cell = cells[best]
            choice = self.trail.choices(self.dual.choice, np.array([cell % earlier]))[0]
            choice[self.families[index]] = self.options[live[cell // earlier]]
            side, count = (more, buys[best]) if fits[cell] else (less, sells[best])
            choice[self.families[side.owner[:count]]] = side.to[:count]
            if incumbent.offer(choice):
                incumbent.offer(improve(incumbent.knapsack, self.dual, choice, run))
                break
            whole[best] = np.inf
        return bounds

"""Merging families one at a time, keeping only the partial plans that no other beats."""

import numpy as np

from optim.arrays import Floats, Ints, run_min
from optim.solvers.lagrange import Dual
from optim.solvers.program import Standing
from optim.watch import Watch

# The most partial plans formed in one merge, and the most remembered over all merges.
MAX_CELLS = 4_000_000
MAX_TRAIL = 30_000_000


def undominated(spend: Floats, loss: Floats) -> Ints:
    """The points that no other matches in both, by rising spend."""
    order = np.argsort(spend, kind="stable")
    ordered = loss[order]
    keep = np.ones(len(order), dtype=bool)
    keep[1:] = ordered[1:] < np.minimum.accumulate(ordered)[:-1]
    order = order[keep]
    return order[np.diff(spend[order], append=np.inf) > 0]


class Trail:
    """Which option, on top of which earlier partial plan, made each partial plan."""

    def __init__(self) -> None:
        self.merges: list[tuple[int, Ints, int, np.ndarray]] = []
        self.size = 0

    def add(self, family: int, options: Ints, earlier: int, cells: Ints) -> None:
        """Cell c is `options[c // earlier]` on top of partial plan `c % earlier`."""
        self.merges.append((family, options, earlier, cells.astype(np.int32)))
        self.size += len(cells)

    def choices(self, base: Ints, plans: Ints) -> Ints:
        """`[i, f]`: the option of each family in the last merge's plan `plans[i]`."""
        choices = np.tile(base, (len(plans), 1))
        for family, options, earlier, cells in reversed(self.merges):
            picked, plans = np.divmod(cells[plans], earlier)
            choices[:, family] = options[picked]
        return choices


def merge_core(standing: Standing, dual: Dual, beam: int, watch: Watch) -> None:
    """Search a simple program's core, keeping at most `beam` partial plans.

    Families are merged starting with those nearest to the multiplier's price. The rest then can
    use leftover room, or free room, only at a worse rate, which bounds each partial plan. What
    the beam drops lowers the bound that is proven, so that bound always holds.
    """
    program, base, price = standing.program, dual.choice, float(dual.prices[0])
    cost, use, family = program.objective[0], program.rows[0], program.tables.family
    options, dropped = dual.core(standing.cutoff)
    d_use, d_cost = (row[options] - row[base[family[options]]] for row in (use, cost))
    useful = (d_use < 0) | (d_cost < 0)
    options, d_use, d_cost = options[useful], d_use[useful], d_cost[useful]
    standing.offer(base)
    if not len(options):
        standing.prove(min(dropped, standing.value))
        return

    reduced = dual.reduced[options]
    owners, starts = np.unique(family[options], return_index=True)
    offsets = np.append(starts, len(options))
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        rate = reduced / np.abs(d_use)
    up = run_min(np.where(d_use > 0, rate, np.inf), offsets)
    down = run_min(np.where(d_use < 0, rate, np.inf), offsets)
    nearest = run_min(reduced, offsets)
    order = np.argsort(np.minimum(up, down), kind="stable")
    # What the families after each can do at best.
    buy = np.maximum(price - _after(up[order]), 0)
    sell = np.minimum(price + _after(down[order]), 1e300)
    further = _after(nearest[order])

    room, value = float(program.room(base)[0]), program.value(base)
    slip = 1e-15 * float(np.abs(use[base]).sum())
    used, spent, trail = np.zeros(1), np.zeros(1), Trail()
    for position, index in enumerate(order.tolist()):
        span = slice(offsets[index], offsets[index + 1])
        cutoff = standing.cutoff
        live = span.start + np.flatnonzero(reduced[span] < cutoff - dual.bound)
        if len(live) < span.stop - span.start:
            dropped = min(dropped, cutoff)
        if not len(live):
            continue
        watch.check()
        if position % 64 == 0:
            watch.report("search", position, len(order))
        choices = np.append(base[owners[index]], options[live])
        earlier = len(used)
        used = (np.append(0, d_use[live])[:, None] + used).ravel()
        spent = (np.append(0, d_cost[live])[:, None] + spent).ravel()
        left = room - used

        finished = np.where(left >= -slip, spent, np.inf)
        while value + finished[best := np.argmin(finished)] < standing.value:
            choice = trail.choices(base, np.array([best % earlier]))[0]
            choice[owners[index]] = choices[best // earlier]
            if standing.offer(choice):
                break
            finished[best] = np.inf

        with np.errstate(over="ignore"):
            trade = np.where(left > -slip, buy[position], sell[position]) * (left + slip)
        hope = value + spent - trade
        hope = np.maximum(hope, dual.bound + spent + price * used + further[position])
        hopeful = hope < standing.cutoff
        dropped = min(dropped, float(hope.min(where=~hopeful, initial=np.inf)))
        cells = np.flatnonzero(hopeful)
        cells = cells[undominated(used[cells], spent[cells])]
        following = order[min(position + 1, len(order) - 1)]
        most = min(beam, MAX_CELLS // (1 + offsets[following + 1] - offsets[following]) + 1)
        if len(cells) > most:
            ranked = np.argpartition(hope[cells], most)
            dropped = min(dropped, float(hope[cells[ranked[most]]]))
            cells = cells[np.sort(ranked[:most])]
        trail.add(int(owners[index]), choices, earlier, cells)
        used, spent = used[cells], spent[cells]
        if not len(cells) or standing.closed:
            break
        if trail.size > MAX_TRAIL:
            dropped = min(dropped, float(hope[cells].min()))
            break
    if not standing.closed:
        standing.prove(min(dropped, standing.value))


def _after(values: Floats) -> Floats:
    """The least of the values after each; infinite after the last."""
    return np.append(np.minimum.accumulate(values[::-1])[::-1][1:], np.inf)

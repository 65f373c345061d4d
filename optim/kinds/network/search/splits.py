"""One part's best split over the sites for every total, by dynamic programming on the tree.

Given a site's stock, the sites c that it supplies no longer affect one another. With V(j, n) the
least weighted shortage at site j and below with n units, in a given state of the suppliers above,

    V(j, n) = min over s, and over n_c that add up to n - s, of  own(j, s) + sum of V(c, n_c).

Nothing is assumed to be convex or monotone: convex curves only take a faster way to the answer.

Where moving owned units has a fee, the cost depends on the number of moves as well. That is then a
second, lower digit of the total.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.run_context import RunContext
from optim.kinds.network.evaluators.pipelines import Pipelines
from optim.kinds.network.evaluators.quantities import (
    LOSS,
    UNFILLED,
    backorder_charge,
    exceeding_charge,
    holding_charge,
    order_charge,
)
from optim.kinds.network.evaluators.recursion import Recursion, exceeding, on_hand
from optim.probability.counts import BLOCK_CELLS
from optim.stocking.service import availability_loss

# Stocks are tried until a site runs out with probability exp(-tail). What more stock could
# change is then lost in rounding, beside any value that is exp(ROUNDING) times larger.
ROUNDING = 32.0
# In probabilities computed, of which one core does some ten million a second.
MAX_PART_WORK = 2e7
MAX_WORK = 1e9
_CHUNK_WORK = 1e6
# What else takes as long as one probability: pairs of totals joined, and steps of Horner's rule.
_PAIRS = 15
_HORNER_STEPS = 30
# A probability of lumpy demand takes this many times as long.
_LUMPY = 4
# Starting a task is this much work.
_TASK_WORK = _CHUNK_WORK / 30


@dataclass(frozen=True)
class Task:
    """Minimise the sum of `weights[quantity, site]`, for each total up to `units` above `low`.

    `own` has each site's pipeline before its supplier's backorders; without it, no sub-part is
    ever short. If `owned` units may be moved, each move costs the share `fee` of the price.
    """

    part: int
    own: Pipelines | None
    weights: Floats
    low: Ints
    high: Ints
    units: int
    tail: float
    owned: Ints | None = None
    fee: float = 0.0

    @property
    def radix(self) -> int:
        """What one unit adds to a total, whose lower digit counts the moves."""
        loose = 0 if self.owned is None else int(np.maximum(self.owned - self.low, 0).sum())
        return 1 + loose * (self.fee > 0)


@dataclass(frozen=True)
class Splits:
    """`stock[option, site]` by rising cost. None has more units, moves and `value` than another.

    No split of fewer than `beyond` units above the least stocks is better than these. `beyond`
    is None if that holds for every total.
    """

    stock: Ints
    value: Floats
    beyond: int | None


@dataclass(frozen=True)
class _ByTotal:
    """`values[state, total]` of some sites. `trace(state, total, out)` adds their units."""

    values: Floats
    trace: Callable[[Ints, Ints, Ints], None]


def work_of(evaluator: Recursion, tasks: Sequence[Task]) -> Floats:
    """About how many probabilities each task takes."""
    flows = evaluator.flows
    supplier = evaluator.flows.inputs.sites.supplier
    if not tasks:
        return np.zeros(0)
    low = np.array([t.low for t in tasks])
    high = np.array([t.high for t in tasks])
    units = np.array([[task.units + 1.0] for task in tasks])
    parts = np.array([t.part for t in tasks])
    radix = np.array([[t.radix] for t in tasks])
    width = flows.ends(parts, np.array([[task.tail] for task in tasks])) + 1.0
    tried = np.clip(np.minimum(width, high + 1) - low, 1, units)
    states = np.ones_like(width)
    for echelon in flows.echelons[1:]:
        above = supplier[echelon]
        states[:, echelon] = np.minimum(states[:, above] * tried[:, above], 1e30)
    # Joining curves that are not convex takes a cheap step for every pair of totals.
    supplies = flows.inputs.sites.supplies
    uneven = np.array([t.weights[UNFILLED] + exceeding_charge(t.weights) > 0 for t in tasks])
    uneven |= radix > 1
    totals = units * radix
    pairs = totals * np.where(supplies, totals * (supplier >= 0) + tried, tried * uneven)
    if flows.lumpy:  # a forecast is looked up stock by stock, and batches take convolutions
        width = _LUMPY * (width if flows.curves is None else tried)
    work = states * (width + pairs * (len(supplier) > 1) / _PAIRS)
    if evaluator.WHOLE:  # Horner's rule takes a cheap step for every count at the supplier
        work += (states * width)[:, supplier] * width * (supplier >= 0) / _HORNER_STEPS
    return work.sum(axis=1)


def affordable(work: Floats) -> bool:
    return bool(work.max(initial=0) <= MAX_PART_WORK and work.sum() <= MAX_WORK)


def best_splits(evaluator: Recursion, tasks: Sequence[Task], run: RunContext) -> list[Splits]:
    """Solve the tasks, on the user's workers if there are any."""
    chunk = np.cumsum(work_of(evaluator, tasks) + _TASK_WORK) // _CHUNK_WORK
    cuts = [0, *(np.flatnonzero(np.diff(chunk)) + 1).tolist(), len(tasks)]
    chunks = [tasks[start:stop] for start, stop in zip(cuts, cuts[1:], strict=False)]
    done = run.map(partial(_solve_all, evaluator), chunks, "best splits")
    return [splits for each in done for splits in each]


def _solve_all(evaluator: Recursion, tasks: Sequence[Task]) -> list[Splits]:
    return [_DynamicProgram(evaluator, task).solve() for task in tasks]


class _DynamicProgram:
    def __init__(self, evaluator: Recursion, task: Task) -> None:
        self.flows = evaluator.flows
        self.task = task
        self.holding = holding_charge(self.flows, task.weights, task.part)
        self.waiting = backorder_charge(self.flows, task.weights, task.part)
        self.ordering = order_charge(self.flows, task.weights, task.part)
        self.exceeding = exceeding_charge(task.weights)
        # What a shelf is owed beyond its pipeline's mean.
        self.unordered = self.flows.unordered[task.part] * (not evaluator.WHOLE)
        # One total more than asked shows whether there are more.
        self.radix = task.radix
        self.length = (task.units + 2) * task.radix
        self.owned = task.low if task.owned is None else task.owned
        if task.own is None:
            self.own = evaluator.moving(np.array([task.part]), task.tail)[0, 0]
        else:
            self.own = task.own.detached(task.tail)

    def solve(self) -> Splits:
        task = self.task
        curves = self._below(-1, None)
        radix = self.radix
        values = curves.values[0, : self.length - radix]
        beyond = task.units + 1 if curves.values.shape[1] > len(values) else None
        values = np.pad(values, (0, -len(values) % radix), constant_values=np.inf).reshape(
            -1, radix
        )
        fewest = 0 if task.owned is None else max(int((task.owned - task.low).sum()), 0)
        values[:fewest] = np.inf
        if task.tail > ROUNDING:
            faint = values.min(axis=1) < task.weights.sum() * np.exp(ROUNDING - task.tail)
            if faint.any():
                values = values[: faint.argmax() + 1]
                beyond = max(int(faint.argmax()), fewest + 1)
        least = np.minimum.accumulate(np.minimum.accumulate(values), axis=1)
        least = np.pad(least, ((1, 0), (1, 0)), constant_values=np.inf)
        total = np.flatnonzero(values < np.minimum(least[:-1, 1:], least[1:, :-1]))
        total = total[np.argsort(total // radix + task.fee * (total % radix), kind="stable")]
        stock = np.tile(task.low, (len(total), 1))
        curves.trace(np.zeros_like(total), total, stock)
        return Splits(stock, values.ravel()[total], beyond)

    def _steps(self, site: int, count: int) -> Ints:
        """What a site adds to a total, for each number of units above its least stock."""
        held = np.arange(count)
        moves = np.maximum(self.owned[site] - self.task.low[site] - held, 0)
        return held * self.radix + moves * (self.radix > 1)

    def _below(self, site: int, backorders: Pipelines | None) -> _ByTotal:
        """All the sites that `site` supplies, given its backorders in each of its states."""
        customers = self.flows.customers
        ends = np.array([each for each in customers[site] if not len(customers[each])], np.int64)
        hubs = [each for each in customers[site].tolist() if len(customers[each])]
        branches = [self._branch(hub, backorders) for hub in hubs]
        if len(ends):
            _, values, extra = self._try_stocks(ends, backorders)
            if self.radix == 1:
                branches += _ends(ends, values, extra, self.length)
            for i, end in enumerate(ends.tolist() if self.radix > 1 else ()):
                steps = self._steps(end, extra[i] + 1)
                spaced = np.full((len(values), steps[-1] + 1), np.inf)
                spaced[:, steps] = values[:, i, : len(steps)]
                branches.append(_single(end, spaced, self.radix))
        return reduce(partial(_join, self.length), branches)

    def _branch(self, site: int, backorders: Pipelines | None) -> _ByTotal:
        """A site that supplies others, with everything below it."""
        waiting, own, _ = self._try_stocks(np.array([site]), backorders)
        own = own[:, 0]
        states, tried = own.shape
        below = self._below(site, waiting.reshape(-1))
        rest = below.values.reshape(states, tried, -1)
        steps = self._steps(site, tried)
        values = np.full((states, min(self.length, steps[-1] + rest.shape[2])), np.inf)
        for held, step in enumerate(steps.tolist()):
            target = values[:, step : step + rest.shape[2]]
            np.minimum(target, own[:, held, None] + rest[:, held, : target.shape[1]], out=target)

        def trace(state: Ints, total: Ints, out: Ints) -> None:
            each = np.arange(tried)
            row = state[:, None]
            offers = own[state] + _at(below.values, row * tried + each, total[:, None] - steps)
            held = offers.argmin(axis=1)
            out[:, site] += held
            below.trace(state * tried + held, total - steps[held], out)

        return _ByTotal(values, trace)

    def _try_stocks(self, sites: Ints, above: Pipelines | None) -> tuple[Pipelines, Floats, Ints]:
        """Backorders and what they add to the sum, as `[state, site, units above the least]`.

        Also the most units that each site may take.
        """
        task = self.task
        pipeline = self.own[None, sites]
        if above is not None:
            pipeline = pipeline.plus(self.flows.supplier_share[task.part, sites], above[:, None])
        low = task.low[sites]
        useful = np.maximum(pipeline.end.max(axis=0), self.owned[sites])
        extra = np.clip(np.minimum(useful, task.high[sites]) - low, 0, task.units + 1)
        stocks = low[:, None] + np.minimum(np.arange(extra.max() + 1), extra[:, None])
        supplies = bool(len(self.flows.customers[sites[0]]))
        waiting, unfilled = pipeline.short_at_each(stocks, supplies)
        values = self._weigh(sites, stocks, waiting.mean, unfilled)
        if self.holding[sites].any():
            owed = (pipeline.mean + self.unordered[sites])[..., None]
            values += self.holding[sites, None] * on_hand(stocks, owed, waiting.mean)
        if self.exceeding[sites].any():
            with_one_more = pipeline.short_at_each(stocks + 1, False)[0].mean
            values += self.exceeding[sites, None] * exceeding(waiting.mean, with_one_more)
        return waiting, values, extra

    def _weigh(self, sites: Ints, stocks: Ints, backorders: Floats, empty: Floats) -> Floats:
        flows = self.flows
        part = self.task.part
        weights = self.task.weights[:, sites, None]
        own = backorders * flows.counted[part, sites, None]
        values = self.waiting[sites, None] * own + self.ordering[sites, None]
        if weights[UNFILLED].any():
            values += weights[UNFILLED] * flows.unfilled((part, sites, None), stocks, empty)
        if weights[LOSS].any():
            systems = np.maximum(flows.inputs.sites.systems[sites, None], 1)
            per_system = flows.inputs.per_system[part, sites, None]
            values += weights[LOSS] * availability_loss(own, systems, per_system)
        return values


def _ends(sites: Ints, values: Floats, extra: Ints, length: int) -> list[_ByTotal]:
    """The curves of sites that supply no others, those that are convex joined into one."""
    gain = values[..., :-1] - values[..., 1:]
    allowed = np.arange(gain.shape[2]) < extra[:, None]
    rises = gain[..., 1:] - gain[..., :-1] > 4e-15 * values[..., :-2]
    convex = np.asarray(~(rises & allowed[:, 1:]).any(axis=(0, 2)))
    curves = [_single(sites[i], values[:, i, : extra[i] + 1]) for i in np.flatnonzero(~convex)]
    if not convex.any():
        return curves
    # Convex curves are joined by taking the largest gains first. Each total is summed from what
    # is left to gain, so that small values keep their digits.
    allowed &= convex[:, None]
    gain = gain[:, allowed]
    owner = sites[np.nonzero(allowed)[0]]
    floor = values[:, np.flatnonzero(convex), extra[convex]].sum(axis=1, keepdims=True)
    merged = np.cumsum(np.hstack((floor, np.sort(gain, axis=1))), axis=1)[:, ::-1][:, :length]

    def trace(state: Ints, total: Ints, out: Ints) -> None:
        step = 1 + BLOCK_CELLS // (gain.shape[1] + 1)
        for start in range(0, len(state), step):
            rows = slice(start, start + step)
            states, which = np.unique(state[rows], return_inverse=True)
            order = np.argsort(-gain[states], axis=1, kind="stable")
            row, rank = np.nonzero(np.arange(gain.shape[1]) < total[rows, None])
            slot = row * out.shape[1] + owner[order[which[row], rank]]
            out[rows] += np.bincount(slot, minlength=out[rows].size).reshape(-1, out.shape[1])

    return [*curves, _ByTotal(merged, trace)]


def _single(site: int, values: Floats, radix: int = 1) -> _ByTotal:
    def trace(state: Ints, total: Ints, out: Ints) -> None:
        out[:, site] += total // radix

    return _ByTotal(values, trace)


def _join(length: int, first: _ByTotal, second: _ByTotal) -> _ByTotal:
    """The best way to share each total between two sets of sites."""
    if first.values.shape[1] < second.values.shape[1]:
        first, second = second, first
    states, long = first.values.shape
    short = second.values.shape[1]
    values = np.full((states, min(length, long + short - 1)), np.inf)
    possible = np.flatnonzero(np.isfinite(second.values).any(axis=0))
    for held in possible.tolist():
        target = values[:, held : held + long]
        offer = first.values[:, : target.shape[1]] + second.values[:, held, None]
        np.minimum(target, offer, out=target)

    def trace(state: Ints, total: Ints, out: Ints) -> None:
        rest = _at(first.values, state[:, None], total[:, None] - possible)
        held = possible[(second.values[state[:, None], possible] + rest).argmin(axis=1)]
        first.trace(state, total - held, out)
        second.trace(state, held, out)

    return _ByTotal(values, trace)


def _at(values: Floats, state: Ints, total: Ints) -> Floats:
    """`values[state, total]`, and infinity for a total that cannot be had."""
    inside = np.clip(total, 0, values.shape[1] - 1)
    return np.where(inside == total, values[state, inside], np.inf)

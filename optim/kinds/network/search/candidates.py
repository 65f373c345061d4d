"""Good options for each family where the best cannot be listed: the surrogate's candidates."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from optim.core.arrays import Ints
from optim.core.run_context import RunContext
from optim.kinds.network.evaluators.quantities import UNFILLED
from optim.kinds.network.search.local_search import half_time_gone
from optim.kinds.network.search.multipliers import DualPoint
from optim.kinds.network.search.options import FamilyOptions, evaluate, sift, united
from optim.kinds.network.search.scope import FEW_SLOTS, MANY_SLOTS, Scope
from optim.kinds.network.search.splits import MAX_PART_WORK, MAX_WORK, Task, best_splits, work_of

# Stocks in the tables from each of three sources: plans, best splits, and neighbours.
_PLAN_CELLS = 10_000_000
_SPLIT_CELLS = 1_500_000
_NEIGHBOUR_CELLS = 600_000
_FEWEST_PLANS = 20
# Assemblies are split at every total while that takes no more stocks than this.
_EVERY_TOTAL = 100_000
# The work allowed for best splits, and how many times that where every total is split. Each task
# and each slot of a plan adds some of its own.
_SPLIT_WORK = 1e7
_FOR_EVERY_TOTAL = 5
_TASK_WORK = 4e4
_SLOT_WORK = 100
# The splits at one plan may take this much in all.
_PLAN_WORK = MAX_WORK / 4
# The sub-parts' stocks are taken from this many plans.
_SPLIT_PLANS = 2
# Tails are followed only as far as the plans' own shortages need, between these.
_LEAST_TAIL = 12
_MOST_TAIL = 30
# Single steps may take this many times the room for neighbours, around up to so many plans.
_OVERRUN = 4
_MOST_CENTRES = 12
# The share of that room for neighbours that each stretch of a curve gets, and each of its points.
ON_A_CURVE = 0.04
# An assembly's total is varied by this many units either way.
_WINDOW = 3


def options_of(
    scope: Scope, duals: Sequence[DualPoint], share: float, run: RunContext
) -> list[FamilyOptions]:
    """Each family's options from some searches, evaluated and sifted.

    The neighbours of each search's first plans get this `share` of the usual room.
    """
    pools = [dual.local.options() for dual in duals if dual.local.KEEPS_OPTIONS]
    if pools and not scope.whole:
        return united(scope, *pools)
    if not duals or pools:
        plans = np.stack([scope.cheapest, *(plan for dual in duals for plan in dual.plans)])
        return selection(scope, [[[plans[:, parts]] for parts in scope.flows.families]], run)
    return selection(scope, [_candidates(scope, dual, share, run) for dual in duals], run)


def _candidates(scope: Scope, dual: DualPoint, share: float, run: RunContext) -> list[list[Ints]]:
    """For each family, blocks of `stock[option, part, site]`."""
    families = scope.flows.families
    plans = np.stack(
        [scope.cheapest, *dual.plans[: max(_PLAN_CELLS // scope.low.size, _FEWEST_PLANS)]]
    )
    blocks = [[plans[:, parts]] for parts in families]
    # Among many families the plans alone fill any budget, and the rest would be slow.
    many = scope.low.size > (FEW_SLOTS if scope.flows.lumpy else MANY_SLOTS)
    if half_time_gone(run) or (many and (scope.flows.lumpy or len(scope.flows.link_share))):
        return blocks
    _add_splits(scope, dual, blocks, run)
    if share:
        allowed = share * _NEIGHBOUR_CELLS / len(families)
        for block, parts in zip(blocks, families, strict=True):
            block += _neighbours(scope, parts, block[0][1:], allowed)
    return blocks


def around(scope: Scope, plan: Ints, share: float = 1) -> list[list[Ints]]:
    """For each family, a plan and its neighbours, in a `share` of the usual room."""
    allowed = share * _NEIGHBOUR_CELLS / len(scope.flows.families)
    return [
        [plan[None, parts], *_neighbours(scope, parts, plan[None, parts], allowed)]
        for parts in scope.flows.families
    ]


def selection(
    scope: Scope, selections: Sequence[list[list[Ints]]], run: RunContext
) -> list[FamilyOptions]:
    """The distinct options of each family that has an active slot, evaluated and sifted."""
    merged = []
    for parts, *blocks in zip(scope.flows.families, *selections, strict=True):
        if scope.active[parts].any():
            stock = scope.kept(np.concatenate([block for each in blocks for block in each]), parts)
            stock = stock[list({option.tobytes(): i for i, option in enumerate(stock)}.values())]
            merged.append(FamilyOptions.selected(scope, parts, stock, {}))
    return [sift(scope, each) for each in evaluate(scope, merged, run)]


def _add_splits(scope: Scope, dual: DualPoint, blocks: list[list[Ints]], run: RunContext) -> None:
    """Top-level parts' best splits, given the sub-parts' stocks in a few of the plans.

    These are the points between the plans, convex or not. A fill rate is so far from convex that
    the plans may jump over most totals, so for that an assembly is split at every total.
    """
    flows = scope.flows
    structure = scope.flows.inputs.structure
    sites = len(scope.low[0])
    size = np.bincount(structure.family)[structure.family]
    tops = np.flatnonzero((structure.level == 0) & dual.charges.weights.any(axis=(0, 2)))
    stocks = np.where(size[tops] > 1, size[tops] * sites, 0)  # in one option of an assembly
    most = (np.max(dual.plans, axis=0) - scope.low).sum(axis=1) + _WINDOW
    every = dual.charges.weights[UNFILLED].any() and 0 < most[tops] @ stocks <= _EVERY_TOTAL
    tops = tops[(stocks == 0) | (2 * _WINDOW * stocks.cumsum() <= _SPLIT_CELLS)]
    tried: set[tuple[int, bytes]] = set()
    spent = 0.0
    allowed = _SPLIT_WORK * (_FOR_EVERY_TOTAL if every else 1)
    for plan in _spanning(scope, dual.plans) if every else dual.plans[:_SPLIT_PLANS]:
        units = np.where((size == 1) | every, most, (plan - scope.low).sum(axis=1) + _WINDOW)
        tasks = _untried(scope, dual, plan, tops, units, tried)
        work = work_of(scope.recursion, tasks)
        narrow = work > MAX_PART_WORK if every else [plan is not dual.plans[0]] * len(tasks)
        tasks = [_narrowed(scope, t, plan) if n else t for t, n in zip(tasks, narrow, strict=True)]
        work = work_of(scope.recursion, tasks)
        joined = size[[task.part for task in tasks]] > 1
        quick = (work <= MAX_PART_WORK) & (work.cumsum() <= _PLAN_WORK)
        quick &= ~joined | ((work * joined).cumsum() <= allowed / 2)
        tasks = list(compress(tasks, quick))
        for task, splits in zip(tasks, best_splits(scope.recursion, tasks, run), strict=True):
            family = structure.family[task.part]
            parts = flows.families[family]
            rows = splits.stock
            if len(parts) > 1 and not every:
                rows = rows[rows.sum(axis=1) >= plan[task.part].sum() - _WINDOW]
            stock = np.repeat(plan[None, parts], len(rows), axis=0)
            stock[:, np.searchsorted(parts, task.part)] = rows
            blocks[family].append(stock)
        spent += work[quick].sum() + _TASK_WORK * len(tasks) + _SLOT_WORK * plan.size
        if spent > allowed or not stocks.any() or half_time_gone(run):
            return


def _spanning(scope: Scope, plans: list[Ints]) -> list[Ints]:
    """The first plan, and three with few, some and many sub-parts."""
    inner = scope.flows.inputs.structure.level > 0
    _, distinct = np.unique([plan[inner].sum() for plan in plans], return_index=True)
    return [plans[0], *(plans[distinct[len(distinct) * k // 4]] for k in (2, 1, 3))]


def _untried(
    scope: Scope,
    dual: DualPoint,
    plan: Ints,
    parts: Ints,
    units: Ints,
    tried: set[tuple[int, bytes]],
) -> list[Task]:
    """The tasks for those parts whose sub-parts' delays under this plan are new."""
    flows = scope.flows
    tasks = []
    assemblies = set(flows.inputs.structure.parent.tolist())
    own = scope.recursion.rough.state(plan).own if assemblies else None
    deeper = 2 * np.log1p(units / (flows.unstocked.sum(axis=1) + 1))
    tail = np.minimum(_LEAST_TAIL + deeper, _MOST_TAIL).tolist()
    for part in parts.tolist():
        ours = own[part].detached(tail[part]) if own is not None and part in assemblies else None
        key = part, b"" if ours is None else ours.mean.tobytes()
        if key not in tried:
            tried.add(key)
            weights = dual.charges.weights[:, part]
            tasks.append(scope.task(part, ours, weights, int(units[part]), tail[part]))
    return tasks


def _narrowed(scope: Scope, task: Task, plan: Ints) -> Task:
    """The task with its suppliers kept near the plan's stocks, since their choices multiply."""
    supplies = np.array([len(each) > 0 for each in scope.flows.customers[:-1]])
    low = np.where(supplies, np.maximum(plan[task.part] - _WINDOW, task.low), task.low)
    high = np.where(supplies, np.minimum(plan[task.part] + _WINDOW, task.high), task.high)
    return replace(task, low=low, high=high, units=task.units - int((low - task.low).sum()))


def _neighbours(scope: Scope, parts: Ints, plans: Ints, allowed: float) -> list[Ints]:
    """The first plans with one unit more or less at one slot, or moved, as far as there is room."""
    low = scope.low[parts].ravel()
    high = scope.high[parts].ravel()
    free = np.flatnonzero(high > low)
    if not 0 < 2 * len(free) * low.size <= _OVERRUN * allowed:
        return []
    unit = np.zeros((len(free), low.size), dtype=np.int64)
    unit[np.arange(len(free)), free] = 1
    moves = np.vstack((unit, -unit))
    if 2 * len(free) ** 2 * low.size <= allowed:
        moves = np.vstack((moves, (unit[:, None] - unit).reshape(-1, low.size)))
    elif len(plans) == 1:  # there may still be room for moves within a part
        part = free // plans.shape[2]
        to, away = np.nonzero(part[:, None] == part)
        if len(to) * low.size <= allowed:
            moves = np.vstack((moves, unit[to] - unit[away]))
    distinct = list({plan.tobytes(): plan.ravel() for plan in plans}.values())
    centres = np.array(distinct[: int(np.clip(allowed // moves.size, 1, _MOST_CENTRES))])
    stock = (centres[:, None] + moves).reshape(-1, low.size)
    stock = stock[((stock >= low) & (stock <= high)).all(axis=1)]
    return [stock.reshape(-1, *plans.shape[1:])]

"""Good options for each family where the best cannot be listed: the stand-in's candidates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from optim.arrays import Ints
from optim.stochastic.network.aim import Aim
from optim.stochastic.network.descent import supplied
from optim.stochastic.network.options import Options
from optim.stochastic.network.prices import Priced, hurried
from optim.stochastic.network.splits import MAX_PART_WORK, MAX_WORK, Task, best_splits, work_of
from optim.watch import Watch

# Stocks in the tables from each of three sources: plans, best splits, and neighbours.
_PLAN_CELLS = 10_000_000
_SPLIT_CELLS = 1_500_000
_NEIGHBOUR_CELLS = 600_000
_SPLIT_WORK = 1e7
_SPLIT_PLANS = 2
# An assembly's total is varied by this many units either way.
_WINDOW = 3


def candidates(aim: Aim, priced: Priced, around_first: bool, watch: Watch) -> list[list[Ints]]:
    """For each family, blocks of `stock[option, part, site]`."""
    families = aim.flows.families
    plans = np.stack([aim.low, *priced.plans[: max(_PLAN_CELLS // aim.low.size, 20)]])
    blocks = [[plans[:, parts]] for parts in families]
    if hurried(watch):
        return blocks
    _add_splits(aim, priced, blocks, watch)
    if around_first:
        allowed = _NEIGHBOUR_CELLS / len(families)
        for block, parts in zip(blocks, families, strict=True):
            block += _neighbours(aim, parts, block[0][1:], allowed)
    return blocks


def around(aim: Aim, plan: Ints) -> list[list[Ints]]:
    """For each family, a plan and its neighbours."""
    allowed = _NEIGHBOUR_CELLS / len(aim.flows.families)
    return [
        [plan[None, parts], *_neighbours(aim, parts, plan[None, parts], allowed)]
        for parts in aim.flows.families
    ]


def merge(aim: Aim, pools: Sequence[list[list[Ints]]]) -> list[Options]:
    """The distinct options of each family that has an active slot."""
    merged = []
    for parts, *blocks in zip(aim.flows.families, *pools, strict=True):
        if aim.active[parts].any():
            stock = np.concatenate([block for each in blocks for block in each])
            stock = stock[list({option.tobytes(): i for i, option in enumerate(stock)}.values())]
            free = aim.high[parts] > aim.low[parts]
            dearest = ((stock - aim.low[parts]) * aim.price[parts]).sum(axis=(1, 2)).max()
            beyond = float(dearest + aim.price[parts].max()) if free.any() else None
            merged.append(Options(parts, stock, beyond, {}))
    return merged


def _add_splits(aim: Aim, priced: Priced, blocks: list[list[Ints]], watch: Watch) -> None:
    """Top-level parts' best splits, given the sub-parts' stocks in each of the first plans.

    These are the points between the plans, convex or not.
    """
    flows, structure = aim.flows, aim.flows.inputs.structure
    size = np.bincount(structure.family)[structure.family]
    tops = np.flatnonzero((structure.level == 0) & priced.weights.any(axis=(0, 2)))
    most = (np.max(priced.plans[:15], axis=0) - aim.low).sum(axis=1) + _WINDOW
    most = np.where(size == 1, (np.max(priced.plans, axis=0) - aim.low).sum(axis=1) + _WINDOW, most)
    tried: set[tuple[int, bytes]] = set()
    spent, cells = 0.0, 0
    for plan in priced.plans[:_SPLIT_PLANS]:
        short = aim.evaluator.rough.plan(plan) if len(flows.link_share) else None
        mean, spread = supplied(flows, short) if short else (flows.pipeline, 0 * flows.pipeline)
        total = (plan - aim.low).sum(axis=1)
        # Tails are followed only as far as the plan's own shortages need.
        ends = flows.unstocked[tops].sum(axis=1) + 1
        tails = np.minimum(
            12 + 2 * np.log1p(np.maximum(most[tops], total[tops]) / ends), 30
        ).tolist()
        tasks = []
        for part, tail in zip(tops.tolist(), tails, strict=True):
            key = part, mean[part].tobytes()
            options = 2 * _WINDOW * size[part] * plan.shape[1] * (size[part] > 1)
            if key not in tried and cells + options <= _SPLIT_CELLS:
                tried.add(key)
                cells += options
                units = int(most[part] if size[part] == 1 else total[part] + _WINDOW)
                weights, low, high = priced.weights[:, part], aim.low[part], aim.high[part]
                tasks.append(Task(part, mean[part], spread[part], weights, low, high, units, tail))
        work = work_of(aim.evaluator, tasks)
        quick = (work <= MAX_PART_WORK) & (work.cumsum() <= MAX_WORK / 4)
        joined = size[[task.part for task in tasks]] > 1
        quick &= ~joined | ((work * joined).cumsum() <= _SPLIT_WORK / 2)
        tasks = [task for task, keep in zip(tasks, quick, strict=True) if keep]
        if plan is not priced.plans[0]:
            tasks = [_narrowed(aim, task, plan[task.part]) for task in tasks]
        for task, splits in zip(tasks, best_splits(aim.evaluator, tasks, watch), strict=True):
            family = structure.family[task.part]
            parts, rows = flows.families[family], splits.stock
            if len(parts) > 1:
                rows = rows[rows.sum(axis=1) >= plan[task.part].sum() - _WINDOW]
            stock = np.repeat(plan[None, parts], len(rows), axis=0)
            stock[:, np.searchsorted(parts, task.part)] = rows
            blocks[family].append(stock)
        spent += work[quick].sum() + 4e4 * len(tasks) + 100 * plan.size
        if spent > _SPLIT_WORK or short is None:
            return


def _narrowed(aim: Aim, task: Task, stock: Ints) -> Task:
    """The task with its suppliers kept near `stock`, since their choices multiply."""
    supplies = np.array([len(each) > 0 for each in aim.flows.customers[:-1]])
    low = np.where(supplies, np.maximum(stock - _WINDOW, task.low), task.low)
    high = np.where(supplies, np.minimum(stock + _WINDOW, task.high), task.high)
    return replace(task, low=low, high=high, units=int((stock - low).sum()) + _WINDOW)


def _neighbours(aim: Aim, parts: Ints, plans: Ints, allowed: float) -> list[Ints]:
    """The first plans with one unit more or less at one slot, or moved, as far as there is room."""
    low, high = aim.low[parts].ravel(), aim.high[parts].ravel()
    free = np.flatnonzero(high > low)
    if not 0 < 2 * len(free) * low.size <= 4 * allowed:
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
    centres = np.array(distinct[: int(np.clip(allowed // moves.size, 1, 12))])
    stock = (centres[:, None] + moves).reshape(-1, low.size)
    stock = stock[((stock >= low) & (stock <= high)).all(axis=1)]
    return [stock.reshape(-1, *plans.shape[1:])]

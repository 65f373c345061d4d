"""Every way to stock a small family up to some cost, and those that nothing else beats."""

import numpy as np

from optim.core.arrays import Floats, Ints, ranges

# Options are compared so many at a time, until there have been so many comparisons.
_BLOCK = 256
_MAX_COMPARISONS = 1e8


def every_split(price: Floats, room: Ints, spend: float, most: int) -> tuple[Ints, float] | None:
    """All `[option, slot]` of at most `room` units at positive prices that cost up to `spend`.

    Also the least that any other can cost, which is infinite if there is none. None if there
    are more than `most`.
    """
    units = np.zeros((1, 0), dtype=np.int64)
    cost = np.zeros(1)
    beyond = np.inf
    for each, cap in zip(price.tolist(), room.tolist(), strict=True):
        count = np.clip(np.floor((spend - cost) / each + 1e-9), 0, cap) + 1
        if count.sum() > most:
            return None
        beyond = min(beyond, (cost + count * each)[count <= cap].min(initial=np.inf))
        repeats = count.astype(np.int64)
        held = ranges(np.zeros_like(repeats), repeats)
        units = np.column_stack((np.repeat(units, repeats, axis=0), held))
        cost = np.repeat(cost, repeats) + held * each
    return units, beyond


def undominated(scores: Floats) -> Ints:
    """The options of `scores[criterion, option]` that are worth keeping, by the first criterion.

    Lower is better. An option is dropped only if a kept one is as good in every criterion. Where
    too many survive to compare them all, the rest are kept.
    """
    order = np.lexsort(scores[::-1])
    others = scores[1:, order]
    others = others[others.max(axis=1) > others.min(axis=1)]
    if not len(others):
        return order[:1]
    if len(others) == 1:
        return order[others[0] < np.append(np.inf, np.minimum.accumulate(others[0])[:-1])]
    kept = np.zeros(0, dtype=np.int64)
    spent = 0
    for start in range(0, len(order), _BLOCK):
        if spent > _MAX_COMPARISONS:
            return order[np.append(kept, np.arange(start, len(order)))]
        block = np.arange(start, min(start + _BLOCK, len(order)))
        rivals = np.append(kept, block)
        beaten = rivals < block[:, None]
        for row in others:
            beaten &= row[rivals] <= row[block, None]
        kept = np.append(kept, block[~beaten.any(axis=1)])
        spent += beaten.size * len(others)
    return order[kept]

"""A log's names as rows of the tables of parts and sites."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.errors import Diagnostics, Fault, InputError, counted, some
from optim.io.parsing.supersession import loosely


def join(
    noun: str,
    logged: list[str],
    which: Ints,
    units: Floats,
    names: list[str],
    successors: Mapping[str, int],
    source: str,
    out: Diagnostics,
) -> Ints:
    """For each row of the log, which names `logged[which]`: the row of its part or site, or -1.

    `successors` has the row that takes over each replaced name, written `loosely`.
    """
    exact = {name: at for at, name in enumerate(names)}
    keys = list(map(loosely, names))
    counts = Counter(keys)
    loose = {key: at for at, key in enumerate(keys) if counts[key] == 1}
    own = [exact.get(name, loose.get(loosely(name), -1)) for name in logged]
    pairs = list(zip(logged, own, strict=True))
    row = np.array([successors.get(loosely(name), at) for name, at in pairs])
    if (row < 0).all():
        found = f"it has {some(logged)}, and they are {some(names)}"
        remedy = f"set columns = {{ {noun} = ... }} in one of them"
        raise InputError(Fault(f"names none of the {noun}s: {found}; {remedy}", source))
    if respelt := [name for name, at in pairs if at >= 0 and name not in exact]:
        who = counted(respelt, "name differs", "names differ")
        out.warn(f"{source}: {who} from the {noun}s' only in letter case, spacing or leading zeros")
    total = np.bincount(which, units)
    if strangers := [logged[at] for at in np.argsort(-total, kind="stable") if row[at] < 0]:
        among = f"not among the {noun}s"
        who = counted(strangers, f"{noun} is {among}", f"{noun}s are {among}")
        share = total[row < 0].sum() / (total.sum() or 1)
        out.warn(f"{source}: {who}, so {share:.1%} of its units are left out of the plan")
    unlogged = np.setdiff1d(np.arange(len(names)), [*row, *own])
    if noun == "part" and (idle := [names[at] for at in unlogged]):
        who = counted(idle, "part has no row in it", "parts have no row in it")
        out.warn(f"{source}: {who}, which counts as no demand so far")
    return row[which]

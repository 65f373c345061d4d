"""Results as flat, unrounded columns, which files take whole and displays take the top of."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from optim.core.arrays import Ints, Objects
from optim.report.sentences import methods
from optim.result import Comparison, Curve, Rows, Simulation, leading

Flat = dict[str, Objects]
# A plan is read back by these, so no extra column may have one even where the plan does not.
RESERVED = ("part", "site", "stock", "owned", "buy", "cost")


def own(rows: Rows) -> Flat:
    """The columns that are not nested."""
    return {name: v for name, v in rows.columns.items() if isinstance(v, np.ndarray)}


def flatten(rows: Rows, added: Mapping[str, Objects] | None = None) -> Flat:
    """The rows' own columns, then `added`, then the nested ones under names that are free."""
    flat = {**own(rows), **(added or {})}
    for group, nested in rows.columns.items():
        if isinstance(nested, Mapping):
            taken = set(map(_key, [*flat, *RESERVED] if group == "extra" else flat))
            for name, values in nested.items():
                assert isinstance(values, np.ndarray)
                free = name
                while _key(free) in taken or free in flat or (free != name and free in nested):
                    free = f"{group}_{free}"
                flat[free] = values
    return flat


def _key(name: str) -> str:
    """A header as a reader matches it, whatever its case and punctuation."""
    return re.sub(r"[\W_]+", "", name).casefold()


def from_records(records: Sequence[Mapping[str, Any]]) -> Flat:
    names = dict.fromkeys(name for record in records for name in record)
    return {
        name: np.fromiter((record.get(name) for record in records), object, len(records))
        for name in names
    }


def take(columns: Mapping[str, Objects], index: Ints | slice) -> Flat:
    return {name: values[index] for name, values in columns.items()}


def length(columns: Mapping[str, Objects]) -> int:
    return len(next(iter(columns.values()), ()))


def largest(values: Objects, most: int) -> Ints:
    """The positions of the largest values, largest first, ties in their own order."""
    return np.argsort(-values, kind="stable")[:most]


def groups(labels: Objects) -> tuple[Objects, Ints]:
    """The distinct labels in order of first appearance, and each row's place among them."""
    places: dict[Any, int] = {}
    index = np.fromiter((places.setdefault(v, len(places)) for v in labels.tolist()), np.int64)
    return np.fromiter(places, object, len(places)), index


def compared_plan(comparison: Comparison) -> Flat:
    """The plan to act on, with the other methods' stocks beside it."""
    first = leading(comparison)
    assert first.plan is not None
    others = {
        f"{name}_stock": own(result.plan)["stock"]
        for name, result in methods(comparison).items()
        if result is not first and result.plan is not None
    }
    if comparison.current is not None:
        now = own(comparison.current.plan)
        names = (name for name in ("stock", "reorder_point", "order_quantity") if name in now)
        others |= {f"current_{name}": now[name] for name in names}
    return flatten(first.plan, others)


def detail_tables(details: Mapping[str, Any]) -> dict[str, Flat]:
    """Each list of rows in a kind's details, such as `sites`."""
    return {
        name: from_records(rows)
        for name, rows in details.items()
        if isinstance(rows, tuple | list) and rows and all(isinstance(r, Mapping) for r in rows)
    }


def over_time(details: Mapping[str, Any]) -> Flat:
    """`time` and each series that a kind gives over it; empty if it gives none."""
    return {name: np.array(v, dtype=float) for name, v in details.get("over_time", {}).items()}


def curve_points(curve: Curve) -> Flat:
    records = []
    for method in ("exact", "greedy"):
        for number, point in enumerate(getattr(curve, method), start=1):
            names = {"method": method, "point": number, "status": point.status}
            measures = {f"measure_{k}" if k in names else k: v for k, v in point.measures.items()}
            used = {} if point.suppliers is None else {"suppliers": ", ".join(point.suppliers)}
            records.append(names | measures | used)
    return from_records(records)


def curve_changes(curve: Curve) -> Flat:
    """For each point, the stocks that differ from the point before."""
    pieces = []
    for method in ("exact", "greedy"):
        for number, point in enumerate(getattr(curve, method), start=1):
            size = len(point.changes)
            names = {"method": np.full(size, method, object), "point": np.full(size, number)}
            pieces.append(names | own(point.changes))
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def simulated_measures(simulation: Simulation) -> Flat:
    calculated = simulation.calculated
    simulated = simulation.simulated
    records = [{"measure": k, "calculated": calculated.get(k), **v} for k, v in simulated.items()]
    return from_records(records)

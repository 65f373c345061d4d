"""The column `replaces`: a part takes over the history of the parts that it has superseded."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from optim.core.schema import Column, Sheet
from optim.errors import Diagnostics, counted

REPLACES = Column(
    "replaces",
    "text",
    added=True,
    aliases="supersedes, replaces part, replaces part no, superseded part, superseded part no "
    "| old part, old part no, old part number, previous part no, previous part number, "
    "predecessor, old material number, old material no",
)


def loosely(name: str) -> str:
    """A name without its letter case, spacing and leading zeros."""
    return " ".join(name.casefold().split()).lstrip("0")


def successors(parts: Sheet, logged: Collection[str], out: Diagnostics) -> dict[str, int]:
    """For each replaced name that is a part or is `logged`, the row at the end of its chain.

    The names are written `loosely`.
    """
    if REPLACES.name not in parts:
        return {}
    names = parts.text("part").tolist()
    known = set(map(loosely, (*names, *logged)))
    direct: dict[str, int] = {}
    unknown = []
    for row, cell in enumerate(parts.text(REPLACES.name).tolist()):
        for old in _names_in(cell, known):
            if loosely(old) not in known:
                unknown.append(old)
            elif (rival := direct.setdefault(loosely(old), row)) != row:
                message = f"'{old}' is replaced by '{names[rival]}' too; let one part take it over"
                _refuse(parts, row, message, out)
    final = {}
    for old, row in direct.items():
        chain = [row]
        while (following := direct.get(loosely(names[chain[-1]]))) is not None:
            if following in chain:
                loop = [names[at] for at in (*chain[chain.index(following) :], following)]
                message = f"makes a loop ({' -> '.join(loop)}); remove one of its links"
                _refuse(parts, following, message, out)
                break
            chain.append(following)
        final[old] = chain[-1]
    header = f"{parts.source}: by column '{parts.headers[REPLACES.name]}'"
    if heirs := [names[row] for row in sorted(set(final.values()))]:
        out.warn(f"{header}, the history of others goes to {counted(heirs, 'part', 'parts')}")
    if unknown:
        who = counted(unknown, "replaced part", "replaced parts")
        out.warn(f"{header}, there is no history to take over from {who}")
    return final


def _names_in(cell: str, known: Collection[str]) -> list[str]:
    """A cell may list several, unless it is one name that has such a mark in it."""
    pieces = [cell] if loosely(cell) in known else re.split(r"[,;|\n]", cell)
    return [piece.strip() for piece in pieces if loosely(piece)]


def _refuse(parts: Sheet, row: int, message: str, out: Diagnostics) -> None:
    parts.refuse(out, np.arange(len(parts)) == row, REPLACES.name, message)


def with_inherited_history(parts: Sheet, out: Diagnostics) -> Sheet:
    """For a history in the table's own columns. A replaced part is left with no demand."""
    if REPLACES.name not in parts:
        return parts
    if parts.history is None:
        header = parts.headers[REPLACES.name]
        out.warn(f"{parts.source}: column '{header}' is not used, as the table has no history")
        return parts
    heirs = successors(parts, (), out)
    demand = parts.history.demand.copy()
    for row, name in enumerate(parts.text("part").tolist()):
        if (heir := heirs.get(loosely(name), row)) != row:
            pair = demand[[row, heir]]
            demand[heir] = np.where(np.isnan(pair).all(axis=0), np.nan, np.nansum(pair, axis=0))
            demand[row] = 0
    return replace(parts, history=replace(parts.history, demand=demand))

"""The tree of sites and the structure of the parts, read and checked."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.schema import MAX_LISTED, Sheet
from optim.errors import Diagnostics, counted, some


@dataclass(frozen=True)
class Sites:
    """Per site. A top site has `supplier` -1 and `level` 0."""

    supplier: Ints
    level: Ints
    systems: Floats

    @property
    def supplies(self) -> Bools:
        """Whether each site supplies any other."""
        return np.isin(np.arange(len(self.supplier)), self.supplier)


@dataclass(frozen=True)
class Structure:
    """Link i makes `child[i]` the cause of `fault_share[i]` of the repairs of `parent[i]`.

    Per part, `level` is the longest way up to a top-level part, and `family` numbers the groups
    that the links join.
    """

    parent: Ints
    child: Ints
    fault_share: Floats
    level: Ints
    family: Ints

    def reached_twice(self) -> list[int]:
        """The sub-parts that some assembly needs by more than one way."""
        below: dict[int, set[int]] = {}
        twice: set[int] = set()
        for link in np.argsort(-self.level[self.parent], kind="stable").tolist():
            child = int(self.child[link])
            known = below.setdefault(int(self.parent[link]), set())
            found = {child, *below.get(child, ())}
            twice |= known & found
            known |= found
        return sorted(twice)


def read_sites(sheet: Sheet, diagnostics: Diagnostics) -> Sites | None:
    """None if the suppliers do not make a tree."""
    names = sheet.text("site")
    supplier = sheet.lookup(diagnostics, "supplier", names, "sites")
    rows = np.flatnonzero(supplier >= 0)
    graph = _graph(len(sheet), supplier[rows], rows, sheet.rows[rows])
    remedy = "leave the supplier of the top site blank"
    level = _levels(graph, names.tolist(), sheet, "supplier", remedy, diagnostics)
    if level is None or ((supplier < 0) & (sheet.text("supplier") != "")).any():
        return None
    tops = names[supplier < 0].tolist()
    if len(tops) > 1:
        who = counted(tops, "", "sites have no supplier")
        diagnostics.warn(
            f"{who}, so each is the top of a network of its own; is a supplier missing?"
        )
    return Sites(supplier, level, sheet.number("systems", 0))


def read_structure(sheet: Sheet | None, parts: Sheet, diagnostics: Diagnostics) -> Structure | None:
    """None if the links name unknown parts or make a cycle."""
    count = len(parts)
    names = parts.text("part")
    if sheet is None:
        none = np.zeros(0, dtype=np.int64)
        return Structure(none, none, np.zeros(0), np.zeros(count, np.int64), np.arange(count))
    parent = sheet.lookup(diagnostics, "parent", names, "parts")
    child = sheet.lookup(diagnostics, "part", names, "parts")
    share = sheet.number("fault_share", 0)
    known = (parent >= 0) & (child >= 0)
    total = np.bincount(parent[parent >= 0], share[parent >= 0], minlength=count)
    header = sheet.headers.get("fault_share", "fault_share")
    for over in np.flatnonzero(total > 1 + 1e-9)[:MAX_LISTED]:
        rows = sheet.rows[parent == over].tolist()
        message = (
            f"the fault shares of '{names[over]}' add up to {total[over]:.10g} "
            f"(rows {some(rows, 12)}); lower them to 1 or less in all"
        )
        diagnostics.fault(message, sheet.source, rows[0], header)
    graph = _graph(count, parent[known], child[known], sheet.rows[known])
    level = _levels(graph, names.tolist(), sheet, "parent", "remove one of them", diagnostics)
    if level is None or not known.all():
        return None
    family = np.zeros(count, dtype=np.int64)
    for number, members in enumerate(sorted(nx.weakly_connected_components(graph), key=min)):
        family[list(members)] = number
    return Structure(parent, child, share, level, family)


def _graph(count: int, above: Ints, below: Ints, rows: Ints) -> nx.DiGraph:
    graph = nx.DiGraph()
    graph.add_nodes_from(range(count))
    edges = zip(above.tolist(), below.tolist(), rows.tolist(), strict=True)
    graph.add_weighted_edges_from(edges, weight="row")
    return graph


def _levels(
    graph: nx.DiGraph,
    names: list[str],
    sheet: Sheet,
    column: str,
    remedy: str,
    diagnostics: Diagnostics,
) -> Ints | None:
    """Each node's longest distance from the top; None, with faults, if there are cycles."""
    if nx.is_directed_acyclic_graph(graph):
        level = np.zeros(len(graph), dtype=np.int64)
        for number, generation in enumerate(nx.topological_generations(graph)):
            level[generation] = number
        return level
    knots = [graph.subgraph(nodes) for nodes in nx.strongly_connected_components(graph)]
    for knot in [knot for knot in knots if knot.number_of_edges()][:MAX_LISTED]:
        cycle = nx.find_cycle(knot, min(knot))
        path = " -> ".join(names[node] for node in [cycle[0][0], *(end for _, end in cycle)])
        rows = sorted(graph.edges[edge]["row"] for edge in cycle)
        who = f"row {rows[0]} makes" if len(rows) == 1 else f"rows {some(rows, 12)} make"
        message = f"{who} a cycle ({path}); {remedy}"
        diagnostics.fault(message, sheet.source, rows[0], sheet.headers.get(column, column))
    return None

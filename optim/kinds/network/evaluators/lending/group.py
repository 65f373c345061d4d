"""Sites that lend to one another, and the order in which each asks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

from optim.core.arrays import Bools, Ints

# Past this many sites of a list, only the whole list is worked out as a set of its own.
NEAR = 5


class Sets(NamedTuple):
    """Sets of sites that start a list: `which[site, i]` is that of its first `length[i]` places.

    Member i is `site[i]` of set `owner[i]`. Each way for a demand to reach a member is a column of
    `outside`, which marks the sites outside the set that it asks first. It comes from `asker`, and
    `into` adds the ways up by member.
    """

    length: Ints
    which: Ints
    has: Bools
    owner: Ints
    site: Ints
    asker: Ints
    outside: sparse.csr_array
    into: sparse.csr_array


@dataclass(frozen=True)
class LendingGroup:
    """`order[site, place]` is the site itself and then its neighbours, by position in `sites`.

    Short lists are filled up with `len(sites)`, a site that never has stock.
    """

    sites: Ints
    order: Ints

    @cached_property
    def lender(self) -> sparse.csr_array:
        """`[site, site x place]`: who is asked there."""
        asked = np.flatnonzero(self.order < len(self.sites))
        shape = len(self.sites), self.order.size
        return sparse.csr_array((np.ones(len(asked)), (self.order.ravel()[asked], asked)), shape)

    @cached_property
    def sets(self) -> Sets:
        count, places = self.order.shape
        upto = np.eye(count + 1, count, dtype=bool)[self.order].cumsum(axis=1) > 0
        length = np.unique([*range(2, min(places, NEAR)), min(places, NEAR), places])
        has, which = np.unique(upto[:, length - 1].reshape(-1, count), axis=0, return_inverse=True)
        owner, site = np.nonzero(has)
        asker, place = np.nonzero(self.order < count)
        member, way = np.nonzero(site[:, None] == self.order[asker, place])
        outside = sparse.csr_array(upto[asker[way], place[way]] & ~has[owner[member]], dtype=float)
        into = sparse.csr_array((np.ones(len(way)), (member, np.arange(len(way)))))
        return Sets(length, which.reshape(count, -1), has, owner, site, asker[way], outside, into)


def groups_of(sites: Ints, lists: Sequence[Sequence[int]]) -> list[LendingGroup]:
    """The groups that lending joins, given every site's list. Sites that stand alone make one."""
    graph = nx.Graph((site, other) for site in sites.tolist() for other in lists[site])
    groups = []
    for members in [*map(sorted, nx.connected_components(graph)), sorted({*sites} - {*graph})]:
        position = {site: at for at, site in enumerate(members)}
        places = 1 + max((len(lists[site]) for site in members), default=0)
        order = np.full((len(members), places), len(members))
        for site, at in position.items():
            order[at, : 1 + len(lists[site])] = [at, *(position[each] for each in lists[site])]
        groups += [LendingGroup(np.array(members), order)] if members else []
    return groups

"""Distributions of whole numbers over many orders of magnitude, on a geometric lattice.

The lattice holds the numbers with a few significant binary digits, so it is exact for small ones.
Any other number is shared between its two neighbours, which keeps its mean and adds a little
variance. Only positive terms are ever added, so tails keep their digits.
"""

from typing import TYPE_CHECKING

import numpy as np

from optim.core.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy import sparse

TYPES_AT_ONCE = 64
# A chance below this is set to 0, as products that underflow are very slow.
NEGLIGIBLE = 1e-100


def lattice(top: float, digits: int) -> Ints:
    """The numbers of at most `digits` significant bits, from 0 to the first that reaches `top`."""
    octaves = np.arange(1, max(int(top).bit_length() - digits, 0) + 2)[:, None]
    above = np.arange(2 ** (digits - 1), 2**digits) << octaves
    nodes = np.concatenate((np.arange(2**digits), above.ravel()))
    return nodes[: np.searchsorted(nodes, top) + 1]


def neighbours(values: Floats | Ints, nodes: Floats | Ints) -> tuple[Ints, Floats]:
    """The node below each value, and the share that goes to the next. The ends take what passes."""
    below = np.clip(np.searchsorted(nodes, values, side="right") - 1, 0, len(nodes) - 2)
    return below, np.clip((values - nodes[below]) / np.diff(nodes)[below], 0, 1)


def shared(values: Floats | Ints, nodes: Floats | Ints) -> "sparse.csr_array":
    """`[value, node]`: each value shared between its neighbours."""
    from scipy import sparse  # slow to import, and a plain store needs only `lattice`

    below, share = neighbours(values, nodes)
    row = np.arange(len(values))
    places = np.tile(row, 2), np.concatenate((below, below + 1))
    return sparse.csr_array((np.concatenate((1 - share, share)), places), (len(row), len(nodes)))


def excess_of_sums(chances: Floats, nodes: Ints, counts: Ints) -> Floats:
    """`[type, n, s]`: E[(Y - nodes[s])+], for Y the sum of `counts[n]` draws from `chances[type]`.

    `counts` is a lattice too, so each sum is that of its two halves, and rounding does not pile up.
    """
    from scipy import sparse

    larger, smaller = np.tril_indices(len(nodes))
    lands = shared(nodes[larger] + nodes[smaller], nodes).tocoo()
    larger = larger[lands.row]
    smaller = smaller[lands.row]
    # A sum lies within an octave of its larger term, so there are few such pairs of nodes.
    pairs, pair = np.unique(larger * len(nodes) + lands.col, return_inverse=True)
    weight = lands.data * np.where(larger == smaller, 0.5, 1)
    spread = sparse.csr_array((weight, (pair, smaller)), (len(pairs), len(nodes)))
    term, total = np.divmod(pairs, len(nodes))
    gather = shared(nodes[total], nodes).T.tocsr()

    def add(one: Floats, other: Floats) -> Floats:
        half = one[term] * (spread @ other)
        return gather @ (half + (half if one is other else other[term] * (spread @ one)))

    beyond = np.maximum(nodes[:, None] - nodes, 0.0)
    excess = np.zeros((len(chances), len(counts), len(nodes)))
    for start in range(0, len(chances), TYPES_AT_ONCE):
        block = slice(start, start + TYPES_AT_ONCE)
        sums = {1: chances[block].T.copy()}
        for at, count in enumerate(counts[1:].tolist(), start=1):
            if count > 1:
                sums[count] = add(sums[count // 2], sums[count - count // 2])
                sums[count][sums[count] < NEGLIGIBLE] = 0
            excess[block, at] = sums[count].T @ beyond
    return excess

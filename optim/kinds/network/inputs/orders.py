"""How often each site orders, where demand waits. No stock changes that.

What arises at one slot is a *stream* of requests, and each of its units reaches another slot with
some chance. A request is one order at every slot that it reaches, or brings on a lot there.
"""

import numpy as np
from scipy import sparse

from optim.core.arrays import Floats, Ints
from optim.kinds.network.inputs.flows import NetworkInputs


def order_rates(inputs: NetworkInputs) -> Floats:
    """`[part, site]`. Beside lots of new units, each repair is an order of its own."""
    demand, origin = inputs.streams
    reached = _reached(inputs, origin).tocoo()
    stream, slot = reached.coords
    lot = inputs.lot.ravel()[slot]
    mended = inputs.repair_share.ravel()[slot]
    singly = np.where((lot > 1) & (mended < 1), mended, 0)
    rates = demand.orders(stream, reached.data * (1 - singly), lot)
    if len(at := np.flatnonzero(singly)):
        rates[at] += demand.orders(stream[at], (reached.data * singly)[at], np.ones_like(at))
    return np.bincount(slot, rates, inputs.lot.size).astype(float).reshape(inputs.lot.shape)


def _reached(inputs: NetworkInputs, origin: Ints) -> sparse.csr_array:
    """`[stream, slot]`: the chance that a unit of a stream is asked of a slot."""
    size = inputs.lot.size
    slot = np.arange(size).reshape(inputs.lot.shape)
    supplier = inputs.sites.supplier
    structure = inputs.structure
    mended = inputs.repair_share
    below = supplier >= 0
    source = np.append(slot[:, below], slot[structure.parent])
    target = np.append(slot[:, supplier[below]], slot[structure.child])
    caused = mended[structure.parent] * structure.fault_share[:, None]
    chance = np.append(1 - mended[:, below], caused)
    step = sparse.csr_array((chance, (source, target)), (size, size))
    streams = np.arange(len(origin))
    total = latest = sparse.csr_array(
        (np.ones(len(origin)), (streams, origin)), (len(origin), size)
    )
    while (latest := latest @ step).nnz:
        total = total + latest
    return total

"""Binomial thinning: from the distribution of a shop's whole queue to that of each part's units.

Given q jobs waiting and n_j in repair in phase j, part k's count is the sum of independent
Binomial(q, mix[k]) and Binomial(n_j, share[k, j]) counts.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from optim.core.arrays import Floats, Ints
from optim.kinds.workshop.chain import Panel, ShopChain, Tick, widened
from optim.kinds.workshop.panels import RULE
from optim.probability.counts import excess, tail_end

# Parts that share one matrix product, which is then wide enough to run at full speed.
GROUP = 10
# A part's shares are rescaled only if they give more in repair than this, and by this at most.
LEAST_IN_REPAIR = 1e-200
MAX_RESCALING = 2
# A binomial probability counts as 0 below the chain's cut-off to this power.
DEPTHS_KEPT = 3


class Thinning:
    """Waiting jobs are part k's with chance `mix[k]` each, and those in repair by their phase.

    Where the phases are a quadrature, a part's shares of them are rescaled at each time to give
    the mean number in repair that follows from its own repair time. That makes the answer exact
    for a shop in which nothing ever waits, whatever the number of phases.
    """

    def __init__(self, chain: ShopChain, mix: Floats, repair_time: Floats) -> None:
        self.chain = chain
        self.mix = mix
        self.repair_time = repair_time
        self.depth = -np.log(chain.precision.cut)
        self._repairing = np.zeros(len(mix))

    def excess(self, panels: list[Panel], tick: Tick) -> Iterator[Floats]:
        """For each part `[panel x node, s]`: E[(N - s)+] of its units N. Give panels in order."""
        chain = self.chain
        width = max(panel.pmfs.shape[1] for panel in panels)
        pmfs = np.vstack([widened(panel.pmfs, width) for panel in panels])
        times = len(pmfs)
        if len(chain.phases.time) == 1 and chain.phases.exact:
            held = np.flatnonzero(pmfs.any(axis=0))
            pmfs = pmfs[:, held]
            for chance in self.mix:
                tick(panels[-1].end)
                yield excess(pmfs @ self._binomial(held, chance))
            return
        scales = None if chain.phases.exact else np.vstack([self._scales(p) for p in panels])
        free, busy = chain.by_queue(pmfs)
        queue = np.flatnonzero(busy.any(axis=(0, 2)) | (np.arange(busy.shape[1]) == 0))
        busy = busy[:, queue].reshape(-1, chain.full)
        for part, joint in enumerate(self._joint(free, busy)):
            tick(panels[-1].end)
            chance = self.mix[part]
            pieces = joint.reshape(-1, len(queue)) @ self._binomial(queue, chance)
            pieces = pieces.reshape(len(joint), times, -1)
            if scales is not None:
                thinning = _thinning(len(joint), scales[:, part])
                pieces = (thinning @ pieces.transpose(1, 0, 2)).transpose(1, 0, 2)
            pmf = np.zeros((times, len(joint) + pieces.shape[2]))
            for count, piece in enumerate(pieces):
                pmf[:, count : count + pieces.shape[2]] += piece
            yield excess(np.maximum(pmf, 0))

    def _joint(self, free: Floats, busy: Floats) -> Iterator[Floats]:
        """For each part `[x, time, queue]`: the chance of that queue and x units in repair."""
        chain = self.chain
        shares = self.chain.phases.share
        for first in range(0, len(shares), GROUP):
            tables = [self._in_repair(share) for share in shares[first : first + GROUP]]
            stacked = np.vstack(tables)
            joint = (stacked[:, chain.idle :] @ busy.T).reshape(len(stacked), len(free), -1)
            joint[:, :, 0] += stacked[:, : chain.idle] @ free.T
            yield from np.split(joint, np.cumsum([len(table) for table in tables[:-1]], dtype=int))

    def _scales(self, panel: Panel) -> Floats:
        """`[node, part]`: its mean number in repair, over the number that its shares give.

        The mean y obeys y' = mix x (the rate at which repairs begin) - y / repair time, which is
        solved by collocation at the nodes.
        """
        chain = self.chain
        slopes = RULE.slopes / (panel.end - panel.start)
        begun = self.mix[:, None] * chain.starting(panel.pmfs, panel.rate)[1:]
        system = slopes[1:, 1:] + np.eye(RULE.count - 1) / self.repair_time[:, None, None]
        known = begun - self._repairing[:, None] * slopes[1:, 0]
        own = np.vstack((self._repairing, np.linalg.solve(system, known[..., None])[..., 0].T))
        self._repairing = own[-1]
        shared = chain.in_repair(panel.pmfs) @ chain.phases.share.T
        scales = np.divide(own, shared, out=np.ones_like(own), where=shared > LEAST_IN_REPAIR)
        return np.clip(scales, 0, MAX_RESCALING)

    def _binomial(self, trials: Ints, chance: float) -> Floats:
        """`[i, x]`: the chance of x successes in `trials[i]`, as far as any is worth counting."""
        most = int(trials[-1])
        end = tail_end(np.array([most * chance]), np.ones(1), self.depth)[0]
        x = np.arange(min(end, most) + 1)
        factorial = gammaln(np.arange(most + 1) + 1.0)
        rest = trials[:, None] - x
        possible = rest >= 0
        rest = np.maximum(rest, 0)
        log = factorial[trials, None] - factorial[x] - factorial[rest]
        log += xlogy(x, chance) + xlog1py(np.arange(most + 1), -min(chance, 1))[rest]
        return np.exp(
            log, out=np.zeros_like(log), where=possible & (log > -DEPTHS_KEPT * self.depth)
        )

    def _in_repair(self, share: Floats) -> Floats:
        """`[x, config]`: the chance that x of the jobs in repair are this part's."""
        chain = self.chain
        mean = np.array([chain.servers * np.abs(share).max()])
        width = min(chain.servers, int(tail_end(mean, np.ones(1), self.depth)[0])) + 1
        pmfs = np.zeros((width, len(chain.config)))
        pmfs[0, 0] = 1
        # Each configuration is one job more than one of the level below.
        for level in range(1, chain.servers + 1):
            rows = slice(chain.starts[level], chain.starts[level + 1])
            before = pmfs[:, chain.parent[rows]]
            own = share[chain.added[rows]]
            pmfs[:, rows] = before * (1 - own)
            pmfs[1:, rows] += before[:-1] * own
        return pmfs


def _thinning(width: int, chance: Floats) -> Floats:
    """`[time, y, x]`: the chance that y of x jobs are kept. Above 1 it is a formal chance."""
    table = np.zeros((width, width, len(chance)))
    table[0, 0] = 1
    for x in range(1, width):
        table[x] = table[x - 1] * (1 - chance)
        table[x, 1:] += table[x - 1, :-1] * chance
    return np.ascontiguousarray(table.T)

"""Kolmogorov's forward equations p' = p Q(t) of one shop's queue, solved by uniformization.

A state is a *configuration*, the number of jobs in repair in each phase, and the number waiting.
States are ordered by their total, the *level*, as in a quasi-birth-death process, so the levels
that hold any probability are one stretch of a vector. That stretch moves and grows with the
queue, which is how overload is followed. Q is constant between changes of usage.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from optim.core.arrays import Floats, Ints
from optim.kinds.workshop.inputs import Usage
from optim.kinds.workshop.panels import RULE
from optim.kinds.workshop.phases import Phases
from optim.probability import markov
from optim.probability.counts import probabilities, tail_end, tail_sums

# Jumps between looks at where the probability has got to, and in one panel at most.
BATCH = 16
MAX_JUMPS = 20_000
# Spare levels in a window, so that it need not be cut anew for every batch.
SLACK = 6
# What one jump costs besides its matrix entries, counted in entries.
OVERHEAD = 20_000
# In the same count: each state in a jump, and each entry of a jump's matrix when it is made.
STATE_WORK = 4
BUILD_WORK = 10
# The generators are first built with room for this many batches of arrivals to wait.
FIRST_BATCHES = 4
# When they run out, they are built again for this many times the levels needed, to make that rare.
REBUILD_GROWTH = 1.5
# A window is used again while it is within this factor of the size that is needed.
WINDOW_EXCESS = 1.1
# The first panel after a change of usage spans at most so many jumps, or shortest repair times.
FIRST_JUMPS = 16
FIRST_REPAIRS = 8
# A panel is stretched by up to this factor to reach the next change of usage.
STRETCH = 1.3
# Added to a curve's size, so that tiny curves are not held to a relative error.
LEAST_SCALE = 1e-5
# Step control: a panel's length is multiplied by safety x roughness^-exponent, within a limit. A
# rejected panel shrinks enough not to be stretched to the change of usage once more.
SHRINK_SAFETY = 0.7
SHRINK_EXPONENT = 0.15
LEAST_SHRINK = 0.3
GROWTH_SAFETY = 0.9
GROWTH_EXPONENT = 0.1
MOST_GROWTH = 2.5
LEAST_ROUGHNESS = 1e-9
# In the test for a steady state, a tail is sized as at least this many times what is cut off.
ABOVE_CUT = 1e8

# Called now and then with the time that the chain has reached.
Tick = Callable[[float], None]
Window = tuple[int, int, sparse.csr_array]


@dataclass(frozen=True)
class Precision:
    """Levels less likely than `cut` are dropped. `error` is relative, of curves over time."""

    cut: float
    error: float


@dataclass(frozen=True)
class Panel:
    """A stretch of time with one arrival `rate`, and `pmfs[node, state]` at its nodes."""

    start: float
    end: float
    rate: float
    pmfs: Floats


def configurations(servers: int, phases: int) -> Ints:
    """`[config, phase]`: every way to have up to `servers` jobs in repair, by rising total."""
    rows = np.zeros((1, 0), dtype=np.int64)
    for _ in range(phases):
        room = servers - rows.sum(axis=1) + 1
        more = np.arange(room.sum()) - np.repeat(np.cumsum(room) - room, room)
        rows = np.column_stack((np.repeat(rows, room, axis=0), more))
    return rows[np.argsort(rows.sum(axis=1), kind="stable")]


class ShopChain:
    """A shop with Poisson arrivals at `demand_rate` x usage, empty at time 0.

    The first `idle` states have a free server and are the first rows of `config`. Then come
    `full` states, the remaining rows, for each length of the queue from 0 upward.
    """

    def __init__(
        self, demand_rate: float, servers: int, phases: Phases, precision: Precision
    ) -> None:
        self.demand_rate = demand_rate
        self.servers = servers
        self.phases = phases
        self.precision = precision
        count = len(phases.time)
        self.config = configurations(servers, count)
        self.full = math.comb(servers + count - 1, count - 1)
        self.idle = len(self.config) - self.full
        self._digits = (servers + 1) ** np.arange(count)
        self._order = np.argsort(self.config @ self._digits)
        self._keys = (self.config @ self._digits)[self._order]
        # Configuration b is `parent[b]` with one more job, of the phase `added[b]`.
        self.added = self.config.argmax(axis=1)
        self.parent = self.index(np.maximum(self.config - np.eye(count, dtype=int)[self.added], 0))
        self.work = 0.0
        self._cut: Window | None = None
        self._build(servers + FIRST_BATCHES * BATCH)

    def index(self, config: Ints) -> Ints:
        """The rows of `self.config` that equal these."""
        return self._order[np.searchsorted(self._keys, config @ self._digits)]

    def _build(self, levels: int) -> None:
        """The transposed generators of arrivals at rate 1 and of repairs, up to a level."""
        config = self.config
        idle = self.idle
        full = self.full
        chance = self.phases.chance
        one = np.eye(len(chance), dtype=np.int64)
        queues = np.arange(1, levels - self.servers)[:, None] * full
        size = idle + full * (levels - self.servers)
        waiting = np.arange(idle, size - full)
        arrivals = [(waiting, waiting + full, np.ones(1))]
        repairs = []
        for j, time in enumerate(self.phases.time):
            arrivals.append((np.arange(idle), self.index(config[:idle] + one[j]), chance[j]))
            has = np.flatnonzero(config[:, j])
            repairs.append((has, self.index(config[has] - one[j]), config[has, j] / time))
            has = has[has >= idle]
            for i in range(len(chance)):  # the next job in the queue turns out to be of phase i
                after = self.index(config[has] - one[j] + one[i]) - full
                repairs.append((has + queues, after + queues, config[has, j] / time * chance[i]))
        self._arrivals, self._repairs = (_transposed(moves, size) for moves in (arrivals, repairs))
        lower = np.searchsorted(config.sum(axis=1), np.arange(self.servers))
        self.starts = np.concatenate((lower, np.arange(idle, size + 1, full)))
        self._jump: tuple[float, sparse.csr_array] | None = None

    def _window(self, rate: float, speed: float, first: int, last: int) -> Window:
        """The states that a batch of jumps can reach from these levels, and one jump among them."""
        first, last = max(first - BATCH, 0), last + BATCH + 1
        if last + SLACK >= len(self.starts) - 1:
            self._build(int((last + SLACK) * REBUILD_GROWTH))
        if self._jump is None or self._jump[0] != rate:
            moves = (rate * self._arrivals + self._repairs) / speed
            self._jump = rate, sparse.csr_array(moves + sparse.eye_array(moves.shape[0]))
            self._cut = None
            self.work += BUILD_WORK * moves.nnz
        low, high = self.starts[max(first - SLACK, 0)], self.starts[last + SLACK]
        if self._cut is not None:
            old_low, old_high, _ = self._cut
            covers = old_low <= self.starts[first] and self.starts[last] <= old_high
            if covers and old_high - old_low <= WINDOW_EXCESS * (high - low):
                return self._cut
        self._cut = low, high, self._jump[1][low:high, low:high]
        return self._cut

    def levels(self, pmf: Floats) -> Floats:
        """The probability of each level, along the last axis."""
        return np.add.reduceat(pmf, self.starts[self.starts < pmf.shape[-1]], axis=-1)

    def follow(self, usage: Usage, shortest: float, tick: Tick) -> Iterator[Panel]:
        """Panels from 0 to the horizon, each as long as a polynomial can follow.

        After a change of usage they start short enough for the repair time `shortest`.
        """
        pmf = np.ones(1)
        highest = np.zeros(0)
        cut = self.precision.cut
        error = self.precision.error
        for now, end, level in zip(usage.edges[:-1], usage.edges[1:], usage.level, strict=True):
            rate = self.demand_rate * level
            speed = rate + self.servers / self.phases.time.min()
            length = min(FIRST_JUMPS / speed, FIRST_REPAIRS * shortest)
            while now < end:
                left = end - now
                length = min(length, MAX_JUMPS / speed)
                if left < STRETCH * length:
                    length = left
                pmfs = self._advance(pmf, rate, speed, now, length, tick)
                monitored = widened(self._monitored(pmfs), len(highest))
                scale = np.maximum(widened(highest, monitored.shape[1]), monitored.max(axis=0))
                rough = float((RULE.roughness(monitored) / (scale + LEAST_SCALE)).max()) / error
                if rough > 1 and length * speed > 1:
                    length *= max(LEAST_SHRINK, SHRINK_SAFETY * rough**-SHRINK_EXPONENT)
                    continue
                panel = Panel(now, end if length == left else now + length, rate, pmfs)
                yield panel
                now = panel.end
                pmf = pmfs[-1]
                highest = scale
                # A chain is a contraction in total variation, so no later panel moves more.
                moved = np.abs(pmfs[-1] - pmfs[0]).sum()
                tails = np.abs(monitored[-1] - monitored[0]) / (scale + ABOVE_CUT * cut)
                if now < end and max(moved, tails.max()) * left / length < error:
                    yield Panel(now, end, rate, np.broadcast_to(pmf, pmfs.shape))
                    now = end
                growth = GROWTH_SAFETY * max(rough, LEAST_ROUGHNESS) ** -GROWTH_EXPONENT
                length = max(length * min(MOST_GROWTH, growth), min(length, 1 / speed))

    def by_queue(self, pmfs: Floats) -> tuple[Floats, Floats]:
        """`[time, config]` where a server is free, and `[time, queue, config]` where none is."""
        pmfs = widened(pmfs, len(self.config))
        return pmfs[:, : self.idle], pmfs[:, self.idle :].reshape(len(pmfs), -1, self.full)

    def in_repair(self, pmfs: Floats) -> Floats:
        """`[time, phase]`: the mean number of jobs in repair."""
        free, busy = self.by_queue(pmfs)
        return np.hstack((free, busy.sum(axis=1))) @ self.config

    def starting(self, pmfs: Floats, rate: float) -> Floats:
        """The rate at which repairs begin."""
        free, busy = self.by_queue(pmfs)
        finishing = self.config[self.idle :] @ (1 / self.phases.time)
        return rate * free.sum(axis=1) + busy[:, 1:].sum(axis=1) @ finishing

    def _monitored(self, pmfs: Floats) -> Floats:
        """What must be smooth on a panel: each phase's mean, and the tail of the total."""
        return np.hstack((self.in_repair(pmfs), tail_sums(self.levels(pmfs))))

    def _advance(
        self, pmf: Floats, rate: float, speed: float, now: float, length: float, tick: Tick
    ) -> Floats:
        """The distributions at the nodes of the next `length` of time, uniformized at `speed`."""
        cut = self.precision.cut
        mean = speed * length * RULE.nodes
        count = int(tail_end(mean[-1:], np.ones(1), -math.log(cut))[0]) // BATCH * BATCH + BATCH
        weights = probabilities(mean, np.ones(RULE.count), count)
        pmfs = np.zeros((RULE.count, 0))
        reach = 0
        for done in range(0, count, BATCH):
            held = np.flatnonzero(self.levels(pmf) > cut)
            low, high, jump = self._window(rate, speed, held[0], held[-1])
            self.work += BATCH * (jump.nnz + STATE_WORK * (high - low) + OVERHEAD) + high
            tick(now + min(done / speed, length))
            visited = np.empty((BATCH, high - low))
            part = widened(pmf[:high], high)[low:]
            for step in range(BATCH):
                visited[step] = part
                part = jump @ part
            pmf = np.concatenate((np.zeros(low), part))
            reach = max(reach, high)
            if high > pmfs.shape[1]:
                pmfs = widened(pmfs, self.starts[-1])
            # Nodes that these jumps cannot reach are skipped, which also avoids subnormals.
            live = np.flatnonzero(weights[:, done : done + BATCH].max(axis=1) > cut / count)
            if len(live):
                nodes = slice(live[0], live[-1] + 1)
                pmfs[nodes, low:high] += weights[nodes, done : done + BATCH] @ visited
        last = np.flatnonzero(self.levels(pmfs[:, :reach]).max(axis=0) > cut)[-1]
        return pmfs[:, : self.starts[last + 1]].copy()


def _transposed(moves: list[tuple[Ints, Ints, Floats]], size: int) -> sparse.csr_array:
    columns = zip(*(np.broadcast_arrays(*move) for move in moves), strict=True)
    source, target, rate = (np.concatenate([each.ravel() for each in col]) for col in columns)
    return sparse.csr_array(markov.generator(source, target, rate, size).T)


def widened(values: Floats, width: int) -> Floats:
    """With zeros added along the last axis, up to `width`."""
    if values.shape[-1] >= width:
        return values
    wider = np.zeros((*values.shape[:-1], width))
    wider[..., : values.shape[-1]] = values
    return wider

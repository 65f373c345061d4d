"""One shop as an M(t)/H/c queue: Poisson arrivals, hyperexponential service, and c servers.

With few distinct repair times the forward equations are exact. With many, the service time is
fitted with 2, 3, ... phases, until one more changes the backorders little or costs too much.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from optim.core.arrays import Floats
from optim.core.run_context import RunContext
from optim.errors import InputError
from optim.kinds.workshop import phases
from optim.kinds.workshop.chain import OVERHEAD, Panel, Precision, ShopChain, widened
from optim.kinds.workshop.inputs import Usage
from optim.kinds.workshop.panels import RULE, Piecewise
from optim.kinds.workshop.pipeline import RepairPipeline, Tabulated, UnlimitedMean, unlimited
from optim.kinds.workshop.thinning import Thinning
from optim.probability.counts import tail_end

# For an exact chain with one repair time, for one with several, and for fitted phases.
ONE_RATE = Precision(1e-30, 1e-8)
FEW_RATES = Precision(1e-15, 1e-8)
QUADRATURE = Precision(1e-12, 1e-4)

MAX_BACKLOG = 10_000
MAX_JUMPS = 5_000_000
MAX_CONFIGS = 200_000
MAX_STORED = 60_000_000
MAX_PHASES = 8
# Work is counted in matrix entries, not seconds, so that the answer is the same on any machine.
# A billion take a second or two.
CHEAP = 4e8
MODERATE = 1e9
MAX_WORK = 1e11
# A phase more cuts the error about fivefold on average, though not every time. So after one that
# changed the backorders by less than SETTLED little is left to gain, and after less than TRUSTED
# they should be within 3%.
SETTLED = 0.01
TRUSTED = 0.08
# Panels are thinned together once they hold this many probabilities.
CELLS_AT_ONCE = 2_000_000
# In the forecast of work: a state's entries besides its changes of phase, and the most levels.
OTHER_MOVES = 6
TYPICAL_LEVELS = 200
# Two solutions are compared with no stock, and on plans that leave about this many backorders.
TRIAL_BACKORDERS = np.geomspace(16, 0.125, 8)
# Their gap is taken as a share of the peak, or of this if the peak is lower.
LEAST_PEAK = 0.05


@dataclass(frozen=True)
class Shop:
    """A shop and its parts that have demand."""

    name: str
    servers: int
    demand_rate: Floats
    repair_time: Floats
    usage: Usage

    @property
    def mix(self) -> Floats:
        return self.demand_rate / self.demand_rate.sum()

    @property
    def rates(self) -> int:
        """How many different repair times there are."""
        return len(phases.distinct(self.repair_time)[0])

    @property
    def load(self) -> Floats:
        """In each step of usage, the work that arrives over the work that can be done."""
        return self.usage.level * (self.demand_rate @ self.repair_time) / self.servers

    def never_waits(self) -> bool:
        """Whether all the servers are too unlikely ever to be busy to count."""
        pairs = zip(self.demand_rate, self.repair_time, strict=True)
        most = sum(UnlimitedMean(self.usage, *pair).at_edges.max() for pair in pairs)
        cut = (ONE_RATE if self.rates == 1 else FEW_RATES).cut
        return bool(self.servers >= tail_end(np.array([most]), np.ones(1), -math.log(cut))[0])

    def fit(self, count: int) -> phases.Phases:
        return phases.fit(self.mix, self.repair_time, count, self.usage.horizon)

    def too_large(self) -> str | None:
        """What puts the shop past the size limits, with the remedy."""
        if self.never_waits():
            return None
        backlog = 0.0
        lengths = np.diff(self.usage.edges)
        capacity = self.servers / (self.mix @ self.repair_time)
        for growth in (self.load - 1) * capacity * lengths:
            if (backlog := max(backlog + growth, 0)) > MAX_BACKLOG:
                return (
                    f"is so overloaded that over {MAX_BACKLOG:,} jobs would wait; "
                    "add servers, or check the units of its parts' times"
                )
        least = self.fit(2)
        if math.comb(self.servers + len(least.time), self.servers) > MAX_CONFIGS:
            return "has too many servers for its queue to be solved; leave its parts' shop blank"
        speed = self.usage.level * self.demand_rate.sum() + self.servers / least.time.min()
        if speed @ lengths > MAX_JUMPS:
            return (
                f"can see over {MAX_JUMPS:,} arrivals and repairs in the horizon; "
                "shorten the horizon, or check the units of its parts' times"
            )
        return None


@dataclass(frozen=True)
class ShopSolution:
    """Each part's count. `change` is what the last phase added did to the backorders."""

    parts: list[RepairPipeline]
    method: str
    exact: bool
    phases: int | None = None
    change: float | None = None
    work: float = 0.0

    @property
    def trusted(self) -> bool:
        return self.change is None or self.change <= TRUSTED


class _TooLarge(Exception):
    """A chain has outgrown the limits on work or memory."""


def solve(shop: Shop, run: RunContext | None = None) -> ShopSolution:
    """Exactly where that is cheap, else with phases added until they make little difference."""
    run = run or RunContext()
    rates = shop.rates
    if shop.never_waits():
        pairs = zip(shop.demand_rate, shop.repair_time, strict=True)
        return ShopSolution([unlimited(shop.usage, *pair) for pair in pairs], "no waiting", True)
    try:
        best = solve_with(shop, 2, run)
        if best.exact:
            return best
        if rates <= MAX_PHASES and _forecast(shop, best, rates) <= CHEAP:
            return solve_with(shop, rates, run)
        best = replace(best, change=_change(solve_with(shop, 1, run), best))
    except _TooLarge:
        raise InputError(
            f"the queue of shop '{shop.name}' is too large to solve; use fewer steps of usage or "
            "a shorter horizon, or split the shop"
        ) from None
    for count in range(3, MAX_PHASES + 1):
        assert best.change is not None
        allowed = MODERATE if best.trusted else MAX_WORK / 2
        if best.change <= SETTLED or _forecast(shop, best, count) > allowed:
            break
        try:
            finer = solve_with(shop, count, run)
        except _TooLarge:
            break
        if finer.exact:
            return finer
        best = replace(finer, change=_change(best, finer))
    return best


def solve_with(shop: Shop, count: int, run: RunContext) -> ShopSolution:
    """The shop's chain with at most `count` phases."""
    fitted = shop.fit(count)
    count = len(fitted.time)
    if not fitted.exact:
        precision = QUADRATURE
    elif count == 1:
        precision = ONE_RATE
    else:
        precision = FEW_RATES
    chain = ShopChain(float(shop.demand_rate.sum()), shop.servers, fitted, precision)
    thinning = Thinning(chain, shop.mix, shop.repair_time)

    def tick(time: float) -> None:
        run.report(f"queue of {shop.name}", time, shop.usage.horizon)
        if chain.work > MAX_WORK:
            raise _TooLarge

    edges = [0.0]
    stored = 0
    pending: list[Panel] = []
    pieces: list[list[Floats]] = [[] for _ in shop.mix]
    for panel in chain.follow(shop.usage, float(shop.repair_time.min()), tick):
        edges.append(panel.end)
        pending.append(panel)
        if panel.end < shop.usage.horizon and len(pending) * panel.pmfs.size < CELLS_AT_ONCE:
            continue
        for kept, table in zip(pieces, thinning.excess(pending, tick), strict=True):
            kept.append(table[:, : int((table.max(axis=0) > precision.cut).sum())].copy())
            stored += kept[-1].size
        if stored > MAX_STORED:
            raise _TooLarge
        pending = []
    parts: list[RepairPipeline] = []
    for kept in pieces:
        width = max(table.shape[1] for table in kept) + 1
        values = np.vstack([widened(table, width) for table in kept])
        parts.append(Tabulated(Piecewise(np.array(edges), values.reshape(-1, RULE.count, width))))
        kept.clear()
    method = "forward equations" if fitted.exact else "fitted phases"
    return ShopSolution(parts, method, fitted.exact, count, work=chain.work)


def _forecast(shop: Shop, solved: ShopSolution, count: int) -> float:
    """About how much work `count` phases would take, going by a chain with fewer."""
    assert solved.phases is not None
    if math.comb(shop.servers + count, count) > MAX_CONFIGS:
        return math.inf

    def speed(count: int) -> float:
        arrivals = shop.usage.level.mean() * shop.demand_rate.sum()
        return arrivals + shop.servers / shop.fit(count).time.min()

    def per_jump(count: int) -> float:
        moves = OTHER_MOVES + min(count, shop.servers) * (count - 1)
        return math.comb(shop.servers + count - 1, count - 1) * moves * levels + OVERHEAD

    # The parts' tails add up to more than the shop's, so a typical queue is taken instead.
    levels = min(sum(len(part.envelope) for part in solved.parts), TYPICAL_LEVELS)
    before = solved.phases
    return solved.work * speed(count) * per_jump(count) / (speed(before) * per_jump(before))


def _change(coarse: ShopSolution, fine: ShopSolution) -> float:
    """The largest gap between two solutions over time, as a share of the peak, on trial plans.

    The parts' gaps are not allowed to cancel, since an optimiser would seek out those of one sign.
    """
    edges = fine.parts[0].edges
    times = np.append(edges, (edges[:-1] + edges[1:]) / 2)
    allowed = np.append(np.inf, TRIAL_BACKORDERS) / len(fine.parts)
    totals, gaps = np.zeros((2, len(times), len(allowed)))
    for pair in zip(coarse.parts, fine.parts, strict=True):
        stock = (pair[1].envelope > allowed[:, None]).sum(axis=1)
        before, after = (np.take(part.excess(times), stock, axis=1, mode="clip") for part in pair)
        totals += after
        gaps += np.abs(after - before)
    return float((gaps.max(axis=0) / np.maximum(totals.max(axis=0), LEAST_PEAK)).max())

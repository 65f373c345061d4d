"""The published moment closure: two moments of the pooled M(t)/M/c queue, and Poisson counts.

With arrival rate a(t), repair rate mu and sums over n < c, the mean m and variance v obey

    m' = a - mu (c - sum (c - n) P(n))        v' = a + mu (c - sum (2 m + 1 - 2 n) (c - n) P(n)).

Taking P to be negative binomial with those two moments closes the equations.
"""

import numpy as np

from optim.core.arrays import Floats
from optim.core.run_context import RunContext
from optim.errors import InputError
from optim.kinds.workshop.panels import RULE, Piecewise, refined
from optim.kinds.workshop.pipeline import Poisson, RepairPipeline, graded, poisson_width
from optim.kinds.workshop.shop import Shop, ShopSolution

# The tolerances of the integration, and the relative error of the panels that follow it.
TOLERANCES = {"rtol": 1e-9, "atol": 1e-12}
PANEL_ERROR = 1e-6
# The mean, and the variance-to-mean ratio less 1, are held to these to keep logarithms finite.
LEAST_MEAN = 1e-100
LEAST_DISPERSION = 1e-14
MOST_DISPERSION = 1e12


def solve(shop: Shop, run: RunContext | None = None) -> ShopSolution:
    """Waiting jobs are shared out by demand, and those in repair by the work that they bring."""
    pooled = _Pooled(shop, run or RunContext())
    edges = refined(graded(shop.usage, 1 / pooled.repair_rate), pooled.means, PANEL_ERROR)
    means = pooled.means(RULE.times(edges[:-1], edges[1:]).ravel()).reshape(-1, RULE.count, 2)
    work = shop.mix * shop.repair_time * pooled.repair_rate
    parts: list[RepairPipeline] = []
    for shares in np.column_stack((shop.mix, work)):
        mean = Piecewise(edges, means @ shares[:, None])
        parts.append(Poisson(mean, float(mean.values.max()), edges))
    return ShopSolution(parts, "closure", False)


class _Pooled:
    """The mean and variance of the jobs in a shop, all given the mean repair time."""

    def __init__(self, shop: Shop, run: RunContext) -> None:
        from scipy.integrate import solve_ivp

        self.usage = usage = shop.usage
        self.repair_rate = 1 / float(shop.mix @ shop.repair_time)
        demand = float(shop.demand_rate.sum())
        self.servers = min(shop.servers, poisson_width(demand * usage.until(usage.edges)[-1]))
        self._jobs = np.arange(self.servers, dtype=np.float64)
        self._pieces = []
        moments = np.zeros(2)
        for start, end, level in zip(usage.edges[:-1], usage.edges[1:], usage.level, strict=True):
            run.report(f"queue of {shop.name}", start, usage.horizon)
            options = {"args": (demand * level,), "dense_output": True, **TOLERANCES}
            path = solve_ivp(self._slopes, (start, end), moments, "LSODA", **options)
            if not path.success:
                raise InputError(f"the closure fails for shop '{shop.name}'; use evaluator auto")
            self._pieces.append(path.sol)
            moments = path.y[:, -1]

    def _free(self, mean: Floats, variance: Floats) -> Floats:
        """`[time, n]`: (servers - n) P(n), negative binomial, or Poisson if variance <= mean."""
        mean = np.maximum(mean, LEAST_MEAN)[:, None]
        n = self._jobs[:-1]
        extra = np.clip(variance[:, None] / mean - 1, LEAST_DISPERSION, MOST_DISPERSION)
        steps = np.log((mean + n * extra) / ((1 + extra) * (n + 1)))
        log = np.cumsum(np.hstack((-mean * np.log1p(extra) / extra, steps)), axis=1)
        return (self.servers - self._jobs) * np.exp(log)

    def _slopes(self, time: float, moments: Floats, arrivals: float) -> tuple[float, float]:
        free = self._free(moments[:1], moments[1:])[0]
        spread = (2 * moments[0] + 1 - 2 * self._jobs) @ free
        return (
            arrivals - self.repair_rate * (self.servers - free.sum()),
            arrivals + self.repair_rate * (self.servers - spread),
        )

    def means(self, times: Floats) -> Floats:
        """`[time, 2]`: the mean numbers waiting and in repair."""
        moments = np.empty((2, len(times)))
        step = self.usage.step(times)
        for each in np.unique(step):
            moments[:, step == each] = self._pieces[each](times[step == each])
        total = np.maximum(moments[0], 0)
        busy = np.clip(self.servers - self._free(*moments).sum(axis=1), 0, total)
        return np.column_stack((total - busy, busy))

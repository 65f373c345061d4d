"""The pooled forecast: each part's predictive distribution, from the whole catalogue's history.

How often a part is asked for and how much are estimated apart, as in Croston's method, each by
empirical Bayes with its own drift. Likelihood does not weigh demands by their units, as a fill rate
does. So sizes are then widened, if plans made at earlier dates would have missed their promises.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.demand.across_sites import AcrossSites
from optim.demand.drift import fit_drift, origins
from optim.demand.empirical_bayes import price_groups
from optim.demand.grids import Occurrences, Sizes
from optim.demand.predictive import Compounds, Predictive
from optim.demand.replay import replay
from optim.errors import unreported

MAX_SIZE = 1e7
MAX_LEAD_PERIODS = 2_000
# Tuning looks at no more parts than this, chosen evenly by their demand.
MOST_TUNED = 3_000
TARGETS = (0.9, 0.95)
# Further standard deviations of the logarithm of size.
WIDENINGS = (0, 0.3, 0.5, 0.7, 1.0)
# Sizes go up to the largest seen, times the first plus the second over the root of the demands. The
# more demands there have been, the less likely is one far beyond the largest.
LEAST_HEADROOM = 2
HEADROOM_OF_FEW = 40
# The range of the logarithm of a trial plan's multiplier, and how often it is halved.
LEAST_LOG_MULTIPLIER = -25.0
MOST_LOG_MULTIPLIER = 45.0
BISECTIONS = 14


def fit(
    history: Floats,
    price: Floats,
    lead_time: Floats,
    sites: AcrossSites,
    report: Callable[[str], None] = unreported,
) -> tuple[Predictive, dict[str, Any], Compounds]:
    """The forecast, what was tuned, and the sums that its lead times need.

    `history[row, period]` is NaN where it was not observed. Lead times are in periods.
    """
    sizes = history[history > 0]
    headroom = LEAST_HEADROOM + HEADROOM_OF_FEW / np.sqrt(max(len(sizes), 1))
    grids = Occurrences(), Sizes(sizes.max(initial=1) * headroom)
    compounds = Compounds(grids[1], float(lead_time.max()))
    group = price_groups(price)
    some = _sample(history, price, lead_time, sites.part)
    few = [sites.take(some).fitted(grid, history[some]) for grid in grids]
    drifts = [
        fit_drift(grid, history[some], group[some], each, report)
        for grid, each in zip(grids, few, strict=True)
    ]

    def predict(past: Floats, rows: Ints) -> Predictive:
        report("forecast")
        often, large = (
            drift.ahead(grid, past, group[rows], replace(sites.take(rows), deviation=s.deviation))
            for drift, grid, s in zip(drifts, grids, few, strict=True)
        )
        return Predictive(*grids, often, large)

    earlier = {at: predict(history[some, :at], some) for at in origins(history.shape[1])}
    widening = _widening(earlier, compounds, history[some], price[some], lead_time[some], report)
    demand = _widened(predict(history, np.arange(len(history))), widening)
    tuned: dict[str, Any] = {
        "half_life_of_chances": drifts[0].half_life,
        "half_life_of_sizes": drifts[1].half_life,
        "widening": widening,
    }
    if not sites.apart:
        tuned["spread_of_chances_between_sites"] = few[0].deviation * grids[0].STRETCH
        tuned["spread_of_sizes_between_sites"] = few[1].deviation
    return demand, {k: None if v == np.inf else float(v) for k, v in tuned.items()}, compounds


def _sample(history: Floats, price: Floats, lead_time: Floats, part: Ints) -> Ints:
    """The rows of the parts that tuning looks at."""
    keys = [np.bincount(part, each) for each in (lead_time, price, np.nansum(history, axis=1))]
    order = np.lexsort(keys)
    count = min(len(order), MOST_TUNED * len(order) // len(part) or 1)
    rank = np.full(len(order), -1)
    rank[order[np.linspace(0, len(order) - 1, count).round().astype(int)]] = np.arange(count)
    return np.argsort(rank[part], kind="stable")[(rank[part] < 0).sum() :]


def _widened(demand: Predictive, deviation: float) -> Predictive:
    return replace(demand, large=demand.sizes.moved(demand.large, demand.sizes.move(0, deviation)))


def _widening(
    earlier: dict[int, Predictive],
    compounds: Compounds,
    history: Floats,
    price: Floats,
    lead_time: Floats,
    report: Callable[[str], None],
) -> float:
    """The least at which the earlier plans fall short by no more than half a standard error.

    A few huge orders, which no plan could have met, must not raise every stock. So the largest
    shortfall of any part is capped at the second largest. If no widening is enough, none is used.
    """

    def shortfall(deviation: float) -> tuple[float, float]:
        excess = np.zeros(len(price))
        share = np.zeros(len(price))
        for origin, demand in earlier.items():
            report("forecast")
            unfilled = compounds.curves(_widened(demand, deviation), lead_time)[1]
            for target in TARGETS:
                stock, promised = _cheapest(unfilled, compounds.nodes, price, 1 - target)
                seen = replay(history, origin, lead_time, stock)
                demanded = seen.demanded * (lead_time > 0)
                total = demanded.sum() or 1
                excess += (seen.unfilled - promised * demanded) / total / (1 - target)
                share += demanded / total
        second_worst = np.sort(excess)[-2:][0]
        excess = np.minimum(excess, max(second_worst, 0))
        residual = excess - excess.sum() * share / (share.sum() or 1)
        standard_error = np.sqrt(residual @ residual)
        return excess.sum(), standard_error / 2

    before, allowed = shortfall(0)
    if before <= allowed:
        return 0.0
    for less, more in zip(WIDENINGS, WIDENINGS[1:], strict=False):
        after = shortfall(more)[0]
        if after <= allowed:  # a shortfall falls about in step with the variance
            share = (before - allowed) / (before - after)
            return float(np.sqrt(less**2 + share * (more**2 - less**2)))
        before = after
    return 0.0


def _cheapest(unfilled: Floats, nodes: Ints, price: Floats, allowed: float) -> tuple[Ints, float]:
    """A plan on the efficient frontier, by bisecting the multiplier, and the share unfilled."""
    share = unfilled / (unfilled[:, 0].sum() or 1)
    part = np.arange(len(price))
    cost = price[:, None] / (price.max() or 1) * nodes
    low = LEAST_LOG_MULTIPLIER
    high = MOST_LOG_MULTIPLIER
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        enough = share[part, (cost + np.exp(middle) * share).argmin(axis=1)].sum() <= allowed
        if enough:
            high = middle
        else:
            low = middle
    chosen = (cost + np.exp(high) * share).argmin(axis=1)
    return nodes[chosen], float(share[part, chosen].sum())

"""The pooled forecast: each part's predictive distribution, from the whole catalogue's history.

How often a part is asked for and how much are estimated apart, as in Croston's method, each by
empirical Bayes with its own drift. Likelihood does not weigh demands by their units, as a fill rate
does. So sizes are then widened, if plans made at earlier dates would have missed their promises.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optim.arrays import Floats, Ints
from optim.demand.drift import fit_drift, origins
from optim.demand.empirical_bayes import price_groups
from optim.demand.grids import Occurrences, Sizes
from optim.demand.predictive import Compounds, LeadTimeDemand, Predictive
from optim.demand.replay import replay

MAX_SIZE = 1e7
MAX_LEAD_PERIODS = 2_000
# Tuning looks at no more parts than this, chosen evenly by their demand.
MOST_TUNED = 3_000
TARGETS = (0.9, 0.95)
# Further standard deviations of the logarithm of size.
WIDENINGS = (0, 0.3, 0.5, 0.7, 1.0)


@dataclass(frozen=True)
class Pooled:
    """`tuned` is what was found from the history, as plain data for a result's details."""

    demand: Predictive
    in_resupply: LeadTimeDemand
    tuned: dict[str, Any]

    def with_lead_times(self, lead_time: Floats) -> "Pooled":
        compounds = Compounds(self.demand.sizes, float(lead_time.max()))
        return replace(self, in_resupply=LeadTimeDemand(self.demand, lead_time, compounds))


def pooled_forecast(history: Floats, price: Floats, lead_time: Floats) -> Pooled:
    """`history[part, period]` is NaN where it was not observed. Lead times are in periods."""
    sizes = history[history > 0]
    # The more demands there have been, the less likely is one far beyond the largest.
    headroom = 2 + 40 / np.sqrt(max(len(sizes), 1))
    grids = Occurrences(), Sizes(sizes.max(initial=1) * headroom)
    compounds = Compounds(grids[1], float(lead_time.max()))
    group = price_groups(price)
    order = np.lexsort((lead_time, price, np.nansum(history, axis=1)))
    some = order[np.linspace(0, len(order) - 1, min(len(order), MOST_TUNED)).round().astype(int)]
    drifts = [fit_drift(grid, history[some], group[some]) for grid in grids]

    def predict(past: Floats, group: Ints) -> Predictive:
        often, large = (d.ahead(grid, past, group) for d, grid in zip(drifts, grids, strict=True))
        return Predictive(*grids, often, large)

    earlier = {at: predict(history[some, :at], group[some]) for at in origins(history.shape[1])}
    widening = _widening(earlier, compounds, history[some], price[some], lead_time[some])
    demand = _widened(predict(history, group), widening)
    tuned: dict[str, Any] = {
        "half_life_of_chances": drifts[0].half_life,
        "half_life_of_sizes": drifts[1].half_life,
        "widening": widening,
    }
    tuned = {name: None if value == np.inf else float(value) for name, value in tuned.items()}
    return Pooled(demand, LeadTimeDemand(demand, lead_time, compounds), tuned)


def _widened(demand: Predictive, deviation: float) -> Predictive:
    return replace(demand, large=demand.sizes.moved(demand.large, demand.sizes.move(0, deviation)))


def _widening(
    earlier: dict[int, Predictive],
    compounds: Compounds,
    history: Floats,
    price: Floats,
    lead_time: Floats,
) -> float:
    """The least at which the earlier plans fall short by no more than half a standard error.

    A few huge orders, which no plan could have met, must not raise every stock. So the worst part
    counts only as the next worst does, and a shortfall that no widening cures is left as it is.
    """

    def shortfall(deviation: float) -> tuple[float, float]:
        excess, share = np.zeros(len(price)), np.zeros(len(price))
        for origin, demand in earlier.items():
            unfilled = compounds.curves(_widened(demand, deviation), lead_time)[1]
            for target in TARGETS:
                stock, promised = _cheapest(unfilled, compounds.nodes, price, 1 - target)
                seen = replay(history, origin, lead_time, stock)
                demanded = seen.demanded * (lead_time > 0)
                total = demanded.sum() or 1
                excess += (seen.unfilled - promised * demanded) / total / (1 - target)
                share += demanded / total
        excess = np.minimum(excess, max(np.sort(excess)[-2:][0], 0))
        residual = excess - excess.sum() * share / (share.sum() or 1)
        return excess.sum(), np.sqrt(residual @ residual) / 2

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
    share, part = unfilled / (unfilled[:, 0].sum() or 1), np.arange(len(price))
    cost = price[:, None] / (price.max() or 1) * nodes
    low, high = -25.0, 45.0
    for _ in range(14):
        middle = (low + high) / 2
        enough = share[part, (cost + np.exp(middle) * share).argmin(axis=1)].sum() <= allowed
        low, high = (low, middle) if enough else (middle, high)
    chosen = (cost + np.exp(high) * share).argmin(axis=1)
    return nodes[chosen], float(share[part, chosen].sum())

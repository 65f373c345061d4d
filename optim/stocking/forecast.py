"""Demand by the pooled forecast: what it needs of a history, and the demand that it gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.special import bdtr, bdtrc

from optim.core.arrays import Bools, Floats, Ints
from optim.core.schema import History, Sheet, in_periods
from optim.demand.across_sites import AcrossSites
from optim.demand.pooled import MAX_LEAD_PERIODS, MAX_SIZE, fit
from optim.demand.predictive import Compounds, LeadTimeDemand, Predictive
from optim.errors import Diagnostics, counted
from optim.stocking.demand import INSTANT, Curve, Demand, Shortfalls, short_by
from optim.stocking.points import Points
from optim.stocking.resupply import Resupply

# Below any of these, smoothing and starting weights count for more than the records do.
ENOUGH_PARTS = 30
ENOUGH_PERIODS = 12
ENOUGH_DEMANDS = 100
# A forecast's tails fall slowly, so its tables start shorter than a rate's and grow by less.
TAIL_OF_MEDIAN = 6
LEAST_TAIL = 3
TAIL_GROWTH = 1.5
MOST_GROWTHS = 30


@dataclass(frozen=True)
class ForecastDemand(Demand):
    """Demand comes by periods, `frequency` of them to a unit of time. `tuned` is what the fit
    found. One that is `averaged` has a value at every stock, and keeps each time's counts."""

    predictive: Predictive
    frequency: float
    tuned: Mapping[str, Any]
    compounds: Compounds
    averaged: bool = False
    _kept: dict[bytes, LeadTimeDemand] = field(default_factory=dict)

    evaluator = "pooled forecast"
    assumptions = (
        "A period's demand comes at once, and parts go on drifting as they have in the history.",
    )

    @property
    def forecast(self) -> Self:
        return self

    @property
    def details(self) -> Mapping[str, Any]:
        return self.tuned

    @property
    def batched(self) -> Bools:
        return np.ones(len(self.rate), dtype=bool)

    def during(self, resupply: Resupply) -> LeadTimeDemand:
        return self._over(in_periods(resupply.time, self.frequency))

    def _over(self, time: Floats) -> LeadTimeDemand:
        if (found := self._kept.get(time.tobytes())) is None:
            compounds = self.compounds.covering(float(time.max()))
            found = LeadTimeDemand(self.predictive, time, compounds)
            if self.averaged or not self._kept:
                self._kept[time.tobytes()] = found
        return found.unstepped() if self.averaged else found

    def curve(self, name: Curve, resupply: Resupply, rows: Ints, stocks: int) -> Floats:
        return short_by(name, self.during(resupply), rows[:, None], np.arange(stocks))

    def of_requests(self, name: Curve, review: Resupply, rows: Ints, stocks: int) -> Floats:
        time = in_periods(review.time, self.frequency)
        counts = self._over(np.where(time > 0, time, INSTANT))
        return short_by(name, counts, rows[:, None], np.arange(stocks))

    def orders(self, rows: Ints, share: Floats, quantity: Ints) -> Floats:
        """Of a request for D units, a binomial number B come to the point.

        E[min(B, Q)] = D x share x P(Binomial(D - 1, share) < Q) + Q P(B > Q).
        """
        sizes = self.predictive.sizes
        cases, which = np.unique(share + 1j * quantity, return_inverse=True)
        chance = np.minimum(cases.real[:, None], 1)
        lot = cases.imag[:, None].astype(np.int64)
        size = np.maximum(sizes.nodes, 1)
        fits = bdtr(np.minimum(lot, size) - 1, size - 1, chance)
        beyond = bdtrc(np.minimum(lot, size), size, chance)
        by_type = (sizes.nodes * chance * fits + lot * beyond) @ sizes.chances.T
        large = self.predictive.large[rows]
        within_lot = (large * by_type[which]).sum(axis=1) / (large @ sizes.mean)
        return self.rate[rows] * within_lot / quantity

    def check_time(self, points: Points, time: Floats, column: str) -> None:
        check_periods(points, time * self.frequency, column)

    def reordered(self, review: Floats) -> Self:
        return replace(self, averaged=True, _kept=dict(self._kept))

    def ends(self, counts: Shortfalls, cheapness: Floats, depth: Ints) -> Ints:
        tail = np.maximum(cheapness + TAIL_OF_MEDIAN, LEAST_TAIL)
        return counts.end(tail * TAIL_GROWTH ** np.minimum(depth, MOST_GROWTHS))

    def steps(self, counts: Shortfalls) -> Ints:
        assert isinstance(counts, LeadTimeDemand)
        return counts.stocks


def check_periods(points: Points, time: Floats, column: str) -> None:
    """`time` is in periods."""
    message = f"the time is over {MAX_LEAD_PERIODS:,} periods; check the units, or use longer ones"
    points.refuse(time > MAX_LEAD_PERIODS, (column,), message)


def check_history(
    parts: Sheet, demand: Floats, part: Ints, lead_time: Floats, out: Diagnostics
) -> None:
    """Raise every fault so far, and warn. Row i of `demand` and of `lead_time` is of `part[i]`."""

    def by_part(where: Any) -> Bools:
        return np.bincount(part, where, len(parts)) > 0

    message = (
        f"'{{value}}' has a demand above {MAX_SIZE:,.0f} in one period; count it in larger units"
    )
    parts.refuse(out, by_part(np.fmax.reduce(demand, axis=1) > MAX_SIZE), "part", message)
    out.raise_faults()

    some = demand > 0
    rows, length = demand.shape
    if rows < ENOUGH_PARTS or length < ENOUGH_PERIODS or some.sum() < ENOUGH_DEMANDS:
        out.warn(
            f"the history is too little to forecast well (parts {len(parts):,}, periods "
            f"{length:,}, demands {some.sum():,}), so stocks err on the high side; "
            f"{ENOUGH_PARTS} parts, {ENOUGH_PERIODS} periods and {ENOUGH_DEMANDS} demands suffice"
        )
    busy = (some.mean(axis=1) > 0.5) & (lead_time > 0) & (lead_time < 1)
    small = (some & (demand < 1)).any(axis=1)
    for where, what in (
        (
            busy,
            "is resupplied within a period, whose demand is taken to come at once; shorter "
            "periods would lower their stocks",
        ),
        (small, "has a demand of less than 1, which counts as 1; use smaller units"),
    ):
        if names := parts.text("part")[by_part(where)].tolist():
            out.warn(f"each of {counted(names, 'part', 'parts')} {what}")


def forecast_demand(
    history: History,
    past: Floats,
    price: Floats,
    lead_time: Floats,
    out: Diagnostics,
    across: AcrossSites | None = None,
) -> ForecastDemand:
    """For each row of `past[row, period]`, with its lead time in periods. The history keeps it.

    Without `across`, no two rows are of one part.
    """
    rows = np.arange(len(past))
    across = across or AcrossSites(rows, 0 * rows)
    given = past, price, lead_time
    fresh = partial(_fitted, *given, across, history.frequency, out)
    return history.fitted(fresh, *given, across.part, across.site, np.array(history.frequency))


def _fitted(
    past: Floats,
    price: Floats,
    lead_time: Floats,
    across: AcrossSites,
    frequency: float,
    out: Diagnostics,
) -> ForecastDemand:
    predictive, tuned, compounds = fit(past, price, lead_time, across, out.report)
    rate = predictive.mean * frequency
    ratio = np.ones(len(rate))
    shape = np.full(len(rate), np.inf)
    return ForecastDemand(rate, ratio, shape, predictive, frequency, tuned, compounds)

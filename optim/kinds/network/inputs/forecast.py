"""A network under the pooled forecast: each slot's shortages at a range of lead times.

Demand is forecast where it arises, pooled across sites and parts. What reaches a supplier or a
sub-part is forecast from a history of its own, made by passing the records up. So it has the drift
that a part's sites share, which a sum of their forecasts would lack.
"""

from dataclasses import replace

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.core.slots import Slots
from optim.demand.across_sites import AcrossSites
from optim.demand.predictive import Compounds, Predictive
from optim.kinds.network.inputs.delay_curves import DELAYS, DelayCurves
from optim.kinds.network.inputs.flows import Flows, SiteForecast, route, upward
from optim.kinds.network.inputs.grid import PartsBySites
from optim.probability.lattice import lattice, neighbours
from optim.stocking.forecast import check_history, check_periods, forecast_demand

MAX_FORECASTS = 60_000
# The forecast is tuned for lead times with this share of the longest delay upstream.
_USUAL_DELAY = 1 / 4
# As shares of a slot's least lead time: where the waits of its requests are integrated.
_SHORTER = np.array([1e-9, 0.25, 0.5, 0.75])
# A lot that is slow to fill can delay without end. Curves go straight on past so many lead times.
_LONGEST_DELAY = 3
# In periods. They keep a slot's delays apart from one another, and its times above 0.
_LEAST_DELAY = 1e-6
_LEAST_TIME = 1e-9
_STOCK_DIGITS = 5
# A mean over a lot takes at most so many of its positions.
_POSITIONS = 32
_ROWS_AT_ONCE = 1000


def with_forecast(grid: PartsBySites, known: Flows, slots: Slots) -> Flows:
    """The flows with the forecast's demand. Every fault so far is raised first."""
    history = slots.parts.history
    out = grid.diagnostics
    sites = grid.shape[1]
    assert history is not None and history.by_site is not None
    recorded = ~np.isnan(history.by_site).all(axis=2)
    grid.refuse(
        (known.inputs.demand_rate > 0) & ~recorded,
        ("demand_rate",),
        'a pooled forecast takes all demand from records; remove this, or set forecast = "mean"',
    )
    # Times do not depend on the rates, so any will do until the forecast is made.
    plain = route(
        replace(known.inputs, demand_rate=recorded.astype(float), lot=0 * known.inputs.lot + 1)
    )
    least, longest = (
        history.periods(each / np.maximum(plain.rate, 1e-300)).ravel()
        for each in (plain.pipeline, plain.unstocked)
    )
    check_periods(grid, longest.reshape(grid.shape), "repair_time")
    if not 0 < (count := np.count_nonzero(plain.rate)) <= MAX_FORECASTS:
        out.fault(
            f"a pooled forecast takes 1 to {MAX_FORECASTS:,} parts x sites with demand, and there "
            f'are {count:,}; split the model, or set forecast = "mean"'
        )
    own = np.flatnonzero(recorded)
    usual = least + (longest - least) * _USUAL_DELAY
    demand = history.by_site.reshape(len(least), -1)
    check_history(slots.parts, demand[own], own // sites, usual[own], out)

    across = AcrossSites(*np.divmod(own, sites)).take(np.arange(len(own)))
    arising = forecast_demand(history, demand[own], slots.price[own], usual[own], out, across)
    rate = np.zeros(len(least))
    rate[own] = arising.rate
    forecast = SiteForecast(arising, own)
    flows = route(replace(known.inputs, demand_rate=rate.reshape(grid.shape), forecast=forecast))

    passed = (plain.rate > recorded).ravel()
    streams = [(own[~passed[own]], arising.predictive.take(np.flatnonzero(~passed[own])))]
    if len(above := np.flatnonzero(passed)):
        requests = _passed_up(flows, history.by_site)[above]
        upstream = forecast_demand(history, requests, slots.price[above], usual[above], out)
        streams.append((above, upstream.predictive))
    return _with_curves(flows, [each for each in streams if len(each[0])], least, longest)


def _passed_up(flows: Flows, history: Floats) -> Floats:
    """`[slot, period]`: all requests, in whole units. A fraction is carried to later periods."""
    periods = (upward(flows.inputs, np.nan_to_num(each))[0] for each in np.moveaxis(history, 2, 0))
    total = np.floor(np.cumsum([each.ravel() for each in periods], axis=0) + 0.5 + 1e-9)
    seen = (upward(flows.inputs, 1.0 - np.isnan(each))[0] for each in np.moveaxis(history, 2, 0))
    return np.where(
        [each.ravel() > 0 for each in seen], np.diff(total, axis=0, prepend=0), np.nan
    ).T


def _with_curves(
    flows: Flows,
    streams: list[tuple[Ints, Predictive]],
    least: Floats,
    longest: Floats,
) -> Flows:
    """`least` and `longest` are each slot's lead times in periods, were there no lots."""
    assert flows.inputs.forecast is not None
    rate = flows.rate.ravel() / flows.inputs.forecast.demand.frequency
    lot = flows.inputs.lot.ravel()
    delayed = (flows.unstocked - flows.pipeline - flows.unordered).ravel()
    most = np.maximum(_LONGEST_DELAY * longest, 1)
    delay = np.minimum(delayed / np.maximum(rate, 1e-300), most) + _LEAST_DELAY
    times = np.hstack((least[:, None] * _SHORTER, least[:, None] + delay[:, None] * DELAYS))
    times += _LEAST_TIME
    sums = [Compounds(demand.sizes, float(times[slot].max())) for slot, demand in streams]
    nodes = lattice(max(each.nodes[-1] for each in sums) + lot.max() - 1, _STOCK_DIGITS)
    slots = np.concatenate([slot for slot, _ in streams])
    row = np.zeros(len(lot), dtype=np.int64)
    ratio = np.ones(len(lot))
    row[slots] = np.arange(len(slots)) + 1
    values = np.zeros((len(slots) + 1, len(DELAYS), len(nodes), 3), dtype=np.float32)
    for (slot, demand), compounds in zip(streams, sums, strict=True):
        ratio[slot] = 1 + 2 * (demand.large @ demand.sizes.mean)
        for rows in np.array_split(np.arange(len(slot)), 1 + len(slot) // _ROWS_AT_ONCE):
            at = slot[rows]
            curves = compounds.curves(demand.take(rows), times[at])
            table = _shortfalls(curves, times[at], rate[at], len(nodes))
            values[row[at]] = _over_positions(table, nodes, lot[at])
    curves_of_all = DelayCurves(row, nodes, np.append(1, (rate * delay)[slots]), values)
    return replace(flows, ratio=ratio.reshape(flows.rate.shape), curves=curves_of_all)


def _shortfalls(curves: tuple[Floats, Floats], times: Floats, rate: Floats, nodes: int) -> Floats:
    """`[row, delay, node, k]`, with the rate squared times the wait's mean square for the spread.

    A request waits over w if it would be unfilled with a lead time shorter by w. So that mean
    square is twice the integral of the mean wait over all shorter lead times.
    """
    backorders, unfilled = curves
    per_unit = 1 / unfilled[..., :1]
    backorders = backorders * per_unit * rate[:, None, None]
    steps = np.diff(times, axis=1, prepend=0)[..., None] * rate[:, None, None]
    earlier = np.pad(backorders[:, :-1], ((0, 0), (1, 0), (0, 0)))
    squares = np.cumsum(steps * (backorders + earlier), axis=1)
    table = np.stack((backorders, squares, unfilled * per_unit), axis=-1)[:, len(_SHORTER) :]
    return np.pad(table, ((0, 0), (0, 0), (0, nodes - table.shape[2]), (0, 0)))


def _over_positions(table: Floats, nodes: Ints, lot: Ints) -> Floats:
    """The mean over a lot's inventory positions, or over some that are evenly spread."""
    for size in np.unique(lot[lot > 1]).tolist():
        ours = table[lot == size]
        count = min(size, _POSITIONS)
        total = np.zeros_like(ours)
        mean = ours[:, :, :1, 0]
        for below in (np.arange(count) + 0.5) * size / count - 0.5:
            node, share = neighbours(nodes - below, nodes)
            owed = np.maximum(below - nodes, 0)
            total += ours[:, :, node] * (1 - share[:, None]) + ours[:, :, node + 1] * share[:, None]
            total[..., 0] += owed
            total[..., 1] += owed * (2 * mean + np.maximum(owed - 1, 0))
        table[lot == size] = total / count
    return table

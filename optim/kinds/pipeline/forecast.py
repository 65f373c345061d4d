"""One store under the pooled forecast: what it needs of the inputs, and what it warns of."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.schema import Sheet
from optim.core.slots import Slots
from optim.demand.pooled import MAX_LEAD_PERIODS, MAX_SIZE, Pooled, pooled_forecast
from optim.errors import Diagnostics, counted
from optim.kinds.pipeline.inputs import PipelineInputs

POOLED = "A period's demand comes at once, and parts go on drifting as they have in the history."
# Below any of these, smoothing and starting weights count for more than the records do.
ENOUGH_PARTS = 30
ENOUGH_PERIODS = 12
ENOUGH_DEMANDS = 100


def check_periods(parts: Sheet, periods: Floats, column: str, out: Diagnostics) -> None:
    message = f"{{value}} is over {MAX_LEAD_PERIODS:,} periods; check the units, or use longer ones"
    parts.refuse(out, periods > MAX_LEAD_PERIODS, column, message)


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
    rows, periods = demand.shape
    if rows < ENOUGH_PARTS or periods < ENOUGH_PERIODS or some.sum() < ENOUGH_DEMANDS:
        out.warn(
            f"the history is too little to forecast well (parts {len(parts):,}, periods "
            f"{periods:,}, demands {some.sum():,}), so stocks err on the high side; "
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


def pool(slots: Slots, inputs: PipelineInputs, out: Diagnostics) -> tuple[PipelineInputs, Pooled]:
    """The inputs with the forecast's demand. Every fault in `out` is raised first."""
    parts = slots.parts
    history = slots.parts.history
    assert history is not None and parts.estimate is not None
    lead_time = np.round(inputs.lead_time * history.frequency, 9)
    remedy = "a pooled forecast needs lead_time"
    parts.require(out, np.isnan(lead_time) & ~np.isnan(inputs.pipeline), ("lead_time",), remedy)
    check_periods(parts, lead_time, "lead_time", out)
    check_history(parts, history.demand, np.arange(len(parts)), lead_time, out)
    if "variance_to_mean" in parts:
        out.warn('variance_to_mean is not used by a pooled forecast; for it, set forecast = "mean"')

    if not parts.estimate.fitted:  # offers that change lead times share the first one's fit
        given = history.demand, slots.price, lead_time
        fit = partial(pooled_forecast, *given, out.report)
        parts.estimate.fitted.append((lead_time, history.fitted(fit, *given)))
    fitted_for, pooled = parts.estimate.fitted[0]
    if not np.array_equal(fitted_for, lead_time):
        pooled = pooled.with_lead_times(lead_time)
    rate = pooled.demand.mean * history.frequency
    return replace(
        inputs,
        pipeline=rate * inputs.lead_time,
        demand_rate=rate,
        variance_to_mean=np.ones(len(rate)),
        predictive=pooled.demand,
        frequency=history.frequency,
    ), pooled

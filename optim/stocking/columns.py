"""Columns and warnings that several kinds have in common."""

import numpy as np

from optim.core.arrays import Bools, Floats
from optim.core.schema import Column, Sheet
from optim.errors import Diagnostics, counted

MAX_RATIO = 1e5
FAILURES = Column("failure_rate", dimension="rate"), Column("mtbf", positive=True, dimension="time")
OBSERVED = (
    Column("failures", added=True, needs=("exposure",)),
    Column("exposure", dimension="time", added=True, needs=("failures",)),
)
DEMAND_SD = Column("demand_sd", dimension="deviation", added=True, needs=("demand_rate",))
SCRAP = (
    Column("scrap_share", most=1, added=True, needs=("purchase_time",)),
    Column(
        "purchase_time",
        dimension="time",
        added=True,
        needs=("scrap_share",),
        stands_in=("lead_time", "pipeline"),
    ),
)
MAX_QUANTITY = 1_000_000
LOTS = tuple(
    Column(name, "count", most=MAX_QUANTITY)
    for name in ("order_quantity", "min_order", "order_multiple")
)
REVIEW = Column("review_period", dimension="time")
RUNNING = (
    Column("order_cost", money=True),
    Column("holding_cost", dimension="rate", money=True),
    Column("shortage_cost", dimension="rate", money=True),
)
EMERGENCY = Column("emergency_time", dimension="time"), Column("emergency_cost", money=True)


def warn_of_no(
    what: str, where: Bools, parts: Sheet, diagnostics: Diagnostics, so: str = "no stock is needed"
) -> None:
    """One warning for all the parts that have no `what`, such as no demand."""
    if names := parts.text("part")[where].tolist():
        who = counted(names, f"part has no {what}", f"parts have no {what}")
        diagnostics.warn(f"{who}, so {so}")


def read_ratio(parts: Sheet, mean: Floats, diagnostics: Diagnostics) -> Floats:
    """`variance_to_mean`, given or from the `demand_sd` of this mean; NaN where neither is."""
    given = parts.number("variance_to_mean")
    with np.errstate(over="ignore"):
        derived = parts.number("demand_sd") ** 2 / np.where(mean > 0, mean, np.nan)
    derived[np.abs(derived - 1) < 1e-12] = 1
    used = np.isnan(given) & ~np.isnan(derived)
    message = f"{{value}} makes a variance over {MAX_RATIO:,.0f} times the mean; check the units"
    parts.refuse(diagnostics, used & (derived > MAX_RATIO), "demand_sd", message)
    if "demand_sd" in parts:
        what = "gives each part's variance_to_mean" if used.any() else "is not used"
        why = ", where that is not given" if not np.isnan(given).all() else ""
        why = why if used.any() else ", since the variance is known otherwise"
        diagnostics.warn(f"{parts.source}: column '{parts.headers['demand_sd']}' {what}{why}")
    return np.where(used, derived, given)


def rate_shape(parts: Sheet) -> Floats:
    """The shape of the gamma distribution of each failure rate: endless where the rate is known."""
    shape = parts.estimate.shape if parts.estimate else None
    return np.full(len(parts), np.inf) if shape is None else shape


def check_usage(sheet: Sheet, usage: Floats | None, remedy: str, diagnostics: Diagnostics) -> None:
    """Warn where hours of running may have been taken for hours on the clock, or the reverse.

    `usage` is None if the model gives none.
    """
    hourly = [n for n in ("mtbf", "failure_rate", "exposure") if sheet.units.get(n) == "hour"]
    if hourly and usage is None:
        diagnostics.warn(
            f"{sheet.source}: '{sheet.headers[hourly[0]]}' counts hours, and with no usage every "
            f"system is taken to run all day, every day; {remedy}"
        )
    # Where an MTBF names no unit, hours a day against an MTBF in hours do give the right demand.
    named = not sheet.units.keys().isdisjoint(("mtbf", "failure_rate", "exposure"))
    if usage is not None and (usage > (1 if named else 24)).any():
        most = float(np.nanmax(usage))
        diagnostics.warn(
            f"usage is the share of time that a system runs, and {most:g} is above 1; if that is "
            f'hours, write it as "{most:g} hours per {"day" if most <= 24 else "year"}"'
            + ("" if named else ', and set units = { mtbf = "hour" }')
        )

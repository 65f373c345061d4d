"""The columns that a table's own records give: rates from a history, or from failures."""

from dataclasses import replace

import numpy as np

from optim.core.arrays import Floats
from optim.core.schema import Estimate, Forecast, History, Layout, Sheet
from optim.errors import Diagnostics, counted


def with_estimates(
    sheet: Sheet, layout: Layout, forecast: Forecast | None, diagnostics: Diagnostics
) -> Sheet:
    """`forecast` is the model's key. A kind that pools a history does so itself."""
    if sheet.history is not None:
        return _from_history(sheet, sheet.history, layout, forecast, diagnostics)
    if "failures" in sheet:
        return _from_failures(sheet, forecast, diagnostics)
    return sheet


def sample_moments(demand: Floats) -> tuple[Floats, Floats]:
    """Each row's mean over its observed periods, and its sample variance over that mean.

    The ratio is 1 with no demand, or with one period.
    """
    periods = (~np.isnan(demand)).sum(axis=1)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        mean = np.nansum(demand, axis=1) / np.maximum(periods, 1)
        ratio = np.nansum((demand - mean[:, None]) ** 2, axis=1) / (periods - 1) / mean
    # Rounding must not turn a ratio of exactly 1 into a binomial count.
    return mean, np.where((mean > 0) & (periods > 1) & (np.abs(ratio - 1) > 1e-12), ratio, 1)


def _from_history(
    sheet: Sheet, history: History, layout: Layout, asked: Forecast | None, out: Diagnostics
) -> Sheet:
    declared = {column.name: column for column in layout.columns}
    forecast: str = asked or history.forecast or "mean"
    mean, ratio = sample_moments(history.demand)
    with np.errstate(over="ignore"):
        derived = {"demand_rate": mean * history.frequency}
    if "variance_to_mean" not in declared:
        forecast = "mean"
        out.warn(f"{sheet.source}: only the mean of the history is used")
    elif declared["variance_to_mean"].added and not (asked or history.forecast):
        forecast = "mean" if "variance_to_mean" in sheet else "poisson"
        out.warn(
            f"{sheet.source}: only the mean of the history is used, which overstates service; "
            'add forecast = "pooled"'
        )
    elif forecast == "mean" and history.by_site is None:
        derived |= {} if "variance_to_mean" in sheet else {"variance_to_mean": ratio}
        if asked is None:
            out.warn(
                "the history's mean and variance are taken as the truth, which overstates "
                'service; add forecast = "pooled", or "mean" to keep this rule'
            )
    headers = {**sheet.headers, **{name: f"{name} of the history" for name in derived}}
    estimate = Estimate(forecast, "demand_rate")
    sheet = replace(sheet, values={**sheet.values, **derived}, headers=headers, estimate=estimate)
    for name, values in derived.items():
        most = declared[name].most or 1e300
        sheet.refuse(out, values > most, name, f"{{value}} is above the limit of {most:,.15g}")
        values[values > most] = np.nan
    return sheet


def _from_failures(sheet: Sheet, forecast: Forecast | None, out: Diagnostics) -> Sheet:
    from optim.demand.failures import LEAST, posterior

    failures = sheet.number("failures")
    exposure = sheet.number("exposure")
    stated = sheet.rate(out, "failure_rate", "mtbf")
    has_rate = ~np.isnan(stated)
    has_demand = ~np.isnan(sheet.number("demand_rate")) | ~np.isnan(sheet.number("demand"))
    needed = ~has_rate & ~has_demand
    remedy = "give both failures and exposure"
    sheet.require(out, needed & np.isnan(failures) & ~np.isnan(exposure), ("failures",), remedy)
    sheet.require(out, needed & np.isnan(exposure) & ~np.isnan(failures), ("exposure",), remedy)
    impossible = (failures > 0) & (exposure == 0)
    sheet.refuse(out, impossible, "exposure", "is 0 though there were failures; give the time")
    if forecast == "pooled":  # a new part has no record, and takes the prior
        new = has_rate & np.isnan(failures) & np.isnan(exposure)
        failures = np.where(new, 0, failures)
        exposure = np.where(new, 0, exposure)
    seen = ~np.isnan(failures + exposure) & ~impossible
    around = stated if forecast == "pooled" else np.full(len(sheet), np.nan)
    shape = np.full(len(sheet), np.inf)
    rate = stated.copy()
    prior = np.zeros((len(sheet), 2))
    shape[seen], rate[seen], prior[seen] = posterior(failures[seen], exposure[seen], around[seen])
    # With no exposure, only a prior around its own stated rate improves on that rate.
    kept = seen & (exposure == 0) & has_rate & (np.isinf(rate) | (forecast != "pooled"))
    shape[kept] = np.inf
    rate[kept] = stated[kept]
    seen = seen & ~kept
    message = "is 0, and there are too few other parts to go by; give the part an mtbf"
    sheet.refuse(out, np.isinf(rate) & seen, "exposure", message)
    for column in ("failures", "exposure"):  # or the rate would be reported as missing too
        if column in sheet.faulty:
            sheet.faulty["failure_rate"] = sheet.faulty[column] | sheet.faulty.get(
                "failure_rate", False
            )

    def warn(where: np.ndarray, what: str) -> None:
        if names := sheet.text("part")[where].tolist():
            out.warn(f"{sheet.source}: for {counted(names, 'part', 'parts')} {what}")

    fitted = prior[:, 1] > 0
    used = seen & ~has_demand
    warn(used & fitted, "the failure rate is estimated, with a prior fitted over the parts")
    warn(
        used & ~fitted,
        "the failure rate is estimated with Jeffreys' prior, since fitting one takes "
        f"{LEAST} parts and {LEAST} failures",
    )
    remedy = 'failures replace the stated mtbf; add forecast = "pooled" to weigh the two'
    warn(used & has_rate & (forecast != "pooled"), remedy)
    warn(seen & has_demand, "the demand is given, so failures are not used")
    values = {name: column for name, column in sheet.values.items() if name != "mtbf"}
    values["failure_rate"] = np.where(np.isinf(rate), np.nan, rate)
    priors = np.unique(prior[used], axis=0)
    facts = {}
    if len(priors) == 1:
        facts = {"prior_shape": float(priors[0, 0]), "prior_rate": float(priors[0, 1])}
    estimate = Estimate("failures", "failure_rate", np.where(used, shape, np.inf), facts)
    headers = {"failure_rate": sheet.headers["failures"], **sheet.headers}
    return replace(sheet, values=values, headers=headers, estimate=estimate if used.any() else None)

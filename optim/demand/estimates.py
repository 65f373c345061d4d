"""The columns that a table's own records give: rates from a history, or from failures."""

from dataclasses import replace

import numpy as np

from optim.arrays import Floats
from optim.errors import Diagnostics
from optim.schema import Layout, Sheet


def with_estimates(sheet: Sheet, layout: Layout, diagnostics: Diagnostics) -> Sheet:
    """The table with a `demand_rate`, and its `variance_to_mean`, from any history."""
    if sheet.history is None:
        return sheet
    mean, ratio = sample_moments(sheet.history.demand)
    with np.errstate(over="ignore"):
        derived = {"demand_rate": mean * sheet.history.frequency}
    declared = {column.name: column for column in layout.columns}
    if "variance_to_mean" not in declared:
        diagnostics.warn(f"{sheet.source}: only the mean of the history is used")
    elif "variance_to_mean" not in sheet:
        derived["variance_to_mean"] = ratio
    headers = {**sheet.headers, **{name: f"{name} of the history" for name in derived}}
    sheet = replace(sheet, values={**sheet.values, **derived}, headers=headers)
    for name, values in derived.items():
        most = declared[name].most or 1e300
        message = f"{{value}} is above the limit of {most:,.15g}; check it"
        sheet.refuse(diagnostics, values > most, name, message)
        values[values > most] = np.nan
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

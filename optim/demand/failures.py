"""Failure rates from few failures, by parametric empirical Bayes: the gamma-Poisson model.

A gamma prior of shape a and rate b, and k failures in an exposure t, give gamma(a + k, b + t).
"""

import numpy as np
from scipy.special import gammaln

from optim.core.arrays import Floats

# The shape and rate of Jeffreys' prior.
JEFFREYS = 0.5, 0.0
# With fewer parts than this, or fewer failures among them, no prior is fitted.
LEAST = 5
LEAST_SHAPE = 0.1
# The search for the log of the rate goes this far past that for one failure in all the exposure.
BRACKET_MARGIN = 20
# How closely the logarithms are found. The rate is found within each trial of a shape, so closer.
RATE_TOLERANCE = 1e-12
SHAPE_TOLERANCE = 1e-8


def fit_prior(failures: Floats, exposure: Floats) -> tuple[float, float]:
    """The shape and rate of greatest marginal likelihood, or else Jeffreys' prior.

    Parts that look alike would give an infinite shape. It stops at the number of failures, which is
    how well even one rate for them all would be known.
    """
    k = failures[exposure > 0]
    t = exposure[exposure > 0]
    if len(k) < LEAST or k.sum() < LEAST:
        return JEFFREYS
    from scipy.optimize import brentq, minimize_scalar

    def rate(shape: float) -> float:
        def slope(log_rate: float) -> float:
            return float(((shape * t - k * np.exp(log_rate)) / (np.exp(log_rate) + t)).sum())

        ends = np.log(shape * t.min() / k.sum()) - 1, np.log(shape * t.sum()) + BRACKET_MARGIN
        return float(np.exp(brentq(slope, *ends, xtol=RATE_TOLERANCE)))

    def loss(log_shape: float) -> float:
        a, b = np.exp(log_shape), rate(np.exp(log_shape))
        return -(gammaln(a + k) - gammaln(a) - a * np.log1p(t / b) - k * np.log1p(b / t)).sum()

    ends = np.log(LEAST_SHAPE), np.log(k.sum())
    best = minimize_scalar(loss, bounds=ends, method="bounded", options={"xatol": SHAPE_TOLERANCE})
    return float(np.exp(best.x)), rate(np.exp(best.x))


def posterior(failures: Floats, exposure: Floats, stated: Floats) -> tuple[Floats, Floats, Floats]:
    """Each part's shape and mean rate, and `[part, 2]`, the shape and rate of its prior.

    Where a rate is `stated`, the prior is for the true rate over that one. Parts with none, or too
    few such parts to fit, share a prior for the rate itself.
    """
    prior = np.empty((len(failures), 2))
    around = stated > 0
    shape, rate = fit_prior(failures[around], (exposure * stated)[around])
    around &= rate > 0
    prior[around, 0] = shape
    prior[around, 1] = rate / stated[around]
    if not around.all():
        prior[~around] = fit_prior(failures, exposure)
    with np.errstate(divide="ignore", over="ignore"):
        return prior[:, 0] + failures, (prior[:, 0] + failures) / (prior[:, 1] + exposure), prior

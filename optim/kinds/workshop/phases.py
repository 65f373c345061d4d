"""A shop's hyperexponential service time, reduced to a few phases by Gaussian quadrature.

Usage scales every part alike, so each job in a shop's queue is of part k with a fixed chance,
whatever else is true. The shop is therefore one queue whose service time is a mixture of
exponentials, and only the jobs in repair need a type. With few distinct repair times each is a
phase, and nothing is lost. With many, the mixture is replaced by its Gaussian quadrature, which
keeps the mean and variance of the service time and, with each further phase, two more terms.
"""

from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Floats, Ints

# Found by trial: from 0.3 to 1 all do about as well.
SHIFT = 0.4
# Repair times whose logarithms agree to this many decimals differ only by rounding.
LOG_DECIMALS = 11
# Lanczos's process ends at a vector shorter than this, as fewer nodes already say all there is.
BREAKDOWN = 1e-7


@dataclass(frozen=True)
class Phases:
    """A job has the mean repair time `time[j]` with probability `chance[j]`.

    `share[k, j]` of the jobs in phase j count as part k's. In a quadrature the shares are
    interpolation weights: they sum to 1 over the parts, but a few are negative.
    """

    time: Floats
    chance: Floats
    share: Floats
    exact: bool


def distinct(repair_time: Floats) -> tuple[Floats, Ints]:
    """The different times, and which each part has. Those that differ by rounding are one."""
    _, first, which = np.unique(np.log(repair_time).round(LOG_DECIMALS), True, True)
    return repair_time[first], which


def fit(mix: Floats, repair_time: Floats, count: int, horizon: float) -> Phases:
    """At most `count` phases for parts that make up the shares `mix` of a shop's jobs."""
    times, which = distinct(repair_time)
    if len(times) <= count:
        jobs = mix[:, None] * (which[:, None] == np.arange(len(times)))
        return Phases(times, jobs.sum(axis=0), jobs / jobs.sum(axis=0), True)
    if count == 1:
        return Phases(np.array([mix @ repair_time]), np.ones(1), mix[:, None], False)
    # A queue's response to a repair time t levels off as t grows, so polynomials in
    # 1 / (t + shift) follow it far better than polynomials in t.
    shift = SHIFT * min(float(mix @ repair_time**2 / (mix @ repair_time)), horizon)
    size = 1 + repair_time / shift
    nodes = _gauss_nodes(1 / size, mix * size**2, count)
    jobs = np.empty((len(mix), len(nodes)))
    for j, node in enumerate(nodes):
        others = np.delete(nodes, j)
        lagrange = np.prod((1 / size[:, None] - others) / (node - others), axis=1)
        jobs[:, j] = mix * size * node * lagrange
    chance = jobs.sum(axis=0)
    return Phases(shift * (1 / nodes - 1), chance, jobs / chance, False)


def _gauss_nodes(points: Floats, weight: Floats, count: int) -> Floats:
    """The nodes of the Gaussian rule for a discrete measure, by Lanczos's process."""
    basis = np.sqrt(weight / weight.sum())[None]
    for _ in range(count - 1):
        fresh = points * basis[-1]
        for _ in range(2):  # a second pass removes the rounding of the first
            fresh = fresh - (basis @ fresh) @ basis
        if (norm := np.linalg.norm(fresh)) < BREAKDOWN:
            break
        basis = np.vstack((basis, fresh / norm))
    return np.linalg.eigvalsh(basis * points @ basis.T)

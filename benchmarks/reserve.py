"""Times and errors of the reserve kind: `python benchmarks/reserve.py [times] [errors]`."""

from functools import partial

import mpmath as mp
import numpy as np
from harness import header, row, run_chosen, timed
from scipy import stats
from scipy.linalg import expm

import optim
from optim.core.tables import Request


def instance(parts=1000, seed=0, repaired=0.5, repair_rates=(0.5, 12)):
    """Five years in store and one on duty. `repaired` is the share of parts with a repairer."""
    rng = np.random.default_rng(seed)
    repair_rate = np.exp(rng.uniform(*np.log(repair_rates), parts))
    columns = {
        "part": [f"P{index}" for index in range(parts)],
        "price": np.ceil(rng.lognormal(6, 1.2, parts)),
        "units": rng.integers(1, 21, parts),
        "readiness": rng.uniform(0.9, 1, parts),
        "failure_rate": rng.uniform(0.05, 0.8, parts),
        "shelf_failure_rate": rng.uniform(0.01, 0.2, parts),
        "repair_rate": repair_rate * (rng.random(parts) < repaired),
    }
    goal = {"minimize": "cost", "at_least": {"mission_fill_rate": 0.9}}
    return optim.Problem("reserve", duty_start=5, duty_end=6, parts=columns, goal=goal)


def times():
    header("Reserve, 1,000 parts", "case", "options", "tables, s", "then solved, s", "status")
    cases = {
        "no repair": {"repaired": 0},
        "half repaired": {},
        "all repaired, in a month to two years": {"repaired": 1},
        "all repaired, in a day to a week": {"repaired": 1, "repair_rates": (52, 365)},
    }
    for name, options in cases.items():
        problem = instance(**options)
        goal = problem._goal
        request = Request(goal.terms[1:], goal, np.zeros(1000, dtype=int))
        tables, seconds = timed(partial(problem._model.tabulate, request))
        result = optim.solve(problem, time_limit=40)
        figures = f"{len(tables.stock):,}", f"{seconds:.2f}", f"{result.seconds:.2f}"
        row(name, *figures, result.status)


def closed_form(part, m, start, end):
    """The formula of Zhou et al. Its alternating sums are harmless with hundreds of digits."""
    k, ageing, ready = part["units"], mp.mpf(part["shelf_failure_rate"]), mp.mpf(part["readiness"])
    demand, kept = k * mp.mpf(part["failure_rate"]), mp.exp(-ageing * start)
    rates = [demand + g * ageing for g in range(m + 1)]
    terms, lasts = [], []
    for g, rate in enumerate(rates):
        terms = [term * rate / (rate - rates[i]) for i, term in enumerate(terms)]
        terms.append(mp.exp(-rate * (end - start)) * mp.fprod(r / (r - rate) for r in rates[:g]))
        lasts.append(mp.fsum(terms))
    bad = [mp.binomial(k, y) * (1 - ready) ** y * ready ** (k - y) for y in range(k + 1)]
    return mp.fsum(
        mp.binomial(m, x) * kept**x * (1 - kept) ** (m - x) * mp.fdot(bad, lasts[x::-1])
        for x in range(m + 1)
    )


def dense_chain(part, m, start, end):
    k = part["units"]

    def stage(demand, duration):
        rates = np.diag(demand + part["shelf_failure_rate"] * np.arange(m, -1.0, -1), 1)
        rates += np.diag([part["repair_rate"]] * m + [0], -1)
        return expm((rates - np.diag(rates.sum(axis=1))) * duration)[:-1, :-1]

    unready = stats.binom.pmf(np.arange(k + 1), k, 1 - part["readiness"])
    bad = np.convolve(stage(0, start)[0], unready)[: m + 1]
    return (bad @ stage(k * part["failure_rate"], end - start)).sum()


def errors():
    header("Errors at 500 spares", "case", "checked against", "mission_fill_rate", "relative error")
    base = {"part": "a", "price": 1, "units": 30, "readiness": 0.99, "shelf_failure_rate": 0.18}
    for failure, repair in ((5, 0), (12, 0), (7, 20), (16, 100)):
        part = {**base, "failure_rate": failure, "repair_rate": repair}
        problem = optim.Problem("reserve", duty_start=5, duty_end=6, parts=[part])
        found = optim.evaluate(problem, {"a": 500}).measures["mission_fill_rate"]
        with mp.workdps(400):
            expected = float((dense_chain if repair else closed_form)(part, 500, 5, 6))
        method = "dense matrix exponential" if repair else "closed form in 400 digits"
        name = f"failure rate {failure}, repair rate {repair}"
        row(name, method, f"{found:.6g}", f"{abs(found / expected - 1):.0e}")


if __name__ == "__main__":
    run_chosen(times, errors)

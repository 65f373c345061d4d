"""Seeded catalogues whose true demand is known, for the tests and benchmarks of forecasts."""

import numpy as np

import optim

STYLES = {
    "steady": {},
    "Poisson": {"poisson": True, "size": (0, 1.5)},
    "drifting": {"drift": 0.08},
    "new and dying parts": {"turnover": 0.3},
    "growing 1.5% a period": {"growth": 0.015},
    "seasonal": {"season": 0.7},
    "in bursts": {"often": (3, 3), "bursts": True},
    "rare spikes": {"spread": 0.4, "spikes": 0.04},
    "sparse": {"often": (0.6, 9), "size": (0.3, 1.5), "drift": 0.06, "turnover": 0.3},
    "weekly, heavy tails": {
        "periods": 150, "often": (0.6, 6), "size": (2, 1.5), "spread": 0.9, "freedom": 12,
        "drift": 0.03, "turnover": 0.2, "longest": 10,
    },
}  # fmt: skip


def catalogue(
    seed, parts=1500, periods=60, often=(1, 4), size=(1, 1.2), spread=0.7, freedom=1e6, drift=0,
    turnover=0, growth=0, season=0, spikes=0, bursts=False, poisson=False, longest=6,
):  # fmt: skip
    """Demand as `[part, period]`, prices, and lead times in periods."""
    rng, shape, time = np.random.default_rng(seed), (parts, periods), np.arange(periods)
    price, lead_time = rng.lognormal(3, 1.5, parts), rng.integers(1, longest + 1, parts)
    walks = np.exp(np.cumsum(rng.normal(0, drift, (2, *shape)), axis=2))
    usual = (rng.lognormal(*size, parts) * (price / 20) ** -0.3)[:, None] * walks[0]
    usual = usual * (1 + growth) ** time * (1 + season * np.sin(time * np.pi / 6))
    if poisson:
        demand = rng.poisson(usual).astype(float)
    else:
        noise = np.clip(rng.standard_t(freedom, shape), -6, 6) * rng.uniform(0.3, 1.5, (parts, 1))
        jumps = np.where(rng.random(shape) < spikes, rng.lognormal(2, 0.8, shape), 1)
        odds = (
            rng.gamma(often[0], size=(parts, 1)) / rng.gamma(often[1], size=(parts, 1)) * walks[1]
        )
        demand = np.maximum(np.round(usual * np.exp(spread * noise) * jumps), 1)
        demand *= rng.random(shape) < odds / (1 + odds)
    active = np.ones(parts, dtype=bool)
    for period in time if bursts else ():
        active = np.where(rng.random(parts) < 0.25, rng.random(parts) < 0.3, active)
        demand[:, period] *= active
    born, gone = rng.integers(0, periods, (2, parts, 1)) * (rng.random((2, parts, 1)) < turnover)
    return demand * ((time >= born) & ((time < gone) | (gone <= born))), price, lead_time


def problem_of(demand, price, lead_time, fill_rate=0.95, columns=None, **keys):
    """A NaN in the demand was not observed."""
    data = {"part": [f"P{at}" for at in range(len(demand))], "price": price, "lead_time": lead_time}
    data |= (columns or {}) | {f"t{at}": column for at, column in enumerate(np.transpose(demand))}
    keys = {"forecast": "pooled", "goal": {"at_least": {"fill_rate": fill_rate}}, **keys}
    return optim.Problem(parts={"data": data, "history": "t0:", "blanks": "unknown"}, **keys)


def pooled_points(backtest):
    """Achieved less promised, by target."""
    rows = [row for row in backtest.calibration if row["forecast"] == "pooled"]
    return {row["target"]: row["achieved"] - row["promised"] for row in rows}


def spread_over_sites(demand, sites, seed=0):
    """`[part, site, period]`: each period's demand at one site. Sites and parts both differ."""
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(6 * 0.7 ** np.arange(sites), len(demand)).cumsum(axis=1)
    site = (rng.random(demand.shape)[:, None] > shares[:, :-1, None]).sum(axis=1)
    return demand[:, None] * (site[:, None] == np.arange(sites)[:, None])


def network_of(demand, price, lead_time, ship_time=0.25, **keys):
    """A depot and its stores, with a monthly history for each row of flows."""
    parts, stores, periods = demand.shape
    names = [f"P{i}" for i in range(parts)]
    sites = [{"site": f"s{i}", "supplier": "depot", "ship_time": ship_time} for i in range(stores)]
    flows = {"part": np.repeat(names, stores), "site": [row["site"] for row in sites] * parts}
    flows |= {f"m{t}": demand[..., t].ravel() for t in range(periods)}
    return optim.Problem(
        "network",
        sites=[{"site": "depot"}, *sites],
        parts={"part": names, "price": price, "lead_time": lead_time},
        flows={"data": flows, "history": "m0:", "blanks": "unknown"},
        **{"forecast": "pooled", "goal": {"at_least": {"fill_rate": 0.95}}, **keys},
    )

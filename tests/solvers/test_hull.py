import numpy as np
import pytest

from optim.core.arrays import offsets_of, run_of
from optim.solvers.knapsack import hull


@pytest.mark.parametrize("sweeps", [0, 60])
@pytest.mark.parametrize("seed", range(25))
def test_the_steps_above_any_price_give_each_familys_cheapest_option(seed, sweeps, monkeypatch):
    monkeypatch.setattr(hull, "SWEEPS", sweeps)
    if seed % 2:  # as for millions of options
        monkeypatch.setattr(hull, "BLOCK", 20)
        monkeypatch.setattr(hull, "PACK_ABOVE", 1)
    rng = np.random.default_rng(seed)
    offsets = offsets_of(rng.integers(1, 15, 8))
    spend, loss = rng.integers(0, 12, (2, offsets[-1])).astype(float)
    found = hull.hull_steps(offsets, run_of(offsets), spend, loss)
    for price in 10 ** rng.uniform(-1.5, 1.5, 20):
        total = loss + price * spend
        choice = found.after(int((found.ratio() > price).sum()))
        np.testing.assert_allclose(total[choice], np.minimum.reduceat(total, offsets[:-1]))

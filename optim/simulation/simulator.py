"""What each kind's simulation offers. A model names its own."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from optim.core.arrays import Floats, Ints
from optim.errors import InputError


class Simulator(ABC):
    """Independent runs of one plan. It must pickle."""

    # Enough runs for useful intervals, and few enough to finish in seconds at this model's size.
    default_runs: int
    # For a measure whose formula is not what the physical rules give: why they may differ.
    caveats: Mapping[str, str] = {}

    @abstractmethod
    def __init__(self, inputs: Any, stock: Ints) -> None:
        """`inputs` is the model's `inputs`. Raise `InputError` if they cannot be simulated."""

    @abstractmethod
    def run(self, rng: np.random.Generator, runs: int) -> Mapping[str, Floats]:
        """Tallies of any shape, each the mean over `runs` runs, after warm-up if there is one."""

    @abstractmethod
    def measures(self, tallies: Mapping[str, Floats]) -> Mapping[str, float]:
        """The measures from mean tallies. Ratios, products and peaks are taken here, of means."""


def batches(ratio: Floats, demand: Floats | Ints) -> tuple[Floats, Floats]:
    """The parameter of the logarithmic batch sizes that give these ratios, and their means."""
    if ((ratio < 1) & (demand > 0)).any():
        raise InputError(
            "a variance_to_mean below 1 is a fitted binomial, with no stream of demands "
            "behind it to simulate; use evaluate, or raise it to 1"
        )
    size = np.ones(len(ratio))
    np.divide(ratio - 1, np.log(np.maximum(ratio, 1)), out=size, where=ratio > 1)
    return 1 - 1 / np.maximum(ratio, 1), size


def rate_factors(rng: np.random.Generator, shape: Floats, runs: int) -> Floats:
    """`[run, part]`: the true rate over the estimate, which is 1 where the shape is endless."""
    factors = np.ones((runs, len(shape)))
    vague = np.isfinite(shape)
    factors[:, vague] = rng.gamma(shape[vague], 1 / shape[vague], (runs, int(vague.sum())))
    return factors

"""The two steps of the METRIC recursion, whatever is kept of each distribution.

A site's pipeline X is its own Poisson count of units in repair or transit, plus its share f of the
backorders B of its supplier and of each sub-part. A stock s leaves B = (X - s)+ waiting.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray

from optim.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Pipelines(ABC):
    """An array of random counts, indexed and broadcast like any other.

    Each is a few numbers, along the last axis of `pairs`. Distributions are followed until what
    is left has a probability of exp(-`tail`).
    """

    pairs: NDArray[Any]
    tail: float

    def __getitem__(self, index: Any) -> Self:
        return replace(self, pairs=self.pairs[index])

    def __setitem__(self, index: Any, other: Self) -> None:
        self.pairs[index] = other.pairs

    def copy(self) -> Self:
        return replace(self, pairs=self.pairs.copy())

    def reshape(self, *shape: int) -> Self:
        return replace(self, pairs=self.pairs.reshape(*shape, self.pairs.shape[-1]))

    def detached(self, tail: float) -> Self:
        """A copy that shares nothing with this array, and is followed to another depth."""
        return replace(self.copy(), tail=tail)

    @property
    @abstractmethod
    def mean(self) -> Floats: ...

    @property
    @abstractmethod
    def end(self) -> Ints:
        """Stocks past which more cannot matter, as for `stock_end`."""

    @abstractmethod
    def plus(self, share: Floats | float, backorders: Self) -> Self:
        """These pipelines, each with a share of some backorders that are independent of it."""

    @abstractmethod
    def short(self, stock: Ints) -> tuple[Self, Floats]:
        """The backorders (X - s)+, and P(X >= s), given one stock for each pipeline."""

    @abstractmethod
    def short_at_each(self, stocks: Ints, passed_on: bool) -> tuple[Self, Floats]:
        """The same for `[state, site]` pipelines, at each of the consecutive `stocks[site, i]`.

        Unless the backorders are to be `passed_on` to other sites, only their means are right.
        """


class Shortages(NamedTuple):
    """Means, as `[row, site]`, over all requests that reach the site.

    `unfilled` is the chance that a request finds the shelf empty, and `held` what is on it. The
    chance that the pipeline `exceeds` the stock is 0 unless it was asked for.
    """

    pipeline: Floats
    backorders: Floats
    unfilled: Floats
    held: Floats
    exceeds: Floats


class Losses(NamedTuple):
    """The same where no demand waits for stock. `backorders` are the site's own demands that wait
    for a shipment. Of those that are `unfilled`, all but the `emergency` share are lent."""

    pipeline: Floats
    backorders: Floats
    unfilled: Floats
    emergency: Floats
    held: Floats
    running_cost: Floats
    orders: Floats


@dataclass(frozen=True)
class State:
    """The counts at each `[row, site]`.

    `pipeline` is `own` plus a share of the supplier's backorders. `own` is those `moving`, in
    repair or transit, plus those `delayed` by sub-parts. `waiting` is what the stock leaves short.
    """

    stock: Ints
    moving: Pipelines
    delayed: Pipelines
    own: Pipelines
    pipeline: Pipelines
    waiting: Pipelines
    unfilled: Floats

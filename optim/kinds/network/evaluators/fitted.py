"""The evaluators that fit each pipeline by its moments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optim.core.arrays import Floats, Ints, Objects
from optim.kinds.network.evaluators.compound import Batches, Compound
from optim.kinds.network.evaluators.delays import Delayed
from optim.kinds.network.evaluators.moments import Moments
from optim.kinds.network.evaluators.pipelines import Pipelines
from optim.kinds.network.evaluators.quantities import BACKORDERS, LOSS
from optim.kinds.network.evaluators.recursion import ROUGH_TAIL, Recursion

_LUMPY_SUB_PARTS = (
    "with lumpy demand and sub-parts, backorders can be out by a third either way; "
    "check the plan with simulate"
)


@dataclass(frozen=True)
class Fitted(Recursion):
    KEEPS_SPREAD = True
    # Whether the units in repair and those delayed are two counts, or are fitted as one.
    APART = False

    def moving(self, part: Ints, tail: float) -> Pipelines:
        if not (self.flows.lumpy or self.flows.in_lots):
            return Moments(self._moments(part)[..., :2].copy(), tail, self.KEEPS_SPREAD)
        return Compound(self._moments(part), tail, self.KEEPS_SPREAD, self._batches, self.APART)

    def _moments(self, part: Ints) -> Floats:
        """Each mean, a spread of 0, and the slot."""
        mean = self._means(part)
        sites = mean.shape[-1]
        slot = np.broadcast_to(part[:, None] * sites + np.arange(sites), mean.shape)
        return np.stack((mean, np.zeros_like(mean), slot), axis=-1)

    @cached_property
    def _batches(self) -> Batches:
        return Batches.of(self.flows)

    def misfit(self) -> str | None:
        if self.flows.curves is not None:
            return 'cannot follow a pooled forecast, only forecast = "mean"'
        return super().misfit()


@dataclass(frozen=True)
class Metric(Fitted):
    """Sherbrooke's METRIC: every pipeline is taken to be Poisson."""

    NAME = "metric"
    KEEPS_SPREAD = False


@dataclass(frozen=True)
class VariMetric(Fitted):
    """Negative binomial, by mean and variance. Its backorders are at least METRIC's, since it is
    more spread about a mean that is no lower. Its unfilled share has no such floor."""

    NAME = "vari-metric"
    FILL_HAS_FLOOR = False

    @cached_property
    def at_least(self) -> Recursion:
        return Metric(self.flows, self.followed)

    def monotone(self, quantity: int) -> bool:
        """Stock upstream narrows a fitted pipeline, which can lower its fill rate."""
        return quantity in (BACKORDERS, LOSS) and super().monotone(quantity)


@dataclass(frozen=True)
class CompoundDemand(Fitted):
    NAME = "compound"
    APART = True

    @property
    def steering(self) -> Recursion:
        return VariMetric(self.flows, self.followed, ROUGH_TAIL)

    def misfit(self) -> str | None:
        return super().misfit() or (None if self.flows.lumpy else "is for lumpy demand")

    def caveats(self, parts: Objects) -> list[str]:
        return [_LUMPY_SUB_PARTS] if len(self.flows.link_share) else []


@dataclass(frozen=True)
class PooledForecast(Fitted):
    NAME = "pooled forecast"

    def moving(self, part: Ints, tail: float) -> Pipelines:
        assert self.flows.curves is not None
        covered = np.pad(self._moments(part), ((0, 0),) * 3 + ((0, 1),))
        return Delayed(covered, tail, self.KEEPS_SPREAD, self.flows, self.flows.curves)

    @property
    def exact(self) -> bool:
        return False

    def misfit(self) -> str | None:
        return 'needs records and forecast = "pooled"' if self.flows.curves is None else None

    def caveats(self, parts: Objects) -> list[str]:
        return [_LUMPY_SUB_PARTS] if len(self.flows.link_share) else []

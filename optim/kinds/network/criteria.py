"""Each measure as a weighted sum over parts and sites."""

from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Bools, Floats
from optim.core.tables import Form, log_loss
from optim.kinds.network.evaluators.quantities import (
    BACKORDERS,
    EXCEEDS,
    LOSS,
    SHARES,
    SPENDING,
    UNFILLED,
)
from optim.kinds.network.inputs.flows import Flows

# The quantity of each measure.
QUANTITIES = {
    "backorders": BACKORDERS,
    "delay": BACKORDERS,
    "fill_rate": UNFILLED,
    "availability": LOSS,
    "protection_level": EXCEEDS,
    **SHARES,
    **SPENDING,
}


@dataclass(frozen=True)
class Criterion:
    """A measure over some slots: `weight[part, site]` times one quantity, summed.

    Availability over several sites is `mixed`: the mean of each site's own product, weighted by
    `fleet`, the site's share of the systems. Its sums must be kept apart by site.
    """

    form: Form
    quantity: int
    weight: Floats
    fleet: Floats | None = None

    @classmethod
    def of(cls, flows: Flows, name: str, chosen: Bools) -> "Criterion":
        chosen = chosen.reshape(flows.rate.shape)
        arises = chosen & (flows.counted > 0)
        if name in SPENDING:
            return cls(Form.SUM, SPENDING[name], chosen.astype(float))
        if name == "protection_level":  # of one row
            return cls(Form.COMPLEMENT, EXCEEDS, chosen.astype(float))
        if name == "availability":
            systems = flows.inputs.sites.systems * chosen.any(axis=0)
            fleet = systems / systems.sum() if np.count_nonzero(systems) > 1 else None
            return cls(Form.PRODUCT, LOSS, (arises & (systems > 0)).astype(float), fleet)
        demand = flows.inputs.demand_rate * arises
        total = demand.sum() or 1.0
        if name in SHARES:
            return cls(Form.SUM, SHARES[name], demand / total)
        if name == "fill_rate":
            return cls(Form.COMPLEMENT, UNFILLED, demand / total)
        return cls(Form.SUM, BACKORDERS, arises / (total if name == "delay" else 1.0))

    @property
    def spent(self) -> bool:
        return self.quantity in SPENDING.values()

    @property
    def mixed(self) -> bool:
        return self.fleet is not None

    def by_site(self, values: Floats) -> Floats:
        """Each site's sum, from a plan's `quantities`."""
        return (values[self.quantity] * self.weight).sum(axis=0)

    def total(self, by_site: Floats) -> Floats:
        """The sum that `form` turns into the measure. Sites lie along the last axis."""
        if self.fleet is None:
            return by_site.sum(axis=-1)
        return log_loss(np.exp(-by_site) @ self.fleet, -np.expm1(-by_site) @ self.fleet)

    def measure(self, values: Floats) -> float:
        return float(self.form.measure(self.total(self.by_site(values)[None])[None])[0])

    def tangent(self, by_site: Floats) -> tuple[Floats, float]:
        """Slopes by site, and a constant: the plane that touches a mixed `total` at `by_site`.

        The total is concave, so the plane never shows a plan as more available than it is.
        """
        assert self.fleet is not None
        held = self.fleet > 0
        slope = self.fleet * np.exp(np.where(held, by_site[held].min() - by_site, -np.inf))
        slope /= slope.sum()
        return slope, float(slope[slope > 0] @ np.log(slope[slope > 0] / self.fleet[slope > 0]))

    def chords(self, worst: Floats, availability: float) -> Floats:
        """Slopes by site that understate 1 - availability in any plan at least this available.

        1 - exp(-x) lies above its chord, and no site's sum x can pass `worst`, nor the value
        at which that site alone would use up all the unavailability allowed.
        """
        assert self.fleet is not None
        used = np.minimum((1 - availability) / np.maximum(self.fleet, 1e-300), 1)
        with np.errstate(divide="ignore"):
            most = np.maximum(np.minimum(worst, -np.log1p(-used)), 1e-300)
        return self.fleet * -np.expm1(-most) / most

    def spread_over(self, weights: Floats, slope: Floats | float = 1.0) -> Floats:
        """Put its weights, times a slope for each site, into zeros for every quantity."""
        weights[self.quantity] = self.weight * slope
        return weights

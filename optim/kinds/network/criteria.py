"""Each measure as a weighted sum over parts and sites."""

from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.tables import Form, log_loss
from optim.kinds.network.flows import Flows
from optim.kinds.network.pipelines import Losses, Shortages
from optim.kinds.pipeline.model import availability_loss

# What can be weighed at a site: its own backorders, the share of its demand that is not filled,
# and its share of -log(availability).
BACKORDERS = 0
UNFILLED = 1
LOSS = 2
# With emergency supply also: the two shares of what is not filled, and two sums of money.
LENT = 3
EMERGENCY = 4
ON_HAND = 5
RUNNING = 6
SHARES = {"lent_share": LENT, "emergency_share": EMERGENCY}
SPENDING = {"on_hand_value": ON_HAND, "running_cost": RUNNING}


def no_weights(flows: Flows) -> Floats:
    """Zeros, as `[quantity, part, site]`."""
    return np.zeros((1 + (RUNNING if flows.inputs.shipments else LOSS), *flows.rate.shape))


def quantities(flows: Flows, part: Ints, short: Shortages | Losses) -> Floats:
    """`[quantity, row, site]`."""
    own = short.backorders * (1 if isinstance(short, Losses) else flows.counted[part])
    loss = np.zeros_like(own)
    systems = flows.inputs.sites.systems
    shipments = flows.inputs.shipments
    if systems.any():
        per_system = flows.inputs.per_system[part]
        loss = availability_loss(own * (systems > 0), np.maximum(systems, 1), per_system)
    if shipments is None or not isinstance(short, Losses):
        return np.stack((own, short.unfilled, loss))
    shares = short.unfilled - short.emergency, short.emergency
    money = short.held * shipments.price[part], short.running_cost
    return np.stack((own, short.unfilled, loss, *shares, *money))


def of_plan(flows: Flows, short: Shortages | Losses) -> Floats:
    """The `quantities` of one whole plan."""
    return quantities(flows, np.arange(len(flows.rate)), short)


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
        return self.quantity >= ON_HAND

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

    def spread_over(self, flows: Flows, slope: Floats | float = 1.0) -> Floats:
        """`[quantity, part, site]`: the weights, times a slope for each site."""
        weights = no_weights(flows)
        weights[self.quantity] = self.weight * slope
        return weights


def reach(flows: Flows, weighed: Bools) -> Bools:
    """The slots whose stock can change a quantity at one of the `weighed` slots."""
    structure = flows.inputs.structure
    supplier = flows.inputs.sites.supplier
    if flows.inputs.shipments is not None:
        # Stock anywhere changes who borrows, and what a supplier is asked for.
        return flows.reached & weighed.any(axis=1, keepdims=True)
    matters = weighed.copy()
    for level, parts in enumerate(flows.indentures):
        for echelon in flows.echelons[:0:-1]:
            here = np.ix_(parts, echelon)
            asks = matters[here] & (flows.supplier_share[here] > 0)
            np.logical_or.at(matters, np.ix_(parts, supplier[echelon]), asks)
        link = np.flatnonzero(structure.level[structure.parent] == level)
        asks = matters[structure.parent[link]] & (flows.link_share[link] > 0)
        np.logical_or.at(matters, structure.child[link], asks)
    return matters & (flows.unstocked > 0)

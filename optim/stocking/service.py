"""The measures of service that a store and a network have in common."""

import numpy as np

from optim.core.arrays import Floats
from optim.core.goal import Measure
from optim.core.tables import log_loss

SERVICE = {
    "backorders": Measure("lower"),
    "fill_rate": Measure("higher", fraction=True),
    "delay": Measure("lower"),
    "availability": Measure("higher", fraction=True),
}
OF_ONE_ROW = {"protection_level": Measure("higher", fraction=True)}


def availability_loss(backorders: Floats, systems: Floats | float, per_system: Floats) -> Floats:
    """A part's contribution to -log(availability): the factor is (1 - EBO / (N z))^z, or 0."""
    short = backorders / (systems * per_system)
    return np.where(short < 1, per_system, 1) * log_loss(1 - short, short)

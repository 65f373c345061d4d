"""The kind `fleet`: demand that depends on how many systems still run."""

from optim.stochastic.fleet.model import Fleet

__all__ = ["Fleet"]

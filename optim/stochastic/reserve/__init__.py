"""Spares that age in store before they are needed."""

from optim.stochastic.reserve.model import Reserve

__all__ = ["Reserve"]

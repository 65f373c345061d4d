"""Depots and bases, assemblies and their sub-parts: the METRIC family."""

from optim.stochastic.network.model import Network

__all__ = ["Network"]

"""Bounds on the optimum, where the tables are only a selection."""

"""Choosing suppliers together with stocks: a knapsack within a facility-location problem."""

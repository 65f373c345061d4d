"""The vocabulary that kinds and solvers share."""

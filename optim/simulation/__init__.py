"""Event simulations, written from the physical rules and sharing no formula with the analysis."""

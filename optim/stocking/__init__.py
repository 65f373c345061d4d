"""A stock point as its demand, its resupply and its policy, for one store and for a network."""

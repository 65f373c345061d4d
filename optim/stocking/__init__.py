"""A stock point as a demand, a resupply and a policy, for one store and for a network alike."""

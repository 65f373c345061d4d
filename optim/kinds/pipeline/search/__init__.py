"""Choosing order quantities together with reorder points."""

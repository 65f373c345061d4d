"""Demand from records: histories and counts of failures."""

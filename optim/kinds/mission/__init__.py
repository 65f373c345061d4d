"""Common spares for a mission with no repair or resupply."""

FILL_RATE = "mission_fill_rate"
UTILIZATION = "utilization"

"""What the report's words mean, for a reader who does not plan spares."""

MEASURES = {
    "backorders": "the average number of units that are needed and not in stock",
    "peak_backorders": "the expected number of units needed and not in stock, at the worst moment",
    "mean_backorders": "the number of units needed and not in stock, averaged over the period",
    "fill_rate": "the share of demand that is met at once from the shelf",
    "lent_share": "the share of demand that is met from another site's shelf",
    "emergency_share": "the share of demand that no shelf meets, and that is bought in specially",
    "protection_level": "the share of time that none of a part's demands is waiting",
    "delay": "the average wait for a unit, counting those that do not wait at all",
    "availability": "the share of time that a system is not stopped for want of a part",
    "on_hand_value": "the worth of the stock on the shelf, on average",
    "orders": "the average number of orders placed in a unit of time",
    "running_cost": "what holding, ordering and going short cost in a unit of time",
    "reliability": "the chance of no stop in the whole period",
    "mission_fill_rate": "the chance that no part runs out during the mission",
    "utilization": "the share of the spares that get used",
}
METHODS = {
    "exact": "a search over all plans, which also bounds how good any plan can be",
    "greedy": "buying whatever gives the most service for the money, one step at a time",
    "item_by_item": "giving every part the same fill-rate target, whatever its price",
}

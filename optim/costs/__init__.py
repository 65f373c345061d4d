"""What a policy costs: a price for each unit, offers, or moves of owned stock."""

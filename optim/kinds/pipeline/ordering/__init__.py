"""One store that orders in lots, reviews at intervals, or buys shortages in specially."""

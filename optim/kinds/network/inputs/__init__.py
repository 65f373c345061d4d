"""From a network's tables to its flows of demand."""

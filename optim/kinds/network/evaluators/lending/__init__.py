"""Networks in which no demand waits: it is met by a neighbour, or by emergency supply."""

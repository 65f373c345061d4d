"""One module or folder per kind of model, and the mathematics that they share."""

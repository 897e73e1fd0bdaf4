"""The optimiser, and a model for each kind of measurement."""

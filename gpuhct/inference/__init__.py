"""Figures with intervals, the bootstrap, and the choice of dimension."""

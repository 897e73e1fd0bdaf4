"""Wigner and Husimi functions, and the Radon transform."""

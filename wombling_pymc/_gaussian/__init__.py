"""Gaussian fields in NumPy: their posterior given normal data, and each cell's conditional."""

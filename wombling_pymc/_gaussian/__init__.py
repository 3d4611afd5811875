"""Gaussian fields: their posterior given normal data, and each cell's conditional."""

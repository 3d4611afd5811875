"""Inputs for the point-process models: covariates, knots, integration points, simulated cases."""

from wombling_pymc.points.designs import integration_points, knots
from wombling_pymc.points.region import distance_to
from wombling_pymc.points.simulation import simulate

__all__ = ["distance_to", "integration_points", "knots", "simulate"]

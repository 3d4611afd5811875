"""Inputs for the point-process models: covariates, knots, integration points, simulated cases."""

from wombling_pymc.points import stored as stored
from wombling_pymc.points._inputs.integration import integration_points
from wombling_pymc.points._inputs.knots import knots
from wombling_pymc.points._inputs.region import distance_to
from wombling_pymc.points._inputs.simulation import simulate

__all__ = ["distance_to", "integration_points", "knots", "simulate"]

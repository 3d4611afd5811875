"""Inputs for the point-process models: covariates, knots, integration points, simulated cases."""

from wombling_pymc.models._point_process.inputs.designs import integration_points, knots
from wombling_pymc.models._point_process.inputs.region import distance_to
from wombling_pymc.models._point_process.inputs.simulation import simulate
from wombling_pymc.points import stored as stored

__all__ = ["distance_to", "integration_points", "knots", "simulate"]

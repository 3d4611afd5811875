"""The point-process models of Liang, Banerjee & Carlin (2009)."""

from wombling_pymc.models.points.areal import areal_point_process
from wombling_pymc.models.points.predictive import predictive_point_process

__all__ = ["areal_point_process", "predictive_point_process"]

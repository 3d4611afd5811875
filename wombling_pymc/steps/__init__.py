"""The steps that update random edges and labels, for models of your own."""

from wombling_pymc.distributions.edge_step import EdgeGibbs
from wombling_pymc.distributions.potts_step import PottsGibbs

__all__ = ["EdgeGibbs", "PottsGibbs"]

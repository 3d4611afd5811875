"""The step that updates random edges, for models of your own."""

from wombling_pymc.distributions.edge_step import EdgeGibbs

__all__ = ["EdgeGibbs"]

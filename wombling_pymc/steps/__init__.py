"""The step that updates random edges, for models of your own."""

from wombling_pymc.steps.methods import EdgeGibbs

__all__ = ["EdgeGibbs"]

"""The steps that update random edges and labels, for models of your own."""

from pymc.step_methods import STEP_METHODS

from wombling_pymc.steps.alpha import AlphaSlice
from wombling_pymc.steps.edges import EdgeGibbs
from wombling_pymc.steps.joint import JointStep
from wombling_pymc.steps.labels import PottsGibbs

__all__ = ["EdgeGibbs", "PottsGibbs"]

# PyMC's list of the steps that pm.sample may choose. Of several ideal ones, it takes the first.
STEP_METHODS[:0] = [JointStep, EdgeGibbs, PottsGibbs, AlphaSlice]

"""PyMC distributions over the areas and the borders of a map, for models of your own."""

from wombling_pymc.distributions.car import MCAR, IntrinsicCAR, LerouxCAR, ProperCAR
from wombling_pymc.distributions.ising import Ising
from wombling_pymc.distributions.wishart import Wishart

__all__ = ["MCAR", "IntrinsicCAR", "Ising", "LerouxCAR", "ProperCAR", "Wishart"]

# Importing the steps tells pm.sample about them, so that a model with an Ising variable just runs.
__import__("wombling_pymc.steps")

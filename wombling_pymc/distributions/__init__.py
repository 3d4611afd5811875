"""PyMC distributions over the areas and the borders of a map, for models of your own."""

from wombling_pymc.distributions import edge_step  # noqa: F401 (tells pm.sample how to update Ising)
from wombling_pymc.distributions.car import MCAR, IntrinsicCAR, LerouxCAR, ProperCAR
from wombling_pymc.distributions.ising import Ising
from wombling_pymc.distributions.wishart import Wishart

__all__ = ["MCAR", "IntrinsicCAR", "Ising", "LerouxCAR", "ProperCAR", "Wishart"]

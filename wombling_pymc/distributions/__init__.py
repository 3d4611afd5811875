"""PyMC distributions over the areas and the borders of a map, for models of your own."""

# These two tell pm.sample how to update Ising and Potts variables.
from wombling_pymc.distributions import edge_step, potts_step  # noqa: F401
from wombling_pymc.distributions.car import MCAR, IntrinsicCAR, LerouxCAR, ProperCAR
from wombling_pymc.distributions.ising import Ising
from wombling_pymc.distributions.potts import Potts
from wombling_pymc.distributions.wishart import Wishart

__all__ = ["MCAR", "IntrinsicCAR", "Ising", "LerouxCAR", "Potts", "ProperCAR", "Wishart"]

"""PyMC distributions over the areas and the borders of a map, for models of your own."""

from wombling_pymc.distributions.ar1 import AR1
from wombling_pymc.distributions.car import MCAR, Independent, IntrinsicCAR, LerouxCAR, ProperCAR
from wombling_pymc.distributions.complexity import pc_sd, pc_share
from wombling_pymc.distributions.dissimilarity import Dissimilarity
from wombling_pymc.distributions.ising import Ising
from wombling_pymc.distributions.potts import Potts
from wombling_pymc.distributions.wishart import Wishart

import wombling_pymc.steps  # isort: skip  # noqa: F401 (it tells pm.sample how to update them)

__all__ = [
    "AR1",
    "MCAR",
    "Dissimilarity",
    "Independent",
    "IntrinsicCAR",
    "Ising",
    "LerouxCAR",
    "Potts",
    "ProperCAR",
    "Wishart",
    "pc_sd",
    "pc_share",
]

"""The model zoo. Each factory takes a map and column names, and returns a plain ``pm.Model``."""

from wombling_pymc.models.conditional import gmcar
from wombling_pymc.models.dissimilarities import dissimilarity
from wombling_pymc.models.edge_domain import edge_car
from wombling_pymc.models.multivariate import miar, multi_iid
from wombling_pymc.models.points import areal_point_process, predictive_point_process
from wombling_pymc.models.shared_component import shared
from wombling_pymc.models.site_edges import se_miar, se_shared, site_edge
from wombling_pymc.models.univariate import bym2, car, iid, leroux

__all__ = [
    "areal_point_process",
    "bym2",
    "car",
    "dissimilarity",
    "edge_car",
    "gmcar",
    "iid",
    "leroux",
    "miar",
    "multi_iid",
    "predictive_point_process",
    "se_miar",
    "se_shared",
    "shared",
    "site_edge",
]

"""The parts that the areal factories are written in, for models of your own."""

from wombling_pymc._design.outcomes import Columns as Columns
from wombling_pymc._linalg.determinant import unit_variance
from wombling_pymc.building.areal import ArealModel
from wombling_pymc.building.borders import BorderModel
from wombling_pymc.building.bridges import bridged
from wombling_pymc.building.covariate_terms import smooth, varying
from wombling_pymc.building.cuts import CutCovariates as CutCovariates
from wombling_pymc.building.cuts import cut_log_odds
from wombling_pymc.building.data import Covariates as Covariates
from wombling_pymc.building.in_time import common_trend, own_courses
from wombling_pymc.building.loadings import Loadings
from wombling_pymc.building.model import Components as Components
from wombling_pymc.building.priors import PriorOverrides as PriorOverrides
from wombling_pymc.building.terms import Term

__all__ = [
    "ArealModel",
    "BorderModel",
    "Loadings",
    "Term",
    "bridged",
    "common_trend",
    "cut_log_odds",
    "own_courses",
    "smooth",
    "unit_variance",
    "varying",
]

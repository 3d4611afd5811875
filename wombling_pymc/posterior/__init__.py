"""From draws and a map to boundaries, summaries and model comparison. PyMC is not needed."""

from wombling_pymc._fit.metrics import metrics
from wombling_pymc.models._point_process.intensity import (
    integration_error,
    log_intensity,
    simulate_cases,
)
from wombling_pymc.posterior._boundaries.agreement import agreement
from wombling_pymc.posterior._boundaries.borders import blv, boundaries
from wombling_pymc.posterior._boundaries.changes import changes, contrast
from wombling_pymc.posterior._boundaries.joint import joint_probability, segments
from wombling_pymc.posterior._boundaries.raw import raw_boundaries
from wombling_pymc.posterior._boundaries.zones import zones
from wombling_pymc.posterior._criteria.comparison import compare
from wombling_pymc.posterior._criteria.criteria import dic, waic
from wombling_pymc.posterior._criteria.loo import integrated_log_likelihood, left_out_predictions
from wombling_pymc.posterior._surfaces.curvilinear import curves
from wombling_pymc.posterior._surfaces.surfaces import contours, gradients, surface
from wombling_pymc.posterior._why.alignment import alignment, jumps
from wombling_pymc.posterior._why.cases import gap_table
from wombling_pymc.posterior._why.overlap import overlap
from wombling_pymc.posterior._why.perimeters import perimeter_draws, perimeters
from wombling_pymc.posterior.areal import area_summary, residual_moran
from wombling_pymc.posterior.parameters import coefficients, correlation
from wombling_pymc.posterior.prediction import predict
from wombling_pymc.posterior.standardised import standardize

__all__ = [
    "agreement",
    "alignment",
    "area_summary",
    "blv",
    "boundaries",
    "changes",
    "coefficients",
    "compare",
    "contours",
    "contrast",
    "correlation",
    "curves",
    "dic",
    "gap_table",
    "gradients",
    "integrated_log_likelihood",
    "integration_error",
    "joint_probability",
    "jumps",
    "left_out_predictions",
    "log_intensity",
    "metrics",
    "overlap",
    "perimeter_draws",
    "perimeters",
    "predict",
    "raw_boundaries",
    "residual_moran",
    "segments",
    "simulate_cases",
    "standardize",
    "surface",
    "waic",
    "zones",
]

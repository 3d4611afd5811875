"""How to sample the point processes, and how to read their fits."""

from dataclasses import replace

from wombling_pymc import layout
from wombling_pymc._fit.spec import ModelSpec
from wombling_pymc.models._point_process.point_fit import PointFit
from wombling_pymc.models._point_process.surface_draws import PredictiveSurface

AREAL = ModelSpec(
    "areal_point_process",
    # Among thousands of entries, the worst R-hat of fewer draws often passes 1.01 by chance.
    settings=lambda constants: {"draws": 1500},
    likelihood=PointFit,
    log_likelihood=layout.AREA_LOG_LIKELIHOOD,
    from_columns=False,
    auxiliary="scores|knot_values|node_weights",
)
PREDICTIVE = replace(AREAL, name="predictive_point_process", surface=PredictiveSurface)

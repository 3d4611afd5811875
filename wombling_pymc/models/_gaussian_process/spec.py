"""How to sample the Gaussian process, and how to read its fits."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from wombling_pymc import layout
from wombling_pymc._fit.names import Constants
from wombling_pymc._fit.spec import ModelSpec, SamplerSettings
from wombling_pymc._util.messages import warn
from wombling_pymc._util.typing import Fit
from wombling_pymc.geography.projection import diameter
from wombling_pymc.models._gaussian_process import likelihood
from wombling_pymc.models._gaussian_process.site_fit import RANGE, XY, SiteFit
from wombling_pymc.models._gaussian_process.surface_draws import KrigedSurface

_VAGUE = 15
"""The ratio of the ends of the range's 95% interval. That of its default prior is 110."""


def _settings(constants: Constants) -> SamplerSettings:
    """Each draw takes a factorisation, and is nearly independent of the last."""
    return {"draws": 400} if len(constants[XY]) > 500 else {}


def _check_range(fit: Fit) -> None:
    sites = SiteFit(fit)
    low, median, high = np.quantile(sites.samples(RANGE), [0.025, 0.5, 0.975])
    places = np.unique(sites.xy, axis=0)
    spacing = np.median(KDTree(places).query(places, [2])[0])
    extent = diameter(shapely.points(places))
    if low == high:  # the user has fixed it
        if not spacing / 10 < median < 10 * extent:
            warn(
                f"The effective range is fixed at {median:.3g} ({sites.plane.unit}), but the "
                f"points lie about {spacing:.3g} apart and span {extent:.3g}. Check its unit."
            )
        return
    if median > 1.5 * extent:
        reason = f"they span only {extent:.3g}. Put the trend into the covariates"
    elif median < 2 * spacing:
        reason = f"they lie about {spacing:.3g} apart. Gradients between them are guesses"
    elif high > _VAGUE * low:
        reason = "they show little spatial pattern. Its prior shapes the gradients"
    else:
        return
    warn(
        f"The points cannot identify the effective range, which comes out at {low:.3g} to "
        f"{high:.3g} ({sites.plane.unit}): {reason}. If you know the range, give it a prior."
    )


GAUSSIAN_PROCESS = ModelSpec(
    "gaussian_process",
    mark=XY,
    left_out=likelihood.left_out,
    replicates=likelihood.replicates,
    place=layout.POINT,
    settings=_settings,
    check=_check_range,
    likelihood=likelihood.likelihood,
    surface=KrigedSurface,
    from_columns=False,
)

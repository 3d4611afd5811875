"""The prior odds of a cut in the site-edge models."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pymc as pm
from scipy.special import logit

from wombling_pymc import layout
from wombling_pymc._design.border_values import border_values
from wombling_pymc._fit.limits import MOST_AREAS_WITH_RANDOM_EDGES, require_size
from wombling_pymc._util.typing import TensorLike
from wombling_pymc.building.areal import ArealModel
from wombling_pymc.building.priors import FRACTION
from wombling_pymc.distributions.base import require_cuttable
from wombling_pymc.distributions.constants import store_constant

CutCovariates: TypeAlias = str | Sequence[str] | Mapping[str, Any]

_CUT_OFF_SD = 0.1
"""For a prior predictive check. The effect of an area that is cut off has ten times this sd."""


def cut_log_odds(
    m: ArealModel, rate: float, covariates: CutCovariates = (), nu: float = 0.0
) -> TensorLike:
    """For ``log_odds=`` of `Ising`: logit(rate) + covariates @ ``cut_coefficients``.

    The arguments are `models.site_edge`'s. ``priors=`` can give ``cut_rate`` a prior.
    """
    require_size(m.name, len(m.areas), 1, m.data.n_periods, MOST_AREAS_WITH_RANDOM_EDGES)
    require_cuttable(m.areas)
    if not 0 < rate < 1:
        raise ValueError(f"cut_rate must lie strictly between 0 and 1, not {rate!r}.")
    priors = m.priors
    priors.firm_sd = _CUT_OFF_SD
    if priors.has("cut_rate"):
        estimated = priors.variable("cut_rate", None, within=(1e-12, FRACTION[1]))
        log_odds = pm.math.log(estimated / (1 - estimated))
    else:
        priors.allow("cut_rate")
        log_odds = logit(rate)
        store_constant(layout.CUT_LOG_ODDS, log_odds)
    values = border_values(m.areas, covariates, "cut_covariates")
    if not len(values.columns):
        return log_odds
    if nu != 0 and not priors.has("cut_coefficients"):
        raise ValueError(
            "The effects of cut_covariates can be estimated only at nu=0, because the Ising "
            "prior's normalising constant is unknown otherwise. Set nu=0, or fix them, as in "
            'priors={"cut_coefficients": 1.0}.'
        )
    m.model.add_coord("cut_covariate", list(values.columns))
    default = pm.Normal.dist(0, 1 / values.std(ddof=0).to_numpy())
    effects = priors.variable("cut_coefficients", default, ("cut_covariate",))
    design = np.asarray(values - values.mean())
    design = store_constant(layout.CUT_DESIGN, design, (layout.BORDER, "cut_covariate"))
    return log_odds + (effects * design).sum(axis=1)

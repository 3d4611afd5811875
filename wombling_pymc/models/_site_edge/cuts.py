"""The prior on the cuts that the site-edge models share."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pymc as pm
from scipy.special import logit

from wombling_pymc import layout
from wombling_pymc._building.builder import ModelBuilder, store_constant
from wombling_pymc._building.priors import FRACTION
from wombling_pymc._building.starts import mix_in
from wombling_pymc._design.border_values import border_values
from wombling_pymc._util.typing import Tensor
from wombling_pymc.distributions import Ising
from wombling_pymc.distributions.ising import check_binding
from wombling_pymc.geography import Areas
from wombling_pymc.models._site_edge.step import WithLooseAreas

CutCovariates: TypeAlias = str | Sequence[str] | Mapping[str, Any]


def cuts(
    builder: ModelBuilder,
    areas: Areas,
    nu: float,
    rate: float,
    covariates: CutCovariates,
    dims: tuple[str, ...],
) -> Tensor:
    """The Ising variable ``cut``, with log odds logit(rate) + covariates @ ``cut_coefficients``."""
    if "cut_rate" in builder.priors.chosen:
        estimated = builder.priors.variable("cut_rate", None, within=(1e-12, FRACTION[1]))
        log_odds = pm.math.logit(estimated)
    else:
        builder.priors.offered.append("cut_rate")
        log_odds = logit(rate)
        store_constant(layout.CUT_LOG_ODDS, log_odds)
    values = border_values(areas, covariates, "cut_covariates")
    if len(values.columns):
        if nu != 0 and "cut_coefficients" not in builder.priors.chosen:
            raise ValueError(
                "The effects of cut_covariates can be estimated only at nu=0, because the Ising "
                "prior's normalising constant is unknown otherwise. Set nu=0, or fix them, as in "
                'priors={"cut_coefficients": 1.0}.'
            )
        builder.model.add_coord("cut_covariate", list(values.columns))
        default = pm.Normal.dist(0, 1 / values.std(ddof=0).to_numpy())
        effects = builder.priors.variable("cut_coefficients", default, ("cut_covariate",))
        design = (values - values.mean()).to_numpy()
        store_constant(layout.CUT_DESIGN, design, (layout.BORDER, "cut_covariate"))
        log_odds = log_odds + (effects * design).sum(axis=1)
    store_constant(layout.BINDING, float(nu))
    if areas.edge_graph.n_edges:
        builder.model.add_coord(layout.MEETING, np.arange(areas.edge_graph.n_edges))
        store_constant(layout.MEETING_LEFT, areas.edge_graph.left, (layout.MEETING,))
        store_constant(layout.MEETING_RIGHT, areas.edge_graph.right, (layout.MEETING,))
    cut = Ising(layout.CUT, areas.edge_graph, nu, log_odds, dims=dims)
    mix_in(cut, WithLooseAreas, share_cut=1 - share_kept(areas, nu, rate))
    return cut


def share_kept(areas: Areas, nu: float, rate: float) -> float:
    """A rough prior share of uncut borders, by a mean-field approximation, for the pilot fit."""
    if not 0 < rate < 1:
        raise ValueError(f"cut_rate must lie strictly between 0 and 1, not {rate!r}.")
    check_binding(nu)
    meeting = areas.edge_graph.degree.mean()
    share = rate
    for _ in range(50):
        odds = rate / (1 - rate) * (1 + share * np.expm1(-max(nu, -5))) ** meeting
        share = (share + odds / (1 + odds)) / 2
    return float(max(1 - share, 0.1))  # the pilot needs some smoothing

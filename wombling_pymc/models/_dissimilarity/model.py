"""The dissimilarity model of Lee & Mitchell (2012)."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from wombling_pymc import layout
from wombling_pymc._building import limits
from wombling_pymc._building.builder import ModelBuilder, areal_model, store_constant
from wombling_pymc._building.data import ArealData, Columns, Covariates
from wombling_pymc._building.priors import PriorOverrides
from wombling_pymc._building.starts import mix_in
from wombling_pymc._design.border_values import border_values, name_borders
from wombling_pymc._fit.spec import MOST_AREAS_WITH_RANDOM_EDGES
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.messages import counted
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.distributions import LerouxCAR
from wombling_pymc.geography import Areas
from wombling_pymc.models._dissimilarity import spec
from wombling_pymc.models._dissimilarity.alpha_prior import LOG_2, AlphaPrior
from wombling_pymc.models._dissimilarity.alpha_step import Quantiles
from wombling_pymc.models._dissimilarity.jumps import WithJumps
from wombling_pymc.models._dissimilarity.normal_fit import NormalFit

RECIPROCAL_FLOOR = 0.1
"""The reciprocal prior starts at this share of the no-effect threshold. From 0 it is improper."""


def dissimilarity(
    areas: Areas,
    outcome: str,
    expected: str | None = None,
    covariates: Covariates = (),
    family: str = "poisson",
    priors: PriorOverrides = None,
    *,
    metrics: Any,
    alpha_prior: Literal["uniform", "reciprocal"] = "uniform",
    max_share: float = 0.5,
    bound: ArrayLike | None = None,
    scale: bool = True,
    weights: Literal["binary", "continuous"] = "binary",
    rho: float = limits.CUT_RHO,
    standard_error: Columns | None = None,
) -> pm.Model:
    """Boundaries where neighbours differ in something you measured: Lee & Mitchell (2012).

        log eta_i = x_i' beta + phi_i
        phi ~ N(0, sigma^2 [rho L(w) + (1 - rho) I]^-1)
        w_ij = 1 if exp(-z_ij' alpha) >= 1/2, else 0

    ``cut`` is 1 - w. With one metric alpha is summed out and drawn exactly afterwards; with several
    it has a step of its own. The default priors are the paper's: N(0, variance 10) for
    ``intercept`` and Uniform(0, 10) for ``sd``. The other parameters are those of `car`.
    `posterior.metrics` says which metrics matter.

    The field sums to zero, which moves its mean into the intercept. The paper's model is this one
    with sigma^2 / (n (1 - rho)) added to the intercept's prior variance.

    Parameters
    ----------
    metrics : list of str, or dict of str to array
        z: columns of the areas, taken as absolute differences, or values of at least 0 for the
        rows of ``areas.edges``. Tied borders are cut together, and a zero cuts nothing.
    alpha_prior : {"uniform", "reciprocal"}
        The reciprocal prior is improper at 0, so here it starts at a tenth of the no-effect
        threshold, log(2) / max(z).
    max_share : float
        alpha is bounded so that each metric alone can cut at most this share of the borders.
        Several metrics together can cut far more.
    bound : float or list of float, optional
        That bound itself, for each metric.
    scale : bool
        Divide each metric by its standard deviation over the borders, as the paper does.
    weights : {"binary", "continuous"}
        With continuous weights w is exp(-z' alpha) itself, and ``cut`` marks those below a half.
    rho : float
        The field's spatial dependence.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> areas = wp.datasets.north_carolina()
    >>> model = wp.models.dissimilarity(
    ...     areas, "deaths_1974", "expected_1974", metrics=["nonwhite_1974"]
    ... )
    """
    data = ArealData.read(areas, outcome, expected, covariates, family, standard_error).single(
        "dissimilarity"
    )
    z = _read_metrics(areas, metrics, scale)
    prior = _cutoffs(z, alpha_prior, max_share, bound)
    if weights not in ("binary", "continuous"):
        raise ValueError(f'weights must be "binary" or "continuous", not {weights!r}.')
    summed_out = weights == "binary" and len(z.columns) == 1
    kind = spec.DISSIMILARITY
    kind = kind if summed_out else replace(kind, most_areas=MOST_AREAS_WITH_RANDOM_EDGES)
    limits.require_size(kind, areas, 1)
    limits.require_cuttable(kind.name, areas, rho)
    unit = data.unit[0]
    centre = 0 if data.family.is_count else data.low[data.has_data].mean()
    options = {
        "rho": rho,
        "kept": _kept(prior),
        "intercept": pm.Normal.dist(centre, 10**0.5 * unit),
    }

    with areal_model(
        kind,
        areas,
        data,
        priors,
        PrecisionStructure.leroux(areas.graph, zero_sum=True),
        **options,
    ) as builder:
        _describe(builder, z, prior, rho)
        precision = builder.priors.precision(
            "", (), builder.pilot.precision, unit, sd=pm.Uniform.dist(0, 10 * unit)
        )
        build = _summed_out if summed_out else _stepped if weights == "binary" else _continuous
        builder.observe(build(builder, areas, prior, precision, rho))
    return builder.model


def _summed_out(
    builder: ModelBuilder, areas: Areas, prior: AlphaPrior, precision: Tensor, rho: float
) -> Tensor:
    """The field as a mixture over nested graphs, and alpha by inverting its conditional CDF."""
    nested_graphs = prior.nested_graphs(areas.graph, rho)
    options = {
        "mixture": nested_graphs,
        "preconditioner": builder.preconditioner,
        "dims": builder.dims,
    }
    field = LerouxCAR("field", areas.graph, precision, rho=rho, zero_sum=True, **options)
    mix_in(field, WithJumps, normal=NormalFit.of(nested_graphs, builder.data, builder.pilot))
    uniform = pm.math.invprobit(pm.Normal("alpha_noise"))
    alpha = prior.alpha(nested_graphs.quantile(field, precision, uniform))
    _report(prior, alpha)
    return field


def _stepped(
    builder: ModelBuilder, areas: Areas, prior: AlphaPrior, precision: Tensor, rho: float
) -> Tensor:
    quantiles = Quantiles("alpha_quantile", prior, dims=layout.METRIC)
    cut = _report(prior, prior.alpha(quantiles))
    options = {"cut": cut, "preconditioner": builder.preconditioner, "dims": builder.dims}
    return LerouxCAR("field", areas.graph, precision, rho=rho, zero_sum=True, **options)


def _continuous(
    builder: ModelBuilder, areas: Areas, prior: AlphaPrior, precision: Tensor, rho: float
) -> Tensor:
    quantiles = pm.Uniform("alpha_quantile", 0, 1, shape=len(prior.high), dims=layout.METRIC)
    alpha = prior.alpha(quantiles)
    _report(prior, alpha)
    weight = pt.exp(-(alpha * prior.metrics).sum(axis=1))
    pm.Deterministic("weight", weight, dims=layout.BORDER)
    options = {"cut": 1 - weight, "preconditioner": builder.preconditioner, "dims": builder.dims}
    return LerouxCAR("field", areas.graph, precision, rho=rho, zero_sum=True, **options)


def _report(prior: AlphaPrior, alpha: Tensor) -> Tensor:
    alpha = pm.Deterministic(layout.ALPHA, alpha, dims=layout.METRIC)
    return pm.Deterministic(layout.CUT, prior.cut(alpha), dims=layout.BORDER)


def _describe(builder: ModelBuilder, metrics: pd.DataFrame, prior: AlphaPrior, rho: float) -> None:
    builder.model.add_coord(layout.METRIC, list(metrics.columns))
    store_constant(layout.ALPHA_NO_EFFECT, LOG_2 / metrics.max(), (layout.METRIC,))
    store_constant(layout.ALPHA_BOUND, prior.high, (layout.METRIC,))
    store_constant("rho", rho)


def _kept(prior: AlphaPrior) -> Floats:
    """Each border's prior chance of being kept, roughly, which is enough for the pilot fit."""
    quantiles = np.linspace(0.3, 1, 8) / len(prior.high) ** 0.5
    # A tenth of every border is kept, so that the pilot leaves no area on its own.
    return 1 - 0.9 * np.mean([prior.cut(prior.alpha(q)) for q in quantiles], axis=0)


def _read_metrics(areas: Areas, metrics: Any, scale: bool) -> pd.DataFrame:
    values = border_values(areas, metrics, "metrics")
    if not len(values.columns):
        raise ValueError("metrics is empty. Name a column in which neighbours differ.")
    for name, column in values.items():
        if (negative := column.to_numpy() < 0).any():
            raise ValueError(
                f"{counted(int(negative.sum()), 'border has', 'borders have')} a negative "
                f'"{name}": {name_borders(areas, negative)}. A dissimilarity is at least 0.'
            )
    return values / values.std() if scale else values


def _cutoffs(
    metrics: pd.DataFrame, alpha_prior: str, max_share: float, bound: ArrayLike | None
) -> AlphaPrior:
    if alpha_prior not in ("uniform", "reciprocal"):
        raise ValueError(f'alpha_prior must be "uniform" or "reciprocal", not {alpha_prior!r}.')
    if bound is None:
        high = np.array([_bound(str(name), z.to_numpy(), max_share) for name, z in metrics.items()])
    elif np.size(bound) in (1, metrics.shape[1]) and np.all(np.isfinite(bound)):
        high = np.broadcast_to(np.asarray(bound, dtype=np.float64), metrics.shape[1]).copy()
    else:
        raise ValueError(f"bound must be one finite number, or one for each metric, not {bound!r}.")
    threshold = LOG_2 / metrics.max().to_numpy()
    if not np.all(high > 0) or (high / threshold).sum() <= 1:
        raise ValueError(
            f"With the bound {high.round(5).tolist()} no border can be cut: alpha must be able to "
            f"pass {threshold.round(5).tolist()}. Raise bound or max_share."
        )
    reciprocal = alpha_prior == "reciprocal"
    low = RECIPROCAL_FLOOR * np.minimum(threshold, high) if reciprocal else 0 * high
    return AlphaPrior(metrics.to_numpy(), low, high, reciprocal)


def _bound(name: str, z: Floats, max_share: float) -> float:
    """The alpha at which a metric cuts `max_share` of the borders.

    If fewer are positive, as with an indicator, it is twice the alpha that cuts all of those.
    """
    if not 0 < max_share <= 1:
        raise ValueError(f"max_share must be above 0 and at most 1, not {max_share!r}.")
    critical = max(np.quantile(z, 1 - max_share), z[z > 0].min() / 2)
    if critical >= z.max():
        raise ValueError(
            f'"{name}" has its largest value on {np.mean(z == z.max()):.0%} of the borders. Tied '
            f"borders are cut together, so raise max_share from {max_share:g}, or give bound."
        )
    return float(LOG_2 / critical)

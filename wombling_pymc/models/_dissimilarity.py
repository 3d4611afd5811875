"""The dissimilarity model of Lee & Mitchell (2012)."""

from typing import Any, Literal

import pymc as pm
from numpy.typing import ArrayLike

from wombling_pymc.building import ArealModel, Columns, Covariates, PriorOverrides
from wombling_pymc.distributions import Dissimilarity, LerouxCAR
from wombling_pymc.geography import Areas


def dissimilarity(
    areas: Areas,
    outcome: Columns,
    expected: Columns | None = None,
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
    rho: float = 0.99,
    groups: Columns = (),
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

    Several outcomes each have a field, and with data by period a field follows the AR(1) of
    `space_time`. One set of cuts serves them all, and alpha then has its own step.

    The field sums to zero, which moves its mean into the intercept. The paper's model is this one
    with sigma^2 / (n (1 - rho)) added to the intercept's prior variance.

    Parameters
    ----------
    metrics, alpha_prior, max_share, bound, scale, weights
        As for `distributions.Dissimilarity`. The metrics z are columns of the areas, taken as
        absolute differences, or values for the rows of ``areas.edges``.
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
    if not isinstance(outcome, str) and len(outcome) == 1:
        (outcome,) = outcome
    of_alpha: dict[str, Any] = {"alpha_prior": alpha_prior, "max_share": max_share, "bound": bound}
    data = areas, outcome, expected, covariates, family, priors
    with ArealModel(*data, groups=groups, standard_error=standard_error, name="dissimilarity") as m:
        cut = Dissimilarity("cut", areas, metrics, scale=scale, weights=weights, **of_alpha)
        tau = m.precision(sd=pm.Uniform.dist(0, 10 * m.unit))
        phi = LerouxCAR("field", areas.graph, tau, rho=rho, cut=cut, zero_sum=True, time=m.time())
        return m.observe(phi, intercept=pm.Normal.dist(m.centre, 10**0.5 * m.unit))

"""A log likelihood for cross-validation, with each observation's own effect integrated out."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.expressions import Values
from wombling_pymc._fit.observations import FamilyParameters, Observations
from wombling_pymc._gaussian import quadrature
from wombling_pymc._gaussian.conditionals import Conditional
from wombling_pymc._util import compat
from wombling_pymc._util.typing import Fit, Floats, Ints
from wombling_pymc.models._registry import PLAIN, spec_of
from wombling_pymc.posterior._criteria.priors import CellPriors

# Draws contradict a prior if a departure is both certain and large. Among a million t statistics
# from 20 batches, fewer than one passes 8 by chance. A quarter of a posterior sd, or of its
# variance, is more than the approximations for a small map or a firm intercept leave.
_BATCHES = 20
_ERRORS = 8
_MATTERS = 0.25


def integrated_log_likelihood(idata: Fit) -> Fit:
    """A copy of a fit on which ``az.loo`` and ``az.compare`` can be trusted.

    Leaving an area out changes the posterior of its own effect so much that importance sampling
    fails, with a high Pareto k. Here the likelihood of each observation is averaged over that
    effect's prior given all the other effects, by adaptive Gauss-Hermite quadrature. The quantity
    that LOO estimates stays the same, and the weights become stable. Where edges are random, the
    average is also over the cuts of up to four of the area's borders, and in the plateau model over
    the area's label.

    The intercept is taken to have a flat or weak prior. Under ``components="shared"``, the slight
    shift that keeps each component's sum at zero is allowed for to second order.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit of one of the areal models, or of `gaussian_process`.

    Returns
    -------
    InferenceData or DataTree
        The same draws, with another ``log_likelihood`` group.

    Raises
    ------
    NotImplementedError
        For a model whose prior is unknown: one in plain PyMC, or one with a term added that
        depends on the random effects.

    Examples
    --------
    >>> import arviz as az, wombling_pymc as wp
    >>> model = wp.models.car(wp.datasets.north_carolina(), "deaths_1979", "expected_1979")
    >>> idata = wp.fit(model, random_seed=1, progressbar=False)
    >>> loo = az.loo(wp.posterior.integrated_log_likelihood(idata))
    """
    spec = spec_of(idata)
    result = spec.left_out(idata) if spec.left_out else _integrated(idata)
    posterior = draws.posterior_of(idata)
    observed = compat.group(idata, "observed_data")[layout.OBSERVED]
    values = xr.DataArray(
        result.reshape(posterior.sizes["chain"], posterior.sizes["draw"], *observed.shape),
        dims=("chain", "draw", *observed.dims),
        coords={"chain": posterior["chain"], "draw": posterior["draw"], **observed.coords},
    )
    replaced = {"log_likelihood": values.to_dataset(name=layout.OBSERVED)}
    return compat.make_fit(compat.groups(idata) | replaced)


def _integrated(idata: Fit) -> Floats:
    spec = spec_of(idata)
    data = None if spec is PLAIN else spec.likelihood(idata)
    if not isinstance(data, Observations):
        raise NotImplementedError(
            "Effects can be integrated out only if the fit records their prior, as that of an "
            "ArealModel does. Use az.loo on this fit as it is, and check its Pareto k."
        )
    draws.require_whole(idata)
    posterior = draws.posterior_of(idata)
    priors = CellPriors.of(data)
    _require_recorded_prior(data, priors)
    n_samples = posterior.sizes["chain"] * posterior.sizes["draw"]
    result = np.empty((n_samples, len(data)), posterior[data.fitted].dtype)
    for rows, values, predictor, own in _in_chunks(data):
        integrate = partial(quadrature.integrate, data, priors.constrained, predictor, own)
        if (mixture := priors.mixture(values)) is None:
            result[rows] = integrate(priors.as_drawn(values))
        else:
            result[rows] = _sum_over(mixture, data, integrate)
    return result


def _in_chunks(data: Observations) -> Iterator[tuple[Ints, Values, Floats, FamilyParameters]]:
    """A few draws at a time: their numbers, values, linear predictor and family's parameters."""
    posterior, constants = draws.posterior_of(data.fit), draws.constants_of(data.fit)
    numbers = np.arange(posterior.sizes["chain"] * posterior.sizes["draw"])
    for chain, rows in enumerate(numbers.reshape(posterior.sizes["chain"], -1)):
        for part in draws.chunks(len(rows), 8 * len(data)):
            some = posterior.isel(chain=[chain], draw=part)
            small = compat.make_fit({"posterior": some, "constant_data": constants})
            yield rows[part], Values(some.isel(chain=0), constants), *data.drawn(small)


def _require_recorded_prior(data: Observations, priors: CellPriors) -> None:
    """Refuse a fit of a model to whose effects the user has added a term."""
    constants = draws.constants_of(data.fit)
    # Only `fit` sees the model. Of any other sampler's fit, the draws must tell.
    known = layout.CHANGED in constants
    if bool(constants[layout.CHANGED]) if known else _contradicts(data, priors):
        raise NotImplementedError(
            "The random effects of this fit do not have the recorded prior, as when a Potential "
            "or another likelihood is added, so they cannot be integrated out. Use az.loo on this "
            "fit as it is, and check its Pareto k."
        )


def _contradicts(data: Observations, priors: CellPriors) -> bool:
    """Whether the draws are clearly not from the posterior that the recorded prior gives.

    If g is the slope of the log posterior in a linear predictor, and z that predictor standardised,
    then integration by parts gives E[g] = 0 and E[g z] sd = -1. An added term breaks these.
    """
    sizes = draws.posterior_of(data.fit).sizes
    n_draws = sizes["chain"] * sizes["draw"]
    if n_draws < _BATCHES**2:
        return False
    moments = [(p.mean(axis=0), p.std(axis=0)) for _, p, _ in data.in_chunks()]
    mean, sd = np.concatenate(moments, axis=1)
    batches = np.zeros((_BATCHES, 2, len(data)))
    for rows, values, predictor, own in _in_chunks(data):
        deviation, variance = quadrature.prior_of_observations(
            data, priors.constrained, predictor, own, priors.as_drawn(values)
        )
        slope, _ = quadrature.likelihood_derivatives(data, predictor, own, variance)
        slope -= deviation / variance
        departures = np.stack([slope * sd, slope * (predictor - mean) + 1], axis=1)
        np.add.at(batches, rows * _BATCHES // n_draws, departures * _BATCHES / n_draws)
    error = batches.std(axis=0, ddof=1) / np.sqrt(_BATCHES)
    return bool(np.any(np.abs(batches.mean(axis=0)) > np.maximum(_ERRORS * error, _MATTERS)))


def _sum_over(
    mixture: Iterator[tuple[Floats, Conditional]],
    data: Observations,
    integrate: Callable[[Conditional], Floats],
) -> Floats:
    """Average over the cuts or labels around each observation."""
    total = weight = np.array(-np.inf)
    for log_weights, prior in mixture:
        log_weight = log_weights[:, data.place, data.panel]
        total = np.logaddexp(total, log_weight + integrate(prior))
        weight = np.logaddexp(weight, log_weight)
    return total - weight

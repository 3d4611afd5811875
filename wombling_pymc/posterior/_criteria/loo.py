"""A log likelihood for cross-validation, with each observation's own effect integrated out."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.observations import Observations
from wombling_pymc._util import compat
from wombling_pymc._util.lazy import later
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.models._registry import spec_of
from wombling_pymc.posterior._criteria.left_out import LeftOut


def integrated_log_likelihood(idata: Fit) -> Fit:
    """A copy of a fit on which ``az.loo`` and ``az.compare`` can be trusted.

    What `fit` returns is so already. This is for a result of ``pm.sample``, and for older fits.

    Leaving an area out changes the posterior of its own effect so much that importance sampling
    fails, with a high Pareto k. Here the likelihood of each observation is averaged over that
    effect's prior given all the other effects, by adaptive Gauss-Hermite quadrature. The quantity
    that LOO estimates stays the same, and the weights become stable. Where edges are random, the
    average is also over the cuts of up to four of the area's borders, and in the plateau model over
    the area's label.

    A field that sums to zero is integrated out only if the intercept's prior is flat or weak. Under
    ``components="shared"``, the slight shift that keeps each component's sum at zero is allowed for
    to second order.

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
    group = _labelled(idata, integrated(idata).reshape(_shape(idata)))
    return compat.make_fit(compat.groups(idata) | {"log_likelihood": group})


def left_out_predictions(idata: Fit, *, random_seed: int | None = 0) -> Fit:
    """A copy of a fit with the replicated data that ArviZ's LOO-PIT and predictive plots need.

    Each observation is simulated with its own effect drawn anew, given all the others (Marshall &
    Spiegelhalter 2003). Those of ``pm.sample_posterior_predictive`` keep the effect that the
    observation itself has set, so almost any model passes a check with them. In the copy's
    ``observed_data``, a censored count is a replicate that fell within its range.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit of one of the areal models, or of `gaussian_process`.
    random_seed : int, optional

    Returns
    -------
    InferenceData or DataTree
        The same draws, with a ``posterior_predictive`` group and the integrated log likelihood.

    Examples
    --------
    >>> import wombling_pymc as wp
    >>> model = wp.models.car(wp.datasets.north_carolina(), "deaths_1979", "expected_1979")
    >>> idata = wp.fit(model, sampler="laplace", progressbar=False)
    >>> wp.posterior.left_out_predictions(idata)["posterior_predictive"]["observed"].shape
    (1, 4000, 100)
    """
    spec = spec_of(idata)
    draw = partial(spec.replicates, idata) if spec.replicates else LeftOut(idata).replicates
    values = draw(random_seed).astype(_observed(idata).dtype)
    groups = compat.groups(integrated_log_likelihood(idata))
    groups["posterior_predictive"] = _labelled(idata, values.reshape(_shape(idata)))
    if isinstance(data := spec.likelihood(idata), Observations) and np.any(data.high > data.low):
        filled = _within_ranges(data, values).astype(values.dtype).reshape(_observed(idata).shape)
        observed = {layout.OBSERVED: _observed(idata).copy(data=filled)}
        groups["observed_data"] = groups["observed_data"].assign(observed)
    return compat.make_fit(groups)


def _within_ranges(data: Observations, replicates: Floats) -> Floats:
    """For a censored count, a replicate within its range. Any fixed value would skew a check."""
    is_inside = (data.low <= replicates) & (replicates <= data.high)
    first = replicates[is_inside.argmax(axis=0), np.arange(len(data))]
    return first.clip(data.low, data.high)


def integrated(idata: Fit) -> Floats:
    """The values of `integrated_log_likelihood`, as (sample, observation)."""
    spec = spec_of(idata)
    return spec.left_out(idata) if spec.left_out else LeftOut(idata).log_likelihood()


def log_likelihood_later(idata: Fit) -> xr.Dataset:
    """The group for a new fit. It costs neither time nor memory until it is read."""
    posterior = draws.posterior_of(idata)
    is_single = any(variable.dtype == np.float32 for variable in posterior.values())
    values = later(partial(_best_known, idata), _shape(idata), "f4" if is_single else "f8")
    return _labelled(idata, values)


def _best_known(idata: Fit) -> Floats:
    try:
        return integrated(idata)
    except NotImplementedError:
        return np.hstack(list(spec_of(idata).likelihood(idata).pointwise()))


def _observed(idata: Fit) -> xr.DataArray:
    return compat.group(idata, "observed_data")[layout.OBSERVED]


def _shape(idata: Fit) -> tuple[int, ...]:
    sizes = draws.posterior_of(idata).sizes
    return sizes["chain"], sizes["draw"], *_observed(idata).shape


def _labelled(idata: Fit, values: Any) -> xr.Dataset:
    posterior, observed = draws.posterior_of(idata), _observed(idata)
    coords = {"chain": posterior["chain"], "draw": posterior["draw"], **observed.coords}
    return xr.Dataset({layout.OBSERVED: (("chain", "draw", *observed.dims), values)}, coords)

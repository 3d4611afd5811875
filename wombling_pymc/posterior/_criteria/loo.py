"""A log likelihood for cross-validation, with each observation's own effect integrated out."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr

from wombling_pymc import layout
from wombling_pymc._fit import draws
from wombling_pymc._fit.conditionals import Conditional, Effects
from wombling_pymc._fit.observations import Observations, Own
from wombling_pymc._fit.spec import Mixture
from wombling_pymc._util import compat
from wombling_pymc._util.typing import Fit, Floats, Ints
from wombling_pymc.geography.graph import Graph
from wombling_pymc.models._registry import spec_of
from wombling_pymc.posterior._criteria import quadrature

Prior = Callable[[Effects], Conditional]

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
        For a model whose prior is unknown: your own, or a factory's with a term added that depends
        on the random effects.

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
    if spec.conditional is None:
        raise NotImplementedError(
            "Effects can be integrated out of the package's own areal models only, since it needs "
            "their prior. Use az.loo on this fit as it is, and check its Pareto k."
        )
    draws.require_whole(idata)
    posterior, constants = draws.posterior_of(idata), draws.constants_of(idata)
    data = spec.likelihood(idata)
    assert isinstance(data, Observations)
    graph = _prior_graph(constants, spec.place)
    _require_factory_prior(data, graph, spec.conditional)
    mixture = spec.mixture(graph, constants) if spec.mixture else None
    n_samples = posterior.sizes["chain"] * posterior.sizes["draw"]
    result = np.empty((n_samples, len(data)), posterior[data.fitted].dtype)
    for rows, effects, predictor, own in _in_chunks(data, graph):
        integrate = partial(quadrature.integrate, data, graph, predictor, own)
        if mixture is None:
            result[rows] = integrate(spec.conditional(effects))
        else:
            result[rows] = _sum_over(mixture, data, effects, integrate)
    return result


def _in_chunks(data: Observations, graph: Graph) -> Iterator[tuple[Ints, Effects, Floats, Own]]:
    """A few draws at a time: their numbers, effects, linear predictor and family's parameters."""
    posterior, constants = draws.posterior_of(data.fit), draws.constants_of(data.fit)
    numbers = np.arange(posterior.sizes["chain"] * posterior.sizes["draw"])
    for chain, rows in enumerate(numbers.reshape(posterior.sizes["chain"], -1)):
        for part in draws.chunks(len(rows), 8 * len(data)):
            some = posterior.isel(chain=[chain], draw=part)
            small = compat.make_fit({"posterior": some, "constant_data": constants})
            yield rows[part], Effects(graph, some.isel(chain=0), constants), *data.drawn(small)


def _require_factory_prior(data: Observations, graph: Graph, prior: Prior) -> None:
    """Refuse a fit of a model to whose effects the user has added a term."""
    constants = draws.constants_of(data.fit)
    # Only `fit` sees the model. Of any other sampler's fit, the draws must tell.
    known = layout.CHANGED in constants
    if bool(constants[layout.CHANGED]) if known else _contradicts(data, graph, prior):
        raise NotImplementedError(
            "The random effects of this fit do not have the factory's prior, as when a Potential "
            "or another likelihood is added, so they cannot be integrated out. Use az.loo on this "
            "fit as it is, and check its Pareto k."
        )


def _contradicts(data: Observations, graph: Graph, prior: Prior) -> bool:
    """Whether the draws are clearly not from the posterior that the factory's prior gives.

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
    for rows, effects, predictor, own in _in_chunks(data, graph):
        deviation, variance = quadrature.prior_of_observations(
            data, graph, predictor, own, prior(effects)
        )
        slope, _ = quadrature.likelihood_derivatives(data, predictor, own, variance)
        slope -= deviation / variance
        departures = np.stack([slope * sd, slope * (predictor - mean) + 1], axis=1)
        np.add.at(batches, rows * _BATCHES // n_draws, departures * _BATCHES / n_draws)
    error = batches.std(axis=0, ddof=1) / np.sqrt(_BATCHES)
    return bool(np.any(np.abs(batches.mean(axis=0)) > np.maximum(_ERRORS * error, _MATTERS)))


def _prior_graph(constants: xr.Dataset, dim: str) -> Graph:
    names = (layout.LINK_LEFT, layout.LINK_RIGHT, layout.LINK_WEIGHT)
    links = [constants[name].to_numpy() for name in names if name in constants]
    return Graph.from_pairs(constants.sizes[dim], *links)


def _sum_over(
    mixture: Mixture,
    data: Observations,
    effects: Effects,
    integrate: Callable[[Conditional], Floats],
) -> Floats:
    """Average over the cuts or labels around each observation."""
    total = weight = np.array(-np.inf)
    for log_weights, prior in mixture(effects):
        log_weight = log_weights[:, data.place, data.panel]
        total = np.logaddexp(total, log_weight + integrate(prior))
        weight = np.logaddexp(weight, log_weight)
    return total - weight

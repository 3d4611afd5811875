"""A log likelihood for cross-validation, with each observation's own effect integrated out."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.special import roots_hermitenorm

from wombling_pymc import _compat, layout
from wombling_pymc._typing import Fit, Floats, Ints
from wombling_pymc.geography.graph import Graph
from wombling_pymc.posterior import draws
from wombling_pymc.posterior.conditionals import Conditional, Effects, Relinked
from wombling_pymc.posterior.likelihood import Observations

_NODES, _WEIGHTS = roots_hermitenorm(11)

# Draws contradict a prior if a departure is both certain and large. Among a million t statistics
# from 20 batches, fewer than one passes 8 by chance. A quarter of a posterior sd, or of its
# variance, is more than the approximations for a small map or a firm intercept leave.
_BATCHES = 20
_ERRORS = 8
_MATTERS = 0.25

# A prior given as a function can make any of these constant data.
_PARAMETERS = (
    *("precision", "sd", "shared_precision", "specific_precision", "dependence", "bridge"),
    *("cut_rate", "cut_coefficients"),
)


def integrated_log_likelihood(idata: Fit) -> Fit:
    """A copy of a fit on which ``az.loo`` and ``az.compare`` can be trusted.

    Leaving an area out changes the posterior of its own effect so much that importance sampling
    fails, with a high Pareto k. Here the likelihood of each observation is averaged over that
    effect's prior given all the other effects, by adaptive Gauss-Hermite quadrature. The quantity
    that LOO estimates stays the same, and the weights become stable. Where edges are random, the
    average is also over the cuts of up to four of the area's borders.

    The intercept is taken to have a flat or weak prior. Under ``components="shared"``, the slight
    shift that keeps each component's sum at zero is allowed for to second order.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A fit of one of the areal models.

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
    posterior, constants = draws.posterior_of(idata), draws.constants_of(idata)
    if layout.MODEL not in constants or draws.family_of(idata) == "point_process":
        raise NotImplementedError(
            "Effects can be integrated out of the package's own areal models only, since it needs "
            "their prior. Use az.loo on this fit as it is, and check its Pareto k."
        )
    draws.require_whole(idata)
    data = Observations.from_fit(idata)
    graph = _prior_graph(constants, layout.BORDER if data.family == "edge" else layout.AREA)
    _require_factory_prior(idata, data, graph)
    patterns = None
    # Cuts stay as drawn in a fit without their prior, or if rounding would spoil the determinants.
    if layout.BINDING in constants and 1 - float(constants["rho"]) >= 1e-6 * graph.weights.max():
        from wombling_pymc.posterior.cut_patterns import CutPatterns

        patterns = CutPatterns(graph, constants)
    observed = _compat.group(idata, "observed_data")[layout.OBSERVED]
    dtype = posterior[layout.RELATIVE_RISK if data.family != "edge" else layout.EDGE_EFFECT].dtype
    result = np.empty((posterior.sizes["chain"] * posterior.sizes["draw"], len(data)), dtype)
    for rows, effects, predictor, spread in _in_chunks(idata, data, graph):
        integrate = partial(_integrate, data, graph, predictor, spread)
        if patterns is None:
            result[rows] = integrate(effects.conditional())
        else:
            result[rows] = _sum_over(patterns.around_areas(effects), data, effects, integrate)
    values = xr.DataArray(
        result.reshape(posterior.sizes["chain"], posterior.sizes["draw"], *observed.shape),
        dims=("chain", "draw", *observed.dims),
        coords={"chain": posterior["chain"], "draw": posterior["draw"], **observed.coords},
    )
    replaced = {"log_likelihood": values.to_dataset(name=layout.OBSERVED)}
    return _compat.make_fit(_compat.groups(idata) | replaced)


def _in_chunks(
    fit: Fit, data: Observations, graph: Graph
) -> Iterator[tuple[Ints, Effects, Floats, Floats | None]]:
    """A few draws at a time: their numbers, effects, linear predictor and spread."""
    posterior, constants = draws.posterior_of(fit), draws.constants_of(fit)
    model = layout.MODELS[int(constants[layout.MODEL])]
    rho = float(constants["rho"]) if "rho" in constants else None
    level_sd = np.ravel(constants[layout.LEVEL_SD]) if layout.LEVEL_SD in constants else None
    as_data = [name for name in _PARAMETERS if name in constants]
    numbers = np.arange(posterior.sizes["chain"] * posterior.sizes["draw"])
    for chain, rows in enumerate(numbers.reshape(posterior.sizes["chain"], -1)):
        for part in draws.chunks(len(rows), 8 * len(data)):
            some = posterior.isel(chain=[chain], draw=part)
            held = constants[as_data].expand_dims(draw=some["draw"].to_numpy())
            effects = Effects(model, graph, some.isel(chain=0).assign(held), rho, level_sd)
            small = _compat.make_fit({"posterior": some, "constant_data": constants})
            yield rows[part], effects, data.predictor(small), data.spread(small)


def _require_factory_prior(fit: Fit, data: Observations, graph: Graph) -> None:
    """Refuse a fit of a model to whose effects the user has added a term."""
    constants = draws.constants_of(fit)
    # Only `fit` sees the model. Of any other sampler's fit, the draws must tell.
    known = layout.CHANGED in constants
    if bool(constants[layout.CHANGED]) if known else _contradicts_prior(fit, data, graph):
        raise NotImplementedError(
            "The random effects of this fit do not have the factory's prior, as when a Potential "
            "or another likelihood is added, so they cannot be integrated out. Use az.loo on this "
            "fit as it is, and check its Pareto k."
        )


def _contradicts_prior(fit: Fit, data: Observations, graph: Graph) -> bool:
    """Whether the draws are clearly not from the posterior that the factory's prior gives.

    If g is the slope of the log posterior in a linear predictor, and z that predictor standardised,
    then integration by parts gives E[g] = 0 and E[g z] sd = -1. An added term breaks these.
    """
    sizes = draws.posterior_of(fit).sizes
    n_draws = sizes["chain"] * sizes["draw"]
    if n_draws < _BATCHES**2:
        return False
    moments = [(p.mean(axis=0), p.std(axis=0)) for _, p, _ in data.in_chunks(fit)]
    mean, sd = np.concatenate(moments, axis=1)
    batches = np.zeros((_BATCHES, 2, len(data)))
    for rows, effects, predictor, spread in _in_chunks(fit, data, graph):
        gap, variance = _of_observations(data, graph, predictor, spread, effects.conditional())
        slope = _derivatives(data, predictor, spread, variance)[0] - gap / variance
        departures = np.stack([slope * sd, slope * (predictor - mean) + 1], axis=1)
        np.add.at(batches, rows * _BATCHES // n_draws, departures * _BATCHES / n_draws)
    error = batches.std(axis=0, ddof=1) / np.sqrt(_BATCHES)
    return bool(np.any(np.abs(batches.mean(axis=0)) > np.maximum(_ERRORS * error, _MATTERS)))


def _prior_graph(constants: xr.Dataset, dim: str) -> Graph:
    names = (layout.LINK_LEFT, layout.LINK_RIGHT, layout.LINK_WEIGHT)
    links = [constants[name].to_numpy() for name in names if name in constants]
    return Graph.from_pairs(constants.sizes[dim], *links)


def _sum_over(
    patterns: Iterable[tuple[Floats, Relinked]],
    data: Observations,
    effects: Effects,
    integrate: Callable[[Conditional], Floats],
) -> Floats:
    """Average over patterns of cuts, each weighed with the observation's effect integrated out."""
    total = weight = np.array(-np.inf)
    for log_density, relinked in patterns:
        prior = replace(effects, relinked=relinked).conditional()
        log_weight = (log_density - prior.log_density())[:, data.place, data.outcome]
        total = np.logaddexp(total, log_weight + integrate(prior))
        weight = np.logaddexp(weight, log_weight)
    return total - weight


def _of_observations(
    data: Observations, graph: Graph, predictor: Floats, spread: Floats | None, prior: Conditional
) -> tuple[Floats, Floats]:
    """How far each observation's predictor lies above its conditional mean, and its variance."""
    gap, variance, tied = (
        np.broadcast_to(values, prior.gap.shape)[:, data.place, data.outcome]
        for values in (prior.gap, prior.variance, prior.tied)
    )
    if graph.n_components > 1 and graph.n_edges and tied.any():
        derivatives = _derivatives(data, predictor, spread, variance)
        return _keep_sums_at_zero(data, graph, gap, variance, tied, *derivatives)
    return gap, variance


def _integrate(
    data: Observations, graph: Graph, predictor: Floats, spread: Floats | None, prior: Conditional
) -> Floats:
    """The log of the likelihood, averaged over the conditional prior of the linear predictor."""
    gap, variance = _of_observations(data, graph, predictor, spread, prior)
    mean = predictor - gap
    mode, sd = _mode(data, predictor, spread, mean, variance)
    points = mode + sd * _NODES[:, None, None]
    terms = data.log_density(points, spread) - (points - mean) ** 2 / (2 * variance)
    terms += (np.log(_WEIGHTS) + _NODES**2 / 2)[:, None, None]
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0) * sd / np.sqrt(2 * np.pi * variance))


def _mode(
    data: Observations, start: Floats, spread: Floats | None, mean: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """The peak and the width of each integrand, by Newton's method.

    Under other cuts the peak can be far from the drawn predictor. Such cells get further steps.
    """

    def step(data: Observations, at: Floats, spread: Floats | None, cells: Any) -> list[Floats]:
        slope, firmness = _derivatives(data, at, spread, variance[cells])
        sd = (firmness + 1 / variance[cells]) ** -0.5
        wanted = sd * (slope - (at - mean[cells]) / variance[cells])
        # A step may go as far as the prior's mean. Beyond that it could overshoot and overflow.
        reach = 3 + np.maximum(np.sign(wanted) * (mean[cells] - at) / sd, 0)
        return [at + sd * np.clip(wanted, -reach, reach), sd, np.abs(wanted)]

    mode, sd, moved = step(data, step(data, start, spread, ...)[0], spread, ...)
    for _ in range(200):
        cells = np.nonzero(moved > 0.1)
        if not len(cells[0]):
            break
        own = None if spread is None else spread[cells]
        mode[cells], sd[cells], moved[cells] = step(data[cells[1]], mode[cells], own, cells)
    return mode, sd


def _derivatives(
    data: Observations, at: Floats, spread: Floats | None, variance: Floats
) -> tuple[Floats, Floats]:
    """The slope of the log likelihood, and minus its curvature."""
    step = 0.01 * np.sqrt(variance if data.family == "gaussian" else np.minimum(variance, 1))
    below, here, above = data.log_density(at + np.multiply.outer([-1, 0, 1], step), spread)
    return (above - below) / (2 * step), np.maximum(2 * here - above - below, 0) / step**2


def _keep_sums_at_zero(
    data: Observations,
    graph: Graph,
    gap: Floats,
    variance: Floats,
    tied: Floats,
    slope: Floats,
    firmness: Floats,
) -> tuple[Floats, Floats]:
    """Add what the other observations say about an effect, on a map in several pieces.

    Raising an intrinsic effect by t lowers its component by t / size. Raising the intercept by
    t / n undoes that on a connected map. Otherwise a little is left, which the other data feel.
    """
    component = graph.components[data.place]
    size = np.bincount(graph.components)[component]
    outside = tied * (size > 1) / graph.n
    inside = outside - tied * (size > 1) / size
    pieces = component + graph.n_components * data.outcome

    def felt(values: Floats, power: int) -> Floats:
        piece, outcome = _group_sums(values, pieces), _group_sums(values, data.outcome)
        return inside**power * (piece - values) + outside**power * (outcome - piece)

    precision = 1 / variance + felt(firmness, 2)
    shift = (gap / variance - felt(slope, 1)) / precision
    return (1 + inside) * shift, (1 + inside) ** 2 / precision


def _group_sums(values: Floats, groups: np.ndarray) -> Floats:
    """For each column, the sum of the columns in its group."""
    members = sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
    return (values @ members)[:, groups]

"""Average each observation's likelihood over its effect's conditional prior."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import roots_hermitenorm

from wombling_pymc._families import NUMPY
from wombling_pymc._families.gaussian import Gaussian
from wombling_pymc._fit.observations import FamilyParameters, Observations, select
from wombling_pymc._gaussian.conditionals import Conditional
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography import Graph

# The nodes follow each integrand's peak and width, so few are needed.
_NODES, _WEIGHTS = roots_hermitenorm(11)
_WEIGHTS /= _WEIGHTS.sum()


def prior_of_observations(
    data: Observations,
    graph: Graph | None,
    predictor: Floats,
    own: FamilyParameters,
    prior: Conditional,
) -> tuple[Floats, Floats]:
    """How far each observation's predictor lies above its conditional mean, and its variance."""
    shape = prior.deviation.shape
    cells = data.place * shape[2] + data.panel

    def each(values: Floats | float) -> Floats:
        return np.broadcast_to(values, shape).reshape(shape[0], -1).take(cells, axis=1)

    deviation, variance = each(prior.deviation), each(prior.variance)
    if graph is not None and graph.n_components > 1 and np.any(prior.constrained_share):
        derivatives = likelihood_derivatives(data, predictor, own, variance)
        share = each(prior.constrained_share)
        return _keep_sums_at_zero(data, graph, deviation, variance, share, *derivatives)
    return deviation, variance


def integrate(
    data: Observations,
    graph: Graph | None,
    predictor: Floats,
    own: FamilyParameters,
    prior: Conditional,
) -> Floats:
    """The log of the likelihood, averaged over the conditional prior of the linear predictor.

    `graph` is that of a constrained field, if there is one.
    """
    deviation, variance = prior_of_observations(data, graph, predictor, own, prior)
    family = data.family
    # Extra zeros would give the integrand a second peak, so they are added afterwards.
    data = replace(data, family=family.plain or family)
    if isinstance(family, Gaussian):
        spread = variance + family.variance(predictor, data.exposure, **own)
        return -(np.log(2 * np.pi * spread) + (data.low - predictor + deviation) ** 2 / spread) / 2
    total = np.empty(predictor.shape)
    rest = np.arange(len(data))
    if form := data.family.as_trials(data.low, predictor, data.exposure, **own):
        from wombling_pymc._gaussian.count_integrals import log_ratios  # it loads numba

        arrays = (np.broadcast_to(x, total.shape) for x in (*form, deviation, variance))
        total = log_ratios(np.array(data.low), *map(_plain, arrays), _NODES, _WEIGHTS)
        total += data.family.log_density(NUMPY, data.low, predictor, data.exposure, **own)
        rest = np.flatnonzero(data.high > data.low)
    if len(rest):
        cells = np.s_[:, rest]
        given = predictor[cells], select(own, cells), deviation[cells], variance[cells]
        total[cells] = _of_any_likelihood(data[rest], *given)
    return family.from_plain(NUMPY, total, data.low, **own)


def _plain(values: Floats) -> Floats:
    """Arrays of one type need only one compilation."""
    return np.array(values, dtype=np.float64, order="C")


def _of_any_likelihood(
    data: Observations, start: Floats, own: FamilyParameters, deviation: Floats, variance: Floats
) -> Floats:
    mean = start - deviation
    mode, sd = _mode(data, start, own, mean, variance)
    points = mode + sd * _NODES[:, None, None]
    terms = data.log_density(points, own) - (points - mean) ** 2 / (2 * variance)
    terms += (np.log(_WEIGHTS) + _NODES**2 / 2)[:, None, None]
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0) * sd / np.sqrt(variance))


def _mode(
    data: Observations, start: Floats, own: FamilyParameters, mean: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """The peak and the width of each integrand, by Newton's method.

    Under other cuts the peak can be far from the drawn predictor. Such cells get further steps.
    """

    def step(data: Observations, at: Floats, own: FamilyParameters, cells: Any) -> list[Floats]:
        slope, curvature = likelihood_derivatives(data, at, own, variance[cells])
        sd = (curvature + 1 / variance[cells]) ** -0.5
        wanted = sd * (slope - (at - mean[cells]) / variance[cells])
        # A step may go as far as the prior's mean. Beyond that it could overshoot and overflow.
        reach = 3 + np.maximum(np.sign(wanted) * (mean[cells] - at) / sd, 0)
        return [at + sd * np.clip(wanted, -reach, reach), sd, np.abs(wanted)]

    mode, sd, moved = step(data, step(data, start, own, ...)[0], own, ...)
    for _ in range(200):
        cells = np.nonzero(moved > 0.1)  # within a tenth of an sd, the nodes are well placed
        if not len(cells[0]):
            break
        mode[cells], sd[cells], moved[cells] = step(
            data[cells[1]], mode[cells], select(own, cells), cells
        )
    return mode, sd


def likelihood_derivatives(
    data: Observations, at: Floats, own: FamilyParameters, variance: Floats
) -> tuple[Floats, Floats]:
    """Over a hundredth of the prior's sd."""
    spread = np.minimum(variance, 1) if data.family.is_count else variance
    return data.linearise(at, own, 0.01 * np.sqrt(spread))


def _keep_sums_at_zero(
    data: Observations,
    graph: Graph,
    deviation: Floats,
    variance: Floats,
    constrained_share: Floats,
    slope: Floats,
    curvature: Floats,
) -> tuple[Floats, Floats]:
    """Add what the other observations say about an effect, on a map in several pieces.

    Raising an intrinsic effect by t lowers its component by t / size. Raising the intercept by
    t / n undoes that on a connected map. Otherwise a little is left, which the other data feel.
    """
    component = graph.components[data.place]
    size = np.bincount(graph.components)[component]
    outside = constrained_share * (size > 1) / graph.n
    inside = outside - constrained_share * (size > 1) / size
    pieces = component + graph.n_components * data.panel

    def felt(values: Floats, power: int) -> Floats:
        piece = _group_sums(values, pieces)
        outcome = _group_sums(values, data.panel)
        return inside**power * (piece - values) + outside**power * (outcome - piece)

    precision = 1 / variance + felt(curvature, 2)
    shift = (deviation / variance - felt(slope, 1)) / precision
    return (1 + inside) * shift, (1 + inside) ** 2 / precision


def _group_sums(values: Floats, groups: np.ndarray) -> Floats:
    """For each column, the sum of the columns in its group."""
    members = sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
    return (values @ members)[:, groups]

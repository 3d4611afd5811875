"""The predictive process inside a model: its random variables, and what is recorded of it."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wombling_pymc import layout
from wombling_pymc._linalg.bands import Bands
from wombling_pymc._linalg.quadratic import Invert
from wombling_pymc._linalg.whitening import unwhiten
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.building.priors import Priors
from wombling_pymc.distributions.constants import store_constant, store_order
from wombling_pymc.models._point_process.building.data import PointProcessData, unstored_array
from wombling_pymc.models._point_process.building.integral import Integral, PointTiles
from wombling_pymc.models._point_process.building.knot_basis import KnotBasis, node_weights
from wombling_pymc.models._point_process.building.likelihood import log_rates, observe, record_areas
from wombling_pymc.models._point_process.building.parameters import regression, whitened
from wombling_pymc.points import stored


def store_process(process: KnotBasis, knots: Floats) -> None:
    """Store what turns the scores into a surface."""
    for dim, size in zip((stored.NODE, stored.KNOT, stored.MODE), process.maps.shape, strict=True):
        pm.modelcontext(None).add_coord(dim, np.arange(size))
    store_order(stored.NODE, stored.KNOT, stored.MODE)
    store_constant(stored.KNOT_XY, knots, (stored.KNOT, stored.AXIS))
    store_constant(stored.DECAY, process.decays, (stored.NODE,))
    store_constant(stored.KNOT_MAP, process.maps, (stored.NODE, stored.KNOT, stored.MODE))


def decay_weights(process: KnotBasis, ranges: Floats) -> Tensor:
    """The weight of each node. An effective range that is estimated is uniform on the log scale."""
    if len(ranges) == 1:
        return pt.ones(1)
    position = pm.Uniform("range_position", -1, 1)
    pm.Deterministic(stored.RANGE, ranges[0] * (ranges[1] / ranges[0]) ** ((position + 1) / 2))
    weights = node_weights(position, len(process.decays), pt)
    return pm.Deterministic(stored.NODE_WEIGHTS, weights, dims=stored.NODE)


def surface_and_regression(
    problem: PointProcessData, process: KnotBasis, priors: Priors, precision: Tensor, nodes: Tensor
) -> tuple[Tensor, Tensor]:
    """The weights of the process's functions, (mark, node x mode), and theta.

    The scores are N(0, precision^-1) across the marks, and are sampled in whitened coordinates.
    """
    k = problem.n_marks
    m = process.maps.shape[-1]

    def blend(read: Any) -> Tensor:
        values = pt.as_tensor(np.array([[read(pilot) for pilot in row] for row in process.pilots]))
        return values[0] if len(process.pilots) == 1 else (values.T * nodes).sum(axis=-1).T

    information = pt.exp(blend(lambda pilot: np.log(pilot.diagonal)))
    score = blend(lambda pilot: (pilot.diagonal + 1 / pilot.variance) * pilot.scores)
    precision = precision if precision.ndim == 2 else precision.reshape((1, 1))
    white = whitened("scores_whitened", (k, m))
    unit_prior = np.ones((2, m)), np.zeros((2, k, m))
    scores, log_jacobian = unwhiten(white, Bands.of(precision), information, score, *unit_prior)
    squares = (precision * (scores[:, None] * scores[None]).sum(axis=-1)).sum()
    log_prior = (m * (Invert()(precision)[0] - k * np.log(2 * np.pi)) - squares) / 2
    pm.Potential("scores_prior", log_prior + log_jacobian)
    problem.by_mark(stored.SCORES, scores.T, stored.MODE)

    # A smooth surface can mimic the regression, so the coefficients are sampled as departures from
    # their mean given the surface, as the pilot fit has it.
    centre = blend(lambda pilot: pilot.theta + pilot.shear @ pilot.scores)
    centre -= (blend(lambda pilot: pilot.shear) * scores[:, None]).sum(axis=-1)
    root = np.array([pilot.root for pilot in process.pilots[len(process.pilots) // 2]])
    weights = pt.concatenate([nodes[node] * scores for node in range(len(process.pilots))], axis=1)
    return weights, regression(problem, priors, centre, root)


def observe_surface(
    problem: PointProcessData, process: KnotBasis, theta: Tensor, weights: Tensor
) -> None:
    """Add the likelihood, and record the surface by knot and by area."""
    people = problem.points.people
    patches = PointTiles.of(process.at_points, problem.points.xy)
    basis = [unstored_array(f"basis_{name}", array) for name, array in vars(patches).items()]
    log_people = np.log(people, out=np.full(len(people), -np.inf), where=people > 0)
    rates = log_rates(problem, theta)
    integral = Integral()(rates + log_people, weights, *basis)[0]
    observe(problem, theta, (process.at_cases.sum(axis=0) * weights).sum(), integral)

    at_cases = (unstored_array("basis_at_cases", process.at_cases) * weights).sum(axis=-1)
    record_areas(problem, theta, at_cases, Integral()(rates, weights, *basis)[1])
    in_areas = unstored_array("basis_in_areas", problem.points.area_means(process.at_points))
    problem.by_mark(layout.FIELD, in_areas @ weights.T, layout.AREA)
    at_knots = unstored_array("basis_at_knots", process.at_knots)
    problem.by_mark(stored.KNOT_VALUES, at_knots @ weights.T, stored.KNOT)

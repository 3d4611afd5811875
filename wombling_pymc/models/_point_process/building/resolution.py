"""Enough knots and integration points: each is doubled until first fits no longer depend on it."""

from collections.abc import Callable

import numpy as np

from wombling_pymc._util.typing import Floats
from wombling_pymc.models._point_process.building.data import PointProcessData
from wombling_pymc.models._point_process.building.knot_basis import Knots
from wombling_pymc.models._point_process.building.laplace import regression_alone
from wombling_pymc.points._inputs.integration import Quadrature, other_quadrature

_MOVE_THAT_MATTERS = 0.5  # in posterior sds; a 95% interval then covers 92%
_MOST_POINTS = 500_000  # more would make every gradient take over a tenth of a second


def with_enough_points(
    prepare: Callable[[int], PointProcessData],
    n: int,
    error: Callable[[PointProcessData], float],
) -> PointProcessData:
    """The problem with `n` points, or with as many as bring the `error` within one Poisson sd."""
    while error(problem := prepare(n)) > 1:
        n *= 2
        if n > _MOST_POINTS:
            raise ValueError(
                f"Even {n // 2:,} integration points are too few for this intensity. A covariate "
                "may have a spike, as the log of a distance does. Soften it, or use fewer knots."
            )
    return problem


def surface_error(problem: PointProcessData, knots: Knots) -> float:
    """A surface can rise unpunished between too few points. See how far a first fit's does."""
    pilots = knots.first_fit(problem).pilots
    other = _other_points(problem)
    theta = np.array([pilot.theta for pilot in pilots])
    scores = np.array([pilot.scores for pilot in pilots])
    basis = knots.correlations(other.xy) @ knots.inverse_root()
    log_rate = problem.terms.log_rate(theta, problem.region.design(other.xy, other.area))
    found = (np.exp((log_rate + scores @ basis.T).clip(max=500)) @ other.people).sum()
    cases = problem.counts.sum()
    return float(abs(found - cases) / np.sqrt(cases))


def areas_error(problem: PointProcessData) -> float:
    """The largest error in an area's integral, which that area's residual would take up."""
    theta = np.array([regression_alone(problem, k) for k in range(problem.n_marks)])

    def mean_rates(points: Quadrature) -> Floats:
        log_rate = problem.terms.log_rate(theta, problem.region.design(points.xy, points.area))
        return points.area_means(np.exp(log_rate.T.clip(max=500)))

    ratios = mean_rates(problem.points) / mean_rates(_other_points(problem))
    return float(np.max(np.abs(np.log(ratios)) * np.sqrt(problem.counts)))


def moved_by_knots(problem: PointProcessData, knots: Knots, more: Knots) -> list[str]:
    """The spatial coefficients that a first fit with `more` knots moves."""
    pairs = zip(knots.first_fit(problem).pilots, more.first_fit(problem).pilots, strict=True)
    moves = np.max([np.abs(one.theta - other.theta) / one.sds for one, other in pairs], axis=0)
    by_label = dict(zip(problem.terms.labels, moves, strict=True))
    spatial = [label for labels in problem.terms.spatial.values() for label in labels]
    return [label for label in spatial if by_label[label] > _MOVE_THAT_MATTERS]


def _other_points(problem: PointProcessData) -> Quadrature:
    return other_quadrature(problem.region, len(problem.points.xy) + 2000, seed=0)

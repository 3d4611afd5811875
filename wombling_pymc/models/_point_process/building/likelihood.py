"""The Poisson process likelihood that both models share."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import shapely

from wombling_pymc import layout
from wombling_pymc._util.typing import Floats, Operand, Tensor
from wombling_pymc.models._point_process.building.data import PointProcessData, unstored_array


def log_rates(problem: PointProcessData, theta: Tensor) -> Tensor:
    """The log of the cases per person at the integration points, but for the residual."""
    rates = problem.terms.log_rate(theta, unstored_array("design_at_points", problem.design), pt)
    return rates + np.zeros(len(problem.design))


def observe(problem: PointProcessData, theta: Tensor, at_cases: Operand, integral: Tensor) -> None:
    """Add the log likelihood, given the residual's sum over all cases and the integral."""
    regression_part = (problem.sums.sum(axis=0) * theta).sum()
    density = _log_density_at_cases(problem).sum()
    pm.Potential("cases", density + regression_part + at_cases - integral)


def record_areas(
    problem: PointProcessData, theta: Tensor, at_cases: Operand, rates: Tensor
) -> None:
    """Record each area's relative risk and its part of the log likelihood.

    `at_cases` is the residual summed over the cases, (area, mark); `rates` holds the cases per
    person at the integration points, (mark, point).
    """
    area = problem.points.area
    n = len(problem.counts)
    totals = pt.zeros((n, problem.n_marks))[area].inc(rates.T)
    overall = problem.counts.sum(axis=0) / problem.region.population.sum()
    risk = totals / np.outer(np.bincount(area), overall)
    problem.by_mark(layout.RELATIVE_RISK, risk, layout.AREA)
    over_cases = _log_density_at_cases(problem) + (problem.sums * theta).sum(axis=-1) + at_cases
    problem.by_mark(layout.AREA_LOG_LIKELIHOOD, over_cases - risk * problem.expected, layout.AREA)


def _log_density_at_cases(problem: PointProcessData) -> Floats:
    """The sum of log r(s) over the cases of each area and mark."""
    density = problem.region.population / shapely.area(problem.region.shapes)
    return problem.counts * np.log(np.where(density > 0, density, 1))[:, None]

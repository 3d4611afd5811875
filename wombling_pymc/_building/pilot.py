"""A rough fit by penalised least squares. It tells the sampler where to look, and nothing else."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wombling_pymc._building.data import ArealData
from wombling_pymc._families.base import censored_width
from wombling_pymc._linalg.factor import SparseCholesky
from wombling_pymc._linalg.structure import FREE, PrecisionStructure
from wombling_pymc._util.typing import Floats

_PROBES = 8
"""Random vectors that estimate the field's degrees of freedom, to within a few percent."""

_ROUNDS = 25
_START_PRECISION = 4  # an sd of half a unit, which lets the first round follow the data
_PRIOR_SQUARES = 0.02  # twice the rate of the default Gamma prior, which keeps a variance above 0
_FAINT_NOISE = 1e-4  # as a share of the pilot's: far below what any chain reaches
_TRUST = 0.9  # in the correlation between two outcomes' fields
_LONGEST_STEP = 2  # on the log scale; a longer one could overflow where a count is 0


@dataclass(frozen=True)
class PilotFit:
    """The likelihood near the fit, as: target ~ N(linear predictor, noise / weight + extra).

    Each attribute has a leading axis for the outcomes.

    Attributes
    ----------
    noise : ndarray
        The variance of a Gaussian outcome, else 1.
    extra : ndarray
        The variance that the family adds to the predictor.
    coefficients, curvatures : list of ndarray
        The intercept at the covariates' means, then the slopes; and their posterior precision.
    noiseless_level : ndarray
        The mean and the variance that the intercept would have if the noise vanished.
    """

    target: Floats
    weight: Floats
    noise: Floats
    extra: Floats
    field: Floats
    precision: Floats
    coefficients: list[Floats]
    curvatures: list[Floats]
    noiseless_level: Floats

    @classmethod
    def of(cls, data: ArealData, structure: PrecisionStructure, rho: float = 1.0) -> Self:
        """Fit each outcome apart, with a field of this structure."""
        fits = [_fit(data, k, structure, rho) for k in range(len(data.names))]
        *stackable, coefficients, curvatures, noiseless = zip(*fits, strict=True)
        attributes: list[Any] = [*map(np.array, stackable), list(coefficients), list(curvatures)]
        attributes.append(np.array(noiseless))
        return cls(*attributes)

    @property
    def precision_matrix(self) -> Floats:
        """Between the outcomes. Their fields' correlations are shrunk, to keep it well inside."""
        sizes = np.sqrt((self.field**2).sum(axis=1)).clip(1e-12)
        correlation = _TRUST * (self.field / sizes[:, None]) @ (self.field / sizes[:, None]).T
        np.fill_diagonal(correlation, 1)
        return np.linalg.inv(correlation) * np.sqrt(np.outer(self.precision, self.precision))


def centred_design(data: ArealData, k: int) -> Floats:
    """A column of ones, then one outcome's covariates less their means."""
    covariates = data.designs[k].to_numpy(dtype=np.float64)
    return np.column_stack([np.ones(len(covariates)), covariates - covariates.mean(axis=0)])


def _fit(data: ArealData, k: int, structure: PrecisionStructure, rho: float) -> tuple[Any, ...]:
    """Alternate a weighted least-squares step with MacKay's update of the variances."""
    design = centred_design(data, k)
    unit = data.unit[k]
    n = structure.graph.n
    ridge = np.diag(1e-6 * (design**2).mean(axis=0) / unit**2)
    probes = np.sign(np.random.default_rng(0).standard_normal((n, _PROBES)))
    family = data.family
    prior = structure.matrix(rho)
    predictor = np.full(n, family.overall(data.typical[k], data.exposure[k]))
    extra = family.extra_variance
    precision = _START_PRECISION / unit**2
    fits_noise = family.has_noise and not family.is_count
    noise = unit**2 / 2 * data.exposure[k].mean() if fits_noise else 1.0
    of_levels = np.broadcast_to(structure.level_precisions, data.low.shape)[k]

    def least_squares(target: Floats, information: Floats, precision: float) -> tuple[Any, ...]:
        """The coefficients, their precision matrix, the field, and the solver that gave it."""
        solve = _solver(structure, rho, (information[:, 0] + of_levels) / precision)
        right = np.column_stack([information * design, information[:, 0] * target])
        smoothed = solve(right.astype(np.float64)) / precision
        curvature = design.T @ (right[:, :-1] - information * smoothed[:, :-1]) + ridge
        pull = design.T @ (right[:, -1] - information[:, 0] * smoothed[:, -1])
        coefficients = np.linalg.solve(curvature, pull)
        return coefficients, curvature, smoothed[:, -1] - smoothed[:, :-1] @ coefficients, solve

    for _ in range(_ROUNDS):
        target, weight = _working_data(data, k, predictor)
        information = (weight / (noise + weight * extra))[:, None]
        coefficients, curvature, field, solve = least_squares(target, information, precision)
        change = design @ coefficients + field - predictor
        predictor += change.clip(-_LONGEST_STEP, _LONGEST_STEP) if family.is_count else change
        shaken = np.sqrt(information) * probes
        used = (shaken * solve(shaken)).sum() / (_PROBES * precision)
        smoothed_over = max(used - structure.n_levels, 0)  # the precision does not govern levels
        before = precision
        precision = (smoothed_over + 1) / (field @ (prior @ field) + _PRIOR_SQUARES * unit**2)
        if fits_noise:
            left = max(np.count_nonzero(weight) - used, 0)
            noise = (weight @ (target - predictor) ** 2 + _PRIOR_SQUARES * unit**2) / (left + 1)
        # A start need not be exact: stop within 3% of the precision and 5% of a unit.
        if abs(np.log(precision / before)) < 0.03 and np.abs(change).max() < 0.05 * unit:
            break
    means, precisions = coefficients, curvature
    if fits_noise:
        means, precisions, *_ = least_squares(target, information / _FAINT_NOISE, precision)
    noiseless = means[0], np.linalg.inv(precisions)[0, 0]
    return target, weight, noise, extra, field, precision, coefficients, curvature, noiseless


def _solver(
    structure: PrecisionStructure, rho: float, weight: Floats
) -> Callable[[Floats], Floats]:
    """Solves (Q + diag(weight)) x = b under the constraints, by conditioning."""
    factor = SparseCholesky(structure.matrix(rho, weight + 1e-9))
    response = factor.solve(1.0 * (structure.groups != FREE))[:, None]
    sums = structure.membership

    def solve(right: Floats) -> Floats:
        free = factor.solve(right)
        return free - response * (sums.T @ (sums @ free / (sums @ response)))

    return solve


def _working_data(data: ArealData, k: int, predictor: Floats) -> tuple[Floats, Floats]:
    """Gaussian pseudo-observations near this predictor, and their weights."""
    target, weight = data.family.linearise(data.typical[k], predictor, data.exposure[k])
    width = censored_width(data.low[k], data.high[k])
    vagueness = width * (width + 2) / 12  # the variance of a count that is uniform on its range
    return target, weight / (1 + vagueness / np.maximum(weight, 1e-100))

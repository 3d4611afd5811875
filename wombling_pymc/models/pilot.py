"""A rough fit by penalised least squares. It tells the sampler where to look, and nothing else."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import expit, logit

from wombling_pymc._typing import Floats
from wombling_pymc.models.data import Data
from wombling_pymc.ops.factor import Factor
from wombling_pymc.ops.structure import FREE, Structure

DISPERSION = 20.0
"""The negative binomial's dispersion in a pilot fit."""

_PROBES, _ROUNDS = 8, 25


@dataclass(frozen=True)
class Pilot:
    """The likelihood near the fit, as: target ~ N(linear predictor, noise / weight + extra).

    Each attribute has a leading axis for the outcomes.

    Attributes
    ----------
    noise : ndarray
        The variance of a Gaussian outcome, else 1.
    extra : ndarray
        The variance that a negative binomial adds, else 0.
    coefficients, curvatures : list of ndarray
        The intercept at the covariates' means, then the slopes; and their posterior precision.
    """

    target: Floats
    weight: Floats
    noise: Floats
    extra: Floats
    field: Floats
    precision: Floats
    coefficients: list[Floats]
    curvatures: list[Floats]

    @classmethod
    def of(cls, data: Data, structure: Structure, rho: float = 1.0) -> Self:
        """Fit each outcome apart, with a field of this structure."""
        fits = [_fit(data, k, structure, rho) for k in range(len(data.names))]
        *stackable, coefficients, curvatures = zip(*fits, strict=True)
        attributes: list[Any] = [*map(np.array, stackable), list(coefficients), list(curvatures)]
        return cls(*attributes)


def centred_design(data: Data, k: int) -> Floats:
    """A column of ones, then one outcome's covariates less their means."""
    covariates = data.designs[k].to_numpy(dtype=np.float64)
    return np.column_stack([np.ones(len(covariates)), covariates - covariates.mean(axis=0)])


def _fit(data: Data, k: int, structure: Structure, rho: float) -> tuple[Any, ...]:
    """Alternate a weighted least-squares step with MacKay's update of the variances."""
    design, unit, n = centred_design(data, k), data.unit[k], structure.graph.n
    ridge = np.diag(1e-6 * (design**2).mean(axis=0) / unit**2)
    probes = np.sign(np.random.default_rng(0).standard_normal((n, _PROBES)))
    predictor, prior = np.full(n, _overall_level(data, k)), structure.matrix(rho)
    extra = 1 / DISPERSION if data.family == "negative_binomial" else 0.0
    precision = 4 / unit**2
    noise = 1.0 if data.is_count else unit**2 / 2 * data.exposure[k].mean()
    of_levels = np.broadcast_to(structure.level_precisions, data.low.shape)[k]
    for _ in range(_ROUNDS):
        target, weight = _working_data(data, k, predictor)
        information = (weight / (noise + weight * extra))[:, None]
        solve = _solver(structure, rho, (information[:, 0] + of_levels) / precision)
        right = np.column_stack([information * design, information[:, 0] * target])
        smoothed = solve(right.astype(np.float64)) / precision
        curvature = design.T @ (right[:, :-1] - information * smoothed[:, :-1]) + ridge
        pull = design.T @ (right[:, -1] - information[:, 0] * smoothed[:, -1])
        coefficients = np.linalg.solve(curvature, pull)
        field = smoothed[:, -1] - smoothed[:, :-1] @ coefficients
        change = design @ coefficients + field - predictor
        predictor += change.clip(-2, 2) if data.is_count else change
        shaken = np.sqrt(information) * probes
        used = (shaken * solve(shaken)).sum() / (_PROBES * precision)
        smoothed_over = max(used - structure.n_levels, 0)  # the precision does not govern levels
        before = precision
        precision = (smoothed_over + 1) / (field @ (prior @ field) + 0.02 * unit**2)
        if not data.is_count:
            left = max(np.count_nonzero(weight) - used, 0)
            noise = (weight @ (target - predictor) ** 2 + 0.02 * unit**2) / (left + 1)
        if abs(np.log(precision / before)) < 0.03 and np.abs(change).max() < 0.05 * unit:
            break
    return target, weight, noise, extra, field, precision, coefficients, curvature


def _solver(structure: Structure, rho: float, weight: Floats) -> Callable[[Floats], Floats]:
    """Solves (Q + diag(weight)) x = b under the constraints, by conditioning."""
    factor = Factor(structure.matrix(rho, weight + 1e-9))
    response = factor.solve(1.0 * (structure.groups != FREE))[:, None]
    sums = structure.membership

    def solve(right: Floats) -> Floats:
        free = factor.solve(right)
        return free - response * (sums.T @ (sums @ free / (sums @ response)))

    return solve


def _typical_counts(data: Data, k: int) -> tuple[Floats, Floats]:
    """A count within each one's range, and the variance that censoring adds."""
    low, high = data.low[k], data.high[k]
    width = np.where(np.isinf(high), low + 1, high - low)
    counts = data.imputed[k] if data.family == "binomial" else low + width / 2
    return counts, width * (width + 2) / 12


def _overall_level(data: Data, k: int) -> float:
    if not data.is_count:
        return float(np.average(data.low[k], weights=data.exposure[k]))
    rate = (_typical_counts(data, k)[0].sum() + 0.5) / (data.exposure[k].sum() + 1e-9)
    return float(logit(min(rate, 0.999)) if data.family == "binomial" else np.log(rate))


def _working_data(data: Data, k: int, predictor: Floats) -> tuple[Floats, Floats]:
    """The pseudo-observations and weights of iteratively reweighted least squares."""
    exposure = data.exposure[k]
    if not data.is_count:
        return data.low[k], exposure
    counts, vagueness = _typical_counts(data, k)
    if data.family == "binomial":
        mean = exposure * expit(predictor)
        slope = mean * expit(-predictor)
    else:
        mean = slope = exposure * np.exp(predictor)
    safe = np.maximum(slope, 1e-100)
    return predictor + (counts - mean) / safe, slope / (1 + vagueness / safe)

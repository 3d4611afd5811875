"""A normal approximation to each mark's posterior, which tells the sampler where to look.

It only chooses coordinates. The model's density is exact however poor the approximation is.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wombling_pymc._gaussian.posterior import FieldPosterior, Latent
from wombling_pymc._util.typing import Floats
from wombling_pymc.models._point_process.building.data import PointProcessData

_PRIOR_VARIANCE = 0.25  # of a surface that the data say nothing of: an sd of 0.5 in log risk
_MOST_VARIANCE = 100.0  # keeps the iteration finite where cases are all in one place
_CLOSE_ENOUGH = 0.02  # the squared distance to the mode, in posterior sds


@dataclass(frozen=True)
class Laplace:
    """The mode and curvature for one mark, with the residual a sum of basis functions.

    Attributes
    ----------
    theta, scores : ndarray
        The coefficients of the terms and of the basis functions, at the mode.
    variance : float
        The prior variance of the scores that the data favour.
    sds : ndarray
        Of theta, with the scores integrated out.
    root : ndarray
        A square root of the covariance of theta given the scores.
    shear : ndarray
        Theta's conditional mean falls by ``shear @ change`` for a change of the scores.
    information : ndarray
        What the likelihood adds to the scores' precision, once theta is integrated out.
    """

    theta: Floats
    scores: Floats
    variance: float
    sds: Floats
    root: Floats
    shear: Floats
    information: Floats

    @property
    def diagonal(self) -> Floats:
        """The information about each score alone; positive despite rounding."""
        return np.maximum(np.diag(self.information), 1e-8)

    def rotated(self, turn: Floats) -> Self:
        """The same for the basis ``basis @ turn``, with `turn` orthogonal."""
        information = turn.T @ self.information @ turn
        return replace(
            self, scores=turn.T @ self.scores, shear=self.shear @ turn, information=information
        )


def regression_alone(problem: PointProcessData, mark: int) -> Floats:
    """The coefficients at the mode of a model with no residual."""
    return approximate(problem, mark, np.zeros((len(problem.design), 0)), np.zeros(0)).theta


def approximate(problem: PointProcessData, mark: int, basis: Floats, basis_sums: Floats) -> Laplace:
    """Newton's method, with MacKay's update of the variance between its steps.

    `basis` holds the functions at the integration points, and `basis_sums` their sums over the
    cases of this mark.
    """
    terms = problem.terms
    z = problem.design
    people = problem.points.people
    p = len(terms.labels)
    variance = _PRIOR_VARIANCE
    sums = np.r_[problem.sums[:, mark].sum(axis=0), basis_sums]
    at = np.zeros(len(sums))
    at[0] = np.log(sums[0] / people.sum())

    def means(values: Floats) -> Floats:
        return people * np.exp(terms.log_rate(values[None, :p], z)[0] + basis @ values[p:])

    def height(values: Floats, prior: Floats) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return sums @ values - means(values).sum() - prior @ values**2 / 2

    for _ in range(25):
        prior = np.r_[0, problem.prior_sd**-2, np.full(len(basis_sums), 1 / variance)]
        mean = means(at)
        slopes, within = terms.moments(at[:p], z, mean)
        latent = Latent.of_effects(np.hstack([slopes, basis]))
        precision = np.diag(prior)
        precision[:p, :p] += within
        covariance = FieldPosterior(latent, np.zeros(0), precision, mean).effects_covariance
        gradient = sums - latent.gradient(mean) - prior * at
        step = covariance @ gradient
        before = height(at, prior)
        remaining = step @ gradient
        while not height(at + step, prior) >= before - 1e-6:
            step /= 2
        at = at + step
        if remaining < _CLOSE_ENOUGH:
            break
        informed = len(basis_sums) - np.trace(covariance[p:, p:]) / variance
        variance = min((at[p:] @ at[p:] + _PRIOR_VARIANCE) / (informed + 1), _MOST_VARIANCE)
    of_scores = np.linalg.inv(covariance[p:, p:])
    shear = -covariance[:p, p:] @ of_scores
    root = np.linalg.cholesky(covariance[:p, :p] + shear @ covariance[p:, :p])
    sds = np.sqrt(covariance.diagonal()[:p])
    return Laplace(at[:p], at[p:], variance, sds, root, shear, of_scores - np.diag(prior[p:]))

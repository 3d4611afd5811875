"""Intercepts and coefficients."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy.linalg import block_diag

from wombling_pymc import layout
from wombling_pymc._building.data import ArealData
from wombling_pymc._building.pilot import PilotFit, centred_design
from wombling_pymc._building.priors import Priors
from wombling_pymc._building.propriety import require_proper
from wombling_pymc._building.standardised import Rescaled, ScaledFlat, Standardised
from wombling_pymc._linalg.eigenbasis import Multiply
from wombling_pymc._util.typing import Floats, Tensor


@dataclass(frozen=True)
class Regression:
    """level + (X - mean X) coefficients, for each outcome.

    Attributes
    ----------
    level : tensor
        (outcome): the intercept at the covariates' means, which is what its prior is for.
    slopes : tensor or None
        (outcome, covariate): the coefficients, with zeros for those of other outcomes.
    covariates : ndarray
        (covariate, area), centred.
    owners : ndarray
        (outcome, covariate): 1 where the covariate belongs to the outcome.
    """

    level: Tensor
    slopes: Tensor | None
    covariates: Floats
    owners: Floats

    @classmethod
    def create(
        cls,
        data: ArealData,
        priors: Priors,
        pilot: PilotFit,
        intercept: Tensor | None = None,
        noise: Tensor | None = None,
    ) -> Self:
        """Add the variables to the current model.

        `intercept` is its prior, flat by default. `noise` is the variance of a Gaussian outcome.
        """
        flat_intercept = intercept is None and layout.INTERCEPT not in priors.chosen
        require_proper(data, flat_intercept, layout.COEFFICIENTS not in priors.chosen)
        covariates = np.vstack([centred_design(data, k)[:, 1:].T for k in range(len(data.names))])
        owners = np.repeat(np.eye(len(data.names)), [d.shape[1] for d in data.designs], axis=1)
        covariances = [np.linalg.inv(curvature) for curvature in pilot.curvatures]
        levels = np.array([coefficients[0] for coefficients in pilot.coefficients])
        sds = np.sqrt([covariance[0, 0] for covariance in covariances])
        if intercept is None:
            priors.suggest(layout.INTERCEPT, "pm.Normal", levels, data.unit)
        sds = np.minimum(sds, data.unit)
        transform: Transform = Standardised(data.to_user_shape(levels), data.to_user_shape(sds))
        if flat_intercept and noise is not None and priors.transformed:
            levels, spread = _following_noise(pilot, sds**2, noise)
            intercept = ScaledFlat()(data.to_user_shape(spread))
            transform = Rescaled(data.to_user_shape(levels))
        level = priors.variable(
            layout.INTERCEPT,
            pm.Flat.dist() if intercept is None else intercept,
            data.outcome_dims,
            start=levels,
            transform=transform,
            stored_as="level" if len(covariates) else None,
        )
        if not len(covariates):
            priors.offered.append(layout.COEFFICIENTS)
            return cls(level if data.has_outcome_dim else level[None], None, covariates, owners)
        priors.suggest(layout.COEFFICIENTS, "pm.Normal", 0, data.unit @ owners / covariates.std(1))
        slopes = owners * _coefficients(data, priors, pilot, covariances)
        means = np.concatenate([design.mean().to_numpy() for design in data.designs])
        shift = data.to_user_shape((slopes * means).sum(axis=1))
        pm.Deterministic(layout.INTERCEPT, level - shift, dims=data.outcome_dims or None)
        return cls(level if data.has_outcome_dim else level[None], slopes, covariates, owners)

    def combine(self, ones: Floats, covariates: Floats) -> Tensor:
        """The regression, with its columns replaced by linear images of them."""
        total = self.level[:, None] * ones
        if self.slopes is None:
            return total
        return total + Multiply()(self.slopes, covariates.T.copy(), covariates)

    @property
    def predictor(self) -> Tensor:
        """(outcome, area), or (outcome, 1) without covariates."""
        return self.combine(np.ones((1, 1)), self.covariates)


def _following_noise(pilot: PilotFit, variance: Floats, noise: Tensor) -> tuple[Floats, Tensor]:
    """The intercept's centre and sd. Beside a field that sums to zero, it narrows with the noise.

    NUTS diverges in that funnel, unless the intercept is sampled in units of this sd.
    """
    centre, least = pilot.noiseless_level.T
    least = np.minimum(least, variance)
    return centre, pt.sqrt(least + (variance - least) * noise / pilot.noise)


def _coefficients(
    data: ArealData, priors: Priors, pilot: PilotFit, covariances: list[Floats]
) -> Tensor:
    several = len(data.names) > 1
    labels = [
        f"{name}: {column}" if several else str(column)
        for name, design in zip(data.names, data.designs, strict=True)
        for column in design.columns
    ]
    pm.modelcontext(None).add_coord(layout.COVARIATE, labels)
    centre = np.concatenate([coefficients[1:] for coefficients in pilot.coefficients])
    root = np.linalg.cholesky(block_diag(*(covariance[1:, 1:] for covariance in covariances)))
    return priors.variable(
        layout.COEFFICIENTS,
        pm.Flat.dist(),
        (layout.COVARIATE,),
        start=centre,
        transform=Standardised(centre, root),
    )

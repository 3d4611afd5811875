"""Intercepts and coefficients."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import block_diag

from wombling_pymc import layout
from wombling_pymc._gaussian.pilot import PilotFit
from wombling_pymc._linalg.product import times
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.building.data import ArealData
from wombling_pymc.building.priors import Priors
from wombling_pymc.building.propriety import require_proper
from wombling_pymc.building.standardised import ScaledFlat, Standardised
from wombling_pymc.distributions.constants import store_constant
from wombling_pymc.distributions.started import at_start


@dataclass(frozen=True)
class Regression:
    """intercept + (X - mean X) coefficients, for each outcome.

    Attributes
    ----------
    intercept : tensor
        (outcome): the intercept at the covariates' means, which is what its prior is for.
    slopes : tensor or None
        (outcome, covariate): the coefficients, with zeros for those of other outcomes.
    covariates : ndarray
        (covariate, area), centred.
    owners : ndarray
        (outcome, covariate): 1 where the covariate belongs to the outcome.
    """

    intercept: Tensor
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
        flat_intercept = intercept is None and not priors.has(layout.INTERCEPT)
        require_proper(data, flat_intercept, not priors.has(layout.COEFFICIENTS))
        covariates = np.vstack([design[:, 1:].T for design in data.centred])
        owners = np.repeat(np.eye(len(data.names)), [d.shape[1] for d in data.designs], axis=1)
        starts = np.array([coefficients[0] for coefficients in pilot.coefficients])
        sds = np.minimum(np.sqrt([covariance[0, 0] for covariance in pilot.covariances]), data.unit)
        if intercept is None:
            priors.suggest(layout.INTERCEPT, "pm.Normal", starts, data.unit)
        transform = Standardised(data.to_user_shape(starts), data.to_user_shape(sds))
        if flat_intercept and noise is not None and priors.transformed:
            starts, spread = _following_noise(pilot, sds**2, noise)
            intercept = ScaledFlat()(data.to_user_shape(spread))
            transform = Standardised(data.to_user_shape(starts))
        centred = priors.variable(
            layout.INTERCEPT,
            pm.Flat.dist() if intercept is None else intercept,
            data.outcome_dims,
            start=starts,
            transform=transform,
            stored_as=layout.CENTRED_INTERCEPT if len(covariates) else None,
        )
        if not flat_intercept and not _is_nearly_flat(centred, data, pilot, starts, sds):
            store_constant(layout.FIRM_INTERCEPT, 1)
        slopes = None
        priors.allow(layout.COEFFICIENTS)
        if len(covariates):
            sds = data.unit @ owners / covariates.std(axis=1)
            priors.suggest(layout.COEFFICIENTS, "pm.Normal", 0, sds)
            slopes = owners * _coefficients(data, priors, pilot)
            means = np.concatenate([design.mean().to_numpy() for design in data.designs])
            shift = data.to_user_shape((slopes * means).sum(axis=1))
            at_zero = pm.Deterministic(
                layout.INTERCEPT, centred - shift, dims=data.outcome_dims or None
            )
            centred = at_zero + shift  # so that pm.do can replace it
        return cls(centred if data.has_outcome_dim else centred[None], slopes, covariates, owners)

    def combine(self, ones: Floats, covariates: Floats) -> Tensor:
        """The regression, with its columns replaced by linear images of them."""
        total = self.intercept[:, None] * ones
        if self.slopes is None:
            return total
        return total + times(covariates.T, self.slopes)

    @property
    def predictor(self) -> Tensor:
        """(outcome, area), or (outcome, 1) without covariates."""
        return self.combine(np.ones((1, 1)), self.covariates)


def _is_nearly_flat(
    intercept: Tensor, data: ArealData, pilot: PilotFit, means: Floats, sds: Floats
) -> bool:
    """Whether its prior varies by under a factor of e over the values that LOO gives it.

    To second order, LOO then errs by at most 0.25 in all if it takes that prior as flat.
    """
    if intercept not in pm.modelcontext(None).free_RVs:
        return False
    # Leaving an area out moves its effect by up to the field's sd, and the mean by 1 / n of it.
    reach = np.sqrt(sds**2 + 1 / (pilot.precision * data.low.shape[1]))
    values = [data.to_user_shape(means + k * reach) for k in (-2, 0, 2)]
    with np.errstate(all="ignore"):
        densities = [at_start(pm.logp(intercept, x, warn_rvs=False)) for x in values]
        return bool(np.all(np.ptp(densities, axis=0) < 1))


def _following_noise(pilot: PilotFit, variance: Floats, noise: Tensor) -> tuple[Floats, Tensor]:
    """The intercept's centre and sd. Beside a field that sums to zero, it narrows with the noise.

    NUTS diverges in that funnel, unless the intercept is sampled in units of this sd.
    """
    centre, least = pilot.noiseless_intercept.T
    least = np.minimum(least, variance)
    return centre, pt.sqrt(least + (variance - least) * noise / pilot.noise)


def _coefficients(data: ArealData, priors: Priors, pilot: PilotFit) -> Tensor:
    several = len(data.names) > 1
    labels = [
        f"{name}: {column}" if several else str(column)
        for name, design in zip(data.names, data.designs, strict=True)
        for column in design.columns
    ]
    pm.modelcontext(None).add_coord(layout.COVARIATE, labels)
    centre = np.concatenate([coefficients[1:] for coefficients in pilot.coefficients])
    root = np.linalg.cholesky(block_diag(*(covariance[1:, 1:] for covariance in pilot.covariances)))
    return priors.variable(
        layout.COEFFICIENTS,
        pm.Flat.dist(),
        (layout.COVARIATE,),
        start=centre,
        transform=Standardised(centre, root),
    )

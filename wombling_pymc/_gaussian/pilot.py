"""A rough Laplace mode with one field. It tells the sampler where to look, and nothing else."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from wombling_pymc._fit.observations import Observations
from wombling_pymc._gaussian.posterior import FieldPosterior, Latent
from wombling_pymc._linalg.structure import FREE, PrecisionStructure
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography.graph import repeated

_ROUNDS = 25
_START_PRECISION = 4  # an sd of half a unit, which lets the first round follow the data
_PRIOR_SQUARES = 0.02  # twice the rate of the default Gamma prior, which keeps a variance above 0
_FAINT_NOISE = 1e-4  # as a share of the pilot's: far below what any chain reaches
_TRUST = 0.9  # in the correlation between two outcomes' fields
_LONGEST_STEP = 2  # on the log scale; a longer one could overflow where a count is 0
_DIFFERENCE = 0.1  # the step for a likelihood's derivatives, in the predictor's unit


@dataclass(frozen=True)
class PilotFit:
    """The likelihood near the fit, as: target ~ N(predictor, noise / weight + extra).

    Each attribute has a leading axis for the outcomes, and cells run period after period.

    Attributes
    ----------
    noise : ndarray
        The variance of a Gaussian outcome, else 1.
    extra : ndarray
        The variance that the family adds to the predictor.
    coefficients, covariances : list of ndarray
        The intercept at the covariates' means, then the slopes; and their posterior covariance.
    noiseless_intercept : ndarray
        The mean and the variance that the intercept would have if the noise vanished.
    """

    target: Floats
    weight: Floats
    noise: Floats
    extra: Floats
    predictor: Floats
    field: Floats
    precision: Floats
    noiseless_intercept: Floats
    coefficients: list[Floats]
    covariances: list[Floats]

    @classmethod
    def of(
        cls,
        data: Observations,
        designs: list[Floats],
        structure: PrecisionStructure,
        rho: float = 1.0,
        near: Self | None = None,
    ) -> Self:
        """Fit each outcome apart, perhaps from a fit that is `near`. Each design starts with 1s."""
        _, outcomes, periods = data.shape
        if periods > 1:  # each period gets a field and a level of its own
            structure = PrecisionStructure.intrinsic(repeated(structure.graph, periods), data.units)
        elif structure.n_groups > 1:
            structure = PrecisionStructure.intrinsic(structure.graph, data.units)
        fits = [_fit(data, k, designs[k], structure, rho, near) for k in range(outcomes)]
        *stackable, coefficients, covariances = zip(*fits, strict=True)
        attributes: list[Any] = [*map(np.array, stackable), list(coefficients), list(covariances)]
        return cls(*attributes)

    @property
    def information(self) -> Floats:
        """The precision of each `target`."""
        return self.weight / (self.noise[:, None] + self.weight * self.extra[:, None])

    @property
    def precision_matrix(self) -> Floats:
        """Between the outcomes. Their fields' correlations are shrunk, to keep it well inside."""
        sizes = np.sqrt((self.field**2).sum(axis=1)).clip(1e-12)
        correlation = _TRUST * (self.field / sizes[:, None]) @ (self.field / sizes[:, None]).T
        np.fill_diagonal(correlation, 1)
        return np.linalg.inv(correlation) * np.sqrt(np.outer(self.precision, self.precision))

    def with_extra(self, variance: Floats) -> Self:
        """The same, if other effects add this variance too."""
        return replace(self, extra=self.extra + variance)


def _fit(
    everything: Observations,
    k: int,
    design: Floats,
    structure: PrecisionStructure,
    rho: float,
    near: PilotFit | None,
) -> tuple[Any, ...]:
    """Alternate a step of Newton's with MacKay's update of the variances."""
    data = everything[np.flatnonzero(everything.outcome == k)]
    family = data.family
    unit = everything.units[k]
    cells = data.cell
    n = structure.graph.n
    prior = structure.matrix(rho)
    entries = sparse.coo_array(structure.matrix(rho, 1e-9))
    of_levels = np.broadcast_to(structure.level_precisions, (everything.shape[1], n))[k]
    of_levels = of_levels[entries.row] * (entries.row == entries.col)
    sums = np.r_[structure.groups != FREE, 0 * design[0]][None][: structure.n_groups]
    latent = Latent(
        sparse.eye_array(n, format="csr")[cells], design[cells], sums, np.array(entries.coords)
    )
    ridge = np.diag(1e-6 * (design**2).mean(axis=0) / unit**2)

    own = {name: np.array(x.in_pilot) for name, x in family.parameters.items()}
    extra = family.extra_variance(**{name: x.median for name, x in family.parameters.items()}) or 0
    fits_noise = family.noise(**own) is not None
    typical = family.typical(data.low, data.high, data.exposure)
    predictor = np.full(n, family.overall(typical, data.exposure))
    precision = _START_PRECISION / unit**2
    noise = unit**2 / 2 * data.exposure.mean() if fits_noise else 1.0
    if near is not None:
        predictor, precision, noise = near.predictor[k].copy(), near.precision[k], near.noise[k]

    def solved(target: Floats, information: Floats) -> tuple[FieldPosterior, Floats, Floats]:
        found = FieldPosterior(latent, precision * entries.data + of_levels, ridge, information)
        field, coefficients = np.split(found.solve(latent.gradient(information * target)), [n])
        return found, field, coefficients

    for _ in range(_ROUNDS):
        target, weight = data.as_normal(predictor[cells], own, _DIFFERENCE * unit)
        information = weight / (noise + weight * extra)
        posterior, field, coefficients = solved(target, information)
        change = design @ coefficients + field - predictor
        predictor += change.clip(-_LONGEST_STEP, _LONGEST_STEP) if family.is_count else change
        used = float(information @ posterior.variances())
        # The precision governs neither the regression nor the levels.
        smoothed_over = max(used - len(ridge) - structure.n_levels, 0)
        before = precision
        precision = (smoothed_over + 1) / (field @ (prior @ field) + _PRIOR_SQUARES * unit**2)
        if fits_noise:
            squares = weight @ (target - predictor[cells]) ** 2 + _PRIOR_SQUARES * unit**2
            noise = squares / (max(len(data) - used, 0) + 1)
        # A start need not be exact: stop within 3% of the precision and 5% of a unit.
        if abs(np.log(precision / before)) < 0.03 and np.abs(change).max() < 0.05 * unit:
            break
    faint, means = posterior, coefficients
    if fits_noise:
        faint, _, means = solved(target, information / _FAINT_NOISE)
    noiseless = means[0], max(faint.effects_covariance[0, 0], 1e-12 * unit**2)
    on_cells = (np.bincount(cells, x, n) for x in (target, weight))
    regression = coefficients, posterior.effects_covariance
    return *on_cells, noise, extra, predictor, field, precision, noiseless, *regression

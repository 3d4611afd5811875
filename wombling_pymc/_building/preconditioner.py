"""Tell each field of a model where its posterior lies, given the parameters before it.

Centred fields suit large counts and non-centred ones small counts, and a map usually has both. So
each field is sampled in coordinates that whiten a Gaussian approximation to its conditional
posterior, and that follow the hyperparameters. The approximation changes no density.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt

from wombling_pymc._building.pilot import PilotFit
from wombling_pymc._building.regression import Regression
from wombling_pymc._linalg.frame import WhiteningBasis
from wombling_pymc._linalg.serial_frame import SerialFrame
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Bools, Floats, Operand, Tensor
from wombling_pymc.distributions.field import GaussianApproximation, as_rows
from wombling_pymc.geography import Graph


@dataclass(frozen=True)
class Preconditioner:
    """For a field that is the only random effect. The methods adapt it to other roles.

    Attributes
    ----------
    noise, extra : tensor or None
        The model's own values of what the pilot has under these names, where they are random.
    rho, kept : float
        Typical values of the field's spatial dependence, and of the share of uncut edges.
    """

    pilot: PilotFit
    regression: Regression
    noise: Tensor | None = None
    extra: Tensor | None = None
    rho: float = 1.0
    kept: Any = 1.0
    rows: slice | None = None
    others: Tensor | None = None
    loadings: tuple[Tensor, Floats] | None = None
    smooth_variance: Tensor | None = None

    def beside_independent(self, variance: Operand, typical: Floats) -> Self:
        """Independent effects of this variance come later, and take up some of the data."""
        variance = pt.atleast_1d(variance)
        pilot = replace(self.pilot, extra=self.pilot.extra + typical)
        return replace(
            self, pilot=pilot, extra=variance + (0 if self.extra is None else self.extra)
        )

    def beside_smooth(self, variance: Operand) -> Self:
        """CAR effects on the same graph, of this conditional variance, come later."""
        return replace(self, smooth_variance=variance)

    def after(self, others: Tensor, share: float = 0.3) -> Self:
        """The field is added to `others`, and holds this share of the pilot's variance."""
        pilot = replace(
            self.pilot, field=0 * self.pilot.field, precision=self.pilot.precision / share
        )
        return replace(self, pilot=pilot, others=as_rows(others))

    def for_outcome(self, k: int) -> Self:
        """The field belongs to one outcome of several."""
        return replace(self, rows=slice(k, k + 1))

    def shared(self, loadings: Tensor, typical: Floats, field: Floats, precision: float) -> Self:
        """One field enters every outcome through its loading."""
        pilot = replace(
            self.pilot, field=typical[:, None] * field, precision=precision / typical**2
        )
        return replace(self, pilot=pilot, loadings=(loadings, typical))

    def __call__(self, structure: PrecisionStructure) -> GaussianApproximation:
        structure = structure.with_weights(self.kept * structure.graph.weights)
        approximation = self._own(structure) if self.loadings is None else self._common(structure)
        if not structure.n_levels:
            return approximation
        # The levels' prior acts like a faint observation of 0 in every area.
        frame = approximation.frame
        precisions = structure.level_precisions
        information = approximation.information + frame.in_modes(precisions)
        score = approximation.score - frame.basis.project(precisions * frame.centre)
        return GaussianApproximation(frame, information, score)

    def in_time(self, graph: Graph, gaps: Floats, centred: Bools) -> GaussianApproximation:
        """For a field over areas and periods, that sums to zero over the `centred` periods."""
        pilot = self.pilot
        typical = _information(pilot.weight, pilot.noise, pilot.extra)
        relative = _middle(typical / pilot.precision[:, None])
        frame = SerialFrame.around(graph, gaps, centred, pilot.field, typical, relative)
        return GaussianApproximation(frame, *self._in_modes(frame, typical, frame.centre, None))

    def _own(self, structure: PrecisionStructure) -> GaussianApproximation:
        """For a field with a column for each outcome."""
        pilot = self.pilot
        rows = self.rows or slice(None)
        typical = _information(pilot.weight, pilot.noise, pilot.extra)
        relative = (typical[rows] + structure.level_precisions) / pilot.precision[rows, None]
        frame = WhiteningBasis.around(
            structure, self.rho, pilot.field[rows], _middle(relative), varies=self.noise is not None
        )
        centres = np.zeros_like(pilot.field) + frame.centre
        information, score = self._in_modes(frame, typical, centres, None)
        return GaussianApproximation(frame, information[rows], score[rows])

    def _common(self, structure: PrecisionStructure) -> GaussianApproximation:
        """For one field that enters every outcome through its loading."""
        assert self.loadings is not None
        loadings, usual = self.loadings
        pilot = self.pilot
        typical = _information(pilot.weight, pilot.noise, pilot.extra)
        relative = (typical / pilot.precision[:, None]).sum(axis=0)
        relative += structure.level_precisions[0] / (pilot.precision[0] * usual[0] ** 2)
        frame = WhiteningBasis.around(structure, self.rho, pilot.field[:1] / usual[0], relative)
        information, score = self._in_modes(frame, typical, frame.centre, loadings)
        weights = loadings[:, None]
        if self.smooth_variance is not None:
            weights = weights / (
                1 + information * self.smooth_variance[:, None] / frame.diagonals[0]
            )
        total = (weights * loadings[:, None] * information).sum(axis=0, keepdims=True)
        return GaussianApproximation(frame, total, (weights * score).sum(axis=0, keepdims=True))

    def _in_modes(
        self, frame: Any, typical: Floats, centre: Floats, loadings: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """The information in each mode, and the slope of the log likelihood at the centre."""
        pilot = self.pilot
        regression = self.regression
        basis = frame.basis
        modal = frame.in_modes(typical)
        offset = pilot.target if loadings is not None else pilot.target - centre
        if self.noise is None and self.extra is None and self.others is None:
            # Everything but the coefficients is constant, so the projection is done once, here.
            covariates = regression.covariates * (regression.owners.T @ typical)
            images = basis.project(typical), basis.project(covariates)
            score = basis.project(typical * offset) - regression.combine(*images)
            if loadings is not None:
                score -= loadings[:, None] * basis.project(typical * centre)
            return pt.as_tensor(modal), score
        variances = (
            pilot.noise if self.noise is None else self.noise,
            pilot.extra if self.extra is None else self.extra,
        )
        residual = offset - regression.predictor - (0 if self.others is None else self.others)
        residual -= 0 if loadings is None else loadings[:, None] * centre
        score = basis.to_modes(_information(pilot.weight, *variances) * residual)
        # A mode's information changes as that of an area with the weight typical of the mode does.
        weight = frame.in_modes(typical * pilot.weight) / np.maximum(modal, 1e-100)
        scaled = modal * (pilot.noise[:, None] + weight * pilot.extra[:, None])
        return pt.as_tensor(
            scaled / (variances[0][:, None] + weight * variances[1][:, None])
        ), score


def _information(weight: Floats, noise: Operand, extra: Operand) -> Operand:
    return weight / (noise[:, None] + weight * extra[:, None])


def _middle(relative: Floats) -> Floats:
    """One weight for each area that suits all outcomes: between their mean and their least."""
    return np.sqrt(relative).mean(axis=0) ** 2

"""Pilot fits for the tiled residual, which borrow the areal models' sparse machinery."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from wombling_pymc import layout
from wombling_pymc._families.poisson import Poisson
from wombling_pymc._gaussian.pilot import PilotFit
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.building.data import ArealData
from wombling_pymc.building.regression import Regression
from wombling_pymc.building.terms import PlacedTerm
from wombling_pymc.building.whitening import Whitening
from wombling_pymc.models._point_process.building.data import PointProcessData
from wombling_pymc.models._point_process.building.laplace import regression_alone


class ArealLaplace:
    """Near a fit of the regression alone, the counts by area follow an ordinary areal model.

    Its expected counts are that fit's, and its covariates are the terms' means in each area.

    Attributes
    ----------
    pilot : Pilot
        Of that areal model.
    centre, root : ndarray
        The coefficients' approximate posterior mean, (mark, term), and a square root of their
        covariance, with the residual integrated out.
    """

    def __init__(self, problem: PointProcessData, structure: PrecisionStructure) -> None:
        linear = [_linearised(problem, mark) for mark in range(problem.n_marks)]
        self._theta, expected, self._means, within = map(np.array, zip(*linear, strict=True))
        designs = [pd.DataFrame(_independent_columns(means)) for means in self._means]
        names = [str(mark) for mark in range(problem.n_marks)]
        counts = problem.counts.T
        data = ArealData(Poisson(), layout.AREA, names, True, counts, counts, expected, designs)
        self.pilot = PilotFit.of(data.observations, data.centred, structure)
        self.centre, self.root = self._theta.copy(), np.zeros_like(within)
        for k, design in enumerate(designs):
            columns = np.column_stack([np.ones(len(design)), design])
            mixing = np.linalg.lstsq(columns, self._means[k])[0]
            pull = mixing.T @ np.linalg.inv(self.pilot.covariances[k])
            root = np.linalg.inv(np.linalg.cholesky(pull @ mixing + within[k])).T
            self.centre[k] += root @ root.T @ pull @ self.pilot.coefficients[k]
            self.root[k] = root

    def whiten(self, field: Tensor, theta: Tensor) -> None:
        """Tell the residual where it lies, given the coefficients."""
        marks, terms = self._theta.shape
        owners = np.repeat(np.eye(marks), terms, axis=1)
        slopes = owners * (theta - self._theta).ravel()
        covariates = np.vstack([means.T for means in self._means])
        whitening = Whitening(self.pilot, Regression(pt.zeros(marks), slopes, covariates, owners))
        term = PlacedTerm(field, field.owner.op, "", None, None, None, field, varies_in_time=False)
        whitening.whiten(term, is_main=True, smooth=[])


def _linearised(problem: PointProcessData, mark: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The regression alone: its coefficients, the expected counts, the terms' means by area, and
    the precision of the coefficients that does not come from comparing areas."""
    points = problem.points
    terms = problem.terms
    z = problem.design
    theta = regression_alone(problem, mark)
    rate = np.broadcast_to(np.exp(terms.log_rate(theta[None], z)[0]), len(z))
    slopes, within = terms.moments(theta, z, points.people * rate)
    mean_rate = points.area_means(rate)
    means = points.area_means(slopes * rate[:, None]) / mean_rate[:, None]
    apart = slopes - means[points.area]
    within += (apart.T * points.people * rate) @ apart + np.diag(np.r_[0, problem.prior_sd**-2])
    return theta, problem.region.population * mean_rate, means, within


def _independent_columns(means: Floats) -> Floats:
    """Centred columns of unit variance that span how the means vary between areas."""
    scaled = (means - means.mean(axis=0)) / np.maximum(np.linalg.norm(means, axis=0), 1e-300)
    directions, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    return directions[:, sizes > 1e-8] * np.sqrt(len(means))

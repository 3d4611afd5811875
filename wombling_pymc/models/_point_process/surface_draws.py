"""The surface of a predictive process. All about it is linear in the weights of its knots."""

import copy
from collections.abc import Iterator
from functools import partial
from typing import Self

import numpy as np

from wombling_pymc import layout
from wombling_pymc._covariance import line_integrals
from wombling_pymc._fit import draws
from wombling_pymc._fit.surfaces import Measure, SurfaceDraws
from wombling_pymc._util.typing import Fit, Floats
from wombling_pymc.geography.curves import CurveSegments
from wombling_pymc.models._point_process.point_fit import PointFit
from wombling_pymc.points import stored

_MEASURES = {"gradient": line_integrals.flux, "curvature": line_integrals.bending}


class PredictiveSurface(SurfaceDraws):
    """The residual of a fit of `predictive_point_process`."""

    why_no_gradient = 'on a knot, where the exponential kernel has no gradient ("matern32" has one)'

    def __init__(self, fit: Fit) -> None:
        self.fitted = PointFit(fit)
        self.plane = self.fitted.plane
        self.outcomes = self.fitted.marks
        self.knots = self.fitted.constant(stored.KNOT_XY)
        self.sites = self.fitted.constant(stored.CENTRE_XY)
        self.weights = self.fitted.weights
        self.theta = self.fitted.theta
        self.n_draws = len(self.weights)

    def values(self, xy: Floats) -> Floats:
        return self._draws_of(self.fitted.correlations(xy))

    def gradients(self, xy: Floats) -> Floats:
        kernel = self.fitted.kernel
        offset = xy.T[..., None] - self.knots.T[:, None]
        distance = np.hypot(*offset)
        if self.fitted.about.kernel == "exponential":
            distance[distance < 1e-8 * np.ptp(self.knots, axis=0).max()] = np.nan
        return self._draws_of(
            self.fitted.over_nodes(lambda phi: phi**2 * kernel.slope(phi * distance) * offset)
        )

    def line_integrals(self, segments: CurveSegments, n_curves: int, measure: Measure) -> Floats:
        rows = np.zeros((n_curves, self.weights.shape[-1]))
        for part in draws.chunks(len(segments.curve), 8 * len(self.knots)):
            integrate = partial(_MEASURES[measure], segments[part], self.knots, self.fitted.kernel)
            np.add.at(rows, segments.curve[part], self.fitted.over_nodes(integrate))
        return self._draws_of(rows)

    def average(self) -> Floats:
        people = self.fitted.constant(stored.POPULATION)
        return (self.fitted.samples(layout.FIELD) @ people / people.sum()).T

    def thinned(self, step: int) -> Self:
        other = self._with(self.weights[::step])
        other.theta = self.theta[::step]
        return other

    def regression(self) -> dict[str, Floats]:
        """The terms that vary with place alone, so for cases whose own covariates are 0."""
        columns = [label for labels in self.fitted.terms.spatial.values() for label in labels]
        return dict(zip([layout.INTERCEPT, *columns], self.theta.T, strict=False))

    def mean(self, xy: Floats) -> Floats:
        at_mean = self._with(self.weights.mean(axis=0, keepdims=True))
        return SurfaceDraws.mean(at_mean, xy)

    def runs(self, n: int) -> Iterator[slice]:
        return self.fitted.runs(n, self.n_draws)

    def _with(self, weights: Floats) -> Self:
        other = copy.copy(self)
        other.weights = weights
        other.n_draws = len(weights)
        return other

    def _draws_of(self, functionals: Floats) -> Floats:
        return np.tensordot(functionals, self.weights, (-1, 2)).swapaxes(-1, -2)

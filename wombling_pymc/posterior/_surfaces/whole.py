"""The whole surface: the residual one, with the intercept and the covariates added."""

from collections.abc import Callable, Mapping
from typing import Any, Self, TypeAlias

import numpy as np
import shapely
from numpy.polynomial.legendre import leggauss

from wombling_pymc import layout
from wombling_pymc._fit.surfaces import Measure, SurfaceDraws
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Bools, Floats
from wombling_pymc.geography.curves import CurveSegments

Functions: TypeAlias = Mapping[str, Callable[[Any], Any]] | None

_STEP = 1e-4  # for derivatives, as a share of the data's extent
_PIECE = 0.01  # likewise, the longest piece of a curve that one rule integrates
_NODES, _WEIGHTS = leggauss(3)


class WholeSurface(SurfaceDraws):
    """Each covariate is a function of places, which it gets as a GeoSeries in the data's CRS."""

    def __init__(self, residual: SurfaceDraws, covariates: Functions) -> None:
        self._residual = residual
        self._functions = dict(covariates or {})
        self.plane = residual.plane
        self.outcomes = residual.outcomes
        self.n_draws = residual.n_draws
        self.sites = residual.sites
        self.quantity = residual.quantity
        self.why_no_gradient = residual.why_no_gradient
        terms = residual.regression()
        self._intercept = terms.pop(layout.INTERCEPT)
        are_functions = all(map(callable, self._functions.values()))
        if terms.keys() != self._functions.keys() or not are_functions:
            example = f'covariates={{"{next(iter(terms), "")}": lambda points: points.x}}'
            raise ValueError(
                f"The whole surface needs each covariate ({listing(terms)}) at every place, "
                f'as a smooth function such as {example}. Without those, use on="residual".'
                if terms
                else "This fit has no covariates. Leave out `covariates`."
            )
        self._slopes = np.reshape(
            [terms[name] for name in self._functions], (-1, *self._intercept.shape)
        )
        self._extent = float(np.ptp(residual.sites, axis=0).max())

    def values(self, xy: Floats) -> Floats:
        return self._residual.values(xy) + self._intercept + self._times_slopes(self._design(xy))

    def mean(self, xy: Floats) -> Floats:
        regression = self._intercept.mean(axis=-1) + self._design(xy) @ self._slopes.mean(axis=-1)
        return self._residual.mean(xy) + regression

    def gradients(self, xy: Floats) -> Floats:
        changes = np.array([self._derivative(xy, axis, "gradient") for axis in np.eye(2)])
        return self._residual.gradients(xy) + self._times_slopes(changes)

    def line_integrals(self, segments: CurveSegments, n_curves: int, measure: Measure) -> Floats:
        totals = np.zeros((n_curves, len(self._functions)))
        pieces = segments.shortened(_PIECE * self._extent)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            xy = pieces.start + (pieces.end - pieces.start) * (node + 1) / 2
            across = self._derivative(xy, pieces.normal, measure)
            np.add.at(totals, pieces.curve, across * pieces.length[:, None] * weight / 2)
        regression = self._times_slopes(totals)
        return self._residual.line_integrals(segments, n_curves, measure) + regression

    def average(self) -> Floats:
        regression = self._times_slopes(self._design(self.sites).mean(axis=0))
        return self._residual.average() + self._intercept + regression

    def thinned(self, step: int) -> Self:
        return type(self)(self._residual.thinned(step), self._functions)

    def is_far(self, xy: Floats) -> Bools:
        return self._residual.is_far(xy)

    def _times_slopes(self, design: Floats) -> Floats:
        return np.tensordot(design, self._slopes, 1)

    def _derivative(self, xy: Floats, direction: Floats, measure: Measure) -> Floats:
        step = _STEP * self._extent
        ahead, behind = (self._design(xy + sign * step * direction) for sign in (1, -1))
        if measure == "gradient":
            return (ahead - behind) / (2 * step)
        return (ahead + behind - 2 * self._design(xy)) / step**2

    def _design(self, xy: Floats) -> Floats:
        places = self.plane.on_map(shapely.points(xy))
        design = np.zeros((len(xy), len(self._functions)))
        for k, (name, function) in enumerate(self._functions.items()):
            values = np.asarray(function(places), dtype=np.float64)
            if values.shape != (len(xy),) or not np.isfinite(values).all():
                raise ValueError(
                    f'The function for "{name}" must give a finite number at each place.'
                )
            design[:, k] = values
        return design

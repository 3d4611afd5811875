"""Read a point-process fit: its description, its coefficients and its residual surface."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from wombling_pymc import _compat, layout
from wombling_pymc._typing import Fit, Floats, Ints
from wombling_pymc.geography.integration import Quadrature
from wombling_pymc.points import stored
from wombling_pymc.points.kernels import KERNELS, Kernel
from wombling_pymc.posterior import draws


class PointFit:
    """The arrays of a fit, with chains and draws as one leading axis and always a mark axis."""

    def __init__(self, fit: Fit) -> None:
        self.posterior, self.constants = draws.posterior_of(fit), draws.constants_of(fit)
        if stored.DESCRIBED not in self.constants:
            raise ValueError(
                "This needs a fit of areal_point_process or predictive_point_process, with its "
                "constant_data. For other models, use `boundaries`."
            )
        if layout.OUTCOME in self.constants.dims:  # marks may be selected from the draws alone
            chosen = self.posterior[layout.OUTCOME].to_numpy()
            if np.isin(chosen, self.constants[layout.OUTCOME]).all():
                self.constants = self.constants.sel({layout.OUTCOME: chosen})
        draws.require_whole(
            _compat.make_fit({"posterior": self.posterior, "constant_data": self.constants}),
            *(str(dim) for dim in self.constants.coords if dim != layout.OUTCOME),
        )
        self.about = stored.Description.from_json(str(self.constants[stored.DESCRIPTION].item()))
        self.plane, self.terms = self.about.plane, self.about.terms
        marked = layout.OUTCOME in self.posterior.dims
        self.marks = self.posterior[layout.OUTCOME].to_numpy().tolist() if marked else None

    def constant(self, name: str) -> Floats:
        """An array of the constant data."""
        return self.constants[name].to_numpy()

    def samples(self, name: str) -> Floats:
        """A posterior variable with the axes (sample, mark, ...)."""
        values = self.posterior[name]
        values = values if self.marks else values.expand_dims(layout.OUTCOME)
        array = values.transpose("chain", "draw", layout.OUTCOME, ...).to_numpy()
        return array.reshape(-1, *array.shape[2:]).astype(np.float64, copy=False)

    @cached_property
    def theta(self) -> Floats:
        """The intercept and the coefficients: (sample, mark, term)."""
        intercept = self.samples(layout.INTERCEPT)[..., None]
        if len(self.terms.labels) == 1:
            return intercept
        slopes = self.posterior[layout.COEFFICIENTS].transpose("chain", "draw", ...).to_numpy()
        slopes = slopes.reshape(len(intercept), -1, len(self.terms.labels) - 1)
        # The coefficients run over all marks, even if only some of those were selected.
        order = self.constants.get(layout.ORDER.format(layout.OUTCOME))
        if order is not None:
            slopes = slopes[:, np.ravel(order).astype(np.int64) - slopes.shape[1]]
        if slopes.shape[1] != intercept.shape[1]:
            raise draws.selection_error(layout.OUTCOME)
        return np.concatenate([intercept, slopes], axis=-1)

    @cached_property
    def points(self) -> Quadrature:
        """The integration points."""
        area = self.constant(stored.POINT_AREA).astype(np.int64)
        people = self.constant(stored.POPULATION) / np.bincount(area)
        return Quadrature(self.constant(stored.POINT_XY), area, people[area])

    @property
    def kernel(self) -> Kernel:
        """The correlation function of a fit that has a smooth surface."""
        if self.about.kernel is None:
            raise ValueError(
                "An areal point process has a tiled surface, with no gradient. Use `boundaries`, "
                "or fit predictive_point_process."
            )
        return KERNELS[self.about.kernel]

    @cached_property
    def weights(self) -> Floats:
        """What the residual is linear in: (sample, mark, area) if it is tiled, and else
        (sample, mark, node x knot), which multiplies the correlations with the knots."""
        if self.about.kernel is None:
            return self.samples(layout.FIELD)
        scores, maps = self.samples(stored.SCORES), self.constant(stored.KNOT_MAP)
        weights = np.tensordot(scores, maps, (2, 2))
        if len(maps) > 1:
            nodes = self.posterior[stored.NODE_WEIGHTS].transpose("chain", "draw", ...).to_numpy()
            weights *= nodes.reshape(len(scores), 1, -1, 1)
        return weights.reshape(*scores.shape[:2], -1)

    def over_nodes(self, functional: Callable[[float], Floats]) -> Floats:
        """Join, for each decay, a linear functional of the correlations with the knots."""
        return np.concatenate([functional(phi) for phi in self.constant(stored.DECAY)], axis=-1)

    def correlations(self, xy: Floats) -> Floats:
        """The rows that turn `weights` into the surface at planar points."""
        kernel = self.kernel
        distance = cdist(xy, self.constant(stored.KNOT_XY))
        return self.over_nodes(lambda phi: kernel.value(phi * distance))

    def slopes(self, xy: Floats) -> Floats:
        """The same for its gradient, with x and y along a leading axis."""
        kernel, knots = self.kernel, self.constant(stored.KNOT_XY)
        offset = xy.T[..., None] - knots.T[:, None]
        distance = np.hypot(*offset)
        if self.about.kernel == "exponential":
            distance[distance < 1e-8 * np.ptp(knots, axis=0).max()] = np.nan
        return self.over_nodes(lambda phi: phi**2 * kernel.slope(phi * distance) * offset)

    def runs(self, n: int, samples: int | None = None) -> Iterator[slice]:
        """Split n places into runs whose draws are cheap to hold."""
        total, marks, width = self.weights.shape
        return draws.chunks(n, max((samples or total) * marks, width))

    def residual(self, weights: Floats, xy: Floats, area: Ints) -> Floats:
        """The residual for some of `weights`, with the axes (sample, mark, place)."""
        if self.about.kernel is None:
            return weights[..., area]
        parts = (self.correlations(xy[run]) for run in self.runs(len(xy), len(weights)))
        return np.concatenate([np.tensordot(weights, part, (2, 1)) for part in parts], axis=-1)

    def expected_cases(
        self, theta: Floats, weights: Floats, points: Quadrature, design: Floats
    ) -> Floats:
        """The integral of the intensity over the map, with the axes (sample, mark)."""
        total = np.zeros(theta.shape[:2])
        for run in self.runs(len(design), len(theta)):
            rate = self.terms.log_rate(theta.reshape(total.size, -1), design[run])
            residual = self.residual(weights, points.xy[run], points.area[run])
            total += np.exp(rate.reshape(*total.shape, -1) + residual) @ points.people[run]
        return total


def pointwise_log_likelihood(fit: Fit) -> xr.DataArray:
    """The log likelihood of each area's cases, by mark. Areas are independent given the surface."""
    return PointFit(fit).posterior[layout.AREA_LOG_LIKELIHOOD]


def plug_in_deviance(fit: Fit) -> float:
    """The deviance at the posterior mean of the log intensity.

    The sum over the cases is linear in the log intensity, so only the integral has to be redone.
    """
    read = PointFit(fit)
    theta, weights = (x.mean(axis=0, keepdims=True) for x in (read.theta, read.weights))
    at_mean = read.expected_cases(theta, weights, read.points, read.constant(stored.POINT_DESIGN))
    fitted = read.posterior[layout.RELATIVE_RISK] * read.constants[layout.EXPOSURE].variable
    over_cases = (read.posterior[layout.AREA_LOG_LIKELIHOOD] + fitted).mean(("chain", "draw")).sum()
    return float(-2 * (over_cases - at_mean.sum()))


def case_fingerprint(fit: Fit) -> str:
    """A text that is the same for two fits exactly if they are of the same cases and areas."""
    read = PointFit(fit)
    marks = sorted(map(str, np.ravel(read.constants.get(layout.OUTCOME, []))))
    return f"{read.about.fingerprint}-{read.posterior.sizes[layout.AREA]}-{marks}"

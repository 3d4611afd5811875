"""Read a point-process fit: its description, its coefficients and its residual surface."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from wombling_pymc import layout
from wombling_pymc._covariance.correlations import KERNELS, Kernel
from wombling_pymc._fit import draws
from wombling_pymc._util import compat
from wombling_pymc._util.typing import Fit, Floats, Ints
from wombling_pymc.points import stored
from wombling_pymc.points._inputs.integration import Quadrature


class PointFit:
    """The arrays of a fit, with chains and draws as one leading axis and always a mark axis."""

    kind = "case locations"

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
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
            compat.make_fit({"posterior": self.posterior, "constant_data": self.constants}),
            *(str(dim) for dim in self.constants.coords if dim != layout.OUTCOME),
        )
        self.about = stored.Description.from_json(str(self.constants[stored.DESCRIPTION].item()))
        self.plane = self.about.plane
        self.terms = self.about.terms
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
        assert self.about.kernel is not None
        return KERNELS[self.about.kernel]

    @cached_property
    def weights(self) -> Floats:
        """What the residual is linear in: (sample, mark, area) if it is tiled, and else
        (sample, mark, node x knot), which multiplies the correlations with the knots."""
        if self.about.kernel is None:
            return self.samples(layout.FIELD)
        scores = self.samples(stored.SCORES)
        maps = self.constant(stored.KNOT_MAP)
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

    def pointwise(self) -> Iterator[Floats]:
        """The log likelihood of each area's cases, by mark: independent, given the surface."""
        return draws.in_columns(self.posterior[layout.AREA_LOG_LIKELIHOOD])

    def mean_and_plug_in(self) -> tuple[float, float]:
        """The posterior mean of the log likelihood, and its value at the mean log intensity.

        The sum over the cases is linear in the log intensity, so only the integral is redone.
        """
        theta, weights = (x.mean(axis=0, keepdims=True) for x in (self.theta, self.weights))
        design = self.constant(stored.POINT_DESIGN)
        at_mean = self.expected_cases(theta, weights, self.points, design).sum()
        integrals = self.posterior[layout.RELATIVE_RISK] * self.constants[layout.EXPOSURE].variable
        totals = draws.saved_criteria(self.fit)
        mean = totals["mean"] if totals else sum(x.mean(axis=0).sum() for x in self.pointwise())
        return mean, mean + float(integrals.astype(float).mean(("chain", "draw")).sum()) - at_mean

    def table(self) -> pd.DataFrame:
        """In each row, a text that is the same for two fits exactly if they have the same cases."""
        marks = sorted(map(str, np.ravel(self.constants.get(layout.OUTCOME, []))))
        text = f"{self.about.fingerprint}-{self.posterior.sizes[layout.AREA]}-{marks}"
        cells = self.posterior[layout.RELATIVE_RISK].isel(chain=0, draw=0)
        return pd.DataFrame({"cases": text}, draws.cell_labels(cells))

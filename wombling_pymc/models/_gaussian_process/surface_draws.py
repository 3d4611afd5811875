"""Posterior draws of a Gaussian process's surface, by conditioning draws from its prior.

Draw a surface and noise from the prior. Krige the difference between the data and what that draw
would have given, and add it to the draw (Matheron's rule). The result is a whole surface, so all
values, gradients and curves that are measured on it are jointly distributed.

With many sites, each measurement is kriged from its nearest ones alone. The rule then simulates the
error of that very predictor, so intervals become a little wider, and keep their coverage.
"""

import copy
from collections.abc import Callable
from functools import cached_property
from math import ceil
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import KDTree

from wombling_pymc import layout
from wombling_pymc._covariance.site_covariance import Scales, within
from wombling_pymc._fit import draws
from wombling_pymc._fit.surfaces import Measure, SurfaceDraws
from wombling_pymc._util.clustering import groups
from wombling_pymc._util.messages import listing
from wombling_pymc._util.typing import Bools, Fit, Floats, Ints
from wombling_pymc.geography.curves import CurveSegments
from wombling_pymc.models._gaussian_process import waves
from wombling_pymc.models._gaussian_process.site_fit import RANGE, SiteFit

_GROUPS = 24
"""Of draws with like scales, each of which shares a factorisation and the waves' frequencies."""

_MOST_DRAWS = 2000
_NEAREST = 80  # sites; the work for each measurement grows with their cube
_PIECE = 0.1  # the longest segment that has its own nearest sites, in effective ranges
_FAR = 0.5  # in effective ranges. A site that far off says next to nothing of a gradient.
_CHUNK = 256  # measurements at a time


class _Nearest:
    """For each of some places, its nearest `sites` and the `distances` among those."""

    def __init__(self, tree: KDTree, xy: Floats) -> None:
        self.sites = tree.query(xy, min(_NEAREST, tree.n))[1]
        self.distances = within(tree.data[self.sites])


class _Group:
    """Some draws, at their typical `scales`."""

    def __init__(self, sites: SiteFit, rows: Ints, origin: Floats) -> None:
        self.rows = rows
        self._sites = sites
        self._xy = sites.xy - origin
        self.scales = Scales(*np.exp(np.log(sites.scales[rows]).mean(axis=0)))
        self._rng = np.random.default_rng(rows[0])
        frequencies, sds = waves.spectrum(sites.covariance.kernel, self._rng)
        self._frequencies = self.scales.decay * frequencies
        noise = self._rng.standard_normal((2 * len(sds), len(rows)))
        self._coefficients = self.scales.sd * np.tile(sds, 2)[:, None] * noise

    @cached_property
    def _unexplained(self) -> Floats:
        """The data less the prior draws' own, as (site, draw). For few sites, times C^-1."""
        parts = np.array_split(self._xy, ceil(len(self._xy) / _CHUNK))
        drawn = np.vstack([self._prior(waves.AtPlaces(xy)) for xy in parts])
        drawn += self.scales.noise_sd * self._rng.standard_normal(drawn.shape)
        return self._weighted(self._sites.residuals(self.rows).T - drawn)

    @cached_property
    def _mean_residual(self) -> Floats:
        return self._weighted(self._sites.residuals(self.rows).mean(axis=0)[:, None])

    def _weighted(self, values: Floats) -> Floats:
        covariance = self._sites.covariance
        if not covariance.is_exact:
            return values
        return cho_solve(cho_factor(covariance.between(covariance.distances, self.scales)), values)

    def _prior(self, measurements: waves.Measurements) -> Floats:
        return measurements.of_waves(self._frequencies) @ self._coefficients

    def measure(self, measurements: waves.Measurements, nearest: _Nearest | None) -> Floats:
        """(measurement, draw)."""
        return self._prior(measurements) + self._kriged(measurements, nearest, self._unexplained)

    def mean(self, measurements: waves.Measurements, nearest: _Nearest | None) -> Floats:
        """(measurement, 1), with no Monte Carlo error from the waves."""
        return self._kriged(measurements, nearest, self._mean_residual)

    def _kriged(
        self, measurements: waves.Measurements, nearest: _Nearest | None, values: Floats
    ) -> Floats:
        covariance = self._sites.covariance
        xy = self._xy if nearest is None else self._xy[nearest.sites]
        cross = self.scales.sd**2 * measurements.with_sites(
            xy, covariance.kernel, self.scales.decay
        )
        if nearest is None:
            return cross @ values
        weights = np.linalg.solve(
            covariance.between(nearest.distances, self.scales), cross[..., None]
        )
        return (weights.swapaxes(1, 2) @ values[nearest.sites])[:, 0]


class KrigedSurface(SurfaceDraws):
    """The surface w of a fit of `gaussian_process`. The same fit always gives the same draws."""

    outcomes = None

    def __init__(self, fit: Fit) -> None:
        self._fitted = sites = SiteFit(fit)
        self.plane = sites.plane
        self.sites = sites.xy
        link = {"poisson": "log risk", "binomial": "log odds"}.get(sites.family.name)
        self.quantity = link or sites.outcome
        self._origin = sites.xy.mean(axis=0)
        self._tree = KDTree(sites.xy - self._origin)
        self._range = float(np.median(sites.samples(RANGE)))
        used = np.arange(0, sites.n_draws, ceil(sites.n_draws / _MOST_DRAWS))
        # Over the ranges of a posterior, the logs of the scales vary alike.
        found = groups(np.log(sites.scales[used]), 0.02, _GROUPS)
        # Even like draws get several sets of frequencies, so that the quirks of each cancel.
        size = ceil(2 * len(used) / _GROUPS)
        parts = [part for rows in found for part in np.array_split(rows, ceil(len(rows) / size))]
        self._groups = [_Group(sites, used[rows], self._origin) for rows in parts]
        self.n_draws = len(used)

    def values(self, xy: Floats) -> Floats:
        return self._each(lambda run: waves.AtPlaces(xy[run] - self._origin), len(xy))[:, None]

    def gradients(self, xy: Floats) -> Floats:
        self._require_smooth("gradient")
        return np.array([self._slopes(xy - self._origin, axis) for axis in range(2)])[:, :, None]

    def _slopes(self, xy: Floats, axis: int) -> Floats:
        return self._each(lambda run: waves.Slopes(xy[run], axis), len(xy))

    def line_integrals(self, segments: CurveSegments, n_curves: int, measure: Measure) -> Floats:
        self._require_smooth(measure)
        pieces = CurveSegments(
            segments.start - self._origin, segments.end - self._origin, segments.curve
        )
        if not self._fitted.covariance.is_exact:
            pieces = pieces.shortened(_PIECE * self._range)
        totals = np.zeros((n_curves, 1, self.n_draws))
        for run in draws.chunks(len(pieces.curve), self.n_draws):
            found = self._crossings(pieces[run], order=1 if measure == "gradient" else 2)
            np.add.at(totals[:, 0], pieces.curve[run], found)
        return totals

    def _crossings(self, pieces: CurveSegments, order: int) -> Floats:
        return self._each(lambda run: waves.Crossings(pieces[run], order), len(pieces.curve))

    def average(self) -> Floats:
        """Over the sites, or over an even choice of them."""
        return self.values(self.sites[:: ceil(len(self.sites) / 500)]).mean(axis=0)

    def mean(self, xy: Floats) -> Floats:
        means = self._each(lambda run: waves.AtPlaces(xy[run] - self._origin), len(xy), _Group.mean)
        return means @ np.array([[len(group.rows) / self.n_draws] for group in self._groups])

    def thinned(self, step: int) -> Self:
        other = copy.copy(self)
        ordered = sorted(self._groups, key=lambda group: group.scales.decay)
        other._groups = ordered[min(step, len(ordered)) // 2 :: step]
        other.n_draws = sum(len(group.rows) for group in other._groups)
        return other

    def regression(self) -> dict[str, Floats]:
        sites = self._fitted
        rows = np.concatenate([group.rows for group in self._groups])
        found = {layout.INTERCEPT: sites.samples(layout.INTERCEPT)[rows]}
        if layout.COVARIATE in sites.constants.coords:
            labels = sites.constants[layout.COVARIATE].to_numpy().tolist()
            found |= dict(zip(labels, sites.samples(layout.COEFFICIENTS)[rows].T, strict=True))
        return {name: values[None] for name, values in found.items()}

    def is_far(self, xy: Floats) -> Bools:
        return self._tree.query(xy - self._origin)[0] > _FAR * self._range

    def _each(
        self,
        measurements: Callable[[slice], waves.Measurements],
        n: int,
        measure: Callable[..., Floats] = _Group.measure,
    ) -> Floats:
        """The groups' results side by side, for n measurements that are made a few at a time."""
        parts = []
        for start in range(0, n, _CHUNK):
            some = measurements(slice(start, start + _CHUNK))
            nearest = None if self._fitted.covariance.is_exact else _Nearest(self._tree, some.xy)
            parts.append(np.hstack([measure(group, some, nearest) for group in self._groups]))
        return np.vstack(parts) if n else np.zeros((0, self.n_draws))

    def _require_smooth(self, measure: Measure) -> None:
        smooth = ["matern52", "squared_exponential"] + ["matern32"] * (measure == "gradient")
        if self._fitted.kernel_name not in smooth:
            raise ValueError(
                f'A surface with the kernel "{self._fitted.kernel_name}" is too rough to have a '
                f"{measure}. Fit the model with one of {listing(smooth)}."
            )

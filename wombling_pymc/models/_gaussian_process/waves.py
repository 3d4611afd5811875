"""Draws of a surface from its prior, as sums of plane waves, and what can be measured of them.

A measurement is a value, a derivative, or an integral along a segment. Each has two jobs: to apply
itself to waves, and to give its covariance with the surface at some sites.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wombling_pymc._covariance import line_integrals
from wombling_pymc._covariance.correlations import Kernel
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography.curves import CurveSegments

_WAVES = 600
_SLOWEST = 0.02  # frequencies, in units of the decay. Faster waves than these hold under 0.1% ...
_FASTEST = 3000  # ... of the variance of any derivative that the surface has.
_GOLDEN = (np.sqrt(5) - 1) / 2  # successive multiples of it spread evenly round a circle


def spectrum(kernel: Kernel, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Frequencies (wave, x or y) at a decay of 1, and the sd of each wave's two coefficients.

    There is a wave in each of many narrow bands, so fine detail is as well served as broad hills.
    """
    edges = np.geomspace(_SLOWEST, _FASTEST, _WAVES + 1)
    fastest = edges[kernel.tail(edges) > 1e-20].max()
    edges = np.geomspace(_SLOWEST, fastest, _WAVES + 1)
    sizes = edges[:-1] * (edges[1] / edges[0]) ** rng.random(_WAVES)
    angles = np.pi * (rng.random() + _GOLDEN * np.arange(_WAVES))
    variances = -np.diff(np.r_[1.0, kernel.tail(edges[1:])])
    return sizes[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]), np.sqrt(variances)


class Measurements(Protocol):
    """Some linear functions of a surface. Each is taken at, or around, a row of `xy`."""

    @property
    def xy(self) -> Floats: ...

    def of_waves(self, frequencies: Floats) -> Floats:
        """Applied to each wave's cosine, and then to each one's sine."""

    def with_sites(self, sites: Floats, kernel: Kernel, decay: float) -> Floats:
        """The correlation with sites: all the same (site, 2), or each one's own (row, site, 2)."""


def _cosines_and_sines(xy: Floats, frequencies: Floats) -> tuple[Floats, Floats]:
    """Single precision is ten times as fast, and errs much only for waves that are faint."""
    phases = (xy @ frequencies.T).astype(np.float32)
    return np.cos(phases), np.sin(phases)


@dataclass(frozen=True)
class AtPlaces:
    """The surface itself."""

    xy: Floats

    def of_waves(self, frequencies: Floats) -> Floats:
        return np.hstack(_cosines_and_sines(self.xy, frequencies))

    def with_sites(self, sites: Floats, kernel: Kernel, decay: float) -> Floats:
        return kernel.value(decay * np.linalg.norm(self.xy[:, None] - sites, axis=-1))


@dataclass(frozen=True)
class Slopes:
    """Its derivative along an `axis`."""

    xy: Floats
    axis: int

    def of_waves(self, frequencies: Floats) -> Floats:
        cosines, sines = _cosines_and_sines(self.xy, frequencies)
        return np.hstack([-sines, cosines]) * np.tile(frequencies[:, self.axis], 2)

    def with_sites(self, sites: Floats, kernel: Kernel, decay: float) -> Floats:
        offsets = decay * (self.xy[:, None] - sites)
        return decay * kernel.slope(np.linalg.norm(offsets, axis=-1)) * offsets[..., self.axis]


@dataclass(frozen=True)
class Crossings:
    """The integral along each segment of the first or the second derivative to its right."""

    segments: CurveSegments
    order: int

    @property
    def xy(self) -> Floats:
        return (self.segments.start + self.segments.end) / 2

    def of_waves(self, frequencies: Floats) -> Floats:
        segments = self.segments
        cosines, sines = _cosines_and_sines(self.xy, frequencies)
        cycles = (segments.end - segments.start) @ frequencies.T / (2 * np.pi)
        across = segments.normal @ frequencies.T
        size = segments.length[:, None] * np.sinc(cycles) * across**self.order
        derivatives = [-sines, cosines] if self.order == 1 else [-cosines, -sines]
        return np.hstack(derivatives) * np.tile(size, 2)

    def with_sites(self, sites: Floats, kernel: Kernel, decay: float) -> Floats:
        integrate = line_integrals.flux if self.order == 1 else line_integrals.bending
        return integrate(self.segments, sites, kernel, decay)

"""Draw from a smooth density in a few dimensions, with as few evaluations as will do.

It is centred and scaled at its peak, and then followed along each axis. What those profiles leave
unexplained is interpolated between points that are added until they hold no more surprises.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Protocol

import numpy as np
from scipy.interpolate import CubicSpline, RBFInterpolator
from scipy.special import softmax

from wombling_pymc._util.typing import Floats

_FIRST_STEP = 0.3  # these three are on PyMC's unconstrained scale, such as a log precision
_WIDEST_STEP = 1.5
_LONGEST_MOVE = 2.0
_MOST_MOVES = 60
_FEW = 3  # dimensions, which have no more pairs than axes

_REACH = (2.0, 4.4, 6.0, 8.0, 11.0, 15.0, 20.0, 27.0, 36.0)  # in sds from the peak
_BETWEEN = (1.0, 3.1)  # are added on an axis that is far from normal
_NEARLY_NORMAL = 0.25  # the relative error of a normal's log density at each point of an axis
_DEEPEST = 7.0  # a fall in log density that leaves 0.02% of a normal's mass beyond
_TEMPER = 0.7  # points are tried on a wider density, so that the tails are seen
_CLOSE_ENOUGH = 0.18
"""The miss in log density, before the last points improve it further, for each dimension. Their
squares add up, to at most `_MOST_MISS`."""

_MOST_MISS = 0.45
_MOST_POINTS = 300
_POOL = 8  # candidates for each draw


@contextmanager
def workers(cores: int) -> Iterator[Executor]:
    """Threads to evaluate a density. Trial points may overflow in silence, and are then dropped."""
    pool = ThreadPoolExecutor(cores, initializer=partial(np.seterr, all="ignore"))
    try:
        with np.errstate(all="ignore"):
            yield pool
    finally:
        pool.shutdown(cancel_futures=True)


class LogDensity(Protocol):
    """Of each row of `points`. It works fastest near where it was last told to `settle`."""

    def __call__(self, points: Floats) -> Floats: ...

    def settle(self, point: Floats) -> float: ...


@dataclass(frozen=True)
class Peak:
    """The density of z is about standard normal, where a point is centre + root @ z."""

    centre: Floats
    root: Floats

    def points(self, z: Floats) -> Floats:
        """For each row of z."""
        return self.centre + z @ self.root.T


def climb(density: LogDensity, centre: Floats, root: Floats | None = None) -> Peak:
    """Newton's method, with differences over one sd, so that a little roughness does no harm."""
    root = _FIRST_STEP * np.eye(len(centre)) if root is None else root
    value = density.settle(centre)
    for moves in range(_MOST_MOVES):
        # The first steps are of a guessed length, and serve to find each axis's own scale.
        with_pairs = moves > 0 or len(centre) <= _FEW
        slope, curvature = _quadratic(density, Peak(centre, root), value, with_pairs)
        if not np.isfinite(curvature).all():
            root = root / 3
            continue
        values, vectors = np.linalg.eigh(curvature)
        values = np.abs(values).clip(1 / 4)  # where it is flat, widen the steps only twofold
        inverse = (vectors / values) @ vectors.T
        move = root @ inverse @ slope
        move /= max(1, np.abs(move).max() / _LONGEST_MOVE)
        gain = 0.0
        for _ in range(5 * (slope @ inverse @ slope > 0.05)):
            if (gain := density(np.array([centre + move]))[0] - value) > 0:
                centre = centre + move
                value = density.settle(centre)
                break
            move /= 2
        before = root
        root = _aligned_root(root @ inverse @ root.T)
        stretch = np.linalg.svd(np.linalg.solve(before, root), compute_uv=False)
        if with_pairs and gain < 1 and np.abs(np.log(stretch)).max() < 0.4:
            break
    return Peak(centre, root)


def _quadratic(
    density: LogDensity, peak: Peak, value: float, with_pairs: bool
) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian in z, or only its diagonal."""
    d = len(peak.centre)
    axes = np.eye(d)
    pairs = list(combinations(range(d), 2)) if with_pairs else []
    first, second = np.array(pairs, dtype=int).reshape(-1, 2).T
    found = density(peak.points(np.vstack([axes, -axes, axes[first] + axes[second]])))
    up, down, both = np.split(found - value, [d, 2 * d])
    curvature = np.diag(-up - down)
    curvature[first, second] = curvature[second, first] = up[first] + up[second] - both
    return (up - down) / 2, curvature


def _aligned_root(covariance: Floats) -> Floats:
    """The root whose columns lie nearest to the parameters' own axes, along which tails run."""
    sds = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(sds, sds))
    return sds.clip(max=_WIDEST_STEP)[:, None] * ((vectors * np.sqrt(values)) @ vectors.T)


class Surrogate:
    """A cheap stand-in for the density. `error` is how far it missed the last points, in logs."""

    def __init__(self, density: LogDensity, peak: Peak, rng: np.random.Generator) -> None:
        self.peak = peak
        d = len(peak.centre)
        top = density.settle(peak.centre)
        self._profiles = _profiles(lambda z: density(peak.points(z)) - top, d)
        self._remainder: Callable[[Floats], Floats] = lambda z: np.zeros(len(z))
        self.error = 0.0
        known = np.vstack(
            [np.outer(p.x[p.x != 0], np.eye(d)[k]) for k, p in enumerate(self._profiles)]
            + [np.zeros(d)]
        )
        remainders = np.zeros(len(known))
        while d > 1 and len(known) < _MOST_POINTS:
            z = np.unique(self._sample(6 + 3 * d, _TEMPER, rng), axis=0)
            guess = self._along_axes(z)
            found = (density(peak.points(z)) - top).clip(-3 * _DEEPEST) - guess
            misses = found - self._remainder(z)
            # A miss counts as much as the density does there, by either account.
            weights = softmax((1 - _TEMPER) * (guess + np.maximum(found, found - misses)))
            self.error = float(np.sqrt(weights @ misses.clip(-2, 2) ** 2))
            known = np.vstack([known, z])
            remainders = np.r_[remainders, found]
            self._remainder = _interpolated(known, remainders)
            if self.error < min(_CLOSE_ENOUGH * np.sqrt(d), _MOST_MISS):
                break

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Points, as rows."""
        return self.peak.points(self._sample(count, 1.0, rng))

    def _along_axes(self, z: Floats) -> Floats:
        return np.sum([profile(x) for profile, x in zip(self._profiles, z.T, strict=True)], axis=0)

    def _sample(self, count: int, power: float, rng: np.random.Generator) -> Floats:
        """From the density to this power, by resampling a pool that the profiles give."""
        if len(self._profiles) == 1:
            return _from_profile(self._profiles[0], power, count, rng)[:, None]
        size = max(_POOL * count, 2000)
        z = np.column_stack([_from_profile(p, _TEMPER, size, rng) for p in self._profiles])
        weights = softmax((power - _TEMPER) * self._along_axes(z) + power * self._remainder(z))
        return z[rng.choice(size, count, p=weights)]


def _profiles(density: Callable[[Floats], Floats], d: int) -> list[CubicSpline]:
    """The log density along each axis, out to where it has fallen by `_DEEPEST`."""
    found: list[dict[float, float]] = [{0.0: 0.0} for _ in range(d)]

    def measure(places: list[tuple[int, float]]) -> None:
        values = density(np.array([z * np.eye(d)[axis] for axis, z in places]))
        for (axis, z), value in zip(places, values.clip(-5 * _DEEPEST), strict=True):
            found[axis][z] = value

    going = [(axis, sign) for axis in range(d) for sign in (-1, 1)]
    for reach in _REACH:
        if going:
            measure([(axis, sign * reach) for axis, sign in going])
        going = [(axis, sign) for axis, sign in going if found[axis][sign * reach] > -_DEEPEST]
    if odd := [axis for axis in range(d) if not _is_nearly_normal(found[axis])]:
        measure([(axis, sign * z) for axis in odd for sign in (-1, 1) for z in _BETWEEN])
    return [CubicSpline(*np.transpose(sorted(points.items()))) for points in found]


def _is_nearly_normal(points: dict[float, float]) -> bool:
    return all(abs(value + z**2 / 2) <= _NEARLY_NORMAL * z**2 / 2 for z, value in points.items())


def _from_profile(
    profile: CubicSpline, power: float, size: int, rng: np.random.Generator
) -> Floats:
    edges = np.linspace(profile.x[0], profile.x[-1], 1001)
    masses = softmax(power * profile((edges[1:] + edges[:-1]) / 2))
    return np.interp(rng.random(size), np.r_[0, masses.cumsum()], edges)


def _interpolated(z: Floats, values: Floats) -> Callable[[Floats], Floats]:
    """Far from all points it could soar, so it is kept within the values that were seen."""
    curve = RBFInterpolator(np.arcsinh(z / 2), values, kernel="cubic", smoothing=1e-6)
    return lambda z: curve(np.arcsinh(z / 2)).clip(values.min(), values.max())

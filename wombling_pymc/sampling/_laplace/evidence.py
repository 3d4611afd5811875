"""The hyperparameters' posterior, with the fields and coefficients integrated out."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from wombling_pymc._util.messages import ModelError
from wombling_pymc._util.typing import Floats
from wombling_pymc.sampling._laplace.conditional import Mode, Moments
from wombling_pymc.sampling._laplace.hyperparameters import Peak, Surrogate, climb
from wombling_pymc.sampling._laplace.latent import Given, LatentModel

T = TypeVar("T")


@dataclass(frozen=True)
class Explored:
    """Draws of the hyperparameters, and the latent mean's `slopes` in them (latent, theta).

    `error` is that of the log density which they were drawn from.
    """

    theta: Floats
    slopes: Floats
    error: float


class Evidence:
    """Their log density: Laplace's approximation to it, plus a linear correction."""

    def __init__(self, latent: LatentModel, pool: Executor, show: Callable[..., None]) -> None:
        self.latent = latent
        self._pool = pool
        self._show = show
        self._tilt = np.zeros(len(latent.parameters.start))
        self._point = latent.parameters.start
        self._mode = _required_mode(latent.given(latent.parameters.start), None)

    def __call__(self, points: Floats) -> Floats:
        found = self._each(points, self._log_evidence)
        return np.nan_to_num(found, nan=-np.inf, neginf=-np.inf) + points @ self._tilt

    def settle(self, point: Floats) -> float:
        """Its value here. Until the next call, every search for a mode starts from this one."""
        if not np.array_equal(point, self._point):
            self._mode = _required_mode(self.latent.given(point), self._mode)
            self._point = point
        return self._mode.log_evidence + float(self._tilt @ point)

    def explore(self, count: int, rng: np.random.Generator) -> Explored:
        """Find the peak, and draw from the density around it."""
        if not len(self._point):
            return Explored(np.zeros((count, 0)), np.zeros((len(self._mode.x), 0)), 0.0)
        peak = climb(self, self._point)
        slopes = self._correct(peak)
        if np.linalg.norm(self._tilt @ peak.root) > 1:  # the peak has moved by over an sd
            peak = climb(self, peak.centre, peak.root)
            slopes = self._correct(peak)
        surrogate = Surrogate(self, peak, rng)
        return Explored(surrogate.draw(count, rng), slopes, surrogate.error)

    def moments(self, points: Floats) -> list[Moments]:
        """Of the latent vector, at each point."""

        def find(given: Given) -> Moments:
            return Moments.find(given, _required_mode(given, self._mode).sites)

        return self._each(points, find)

    def _correct(self, peak: Peak) -> Floats:
        """Give the density the slope that `Moments` finds for it, and return the mode's slopes."""
        self.settle(peak.centre)
        (moments,) = self.moments(peak.centre[None])

        def probe(given: Given) -> Floats:
            mode = _required_mode(given, self._mode)
            return np.r_[moments.log_evidence(given) - mode.log_evidence, mode.x]

        half = np.eye(len(peak.centre)) / 2
        up, down = np.split(np.array(self._each(peak.points(np.vstack([half, -half])), probe)), 2)
        slopes = np.linalg.solve(peak.root.T, up - down).T
        self._tilt = slopes[0]
        return slopes[1:]

    def _each(self, points: Floats, work: Callable[[Given], T]) -> list[T]:
        """On all cores. No result depends on another, so their number changes nothing."""
        self._show()
        return list(self._pool.map(work, map(self.latent.given, points)))

    def _log_evidence(self, given: Given) -> float:
        try:
            return Mode.find(given, self._mode).log_evidence
        except np.linalg.LinAlgError:  # far out in a tail
            return -np.inf


def _required_mode(given: Given, near: Mode | None) -> Mode:
    try:
        return Mode.find(given, near)
    except np.linalg.LinAlgError as error:
        raise ModelError(
            'sampler="laplace" found no peak in this posterior, which may be too flat for it, as '
            "where there are hardly any cases. Leave out sampler= to sample it, and see that no "
            "prior allows a negative precision."
        ) from error

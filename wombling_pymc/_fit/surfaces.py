"""What a model with a smooth surface gives to `surface`, `gradients`, `curves` and `contours`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Literal, Self, TypeAlias

import numpy as np

from wombling_pymc._fit import draws
from wombling_pymc._util.typing import Bools, Floats
from wombling_pymc.geography.curves import CurveSegments
from wombling_pymc.geography.projection import Plane

Measure: TypeAlias = Literal["gradient", "curvature"]


class SurfaceDraws(ABC):
    """Posterior draws of a surface. Arrays end in the axes (outcome, sample), and `xy` is planar.

    The contract is in draws, so a model may compute them from basis functions or draw them given
    its data. Only what one call returns need be jointly distributed.

    Attributes
    ----------
    plane : Plane
        The projection in which the model was fitted.
    outcomes : list or None
        Their labels, or None if the one outcome has no label.
    n_draws : int
    sites : ndarray
        Where the data lie.
    quantity : str
        What the surface is of.
    why_no_gradient : str
        Where a place whose gradient is NaN lies, for the warning about it.
    """

    plane: Plane
    outcomes: list[str] | None
    n_draws: int
    sites: Floats
    quantity = "log risk"
    why_no_gradient = "where the surface has no gradient"

    @abstractmethod
    def values(self, xy: Floats) -> Floats:
        """(place, outcome, sample)."""

    @abstractmethod
    def gradients(self, xy: Floats) -> Floats:
        """(x or y, place, outcome, sample)."""

    @abstractmethod
    def line_integrals(self, segments: CurveSegments, n_curves: int, measure: Measure) -> Floats:
        """The first or second derivative to the right, along curves: (curve, outcome, sample)."""

    @abstractmethod
    def average(self) -> Floats:
        """The surface's mean over the data's locations or the population: (outcome, sample)."""

    @abstractmethod
    def thinned(self, step: int) -> Self:
        """The same with one draw in `step`."""

    def regression(self) -> dict[str, Floats]:
        """The intercept, and each covariate's coefficient, as (outcome, sample)."""
        raise ValueError('This model has only its residual surface. Use on="residual".')

    def is_far(self, xy: Floats) -> Bools:
        """Which places the data say next to nothing about."""
        return np.zeros(len(xy), dtype=bool)

    def mean(self, xy: Floats) -> Floats:
        """The posterior mean, (place, outcome). A model may have a faster way."""
        return np.concatenate([self.values(xy[run]).mean(axis=-1) for run in self.runs(len(xy))])

    def runs(self, n: int) -> Iterator[slice]:
        """Split n places into runs whose draws are cheap to hold."""
        return draws.chunks(n, self.n_draws * len(self.outcomes or [None]))

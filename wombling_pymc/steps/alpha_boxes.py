"""The graphs between which a chain jumps if alpha is not summed out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wombling_pymc._linalg.ldl import SparsityPattern
from wombling_pymc._util.typing import Floats
from wombling_pymc.distributions.alpha_prior import AlphaPrior
from wombling_pymc.geography.graph import Graph

_BOXES = 600  # at most; their table then costs as much as that of the nested graphs


@dataclass(frozen=True, eq=False, repr=False)
class AlphaBoxes:
    """Equal boxes in the cube of alpha's prior quantiles. As in `NestedGraphs`, each is a stage."""

    graph: Graph
    rho: float
    prior: AlphaPrior

    @property
    def _shape(self) -> tuple[int, ...]:
        metrics = len(self.prior.high)
        return (int(_BOXES ** (1 / metrics)),) * metrics

    @property
    def masses(self) -> Floats:
        """The prior probability of each box."""
        return np.full(count := np.prod(self._shape), 1 / count)

    @cached_property
    def pattern(self) -> SparsityPattern:
        """Of a sparse factor that serves every stage."""
        return SparsityPattern.of(self.graph)

    @cached_property
    def at_centres(self) -> Floats:
        """The weights of the graph at the centre of each box."""
        return np.array([self.weights_at(self.point(k, 0.5)) for k in range(len(self.masses))])

    def stage_of(self, quantile: Floats) -> int:
        """The box in which a point lies."""
        corner = tuple((quantile * self._shape).astype(int))
        return int(np.ravel_multi_index(corner, self._shape, mode="clip"))

    def point(self, stage: int, within: Floats | float) -> Floats:
        """The point that lies these shares of the way across a box."""
        return (np.array(np.unravel_index(stage, self._shape)) + within) / self._shape

    def weights_at(self, quantile: Floats) -> Floats:
        """Of the graph that a point leaves."""
        return self.graph.weights * (1 - self.prior.cut(self.prior.alpha(quantile)))

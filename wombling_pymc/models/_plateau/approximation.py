"""The likelihood and the priors as the moves take them: normal approximations, and tables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from wombling_pymc._fit.observations import FamilyParameters, Observations
from wombling_pymc._util.typing import Floats
from wombling_pymc.models._plateau.moves.state import Likelihood

_NODES = np.linspace(-9, 9, 40)
"""In posterior sds. Between so many, a cubic is right to about 0.001 for each area."""

_WIDEST = 0.7
"""A guess at the posterior sd of an area without data, in the outcome's units."""

_IMPOSSIBLE = -1e30
"""For a log density of minus infinity, which could not be interpolated."""


@dataclass(frozen=True)
class Linearisation:
    """The likelihood near the posterior mean `centre` of each predictor, whose sd is `spread`.

    Both have the axes (outcome, cell). Poor ones cost time, and never accuracy.
    """

    data: Observations
    centre: Floats
    spread: Floats

    def around(self, draws: Floats) -> Self:
        """The same near some draws of the predictor."""
        spread = draws.std(axis=0) + 1e-4 * self.data.units[:, None]
        return type(self)(self.data, draws.mean(axis=0), spread)

    def normal(self, own: FamilyParameters) -> tuple[Floats, Floats]:
        """The `target` and `weight` that match the mean slope and curvature."""
        data = self.data
        cells = data.outcome, data.cell
        step = np.sqrt(3) * self.spread  # the nodes of the Gauss-Hermite rule with three points
        target, weight = self.centre.copy(), np.zeros(self.centre.shape)
        target[cells], weight[cells] = data.as_normal(
            target[cells], data.for_each(own), step[cells]
        )
        return target, weight

    def tabulate(self, own: FamilyParameters) -> Likelihood:
        """The normal approximation with its remainder."""
        target, weight = self.normal(own)
        sd = np.maximum(self.spread, (weight + (_WIDEST * self.data.units[:, None]) ** -2) ** -0.5)
        nodes = self.centre + np.multiply.outer(_NODES, sd)
        remainder = weight * (nodes - target) ** 2 / 2
        seen = (slice(None), self.data.outcome, self.data.cell)
        remainder[seen] += self.data.log_density(nodes[seen], self.data.for_each(own))
        remainder = np.ascontiguousarray(np.moveaxis(remainder.clip(_IMPOSSIBLE), 0, -1))
        return Likelihood(target, weight, nodes[0], 1 / (nodes[1] - nodes[0]), remainder)


def grid_on_support(log_density: Callable[[Floats], Floats], grid: Floats) -> Floats:
    """As many nodes as `grid` has, between the very points in it at which a density ends."""
    finite = np.flatnonzero(np.isfinite(log_density(grid)))
    if not len(finite):
        return grid
    inside = grid[finite[[0, -1]]]
    outside = grid.take(finite[[0, -1]] + np.array([-1, 1]), mode="clip")
    for _ in range(4):  # each round finds three more digits of both ends
        nodes = np.linspace(inside, outside, 1001)
        last = np.isfinite(log_density(nodes))[:-1].sum(axis=0) - 1
        inside, outside = nodes[last, [0, 1]], nodes[last + 1, [0, 1]]
    return np.linspace(inside[0], inside[1], len(grid))


def widened(log_density: Floats) -> Floats:
    """A table along the last axis, made finite one node beyond its support, to cover all of it."""
    padded = np.pad(log_density, [(0, 0)] * (log_density.ndim - 1) + [(1, 1)], mode="edge")
    beside = np.fmax(padded[..., :-2], padded[..., 2:])
    return np.where(np.isfinite(log_density), log_density, np.fmax(beside, _IMPOSSIBLE))

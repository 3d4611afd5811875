"""The predictive process as a sum of basis functions with independent scores.

With R = L L' the correlation between the knots and Q orthogonal, the functions r(s)' L^-T Q have
independent standard normal scores. Q is chosen so that the data leave them nearly independent too.

An estimated decay would change every function at every step, and at every case. Instead the
functions are computed at a few Chebyshev nodes of log decay and interpolated, so the sums over the
cases are still taken only once.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from wombling_pymc._covariance.correlations import Kernel
from wombling_pymc._util.typing import Floats, Operand
from wombling_pymc.models._point_process.building.data import PointProcessData
from wombling_pymc.models._point_process.building.laplace import Laplace, approximate

_NUGGET = 1e-6  # keeps R positive definite for smooth kernels and close knots
_TOLERANCE = 2e-3  # of the interpolated surface, in prior standard deviations
_MOST_NODES = 24
_MOST_CELLS = 400_000_000
_CASES_AT_A_TIME = 10_000


@dataclass(frozen=True)
class KnotBasis:
    """The basis at each node of the decay.

    Attributes
    ----------
    decays : ndarray
    maps : ndarray
        L^-T Q, with the axes (node, knot, mode).
    at_points, at_knots : ndarray
        The functions, with the axes (place, node x mode).
    at_cases : ndarray
        Their sums over the cases, with the axes (area, mark, node x mode).
    pilots : list
        For each node, the approximation for each mark.
    """

    decays: Floats
    maps: Floats
    at_points: Any
    at_knots: Floats
    at_cases: Floats
    pilots: list[list[Laplace]]


def node_weights(position: Operand, n: int, xp: Any = np) -> Operand:
    """The weights that interpolate between n Chebyshev nodes, at a position from -1 to 1."""
    orders = np.arange(n)
    at_nodes = np.cos(np.outer(np.arccos(_nodes(n)), orders))
    return xp.dot(xp.cos(orders * xp.arccos(position)), np.linalg.inv(at_nodes))


def build_process(
    problem: PointProcessData, knots: Floats, kernel: Kernel, ranges: Floats
) -> KnotBasis:
    """The basis for one effective range, or for all between two."""
    family = _Family(problem, knots, kernel, ranges)
    decays = family.decay(_nodes(family.nodes_needed()))
    n, m = len(problem.points.xy), len(knots)
    if (cells := n * m * max(len(decays), 8)) > _MOST_CELLS:
        raise ValueError(
            f"{n:,} integration points and {m:,} knots would need {4e-9 * cells:.1f} GB. "
            "Use fewer of either."
        )
    at_points = np.empty((n, len(decays), m), dtype=np.float32)
    at_cases = []
    pilots = []
    for node, decay in enumerate(decays):
        basis, sums, found = family.fitted(decay)
        turn = family.turn(decay)
        at_points[:, node] = basis @ turn
        at_cases.append(sums @ turn)
        pilots.append([pilot.rotated(turn) for pilot in found])
    maps = np.array([family.map(decay) for decay in decays])
    at_knots = np.hstack([family.functions(knots, decay) for decay in decays])
    return KnotBasis(decays, maps, at_points.reshape(n, -1), at_knots, np.dstack(at_cases), pilots)


def inverse_root(knots: Floats, kernel: Kernel, decay: float) -> Floats:
    """L^-T."""
    return solve_triangular(_root(knots, kernel, decay), np.eye(len(knots)), lower=True).T


def _root(knots: Floats, kernel: Kernel, decay: float) -> Floats:
    correlation = kernel.value(decay * cdist(knots, knots))
    return np.linalg.cholesky(correlation + _NUGGET * np.eye(len(knots)))


def first_fit(
    problem: PointProcessData, knots: Floats, kernel: Kernel, decay: float
) -> tuple[Floats, Floats, list[Laplace]]:
    """Before Q: the functions at the points, their sums over the cases, and the pilots."""
    pattern = problem.pattern
    whiten = inverse_root(knots, kernel, decay)
    basis = kernel.value(decay * cdist(problem.points.xy, knots)) @ whiten
    sums = np.zeros((*pattern.shape, len(knots)))
    for first in range(0, len(pattern.xy), _CASES_AT_A_TIME):
        rows = slice(first, first + _CASES_AT_A_TIME)
        correlations = kernel.value(decay * cdist(pattern.xy[rows], knots))
        sums += pattern.totals(correlations, rows) @ whiten
    totals = sums.sum(axis=0)
    return basis, sums, [approximate(problem, k, basis, row) for k, row in enumerate(totals)]


def _nodes(n: int) -> Floats:
    return np.sin(np.pi * (np.arange(n) - (n - 1) / 2) / n)


class _Family:
    """The bases for all decays, which change smoothly from one to the next."""

    def __init__(
        self, problem: PointProcessData, knots: Floats, kernel: Kernel, ranges: Floats
    ) -> None:
        self.problem, self.knots, self.kernel, self.ranges = problem, knots, kernel, ranges
        self.middle = float(self.decay(np.zeros(1))[0])
        self._at_middle = first_fit(problem, knots, kernel, self.middle)
        _, vectors = np.linalg.eigh(sum(pilot.information for pilot in self._at_middle[2]))
        # From knot values to the middle decay's scores, the best informed first.
        self._to_scores = (self._inverse_root(self.middle) @ vectors[:, ::-1]).T

    def decay(self, position: Floats) -> Floats:
        low, high = self.ranges[[0, -1]]
        return self.kernel.decay(low * (high / low) ** ((position + 1) / 2))

    def _inverse_root(self, decay: float) -> Floats:
        return inverse_root(self.knots, self.kernel, decay)

    def turn(self, decay: float) -> Floats:
        """The Q that makes the map to the middle decay's scores lower triangular."""
        turn, triangle = np.linalg.qr((self._to_scores @ _root(self.knots, self.kernel, decay)).T)
        return turn * np.sign(np.diag(triangle))

    def map(self, decay: float) -> Floats:
        return self._inverse_root(decay) @ self.turn(decay)

    def functions(self, xy: Floats, decay: float) -> Floats:
        return self.kernel.value(decay * cdist(xy, self.knots)) @ self.map(decay)

    def fitted(self, decay: float) -> tuple[Floats, Floats, list[Laplace]]:
        if decay == self.middle:
            return self._at_middle
        return first_fit(self.problem, self.knots, self.kernel, decay)

    def nodes_needed(self) -> int:
        """The fewest nodes that reproduce the functions at trial decays and places."""
        if len(self.ranges) == 1:
            return 1
        places = self.problem.points.xy[:: max(len(self.problem.points.xy) // 300, 1)]
        trials = np.linspace(-1, 1, 8)
        exact = [self.functions(places, decay) for decay in self.decay(trials)]
        for n in range(3, _MOST_NODES + 1):
            at_nodes = np.array([self.functions(places, decay) for decay in self.decay(_nodes(n))])
            weights = np.array([node_weights(trial, n) for trial in trials])
            errors = np.linalg.norm(np.tensordot(weights, at_nodes, 1) - exact, axis=-1)
            if errors.max() < _TOLERANCE:
                return n
        raise ValueError(
            "The surface changes too much between the two ends of range_share to be estimated "
            "accurately. Bring them closer together, or choose a rougher kernel."
        )

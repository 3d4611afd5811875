"""The predictive process as a sum of basis functions with independent scores.

With R = L L' the correlation between the knots and Q orthogonal, the functions r(s)' L^-T Q have
independent standard normal scores. Q is chosen so that the data leave them nearly independent too.

An estimated decay would change every function at every step, and at every case. Instead the
functions are computed at a few Chebyshev nodes of log decay and interpolated, so the sums over the
cases are still taken only once.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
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


class FirstFit(NamedTuple):
    """Before Q: the functions at the points, their sums over the cases, and each mark's pilot."""

    at_points: Floats
    at_cases: Floats
    pilots: list[Laplace]


@dataclass(frozen=True)
class Knots:
    """Their planar places, and the correlation function at one decay."""

    xy: Floats
    kernel: Kernel
    decay: float

    def correlations(self, xy: Floats) -> Floats:
        """With the axes (place, knot)."""
        return self.kernel.value(self.decay * cdist(xy, self.xy))

    def root(self) -> Floats:
        """L."""
        return np.linalg.cholesky(self.correlations(self.xy) + _NUGGET * np.eye(len(self.xy)))

    def inverse_root(self) -> Floats:
        """L^-T."""
        return solve_triangular(self.root(), np.eye(len(self.xy)), lower=True).T

    def first_fit(self, problem: PointProcessData) -> FirstFit:
        """Approximate each mark's posterior."""
        pattern = problem.pattern
        whiten = self.inverse_root()
        basis = self.correlations(problem.points.xy) @ whiten
        sums = np.zeros((*pattern.shape, len(self.xy)))
        for first in range(0, len(pattern.xy), _CASES_AT_A_TIME):
            rows = slice(first, first + _CASES_AT_A_TIME)
            sums += pattern.totals(self.correlations(pattern.xy[rows]), rows) @ whiten
        pilots = [approximate(problem, k, basis, row) for k, row in enumerate(sums.sum(axis=0))]
        return FirstFit(basis, sums, pilots)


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
    at_nodes = chebvander(chebpts1(n), n - 1)
    return xp.dot(xp.cos(np.arange(n) * xp.arccos(position)), np.linalg.inv(at_nodes))


def build_process(problem: PointProcessData, knots: Knots, ranges: Floats) -> KnotBasis:
    """The basis for one effective range, or for all between two."""
    bases = _Bases(problem, knots, ranges)
    nodes = bases.at(chebpts1(bases.nodes_needed(problem.points.xy)))
    n, m = len(problem.points.xy), len(knots.xy)
    if (cells := n * m * max(len(nodes), 8)) > _MOST_CELLS:
        raise ValueError(
            f"{n:,} integration points and {m:,} knots would need {4e-9 * cells:.1f} GB. "
            "Use fewer of either."
        )
    at_points = np.empty((n, len(nodes), m), dtype=np.float32)
    at_cases = []
    pilots = []
    for k, node in enumerate(nodes):
        fit = bases.middle_fit if node.decay == bases.middle.decay else node.first_fit(problem)
        turn = bases.turn(node)
        at_points[:, k] = fit.at_points @ turn
        at_cases.append(fit.at_cases @ turn)
        pilots.append([pilot.rotated(turn) for pilot in fit.pilots])
    decays = np.array([node.decay for node in nodes])
    maps = np.array([bases.map(node) for node in nodes])
    at_knots = np.hstack(bases.functions(knots.xy, nodes))
    return KnotBasis(decays, maps, at_points.reshape(n, -1), at_knots, np.dstack(at_cases), pilots)


class _Bases:
    """The bases for all decays, which change smoothly from one to the next."""

    def __init__(self, problem: PointProcessData, knots: Knots, ranges: Floats) -> None:
        self._knots = knots
        self._ranges = ranges
        (self.middle,) = self.at(np.zeros(1))
        self.middle_fit = self.middle.first_fit(problem)
        _, vectors = np.linalg.eigh(sum(pilot.information for pilot in self.middle_fit.pilots))
        # From knot values to the middle decay's scores, the best informed first.
        self._to_scores = (self.middle.inverse_root() @ vectors[:, ::-1]).T

    def at(self, positions: Floats) -> list[Knots]:
        """From the shortest range at -1 to the longest at 1."""
        low, high = self._ranges[[0, -1]]
        decays = self._knots.kernel.decay(low * (high / low) ** ((positions + 1) / 2))
        return [replace(self._knots, decay=decay) for decay in decays]

    def turn(self, node: Knots) -> Floats:
        """The Q that makes the map to the middle decay's scores lower triangular."""
        turn, triangle = np.linalg.qr((self._to_scores @ node.root()).T)
        return turn * np.sign(np.diag(triangle))

    def map(self, node: Knots) -> Floats:
        return node.inverse_root() @ self.turn(node)

    def functions(self, xy: Floats, nodes: list[Knots]) -> list[Floats]:
        return [node.correlations(xy) @ self.map(node) for node in nodes]

    def nodes_needed(self, xy: Floats) -> int:
        """The fewest nodes that reproduce the functions at trial decays, at some of `xy`."""
        if len(self._ranges) == 1:
            return 1
        places = xy[:: max(len(xy) // 300, 1)]
        trials = np.linspace(-1, 1, 8)
        exact = self.functions(places, self.at(trials))
        for n in range(3, _MOST_NODES + 1):
            at_nodes = np.array(self.functions(places, self.at(chebpts1(n))))
            weights = np.array([node_weights(trial, n) for trial in trials])
            errors = np.linalg.norm(np.tensordot(weights, at_nodes, 1) - exact, axis=-1)
            if errors.max() < _TOLERANCE:
                return n
        raise ValueError(
            "The surface changes too much between the two ends of range_share to be estimated "
            "accurately. Bring them closer together, or choose a rougher kernel."
        )

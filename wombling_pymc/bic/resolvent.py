"""What the likelihood needs of I - rho S, for a symmetric matrix S of weights, at many rho.

That is its log determinant, the 2 x 2 block of its inverse at the two ends of an edge, and how
many of its eigenvalues are negative. A small map gets them from its eigenvectors. On a large one,
removing an edge moves rho very little, so they are interpolated between a few sparse factors.
"""

from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg, sparse

from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography.graph import Graph

Blocks: TypeAlias = tuple[Floats, Floats, Ints]
"""For each pair of rho and an edge: the log determinant, the block, and the negative count."""

DENSE_LIMIT = 2000
"""Up to this many areas, an eigendecomposition is as fast as loading the sparse kernels."""

_REACH = 0.5
_NODES = 24
"""A window reaches half-way to the nearest singular matrix, so each node gains a factor of 3.7."""

_FACTORS_PER_CELL = 5e-6
"""This many sparse factorisations, times n^2, cost about a tenth of an eigendecomposition."""


def resolvent(graph: Graph) -> "Eigendecomposition | Factors":
    """The faster of the two methods for these weights."""
    is_sparse = graph.n > DENSE_LIMIT and graph.n_edges < 20 * graph.n
    return Factors(graph) if is_sparse else Eigendecomposition(graph)


class Eigendecomposition:
    """From a dense eigendecomposition: O(n^3) once, then O(n) for each rho and edge."""

    grid_size = 201

    def __init__(self, graph: Graph) -> None:
        matrix = graph.adjacency.toarray(order="F")
        self.values, vectors = linalg.eigh(matrix, overwrite_a=True, driver="evd")
        self.vectors = np.ascontiguousarray(vectors)
        self.bounds = 1 / self.values[0], 1 / self.values[-1]

    def log_det(self, rho: Floats) -> Floats:
        """For rho strictly within `bounds`."""
        return np.log(np.abs(1 - rho[..., None] * self.values)).sum(axis=-1)

    def near(self, rho: float) -> Self:
        """What gives `blocks` fastest around this value."""
        return self

    def blocks(self, rho: Floats, ends: Ints) -> Blocks:
        """For any rho, within `bounds` or not."""
        spectrum = 1 - rho[:, None] * self.values
        spectrum[spectrum == 0] = np.finfo(float).eps
        rows = self.vectors[ends]
        inverse = (rows / spectrum[:, None]) @ rows.mT
        return np.log(np.abs(spectrum)).sum(axis=-1), inverse, (spectrum < 0).sum(axis=1)


class Factors:
    """From a sparse factorisation for each rho, with the methods of `Eigendecomposition`."""

    grid_size = 41

    def __init__(self, graph: Graph) -> None:
        from wombling_pymc._linalg.factor import SparseCholesky

        self.graph = graph
        identity = sparse.eye_array(graph.n)
        self.factor = lambda rho: SparseCholesky(identity - rho * graph.adjacency)
        beyond = np.sqrt(2) / graph.weights.max()  # one edge alone is indefinite there
        self.bounds = self._last_definite(-beyond), self._last_definite(beyond)

    def _last_definite(self, outside: float) -> float:
        inside = 0.0
        while abs(outside - inside) > 1e-13 * abs(outside):
            middle = (inside + outside) / 2
            try:
                definite = bool(self.factor(middle).pivots.min() > 0)
            except RuntimeError:  # exactly singular
                definite = False
            inside, outside = (middle, outside) if definite else (inside, middle)
        return inside

    def log_det(self, rho: Floats) -> Floats:
        found = [self.factor(value).log_determinant for value in rho.ravel()]
        return np.reshape(found, rho.shape)

    def near(self, rho: float) -> "Window":
        return Window(self, rho)


class Window:
    """Chebyshev interpolation around one rho, which is exact to rounding.

    A value outside the window gets a factorisation of its own. That happens often only when rho
    is next to a bound, which removing an edge can move. Then an eigendecomposition is made.
    """

    def __init__(self, factors: Factors, centre: float) -> None:
        from wombling_pymc._linalg.determinant import LogDeterminant
        from wombling_pymc._linalg.ldl import SparsityPattern

        graph = factors.graph
        self.factors = factors
        self.centre = centre
        self.spare = _FACTORS_PER_CELL * graph.n**2
        self.radius = _REACH * min(abs(centre - bound) for bound in factors.bounds)
        nodes = chebyshev.chebpts1(_NODES)
        pattern = SparsityPattern.of(graph)
        rows = []
        for rho in centre + self.radius * nodes:
            # I - rho S is the Laplacian of rho S plus a diagonal.
            log_det, resistances, variances = LogDeterminant.run(
                rho * graph.weights, 1 - rho * graph.degree, *pattern
            )
            covariances = (variances[graph.left] + variances[graph.right] - resistances) / 2
            rows.append(np.r_[log_det, variances, covariances])
        self.series = np.linalg.solve(chebyshev.chebvander(nodes, _NODES - 1), rows).T.copy()
        columns = 1 + graph.n + np.arange(graph.n_edges)
        upper = sparse.csr_array((columns, (graph.left, graph.right)), (graph.n, graph.n))
        self.columns = upper + upper.T

    def blocks(self, rho: Floats, ends: Ints) -> Blocks:
        """As `Eigendecomposition.blocks`."""
        position = (rho - self.centre) / self.radius
        between = self.columns[ends[:, 0], ends[:, 1]]
        wanted = np.column_stack([0 * between, 1 + ends[:, 0], between, between, 1 + ends[:, 1]])
        terms = chebyshev.chebvander(position.clip(-1, 1), _NODES - 1)
        values = np.einsum("ek,eck->ec", terms, self.series[wanted])
        found = values[:, 0], values[:, 1:].reshape(-1, 2, 2), np.zeros(len(rho), dtype=np.int64)
        outside = np.flatnonzero((np.abs(position) > 1) | (between == 0))
        self.spare -= len(outside)
        if len(outside):
            exact = self._one_by_one if self.spare >= 0 else self._spectrum.blocks
            for part, exactly in zip(found, exact(rho[outside], ends[outside]), strict=True):
                part[outside] = exactly
        return found

    @cached_property
    def _spectrum(self) -> Eigendecomposition:
        return Eigendecomposition(self.factors.graph)

    def _one_by_one(self, rho: Floats, ends: Ints) -> Blocks:
        found = []
        nodes = np.arange(self.factors.graph.n)
        for value, pair in zip(rho, ends, strict=True):
            factor = self.factors.factor(value)
            inverse = factor.solve(1.0 * (nodes[:, None] == pair))[pair]
            found.append((np.log(np.abs(factor.pivots)).sum(), inverse, np.sum(factor.pivots < 0)))
        log_det, inverses, negative = map(np.array, zip(*found, strict=True))
        return log_det, inverses, negative

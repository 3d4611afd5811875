"""Sparse Cholesky factors from SciPy, for work that is done once when a model is built."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from wombling_pymc._util.typing import Floats, Ints

_SYMMETRIC: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True},
}


def minimum_degree(pattern: sparse.sparray) -> Ints:
    """Each node's place in an order that keeps the factor of a symmetric matrix sparse.

    SciPy gives the order only with a factor, so this asks for one that drops all its entries.
    """
    dominant = sparse.csc_array(pattern + sparse.diags_array(1 + pattern.sum(axis=1)))
    return spilu(dominant, drop_tol=1, fill_factor=1, **_SYMMETRIC).perm_c.astype(np.int64)


class SparseCholesky:
    """P A P' = L D L' for a sparse positive definite A, with L unit lower triangular.

    SuperLU gives this when it is told not to pivot, so no system library is needed.
    """

    def __init__(self, matrix: sparse.sparray) -> None:
        self._lu = splu(sparse.csc_array(matrix), **_SYMMETRIC)

    @property
    def position(self) -> Ints:
        """Each node's row in L."""
        return self._lu.perm_c.astype(np.int64)

    @cached_property
    def lower(self) -> sparse.csc_array:
        """L, with sorted rows."""
        lower = sparse.csc_array(self._lu.L)
        lower.sort_indices()
        return lower

    @cached_property
    def pivots(self) -> Floats:
        """The diagonal of D."""
        return self._lu.U.diagonal()

    @property
    def log_determinant(self) -> float:
        """log |A|."""
        return float(np.log(self.pivots).sum())

    def solve(self, right_side: Floats) -> Floats:
        """A^-1 times a vector, or times the columns of a matrix."""
        return self._lu.solve(right_side)

    def unwhiten(self, noise: Floats) -> Floats:
        """Give columns of standard normal noise the covariance A^-1."""
        return self.solve((self.lower @ (np.sqrt(self.pivots)[:, None] * noise))[self.position])

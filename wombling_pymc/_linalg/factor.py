"""Sparse Cholesky factors from SciPy, for work that is done once when a model is built."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from wombling_pymc._util.typing import Floats, Ints


class SparseCholesky:
    """P A P' = L D L' for a sparse positive definite A, with L unit lower triangular.

    SuperLU gives this when it is told not to pivot, so no system library is needed.
    """

    def __init__(self, matrix: sparse.sparray) -> None:
        self._lu = splu(
            sparse.csc_array(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )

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

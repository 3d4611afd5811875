"""A dense basis for small maps, in which the prior and the data are both diagonal."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from wombling_pymc._linalg.product import times
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats, Tensor


class Eigenbasis:
    """The generalised eigenvectors of Q and Q + diag(weight), with the methods of `Basis`.

    They stay uncorrelated whatever the precision of the field is, which a Cholesky basis does not.

    Attributes
    ----------
    vectors : ndarray
        T', with a row for each mode.
    """

    def __init__(self, structure: PrecisionStructure, rho: float, weight: Floats) -> None:
        """So that T' (Q + diag(weight)) T = I, and T' Q T is diagonal."""
        constraints = structure.membership.toarray()
        prior = structure.matrix(rho).toarray()
        free = linalg.null_space(constraints) if len(constraints) else np.eye(len(prior))
        prior = free.T @ prior @ free
        data = free.T * weight @ free
        self.vectors = np.ascontiguousarray((free @ linalg.eigh(prior, prior + data)[1]).T)

    def to_nodes(self, modes: Tensor) -> Tensor:
        """T u, for each row u."""
        return times(self.vectors.T, modes)

    def to_modes(self, nodes: Tensor) -> Tensor:
        """T' x, for each row x."""
        return times(self.vectors, nodes)

    def project(self, nodes: Floats) -> Floats:
        """`to_modes` for numbers."""
        return nodes @ self.vectors.T

    def coordinates(self, nodes: Floats) -> Floats:
        """The u with T u = x, for each row x that meets the constraints."""
        return nodes @ self._inverse

    @cached_property
    def _inverse(self) -> Floats:
        return np.linalg.pinv(self.vectors, rcond=0)

    def diagonal(self, root: sparse.sparray) -> Floats:
        """The diagonal of T' root' root T."""
        return np.square(root @ self.vectors.T).sum(axis=0)

    @cached_property
    def log_volume(self) -> float:
        """The log of the factor by which T stretches volumes."""
        return float(np.log(linalg.svdvals(self.vectors)).sum())

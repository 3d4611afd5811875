"""A sparse basis for the fields that meet the constraints, in which a precision matrix is I."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from wombling_pymc._compiler.kernel import Index, KernelOp, index, jit_helper
from wombling_pymc._linalg.factor import SparseCholesky
from wombling_pymc._linalg.loops import group_sums
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats, Tensor

_ARRAYS = "(m),(n),(n),(n),(s),(z),(z),(n)"
_PROBES = 128
_NEGLIGIBLE = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Basis:
    """T = P' L^-T D^-1/2 H E, where P A P' = L D L'. Its columns are called modes.

    In the whitened space each constraint is a hyperplane. A Householder reflection H turns its
    normal onto one axis, and E leaves that axis out. Both are orthonormal, so T' A T = I, or
    nearly so: small entries of L are dropped, since any triangular L gives an exact basis.

    Attributes
    ----------
    free : ndarray
        The rows that E keeps.
    mirror, groups : ndarray
        The normals of the reflections, of length sqrt(2), and the one that each row belongs to.
    scale : ndarray
        D^-1/2.
    starts, rows, values : ndarray
        L below its diagonal, by columns.
    position : ndarray
        Each node's row.
    log_volume : float
        The log of the factor by which T stretches volumes.
    """

    free: Index
    mirror: Floats
    groups: Index
    scale: Floats
    starts: Index
    rows: Index
    values: Floats
    position: Index
    log_volume: float

    @classmethod
    def whitening(cls, structure: PrecisionStructure, matrix: sparse.sparray) -> Self:
        """The basis that whitens `matrix` under the constraints of `structure`."""
        factor = SparseCholesky(matrix)
        scale = factor.pivots**-0.5
        below = _thinned(sparse.csc_array(sparse.tril(factor.lower, k=-1)))
        groups = (structure.groups + 1)[np.argsort(factor.position)]
        # Before version 1.17.1, SciPy takes only 32-bit indices here.
        below.indices, below.indptr = sparse.safely_cast_index_arrays(below, np.int32)
        normal = scale * spsolve_triangular(below, 1.0 * (groups > 0), unit_diagonal=True)
        normal[groups == 0] = 0.0
        squeeze = np.bincount(groups, normal**2)[1:] / np.bincount(groups)[1:]
        last = np.zeros(structure.n_groups + 1, dtype=np.int64)
        np.maximum.at(last, groups, np.arange(len(groups)))
        mirror = _unit(normal, groups)
        mirror[last[1:]] += 1.0
        return cls(
            free=index(np.delete(np.arange(len(groups)), last[1:])),
            mirror=np.sqrt(2) * _unit(mirror, groups),
            groups=index(groups),
            scale=scale,
            starts=index(below.indptr),
            rows=index(below.indices),
            values=below.data,
            position=index(factor.position),
            log_volume=float(np.log(scale).sum() - np.log(squeeze).sum() / 2),
        )

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        """What the kernels take: all attributes but the last."""
        return astuple(self)[:-1]

    @cached_property
    def _above(self) -> sparse.csr_array:
        """L' without its diagonal."""
        n = len(self.scale)
        return sparse.csr_array((self.values, self.rows, self.starts), shape=(n, n))

    def to_nodes(self, modes: Tensor) -> Tensor:
        """T u, for each row u."""
        return ToNodes()(modes, *self._arrays)

    def to_modes(self, nodes: Tensor) -> Tensor:
        """T' x, for each row x."""
        return ToModes()(nodes, *self._arrays)

    def project(self, nodes: Floats) -> Floats:
        """`to_modes` for numbers."""
        return ToModes.run(nodes, *self._arrays)

    def coordinates(self, nodes: Floats) -> Floats:
        """The u with T u = x, for each row x that meets the constraints."""
        ordered = np.empty(nodes.shape)
        ordered[:, self.position] = nodes
        white = (ordered + (self._above @ ordered.T).T) / self.scale
        for row in white:
            row -= self.mirror * np.bincount(self.groups, self.mirror * row)[self.groups]
        return white[:, self.free]

    def diagonal(self, root: sparse.sparray) -> Floats:
        """Estimate the diagonal of T' root' root T, from the same random probes every time."""
        signs = np.random.default_rng(0).integers(2, size=(_PROBES, root.shape[0]), dtype=np.int8)
        return np.mean(self.project((2 * signs - 1) @ root) ** 2, axis=0)


def _thinned(below: sparse.csc_array) -> sparse.csc_array:
    """Drop small entries. Each column keeps its sum, so smooth modes stay smooth."""
    kept = below.copy()
    kept.data[np.abs(kept.data) < _NEGLIGIBLE] = 0.0
    kept.eliminate_zeros()
    sums = kept.sum(axis=0)
    kept.data *= np.repeat(below.sum(axis=0) / np.where(sums != 0, sums, 1.0), np.diff(kept.indptr))
    return kept


def _unit(vector: Floats, groups: np.ndarray) -> Floats:
    """Scale each group's part of a vector to length 1, unless it is zero."""
    lengths = np.sqrt(np.bincount(groups, vector**2))
    return vector / np.where(lengths > 0, lengths, 1.0)[groups]


@jit_helper
def _reflect(x: Floats, mirror: Floats, groups: Index) -> None:
    heights = group_sums(x, mirror, groups)
    for i in range(len(x)):
        x[i] -= mirror[i] * heights[groups[i]]


def _to_nodes(
    modes: Floats,
    free: Index,
    mirror: Floats,
    groups: Index,
    scale: Floats,
    starts: Index,
    rows: Index,
    values: Floats,
    position: Index,
) -> Floats:
    n = len(scale)
    nodes = np.zeros((len(modes), n))
    for a in range(len(modes)):
        x = np.zeros(n)
        for k in range(len(free)):
            x[free[k]] = modes[a, k]
        _reflect(x, mirror, groups)
        for back in range(n):
            j = np.uint32(n - 1 - back)
            total = scale[j] * x[j]
            for q in range(starts[j], starts[j + 1]):
                total -= values[q] * x[rows[q]]
            x[j] = total
        for i in range(n):
            nodes[a, i] = x[position[i]]
    return nodes


def _to_modes(
    nodes: Floats,
    free: Index,
    mirror: Floats,
    groups: Index,
    scale: Floats,
    starts: Index,
    rows: Index,
    values: Floats,
    position: Index,
) -> Floats:
    n = len(scale)
    modes = np.zeros((len(nodes), len(free)))
    x = np.zeros(n)
    for a in range(len(nodes)):
        for i in range(n):
            x[position[i]] = nodes[a, i]
        for j in range(n):
            head = x[j]
            for q in range(starts[j], starts[j + 1]):
                x[rows[q]] -= values[q] * head
            x[j] = scale[j] * head
        _reflect(x, mirror, groups)
        for k in range(len(free)):
            modes[a, k] = x[free[k]]
    return modes


class ToNodes(KernelOp):
    """T u."""

    gufunc_signature = f"(p,m),{_ARRAYS}->(p,n)"
    kernel = staticmethod(_to_nodes)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        return self.gradients(inputs, ToModes()(cotangents[0], *inputs[1:]))


class ToModes(KernelOp):
    """T' x."""

    gufunc_signature = f"(p,n),{_ARRAYS}->(p,m)"
    kernel = staticmethod(_to_modes)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        return self.gradients(inputs, ToNodes()(cotangents[0], *inputs[1:]))


ToNodes.reverse, ToModes.reverse = ToModes, ToNodes

"""A sparse Cholesky factor made of dense blocks (Duff & Reid 1983), for one pattern many times."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from wombling_pymc._compiler.blas import routines
from wombling_pymc._linalg import fronts
from wombling_pymc._linalg.supernodes import blocks_of
from wombling_pymc._util.typing import Floats, Ints

DENSE_LIMIT = 600
"""Up to this size a whole fit with a dense factor takes less time than compiling the sparse one."""


class Pattern:
    """Symmetric matrices with entries at (`rows`, `columns`).

    Both triangles are listed, with the whole diagonal. Entries at the same place add up.
    """

    def __init__(self, n: int, rows: Ints, columns: Ints) -> None:
        self.n = n
        self.rows = rows
        self.columns = columns

    def factor(self, values: Floats) -> "DenseFactor | SparseFactor":
        """Of the matrix with these entries."""
        is_dense = self.n <= DENSE_LIMIT or len(values) > self.n**2 / 2
        return DenseFactor(self, values) if is_dense else SparseFactor(self._tree, values)

    @cached_property
    def _tree(self) -> "_Tree":
        return _Tree(self.n, self.rows, self.columns)


class _Tree:
    """The order and the fronts. The entries that are `lower` lie at `slots` in the panels."""

    def __init__(self, n: int, rows: Ints, columns: Ints) -> None:
        pattern = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (n, n))
        self.order, widths, parents = blocks_of(pattern)
        self.position = np.argsort(self.order)
        self.n_entries = len(rows)
        rows = self.position[rows]
        columns = self.position[columns]
        pivots = np.r_[0, widths.cumsum()]
        lower = np.flatnonzero(rows >= columns)
        self.lower = lower[np.argsort(columns[lower], kind="stable")]
        own = np.split(self.lower, np.searchsorted(columns[self.lower], pivots[1:-1]))

        # A front has the rows of its own entries, and the later rows of its children.
        touched = [rows[entries] for entries in own]
        later = []
        slots = []
        panels = [0]
        for f, (entries, width, parent) in enumerate(zip(own, widths, parents, strict=True)):
            touched[f] = np.unique(touched[f])
            later.append(touched[f][width:])
            touched[parent] = np.concatenate([touched[parent], later[f]])
            in_panel = touched[f].searchsorted(rows[entries]) * width + columns[entries] - pivots[f]
            slots.append(panels[-1] + in_panel)
            panels.append(panels[-1] + len(touched[f]) * width)
        in_parent = [touched[parent].searchsorted(later[f]) for f, parent in enumerate(parents)]

        self.slots = np.concatenate(slots)
        self.diagonal = np.concatenate(
            [start + np.arange(w) * (w + 1) for start, w in zip(panels, widths, strict=False)]
        )
        heights = np.array([len(some) for some in later])
        squares = _stacked(parents, heights**2)
        self.square_room = (squares + heights**2).max()
        self.most_later = heights.max()
        self.most_below = (heights * widths).max()
        starts = pivots, np.r_[0, heights.cumsum()], np.array(panels), squares
        self.fronts = fronts.Fronts(*starts, parents, *map(np.concatenate, (later, in_parent)))


def _stacked(parents: Ints, sizes: Ints) -> Ints:
    """Starts in a store in which a front needs room only beside its ancestors."""
    starts = np.zeros(len(parents), np.int64)
    for f in np.flatnonzero(parents >= 0)[::-1]:
        starts[f] = starts[parents[f]] + sizes[parents[f]]
    return starts


class SparseFactor:
    """P A P' = L L'."""

    def __init__(self, tree: _Tree, values: Floats) -> None:
        self._tree = tree
        self._panels = np.zeros(tree.fronts.panels[-1])
        fronts.scatter(values, tree.lower, tree.slots, self._panels)
        failed = np.zeros(1, np.int32)
        fronts.factorise(tree.fronts, self._panels, np.zeros(tree.square_room), failed, routines())
        if failed[0]:
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        self.log_determinant = 2 * float(np.log(self._panels[tree.diagonal]).sum())

    def whiten(self, right_side: Floats) -> Floats:
        """L^-1 P times a vector or a matrix. After this, `unwhiten` completes a solve with A."""
        return self._substitute(right_side[self._tree.order], forwards=True)

    def unwhiten(self, noise: Floats) -> Floats:
        """Give columns of standard normal noise the covariance A^-1. `noise` is overwritten."""
        return self._substitute(noise, forwards=False).take(self._tree.position, axis=0)

    def _substitute(self, x: Floats, forwards: bool) -> Floats:
        x = np.ascontiguousarray(x, dtype=np.float64)
        if x.size:
            columns = x.reshape(len(x), -1)
            spare = np.empty((self._tree.most_later, columns.shape[1]))
            fronts.substitute(self._tree.fronts, self._panels, columns, spare, forwards, routines())
        return x

    def selected_inverse(self) -> Floats:
        """A^-1 at A's entries. Of two mirrored ones, one is left at 0."""
        tree = self._tree
        panels = self._panels.copy()
        room = np.empty(tree.square_room), np.empty(tree.most_below), np.zeros(1, np.int32)
        fronts.invert(tree.fronts, panels, *room, routines())
        found = np.zeros(tree.n_entries)
        found[tree.lower] = panels[tree.slots]
        return found


class DenseFactor:
    """The methods of `SparseFactor`, from LAPACK alone."""

    def __init__(self, pattern: Pattern, values: Floats) -> None:
        n = pattern.n
        self._places = pattern.rows, pattern.columns
        matrix = np.bincount(pattern.rows * n + pattern.columns, values, n * n).reshape(n, n)
        self._upper = linalg.cholesky(matrix.T, overwrite_a=True, check_finite=False)
        self.log_determinant = 2 * float(np.log(self._upper.diagonal()).sum())

    def whiten(self, right_side: Floats) -> Floats:
        return linalg.solve_triangular(self._upper, right_side, trans="T", check_finite=False)

    def unwhiten(self, noise: Floats) -> Floats:
        return linalg.solve_triangular(self._upper, noise, check_finite=False)

    def selected_inverse(self) -> Floats:
        return linalg.lapack.dpotri(self._upper)[0][self._places]

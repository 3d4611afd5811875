"""A sparse Cholesky factor made of dense blocks (Duff & Reid 1983), for one pattern many times.

All arithmetic is BLAS's, so nothing has to be compiled. A small matrix is a single block.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from wombling_pymc._linalg.dissection import dissect
from wombling_pymc._util.typing import Floats, Ints


@dataclass(frozen=True)
class _Front:
    """A block's `pivots`, and the later rows that they touch. `rows` lists both, in order.

    Each child comes with the places, among `rows`, of its own later rows. `entries` are the
    matrix's entries in the pivots' columns, and `places` where they stand in the flattened front.
    """

    pivots: slice
    rows: Ints
    children: list[tuple[int, Ints]]
    entries: Ints
    places: Ints

    @property
    def width(self) -> int:
        return self.pivots.stop - self.pivots.start


class Analysis:
    """The order and the fronts for symmetric matrices with entries at (`rows`, `columns`).

    Both triangles are listed, with the whole diagonal. Entries at the same place add up.
    """

    def __init__(self, n: int, rows: Ints, columns: Ints) -> None:
        blocks = dissect(sparse.csr_array((np.ones(len(rows)), (rows, columns)), (n, n)))
        self.order = np.concatenate([block.nodes for block in blocks])
        self.position = np.argsort(self.order)
        self.n_entries = len(rows)
        rows = self.position[rows]
        columns = self.position[columns]
        ends = np.cumsum([0, *(len(block.nodes) for block in blocks)])
        lower = np.flatnonzero(rows >= columns)
        lower = lower[np.argsort(columns[lower], kind="stable")]
        own = np.split(lower, np.searchsorted(columns[lower], ends[1:-1]))

        self.fronts: list[_Front] = []
        for block, start, stop, entries in zip(blocks, ends, ends[1:], own, strict=False):
            passed = [self.fronts[k].rows[self.fronts[k].width :] for k in block.children]
            touched = np.unique(np.concatenate([rows[entries], *passed]))
            places = touched.searchsorted(rows[entries]) * len(touched) + columns[entries] - start
            children = list(zip(block.children, map(touched.searchsorted, passed), strict=True))
            self.fronts.append(_Front(slice(start, stop), touched, children, entries, places))


class Factor:
    """A = L L' for the matrix with these values at the entries of an `Analysis`.

    For each front it keeps the pivots' columns of the inverse of that step of the elimination.
    """

    def __init__(self, analysis: Analysis, values: Floats) -> None:
        self.analysis = analysis
        self._steps: list[Floats] = []
        updates: dict[int, Floats] = {}
        diagonals = []
        for number, front in enumerate(analysis.fronts):
            size = len(front.rows)
            width = front.width
            flat = np.bincount(front.places, values[front.entries], size * size)
            for child, places in front.children:
                np.add.at(flat, (size * places[:, None] + places).ravel(), updates.pop(child))
            dense = flat.reshape(size, size)
            root, failed = lapack.dpotrf(dense[:width, :width], lower=True)
            if failed:
                raise np.linalg.LinAlgError("The matrix is not positive definite.")
            diagonals.append(root.diagonal().copy())
            step = np.empty((size, width))
            step[:width] = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
            below = dense[width:, :width] @ step[:width].T
            np.matmul(-below, step[:width], out=step[width:])
            updates[number] = (dense[width:, width:] - below @ below.T).ravel()
            self._steps.append(step)
        self.log_determinant = 2 * float(np.log(np.concatenate(diagonals)).sum())

    def solve(self, right_side: Floats) -> Floats:
        """A^-1 times a vector, or times the columns of a matrix."""
        x = right_side[self.analysis.order]
        for front, step in zip(self.analysis.fronts, self._steps, strict=True):
            changes = step @ x[front.pivots]
            x[front.pivots] = 0.0
            x[front.rows] += changes
        return self.unwhiten(x)

    def unwhiten(self, noise: Floats) -> Floats:
        """Give columns of standard normal noise the covariance A^-1. `noise` is overwritten."""
        for front, step in zip(self.analysis.fronts[::-1], self._steps[::-1], strict=True):
            noise[front.pivots] = step.T @ noise[front.rows]
        return noise[self.analysis.position]

    def selected_inverse(self) -> Floats:
        """A^-1 at A's entries, by Takahashi's recursion. Of two mirrored ones, one is left at 0."""
        found = np.zeros(self.analysis.n_entries)
        inherited: dict[int, Floats] = {}
        for number, front in reversed(list(enumerate(self.analysis.fronts))):
            step = self._steps[number]
            width = front.width
            dense = np.empty((len(step), len(step)))
            dense[width:, width:] = inherited.pop(number, 0.0)
            dense[:width, :width] = step[:width]
            dense[width:, :width] = dense[width:, width:] @ step[width:]
            dense[:width, width:] = dense[width:, :width].T
            dense[:width, :width] = step.T @ dense[:, :width]
            found[front.entries] = dense.ravel()[front.places]
            inherited |= {child: dense[places][:, places] for child, places in front.children}
        return found

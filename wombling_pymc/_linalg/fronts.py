"""The kernels of the multifrontal Cholesky factor. They release the GIL, so threads run at once.

A front has `w` pivots and `m` later rows. Its panel holds those w + m rows of the factor's w
columns, row after row. Fortran reads that as the transpose, [U11 U12]. Its square, of m by m, holds
what passes between it and its parent; only the lower triangle counts.
"""

from typing import NamedTuple

import numpy as np

from wombling_pymc._compiler.blas import (
    LEFT,
    NOT_UNIT,
    PLAIN,
    RIGHT,
    TRANSPOSED,
    UPPER,
    Routines,
    fortran,
)
from wombling_pymc._compiler.kernel import compiled, jit_no_alloc
from wombling_pymc._util.typing import Floats, Ints


class Fronts(NamedTuple):
    """Each front comes after its children. The first three arrays also end with a total.

    Attributes
    ----------
    pivots, later, panels, squares : ndarray
        Where each front starts among the matrix's rows, in `rows`, and in the two stores.
    parents : ndarray
    rows, in_parent : ndarray
        Each front's later rows: their numbers in the matrix, and in the parent's panel.
    """

    pivots: Ints
    later: Ints
    panels: Ints
    squares: Ints
    parents: Ints
    rows: Ints
    in_parent: Ints


@jit_no_alloc
def _sizes(fronts: Fronts, f: int) -> tuple[int, int]:
    return fronts.pivots[f + 1] - fronts.pivots[f], fronts.later[f + 1] - fronts.later[f]


@jit_no_alloc
def _exchange(fronts: Fronts, f: int, panels: Floats, squares: Floats, upwards: bool) -> None:
    """Move a front's square into its parent by adding, or else copy it out of the parent."""
    parent = fronts.parents[f]
    w, m = _sizes(fronts, parent)
    places = fronts.in_parent[fronts.later[f] : fronts.later[f + 1]]
    for a in range(len(places)):
        own = squares[fronts.squares[f] + a * len(places) :]
        in_panel = fronts.panels[parent] + places[a] * w
        in_square = fronts.squares[parent] + (places[a] - w) * m - w
        for b in range(a + 1):
            if places[b] < w and upwards:
                panels[np.uint64(in_panel + places[b])] += own[b]
            elif upwards:
                squares[np.uint64(in_square + places[b])] += own[b]
            elif places[b] < w:
                own[b] = panels[np.uint64(in_panel + places[b])]
            else:
                own[b] = squares[np.uint64(in_square + places[b])]
        for b in range(a + 1 if upwards else 0):
            own[b] = 0.0


@compiled
def scatter(values: Floats, chosen: Ints, slots: Ints, panels: Floats) -> None:
    """Add the `chosen` values into their `slots`."""
    for q in range(len(chosen)):
        panels[slots[q]] += values[chosen[q]]


@compiled
def factorise(fronts: Fronts, panels: Floats, squares: Floats, info: Ints, blas: Routines) -> None:
    """Turn the matrix in `panels` into its factor. `info` is left above 0 if that fails."""
    for f in range(len(fronts.parents)):
        w, m = _sizes(fronts, f)
        u11 = panels[fronts.panels[f] :]
        u12 = u11[w * w :]
        fortran(blas.potrf, (UPPER, w, u11, w, info))
        if info[0]:
            return
        if m:
            square = squares[fronts.squares[f] :]
            fortran(blas.trsm, (LEFT, UPPER, TRANSPOSED, NOT_UNIT, w, m, 1.0, u11, w, u12, w))
            fortran(blas.syrk, (UPPER, TRANSPOSED, m, w, -1.0, u12, w, 1.0, square, m))
            _exchange(fronts, f, panels, squares, np.bool_(True))


@compiled
def substitute(
    fronts: Fronts, panels: Floats, x: Floats, spare: Floats, forwards: bool, blas: Routines
) -> None:
    """x <- L^-1 x if `forwards`, and else L^-T x. `spare` has room for any front's later rows."""
    k = x.shape[1]
    count = len(fronts.parents)
    for turn in range(count):
        f = turn if forwards else count - 1 - turn
        w, m = _sizes(fronts, f)
        u11 = panels[fronts.panels[f] :]
        u12 = u11[w * w :]
        own = x[fronts.pivots[f] :]
        rows = fronts.rows[fronts.later[f] :]
        if forwards:
            fortran(blas.trsm, (RIGHT, UPPER, PLAIN, NOT_UNIT, k, w, 1.0, u11, w, own, k))
            fortran(blas.gemm, (PLAIN, PLAIN, k, m, w, 1.0, own, k, u12, w, 0.0, spare, k))
            for a in range(m):
                for j in range(k):
                    x[rows[a], j] -= spare[a, j]
        else:
            for a in range(m):
                for j in range(k):
                    spare[a, j] = x[rows[a], j]
            fortran(blas.gemm, (PLAIN, TRANSPOSED, k, w, m, -1.0, spare, k, u12, w, 1.0, own, k))
            fortran(blas.trsm, (RIGHT, UPPER, TRANSPOSED, NOT_UNIT, k, w, 1.0, u11, w, own, k))


@compiled
def invert(
    fronts: Fronts, panels: Floats, squares: Floats, spare: Floats, info: Ints, blas: Routines
) -> None:
    """Turn the factor in `panels` into the inverse's entries there, by Takahashi's recursion."""
    for f in range(len(fronts.parents) - 1, -1, -1):
        w, m = _sizes(fronts, f)
        u11 = panels[fronts.panels[f] :]
        u12 = u11[w * w :]
        for q in range(w * m):
            spare[q] = u12[q]
        fortran(blas.trsm, (LEFT, UPPER, PLAIN, NOT_UNIT, w, m, 1.0, u11, w, spare, w))
        fortran(blas.potri, (UPPER, w, u11, w, info))
        if m:
            _exchange(fronts, f, panels, squares, np.bool_(False))
            square = squares[fronts.squares[f] :]
            fortran(blas.symm, (RIGHT, UPPER, w, m, -1.0, square, m, spare, w, 0.0, u12, w))
            fortran(blas.gemm, (PLAIN, TRANSPOSED, w, w, m, -1.0, u12, w, spare, w, 1.0, u11, w))

"""The integral of a log-linear intensity and its gradient, through a compressed basis.

Over a small patch of the map, all but the nearest knots' functions are smooth, so the patch's rows
of the basis have a low rank. Reading the basis is most of a gradient's cost, and this shrinks it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from wombling_pymc._compiler.kernel import Index, SlopesOp, index, jit_helper
from wombling_pymc._linalg.loops import dot
from wombling_pymc._util.typing import Floats, Ints

TOLERANCE = 1e-5
"""The most by which a row of the basis changes, in length."""

_PATCH = 256


@dataclass(frozen=True)
class PointTiles:
    """A basis as one product ``local' mixing`` for each patch of nearby points.

    The two factors are the bits of single-precision numbers, which halves them again. Arithmetic
    on them is in double precision, so the density is exactly smooth.

    Attributes
    ----------
    order, sizes : ndarray
        The points, patch by patch, and how many each patch has.
    ranks : ndarray
        How many rows of the factors belong to each patch.
    local, mixing : ndarray
        With the axes (row, point of the patch) and (row, function).
    """

    order: Index
    sizes: Index
    ranks: Index
    local: Index
    mixing: Index

    @classmethod
    def of(cls, basis: NDArray[np.floating], xy: Floats) -> Self:
        """Compress a basis that has a row for each of these planar points."""
        patches = list(_split(np.arange(len(xy)), xy, -(-len(xy) // _PATCH)))
        sizes = [len(rows) for rows in patches]
        local, mixing = zip(*(_factors(basis[rows], max(sizes)) for rows in patches), strict=True)
        bits = (
            np.vstack(part).astype(np.float32, order="C").view(np.uint32)
            for part in (local, mixing)
        )
        return cls(index(np.concatenate(patches)), index(sizes), index([*map(len, local)]), *bits)


def _split(rows: Ints, xy: Floats, pieces: int) -> Iterator[Ints]:
    """Cut across the longer side, until there are this many pieces of equal size."""
    if pieces == 1:
        yield rows
        return
    rows = rows[np.argsort(xy[rows, np.argmax(np.ptp(xy[rows], axis=0))])]
    cut = len(rows) * (pieces // 2) // pieces
    yield from _split(rows[:cut], xy, pieces // 2)
    yield from _split(rows[cut:], xy, pieces - pieces // 2)


def _factors(block: NDArray[np.floating], width: int) -> tuple[Floats, Floats]:
    block = block.astype(np.float64)
    vectors = np.linalg.eigh(block @ block.T)[1].T
    mixing = vectors @ block
    lost = np.cumsum(vectors**2 * (mixing**2).sum(axis=1)[:, None], axis=0).max(axis=1)
    kept = lost > TOLERANCE**2
    return np.pad(vectors[kept], ((0, 0), (0, width - len(block)))), mixing[kept]


def _integral(
    offset: Floats,
    weights: Floats,
    order: Index,
    sizes: Index,
    ranks: Index,
    local_bits: Index,
    mixing_bits: Index,
) -> tuple[float, Floats, Floats]:
    local = local_bits.view(np.float32)
    mixing = mixing_bits.view(np.float32)
    terms = np.zeros(offset.shape)
    gradient = np.zeros(weights.shape)
    values = np.zeros(local.shape[1])
    point = 0
    row = 0
    for patch in range(len(sizes)):
        points = order[point : point + sizes[patch]]
        for k in range(len(weights)):
            for j in range(len(points)):
                values[j] = offset[k, points[j]]
            for i in range(row, row + ranks[patch]):
                _add(values, dot(mixing[i], weights[k]), local[i])
            for j in range(len(points)):
                terms[k, points[j]] = values[j] = np.exp(values[j])
            values[len(points) :] = 0.0
            for i in range(row, row + ranks[patch]):
                _add(gradient[k], dot(local[i], values), mixing[i])
        point = point + len(points)
        row = row + ranks[patch]
    return terms.sum(), terms, gradient


@jit_helper
def _add(target: Floats, factor: float, source: NDArray[np.float32]) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


class Integral(SlopesOp):
    """The sum of exp(offset + weights basis'), its terms, and its gradient in the weights.

    The inputs after those two are the attributes of `PointTiles`.
    """

    gufunc_signature = "(k,n),(k,m),(n),(p),(p),(r,s),(r,m)->(),(k,n),(k,m)"
    kernel = staticmethod(_integral)

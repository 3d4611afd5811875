"""The quadratic form of a CAR or MCAR density, at a cost linear in the edges."""

from collections.abc import Sequence

import numpy as np

from wombling_pymc._compiler.kernel import Index, KernelOp, SlopesOp, index, is_unused, jit_helper
from wombling_pymc._linalg.bands import Bands
from wombling_pymc._linalg.loops import group_sums
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._util.typing import Floats, Operand, Tensor, TensorLike


@jit_helper
def _sums_to_zero(field: Floats, groups: Index) -> bool:
    """Whether each group's sum is rounding error. Group 0 holds the free nodes."""
    sums = group_sums(field, None, groups)
    size = 0.0
    worst = 0.0
    for i in range(len(field)):
        size += abs(field[i])
    for group in range(1, len(sums)):
        worst += abs(sums[group])
    return worst <= 1e-6 * size + 1e-9


def _energy(
    field: Floats,
    smooth: Floats,
    rough: Floats,
    weights: Floats,
    left: Index,
    right: Index,
    pins: Floats,
    base: Floats,
    groups: Index,
) -> tuple[float, Floats, Floats, Floats]:
    rows, n = field.shape
    width = len(smooth)
    value = 0.0
    d_field = np.zeros((rows, n))
    d_smooth = np.zeros((width, rows))
    d_rough = np.zeros((width, rows))
    pull = np.zeros(n)
    for b in range(rows):
        x = field[b]
        if not _sums_to_zero(x, groups):
            value = -np.inf
        for i in range(n):
            pull[i] = pins[i] * x[i]
        for e in range(len(left)):
            flow = weights[e] * (x[left[e]] - x[right[e]])
            pull[left[e]] += flow
            pull[right[e]] -= flow
        for a in range(max(b - width + 1, 0), min(b + width, rows)):
            band = abs(a - b)
            later = max(a, b)
            tie = smooth[band, later]
            spread = rough[band, later]
            contrasts = 0.0
            squares = 0.0
            for i in range(n):
                contrasts += field[a, i] * pull[i]
                squares += field[a, i] * base[i] * x[i]
                d_field[a, i] -= tie * pull[i] + spread * base[i] * x[i]
            d_smooth[band, later] -= contrasts / 2
            d_rough[band, later] -= squares / 2
            value -= (tie * contrasts + spread * squares) / 2
    return value, d_field, d_smooth, d_rough


def _edge_energy(field: Floats, smooth: Floats, left: Index, right: Index) -> Floats:
    energy = np.zeros(len(left))
    for j in range(len(field)):
        for band in range(min(len(smooth), j + 1)):
            tie = smooth[band, j] if band else smooth[band, j] / 2
            for e in range(len(left)):
                step = field[j, left[e]] - field[j, right[e]]
                energy[e] += tie * step * (field[j - band, left[e]] - field[j - band, right[e]])
    return energy


class EdgeEnergy(KernelOp):
    """What each edge takes off the log density for a unit of its weight."""

    gufunc_signature = "(r,n),(w,r),(e),(e)->(e)"
    kernel = staticmethod(_edge_energy)


class Energy(SlopesOp):
    """-x' (smooth (x) (L + pins) + rough (x) base) x / 2, and its derivatives."""

    gufunc_signature = "(r,n),(w,r),(w,r),(e),(e),(e),(n),(n),(n)->(),(r,n),(w,r),(w,r)"
    kernel = staticmethod(_energy)
    reverse = EdgeEnergy

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        field, smooth, _, _, left, right, *_ = inputs
        d_weights = -EdgeEnergy()(field, smooth, left, right)
        return super().pullback(inputs, [*outputs, d_weights], cotangents)


def energy(
    structure: PrecisionStructure, field: Tensor, bands: Bands, weights: TensorLike
) -> Tensor:
    """The exponent of the density of a field (row, node), or -inf if it breaks a constraint."""
    ends = index(structure.graph.left), index(structure.graph.right)
    diagonals = structure.pins, structure.base, index(structure.groups + 1)
    return Energy()(bands.ordered(field), bands.smooth, bands.rough, weights, *ends, *diagonals)[0]


def _invert(matrix: Floats) -> tuple[float, Floats]:
    p = len(matrix)
    inverse = np.zeros((p, p))
    for i in range(p):
        for j in range(p):
            inverse[i, j] = matrix[i, j]
    log_determinant = 0.0
    for k in range(p):
        pivot = inverse[k, k]
        log_determinant += np.log(pivot)
        inverse[k, k] = 1.0
        for j in range(p):
            inverse[k, j] /= pivot
        for i in range(p):
            if i != k:
                multiple = inverse[i, k]
                inverse[i, k] = 0.0
                for j in range(p):
                    inverse[i, j] -= multiple * inverse[k, j]
    return log_determinant, inverse


class Invert(KernelOp):
    """The log determinant (NaN unless positive definite) and inverse of a small matrix.

    PyTensor's own Ops for this take seconds to compile under numba.
    """

    gufunc_signature = "(p,p)->(),(p,p)"
    kernel = staticmethod(_invert)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        turned = outputs[1].T
        gradient: Operand = 0 if is_unused(cotangents[0]) else cotangents[0] * turned
        if not is_unused(cotangents[1]):
            gradient -= turned @ cotangents[1] @ turned
        return [gradient]

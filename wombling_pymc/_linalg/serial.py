"""Kernels for a field with a row for each period, in which only successive rows are linked.

They do for a tridiagonal precision between rows what `quadratic` and `whitening` do for a full
one, at a cost linear in the rows. Such a matrix comes as two bands: its diagonal, and each row's
entry for the row before. That entry is 0 where another outcome begins.
"""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt

from wombling_pymc._compiler.kernel import Index, KernelOp
from wombling_pymc._linalg.loops import log_product
from wombling_pymc._linalg.whitening import Unwhiten
from wombling_pymc._util.typing import Floats, Tensor, TensorLike


def _serial_energy(
    field: Floats, smooth: Floats, rough: Floats, weights: Floats, left: Index, right: Index
) -> tuple[float, Floats, Floats, Floats]:
    rows, n = field.shape
    value = 0.0
    d_field = np.zeros((rows, n))
    d_smooth = np.zeros((2, rows))
    d_rough = np.zeros((2, rows))
    pull = np.zeros(n)
    for b in range(rows):
        x = field[b]
        for i in range(n):
            pull[i] = 0.0
        for e in range(len(left)):
            flow = weights[e] * (x[left[e]] - x[right[e]])
            pull[left[e]] += flow
            pull[right[e]] -= flow
        for a in range(max(b - 1, 0), min(b + 2, rows)):
            band = abs(a - b)
            later = max(a, b)
            tie = smooth[band, later]
            spread = rough[band, later]
            contrasts = 0.0
            squares = 0.0
            for i in range(n):
                contrasts += field[a, i] * pull[i]
                squares += field[a, i] * x[i]
                d_field[a, i] -= tie * pull[i] + spread * x[i]
            d_smooth[band, later] -= contrasts / 2
            d_rough[band, later] -= squares / 2
            value -= (tie * contrasts + spread * squares) / 2
    return value, d_field, d_smooth, d_rough


class SerialEnergy(KernelOp):
    """-x' (smooth (x) L + rough (x) I) x / 2, and its derivatives."""

    gufunc_signature = "(r,n),(b,r),(b,r),(e),(e),(e)->(),(r,n),(b,r),(b,r)"
    kernel = staticmethod(_serial_energy)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        scale = self.only_first(cotangents)
        return self.gradients(inputs, *(scale * derivative for derivative in outputs[1:]))


def _unwhiten(
    white: Floats,
    smooth: Floats,
    rough: Floats,
    information: Floats,
    score: Floats,
    diagonals: Floats,
    pulls: Floats,
) -> tuple[Floats, float, Floats, Floats]:
    """`root` holds the bands of the Cholesky factor C, with reciprocals on the diagonal."""
    rows, m = white.shape
    root = np.zeros((2, rows, m))
    shift = np.zeros((rows, m))
    log_jacobian = 0.0
    for j in range(rows):
        before = max(j - 1, 0)  # for the first row, what is read there is still 0
        for k in range(m):
            tie = smooth[1, j] * diagonals[0, k] + rough[1, j] * diagonals[1, k]
            root[1, j, k] = tie * root[0, before, k]
        for k in range(m):
            shift[j, k] = score[j, k] - root[1, j, k] * shift[before, k]
        for k in range(m):
            prior = smooth[0, j] * diagonals[0, k] + rough[0, j] * diagonals[1, k]
            root[0, j, k] = 1 / np.sqrt(information[j, k] + prior - root[1, j, k] ** 2)
        for i in range(before, min(j + 2, rows)):
            tie = smooth[abs(i - j), max(i, j)]
            spread = rough[abs(i - j), max(i, j)]
            for k in range(m):
                shift[j, k] -= tie * pulls[0, i, k] + spread * pulls[1, i, k]
        for k in range(m):
            shift[j, k] *= root[0, j, k]
        log_jacobian += log_product(root[0, j])
    modes = np.zeros((rows, m))
    carried = np.zeros(m)
    for j in range(rows - 1, -1, -1):
        for k in range(m):
            modes[j, k] = (shift[j, k] + white[j, k] - carried[k]) * root[0, j, k]
            carried[k] = root[1, j, k] * modes[j, k]
    return modes, log_jacobian, root, shift


def _unwhiten_reverse(
    d_modes: Floats,
    d_log_jacobian: float,
    modes: Floats,
    root: Floats,
    shift: Floats,
    diagonals: Floats,
    pulls: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    rows, m = modes.shape
    d_white = np.zeros((rows, m))
    for j in range(rows):
        before = max(j - 1, 0)
        for k in range(m):
            d_white[j, k] = (d_modes[j, k] - root[1, j, k] * d_white[before, k]) * root[0, j, k]
    d_score = np.zeros((rows, m))
    d_information = np.zeros((rows, m))
    d_smooth = np.zeros((2, rows))
    d_rough = np.zeros((2, rows))
    carried = np.zeros(m)
    d_pivot = np.zeros(m)
    d_tie = np.zeros(m)
    # Undo the Cholesky factorisation, last row first.
    for j in range(rows - 1, -1, -1):
        before = max(j - 1, 0)
        for k in range(m):
            d_score[j, k] = (d_white[j, k] - carried[k]) * root[0, j, k]
            carried[k] = root[1, j, k] * d_score[j, k]
        for k in range(m):
            slope = d_pivot[k] - modes[j, k] * d_white[j, k] - d_score[j, k] * shift[j, k]
            d_information[j, k] = (slope - d_log_jacobian * root[0, j, k]) * root[0, j, k] / 2
        for k in range(m):
            slope = -modes[j, k] * d_white[before, k] - d_score[j, k] * shift[before, k]
            slope -= 2 * root[1, j, k] * d_information[j, k]
            d_tie[k] = (j > 0) * slope * root[0, before, k]
            d_pivot[k] = -d_tie[k] * root[1, j, k]
        for part in range(2):
            d_bands = d_rough if part else d_smooth
            own = 0.0
            linked = 0.0
            later = 0.0
            for k in range(m):
                own += d_information[j, k] * diagonals[part, k] - d_score[j, k] * pulls[part, j, k]
                linked += d_tie[k] * diagonals[part, k] - d_score[j, k] * pulls[part, before, k]
                later -= d_score[j, k] * pulls[part, min(j + 1, rows - 1), k]
            d_bands[0, j] = own
            if j > 0:
                d_bands[1, j] += linked
            if j + 1 < rows:
                d_bands[1, j + 1] += later
    return d_white, d_smooth, d_rough, d_information, d_score


class SerialUnwhitenReverse(KernelOp):
    """The gradients of `SerialUnwhiten`."""

    gufunc_signature = "(r,m),(),(r,m),(b,r,m),(r,m),(t,m),(t,r,m)->(r,m),(b,r),(b,r),(r,m),(r,m)"
    kernel = staticmethod(_unwhiten_reverse)


class SerialUnwhiten(Unwhiten):
    """`Unwhiten` for bands."""

    gufunc_signature = "(r,m),(b,r),(b,r),(r,m),(r,m),(t,m),(t,r,m)->(r,m),(),(b,r,m),(r,m)"
    kernel = staticmethod(_unwhiten)
    reverse = SerialUnwhitenReverse


def whiten(modes: Tensor, *posterior: TensorLike) -> Tensor:
    """The inverse of `SerialUnwhiten`, given its other inputs."""
    _, _, root, shift = SerialUnwhiten()(pt.zeros_like(modes), *posterior)
    return (modes / root[0] - shift)[:-1].inc((root[1] * modes)[1:])

"""Scale and shift the modes of a field so that their posterior is close to standard normal.

Mode k has, over the rows, the approximate posterior precision and mean

    D = a_k smooth + b_k rough + diag(information_k),
    m = D^-1 (score_k - smooth A_k - rough B_k),

where a and b are the diagonals of the two parts of Q in the basis, and A and B those parts applied
to the centre. With D = C C', the map is z -> m + C^-T z. Every loop runs over the modes innermost.
C is laid out as `Bands` are, with reciprocals on its diagonal.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt

from wombling_pymc._compiler.kernel import KernelOp, is_unused, jit_no_alloc
from wombling_pymc._linalg.bands import Bands
from wombling_pymc._linalg.loops import log_product
from wombling_pymc._util.typing import Floats, Tensor, TensorLike


@jit_no_alloc
def _subtract(target: Floats, first: Floats, second: Floats) -> None:
    for k in range(len(target)):
        target[k] -= first[k] * second[k]


@jit_no_alloc
def _multiply(target: Floats, factor: Floats) -> None:
    for k in range(len(target)):
        target[k] *= factor[k]


@jit_no_alloc
def _solve(root: Floats, x: Floats) -> None:
    """x <- C^-1 x."""
    for j in range(len(x)):
        for band in range(1, min(len(root), j + 1)):
            _subtract(x[j], root[band, j], x[j - band])
        _multiply(x[j], root[0, j])


@jit_no_alloc
def _solve_transposed(root: Floats, x: Floats) -> None:
    """x <- C^-T x."""
    for j in range(len(x) - 1, -1, -1):
        for band in range(1, min(len(root), len(x) - j)):
            _subtract(x[j], root[band, j + band], x[j + band])
        _multiply(x[j], root[0, j])


def _unwhiten(
    white: Floats,
    smooth: Floats,
    rough: Floats,
    information: Floats,
    score: Floats,
    diagonals: Floats,
    pulls: Floats,
) -> tuple[Floats, float, Floats, Floats]:
    rows, m = white.shape
    width = len(smooth)
    root = np.zeros((width, rows, m))
    shift = np.empty((rows, m))
    modes = np.empty((rows, m))
    log_jacobian = 0.0
    for j in range(rows):
        first = max(j - width + 1, 0)
        for k in range(m):
            root[0, j, k] = information[j, k]
            shift[j, k] = score[j, k]
        for i in range(first, min(j + width, rows)):
            tie = smooth[abs(i - j), max(i, j)]
            spread = rough[abs(i - j), max(i, j)]
            for k in range(m):
                shift[j, k] -= tie * pulls[0, i, k] + spread * pulls[1, i, k]
        for i in range(first, j + 1):
            tie = smooth[j - i, j]
            spread = rough[j - i, j]
            for k in range(m):
                root[j - i, j, k] += tie * diagonals[0, k] + spread * diagonals[1, k]
            for h in range(first, i):
                _subtract(root[j - i, j], root[j - h, j], root[i - h, i])
            if i < j:
                _multiply(root[j - i, j], root[0, i])
        for k in range(m):
            root[0, j, k] = 1 / np.sqrt(root[0, j, k])
        log_jacobian += log_product(root[0, j])
    _solve(root, shift)
    for j in range(rows):
        for k in range(m):
            modes[j, k] = shift[j, k] + white[j, k]
    _solve_transposed(root, modes)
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
    width, rows, m = root.shape
    d_white = np.empty((rows, m))
    d_score = np.empty((rows, m))
    d_information = np.empty((rows, m))
    d_root = np.zeros((width, rows, m))
    d_smooth = np.zeros((width, rows))
    d_rough = np.zeros((width, rows))
    for j in range(rows):
        for k in range(m):
            d_white[j, k] = d_modes[j, k]
    _solve(root, d_white)
    for j in range(rows):
        for k in range(m):
            d_score[j, k] = d_white[j, k]
    _solve_transposed(root, d_score)
    # Undo the Cholesky factorisation, last column first. d_root ends as the gradient of D.
    for j in range(rows - 1, -1, -1):
        for i in range(min(j + width, rows) - 1, j - 1, -1):
            entry = d_root[i - j, i]
            for k in range(m):
                entry[k] -= modes[i, k] * d_white[j, k] + d_score[i, k] * shift[j, k]
            if i > j:
                _multiply(entry, root[0, j])
                _subtract(d_root[0, j], entry, root[i - j, i])
            else:
                for k in range(m):
                    entry[k] = (entry[k] - d_log_jacobian * root[0, j, k]) * root[0, j, k] / 2
                    d_information[j, k] = entry[k]
            for h in range(max(i - width + 1, 0), j):
                _subtract(d_root[i - h, i], entry, root[j - h, j])
                _subtract(d_root[j - h, j], entry, root[i - h, i])
            mirrored = 1.0 * (i > j)
            for part in range(2):
                total = 0.0
                for k in range(m):
                    total += entry[k] * diagonals[part, k] - d_score[i, k] * pulls[part, j, k]
                    total -= mirrored * d_score[j, k] * pulls[part, i, k]
                (d_rough if part else d_smooth)[i - j, i] = total
    return d_white, d_smooth, d_rough, d_information, d_score


def _unwhiten_apart(
    white: Floats,
    smooth: Floats,
    rough: Floats,
    information: Floats,
    score: Floats,
    diagonals: Floats,
    pulls: Floats,
) -> tuple[Floats, float, Floats, Floats]:
    rows, m = white.shape
    root = np.empty((1, rows, m))
    shift = np.empty((rows, m))
    modes = np.empty((rows, m))
    log_jacobian = 0.0
    for j in range(rows):
        tie = smooth[0, j]
        spread = rough[0, j]
        for k in range(m):
            sd = 1 / np.sqrt(information[j, k] + tie * diagonals[0, k] + spread * diagonals[1, k])
            root[0, j, k] = sd
            shift[j, k] = sd * (score[j, k] - tie * pulls[0, j, k] - spread * pulls[1, j, k])
            modes[j, k] = sd * (shift[j, k] + white[j, k])
        log_jacobian += log_product(root[0, j])
    return modes, log_jacobian, root, shift


def _unwhiten_apart_reverse(
    d_modes: Floats,
    d_log_jacobian: float,
    modes: Floats,
    root: Floats,
    shift: Floats,
    diagonals: Floats,
    pulls: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    rows, m = modes.shape
    d_white = np.empty((rows, m))
    d_score = np.empty((rows, m))
    d_information = np.empty((rows, m))
    d_smooth = np.empty((1, rows))
    d_rough = np.empty((1, rows))
    for j in range(rows):
        tie = 0.0
        spread = 0.0
        for k in range(m):
            sd = root[0, j, k]
            d_white[j, k] = sd * d_modes[j, k]
            d_score[j, k] = sd * d_white[j, k]
            moved = d_modes[j, k] * (modes[j, k] + sd * shift[j, k])
            slope = -sd * sd * (moved + d_log_jacobian) / 2
            d_information[j, k] = slope
            tie += slope * diagonals[0, k] - d_score[j, k] * pulls[0, j, k]
            spread += slope * diagonals[1, k] - d_score[j, k] * pulls[1, j, k]
        d_smooth[0, j] = tie
        d_rough[0, j] = spread
    return d_white, d_smooth, d_rough, d_information, d_score


class UnwhitenReverse(KernelOp):
    """The gradients of `Unwhiten`."""

    gufunc_signature = "(r,m),(),(r,m),(w,r,m),(r,m),(t,m),(t,r,m)->(r,m),(w,r),(w,r),(r,m),(r,m)"
    kernel = staticmethod(_unwhiten_reverse)


class Unwhiten(KernelOp):
    """The modes m + C^-T z and the log Jacobian, then C and C' m for the gradient's use."""

    gufunc_signature = "(r,m),(w,r),(w,r),(r,m),(r,m),(t,m),(t,r,m)->(r,m),(),(w,r,m),(r,m)"
    kernel = staticmethod(_unwhiten)
    reverse: ClassVar[type[KernelOp] | None] = UnwhitenReverse

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        modes, _, root, shift = outputs
        self.only_first(cotangents[1:])
        given = [
            pt.zeros_like(output) if is_unused(cotangent) else cotangent
            for output, cotangent in zip(outputs[:2], cotangents[:2], strict=True)
        ]
        assert self.reverse is not None
        return self.gradients(inputs, *self.reverse()(*given, modes, root, shift, *inputs[5:]))


class UnwhitenApartReverse(UnwhitenReverse):
    """The gradients of `UnwhitenApart`."""

    kernel = staticmethod(_unwhiten_apart_reverse)


class UnwhitenApart(Unwhiten):
    """`Unwhiten` for independent rows, where D is diagonal. It compiles far sooner."""

    kernel = staticmethod(_unwhiten_apart)
    reverse = UnwhitenApartReverse


def unwhiten(white: Tensor, prior: Bands, *data: TensorLike) -> tuple[Tensor, Tensor]:
    """The modes and the log Jacobian. `data` are information, score, diagonals and pulls."""
    modes, log_jacobian, _, _ = _apply(white, prior, *data)
    return prior.restored(modes), log_jacobian


def whiten(modes: Tensor, prior: Bands, *data: TensorLike) -> Tensor:
    """The inverse of `unwhiten`."""
    _, _, root, shift = _apply(pt.as_tensor(np.zeros(modes.type.shape)), prior, *data)
    modes = prior.ordered(modes)
    white = modes / root[0] - shift
    for band in range(1, prior.width):
        white = white[:-band].inc((root[band] * modes)[band:])
    return pt.specify_shape(white, modes.type.shape)


def _apply(white: Tensor, prior: Bands, *data: Any) -> list[Tensor]:
    information, score, diagonals, pulls = data
    op = UnwhitenApart() if prior.width == 1 else Unwhiten()
    rows = prior.ordered(information), prior.ordered(score)
    pulls = np.array([prior.ordered(part) for part in pulls])
    return op(white, prior.smooth, prior.rough, *rows, diagonals, pulls)

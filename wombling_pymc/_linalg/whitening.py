"""Scale and shift the modes of a field so that their posterior is close to standard normal.

Mode k has, over the outcomes, the approximate posterior precision and mean

    D = a_k smooth + b_k rough + diag(information_k),
    m = D^-1 (score_k - smooth A_k - rough B_k),

where a and b are the diagonals of the two parts of Q in the basis, and A and B those parts applied
to the centre. With D = C C', the map is z -> m + C^-T z. Every loop runs over the modes innermost.
"""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt

from wombling_pymc._compiler.kernel import KernelOp, is_unused, jit_no_alloc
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
    """x <- C^-1 x. The diagonal of `root` holds reciprocals."""
    for i in range(len(x)):
        for j in range(i):
            _subtract(x[i], root[i, j], x[j])
        _multiply(x[i], root[i, i])


@jit_no_alloc
def _solve_transposed(root: Floats, x: Floats) -> None:
    """x <- C^-T x."""
    for i in range(len(x) - 1, -1, -1):
        for j in range(i + 1, len(x)):
            _subtract(x[i], root[j, i], x[j])
        _multiply(x[i], root[i, i])


def _unwhiten(
    white: Floats,
    smooth: Floats,
    rough: Floats,
    information: Floats,
    score: Floats,
    diagonals: Floats,
    pulls: Floats,
) -> tuple[Floats, float, Floats, Floats]:
    p, m = white.shape
    root = np.zeros((p, p, m))
    shift = np.zeros((p, m))
    modes = np.zeros((p, m))
    log_jacobian = 0.0
    for j in range(p):
        for k in range(m):
            root[j, j, k] = information[j, k]
            shift[j, k] = score[j, k]
        for i in range(p):
            for k in range(m):
                shift[j, k] -= smooth[j, i] * pulls[0, i, k] + rough[j, i] * pulls[1, i, k]
        for i in range(j, p):
            for k in range(m):
                root[i, j, k] += smooth[i, j] * diagonals[0, k] + rough[i, j] * diagonals[1, k]
            for h in range(j):
                _subtract(root[i, j], root[i, h], root[j, h])
        for k in range(m):
            root[j, j, k] = 1 / np.sqrt(root[j, j, k])
        for i in range(j + 1, p):
            _multiply(root[i, j], root[j, j])
        log_jacobian += log_product(root[j, j])
    _solve(root, shift)
    for j in range(p):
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
    p, m = modes.shape
    d_white, d_score, d_information = np.zeros((p, m)), np.zeros((p, m)), np.zeros((p, m))
    d_root, d_smooth, d_rough = np.zeros((p, p, m)), np.zeros((p, p)), np.zeros((p, p))
    for j in range(p):
        for k in range(m):
            d_white[j, k] = d_modes[j, k]
    _solve(root, d_white)
    for j in range(p):
        for k in range(m):
            d_score[j, k] = d_white[j, k]
    _solve_transposed(root, d_score)
    # Undo the Cholesky factorisation, last column first. d_root ends as the gradient of D.
    for j in range(p - 1, -1, -1):
        for i in range(p - 1, j - 1, -1):
            _subtract(d_root[i, j], modes[i], d_white[j])
            _subtract(d_root[i, j], d_score[i], shift[j])
            if i > j:
                _multiply(d_root[i, j], root[j, j])
                _subtract(d_root[j, j], d_root[i, j], root[i, j])
            else:
                for k in range(m):
                    slope = d_root[j, j, k] - d_log_jacobian * root[j, j, k]
                    d_root[j, j, k] = d_information[j, k] = slope * root[j, j, k] / 2
            for h in range(j):
                _subtract(d_root[i, h], d_root[i, j], root[j, h])
                _subtract(d_root[j, h], d_root[i, j], root[i, h])
    for i in range(p):
        for j in range(p):
            tie, spread = 0.0, 0.0
            for k in range(m):
                tie += d_root[i, j, k] * diagonals[0, k] - d_score[i, k] * pulls[0, j, k]
                spread += d_root[i, j, k] * diagonals[1, k] - d_score[i, k] * pulls[1, j, k]
            d_smooth[i, j], d_rough[i, j] = tie, spread
    return d_white, d_smooth, d_rough, d_information, d_score


def _unwhiten_one(
    white: Floats,
    smooth: Floats,
    rough: Floats,
    information: Floats,
    score: Floats,
    diagonals: Floats,
    pulls: Floats,
) -> tuple[Floats, float, Floats, Floats]:
    m = white.shape[1]
    root = np.empty((1, 1, m))
    shift = np.empty((1, m))
    modes = np.empty((1, m))
    tie = smooth[0, 0]
    spread = rough[0, 0]
    for k in range(m):
        sd = 1 / np.sqrt(information[0, k] + tie * diagonals[0, k] + spread * diagonals[1, k])
        root[0, 0, k] = sd
        shift[0, k] = sd * (score[0, k] - tie * pulls[0, 0, k] - spread * pulls[1, 0, k])
        modes[0, k] = sd * (shift[0, k] + white[0, k])
    return modes, log_product(root[0, 0]), root, shift


def _unwhiten_one_reverse(
    d_modes: Floats,
    d_log_jacobian: float,
    modes: Floats,
    root: Floats,
    shift: Floats,
    diagonals: Floats,
    pulls: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    d_white = np.empty(modes.shape)
    d_score = np.empty(modes.shape)
    d_information = np.empty(modes.shape)
    d_smooth = np.empty((1, 1))
    d_rough = np.empty((1, 1))
    tie = 0.0
    spread = 0.0
    for k in range(modes.shape[1]):
        sd = root[0, 0, k]
        d_white[0, k] = sd * d_modes[0, k]
        d_score[0, k] = sd * d_white[0, k]
        slope = -sd * sd * (d_modes[0, k] * (modes[0, k] + sd * shift[0, k]) + d_log_jacobian) / 2
        d_information[0, k] = slope
        tie += slope * diagonals[0, k] - d_score[0, k] * pulls[0, 0, k]
        spread += slope * diagonals[1, k] - d_score[0, k] * pulls[1, 0, k]
    d_smooth[0, 0] = tie
    d_rough[0, 0] = spread
    return d_white, d_smooth, d_rough, d_information, d_score


class UnwhitenReverse(KernelOp):
    """The gradients of `Unwhiten`."""

    gufunc_signature = "(p,m),(),(p,m),(p,p,m),(p,m),(t,m),(t,p,m)->(p,m),(p,p),(p,p),(p,m),(p,m)"
    kernel = staticmethod(_unwhiten_reverse)


class Unwhiten(KernelOp):
    """The modes m + C^-T z and the log Jacobian, then C and C' m for the gradient's use."""

    gufunc_signature = "(p,m),(p,p),(p,p),(p,m),(p,m),(t,m),(t,p,m)->(p,m),(),(p,p,m),(p,m)"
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


class UnwhitenOneReverse(UnwhitenReverse):
    """The gradients of `UnwhitenOne`."""

    kernel = staticmethod(_unwhiten_one_reverse)


class UnwhitenOne(Unwhiten):
    """`Unwhiten` for one outcome, where D is a number. It compiles far sooner."""

    kernel = staticmethod(_unwhiten_one)
    reverse = UnwhitenOneReverse


def unwhiten(white: Tensor, *posterior: TensorLike) -> list[Tensor]:
    """The outputs of `Unwhiten`."""
    op = UnwhitenOne() if white.type.shape[0] == 1 else Unwhiten()
    return op(white, *posterior)


def whiten(modes: Tensor, *posterior: TensorLike) -> Tensor:
    """The inverse of `Unwhiten`, given its other inputs."""
    _, _, root, shift = unwhiten(pt.as_tensor(np.zeros(modes.type.shape)), *posterior)
    powers = 1 - 2 * np.eye(root.type.shape[0])[..., None]  # the diagonal holds reciprocals
    return (root**powers * modes[:, None]).sum(axis=0) - shift

"""The integral of a log-linear intensity and its gradient, in one pass over the basis."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wombling_pymc._typing import Floats, Tensor
from wombling_pymc.ops.kernel import Index, KernelOp


def packed(basis: NDArray[np.floating]) -> Index:
    """A basis as the bits of single-precision numbers, which is how `Integral` takes it.

    Reading the basis is most of the work, and this halves it. All arithmetic is still in double
    precision, so the density is exactly smooth.
    """
    return np.ascontiguousarray(basis, dtype=np.float32).view(np.uint32)


def _integral(offset: Floats, weights: Floats, bits: Index) -> tuple[float, Floats, Floats]:
    basis = bits.view(np.float32)
    n, m = basis.shape
    terms, gradient = np.zeros(offset.shape), np.zeros(weights.shape)
    # Four rows at a time share each load of the weights and each store of the gradient.
    # They lie a quarter apart, so that memory is read as four long streams.
    quarter = (n + 3) // 4
    for a in range(quarter):
        b, c, d = min(a + quarter, n - 1), min(a + 2 * quarter, n - 1), min(a + 3 * quarter, n - 1)
        for k in range(len(weights)):
            p, q, r, s = offset[k, a], offset[k, b], offset[k, c], offset[k, d]
            for i in range(m):
                weight = weights[k, i]
                p, q = p + basis[a, i] * weight, q + basis[b, i] * weight
                r, s = r + basis[c, i] * weight, s + basis[d, i] * weight
            p, q, r, s = np.exp(p), np.exp(q), np.exp(r), np.exp(s)
            terms[k, a], terms[k, b], terms[k, c], terms[k, d] = p, q, r, s
            q, r, s = q * (a + quarter < n), r * (a + 2 * quarter < n), s * (a + 3 * quarter < n)
            for i in range(m):
                gradient[k, i] += (
                    p * basis[a, i] + q * basis[b, i] + r * basis[c, i] + s * basis[d, i]
                )
    return terms.sum(), terms, gradient


class Integral(KernelOp):
    """The sum of exp(offset + weights basis'), its terms, and its gradient in the weights."""

    gufunc_signature = "(k,n),(k,m),(n,m)->(),(k,n),(k,m)"
    kernel = staticmethod(_integral)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        scale = self.only_first(cotangents)
        return self.gradients(inputs, scale * outputs[1], scale * outputs[2])

"""A fixed matrix times each row of a tensor."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from wombling_pymc._compiler.kernel import Index, KernelOp, index
from wombling_pymc._util.typing import Floats, Tensor


def _product(
    rows: Floats, entries: Floats, targets: Index, sources: Index, result: Floats, given: Floats
) -> Floats:
    """`result` and `given` only carry the lengths of a row, after the product and before it."""
    sums = np.zeros((len(rows), len(result)))
    for a in range(len(rows)):
        for k in range(len(entries)):
            sums[a, targets[k]] += entries[k] * rows[a, sources[k]]
    return sums


class SparseProduct(KernelOp):
    """Its pullback is the product with the transpose."""

    gufunc_signature = "(p,a),(z),(z),(z),(b),(a)->(p,b)"
    kernel = staticmethod(_product)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        _, entries, targets, sources, result, given = inputs
        return self.gradients(inputs, self(cotangents[0], entries, sources, targets, given, result))


def _multiply(rows: Floats, matrix: Floats, transposed: Floats) -> Floats:
    result = np.zeros((len(rows), len(matrix)))
    for i in range(len(matrix)):
        for a in range(len(rows)):
            total = 0.0
            for j in range(matrix.shape[1]):
                total += matrix[i, j] * rows[a, j]
            result[a, i] = total
    return result


class Multiply(KernelOp):
    """A small matrix times each row. The transpose comes along for the gradient."""

    gufunc_signature = "(p,a),(b,a),(a,b)->(p,b)"
    kernel = staticmethod(_multiply)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        return self.gradients(inputs, self(cotangents[0], inputs[2], inputs[1]))


def times(matrix: sparse.sparray | Floats, rows: Tensor) -> Tensor:
    """`matrix` times each of the `rows`."""
    if isinstance(matrix, np.ndarray):
        return Multiply()(rows, matrix.copy(order="C"), matrix.T.copy(order="C"))
    entries = sparse.coo_array(matrix)
    lengths = map(np.zeros, entries.shape)
    return SparseProduct()(rows, entries.data, index(entries.row), index(entries.col), *lengths)

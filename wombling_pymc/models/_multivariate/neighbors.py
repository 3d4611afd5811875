"""W x: the weighted sum over each node's neighbours."""

from collections.abc import Sequence

import numpy as np

from wombling_pymc._compiler.kernel import Index, KernelOp, index
from wombling_pymc._util.typing import Floats, Tensor
from wombling_pymc.geography.graph import Graph


def _neighbor_sum(field: Floats, weights: Floats, left: Index, right: Index) -> Floats:
    sums = np.zeros(len(field))
    for e in range(len(weights)):
        sums[left[e]] += weights[e] * field[right[e]]
        sums[right[e]] += weights[e] * field[left[e]]
    return sums


class NeighborSum(KernelOp):
    """W is symmetric, so this Op is its own pullback."""

    gufunc_signature = "(n),(e),(e),(e)->(n)"
    kernel = staticmethod(_neighbor_sum)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        return self.gradients(inputs, self(cotangents[0], *inputs[1:]))


def neighbor_sum(graph: Graph, field: Tensor) -> Tensor:
    """W times a field."""
    return NeighborSum()(field, graph.weights, index(graph.left), index(graph.right))

"""log |L(w) + diag(d)| where the weights w are random."""

from dataclasses import replace

import numpy as np

from wombling_pymc._compiler.kernel import Index, KernelOp, Scratch, SlopesOp
from wombling_pymc._linalg.factor import SparseCholesky
from wombling_pymc._linalg.ldl import SparsityPattern, factorise, selected_inverse
from wombling_pymc._linalg.loops import log_product
from wombling_pymc._linalg.structure import FREE, PrecisionStructure
from wombling_pymc._util.typing import Floats
from wombling_pymc.geography.graph import Graph

_MATRIX = "(e),(n),(s),(z),(e),(e),(n)"


def _log_determinant(
    weights: Floats,
    diagonal: Floats,
    starts: Index,
    rows: Index,
    slots: Index,
    columns: Index,
    position: Index,
) -> tuple[float, Floats, Floats]:
    pattern = SparsityPattern(starts, rows, slots, columns, position)
    values, pivots = factorise(weights, diagonal, pattern)
    covariances, variances = selected_inverse(values, pivots, starts, rows)
    d_weights, d_diagonal = np.zeros(len(slots)), np.zeros(len(position))
    for e in range(len(slots)):
        d_weights[e] = variances[columns[e]] + variances[rows[slots[e]]] - 2 * covariances[slots[e]]
    for i in range(len(position)):
        d_diagonal[i] = variances[position[i]]
    return log_product(pivots), d_weights, d_diagonal


class LogDeterminant(SlopesOp):
    """The log determinant and its derivatives: the edges' resistances and the nodes' variances."""

    gufunc_signature = f"{_MATRIX}->(),(e),(n)"
    kernel = staticmethod(_log_determinant)


def _remembered_log_determinant(
    weights: Floats,
    diagonal: Floats,
    starts: Index,
    rows: Index,
    slots: Index,
    columns: Index,
    position: Index,
    memory: Scratch,
) -> float:
    stale = np.isnan(memory[-1])
    for e in range(len(weights)):
        stale |= memory[e] != weights[e]
        memory[e] = weights[e]
    if stale:
        pattern = SparsityPattern(starts, rows, slots, columns, position)
        memory[-1] = log_product(factorise(weights, diagonal, pattern)[1])
    return memory[-1]


class RememberedLogDeterminant(KernelOp):
    """The log determinant for discrete weights and a constant diagonal.

    `memory` starts as NaN and holds the last weights and the last result, so that NUTS, between
    two edge steps, pays for one factorisation and not for one at every leapfrog step.
    """

    gufunc_signature = f"{_MATRIX},(k)->()"
    kernel = staticmethod(_remembered_log_determinant)


def unit_variance(graph: Graph) -> Graph:
    """Scale each component's weights so that its intrinsic field has a typical variance of 1.

    The typical variance is the geometric mean of the marginal ones, as in BYM2.
    """
    pieces = graph.components[graph.left]
    usual = np.bincount(pieces, graph.weights)[pieces] / np.bincount(pieces)[pieces]
    graph = replace(graph, weights=graph.weights / usual)  # or their unit would cost precision
    structure = PrecisionStructure.intrinsic(graph)
    tied = structure.groups != FREE
    groups = structure.groups[tied]
    diagonal = structure.pins + structure.ground
    grounded = LogDeterminant.run(graph.weights, diagonal, *SparsityPattern.of(graph))[2][tied]
    row_sums = SparseCholesky(structure.matrix(1.0, structure.ground)).solve(np.ones(graph.n))[tied]
    sizes = np.bincount(groups)
    means = np.bincount(groups, row_sums) / sizes**2
    variances = grounded - 2 * row_sums / sizes[groups] + means[groups]
    typical = np.exp(np.bincount(groups, np.log(variances)) / sizes)
    return replace(graph, weights=graph.weights * typical[structure.groups[graph.left]])

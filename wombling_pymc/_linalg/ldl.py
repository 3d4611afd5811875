"""An LDL' factor of L(w) + diag(d) whose pattern stays fixed while the weights w change."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from wombling_pymc._compiler.kernel import Index, compiled, index, jit_helper, jit_no_alloc
from wombling_pymc._linalg.factor import SparseCholesky
from wombling_pymc._linalg.loops import log_product
from wombling_pymc._util.typing import Floats, Ints
from wombling_pymc.geography.graph import Graph


class SparsityPattern(NamedTuple):
    """Where the factor of the whole graph has entries. Cutting edges adds none.

    Attributes
    ----------
    starts, rows : ndarray
        The entries below the diagonal, by columns. A column's first row is its parent.
    slots : ndarray
        Each edge's entry.
    columns : ndarray
        The column of that entry.
    position : ndarray
        Each node's row.
    """

    starts: Index
    rows: Index
    slots: Index
    columns: Index
    position: Index

    @classmethod
    def of(cls, graph: Graph) -> Self:
        """The pattern of a graph, in an order that keeps it small."""
        plain = Graph(graph.n, graph.left, graph.right, np.ones(graph.n_edges))
        # No entry of this factor cancels, and none decays fast enough to underflow.
        factor = SparseCholesky(plain.laplacian + 1e-6 * sparse.eye_array(graph.n))
        below = sparse.csc_array(sparse.tril(factor.lower, k=-1))
        keys = np.repeat(np.arange(graph.n), np.diff(below.indptr)) * graph.n + below.indices
        column, row = np.sort(factor.position[[graph.left, graph.right]], axis=0)
        slots = np.searchsorted(keys, column * graph.n + row)
        return cls(*map(index, (below.indptr, below.indices, slots, column, factor.position)))


@jit_helper
def factorise(weights: Floats, diagonal: Floats, pattern: SparsityPattern) -> tuple[Floats, Floats]:
    """The entries of L and of D, column by column from the left."""
    starts, rows, slots, columns, position = pattern
    n = len(position)
    values = np.zeros(len(rows))
    pivots = np.zeros(n)
    x = np.zeros(n)
    for i in range(n):
        pivots[position[i]] = diagonal[i]
    for e in range(len(slots)):
        values[slots[e]] = -weights[e]
        pivots[columns[e]] += weights[e]
        pivots[rows[slots[e]]] += weights[e]
    # Finished columns wait in a linked list at the next row in which they have an entry.
    first = np.full(n, -1)
    following = np.full(n, -1)
    cursor = starts.copy()
    for j in range(n):
        k = first[j]
        while k >= 0:
            q = cursor[k]
            waiting = following[k]
            scaled = values[q] * pivots[k]
            pivots[j] -= values[q] * scaled
            cursor[k] += 1
            for t in range(cursor[k], starts[k + 1]):
                x[rows[t]] -= values[t] * scaled
            if cursor[k] < starts[k + 1]:
                following[k] = first[rows[cursor[k]]]
                first[rows[cursor[k]]] = k
            k = waiting
        for t in range(starts[j], starts[j + 1]):
            values[t] = (values[t] + x[rows[t]]) / pivots[j]
            x[rows[t]] = 0.0
        if starts[j] < starts[j + 1]:
            following[j] = first[rows[starts[j]]]
            first[rows[starts[j]]] = j
    return values, pivots


@jit_no_alloc
def solve_lower(values: Floats, pattern: SparsityPattern, right_side: Floats, x: Floats) -> None:
    """x <- L^-1 P times a vector over the nodes."""
    starts, rows, _, _, position = pattern
    for i in range(len(x)):
        x[position[i]] = right_side[i]
    for j in range(len(x)):
        head = x[j]
        for q in range(starts[j], starts[j + 1]):
            x[rows[q]] -= values[q] * head


@jit_no_alloc
def reweight(
    e: int, change: float, values: Floats, pivots: Floats, pattern: SparsityPattern, x: Floats
) -> float:
    """Add `change` to the weight of edge e, and return the ratio of the determinants.

    Only the ancestors of its column take part. `x` is zero before and after.
    """
    starts, rows, slots, columns, _ = pattern
    j = columns[e]
    x[j], x[rows[slots[e]]] = 1.0, -1.0
    remaining = change
    while True:
        head = x[j]
        x[j] = 0.0
        pivot = pivots[j] + remaining * head * head
        gain = remaining * head / pivot
        remaining = remaining * pivots[j] / pivot
        pivots[j] = pivot
        if starts[j] == starts[j + 1]:
            return change / remaining
        for q in range(starts[j], starts[j + 1]):
            x[rows[q]] -= values[q] * head
            values[q] += gain * x[rows[q]]
        j = rows[starts[j]]


@compiled
def log_integrals(
    order: Ints, pull: Floats, weights: Floats, diagonal: Floats, pattern: SparsityPattern
) -> Floats:
    """(pull' Q^-1 pull - log |Q|) / 2 with none, the first, the first two... of `order` cut.

    An empty `pull` stands for zeros, and costs nothing.
    """
    values, pivots = factorise(weights, diagonal, pattern)
    log_determinant = log_product(pivots)
    result = np.zeros(len(order) + 1)
    x = np.zeros(len(pivots))
    white = np.zeros(len(pull))
    for k in range(len(result)):
        if k:
            e = order[k - 1]
            log_determinant += np.log(reweight(e, -weights[e], values, pivots, pattern, x))
        solve_lower(values, pattern, pull, white)
        result[k] = -log_determinant / 2
        for i in range(len(white)):
            result[k] += white[i] ** 2 / pivots[i] / 2
    return result


@jit_helper
def selected_inverse(
    values: Floats, pivots: Floats, starts: Index, rows: Index
) -> tuple[Floats, Floats]:
    """The entries of Q^-1 on the pattern and on the diagonal, by Takahashi's recursion."""
    n = len(pivots)
    below = np.zeros(len(rows))
    diagonal = np.zeros(n)
    column = np.zeros(n)
    sums = np.zeros(n)
    for j in range(n - 1, -1, -1):
        for q in range(starts[j], starts[j + 1]):
            column[rows[q]] = values[q]
            sums[rows[q]] = 0.0
        for q in range(starts[j], starts[j + 1]):
            k = rows[q]
            total = diagonal[k] * values[q]
            for t in range(starts[k], starts[k + 1]):
                sums[rows[t]] += below[t] * values[q]
                total += below[t] * column[rows[t]]
            sums[k] += total
        diagonal[j] = 1 / pivots[j]
        for q in range(starts[j], starts[j + 1]):
            below[q] = -sums[rows[q]]
            column[rows[q]] = 0.0
            diagonal[j] -= values[q] * below[q]
    return below, diagonal

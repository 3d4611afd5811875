"""Our sparse factors beside CHOLMOD, which the cvxopt package brings."""

import timeit
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from benchmarks.maps import simulated
from benchmarks.tables import Row
from wombling_pymc._linalg.factor import SparseCholesky
from wombling_pymc._linalg.ldl import SparsityPattern, log_integrals
from wombling_pymc._linalg.multifrontal import Pattern
from wombling_pymc.geography import Graph


def _milliseconds(work: Callable[[], object]) -> str:
    return f"{1000 * min(timeit.repeat(work, number=1, repeat=3)):.1f}"


def _row(matrix: sparse.coo_array) -> Row:
    from cvxopt import cholmod, spmatrix

    theirs = spmatrix(matrix.data, matrix.row.astype(int), matrix.col.astype(int))
    symbolic = cholmod.symbolic(theirs)
    analysis = Pattern(matrix.shape[0], matrix.row, matrix.col)
    above = sparse.triu(matrix, k=1)
    graph = Graph.from_pairs(matrix.shape[0], above.row, above.col)
    # With no edge to cut, this kernel only factorises.
    columns = np.zeros(0, int), np.zeros(0), graph.weights, np.ones(graph.n)
    pattern = SparsityPattern.of(graph)
    return {
        "Blocks": _milliseconds(lambda: analysis.factor(matrix.data)),
        "Columns": _milliseconds(lambda: log_integrals(*columns, pattern)),
        "CHOLMOD": _milliseconds(lambda: cholmod.numeric(theirs, symbolic)),
        "SuperLU, with its analysis": _milliseconds(lambda: SparseCholesky(matrix)),
    }


def factors() -> Iterator[Row]:
    """Milliseconds for one factorisation on one core, once the pattern is analysed."""
    for n, outcomes in ((2000, 1), (8000, 1), (8000, 3), (85_000, 1)):
        tied = sparse.kron(simulated(n).graph.laplacian, np.eye(outcomes) + 1)
        matrix = sparse.coo_array(tied + sparse.eye_array(n * outcomes))
        yield {"Areas": n, "Outcomes": outcomes} | _row(matrix)

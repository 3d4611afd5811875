"""The block factor against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from tests import dense
from wombling_pymc._linalg import multifrontal
from wombling_pymc._linalg.multifrontal import Pattern
from wombling_pymc.geography import Graph

GRAPHS = {
    "small": dense.ragged_graph(),
    "pieces and islands": dense.large_graph(700),
    "islands alone": Graph.from_pairs(300),
    "a star": Graph.from_pairs(200, [0] * 199, range(1, 200)),
    "all joined": Graph.from_pairs(110, *np.triu_indices(110, 1)),
}


@pytest.fixture(params=[0, np.inf], ids=["sparse", "dense"], autouse=True)
def either_factor(request, monkeypatch):
    monkeypatch.setattr(multifrontal, "DENSE_LIMIT", request.param)


@pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
def test_it_agrees_with_dense_algebra(graph):
    matrix = np.kron(dense.leroux(graph, 0.9), [[2, 1], [1, 3]])
    entries = sparse.coo_array(matrix)
    rows, columns = np.tile(entries.coords, 2)  # each entry twice, in two parts
    factor = Pattern(len(matrix), rows, columns).factor(np.r_[entries.data, 3 * entries.data] / 4)
    inverse = np.linalg.inv(matrix)
    identity = np.eye(len(matrix))

    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(factor.unwhiten(factor.whiten(identity)), inverse, atol=1e-12)
    vector = np.cos(np.arange(len(matrix)))
    np.testing.assert_allclose(factor.unwhiten(factor.whiten(vector)), inverse @ vector, atol=1e-12)
    root = factor.unwhiten(identity.copy())
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-12)
    half = np.zeros_like(matrix)
    half[rows, columns] = factor.selected_inverse()
    np.testing.assert_allclose(half + half.T - half * identity, inverse * (matrix != 0), atol=1e-12)


def test_a_matrix_that_is_not_positive_definite_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        Pattern(2, np.arange(2), np.arange(2)).factor(np.array([1.0, -1.0]))

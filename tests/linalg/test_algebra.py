import numpy as np
import pytensor.tensor as pt
import pytest

from tests import dense
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc._linalg import spectrum
from wombling_pymc._linalg.bands import Bands
from wombling_pymc._linalg.determinant import (
    LogDeterminant,
    RememberedLogDeterminant,
    unit_variance,
)
from wombling_pymc._linalg.frame import WhiteningBasis
from wombling_pymc._linalg.ldl import SparsityPattern
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc.geography import Graph

GRAPHS = {"small": dense.ragged_graph(), "large": dense.large_graph()}
CHAIN = Graph.from_pairs(600, np.arange(599), np.arange(1, 600))


@pytest.mark.parametrize("graph", [*GRAPHS.values(), CHAIN], ids=[*GRAPHS, "chain"])
@pytest.mark.parametrize(
    ("kind", "matrix"),
    [(PrecisionStructure.leroux, dense.leroux), (PrecisionStructure.proper, dense.proper)],
)
def test_log_determinant_over_all_rho(graph, kind, matrix):
    values, rho = np.array([0, 1e-6, 0.01, 0.3, 0.7, 0.95, 0.999, 1 - 1e-6]), pt.vector()
    (found,) = evaluate([spectrum.log_determinant(kind(graph), rho)], {rho: values})
    exact = [np.linalg.slogdet(matrix(graph, value))[1] for value in values]
    np.testing.assert_allclose(found, exact, rtol=0, atol=1e-8 * graph.n)


@pytest.mark.parametrize("graph", [*GRAPHS.values(), CHAIN], ids=[*GRAPHS, "chain"])
def test_factor_with_cut_edges(graph):
    cut = np.random.default_rng(0).random(graph.n_edges) < 0.4
    matrix = dense.leroux(graph, 0.99, cut)
    inputs = 0.99 * graph.weights * ~cut, np.full(graph.n, 0.01), *SparsityPattern.of(graph)
    value, _, variances = LogDeterminant.run(*inputs)
    assert value == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-8)
    np.testing.assert_allclose(variances, np.diag(np.linalg.inv(matrix)), rtol=1e-9)


def test_the_determinant_is_recomputed_only_when_an_edge_changes():
    graph = GRAPHS["small"]
    memory, weights = np.full(graph.n_edges + 1, np.nan), graph.weights.copy()
    inputs = weights, np.ones(graph.n), *SparsityPattern.of(graph), memory
    assert RememberedLogDeterminant.run(*inputs) == pytest.approx(
        LogDeterminant.run(*inputs[:-1])[0]
    )
    memory[-1] = 123.0
    assert RememberedLogDeterminant.run(*inputs) == 123.0
    weights[2] = 0.0
    assert RememberedLogDeterminant.run(*inputs) == pytest.approx(
        LogDeterminant.run(*inputs[:-1])[0]
    )


@pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
def test_bym2_scaling_gives_each_component_a_typical_variance_of_one(graph):
    variances = np.diag(
        np.linalg.pinv(dense.intrinsic(unit_variance(graph)), hermitian=True, rtol=1e-11)
    )
    np.testing.assert_allclose(np.bincount(graph.components, np.log(variances)), 0, atol=1e-7)


@pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
@pytest.mark.parametrize("kind", ["intrinsic", "proper", "zero_sum"])
def test_a_frame_is_an_exact_change_of_variables(graph, kind):
    rng, p = np.random.default_rng(0), 2
    zero_sum = kind == "zero_sum"
    structure = (
        PrecisionStructure.leroux(graph, True)
        if zero_sum
        else getattr(PrecisionStructure, kind)(graph)
    )
    rho = 1.0 if kind == "intrinsic" else 0.6
    frame = WhiteningBasis(structure, rho, rng.normal(size=(p, graph.n)), rng.random(graph.n))
    between, shape = np.array([[2.0, -0.7], [-0.7, 1.0]]), (p, structure.rank)
    prior = Bands(*(pt.as_tensor(share * dense.bands(between)) for share in (rho, 1 - rho)))
    posterior = prior, rng.random(shape), rng.normal(size=shape)
    white, z = pt.tensor(shape=shape), rng.normal(size=shape)
    field, log_jacobian = frame.unwhiten(white, *posterior)

    value, found, back = evaluate(
        [field, log_jacobian, frame.whiten(field, *posterior)], {white: z}
    )
    np.testing.assert_allclose(back, z, atol=1e-8)
    np.testing.assert_allclose(structure.membership @ value.T, 0, atol=1e-9)
    steps = np.eye(z.size).reshape(-1, *shape)
    jacobian = np.array([(evaluate([field], {white: z + s})[0] - value).ravel() for s in steps])
    assert found == pytest.approx(np.linalg.slogdet(jacobian @ jacobian.T)[1] / 2, abs=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_bym2_scaling_does_not_depend_on_the_unit_of_the_weights(unit):
    graph = GRAPHS["small"]
    other = Graph.from_pairs(graph.n, graph.left, graph.right, unit * graph.weights)
    np.testing.assert_allclose(unit_variance(other).weights, unit_variance(graph).weights)

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import get_mode
from pytensor.gradient import verify_grad

from tests import dense
from wombling_pymc._linalg import spectrum
from wombling_pymc._linalg.bands import Bands
from wombling_pymc._linalg.basis import Basis
from wombling_pymc._linalg.determinant import LogDeterminant
from wombling_pymc._linalg.eigenbasis import Eigenbasis
from wombling_pymc._linalg.ldl import SparsityPattern
from wombling_pymc._linalg.product import times
from wombling_pymc._linalg.quadratic import Invert, energy
from wombling_pymc._linalg.structure import PrecisionStructure
from wombling_pymc._linalg.whitening import unwhiten
from wombling_pymc.distributions.nested_graphs import NestedGraphs

GRAPH = dense.ragged_graph()


def check(function, *points):
    with pytensor.config.change_flags(cxx=""):
        verify_grad(function, points, rng=np.random.default_rng(0), mode=get_mode("FAST_COMPILE"))


def positive_definite(rng, p):
    root = rng.normal(size=(p, p))
    return root @ root.T + np.eye(p)


BANDS = pytest.mark.parametrize(("p", "width"), [(1, 1), (3, 1), (3, 3), (5, 2), (6, 4)])


def banded(rng, p, width):
    return dense.bands(positive_definite(rng, p) + 3 * p * np.eye(p), width)


@BANDS
@pytest.mark.parametrize("kind", [PrecisionStructure.proper, PrecisionStructure.leroux])
def test_energy(kind, p, width):
    def value(field, smooth, rough, weights):
        return energy(kind(GRAPH), field, Bands(smooth, rough), weights)

    rng = np.random.default_rng(p)
    bands = banded(rng, p, width), banded(rng, p, width)
    check(value, rng.normal(size=(p, GRAPH.n)), *bands, GRAPH.weights)


def test_energy_within_the_constraints():
    structure = PrecisionStructure.intrinsic(GRAPH)
    centring = structure.centre(np.eye(GRAPH.n))

    def value(field, smooth):
        return energy(structure, pt.dot(field, centring), Bands(smooth, 0 * smooth), GRAPH.weights)

    check(value, np.random.default_rng(0).normal(size=(2, GRAPH.n)), dense.bands(np.eye(2) + 0.3))


@pytest.mark.parametrize("output", [0, 1])
def test_invert(output):
    check(lambda matrix: Invert()(matrix)[output], positive_definite(np.random.default_rng(0), 3))


@BANDS
@pytest.mark.parametrize("output", [0, 1])
def test_colour(p, width, output):
    def value(white, smooth, rough, *data):
        bands = Bands(pt.specify_shape(smooth, (width, p)), rough)
        return unwhiten(white, bands, *data, *fixed)[output]

    rng, m = np.random.default_rng(p), 5
    fixed = rng.uniform(0.5, 2, (2, m)), rng.normal(size=(2, p, m))
    bands = banded(rng, p, width), banded(rng, p, width)
    check(value, rng.normal(size=(p, m)), *bands, rng.random((p, m)), rng.normal(size=(p, m)))


@pytest.mark.parametrize("is_dense", [False, True])
def test_bases(is_dense):
    structure, rng = PrecisionStructure.intrinsic(GRAPH), np.random.default_rng(0)
    weight = rng.random(GRAPH.n)
    if is_dense:
        basis = Eigenbasis(structure, 1.0, weight)
    else:
        basis = Basis.whitening(structure, structure.matrix(1.0, weight))
    check(basis.to_nodes, rng.normal(size=(2, structure.rank)))
    check(basis.to_modes, rng.normal(size=(2, GRAPH.n)))


def test_log_determinants():
    pattern = SparsityPattern.of(GRAPH)
    check(lambda w, d: LogDeterminant()(w, d, *pattern)[0], GRAPH.weights, np.full(GRAPH.n, 0.2))
    check(
        lambda rho: spectrum.log_determinant(PrecisionStructure.proper(GRAPH), rho),
        np.array([0.2, 0.9]),
    )


def test_mixture():
    order, cuts = np.array([3, 0, 6, 2, 1]), np.array([0, 2, 3, 5])
    ladder = NestedGraphs(GRAPH, 0.9, order, cuts, np.array([0.1, 0.2, 0.3, 0.4]))
    field = np.random.default_rng(0).normal(size=GRAPH.n)
    check(lambda x, precision: ladder.mix(x, precision)[0], field, np.array(0.8))


def test_sparse_product():
    check(lambda x: times(GRAPH.adjacency[:4], x), np.random.default_rng(0).normal(size=(2, 9)))

import numpy as np
import pymc as pm
import pytensor.sparse
import pytest
from scipy.sparse import csr_matrix

import wombling_pymc as wp
from tests import dense
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc.distributions import LerouxCAR
from wombling_pymc.sampling import run
from wombling_pymc.sampling._engine.lowering import lower
from wombling_pymc.steps.finding import find_updates

GRAPH = dense.ragged_graph()


@pytest.mark.parametrize("alpha", [0.0, 1.5, 3.0])
def test_cuts_that_follow_a_continuous_variable_keep_their_determinant(alpha):
    z, y = np.linspace(0, 1, GRAPH.n_edges), np.linspace(-1, 1, GRAPH.n)
    with pm.Model() as model:
        cut = (pm.Flat("alpha") * z > np.log(2)).astype("int8")
        LerouxCAR("y", GRAPH, rho=0.99, cut=cut, observed=y)
    lowered = lower(model.value_vars, [model.logp()])
    given = dict(zip(lowered.inputs, [np.array(alpha), *lowered.data], strict=True))
    exact = dense.log_density(y, np.linalg.inv(dense.leroux(GRAPH, 0.99, alpha * z > np.log(2))))
    assert evaluate(lowered.outputs, given)[0] == pytest.approx(exact)


def test_the_key_follows_the_form_and_not_the_numbers():
    def key(function, data):
        with pm.Model() as model:
            pm.Normal("y", function(pm.Normal("x")), observed=data)
        return lower(model.value_vars, [model.logp()]).key

    first = key(pm.math.exp, np.array([0.3, 0.7, 0.1, 0.4]))
    assert first == key(pm.math.exp, np.array([5.0, 6.0, 9.0]))
    assert first != key(pm.math.sin, np.array([0.3, 0.7, 0.1, 0.4]))


def test_a_sparse_matrix_sends_a_model_to_pymc():
    with pm.Model() as model:
        matrix = pytensor.sparse.as_sparse_variable(csr_matrix(GRAPH.adjacency))
        mean = pytensor.sparse.structured_dot(matrix, pm.Normal("x", shape=(GRAPH.n, 1)))
        pm.Normal("y", mean, observed=np.ones((GRAPH.n, 1)))
    assert not run._suits_engine(model, "auto")


def test_a_copied_model_keeps_its_step():
    areas = wp.datasets.north_carolina()
    metrics = ["nonwhite_1974", "births_1974"]
    model = wp.models.dissimilarity(areas, "deaths_1974", "expected_1974", metrics=metrics)
    (binding,) = find_updates(model.copy())
    assert [rv.name for rv in binding.variables] == ["alpha_quantile"]

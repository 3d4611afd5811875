"""Maps with several land masses."""

import numpy as np
import pymc as pm
import pytest

import wombling_pymc as wp
from tests import dense
from tests.cases import make_map
from tests.monte_carlo import assert_mean, quiet_fit
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc.distributions import MCAR, IntrinsicCAR

pytestmark = pytest.mark.samples

GRAPH = dense.ragged_graph()
BETWEEN = np.array([[2.0, -1.0], [-1.0, 3.0]])


def joint_covariance(graph, precision, level_sd):
    within = np.kron(np.linalg.pinv(dense.intrinsic(graph), rtol=1e-11), np.linalg.inv(precision))
    return within + np.kron(dense.level_covariance(graph), np.diag(np.square(level_sd)))


@pytest.mark.parametrize("graph", [GRAPH, dense.large_graph(200)], ids=["small", "large"])
def test_the_density_and_the_draws_have_the_covariance_of_field_plus_levels(graph):
    covariance = joint_covariance(graph, BETWEEN, [0.5, 2.0])
    field = MCAR.dist(graph, BETWEEN, level_sd=[0.5, 2.0])
    draws = pm.draw(field, 400, random_seed=0, mode="FAST_COMPILE")
    (found,) = evaluate([pm.logp(field, draws[0])])
    assert found == pytest.approx(dense.log_density(draws[0], covariance))
    first = draws.reshape(1, 400, -1)[..., :6]
    assert_mean(first[..., None] * first[..., None, :], covariance[:6, :6])


def test_the_gradient_of_the_levels_density():
    with pm.Model() as model:
        IntrinsicCAR("field", GRAPH, [1.0, 3.0], level_sd=0.3)
    (value,) = model.value_vars
    point = np.random.default_rng(0).normal(size=(2, 8))
    steps = 1e-5 * np.eye(16).reshape(16, 2, 8)
    density = model.logp()
    above, below = (
        [evaluate([density], {value: point + s * d})[0] for d in steps] for s in (1, -1)
    )
    (gradient,) = evaluate([model.dlogp()], {value: point})
    np.testing.assert_allclose(gradient, np.subtract(above, below) / 2e-5, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["components", "large"])
def test_a_gaussian_posterior_is_exact_even_where_a_land_mass_has_no_data(kind):
    areas = make_map(kind)
    graph = areas.graph
    first = graph.components == graph.components[1]
    y = np.random.default_rng(0).normal(5 * first, 1)
    if kind == "large":
        y[first] = np.nan
    priors = {"precision": 2.0, "noise_sd": 0.7}
    model = wp.models.car(areas.with_columns(y=y), "y", family="gaussian", priors=priors)
    draws = quiet_fit(model)["posterior"]["relative_risk"]

    prior = joint_covariance(graph, [[2.0]], [np.nanstd(y)]) + 1e6
    seen = ~np.isnan(y)
    gain = np.linalg.solve(prior[seen][:, seen] + 0.49 * np.eye(seen.sum()), prior[seen]).T
    mean = gain @ y[seen]
    assert_mean(draws, mean)
    assert_mean((draws - mean) ** 2, np.diag(prior - gain @ prior[seen]))


def test_each_land_mass_keeps_its_total_and_gets_no_false_boundary():
    areas = make_map("components")
    rng = np.random.default_rng(0)
    mass = areas.graph.components
    expected = rng.lognormal(4, 1.2, len(areas))
    cases = rng.poisson(expected * (1 + 2 * mass))
    areas = areas.with_columns(y=cases, e=expected)
    idata = quiet_fit(wp.models.car(areas, "y", "e"))
    totals = (expected * idata["posterior"]["relative_risk"].to_numpy()) @ np.eye(2)[mass]
    # The levels' prior pulls each total by its level's deviation, which is half of log 3.
    assert_mean(totals, np.bincount(mass, cases) + np.log(3) / 2 * np.array([1, -1]))
    assert not wp.posterior.boundaries(idata, areas)["boundary"].any()


def test_shared_components_each_sum_to_zero():
    areas = make_map("components").with_columns(y=np.arange(25), e=12)
    field = wp.models.car(areas, "y", "e", components="shared", priors={"precision": 1})["field"]
    drawn = pm.draw(IntrinsicCAR.dist(areas.graph), random_seed=0, mode="FAST_COMPILE")
    np.testing.assert_allclose(np.bincount(areas.graph.components, drawn), 0, atol=1e-12)
    assert field.owner.op.structure.n_groups == 2


def test_bad_options():
    areas = make_map("components").with_columns(y=np.arange(25), z=np.arange(25), e=12)
    with pytest.raises(ValueError, match='"separate" or "shared"'):
        wp.models.car(areas, "y", "e", components="own")
    with pytest.raises(ValueError, match="no effect with proper=True"):
        wp.models.miar(areas, ["y", "z"], "e", proper=True, components="shared")
    with pytest.raises(ValueError, match="fixed positive number"):
        IntrinsicCAR.dist(GRAPH, level_sd=0)
    with pytest.raises(ValueError, match="one for each of the 2 columns"):
        IntrinsicCAR.dist(GRAPH, [1.0, 2.0], level_sd=[1, 2, 3])

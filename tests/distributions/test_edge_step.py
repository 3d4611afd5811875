import numpy as np
import pymc as pm
import pytest

import wombling_pymc as wp
from tests import dense
from tests.monte_carlo import assert_mean, critical_value, how_many, quiet_fit, z_scores
from wombling_pymc.distributions import MCAR, Ising, LerouxCAR
from wombling_pymc.geography import Graph
from wombling_pymc.steps.edges import EdgeFlips
from wombling_pymc.steps.updates import Fields, Position

pytestmark = pytest.mark.samples

GRID = wp.datasets.grid(2, 4)
BETWEEN = np.array([[2.0, -0.8, 0.3], [-0.8, 1.0, 0.1], [0.3, 0.1, 0.5]])


def edges_that_share_a_node(graph):
    ends = np.stack([graph.left, graph.right], axis=1)
    share = (ends[:, None, :, None] == ends[None, :, None, :]).any(axis=(2, 3))
    return Graph.from_pairs(graph.n_edges, *np.nonzero(np.triu(share, 1)))


GRAPHS = {
    "grid": (GRID.graph, GRID.edge_graph),
    "in pieces": (dense.ragged_graph(), edges_that_share_a_node(dense.ragged_graph())),
}


def log_prior(cuts, borders, nu, log_odds):
    return cuts @ log_odds - nu * (cuts[:, borders.left] * cuts[:, borders.right]).sum(axis=1)


def pair_moments(cuts):
    return cuts[..., :, None] * cuts[..., None, :]


@pytest.mark.parametrize(("graph", "borders"), GRAPHS.values(), ids=GRAPHS)
@pytest.mark.parametrize(("p", "nu", "rho"), [(1, 0.1, 0.99), (1, -0.4, 0.7), (3, 1.0, 0.99)])
def test_the_stationary_distribution_is_that_of_full_enumeration(graph, borders, p, nu, rho):
    rng, precision = np.random.default_rng(p), BETWEEN[:p, :p]
    field, log_odds = rng.normal(0, 0.9, (graph.n, p)), rng.normal(0.3, 0.5, graph.n_edges)
    cuts = dense.all_cuts(graph.n_edges)
    joint = [np.kron(dense.leroux(graph, rho, cut), precision) for cut in cuts]
    fit = [(np.linalg.slogdet(q)[1] - field.ravel() @ q @ field.ravel()) / 2 for q in joint]
    exact = dense.normalised(fit + log_prior(cuts, borders, nu, log_odds))

    update, cut = EdgeFlips(borders, nu, Fields(graph)), np.zeros(graph.n_edges, dtype=np.int64)
    draws = np.zeros((how_many(20_000), graph.n_edges), dtype=np.int64)
    for draw in draws:
        update(
            Position([cut], [log_odds, field.T, rho * dense.bands(precision), np.full(p, rho)], rng)
        )
        draw[:] = cut

    assert_mean(pair_moments(draws)[None], np.tensordot(exact, pair_moments(cuts), 1))
    states = np.array([np.linalg.matrix_rank(dense.laplacian(graph, cut)) for cut in cuts])
    visited = states[draws @ 2 ** np.arange(graph.n_edges)[::-1]]
    ranks = np.arange(graph.n)  # how far the graph has fallen apart
    assert_mean((visited[:, None] == ranks)[None], exact @ (states[:, None] == ranks))


@pytest.mark.parametrize(("p", "rho"), [(1, 0.99), (3, 0.9), (1, 0.9999), (1, 1 - 1e-9)])
def test_each_flip_is_the_one_that_dense_determinants_give(p, rho):
    graph = dense.large_graph(230)
    borders, rng = edges_that_share_a_node(graph), np.random.default_rng(0)
    cut = rng.integers(2, size=graph.n_edges)
    wanted, log_odds = cut.copy(), rng.normal(size=graph.n_edges)
    noisy = log_odds + np.random.default_rng(1).logistic(size=graph.n_edges)
    for e in range(graph.n_edges):
        both = np.where(np.arange(graph.n_edges) == e, [[0], [1]], wanted)
        kept, gone = (np.linalg.slogdet(dense.leroux(graph, rho, c))[1] for c in both)
        wanted[e] = noisy[e] - 0.1 * (borders.adjacency @ wanted)[e] > p * (kept - gone) / 2

    needed = [log_odds, np.zeros((p, graph.n)), dense.bands(BETWEEN[:p, :p]), np.full(p, rho)]
    EdgeFlips(borders, 0.1, Fields(graph))(Position([cut], needed, np.random.default_rng(1)))
    np.testing.assert_array_equal(cut, wanted)


def test_outcomes_with_their_own_cuts_are_updated_apart():
    graph, borders = GRAPHS["in pieces"]
    rng, cuts = np.random.default_rng(0), dense.all_cuts(graph.n_edges)
    field, precision, rho = (
        rng.normal(size=(graph.n, 2)),
        np.array([0.5, 3.0]),
        np.array([0.9, 0.6]),
    )
    update, cut = EdgeFlips(borders, 0.0, Fields(graph)), np.zeros((graph.n_edges, 2), np.int64)
    draws = np.zeros((how_many(8000), *cut.shape))
    for draw in draws:
        update(Position([cut], [np.zeros(cut.shape), field.T, (rho * precision)[None], rho], rng))
        draw[:] = cut
    for k in range(2):
        covariances = (np.linalg.inv(precision[k] * dense.leroux(graph, rho[k], c)) for c in cuts)
        exact = dense.normalised([dense.log_density(field[:, k], c) for c in covariances])
        assert_mean(draws[None, :, :, k], exact @ cuts)


def gaussian_model():
    """A model of a user's own, in which the field can be integrated out by hand."""
    y = np.array([2.0, 1.5, -1.0, -1.5, 2.5, 1.0, -2.0, -1.0])
    with pm.Model() as model:
        cut = Ising("cut", GRID.edge_graph, nu=0.5)
        pm.Normal("y", LerouxCAR("field", GRID.graph, 2.0, rho=0.9, cut=cut), 0.5, observed=y)
    cuts = dense.all_cuts(GRID.graph.n_edges)
    priors = [np.linalg.inv(2.0 * dense.leroux(GRID.graph, 0.9, cut)) for cut in cuts]
    evidence = [dense.log_density(y, prior + 0.25 * np.eye(8)) for prior in priors]
    weights = dense.normalised(evidence + log_prior(cuts, GRID.edge_graph, 0.5, np.zeros(10)))
    means = [prior @ np.linalg.solve(prior + 0.25 * np.eye(8), y) for prior in priors]
    return model, weights @ cuts, weights @ means


def test_fit_gives_the_exact_posterior():
    model, cut, field = gaussian_model()
    posterior = quiet_fit(model, draws=4000)["posterior"]
    assert_mean(posterior["cut"], cut)
    assert_mean(posterior["field"], field)
    assert np.abs(z_scores(posterior["cut"], cut + 0.03)).max() > critical_value(10)


def test_plain_pm_sample_picks_the_step_and_works_under_spawn():
    model, cut, field = gaussian_model()
    options = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 0}
    idata = pm.sample(1500, tune=300, chains=2, cores=2, mp_ctx="spawn", model=model, **options)
    statistics = idata["sample_stats"]
    assert_mean(idata["posterior"]["cut"], cut)
    assert_mean(idata["posterior"]["field"], field)
    changes = np.abs(np.diff(idata["posterior"]["cut"].to_numpy(), axis=1)).mean(axis=2)
    np.testing.assert_allclose(statistics["flip_rate"][:, 1:], changes)
    np.testing.assert_allclose(
        statistics["cut_rate"] + statistics["join_rate"], statistics["flip_rate"]
    )
    assert "tree_depth" in statistics


def test_a_sampler_that_cannot_run_the_model_is_refused():
    model = gaussian_model()[0]
    with pytest.raises(ValueError, match="nutpie cannot sample cut"):
        wp.fit(model, sampler="nutpie")
    with pytest.raises(ValueError, match=r"(?i)can ?not be sampled|differentiable"):
        pm.sample(model=model, nuts_sampler="nutpie")


def test_the_step_refuses_a_model_in_which_it_would_be_wrong():
    with pm.Model():
        cut = Ising("cut", GRID.edge_graph)
        MCAR("field", GRID.graph, BETWEEN, rho=0.9, cut=cut)
        pm.Poisson("count", 1 + cut.sum(), observed=3)
        with pytest.raises(ValueError, match='"count" depends on it in another way'):
            wp.steps.EdgeGibbs([cut])

"""The move that cuts an area off, or joins it, together with its effect."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import wombling_pymc as wp
from tests import dense
from tests.monte_carlo import assert_mean, quiet_fit
from wombling_pymc.distributions.edge_step import EdgeFlips
from wombling_pymc.distributions.updates import find_updates
from wombling_pymc.models._site_edge.loose_areas import Loose

pytestmark = pytest.mark.samples

GRID = wp.datasets.grid(2, 3)
AREAS = GRID.with_columns(y=[0, 2, "<3", np.nan, 1, 4], e=[3.0, 1.5, 1.0, 1.0, 1.2, 0.3])
AREAS = AREAS.with_weights([1, 2, 1, 0.5, 1, 1, 1.5])
PRIORS = {"precision": 4.0, "intercept": pm.Normal.dist(0, 0.7)}
NU = 0.3
RHO = 0.97


def summaries(cut, log_risk):
    cut_off = cut @ (np.eye(6)[GRID.graph.left] + np.eye(6)[GRID.graph.right]) == GRID.graph.degree
    return np.concatenate([cut, cut_off, log_risk, log_risk**2], axis=-1)


def by_importance_sampling(pull):
    """Each pattern of cuts in turn, with draws from the prior. Means and their errors."""
    rng = np.random.default_rng(0)
    e = AREAS.table["e"].to_numpy()
    sums = np.zeros((40, 25))
    totals = np.zeros((40, 1))
    for cut in dense.all_cuts(7):
        root = np.linalg.cholesky(np.linalg.inv(4 * dense.leroux(AREAS.graph, RHO, cut)))
        field = rng.standard_normal((40, 400, 6)) @ root.T
        field -= field.mean(axis=-1, keepdims=True)
        log_risk = field + rng.normal(0, 0.7, (40, 400, 1))
        mean = e * np.exp(log_risk)
        weight = stats.poisson.pmf([0, 2, 1, 4], mean[..., [0, 1, 4, 5]]).prod(axis=-1)
        weight *= stats.poisson.cdf(2, mean[..., 2]) * np.exp(-pull * field[..., 3] ** 2)
        weight *= np.exp(-NU * cut[GRID.edge_graph.left] @ cut[GRID.edge_graph.right])
        values = summaries(np.broadcast_to(cut, (40, 400, 7)), log_risk)
        sums += (weight[..., None] * values).sum(axis=1)
        totals += weight.sum(axis=1, keepdims=True)
    mean = sums.sum(axis=0) / totals.sum()
    return mean, stats.sem(sums - mean * totals) / totals.mean()


@pytest.mark.parametrize("pull", [0, 0.5], ids=["as built", "with a term of the user's"])
def test_the_posterior_is_exact_with_zero_missing_and_censored_counts(pull):
    model = wp.models.site_edge(AREAS, "y", "e", priors=PRIORS, nu=NU, rho=RHO)
    with model:
        if pull:
            pm.Potential("pull", -pull * model["field"][3] ** 2)
    posterior = quiet_fit(model, draws=3000, chains=2)["posterior"]
    found = summaries(posterior["cut"].values, np.log(posterior["relative_risk"].values))
    assert_mean(found, *by_importance_sampling(pull))


def test_no_move_changes_which_areas_are_loose():
    graph = wp.datasets.north_carolina().graph
    rng = np.random.default_rng(0)
    for seed in range(20):
        cut = 1 * (rng.random(graph.n_edges) < 0.45)
        loose = Loose.on(graph, cut, np.random.default_rng(seed))
        can_join = loose.choices > 0
        assert can_join.sum() > 3
        assert not np.isin(loose.anchors[can_join], loose.areas).any()
        cut[loose.edges[can_join]] = rng.integers(2, size=can_join.sum())
        again = Loose.on(graph, cut, np.random.default_rng(seed))
        choices = [dict(zip(x.areas, x.choices, strict=True)) for x in (loose, again)]
        assert choices[0] == choices[1]


def test_the_sweep_is_left_alone_where_the_intercept_cannot_take_up_the_mean():
    model = wp.models.site_edge(AREAS, "y", "e", priors={"intercept": 0.0})
    assert isinstance(find_updates(model)[0].update, EdgeFlips)

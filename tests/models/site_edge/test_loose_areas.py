"""The move that cuts an area off, or joins it, together with its effect."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import wombling_pymc as wp
from tests import dense
from tests.monte_carlo import assert_mean, how_many, quiet_fit
from wombling_pymc._sweeps.summed_out import SummedOut
from wombling_pymc.steps import updates
from wombling_pymc.steps._loose_areas.patches import Patches
from wombling_pymc.steps.edge_flips import EdgeFlips
from wombling_pymc.steps.finding import find_updates

pytestmark = pytest.mark.samples

GRID = wp.datasets.grid(2, 3)
AREAS = GRID.with_columns(y=[0, 2, "0-2", np.nan, 1, 4], e=[3.0, 1.5, 1.0, 1.0, 1.2, 0.3])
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


@pytest.mark.parametrize(
    "pull",
    [pytest.param(0, marks=[pytest.mark.slow, pytest.mark.exhaustive]), 0.5],
    ids=["as built", "with a term of the user's"],
)
def test_the_posterior_is_exact_with_zero_missing_and_censored_counts(pull):
    model = wp.models.site_edge(AREAS, "y", "e", priors=PRIORS, nu=NU, rho=RHO)
    with model:
        if pull:
            pm.Potential("pull", -pull * model["field"][3] ** 2)
    posterior = quiet_fit(model, draws=3000, chains=2)["posterior"]
    found = summaries(posterior["cut"].values, np.log(posterior["relative_risk"].values))
    assert_mean(found, *by_importance_sampling(pull))


@pytest.mark.parametrize("sharing", [0, 0.8])
def test_no_move_changes_the_patches_and_no_edge_joins_two(sharing):
    graph = wp.datasets.north_carolina().graph
    singles = Patches.singles(graph)
    chances = np.full(graph.n, 0.6)
    rng = np.random.default_rng(0)
    largest = 0
    for seed in range(20):
        cut = 1 * (rng.random(graph.n_edges) < 0.45)
        patches = singles.some(chances, sharing, cut, np.random.default_rng(seed))
        label = np.full(graph.n, -1)
        label[patches.areas] = patches.homes
        left, right = label[graph.left], label[graph.right]
        assert cut[(left >= 0) & (right >= 0) & (left != right)].all()
        assert sorted(patches.edges) == list(np.flatnonzero((left >= 0) != (right >= 0)))
        np.testing.assert_array_equal(label[patches.near], patches.owners)

        cut[patches.edges] = rng.integers(2, size=len(patches.edges))
        again = singles.some(chances, sharing, cut, np.random.default_rng(seed))
        np.testing.assert_equal(tuple(again), tuple(patches))
        largest = max(largest, np.bincount(patches.homes).max())
    assert (largest > 1) == (sharing > 0)


def test_a_sweep_with_an_effect_summed_out_matches_enumeration():
    """Each edge of area 1 has three turns, so a sweep must follow its own earlier changes."""
    graph = GRID.graph
    edges = np.flatnonzero((graph.left == 1) | (graph.right == 1))
    rng = np.random.default_rng(0)
    energy = rng.exponential(2, (3, 4))
    alone = rng.normal(size=(1, 4))
    cuts = np.zeros((8, 7), np.int64)
    cuts[:, edges] = dense.all_cuts(3)
    weights = [
        np.exp(alone - (1 - cut[edges]) @ energy).sum()
        * np.linalg.det(dense.leroux(graph, RHO, cut)) ** 0.5
        * np.exp(-NU * cut[GRID.edge_graph.left] @ cut[GRID.edge_graph.right])
        for cut in cuts
    ]

    flips = EdgeFlips(GRID.edge_graph, NU, updates.Fields(graph))
    turns = np.tile(np.arange(3), 3)
    summed = SummedOut(turns, np.zeros(3, np.int64), energy, alone - energy.sum(axis=0))
    cut = cuts[0].copy()
    found = []
    for _ in range(how_many(20_000)):
        flips.draw(cut, edges[turns], rng.logistic(size=9), 0.5, RHO, summed)
        found.append((cut == cuts).all(axis=1))
    assert_mean(np.array([found]), weights / np.sum(weights))


def test_an_outlier_with_many_neighbours_changes_sides_often():
    """Between cut off and joined lie states with a few edges, all of them unlikely."""
    cases = np.full(25, 12)
    expected = np.full(25, 12.0)
    cases[12], expected[12] = 4, 0.006
    grid = wp.datasets.grid(5, 5).with_edges(add=[(12, k) for k in (6, 8, 16, 18)])
    areas = grid.with_columns(y=cases, e=expected)
    model = wp.models.site_edge(areas, "y", "e", priors={"precision": 0.8})
    is_outlier = quiet_fit(model, draws=4000, chains=2)["posterior"]["field"].values[..., 12] > 3
    share = is_outlier.mean()
    assert 0.05 < share < 0.95
    assert np.diff(is_outlier).mean() > 0.1 * 2 * share * (1 - share)  # of independent draws' rate


def test_the_sweep_is_left_alone_where_the_intercept_cannot_take_up_the_mean():
    model = wp.models.site_edge(AREAS, "y", "e", priors={"intercept": 0.0})
    assert type(find_updates(model)[0].update) is EdgeFlips

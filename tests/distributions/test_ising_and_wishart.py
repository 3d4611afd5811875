import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import expit

import wombling_pymc as wp
from tests import dense
from tests.monte_carlo import assert_mean, how_many, quiet_fit
from wombling_pymc._compiler.interpreter import evaluate
from wombling_pymc.distributions import Ising, Wishart

BORDERS = wp.datasets.grid(2, 3).edge_graph
LOG_ODDS = np.linspace(-1, 0.5, BORDERS.n)
SCALE = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, -0.3], [0.0, -0.3, 0.5]])


def ising_weights(nu):
    cuts, meet = dense.all_cuts(BORDERS.n), BORDERS.adjacency.toarray()
    independent = stats.bernoulli(expit(LOG_ODDS)).logpmf(cuts).sum(axis=1)
    return cuts, independent - nu * np.einsum("se,ef,sf->s", cuts, meet, cuts) / 2


@pytest.mark.parametrize("nu", [-0.5, 0.0, 1.0, 100.0])
def test_ising_counts_each_pair_of_borders_once(nu):
    cuts, exact = ising_weights(nu)
    np.testing.assert_allclose(
        evaluate([pm.logp(Ising.dist(BORDERS, nu, LOG_ODDS), cuts)])[0], exact
    )


@pytest.mark.parametrize("nu", [-0.5, 0.0, 100.0])
def test_ising_draws_match_enumeration(nu):
    cuts, weights = ising_weights(nu)
    distribution = Ising.dist(BORDERS, nu, LOG_ODDS, shape=(BORDERS.n, 2))
    draws = pm.draw(distribution, how_many(2000), random_seed=0, mode="FAST_COMPILE").transpose(
        2, 0, 1
    )
    exact = np.einsum("s,se,sf->ef", dense.normalised(weights), cuts, cuts)
    assert_mean(draws[..., None] * draws[..., None, :], exact)


def test_ising_refuses_what_needs_its_normalising_constant():
    with pytest.raises(ValueError, match="nu cannot be estimated"):
        Ising.dist(BORDERS, pm.Normal.dist())
    with pytest.raises(ValueError, match="only at nu=0"):
        Ising.dist(BORDERS, 1.0, pm.Normal.dist())


@pytest.mark.parametrize("df", [2.5, 3, 10])
def test_wishart_density(df):
    value = stats.wishart(4, SCALE).rvs(random_state=0)
    (found,) = evaluate([pm.logp(Wishart.dist(df, SCALE), pt.as_tensor(value))])
    assert found == pytest.approx(stats.wishart(df, SCALE).logpdf(value))


@pytest.mark.slow
def test_wishart_draws_and_samples_have_the_right_moments():
    with pm.Model() as model:
        Wishart("precision", 4, SCALE)
    sampled = quiet_fit(model, target_accept=0.95, draws=2000)["posterior"]["precision"].to_numpy()
    drawn = pm.draw(Wishart.dist(4, SCALE), how_many(4000), random_seed=0, mode="FAST_COMPILE")[
        None
    ]
    for draws in (drawn, sampled):
        assert_mean(draws, 4 * SCALE)
        assert_mean((draws - 4 * SCALE) ** 2, stats.wishart(4, SCALE).var())


def test_a_wishart_of_one_row_draws_a_matrix():
    assert pm.draw(Wishart.dist(0.5, [[2.0]]), mode="FAST_COMPILE").shape == (1, 1)

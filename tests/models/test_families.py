"""Zero-inflated counts and known errors, against SciPy, quadrature and dense algebra."""

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats

import wombling_pymc as wp
from tests import dense
from tests.monte_carlo import assert_mean, quiet_fit
from wombling_pymc._families import FAMILIES, NUMPY
from wombling_pymc._fit.observations import Observations
from wombling_pymc._gaussian import quadrature
from wombling_pymc._gaussian.conditionals import Conditional
from wombling_pymc.geography import Graph

PLAIN = {
    "zero_inflated_poisson": {"zero_odds": 0.25},
    "zero_inflated_negative_binomial": {"dispersion": 3.0, "zero_odds": 0.25},
}
COUNTS = np.arange(400)
each_inflated = pytest.mark.parametrize("name", PLAIN)


def masses(name, mean):
    plain = stats.poisson(mean) if "poisson" in name else stats.nbinom(3, 3 / (3 + mean))
    return 0.2 * (COUNTS == 0) + 0.8 * plain.pmf(COUNTS)


@each_inflated
def test_the_density_and_the_moments_agree_with_scipy(name):
    family, own, right = FAMILIES[name], PLAIN[name], masses(name, 2 * np.e)
    found = family.log_density(NUMPY, COUNTS[:60], 1.0, 2.0, **own)
    np.testing.assert_allclose(found, np.log(right[:60]))
    mean = right @ COUNTS
    assert family.expectation(1.0, 2.0, **own) == pytest.approx(mean)
    assert family.variance(1.0, 2.0, **own) == pytest.approx(right @ (COUNTS - mean) ** 2)
    shape = (1, 20_000)
    draws = family.in_scipy(stats, 1.0, 2.0, **own).rvs(shape, np.random.default_rng(0))
    assert_mean(draws[..., None] == COUNTS[:8], right[:8])


RANGES = np.array([(0, 0), (7, 7), (0, 4), (1, 4), (5, np.inf), (0, 0)])


def observations(name):
    n = len(RANGES)
    cells = np.arange(n), np.zeros(n, int)
    return Observations(FAMILIES[name], *cells, *RANGES.T, np.full(n, 6.0), np.ones(n), (n, 1, 1))


def probabilities(name, mean):
    inside = (RANGES[:, :1] <= COUNTS) & (RANGES[:, 1:] >= COUNTS)
    return inside @ masses(name, mean)


@each_inflated
def test_censored_counts_in_the_model_and_in_its_summaries(name):
    right = np.log(probabilities(name, 6.0))
    np.testing.assert_allclose(observations(name).log_density(np.zeros(6), PLAIN[name]), right)
    areas = wp.datasets.grid(2, 3).with_columns(y=[0, 7, "0-4", "1-4", "5+", 0], e=6.0)
    model = wp.models.iid(
        areas, "y", "e", family=name, priors=PLAIN[name] | {"intercept": 0, "sd": 1}
    )
    fixed = pm.do(model, {"field": np.zeros(6)})
    (found,) = fixed.compile_logp([fixed["observed"]], sum=False, mode="FAST_COMPILE")({})
    np.testing.assert_allclose(found, right)


@each_inflated
def test_loo_integrates_over_both_ways_to_a_zero(name):
    def integrand(x):
        return probabilities(name, 6 * np.exp(x)) * stats.norm(0, 0.5).pdf(x)

    own = {key: np.full((1, 6), value) for key, value in PLAIN[name].items()}
    prior = Conditional(np.zeros((1, 6, 1)), np.full((1, 6, 1), 0.25))
    data = observations(name)
    found = quadrature.integrate(data, Graph.from_pairs(6), np.zeros((1, 6)), own, prior)
    np.testing.assert_allclose(np.exp(found[0]), integrate.quad_vec(integrand, -4, 3)[0], rtol=1e-3)


@pytest.mark.slow
def test_known_errors_give_the_exact_posterior_and_predictions():
    rng = np.random.default_rng(0)
    y = rng.normal(10, 2, 12)
    y[5] = np.nan
    error = np.resize([0.1, 2.0, 0.7], 12)
    areas = wp.datasets.grid(3, 4).with_columns(y=y, se=error)
    idata = quiet_fit(
        wp.models.car(areas, "y", family="gaussian", standard_error="se", priors={"precision": 0.5})
    )
    weights = ~np.isnan(y) / error**2
    covariance = np.linalg.inv(0.5 * dense.intrinsic(areas.graph) + np.diag(weights))
    mean = covariance @ (weights * np.nan_to_num(y))
    draws = idata["posterior"]["relative_risk"].to_numpy()
    assert_mean(draws, mean)
    assert_mean((draws - mean) ** 2, np.diag(covariance))
    upper = wp.posterior.predict(idata, areas, level=0.8)["high"]
    reached = stats.norm(mean, np.sqrt(np.diag(covariance) + error**2)).cdf(upper)
    assert np.abs(reached - 0.9).max() < 4 * np.sqrt(0.9 * 0.1 / 1000)  # of 1,000 effective draws


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"standard_error": "x"}, 'give family="gaussian"'),
        ({"standard_error": "x", "family": "gaussian"}, 'no positive standard error in "x": 0'),
    ],
)
def test_bad_standard_errors_are_refused(options, message):
    areas = wp.datasets.grid(2, 2).with_columns(y=[1, 2, 3, 4], x=[0, 1, 1, 1])
    with pytest.raises(ValueError, match=message):
        wp.models.car(areas, "y", **options)

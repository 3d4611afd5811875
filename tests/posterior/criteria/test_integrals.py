"""The compiled quadrature against SciPy's, and our importance sampling against ArviZ's."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import integrate, optimize, special, stats

from wombling_pymc._families import FAMILIES
from wombling_pymc._fit.observations import Observations
from wombling_pymc._gaussian import quadrature
from wombling_pymc._gaussian.conditionals import Conditional
from wombling_pymc._gaussian.fields import Block, NormalData
from wombling_pymc._util import compat, pointwise
from wombling_pymc.posterior._criteria.priors import _weighed

LAWS = {
    "poisson": lambda y, n, x: stats.poisson.logpmf(y, n * np.exp(x)),
    "binomial": lambda y, n, x: stats.binom.logpmf(y, n, special.expit(x)),
    "negative_binomial": lambda y, n, x: stats.nbinom.logpmf(y, 7, 7 / (7 + n * np.exp(x))),
    "gaussian": lambda y, n, x: stats.norm.logpdf(y / n, x, (7 * n) ** -0.5),
}


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize(("sd", "tolerance"), [(1e-4, 1e-6), (0.24, 1e-5), (0.26, 1e-5), (1, 2e-3)])
@pytest.mark.parametrize(("y", "n"), [(0, 1), (0, 40), (3, 8), (14, 14), (900, 3000)])
@pytest.mark.parametrize("start", [-0.5, 6.0], ids=["near", "far"])
def test_a_likelihood_averaged_over_a_normal_prior(name, sd, tolerance, y, n, start):
    def log_integrand(x):
        return LAWS[name](y, n, x) + stats.norm.logpdf(x, -0.4, sd)

    peak = optimize.minimize_scalar(lambda x: -log_integrand(x), (-0.4, -0.4 + sd), tol=1e-12)
    grid = peak.x + sd * np.linspace(-8, 8, 8001)
    right = np.log(integrate.trapezoid(np.exp(log_integrand(grid) + peak.fun), grid)) - peak.fun

    one, first = np.ones(1), np.zeros(1, int)
    value = one * (y / n if name == "gaussian" else y)
    data = Observations(FAMILIES[name], first, first, value, value, n * one, one, (1, 1, 1))
    own = dict.fromkeys(data.family.parameters, 7 * one[None])
    prior = Conditional(np.full((1, 1, 1), start + 0.4), np.full((1, 1, 1), sd**2))
    found = quadrature.integrate(data, None, start * one[None], own, prior)
    assert found.item() == pytest.approx(right, abs=tolerance)


def test_other_outcomes_are_integrated_out_as_dense_algebra_has_it():
    covariance = np.array([[1, 0.9, 0.5], [0.9, 1, 0.6], [0.5, 0.6, 2]])
    effects, y, noise = np.array([[0.3, -0.2, 1], [1, 2, -1], [0.5, 1e-6, 3]])
    precision = np.linalg.inv(covariance)
    block = Block(precision @ effects, precision)
    data = NormalData((y - effects) / noise, 1 / noise)
    deviation, variance = block.given_other_columns(data).moments()
    for k in range(3):
        rest = np.arange(3) != k
        gain = np.linalg.solve((covariance + np.diag(noise))[rest][:, rest], covariance[rest, k])
        assert effects[k] - deviation[k] == pytest.approx(gain @ y[rest], abs=1e-7)
        assert variance[k] == pytest.approx(covariance[k, k] - gain @ covariance[rest, k])


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_a_state_is_weighed_by_the_other_outcomes_data(correlation):
    effects, y, noise = np.array([[0.3, -0.2], [1, 2], [0.5, 0.1]])[:, None, None, None]
    data = NormalData((y - effects) / noise, 1 / noise)
    found, right = [], []
    for mean, variance in [(0.0, 1.0), (1.5, 0.3)]:
        precision = np.linalg.inv(variance * np.array([[1, correlation], [correlation, 1]]))
        held = precision if correlation else np.diag(precision)
        total = Block((effects - mean) @ precision, held[None, None, None])
        found.append(_weighed(np.zeros(1), total, data)[0].ravel())
        right.append(stats.norm(mean, np.sqrt(variance + noise)).logpdf(y).ravel()[::-1])
    np.testing.assert_allclose(np.diff(found, axis=0), np.diff(right, axis=0))


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize("samples", [60, 4000])
def test_importance_sampling_gives_what_arviz_gives(samples):
    draws = np.random.default_rng(0).normal(size=(1, samples, 6))
    values = -((draws * [0.01, 0.3, 0.6, 0.9, 1.2, 3] + 1) ** 2) / 2
    group = xr.Dataset({"y": (("chain", "draw", "row"), values)})
    fit = compat.make_fit({"posterior": group, "log_likelihood": group})
    theirs = az.loo(fit, pointwise=True, reff=1.0)
    elpd, k = pointwise.loo_terms(values[0])
    np.testing.assert_allclose(elpd, theirs.elpd_i if hasattr(theirs, "elpd_i") else theirs.loo_i)
    np.testing.assert_allclose(k, theirs.pareto_k)


def test_equal_weights_need_no_smoothing():
    elpd, k = pointwise.loo_terms(np.full((500, 1), -2.5))
    assert elpd == pytest.approx(-2.5)
    assert not k > pointwise.HIGH_K

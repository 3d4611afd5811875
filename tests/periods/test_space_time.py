"""The space-time model against dense algebra."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import wombling_pymc as wp
from tests import dense
from tests.cases import make_map
from tests.monte_carlo import assert_mean, critical_value, how_many, log_mean_and_error, quiet_fit
from wombling_pymc._compiler.interpreter import evaluate

pytestmark = pytest.mark.samples

YEARS = np.array([0, 1, 3, 4])  # one is skipped, and the last has no data


def with_years(areas, seed=0):
    rng = np.random.default_rng(seed)
    cells = pd.MultiIndex.from_product([areas.ids, YEARS], names=["id", "year"])
    table = pd.DataFrame(rng.poisson(8, (len(cells), 2)).astype(float), cells, ["a", "b"])
    table["y"] = rng.normal(1, 1, len(cells))
    table.iloc[3::4] = table.iloc[5] = np.nan
    return areas.with_periods(table.assign(e=8.0), "year", "id")


def covariance(graph, precision, rho, rho_time, stationary):
    """Of the field (area, year), less its mean in the years with data, from the recursion."""
    steps = np.arange(YEARS[-1] + 1)
    response = np.tril(rho_time ** np.abs(steps[:, None] - steps))
    response[:, 0] /= np.sqrt(1 - rho_time**2) if stationary else 1
    in_time = (response @ response.T)[np.ix_(YEARS, YEARS)]
    whole = np.kron(np.linalg.inv(precision * dense.leroux(graph, rho)), in_time)
    has_data = np.tile(YEARS < 4, graph.n)
    centring = np.eye(len(whole)) - has_data / has_data.sum()
    return centring @ whole @ centring.T


@pytest.mark.parametrize("stationary", [False, True])
@pytest.mark.parametrize("kind", ["components", "large"])
def test_the_density_of_what_is_sampled_is_that_of_dense_algebra(kind, stationary):
    """The field is affine in its coordinates, so their density is known up to a constant."""
    areas = with_years(make_map(kind))
    model = wp.models.space_time(areas, ["a", "b"], "e", stationary=stationary)
    rng = np.random.default_rng(1)
    names = ["field", "precision", "rho", "rho_time"]
    shown = model.replace_rvs_by_values([model[name] for name in names])
    density = model.logp([model["field"]], jacobian=False)
    gaps = []
    for _ in range(3):
        start = model.initial_point()
        point = {v: rng.normal(start[v.name], 0.7) for v in model.value_vars}
        found, field, *parameters = evaluate([density, *shown], point)
        for k, own in enumerate(zip(*parameters, strict=True)):
            found -= dense.log_density(field[:, k], covariance(areas.graph, *own, stationary))
        gaps.append(found)
    np.testing.assert_allclose(gaps, 0, atol=1e-5 if kind == "components" else 1e-3)


def test_the_gradient_is_that_of_finite_differences():
    model = wp.models.space_time(with_years(make_map("large")), "a", "e")
    rng = np.random.default_rng(2)
    start = model.initial_point()
    point = {v: np.array(rng.normal(start[v.name], 0.5)) for v in model.value_vars}
    density = model.logp()
    for value, slope in zip(
        point, evaluate(pm.pytensorf.grad(density, list(point)), point), strict=True
    ):
        way = rng.normal(size=np.shape(slope))
        up, down = (
            evaluate([density], point | {value: np.array(point[value] + h * way)})[0]
            for h in (1e-5, -1e-5)
        )
        assert np.sum(slope * way) == pytest.approx((up - down) / 2e-5, rel=1e-5, abs=1e-4)


def test_prior_draws_have_the_dense_covariance():
    areas = with_years(wp.datasets.grid(2, 2))
    fixed = {"precision": 2.0, "rho": 0.6, "rho_time": 0.8}
    model = wp.models.space_time(areas, "a", "e", priors=fixed | {"intercept": pm.Normal.dist()})
    field = pm.draw(model["field"], how_many(4000), random_seed=0, mode="FAST_COMPILE")
    field = field.reshape(1, len(field), -1)
    products = field[..., :, None] * field[..., None, :]
    assert_mean(products, covariance(areas.graph, *fixed.values(), True))


@pytest.mark.slow
def test_the_posterior_forecasts_and_loo_agree_with_a_grid():
    """With Gaussian data all else integrates out, which leaves the two rhos on a grid."""
    areas = with_years(wp.datasets.grid(2, 3))
    priors = {"precision": 1.5, "noise_sd": 0.6, "intercept": pm.Normal.dist(0, 30)}
    idata = quiet_fit(
        wp.models.space_time(areas, "y", family="gaussian", priors=priors), draws=2000
    )
    y = areas.by_period["y"].unstack().to_numpy().ravel()
    middles = (np.arange(30) + 0.5) / 30
    grid = np.array([(rho, rho_time) for rho in middles for rho_time in middles])
    risks = [900 + covariance(areas.graph, 1.5, *pair, True) for pair in grid]

    def evidence(known):
        noise = 0.36 * np.eye(known.sum())
        laws = (stats.multivariate_normal(cov=c[known][:, known] + noise) for c in risks)
        return np.array([law.pdf(y[known]) for law in laws])

    known = ~np.isnan(y)
    weights = evidence(known) / evidence(known).sum()
    noise = 0.36 * np.eye(known.sum())
    means = [c[:, known] @ np.linalg.solve(c[known][:, known] + noise, y[known]) for c in risks]
    posterior = idata["posterior"]
    assert_mean(np.stack([posterior["rho"], posterior["rho_time"]], axis=-1), weights @ grid)
    assert_mean(posterior["relative_risk"], (weights @ means).reshape(6, 4))

    terms = wp.posterior.integrated_log_likelihood(idata)["log_likelihood"]["observed"].values
    for column, cell in list(enumerate(np.flatnonzero(known)))[::3]:
        exact = np.log(evidence(known).sum() / evidence(known & (np.arange(24) != cell)).sum())
        inverse, error = log_mean_and_error(-terms[..., column])
        assert abs(exact + inverse) < critical_value(6) * error

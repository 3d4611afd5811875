"""Where the approximation is exact, or the exact answer is known."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import softmax

import wombling_pymc as wp
from tests import dense
from tests.cases import make_map
from tests.monte_carlo import assert_mean
from tests.periods.test_space_time import covariance, with_years
from wombling_pymc._linalg.determinant import unit_variance
from wombling_pymc.sampling._laplace.hyperparameters import Surrogate, climb

RNG = np.random.default_rng(0)
AREAS = make_map("components").with_edges(remove=[(0, 1), (0, 5)])
AREAS = AREAS.with_columns(
    y=np.r_[RNG.normal(1, 1, 24), np.nan],
    z=RNG.normal(0, 1, 25),
    x=RNG.normal(5000, 900, 25),
    se=0.7,
)
GRAPH = AREAS.graph
X = (AREAS.table["x"] - AREAS.table["x"].mean()).to_numpy()
ICAR = np.linalg.pinv(dense.intrinsic(GRAPH))
LEVELS = dense.level_covariance(GRAPH)
UNIT = AREAS.table["y"].std(ddof=0)
BETWEEN = np.array([[2.0, -0.8], [-0.8, 1.0]])


def laplace(model, draws=4000):
    return wp.fit(model, draws, sampler="laplace", random_seed=0, progressbar=False)["posterior"]


def assert_gaussian(draws, y, prior_mean, prior):
    """The fitted means, given that prior and the noise's sd of 0.7."""
    known = ~np.isnan(y)
    gain = prior[:, known] @ np.linalg.inv(prior[known][:, known] + 0.49 * np.eye(known.sum()))
    away = draws.values.reshape(1, -1, len(y)) - prior_mean - gain @ (y[known] - prior_mean)
    assert_mean(away, 0)
    assert_mean(away[..., :, None] * away[..., None, :], prior - gain @ prior[known])


@pytest.mark.parametrize(
    ("name", "fixed", "field"),
    [
        ("iid", {"precision": 2}, np.eye(25) / 2),
        ("car", {"precision": 2}, ICAR / 2 + UNIT**2 * LEVELS),
        ("leroux", {"sd": 1, "rho": 0.8}, dense.zero_sum_covariance(dense.leroux(GRAPH, 0.8))),
        ("proper_car", {"sd": 1, "rho": 0.8}, np.linalg.inv(dense.proper(GRAPH, 0.8))),
        (
            "bym2",
            {"sd": 1, "rho": 0.6},
            0.6 * np.linalg.pinv(dense.intrinsic(unit_variance(GRAPH)))
            + 0.4 * np.eye(25)
            + UNIT**2 * LEVELS,
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_gaussian_data_give_the_dense_posterior(name, fixed, field):
    priors = fixed | {
        "intercept": pm.Normal.dist(0.5, 0.2),
        "coefficients": pm.Normal.dist(0, 1e-4),
    }
    model = getattr(wp.models, name)(
        AREAS, "y", None, ["x"], "gaussian", priors, standard_error="se"
    )
    prior = field + 0.04 + 1e-8 * np.outer(X, X)
    assert_gaussian(laplace(model)["relative_risk"], AREAS.table["y"].to_numpy(), 0.5, prior)


def test_several_outcomes_give_the_dense_posterior():
    priors = {"precision": BETWEEN, "intercept": pm.Normal.dist(0.5, 0.2)}
    model = wp.models.miar(AREAS, ["y", "z"], family="gaussian", priors=priors, standard_error="se")
    y = AREAS.table[["y", "z"]]
    prior = np.kron(ICAR, np.linalg.inv(BETWEEN)) + np.kron(LEVELS, np.diag(y.var(ddof=0)))
    prior += np.kron(np.ones((25, 25)), 0.04 * np.eye(2))
    assert_gaussian(laplace(model)["relative_risk"], y.to_numpy().ravel(), 0.5, prior)


def test_periods_and_forecasts_give_the_dense_posterior():
    areas = with_years(wp.datasets.grid(2, 3))
    fixed = {"precision": 2.0, "rho": 0.6, "rho_time": 0.8}
    priors = fixed | {"intercept": pm.Normal.dist(0.5, 0.2), "noise_sd": 0.7}
    posterior = laplace(wp.models.space_time(areas, "y", family="gaussian", priors=priors))
    prior = covariance(areas.graph, *fixed.values(), True) + 0.04
    y = areas.by_period["y"].unstack().to_numpy().ravel()
    assert_gaussian(posterior["relative_risk"], y, 0.5, prior)
    np.testing.assert_allclose(posterior["field"][..., :3].sum(["area", "time"]), 0, atol=1e-8)


def test_hyperparameters_and_a_prior_that_is_not_normal_agree_with_a_grid():
    priors = {"sd": pm.HalfNormal.dist(1), "intercept": pm.Laplace.dist(0, 0.1)}
    model = wp.models.iid(AREAS, "y", family="gaussian", priors=priors, standard_error="se")
    posterior = laplace(model, 1000)
    sd, intercept = np.meshgrid(np.linspace(0.002, 3, 300), np.linspace(-1, 2, 600))
    y = AREAS.table["y"].dropna().to_numpy()[:, None, None]
    fit = stats.norm(intercept, np.hypot(sd, 0.7)).logpdf(y).sum(axis=0)
    weights = softmax(fit - sd**2 / 2 - np.abs(intercept) / 0.1)
    assert_mean(posterior["sd"], (weights * sd).sum())
    assert_mean(posterior["intercept"], (weights * intercept).sum())


@pytest.mark.parametrize("family", ["poisson", "binomial", "negative_binomial"])
def test_small_and_censored_counts_agree_with_quadrature(family):
    """With all else fixed, each risk is an integral in one dimension. The mode is far off."""
    cells = [0, 1, 2, 9, "0-2", ">4"]
    areas = wp.datasets.grid(2, 3).with_columns(y=cells, e=12 if family == "binomial" else 2)
    priors = {"intercept": -0.3, "sd": 0.8}
    if family == "negative_binomial":
        priors["dispersion"] = 5
    field = laplace(wp.models.iid(areas, "y", "e", family=family, priors=priors))["field"].values
    grid = np.linspace(-5, 5, 2001)
    odds = np.exp(grid - 0.3)
    law = {
        "poisson": stats.poisson(2 * odds),
        "binomial": stats.binom(12, odds / (1 + odds)),
        "negative_binomial": stats.nbinom(5, 5 / (5 + 2 * odds)),
    }[family]
    weights = np.array([*map(law.pmf, cells[:4]), law.cdf(2), law.sf(4)]) * stats.norm(0, 0.8).pdf(
        grid
    )
    weights /= weights.sum(axis=1, keepdims=True)
    for power in (1, 2, 3):
        assert_mean(field**power, weights @ grid**power)


class Banana:
    """x is the log of a gamma variable, and y is normal about a curve in x."""

    def __call__(self, points):
        x, y = points.T
        return 3 * x - np.exp(x) - 2 * (y - 0.3 * x**2) ** 2

    def settle(self, point):
        return self(point[None])[0]


class Gammas(Banana):
    """The logs of six gamma variables, from skewed to nearly normal, seen at a slant."""

    shapes = np.array([4.0, 10, 30, 60, 100, 300])
    slant = np.eye(6) + 0.4 * np.eye(6, k=1)

    def __call__(self, points):
        logs = points @ self.slant
        return (self.shapes * (logs - np.exp(logs))).sum(axis=1)


def test_a_density_in_six_dimensions_is_drawn_from():
    rng = np.random.default_rng(0)
    density = Gammas()
    logs = Surrogate(density, climb(density, np.full(6, 0.7)), rng).draw(1000, rng) @ density.slant
    scores = (np.exp(logs) - 1) * np.sqrt(density.shapes)
    assert_mean(np.hstack([scores, scores**2 - 1])[None], 0)


def test_a_skewed_and_bent_density_is_drawn_from():
    rng = np.random.default_rng(0)
    x, y = Surrogate(Banana(), climb(Banana(), np.array([4.0, -3.0])), rng).draw(2000, rng).T
    residual = y - 0.3 * x**2
    found = np.column_stack([np.exp(x), np.exp(2 * x), residual, residual**2, residual * x])
    assert_mean(found[None], [3, 12, 0, 0.25, 0])

"""Posteriors that can be worked out by enumeration, quadrature or dense algebra."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import wombling_pymc as wp
from tests import dense
from tests.monte_carlo import assert_mean, assert_same_mean, quiet_fit
from wombling_pymc._fit.observations import Observations

pytestmark = pytest.mark.samples

Y = np.array([1.2, 0.9, -0.4, -0.8, 1.5, 0.6, -1.1, -0.5])
AREAS = wp.datasets.grid(2, 4).with_columns(
    y=Y, one=[0, 1, 4, 6, 1, 3, 7, 7], two=[2.0, 0.3, 1.1, 3.0, 0.1, 1.9, 0.2, 1.4]
)
NOISE, PRECISIONS = 0.3, np.exp(np.linspace(-3, 5, 120))


def evidence_and_means(y, covariance, noise, design, precision_of_beta=1e-6):
    """With y ~ N(design beta + field, noise), the log evidence and the mean of the predictor."""
    prior = covariance + design @ design.T / precision_of_beta
    seen = np.isfinite(noise)
    marginal = prior[np.ix_(seen, seen)] + np.diag(noise[seen])
    weights = np.linalg.solve(marginal, y[seen])
    log_evidence = -(np.linalg.slogdet(marginal)[1] + y[seen] @ weights) / 2
    spread = np.diag(prior - prior[:, seen] @ np.linalg.solve(marginal, prior[seen]))
    return log_evidence, prior[:, seen] @ weights, spread


def brute_force(metrics, bound, reciprocal):
    """Sum over a fine grid of alpha, and of the precision, with the field integrated out."""
    z = np.array(
        [
            np.abs(
                np.diff(AREAS.table[m].to_numpy()[[AREAS.graph.left, AREAS.graph.right]], axis=0)
            )[0]
            for m in metrics
        ]
    ).T
    z = z / z.std(axis=0, ddof=1)
    quantiles = (np.arange(count := 20_000 if len(metrics) == 1 else 700) + 0.5) / count
    low = 0.1 * np.log(2) / z.max(axis=0)
    axes = [lo * (bound / lo) ** quantiles if reciprocal else bound * quantiles for lo in low]
    alphas = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(metrics))
    codes = (np.exp(-alphas @ z.T) < 0.5) @ 2 ** np.arange(len(z))[::-1]
    codes, cell, counts = np.unique(codes, return_inverse=True, return_counts=True)
    cuts = dense.all_cuts(len(z))[codes]
    table = np.zeros((len(cuts), len(PRECISIONS)))
    risks = np.zeros((*table.shape, 8))
    for i, j in np.ndindex(table.shape):
        covariance = dense.zero_sum_covariance(
            PRECISIONS[j] * dense.leroux(AREAS.graph, 0.9, cuts[i])
        )
        table[i, j], risks[i, j], _ = evidence_and_means(
            Y, covariance, np.full(8, NOISE**2), np.ones((8, 1)), 1.0
        )
    prior = (
        np.log(counts)[:, None] + stats.gamma(2, scale=2).logpdf(PRECISIONS) + np.log(PRECISIONS)
    )
    joint = dense.normalised(table + prior)
    return {
        "cut": joint.sum(axis=1) @ cuts,
        "alpha": (joint.sum(axis=1) / counts)[cell] @ alphas,
        "precision": joint.sum(axis=0) @ PRECISIONS,
        "relative_risk": np.tensordot(joint, risks, 2),
    }


@pytest.mark.slow
@pytest.mark.parametrize("metrics", [["one"], ["one", "two"]], ids=len)
@pytest.mark.parametrize("alpha_prior", ["uniform", "reciprocal"])
def test_dissimilarity_matches_brute_force(metrics, alpha_prior):
    priors = {
        "intercept": pm.Normal.dist(0, 1),
        "precision": pm.Gamma.dist(2, 0.5),
        "noise_sd": NOISE,
    }
    options = {"metrics": metrics, "bound": 0.9, "rho": 0.9, "alpha_prior": alpha_prior}
    model = wp.models.dissimilarity(AREAS, "y", family="gaussian", priors=priors, **options)
    posterior = quiet_fit(model, draws=3000)["posterior"]
    for name, exact in brute_force(metrics, 0.9, alpha_prior == "reciprocal").items():
        assert_mean(posterior[name], exact)


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["car", "iid"])
def test_edge_car_matches_the_closed_form(prior):
    cases, expected = np.array([0, 0, 6, 9, 4, 12, 3, np.nan]), np.array([2, 3, 4, 5, 4, 6, 2, 3.0])
    areas = AREAS.with_columns(cases=cases, expected=expected)
    fixed = {"precision": 2.0, "noise_precision": 0.4}
    model = wp.models.edge_car(areas, "cases", "expected", ["two"], priors=fixed, prior=prior)
    draws = quiet_fit(model)["posterior"]["log_difference"]

    left, right, ratio = areas.graph.left, areas.graph.right, cases / expected
    gap, two = np.abs(ratio[left] - ratio[right]), areas.table["two"].to_numpy()
    assert (gap == 0).sum() == 2  # two zero counts, and a tie of 6 / 4 with 3 / 2
    with np.errstate(divide="ignore"):
        u, noise = np.log(gap), np.where(gap > 0, 1 / (0.4 * (cases[left] + cases[right])), np.inf)
    structure = dense.intrinsic(areas.edge_graph) if prior == "car" else np.eye(10)
    design = np.column_stack([np.ones(10), np.abs(two[left] - two[right])])
    _, mean, variance = evidence_and_means(u, np.linalg.pinv(2 * structure), noise, design)
    assert_mean(draws, mean)
    assert_mean((draws - mean) ** 2, variance)


@pytest.mark.slow
def test_a_fifth_of_the_counts_censored_agrees_with_a_plain_pymc_model():
    areas = wp.datasets.north_carolina()
    deaths, expected = (areas.table[f"{name}_1974"].to_numpy() for name in ("deaths", "expected"))
    hidden = np.isin(np.arange(100), np.flatnonzero(deaths < 5)[::2][:20])
    above = np.arange(100) == deaths.argmax()
    cells = np.where(hidden, "0-4", np.where(above, ">30", deaths.astype(int).astype(str)))
    priors = {"precision": pm.Gamma.dist(4, 1)}
    ours = quiet_fit(
        wp.models.iid(areas.with_columns(cells=cells), "cells", "expected_1974", priors=priors)
    )

    with pm.Model() as plain:
        effects = pm.Normal("z", shape=100) / pm.math.sqrt(pm.Gamma("precision", 4, 1))
        mean = expected * pm.Deterministic("risk", pm.math.exp(pm.Flat("intercept") + effects))
        pm.Poisson("exact", mean[~hidden & ~above], observed=deaths[~hidden & ~above])
        pm.Potential("below", pm.logcdf(pm.Poisson.dist(mean[hidden]), 4))
        pm.Potential("above", pm.math.log1mexp(pm.logcdf(pm.Poisson.dist(mean[above]), 30)))
    theirs = quiet_fit(plain, random_seed=1)["posterior"]
    assert_same_mean(ours["posterior"]["relative_risk"], theirs["risk"])
    assert_same_mean(ours["posterior"]["precision"], theirs["precision"])
    mean = expected[hidden] * ours["posterior"]["relative_risk"].to_numpy()[..., hidden]
    found = np.hstack(list(Observations.from_fit(ours).pointwise()))[:, hidden]
    np.testing.assert_allclose(found, np.vstack(stats.poisson(mean).logcdf(4)), atol=1e-10)
